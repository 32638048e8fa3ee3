import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wcrisk.solvers.loss_matrix import DenseLoss
from wcrisk.solvers.transport import shortest_paths
from wcrisk.solvers.transport.shortest_paths import ordered_prices, solve_tall
from wcrisk.solvers.transport.solve import solve_transport


@settings(max_examples=150)
@given(
    seed=st.integers(0, 9999),
    rows=st.integers(1, 300),
    columns=st.integers(1, 9),
    ties=st.booleans(),
    equal=st.booleans(),
    start=st.sampled_from(["none", "ordered", "random"]),
)
def test_it_agrees_with_the_network_simplex_without_its_help(
    seed, rows, columns, ties, equal, start
):
    random = np.random.default_rng(seed)
    gains = random.normal(size=(rows, columns)).round(0 if ties else 12) + 3
    p = np.full(rows, 1 / rows) if equal else random.dirichlet(np.ones(rows))
    q = random.dirichlet(np.ones(columns))
    prices = {"ordered": ordered_prices(np.diff(gains.T, axis=0), p, q), "random": gains[0]}
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(shortest_paths, "solve_transport")
        found = solve_tall(gains, p, q, prices.get(start))
    assert found.value == pytest.approx(solve_transport(DenseLoss(gains), p, q).value, rel=1e-10)
    assert (gains <= found.duals.rows[:, None] + found.duals.columns + 1e-12).all()


def test_ordered_prices_are_optimal_for_a_product():
    random = np.random.default_rng(0)
    gains = np.outer(random.random(500), np.arange(6.0))
    p, q = np.full(500, 1 / 500), random.dirichlet(np.ones(6))
    prices = ordered_prices(np.diff(gains.T, axis=0), p, q)
    limit = p @ (gains - prices).max(axis=1) + q @ prices
    assert limit == pytest.approx(solve_transport(DenseLoss(gains), p, q).value, rel=1e-12)


def test_the_network_simplex_takes_over_when_the_work_runs_out(monkeypatch):
    gains, p, q = np.random.default_rng(0).random((200, 5)), np.full(200, 0.005), np.full(5, 0.2)
    expected = solve_tall(gains, p, q).value
    monkeypatch.setattr(shortest_paths, "_MOST_PASSES", 0)
    assert solve_tall(gains, p, q).value == pytest.approx(expected, rel=1e-10)


def test_a_minute_column_is_filled():
    gains, q = np.array([[-3.0, 0], [-5, 0], [-4, 0]]), np.array([1e-200, 1])
    assert solve_tall(gains, np.full(3, 1 / 3), q).value == pytest.approx(-3e-200, rel=1e-14, abs=0)
