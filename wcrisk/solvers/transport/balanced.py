"""Transport of all the mass: a coarse copy for a start, then pivots on shortlisted cells."""

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.threads import map_blocks
from wcrisk.solvers import matrix_scans
from wcrisk.solvers.loss_matrix import DenseLoss, Loss
from wcrisk.solvers.matrix_scans import Shortlist, Shortlister
from wcrisk.solvers.plan import Budget, Plan
from wcrisk.solvers.transport.initial_plans import greedy_plan, mark_overflowing
from wcrisk.solvers.transport.network_simplex import Tree, negligible

# A problem of this many cells is solved on all of them, with no shortlist and no coarse copy.
SMALL_CELLS = 20_000
# Such a problem first tries this many cells for each row and column, which hold most of the answer.
_FIRST_CELLS = 3
# A coarse copy pools this many rows: fewer take longer to solve, and more give poorer prices.
_POOLED = 6
# The side of a tile that is transposed within a core's own cache.
_TILE = 256
# How many of a row's or a column's cells stay on the shortlist from older passes.
_KEPT = 18
# From this shape on, only one row in `_UNCLEAR` is free to move at first.
_MANY_ROWS = 10_000
_ROWS_A_COLUMN = 100
_UNCLEAR = 10


def solve_full(
    loss: Loss, p: Floats, q: Floats, budget: Budget, start: Plan | None = None
) -> tuple[Plan, Floats, Floats]:
    """Maximise the gain over plans with margins `p` and `q`, which must be positive.

    Returns the plan, and row and column prices that are feasible on every cell. If the budget
    runs out they are the last ones reached.
    """
    if loss.shape[0] < loss.shape[1]:
        tall = loss.transposed()
        if isinstance(tall, DenseLoss):
            tall = DenseLoss(_by_rows(tall.values), tall.sign)
        plan, by_column, by_row = solve_full(tall, q, p, budget, start and start.transposed())
        return plan.transposed(), by_row, by_column

    if p.size * q.size <= SMALL_CELLS or q.size == 1:
        return solve_small(loss, p, q, budget, start)
    if start is not None:
        return _optimise(Shortlister(loss), p, start, None, budget)
    row_order, column_order = (np.argsort(-means) for means in loss.means(p, q))
    orders = row_order, column_order
    rows, coarse_p = _coarsen(row_order, p)
    v = solve_full(loss.take(rows, None), coarse_p, q, budget)[2]
    scan = Shortlister(loss)
    cells = scan(v, None)
    # What a row loses by taking its second cell.
    regrets = cells.row_prices - (cells.row_gains[:, 1] - v[cells.row_partners[:, 1]])
    start = greedy_plan(p, q, *_queue(cells, regrets, v, p, q), *orders)
    if p.size >= max(_MANY_ROWS, _ROWS_A_COLUMN * q.size):
        unclear = regrets <= np.partition(regrets, p.size // _UNCLEAR)[p.size // _UNCLEAR]
        unclear[start.rows[start.columns != cells.row_partners[:, 0][start.rows]]] = True
        # Where many rows tie, holding the few others saves nothing.
        if 3 * np.count_nonzero(unclear) < p.size:
            return _optimise_unclear(loss, p, start, cells, unclear, budget)
    return _optimise(scan, p, start, cells, budget)


def _by_rows(values: Floats) -> Floats:
    """Return a matrix in C order. In tiles, that is several times as quick as numpy's copy."""
    if values.flags.c_contiguous:
        return values
    copy = np.empty(values.shape)

    def work(start: int, stop: int) -> None:
        for first in range(0, values.shape[1], _TILE):
            copy[start:stop, first : first + _TILE] = values[start:stop, first : first + _TILE]

    map_blocks(work, len(values), max(_TILE, _TILE**2 // values.shape[1]))
    return copy


def solve_small(
    loss: Loss, p: Floats, q: Floats, budget: Budget, start: Plan | None
) -> tuple[Plan, Floats, Floats]:
    """Pivot on every cell. Without a `start`, fill and try the most promising cells first."""
    values = loss.block(0, p.size)
    loss, gains = DenseLoss(values), values.ravel()
    if start is None:
        means = np.einsum("i,ij->j", p, values)
        net = values - means
        highest = net.max(axis=1)
        net -= highest[:, None]
        net -= net.max(axis=0)
        count = min(_FIRST_CELLS * (p.size + q.size), gains.size)
        first = (net.ravel() >= np.partition(net, -count, axis=None)[-count]).nonzero()[0]
        first = first[(-net.take(first)).argsort()]
        rows, columns = np.divmod(first, q.size)
        start = greedy_plan(p, q, rows, columns, np.argsort(-highest), np.argsort(-means))
        tree = Tree.spanning(loss, start)
        tree.pivot(rows, columns + p.size, gains[first], tree.tolerance(), budget)
    else:
        tree = Tree.spanning(loss, start)
    nodes = np.arange(p.size + q.size, dtype=np.uint32)
    cells = nodes[: p.size].repeat(q.size), nodes[None, p.size :].repeat(p.size, axis=0).ravel()
    # A huge loss in the basis widens the tolerance, so go on until that stops falling.
    tolerance, used = tree.tolerance(), np.inf
    while tolerance < used / 4 and tree.pivot(*cells, gains, tolerance, budget):
        tolerance, used = tree.tolerance(), tolerance
    v = tree.prices()[1]
    return tree.plan(), (values - v).max(axis=1), v


def _optimise(
    scan: Shortlister, p: Floats, start: Plan, cells: Shortlist | None, budget: Budget
) -> tuple[Plan, Floats, Floats]:
    """Pivot from `start`, first on `cells` if there are any, until a pass finds no gain."""
    tree = Tree.spanning(scan.loss, start)
    if cells is not None:
        tree.improve(cells, max(tree.tolerance(), budget.gap), budget)
    while True:
        u, v = tree.prices()
        previous, cells = cells, scan(v, u)
        tolerance = max(tree.tolerance(), budget.gap)
        if budget.spent or p @ (cells.row_prices - u) <= tolerance * p.sum():
            break
        if previous is not None:
            cells = cells.widened(previous, _KEPT)
        if not tree.improve(cells, tolerance, budget):
            break
    return tree.plan(), cells.row_prices, v


def _optimise_unclear(
    loss: Loss, p: Floats, plan: Plan, cells: Shortlist, free: Bools, budget: Budget
) -> tuple[Plan, Floats, Floats]:
    """Solve the `free` rows, with the others held in their best cell until they would move."""
    assigned, holders = np.empty(p.size, np.int64), np.empty(loss.shape[1], np.int64)
    assigned[plan.rows], holders[plan.columns] = plan.columns, plan.rows
    gains = cells.row_gains[:, 0]
    free[holders] = free[cells.column_partners] = True
    first = True
    while True:
        rows, places, moving = np.flatnonzero(free), np.cumsum(free) - 1, free[plan.rows]
        part = plan.where(moving)
        part = Plan(places[part.rows], part.columns, part.masses)
        listed = cells.of_rows(rows, places) if first else None
        part, _, v = _optimise(Shortlister(loss.take(rows, None)), p[rows], part, listed, budget)
        plan = plan.where(~moving).joined(Plan(rows[part.rows], part.columns, part.masses))
        u = matrix_scans.row_prices(loss, v)
        released = ~free & (u - (gains - v[assigned]) > negligible(gains, p))
        if budget.spent or not released.any():
            return plan, u, v
        free, first = free | released, False


def _queue(cells: Shortlist, regrets: Floats, v: Floats, p: Floats, q: Floats) -> tuple[Ints, Ints]:
    """Return the rows and columns of the shortlisted cells, in the order in which to fill them.

    Rows with the most to lose get their best cell first. Then come the other cells of the rows
    that this may not use up, tightest first.
    """
    partners, prices = cells.row_partners, cells.row_prices
    first = _rough_order(regrets)[::-1].copy()
    best = partners[:, 0][first].astype(np.int64)
    over = np.empty(first.size, np.bool_)
    mark_overflowing(first, best, p, q * (1 - 1e-9), over)
    unserved = first[over]
    per_row, per_column = partners.shape[1] - 1, cells.column_partners.shape[1]
    rows = (np.repeat(unserved, per_row), cells.column_partners.ravel())
    columns = (partners[unserved, 1:].ravel(), np.repeat(np.arange(q.size), per_column))
    gains = np.concatenate((cells.row_gains[unserved, 1:].ravel(), cells.column_gains.ravel()))
    later_rows, later_columns = (np.concatenate(part, dtype=np.int64) for part in (rows, columns))
    order = _rough_order(prices[later_rows] + v[later_columns] - gains)
    return np.concatenate((first, later_rows[order])), np.concatenate((best, later_columns[order]))


def _rough_order(slacks: Floats) -> Ints:
    """Sort by size to within 3%, in linear time: by the 16 bits that follow the sign."""
    return np.argsort((slacks.view(np.uint64) >> np.uint64(47)).astype(np.uint16), kind="stable")


def _coarsen(order: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Pool neighbours in `order`. The heaviest of each pool stands for it."""
    pools = np.pad(weights[order], (0, -order.size % _POOLED)).reshape(-1, _POOLED)
    # Among equals take each place in turn, which keeps the sample free of bias.
    turns = np.arange(pools.shape[0])
    favoured = pools.copy()
    favoured[turns, turns % _POOLED] *= 1.5
    return order[turns * _POOLED + favoured.argmax(axis=1)], pools.sum(axis=1)
