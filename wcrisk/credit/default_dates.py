"""Gives each default a date, drawn from the name's own curve and independent of all else.

With D dates, name ``k`` defaulting on date ``j`` is the loss event ``k * D + j``. `chances` are
names x dates, and each row sums to 1. A date does not change an outcome's weight in a credit state,
so whatever holds for sets of names holds for sets of events.
"""

from dataclasses import replace

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.credit.default_sets import DefaultSets, Members
from wcrisk.credit.sampled_states import BATCHES
from wcrisk.measures import CVaR
from wcrisk.numerics.bisection import bisect

# A set whose size is a share x of the tail's mean is sampled in proportion to x to this power.
_SMALL_SET_POWER = 3


def with_dates(
    sets: DefaultSets,
    chances: Floats,
    importance: Floats | None,
    budget: int,
    random: np.random.Generator,
) -> DefaultSets:
    """Return sets of events: one for each simulated set, or about `budget` for listed ones.

    A listed set keeps all its combinations of dates if its `importance` pays for them. The other
    sets are sampled in proportion to it, in independent batches whose spread gives the error.
    """
    if sets.simulated or importance is None:
        return replace(sets, members=drawn_dates(sets.members, chances, random))
    combinations = _combinations(sets.members, chances)
    if combinations.sum() <= max(budget, len(sets)):
        return with_all_dates(sets, chances)
    shares = importance / (importance.sum() or 1.0)

    def within_budget(log_scale: float) -> bool:
        return bool(np.minimum(combinations, np.exp(log_scale) * shares).sum() < budget)

    counts = np.exp(bisect(within_budget, np.log(budget), 60.0, 20)[0]) * shares
    # A book that can lose nothing still keeps one outcome.
    counts[combinations.argmin()] = max(counts[combinations.argmin()], combinations.min())
    listed = with_all_dates(sets.take(np.flatnonzero(counts >= combinations)), chances)
    parts = [replace(listed, date_batches=np.zeros((len(listed), BATCHES)))]
    sampled = np.flatnonzero((counts < combinations) & (counts > 0))
    reached = np.append(0.0, np.cumsum(counts[sampled] / BATCHES))
    for batch in range(BATCHES):
        copies = np.diff(np.floor(reached + random.random())).astype(np.int64)
        part = sets.take(rows := sampled.repeat(copies), 1 / counts[rows])
        members, marks = drawn_dates(part.members, chances, random), np.full(rows.size, batch)
        parts.append(replace(part, members=members, date_batches=np.eye(BATCHES)[marks]))
    return DefaultSets.joined(parts)


def importance_of(sets: DefaultSets, masses: Floats, sizes: Floats, level: float) -> Floats:
    """Return how much each listed set is likely to matter to the tail, given the names' `sizes`."""
    chances, amounts = sets.weights @ masses, sets.members.sums(sizes[:, None])[:, 0]
    shares = amounts / (CVaR(level)(amounts, chances / chances.sum()) or 1.0)
    return np.asarray(chances * np.minimum(shares, shares**_SMALL_SET_POWER))


def with_all_dates(sets: DefaultSets, chances: Floats) -> DefaultSets:
    """Return each set once for each combination of its names' possible dates."""
    counts = _combinations(sets.members, chances).astype(np.int64)
    rows = np.arange(len(sets)).repeat(counts)
    members = sets.members.take(rows)
    # A copy's number, written with one digit a name, says which dates that copy has.
    number = np.arange(rows.size) - (np.cumsum(counts) - counts)[rows]
    bases, lengths = np.count_nonzero(chances, axis=1)[members.names], np.diff(members.starts)
    logs = np.append(0.0, np.cumsum(np.log(bases)))
    places = np.rint(np.exp(logs[:-1] - logs[members.starts[:-1]].repeat(lengths)))
    digits = number.repeat(lengths) // places.astype(np.int64) % bases
    possible = np.argsort(chances == 0, axis=1, kind="stable")
    events = _events(members, chances, possible[members.names, digits])
    logs = np.bincount(
        np.arange(rows.size).repeat(lengths), np.log(chances.ravel()[events.names]), rows.size
    )
    return replace(sets.take(rows, np.exp(logs)), members=events)


def drawn_dates(members: Members, chances: Floats, random: np.random.Generator) -> Members:
    """Draw a date for each default. Each name's dates are stratified, as in a Latin hypercube."""
    names = members.names[: members.starts[-1]]
    counts = np.bincount(names, minlength=len(chances))
    ranks = np.empty(names.size)
    ranks[np.argsort(names + random.random(names.size) / 2)] = np.arange(names.size)
    ranks += random.random(names.size) - (np.cumsum(counts) - counts)[names]
    # Each name's cumulative chances lie in a stretch of their own, so one search serves all.
    ends = np.minimum(np.cumsum(chances, axis=1), 1.0) + 2.0 * np.arange(len(chances))[:, None]
    found = np.searchsorted(ends.ravel(), 2.0 * names + ranks / counts[names], "right")
    last = chances.shape[1] - 1 - (chances[:, ::-1] > 0).argmax(axis=1)
    return _events(members, chances, np.minimum(found - names * chances.shape[1], last[names]))


def _events(members: Members, chances: Floats, dates: Ints) -> Members:
    names = members.names[: members.starts[-1]]
    return replace(members, names=names * chances.shape[1] + dates, size=chances.size)


def _combinations(members: Members, chances: Floats) -> Floats:
    logs = np.log(np.count_nonzero(chances, axis=1))[:, None]
    return np.asarray(np.rint(np.exp(replace(members, parts=None).sums(logs)[:, 0].clip(max=40))))
