"""Exposures from a table: with a row a value, or with names, scenarios or dates as headers."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Ints
from wcrisk.io.layouts import exposure_layout, other_columns, paths, time_axis, totals
from wcrisk.io.layouts.currencies import Currencies
from wcrisk.io.layouts.exposure_layout import ExposureLayout
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.owners import TradeMap, add_owners
from wcrisk.io.layouts.paths import Paths, refuse_as_of
from wcrisk.tables import wide
from wcrisk.tables.table import Table

# Values are placed this many at a time, because their indices take more memory than they do.
_BLOCK_CELLS = 1 << 20


def exposures_from(
    first: Table, pieces: Iterable[Table], trades: TradeMap | None
) -> ExposureFields:
    """Build exposures from the `pieces` of a table, which start with `first`."""
    layout = exposure_layout.find_layout(first, trades is not None)
    gather = _long if layout.across == "values" else _matrix
    return accounted(first, pieces, layout, lambda rows: gather(first, rows, layout, trades))


def accounted(
    first: Table,
    pieces: Iterable[Table],
    layout: ExposureLayout,
    gather: Callable[[Iterable[Table]], ExposureFields],
) -> ExposureFields:
    """Hand each piece to `gather` once its other columns are seen to change no figure."""
    currencies = Currencies(first, layout.values, None if layout.across == "names" else "value")

    def checked() -> Iterable[Table]:
        for position, piece in enumerate(pieces):
            exposure_layout.refuse_relevant(piece, layout, unknown_too=position == 0)
            currencies.take(piece)
            yield piece

    fields = gather(checked())
    fields["unit"] = currencies.unit(fields["netting_sets"]) or fields.get("unit")
    if (shown := currencies.shown_divisor(fields["unit"])) != 1:
        today = fields.get("today")
        fields["values"], fields["today"] = (
            fields["values"] / shown,
            None if today is None else today / shown,
        )
    other_columns.note_unused(first, layout.optional_roles)
    return fields


def _long(
    first: Table,
    pieces: Iterable[Table],
    layout: ExposureLayout,
    trades: TradeMap | None,
) -> ExposureFields:
    (value,) = layout.values
    first.origin.figures.add(value)
    cube = Paths(first.origin)
    cube.axis_in_doubt = layout.date_in_doubt
    for table in totals.pieces_without_total(pieces, layout.member):
        values = table.amounts(value)
        if layout.collateral is not None:
            values = values - table.amounts(layout.collateral)
        names, members = _row_names(cube, table, layout, trades)
        index = [names, cube.date_codes(table, layout.date), _row_scenarios(cube, table, layout)]
        if (repeat := cube.store(index, values, members)) is not None:
            raise _repeated(table, repeat, layout)
    return _finished(cube, layout, trades)


def _matrix(
    first: Table,
    pieces: Iterable[Table],
    layout: ExposureLayout,
    trades: TradeMap | None,
) -> ExposureFields:
    """Read a table with several columns of values."""
    origin, columns = first.origin, layout.values
    gaps = layout.across == "dates" or layout.date is not None
    # Totals go before their cells are read as numbers. They may have begun in an earlier piece.
    pieces = totals.pieces_without_total(pieces, layout.member)
    table = wide.gathered(first, pieces, wide.figure_columns(first, columns), gaps=gaps)
    table = totals.without_total(table, layout.member)
    if layout.across == "names" and (label := layout.scenario or 0) not in columns:
        table = totals.without_statistics(table, label, layout.weight)
    values = wide.matrix(table, columns, gaps=gaps)
    if layout.across == "names" and totals.ends_with_sum(
        table, np.nan_to_num(values) if gaps else values
    ):
        table, values = table.take(np.arange(len(table)) < len(table) - 1), values[:, :-1]
    titles = [table.header[column] for column in columns]
    if layout.across == "names":
        totals.note_if_ids(table, values)
    if layout.across == "names" and not _has_time_axis(table, layout):
        layout = layout._replace(date=None)
        if gaps and np.isnan(values).any():
            column, row = np.argwhere(np.isnan(values))[0]
            raise table.empty(row, columns[column])
        if trades is None:
            refuse_as_of(origin)
            weight = layout.weight
            weights = (
                None
                if weight is None
                else paths.normalised(origin, paths.weight_cells(table, weight))
            )
            return paths.undated(
                origin, values, titles, _labels(table, layout.scenario), weights, {}
            )
    cube = Paths(origin)
    cube.axis_in_doubt = layout.date_in_doubt
    index, members = _matrix_index(cube, table, layout, titles, trades)
    axes = [np.broadcast_to(axis, values.shape) for axis in index]
    owners = None if members is None else np.broadcast_to(members, values.shape)
    step = max(1, _BLOCK_CELLS // len(table))
    for block in (slice(start, start + step) for start in range(0, len(values), step)):
        some = None if owners is None else owners[block].ravel()
        repeat = cube.store([axis[block].ravel() for axis in axes], values[block].ravel(), some)
        if repeat is not None:
            raise _repeated(table, repeat % len(table), layout)
    return _finished(cube, layout, trades)


def _matrix_index(
    cube: Paths, table: Table, layout: ExposureLayout, titles: list[str], trades: TradeMap | None
) -> tuple[list[Ints], Ints | None]:
    """Return the codes of name, date and scenario, and of the trade, by column or by row."""
    if layout.across == "names":
        sets = titles if trades is None else trades.lookup(titles, table.origin)
        names = np.array([cube.names.code(name) for name in sets])
        members = None
        if trades is not None:
            members = cube.trade_codes(names, np.arange(names.size), titles)[:, None]
        names = names[:, None]
    else:
        names, members = _row_names(cube, table, layout, trades)
    if layout.across == "dates":
        times = [time_axis.tenor_in_header(title) or title for title in titles]
        dates = cube.date_codes(time_axis.header_column(table, times, "date"), 0)[:, None]
    else:
        dates = cube.date_codes(table, layout.date)
    if layout.across == "scenarios":
        scenarios = np.array([cube.scenarios.code(title) for title in titles])[:, None]
    else:
        scenarios = _row_scenarios(cube, table, layout)
    return [names, dates, scenarios], members


def _row_names(
    cube: Paths, table: Table, layout: ExposureLayout, trades: TradeMap | None
) -> tuple[Ints, Ints | None]:
    """Return the code of each row's netting set, and of its trade if the rows are trades."""
    if layout.trade is not None and trades is not None:
        codes, labels = table.codes(layout.trade)
        sets = np.array([cube.names.code(name) for name in trades.lookup(labels, table.origin)])
        return sets[codes], cube.trade_codes(sets[codes], codes, labels)
    if layout.name is None:
        return np.full(len(table), cube.names.code(vocabulary.UNNAMED)), None
    sets = cube.names.encode(table, layout.name)
    if layout.owner is not None:
        add_owners(cube.owners, table, layout.name, layout.owner)
    return sets, None if layout.trade is None else cube.trade_codes(
        sets, *table.codes(layout.trade)
    )


def _row_scenarios(cube: Paths, table: Table, layout: ExposureLayout) -> Ints:
    if layout.scenario is None:
        scenarios = np.array([cube.scenarios.code(str(row + 1)) for row in range(len(table))])
    else:
        scenarios = cube.scenarios.encode(table, layout.scenario)
    if layout.weight is not None:
        cube.weigh(table, layout.weight, scenarios)
    return scenarios


def _finished(cube: Paths, layout: ExposureLayout, trades: TradeMap | None) -> ExposureFields:
    if trades is not None:
        cube.owners.update((n, trades.owners[n]) for n in cube.names.names if n in trades.owners)
        if idle := sorted(set(trades.sets).difference(cube.trades)):
            cube.origin.note(f"has no values for {checks.listing(idle, 5)} of {trades.name}.")
    if len(cube.trades) > len(cube.names):
        by_set = trades is not None or layout.by_netting_set
        whole = "netting set" if by_set else "counterparty, as if each had one netting agreement"
        held = "" if layout.collateral is not None else ", with no collateral"
        cube.origin.note(f"netted {len(cube.trades):,} trades by {whole}{held}.")
    return cube.finish()


def _repeated(table: Table, row: int, layout: ExposureLayout) -> Exception:
    if layout.name is None:
        problem = f"this scenario and date have an earlier row. Keep one.{_hint(table, 'name')}"
        return table.error(row, layout.scenario or 0, problem)
    problem = f"{table.cell(row, layout.name)!r} has an earlier value in this scenario"
    problem += "" if layout.date is None else " on this date"
    remedy = f"Net the two, or remove one.{_hint(table, 'trade')}{_hint(table, 'netting_set')}"
    return table.error(row, layout.name, f"{problem}. {remedy}")


def _hint(table: Table, role: str) -> str:
    """Suggest a role for the first unused column, which may be what tells two rows apart."""
    header = next((table.header[n] for n in table.unused() if table.header[n]), None)
    return (
        ""
        if header is None
        else f" If {header!r} is the {role}, {table.origin.mapping(role, header)}."
    )


def _has_time_axis(table: Table, layout: ExposureLayout) -> bool:
    """Tell paths from historical scenarios, each of which has a day of its own."""
    if layout.date is None:
        return False
    counts = np.bincount(table.codes(layout.date, required=False)[0])
    if layout.scenario is not None:
        if len(table.codes(layout.scenario)[1]) < len(table) or counts.size == 1:
            return True
    elif counts.size > 1 and counts.min() == counts.max() > 1:
        leave = table.origin.ignoring([table.header[layout.date]])
        raise table.lacks(
            "scenario", remedy=f" The dates repeat. If each row is a scenario, {leave}."
        )
    table.use(layout.date, "not used")
    table.origin.note(
        f"each row is a scenario; {table.title(layout.date)} is not read as a time axis."
    )
    return False


def _labels(table: Table, scenario: int | None) -> pd.Index | None:
    if scenario is None and not table.is_index(0):
        return None
    cells = table.cells[scenario or 0]
    if pa.types.is_integer(cells.type) and (index := pd.Index(np.asarray(cells))).is_unique:
        return None if index.hasnans else index
    codes, labels = table.codes(scenario or 0, required=scenario is not None)
    if scenario is not None:
        repeated = codes != np.arange(len(table))
        hints = f"{_hint(table, 'name')} If a column holds times, head it 'date'."
        table.refuse(repeated, scenario, f"is repeated. Give each scenario one row.{hints}")
    return paths.typed(labels) if len(labels) == len(table) else None
