"""The worst case when the market may see every default, so that the state fixes the loss.

The ladder's problem is then `worst_case` of the matrix of losses by scenario and default set. No
set needs more scenarios than would fill the tail by themselves, so most of that matrix is left out.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from wcrisk.bounds.couplings.extremes import worst_case
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.limits import require_memory
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import CONFIDENCE, Estimate
from wcrisk.counterparty.ladder.figure import Figure, Proof, Tail
from wcrisk.counterparty.ladder.histogram import TIE
from wcrisk.counterparty.ladder.loss_tiles import Tiles
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.measures import CVaR, VaR, lower_quantile

# The matrix that is kept serves any tail up to this multiple, which a VaR's bracket needs.
_ROOM = 1.5
# Scenarios of large loss that are tried first, beyond those that fill the tail.
_SPARE = 24
# To need few rounds, each counts a scenario as contested at this share of the last one's load.
_FULL_SHARE = 0.25
# A wide tail holds many scenarios. Fewer simulated sets then keep the matrix near this size.
_MOST_CELLS, _FEWEST_SETS = 2e6, 2000
# Sampled losses are rounded to this share of the VaR, far less than its standard error.
_VAR_STEP = 1e-3


class AnyDependence:
    """The worst CVaR and VaR over all couplings of scenarios and credit outcomes.

    The outcomes have one column of weights. If they are a sample, its optimum is biased down, and
    its duals give an unbiased upper limit on an `other` sample.
    """

    def __init__(self, book: Book, loss: SetLoss, other: SetLoss | None, tail: float) -> None:
        most = max(int(_MOST_CELLS / min(3 * tail, 1.0) / book.weights.size), _FEWEST_SETS)
        if loss.sets.simulated and other is not None and len(loss.sets) > most:
            loss, other = (SetLoss(book.losses, each.sets.first(most)) for each in (loss, other))
        self._book, self._loss, self._other, self._tail = book, loss, other, tail
        self._problem = problem = _Reduced.of(book, loss, tail)
        self._bound = worst_case(problem.values, CVaR(1 - tail), problem.p, problem.q)

    def figure(self, measure: str) -> Figure:
        """Return the worst CVaR or VaR."""
        estimate = self._cvar if measure == "cvar" else self._var
        return Figure(estimate, self._book, self._expected_loss, lambda: self._in_tail, self._proof)

    @functools.cached_property
    def _cells(self) -> tuple[coo_array, Floats]:
        """The coupling of scenarios and outcomes, at least in the tail, and its losses."""
        problem, joint = self._problem, coo_array(self._bound.coupling)
        values, listed = problem.values[joint.coords], joint.row < problem.rows.size
        real = (joint.col < problem.sets.size) & (listed | (values > 0))
        row, column = joint.row[real], joint.col[real]
        rows = np.where(listed[real], np.append(problem.rows, 0)[row], problem.spare[column])
        shape = self._book.weights.size, len(self._loss.sets)
        return coo_array((joint.data[real], (rows, problem.sets[column])), shape), values[real]

    @functools.cached_property
    def _proof(self) -> Proof:
        duals = self._bound.duals
        assert duals is not None
        prices = np.full(self._book.weights.size, duals.rows[-1])
        prices[self._problem.rows] = duals.rows[:-1]
        return Proof(self._cells[0], duals.threshold, prices, self._bound.limit, self._loss.sets)

    @functools.cached_property
    def _cvar(self) -> Estimate:
        problem, bound, tail, other = self._problem, self._bound, self._tail, self._other
        if other is None:
            return Estimate(bound.value, bound.value, max(bound.limit, bound.value))
        prices, threshold = self._proof.prices, self._proof.threshold
        assert bound.duals is not None
        assert prices is not None
        first = problem.rows[np.argsort(-prices[problem.rows])[: np.count_nonzero(prices) + _SPARE]]
        terms = np.zeros(len(self._loss.sets))
        terms[problem.sets] = problem.q[:-1] * bound.duals.columns[:-1] / tail
        fresh = _gains(other, prices + threshold, first) / tail
        error = float(self._loss.sets.standard_error(terms))
        limit = threshold + self._book.weights @ prices / tail + fresh.sum()
        upper = max(bound.value, limit) + CONFIDENCE * float(other.sets.standard_error(fresh))
        return Estimate(bound.value, max(bound.value - CONFIDENCE * error, 0.0), upper, error)

    @functools.cached_property
    def _var(self) -> Estimate:
        problem, tail = self._problem, self._tail
        value, limit, by_set = problem.var(tail)
        if self._other is None:
            return Estimate(value, value, limit)
        doubt = CONFIDENCE * float(self._loss.sets.standard_error(by_set))
        tails = min(tail + doubt, _ROOM * tail, (1 + tail) / 2), max(tail - doubt, tail / 100)
        # A wider tail has no higher VaR, and a narrower one no lower, however each is rounded.
        low, high = problem.var(tails[0], most=value)[0], problem.var(tails[1], least=value)[1]
        return Estimate(value, low, high, (high - low) / (2 * CONFIDENCE))

    @functools.cached_property
    def _in_tail(self) -> Tail:
        sets = self._loss.sets.members.matrix
        return Tail.of(*self._cells, self._tail, self._book.losses, sets)

    def _expected_loss(self) -> float:
        # Outside the CVaR's tail any coupling will do, and independence is taken.
        book, part, tail = self._book, self._in_tail, self._tail
        scenarios = book.weights - tail * part.scenarios
        chances = book.by_event(book.model.mean_shares) - tail * part.defaults
        rest = scenarios @ book.losses @ chances
        return float(tail * part.contributions.sum() + rest / scenarios.sum())


@dataclass(frozen=True, eq=False)
class _Reduced:
    """The scenarios that sets compete for and the sets that can be in the tail, with one more each.

    The last column has no loss. The last row stands for all other scenarios: there each set has the
    loss of its `spare` one, which has room for all the sets that want it. Whatever the other sets
    take, each can find room among scenarios with a loss of its `floors`.
    """

    loss: SetLoss
    rows: Ints
    sets: Ints
    spare: Ints
    values: Floats
    p: Floats
    q: Floats
    floors: Floats

    @classmethod
    def of(cls, book: Book, loss: SetLoss, tail: float) -> "_Reduced":
        p, q, room = book.weights, loss.sets.weights[:, 0], min(_ROOM * tail, 1.0)
        leading, sets = loss.tiles.order, np.arange(q.size)
        leading = leading[: np.searchsorted(np.cumsum(p[leading]), 2 * room) + 1 + _SPARE]
        values = _losses(loss, leading, sets)
        # Each set has scenarios of mass `room` at this loss or more, and so needs none below it.
        order = np.argsort(-values, axis=1)
        enough = np.count_nonzero(np.cumsum(p[leading][order], axis=1) <= room, axis=1)
        floors = values[sets, order[sets, np.minimum(enough, leading.size - 1)]]
        contested, spare, spare_losses, least = _spare_scenarios(loss, p, leading, floors, room)
        floors, rows = np.maximum(floors, spare_losses), np.flatnonzero(contested)
        others = _losses(loss, np.setdiff1d(rows, leading), sets).max(axis=1, initial=0.0)
        peaks = np.max([floors, values.max(axis=1), others], axis=0)
        sets = np.flatnonzero((peaks >= least) & (q > 0))
        values = np.pad(_losses(loss, rows, sets).T, (0, 1))
        values[-1, :-1] = spare_losses[sets]
        # Sampled weights need not add up to 1. Any surplus comes off the mildest sets.
        order = np.argsort(-peaks[sets], kind="stable")
        masses = q[sets]
        masses[order] = np.clip(1 - (np.cumsum(masses[order]) - masses[order]), 0.0, masses[order])
        p, q = (np.append(each, max(1 - each.sum(), 0.0)) for each in (p[rows], masses))
        return cls(loss, rows, sets, spare[sets], values, p, q, np.append(floors[sets], 0.0))

    def var(
        self, tail: float, least: float = 0.0, most: float = np.inf
    ) -> tuple[float, float, Floats]:
        """Return the worst VaR, its limit, and each set's part of the chance of reaching it.

        It is known to lie from `least` to `most`.
        """
        # A tie within the sets' own rounding counts as one.
        tail, peaks = tail * (1 + TIE), self.values.max(axis=0)
        low, high = (lower_quantile(each, self.q, tail) for each in (self.floors, peaks))
        low, high = max(low, least), max(min(high, most), low, least)
        # The VaR lies between those. Sets that are sure to reach it make one column.
        sure = self.floors >= high
        open_ = np.flatnonzero(~sure & (peaks >= low))
        values = self.values[:, open_]
        values *= values >= np.maximum(self.floors[open_], low)
        rows = np.flatnonzero(values.any(axis=1))
        values, step = np.pad(values[rows].clip(max=high), ((0, 1), (0, 2))), 0.0
        if self.loss.sets.random and high > 0:
            step = _VAR_STEP * high
            values = np.floor(values / step) * step
        values[:, -2] = high
        p, q = self.p[rows], np.append(self.q[open_], self.q[sure].sum())
        p, q = (np.append(each, max(1 - each.sum(), 0.0)) for each in (p, q))
        bound = worst_case(values, VaR(1 - tail), p, q)
        joint, masses = coo_array(bound.coupling), np.where(sure, self.q, 0.0)
        reached = joint.data * (values[joint.coords] >= bound.value)
        masses[open_] = np.bincount(joint.col, reached, q.size)[:-2]
        by_set = np.zeros(len(self.loss.sets))
        by_set[self.sets] = masses[:-1] * min(tail / (masses.sum() or 1.0), 1.0)
        return max(bound.value, low), min(max(bound.limit + step, low), high), by_set


def _spare_scenarios(
    loss: SetLoss, p: Floats, leading: Ints, floors: Floats, room: float
) -> tuple[Bools, Ints, Floats, float]:
    """Return which scenarios are contested, and each set's best other one with its loss, or 0.

    Also return a loss that the worst VaR reaches, for a tail of `room`. Only a loss that reaches it
    and passes the set's floor counts. A scenario that more sets want than it has room for is
    contested, and those sets look again.
    """
    contested, q = np.isin(np.arange(p.size), leading), loss.sets.weights[:, 0]
    spare, losses, looking = np.zeros(q.size, dtype=np.int64), np.zeros(q.size), q > 0

    def least_var(sure: Floats) -> float:
        return lower_quantile(np.append(sure, 0.0), np.append(q, 1.0), room)

    least = least_var(floors)
    wanted = np.maximum(floors, np.nextafter(least, 0.0))

    def work(tiles: Tiles) -> list[tuple[Ints, Ints, Floats]]:
        found = []
        for rows, sets, tile, _ in tiles:
            tile[:, contested[rows]] = -np.inf
            best = tile.argmax(axis=1)
            amounts = tile[np.arange(sets.size), best]
            above = amounts > wanted[sets]
            found.append((sets[above], rows[best[above]], amounts[above]))
        return found

    share = 1.0
    while True:
        losses[looking] = 0.0
        for found in loss.tiles.visit(work, np.where(looking, wanted, np.inf)):
            for sets, rows, amounts in found:
                better = amounts > losses[sets]
                spare[sets[better]], losses[sets[better]] = rows[better], amounts[better]
        # Each scenario can serve its sets from the largest loss down, as far as it has room.
        order = np.lexsort((-losses, spare))
        before = np.append(0.0, np.cumsum(q[order] * (losses[order] > 0)))
        served = order[
            before[1:] - before[spare[order].searchsorted(spare[order])] <= p[spare[order]]
        ]
        sure = floors.copy()
        sure[served] = np.maximum(floors, losses)[served]
        least = max(least, least_var(sure))
        np.maximum(wanted, np.nextafter(least, 0.0), out=wanted)
        losses[losses <= wanted] = 0.0
        loads = np.bincount(spare, q * (losses > 0), p.size)
        if not (loads > p).any():
            return contested, spare, losses, least
        share *= _FULL_SHARE
        contested |= loads > share * p
        looking = contested[spare] & (losses > 0)


def _losses(loss: SetLoss, rows: Ints, sets: Ints) -> Floats:
    what = f"Any dependence of {rows.size:,} scenarios and {sets.size:,} sets of defaults"
    require_memory(32.0 * rows.size * sets.size, what, "Use a higher level, or fewer paths.")
    if not rows.size:
        return np.zeros((sets.size, 0))
    # A net gain counts as no loss.
    return np.asarray(np.maximum(loss.sets.members.sums(loss.losses[rows].T, sets), 0.0))


def _gains(loss: SetLoss, prices: Floats, first: Ints) -> Floats:
    """Return each set's weight times the most by which a scenario's loss passes its price."""
    sets = np.arange(len(loss.sets))
    gains = np.maximum((_losses(loss, first, sets) - prices[first]).max(axis=1), 0.0)

    def work(tiles: Tiles) -> Floats:
        found: Floats = gains.copy()
        for rows, sets, tile, _ in tiles:
            found[sets] = np.maximum(found[sets], (tile - prices[rows]).max(axis=1))
        return found

    return np.asarray(
        np.max(loss.tiles.visit(work, gains + prices.min()), axis=0) * loss.sets.weights[:, 0]
    )
