import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm

from wcrisk.credit.capped import joint_cells, least_correlation, signal_cells

SIGNAL = np.array([-np.inf, -3.1, -1.0, 0.0, 0.5, 0.5, np.inf])
FACTOR = np.array([-np.inf, -4.0, -1.0, 0.0, 2.0, np.inf])


@pytest.mark.parametrize("r", [0.0, 1e-30, 0.25, 0.5, 0.9, 0.9999])
def test_cells_match_scipys_bivariate_normal(r):
    corners = np.stack(np.meshgrid(SIGNAL[1:], FACTOR[1:], indexing="ij"), axis=-1)
    expected = multivariate_normal(cov=[[1, r], [r, 1]]).cdf(np.minimum(corners, 30))
    found = joint_cells(SIGNAL, FACTOR, r).cumsum(axis=0).cumsum(axis=1)
    assert found == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("r", [0.0, 0.3, 0.6, 1.0])
def test_the_factor_keeps_its_law(r):
    masses, law = signal_cells(SIGNAL, FACTOR, r)
    assert masses @ law == pytest.approx(np.diff(norm.cdf(FACTOR)), abs=1e-15)


@pytest.mark.parametrize(
    ("root", "least"),
    [(-1, 0), (0, 0), (0.0004, 0.001), (0.3, 0.3), (0.6541, 0.655), (0.9999, 1), (2, 1)],
)
def test_the_least_correlation_is_the_root_rounded_up(root, least):
    assert least_correlation(lambda r: np.expm1(3 * r) - np.expm1(3 * root)) == least


@pytest.mark.parametrize("r", [0.1, 0.5])
def test_a_cell_of_minute_probability_keeps_its_digits(r):
    found = joint_cells(SIGNAL, np.array([-np.inf, -8.0, np.inf]), r)[:2, 0].cumsum()
    for edge, below in zip(SIGNAL[1:], found, strict=False):
        given = lambda z, edge=edge: norm.pdf(z) * norm.cdf((edge - r * z) / np.sqrt(1 - r * r))  # noqa: E731
        assert below == pytest.approx(quad(given, -15, -8, epsabs=0)[0], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    "surplus",
    [
        lambda r: r**8 - 0.4371**8,
        lambda r: min(r - 0.438, 0.0),
        lambda r: -np.inf if r < 0.4371 else 1e-9,
        lambda r: -1e-9 if r < 0.4371 else 5.0,
    ],
)
def test_the_search_calls_both_ends_of_its_step_and_few_other_points(surplus):
    called = []
    assert least_correlation(lambda r: called.append(r) or surplus(r)) == 0.438
    assert {0.437, 0.438} <= set(called)
    assert len(called) == len(set(called)) < 100
