"""Thousands of columns of numbers, converted a piece at a time and not a column at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from wcrisk.core.arrays import Floats
from wcrisk.core.limits import require_memory
from wcrisk.tables import numbers
from wcrisk.tables.cells import Block, expanded
from wcrisk.tables.table import Table, joined

# The decimal mark is looked for in this many cells, spread over the first piece.
_SAMPLE = 2_000
# Columns that one thread copies at a time: enough work to pay for handing it over.
_COLUMNS_A_COPY = 256


def figure_columns(first: Table, columns: Sequence[int]) -> list[int]:
    """Return those of `columns` that are text and start with a number. Typed ones need no work."""
    texts = [n for n in columns if pa.types.is_string(first.cells[n].type)]
    heads = pa.array([first.cells[n][0].as_py() for n in texts], pa.string())
    return np.array(texts)[numbers.looks_numeric(heads)].tolist() if texts else []


def gathered(
    first: Table, pieces: Iterable[Table], columns: Sequence[int], *, gaps: bool = False
) -> Table:
    """Return `pieces`, which start with `first`, as one table with amounts in `columns`."""
    if not columns:
        return joined(pieces)
    origin, wanted = first.origin, set(columns)
    mark = _shared_mark(first, columns)
    origin.figures.update(columns)
    others: dict[int, list[Any]] = {n: [] for n in range(len(first.header)) if n not in wanted}
    blocks, formatted, pending, rows = list[Floats](), list[Table](), [], []
    for piece in pieces:
        rows.append(piece.rows)
        _require_memory(first, len(columns) * sum(map(len, rows)))
        for column, chunks in others.items():
            chunks.append(expanded(piece.cells[column]))
        block = _bare(piece, columns, mark)
        pending.append(np.full(len(piece), block is None))
        if block is None:
            block = np.empty((len(first.header), len(piece)))
            formatted.append(piece)
        blocks.append(block)
    values = _side_by_side(blocks)
    if formatted:
        # Together, because a cell in any of them may be the one that proves the decimal mark.
        table, left = joined(formatted), np.concatenate(pending)
        for column in columns:
            values[column, left] = table.amounts(column, gaps=gaps)
    texts = {n: c[0] if len(c) == 1 else pa.chunked_array(c) for n, c in others.items()}
    every = rows[0] if len(rows) == 1 else np.concatenate(rows)
    return replace(first, cells=Block(values, texts), rows=every)


def matrix(table: Table, columns: Sequence[int], *, gaps: bool = False) -> Floats:
    """Return the amounts of rising `columns`, columns x rows. With `gaps`, empty is NaN."""
    cells = table.cells
    if isinstance(cells, Block) and cells.others.keys().isdisjoint(columns):
        adjacent = columns[-1] - columns[0] + 1 == len(columns)
        return cells.values[columns[0] : columns[-1] + 1] if adjacent else cells.values[[*columns]]
    _require_memory(table, len(columns) * len(table))
    values = np.empty((len(columns), len(table)))
    for row, column in zip(values, columns, strict=True):
        row[:] = table.amounts(column, gaps=gaps)
    return values


def _side_by_side(blocks: Sequence[Floats]) -> Floats:
    if len(blocks) == 1:
        return blocks[0]
    from wcrisk.core.threads import map_blocks

    values = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)))

    def copy(start: int, stop: int) -> None:
        np.concatenate([block[start:stop] for block in blocks], axis=1, out=values[start:stop])

    map_blocks(copy, len(values), _COLUMNS_A_COPY)
    return values


def _require_memory(table: Table, cells: int) -> None:
    require_memory(8.0 * cells, f"The table {table.origin.name}", "Use fewer scenarios.")


def _shared_mark(first: Table, columns: Sequence[int]) -> str | None:
    """Return the decimal mark of all `columns`, if it is given, implied, or shown by `first`."""
    origin = first.origin
    if origin.dialect.decimal or origin.comma_free:
        return origin.dialect.decimal or "."
    cells = pa.concat_arrays([first.cells[n] for n in columns])
    mark = numbers.proven_mark(cells.take(np.arange(0, len(cells), len(cells) // _SAMPLE + 1)))
    if mark is None or numbers.plain(cells, mark) is None:
        return None
    origin.marks.update(dict.fromkeys(columns, mark))
    return mark


def _bare(piece: Table, columns: Sequence[int], mark: str | None) -> Floats | None:
    """Return a piece as the `values` of a `Block`, if `columns` hold only bare, finite numbers."""
    if isinstance(piece.cells, Block):
        return piece.cells.values
    texts = pa.chunked_array([piece.cells[n] for n in columns])
    bare = numbers.plain(texts, mark) if mark else numbers.pointless(texts)
    if bare is None or not np.isfinite(bare).all():
        return None
    values = np.empty((len(piece.header), len(piece)))
    values[[*columns]] = bare.reshape(len(columns), len(piece))
    return values
