"""The relative effect of paired observations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from wcrisk.bounds.defaults.estimators.observed import around, transformed
from wcrisk.bounds.marginals import sample_values
from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task


@dataclass(frozen=True)
class RelativeEffect:
    """An estimate of ``P(Y <= X)`` for independent copies of X and Y, from dependent pairs.

    Attributes
    ----------
    value : float
        The plug-in estimate, the mean of ``G_n(x_k)``.
    lower, upper : float
        The plug-in bounds on ``P(Y <= X)`` within a pair.
    interval : tuple of float
        `value` corrected for the bias of every possible dependence within a pair. It leaves out
        sampling error, so it is not a confidence interval.
    standard_error : float
        The sampling error of `value`.
    confidence_interval : tuple of float
        An asymptotic interval that allows for both the dependence and sampling error.
    level : float
        Its confidence level.
    """

    value: float
    lower: float
    upper: float
    interval: tuple[float, float]
    standard_error: float
    confidence_interval: tuple[float, float]
    level: float

    def summary(self) -> Any:
        """Return a DataFrame of the three ranges around the estimate."""
        import pandas as pd

        ranges = {
            "bias from dependence": self.interval,
            "confidence interval": self.confidence_interval,
            "bounds within a pair": (self.lower, self.upper),
        }
        table = pd.DataFrame.from_dict(ranges, orient="index", columns=["from", "to"])
        return table.assign(estimate=self.value).rename_axis("range")


@task("Estimating")
def relative_effect(
    x: ArrayLike, y: ArrayLike, *, strict: bool = False, level: float = 0.95, transform: Any = None
) -> RelativeEffect:
    """Estimate the relative effect, the integral of ``G dF``, from n dependent pairs.

    Each x meets its own partner in one of its n comparisons, which biases the plug-in estimate.
    The prior-default bounds limit that bias: the interval runs from
    ``(n value - upper) / (n - 1)`` to ``(n value - lower) / (n - 1)``.

    Parameters
    ----------
    x, y : array_like
        The pairs, which are independent of each other. Two pandas Series are paired by label.
    strict : bool
        Leave ties out: estimate ``P(Y < X)``.
    level : float
        The level of the confidence interval.
    transform : callable, optional
        A function S of an array, monotone or not. The event becomes ``Y <= S(X)``.

    Returns
    -------
    RelativeEffect

    References
    ----------
    Mroz, Fernández Sánchez, Fuchs and Trutschnig, equations 38 and 39.
    """
    strict, level = checks.flag(strict, "strict"), checks.level(level)
    first = transformed(sample_values(x, "x"), transform)
    second = sample_values(checks.align(y, checks.labels(x), "y", "x"), "y")
    n = first.size
    if second.size != n or n < 2:
        raise InputError(
            f"x and y must hold the same number of pairs, at least 2, but they have {n} and "
            f"{second.size} entries. For unpaired samples, use estimate_prior_default."
        )
    # Of the other sample: the ys that come first against each x, and the xs that each y beats.
    x_order, y_order = np.argsort(first), np.argsort(second)
    xs, ys = first[x_order], second[y_order]
    ahead = np.searchsorted(ys[ys < np.inf], xs, "left" if strict else "right")
    beaten = np.where(ys < np.inf, n - np.searchsorted(xs, ys, "right" if strict else "left"), 0)
    value = float(ahead.sum() / n**2)
    lower = float((ahead - np.arange(n)).max() / n)
    upper = float(1 - max((np.arange(1, n + 1) - ahead).max(), 0) / n)
    interval = max((n * value - upper) / (n - 1), 0.0), min((n * value - lower) / (n - 1), 1.0)

    # Without the pairs' own comparisons the estimate is unbiased, and its jackknife is explicit.
    within_pair = ((second < first) if strict else (second <= first)) & (second < np.inf)
    wins = -2.0 * within_pair
    wins[x_order] += ahead
    wins[y_order] += beaten
    unbiased = float(wins.mean() / (2 * (n - 1)))
    error = float(wins.std() * math.sqrt(n - 1) / ((n - 1) * max(n - 2, 1)))
    # When every comparison goes one way the jackknife gives 0; one pair could still differ.
    width = float(stdtrit(n - 1, (1 + level) / 2)) * (error or 1 / n)
    return RelativeEffect(
        value, lower, upper, interval, error, around(unbiased, width, width), level
    )
