"""A loss distribution near one quantile, and the search that narrows a histogram onto it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.measures import edge_of

BINS = 4096
# How finely a quantile is resolved, relative to its size: when simulated, and when enumerated.
COARSE, FINE = 4e-4, 1e-7
# Quadrature leaves this much doubt on whether a probability equals the tail's.
TIE = 1e-8
_MOST_PASSES = 60


@dataclass(frozen=True, eq=False)
class Histogram:
    """Losses above `low`, in bins of one `width` and a last bin for all that is larger.

    `bins` holds each bin's probability and first moment. `by_set` holds each set's part of the
    probability of a loss above `pivot`, and of the expected excess over it.
    """

    low: float
    width: float
    bins: Floats
    pivot: float
    by_set: Floats

    def bin_of(self, tail: float) -> int:
        """Return the bin of the quantile that `tail` exceeds, or -1 if it is at most `low`."""
        return int(np.count_nonzero(np.cumsum(self.bins[::-1, 0]) > edge_of(tail, TIE))) - 1

    def var(self, tail: float) -> float:
        """Return the mean of the quantile's bin, which is the quantile if it is alone there."""
        index = self.bin_of(tail)
        return 0.0 if index < 0 else float(self.bins[index, 1] / self.bins[index, 0])

    def cvar(self, tail: float) -> float:
        """Return the mean of the largest losses of probability `tail`."""
        mass, moment = self.bins[self.bin_of(tail) + 1 :].sum(axis=0)
        return float(moment + (tail - mass) * self.var(tail)) / tail

    def excess(self, threshold: float) -> float:
        """Return the expected excess over `threshold`, or infinity if the bins do not cover it."""
        if not self.low <= threshold <= self.low + BINS * self.width:
            return np.inf
        return float(np.maximum(self.bins[:, 1] - threshold * self.bins[:, 0], 0.0).sum())


def narrowed(
    found: Histogram,
    count: Callable[[float, float], Histogram],
    tail: float,
    most: float,
    resolution: float,
    measure: str,
) -> Histogram:
    """Return a histogram that gives a `measure` to this `resolution`, starting from one `found`.

    `count` makes one from a low to a high loss, and no loss is above `most`.
    """
    for _ in range(_MOST_PASSES):
        index, low, width = found.bin_of(tail), found.low, found.width
        if index < 0 < low:
            found = count(0.0, low * 1.001)
        elif index == BINS:
            found = count((low + BINS * width) * 0.999, most * 1.002)
        elif index >= 0 and _error(found, tail, measure) > resolution * found.var(tail):
            found = count(max(low + (index - 0.01) * width, 0.0), low + (index + 1.01) * width)
        else:
            return found
    raise SolverError("The VaR of the loss could not be located. Try a nearby level.")


def _error(found: Histogram, tail: float, measure: str) -> float:
    """Return what the quantile's bin can hide. Of a CVaR, it holds only its share of the tail."""
    if measure == "var" or found.width > COARSE * found.var(tail):
        return found.width
    return found.width * min(float(found.bins[found.bin_of(tail), 0]) / tail / 4, 1.0)
