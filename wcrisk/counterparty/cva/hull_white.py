"""Hull and White's CVA: on each path the hazard is ``exp(a[j] + b V[j])``.

V is the counterparty's netted value at the end of interval j. Each ``a[j]`` is solved in turn, so
that the mean survival over the paths is the curve's.
"""

from typing import Any

import numpy as np
import scipy

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.counterparty.cva.mean_loss import MeanLoss, within
from wcrisk.counterparty.cva.result import HullWhiteSlope

# Beyond this, an exponential leaves the range of a double.
_LARGEST_EXPONENT = 700.0
# An interval whose hazard has this logarithm leaves 2e-24 alive.
_LOG_CERTAIN = 4.0
# Probabilities this close, or values this close as a share of their size, differ by rounding alone.
_ROUNDING = 1e-12


def checked_slopes(given: Any) -> tuple[HullWhiteSlope, ...]:
    """Return each b of `given`: a number, or text such as "1e-6" or "0.5sd"."""
    if given is None:
        return ()
    return tuple(_slope(item) for item in np.atleast_1d(np.asarray(given, dtype=object)))


def _slope(item: Any) -> HullWhiteSlope:
    if isinstance(item, HullWhiteSlope):
        return item
    if not isinstance(item, str):
        return HullWhiteSlope(checks.number(item, "hull_white"))
    text = item.strip().lower()
    try:
        b = float(text.removesuffix("sd"))
    except ValueError:
        raise InputError(
            "hull_white takes b per unit of currency, such as 1e-6, or per standard deviation of "
            f"value, such as 0.5sd, but it is {item!r}."
        ) from None
    return HullWhiteSlope(checks.number(b, "hull_white"), text.endswith("sd"))


class HullWhite:
    """The model of one counterparty, calibrated to its probabilities of default by interval.

    Attributes
    ----------
    b : float
        Per unit of currency.
    hazards, survival : array
        Dates x paths: the hazard integrated over each interval, and the survival to its end.
    """

    def __init__(
        self,
        values: Floats,
        times: Floats,
        weights: Floats,
        probabilities: Floats,
        slope: HullWhiteSlope,
    ) -> None:
        self._values, self._weights = np.ascontiguousarray(values.T), weights
        self.b, self._b_slopes = slope.b, np.zeros(weights.size)
        if slope.per_deviation:
            squares = _squared_deviations(values, times, weights)
            variance = float(weights @ squares)
            self.b = slope.b / variance**0.5 if variance else 0.0
            self._b_slopes = -squares / (2 * variance or 1.0)
        self.b = float(np.nan_to_num(self.b))
        self.hazards, self.survival = np.zeros((2, *self._values.shape))
        left, alive = np.cumsum(probabilities[::-1])[::-1], np.ones(weights.size)
        for date, row in enumerate(self._values):
            if probabilities[date] > 0:
                share = probabilities[date] / left[date]
                self.hazards[date] = _calibrated(row, weights * alive, share, self.b)
            alive = self.survival[date] = alive * np.exp(-self.hazards[date])
        miss = float(np.abs(self.survival @ weights - left[1:]).max())
        within(miss, 0.0, 0.0, _ROUNDING, "The survival in Hull and White's model")

    def cva(self, loss: Floats) -> MeanLoss:
        """Return the mean of `loss`, paths x intervals and then survival."""
        before = np.vstack([np.ones(self._weights.size), self.survival[:-1]])
        means = np.sum(before * -np.expm1(-self.hazards) * loss.T[:-1], axis=0)
        # A path's weight also moves each a[j], and b. This pass back in time carries their effect:
        # `onward` is what survival to a date adds to the CVA, net of the curve's shadow prices.
        onward, by_log_b = np.zeros(self._weights.size), 0.0
        for date in reversed(range(len(self.hazards))):
            onward += loss[:, date + 1] - loss[:, date]
            response = self._weights * self.survival[date] * self.hazards[date]
            if response.any():
                onward -= response @ onward / response.sum()
                by_log_b -= response @ (onward * np.log(np.where(response, self.hazards[date], 1)))
            onward *= np.exp(-self.hazards[date])
        slopes = loss[:, 0] + onward + by_log_b * self._b_slopes
        # A hazard that is exponential in the value gives the paths beyond the sample much weight.
        value, parts = float(self._weights @ means), self._weights * means
        return MeanLoss(value, slopes, parts, largest_loss=float(loss.max()))


def _squared_deviations(values: Floats, times: Floats, weights: Floats) -> Floats:
    """Return each path's squared distance from the mean, averaged over the time that it varies."""
    squares = (values - weights @ values) ** 2
    varies = weights @ squares > _ROUNDING**2 * (weights @ values**2)
    spans = np.diff(times, prepend=0.0) * varies
    return np.asarray(squares @ spans / (spans.sum() or 1.0))


def _calibrated(values: Floats, alive: Floats, share: float, b: float) -> Floats:
    """Return each path's hazard over one interval, so that `share` of the `alive` mass defaults."""
    total = float(alive.sum())
    if share * total == 0:
        return np.zeros(values.size)
    if share == 1:
        return np.full(values.size, np.exp(_LARGEST_EXPONENT))
    # As b grows, the paths beyond one value default surely, and those short of it never. Measured
    # from that value, the unknown stays in a known range however large b is.
    order = np.argsort(-np.sign(b) * values)
    place = np.searchsorted(np.cumsum(alive[order]), share * total)
    with np.errstate(over="ignore"):
        exponents = b * (values - values[order[min(int(place), values.size - 1)]])

    def hazards(shift: float) -> Floats:
        return np.asarray(np.exp(np.minimum(shift + exponents, _LARGEST_EXPONENT)))

    def excess(shift: float) -> float:
        return float(alive @ -np.expm1(-hazards(shift))) / (share * total) - 1

    short = share - float(alive[exponents > 0].sum()) / total
    low = np.log(short) - 1 if short > 0 else -_LARGEST_EXPONENT
    if excess(low) >= 0:
        return hazards(low)
    if excess(_LOG_CERTAIN) <= 0:
        return hazards(_LOG_CERTAIN)
    shift = scipy.optimize.brentq(excess, low, _LOG_CERTAIN, xtol=1e-14, maxiter=500, disp=False)
    return hazards(shift)
