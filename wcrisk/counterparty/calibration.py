"""What a history says about the correlation of the market with the credit cycle."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from wcrisk.core import checks
from wcrisk.core.documented import Documented
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import FrozenMap, Source
from wcrisk.core.record import recorded
from wcrisk.counterparty import correlation_intervals as intervals
from wcrisk.counterparty.correlation_intervals import MeasuredCorrelation
from wcrisk.io.history import History, read_history
from wcrisk.io.reading import ReadOptions, TableSource

RULED_OUT = (0.1, 0.25, 0.5)
# The periods that are needed beyond one for each series, and those on which coverage was measured.
_SPARE_PERIODS, _MEASURED_PERIODS = 7, 25
# A series with more autocorrelation than this looks like a level, which need not have a mean.
_LEVEL = 0.8
# More than this share of default rates that repeat another's weakens their normal scores.
_MANY_TIES = 0.25


@dataclass(frozen=True)
class Calibration(Documented):
    """The result of `calibrate`.

    Attributes
    ----------
    series : mapping
        By name, the ``.correlation`` of a series' normal scores with the default rate's, its 95%
        ``.interval``, the ``.effective_periods`` behind it, and the series' ``.autocorrelation``.
    multiple
        The same for the linear combination of those scores that correlates most.
    suggested_max_correlation : float
        The upper end of that interval. It supports the r of a Gaussian link. It does not show that
        the link is Gaussian, so it does not make a tail figure safe.
    periods_to_rule_out : mapping
        For a correlation, as text: the periods after which four in five histories like this one,
        but with no link at all, would have an upper end below it.
    periods : int
    default_rate_autocorrelation : float
    notes, sources : tuple
    """

    _kind = "calibrate"
    _document_module = "wcrisk.report.calibration"

    series: Mapping[str, MeasuredCorrelation]
    multiple: MeasuredCorrelation
    suggested_max_correlation: float
    periods_to_rule_out: Mapping[str, int]
    periods: int
    default_rate_autocorrelation: float
    notes: tuple[str, ...]
    sources: tuple[Source, ...]

    def summary(self) -> pd.DataFrame:
        """Return a DataFrame with a row for each series, and a last one for ``multiple``."""
        rows = [
            (each.correlation, *each.interval, each.effective_periods, each.autocorrelation)
            for each in (*self.series.values(), self.multiple)
        ]
        columns = ["correlation", "low", "high", "effective_periods", "autocorrelation"]
        return pd.DataFrame(rows, pd.Index([*self.series, "multiple"], name="series"), columns)


@recorded
def calibrate(
    history: TableSource | History,
    rule_out: float | Sequence[float] = RULED_OUT,
    **options: Unpack[ReadOptions],
) -> Calibration:
    """Measure how market or exposure series have correlated with the default rate.

    The intervals allow for autocorrelation, and for the bias of the best of several series.

    Parameters
    ----------
    history : DataFrame or path
        A row a period, with ``default_rate`` (or ``defaults`` and ``obligors``) and the series.
    rule_out : float or sequence of float
        The correlations for ``periods_to_rule_out``.
    **options
        How to read the table, such as ``columns`` and ``ignore``: see `read_exposures`.
    """
    targets = checks.finite(np.atleast_1d(rule_out), "rule_out", ndim=1)
    checks.refuse(
        (targets < 1e-3) | (targets >= 1), targets, "rule_out", "lie from 0.001 to below 1"
    )
    past = history if isinstance(history, History) else read_history(history, **options)
    if (periods := past.default_rates.size) < (needed := len(past.series) + _SPARE_PERIODS):
        raise InputError(
            f"The history has {periods} periods, but {len(past.series)} series need at least "
            f"{needed}. Give more periods, or fewer series."
        )
    rates = intervals.normal_scores(past.default_rates)
    scores = [intervals.normal_scores(values) for values in past.series.values()]
    each = [intervals.single(rates, row) for row in scores]
    series = FrozenMap(dict(zip(past.series, each, strict=True)))
    multiple = intervals.multiple(rates, scores, each)
    return Calibration(
        series,
        multiple,
        multiple.interval[1],
        FrozenMap({f"{r:g}": intervals.periods_to_rule_out(r, each, periods) for r in targets}),
        periods,
        rates.autocorrelation,
        past.notes + _caveats(past, series),
        () if past.source is None else (past.source,),
    )


def _caveats(past: History, series: Mapping[str, MeasuredCorrelation]) -> tuple[str, ...]:
    notes, rates = [], past.default_rates
    if rates.size < _MEASURED_PERIODS:
        notes.append(f"The intervals' coverage is measured on {_MEASURED_PERIODS} periods or more.")
    if levels := [name for name, each in series.items() if each.autocorrelation > _LEVEL]:
        notes.append(
            f"Some series move like levels, and may correlate by their trend alone: "
            f"{checks.listing(levels, 5)}. Give their changes over each period."
        )
    if (ties := rates.size - np.unique(rates).size) > _MANY_TIES * rates.size:
        notes.append(
            f"{ties} of {rates.size} default rates repeat another. Such rates hide much of the "
            "credit cycle, whose correlations can be higher than these intervals."
        )
    return tuple(notes)
