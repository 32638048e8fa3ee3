"""Values by name, date and scenario, gathered from rows in any order, and checked to be whole."""

import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats, Ints, read_only
from wcrisk.core.tenors import tenor_years
from wcrisk.io.cube_builder import CubeBuilder
from wcrisk.io.layouts import scenario_labels, totals
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.time_axis import is_certain, is_years, timeline
from wcrisk.tables import stated_units
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

# Weights saved with four digits pass; a forgotten scenario among a few thousand does not.
_WEIGHT_ROUNDING = 1.5e-4
_ADD_ROW = "Every name needs one in every scenario: add it, with 0 if there is no exposure."


class Paths(CubeBuilder):
    """A cube that fills as a table is read. Trades are added to their netting set on arrival."""

    def __init__(self, origin: Origin) -> None:
        super().__init__(f"The table {origin.name}")
        self.origin = origin
        self.owners: dict[str, str] = {}
        # The table and column that the dates came from, and whether they may be mere labels.
        self.axis: tuple[Table, int] | None = None
        self.axis_in_doubt = False
        self._weights: Floats | None = None
        self._trades: dict[tuple[int, str], int] = {}

    @property
    def trades(self) -> list[str]:
        """The trades so far."""
        return [label for _, label in self._trades]

    def date_codes(self, table: Table, column: int | None) -> Ints:
        """Return each row's date as a code, or 0 where there are no dates."""
        if column is None:
            return np.zeros(len(table), dtype=np.int64)
        self.axis = table, column
        return self.dates.encode(table, column)

    def weigh(self, table: Table, column: int, scenarios: Ints) -> None:
        """Take the weights of the rows' `scenarios`, on which a scenario's rows must agree."""
        given, stated = weight_cells(table, column), np.empty(len(self.scenarios))
        stated[scenarios[::-1]] = given[::-1]
        known = np.empty(0) if self._weights is None else self._weights
        self._weights = np.append(known, stated[known.size :])
        clash = self._weights[scenarios] != given
        table.refuse(clash, column, "is not this scenario's weight in an earlier row.")

    def trade_codes(self, sets: Ints, trades: Ints, labels: Sequence[str]) -> Ints:
        """Return a code for each trade in its netting set. `trades` are positions in `labels`."""
        local, pairs = pd.factorize(sets * len(labels) + trades)
        keys = ((pair // len(labels), labels[pair % len(labels)]) for pair in pairs.tolist())
        codes = [self._trades.setdefault(key, len(self._trades)) for key in keys]
        return np.asarray(np.take(codes, local))

    def store(
        self, index: Sequence[Ints], values: Floats, trades: Ints | None = None
    ) -> int | None:
        """Store `values` by name, date and scenario. Return the position of a repeat, if any."""
        if trades is None:
            return self.put(index, values)
        given = ~np.isnan(values)
        self.net([axis[given] for axis in index], values[given], trades[given])
        return None

    def finish(self) -> ExposureFields:
        """Check that no value is missing, and tell today's values from the future's."""
        shape = (len(self.names), max(len(self.dates), 1), len(self.scenarios))
        values = self.values(shape)
        if self.axis is None or self._dates_are_labels(values):
            refuse_as_of(self.origin)
            self._check_trades(values, None)
            flat = values if shape[1] == 1 else _sum_over_dates(values)
            flat, labels, weights = self._scenarios(flat, False)
            self._fill_matured(flat, labels, [""])
            return undated(
                self.origin, flat[:, 0], self.names.names, typed(labels), weights, self.owners
            )
        times, start = timeline(*self.axis, self.dates, values)
        order = np.argsort(times)
        self._check_trades(values, order)
        today = self._today(values[:, order[0]]) if times[order[0]] == 0 else None
        order = order[times[order] > 0]
        if not order.size:
            raise self.origin.error("no date lies after today. Add future dates, or omit dates.")
        in_order = np.array_equal(order, np.arange(order[0], times.size))
        values, labels, weights = self._scenarios(
            values[:, order[0] :] if in_order else values[:, order], today is not None
        )
        self._fill_matured(values, labels, [f" on {self.dates.names[n]}" for n in order])
        kept = _not_totals(self.origin, self.names.names, values)
        return ExposureFields(
            values=read_only((values if kept.all() else values[kept]).transpose(2, 0, 1)),
            netting_sets=list(itertools.compress(self.names.names, kept)),
            times=times[order],
            weights=weights,
            scenarios=typed(labels),
            today=None if today is None else today[kept],
            as_of=start,
            owners=self.owners,
            notes=self.origin.notes,
            source=self.origin.source,
        )

    def _dates_are_labels(self, values: Floats) -> bool:
        """Tell the date of a report, a lone time step or each trade's term from a time axis."""
        assert self.axis is not None
        (table, column), lone = self.axis, len(self.dates) == 1
        if lone and not is_years(self.dates.names):
            if (as_of := self.origin.dialect.as_of) is None:
                self.origin.note(
                    f"took {self.dates.names[0]}, the only date, as that of the report. If it lies "
                    f"ahead, give today's as {self.origin.option('as_of')}."
                )
            return as_of is None
        if not self.axis_in_doubt or (lone and tenor_years(self.dates.names[0])):
            return False
        if self._trades:
            counts = self.counts(len(self._trades), len(self.dates))
            once = (np.count_nonzero(counts, axis=1) == 1).all()
        else:
            once = all((np.count_nonzero(~np.isnan(paths), axis=0) <= 1).all() for paths in values)
        if once:
            table.use(column, "not used")
            self.origin.note(f"{table.title(column)} is no time axis: each path has one value.")
        return bool(once)

    def _scenarios(
        self, values: Floats, has_today: bool
    ) -> tuple[Floats, list[str], Floats | None]:
        """Leave out statistics, and a scenario such as 0 under which only today's rows stand."""
        labels, weights = self.scenarios.names, self._weights
        places = [f"the scenario that starts in row {row}" for row in self.scenarios.first_rows]
        keep = np.ones(len(labels), dtype=bool)
        if has_today and not (keep := ~np.isnan(np.fmax.reduce(values, axis=(0, 1)))).all():
            idle = checks.listing(itertools.compress(labels, ~keep), 5)
            self.origin.note(f"the scenario {idle} has values for today only, and is no path.")
        if places:
            used, places = (list(itertools.compress(items, keep)) for items in (labels, places))
            keep[keep] = scenario_labels.real_scenarios(
                self.origin, used, places, weighted=weights is not None
            )
        if not keep.all():
            values, labels = values[:, :, keep], list(itertools.compress(labels, keep))
        return values, labels, None if weights is None else normalised(self.origin, weights[keep])

    def _today(self, values: Floats) -> Floats:
        if not is_certain(values).all():
            name = self.names.names[int(np.argmin(is_certain(values)))]
            raise self.origin.error(f"{name!r} must have one value today, in every scenario alike.")
        return np.asarray(np.fmax.reduce(values, axis=1))

    def _fill_matured(self, values: Floats, labels: Sequence[str], dates: Sequence[str]) -> None:
        """Put 0 after a name's last date, and refuse any other gap."""
        matured = []
        for name, paths in zip(self.names.names, values, strict=True):
            if np.isnan(paths.min()):
                missing = np.isnan(paths)
                end = 1 + int(np.flatnonzero(~missing.all(axis=1)).max(initial=0))
                if missing[:end].any():
                    date, scenario = np.argwhere(missing)[0]
                    where = f"scenario {labels[scenario]!r}{dates[date]}"
                    raise self.origin.error(f"{name!r} has no value in {where}. {_ADD_ROW}")
                paths[end:] = 0.0
                matured.append(name)
        self._note_matured(matured)

    def _check_trades(self, values: Floats, order: Ints | None) -> None:
        """Check that each trade has each scenario once, on every date in `order` up to its last."""
        if not self._trades:
            return
        present = ~np.isnan(np.fmax.reduce(values, axis=0))
        counts = self.counts(len(self._trades), len(present))
        wrong = ~self.has_each_once(len(self._trades), present)
        alive = counts > 0
        if order is not None:
            alive[:, order] = np.logical_or.accumulate(alive[:, order[::-1]], axis=1)[:, ::-1]
        trades = self.trades
        if (wrong & alive).any():
            trade, date = np.argwhere(wrong & alive)[0]
            when = "" if order is None else f" on {self.dates.names[date]}"
            raise self.origin.error(
                f"the trade {trades[trade]!r} has {counts[trade, date]} values{when}, and not one "
                f"for each of the {present[date].sum()} scenarios. Add up its legs, remove "
                "repeated rows, and add those that are missing."
            )
        if order is not None:
            self._note_matured([trades[n] for n in np.flatnonzero(~alive.all(axis=1)).tolist()])

    def _note_matured(self, names: Sequence[str]) -> None:
        if names:
            self.origin.note(
                f"took {checks.listing(names, 5)} as matured, and worth 0, after the last date "
                "with values. Check that the file is not cut short."
            )


def undated(
    origin: Origin,
    values: Floats,
    names: Sequence[str],
    labels: pd.Index | None,
    weights: Floats | None,
    owners: dict[str, str],
) -> ExposureFields:
    """Return a table of exposures from `values`, names x scenarios."""
    if not (kept := _not_totals(origin, names, values)).all():
        values, names = values[kept], list(itertools.compress(names, kept))
    if values.min() < 0:
        negative = np.count_nonzero(values < 0)
        origin.note(f"{negative:,} of {values.size:,} values are negative: they are no exposure.")
    return ExposureFields(
        values=read_only(values.T),
        netting_sets=names,
        weights=weights,
        scenarios=labels,
        owners=owners,
        notes=origin.notes,
        source=origin.source,
    )


def _not_totals(origin: Origin, names: Sequence[str], values: Floats) -> Bools:
    """Return which `names` are not a total of the others. `values` has them on its first axis."""
    kept = np.ones(len(names), dtype=bool)
    for position, name in enumerate(names):
        if len(names) > 1 and vocabulary.is_total(name):
            others = values.sum(axis=0) - values[position]
            if np.allclose(values[position], others, 0, totals.ROUNDING * np.abs(values).max()):
                origin.note(f"left out {name!r}, which sums the other names.")
                kept[position] = False
                break
    return kept


def refuse_as_of(origin: Origin, reason: str = "the table has no dates") -> None:
    """Refuse a date for today that would have no effect."""
    if origin.dialect.as_of is not None:
        raise origin.error(f"{reason}. Leave out {origin.option('as_of')}.")


def typed(labels: Sequence[str]) -> pd.Index:
    """Return scenario labels as whole numbers if they all are, with nothing lost."""
    if all(re.fullmatch(r"(0|[1-9]\d{0,17})(\.0)?", label, re.ASCII) for label in labels):
        index = pd.Index([int(label.removesuffix(".0")) for label in labels])
        if index.is_unique:
            return index
    return pd.Index(labels)


def weight_cells(table: Table, column: int) -> Floats:
    """Return a column of weights."""
    weights = table.numbers(column, stated_units.own_unit(table, column, "weight", "ratio"))
    table.refuse(weights < 0, column, "is negative, but a weight is a probability.")
    return weights


def normalised(origin: Origin, weights: Floats) -> Floats:
    """Return weights that sum to 1, from ones that do but for rounding."""
    total = float(weights.sum())
    if abs(total - 1) > _WEIGHT_ROUNDING:
        raise origin.error(
            f"the weights must sum to 1, but the sum is {total:.12g}. If they are relative "
            "weights, divide them by their sum."
        )
    if abs(total - 1) > 1e-8:
        origin.note(f"the weights sum to {total:.9g}, and were rescaled to 1.")
    return weights / total


def _sum_over_dates(values: Floats) -> Floats:
    empty = np.isnan(values).all(axis=1, keepdims=True)
    return np.where(empty, np.nan, np.nansum(values, axis=1, keepdims=True))
