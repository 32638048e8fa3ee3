"""The specific rung: the market sees the factors, and whether and when some names default."""

from dataclasses import replace

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.coupled import Coupled
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.ladder import Ladder, Observed
from wcrisk.counterparty.ladder.outcomes import Outcomes
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.ladder.threshold_search import ThresholdSearch
from wcrisk.credit import default_dates
from wcrisk.credit.default_sets import Members
from wcrisk.credit.sampled_states import FITTING, FRESH

# Patterns of the names' defaults are listed while the costs have at most this many cells, and up
# to so many patterns if outcomes are drawn. Otherwise so many states are sampled.
_MOST_PATTERN_CELLS, _MOST_DRAWN_PATTERNS, _SAMPLED_STATES = 2e7, 8, 4096
_STREAM = 4
# A pattern of defaults that is rarer than this, in a cell, is left out.
_NEGLIGIBLE = 1e-18


def specific(ladder: Ladder, measure: str, names: Ints, bracket: bool = True) -> Figure:
    """Return the worst case for these `names`. Without a `bracket`, only its value is of use."""
    chosen = np.intersect1d(names, ladder.factors.risky)
    if chosen.size in (0, ladder.factors.risky.size):
        return ladder.any_dependence(measure) if chosen.size else ladder.worst(measure)

    def search() -> ThresholdSearch:
        coupled = on_defaults(ladder, chosen, bracket)
        return ThresholdSearch(coupled, ladder.tail, near=ladder.worst("cvar").proof.threshold)

    return (ladder.once(("specific", *chosen), search) if bracket else search()).figure(measure)


def on_defaults(ladder: Ladder, names: Ints, checked: bool = True) -> Coupled:
    """Return the factors' states together with the defaults of these `names`."""
    book, outcomes = ladder.book, ladder.outcomes
    chosen = np.intersect1d(names, ladder.factors.risky)
    patterns = np.prod(1.0 + np.count_nonzero(book.date_chances[chosen], axis=1))
    cells = patterns * ladder.factors.masses.size * book.weights.size
    few = chosen.size <= 1 or patterns <= _MOST_DRAWN_PATTERNS
    if cells <= _MOST_PATTERN_CELLS and (few or not outcomes.loss(FRESH).sets.drawn):
        coupled = ladder.coupled(lambda o: _listed(o, chosen) if checked or o is outcomes else None)
    else:
        check = _sampled(ladder.check or outcomes, chosen, _STREAM + 1) if checked else None
        coupled = replace(_sampled(outcomes, chosen, _STREAM), check=check)
    return coupled if checked else replace(coupled, runs=0)


def _listed(outcomes: Outcomes, chosen: Ints) -> Observed:
    """Return the factors' states, once for each pattern of the `chosen` names' events."""
    book, states = outcomes.book, outcomes.factors
    patterns = default_dates.with_all_dates(states.patterns(chosen), book.date_chances)
    joint = patterns.weights * states.masses
    chances = np.where(joint > _NEGLIGIBLE, patterns.weights, np.inf)
    masses = np.where(joint > _NEGLIGIBLE, joint, 0.0).ravel()
    # A pattern's code has a digit for each name: 0 for no default, or else the date.
    digits = np.zeros(book.date_chances.shape)
    digits[chosen] = np.cumsum(book.date_chances[chosen] > 0, axis=1)
    bases = 1 + digits[chosen, -1]
    digits[chosen] *= (np.cumprod(bases) / bases)[:, None]
    place = np.argsort(patterns.members.sums(digits.reshape(-1, 1))[:, 0])

    def given(loss: SetLoss) -> SetLoss:
        shown = place[loss.sets.members.sums(digits.reshape(-1, 1))[:, 0].astype(np.int64)]
        return loss.given(loss.sets.weights / chances[shown], shown, len(patterns))

    def means() -> tuple[Floats, Floats]:
        seen = patterns.members.take(np.arange(len(patterns)).repeat(states.masses.size))
        return _means(book, chosen, np.tile(states.pds, len(patterns)), seen)

    return Observed(masses / masses.sum(), means, given, len(patterns))


def _sampled(outcomes: Outcomes, chosen: Ints, stream: int) -> Coupled:
    """Return sampled states, in each of which the `chosen` names' events are fixed."""
    book, states = outcomes.book, outcomes.factors.with_defaults(chosen, _SAMPLED_STATES, stream)
    is_chosen = np.isin(np.arange(len(book.names)), chosen)
    random = np.random.default_rng((outcomes.sampling.seed, stream))
    seen = Members.of((states.pds > 0) & is_chosen)
    seen = default_dates.drawn_dates(seen, book.date_chances, random)

    def loss(stream: int) -> SetLoss:
        sets = outcomes.dated(states.draw(stream), stream, sampled=True)
        assert sets.patterns is not None
        events = sets.members.names
        events[is_chosen[events // book.dates]] = seen.take(sets.patterns).names
        return SetLoss(book.losses, sets)

    def means() -> tuple[Floats, Floats]:
        return _means(book, chosen, states.pds.T.copy(), seen)

    return Coupled(book, states.masses, means, loss(FITTING), loss(FRESH), runs=0)


def _means(book: Book, chosen: Ints, pds: Floats, seen: Members) -> tuple[Floats, Floats]:
    """Return the factors of the mean loss, where the `chosen` names' events are those `seen`."""
    events, pds[chosen] = (chosen[:, None] * book.dates + np.arange(book.dates)).ravel(), 0.0
    flags = seen.matrix[:, events].toarray().T
    return np.hstack((book.name_losses, book.losses[:, events])), np.vstack((pds, flags))
