import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

from wcrisk import InputError
from wcrisk.pricing import contagion as c

PATHS = 40_000


def assert_survival(model, expected, horizon=3.0, paths=PATHS):
    """The model's first name survives as expected, within 3.5 standard errors."""
    times = c.default_times(model, horizon, paths=paths, seed=1).times[:, 0]
    for t in (0.37 * horizon, horizon):
        p = expected(t)
        assert (times > t).mean() == pytest.approx(p, abs=3.5 * math.sqrt(p * (1 - p) / paths))


def cir_bond(process, t):
    k, v = process.speed, process.volatility
    root = math.sqrt(k**2 + 2 * v**2)
    below = (root + k) * math.expm1(root * t) + 2 * root
    a = (2 * root * math.exp((k + root) * t / 2) / below) ** (2 * k * process.mean / v**2)
    return a * math.exp(-2 * math.expm1(root * t) / below * process.start)


@pytest.mark.parametrize(
    "process",
    [c.CIR(0.1, 0.3, 0.8, 0.4), c.CIR(0.3, 0.1, 0.5, 1.0), c.CIR(0.5, 0.0, 0.2, 0.7)],
    ids=["Feller holds", "Feller fails", "absorbed at 0"],
)
def test_survival_under_cir_is_the_bond_formula(process):
    assert_survival(c.HazardModel([0.0], environment=process), lambda t: cir_bond(process, t))
    # Without the thresholds' noise, the discount factor itself is a much sharper test.
    (track,) = process.sample(PATHS, 3.0, np.random.default_rng(2))
    factors = np.exp(-track.read(np.full((PATHS, 1), 3.0))[1])
    assert abs(factors.mean() - cir_bond(process, 3.0)) < 3.5 * factors.std() / math.sqrt(PATHS)


def test_the_bond_formula_is_quantlibs():
    ql = pytest.importorskip("QuantLib")
    theirs = ql.CoxIngersollRoss(0.1, 0.3, 0.8, 0.4).discountBond(0.0, 3.0, 0.1)
    assert cir_bond(c.CIR(0.1, 0.3, 0.8, 0.4), 3.0) == pytest.approx(theirs, rel=1e-12)


@pytest.mark.parametrize("volatility", [0.0, 1e-200, 1e-10])
@pytest.mark.parametrize("mean", [0.0, 0.1])
def test_cir_without_noise_has_the_exact_integral_at_any_step(volatility, mean):
    (track,) = c.CIR(0.5, mean, 9.0, volatility, step=1.0).sample(3, 2.0, np.random.default_rng(0))
    exact = 2 * mean + (0.5 - mean) * -math.expm1(-18) / 9
    assert track.read(np.full((3, 1), 2.0))[1] == pytest.approx(exact, rel=1e-8)


def test_markov_chain_meets_feynman_kac():
    chain = c.MarkovChain([[-1, 0.7, 0.3], [2, -3, 1], [0, 0, 0]], [0.05, 0.9, 0.3], start=1)
    killed = chain.generator - np.diag(chain.values)
    assert_survival(c.HazardModel([0.0], environment=chain), lambda t: expm(killed * t)[1].sum())


def test_labelled_chain_is_matched_by_name():
    generator = pd.DataFrame([[1, -1], [-2, 2]], ["calm", "crisis"], ["crisis", "calm"])
    chain = c.MarkovChain(generator, pd.Series({"crisis": 5.0, "calm": 1.0}), start="crisis")
    same = c.MarkovChain.birth_death([1], [2], [1, 5], start=1)
    assert chain.generator.tolist() == same.generator.tolist() == [[-1, 1], [2, -2]]
    assert (chain.values.tolist(), chain.start) == ([1, 5], 1)


@pytest.mark.parametrize(
    ("process", "exponent"),
    [
        (c.GammaProcess(0.4, 1.5), lambda u: 0.4 * math.log1p(1.5 * u)),
        (c.CompoundPoisson(0.6, 0.8), lambda u: 0.6 * (1 - 1 / (1 + 0.8 * u))),
        (c.CompoundPoisson(0.6, 0.8, "fixed"), lambda u: 0.6 * -math.expm1(-0.8 * u)),
    ],
)
def test_subordinators_meet_their_laplace_exponents(process, exponent):
    model = c.CumulativeModel([0.0, 0.0], environment=process)
    assert_survival(model, lambda t: math.exp(-t * exponent(1)))
    # The pair is Marshall-Olkin, so both go at once with a known probability.
    times = c.default_times(model, 3.0, paths=PATHS, seed=2).times
    p = (2 * exponent(1) / exponent(2) - 1) * -math.expm1(-3 * exponent(2))
    together = ((times[:, 0] == times[:, 1]) & (times[:, 0] <= 3)).mean()
    assert together == pytest.approx(p, abs=3.5 * math.sqrt(p * (1 - p) / PATHS))


def test_gamma_process_has_gamma_margins_between_any_dates():
    (track,) = c.GammaProcess(0.8, 2.0).sample(4000, 2.0, np.random.default_rng(0))
    rises = np.diff(track.read(np.tile([0.3, 1.0], (4000, 1)))[0])[:, 0]
    assert stats.kstest(rises, stats.gamma(0.8 * 0.7, scale=2.0).cdf).pvalue > 0.01


def test_garch_follows_its_recursion():
    def series(observe):
        process = c.GARCH(0.1, 0.2, 0.6, period=0.25, observe=observe)
        return process.sample(50, 2.0, np.random.default_rng(0))[0].values

    returns, variance = series("return"), series("variance")
    assert variance[:, 0] == pytest.approx(0.5)
    assert variance[:, 1:] == pytest.approx((0.1 + 0.2 * returns**2 + 0.6 * variance)[:, :-1])
    assert series("volatility") ** 2 == pytest.approx(variance)
    assert series("absolute_return") == pytest.approx(np.abs(returns))
    assert stats.kstest((returns / np.sqrt(variance)).ravel(), "norm").pvalue > 0.01


def test_own_paths_are_weighted_step_functions_in_any_order():
    paths = c.Paths([1.0, 0.0], [[0.1, 0.2], [0.9, 0.0]], weights=[0.25, 0.75])

    def survival(t):
        return 0.25 * math.exp(-0.2 - 0.1 * (t - 1)) + 0.75 * math.exp(-0.9 * (t - 1))

    assert_survival(c.HazardModel([0.0], environment=paths), survival)
    assert_survival(c.CumulativeModel([0.0], environment=c.Integrated(paths)), survival)


def test_own_paths_keep_their_factors_together():
    paths = c.Paths([0.0], [[[100.0, 0.0]], [[0.0, 100.0]]])
    model = c.HazardModel([0.0, 0.0], environment=paths, loadings=np.eye(2))
    assert (np.isfinite(c.default_times(model, 1, paths=500, seed=0).times).sum(axis=1) == 1).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: c.CIR(-0.1, 0.1, 1, 0.1), "start must not be negative"),
        (lambda: c.CIR(0.1, 0.1, 1, 0.1, step=0), "step must be above 0"),
        (lambda: c.GARCH(0.1, 0.5, 0.5), "pass start"),
        (lambda: c.MarkovChain([[0.9, 0.1], [0.2, 0.8]]), "not transition probabilities"),
        (lambda: c.MarkovChain([[1, -1], [0, 0]]), "position 0, 1"),
        (lambda: c.MarkovChain([[-1, 1], [0, 0]], start=2), "from 0 to 1"),
        (lambda: c.MarkovChain.birth_death([1, 2], [1]), "shapes are"),
        (lambda: c.Paths([0.5, 1], [[1, 2]]), "start at 0"),
        (lambda: c.Paths([0, 1, 1], [[1, 2, 3]]), "distinct"),
        (lambda: c.Paths([0, 1], [[1, 2, 3]]), "to match times"),
        (lambda: c.Paths([0, 1], [[1, np.nan]]), "finite"),
        (lambda: c.Integrated(c.Paths([0], [-1.0])), "must not be negative"),
        (lambda: c.CompoundPoisson(1, 1, "normal"), "sizes must be one of"),
    ],
)
def test_bad_environments_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_path_that_would_not_fit_is_refused_at_once():
    model = c.HazardModel([0.0], environment=c.CIR(0.1, 0.1, 1, 0.1, step=1e-13))
    with pytest.raises(InputError, match="longer step"):
        c.default_times(model, 5.0)
