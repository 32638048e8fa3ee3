"""Delimited text as a stream of tables."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from wcrisk.tables.cells import Block
from wcrisk.tables.files import layout
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

# A piece has at least this many bytes a column, so that work per column does not dominate.
_BYTES_A_COLUMN = 16_000
# Pieces scanned side by side. More would only wait for the one thread that lays them out.
_BATCH = 2
# The end of a file, in bytes, that stays text: enough for its totals and footnotes.
_HELD_BACK = 1 << 13
# A quote that has found no partner within this many bytes opens no cell.
_LONGEST_QUOTE = 1 << 16
# First lines that together are longer than this belong to a wide table, not to a title.
_LONG_HEAD = 1 << 19


def pieces(blocks: Iterator[bytes], origin: Origin) -> Iterator[Table]:
    """Parse blocks of whole UTF-8 lines into tables of text. The header is in the first few."""
    text = b""
    for opening in blocks:
        text += opening
        if _enough_lines(text):
            break
    if b"\0" in text[:1000].partition(b"\n")[0].rstrip(b"\0"):
        raise origin.error("this is not a table. Give CSV or TSV, Excel, Parquet or Feather.")
    heading, start, row = _head(text, origin)
    origin.comma_free = origin.separator == ","
    parts = _regrouped(itertools.chain([text[start:]], blocks), len(heading), origin)
    # The first piece goes alone, because the caller learns from it where the numbers are.
    batch = list(itertools.islice(parts, 1))
    while batch:
        for (lines, _), block in zip(batch, _scanned(batch, len(heading), origin), strict=True):
            if lines:
                cells = block or _parse(lines, heading, row, origin)
                yield Table(origin, heading, cells, np.arange(row, row + len(cells[0])))
                row += len(cells[0])
        batch = list(itertools.islice(parts, _BATCH if origin.figures else 1))


def _scanned(batch: list[tuple[bytes, bool]], width: int, origin: Origin) -> list[Block | None]:
    """Try the compiled pass on the pieces that are in the bulk of the file, all at once."""
    if any(b'"' in lines for lines, _ in batch):
        origin.comma_free = False
    if not origin.figures or not any(lines and bulk for lines, bulk in batch):
        return [None] * len(batch)
    from wcrisk.core.threads import map_blocks
    from wcrisk.tables.files import scanner

    def work(position: int, _: int) -> Block | None:
        lines, bulk = batch[position]
        return scanner.scan(lines, width, origin) if lines and bulk else None

    blocks = map_blocks(work, len(batch), 1)
    origin.formatted = not any(blocks)
    return blocks


def _regrouped(blocks: Iterator[bytes], width: int, origin: Origin) -> Iterator[tuple[bytes, bool]]:
    """Yield whole rows in pieces of a good size, and whether each is in the bulk of the file.

    The last rows come apart, to be seen as text: that shows a total, or a number cut short.
    """
    pending, least, large = [next(blocks)], 0, False
    for block in blocks:
        if sum(map(len, pending)) >= least and len(block) >= _HELD_BACK:
            text = b"".join(pending)
            cut = _outside_quotes(text, len(text))
            yield text[:cut], True
            pending = [text[cut:]] if cut < len(text) else []
            # Only pieces that are parsed as text have work to do for each column.
            compiled = origin.figures and not origin.formatted
            least, large = 0 if compiled else _BYTES_A_COLUMN * width, True
        pending.append(block)
    text = b"".join(pending)
    last = text.rfind(b"\n", 0, max(0, len(text) - _HELD_BACK - 100 * width)) + 1
    cut = _outside_quotes(text, last) if large else 0
    yield text[:cut], True
    yield text[cut:], False


def _enough_lines(text: bytes) -> bool:
    starts = re.finditer(rb"\n(?!# )", text)
    # Titles are short, so a few very long lines reach well past the header.
    needed = layout.SEARCHED_ROWS // (6 if len(text) > _LONG_HEAD else 1)
    return next(itertools.islice(starts, needed, None), None) is not None


def _head(text: bytes, origin: Origin) -> tuple[tuple[str, ...], int, int]:
    """Return the column names, and the byte and the row number at which the data starts."""
    lines, plain = [], 0
    for line in io.BytesIO(text):
        lines.append(line.decode())
        plain += bool(line.strip()) and not line.startswith(b"# ")
        if plain > layout.SEARCHED_ROWS:
            break
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    origin.separator = hint[1] if hint else layout.find_separator(lines)
    # A comment is never parsed: it may be long, and may hold a stray quote.
    shown = [re.sub('"', "", line[:100_000]) if line.startswith("# ") else line for line in lines]
    reader = csv.reader(
        ["\n", *shown[1:]] if hint else shown, delimiter=origin.separator, skipinitialspace=True
    )
    rows, ends = [], [0]
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error as error:
        raise origin.error(
            f"the row cannot be split into cells ({error}).", len(rows) + 1
        ) from None
    heading = layout.find_heading(rows, origin)
    start = sum(len(line.encode()) for line in lines[: ends[heading.body]])
    return heading.names, start, heading.body + 1


def _outside_quotes(text: bytes, last: int) -> int:
    """Return the last line end up to `last` that is not inside a quoted cell."""
    cut = last
    inside = b'"' in text and text.count(b'"', 0, cut) % 2
    while inside and cut and last - cut < _LONGEST_QUOTE:
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        inside, cut = inside ^ text.count(b'"', earlier, cut) % 2, earlier
    # An odd quote with no partner nearby is an inch mark, not the start of a cell.
    return last if inside else cut


def _parse(text: bytes, names: tuple[str, ...], row: int, origin: Origin) -> tuple[pa.Array, ...]:
    """Return the columns of `text`, whose first row has the number `row`, empty rows included."""
    quoted, cells = b'"' in text, None
    # Arrow takes a quote after a space for part of the cell, and an open one for all that follows.
    odd = quoted and (f'{origin.separator} "'.encode() in text or text.count(b'"') % 2)
    if not odd and origin.separator != " " and b"```" not in text[-_HELD_BACK:]:
        cells = _parse_regular(text, len(names), origin, quoted)
    return cells or _parse_ragged(text, names, row, origin)


def _parse_regular(
    text: bytes, width: int, origin: Origin, quoted: bool
) -> tuple[pa.Array, ...] | None:
    columns = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=columns
            ),
            pyarrow.csv.ParseOptions(
                delimiter=origin.separator,
                quote_char='"' if quoted else False,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(columns, pa.string())
            ),
        )
    except (pa.ArrowInvalid, ValueError):
        return None
    return tuple(c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns)


def _parse_ragged(
    text: bytes, names: tuple[str, ...], first: int, origin: Origin
) -> tuple[pa.Array, ...]:
    """Parse rows of any length. Cells missing at the end of a row are empty."""
    width, rows = len(names), list[list[str]]()
    lines = io.StringIO(text.decode(), newline="")
    try:
        for row in csv.reader(lines, delimiter=origin.separator, skipinitialspace=True):
            if layout.is_remark(row) and (len(row) != width or width == 1):
                origin.footnotes.append(origin.separator.join(row))
                row.clear()
            if any(cell.strip() for cell in row[width:]):
                raise origin.error(
                    f"it has {len(row)} cells, but the header has {width}. Put quotes round any "
                    f"cell that holds {origin.separator!r}, or name every column.",
                    first + len(rows),
                )
            if any(cell.count("\n") > 1 and origin.separator in cell for cell in row):
                raise csv.Error("a quote is not closed")
            rows.append(row[:width] + [""] * (width - len(row)))
    except csv.Error as error:
        problem = f"the row cannot be split into cells ({error}). Check its quotes."
        raise origin.error(problem, first + len(rows)) from None
    return tuple(pa.array(column, pa.string()) for column in zip(*rows, strict=True))
