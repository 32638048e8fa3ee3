import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from wcrisk.core.errors import InputError
from wcrisk.pricing import DoubleT, Gaussian, StudentT


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_gaussian_orthant_probability_is_sheppards(loadings):
    a, b, c = loadings
    expected = 1 / 8 + np.arcsin([a * b, a * c, b * c]).sum() / (4 * np.pi)
    assert Gaussian(loadings).cdf([0.5] * 3) == pytest.approx(expected, abs=1e-9)


def test_a_full_matrix_has_the_same_orthant_probability_under_both_copulas():
    matrix = [[1, -0.4, -0.3], [-0.4, 1, -0.2], [-0.3, -0.2, 1]]
    expected = 1 / 8 + np.arcsin([-0.4, -0.3, -0.2]).sum() / (4 * np.pi)
    for copula in (Gaussian.from_correlation(matrix), StudentT.from_correlation(matrix, 3)):
        assert copula.cdf([0.5] * 3) == pytest.approx(expected, rel=1e-10)


def test_many_factors_fall_back_on_genzs_method():
    # The differences of d + 1 exchangeable variables are all negative with chance 1 / (d + 1)!.
    matrix = np.eye(6) - (np.eye(6, k=1) + np.eye(6, k=-1)) / 2
    for copula in (Gaussian.from_correlation(matrix), StudentT.from_correlation(matrix, 5)):
        found = copula.cdf([[0.5] * 6, [0.5, 0.5, 1, 1, 1, 1], [0.3, 1, 1, 1, 1, 1], [0] * 6])
        np.testing.assert_allclose(found, [1 / 5040, 1 / 6, 0.3, 0], atol=1e-5)


def test_student_cdf_matches_its_conditional_distribution():
    dof, rho = 4, -0.6
    x, y = stats.t(dof).ppf([0.02, 0.3])

    def joint(s):
        spread = np.sqrt((dof + s * s) * (1 - rho**2) / (dof + 1))
        return stats.t.pdf(s, dof) * stats.t.cdf((y - rho * s) / spread, dof + 1)

    expected = integrate.quad(joint, -np.inf, x, epsabs=1e-14)[0]
    assert StudentT.from_correlation(rho, dof).cdf([0.02, 0.3]) == pytest.approx(expected, rel=1e-9)


def test_double_t_cdf_matches_direct_integration():
    factor, noise = stats.t(5, scale=np.sqrt(3 / 5)), stats.t(3, scale=np.sqrt(1 / 3))
    m = np.sinh(np.linspace(-9, 9, 1500))
    weights = factor.pdf(m) * np.hypot(1, m) * 18 / 1499

    def given_factor(a, u):
        def chance(x):
            return noise.cdf((x - a * m) / np.sqrt(1 - a * a))

        return chance(optimize.brentq(lambda x: chance(x) @ weights - u, -50, 50, xtol=1e-14))

    expected = (given_factor(0.7, 0.01) * given_factor(-0.4, 0.6)) @ weights
    assert DoubleT([0.7, -0.4], 5, 3).cdf([0.01, 0.6]) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("build", [Gaussian, lambda a: StudentT(a, 4), lambda a: DoubleT(a, 4)])
def test_loadings_of_one_give_the_frechet_bounds(build):
    for loadings, expected in (([1, 1], 0.6), ([1, -1], 0.3)):
        model, u = build(loadings).factor_model(2), np.array([[0.6, 0.7]])
        found, _ = model.expect(
            u, 1 - u, lambda r, m=model: m.conditional(r)[0].prod(0)[None], 1e-9
        )
        assert found[0, 0] == pytest.approx(expected, rel=1e-11)
    assert build([1, -1]).tau[0, 1] == pytest.approx(-1, abs=1e-11)


@pytest.mark.parametrize("tau", [-0.5, 0.0, 0.4, 1.0])
def test_tau_goes_both_ways(tau):
    for copula in (Gaussian.from_tau(tau), StudentT.from_tau(tau, 3), DoubleT.from_tau(tau, 5)):
        assert copula.for_names(2).tau[0, 1] == pytest.approx(tau, abs=1e-10)


def test_double_t_with_many_degrees_of_freedom_is_gaussian():
    assert DoubleT(0.6, 1e6).tau == pytest.approx(Gaussian(0.6).tau, abs=1e-6)


def test_labels_are_matched_by_name():
    copula = Gaussian(pd.Series({"a": 0.9, "b": -0.5, "c": 0.1}))
    point = pd.Series({"c": 0.7, "a": 0.1, "b": 0.4})
    expected = Gaussian([0.9, -0.5, 0.1]).cdf([0.1, 0.4, 0.7])
    assert copula.cdf(point) == pytest.approx(expected, rel=1e-12)
    assert copula.cdf(point.to_frame("x").T)["x"] == pytest.approx(expected, rel=1e-12)
    assert list(copula.sample(3, seed=1).columns) == ["a", "b", "c"]
    assert Gaussian.from_tau(copula.tau[["c", "a", "b"]]).correlation.loc[
        "a", "b"
    ] == pytest.approx(-0.45)
    with pytest.raises(InputError, match="'z'"):
        copula.cdf(point.rename({"c": "z"}))


def test_dicts_and_single_precision_are_accepted():
    assert Gaussian({"a": 0.5, "b": 0.4}).correlation.loc["a", "b"] == pytest.approx(0.2)
    assert Gaussian(np.float32([[0.6, 0.8], [0.8, 0.6]])).correlation[0, 1] == pytest.approx(0.96)


def test_a_singular_matrix_of_rank_two_has_a_cdf():
    # Three variables that sum to 0 cannot all be negative, and any two are with chance 1/6.
    copula = Gaussian.from_correlation(1.5 * np.eye(3) - 0.5)
    np.testing.assert_allclose(copula.cdf([[0.5, 0.5, 0.5], [0.5, 0.5, 1]]), [0, 1 / 6], atol=1e-5)


def test_loadings_are_copied_and_frozen():
    loadings = np.array([0.5, 0.6])
    copula = Gaussian(loadings)
    loadings[0] = 0.0
    assert copula.loadings[0] == 0.5
    assert not copula.loadings.flags.writeable


def test_association_needs_correlations_of_one_sign():
    assert Gaussian([-0.5, -0.2]).associated
    assert not Gaussian([0.5, -0.2]).associated
    assert not DoubleT([0.5, -0.2], 5).associated
    assert not StudentT(0.0, 4).associated


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gaussian([0.5, 1.2]), "position 1 is 1.2"),
        (lambda: Gaussian([[1, 0.5], [0.5, 1]]), "from_correlation"),
        (lambda: Gaussian([0.5, np.nan]), "finite"),
        (lambda: Gaussian([0.5, 0.5]).cdf([0.5] * 3), "2 names, but there are 3"),
        (lambda: Gaussian.from_tau(40), "tau"),
        (lambda: StudentT(0.5, 0), "dof"),
        (lambda: DoubleT(0.5, 5, 2), "noise_dof"),
        (lambda: DoubleT([[0.5, 0.1], [0.5, 0.1]], 5), "one factor"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
