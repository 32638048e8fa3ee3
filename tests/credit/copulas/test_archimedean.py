import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wcrisk.core.errors import InputError
from wcrisk.credit.copulas.stable import LogStable
from wcrisk.pricing import Clayton, Frank, Gumbel

FAMILIES = [Clayton, Frank, Gumbel]


def textbook_cdf(family, theta, u):
    with mpmath.workdps(400):
        theta, u = mpmath.mpf(theta), [mpmath.mpf(x) for x in u]
        if family is Clayton:
            return float((1 + sum(x**-theta - 1 for x in u)) ** (-1 / theta))
        if family is Gumbel:
            return float(mpmath.exp(-(sum((-mpmath.log(x)) ** theta for x in u) ** (1 / theta))))
        product = mpmath.fprod(mpmath.expm1(-theta * x) / mpmath.expm1(-theta) for x in u)
        return float(-mpmath.log1p(product * mpmath.expm1(-theta)) / theta)


def test_strong_dependence_keeps_its_digits():
    assert Frank(80).cdf([0.5, 0.5]) == pytest.approx(0.491335660243001, abs=2e-15)
    assert Clayton(1e4).cdf([0.5, 0.5]) == pytest.approx(0.499965343842077, abs=2e-15)


def test_more_than_two_dimensions():
    assert Clayton(2).cdf([0.5, 0.5, 0.5]) == pytest.approx(0.316228, abs=5e-7)


@given(
    st.sampled_from(FAMILIES),
    st.floats(-9, 2.8),
    st.lists(st.floats(-25, -1e-9), min_size=2, max_size=5),
)
def test_cdf_matches_the_formula_in_high_precision(family, power, logs):
    theta, u = family.independence + 10**power, np.exp(logs)
    assert family(theta).cdf(u) == pytest.approx(textbook_cdf(family, theta, u), rel=1e-12, abs=0)


@pytest.mark.parametrize("copula", [Clayton(0), Frank(0), Gumbel(1), Gumbel(1).survival()], ids=str)
def test_the_end_of_each_family_is_independence(copula):
    assert copula.cdf([0.2, 0.5, 0.7]) == pytest.approx(0.07, rel=1e-14)
    assert copula.tau == 0


def test_sampling_a_strong_frank_copula():
    draws = Frank(38).sample(40_000, seed=1)
    assert Frank(38).tau == pytest.approx(0.8993, abs=5e-5)
    assert stats.kendalltau(*draws.T).statistic == pytest.approx(0.8993, abs=1e-3)
    assert min(stats.kstest(column, "uniform").pvalue for column in draws.T) > 0.01


@pytest.mark.parametrize("theta", [1e-6, 0.19, 0.21, 5.0, 700.0, 1e6])
def test_franks_tau_is_the_debye_formula(theta):
    with mpmath.workdps(40):
        debye = mpmath.quad(lambda t: t / mpmath.expm1(t), [0, min(theta, 5), min(theta, 200)])
        tau = float(1 - 4 * (1 - debye / theta) / theta)
    assert Frank(theta).tau == pytest.approx(tau, rel=2e-12, abs=0)


@given(st.sampled_from(FAMILIES), st.floats(0, 0.999999))
def test_tau_goes_both_ways(family, tau):
    assert family.from_tau(tau).tau == pytest.approx(tau, rel=1e-11, abs=3e-16)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("excess", [0.1, 3.0, 60.0])
def test_tau_slope_matches_differences(family, excess):
    theta, step = family.independence + excess, 1e-5 * excess
    difference = (family(theta + step).tau - family(theta - step).tau) / (2 * step)
    assert family(theta).tau_slope == pytest.approx(difference, rel=1e-7)


def test_the_stable_density_at_index_one_half_is_levys():
    x = np.linspace(-5.5, 40, 300)
    levy = stats.levy(scale=0.5).pdf(np.exp(x)) * np.exp(x)
    np.testing.assert_allclose(LogStable(2.0).pdf(x), levy, rtol=1e-11)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Gumbel(0.5), "between 1 .* it is 0.5"),
        (lambda: Clayton(-0.5), "Gaussian loadings"),
        (lambda: Frank(float("nan")), "finite"),
        (lambda: Frank.from_tau(1), "below 1"),
        (lambda: Clayton(2).cdf([0.5, 1.5]), "position 1 is 1.5"),
        (lambda: Clayton(2).cdf(0.5), "shape"),
        (lambda: Clayton(2).sample(10, seed=-1), "seed"),
        (lambda: Clayton(2).sample(10**12), "GB"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
