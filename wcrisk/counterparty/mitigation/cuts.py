"""One rung's CVaR as a convex function of a plan x and a threshold t, with its subgradient.

With T the largest mean over the rung's couplings of scenario and credit state, the function is::

    t + T(E[max(L(x) - t, 0) | scenario, state]) / tail

Its least value over t is the CVaR. Any one coupling, and any set of outcomes in the place of those
above t, give a convex function below it. So every tangent here is a valid cut.
"""

import functools
import itertools
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.kernels import in_place_kernel
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.any_dependence import AnyDependence
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.rungs import RUNGS
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.mitigation.offers import HedgedBook
from wcrisk.credit.sampled_states import FRESH
from wcrisk.solvers.level_method import Cut, LevelMethod
from wcrisk.solvers.transport.solve import Transport, maximise_mean

# The first threshold, as a share of the CVaR before any action.
_FIRST_THRESHOLD = 0.75
_LEAST_MASS, _TRANSPORT_GAP = 0.3, 1e-8


class RungCuts:
    """The function on the credit outcomes on which the `ladder` values its `rung`."""

    def __init__(self, hedged: HedgedBook, ladder: Ladder, rung: str, before: float) -> None:
        self._hedged, self._tail, self._scale = hedged, ladder.tail, before or 1.0
        self.offers = hedged.offers
        coupled: Any = RUNGS[rung].states(ladder)
        self._masses = None if coupled is None else coupled.masses
        # Outcomes that are too mild for today's tail may reach that of a plan.
        unlinked = coupled is None or not ladder.book.model.has_factors
        loss = ladder.outcomes.unlinked(FRESH, whole=True) if unlinked else coupled.fresh
        # The order says which sets each scenario meets. Were it to move, so would the function.
        self.sets, self._order = loss.sets, loss.tiles.order
        self._last: Transport | None = None

    @functools.cached_property
    def search(self) -> LevelMethod:
        """The search over the amounts and, last, the threshold."""
        offers = self.offers
        nothing = np.zeros(offers.most.size)
        # No action raises a loss, and a net gain counts as no loss. That bounds the VaR.
        bounds = np.append(nothing, 0.0), np.append(offers.most, 2 * self._scale)
        start = np.append(nothing, _FIRST_THRESHOLD * self._scale)
        return LevelMethod(self.cut, bounds, np.append(offers.costs, 0.0), start, self._scale)

    def cut(self, point: Floats) -> Cut:
        """Return the value at a point, and a plane below the function."""
        amounts, threshold = point[:-1], float(point[-1])
        book = self._hedged.at(amounts)
        if self._masses is None:
            (value, masses), rest = self._of_outcomes(book), 0.0
        else:
            value, masses, mass = self._of_states(book, self._masses, threshold)
            rest = 1 - mass
        slopes, curvature = self._hedged.slopes(amounts, masses)
        height = float(np.vdot(masses, book.losses) - slopes @ amounts)
        # The curvature is that of the whole tail, however much of it the threshold has left.
        return Cut(
            value,
            height,
            np.append(slopes, rest),
            np.append(curvature / max(1 - rest, _LEAST_MASS), 1.0),
        )

    def _of_states(
        self, book: Book, states: Floats, threshold: float
    ) -> tuple[float, Floats, float]:
        """Return the value, and the mass above the threshold by event and in all, in tails."""
        loss = SetLoss(book.losses, self.sets, order=self._order)
        costs = loss.beyond(threshold, excess=True)
        costs = np.pad(costs, ((0, 0), (0, states.size - costs.shape[1])))
        terms = {"scale": self._tail * self._scale, "tolerance": _TRANSPORT_GAP}
        self._last = solved = maximise_mean(costs, book.weights, states, start=self._last, **terms)
        coupling, sets = solved.plan.dense(costs.shape), self.sets
        patterns = np.zeros(len(sets), np.int64) if sets.patterns is None else sets.patterns
        members = sets.members.starts, sets.members.names, sets.members.shares
        masses, wholes = np.zeros(book.losses.shape), np.zeros(len(costs))

        def work(tiles: Any) -> None:
            for _, group in itertools.groupby(tiles, key=lambda tile: tile[0][0]):
                rows, _, _, stride = first = next(group)
                joint = coo_array(coupling[rows] * (stride / self._tail))
                cells = joint.row.astype(np.int64), joint.col.astype(np.int64), joint.data
                sums, row = np.zeros((book.losses.shape[1] + 1, rows.size)), np.empty(rows.size)
                for _, chosen, tile, _ in itertools.chain([first], group):
                    terms = threshold, cells, sets.weights, patterns, members
                    _add_masses(chosen, tile, *terms, row, sums)
                masses[rows] += sums[:-1].T
                wholes[rows] += sums[-1]

        loss.visit(work, threshold, coupling)
        return threshold + solved.limit / self._tail, masses, float(wholes.sum())

    def _of_outcomes(self, book: Book) -> tuple[float, Floats]:
        """Where the state fixes the loss, one solve finds the CVaR itself, with no threshold."""
        loss = SetLoss(book.losses, self.sets)
        other = loss if self.sets.simulated else None
        proof = AnyDependence(book, loss, other, self._tail).figure("cvar").proof
        joint = coo_array(proof.coupling)
        events = self.sets.members.take(joint.col)
        pairs = np.arange(joint.nnz).repeat(np.diff(events.starts))
        cells = joint.row[pairs], events.names
        values = np.bincount(pairs, book.losses[cells] * events.shares, joint.nnz)
        order, shares = np.argsort(-values), np.zeros(joint.nnz)
        shares[order] = np.diff(np.minimum(np.cumsum(joint.data[order]), self._tail), prepend=0.0)
        in_tail = (shares * (values > 0) / self._tail)[pairs] * events.shares
        return proof.limit, coo_array((in_tail, cells), shape=book.losses.shape).toarray()


@in_place_kernel
def _add_masses(
    sets: Ints,
    tile: Floats,
    threshold: float,
    cells: tuple[Ints, Ints, Floats],
    weights: Floats,
    patterns: Ints,
    members: tuple[Ints, Ints, Floats],
    row: Floats,
    sums: Floats,
) -> None:
    """Add the mass of each loss above the threshold to its events' `sums`, and to the last row."""
    (scenarios, states, masses), (starts, events, shares) = cells, members
    for i in range(sets.size):
        index, found = sets[i], False
        for j in range(row.size):
            row[j] = 0.0
        for at in range(masses.size):
            state = states[at] - patterns[index] * weights.shape[1]
            if tile[i, scenarios[at]] > threshold and 0 <= state < weights.shape[1]:
                row[scenarios[at]] += masses[at] * weights[index, state]
                found = True
        if found:
            for j in range(row.size):
                sums[-1, j] += row[j]
            for entry in range(starts[index], starts[index + 1]):
                event, share = sums[events[entry]], shares[entry]
                for j in range(row.size):
                    event[j] += share * row[j]
