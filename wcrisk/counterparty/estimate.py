"""A risk figure, with how exact it is."""

from dataclasses import dataclass

import numpy as np

from wcrisk.core.arrays import Floats

# Fewer scenarios than this cannot carry a worst case firmly.
FEWEST_SCENARIOS = 10
# The normal quantile of a two-sided 95% interval.
CONFIDENCE = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    """A risk figure and an interval for it, in the currency of the exposures.

    Attributes
    ----------
    value : float
        The figure.
    lower, upper : float
        The true figure for the given scenarios lies between these: they allow for the solver's
        gap and the grid error and, where defaults are simulated, hold with 95% confidence.
    standard_error : float
        The part of the error that is due to simulated defaults, or 0.
    grid_error : float
        The part of the error that is due to the credit grid, or 0.
    """

    value: float
    lower: float
    upper: float
    standard_error: float = 0.0
    grid_error: float = 0.0

    @classmethod
    def sampled(cls, value: float, standard_error: float) -> "Estimate":
        """Return a simulated figure, with its 95% bracket."""
        margin = CONFIDENCE * standard_error
        return cls(value, max(value - margin, 0.0), value + margin, standard_error)

    def widened(self, grid_error: float) -> "Estimate":
        """Return the same figure, with this much more grid error on both sides."""
        lower, upper = max(self.lower - grid_error, 0.0), self.upper + grid_error
        return Estimate(self.value, lower, upper, self.standard_error, self.grid_error + grid_error)


@dataclass(frozen=True)
class TailRisk:
    """The CVaR and the VaR of one loss distribution, each an `Estimate`."""

    cvar: Estimate
    var: Estimate


def effective_numbers(amounts: Floats) -> Floats:
    """Return the reciprocal Herfindahl index of the first 1, 2, ... of `amounts`."""
    shares = amounts / (amounts.max() or 1.0)
    squares = np.cumsum(shares**2)
    return np.asarray(np.cumsum(shares) ** 2 / np.where(squares > 0, squares, 1.0))


def scenario_error(weights: Floats, influence: Floats) -> float:
    """Return the standard error of a figure that comes from having drawn these scenarios.

    `influence` is the figure's slope in each scenario's weight, up to a constant.
    """
    return float(np.linalg.norm(weights * (influence - weights @ influence)))
