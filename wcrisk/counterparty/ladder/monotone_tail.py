"""Tail measures of a loss that falls with the credit factor in every scenario.

Such a loss exceeds a threshold exactly when the factor is below one state a scenario. Every
quantile here is a search over the threshold, with a binary search for those states.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.limits import require_memory
from wcrisk.core.threads import map_blocks
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.figure import Tail
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.states import Grid
from wcrisk.measures import edge_of, running_sum

# The cell where each scenario's loss crosses a threshold, and the part of it that lies above.
_Crossings = tuple[Ints, Floats]

# The furthest state whose probability is still above zero in double precision.
_FURTHEST = 37.0
_TIE, _ROUNDING = 1e-10, 1e-13
# A VaR under a signal is found to this, far below the error of the signal's cells.
_SIGNAL_ACCURACY = 1e-6
_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class FactorBook:
    """All that systematic loss depends on: `losses` (M x K), their `weights`, and a `model`."""

    losses: Floats
    weights: Floats
    model: CopulaModel

    def at_epe(self) -> "FactorBook":
        """Return the book with one scenario, in which each loss is its mean."""
        return FactorBook((self.weights @ self.losses)[None], np.ones(1), self.model)

    def pooled(self) -> "FactorBook":
        """Return a book of the same systematic loss, in which like names are added up."""
        model, kind = self.model.kinds
        if 2 * model.pd.size > kind.size:
            return self
        members = csr_array((np.ones(kind.size), (kind, np.arange(kind.size))))
        blocks = np.array_split(self.losses, 1 + len(self.losses) // 64)
        return FactorBook(np.vstack([(members @ b.T).T for b in blocks]), self.weights, model)


@dataclass(frozen=True, eq=False)
class FactorLoss:
    """Systematic loss by scenario, either flat in each cell or linear in z between the edges.

    Cell means suit CVaR, which averages. VaR reads off one point, so it needs the edge values.

    Attributes
    ----------
    losses : (M, N) array for cell means, (M, N + 1) for edge values
    weights : (M,) array
    grid : Grid
    """

    losses: Floats
    weights: Floats
    grid: Grid

    @classmethod
    def in_cells(cls, book: FactorBook, grid: Grid) -> "FactorLoss":
        """Return the mean loss of each scenario in each cell."""
        return cls(_product(book, book.model.cell_pd(grid)), book.weights, grid)

    @classmethod
    def at_edges(cls, book: FactorBook, grid: Grid) -> "FactorLoss":
        """Return the loss of each scenario at each edge."""
        pds = book.model.conditional_pd(np.clip(grid.edges, -_FURTHEST, _FURTHEST))
        return cls(_product(book, pds), book.weights, grid)

    def var(
        self, tail: float, coupling: Floats | None = None, accuracy: float = _ROUNDING
    ) -> float:
        """Return the VaR under an M x N `coupling`, to an `accuracy`, or under independence."""
        if coupling is None:
            return self._search(lambda at: self.weights @ self._chances(at) > edge_of(tail, _TIE))
        rows = np.arange(len(coupling))
        below = np.hstack((np.zeros((rows.size, 1)), coupling.cumsum(axis=1)))

        def exceeded(at: _Crossings) -> bool:
            cells, parts = at
            chance = below[rows, cells].sum() + parts @ coupling[rows, cells]
            return bool(chance > edge_of(tail, _TIE))

        return self._search(exceeded, accuracy)

    def cvar(self, tail: float) -> float:
        """Return the CVaR of cell means under independence."""
        threshold = self.var(tail)
        return threshold + float(self.weights @ self.excess(threshold)) / tail

    def excess(self, threshold: float) -> Floats:
        """Return each scenario's expected excess over `threshold`, under independence."""
        masses = self.grid.masses
        blocks = (self.losses[at : at + _BLOCK] for at in range(0, len(self.losses), _BLOCK))
        return np.concatenate([np.maximum(block - threshold, 0) @ masses for block in blocks])

    def chances(self, threshold: float, law: Floats) -> Floats:
        """Return the chance of a loss above `threshold`, given each scenario and row of `law`."""
        none = np.zeros(len(self.losses), dtype=np.int64)
        above = self._count_above(threshold, none, none + self.losses.shape[1])
        cells, parts = self._crossings(threshold, above)
        return np.asarray((law.cumsum(axis=1).T)[cells] - (1 - parts[:, None]) * law.T[cells])

    def excess_within_cells(self, threshold: float) -> float:
        """Return how much expected excess over `threshold` cell means can hide, from edge values.

        Only the cell where a scenario crosses the threshold hides any. This is the trapezoid rule
        there less the midpoint rule, at least twice what a straight line would hide.
        """
        none = np.zeros(len(self.losses), dtype=np.int64)
        above = self._count_above(threshold, none, none + self.losses.shape[1])
        rows = np.flatnonzero((above > 0) & (above < self.losses.shape[1]))
        cells = above[rows] - 1
        start, end = self.losses[rows, cells], self.losses[rows, cells + 1]
        nearer = np.minimum(start - threshold, threshold - end)
        return float(self.weights[rows] * self.grid.masses[cells] @ nearer) / 2

    def worst_var(self, tail: float) -> float:
        """Return the largest VaR over all couplings.

        With the scenarios' own chances ``u`` of a loss above t in falling order, the largest joint
        chance is the least of ``u[j] + p[0] + ... + p[j - 1]``.
        """

        def exceeded(at: _Crossings) -> bool:
            chances = self._chances(at)
            order = np.argsort(-chances)
            room = tail - np.append(0.0, running_sum(self.weights[order])[:-1])
            room[np.abs(room) <= _TIE * tail] = 0.0
            return bool(np.all(chances[order] > room * (1 + _TIE)))

        return self._search(exceeded)

    def best_var(self, tail: float) -> float:
        """Return the smallest VaR over all couplings.

        With ``u`` in rising order, the smallest joint chance is the greatest of
        ``u[j] - p[0] - ... - p[j - 1]``.
        """

        def exceeded(at: _Crossings) -> bool:
            chances = self._chances(at)
            order = np.argsort(chances)
            before = np.append(0.0, running_sum(self.weights[order])[:-1])
            return bool(np.max(chances[order] - before) > edge_of(tail, _TIE))

        return self._search(exceeded)

    def _search(
        self, exceeded: Callable[[_Crossings], object], accuracy: float = _ROUNDING
    ) -> float:
        """Return the least threshold that is not `exceeded` too often."""
        low, high = float(self.losses[:, -1].min()), float(self.losses[:, 0].max())
        # How many of each scenario's losses lie above `high`, and above `low`.
        fewest = np.zeros(len(self.losses), dtype=np.int64)
        most = self._count_above(low, fewest, fewest + self.losses.shape[1])
        if not exceeded(self._crossings(low, most)):
            return low
        while high - low > accuracy * high and low < (middle := (low + high) / 2) < high:
            above = self._count_above(middle, fewest, most)
            if exceeded(self._crossings(middle, above)):
                low, most = middle, above
            else:
                high, fewest = middle, above
        return high

    def _count_above(self, threshold: float, fewest: Ints, most: Ints) -> Ints:
        fewest, most = fewest.copy(), most.copy()
        rows = np.flatnonzero(fewest < most)
        while rows.size:
            trial = (fewest[rows] + most[rows]) // 2
            above = self.losses[rows, trial] > threshold
            fewest[rows[above]], most[rows[~above]] = trial[above] + 1, trial[~above]
            rows = rows[fewest[rows] < most[rows]]
        return fewest

    def _chances(self, at: _Crossings) -> Floats:
        """Return the chance that the loss is above the threshold, given each scenario."""
        cells, parts = at
        chances: Floats = self.grid.below[cells] + parts * self.grid.masses[cells]
        return chances

    def _crossings(self, threshold: float, above: Ints) -> _Crossings:
        columns = self.losses.shape[1]
        parts = (above == columns).astype(float)
        if columns < self.grid.edges.size:
            return np.minimum(above, columns - 1), parts
        cells = np.clip(above - 1, 0, columns - 2)
        inside = np.flatnonzero((above > 0) & (above < columns))
        cell, edges = cells[inside], np.clip(self.grid.edges, -_FURTHEST, _FURTHEST)
        start, end = self.losses[inside, cell], self.losses[inside, cell + 1]
        state = edges[cell] + (start - threshold) / (start - end) * np.diff(edges)[cell]
        reached = ndtr(state) - self.grid.below[cell]
        parts[inside] = np.clip(reached / np.maximum(self.grid.masses, 1e-300)[cell], 0.0, 1.0)
        return cells, parts


@dataclass(frozen=True, eq=False)
class SignalLoss:
    """A `TailLoss` whose states tell the `law` (states x cells) of the factor's cell.

    `losses` are the book's, and `pds` (names x cells) the model's. It has the CVaR and the
    tail of `loss` only if that holds cell means.
    """

    loss: FactorLoss
    law: Floats
    losses: Floats
    pds: Floats
    tolerance: float = 1e-4
    sets: None = None
    large: bool = False

    def beyond(self, threshold: float, excess: bool) -> Floats:
        """Return the expected `excess` over `threshold`, or else its chance: scenarios x states."""
        if excess:
            return np.asarray(np.maximum(self.loss.losses - threshold, 0.0) @ self.law.T)
        return self.loss.chances(threshold, self.law)

    def guess_var(self, coupling: Floats, tail: float, near: float = 0.0) -> float:
        """Return the VaR under a coupling."""
        return self.locate(coupling, tail, "var").var(tail)

    def locate(
        self, coupling: Floats, tail: float, measure: str, found: Any = None, near: float = 0.0
    ) -> "_Distribution":
        """Return the loss distribution under a coupling."""
        return found or _Distribution(self.loss, coupling @ self.law, _SIGNAL_ACCURACY)

    def under(self, joint: Floats) -> "_Distribution":
        """Return the loss distribution under a coupling with the factor's own cells."""
        return _Distribution(self.loss, joint, _ROUNDING)

    def errors(self, coupling: Floats, tail: float, found: "_Distribution") -> tuple[float, float]:
        """Return zeros: nothing is simulated."""
        return 0.0, 0.0

    def estimate(self, coupling: Floats, tail: float, measure: str, found: Any = None) -> Estimate:
        """Return the CVaR or the VaR under a coupling."""
        value = getattr(self.locate(coupling, tail, measure, found), measure)(tail)
        return Estimate(value, value, value)

    def tail(self, coupling: Floats, tail: float, found: "_Distribution") -> Tail:
        """Return what fills the tail under a coupling."""
        values, var = self.loss.losses, found.var(tail)
        above = values > var * (1 + 2 * _SIGNAL_ACCURACY)
        shares, ties = (
            found.joint * above,
            found.joint * (~above & (values >= var * (1 - 2 * _SIGNAL_ACCURACY))),
        )
        shares += ties * (max(tail - shares.sum(), 0.0) / (ties.sum() or 1.0))
        shares /= tail
        contributions = np.einsum("nk,kn->k", shares.T @ self.losses, self.pds)
        parts = np.einsum("mn,mn->m", shares, values)
        return Tail(shares.sum(axis=1), parts, self.pds @ shares.sum(axis=0), contributions)


@dataclass(frozen=True, eq=False)
class _Distribution:
    loss: FactorLoss
    joint: Floats
    accuracy: float
    _vars: dict[float, float] = field(default_factory=dict)

    def var(self, tail: float) -> float:
        if tail not in self._vars:
            self._vars[tail] = self.loss.var(tail, self.joint, self.accuracy)
        return self._vars[tail]

    def cvar(self, tail: float) -> float:
        return self.var(tail) + self.excess(self.var(tail)) / tail

    def excess(self, threshold: float) -> float:
        values = self.loss.losses
        if values.shape != self.joint.shape:
            values = (values[:, 1:] + values[:, :-1]) / 2
        return float(np.vdot(self.joint, np.maximum(values - threshold, 0.0)))


def gain_within_cells(book: FactorBook, grid: Grid, prices: Floats, tail: float) -> float:
    """Return how much of the mean of ``max(0, max over m of L(m, z) - prices[m])`` cells can hide.

    With the duals of the worst CVaR as `prices`, this is what it could gain if scenarios took turns
    within a cell. As in `excess_within_cells`, it is the trapezoid rule less the midpoint rule.
    """
    # One cell past the tail, in which the last scenario may still gain.
    edges = grid.edges[: np.searchsorted(grid.edges, ndtri(tail) + 1e-9) + 1]
    pds = book.model.conditional_pd(np.clip(edges, -_FURTHEST, _FURTHEST))
    ends, middles = np.zeros(edges.size), np.zeros(edges.size - 1)
    for at in range(0, prices.size, _BLOCK):
        gains = book.losses[at : at + _BLOCK] @ pds - prices[at : at + _BLOCK, None]
        ends = np.maximum(ends, gains.max(axis=0))
        middles = np.maximum(middles, (gains[:, 1:] + gains[:, :-1]).max(axis=0) / 2)
    return float(grid.masses[: middles.size] @ ((ends[1:] + ends[:-1]) / 2 - middles))


def _product(book: FactorBook, pds: Floats) -> Floats:
    require_memory(
        16.0 * len(book.losses) * pds.shape[1],
        f"The systematic loss of {len(book.losses):,} scenarios in {pds.shape[1]:,} credit states",
        "Use fewer scenarios, or pass a ProductLoss to worst_case, which never forms the matrix.",
    )
    losses = np.empty((len(book.losses), pds.shape[1]))

    def fill(start: int, stop: int) -> None:
        np.minimum.accumulate(book.losses[start:stop] @ pds, axis=1, out=losses[start:stop])

    map_blocks(fill, len(losses), _BLOCK)
    return losses
