"""Discount curves."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.credit.curves.quantlib import daily_rates
from wcrisk.numerics import piecewise_rates


@dataclass(frozen=True, eq=False, init=False)
class DiscountCurve:
    """Discount factors from piecewise-constant forward rates, which may be negative.

    Parameters
    ----------
    times : array_like, shape (k,)
        The end of each piece, in years. The last rate goes on for ever.
    forwards : array_like, shape (k,)
        Continuously compounded forward rates, as decimals.

    Attributes
    ----------
    linear_nodes : ndarray or None
        The pillars of linearly interpolated zero rates, for the Greeks by node.
    """

    times: Floats
    forwards: Floats
    linear_nodes: Floats | None = field(default=None, repr=False)

    def __init__(self, times: ArrayLike, forwards: ArrayLike) -> None:
        dates, rates = piecewise_rates.pillars(times, forwards, "times", "forwards")
        checks.finite(rates, "forwards")
        assign(self, times=piecewise_rates.frozen(dates), forwards=piecewise_rates.frozen(rates))

    @classmethod
    def flat(cls, rate: float) -> Self:
        """Return the curve ``exp(-rate * t)``."""
        return cls([np.inf], [_decimal(checks.number(rate, "rate"), "rate")])

    @classmethod
    def from_zero_rates(
        cls, times: ArrayLike, rates: ArrayLike, interpolation: str = "flat_forward"
    ) -> Self:
        """Return the curve through continuously compounded zero rates.

        Parameters
        ----------
        times, rates : array_like, shape (k,)
            Years and decimals.
        interpolation : {"flat_forward", "linear"}
            "linear" joins the zero rates by straight lines, and holds them flat outside `times`.
            It is exact on every whole day and every pillar, with flat forwards within a day.
        """
        checks.choice(interpolation, "interpolation", ("flat_forward", "linear"))
        dates, zeros = piecewise_rates.pillars(times, rates, "times", "rates")
        checks.finite(dates, "times")
        _decimal(zeros, "rates")
        nodes = piecewise_rates.frozen(dates) if interpolation == "linear" else None
        if nodes is not None:
            checks.refuse(dates > 1000, dates, "times", "be in years")
            days = np.arange(1, dates[-1] * DAYS_A_YEAR) / DAYS_A_YEAR
            grid = np.unique(np.concatenate([days[days > dates[0]], dates, [dates[-1] + 1]]))
            dates, zeros = grid, np.interp(grid, dates, zeros)
        curve = cls(dates, np.diff(zeros * dates, prepend=0) / np.diff(dates, prepend=0))
        assign(curve, linear_nodes=nodes)
        return curve

    @classmethod
    def from_factors(cls, times: ArrayLike, factors: ArrayLike) -> Self:
        """Return the curve through discount factors, with flat forwards between them."""
        dates, values = piecewise_rates.pillars(times, factors, "times", "factors", today=1.0)
        checks.finite(dates, "times")
        checks.refuse(values <= 0, values, "factors", "be above 0")
        return cls(dates, -np.diff(np.log(values), prepend=0) / np.diff(dates, prepend=0))

    @classmethod
    def from_quantlib(cls, curve: Any, horizon: float = 30.0) -> Self:
        """Copy a QuantLib yield curve, or its handle, day by day up to `horizon` years.

        Time 0 is the curve's reference date, and times are Act/365F whatever its day count.
        """
        return cls(*daily_rates(curve, "discount", horizon))

    @property
    def knots(self) -> Floats:
        """The dates on which the forward rate changes."""
        return self.times[:-1]

    def factor(self, times: ArrayLike) -> Floats:
        """Return the value today of 1 paid at each of `times`."""
        return np.exp(
            -piecewise_rates.integral(self.times, self.forwards, piecewise_rates.arguments(times))
        )

    def forward(self, times: ArrayLike) -> Floats:
        """Return the forward rate on the piece that ends at or after each of `times`."""
        return self.forwards[np.searchsorted(self.knots, piecewise_rates.arguments(times))]

    def __repr__(self) -> str:
        if self.times.size == 1:
            return f"DiscountCurve.flat({self.forwards[0]:g})"
        return f"DiscountCurve({self.times.size} pieces to {self.times[-1]:g} years)"


def as_discount(discount: float | DiscountCurve, name: str = "discount") -> DiscountCurve:
    """Return `discount` as a curve. A number is a flat, continuously compounded rate."""
    if isinstance(discount, DiscountCurve):
        return discount
    if type(discount).__module__.startswith("QuantLib"):
        raise InputError(f"{name} is a QuantLib object. Pass DiscountCurve.from_quantlib(curve).")
    return DiscountCurve.flat(_decimal(checks.number(discount, name), name))


def _decimal(rates: Any, name: str) -> Any:
    checks.refuse(np.abs(rates) > 1, rates, name, "be a decimal from -1 to 1 (0.05 for 5%)")
    return rates
