"""The capped rung: the market sees a credit factor only through a noisy signal of it.

A factor's normal score is ``Z = r U + sqrt(1 - r^2) W``, with U and W independent standard normals.
The market may depend on the signal U in any way, and not on W: that is a Gaussian link of
correlation r. No function of the market then correlates more than r with any function of Z
(Gebelein's inequality). The converse is false: a link that acts only in crises can have a far lower
correlation and a far higher loss.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import factorial, ndtr, owens_t

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.numerics.quadrature import normal_masses

# A setting, not an estimate: every output that depends on it prints it.
DEFAULT_MAX_CORRELATION = 0.25
# Beyond this score, no probability is left in double precision.
_FURTHEST = 38.0
# After k terms, Mehler's series errs by about r^k exp(x^2 / 4) of the probability beyond a score x.
# It is cut where that is below exp(-39), unless that takes more terms than the second number.
_LOG_ACCURACY, _MOST_TERMS = 39.0, 100


def checked_max_correlation(value: Any) -> float:
    """Return the correlation r of the signal with the factor."""
    r = checks.number(value, "max_correlation")
    checks.refuse(not 0 <= r <= 1, r, "max_correlation", "lie from 0 to 1 (0.25 for 25%)")
    return r


def least_correlation(surplus: Callable[[float], float], steps: int = 1000) -> float:
    """Return the least multiple of ``1 / steps`` at which `surplus` is not negative, or else 1.

    `surplus` rises with the correlation, as a capped figure does: a weaker signal is a stronger one
    with noise added. It has been called at the result and, unless that is 0, one step below.
    """
    if (short := surplus(0.0)) >= 0:
        return 0.0
    low, high, spare, last = 0, steps, surplus(1.0), None
    # Regula falsi, which halves the value at an end that has stayed twice (the Illinois method).
    while high - low > 1:
        share = 1.0 if spare < 0 else short / (short - spare) if 0 < spare < np.inf else 0.5
        step = min(
            max(low + round((high - low) * np.nan_to_num(share, nan=0.5)), low + 1), high - 1
        )
        if reached := (value := surplus(step / steps)) >= 0:
            high, spare, short = step, value, short / 2 if last is True else short
        else:
            low, short, spare = step, value, spare / 2 if last is False else spare
        last = bool(reached)
    return high / steps


@dataclass(frozen=True, eq=False)
class Ranking:
    """Scenarios in falling order of a score, to be tied to a signal from its lowest cell up.

    Attributes
    ----------
    weights, rank : (M,) arrays
        Scenarios with the same score share their rank, and so their part of the signal.
    masses : (K,) array
        The weight of each rank.
    """

    weights: Floats
    rank: Ints
    masses: Floats

    @classmethod
    def of(cls, scores: Floats, weights: Floats) -> "Ranking":
        """Rank the scenarios, with the highest of `scores` first."""
        rank = np.unique(-scores, return_inverse=True)[1]
        return cls(weights, rank, np.bincount(rank, weights).astype(float))

    @property
    def cuts(self) -> Floats:
        """The weight of the ranks up to each but the last."""
        return np.minimum(np.cumsum(self.masses[:-1]), 1.0)

    def law(self, joint: Floats) -> Floats:
        """Return the law of the credit state given each rank, (K, N).

        `joint` is that of the signal's cell and the state. Within a cell, the two are independent.
        """
        below = np.zeros((joint.shape[1], len(joint) + 1))
        np.cumsum(joint.T, axis=1, out=below[:, 1:])
        edges = below.sum(axis=0)
        ends = np.concatenate(([0.0], self.cuts, [np.inf]))
        shares = np.maximum(np.diff([np.interp(ends, edges, state) for state in below]), 0.0)
        totals = shares.sum(axis=0)
        # A weight that is lost in the rounding of the others' sum has no share.
        return np.ascontiguousarray((shares / np.where(totals > 0, totals, 1.0)).T)

    def coupling(self, joint: Floats) -> Floats:
        """Return the joint law of scenario and credit state, (M, N)."""
        return self.law(joint)[self.rank] * self.weights[:, None]


def joint_cells(signal_edges: Floats, factor_edges: Floats, correlation: float) -> Floats:
    """Return ``P(U in cell i, Z in cell j)`` to about 1e-16, for a `correlation` from 0 to 1.

    Both lists of edges run from minus to plus infinity and never fall.
    """
    edges = np.append(signal_edges, factor_edges)
    digits = _LOG_ACCURACY + np.max(edges**2, where=np.abs(edges) < _FURTHEST, initial=0.0) / 4
    if 0 < correlation < np.exp(-digits / _MOST_TERMS):
        # Mehler's series is a product of two small matrices, and keeps the digits of small cells.
        terms = np.arange(np.ceil(digits / -np.log(correlation)) + 1)
        both = _hermite_masses(edges, terms.size)
        signal, factor = both[:, : signal_edges.size - 1], both[:, signal_edges.size :]
        return np.asarray(np.maximum(signal.T * correlation**terms @ factor, 0.0))
    below = bivariate_cdf(signal_edges[:, None], factor_edges[None, :], correlation)
    return np.asarray(np.maximum(np.diff(np.diff(below, axis=0), axis=1), 0.0))


def _hermite_masses(edges: Floats, terms: int) -> Floats:
    """Return ``E[h(X); X in cell]`` for each orthonormal Hermite polynomial h and each cell."""
    x, degrees = np.clip(edges, -_FURTHEST, _FURTHEST), np.arange(1.0, terms)[:, None]
    # The density times the polynomial of degree k has the integral -density x that of degree k - 1.
    integrals = hermevander(x, terms - 2).T * np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    return np.vstack([normal_masses(edges), -np.diff(integrals) / np.sqrt(factorial(degrees))])


def signal_cells(
    signal_edges: Floats, factor_edges: Floats, correlation: float
) -> tuple[Floats, Floats]:
    """Return the mass of each signal cell that has any, and the law of Z's cell given each.

    For a cost by scenario and factor cell, ``cost @ law.T`` is that by scenario and signal cell.
    """
    joint = joint_cells(signal_edges, factor_edges, correlation)
    joint = joint[joint.any(axis=1)]
    masses = joint.sum(axis=1)
    return masses / masses.sum(), joint / masses[:, None]


def bivariate_cdf(h: Floats, k: Floats, r: float) -> Floats:
    """Return ``P(U <= h, Z <= k)`` by Owen's (1956) formula, for r above -1."""
    h, k = (np.clip(limit, -_FURTHEST, _FURTHEST) for limit in (h, k))
    if r == 1:
        return np.asarray(ndtr(np.minimum(h, k)))
    # The formula divides by each limit, and is continuous in it.
    h, k = (np.where(limit == 0, 1e-100, limit) for limit in (h, k))
    noise = np.sqrt((1 - r) * (1 + r))
    halves = (ndtr(a) / 2 - owens_t(a, (b - r * a) / (a * noise)) for a, b in ((h, k), (k, h)))
    return np.asarray(sum(halves) - 0.5 * (h * k < 0))
