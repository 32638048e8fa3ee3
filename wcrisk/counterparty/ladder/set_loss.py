"""The loss of every scenario with every default set, and its tail under a coupling."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import SolverError
from wcrisk.core.limits import memory_budget
from wcrisk.core.threads import map_blocks, single_threaded_blas
from wcrisk.counterparty.estimate import CONFIDENCE, Estimate, TailRisk
from wcrisk.counterparty.ladder import set_loss_kernels as kernels
from wcrisk.counterparty.ladder.figure import Tail
from wcrisk.credit.default_sets import DefaultSets, aligned
from wcrisk.measures import edge_of

_Result = TypeVar("_Result")
# Scenarios, sets, their losses as sets x scenarios, and how many sets each stands for.
_Tiles = Iterator[tuple[Ints, Ints, Floats, int]]

# A tile of so many scenarios and cells fits the processor's cache. Threads take groups of rows.
_ROWS, _CELLS, _GROUPS = 64, 1 << 15, 32
_BINS = 4096
# So many simulated sets place a quantile within the first histogram.
_PILOT_SETS = 1500
# How finely a quantile is resolved, relative to its size: when simulated, and when enumerated.
COARSE, FINE = 4e-4, 1e-7
# Quadrature leaves this much doubt on whether a probability equals the tail's.
TIE = 1e-8
# Up to this many losses, every quantile is resolved finely.
_MOST_FINE_PAIRS = 2e6
# Keeping the losses pays once a set has this many names.
_NAMES_WORTH_KEEPING = 48
_MOST_KEPT_BYTES, _MOST_TABLE_BYTES = 1e9, 5e7
# Contributions visit at most this many defaults. Past that they split so many sampled losses.
_MOST_VISITS, _SAMPLED_LOSSES = 1e8, 1e5
# Before they are scaled to their CVaR, contributions may miss it by these shares of it.
_EXACT_PARTS, _SAMPLED_PARTS = 1e-6, 0.03
# Past this many pairs, the n-th worst tile of scenarios may take only every n-th simulated set,
# and no tile less than this share. A figure's error comes from the sets, and hardly grows.
_MOST_UNSHARED_PAIRS, _SPARSEST = 1e7, 10
# A set whose weight in a state is below this adds nothing to any figure's first twelve digits.
_NEGLIGIBLE = 1e-19


@dataclass(frozen=True, eq=False)
class Histogram:
    """Losses above `low`, in bins of one `width` and a last bin for all that is larger.

    `bins` holds each bin's probability and first moment. `by_set` holds each set's part of the
    probability of a loss above `pivot`, and of the expected excess over it.
    """

    low: float
    width: float
    bins: Floats
    pivot: float
    by_set: Floats

    def bin_of(self, tail: float) -> int:
        """Return the bin of the quantile that `tail` exceeds, or -1 if it is at most `low`."""
        return int(np.count_nonzero(np.cumsum(self.bins[::-1, 0]) > edge_of(tail, TIE))) - 1

    def var(self, tail: float) -> float:
        """Return the mean of the quantile's bin, which is the quantile if it is alone there."""
        index = self.bin_of(tail)
        return 0.0 if index < 0 else float(self.bins[index, 1] / self.bins[index, 0])

    def cvar(self, tail: float) -> float:
        """Return the mean of the largest losses of probability `tail`."""
        mass, moment = self.bins[self.bin_of(tail) + 1 :].sum(axis=0)
        return float(moment + (tail - mass) * self.var(tail)) / tail


class SetLoss:
    """The M x S matrix of the `losses` (M x K) that each of S default `sets` causes.

    It is visited in tiles. Like scenarios share a tile and each set's peak in it is remembered, so
    a pass over the tail skips most of the matrix.
    """

    def __init__(self, losses: Floats, sets: DefaultSets, guess: float = 0.0) -> None:
        """Take a `guess` at the VaR, if there is one, to spare a pass over every loss."""
        self.guess, self._resolution = guess, COARSE if sets.random else FINE
        self.losses, self.sets, members = losses, sets, sets.members
        self._most = float(losses.sum(axis=1, where=losses > 0).max()) or 1.0
        entries = members.starts[-1]
        counts = np.bincount(members.names[:entries], members.parts, losses.shape[1])
        self.order = np.argsort(losses @ counts)
        size, budget = 8.0 * len(losses) * len(sets), min(_MOST_KEPT_BYTES, memory_budget() / 4)
        heavy = entries >= _NAMES_WORTH_KEEPING * len(sets)
        self._keep_losses, self._keep_peaks = heavy and size <= budget, size / _ROWS <= budget
        self._kept: dict[int, Floats] = {}
        self._tables: dict[int, Floats] = {}
        self._peaks: dict[int, tuple[Floats, Any]] = {}
        self._states = sets.weights.shape[1]
        if sets.patterns is not None:
            self._states *= int(sets.patterns.max()) + 1
        self._stride, many = 1, sets.simulated and size > 8 * _MOST_UNSHARED_PAIRS
        self._sparsest = _SPARSEST if many else 1
        self._reach: tuple[Ints, Ints] | None = None
        large = sets.simulated and len(sets) >= 4 * _PILOT_SETS
        self._pilot = SetLoss(losses, sets.first(_PILOT_SETS)) if large else None

    @property
    def tolerance(self) -> float:
        """The relative accuracy that is worth asking of a figure."""
        return max(1.25 * self._resolution, 1e-6)

    def given(
        self, weights: Any, patterns: Ints | None = None, count: int = 1, rough: bool = True
    ) -> "SetLoss":
        """Return the same losses, with the sets' law given other states, of `count` patterns.

        Where those states have a grid error anyway, a `rough` VaR saves half of the passes, and
        mild scenarios may share out simulated sets among them.
        """
        other = copy.copy(self)
        other.sets = replace(self.sets, weights=weights, patterns=patterns)
        other._reach = None
        other._states = count * weights.shape[1]
        if rough and len(self.losses) * len(self.sets) > _MOST_FINE_PAIRS:
            other._resolution = COARSE
            other._stride = self._sparsest if patterns is None else 1
        if self._pilot is not None:
            first = other.sets.first(_PILOT_SETS)
            other._pilot = self._pilot.given(first.weights, first.patterns, count, False)
        return other

    def beyond(self, threshold: float, excess: bool) -> Floats:
        """Return the expected `excess` over `threshold`, or else its chance: scenarios x states."""
        weights, patterns = self.sets.weights, self.sets.patterns
        result = np.zeros((len(self.losses), self._states))

        def work(tiles: _Tiles) -> None:
            for rows, sets, tile, stride in tiles:
                tile -= threshold
                amounts = np.maximum(tile, 0.0, out=tile) if excess else (tile > 0).astype(float)
                if patterns is None:
                    result[rows] += stride * (amounts.T @ weights[sets])
                else:
                    kernels.add_by_pattern(sets, rows, amounts, weights, patterns, result)

        self.visit(work, threshold)
        return result

    def locate(
        self, coupling: Floats, tail: float, found: Histogram | None = None, near: float = 0.0
    ) -> Histogram:
        """Return a histogram that resolves a quantile, from one `found` or `near` a guess."""
        if found is None:
            guess = near or self.guess
            if self._pilot:
                guess = self._pilot.locate(coupling, tail, near=near).var(tail)
            low, high = (0.92, 1.2) if self._pilot else (0.85, 2.2)
            found = self._count(
                coupling, low * guess, guess * (1 - FINE), high * guess or self._most * 1.001
            )
        for _ in range(60):
            index, low, width = found.bin_of(tail), found.low, found.width
            if index < 0 < low:
                low, high = 0.0, low * 1.001
            elif index == _BINS:
                low, high = (low + _BINS * width) * 0.999, self._most * 1.002
            elif index >= 0 and width > self._resolution * found.var(tail):
                low, high = max(low + (index - 0.01) * width, 0.0), low + (index + 1.01) * width
            else:
                return found
            found = self._count(coupling, low, low, high)
        raise SolverError("The VaR of the loss could not be located. Try a nearby level.")

    def errors(self, coupling: Floats, tail: float, found: Histogram) -> tuple[float, float]:
        """Return the standard errors of the chance of the VaR, and of the expected excess."""
        if not self.sets.random:
            return 0.0, 0.0
        var = found.var(tail)
        if abs(found.pivot - var) > 0.03 * var:
            found = self._count(coupling, *(var * (1 - COARSE),) * 2, 2 * var or self._most)
        chance, excess = self.sets.standard_error(found.by_set)
        return float(chance), float(excess)

    def risk(self, coupling: Floats, tail: float, found: Histogram | None = None) -> TailRisk:
        """Return the CVaR and VaR under `coupling`, whose histogram may be `found` already."""
        close = self.locate(coupling, tail, found)
        cvar, var = close.cvar(tail), close.var(tail)
        if not self.sets.random:
            exact = self._resolution == FINE
            at_risk = Estimate(var, var, var).widened(0.0 if exact else close.width)
            return TailRisk(Estimate(cvar, cvar, cvar), at_risk)
        chance_error, excess_error = (CONFIDENCE * e for e in self.errors(coupling, tail, close))
        tails = tail + chance_error, max(tail - chance_error, tail / 100)
        low, high = (self.locate(coupling, t, close).var(t) for t in tails)
        # Each end is known only to within its bin.
        low, high = min(low, var) * (1 - COARSE), max(high, var) * (1 + COARSE)
        margin = excess_error / tail
        return TailRisk(
            Estimate(cvar, max(cvar - margin, 0.0), cvar + margin, margin / CONFIDENCE),
            Estimate(var, low, high, (high - low) / (2 * CONFIDENCE)),
        )

    def tail(self, coupling: Floats, tail: float, found: Histogram) -> Tail:
        """Return what fills the tail that `locate` has `found`. Contributions add up."""
        index, members, (count, size) = found.bin_of(tail), self.sets.members, self.losses.shape
        shares = (np.arange(_BINS + 1) > index).astype(float)
        if index >= 0:
            shares[index] = (tail - found.bins[index + 1 :, 0].sum()) / found.bins[index, 0]
        bins, entries = (
            (found.low, 1 / found.width, shares),
            (members.starts, members.names, members.shares),
        )
        # An optimal coupling gives each state few scenarios, and few enough losses to visit all.
        sparse = np.count_nonzero(coupling) < 4 * sum(coupling.shape) and coupling.shape[1] > 4
        exact = (sparse and self._stride == 1) or members.starts[-1] * count < _MOST_VISITS
        step, stride = (
            (1e-15 * tail, self._stride) if exact else (tail / _SAMPLED_LOSSES, self._sparsest)
        )

        def work(tiles: _Tiles) -> list[Floats]:
            sums, carried = [np.zeros((2, count)), np.zeros(len(members)), np.zeros(size)], step / 2
            for rows, sets, tile, masses in self._weighed(tiles, coupling, found.low):
                given = sets, rows, tile, masses, bins, entries, self.losses, step, carried
                carried = kernels.add_tail(*given, sums[0], sums[1], sums[2])
            return sums

        (masses, parts), by_set, by_name = (
            np.sum(p, axis=0) / tail
            for p in zip(*self.visit(work, found.low, coupling, stride), strict=True)
        )
        # Sampled parts are scaled to the whole. A tail that reaches down to no loss takes the rest
        # from every scenario alike.
        cvar, above = found.cvar(tail), min(found.bins[:, 0].sum() / tail, 1.0)
        scale = above / (masses.sum() or 1.0)
        masses = scale * masses + (1 - above) * coupling.sum(axis=1)
        # Their own sampling error is all that the scaling may make up for.
        error = float(self.sets.standard_error(by_set)) / (by_set.sum() or 1.0) * np.sqrt(stride)
        allowed = _EXACT_PARTS if exact and stride == 1 else _SAMPLED_PARTS + 6 * error
        if abs(by_name.sum() - cvar) > allowed * cvar:
            raise SolverError(
                f"The contributions add up to {by_name.sum():.6g}, and not to their CVaR of "
                f"{cvar:.6g}. Try another seed, and please report it."
            )
        parts, by_name = (each * (cvar / (each.sum() or 1.0)) for each in (parts, by_name))
        return Tail(masses, parts, scale * by_set @ members.matrix, by_name)

    def visit(
        self,
        work: Callable[[_Tiles], _Result],
        floors: Floats | float,
        coupling: Floats | None = None,
        stride: int | None = None,
    ) -> list[_Result]:
        """Give `work` tiles that hold every loss above a floor, or above each set's own.

        Losses that a `coupling` makes impossible may be left out.
        """
        count, weights = len(self.losses), self.sets.weights
        group = _ROWS * -(-count // (_ROWS * _GROUPS))
        if self.sets.patterns is not None or weights.shape[1] == 1 or not self.sets.simulated:
            coupling = None
        if coupling is not None and self._reach is None:
            matters = weights > _NEGLIGIBLE
            self._reach = matters.argmax(axis=1), matters.shape[1] - matters[:, ::-1].argmax(axis=1)

        def tiles(start: int, stop: int) -> _Tiles:
            for first in range(start, stop, _ROWS):
                yield from self._tiles(first, floors, coupling, stride or self._stride)

        with single_threaded_blas():
            return map_blocks(lambda start, stop: work(tiles(start, stop)), count, group)

    def _count(self, coupling: Floats, low: float, pivot: float, high: float) -> Histogram:
        width = (high - low) / _BINS

        def work(tiles: _Tiles) -> tuple[Floats, Floats]:
            bins, by_set = np.zeros((_BINS + 1, 2)), np.zeros((len(self.sets), 2))
            above = np.empty(_ROWS, dtype=np.uint64)
            for _, sets, tile, masses in self._weighed(tiles, coupling, low):
                kernels.add_counts(sets, tile, masses, low, 1 / width, pivot, bins, by_set, above)
            return bins, by_set

        bins, by_set = (
            sum(p[1:], p[0]) for p in zip(*self.visit(work, low, coupling), strict=True)
        )
        return Histogram(low, width, bins, pivot, by_set)

    def _weighed(
        self, tiles: _Tiles, coupling: Floats, floor: float
    ) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Yield each tile together with the probability of each of its losses above `floor`."""
        weights, patterns, last = self.sets.weights, self.sets.patterns, None
        for rows, sets, tile, stride in tiles:
            if patterns is not None:
                given = sets, rows, tile - floor, weights, patterns, coupling
                yield rows, sets, tile, kernels.masses_by_pattern(*given)
                continue
            if rows is not last:
                last, used = rows, np.flatnonzero(coupling[rows].any(axis=0))
                # A stretch of columns is quicker to take than a list, unless it has wide gaps.
                close = used.size and used[-1] - used[0] < 3 * used.size
                cells = slice(used[0], used[-1] + 1) if close else used
                joint = np.ascontiguousarray(stride * coupling[rows][:, cells].T)
            yield rows, sets, tile, weights[sets if close else sets[:, None], cells] @ joint

    def _table(self, first: int) -> Floats:
        """Return the losses of a tile's scenarios, as names x scenarios."""
        if (table := self._tables.get(first)) is None:
            table = aligned(self.losses[self.order[first : first + _ROWS]].T)
            if self.losses.nbytes <= _MOST_TABLE_BYTES:
                self._tables[first] = table
        return table

    def _tiles(
        self, first: int, floors: Floats | float, coupling: Floats | None, stride: int
    ) -> _Tiles:
        members, rows, kept = (
            self.sets.members,
            self.order[first : first + _ROWS],
            self._kept.get(first),
        )
        table = self._table(first) if kept is None else kept
        if kept is None and self._keep_losses:
            self._kept[first] = kept = members.sums(table)
            self._peaks[first] = kept.max(axis=1), np.ones(len(kept), dtype=bool)
        # Until a set is visited, each name's own peak stands in for the set's.
        peaks, exact = self._peaks.get(first) or (
            members.sums(table.max(axis=1, keepdims=True))[:, 0] * (1 + 1e-12),
            np.zeros(len(members), dtype=bool),
        )
        if self._keep_peaks:
            self._peaks[first] = peaks, exact
        wanted = peaks > floors
        if coupling is not None and self._reach is not None:
            used = np.append(0, np.cumsum(coupling[rows].any(axis=0)))
            wanted &= used[self._reach[1]] > used[self._reach[0]]
        chosen, size = np.flatnonzero(wanted), _CELLS // rows.size
        if (stride := min(stride, max((len(self.losses) - first) // _ROWS, 1))) > 1:
            chosen = chosen[(chosen + first // _ROWS) % stride == 0]
        for sets in (chosen[at : at + size] for at in range(0, chosen.size, size)):
            tile = members.sums(table, sets) if kept is None else kept[sets]
            if not exact[sets].all():
                peaks[sets], exact[sets] = tile.max(axis=1), True
            yield rows, sets, tile, stride
