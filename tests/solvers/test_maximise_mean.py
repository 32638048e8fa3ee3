"""The largest mean as one step of a search: resumed from an earlier step, and stopped at a gap."""

import numpy as np
import ot
import pytest

from tests.oracles import credit_problem
from wcrisk import SolverError
from wcrisk.solvers.transport import network_simplex
from wcrisk.solvers.transport.solve import maximise_mean


def excess_costs(share):
    """Each scenario's loss over a threshold, in states whose weights go down to 3e-7."""
    a, b, q = credit_problem(0, 600, 30, 90)
    return np.maximum(a @ b - share * (a @ b).max(), 0), np.full(600, 1 / 600), q


@pytest.mark.parametrize("tolerance", [1e-9, 1e-2])
def test_value_and_limit_hold_pots_optimum_along_a_search(tolerance):
    found = None
    for share in (0.0, 0.02, 0.021, 0.3, 2.0, 0.01):
        costs, p, q = excess_costs(share)
        exact = np.vdot(ot.emd(p, q, -costs), costs)
        found = maximise_mean(costs, p, q, scale=1e-3, tolerance=tolerance, start=found)
        assert found.value - 1e-12 <= exact <= found.limit + 1e-12
        assert found.limit - found.value <= tolerance * max(found.value, 1e-3)
        assert (costs - found.duals.rows[:, None] - found.duals.columns).max() <= 1e-12
        coupling = found.plan.dense(costs.shape)
        np.testing.assert_allclose(np.r_[coupling.sum(1), coupling.sum(0)], np.r_[p, q], rtol=1e-8)


def test_a_start_on_nearly_the_same_costs_saves_most_pivots(monkeypatch):
    counts, pivot = [], network_simplex.Tree.pivot
    monkeypatch.setattr(
        network_simplex.Tree, "pivot", lambda *given: counts.append(pivot(*given)) or counts[-1]
    )
    first = maximise_mean(*excess_costs(0.0))
    cold = sum(counts)
    maximise_mean(*excess_costs(1e-5), start=first)
    assert sum(counts) - cold < cold / 3


def test_a_start_with_other_margins_is_ignored():
    costs, p, q = excess_costs(0.02)
    fewer = maximise_mean(costs[:, :2], p, np.full(2, 0.5))
    without_last = np.append(q[:-1], 0) / q[:-1].sum()
    for start in (fewer, maximise_mean(costs, p, without_last)):
        assert maximise_mean(costs, p, q, start=start).value == maximise_mean(costs, p, q).value


def test_a_cost_that_is_not_a_number_is_refused():
    costs, p, q = excess_costs(0.02)
    start = maximise_mean(costs, p, q)
    costs[3, 4] = np.nan
    with pytest.raises(SolverError, match="finite, but one is nan"):
        maximise_mean(costs, p, q, start=start)
