import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from wcrisk.core.errors import InputError
from wcrisk.pricing import Gaussian, fit_factors, nearest_correlation

IMPOSSIBLE = 1.5 * np.eye(5) - 0.5


def symmetric(seed, size):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    return upper + upper.T + np.eye(size)


def test_a_singular_matrix_is_accepted():
    copula = Gaussian.from_correlation([[1, 0, 0], [0, 1, 1], [0, 1, 1]])
    assert copula.cdf([0.5, 0.3, 0.4]) == pytest.approx(0.15, rel=1e-12)
    draws = copula.sample(100, seed=1)
    np.testing.assert_allclose(draws[:, 1], draws[:, 2], atol=1e-12)


def test_an_impossible_matrix_is_refused_with_its_eigenvalue_and_the_repair():
    with pytest.raises(InputError, match=r"eigenvalue -1\. pricing\.nearest_correlation"):
        Gaussian.from_correlation(IMPOSSIBLE)
    fit = nearest_correlation(IMPOSSIBLE)
    np.testing.assert_allclose(fit.correlation, 1.25 * np.eye(5) - 0.25, atol=1e-11)
    assert (fit.error, fit.largest_error) == pytest.approx((0.25 * np.sqrt(20), 0.25))
    assert fit.summary().loc[0, "factors"] == 4


@given(st.integers(0, 999), st.integers(2, 30))
def test_the_repair_meets_the_conditions_for_a_minimum(seed, size):
    target = symmetric(seed, size)
    fit = nearest_correlation(target)
    # The change is a diagonal plus a semidefinite matrix that is orthogonal to the answer.
    change = fit.correlation - target
    multiplier = change - np.diag(np.diag(change @ fit.correlation))
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-9
    np.testing.assert_allclose(multiplier @ fit.correlation, 0, atol=1e-9)
    again = Gaussian.from_correlation(fit.correlation)
    np.testing.assert_allclose(again.correlation, Gaussian(fit.loadings).correlation, atol=1e-9)


@pytest.mark.parametrize("factors", [1, 2, 3])
def test_an_exact_factor_structure_is_found(factors):
    loadings = np.random.default_rng(factors).uniform(-0.55, 0.55, (20, factors))
    matrix = Gaussian(loadings).correlation
    assert fit_factors(matrix, factors).largest_error < 1e-6
    assert Gaussian.from_correlation(matrix).loadings.size == 20 * factors


def test_a_small_matrix_keeps_a_factor_rather_than_lose_a_names_noise():
    # Two factors give this matrix too, but they fix one name entirely.
    matrix = [[1, 0.7, 0.5, 0.5], [0.7, 1, 0.5, 0.6], [0.5, 0.5, 1, 0.6], [0.5, 0.6, 0.6, 1]]
    copula = Gaussian.from_correlation(matrix)
    np.testing.assert_allclose(copula.correlation, matrix, atol=1e-12)
    noise = 1 - np.square(copula.loadings).sum(axis=1)
    assert noise == pytest.approx(np.linalg.eigvalsh(matrix)[0])


@pytest.mark.parametrize("seed", range(3))
def test_the_factor_fit_is_as_good_as_a_general_optimiser(seed):
    returns = Gaussian(np.linspace(0.3, 0.99, 6)).sample(12, seed=seed)
    target, off = np.corrcoef(returns.T), ~np.eye(6, dtype=bool)
    peer = optimize.least_squares(
        lambda a: (np.outer(a, a) - target)[off], np.full(6, 0.5), bounds=(-1, 1), ftol=1e-14
    )
    assert fit_factors(target).error == pytest.approx(np.sqrt(2 * peer.cost), rel=1e-7)


@given(st.integers(0, 999), st.integers(3, 12), st.integers(1, 3))
def test_a_factor_fit_is_valid_and_no_closer_than_the_repair(seed, size, factors):
    target = symmetric(seed, size)
    fit = fit_factors(target, factors)
    np.testing.assert_allclose(Gaussian(fit.loadings).correlation, fit.correlation, atol=1e-14)
    assert nearest_correlation(target).error <= fit.error + 1e-9


def test_labels_carry_through():
    frame = pd.DataFrame(IMPOSSIBLE, index=list("abcde"), columns=list("abcde"))
    assert list(Gaussian(fit_factors(frame[list("edcba")], 2).loadings).names) == list("abcde")
    assert list(nearest_correlation(frame).correlation.columns) == list("abcde")


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "symmetric"),
        ([[0.04, 0.01], [0.01, 0.09]], "diagonal"),
        ([[1, 50], [50, 1]], "between -1 and 1"),
        ([[1, 0.5, 0.1], [0.5, 1, 0.1]], "square"),
        ([[1, np.nan], [np.nan, 1]], "finite"),
    ],
)
def test_bad_matrices_are_refused(matrix, message):
    for function in (Gaussian.from_correlation, nearest_correlation, fit_factors):
        with pytest.raises(InputError, match=message):
            function(matrix)
