"""Transport of many rows onto a few columns, by successive shortest paths between the columns.

Each row goes to its best column at the present prices. If that column is full, Dijkstra's method
finds the cheapest chain of moves that ends in a column with room, and the prices rise along it.
From good prices few rows need a chain, and a solve costs little more than a pass over the matrix.
"""

from typing import NamedTuple

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.kernels import in_place_kernel, inlined
from wcrisk.solvers import matrix_scans
from wcrisk.solvers.loss_matrix import DenseLoss
from wcrisk.solvers.plan import Duals, Plan
from wcrisk.solvers.transport.solve import GAP, Transport, checked_plan, solve_transport

# The network simplex is quicker beyond so many cells, columns, or rows in one column, and once the
# chains have cost so many passes over the matrix.
_MOST_CELLS, _MOST_COLUMNS, _MOST_ROWS, _MOST_PASSES = 1 << 23, 256, 10_000, 150
# The largest column gets this much of its mass last, so that rounding leaves no small one short.
_ROUNDING = 1e-13
# The gap of a plan that gains next to nothing counts against this share of the mean gain.
_LEAST_SCALE = 1e-9
# One row in so many gives the starting prices, until a column has fewer rows than the second.
_STRIDE, _FEWEST_ROWS = 4, 8
# A step of Dijkstra's method is not vectorised, and takes as long as reading so many rows.
_SEARCH_STEP = 8


class _Columns(NamedTuple):
    """The rows that each column holds, and the state of the search for a chain.

    Column j holds ``flows[j, n]`` of the row ``members[j, n]``, for n below ``counts[j]``. Unless
    it is `stale`, ``moves[j, k]`` is the least that one of them loses by moving to column k.
    """

    prices: Floats
    room: Floats
    counts: Ints
    members: Ints
    flows: Floats
    moves: Floats
    stale: Bools
    distance: Floats
    waiting: Floats
    before: Ints
    mover: Ints


def solve_tall(gains: Floats, p: Floats, q: Floats, prices: Floats | None = None) -> Transport:
    """Do as `solve_transport` does for all the mass, and sooner if `gains` has few columns.

    `prices` are column prices to start from, such as `ordered_prices`.
    """
    loss = DenseLoss(np.ascontiguousarray(gains))
    if gains.size <= _MOST_CELLS and q.size <= _MOST_COLUMNS and p.size * q.max() <= _MOST_ROWS:
        # Rows of zeros fit anywhere, so they go last. A sample for prices needs the whole order.
        sizes = np.abs(gains @ q)
        rows = np.argsort(-sizes) if prices is None else np.argsort(sizes == 0, kind="stable")
        columns = _filled(loss.values, rows, p[rows], q, prices)
        if columns is not None and (columns.room <= GAP * q).all():
            counts, prices = columns.counts, columns.prices - columns.prices[q.argmax()]
            column = np.repeat(np.arange(q.size), counts)
            cells = column, np.arange(column.size) - (np.cumsum(counts) - counts)[column]
            plan = Plan(columns.members[cells], column, columns.flows[cells])
            duals = Duals(matrix_scans.row_prices(loss, prices), prices)
            found = checked_plan(loss, plan, duals, p, q, 1.0, _LEAST_SCALE * float(p @ sizes))
            if found.proved(GAP):
                return found
    return solve_transport(loss, p, q)


def ordered_prices(steps: Floats, p: Floats, q: Floats) -> Floats:
    """Return the prices that are optimal if each row's net gain has one peak along the columns.

    ``steps[k, i]`` is what row i gains by going from column k to the next, and is overwritten. The
    price rises there by the quantile of those gains at the mass of the columns up to k.
    """
    if np.ptp(p):
        steps = steps[:, np.searchsorted(np.cumsum(p[:-1]), (np.arange(p.size) + 0.5) / p.size)]
    places = np.minimum(np.cumsum(q[:-1]) * p.size, p.size - 1).astype(int)
    for row, place in zip(steps, places, strict=True):
        row.partition(place)
    return np.append(0.0, np.cumsum(steps[np.arange(places.size), places]))


def _filled(
    gains: Floats, rows: Ints, masses: Floats, q: Floats, prices: Floats | None
) -> _Columns | None:
    """Place the `masses` of some `rows`, in their order. Return None if that takes too long."""
    size, width = rows.size, q.size
    if prices is None and size > _FEWEST_ROWS * width:
        starts = np.arange(0, size, _STRIDE)
        middles = rows[np.minimum(starts + _STRIDE // 2, size - 1)]
        if (coarse := _filled(gains, middles, np.add.reduceat(masses, starts), q, None)) is None:
            return None
        prices = coarse.prices
    # In one block, which the allocator keeps for the next solve. Two cost a sixth in page faults.
    members, flows = np.empty((2, width, size))
    columns = _Columns(
        np.zeros(width) if prices is None else prices.copy(), q.copy(), np.zeros(width, np.int64),
        members.view(np.int64), flows, np.empty((width, width)),
        np.ones(width, np.bool_), np.empty(width), np.empty(width), np.empty(width, np.int64),
        np.empty(width, np.int64),
    )  # fmt: skip
    columns.room[largest := int(q.argmax())] -= _ROUNDING
    # However few its rows, a matrix needs chains in proportion to its columns.
    work = _MOST_PASSES * (len(gains) + _FEWEST_ROWS * width)
    return columns if _place(gains, rows, masses, columns, largest, work) > 0 else None


@in_place_kernel
def _place(
    gains: Floats, rows: Ints, masses: Floats, columns: _Columns, largest: int, work: int
) -> int:
    """Give `rows` to the columns. Return what is left of `work`, in rows that may be read."""
    prices, room, before = columns.prices, columns.room, columns.before
    for n in range(rows.size):
        row, left = rows[n], masses[n]
        end, least = 0, np.inf
        for k in range(prices.size):
            cost = prices[k] - gains[row, k]
            if cost <= least and (cost < least or room[end] <= 0):
                end, least = k, cost
        if room[end] > left:
            room[end] -= left
            _add(gains, columns, row, end, left, columns.counts[end])
            continue
        while left > 0 and work > 0:
            end, steps = _search(gains, columns, row)
            work -= steps
            if end < 0:
                _add(gains, columns, row, largest, left, 0)
                break
            amount, k = min(left, room[end]), end
            while before[k] >= 0:
                amount = min(amount, _choose_mover(gains, columns, before[k], k))
                k = before[k]
            room[end] -= amount
            left -= amount
            while end >= 0:
                moved = row if before[end] < 0 else _take(columns, before[end], amount)
                _add(gains, columns, moved, end, amount, 0)
                end = before[end]
    return work


@inlined
def _search(gains: Floats, columns: _Columns, row: int) -> tuple[int, int]:
    """Return the nearest column with room, or -1, and how many rows were read on the way."""
    prices, distance, waiting = columns.prices, columns.distance, columns.waiting
    for k in range(prices.size):
        distance[k] = waiting[k] = prices[k] - gains[row, k]
        columns.before[k] = -1
    steps = 0
    while True:
        j, nearest = 0, np.inf
        for k in range(prices.size):
            if waiting[k] <= nearest and (waiting[k] < nearest or columns.room[j] <= 0):
                j, nearest = k, waiting[k]
        if nearest == np.inf:
            return -1, steps
        if columns.room[j] > 0:
            for k in range(prices.size):
                prices[k] += max(nearest - distance[k], 0.0)
            return j, steps
        if columns.stale[j]:
            for k in range(prices.size):
                columns.moves[j, k] = np.inf
            for place in range(columns.counts[j]):
                _note_moves(columns.moves[j], gains[columns.members[j, place]], j)
            columns.stale[j] = False
            steps += columns.counts[j]
        steps += _SEARCH_STEP
        waiting[j] = np.inf
        for k in range(prices.size):
            through = nearest + max(columns.moves[j, k] - prices[j] + prices[k], 0.0)
            if through < distance[k]:
                distance[k] = waiting[k] = through
                columns.before[k] = j


@inlined
def _note_moves(moves: Floats, gains: Floats, column: int) -> None:
    here = gains[column]
    for k in range(moves.size):
        cost, held = here - gains[k], moves[k]
        moves[k] = (cost if cost < held else held) + 0.0


@inlined
def _choose_mover(gains: Floats, columns: _Columns, j: int, k: int) -> float:
    """Mark the member of column j that loses least by moving to k, and return its flow."""
    place, members = 0, columns.members[j]
    while gains[members[place], j] - gains[members[place], k] > columns.moves[j, k]:
        place += 1
    columns.mover[j] = place
    return float(columns.flows[j, place])


@inlined
def _take(columns: _Columns, j: int, amount: float) -> int:
    """Take `amount` from the marked member of column j, and return its row."""
    place, members, flows = columns.mover[j], columns.members[j], columns.flows[j]
    row = members[place]
    flows[place] -= amount
    if flows[place] <= 0:
        columns.counts[j] -= 1
        members[place], flows[place] = members[columns.counts[j]], flows[columns.counts[j]]
        columns.stale[j] = True
    return int(row)


@inlined
def _add(gains: Floats, columns: _Columns, row: int, j: int, amount: float, place: int) -> None:
    """Give column j this `amount` of a row, which is none of its members before `place`."""
    while place < columns.counts[j] and columns.members[j, place] != row:
        place += 1
    if place == columns.counts[j]:
        columns.members[j, place], columns.flows[j, place] = row, 0.0
        columns.counts[j] += 1
        if not columns.stale[j]:
            _note_moves(columns.moves[j], gains[row], j)
    columns.flows[j, place] += amount
