"""Reading a bank's own default scenarios."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array, vstack

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.frozen import assign
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.credit.default_scenarios import DefaultScenarios
from wcrisk.io.layouts import exposure_layout, other_columns, totals
from wcrisk.io.layouts.paths import normalised, weight_cells
from wcrisk.io.reading import Dialect, TableSource, open_table
from wcrisk.tables import numbers, stated_units, units, wide
from wcrisk.tables.cells import as_text
from wcrisk.tables.table import Table

# A comment above losses in money that gives the exposure of each column.
_EXPOSURES = re.compile(r"(?i)#? ?(?:exposures?|eads?) ?[:=](.*)")
# The relative error of a figure that was typed, and the absolute error of one with two decimals.
_TYPED, _TWO_DECIMALS = 1e-3, 0.00501
# With fewer rows, a real scenario can be the mean of the others by chance.
_FEWEST_FOR_A_MEAN = 5
# Figures up to 1 that are all a smaller part of their exposures are shares, and not losses.
_LEAST_LGD = 0.05


@recorded
@task("Reading")
def read_default_scenarios(
    path: TableSource,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    unit: str | None = None,
) -> DefaultScenarios:
    """Read a table with a row a default scenario and a column a counterparty, in a stream.

    It may also have ``scenario`` and ``weight``. Cells are flags (1 and 0, True and False), shares
    of the exposure that are lost, or losses below a line ``# exposure: 100, 80`` with one figure a
    name. Without that line, a name's losses must all be equal, and are taken as flags.

    Parameters
    ----------
    path, sheet, decimal, encoding, ignore, columns, date_order
        As in `read_exposures`.
    unit : {"decimal", "percent", "bp"}, optional
        The unit of shares, where the table does not state it.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore, unit)
    with open_table(path, "default-scenarios", dialect, lambda table: len(table) > 1) as stream:
        first = next(stream)
        label, weight = first.claim("scenario"), first.claim("weight")
        if label is None and exposure_layout.labels_rows(first, 0):
            label = 0
        body = totals.without_total(first)
        worded = body.flag_columns()
        names = exposure_layout.name_columns(body.with_flags_as_numbers(worded), "defaults")
        other_columns.note_unused(first, ("weight",))
        first.origin.figures.update(set(names) - set(worded))
        blocks, weights, rows = [], [], []
        for piece in totals.pieces_without_total(itertools.chain([first], stream), None):
            if label is not None:
                piece = totals.without_statistics(piece, label, weight)
            if weight is not None:
                weights.append(weight_cells(piece, weight))
            blocks.append(csr_array(wide.matrix(piece.with_flags_as_numbers(worded), names).T))
            rows.append(piece.rows)
    origin, cells = first.origin, vstack(blocks, format="csr")
    cells, names = _without_total_column(first, cells, names)
    if not weights:
        cells = _without_summaries(first, cells, np.concatenate(rows))
        _refuse_weights(first, cells, names)
    masses = normalised(origin, np.concatenate(weights)) if weights else None
    scenarios = object.__new__(DefaultScenarios)
    assign(
        scenarios,
        names=tuple(first.header[column] for column in names),
        shares=_shares(first, cells, names),
        weights=read_only(checks.weights(masses, cells.shape[0])),
        notes=tuple(origin.notes),
        source=origin.source,
    )
    return scenarios


def _without_total_column(
    table: Table, cells: csr_array, names: list[int]
) -> tuple[csr_array, list[int]]:
    """Drop a column that is headed as a total, and sums the others."""
    for place, column in enumerate(names):
        if len(names) > 2 and vocabulary.is_total(table.header[column]):
            others = cells[:, np.delete(np.arange(len(names)), place)].sorted_indices()
            if np.allclose(2 * others.sum(axis=1), cells.sum(axis=1), _TYPED):
                table.origin.note(f"left out {table.title(column)}, which sums the other names.")
                return others, [n for n in names if n != column]
    return cells, names


def _without_summaries(table: Table, cells: csr_array, rows: Ints) -> csr_array:
    """Drop one or two last rows with no label that are the mean or the sum of the others."""
    for size in (n for n in (len(rows) - 2, len(rows) - 1) if n > 1):
        if _are_summaries(cells[size:].toarray(), above := cells[:size]):
            listed = " and ".join(map(str, rows[size:]))
            table.origin.note(f"left out row {listed}: the mean or sum of the rows above.")
            return above
    above = cells.data[: cells.indptr[-2]]
    if above.size and (above == 1).all() and (cells.data % 1).any():
        table.origin.warn(
            f"only row {rows[-1]} is not flags, so every figure is taken as a share lost, with no "
            "LGD. If that row is a summary, remove it."
        )
    return cells


def _are_summaries(last: Floats, above: csr_array) -> bool:
    sums, (size, width), largest = above.sum(axis=0), above.shape, above.max()
    summed = np.isclose(last, sums, totals.ROUNDING).all(axis=1) & (
        last.max(axis=1) > max(largest, 1)
    )
    averaged = np.isclose(last, sums / size, _TYPED, _TWO_DECIMALS * min(largest, 1)).all(axis=1)
    if (above.data == 1).all():
        averaged &= (last % 1).any(axis=1)
    else:
        # A real row of shares can lie near the mean, unless most scenarios lose nothing on a name.
        averaged &= ((last > 0).sum(axis=1) > 1) & (
            size >= _FEWEST_FOR_A_MEAN and above.nnz < size * width
        )
    return bool((summed | averaged).all())


def _refuse_weights(table: Table, cells: csr_array, names: Sequence[int]) -> None:
    """Refuse a column that is above 0 in every scenario, and sums to 1 or to 100."""
    size, sums = cells.shape[0], cells.sum(axis=0)
    always = np.bincount(cells.indices, minlength=len(names)) == size
    whole = (np.abs(sums - 1) < _TYPED) | (np.abs(sums / 100 - 1) < _TYPED)
    if size > 2 and len(names) > 1 and (found := always & whole & (sums != size)).any():
        header, total = table.header[names[int(found.argmax())]], sums[found.argmax()]
        mapping = table.origin.mapping("weight", f"{header} (%)" if total > 2 else header)
        raise table.origin.error(
            f"the column {header!r} may hold the scenarios' weights. If it does, {mapping}. If it "
            "is a company, add a column of weights."
        )


def _shares(table: Table, cells: csr_array, names: Sequence[int]) -> csr_array:
    """Return flags or shares as they are, and losses in money as one of those."""
    origin, said = table.origin, [remark.unit for remark in stated_units.remarks(table)]
    percent = f"For shares in percent, give {origin.option('unit', 'percent')}."
    for column in (n for n in names if units.of_name(table.header[n]).ratio):
        problem = f"it needs a counterparty's name alone as its header. {percent}"
        raise origin.error(problem, column=table.title(column))
    data, above_one = cells.data, (cells.data > 1).any()
    unit = origin.dialect.unit or next((u.ratio for u in said if u.ratio and above_one), None)
    in_money = any(u.currency or u.scale for u in said) or any(origin.symbols.values())
    if (lost := _of_stated_exposures(table, cells)) is not None:
        data = lost
    elif unit is not None:
        # Cells that state their own unit are decimals already.
        in_cells = any(numbers.matches(as_text(table.cells[n]), "%").any() for n in names)
        data = data if in_cells else data / units.RATIOS[unit]
    elif (above_one or in_money) and not (data == 1).all():
        equal = data == cells.max(axis=0).toarray().ravel()[cells.indices]
        data = np.where(equal & (data > 0), 1.0, np.nan)
        if equal.all():
            origin.warn(
                "it holds losses in money, so each is taken as a default, and the counterparties' "
                f"LGDs apply. {percent}"
            )
    if (wrong := ~((data > 0) & (data <= 1))).any():
        # A figure above 1 is the likeliest slip.
        first = int(
            (cells.data > 1 if above_one and lost is None and unit is None else wrong).argmax()
        )
        raise origin.error(
            f"default scenario {np.searchsorted(cells.indptr, first, 'right'):,} has "
            f"{cells.data[first]:g}, which is no flag and no share from 0 to 1. Divide losses by "
            "their exposures, or state those in a first line such as '# exposure: 100, 80'. "
            + percent,
            column=table.title(names[cells.indices[first]]),
        )
    return csr_array((data, cells.indices, cells.indptr), cells.shape)


def _of_stated_exposures(table: Table, cells: csr_array) -> Floats | None:
    """Return the losses as shares of the exposures that a title states, if they are in money."""
    origin, size = table.origin, cells.shape[1]
    found = next(filter(None, map(_EXPOSURES.fullmatch, origin.preamble)), None)
    if found is None or (cells.data == 1).all():
        return None
    texts = re.split(r"[,;|]? +|[;|]", found[1].strip())
    exposures = numbers.plain(pa.array([text.replace(",", ".") for text in texts]))
    if exposures is None or exposures.size != size:
        problem = f"the line {found[0][:40]!r} must give one plain number for each of the {size}"
        raise origin.error(f"{problem} names. Correct it, or remove it if the cells are shares.")
    shares = cells.data / np.where(exposures > 0, exposures, np.nan)[cells.indices]
    if cells.data.max() <= 1 and shares.max() < _LEAST_LGD:
        return None
    origin.note("took each loss as a share of the exposure that is stated above the table.")
    if (shares == 1).all():
        origin.warn(
            "each loss is the whole exposure, so it is a flag: the counterparties' LGDs apply."
        )
    return np.asarray(shares)
