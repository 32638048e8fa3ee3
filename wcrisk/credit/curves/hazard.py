"""Hazard curves: the law of one name's default time."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import charts, checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.curves.bootstrap import QuoteTerms, bootstrap
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.isda import isda_hazards
from wcrisk.credit.curves.quantlib import daily_rates
from wcrisk.numerics import piecewise_rates


@dataclass(frozen=True, eq=False, init=False)
class HazardCurve:
    """A default time whose hazard rate is constant between dates.

    ``P(default by t) = 1 - exp(-H(t))``, where H is the integral of the hazard.

    Parameters
    ----------
    times : array_like, shape (k,)
        The end of each piece, in years, in any order. The last hazard goes on for ever.
    hazards : array_like, shape (k,)
        Defaults a year. A last hazard of 0 leaves a chance of never defaulting. An infinite one
        is a certain default just after the start of its piece.

    Attributes
    ----------
    quote_terms : QuoteTerms or None
        The recovery, rates and frequency of the spreads that it was fitted to, for their Greeks.
    """

    times: Floats
    hazards: Floats
    quote_terms: QuoteTerms | None

    def __init__(self, times: ArrayLike, hazards: ArrayLike) -> None:
        dates, rates = piecewise_rates.pillars(times, hazards, "times", "hazards")
        checks.refuse(rates < 0, rates, "hazards", "not be negative")
        self._fill(piecewise_rates.frozen(dates), piecewise_rates.frozen(rates), None)

    def _fill(self, times: Floats, hazards: Floats, terms: QuoteTerms | None) -> Self:
        assign(self, times=times, hazards=hazards, quote_terms=terms)
        return self

    @classmethod
    def flat(cls, hazard: float) -> Self:
        """Return the exponential law with rate `hazard`. Its one piece ends at infinity."""
        rate = checks.floats(hazard, "hazard", ndim=0)
        checks.refuse(~(rate >= 0), rate, "hazard", "be 0 or above")
        return cls([np.inf], rate)

    @classmethod
    def from_default_probabilities(cls, times: ArrayLike, probabilities: ArrayLike) -> Self:
        """Return the curve through cumulative default probabilities, given as decimals."""
        dates, values = piecewise_rates.pillars(
            times, probabilities, "times", "probabilities", today=0.0
        )
        checks.finite(dates, "times")
        rule = "lie from 0 to 1 (0.02 for 2%)"
        checks.refuse((values < 0) | (values > 1), values, "probabilities", rule)
        if (falls := np.flatnonzero(np.diff(values) < 0)).size:
            j = falls[0]
            raise InputError(
                f"Cumulative default probabilities cannot fall, but {values[j]:g} at "
                f"{dates[j]:g} years is followed by {values[j + 1]:g} at {dates[j + 1]:g}. "
                "Correct the later one or leave it out."
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.diff(-np.log1p(-values), prepend=0) / np.diff(dates, prepend=0)
        return cls(dates, np.where(values == 1, np.inf, rates))

    @classmethod
    def from_spreads(
        cls,
        maturities: ArrayLike,
        spreads: ArrayLike,
        recovery: ArrayLike = 0.4,
        discount: float | DiscountCurve = 0.0,
        frequency: int = 4,
    ) -> Any:
        """Return the curve on which each quoted CDS is worth nothing, or one curve a name.

        The contracts are those of `price_cds`. The hazard has no cap.

        Parameters
        ----------
        maturities : array_like, shape (k,)
            Years, in any order.
        spreads : array_like, shape (k,) or (names, k)
            Par spreads as decimals. In a table, NaN marks a tenor that a name does not quote.
        recovery : float or array_like, shape (names,)
        discount : float or DiscountCurve
        frequency : int
            Premium payments a year.

        Returns
        -------
        HazardCurve
            For a 2-D array, a list of them; for a DataFrame, a Series with its index.

        Raises
        ------
        InputError
            If no hazard fits a quote. The message gives the nearest quote that can be fitted.
        """
        fits = bootstrap(maturities, spreads, recovery, discount, frequency)
        # The fitted arrays are read-only and valid already.
        curves = [object.__new__(HazardCurve)._fill(*fit) for fit in fits]
        if np.ndim(spreads) < 2:
            return curves[0]
        if (names := checks.labels(spreads)) is None:
            return curves
        import pandas as pd

        return pd.Series(curves, index=names, dtype=object, name="curve")

    @classmethod
    def from_quantlib(cls, curve: Any, horizon: float = 30.0) -> Self:
        """Copy a QuantLib default curve, or its handle, up to `horizon` years.

        Time 0 is the curve's reference date, and times are Act/365F whatever its day count.
        Survival agrees on every day; days with the same hazard are merged.
        """
        times, rates = daily_rates(curve, "survivalProbability", horizon)
        return cls(times, np.where(np.abs(rates) < 1e-12, 0.0, rates))

    @classmethod
    def from_isda(
        cls,
        trade_date: Any,
        maturities: Any,
        spreads: ArrayLike | None = None,
        *,
        upfronts: ArrayLike | None = None,
        coupon: ArrayLike | None = None,
        recovery: float = 0.4,
        discount: float | DiscountCurve = 0.0,
    ) -> Self:
        """Return the curve that reprices dated standard contracts in the ISDA model.

        Needs the ``quantlib`` extra. Contracts pay quarterly on IMM dates, Act/360, and roll
        twice a year. Time 0 of the curve and of `discount` is the trade date.

        Parameters
        ----------
        trade_date : datetime.date or str
            A string is read as ``YYYY-MM-DD``.
        maturities : sequence
            Tenors, such as ``"6M"`` and ``"5Y"``, or years.
        spreads : array_like, optional
            Par spreads as decimals.
        upfronts, coupon : array_like, optional
            In place of `spreads`: the clean upfront that the buyer pays, as a share of the
            notional, and the running coupon (one for all tenors, or one each).
        recovery : float
        discount : float or DiscountCurve
        """
        quotes = spreads, upfronts, coupon
        return cls(*isda_hazards(trade_date, maturities, *quotes, recovery, discount))

    @property
    def knots(self) -> Floats:
        """The dates on which the hazard may change."""
        return self.times[:-1]

    def hazard(self, times: ArrayLike) -> Floats:
        """Return the hazard on the piece that ends at or after each of `times`."""
        return self.hazards[np.searchsorted(self.knots, piecewise_rates.arguments(times))]

    def cumulative_hazard(self, times: ArrayLike) -> Floats:
        """Return H, the integral of the hazard from 0 to each of `times`."""
        return piecewise_rates.integral(self.times, self.hazards, piecewise_rates.arguments(times))

    def survival(self, times: ArrayLike) -> Floats:
        """Return the probability of no default by each of `times`, which may be infinite."""
        return np.exp(-self.cumulative_hazard(times))

    def cdf(self, times: ArrayLike) -> Floats:
        """Return the probability of default by each of `times`."""
        return -np.expm1(-self.cumulative_hazard(times))

    def inverse_cumulative_hazard(self, levels: ArrayLike) -> Floats:
        """Return the first time at which H reaches each of `levels`; infinity if it never does."""
        wanted = piecewise_rates.arguments(levels, "levels")
        dates, totals = piecewise_rates.starts(self.times, self.hazards)
        piece = np.searchsorted(totals[1:], wanted)
        start, rate = dates[piece], self.hazards[piece]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            times = start + (wanted - totals[piece]) / rate
        if np.isinf(self.hazards).any():
            times = np.where(np.isinf(rate), np.nextafter(start, np.inf), times)
        return np.where(wanted > 0, times, 0.0)[()]

    def ppf(self, probabilities: ArrayLike) -> Floats:
        """Return the first time at which `cdf` reaches each probability; infinity if never."""
        values = piecewise_rates.arguments(probabilities, "probabilities")
        checks.refuse((values < 0) | (values > 1), values, "probabilities", "lie from 0 to 1")
        with np.errstate(divide="ignore"):
            return self.inverse_cumulative_hazard(-np.log1p(-values))

    def summary(self) -> Any:
        """Return a DataFrame of the hazard and the default probability at the end of each piece."""
        import pandas as pd

        columns = {"hazard": self.hazards, "default_probability": self.cdf(self.times)}
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))

    def plot(self) -> Any:
        """Return a plotly figure of the hazard against time."""
        last = self.times[-1] if np.isfinite(self.times[-1]) else self.knots.max(initial=0) + 5
        return charts.figure("Hazard curve", "Years", "Hazard a year").add_scatter(
            x=[0, *self.knots, last], y=[*self.hazards, self.hazards[-1]], line_shape="hv"
        )

    def __repr__(self) -> str:
        if self.times.size == 1:
            return f"HazardCurve.flat({self.hazards[0]:g})"
        return f"HazardCurve({self.times.size} pieces to {self.times[-1]:g} years)"
