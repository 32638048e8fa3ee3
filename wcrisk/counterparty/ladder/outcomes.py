"""A book's credit outcomes: sparse rows on its loss events, with a weight in each credit state."""

import functools
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.settings import StressSettings
from wcrisk.credit import default_dates
from wcrisk.credit.default_sets import DefaultSets
from wcrisk.credit.factor_states import FactorStates
from wcrisk.credit.model import CreditStates, Sampling
from wcrisk.credit.sampled_states import FRESH
from wcrisk.measures import CVaR

# Listed sets become about so many pairs of a scenario and a dated outcome, within these counts.
_DATED_PAIRS, _DATED_OUTCOMES = 1.6e7, (8000, 32_000)
# Keeps the dates' random numbers apart from those of the sets.
_DATE_STREAM = 7
# The worst listed sets at EPE, of this many times the tail's mass, give a floor for every VaR.
_LEADING = 8


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The outcomes of a `book` in some credit `states`, which were made for this `sampling`."""

    book: Book
    states: CreditStates
    sampling: Sampling

    @classmethod
    def of(cls, book: Book, settings: StressSettings, systematic: bool = False) -> "Outcomes":
        """Ask the book's credit model for its states."""
        scenarios, dated = book.weights.size, 0
        if (book.date_chances.max(axis=1) < 1).any():
            dated = int(np.clip(_DATED_PAIRS / scenarios, *_DATED_OUTCOMES))
        sampling = Sampling(
            book.sizes, settings.level, scenarios, settings.seed, settings.paths, systematic, dated
        )
        return cls(book, book.model.states(sampling), sampling)

    @property
    def factors(self) -> FactorStates:
        """The states, of a model that has factors."""
        return cast(FactorStates, self.states)

    def check_sample(self) -> "Outcomes | None":
        """Return the same on another sample of the states, if those are sampled."""
        states = self.states.check_sample()
        return None if states is None else replace(self, states=states)

    def loss(self, stream: int) -> SetLoss:
        """Return the losses of all outcomes, or of one `stream` of drawn ones."""
        if stream not in self._losses:
            listed = stream != FRESH and not self.states.paths
            if listed and not self.loss(FRESH).sets.drawn:
                return self.loss(FRESH)
            sets = self._listed if not self.states.paths else self.states.outcomes(stream)
            loss = SetLoss(self.book.losses, sets := self.dated(sets, stream))
            # Listed dates are many, and the grid's error is far above that of a rough VaR.
            rough = self.sampling.dated_outcomes and not sets.random and self.book.model.has_factors
            self._losses[stream] = loss.given(sets.weights) if rough else loss
        return self._losses[stream]

    def unlinked(self, stream: int, whole: bool = False) -> SetLoss:
        """Return those losses with one weight an outcome: its probability.

        Unless they are asked for `whole`, outcomes that cannot reach the tail may be left out.
        """
        if stream not in self._unlinked:
            loss = self.loss(stream)
            weights = loss.sets.mixed(self.states.masses[:, None])
            self._unlinked[stream] = loss.given(weights, rough=False)
        if whole or self.book.model.has_factors or self._unlinked[stream].sets.drawn:
            return self._unlinked[stream]
        return self._reaching_tail

    def dated(self, sets: DefaultSets, stream: int, sampled: bool = False) -> DefaultSets:
        """Turn sets of names into sets of events. `sampled` sets get one draw of dates each."""
        if self.book.dates == 1:
            return sets
        sampling, importance = self.sampling, None
        if not (sampled or sets.simulated):
            masses = self.states.masses
            importance = default_dates.importance_of(sets, masses, sampling.sizes, sampling.level)
        random = np.random.default_rng((sampling.seed, stream, _DATE_STREAM))
        chances, budget = self.book.date_chances, sampling.dated_outcomes
        return default_dates.with_dates(sets, chances, importance, budget, random)

    @functools.cached_property
    def _listed(self) -> DefaultSets:
        return self.states.outcomes(FRESH)

    @functools.cached_property
    def _losses(self) -> dict[int, SetLoss]:
        return {}

    @functools.cached_property
    def _unlinked(self) -> dict[int, SetLoss]:
        return {}

    @functools.cached_property
    def _reaching_tail(self) -> SetLoss:
        """Most of a long list of outcomes are too mild to matter in any scenario."""
        book, sets, tail = self.book, self._unlinked[FRESH].sets, CVaR(self.sampling.level).tail
        extremes = np.column_stack((book.weights @ book.losses, book.losses.max(axis=0)))
        means, peaks = sets.members.sums(extremes).T
        order = np.argsort(-means, kind="stable")
        leading = order[: np.searchsorted(np.cumsum(sets.weights[order, 0]), _LEADING * tail) + 1]
        found = SetLoss(book.losses, sets.take(leading)).locate(book.weights[:, None], tail, "var")
        floor = found.var(tail) * (1 - 1e-6)
        live = np.union1d(np.flatnonzero(peaks > floor), order[:1])
        return SetLoss(book.losses, sets.take(live), guess=floor)
