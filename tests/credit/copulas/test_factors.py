import numpy as np
import pytest
from scipy import stats

from wcrisk.core.errors import InputError, SolverError
from wcrisk.pricing import Clayton, DoubleT, Frank, Gaussian, Gumbel, StudentT

U = np.array(
    [
        [1e-8, 1e-3, 0.02, 0.3],
        [0.05, 0.06, 0.04, 0.05],
        [0.9, 0.99, 1 - 1e-7, 0.5],
        [0, 1, 0.3, 0.3],
    ]
)
TWO_FACTORS = np.array([[0.6, 0.3], [0.5, -0.4], [-0.2, 0.7], [0.8, 0.1]])
ARCHIMEDEAN = [
    *(Clayton(theta) for theta in (1e-10, 0.25, 50, 1e4)),
    *(Frank(theta) for theta in (1e-9, 1, 4, 80, 1e4)),
    *(Gumbel(theta) for theta in (1, 1 + 1e-9, 1.001, 1.67, 10, 1e4)),
]
OTHERS = [
    *(Gaussian(loadings) for loadings in (0.5, 0.99, [1, -1, 1, 0], TWO_FACTORS)),
    *(StudentT(0.5, 1), StudentT([0.9, -0.3, 0, 0.5], 4)),
    *(DoubleT(0.55, 5), DoubleT([1, -0.9, 0.9, 0.9], 2.5, 9)),
    *(copula.survival() for copula in (Clayton(2), Frank(8), Gumbel(2))),
]


def integral(model, evaluate, u=U, level=2):
    total = 0.0
    for rule in model.rules(u, 1 - u, level):
        values = evaluate(rule)
        total = total + np.zeros((len(u), len(values)))
        rule.add_to(total, values)
    return total


@pytest.mark.parametrize("copula", ARCHIMEDEAN + OTHERS, ids=str)
def test_the_rule_returns_the_margins_and_their_densities(copula):
    model = copula.factor_model(4)

    def margins(rule):
        first = model.loadings[:, :1]
        scores = (rule.thresholds[rule.line].T - first * rule.edge) - first * rule.offset
        density = (
            np.exp(model.noise.log_pdf(scores / model.scales[:, None])) * rule.stretch[rule.line]
        )
        return np.vstack((*model.conditional(rule), density / model.scales[:, None]))

    found, inside = integral(model, margins), (U > 0) & (U < 1)
    np.testing.assert_allclose(found[:, :8], np.hstack((U, 1 - U)), rtol=1e-11)
    log_pdf = model.margin.log_pdf(np.where(inside, model.thresholds(U, 1 - U), 0.0))
    np.testing.assert_allclose(found[:, 8:][inside], np.exp(log_pdf[inside]), rtol=1e-11)


@pytest.mark.parametrize("copula", ARCHIMEDEAN, ids=str)
@pytest.mark.parametrize("u", [U, np.linspace(0.9, 0.999, 400)[None]], ids=["4", "400"])
def test_the_rule_returns_the_closed_form_cdf(copula, u):
    model = copula.factor_model(u.shape[1])
    found = integral(model, lambda rule: model.conditional(rule)[0].prod(axis=0)[None], u)
    np.testing.assert_allclose(found[:, 0], copula.cdf(u), rtol=1e-10)


def test_the_drift_of_double_t_thresholds_matches_differences():
    loadings, u = np.array([0.55, -0.55]), np.array([[0.01, 0.3], [0.9, 0.7]])
    model, up, down = (DoubleT(loadings + step, 5).factor_model(2) for step in (0, 1e-5, -1e-5))
    difference = (up.thresholds(u, 1 - u) - down.thresholds(u, 1 - u)) / 2e-5
    np.testing.assert_allclose(model.drift(model.thresholds(u, 1 - u)), difference, rtol=1e-6)


@pytest.mark.parametrize("rho", [-0.45, -0.4995])
def test_two_factors_that_leave_little_noise(rho):
    model, u = (
        Gaussian.from_correlation((1 - rho) * np.eye(3) + rho).factor_model(3),
        np.full((1, 3), 0.5),
    )
    found = integral(model, lambda rule: model.conditional(rule)[0].prod(axis=0)[None], u)
    assert found[0, 0] == pytest.approx(1 / 8 + 3 * np.arcsin(rho) / (4 * np.pi), rel=1e-10)


@pytest.mark.parametrize("copula", ARCHIMEDEAN[1::2] + OTHERS, ids=str)
@pytest.mark.parametrize("sobol", [False, True])
def test_samples_follow_the_cdf_and_tau(copula, sobol):
    draws = copula.sample(8192, 4, seed=3, sobol=sobol)
    assert min(stats.kstest(column, "uniform").pvalue for column in draws.T) > 1e-3
    for point in ([0.3, 0.8, 0.4, 0.9], [0.1, 1, 0.1, 1]):
        chance = copula.cdf(point)
        assert abs((draws <= point).all(axis=1).mean() - chance) <= 4 * np.sqrt(chance / 8192)
    tau = copula.tau if np.ndim(copula.tau) == 0 else copula.tau[0, 1]
    assert stats.kendalltau(draws[:, 0], draws[:, 1]).statistic == pytest.approx(tau, abs=0.025)


def test_sobol_points_are_more_even_and_seeds_repeat():
    even, again = (Clayton(2).sample(4096, seed=5, sobol=True) for _ in range(2))
    np.testing.assert_array_equal(even, again)
    assert np.abs(even.mean(axis=0) - 0.5).max() < 0.05 * np.sqrt(1 / 12 / 4096)
    assert Clayton(2).sample(1000, 3, sobol=True).shape == (1000, 3)


@pytest.mark.parametrize("copula", [Clayton(3), Frank(30), Gumbel(2.5)], ids=str)
def test_the_survival_copula_is_the_mirror_image(copula):
    u, v = 0.1, 0.25
    mirrored = u + v - 1 + copula.cdf([1 - u, 1 - v])
    assert copula.survival().cdf([u, v]) == pytest.approx(mirrored, rel=1e-11)
    assert copula.survival().survival() == copula


def test_an_integral_that_does_not_settle_raises():
    model, u = Gaussian(0.5).factor_model(1), np.array([[0.3]])
    with pytest.raises(SolverError, match="did not reach"):
        model.expect(u, 1 - u, lambda rule: 1.0 * (rule.edge[None] > 0.1), 1e-10)


@pytest.mark.parametrize(
    "copula",
    [Gaussian(0.9 * np.eye(12)), Gaussian.from_correlation(1.5 * np.eye(3) - 0.5)],
    ids=str,
)
def test_factors_beyond_quadrature_are_refused_with_a_remedy(copula):
    u = np.full((1, copula.size), 0.1)
    with pytest.raises(InputError, match="simulate"):
        next(copula.factor_model(copula.size).rules(u, 1 - u, 0))
