"""The error that a CVA figure has from resting on finitely many paths."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtrit

from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.cva.mean_loss import MeanLoss
from wcrisk.counterparty.estimate import CONFIDENCE, FEWEST_SCENARIOS
from wcrisk.counterparty.severity import severity_laws

_UPPER_LEVEL = 0.975
# What Cornish and Fisher's expansion adds to that quantile of a studentised mean, per unit of skew.
_PER_SKEW = (2 * CONFIDENCE**2 + 1) / 6
# Where a bias falls as 1 / n ** a, it is 1 / (2 ** a - 1) times what halving the paths adds to it.
# The measured a is about 0.8, and this allows for 0.6.
_BIAS_PER_HALVING = 2.0
# The cells on which the law of the slopes is held for a tail fit, as probabilities of a larger one.
_SLOPE_EDGES = np.concatenate(([0.0], ndtr(np.arange(-4.0, 2.6, 0.25)), [1.0]))
# A path defaults once at most, so its slope stops growing where a fit's does not. The fit is cut at
# this multiple of the largest loss: 10 covered only 89% on lognormal values.
_FITTED_REACH = 30.0


def effective_paths(figure: MeanLoss) -> float:
    """Return how many paths carry `figure`: the reciprocal Herfindahl index of their parts."""
    shares = figure.parts / (figure.parts.max() or 1.0)
    return float(shares.sum() ** 2 / (shares @ shares or 1.0))


def is_thin(figure: MeanLoss) -> bool:
    """Tell whether too few paths carry `figure` to tell its error."""
    return round(effective_paths(figure), 6) < FEWEST_SCENARIOS


def with_bias(
    bound: MeanLoss,
    weights: Floats,
    solve: Callable[[Ints, Floats], float],
    used: Floats | None = None,
) -> MeanLoss:
    """Return `bound` with its bias, from ``solve(paths, their weights)`` on each half of the paths.

    Fewer paths leave a coupling less choice, so a sample's range is too narrow on average. `used`
    is how much of each path's weight the bound gives to a loss, if that may not be all.
    """
    if not (bound.moved and bound.value and weights.size > 1):
        return bound
    # Shuffled, because a file may hold its paths in order of size.
    halves = np.array_split(np.random.default_rng(0).permutation(weights.size), 2)
    mean = sum(weights[h].sum() * solve(h, weights[h] / weights[h].sum()) for h in halves)
    steps = _BIAS_PER_HALVING
    if used is not None:
        # Until paths are light enough to be used up, each doubling of them adds as much again.
        steps -= np.log2(used / weights @ (bound.parts / bound.parts.sum()))
    return replace(bound, bias=float(steps * (bound.value - mean)))


def interval(figure: MeanLoss, weights: Floats) -> tuple[float, float] | None:
    """Return a 95% interval for the figure of endless paths, or None if too few paths carry it.

    Student's quantile allows for the few paths that may make up the variance, and the long side of
    the slopes gets more room. So does the side of the bias and the grid error. Where the figure
    asks for it, a generalised Pareto fit allows for larger slopes than the sample holds.
    """
    if is_thin(figure):
        return None
    slopes = figure.slopes - weights @ figure.slopes
    terms, below, above = weights * slopes, 0.0, 0.0
    if size := float(np.abs(terms).max()):
        terms = terms / size
        squares = terms * terms
        variance = float(squares.sum())
        quantile = float(stdtrit(variance**2 / (squares @ squares), _UPPER_LEVEL))
        skew = _PER_SKEW * float(squares @ terms) / variance**1.5
        below, above = (size * variance**0.5 * (quantile + max(s, 0.0)) for s in (-skew, skew))
        if figure.largest_loss and (laws := severity_laws(slopes, weights, _SLOPE_EDGES, seed=0)):
            means = np.minimum(laws.fitted, _FITTED_REACH * figure.largest_loss) @ np.diff(
                _SLOPE_EDGES
            )
            above = max(above, float(np.quantile(means, _UPPER_LEVEL)))
    outward = figure.bias + figure.grid_error
    return figure.value - below + min(outward, 0.0), figure.value + above + max(outward, 0.0)
