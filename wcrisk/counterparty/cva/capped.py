"""CVA under a Gaussian link: the paths see the default time through a noisy signal alone.

The default time's normal score is ``Z = r U + sqrt(1 - r^2) W``, low for an early default. A
Gaussian link is any coupling of the paths with U. The Gaussian copula is one of them.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from wcrisk.core.arrays import Floats
from wcrisk.counterparty.cva.mean_loss import MeanLoss, extreme, independent, within
from wcrisk.credit.capped import Ranking, joint_cells
from wcrisk.solvers import matrix_scans
from wcrisk.solvers.loss_matrix import DenseLoss, Factors
from wcrisk.solvers.transport.shortest_paths import ordered_prices, solve_tall
from wcrisk.solvers.transport.solve import GAP, solve_transport

# The signal's grid is refined until it costs less than this share of the bound, or of the
# independent CVA if that is larger. The error falls with the square of the number of cells.
GRID_TOLERANCE = 1e-3
CELL_COUNTS = (64, 128, 256, 512)
# Each cell is cut into this many, to measure what pooling them loses.
_PARTS = 4
# The signal's scores at which the need for cells is sampled: no mass that counts lies beyond.
_PILOT = np.linspace(-9.0, 9.0, 181)
# Up to this correlation, the paths have nearly the same order in every cell of the signal.
WEAK_CORRELATION = 0.5
# What the rounding of bivariate normal probabilities can add up to, over the cells.
_MARGIN_ERROR = 1e-12


class CappedDefault:
    """One counterparty's default, with `probabilities` by interval, and a signal of it."""

    def __init__(self, probabilities: Floats, correlation: float) -> None:
        self.probabilities, self.correlation = probabilities, correlation
        self._joints: dict[int, Floats] = {}

    def joint(self, cells: int = CELL_COUNTS[0]) -> Floats:
        """Return the law of the signal and the interval of default: `cells` cells, in parts."""
        if cells not in self._joints:
            self._joints[cells] = _joint(self.probabilities, self.correlation, cells * _PARTS)
        return self._joints[cells]

    def bound(self, loss: Floats, weights: Floats, sign: float) -> MeanLoss:
        """Return the worst CVA under a Gaussian link, or for `sign` -1 the best.

        The value is attained by a coupling with the signal's cells. Its row duals, priced on the
        cells' parts, give the limit that no coupling with the signal itself passes.
        """
        plain = independent(loss, weights, self.probabilities)
        if self.correlation == 0 or not plain.value:
            return plain
        if self.correlation == 1:
            return extreme(solve_tall(sign * loss, weights, self.probabilities), plain, sign)
        for count in CELL_COUNTS:
            joint = self.joint(count)
            masses, law = _given_cell(joint.reshape(count, _PARTS, -1).sum(axis=1))
            law *= sign
            if self.correlation <= WEAK_CORRELATION:
                prices = ordered_prices(np.diff(law, axis=0) @ loss.T, weights, masses)
                solved = solve_tall(loss @ law.T, weights, masses, prices)
            else:
                solved = solve_transport(DenseLoss(loss @ law.T), weights, masses)
            found, (masses, law) = extreme(solved, plain, sign), _given_cell(joint)
            duals, size = sign * found.slopes, max(found.value, plain.value)
            prices = matrix_scans.row_prices(Factors(sign * law, loss.T), duals)
            error = float(weights @ duals + masses @ prices) - sign * found.value
            error = within(error, 0.0, np.inf, 2 * GAP * size, "The limit under a Gaussian link")
            if error <= GRID_TOLERANCE * size:
                break
        return replace(found, grid_error=sign * error)

    def gaussian(self, loss: Floats, ranking: Ranking) -> MeanLoss:
        """Return the CVA of the Gaussian copula, which gives the first rank the lowest signal."""
        weights, rank = ranking.weights, ranking.rank
        law = ranking.law(self.joint())
        means = np.einsum("ij,ij->i", loss, law.take(rank, axis=0))
        # More weight on a path also moves each later one on to a higher signal.
        steps = means - np.einsum("ij,ij->i", loss, law.take(rank - 1, axis=0, mode="clip"))
        moves = np.bincount(rank, weights * steps) / ranking.masses
        later = moves.sum() - np.cumsum(moves)
        return MeanLoss(float(weights @ means), means + later[rank], weights * means)


def _joint(probabilities: Floats, correlation: float, count: int) -> Floats:
    """Return the law of the signal's cell, lowest first, and the interval of default."""
    if correlation == 0:
        return probabilities[None]
    if correlation == 1:
        return np.diag(probabilities)
    scores = ndtri(np.minimum(np.cumsum(probabilities[:-1]), 1.0))
    factor_edges = np.concatenate(([-np.inf], scores, [np.inf]))
    joint = joint_cells(_edges(scores, correlation, count), factor_edges, correlation)
    miss = float(np.abs(joint.sum(axis=0) - probabilities).max())
    within(miss, 0.0, 0.0, _MARGIN_ERROR, "A probability of default, summed over the signal,")
    # The margin is made exact. A probability too small for the bivariate normal's digits is left
    # independent of the signal.
    joint = np.where(joint.any(axis=0), joint, joint.sum(axis=1, keepdims=True))
    return np.asarray(joint * (probabilities / joint.sum(axis=0)))


def _given_cell(joint: Floats) -> tuple[Floats, Floats]:
    """Return the mass of each cell of the signal that has any, and the law of default given it."""
    joint = joint[joint.any(axis=1)]
    masses = joint.sum(axis=1)
    return masses, joint / masses[:, None]


def _edges(scores: Floats, correlation: float, count: int) -> Floats:
    """Return edges for the signal that give each cell about the same error.

    Pooling a cell loses about its mass x its width x the change in the law of default across it.
    """
    noise = np.sqrt((1 - correlation) * (1 + correlation))
    pilot = _PILOT
    if noise < 2 * (pilot[1] - pilot[0]):
        # The law of default then changes in steps that the pilot would pass over.
        steps = scores[np.isfinite(scores), None] + noise * np.linspace(-4, 4, 9)
        pilot = np.union1d(pilot, steps / correlation)
    law = np.diff(ndtr((scores - correlation * pilot[:, None]) / noise), prepend=0.0, append=1.0)
    change = np.abs(np.diff(law, axis=0)).sum(axis=1)
    need = np.append(0.0, np.cumsum(np.cbrt(np.diff(ndtr(pilot)) * np.diff(pilot) * change)))
    inner = np.interp(need[-1] * np.arange(1, count) / count, need, pilot)
    return np.concatenate(([-np.inf], inner, [np.inf]))
