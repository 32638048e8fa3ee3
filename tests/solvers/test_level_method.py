"""The level method against one linear program over all the pieces of a convex function."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from wcrisk import SolverError
from wcrisk.solvers import level_method
from wcrisk.solvers.level_method import Cut, LevelMethod


def problem(seed, size=5, pieces=40):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-3, 7, size)
    slopes, heights = random.normal(-1, 1, (pieces, size)) / units, random.uniform(9, 12, pieces)
    costs = random.uniform(0.5, 2, size) * (random.random(size) > 0.2) / units

    def oracle(point):
        top = np.argmax(heights + slopes @ point)
        return Cut(heights[top] + slopes[top] @ point, heights[top], slopes[top], units**-2)

    def least(budget):
        rows = np.c_[np.r_[slopes * units, [costs * units]], np.r_[-np.ones(pieces), 0]]
        bounds = [(0, 1)] * size + [(None, None)]
        return linprog(np.eye(size + 1)[-1], rows, np.r_[-heights, budget], bounds=bounds).fun

    return LevelMethod(oracle, (0 * units, units), costs, 0 * units, 10.0), oracle, costs, least


@given(st.integers(0, 10_000), st.sampled_from([0.0, 0.01, 0.5, 2.0, 100.0]))
def test_the_least_value_lies_between_the_limit_and_the_point(seed, budget):
    method, oracle, costs, least = problem(seed)
    found = method.least_value(budget)
    assert costs @ found.point <= budget * (1 + 1e-12)
    assert oracle(found.point).value <= found.value + 1e-12
    assert found.limit - 1e-9 <= least(budget) <= found.value + 1e-9
    assert found.value - found.limit <= 5e-3 * found.value


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from([-0.1, 0.0, 0.02, 0.5, 0.99, 1.5]))
def test_no_cheaper_point_reaches_a_target(seed, share):
    method, oracle, costs, least = problem(seed)
    target = least(100) + share * (least(0) - least(100) + 1e-3)
    found = method.least_cost(target)
    assert (found is None) == (share < 0)
    if found is not None:
        assert oracle(found.point).value <= target + 2e-6
        assert found.limit <= costs @ found.point + 1e-9 <= found.limit * 1.006 + 1e-8
        assert found.limit == 0 or least(found.limit * (1 - 1e-4)) > target


def test_a_search_that_runs_out_of_cuts_gives_no_point(monkeypatch):
    monkeypatch.setattr(level_method, "_MOST_CUTS", 2)
    method, _, _, least = problem(1)
    with pytest.raises(SolverError, match="did not converge") as caught:
        method.least_value(1.0)
    assert caught.value.bracket[0] <= least(1.0) <= caught.value.bracket[1]
