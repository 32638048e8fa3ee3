"""The compiled steps of the network simplex. `network_simplex` describes their tree."""

from typing import Any

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.kernels import in_place_kernel, inlined
from wcrisk.solvers.matrix_scans import Indices

# Steps of work between two looks at the clock and at Ctrl-C: about a tenth of a second.
_SLICE = 40_000_000
# The best of this many listed cells enters.
_BLOCK = 32


@in_place_kernel
def hang(
    rows: Ints, columns: Ints, masses: Floats, first: int, parent: Ints, flow: Floats, links: Ints
) -> None:
    """Root a forest at the column of the cell `first`.

    Each further part hangs by a row, and no flow, from the cell before it. `links` is workspace:
    four entries of -1 for each node.
    """
    head, stack, following = links, links[parent.size :], links[2 * parent.size :]
    for cell in range(rows.size):
        following[2 * cell], head[rows[cell]] = head[rows[cell]], 2 * cell
        following[2 * cell + 1], head[columns[cell]] = head[columns[cell]], 2 * cell + 1
    for step in range(rows.size):
        cell = first + step - rows.size  # from `first` round to the cell before it
        top = rows[cell] if step else columns[cell]
        if parent[top] != -2:
            continue
        parent[top] = columns[cell - 1] if step else -1
        stack[0], height = top, 1
        while height:
            height -= 1
            node = stack[height]
            link = head[node]
            while link >= 0:
                other = rows[link // 2] if link % 2 else columns[link // 2]
                if parent[other] == -2:
                    parent[other], flow[other] = node, masses[link // 2]
                    stack[height] = other
                    height += 1
                link = following[link]


@in_place_kernel
def price_columns(parent: Ints, gain: Floats, row_count: int, prices: Floats, stack: Ints) -> None:
    """Set the column prices that make the basis tight, with 0 at the root."""
    for column in range(row_count, parent.size):
        prices[column] = np.inf if parent[column] >= 0 else 0.0
    for column in range(row_count, parent.size):
        node, height = column, 0
        while prices[node] == np.inf:
            stack[height] = node
            height += 1
            node = parent[parent[node]]
        price = prices[node]
        while height:
            height -= 1
            node = stack[height]
            price += gain[node] - gain[parent[node]]
            prices[node] = price


@in_place_kernel
def nearest(
    parent: Ints,
    gain: Floats,
    prices: Floats,
    row_partners: Indices,
    row_gains: Floats,
    column_partners: Indices,
    column_gains: Floats,
    rows: Indices,
    columns: Indices,
    gains: Floats,
    reduced: Floats,
) -> None:
    """Find each node's shortlisted cell of highest reduced gain that is not in the basis."""
    row_count = row_partners.shape[0]
    # Unsigned indices spare the inner loops numba's test for negative ones.
    for row in range(row_count):
        basic, best, rank = parent[row], -np.inf, 0
        for k in range(row_partners.shape[1]):
            column = np.uint64(row_count + row_partners[row, k])
            net = (row_gains[row, k] - gain[row]) - prices[column]
            better = (net > best) & (np.int64(column) != basic) & (parent[column] != row)
            best, rank = (net if better else best), (k if better else rank)
        rows[row], columns[row] = row, row_count + row_partners[row, rank]
        gains[row], reduced[row] = row_gains[row, rank], best + prices[basic]
    for j in range(column_partners.shape[0]):
        node = row_count + j
        basic, best, rank = parent[node], -np.inf, 0
        for k in range(column_partners.shape[1]):
            partner = column_partners[j, k]
            net = (column_gains[j, k] - gain[partner]) + prices[np.uint64(parent[partner])]
            better = (net > best) & (partner != basic) & (parent[partner] != node)
            best, rank = (net if better else best), (k if better else rank)
        rows[node], columns[node] = column_partners[j, rank], node
        gains[node], reduced[node] = column_gains[j, rank], best - prices[node]


@in_place_kernel
def pivot(
    parent: Ints,
    flow: Floats,
    gain: Floats,
    row_count: int,
    rows: Indices,
    columns: Indices,
    gains: Floats,
    tolerance: float,
    most: int,
    prices: Floats,
    stack: Ints,
    seen: Ints,
) -> int:
    """Pivot on the listed cells, and count the pivots; negative if the time slice ran out.

    The best of each block of cells enters, and the leaving cell takes its place in the list.
    The last three arrays are workspace, by node; `seen` starts as zeros.
    """
    column_count = parent.size - row_count
    pivots = work = stamp = quiet = position = 0
    fresh, walked = False, column_count + 1
    while quiet < rows.size and pivots < most:
        if work > _SLICE and pivots:
            return -pivots
        # Fresh prices cost a pass over the columns: earn that with as much other work first.
        if not fresh and walked > column_count:
            price_columns(parent, gain, row_count, prices, stack)
            fresh, walked, work = True, 0, work + column_count
        stop = position + _BLOCK if position + _BLOCK < rows.size else rows.size
        best, entering = tolerance, -1
        for cell in range(position, stop):
            at = np.uint64(cell)
            basic_price = prices[np.uint64(parent[rows[at]])]
            reduced = (gains[at] - gain[rows[at]]) + (basic_price - prices[columns[at]])
            if reduced > best:
                best, entering = reduced, cell
        scanned = stop - position
        position = stop if stop < rows.size else 0
        work += scanned
        walked += scanned // 4 + 1
        if fresh:
            quiet += scanned
        if entering < 0:
            continue

        row: Any = np.int64(rows[entering])
        column: Any = np.int64(columns[entering])
        stamp += 1
        apex, steps = _meet(parent, seen, stamp, parent[row], column)
        walked, work = walked + 2 * steps, work + 4 * steps
        near_sum, near_size, near_last = _climb(parent, gain, parent[row], apex, row)
        far_sum, far_size, far_last = _climb(parent, gain, column, apex, column)
        step = gains[entering] - gain[row]
        if step + near_sum - far_sum <= tolerance + 1e-15 * (abs(step) + near_size + far_size):
            continue
        # The two paths may meet one step lower, at a row.
        apex = near_last if near_last == far_last else apex
        one, other, gains[entering] = _exchange(
            parent, flow, gain, row_count, row, column, gains[entering], apex
        )
        rows[entering], columns[entering] = (one, other) if one < other else (other, one)
        pivots += 1
        fresh, quiet = False, 0
    return pivots


@inlined
def _meet(parent: Ints, seen: Ints, stamp: int, one: int, other: int) -> tuple[int, int]:
    """Climb from two columns in turn. Return the first column on both paths, and the steps."""
    steps = 0
    while True:
        if one >= 0:
            if seen[one] == stamp:
                return one, steps // 2 + 1
            seen[one] = stamp
            one = parent[parent[one]] if parent[one] >= 0 else -1
        one, other, steps = other, one, steps + 1


@inlined
def _climb(parent: Ints, gain: Floats, node: int, apex: int, last: int) -> tuple[float, float, int]:
    """Return a column's price over `apex`, the size of that sum's terms, and its last row."""
    total = size = 0.0
    while node != apex:
        last = parent[node]
        step = gain[node] - gain[last]
        total, size, node = total + step, size + abs(step), parent[last]
    return total, size, last


@inlined
def _exchange(
    parent: Ints,
    flow: Floats,
    gain: Floats,
    row_count: int,
    row: int,
    column: int,
    entering_gain: float,
    apex: int,
) -> tuple[int, int, float]:
    """Send all that fits round the cell's cycle. Return the leaving cell's nodes and gain."""
    # Of equal flows, the last on the way from the apex through row and column leaves.
    moved, leaving, on_far_side = np.inf, -1, False
    node = row
    while node != apex:
        if node < row_count and flow[node] < moved:
            moved, leaving = flow[node], node
        node = parent[node]
    node = column
    while node != apex:
        if node >= row_count and flow[node] <= moved:
            moved, leaving, on_far_side = flow[node], node, True
        node = parent[node]
    for side in range(2):
        node, change = (column, moved) if side else (row, -moved)
        while node != apex:
            flow[node] += change if node < row_count else -change
            node = parent[node]
    # Turn the path from the entering cell to the leaving one upside down.
    node, above = (column, row) if on_far_side else (row, column)
    carried_flow, carried_gain = moved, entering_gain
    while above != leaving:
        onward, parent[node] = parent[node], above
        flow[node], carried_flow = carried_flow, flow[node]
        gain[node], carried_gain = carried_gain, gain[node]
        above, node = node, onward
    return above, node, carried_gain
