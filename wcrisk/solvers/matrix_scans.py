"""Threaded passes over a whole loss matrix, a block of rows at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wcrisk.core.arrays import Bools, Floats, Ints, read_only
from wcrisk.core.kernels import in_place_kernel
from wcrisk.core.threads import map_blocks
from wcrisk.solvers.loss_matrix import Loss

# Cells in a block: it stays in a core's own cache between being formed and being read.
_BLOCK_CELLS = 1 << 16
# With fewer rows than this, a matrix product spends its time packing the other factor.
_BLOCK_ROWS = 64
# Cells in a task: enough to be worth handing to a thread.
_TASK_CELLS = 1 << 20
_LANES = 64
# Cells that a pass lists for each row and each column. Where rows are long, two more save passes.
_LISTED = 6
# Ceilings pay from this many columns on, and this many take 128 MB.
_WIDE = 256
_MOST_CEILINGS = 1 << 24
# A block reads at least one column in so many, so that cells near to gaining are listed too.
_LEAST_READ = 16
# Picking out more than this share of the columns is no quicker than reading them all.
_MOST_READ = 0.5
# A ceiling is off by a few roundings of the prices. This allows for thousands.
_ROUNDING = 1e-12

Indices = NDArray[np.uint32]


class Shortlist(NamedTuple):
    """The least feasible row prices, and the most promising cells of each row and column.

    Row i's cells are in the columns ``row_partners[i]``, best first, and gain ``row_gains[i]``.
    """

    row_prices: Floats
    row_partners: Indices
    row_gains: Floats
    column_partners: Indices
    column_gains: Floats

    def of_rows(self, rows: Ints, places: Ints) -> "Shortlist":
        """Return the list of `rows`, which hold every column's cells. Row i becomes `places[i]`."""
        by_row = self.row_prices[rows], self.row_partners[rows], self.row_gains[rows]
        return Shortlist(*by_row, places[self.column_partners].astype(np.uint32), self.column_gains)

    def widened(self, other: "Shortlist", most: int) -> "Shortlist":
        """Return these prices, with the cells of both lists."""
        pairs: Iterator[tuple[Any, Any]] = zip(self[1:], other[1:], strict=True)
        return Shortlist(self.row_prices, *(np.hstack((new, old[:, :most])) for new, old in pairs))


def _steps(shape: tuple[int, int]) -> tuple[int, int]:
    block = max(_BLOCK_ROWS, _BLOCK_CELLS // shape[1])
    return block, block * max(_TASK_CELLS // (block * shape[1]), -(-shape[0] // (256 * block)))


def row_prices(loss: Loss, column_prices: Floats) -> Floats:
    """Return ``max over j of loss[i, j] - column_prices[j]``: the least feasible row prices."""
    prices = np.empty(loss.shape[0])
    block, task = _steps(loss.shape)
    column_prices = read_only(np.ascontiguousarray(column_prices))

    def work(start: int, stop: int) -> None:
        lanes = np.empty(min(_LANES, loss.shape[1]))
        for first in range(start, stop, block):
            last = min(first + block, stop)
            _row_maxima(
                read_only(loss.block(first, last)), column_prices, prices[first:last], lanes
            )

    map_blocks(work, prices.size, task)
    return prices


class Shortlister:
    """Passes over one loss, at changing prices, that list the nearly tight cells.

    A whole pass also keeps, for each block of rows and each column, the most by which a cell passes
    its row's price. That ceiling, moved by the change in the prices, proves in a later pass that
    most columns of a block have nothing to gain. Only the others are read.
    """

    def __init__(self, loss: Loss) -> None:
        self.loss = loss
        self._block, self._task = _steps(loss.shape)
        self._starts = np.arange(0, loss.shape[0], self._block)
        self._ceilings: Floats | None = None
        self._ceiling_prices, self._ceiling_size = np.empty(0), 0.0

    def __call__(self, column_prices: Floats, given: Floats | None) -> Shortlist:
        """Return the least feasible row prices, and the tightest cells of each row and column.

        A column's cells are ranked against the `given` row prices, or else against the least ones.
        Each is the best of an interleaved class of rows, a choice that vectorises. Where the loss
        is smooth these are exactly the best, and the very best is always among them.
        """
        loss, (row_count, column_count) = self.loss, self.loss.shape
        listed = _LISTED + 2 * (column_count >= _WIDE)
        per_row, per_column = min(listed, column_count), min(listed, row_count)
        prices = np.empty(row_count)
        columns = np.empty((row_count, per_row), np.uint32)
        gains = np.empty((row_count, per_row))
        column_prices = np.array(column_prices)
        use = np.empty(0) if given is None else given
        in_doubt = None if given is None else self._in_doubt(column_prices, given)
        keep = in_doubt is None and column_count >= _WIDE
        keep &= self._starts.size * column_count <= _MOST_CEILINGS
        ceilings = np.full((self._starts.size, column_count), -np.inf) if keep else None

        def work(start: int, stop: int) -> tuple[Floats, Indices]:
            best = np.full((per_column, column_count), -np.inf)
            where = np.zeros((per_column, column_count), np.uint32)
            tournament, unused = np.empty(4 * column_count), np.zeros(column_count)
            for first in range(start, stop, self._block):
                last, number = min(first + self._block, stop), first // self._block
                outputs = prices, columns, gains, tournament
                if in_doubt is None:
                    ceiling = unused if ceilings is None else ceilings[number]
                    block = read_only(loss.block(first, last))
                    _shortlist(block, first, column_prices, use, *outputs, best, where, ceiling)
                    continue
                read = np.flatnonzero(in_doubt[number])
                block = read_only(loss.block(first, last, read))
                held = best.take(read, axis=1), where.take(read, axis=1)
                _shortlist(block, first, column_prices[read], use, *outputs, *held, unused)
                best[:, read], where[:, read] = held
                columns[first:last] = read[columns[first:last]]
            return best, where

        (best, where), *others = map_blocks(work, row_count, self._task)
        for other_best, other_where in others:
            np.copyto(where, other_where, where=other_best > best)
            np.maximum(best, other_best, out=best)
        base = prices if given is None else given
        if in_doubt is not None:
            np.maximum(prices, base, out=prices)
        elif ceilings is not None:
            self._ceilings, self._ceiling_prices = ceilings + column_prices, base
            self._ceiling_size = _size(base, column_prices)
        column_gains = best + base[where] + column_prices
        return Shortlist(prices, columns, gains, where.T.copy(), column_gains.T.copy())

    def _in_doubt(self, column_prices: Floats, given: Floats) -> Bools | None:
        """Tell which columns each block must read, or return None if that would save too little."""
        if self._ceilings is None:
            return None
        excess = self._ceilings - column_prices
        excess += np.maximum.reduceat(self._ceiling_prices - given, self._starts)[:, None]
        rounding = _ROUNDING * (self._ceiling_size + _size(given, column_prices))
        fewest = excess.shape[1] // _LEAST_READ
        nearest = np.partition(excess, -fewest, axis=1)[:, -fewest, None]
        in_doubt: Bools = excess >= np.minimum(nearest, -rounding)
        return in_doubt if np.count_nonzero(in_doubt) < _MOST_READ * in_doubt.size else None


def _size(row_prices: Floats, column_prices: Floats) -> float:
    return float(np.abs(row_prices).max() + np.abs(column_prices).max())


# Adding 0.0 to a running maximum makes the compiler store it every time. It would otherwise use
# masked stores, which take twice as long.


@in_place_kernel
def _row_maxima(block: Floats, column_prices: Floats, prices: Floats, lanes: Floats) -> None:
    width, count = block.shape[1], lanes.size
    for i in range(block.shape[0]):
        for lane in range(count):
            lanes[lane] = -np.inf
        for first in range(0, width, count):
            entries, costs = block[i, first : first + count], column_prices[first : first + count]
            for lane in range(entries.size):
                net, held = entries[lane] - costs[lane], lanes[lane]
                lanes[lane] = (net if net > held else held) + 0.0
        best = -np.inf
        for lane in range(count):
            best = lanes[lane] if lanes[lane] > best else best
        prices[i] = best


@in_place_kernel
def _shortlist(
    block: Floats,
    first: int,
    column_prices: Floats,
    given: Floats,
    prices: Floats,
    columns: Indices,
    gains: Floats,
    tournament: Floats,
    best: Floats,
    where: Indices,
    ceiling: Floats,
) -> None:
    # A round of s entrants lies at tournament[s : 2 s], and its place j meets its place j + s / 2.
    leaves = 1
    while leaves < block.shape[1]:
        leaves *= 2
    nets = tournament[leaves:]
    for j in range(leaves):
        nets[j] = -np.inf
    for i in range(block.shape[0]):
        row, entries = first + i, block[i]
        for j in range(entries.size):
            nets[j] = entries[j] - column_prices[j]
        half = leaves // 2
        while half:
            winners, left, right = tournament[half:], tournament[2 * half :], tournament[3 * half :]
            for j in range(half):
                winners[j] = left[j] if left[j] > right[j] else right[j]
            half //= 2
        prices[row] = tournament[1]
        price = given[row] if given.size else tournament[1]
        kept, kept_rows = best[row % best.shape[0]], where[row % best.shape[0]]
        for j in range(entries.size):
            net, held, holder, highest = nets[j] - price, kept[j], kept_rows[j], ceiling[j]
            claim = np.uint32(row if net > held else 0)
            kept_rows[j] = claim if claim > holder else holder  # the rows come in rising order
            kept[j] = (net if net > held else held) + 0.0
            ceiling[j] = (net if net > highest else highest) + 0.0
        for rank in range(columns.shape[1]):
            j, half, top = 0, 1, tournament[1]
            while half < leaves:
                # The row's own bits break ties, so that rows do not all pick the same cells.
                j += row & half
                j ^= half * (tournament[np.uint64(2 * half + j)] < top)
                half *= 2
            columns[row, rank], gains[row, rank] = j, entries[j]
            nets[j] = top = -np.inf
            while half > 1:
                other = tournament[np.uint64(half + (j ^ half >> 1))]
                half >>= 1
                j &= half - 1
                top = other if other > top else top
                tournament[np.uint64(half + j)] = top
