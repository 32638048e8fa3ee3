"""Loss at default: against linear programmes, a plain simulation, and the reference values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import wcrisk
from tests.counterparty.books import book, cube, date_chances, random_inputs, thin_tails
from tests.counterparty.ladder import oracle
from tests.counterparty.ladder.test_ladder import MODELS, RUNGS, assert_holds
from wcrisk.book.matching import match
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder import outcomes, specific
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.run import solve_stress

pytestmark = thin_tails
INPUTS = Path(__file__).parents[1] / "inputs"


def random_cube(seed, scenarios=5, names=3, dates=2):
    _, pds, rho = random_inputs(seed, scenarios, names)
    return np.random.default_rng(seed).normal(0.7, 1, (scenarios, names, dates)), 4 * pds, rho


def screen(*inputs, **options):
    return solve_stress(*inputs, scope="screen", **options)[0]


@pytest.mark.parametrize("kind", ["gaussian", "survival", "mixed", "student"])
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=st.integers(0, 10_000), jump=st.sampled_from([0.0, 1.5]))
def test_every_rung_matches_a_linear_programme(kind, seed, jump):
    values, pds, rho = random_cube(seed)
    copula, factors, conditional = MODELS[kind](pds, rho**0.5)
    inputs = cube(values, pds, times=[0.3, 1.0])
    result = wcrisk.stress_test(*inputs, 0.98, 1.0, copula, 0.4, ["N1"], jumps={"N2": jump})
    losses, dates = np.maximum(values + np.c_[[0, 0, jump]], 0), date_chances(pds, [0.3, 1.0])
    exact = oracle.Oracle(losses, factors, conditional, 0.98, dates)
    for rung in RUNGS:
        slack = 5e-4 if kind in ("gaussian", "survival") else 3e-3
        assert_holds(result, exact, rung, exact.joint(rung, 0.4, [1]), slack, "at_default")


def test_own_default_scenarios_get_dates_too():
    values, pds, _ = random_cube(1, dates=3)
    flags = np.random.default_rng(1).random((300, 3)) < pds
    model = wcrisk.DefaultScenarios(pd.DataFrame(flags, columns=["N0", "N1", "N2"]))
    found = wcrisk.stress_test(*cube(values, pds), 0.95, model=model).at_default.cvar
    dates = date_chances(pds, [1 / 3, 2 / 3, 1])
    exact = oracle.Oracle(np.maximum(values, 0), 1, oracle.gaussian(pds, 0 * pds)[2], 0.95, dates)
    masses = ((exact.sets > 0)[:, None] == flags).all(axis=2).mean(axis=1) * exact.dated
    assert found.independent == pytest.approx(exact.cvar(masses[:, None]), rel=1e-4)
    assert found.worst == found.any_dependence
    assert found.worst == pytest.approx(exact.cvar(np.diag(masses)), rel=1e-4)


@pytest.mark.parametrize("way", ["sampled dates", "simulated sets", "sampled specific states"])
def test_sampled_outcomes_bracket_the_listed_ones(way, monkeypatch):
    inputs = cube(*random_cube(2, scenarios=12, names=5, dates=5))
    options = {"level": 0.99, "specific": ["N0", "N3"] if "specific" in way else ["N0"]}
    exact = screen(*inputs, **options)
    assert exact.standard_error.at_default.cvar.worst == 0
    monkeypatch.setattr(outcomes, "_DATED_OUTCOMES", (2000, 2000))
    monkeypatch.setattr(specific, "_MOST_PATTERN_CELLS", 0 if "specific" in way else 1e9)
    found = screen(*inputs, **options, paths=20_000 if way == "simulated sets" else None).summary()
    for rung in RUNGS:
        row, truth = found.loc["at_default", "cvar", rung], getattr(exact.at_default.cvar, rung)
        spare = 1.5 * row["standard_error"]
        assert spare > 0
        assert 0.93 * truth < row["lower"] - spare < truth < row["upper"] + spare


def test_a_margined_book_matches_a_plain_simulation():
    random, paths = np.random.default_rng(0), 2_000_000
    values = random.normal(size=(400, 50, 12)) * random.uniform(0.5, 2, (50, 1))
    pds = random.uniform(0.005, 0.03, 50)
    result = screen(*cube(values, pds, 0.2), level=0.99, paths=10_000)
    factor, scenario = random.normal(size=paths), random.integers(400, size=paths)
    losses = np.zeros(paths)
    for name, pd_ in enumerate(pds):
        worth = np.sqrt(0.2) * factor + np.sqrt(0.8) * random.normal(size=paths)
        gone = np.flatnonzero(worth < norm.ppf(pd_))
        years = np.log1p(-pd_ * random.random(gone.size)) / np.log1p(-pd_)
        losses[gone] += np.maximum(values[scenario[gone], name, (12 * years).astype(int)], 0)
    assert result.at_default.cvar.independent == pytest.approx(wcrisk.CVaR(0.99)(losses), rel=0.015)
    assert (
        result.at_default.cvar.independent
        > 1.2
        * screen(
            *cube(values, pds, 0.2), level=0.99, paths=10_000, at_default=False
        ).total.cvar.independent
    )


@pytest.mark.parametrize("paths", [None, 2000])
def test_a_cube_that_is_constant_in_time_gives_total_loss(paths):
    values, pds, rho = random_inputs(3, scenarios=20)
    inputs = cube(values[:, :, None].repeat(4, axis=2), pds, rho)
    figures = wcrisk.stress_test(*inputs, 0.99, specific="N1", paths=paths).summary()
    pd.testing.assert_frame_equal(
        figures.loc["at_default"].iloc[:, :3], figures.loc["total"].iloc[:, :3], rtol=1e-6
    )


def test_one_spike_a_path_is_not_averaged_away():
    result = wcrisk.stress_test(INPUTS / "spike.csv.gz", INPUTS / "spike-name.csv")
    for rung in set(RUNGS) - {"specific"}:
        assert getattr(result.total.cvar, rung) == pytest.approx(10)
        assert getattr(result.at_default.cvar, rung) == pytest.approx(120)


def test_the_values_of_book12(reference_data):
    folder = reference_data / "ore" / "book12"
    result = screen(folder, specific=["CP06"])
    found = [getattr(result.at_default.cvar, r) for r in ("epe", *RUNGS) if r != "capped"]
    assert found == pytest.approx([2_048_084, 4.735e6, 7.27e6, 8.97e6, 11.48e6], rel=0.005)
    jumped = screen(folder, jumps={"CP12": 5e6}).at_default.cvar
    found = [jumped.epe, jumped.independent, jumped.worst, jumped.any_dependence]
    assert found == pytest.approx([2_048_084, 5.367e6, 7.90e6, 11.93e6], rel=0.01)


def test_a_jump_raises_alpha_whether_by_argument_column_or_second_table():
    values, pds, rho = random_inputs(4, scenarios=30)
    exposures, names = book(values - 1, pds, rho)
    plain, jumped = (wcrisk.stress_test(exposures, names, 0.99, jumps=j) for j in ({}, {"N1": 3}))
    assert plain.at_default is None
    assert jumped.total == plain.total
    assert jumped.at_default.cvar.epe == plain.total.cvar.epe
    assert jumped.alpha.at_default.cvar.worst > plain.alpha.total.cvar.worst
    edited = wcrisk.stress_test(*book(values - 1 + [0, 3, 0, 0], pds, rho), 0.99).total.cvar
    second = wcrisk.Exposures(values[::-1, [1]] + 2, ["N1"], scenarios=range(30, 0, -1))
    for result in (
        jumped,
        wcrisk.stress_test(*book(values - 1, pds, rho, jumps={"N1": 3}), 0.99),
        wcrisk.stress_test(exposures, names, 0.99, values_at_default=second),
    ):
        for rung in ("independent", "worst", "any_dependence"):
            assert getattr(result.at_default.cvar, rung) == pytest.approx(getattr(edited, rung))


def test_a_jump_comes_before_initial_margin():
    margin, names = np.full((1, 1, 1), 5.0), wcrisk.Counterparties(["A"], 0.1, 1.0)
    exposures = wcrisk.Exposures([[[2.0]]], ["A"], times=[1], margin_held=margin)
    assert wcrisk.stress_test(exposures, names, jumps={"A": 7}).at_default.cvar.worst == 4


def test_defaults_after_the_trades_mature_lose_nothing():
    result = wcrisk.stress_test(*cube([[[8.0, 0.0]]], 0.1, times=[0.25, 0.5]), 0.5)
    assert result.at_default.cvar.independent == pytest.approx(8 * (1 - 0.9**0.25) / 0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jumps": {"Cedar": 1}}, "'Cedar', but no netting set"),
        ({"jumps": {"Alder": 1}}, "'Alder' has several: 'A1', 'A2'"),
        ({"jumps": {"A1": "much"}}, "The jump of 'A1'"),
        ({"jumps": [1]}, "one amount for each name"),
        ({"jumps": {"A1": 1}, "at_default": False}, "which is left out"),
        ({"times": [0.4, 1]}, "must have the dates"),
        ({"scenarios": [1, 2, 9]}, "must have the scenarios"),
        ({"netting_sets": ["Cedar"]}, "'Cedar', but no netting set"),
    ],
)
def test_bad_jumps_are_refused(options, cause):
    owners = {"A1": "Alder", "A2": "Alder"}
    exposures = wcrisk.Exposures(np.ones((3, 2, 2)), owners, times=[0.5, 1], owners=owners)
    if "jumps" not in options:
        given = {"netting_sets": ["A1"], "times": [0.5, 1]} | options
        options = {"values_at_default": wcrisk.Exposures(np.ones((3, 1, 2)), **given)}
    with pytest.raises(wcrisk.InputError, match=cause):
        wcrisk.stress_test(exposures, wcrisk.Counterparties(["Alder"], 0.1, 1.0), **options)


def test_a_dated_loss_that_does_not_fit_is_left_out(monkeypatch):
    inputs = cube(np.random.default_rng(0).normal(size=(100, 2, 4000)), 0.05)
    monkeypatch.setenv("WCRISK_MEMORY_GB", "0.02")
    with pytest.warns(wcrisk.WcriskWarning, match="Loss at default is left out"):
        result = wcrisk.stress_test(*inputs, 0.9)
    assert result.at_default is None
    assert result.total == wcrisk.stress_test(*inputs, 0.9, at_default=False).total


@pytest.mark.parametrize("seed", [0, 1])
def test_a_name_hedged_beyond_its_exposure_offsets_the_others(seed):
    values, pds, rho = random_inputs(seed, scenarios=5, names=3)
    protection = np.array([2 * values[:, 0].mean(), 0, 0])
    hedged = Book.of(match(*book(values, 4 * pds, rho)), protection=protection)
    analysis = Analysis(hedged, StressSettings(level=0.98))
    _, factors, conditional = oracle.gaussian(4 * pds, rho**0.5)
    exact = oracle.Oracle(values - protection, factors, conditional, 0.98)
    for rung in ("independent", "worst", "any_dependence"):
        figure = analysis.figure("total", "cvar", rung)
        assert figure.value == pytest.approx(exact.cvar(exact.joint(rung)), rel=2e-3)
        assert figure.contributions().sum() == pytest.approx(figure.value)
    means = np.maximum((values - protection) @ conditional(exact.z).T, 0)
    assert analysis.figure("systematic", "cvar", "worst").value == pytest.approx(
        wcrisk.worst_case(means, wcrisk.CVaR(0.98), q=exact.q).value, rel=5e-3
    )
