"""A compiled pass over the bulk of a large file, once its first rows have shown what it holds.

It takes bare numbers and text on one line, quoted or not. It gives up on anything else, which
leaves the piece to the general parser. Either way the values are the same to the last bit.
``python -m benchmarks.scanner`` shows what it saves over Arrow's typed CSV reader.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from wcrisk.core.arrays import Floats
from wcrisk.core.kernels import kernel
from wcrisk.tables.cells import Block
from wcrisk.tables.origin import Origin

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int32]

# A column's kind is its decimal mark, or one of these. No text holds the byte 255.
_TEXT, _NO_MARK = 0, 255
_NEWLINE, _QUOTE, _PLUS, _MINUS, _ZERO, _SMALL_E, _CAPITAL_E = b'\n"+-0eE'
_SEPARATORS = (b",", b";", b"\t", b"|")
# This many digits fit in 64 bits.
_MOST_DIGITS = 19
# Up to here both the digits and the power of ten are exact, so one operation rounds correctly.
_EXACT = np.uint64(2**53)
_POWERS = np.array([float(10**n) for n in range(23)])
# Within these powers of ten, no step overflows or leaves the normal range.
_MOST_EXPONENT = 280
_HALVES = 0.5 ** np.arange(64)


def _leading_bits() -> tuple[NDArray[np.uint64], Floats]:
    """Return the first 128 bits of each power of ten, as two words, and the scale of a product."""
    words, scales = [], []
    for exponent in range(-_MOST_EXPONENT, _MOST_EXPONENT + 1):
        scaled = 10 ** (exponent + _MOST_EXPONENT) * 2**1200 // 10**_MOST_EXPONENT
        dropped = scaled.bit_length() - 128
        words.append(divmod(scaled >> dropped, 2**64))
        # The product with a word has 192 bits, and a double keeps those from bit 138 up.
        scales.append(2.0 ** (dropped - 1200 + 138))
    return np.array(words, np.uint64), np.array(scales)


_LEADING, _SCALES = _leading_bits()


def scan(text: bytes, width: int, origin: Origin) -> Block | None:
    """Split lines into columns: numbers for `origin.figures`, and runs of text."""
    separator = origin.separator.encode()
    # The kernel checks no index: it relies on a last line end, and on offsets that fit 32 bits.
    if not text.endswith(b"\n") or len(text) >= 2**31 or separator not in _SEPARATORS:
        return None
    data = np.frombuffer(text, np.uint8)
    words = np.ndarray((max(0, data.size - 7),), np.uint64, text, strides=(1,))
    rows = _count_lines(data)
    kinds = _kinds(width, origin)
    values, runs = np.empty((width, rows)), np.empty((width, rows), np.int32)
    starts, ends = np.empty_like(runs), np.empty_like(runs)
    if not _split(data, words, separator[0], kinds, values, runs, starts, ends):
        return None
    texts = {}
    for column in np.flatnonzero(kinds == _TEXT).tolist():
        count = runs[column, -1] + 1
        # Every other slice of the text is a cell, and the ones between are dropped.
        edges = np.column_stack([starts[column, :count], ends[column, :count]]).ravel()
        slices = pa.StringArray.from_buffers(
            edges.size - 1, pa.py_buffer(edges), pa.py_buffer(text)
        )
        cells = slices.take(np.arange(0, edges.size, 2))
        texts[column] = pa.DictionaryArray.from_arrays(runs[column], cells, safe=False)
    return Block(values, texts)


def _kinds(width: int, origin: Origin) -> Bytes:
    usual = origin.dialect.decimal or ("." if origin.comma_free else None)
    marks = np.full(width, ord(usual) if usual else _NO_MARK, np.uint8)
    # Copies, because the thread that reads the earlier pieces adds to both.
    figures, known = list(origin.figures.copy()), origin.marks.copy()
    marks[list(known)] = list("".join(known.values()).encode())
    marks[marks == origin.separator.encode()[0]] = _NO_MARK
    kinds = np.full(width, _TEXT, np.uint8)
    kinds[figures] = marks[figures]
    return kinds


@kernel
def _count_lines(data: Bytes) -> int:
    count = 0
    for start in range(0, data.size, 128):
        # A count that fits in a byte lets the processor take many bytes at once.
        some, part = np.uint8(0), data[start : start + 128]
        for position in range(part.size):
            some = np.uint8(some + np.uint8(part[position] == _NEWLINE))
        count += int(some)
    return count


@kernel
def _split(
    data: Bytes,
    words: NDArray[np.uint64],
    separator: int,
    kinds: Bytes,
    values: Floats,
    runs: Offsets,
    starts: Offsets,
    ends: Offsets,
) -> bool:
    """Fill `values` for numbers, and for text each row's run of equal cells and the run's span.

    `words` are the eight bytes from each position on.
    `data` ends with a line end, and every loop stops at one, so none can run past it.
    """
    one, ten, zero = np.uint64(1), np.uint64(10), np.uint64(_ZERO)
    at = above = np.uint64(0)
    # How far into the row above each of its cells ended, separator included.
    cell_ends = np.full(kinds.size, np.uint64(data.size))
    # Unsigned indices spare a test for negative ones at each use.
    width = np.uint64(kinds.size)
    for row in range(np.uint64(values.shape[1])):
        # The leading cells mostly repeat the row above, which shows eight bytes at a time.
        line, shared, first = at, np.uint64(0), np.uint64(0)
        while row and shared < line - above and line + shared < np.uint64(words.size):
            difference = words[line + shared] ^ words[above + shared]
            if difference:
                while data[line + shared] == data[above + shared]:
                    shared += one
                break
            shared += np.uint64(8)
        while first < width and cell_ends[first] <= shared:
            if kinds[first] == _TEXT:
                runs[first, row] = runs[first, row - one]
            else:
                values[first, row] = values[first, row - one]
            at = line + cell_ends[first]
            first += one
        above = line
        for column in range(first, width):
            quoted = data[at] == _QUOTE
            at += np.uint64(quoted)
            start = at
            if kinds[column] == _TEXT:
                stop = _QUOTE if quoted else separator
                while data[at] != stop and data[at] != _NEWLINE and data[at] != _QUOTE:
                    at += one
                run = runs[column, row - one] if row else -1
                same = run >= 0 and ends[column, run] - starts[column, run] == np.int64(at - start)
                if same:
                    before = np.uint64(starts[column, run])
                    for offset in range(at - start):
                        if data[before + np.uint64(offset)] != data[start + np.uint64(offset)]:
                            same = False
                            break
                if not same:
                    run += 1
                    starts[column, run], ends[column, run] = start, at
                runs[column, row] = run
            else:
                negative = data[at] == _MINUS
                at += np.uint64(negative)
                opening, whole, exponent = at, np.uint64(0), np.int64(0)
                while np.uint64(data[at]) - zero < ten:
                    whole, at = ten * whole + (np.uint64(data[at]) - zero), at + one
                digits = np.int64(at - opening)
                if digits == 0:
                    return False
                if data[at] == kinds[column]:
                    at += one
                    while np.uint64(data[at]) - zero < ten:
                        whole, at = ten * whole + (np.uint64(data[at]) - zero), at + one
                    exponent = digits + 1 - np.int64(at - opening)
                    digits -= exponent
                while digits > _MOST_DIGITS:
                    # Zeros in front take no room.
                    if data[opening] != _ZERO and data[opening] != kinds[column]:
                        return False
                    digits, opening = digits - (data[opening] == _ZERO), opening + one
                if data[at] == _SMALL_E or data[at] == _CAPITAL_E:
                    at += one
                    sign, power = -1 if data[at] == _MINUS else 1, np.int64(0)
                    at += np.uint64(data[at] == _MINUS or data[at] == _PLUS)
                    opening = at
                    while np.uint64(data[at]) - zero < ten and power <= _MOST_EXPONENT:
                        power, at = 10 * power + (np.int64(data[at]) - _ZERO), at + one
                    if at == opening:
                        return False
                    exponent += sign * power
                if exponent == 0 and whole <= _EXACT:
                    value = float(np.int64(whole))
                elif -_POWERS.size < exponent < 0 and whole <= _EXACT:
                    value = np.int64(whole) / _POWERS[np.uint64(-exponent)]
                else:
                    value = _nearest(whole, exponent)
                    if value < 0:
                        return False
                values[column, row] = value * (1.0 - 2.0 * negative)
            if quoted:
                if data[at] != _QUOTE:
                    return False
                at += one
            if data[at] != (separator if column + one < width else _NEWLINE):
                return False
            at += one
            cell_ends[column] = at - line
    return True


@kernel
def _nearest(whole: np.uint64, exponent: np.int64) -> float:
    """Return the double nearest to whole x 10^exponent, or -1 where this method cannot tell.

    The first 128 bits of the product fall short by less than 2 in the last place, which settles
    the rounding unless they are that close to halfway between two doubles.
    """
    if whole == 0 or abs(exponent) > _MOST_EXPONENT:
        return 0.0 if whole == 0 else -1.0
    one, shift = np.uint64(1), np.uint64(0)
    for bits in (32, 16, 8, 4, 2, 1):
        step = np.uint64(bits * (whole >> np.uint64(64 - bits) == 0))
        whole, shift = whole << step, shift + step
    upper, lower = _LEADING[exponent + _MOST_EXPONENT, 0], _LEADING[exponent + _MOST_EXPONENT, 1]
    low = whole * upper + _high_word(whole, lower)
    high = _high_word(whole, upper) + np.uint64(low < whole * upper)
    # Of the 63 or 64 bits of `high`, a double keeps 53.
    extra = high >> np.uint64(63)
    half = np.uint64(512) << extra
    rest = high & (half + half - one)
    if (rest == half and low == 0) or (rest == half - one and ~low <= one):
        return -1.0
    kept = (high >> (np.uint64(10) + extra)) + np.uint64(rest >= half)
    return float(np.int64(kept << extra) * _HALVES[shift] * _SCALES[exponent + _MOST_EXPONENT])


@kernel
def _high_word(one: np.uint64, other: np.uint64) -> np.uint64:
    """Return the upper 64 bits of a product."""
    bits, mask = np.uint64(32), np.uint64(2**32 - 1)
    a, b, c, d = one >> bits, one & mask, other >> bits, other & mask
    middle = a * d + (b * d >> bits)
    return a * c + (middle >> bits) + ((middle & mask) + b * c >> bits)
