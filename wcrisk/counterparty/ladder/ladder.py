"""The figures of one loss, each solved when it is first asked for, and once."""

import copy
import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from wcrisk.bounds.couplings.extremes import best_case, worst_case
from wcrisk.bounds.couplings.result import Bound
from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.any_dependence import AnyDependence
from wcrisk.counterparty.ladder.coupled import Coupled, TailLoss
from wcrisk.counterparty.ladder.figure import Figure, Figures
from wcrisk.counterparty.ladder.monotone_tail import FactorLoss
from wcrisk.counterparty.ladder.outcomes import Outcomes
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.ladder.threshold_search import ThresholdSearch
from wcrisk.counterparty.settings import StressSettings
from wcrisk.credit.factor_states import SYSTEMATIC_STATES, FactorStates
from wcrisk.credit.sampled_states import CHECKING, FITTING, FRESH
from wcrisk.credit.states import Grid, Signal
from wcrisk.measures import CVaR, VaR
from wcrisk.solvers.loss_matrix import ProductLoss

_Value = TypeVar("_Value")
# Joins scenarios of these weights with the cells of a grid.
Link = Callable[[Floats, Grid], Floats]

# The best VaR on sampled states takes some twenty transports, so only small problems get it.
_MOST_BEST_CELLS = 1 << 19


@dataclass(frozen=True, eq=False)
class Observed:
    """States as in `Coupled`, and what turns a loss given the factors into one `given` them."""

    masses: Floats
    means: Callable[[], tuple[Floats, Floats]]
    given: Callable[[SetLoss], SetLoss]
    patterns: int = 1
    batches: Ints | None = None


class Ladder:
    """One loss of a `book`, on the credit outcomes that its model lists or draws.

    A figure here is as its own search found it. `Analysis` holds it against its neighbours.
    Systematic loss has nothing `below` it, total loss has systematic loss, and loss at default has
    total loss. No figure depends on which others were asked for first.
    """

    def __init__(
        self, book: Book, settings: StressSettings, below: "Ladder | None", systematic: bool = False
    ) -> None:
        self.book, self.settings, self.below, self.systematic = book, settings, below, systematic
        self.level, self.tail = settings.level, CVaR(settings.level).tail
        self._solved: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """Return what `make` gives, and remember it by `key`."""
        if key not in self._solved:
            self._solved[key] = make()
        return cast(_Value, self._solved[key])

    @functools.cached_property
    def outcomes(self) -> Outcomes:
        """The credit states, and who defaults in them."""
        return Outcomes.of(self.book, self.settings, self.systematic)

    @functools.cached_property
    def check(self) -> Outcomes | None:
        """The same on another sample of the states, if those are sampled."""
        return self.outcomes.check_sample()

    @property
    def factors(self) -> FactorStates:
        """The states, of a model that has factors."""
        return self.outcomes.factors

    def coupled(self, observe: Callable[[Outcomes], Observed | None], fit: bool = True) -> Coupled:
        """Return the states that the market would `observe`, and what it takes to `fit` them."""
        seen = observe(self.outcomes)
        assert seen is not None
        fresh = seen.given(self.outcomes.loss(FRESH))
        fitting = seen.given(self.outcomes.loss(FITTING)) if fit and fresh.sets.drawn else fresh
        fresh.guess = fitting.guess = self.independent("cvar").proof.threshold
        found = Coupled(self.book, seen.masses, seen.means, fitting, fresh, seen.patterns)
        if not fit or self.check is None:
            return found
        found = replace(found, runs=0, batches=seen.batches)
        if (again := observe(self.check)) is None:
            return found
        loss = again.given(self.check.loss(CHECKING))
        check = Coupled(self.book, again.masses, again.means, loss, loss, 0, again.batches)
        return replace(found, check=check)

    def on_nothing(self) -> Coupled:
        """Return the one state of a market that sees nothing."""
        book, loss = self.book, self.outcomes.unlinked(FRESH)
        shares = book.model.mean_shares[:, None]
        return Coupled(book, np.ones(1), lambda: (book.name_losses, shares), loss, loss)

    def on_factors(self) -> Coupled | None:
        """Return the states of the factors, or None if they fix the loss."""
        if self.systematic or not self.book.model.has_factors:
            return None
        return self.once("factors", lambda: self.coupled(_factors))

    def on_signal(self, correlation: float, fit: bool = True) -> Coupled:
        """Return the states of a signal that has this `correlation` with the factors."""

        def observe(outcomes: Outcomes) -> Observed | None:
            nodes, scenarios = outcomes.factors.nodes, self.book.weights.size
            signal = (nodes.signal if outcomes is self.outcomes else nodes.whole_signal)(
                correlation, scenarios
            )
            return None if signal is None else _signal(outcomes, signal)

        return self.coupled(observe, fit)

    def to_value_on(self, correlation: float, measure: str) -> Coupled:
        """Return the states of a signal, to value a coupling with them."""
        return self.on_signal(correlation, fit=False)

    def by_factor(self, measure: str) -> TailLoss:
        """Return the loss given each state of the factors."""
        loss = self.outcomes.loss(FRESH)
        return loss.given(loss.sets.weights)

    @functools.cached_property
    def law_at_epe(self) -> tuple[Floats, Floats]:
        """The values and the masses of the loss with exposures at EPE."""
        loss = self._at_epe[0]
        return loss.sets.members.sums(loss.losses.T)[:, 0], loss.sets.weights[:, 0]

    def at_epe(self, measure: str) -> Figure:
        """Return the figure with each exposure fixed at its mean."""
        return self._at_epe[1](measure)

    def independent(self, measure: str) -> Figure:
        """Return the figure when the scenario has no link to defaults."""

        def solve() -> Figures:
            return self.on_nothing().figures(self.book.weights[:, None], self.tail)

        return self.once("independent", solve)(measure)

    def capped(self, measure: str, correlation: float) -> Figure:
        """Return the worst case when the market sees the factors through a signal."""
        search = self.once(
            ("capped", correlation),
            lambda: ThresholdSearch(self.on_signal(correlation), self.tail),
        )
        figure = search.figure(measure)
        if self.check is None:
            # A signal tilts the factor within its cells, so the grid can err either way.
            return figure.bracketed(lower=figure.estimate.lower - figure.estimate.grid_error)
        # Without a check, only the rung above is known to be a limit.
        return figure if search.coupled.check else figure.bracketed(upper=np.inf)

    def worst(self, measure: str) -> Figure:
        """Return the worst case when the market sees the factors."""
        if (coupled := self.on_factors()) is None:
            return self.any_dependence(measure)

        def search() -> ThresholdSearch:
            start = self._worst_for_mean_loss.coupling.toarray(order="C")
            return ThresholdSearch(coupled, self.tail, start)

        return self.once("worst", search).figure(measure)

    def any_dependence(self, measure: str) -> Figure:
        """Return the worst case when the market sees every default."""

        def solve() -> AnyDependence:
            loss, other = self.outcomes.unlinked(FRESH), None
            if self.check is not None:
                other = self.check.unlinked(CHECKING)
            elif loss.sets.drawn:
                other = self.outcomes.unlinked(FITTING)
            return AnyDependence(self.book, loss, other, self.tail)

        return self.once("any dependence", solve).figure(measure)

    def best(self, measure: str) -> Figure | None:
        """Return the least VaR. Its bracket is twice its distance from the other sample's."""
        book, bounds = self.book, []
        if book.weights.size * SYSTEMATIC_STATES > _MOST_BEST_CELLS:
            return None
        for outcomes in (self.outcomes, self.check or self.outcomes):
            states = outcomes.factors
            losses = np.maximum(book.losses @ states.pds, 0.0)
            bounds.append((best_case(losses, VaR(self.level), book.weights, states.masses), losses))
        (bound, losses), free = bounds[0], self.independent("var")
        error = 2 * abs(bound.value - bounds[1][0].value)
        error += bound.value * (free.estimate.upper - free.estimate.lower) / (free.value or 1.0)
        estimate = Estimate(bound.value, bound.value, bound.value).widened(error)
        mean = float(bound.coupling.multiply(losses).sum())
        return Figure(estimate, book, lambda: mean, free.tail)

    def systematic_optimum(self, measure: str) -> Figure:
        """Return the figure under the coupling that is worst for systematic CVaR."""

        def solve() -> Figures:
            coupled = self.coupled(_factors, fit=False)
            if (cells := self.systematic_ladder.exact_cells()) is None:
                coupling = self._worst_for_mean_loss.coupling.toarray(order="C")
                return coupled.figures(coupling, self.tail)
            grid, _ = self.factors.nodes.along_axis(self.level)
            coupling = grid.adopt(self.systematic_ladder.bound.coupling, cells.grid.masses)
            # That coupling came from a finer grid, and loses about as much here as the worst does.
            worst = self.worst("cvar")
            coarseness = worst.estimate.grid_error / (worst.proof.limit or 1.0)
            figures = coupled.figures(coupling, self.tail)
            return lambda m: figures(m).widened(figures(m).value * coarseness)

        return self.once("systematic optimum", solve)(measure)

    def under(self, link: Link, correlation: float = 0.0) -> Figures:
        """Return the figures under a `link` to the one factor, or to the worst direction.

        Its `correlation` only helps to guess the VaR.
        """
        grid, signal = self.once("axis", lambda: self.factors.nodes.along_axis(self.level))

        def observe(outcomes: Outcomes) -> Observed:
            if signal is not None:
                return _signal(outcomes, signal)
            seen = _factors(outcomes)
            return replace(seen, given=lambda x: x.given(x.sets.weights, rough=x.sets.simulated))

        coupled = self.once("along the axis", lambda: self.coupled(observe, fit=False))
        fine = None if signal else self.systematic_ladder.exact_cells()
        coupling = link(self.book.weights, fine.grid if fine else grid)
        coupling = grid.adopt(coupling, fine.grid.masses) if fine else coupling
        # The VaR is about log-linear in the correlation. Simulated sets make a guess of their own.
        free, worst = self.independent("cvar").proof.threshold, self.worst("cvar").proof.threshold
        near = free * (worst / free) ** correlation if free > 0 < worst else 0.0
        return coupled.figures(coupling, self.tail, near=0.0 if self.factors.paths else near)

    @property
    def averaged(self) -> "Ladder":
        """The ladder on averaged exposures with no jump, which gives alpha its denominator."""
        return self.below if self.below and self.below.book is not self.book else self

    @property
    def systematic_ladder(self) -> "Ladder":
        """The ladder of the same book's systematic loss."""
        return self if self.below is None else self.below.systematic_ladder

    @property
    def bound(self) -> Bound:
        """The worst CVaR of the mean loss given the scenario and the factors."""
        return self._worst_for_mean_loss

    def exact_cells(self) -> FactorLoss | None:
        """Return the losses by cell of the exact method for one factor, if this ladder uses it."""
        return None

    @functools.cached_property
    def _worst_for_mean_loss(self) -> Bound:
        loss = ProductLoss(self.book.name_losses, self.factors.pds)
        return worst_case(loss, CVaR(self.level), self.book.weights, self.factors.masses)

    @functools.cached_property
    def _at_epe(self) -> tuple[SetLoss, Figures]:
        book, means, one = self.book, self.book.at_epe(), np.ones(1)
        loss = SetLoss(means.losses, self.outcomes.unlinked(FRESH, whole=True).sets)
        shares = book.model.mean_shares[:, None]
        coupled = Coupled(means, one, lambda: (means.losses, shares), loss, loss)
        figures = coupled.figures(one[None], self.tail)
        in_tail = functools.cache(lambda: figures("cvar").tail().at_epe(book))
        return loss, lambda measure: replace(figures(measure), book=book, tail=in_tail)


def _factors(outcomes: Outcomes) -> Observed:
    states, book = outcomes.factors, outcomes.book
    return Observed(states.masses, lambda: (book.name_losses, states.pds), copy.copy)


def _signal(outcomes: Outcomes, signal: Signal) -> Observed:
    law = np.ascontiguousarray(signal.law.T)
    return Observed(
        signal.masses,
        lambda: (outcomes.book.name_losses, outcomes.factors.pds @ law),
        lambda loss: loss.given(loss.sets.mixed(law)),
        batches=signal.batches,
    )
