import dataclasses

import numpy as np
import pytest

from cases import synthia
from wcrisk import WcriskWarning, pricing
from wcrisk.pricing import Basket, Gaussian, HazardCurve, NthToDefault, greeks

TENORS = [1, 3, 5]
SPREADS = np.array([[0.01, 0.02, 0.03], [0.05, 0.045, 0.04], [0.02, 0.02, 0.025]])
CURVES = HazardCurve.from_spreads(TENORS, SPREADS, 0.3, 0.02)
LOADINGS = np.array([0.3, -0.6, 0.8])
SWAP = NthToDefault(2, 3.6, 0.02)


def difference(value, step=1e-4):
    near, far = (value(j * step) - value(-j * step) for j in (1, 2))
    return pytest.approx((8 * near - far) / (12 * step), rel=2e-6, abs=1e-8)


def worth(contract, curves, copula, recovery, rate=0.03):
    return pricing.price(contract, Basket(curves, copula, recovery), rate, 1e-9).value


def test_published_greeks():
    hazards = [0.05, 0.01, 0.06, 0.09, 0.03, 0.1, 0.02, 0.07, 0.04, 0.08]
    copula = Gaussian([0.75, 0.16, -0.46, -0.93, 0.61, -0.22, 0.86, 0.34, -0.04, 0.57])
    basket = Basket([HazardCurve.flat(h) for h in hazards], copula, recovery=0)
    found = greeks(NthToDefault([5, 3], 1), basket, 0.03)
    assert found.maturity[0] == pytest.approx(0.0015664872488, rel=1e-9)
    assert found.hazard[1, 4] == pytest.approx(0.12197916529688, rel=1e-9)


@pytest.mark.parametrize(
    ("copula", "recovery"),
    [
        (Gaussian(LOADINGS), 0.4),
        (Gaussian(LOADINGS), [0.2, 0.6, 0.4]),
        (Gaussian([0.99, 0.98, 0.0]), [0.2, 0.6, 0.4]),
        (Gaussian([[0.5, 0.3], [0.1, -0.6], [0.7, 0.0]]), [0.2, 0.6, 0.4]),
        (pricing.StudentT(LOADINGS, 6), [0.2, 0.6, 0.4]),
        (pricing.DoubleT(LOADINGS, 5), [0.2, 0.6, 0.4]),
        (pricing.Frank(4), [0.2, 0.6, 0.4]),
        (pricing.Clayton(1.5).survival(), [0.2, 0.6, 0.4]),
    ],
    ids=repr,
)
def test_name_greeks_match_differences(copula, recovery):
    found, way = greeks(SWAP, Basket(CURVES, copula, recovery), 0.03), np.array([1, -0.7, 0.4])

    def shifted(x):
        return [HazardCurve(c.times, c.hazards + x * w) for c, w in zip(CURVES, way, strict=True)]

    assert found.price.value == pytest.approx(worth(SWAP, CURVES, copula, recovery), rel=1e-8)
    assert found.hazard @ way == difference(lambda x: worth(SWAP, shifted(x), copula, recovery))
    if found.loading is not None:
        turn = np.cos(np.arange(copula.loadings.size)).reshape(copula.loadings.shape)

        def turned(x):
            return dataclasses.replace(copula, loadings=copula.loadings + x * turn)

        assert (found.loading * turn).sum() == difference(
            lambda x: worth(SWAP, CURVES, turned(x), recovery)
        )


@pytest.mark.parametrize("recovery", [0.4, [0.2, 0.6, 0.4]], ids=str)
def test_spread_greeks_match_a_new_bootstrap(recovery):
    copula, way = Gaussian(LOADINGS), np.cos(np.arange(9.0)).reshape(3, 3)
    found = greeks(SWAP, Basket(CURVES, copula, recovery), 0.03)

    def value(x):
        return worth(
            SWAP, HazardCurve.from_spreads(TENORS, SPREADS + x * way, 0.3, 0.02), copula, recovery
        )

    assert (found.spread_by_tenor.to_numpy() * way).sum() == difference(value, 1e-5)
    assert found.spread == pytest.approx(found.spread_by_tenor.sum(axis=1))


def test_a_par_swap_on_one_name_gains_its_annuity():
    curve = HazardCurve.flat(0.02)
    par = pricing.price_cds(curve, discount=0.03)
    found = greeks(NthToDefault(1, 5, par.fair_spread), Basket({"a": curve}, Gaussian(0.5)), 0.03)
    assert found.spread["a"] == pytest.approx(par.annuity, rel=1e-8)
    assert found.loading["a"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "contract",
    [
        SWAP,
        NthToDefault(1, 3.6, 0.05, accrual=False),
        NthToDefault(1, 3.0, 0.05),
        NthToDefault(1, 3.0, 0.05, accrual=False),
        pricing.CreditLinkedNote(1, 2.4, 0.06),
        pricing.CreditLinkedNote(1, 2.4, 0.06, accrual=True),
        pricing.DefaultPayoff(np.cos, 2, 2.4, on_survival=3),
    ],
    ids=lambda contract: f"{type(contract).__name__}-{contract.maturity}",
)
def test_rate_and_maturity_match_differences(contract):
    terms = CURVES, Gaussian(LOADINGS), [0.2, 0.6, 0.4]
    found = greeks(contract, Basket(*terms), 0.03)
    assert found.rate == difference(lambda x: worth(contract, *terms, 0.03 + x))
    # A short step, because the value has a kink at a whole number of periods.
    up, down = (
        worth(dataclasses.replace(contract, maturity=contract.maturity + x), *terms)
        for x in (1e-6, -1e-6)
    )
    assert found.maturity == pytest.approx((up - down) / 2e-6, rel=1e-5)


@pytest.mark.parametrize("family", [pricing.Clayton, pricing.Gumbel, Gaussian])
def test_tau_and_theta_match_differences(family):
    copula = family.from_tau(0.3)
    found = greeks(SWAP, Basket(CURVES, copula), 0.03)
    assert found.tau == difference(
        lambda x: worth(SWAP, CURVES, family.from_tau(0.3 + x), 0.4), 1e-3
    )
    if family is not Gaussian:
        assert found.theta == pytest.approx(found.tau * copula.tau_slope)


@pytest.mark.parametrize("sign", [1, -1])
def test_tau_of_a_double_t_copula_matches_differences(sign):
    def moved(x):
        return pricing.DoubleT.from_tau(0.3 + x, 4, 7)

    found = greeks(SWAP, Basket(CURVES, pricing.DoubleT(sign * moved(0).loadings, 4, 7)), 0.03)
    assert found.tau == difference(lambda x: worth(SWAP, CURVES, moved(x), 0.4), 1e-3)


def test_a_name_that_loses_nothing_has_a_hazard_greek_but_no_spread():
    curves = [HazardCurve.flat(0.05), HazardCurve.flat(0.01)]
    found = greeks(NthToDefault(1, 2), Basket(curves, Gaussian(0), [1, 0]))
    # The second name comes first with probability 0.01 (1 - exp(-2 h)) / h, for h the total.
    slope = difference(lambda x: -0.01 * np.expm1(-2 * (0.06 + x)) / (0.06 + x))
    assert found.hazard[0] == slope
    assert np.isnan(found.spread).tolist() == [True, False]


def test_theta_at_independence():
    # To first order, Clayton's copula adds theta * u v log(u) log(v) to the product.
    u, v = (curve.cdf(2) for curve in CURVES[:2])
    found = greeks(NthToDefault(2, 2), Basket(CURVES[:2], pricing.Clayton(0), 0))
    assert found.theta == pytest.approx(u * v * np.log(u) * np.log(v), rel=1e-6)


def test_edges_warn_and_give_the_limit():
    curves = [HazardCurve.flat(0.05), HazardCurve.flat(0.01)]
    with pytest.warns(WcriskWarning, match="loading"):
        found = greeks(NthToDefault(1, 2), Basket(curves, Gaussian(1), 0))
    assert found.hazard == pytest.approx([2 * np.exp(-0.1), 0], abs=1e-7)
    with pytest.warns(WcriskWarning, match="hazard"):
        found = greeks(NthToDefault(1, 2), Basket([curves[0], HazardCurve.flat(0)], Gaussian(0), 0))
    assert found.hazard == pytest.approx([2 * np.exp(-0.1)] * 2)


def test_labels_and_ranks_carry_through():
    basket = Basket(dict(zip("abc", CURVES, strict=True)), Gaussian(LOADINGS))
    found, one = greeks(NthToDefault([3, 1]), basket), greeks(NthToDefault(1), basket)
    assert found.hazard.loc[1, "b"] == one.hazard["b"] == found.summary().loc[(1, "b"), "hazard"]
    assert found.spread_by_tenor.loc[1].equals(one.spread_by_tenor)
    assert [bar.name for bar in found.plot().data] == ["n = 3", "n = 1"]


def test_synthia_note():
    gaussian, clayton = (synthia.basket(c) for c in (synthia.GAUSSIAN, synthia.CLAYTON))
    values = [pricing.price(synthia.NOTE, b, synthia.DISCOUNT).value for b in (gaussian, clayton)]
    assert values == pytest.approx([101.3278, 102.0606], abs=5e-5)
    assert greeks(synthia.NOTE, gaussian, 0.03).rate == pytest.approx(-172.4838, abs=5e-5)
