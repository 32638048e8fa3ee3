"""Couplings in which a copula ties the rank of each scenario to the credit state.

These are the ordered-scenario copulas of Rosen and Saunders, as Memartoluie, Saunders and Wirjanto
use them.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from wcrisk.core.arrays import Floats
from wcrisk.credit.capped import Ranking
from wcrisk.credit.states import Grid

# Closer to 1 than this, the copula's band is narrower than a credit cell.
_PERFECT = 0.9995
# Student's distribution function is slow, so ranks closer than this in normal score share a cell.
# That moves a joint probability by up to 0.05% of itself.
_STUDENT_STEP = 0.04


def gaussian_coupling(scores: Floats, weights: Floats, grid: Grid, correlation: float) -> Floats:
    """Return the M x N coupling in which a Gaussian copula ties high `scores` to low states.

    Scenarios with the same score share their rank.
    """
    ranking, r = Ranking.of(np.sign(correlation) * scores, weights), abs(correlation)
    cuts = ndtri(ranking.cuts)[:, None]
    return _coupling(ranking, grid, r, lambda z: ndtr((cuts - r * z) / np.sqrt(1 - r**2)))


def student_t_coupling(
    scores: Floats, weights: Floats, grid: Grid, correlation: float, degrees: float
) -> Floats:
    """Like `gaussian_coupling`, under a Student t copula with so many `degrees` of freedom.

    Extreme scenarios meet extreme states even at a `correlation` of 0. Given the state's t score
    y, the rank's is ``r y + T sqrt((1 - r^2) (degrees + y^2) / (degrees + 1))``, where T has one
    more degree of freedom.
    """
    ranking, r = Ranking.of(-scores if correlation < 0 else scores, weights), abs(correlation)
    inner = ndtri(ranking.cuts[(ranking.cuts > 0) & (ranking.cuts < 1)])
    kept = inner[np.unique(np.floor(inner / _STUDENT_STEP), return_index=True)[1]]

    def t_score(normal: Floats) -> Floats:
        return np.asarray(-np.sign(normal) * stdtrit(degrees, ndtr(-np.abs(normal))))

    def below(z: Floats) -> Floats:
        y = t_score(z)
        noise = np.sqrt((1 - r**2) * (degrees + y**2) / (degrees + 1))
        return np.asarray(stdtr(degrees + 1, (t_score(kept)[:, None] - r * y) / noise))

    return _coupling(ranking, grid, r, below)


def _coupling(
    ranking: Ranking, grid: Grid, strength: float, below: Callable[[Floats], Floats]
) -> Floats:
    """Return a coupling with exact margins.

    ``below(z)[k, n]`` is the chance that the rank lies below its k-th cut, given the score z[n].
    """
    if strength > _PERFECT:
        return ranking.coupling(np.diag(grid.masses))
    cells = Grid.between(grid.edges[1:-1])
    mean = sum(share * below(z) for z, share in zip(cells.nodes.T, cells.shares.T, strict=True))
    law = np.maximum(np.diff(mean, axis=0, prepend=0.0, append=1.0), 0.0)
    return ranking.coupling(law * grid.masses)
