"""Feasible plans to start from. None has a cycle, and each touches every row and column."""

import numpy as np

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.kernels import in_place_kernel
from wcrisk.measures import exact_sum
from wcrisk.solvers.plan import Plan

# A remainder this small beside the weight that it is left of is rounding, not mass.
_DUST = 4e-15
_UNSEEN = 1e-12
_NO_CELLS = np.empty(0, np.int64)


def sorted_plan(p: Floats, q: Floats, row_order: Ints, column_order: Ints) -> Plan:
    """Pair the rows with the columns in the given orders: the north-west corner rule."""
    return greedy_plan(p, q, _NO_CELLS, _NO_CELLS, row_order, column_order)


def comonotone_coupling(p: Floats, q: Floats) -> Floats:
    """Return the dense coupling that pairs two lists of probabilities in their own order."""
    return sorted_plan(p, q, np.arange(p.size), np.arange(q.size)).dense((p.size, q.size))


def greedy_plan(
    p: Floats, q: Floats, rows: Ints, columns: Ints, row_order: Ints, column_order: Ints
) -> Plan:
    """Fill the given cells in turn, then pair what is left in the given orders."""
    weights = np.concatenate((p, q))
    left, errors = weights.copy(), np.zeros(weights.size)
    plan = Plan(np.empty(left.size, np.int64), np.empty(left.size, np.int64), np.empty(left.size))
    rows, row_order = np.ascontiguousarray(rows), np.ascontiguousarray(row_order)
    # Totals that differ by rounding are evened out where it matters least.
    heaviest, surplus = int(weights.argmax()), exact_sum(np.concatenate((p, -q)))
    if abs(surplus) <= _UNSEEN * weights[heaviest]:
        errors[heaviest] = -surplus if heaviest < p.size else surplus
    used = _fill(left, errors, rows, columns + p.size, row_order, column_order + p.size, *plan)
    plan = Plan(plan.rows[:used], plan.columns[:used] - p.size, plan.masses[:used])
    if not left.any():
        return plan
    # One side has run out. A node left untouched that weighs less than the rounding of the totals
    # goes to the heaviest node opposite, whose margin feels it least.
    dust = np.flatnonzero((left == weights) & (left > 0) & (left <= _UNSEEN * p.sum()))
    if not dust.size:
        return plan
    is_row = dust < p.size
    rows, columns = np.where(is_row, dust, p.argmax()), np.where(is_row, q.argmax(), dust - p.size)
    return plan.joined(Plan(rows, columns, left[dust]))


@in_place_kernel
def mark_overflowing(rows: Ints, columns: Ints, p: Floats, room: Floats, over: Bools) -> None:
    """Send each of `rows` in turn to its one of `columns`, and mark those that find no `room`."""
    for cell in range(rows.size):
        room[columns[cell]] -= p[rows[cell]]
        over[cell] = room[columns[cell]] < 0


@in_place_kernel
def _fill(
    left: Floats,
    error: Floats,
    rows: Ints,
    columns: Ints,
    row_order: Ints,
    column_order: Ints,
    plan_rows: Ints,
    plan_columns: Ints,
    masses: Floats,
) -> int:
    # `error` holds the rounding error of each remainder, which is carried on instead of lost.
    used = cell = next_row = next_column = 0
    while True:
        if cell < rows.size:
            row, column = rows[cell], columns[cell]
            cell += 1
            if left[row] <= 0 or left[column] <= 0:
                continue
        else:
            while next_row < row_order.size and left[row_order[next_row]] <= 0:
                next_row += 1
            while next_column < column_order.size and left[column_order[next_column]] <= 0:
                next_column += 1
            if next_row == row_order.size or next_column == column_order.size:
                break
            row, column = row_order[next_row], column_order[next_column]
        small, large = (row, column) if left[row] <= left[column] else (column, row)
        mass = left[small]
        rest = left[large] - mass
        carry = (left[large] - rest) - mass + error[large] - error[small]
        left[small], left[large] = 0.0, rest + carry
        error[large] = carry - (left[large] - rest)
        if left[large] <= _DUST * mass:
            left[large] = 0.0
        plan_rows[used], plan_columns[used], masses[used] = row, column, mass
        used += 1
    return used
