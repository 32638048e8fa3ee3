"""ORE's net and raw cubes: ``Id,NettingSet,DateIndex,Date,Sample,Depth,Value``."""

import datetime
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from wcrisk.book.ore_reports import OreReports
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.io.cube_builder import CubeBuilder, Labels, first_gap
from wcrisk.io.layouts import totals
from wcrisk.io.layouts.exposure_layout import ExposureLayout
from wcrisk.io.layouts.exposure_table import accounted
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.owners import TradeMap
from wcrisk.io.layouts.paths import refuse_as_of
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

_ROLES = ("counterparty", "netting_set", "date_index", "date", "scenario", "depth", "value")
TODAY_STATED = "an ORE cube states today's date"
INCOMPLETE = "The cube is truncated or incomplete: write or copy it again."
DEPTH_0 = "read depth 0 only; the other depths are not exposure."
NO_COLLATERAL = (
    "trades were netted by netting set, with no collateral: a cube of trades holds none. For "
    "collateralised sets this overstates exposure; ORE's net cube has variation margin."
)


def is_ore_cube(table: Table) -> bool:
    """Tell whether a table has the columns of a net or raw cube."""
    return table.find("date_index") is not None and table.find("value") is not None


def ore_exposures(first: Table, pieces: Iterable[Table], trades: TradeMap | None) -> ExposureFields:
    """Read the `pieces` of a net or raw cube. Every id needs every date and sample once."""
    refuse_as_of(first.origin, TODAY_STATED)
    for role in _ROLES:
        first.claim(role)

    def gather(rows: Iterable[Table]) -> ExposureFields:
        cube = _Cube(first, trades)
        for piece in totals.pieces_without_total(rows, cube.id):
            cube.take(piece)
        return cube.finish()

    return accounted(first, pieces, ExposureLayout("cube", [first.need("value")]), gather)


def dated_exposures(
    origin: Origin,
    values: Floats,
    names: Sequence[str],
    days: Sequence[datetime.date],
    today: Floats,
    owners: Mapping[str, str],
    collateral: bool = False,
) -> ExposureFields:
    """Wrap ORE's `values`, netting sets x dates x samples. `days` starts with today.

    Where they may be after `collateral`, the values of `today` are still before it.
    """
    times = np.array([(day - days[0]).days for day in days[1:]]) / DAYS_A_YEAR
    if (np.diff(times, prepend=0.0) <= 0).any():
        raise origin.error("the dates do not rise with their index. Check the date order.")
    return ExposureFields(
        values=read_only(values.transpose(2, 0, 1)),
        netting_sets=names,
        times=times,
        today=today,
        as_of=days[0],
        owners={name: owners[name] for name in names if name in owners},
        discounted=True,
        ore=OreReports.absent(np.maximum(today, np.nan if collateral else 0.0)),
        notes=origin.notes,
        source=origin.source,
    )


class _Cube:
    def __init__(self, first: Table, trades: TradeMap | None) -> None:
        self.last, self.origin, self.trades = first, first.origin, trades
        self.id = first.need("counterparty")
        self.set, self.depth = first.find("netting_set"), first.find("depth")
        self.index, self.date = first.need("date_index"), first.need("date")
        self.sample, self.value = first.need("scenario"), first.need("value")
        self.origin.figures.update({self.index, self.sample, self.value, self.depth or self.value})
        self.set_of_id: list[int] = []
        self.index_of_date = np.empty(0, dtype=np.int64)
        self.samples = 0
        named = self.set is not None and not first.blank(self.set).all()
        self.raw = named or (trades is not None and first.cell(0, self.id) in trades.sets)
        what = f"The cube {self.origin.name}"
        self.cube, self.today = CubeBuilder(what, 0.0 if self.raw else np.nan), CubeBuilder(what)
        self.ids, self.sets, self.dates = Labels(), self.cube.names, self.cube.dates

    def take(self, table: Table) -> None:
        self.last = table
        if self.origin.open_ended and not table.cell(len(table) - 1, self.value):
            raise self.origin.error(f"the file ends within the row. {INCOMPLETE}", table.rows[-1])
        if self.depth is not None:
            wanted = table.whole(self.depth) == 0
            if not wanted.all():
                self.origin.note(DEPTH_0)
                table = table.take(wanted)
        if not len(table):
            return
        # Thousands of rows in turn share an id and a date, which are looked at once.
        keys = [n for n in (self.id, self.set, self.index, self.date) if n is not None]
        heads, sizes = table.runs(keys)
        ids, index = self._ids(heads), self._date_index(heads) - 1
        samples, values = table.whole(self.sample) - 1, table.numbers(self.value)
        ids, index, any_today = ids.repeat(sizes), index.repeat(sizes), index.min() < 0
        if any_today:
            now = index < 0
            cells = [ids[now], *np.zeros((2, np.count_nonzero(now)), dtype=np.int64)]
            self._no_repeat(table.take(now), self.today.put(cells, values[now]))
            ids, index, samples, values = ids[~now], index[~now], samples[~now], values[~now]
            table = table.take(~now)
        table.refuse(samples < 0, self.sample, "is no sample: after today they count from 1.")
        self.samples = max(self.samples, int(samples.max(initial=-1)) + 1)
        if self.raw:
            self.cube.net([np.array(self.set_of_id)[ids], index, samples], values, ids)
        else:
            self._no_repeat(table, self.cube.put([ids, index, samples], values))

    def finish(self) -> ExposureFields:
        self._check_last_line()
        days = self._days()
        shape = (len(self.sets), len(days) - 1, self.samples)
        values, today = self.cube.values(shape), self.today.values((len(self.ids), 1, 1))
        if gap := first_gap(today):
            name = self.ids.names[gap[0]]
            raise self.origin.error(f"{name!r} has no row for today (DateIndex 0). {INCOMPLETE}")
        if self.raw:
            self._check_trades(days)
            self.origin.note(NO_COLLATERAL)
        elif gap := first_gap(values):
            name, where = self.ids.names[gap[0]], f"sample {gap[2] + 1} on {days[gap[1] + 1]}"
            raise self.origin.error(f"{name!r} has no value for {where}. {INCOMPLETE}")
        netted = np.bincount(self.set_of_id, today.ravel()).astype(np.float64)
        owners = self.trades.owners if self.trades else {}
        return dated_exposures(
            self.origin, values, self.sets.names, days, netted, owners, not self.raw
        )

    def _ids(self, table: Table) -> Ints:
        ids = self.ids.encode(table, self.id)
        new = self.ids.names[len(self.set_of_id) :] if len(self.ids) > len(self.set_of_id) else []
        if self.raw and self.trades is not None:
            new = self.trades.lookup(new, self.origin)
        elif self.raw and self.set is not None:
            sets = self.sets.encode(table, self.set)
            stated = np.zeros(len(self.ids), dtype=np.int64)
            stated[ids[::-1]] = sets[::-1]
            self.set_of_id.extend(stated[len(self.set_of_id) :].tolist())
            moved = np.array(self.set_of_id)[ids] != sets
            table.refuse(moved, self.set, "is not the netting set of this trade's earlier rows.")
            return ids
        elif self.set is not None:
            table.refuse(~table.blank(self.set), self.set, "is a netting set, in a net cube.")
        self.set_of_id.extend(self.sets.code(name) for name in new)
        return ids

    def _date_index(self, table: Table) -> Ints:
        dates, index = self.dates.encode(table, self.date), table.whole(self.index)
        if len(self.dates) > self.index_of_date.size:
            stated = np.zeros(len(self.dates), dtype=np.int64)
            stated[dates[::-1]] = index[::-1]
            self.index_of_date = np.append(self.index_of_date, stated[self.index_of_date.size :])
        clash = self.index_of_date[dates] != index
        table.refuse(clash, self.date, "has another DateIndex in an earlier row.")
        return index

    def _days(self) -> list[datetime.date]:
        parsed = self.last.dates(self.date, self.dates.names, self.dates.first_rows)
        indices = self.index_of_date.tolist()
        days: dict[int, datetime.date] = {}
        for index, day, row in zip(indices, parsed, self.dates.first_rows, strict=True):
            if days.setdefault(index, day) != day:
                problem = f"DateIndex {index} is {day} here, but {days[index]} in an earlier row."
                raise self.origin.error(problem, row, self.last.title(self.date))
        for index in range(max(len(days), 2)):
            if index not in days:
                raise self.origin.error(f"there is no value for DateIndex {index}. {INCOMPLETE}")
        return [days[index] for index in range(len(days))]

    def _no_repeat(self, table: Table, row: int | None) -> None:
        if row is not None:
            name, date, sample = (table.cell(row, c) for c in (self.id, self.date, self.sample))
            problem = f"{name!r} has a second value for sample {sample} on {date}. Remove one."
            raise table.error(row, self.id, problem)

    def _check_trades(self, days: Sequence[datetime.date]) -> None:
        shape = (len(self.ids), len(days) - 1)
        counts = self.cube.counts(*shape)
        wrong = ~self.cube.has_each_once(shape[0], np.ones((shape[1], self.samples), dtype=bool))
        if wrong.any():
            trade, date = np.argwhere(wrong)[0]
            raise self.origin.error(
                f"{self.ids.names[trade]!r} has {counts[trade, date]} rows on {days[date + 1]}, "
                f"and not one for each of the {self.samples} samples. {INCOMPLETE}"
            )

    def _check_last_line(self) -> None:
        """Catch a file cut inside its last number: ORE writes them all with the same decimals."""
        if self.origin.open_ended and self.value == len(self.last.header) - 1:
            positions = range(max(0, len(self.last) - 20), len(self.last))
            *others, final = (
                len(self.last.cell(n, self.value).partition(".")[2]) for n in positions
            )
            if len(set(others)) == 1 and final < others[0] == 4:
                raise self.last.error(positions[-1], self.value, f"cut short. {INCOMPLETE}")
