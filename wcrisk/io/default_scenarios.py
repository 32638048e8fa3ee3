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
from wcrisk.tables.table import Table

# A comment above losses in money that gives the exposure of each column.
_EXPOSURES = re.compile(r"(?i)#? ?(?:exposures?|eads?) ?[:=](.*)")
# The relative error of a figure that was typed, and the absolute error of one with two decimals.
_TYPED, _TWO_DECIMALS = 1e-3, 0.00501
# With fewer rows, a real scenario can be the mean of the others by chance.
_FEWEST_FOR_A_MEAN = 5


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
    for place in reversed([n for n, c in enumerate(names) if vocabulary.is_total(first.header[c])]):
        others = np.delete(np.arange(len(names)), place)
        if others.size > 1 and np.allclose(
            cells[:, others].sum(axis=1), cells[:, [place]].sum(axis=1), _TYPED
        ):
            origin.note(f"left out {first.title(names.pop(place))}, which sums the other names.")
            cells = cells[:, others].sorted_indices()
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


def _without_summaries(table: Table, cells: csr_array, rows: Ints) -> csr_array:
    """Drop one or two last rows with no label that are the mean or the sum of the others."""
    for count in (2, 1):
        if (size := cells.shape[0] - count) < 2:
            continue
        above, last = cells[:size], cells[size:].toarray()
        sums, flags = above.sum(axis=0), (above.data == 1).all()
        means = np.isclose(last, sums / size, _TYPED, _TWO_DECIMALS * min(above.max(), 1)).all(
            axis=1
        )
        # Below flags, only a row that is no row of flags. Below shares, only one of many cells.
        odd = (last % 1).any(axis=1) if flags else (last > 0).sum(axis=1) > 1
        means &= (
            odd & (flags or size >= _FEWEST_FOR_A_MEAN) & (flags or above.nnz < size * len(sums))
        )
        totalled = np.isclose(last, sums, totals.ROUNDING).all(axis=1)
        totalled &= last.max(axis=1) > max(above.max(), 1)
        if (means | totalled).all():
            for row in rows[size:]:
                table.origin.note(
                    f"left out row {row}: it is the mean or sum of the rows above it."
                )
            return above
        if count == 1 and flags and above.nnz and odd.all():
            table.origin.warn(
                f"only row {rows[-1]} is not flags, so every figure is taken as a share lost, with "
                "no LGD. If that row is a summary, remove it."
            )
    return cells


def _refuse_weights(table: Table, cells: csr_array, names: Sequence[int]) -> None:
    """Refuse a column that is above 0 in every scenario, and sums to 1 or to 100."""
    always = np.bincount(cells.indices, minlength=len(names)) == cells.shape[0]
    sums = cells.sum(axis=0)
    whole = (np.abs(sums - 1) < _TYPED) | (np.abs(sums / 100 - 1) < _TYPED)
    for position in np.flatnonzero(
        always & whole & (sums != cells.shape[0]) & (len(names) > 1)
    ).tolist():
        if cells.shape[0] > 2:
            header = table.header[names[position]]
            mapping = table.origin.mapping("weight", header + " (%)" * bool(sums[position] > 2))
            raise table.origin.error(
                f"the column {header!r} may hold the scenarios' weights. If it does, {mapping}. If "
                "it is a company, add a column of weights."
            )


def _shares(table: Table, cells: csr_array, names: Sequence[int]) -> csr_array:
    """Return flags or shares as they are, and losses in money as one of those."""
    origin, said = table.origin, [remark.unit for remark in stated_units.remarks(table)]
    percent = f"For shares in percent, give {origin.option('unit', 'percent')}."
    for column in (n for n in names if units.of_name(table.header[n]).ratio):
        problem = f"it needs a counterparty's name alone as its header. {percent}"
        raise origin.error(problem, column=table.title(column))
    unit = origin.dialect.unit or next((u.ratio for u in said if u.ratio), None)
    in_money = any(u.currency or u.scale for u in said) or any(origin.symbols.values())
    if (exposures := _stated_exposures(table, len(names))) is not None:
        cells.data /= np.where(exposures > 0, exposures, np.nan)[cells.indices]
        origin.note("took each loss as a share of the exposure that is stated above the table.")
    elif unit is not None and (origin.dialect.unit or cells.data.max(initial=0) > 1):
        cells.data /= units.RATIOS[unit]
    elif (in_money or cells.data.max(initial=0) > 1) and cells.data.min(initial=0) >= 0:
        largest = cells.max(axis=0).toarray().ravel()
        if (cells.data == largest[cells.indices]).all():
            cells.data[:] = 1.0
            origin.warn(
                "it holds losses in money, so each is taken as a default, and the counterparties' "
                f"LGDs apply. {percent}"
            )
        elif in_money:
            cells.data[:] = np.where(cells.data > 1, cells.data, np.nan)
    if (wrong := np.flatnonzero(~((cells.data > 0) & (cells.data <= 1)))).size:
        row = int(np.searchsorted(cells.indptr, wrong[0], "right"))
        raise origin.error(
            f"default scenario {row:,} has neither a flag nor a share from 0 to 1. Divide losses "
            "by their exposures, or state those in a first line such as '# exposure: 100, 80'. "
            + percent,
            column=table.title(names[cells.indices[wrong[0]]]),
        )
    return cells


def _stated_exposures(table: Table, size: int) -> Floats | None:
    for line in table.origin.preamble:
        if found := _EXPOSURES.fullmatch(line):
            texts = re.split(r"[,;|]? +|[;|]", found[1].strip())
            values = numbers.plain(pa.array([text.replace(",", ".") for text in texts]))
            if values is None or values.size != size:
                raise table.origin.error(
                    f"the line {line[:40]!r} must give one plain number for each of the {size} "
                    "names. Correct it."
                )
            return values
    return None
