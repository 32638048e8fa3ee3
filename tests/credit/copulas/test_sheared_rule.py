import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wcrisk import pricing
from wcrisk.credit.copulas import sheared_rule


@pytest.mark.parametrize("dof", [1.0, 2.5, 4.0, 30.0])
@pytest.mark.parametrize("refinement", [1, 2])
def test_the_rule_returns_each_names_own_probability(dof, refinement):
    u = np.array([[1e-9, 3e-9, 2e-9], [0.01, 0.03, 0.02], [0.0, 0.3, 1.0], [0.55, 0.6, 0.45]])
    model, found = pricing.StudentT([0.4, 0.6, 0.5], dof).factor_model(3), np.zeros(u.shape)
    rules = list(sheared_rule.rules(model, u, 1 - u, refinement))
    for rule in rules:
        rule.add_to(found, model.conditional(rule)[0])
    assert any(rule.node_stretch is not None for rule in rules)
    assert found == pytest.approx(u, rel=[1e-9, 2e-12][refinement - 1], abs=0)


def test_names_that_need_over_thirty_gauss_nodes(monkeypatch):
    orders, gauss = [], sheared_rule._gauss_rules
    monkeypatch.setattr(sheared_rule, "_gauss_rules", lambda *a: orders.append(a[1]) or gauss(*a))
    u = np.geomspace(0.02, 0.6, 125)[None]
    model = pricing.StudentT(np.linspace(0.4, 0.7, 125), 4).factor_model(125)
    found = np.zeros(u.shape)
    for rule in sheared_rule.rules(model, u, 1 - u, 2):
        rule.add_to(found, model.conditional(rule)[0])
    assert orders[0] > 30
    assert found == pytest.approx(u, rel=2e-12, abs=0)


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.sampled_from([1.5, 4.0, 12.0]))
def test_prices_agree_with_the_product_rule(seed, dof):
    rng = np.random.default_rng(seed)
    curves = [pricing.HazardCurve.flat(h) for h in rng.lognormal(rng.uniform(-6, -2), 0.8, 8)]
    basket = pricing.Basket(curves, pricing.StudentT(rng.uniform(0.3, 0.8, 8), dof))
    swap = pricing.NthToDefault([1, 4, 8], 3, 0.01)
    sheared = pricing.price(swap, basket, 0.03)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sheared_rule, "_MOST_DOF", 0)
        product = pricing.price(swap, basket, 0.03)
    assert (np.abs(sheared.value - product.value) <= sheared.error + product.error).all()
