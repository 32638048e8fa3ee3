"""What the law of a scenario's severity may be, given a finite sample of scenarios.

A severity is one number a scenario, high for bad ones. A law is held as its mean over each of some
cells of probability, from the most severe down. Laws are drawn in two ways. The Bayesian bootstrap
(Rubin, 1981) reweights the sample, and so cannot see beyond it. The other way replaces the most
severe scenarios with a generalised Pareto tail (Pickands, 1975), drawn from its posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammaincc, gammainccinv

from wcrisk.core.arrays import Floats
from wcrisk.counterparty.estimate import FEWEST_SCENARIOS, effective_numbers

# Enough for the ends of a 95% interval, because the tail's parameters are drawn on a lattice.
DRAWS = 400
# Of n scenarios, sqrt(5 n) are fitted: 5% of 2,000. The share falls with n, and so does the bias.
_FITTED_SQUARED = 5.0
# Below this many independent scenarios in it, or above this probability, it is not a tail.
_LEAST_FITTED, _MOST_FITTED_MASS = 20, 0.25
# Severities that agree to this share of the largest are equal.
_TIE = 1e-12
# The posterior's grid spans log(1 + theta * largest excess) this far either side of 0.
_REACH, _POINTS = 30.0, 120
# A density this many nats below its peak adds nothing.
_NEGLIGIBLE = 15.0
# Below this relative or absolute width, a difference of running sums is mostly rounding.
_NARROW, _EMPTY = 1e-7, 1e-100
_GOLDEN = (np.sqrt(5.0) - 1) / 2


@dataclass(frozen=True, eq=False)
class SeverityLaws:
    """The sample's law and those that may have produced it, each as its means over I cells.

    Attributes
    ----------
    observed : (I,) array
    resampled, fitted : (DRAWS, I) arrays
        From the bootstrap, and with a generalised Pareto tail. They are the same if many scenarios
        share the greatest severity, which is then taken as a limit.
    """

    observed: Floats
    resampled: Floats
    fitted: Floats


def severity_laws(
    severities: Floats, weights: Floats, edges: Floats, seed: int, overlap: int = 1
) -> SeverityLaws | None:
    """Draw laws that fit the sample, or return None if it is too small to fit a tail.

    Parameters
    ----------
    severities, weights : (M,) arrays
        The weights are above zero and sum to 1. Unequal ones count as a smaller sample.
    edges : (I + 1,) array
        The cells, as probabilities of a greater severity, rising from 0 to 1.
    overlap : int
        So many scenarios count as one independent draw.
    """
    order = np.argsort(-severities, kind="stable")
    values, weights = severities[order], weights[order]
    counts = effective_numbers(weights) / overlap
    above = np.append(0.0, np.cumsum(weights))
    wanted = max(np.sqrt(_FITTED_SQUARED * values.size / overlap), _LEAST_FITTED)
    allowed = counts[:-1][above[1:-1] <= _MOST_FITTED_MASS * (1 + _TIE)].round(6)
    if allowed.max(initial=0.0) < _LEAST_FITTED:
        return None
    threshold = values[1 + np.argmax(allowed >= min(wanted, allowed.max()))]
    tie = _TIE * np.abs(values).max()
    limited = counts[np.count_nonzero(values >= values[0] - tie) - 1].round(6) >= FEWEST_SCENARIOS
    size = np.count_nonzero(values > threshold + tie)
    if not limited and (size == 0 or counts[size - 1].round(6) < FEWEST_SCENARIOS):
        return None

    random = np.random.default_rng(seed)
    # Each cell's mass is drawn with the variance that the scenarios in it give it.
    spreads = overlap * cell_means(weights, above, edges)
    drawn = np.cumsum(random.gamma(np.diff(edges) / spreads, spreads, (DRAWS, spreads.size)), 1)
    moved = np.pad(drawn / drawn[:, -1:], ((0, 0), (1, 0)))
    resampled = cell_means(values, above, moved)
    fitted = resampled.copy()
    if not limited:
        excesses = values[:size] - threshold
        shapes, scales = _posterior(
            excesses, weights[:size] / above[size], counts[size - 1], random
        )
        last = int(np.searchsorted(edges, above[size], "right")) - 1
        # The chance of passing the threshold is uncertain too, and moves as the bootstrap has it.
        shares = edges[1 : last + 1] / above[size] * (moved[:, last, None] / edges[last])
        fitted[:, :last] = threshold + scales[:, None] * _pareto_means(shapes[:, None], shares)
        fitted = np.maximum.accumulate(fitted[:, ::-1], axis=1)[:, ::-1]
    return SeverityLaws(cell_means(values, above, edges), resampled, fitted)


def cell_means(values: Floats, above: Floats, edges: Floats) -> Floats:
    """Return the means between `edges` of the step function that is `values` between `above`."""
    steps = np.searchsorted(above[:-1], edges, "right") - 1
    before, heights = np.append(0.0, np.cumsum(values * np.diff(above))), values[steps]
    integrals = before[steps] + heights * (np.minimum(edges, above[-1]) - above[steps])
    widths = np.diff(edges)
    wide = widths > _NARROW * edges[..., 1:] + _EMPTY
    means = np.divide(np.diff(integrals), widths, out=heights[..., :-1], where=wide)
    return np.asarray(np.clip(means, values.min(), values.max()))


def _pareto_means(shapes: Floats, shares: Floats) -> Floats:
    """Return the means of ``(p ** -shape - 1) / shape`` for p between 0 and `shares` in turn."""
    logs = -np.log(shares)
    integrals = shares * (logs * exprel(shapes * logs) + 1) / (1 - shapes)
    return np.asarray(np.diff(integrals, prepend=0.0) / np.diff(shares, prepend=0.0))


def _posterior(
    excesses: Floats, shares: Floats, count: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw the shape and scale of a generalised Pareto law, from `count` weighted `excesses`.

    The prior is flat in the log of the scale, and in the shape from -1 to 1, beyond which the mean
    is infinite. With ``theta = shape / scale`` and ``S = sum of log(1 + theta * excess)``,
    ``S / shape`` given theta is Gamma(count - 1), so only theta needs a grid.
    """
    largest = excesses.max()

    def sums(points: Floats) -> Floats:
        return np.asarray(count * np.log1p(np.outer(np.expm1(points), excesses / largest)) @ shares)

    low, high = -_REACH, _REACH
    for _ in range(3):
        cuts = np.linspace(low, high, _POINTS + 1)
        # Off the centre of its cell, so that no point is theta = 0, where the density is 0 / 0.
        points = cuts[:-1] + (high - low) / _POINTS * (0.5 + 1e-3 * _GOLDEN)
        total = sums(points)
        inside = np.maximum(gammaincc(count - 1, np.abs(total)), np.finfo(float).tiny)
        logs = (count - 1) * np.log(np.expm1(points) / total) - total + points + np.log(inside)
        kept = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE)
        low, high = cuts[max(kept[0] - 1, 0)], cuts[min(kept[-1] + 2, _POINTS)]
    below = np.append(0.0, np.cumsum(np.exp(logs - logs.max())))
    steps = np.arange(DRAWS)
    drawn = np.interp((steps + 0.5) / DRAWS, below / below[-1], cuts)
    total = np.expm1(drawn) * np.interp(drawn, points, total / np.expm1(points))
    inside = np.maximum(gammaincc(count - 1, np.abs(total)), np.finfo(float).tiny)
    gammas = gammainccinv(count - 1, inside * ((steps * _GOLDEN + random.random()) % 1))
    shapes = total / np.maximum(gammas, np.abs(total) * (1 + 1 / count**2))
    return shapes, shapes * largest / np.expm1(drawn)
