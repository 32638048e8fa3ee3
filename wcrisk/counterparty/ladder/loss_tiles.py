"""The matrix of losses by scenario and credit outcome, visited in tiles and never held whole."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints, aligned_empty
from wcrisk.core.limits import memory_budget
from wcrisk.core.threads import map_blocks, single_threaded_blas
from wcrisk.counterparty.ladder import set_loss_kernels as kernels
from wcrisk.credit.default_sets import Members, aligned

_Result = TypeVar("_Result")
# Scenarios, outcomes, their losses as outcomes x scenarios, and how many outcomes each stands for.
Tiles = Iterator[tuple[Ints, Ints, Floats, int]]

# A tile of so many scenarios and cells fits the processor's cache. Threads take groups of rows.
ROWS, _CELLS, _GROUPS = 64, 1 << 15, 32
# No tile takes less than one outcome in so many.
_SPARSEST = 24
# Keeping the losses pays once an outcome has this many events.
_EVENTS_WORTH_KEEPING = 48
_MOST_KEPT_BYTES, _MOST_TABLE_BYTES = 1e9, 5e7
# A run holds the losses of several samples at once, so each keeps at most this share of the memory.
_KEPT_SHARE = 0.1


class LossTiles:
    """The sums of `losses` (M x E) over the events of each of S outcomes, its `members`.

    Like scenarios share a tile, from the worst down, and each outcome's peak in a tile is
    remembered. So a pass over the tail skips most of the matrix.
    """

    def __init__(self, losses: Floats, members: Members, order: Ints | None = None) -> None:
        self.losses, self.members = losses, members
        self.order = _by_severity(losses, members) if order is None else order
        size = 8.0 * len(losses) * len(members)
        budget = min(_MOST_KEPT_BYTES, _KEPT_SHARE * memory_budget())
        heavy = members.starts[-1] >= _EVENTS_WORTH_KEEPING * len(members)
        self.keeps_losses, self._keep_peaks = heavy and size <= budget, size / ROWS <= budget
        self._kept: dict[int, Floats] = {}
        self._tables: dict[int, Floats] = {}
        self._peaks: dict[int, tuple[Floats, Bools]] = {}

    def visit(
        self,
        work: Callable[[Tiles], _Result],
        floors: Floats | float,
        pace: int = 0,
        possible: Callable[[Ints, Ints], Bools] | None = None,
    ) -> list[_Result]:
        """Give `work` tiles that hold every loss above a floor, or above each outcome's own.

        With a `pace`, mild scenarios share out the outcomes: that many of the worst tiles take all,
        the next so many every second, and so on. `possible` tells which of some outcomes can meet
        some scenarios at all.
        """
        count = len(self.losses)
        group = ROWS * -(-count // (ROWS * _GROUPS))

        def tiles(start: int, stop: int) -> Tiles:
            room = aligned_empty(_CELLS)
            for rank in range(start // ROWS, -(-stop // ROWS)):
                stride = min(1 + rank // pace, _SPARSEST) if pace else 1
                yield from self._tiles(rank, floors, stride, possible, room)

        with single_threaded_blas():
            return map_blocks(lambda start, stop: work(tiles(start, stop)), count, group)

    def _table(self, first: int) -> Floats:
        """Return the losses of a tile's scenarios, as events x scenarios."""
        if (table := self._tables.get(first)) is None:
            table = aligned(self.losses[self.order[first : first + ROWS]].T)
            if self.losses.nbytes <= _MOST_TABLE_BYTES:
                self._tables[first] = table
        return table

    def _tiles(self, rank: int, floors: Any, stride: int, possible: Any, room: Floats) -> Tiles:
        """Yield the losses of the scenarios of one `rank`. Each tile overwrites the last."""
        members, first = self.members, rank * ROWS
        rows, kept = self.order[first : first + ROWS], self._kept.get(first)
        table = self._table(first) if kept is None else kept
        if kept is None and self.keeps_losses:
            self._kept[first] = kept = members.sums(table)
            self._peaks[first] = kept.max(axis=1), np.ones(len(kept), dtype=bool)
        # An outcome's peak is unknown until it is wanted, and then bounded by its events' peaks.
        peaks, exact = self._peaks.get(first) or (
            np.full(len(members), np.inf),
            np.zeros(len(members), dtype=bool),
        )
        if self._keep_peaks:
            self._peaks[first] = peaks, exact
        chosen = np.arange(rank % stride, len(members), stride)
        if (unknown := chosen[peaks[chosen] == np.inf]).size:
            tops = table.max(axis=1, keepdims=True)
            peaks[unknown] = members.sums(tops + 1e-12 * np.abs(tops), unknown)[:, 0]
        chosen = chosen[peaks[chosen] > (floors[chosen] if np.ndim(floors) else floors)]
        chosen, size = chosen[possible(rows, chosen)] if possible else chosen, _CELLS // rows.size
        for sets in (chosen[at : at + size] for at in range(0, chosen.size, size)):
            tile = room[: sets.size * rows.size].reshape(sets.size, rows.size)
            if kept is None:
                members.fill_sums(table, sets, tile)
            else:
                kept.take(sets, axis=0, out=tile, mode="clip")
            if not exact[sets].all():
                kernels.record_peaks(tile, sets, peaks, exact)
            yield rows, sets, tile, stride


def _by_severity(losses: Floats, members: Members) -> Ints:
    """Order the scenarios by about the mean of an outcome's loss, plus two standard deviations."""
    entries = members.starts[-1]
    counts = np.bincount(members.names[:entries], members.parts, losses.shape[1]) / len(members)
    spreads = np.einsum("me,me,e->m", losses, losses, counts * (1 - counts).clip(0))
    return np.argsort(-(losses @ counts + 2 * np.sqrt(spreads)))
