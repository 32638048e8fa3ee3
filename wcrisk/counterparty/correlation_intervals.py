"""95% intervals for the correlations of short, autocorrelated series."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import betainc, ndtri

from wcrisk.core.arrays import Floats
from wcrisk.counterparty.estimate import CONFIDENCE

_SIDE = 0.025
# The share of histories with no link at all that `periods_to_rule_out` asks to succeed.
_POWER = 0.8
_MOST_AUTOCORRELATION, _NEARLY_ONE = 0.99, 1 - 1e-12
# With so few degrees of freedom, an interval already holds nearly every correlation.
_FEWEST_DEGREES = 0.3


@dataclass(frozen=True)
class MeasuredCorrelation:
    """A correlation of normal scores, its 95% interval, and the independent periods it is worth."""

    correlation: float
    interval: tuple[float, float]
    effective_periods: float
    autocorrelation: float


class Scores:
    """A series with mean 0, scaled to length 1, and how it correlates with its own past.

    Attributes
    ----------
    measured : array
        Its autocorrelations at lags from 1 to a fifth of its length.
    fitted, row_sums : array
        Those of an AR(1) model at every lag from 0, and their sum over all periods for each one.
    """

    def __init__(self, values: Floats) -> None:
        n, lags = values.size, np.arange(values.size)
        self.values = values / (float(np.linalg.norm(values)) or 1.0)
        products = np.correlate(self.values, self.values, "full")[n - 1 :]
        self.autocorrelation = float(products[1])
        self.measured = (products * n / (n - lags))[1 : n // 5 + 1]
        # A sample's autocorrelation a is too low by about (1 + 4 a) / n.
        unbiased = (n * self.autocorrelation + 1) / (n - 4)
        self.fitted = min(max(unbiased, -_MOST_AUTOCORRELATION), _MOST_AUTOCORRELATION) ** lags
        sums = np.cumsum(self.fitted)
        self.row_sums = sums + sums[::-1] - 1
        # The share of its variance that is left when its own mean is taken off.
        self.variance_left = 1 - float(self.row_sums.sum()) / n**2


def normal_scores(values: Floats) -> Scores:
    """Return ``G(rank / (n + 1))``. Values that tie share their mean rank."""
    _, rank, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((np.cumsum(counts) - (counts - 1) / 2) / (values.size + 1))[rank]
    return Scores(scores - scores.mean())


def single(rates: Scores, series: Scores) -> MeasuredCorrelation:
    """Return one correlation, with Fisher's interval on the effective number of periods."""
    r, least, most, periods = _corrected(rates, series)
    half = CONFIDENCE / np.sqrt(max(periods - 3, _FEWEST_DEGREES))
    low, high = sorted(np.copysign(1.0, r) * np.tanh([least - half, most + half]))
    interval = min(float(low), r), max(float(high), r)
    return MeasuredCorrelation(r, interval, periods, series.autocorrelation)


def multiple(
    rates: Scores, series: list[Scores], each: list[MeasuredCorrelation]
) -> MeasuredCorrelation:
    """Return the correlation of the best combination of `series`, whose own are `each`.

    The interval holds the true values under which the measured one, which is biased up, is not in
    either tail of its law. It also holds the far end of each single series' interval.
    """
    _, sizes, basis = np.linalg.svd([one.values for one in series], full_matrices=False)
    basis = basis[sizes > 1e-8]
    n, count, best = rates.values.size, len(basis), Scores(basis @ rates.values @ basis)
    r, least, most, periods = _corrected(rates, best)
    # The bias comes from every combination, and the variance from the best one.
    mean_periods = count / sum(1 / _effective_periods(rates, Scores(row)) for row in basis)
    degrees = (
        np.maximum([periods - 2, mean_periods - 2], _FEWEST_DEGREES) * (n - 1 - count) / (n - 2)
    )
    low = min(r, *(_true_value(least, count, d, 1 - _SIDE) for d in degrees))
    high = max(r, *(_true_value(most, count, d, _SIDE) for d in degrees))
    high = max(high, *(abs(end) for one in each for end in one.interval))
    return MeasuredCorrelation(r, (low, high), periods, best.autocorrelation)


def periods_to_rule_out(correlation: float, each: list[MeasuredCorrelation], periods: int) -> int:
    """Return the periods after which four in five histories with no link exclude `correlation`."""
    largest = ndtri((1 + _POWER ** (1 / len(each))) / 2)
    independent = 3 + ((CONFIDENCE + largest) / np.arctanh(correlation)) ** 2
    return int(np.ceil(independent * periods / min(one.effective_periods for one in each)))


def _corrected(first: Scores, second: Scores) -> tuple[float, float, float, float]:
    """Return a correlation, the least and most size of its z without bias, and its periods.

    Either series may be a multiple of the other plus independent noise, so both cases are tried.
    """
    r = min(max(float(first.values @ second.values), -1.0), 1.0)
    ratio = abs(r) / float(np.sqrt(1 - _NEARLY_ONE * r * r))
    ratios, variances = [ratio], [1 / _effective_periods(first, second)]
    for cause, effect in ((first, second), (second, first)):
        noise = Scores(effect.values - r * cause.values)
        ratios.append(ratio * np.sqrt(noise.variance_left / cause.variance_left))
        sizes = 1 / _effective_periods(cause, cause) + 1 / _effective_periods(noise, noise)
        variances.append((1 - r * r) / _effective_periods(cause, noise) + r * r * sizes / 2)
    # Ranks are a noisy image of the true scores, which weakens a strong correlation by this much.
    weakening = ratio / first.values.size**0.75
    return r, np.arcsinh(min(ratios)), np.arcsinh(max(ratios)) + weakening, 1 / max(variances)


def _effective_periods(a: Scores, b: Scores) -> float:
    """Return how many independent periods tell as much about the correlation of two series.

    It is the lesser of Dutilleul's number for the AR(1) models, and Bartlett's for the measured
    autocorrelations.
    """
    n, left = a.values.size, a.variance_left * b.variance_left
    trace = 2 * np.arange(n, 0, -1) @ (a.fitted * b.fitted) - n - 2 * a.row_sums @ b.row_sums / n
    trace += n**2 * (1 - a.variance_left) * (1 - b.variance_left)
    inflation = 1 + 2 * float(a.measured @ b.measured)
    return min(1 + n**2 * left / float(trace), n / max(inflation, 1.0))


def _true_value(z: float, count: int, degrees: float, level: float) -> float:
    """Return the multiple correlation under which a measured ``tanh(z)`` is the `level` quantile.

    The law is Gurland's approximation, for `count` series and so many residual `degrees`.
    """
    measured, total = np.sinh(min(z, np.arctanh(_NEARLY_ONE))) ** 2, count + degrees

    def excess(true: float) -> float:
        odds = true**2 / (1 - true**2)
        scale = (total * odds * (odds + 2) + count) / (total * odds + count)
        shape = (total * odds + count) / scale
        return float(betainc(shape / 2, degrees / 2, measured / (measured + scale))) - level

    if excess(0.0) <= 0 or excess(_NEARLY_ONE) >= 0:
        return float(excess(0.0) > 0)
    return float(scipy.optimize.brentq(excess, 0.0, _NEARLY_ONE, xtol=1e-9))
