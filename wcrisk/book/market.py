"""Market risk factors by scenario, which explain a tail and change no figure."""

import datetime
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import Source
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.tables.frames import cell_text

# A time in years that is within a day of a cube's is that date.
_SAME_TIME = 1.001 / DAYS_A_YEAR


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Market risk factors by scenario, from `read_market`.

    Attributes
    ----------
    values : array
        Scenarios x factors, or scenarios x factors x dates.
    factors : tuple of str
    scenarios : pandas.Index or None
        The rows' labels. An index named ``scenario`` must match the exposures' labels.
    dates : tuple or None
        Calendar dates, or years from today. If None, any dates are the cube's own, in order.
    notes : tuple of str
        What a user should know about how the values were read.
    source : Source or None
    """

    values: Floats
    factors: tuple[str, ...]
    scenarios: pd.Index | None = None
    dates: tuple[datetime.date, ...] | tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    source: Source | None = None

    def __repr__(self) -> str:
        axes = zip(self.values.shape, ("scenarios", "factors", "dates"), strict=False)
        return f"Market({' x '.join(f'{size:,} {axis}' for size, axis in axes)})"

    def matched(self, exposures: Exposures, horizon: float) -> tuple[Floats, list[str]]:
        """Return the factors in each scenario of `exposures`, averaged over time as those are.

        Also return the notes, with what was assumed in matching.
        """
        rows, notes = self._rows(exposures.scenarios)
        values = self.values
        if values.ndim == 3:
            values = values @ self._time_weights(exposures, horizon)
        return values[rows], [*self.notes, *notes]

    def _rows(self, wanted: pd.Index) -> tuple[Ints, list[str]]:
        size, own = len(self.values), self.scenarios
        if own is not None:
            have, need = (pd.Index([cell_text(label) for label in i]) for i in (own, wanted))
            if size == len(need) and ((rows := have.get_indexer(need)) >= 0).all():
                return rows, []
            # Row numbers say nothing against labels on the other side.
            if own.name == "scenario" or not (_is_count(have) or _is_count(need)):
                raise InputError(_mismatch(have, need))
        if size != len(wanted):
            raise InputError(
                f"The market has {size:,} rows, but the exposures have {len(wanted):,} scenarios. "
                "Give a row for each scenario, and its label in a column named scenario."
            )
        note = (
            "The market has no scenario column, so its rows are matched to the exposures in order."
        )
        return np.arange(size), [note]

    def _time_weights(self, exposures: Exposures, horizon: float) -> Floats:
        if exposures.times is None:
            raise InputError(
                "The market has several dates, but the exposures have none. Give the market one "
                "row a scenario, on the date of the exposures."
            )
        shares, count = exposures.time_weights(horizon), self.values.shape[2]
        if self.dates is None:
            if count != shares.size:
                raise InputError(
                    f"The market has {count} dates, but the cube has {shares.size}. Give both "
                    "files of one run."
                )
            return shares
        times = np.array([_years(date, exposures.as_of) for date in self.dates])
        gaps = np.abs(exposures.times[shares > 0, None] - times)
        if (lacking := gaps.min(axis=1) > _SAME_TIME).any():
            needed = np.array(exposures.dates or exposures.times.round(4))[shares > 0][lacking]
            raise InputError(
                f"The market lacks the cube's dates {checks.listing(map(str, needed), 5)}. Give "
                "every date up to the horizon, or one row a scenario and no date column."
            )
        return np.bincount(gaps.argmin(axis=1), shares[shares > 0], count).astype(float)


def _years(date: datetime.date | float, today: datetime.date | None) -> float:
    if not isinstance(date, datetime.date):
        return date
    if today is None:
        raise InputError(
            "The market has calendar dates, but the cube has none. Give times in years."
        )
    return (date - today).days / DAYS_A_YEAR


def _is_count(labels: pd.Index) -> bool:
    return any(labels.tolist() == list(map(str, range(n, n + len(labels)))) for n in (0, 1))


def _mismatch(have: pd.Index, need: pd.Index) -> str:
    sides = {"market": have.difference(need, False), "exposures": need.difference(have, False)}
    strays = [
        f"only in the {n}: {checks.listing(only, 5)}" for n, only in sides.items() if len(only)
    ]
    remedy = "Give both the same scenarios."
    if len(have) == len(need) and _is_count(have) and _is_count(need):
        remedy = "One counts from 0 and the other from 1: renumber one of them."
    return (
        f"The scenarios of the market and the exposures must match; {'; '.join(strays)}. {remedy}"
    )
