from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

from cases.li import li_basket
from wcrisk import InputError, WcriskWarning, pricing
from wcrisk.pricing.sampling.proposal import shifted_proposal

FIFTH = pricing.NthToDefault(n=5, maturity=1.0)
LOADINGS = np.array([0.7, 0.5, -0.3, 0.6, 0.8])
COPULAS = [
    pricing.Gaussian(LOADINGS),
    pricing.Gaussian([1, 1, -1, 0.5, 1]),
    pricing.Gaussian(np.column_stack((LOADINGS, [0.3, -0.4, 0.5, 0.2, 0]))),
    pricing.StudentT(0.5, 4),
    pricing.DoubleT(0.55, 5),
    pricing.Clayton(1.5),
    pricing.Frank(38),
    pricing.Gumbel(1),
    pricing.Gumbel(1.7),
    pricing.Gumbel(1.7).survival(),
]
SETTINGS = [
    {"method": method, "factor": factor, "sobol": sobol}
    for method, factor, sobol in [
        ("plain", "plain", False),
        ("plain", "plain", True),
        ("plain", "stratified", False),
        ("plain", "shifted", False),
        ("joshi-kainth", "plain", False),
        ("joshi-kainth", "plain", True),
        ("chen-glasserman", "plain", False),
        ("chen-glasserman", "stratified", False),
        ("chen-glasserman", "shifted", False),
        ("chen-glasserman", "shifted", True),
    ]
]


def label(settings):
    return "-".join(map(str, settings.values()))


def five_names(copula):
    curves = [pricing.HazardCurve([1, 3], [h, 2 * h]) for h in (0.02, 0.05, 0.08, 0.03, 0.1)]
    return pricing.Basket(curves, copula, [0.1, 0.4, 0.7, 0.2, 0.5], [1, 2, 1, 3, 1])


def assert_agrees(found, exact):
    assert np.all(np.abs(found.value - exact.value) <= 4 * found.standard_error + exact.error)


@pytest.mark.parametrize("copula", COPULAS, ids=str)
def test_every_method_agrees_with_quadrature(copula):
    swap, basket = pricing.NthToDefault([3, 1], 3.0, spread=0.02), five_names(copula)
    exact = pricing.price(swap, basket, 0.05, tolerance=1e-6)
    shifted = {"method": "joshi-kainth", "factor": "shifted"}
    normal = isinstance(copula, pricing.Gaussian | pricing.StudentT)
    for seed, settings in enumerate(SETTINGS + [shifted] * (not normal)):
        assert_agrees(pricing.simulate(swap, basket, 0.05, 4096, seed, **settings), exact)


@pytest.mark.parametrize(
    "contract",
    [
        pricing.CreditLinkedNote(2, 2.5, coupon=0.06),
        pricing.DefaultPayoff(lambda t: t * t, n=2, maturity=2.0, on_survival=3.0),
    ],
    ids=["note", "payoff"],
)
def test_contracts_that_pay_without_a_default(contract):
    basket = five_names(pricing.Clayton(1))
    assert_agrees(
        pricing.simulate(contract, basket, 0.03, seed=1), pricing.price(contract, basket, 0.03)
    )


@pytest.mark.parametrize("settings", [SETTINGS[i] for i in (0, 2, 4, 8)], ids=label)
def test_standard_errors_match_the_spread_between_seeds(settings):
    swap, basket = pricing.NthToDefault(2, 3.0), five_names(COPULAS[0])
    exact = pricing.price(swap, basket, 0.05).value
    runs = [pricing.simulate(swap, basket, 0.05, 1000, seed, **settings) for seed in range(100)]
    scores = np.array([(run.value - exact) / run.standard_error for run in runs])
    assert abs(scores.mean()) < 0.35
    assert 0.78 < scores.std() < 1.25


@pytest.mark.parametrize(
    ("copula", "reference"),
    [
        (None, 0.00062688719498),
        (pricing.Clayton(0.25), 0.011408629869),
        (pricing.Frank(1), 0.00030040869035),
    ],
    ids=["gaussian", "clayton", "frank"],
)
def test_importance_sampling_cuts_the_variance_on_lis_names(copula, reference):
    found = pricing.simulate(FIFTH, li_basket(copula), 0.03, paths=10_000, seed=1)
    assert abs(found.value - reference) < 4 * found.standard_error
    # A plain path pays between exp(-0.03) and 1, or nothing.
    plain_variance = reference * np.exp(-0.03) - reference**2
    assert plain_variance > 1000 * 10_000 * found.standard_error**2


def test_the_shift_for_the_plain_sampler_comes_near_the_least_variance():
    model, threshold = pricing.Gaussian(0.4).factor_model(10), special.ndtri(0.05)
    points = (np.arange(200_000)[:, None] + 0.5) / 200_000

    def chance(z):
        return special.bdtrc(4, 10, special.ndtr((threshold - 0.4 * z[:, 0]) / 0.84**0.5))

    def second_moment(forced):
        proposal = shifted_proposal(model, np.full(10, threshold), np.array([5]), forced)
        z, ratio = proposal.normals(points)
        return np.mean(ratio**2 * chance(z))

    # By Cauchy and Schwarz, no law for the factor does better.
    least = np.mean(np.sqrt(chance(special.ndtri(points)))) ** 2
    assert least < second_moment(forced=False) < 1.05 * least < second_moment(forced=True)


def test_a_large_basket_and_a_rare_rank():
    curves = [pricing.HazardCurve.flat(h) for h in np.linspace(0.002, 0.02, 200)]
    basket, swap = pricing.Basket(curves, pricing.Gaussian(0.5)), pricing.NthToDefault(120, 1.0)
    found = pricing.simulate(swap, basket, 0.03, paths=2000, seed=1)
    assert_agrees(found, pricing.price(swap, basket, 0.03, tolerance=1e-10))
    assert found.standard_error < 0.02 * found.value


def test_a_jump_in_the_factor_does_not_hide_from_the_standard_error():
    basket = li_basket(pricing.Gaussian(1))
    exact = pricing.price(FIFTH, basket, 0.03)
    for seed in range(20):
        assert_agrees(pricing.simulate(FIFTH, basket, 0.03, 2000, seed), exact)


def test_many_ranks_share_their_paths_and_still_reach_the_rare_ones():
    basket = pricing.Basket([pricing.HazardCurve.flat(0.01)] * 60, pricing.Gaussian(0.55))
    swaps = pricing.NthToDefault(range(50, 0, -1))
    found, exact = (
        pricing.simulate(swaps, basket, 0.03, 40_000, 1),
        pricing.price(swaps, basket, 0.03),
    )
    assert_agrees(found, exact)
    assert exact.value[0] < 1e-4
    assert (found.standard_error < 0.1 * exact.value).all()


@pytest.mark.parametrize("method", ["plain", "joshi-kainth", "chen-glasserman"])
@pytest.mark.parametrize("decay", [0.8, 1.0])
def test_ranks_under_a_full_matrix_add_up_to_the_single_names(method, decay):
    matrix = decay ** np.abs(np.subtract.outer(range(9), range(9)))
    basket = pricing.Basket(
        pricing.HazardCurve.flat(0.1), pricing.Gaussian.from_correlation(matrix), 0
    )
    found = pricing.simulate(
        pricing.NthToDefault(range(1, 10), 2.0), basket, 0.0, 4000, 1, method=method
    )
    errors = found.standard_error
    error = errors.sum() if method == "plain" else np.linalg.norm(errors)
    assert abs(found.value.sum() + 9 * np.expm1(-0.2)) < 3.5 * error


@pytest.mark.parametrize("method", ["plain", "joshi-kainth", "chen-glasserman"])
def test_names_that_must_or_cannot_default(method):
    curves = [pricing.HazardCurve.flat(h) for h in (0.0, np.inf, 0.2)]
    basket, swap = (
        pricing.Basket(curves, pricing.Gaussian(0.5), 0),
        pricing.NthToDefault([1, 2, 3], 1.0),
    )
    with pytest.warns(WcriskWarning, match="n = 3"):
        found = pricing.simulate(swap, basket, 0.0, 2000, 1, method=method)
    expected = [1, -np.expm1(-0.2), 0]
    assert (np.abs(found.value - expected) <= 4 * found.standard_error + 1e-12).all()


@pytest.mark.parametrize("settings", [SETTINGS[0], SETTINGS[-1]], ids=label)
def test_a_seed_fixes_the_figures_on_any_thread_count(settings, monkeypatch):
    swap, basket, runs = pricing.NthToDefault(2), five_names(pricing.Clayton(1)), []
    for threads, seed in (("1", 7), ("3", 7), ("3", 8)):
        monkeypatch.setenv("WCRISK_THREADS", threads)
        found = pricing.simulate(swap, basket, 0.05, 40_001, seed, **settings)
        runs.append((found.value, found.annuity, found.standard_error))
    assert runs[0] == runs[1] != runs[2]


@dataclass
class CommonShock:
    basket: pricing.Basket
    step = None

    def sample_times(self, paths, horizon, rng):
        times = rng.exponential(10, (paths, 1)).repeat(self.basket.size, axis=1)
        return np.where(times <= horizon, times, np.inf)


def test_a_model_with_its_own_tied_default_times_pays_the_mean_loss():
    model = CommonShock(pricing.Basket(pricing.HazardCurve.flat(0.1), recovery=[0.2, 0.6]))
    found = pricing.simulate(pricing.NthToDefault(1, 2.0), model, 0.0, 50_000, seed=1)
    assert abs(found.value + 0.6 * np.expm1(-0.2)) < 3 * found.standard_error
    with pytest.raises(InputError, match="own default times"):
        pricing.simulate(pricing.NthToDefault(1, 2.0), model, sobol=True)


def test_too_few_defaults_are_flagged():
    with pytest.warns(WcriskWarning, match="standard error may be too small"):
        pricing.simulate(FIFTH, li_basket(), 0.03, paths=2000, seed=1, method="plain")


@pytest.mark.parametrize("factor", ["plain", "stratified"])
def test_even_weights_that_miss_a_rare_state_of_the_factor_are_flagged(factor):
    # The second name defaults only in the worst 1e-5 of the factor, which no path reaches.
    curves = [pricing.HazardCurve.flat(2e-5), pricing.HazardCurve.flat(1e-5)]
    priced = pricing.NthToDefault(1, 1.0), pricing.Basket(curves, pricing.Gaussian([0, 1]), 0)
    with pytest.warns(WcriskWarning, match="shifted factor"):
        pricing.simulate(*priced, paths=2000, seed=1, method="chen-glasserman", factor=factor)
    shifted = pricing.simulate(*priced, paths=2000, seed=1)
    assert abs(shifted.value + np.expm1(-3e-5)) < 4 * shifted.standard_error < 3e-6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": 1}, "paths"),
        ({"seed": 1.5}, "seed"),
        ({"sobol": "False"}, "True or False"),
        ({"method": "best"}, "method"),
        ({"basket": pricing.Clayton(1)}, "Basket"),
        ({"basket": five_names(None)}, "no copula"),
        ({"contract": pricing.NthToDefault(6)}, "at most"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        pricing.simulate(**{"contract": FIFTH, "basket": five_names(pricing.Clayton(1)), **options})
