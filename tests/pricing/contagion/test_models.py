import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from cases.two_name_contagion import LINKS, matching_jump, survival
from wcrisk import InputError, pricing
from wcrisk.pricing import contagion as c

PATHS = 100_000


def assert_frequency(events, p):
    assert events.mean() == pytest.approx(p, abs=3.5 * math.sqrt(p * (1 - p) / len(events)))


def two_names(case, a):
    jumps = matching_jump(a) * LINKS[case]
    return c.HazardModel([1, 1], a * LINKS[case]), c.CumulativeModel([1, 1], jumps=jumps)


@pytest.mark.parametrize("case", LINKS)
@pytest.mark.parametrize("a", [2.0, 5.0, 10.0])
def test_two_name_example_has_one_survival_probability_in_both_models(case, a):
    models = two_names(case, a)
    first, second = (c.default_times(model, 2, paths=PATHS, seed=1) for model in models)
    exact = c.solve_chain(models[0], 2.0).default_probability[0, 1]
    assert 1 - exact == pytest.approx(survival(a), rel=1e-12)
    for run in (first, second):
        assert run.step is None
        assert_frequency(np.isinf(run.times[:, 1]), survival(a))
        assert_frequency(
            np.isinf(run.times[:, 0]), survival(a) if case == "symmetric" else math.exp(-2)
        )
    together = -math.expm1(-4) * -math.expm1(-matching_jump(a)) * LINKS[case].sum() / 2
    assert_frequency(
        (second.times[:, 0] == second.times[:, 1]) & (second.times[:, 0] < 2), together
    )
    assert second.kendall_tau(0, 1) > first.kendall_tau(0, 1) + 0.01 > 0.01


def test_kendall_tau_matches_a_direct_construction():
    rng = np.random.default_rng(0)
    times = rng.exponential(1 / 2, (PATHS, 1)) + rng.permuted(
        rng.exponential([0, 1 / 6], (PATHS, 2)), axis=1
    )
    direct = stats.kendalltau(*times[times.max(axis=1) <= 2].T).statistic
    ours = c.default_times(two_names("symmetric", 5.0)[0], 2, paths=PATHS, seed=1)
    assert ours.kendall_tau(0, 1) == pytest.approx(direct, abs=0.005)


def test_an_infection_that_ends_at_random_has_the_closed_form():
    # The first name defaults at once. The second then races the end of the infection.
    model = c.CumulativeModel([np.inf, 0.0], 0.7, duration=2.0)
    times = c.default_times(model, 3.0, paths=PATHS, seed=2).times
    assert (times[:, 0] < 1e-300).all()
    assert_frequency(np.isfinite(times[:, 1]), 0.7 / 1.2 * -math.expm1(-1.2 * 3))


@pytest.mark.parametrize(
    "copula",
    [pricing.Clayton(2.0), pricing.Gumbel(2.0).survival(), pricing.Gaussian([0.8, -0.7])],
    ids=repr,
)
def test_thresholds_alone_give_the_copula_model(copula):
    times = c.default_times(c.HazardModel([0.1, 0.3], thresholds=copula), 2, paths=PATHS, seed=3)
    assert_frequency((times.times <= 2).all(axis=1), copula.cdf(-np.expm1([-0.2, -0.6])))


def test_degenerate_hazards_give_the_limits():
    certain = pricing.HazardCurve([1, 2], [0.0, np.inf])
    times = c.default_times(c.HazardModel([0.0, certain, 1e300]), 3, paths=100, seed=0).times
    assert np.isinf(times[:, 0]).all()
    assert times[:, 1] == pytest.approx(1.0)
    assert (times[:, 1] > 1).all()
    assert (times[:, 2] < 1e-290).all()


def test_labels_are_matched_by_name():
    links = pd.DataFrame([[0.5, 0.0], [0.0, 0.1]], index=["b", "a"], columns=["a", "b"])
    model = c.HazardModel(
        {"a": 0.1, "b": 0.2},
        links,
        environment={"x": c.CompoundPoisson(1, 1), "y": c.GammaProcess(1, 1)},
        loadings=pd.DataFrame([[4, 3], [2, 1]], index=["b", "a"], columns=["y", "x"]),
        recovery={"b": 0.2, "a": 0.6},
        thresholds=pricing.Gaussian(pd.Series({"b": 0.9, "a": 0.1})),
    )
    assert model.contagion.tolist() == [[0, 0.1], [0.5, 0]]
    assert model.loadings.tolist() == [[1, 2], [3, 4]]
    assert model.basket.recovery.tolist() == [0.6, 0.2]
    assert model._threshold_model.loadings.ravel().tolist() == [0.1, 0.9]
    assert list(c.default_times(model, 1, paths=10).summary().index) == ["a", "b"]
    assert list(c.CumulativeModel([0.1, 0.2], jumps=links).basket.names) == ["b", "a"]


def test_jarrow_yu_links_primary_to_secondary_names_only():
    model = c.jarrow_yu([0.1] * 3, [9.0, 0.2, 0.3], primary=0)
    assert model.contagion.tolist() == [[0, 0, 0], [0.2, 0, 0], [0.3, 0, 0]]
    named = c.jarrow_yu([0.1] * 2, {"x": 0.2, "y": 0.3}, primary="y")
    assert named.contagion.tolist() == [[0, 0.2], [0, 0]]
    assert c.jarrow_yu([0.1] * 2, [0.2, 0.3]).contagion.tolist() == [[0, 0.2], [0.3, 0]]


def test_idiosyncratic_factors_are_independent_copies():
    coin = c.Paths([0.0], [[0.0], [1.0]])
    model = c.conditionally_independent([0.0] * 3, coin, 0.5, idiosyncratic=coin)
    alive = np.isinf(c.default_times(model, 1, paths=PATHS, seed=4).times).all(axis=1)
    assert_frequency(alive, (1 + math.exp(-1.5)) / 2 * ((1 + math.exp(-1)) / 2) ** 3)


def test_own_function_gives_the_compiled_paths():
    links = np.array([[0, 0.5, 1], [0.3, 0, 0.2], [2, 0, 0]])
    cir = c.CIR(0.2, 0.3, 1.0, 0.4, step=0.25)

    def hazard(t, factors, default_times):
        return 0.1 + factors + (default_times <= t) @ links.T

    models = (
        c.CustomModel(hazard, 3, step=0.25, environment=cir),
        c.HazardModel([0.1] * 3, links, environment=cir),
    )
    own, compiled = (model.sample_times(500, 2.0, np.random.default_rng(5)) for model in models)
    np.testing.assert_allclose(own, compiled, rtol=1e-10)
    assert models[0].step == models[1].step == 0.25


def test_own_function_of_time_is_read_in_the_middle_of_a_step():
    model = c.CustomModel(lambda t, x, times: t, ["weibull"], step=0.5)
    assert_frequency(np.isinf(c.default_times(model, 1, paths=PATHS, seed=6).times), math.exp(-0.5))


def test_figures_depend_on_the_seed_and_not_on_the_threads(monkeypatch):
    model = c.CumulativeModel([0.05] * 40, 0.1, duration=1, environment=c.GammaProcess(0.1, 0.2))
    runs = []
    for threads, seed in (("1", 7), ("3", 7), ("3", 8)):
        monkeypatch.setenv("WCRISK_THREADS", threads)
        runs.append(
            c.default_times(pickle.loads(pickle.dumps(model)), 2, paths=12_000, seed=seed).times
        )
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])
    hit = runs[0][np.isfinite(runs[0]).any(axis=1)]
    assert len(np.unique(hit, axis=0)) == len(hit)


def test_contracts_price_alike_by_chain_and_by_simulation():
    curve = pricing.HazardCurve([1.1, 3], [0.02, 0.08])
    model = c.HazardModel([curve, curve, 0.1, 0.03], 0.15, recovery=[0.1, 0.7, 0.4, 0.5])
    for contract in (
        pricing.NthToDefault([1, 2, 4], spread=0.01),
        pricing.CreditLinkedNote(2, coupon=0.05),
    ):
        exact = pricing.price(contract, model, discount=0.03)
        drawn = pricing.simulate(contract, model, discount=0.03, paths=PATHS, seed=1)
        assert np.all(np.abs(drawn.value - exact.value) < 3.5 * drawn.standard_error)


def test_a_simulated_price_states_its_time_step():
    swap, factor = pricing.NthToDefault(), c.CIR(0.03, 0.03, 0.5, 0.1, step=0.25)
    stepped = pricing.simulate(swap, c.HazardModel([0.1] * 2, environment=factor), seed=1)
    assert stepped.step == 0.25
    assert repr(stepped).endswith(f"standard_error={stepped.standard_error:.2g}, step=0.25)")
    assert pricing.simulate(swap, c.HazardModel([0.1] * 2, 0.1), seed=1).step is None


def test_chain_without_contagion_prices_as_independent_names():
    model = c.HazardModel([0.02, 0.02, 0.1], recovery=[0.1, 0.7, 0.4])
    basket = pricing.Basket(model.basket.curves, pricing.Gaussian(0.0), model.basket.recovery)
    swap = pricing.NthToDefault([1, 2, 3])
    ours, theirs = (pricing.price(swap, each, discount=0.05) for each in (model, basket))
    assert ours.fair_spread == pytest.approx(theirs.fair_spread, rel=1e-8)


def test_memory_for_a_price_does_not_grow_with_the_paths(monkeypatch):
    monkeypatch.setenv("WCRISK_THREADS", "1")
    model, peaks = c.HazardModel([0.01] * 125, 0.001), []
    for paths in (100, 20_000, 100_000):
        tracemalloc.start()
        pricing.simulate(pricing.NthToDefault(5), model, discount=0.0, paths=paths, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1] < 8 * 125 * 100_000 / 2


def simulate(hazard):
    return c.default_times(c.CustomModel(hazard, 2), 1, paths=10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: c.HazardModel(0.01, 0.1), r"\[0.01\] \* 125"),
        (lambda: c.HazardModel([]), "empty"),
        (lambda: c.HazardModel([0.1, np.nan]), "position 1 is nan"),
        (lambda: c.HazardModel([0.1, -0.1]), "position 1 is -0.1"),
        (lambda: c.HazardModel([0.1] * 2, [0.1, 0.2]), r"shape \(2, 2\)"),
        (lambda: c.HazardModel({"a": 1, "b": 1}, pd.DataFrame(np.eye(2))), "labels"),
        (lambda: c.HazardModel([0.1], loadings=1), "no environment"),
        (lambda: c.HazardModel([0.1], environment=np.ones((3, 4))), "Paths"),
        (lambda: c.HazardModel([0.1], environment=c.Integrated(c.CIR(0, 1, 1, 1))), "itself"),
        (lambda: c.CumulativeModel([0.1], environment=c.CIR(0, 1, 1, 1)), "wrap it in Integrated"),
        (lambda: c.CumulativeModel([0.1] * 2, jumps=-1), "jumps must not be negative"),
        (lambda: c.jarrow_yu({"a": 0.1}, 0.1, primary="z"), "'z', which is not in the model"),
        (lambda: c.frey_backhaus([5, 5], [0.1] * 3, 1), "hazards must be one number"),
        (lambda: c.frey_backhaus(5, 0.1, -1), "interaction must not be negative"),
        (lambda: c.default_times(c.HazardModel([0.1]), 1, paths=1e13), "pricing.simulate"),
        (lambda: c.default_times(c.HazardModel([0, 0]), 1, paths=9).kendall_tau(0, 1), "on 0 path"),
        (lambda: simulate(lambda t, x, times: -t), "at least 0"),
        (lambda: simulate(lambda t, x, times: t[:, 0]), "shape"),
    ],
)
def test_bad_models_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
