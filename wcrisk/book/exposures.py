"""Simulated values of netting sets: a table of scenarios, or a cube of dated paths."""

import dataclasses
import datetime
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book.ore_reports import NO_NUMERAIRE, NUMERAIRE_UNDONE, OreReports
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import FrozenMap, Source, assign, read_only_copy, unique_names
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.tables.frames import checked_frame

# A grid of 52 weeks, or one whose last date was rolled back over a holiday, still covers a year.
_SHORTFALL = 7 / DAYS_A_YEAR
# Nor may the shortfall be more than this share of a short horizon.
_SHORTFALL_SHARE = 0.02
# Positive parts are taken this many values at a time, so that a large cube is not copied.
_BLOCK_CELLS = 1 << 20


@dataclasses.dataclass(frozen=True, eq=False, init=False, repr=False)
class Exposures:
    """Simulated values of netting sets, in one currency. Only positive values are exposure.

    Parameters
    ----------
    values : array
        A table, scenarios x netting sets, or a cube, scenarios x netting sets x future dates.
    netting_sets : sequence of str
        Their names.
    times : array, optional
        For a cube, the future dates in years from today (Act/365F), rising.
    weights : array, optional
        The probability of each scenario. Equal by default.
    scenarios : sequence, optional
        The scenarios' labels. By default they count from 1.
    today : array, optional
        The present value of each netting set.
    as_of : datetime.date, optional
        Today's date, which gives a cube its `dates`.
    owners : mapping, optional
        The counterparty of each netting set that does not bear its counterparty's name.
    discounted : bool
        Whether the values are known to be divided by the numeraire, as ORE's are.
    notes : sequence of str
        What a user should know about how the values were read.
    source : Source, optional
        The ``name`` and ``sha256`` of the file.
    unit : str, optional
        The currency and scale of the values, such as ``"EUR"`` or ``"EUR m"``. Results are in the
        same unit, and state it.
    ore : OreReports, optional
        What ORE reported beside the cube, as `read_exposures` finds it.
    margin_held, margin_posted : array, optional
        Initial margin, in the shape of `values`. The attribute `values` is then after it: margin
        held takes a positive value towards 0, and margin posted a negative one. The attribute
        `before_margin` has the values as they were given.
    """

    values: Floats
    netting_sets: tuple[str, ...]
    times: Floats | None
    weights: Floats
    scenarios: pd.Index
    today: Floats | None
    as_of: datetime.date | None
    owners: Mapping[str, str]
    discounted: bool
    notes: tuple[str, ...]
    source: Source | None
    unit: str | None
    ore: OreReports | None
    margin_held: Floats | None
    margin_posted: Floats | None
    before_margin: Floats

    def __init__(
        self,
        values: ArrayLike,
        netting_sets: Iterable[Any],
        *,
        times: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        scenarios: Iterable[Any] | None = None,
        today: ArrayLike | None = None,
        as_of: datetime.date | None = None,
        owners: Mapping[str, str] | None = None,
        discounted: bool = False,
        notes: Iterable[str] = (),
        source: Source | None = None,
        unit: str | None = None,
        ore: OreReports | None = None,
        margin_held: ArrayLike | None = None,
        margin_posted: ArrayLike | None = None,
    ) -> None:
        if isinstance(as_pandas(values), pd.DataFrame):
            raise InputError("values is a DataFrame: pass it to Exposures.from_frame.")
        array = checks.finite(values, "values")
        if array.ndim != (2 if times is None else 3):
            raise InputError(
                "values must be scenarios x netting sets, or with times, scenarios x netting sets "
                f"x dates, but its shape is {array.shape}."
            )
        count, sets = array.shape[:2]
        names = unique_names(netting_sets, "netting_sets", sets)
        labels = pd.RangeIndex(1, count + 1) if scenarios is None else pd.Index(scenarios)
        if len(labels) != count or labels.has_duplicates:
            raise InputError(f"scenarios must be {count} distinct labels, one a row of values.")
        if scenarios is not None:
            weights = checks.align(weights, labels, "weights", "scenarios")
        if today is not None:
            today = checks.align(today, pd.Index(names), "today", "netting_sets")
            today = read_only_copy(checks.finite(today, "today", ndim=1))
            if today.size != sets:
                raise InputError(f"today must have {sets} entries, but it has {today.size}.")
        array = net = read_only_copy(array)
        held = _margin(margin_held, "margin_held", array.shape)
        posted = _margin(margin_posted, "margin_posted", array.shape)
        if held is not None:
            net = net - np.clip(array, 0.0, held)
        if posted is not None:
            net = net + np.clip(-array, 0.0, posted)
        assign(
            self,
            values=read_only(net),
            netting_sets=names,
            times=None if times is None else _times(times, array.shape[2]),
            weights=read_only(checks.weights(weights, count)),
            scenarios=labels.rename("scenario"),
            today=today,
            as_of=None if as_of is None else pd.Timestamp(as_of).date(),
            owners=FrozenMap({str(k): str(v) for k, v in dict(owners or {}).items()}),
            discounted=checks.flag(discounted, "discounted"),
            notes=tuple(notes),
            source=source,
            unit=None if unit is None else str(unit),
            ore=ore,
            margin_held=held,
            margin_posted=posted,
            before_margin=array,
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        columns: Mapping[str, str] | None = None,
        as_of: datetime.date | str | None = None,
        ignore: Collection[str] = (),
    ) -> "Exposures":
        """Build exposures from a wide or long DataFrame, laid out as for `read_exposures`."""
        from wcrisk.io.exposures import read_exposures

        return read_exposures(checked_frame(frame), columns=columns, as_of=as_of, ignore=ignore)

    def replace(self, **changes: Any) -> "Exposures":
        """Return a copy with other arguments of the constructor, and all the rest kept.

        New `values` are before initial margin: start from `before_margin`.
        """
        kept = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        kept["values"] = kept.pop("before_margin")
        changed = Exposures(**(kept | changes))
        if "weights" not in changes:
            # Scaling them to 1 again would move their last digits.
            assign(changed, weights=self.weights)
        return changed

    def take(self, rows: Ints | slice) -> "Exposures":
        """Return some of the scenarios, by position, with their weights scaled to add up to 1."""
        held, posted, ore = self.margin_held, self.margin_posted, self.ore
        if ore is not None and ore.numeraire is not None:
            ore = dataclasses.replace(ore, numeraire=ore.numeraire[rows], market=None)
        return self.replace(
            values=read_only(self.before_margin[rows]),
            weights=self.weights[rows] / self.weights[rows].sum(),
            scenarios=self.scenarios[rows],
            margin_held=None if held is None else held[rows],
            margin_posted=None if posted is None else posted[rows],
            ore=ore,
        )

    @property
    def dates(self) -> tuple[datetime.date, ...] | None:
        """The future dates of a cube, where today's date is known."""
        if self.times is None or self.as_of is None:
            return None
        return tuple(self.as_of + datetime.timedelta(round(t * DAYS_A_YEAR)) for t in self.times)

    def time_weights(self, horizon: float = 1.0) -> Floats:
        """Return each date's weight in a cube's time average up to `horizon` years.

        A date weighs the part of the interval ending on it that lies within the horizon. A
        horizon past the last date is refused, unless every value has run off to zero by then.
        """
        horizon = checks.positive(horizon, "horizon")
        times = require_dates(self, "A time average")
        spans = np.diff(np.minimum(times, horizon), prepend=0.0)
        missing = horizon - times[-1]
        if missing <= min(_SHORTFALL, horizon * _SHORTFALL_SHARE):
            spans[-1] += max(missing, 0.0)
        elif self.values[:, :, -1].any():
            raise InputError(
                f"horizon is {horizon:g} years, but the cube ends after {times[-1]:.4f} years with "
                "trades still alive. Choose a shorter horizon, or simulate further."
            )
        return spans / horizon

    def average(self, horizon: float = 1.0, discount_factors: ArrayLike | None = None) -> Floats:
        """Return each scenario's exposure, scenarios x netting sets.

        For a cube it is the time average of ``max(value, 0)`` up to `horizon` years, and
        `discount_factors`, one a future date, undo the discounting. For a table it is
        ``max(value, 0)``, whatever the horizon.
        """
        checks.positive(horizon, "horizon")
        if self.times is None and discount_factors is None:
            return self.values if self.values.min() >= 0 else np.maximum(self.values, 0.0)
        shares = self.time_weights(horizon) / self._factors(discount_factors)
        used = np.count_nonzero(shares)
        result = np.empty(self.values.shape[:2])
        for block in self._blocks():
            positive = np.maximum(self.values[:, block, :used], 0.0)
            result[:, block] = np.einsum("skd,d->sk", positive, shares[:used])
        return result

    def profile(self, discount_factors: ArrayLike | None = None) -> pd.DataFrame:
        """Return a cube's expected exposure, times x netting sets.

        The first row is time 0 where today's values are known. `discount_factors`, one a future
        date, undo the discounting.
        """
        times = require_dates(self, "An exposure profile")
        means = np.empty(self.values.shape[:0:-1])
        for block in self._blocks():
            positive = np.maximum(self.values[:, block], 0.0)
            if self.ore and not self.ore.deflated and self.ore.numeraire is not None:
                # A mean is the same in every measure only if it is of values as ORE wrote them.
                positive /= self.ore.numeraire[:, None]
            means[:, block] = np.einsum("skd,s->dk", positive, self.weights)
        means /= self._factors(discount_factors)[:, None]
        if self.today is not None:
            times, means = np.append(0.0, times), np.vstack([np.maximum(self.today, 0.0), means])
        names = pd.Index(self.netting_sets, name="netting_set")
        return pd.DataFrame(means, pd.Index(times, name="time"), names)

    def __repr__(self) -> str:
        axes = zip(self.values.shape, ("scenarios", "netting sets", "dates"), strict=False)
        return f"Exposures({' x '.join(f'{size:,} {axis}' for size, axis in axes)})"

    def _blocks(self) -> list[slice]:
        step = max(1, _BLOCK_CELLS // self.values[:, 0].size)
        return [slice(start, start + step) for start in range(0, len(self.netting_sets), step)]

    def _factors(self, discount_factors: ArrayLike | None) -> Floats:
        size = require_dates(self, "Undoing the discounting").size
        if discount_factors is None:
            return np.ones(size)
        factors = checks.finite(discount_factors, "discount_factors", ndim=1)
        if factors.size != size:
            raise InputError(
                f"discount_factors must have {size} entries, one a future date of the cube, "
                f"but it has {factors.size}."
            )
        checks.refuse(factors <= 0, factors, "discount_factors", "be above 0")
        return factors


def _times(times: ArrayLike, size: int) -> Floats:
    array = checks.finite(times, "times", ndim=1)
    if array.size != size:
        raise InputError(f"times must have {size} entries, one a date, but it has {array.size}.")
    checks.refuse(np.diff(array, prepend=0.0) <= 0, array, "times", "be above 0 and rise")
    return read_only_copy(array)


def _margin(given: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Floats | None:
    if given is None:
        return None
    amounts = checks.finite(given, name)
    if amounts.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, but its shape is {amounts.shape}.")
    checks.refuse(amounts < 0, amounts, name, "not be negative")
    return read_only_copy(amounts)


def without_numeraire(exposures: Exposures) -> tuple[Exposures, tuple[str, ...]]:
    """Return an ORE cube as a tail figure needs it, and notes. Others are returned as they are.

    ORE divides each path by its own numeraire, so only means are the same in every measure. Here
    each value is multiplied by that numeraire, and by today's discount factor. CVA is a mean,
    and needs the cube as it was.
    """
    if (ore := exposures.ore) is None or not ore.deflated:
        return exposures, ()
    if ore.numeraire is None:
        return exposures, (NO_NUMERAIRE,)
    scale = ore.numeraire[:, None]
    values, held, posted = (
        None if amounts is None else read_only(amounts * scale)
        for amounts in (exposures.before_margin, exposures.margin_held, exposures.margin_posted)
    )
    ore = dataclasses.replace(ore, deflated=False)
    changed = exposures.replace(values=values, margin_held=held, margin_posted=posted, ore=ore)
    return changed, (NUMERAIRE_UNDONE,)


def require_dates(exposures: Exposures, what: str) -> Floats:
    """Return a cube's times, or refuse `what` for a table with no dates."""
    if exposures.times is None:
        raise InputError(
            f"{what} needs values by date, but the exposures have no dates. Give an ORE cube, "
            "or a long table with the columns scenario, counterparty, date and value."
        )
    return exposures.times
