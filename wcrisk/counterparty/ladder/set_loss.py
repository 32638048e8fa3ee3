"""The loss of every scenario with every credit outcome, and its tail under a coupling."""

import copy
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import SolverError
from wcrisk.counterparty.estimate import CONFIDENCE, Estimate
from wcrisk.counterparty.ladder import set_loss_kernels as kernels
from wcrisk.counterparty.ladder.figure import Tail
from wcrisk.counterparty.ladder.histogram import BINS, COARSE, FINE, Histogram, narrowed
from wcrisk.counterparty.ladder.loss_tiles import ROWS, LossTiles, Tiles
from wcrisk.credit.default_sets import DefaultSets

_Result = TypeVar("_Result")

# So many simulated sets place a quantile within the first histogram.
_PILOT_SETS = 1500
# Up to this many losses, every quantile is resolved finely.
_MOST_FINE_PAIRS = 2e6
# Contributions visit at most this many defaults. Past that they split so many sampled losses.
_MOST_VISITS, _SAMPLED_LOSSES = 1e8, 1e5
# Before they are scaled to their CVaR, contributions may miss it by these shares of it.
_EXACT_PARTS, _SAMPLED_PARTS = 1e-6, 0.03
# Past this many pairs, mild scenarios share out the simulated sets. A figure's error comes from the
# sets, and hardly grows at these paces: for a guess, for a rough figure, and for any other.
_MOST_UNSHARED_PAIRS, _GUESS_PACE, _ROUGH_PACE, _PACE = 1e7, 1, 2, 8
# A set whose weight in a state is below this adds nothing to any figure's first twelve digits.
_NEGLIGIBLE = 1e-19


class SetLoss:
    """The `TailLoss` of the `losses` (M x E) that each of S outcomes, the `sets`, causes.

    A net gain counts as no loss. A `guess` at the VaR spares a pass over every loss.
    """

    def __init__(
        self, losses: Floats, sets: DefaultSets, guess: float = 0.0, order: Ints | None = None
    ) -> None:
        self.losses, self.sets, self.guess = losses, sets, guess
        self.tiles = LossTiles(losses, sets.members, order)
        self.large = len(losses) * len(sets) > _MOST_UNSHARED_PAIRS
        self._resolution = COARSE if sets.random else FINE
        self._shared = sets.simulated and self.large
        # Losses that are kept are cheap to pass over, so only rough figures share those out.
        self._pace = _PACE if self._shared and not self.tiles.keeps_losses else 0
        self._patterns = 1 if sets.patterns is None else int(sets.patterns.max()) + 1
        self._pilot = None
        if sets.simulated and len(sets) >= 4 * _PILOT_SETS:
            self._pilot = SetLoss(losses, sets.first(_PILOT_SETS), order=self.tiles.order)
            self._pilot._pace = self._shared and _GUESS_PACE

    @property
    def tolerance(self) -> float:
        """The relative accuracy that is worth asking of a figure."""
        return max(1.25 * self._resolution, 1e-6)

    def given(
        self, weights: Any, patterns: Ints | None = None, count: int = 1, rough: bool = True
    ) -> "SetLoss":
        """Return the same losses, with the sets' law given other states, of `count` patterns.

        Where those states have a grid error anyway, a `rough` VaR saves half of the passes.
        """
        other = copy.copy(self)
        other.sets, other._patterns = replace(self.sets, weights=weights, patterns=patterns), count
        vars(other).pop("_reach", None)
        if rough and len(self.losses) * len(self.sets) > _MOST_FINE_PAIRS:
            other._resolution, other._pace = COARSE, self._shared and _ROUGH_PACE
        if self._pilot is not None:
            first = other.sets.first(_PILOT_SETS)
            other._pilot = self._pilot.given(first.weights, first.patterns, count, False)
        return other

    def beyond(self, threshold: float, excess: bool) -> Floats:
        """Return the expected `excess` over `threshold`, or else its chance: scenarios x states."""
        weights, patterns = self.sets.weights, self.sets.patterns
        result = np.zeros((len(self.losses), self._patterns * weights.shape[1]))
        # Weights may be in single precision, whose range is narrow.
        single, unit = weights.dtype != float, (threshold or 1.0) if excess else 1.0

        def work(tiles: Tiles) -> None:
            for rows, sets, tile, stride in tiles:
                tile -= threshold
                amounts = (np.maximum if excess else np.greater)(tile, 0.0, out=tile)
                if single:
                    shares = (amounts / unit).astype(weights.dtype)
                    result[rows] += np.float64(stride * unit) * (shares.T @ weights[sets])
                elif patterns is None:
                    result[rows] += stride * (amounts.T @ weights[sets])
                else:
                    amounts *= stride
                    kernels.add_by_pattern(sets, rows, amounts, weights, patterns, result)

        self.visit(work, threshold)
        return result

    def guess_var(self, coupling: Floats, tail: float, near: float = 0.0) -> float:
        """Return about the VaR under a coupling, from a few of the sets if they are simulated."""
        return (self._pilot or self).locate(coupling, tail, "cvar", near=near).var(tail)

    def locate(
        self,
        coupling: Floats,
        tail: float,
        measure: str,
        found: Histogram | None = None,
        near: float = 0.0,
    ) -> Histogram:
        """Return a histogram that resolves a `measure`, from one `found` or `near` the VaR."""
        if found is None:
            if not near:
                near = self.guess_var(coupling, tail, self.guess) if self._pilot else self.guess
            low, high = 0.85 * near, 2.2 * near or self._most * 1.001
            found = self._count(coupling, low, high, near * (1 - FINE))
        count = functools.partial(self._count, coupling)
        return narrowed(found, count, tail, self._most, self._resolution, measure)

    def errors(self, coupling: Floats, tail: float, found: Histogram) -> tuple[float, float]:
        """Return the standard errors of the chance of the VaR, and of the expected excess."""
        if not self.sets.random:
            return 0.0, 0.0
        var = found.var(tail)
        if abs(found.pivot - var) > 0.03 * var:
            found = self._count(coupling, var * (1 - COARSE), 2 * var or self._most)
        chance, excess = self.sets.standard_error(found.by_set)
        return float(chance), float(excess)

    def estimate(
        self, coupling: Floats, tail: float, measure: str, found: Histogram | None = None
    ) -> Estimate:
        """Return the CVaR or VaR under `coupling`, whose histogram may be `found` already."""
        close = self.locate(coupling, tail, measure, found)
        chance_error, excess_error = self.errors(coupling, tail, close)
        if measure == "cvar":
            return Estimate.sampled(close.cvar(tail), excess_error / tail)
        var, doubt = close.var(tail), CONFIDENCE * chance_error
        if not self.sets.random:
            return Estimate(var, var, var).widened(0.0 if self._resolution == FINE else close.width)
        tails = tail + doubt, max(tail - doubt, tail / 100)
        low, high = (self.locate(coupling, t, "var", close).var(t) for t in tails)
        # Each end is known only to within its bin.
        low, high = min(low, var) * (1 - COARSE), max(high, var) * (1 + COARSE)
        return Estimate(var, low, high, (high - low) / (2 * CONFIDENCE))

    def tail(self, coupling: Floats, tail: float, found: Histogram) -> Tail:
        """Return what fills the tail that `locate` has `found`. Contributions add up."""
        index, members, (count, size) = found.bin_of(tail), self.sets.members, self.losses.shape
        shares = (np.arange(BINS + 1) > index).astype(float)
        if index >= 0:
            shares[index] = (tail - found.bins[index + 1 :, 0].sum()) / found.bins[index, 0]
        bins = found.low, 1 / found.width, shares
        entries = members.starts, members.names, members.shares
        # An optimal coupling gives each state few scenarios, and few enough losses to visit all.
        sparse = np.count_nonzero(coupling) < 4 * sum(coupling.shape) and coupling.shape[1] > 4
        exact = (sparse and not self.large) or members.starts[-1] * count < _MOST_VISITS
        step = 1e-15 * tail if exact else tail / _SAMPLED_LOSSES
        floor = found.low + max(index - 1, 0) * found.width

        def work(tiles: Tiles) -> list[Floats]:
            sums, carried = [np.zeros((2, count)), np.zeros(len(members)), np.zeros(size)], step / 2
            for rows, sets, tile, masses in self._weighed(tiles, coupling, floor):
                given = sets, rows, tile, masses, floor, bins, entries, self.losses, step, carried
                carried = kernels.add_tail(*given, sums[0], sums[1], sums[2])
            return sums

        (masses, parts), by_set, by_event = (
            np.sum(each, axis=0) / tail
            for each in zip(*self.visit(work, floor, coupling), strict=True)
        )
        cvar = found.cvar(tail)
        if abs(by_event.sum() - cvar) > (_EXACT_PARTS if exact else _SAMPLED_PARTS) * cvar:
            raise SolverError(
                f"The contributions add up to {by_event.sum():.6g}, and not to their CVaR of "
                f"{cvar:.6g}. Try another seed, and please report it."
            )
        # A tail that reaches down to no loss takes the rest from every scenario alike.
        masses += max(1 - masses.sum(), 0.0) * coupling.sum(axis=1)
        by_event *= cvar / (by_event.sum() or 1.0)
        return Tail(masses, parts, by_set @ members.matrix, by_event)

    def visit(
        self,
        work: Callable[[Tiles], _Result],
        floors: Floats | float,
        coupling: Floats | None = None,
    ) -> list[_Result]:
        """Give `work` tiles as `LossTiles` does, without losses that a `coupling` rules out."""
        by_state = self.sets.simulated and self.sets.patterns is None
        if coupling is None or coupling.shape[1] == 1 or not by_state:
            return self.tiles.visit(work, floors, self._pace)
        first, last = self._reach

        def possible(rows: Ints, sets: Ints) -> Bools:
            used = np.append(0, np.cumsum(coupling[rows].any(axis=0)))
            return np.asarray(used[last[sets]] > used[first[sets]])

        return self.tiles.visit(work, floors, self._pace, possible)

    @functools.cached_property
    def _most(self) -> float:
        """A loss that no outcome passes."""
        peaks = np.maximum(self.losses.max(axis=0), 0.0)[:, None]
        return float(self.sets.members.sums(peaks).max()) or 1.0

    @functools.cached_property
    def _reach(self) -> tuple[Ints, Ints]:
        """Each set's first state of any weight, and the one after its last."""
        matters = self.sets.weights > _NEGLIGIBLE
        return matters.argmax(axis=1), matters.shape[1] - matters[:, ::-1].argmax(axis=1)

    def _count(
        self, coupling: Floats, low: float, high: float, pivot: float | None = None
    ) -> Histogram:
        width, pivot = (high - low) / BINS, low if pivot is None else pivot

        def work(tiles: Tiles) -> tuple[Floats, Floats]:
            bins, by_set = np.zeros((BINS + 1, 2)), np.zeros((len(self.sets), 2))
            above = np.empty(ROWS, dtype=np.uint64)
            for _, sets, tile, masses in self._weighed(tiles, coupling, low):
                kernels.add_counts(sets, tile, masses, low, 1 / width, pivot, bins, by_set, above)
            return bins, by_set

        parts = zip(*self.visit(work, low, coupling), strict=True)
        bins, by_set = (sum(each[1:], each[0]) for each in parts)
        return Histogram(low, width, bins, pivot, by_set)

    def _weighed(
        self, tiles: Tiles, coupling: Floats, floor: float
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Yield each tile together with the probability of each of its losses above `floor`."""
        weights, patterns, last = self.sets.weights, self.sets.patterns, None
        for rows, sets, tile, stride in tiles:
            if patterns is not None:
                given = sets, rows, tile - floor, weights, patterns, coupling
                yield rows, sets, tile, stride * kernels.masses_by_pattern(*given)
                continue
            if rows is not last:
                last, used = rows, np.flatnonzero(coupling[rows].any(axis=0))
                # A stretch of columns is quicker to take than a list, unless it has wide gaps.
                close = used.size and used[-1] - used[0] < 3 * used.size
                cells = slice(used[0], used[-1] + 1) if close else used
                joint = np.ascontiguousarray(stride * coupling[rows][:, cells].T, weights.dtype)
            masses = weights[sets if close else sets[:, None], cells] @ joint
            yield rows, sets, tile, masses.astype(float, copy=False)
