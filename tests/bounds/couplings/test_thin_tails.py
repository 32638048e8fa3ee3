"""Bounds at a level of 1 - 1e-9, against transport in rational arithmetic.

The LPs of `tests.oracles` cannot judge these. They meet their margins to 1e-10, which is a tenth
of this tail, and so they miss a worst CVaR by up to 1% where some weights are smaller than that.
"""

from fractions import Fraction

import numpy as np
import pytest

from tests.oracles import random_problem
from wcrisk import CVaR, SolverError, VaR, best_case, worst_case
from wcrisk.solvers.transport import balanced, partial

LEVEL, TAIL = 0.999999999, Fraction(1, 10**9)
rational = np.vectorize(lambda value: Fraction(float(value)), otypes=[object])


def largest_gain(gain, p, q, mass=1):
    """Move `mass` along one longest augmenting path after another."""
    p, q, flow, total = p / p.sum(), q / q.sum(), np.zeros(gain.shape, object), 0
    while mass > 0:
        rows, columns = longest_paths(gain, flow, np.flatnonzero(p > 0))
        end = column = max(np.flatnonzero(q > 0), key=lambda j: columns[j][0])
        forward, backward = [], []
        while column is not None:
            row = columns[column][1]
            forward.append((row, column))
            if (column := rows[row][1]) is not None:
                backward.append((row, column))
        step = min(mass, p[row], q[end], *(flow[cell] for cell in backward))
        for cells, change in ((forward, step), (backward, -step)):
            for cell in cells:
                flow[cell] += change
        p[row] -= step
        q[end] -= step
        mass, total = mass - step, total + step * columns[end][0]
    return total


def longest_paths(gain, flow, sources):
    """Return the gain of the best path to each row and column, and the node before it."""
    rows, columns, changed = dict.fromkeys(sources, (0, None)), {}, True
    while changed:
        changed = False
        for i, (reached, _) in rows.items():
            for j, entry in enumerate(gain[i]):
                if j not in columns or reached + entry > columns[j][0]:
                    columns[j] = reached + entry, i
        for i, j in zip(*np.nonzero(flow), strict=True):
            if i not in rows or columns[j][0] - gain[i, j] > rows[i][0]:
                rows[i], changed = (columns[j][0] - gain[i, j], j), True
    return rows, columns


def thin_problem(seed, largest):
    """Weights near the tail and far below it, and in some seeds losses of every size."""
    loss, rng = random_problem(seed, largest)[0], np.random.default_rng([seed, 1])

    def weights(size):
        raw = [
            10 ** rng.uniform(-14, 0, size),
            np.where(rng.random(size) < 0.5, 10 ** rng.uniform(-10.5, -8.5, size), 1.0),
            rng.dirichlet(np.full(size, 0.05)) + 1e-300,
        ][seed % 3]
        return raw / raw.sum()

    if seed % 4 == 0:
        loss = loss * 10.0 ** rng.integers(-6, 12, loss.shape)
    return loss, weights(loss.shape[0]), weights(loss.shape[1])


@pytest.mark.parametrize("working_sets", [False, True])
def test_a_worst_cvar_is_exact(working_sets, monkeypatch):
    if working_sets:
        monkeypatch.setattr(partial, "SMALL_CELLS", 0)
        monkeypatch.setattr(balanced, "SMALL_CELLS", 40)
    for seed in range(60):
        loss, p, q = thin_problem(seed, largest=16)
        exact = largest_gain(rational(loss), rational(p), rational(q), TAIL) / TAIL
        bound = worst_case(loss, CVaR(LEVEL), p, q)
        assert (bound.value, bound.limit) == pytest.approx((float(exact),) * 2, rel=1e-9)


def test_a_var_is_exact():
    for seed in range(30):
        loss, p, q = thin_problem(seed, largest=5)
        margins, values = (rational(p), rational(q)), np.unique(loss)
        worst = max(t for t in values if largest_gain(rational(loss >= t), *margins) > TAIL)
        best = min(t for t in values if largest_gain(rational(loss <= t), *margins) >= 1 - TAIL)
        assert worst_case(loss, VaR(LEVEL), p, q).value == worst
        assert best_case(loss, VaR(LEVEL), p, q).value == best


def test_a_best_cvar_is_exact_or_refused_with_a_bracket_that_holds_it():
    refused = 0
    for seed in range(30):
        loss, p, q = thin_problem(seed, largest=5)
        gain, margins = rational(loss), (rational(p), rational(q))
        exact = min(t - largest_gain(np.minimum(t - gain, 0), *margins) / TAIL for t in gain.flat)
        try:
            value = best_case(loss, CVaR(LEVEL), p, q).value
        except SolverError as error:
            low, high = error.bracket
            refused += 1
            assert low <= float(exact) <= high
        else:
            assert value == pytest.approx(float(exact), rel=1e-6)
    assert refused <= 2
