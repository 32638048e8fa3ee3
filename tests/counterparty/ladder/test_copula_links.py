import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from wcrisk.counterparty.ladder.gaussian_benchmark import gaussian_coupling, student_t_coupling
from wcrisk.credit.states import Grid, even_grid, tail_edges

GRID = Grid.between(tail_edges(0.999))


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    size=st.integers(1, 300),
    r=st.sampled_from([-1, -0.4, 0, 0.25, 0.999, 1]),
    degrees=st.sampled_from([1, 4, 30.5]),
    grid=st.sampled_from([GRID, even_grid(7)]),
)
def test_the_margins_are_exact(seed, size, r, degrees, grid):
    random = np.random.default_rng(seed)
    scores, weights = random.normal(size=size).round(2), random.dirichlet(np.ones(size))
    link = scores, weights, grid, r
    for joint in (gaussian_coupling(*link), student_t_coupling(*link, degrees)):
        assert joint.min() >= 0
        assert joint.sum(axis=1) == pytest.approx(weights, abs=1e-15)
        assert joint.sum(axis=0) == pytest.approx(grid.masses, abs=1e-14)


@pytest.mark.parametrize("r", [-0.5, 0, 0.25, 0.9])
@pytest.mark.parametrize("top", [2, 40, 777])
def test_the_student_t_link_is_a_normal_one_with_a_common_scale(r, top):
    joint = student_t_coupling(-np.arange(2000.0), np.full(2000, 1 / 2000), GRID, r, 4)
    cells = np.searchsorted(GRID.below, 0.001)
    corner = stats.t(4).ppf([top / 2000, GRID.below[cells]])
    logs, step = np.linspace(-8, 2, 200, retstep=True)
    scales = np.exp(logs)
    masses = stats.chi(4, scale=0.5).pdf(scales) * scales * step
    normal = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(scales[:, None] * corner)
    assert joint[:top, :cells].sum() == pytest.approx(masses @ normal, rel=5e-4)
