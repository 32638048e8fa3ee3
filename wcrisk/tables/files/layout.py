"""Finding the table among the first rows of a file: its separator, header and units."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from wcrisk.core.tenors import tenor_years
from wcrisk.tables import frames, headers, numbers, units
from wcrisk.tables.origin import Origin

# The header is looked for in this many rows that are neither empty nor comments.
SEARCHED_ROWS = 60
# Commas come last: a file with another separator may have one in every number.
_SEPARATORS = "\t;|,"
_NUMBER = re.compile(r"[-+(]?[\d.,' ]*\d([eE][-+]?\d+)?[)%]?|(?i:true|false)")
_NO_VALUE = re.compile(r"(?i)#|(n/a|nan|null|-?inf)$")
# Beside units, a row of them may have these, and a word for itself in its first cell.
_NO_UNIT = re.compile(r"(?i)[(\[]?(-|#|text|date|[ymwdk])[)\]]?")
_UNIT_ROW = re.compile(r"(?i)units?|currency|ccy|curr|scale|in|einheit|währung|devise")


@dataclass(frozen=True)
class Heading:
    """A table's column names, and the position of the first row below them."""

    names: tuple[str, ...]
    body: int


def is_remark(row: Sequence[str]) -> bool:
    """Tell whether a row is a ``# comment`` or the fence of a pasted code block."""
    return bool(row) and row[0].startswith(("# ", "```"))


def find_separator(lines: Sequence[str]) -> str:
    """Return the separator that splits the most `lines` into the same number of cells."""
    data = [line for line in lines if line.strip() and not is_remark([line])][:SEARCHED_ROWS]

    lone = bool(data) and not set(lines[0]) & set(_SEPARATORS) and any("," in n for n in data)
    if lone and all(re.fullmatch(r"-?[\d.]+(,\d+)?", line.strip()) for line in lines[1:]):
        # One column of numbers with decimal commas.
        return ";"

    def agreement(separator: str) -> int:
        if not any(separator in line for line in data):
            return 0
        try:
            rows = list(csv.reader(data, delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Rows that leave out their last, empty cells still count.
        usual = max(widths.values(), default=0)
        return usual + widths.total() if 2 * widths.total() >= len(rows) or usual > 1 else 0

    scores = {separator: agreement(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    return next(s for s in _SEPARATORS if scores[s] == best) if best else _spaces(data)


def _spaces(lines: Sequence[str]) -> str:
    """Return a space if that parts rows of numbers alike, and does not just group their digits."""
    rows = [line.split() for line in lines[-2:]]
    alike = len(lines) > 1 and len(rows[0]) == len(rows[1]) > 1 and _has_numbers(rows[1])
    return " " if alike and not numbers.looks_numeric(pa.array(lines[-2:])).any() else ","


def find_heading(rows: Sequence[Sequence[str]], origin: Origin) -> Heading:
    """Find the header below any title, and a row of units below it."""
    filled = [n for n, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if not filled:
        raise origin.error("the file is empty. Export it again.")
    top = _header_row(rows, filled, origin)
    origin.preamble = tuple(
        " ".join(cell for cell in rows[n] if cell).strip() for n in filled if n < top
    )
    if titles := [n for n in filled if n < top and not is_remark(rows[n])]:
        origin.note(f"took row {top + 1} as the header, below {len(titles)} row(s) of title.")
    names = list(rows[top])
    if re.match(r"# ?\w", names[0]):
        names[0] = names[0][1:]
    if origin.separator == " " and len(rows[filled[-1]]) == len(names) + 1:
        # Spaces cannot show an empty first header, over the rows' labels.
        names.insert(0, "")
    names = list(frames.header_of(names))
    body = top + 1
    while body < len(rows) and _is_unit_row(cells := [cell.strip() for cell in rows[body]]):
        # Under names alone, dashes are zeros if later rows have them too.
        dashed = set(cells) == {"-"} and any("-" in map(str.strip, row) for row in rows[body + 1 :])
        if dashed and origin.vocabulary.known.isdisjoint(map(headers.key, names)):
            break
        for column, cell in enumerate(cells[: len(names)]):
            below = f"{origin.unit_row.get(names[column], '')} {cell.strip('()[]')}".strip()
            origin.unit_row = {**origin.unit_row, names[column]: below}
        body += 1
        origin.note(f"took row {body} as the units of the columns.")
    return Heading(tuple(names), body)


def _is_unit(cell: str) -> bool:
    return bool(_NO_UNIT.fullmatch(cell)) or (cell != "000" and units.is_unit(cell))


def _is_unit_row(cells: Sequence[str]) -> bool:
    cells = cells[1:] if cells and _UNIT_ROW.fullmatch(cells[0].rstrip(":")) else cells
    all_yes = {cell.casefold() for cell in cells} == {"y"}
    return any(cells) and not all_yes and all(_is_unit(cell) for cell in cells if cell)


def _header_row(rows: Sequence[Sequence[str]], filled: list[int], origin: Origin) -> int:
    plain = [n for n in filled if not is_remark(rows[n])][:SEARCHED_ROWS] or filled
    counts = {n: len(list(filter(str.strip, rows[n]))) for n in plain}
    tally = Counter(counts.values())
    # Titles can outnumber the rows of a very short table, but they have one cell each.
    usual = max(tally, key=lambda count: (count > 1, tally[count], count))
    # A header may lack its first name, over the index of a DataFrame.
    top = next(n for n in plain if counts[n] + (counts[n] > 1 and not rows[n][0].strip()) >= usual)
    known = origin.vocabulary.known | {headers.key(name) for name in origin.columns.values()}
    for n in plain:
        # Further down than that, such a row is the header only if it holds no data.
        possible = counts[n] >= usual - 1 and (n <= top or not _has_numbers(rows[n]))
        if possible and _names_roles(rows[n], known):
            return n
    # A title can have as many cells as the table. The header is the last row before the numbers.
    wordy = list(
        itertools.takewhile(lambda n: not _has_numbers(rows[n]), plain[plain.index(top) :])
    )
    if len(wordy) > 1 and wordy[-1] != plain[-1] and _could_head(rows[wordy[-1]], usual):
        # Below a row that starts with a role, such as scenario, words are a second header.
        return next(
            (
                n
                for n in wordy[::-1]
                if headers.key(rows[n][0]) in known
                and counts[n] >= usual
                and rows[n][0].strip()[-1:] != ":"
            ),
            wordy[-1],
        )
    above = [n for n in filled if n < top]
    if above and _has_numbers(rows[top]) and not _has_numbers(before := rows[above[-1]]):
        # Numbers under words: the words are the header, with a gap in it or a # before it.
        count = sum(bool(cell.strip()) for cell in before)
        if 2 * count > usual or (count > 1 and len(before) < usual):
            return above[-1]
    return top


def _could_head(row: Sequence[str], width: int) -> bool:
    """Tell distinct names from a row of units, or of values that are not available."""
    names = {cell.strip() for cell in row} - {""}
    return len(names) >= width and not any(_is_unit(n) or _NO_VALUE.match(n) for n in names)


def _has_numbers(row: Sequence[str]) -> bool:
    return any(_NUMBER.fullmatch(cell.strip()) for cell in row)


def _names_roles(row: Sequence[str], known: frozenset[str]) -> bool:
    """Tell whether two of a row's first cells are headers that some reader looks for."""
    found = (headers.split_tenor(cell)[0] in known or tenor_years(cell) for cell in row[:50])
    return sum(map(bool, found)) >= 2
