"""What each bound covers and what it does not, and that no check is true by force."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import wcrisk
from tests.counterparty.books import book, cube, hot_sectors, random_inputs, thin_tails
from tests.counterparty.ladder import oracle
from tests.counterparty.ladder.test_at_default import random_cube, screen
from tests.counterparty.ladder.test_ladder import MODELS, RUNGS
from wcrisk import pricing
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder import gaussian_link, rungs, set_loss_kernels
from wcrisk.counterparty.stress.run import solve_stress

pytestmark = thin_tails
INPUTS = Path(__file__).parents[1] / "inputs"
CHEAP = {"max_examples": 2, "phases": [Phase.generate]}


def test_links_outside_the_gaussian_one_pass_it_and_stay_under_the_worst(reference_data):
    folder = reference_data / "ore" / "book12"
    inputs = wcrisk.read_exposures(folder), wcrisk.read_counterparties(folder)
    result = wcrisk.stress_test(*inputs, at_default=False)
    worst = result.coupling.toarray()
    p, q = worst.sum(axis=1), worst.sum(axis=0)
    mixture = 0.25 * worst + 0.75 * np.outer(p, q)
    in_crisis = worst * np.clip((0.01 - np.cumsum(q) + q) / np.maximum(q, 1e-300), 0, 1)
    rest = np.maximum(p - in_crisis.sum(axis=1), 0), np.maximum(q - in_crisis.sum(axis=0), 0)
    crisis = in_crisis + np.outer(*rest) / 0.99
    totals = inputs[0].average().sum(axis=1)
    scores = norm.ppf(np.clip(np.cumsum(q) - q / 2, 1e-300, 1 - 1e-16))
    assert 0 < -(totals - totals.mean()) @ crisis @ scores / totals.std() < 0.1
    for coupling, expected in ((mixture, 4.95e6), (crisis, 5.85e6)):
        found = wcrisk.total_loss(*inputs, coupling).cvar.value
        assert found == pytest.approx(expected, rel=0.015)
        assert result.upper.total.cvar.capped < found < result.total.cvar.worst


def test_a_student_t_link_without_correlation_passes_a_weak_gaussian_one():
    inputs = wcrisk.demo_book(counterparties=8, scenarios=1000)
    result = wcrisk.stress_test(*inputs, max_correlation=0.1, total=False, studies="brief")
    found = result.studies.tail_benchmark.xs(("systematic", "cvar"))["value"]
    assert result.upper.systematic.cvar.capped < found[0.0]
    assert found.max() <= result.upper.systematic.cvar.worst


def test_ten_sectors_of_which_one_is_hot():
    *inputs, model = hot_sectors(5.0)
    _, analysis = solve_stress(*inputs, scope="screen", model=model, paths=10_000)
    link = gaussian_link.gaussian_link(analysis.ladder("total"))
    figures = [link.figure("cvar", r) for r in (0.25, 0.5, 0.75)]
    alphas = [analysis.alpha("total", "cvar", f.value, f.expected_loss) for f in figures]
    assert alphas == pytest.approx([1.639, 1.798, 1.907], rel=0.015)


def test_the_reverse_test_of_ten_sectors():
    *inputs, model = hot_sectors(3.5)
    reverse = screen(*inputs, model=model, paths=10_000).reverse
    assert reverse.correlation == pytest.approx(0.30, abs=0.05)
    assert 0.1 < reverse.bracket[0] <= 0.30 <= reverse.bracket[1] < 0.45


@pytest.mark.parametrize("dated", [False, True])
def test_factors_that_change_nothing_give_the_one_factor_link(dated):
    values, pds, rho = random_cube(5, scenarios=30, names=4)
    inputs, options = cube(values, pds, rho), {"level": 0.99, "at_default": dated}
    loadings = np.outer(np.sqrt(rho), np.full(5, np.sqrt(0.2)))
    one, five = (
        screen(*inputs, model=model, deduction="own", **options).summary().loc[:, "cvar", "capped"]
        for model in (None, pricing.Gaussian(loadings))
    )
    assert five[["value", "alpha"]].to_numpy() == pytest.approx(one[["value", "alpha"]], rel=0.02)
    assert five["lower"].item() < one["value"].item() < five["upper"].item()


def test_the_reverse_bracket_holds_the_programmes_correlation():
    values, pds, rho = random_inputs(1, scenarios=5, names=3)
    exact = oracle.Oracle(values, *oracle.gaussian(pds, rho**0.5)[1:], 0.99)
    inputs, options = book(values, pds, rho), {"level": 0.99, "deduction": "none"}
    target = exact.cvar(exact.joint("capped", 0.4)) / screen(*inputs, **options).total.cvar.epe
    for paths, width in ((None, 0.02), (5000, 0.3)):
        low, high = screen(*inputs, **options, target_alpha=target, paths=paths).reverse.bracket
        assert low - 1e-3 <= 0.4 <= high + 1e-3 < low + width


def test_a_reverse_search_that_runs_out_of_steps_says_so(monkeypatch):
    inputs = book(*random_inputs(1, scenarios=50))
    target = screen(*inputs, level=0.99).alpha.total.cvar.capped
    monkeypatch.setattr(gaussian_link, "_MOST_THRESHOLDS", 1)
    monkeypatch.setattr(gaussian_link, "_REACHED", 0.0)
    with pytest.warns(wcrisk.WcriskWarning, match="ran out of steps"):
        reverse = screen(*inputs, level=0.99, target_alpha=target).reverse
    assert not reverse.finished
    assert reverse.bracket[1] == 1


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("rung", ["capped", "worst", "specific"])
def test_a_rung_that_is_far_out_of_order_is_refused(rung, factor, monkeypatch):
    spec = rungs.RUNGS[rung]

    def wrong(ladder, measure):
        figure = spec.solve(ladder, measure)
        return replace(figure, estimate=Estimate(*[factor * figure.value] * 3))

    monkeypatch.setitem(rungs.RUNGS, rung, replace(spec, solve=wrong))
    with pytest.raises(wcrisk.SolverError, match="out of order"):
        wcrisk.stress_test(*book(*random_inputs(0)), 0.99, specific="N0", paths=2000)


def test_contributions_that_do_not_add_up_are_refused(monkeypatch):
    add_tail = set_loss_kernels.add_tail

    def halved(sets, rows, tile, masses, *rest):
        return add_tail(sets, rows, tile, masses / 2, *rest)

    monkeypatch.setattr(set_loss_kernels, "add_tail", halved)
    with pytest.raises(wcrisk.SolverError, match="contributions add up to"):
        wcrisk.stress_test(*book(*random_inputs(0)), 0.99)


def test_contributions_are_the_slopes_of_every_rung():
    values, pds, rho = random_cube(6, scenarios=40)

    def run(sizes):
        return wcrisk.stress_test(*cube(values * sizes[:, None], pds, rho), 0.97, specific="N1")

    contributions, step = run(np.ones(3)).contributions.sort_index(), 2e-3
    assert len(contributions.columns) == 16
    for name, move in enumerate(step * np.eye(3)):
        up, down = (run(1 + sign * move).summary()["value"] for sign in (1, -1))
        for column, parts in contributions.items():
            loss = next(loss for loss in rungs.LOSSES if column.startswith(loss))
            place = loss, "cvar", column.removeprefix(f"{loss}_")
            slope = (up[place] - down[place]) / (2 * step)
            assert parts.iloc[name] == pytest.approx(slope, abs=0.005 * parts.sum()), column


def assert_inside(result):
    table = result.summary()
    assert (table["lower"] <= table["value"]).all()
    assert (table["value"] <= table["upper"]).all()
    assert not (table["interval_lower"] > table["lower"]).any()
    assert not (table["interval_upper"] < table["upper"]).any()


@pytest.mark.parametrize("kind", [*MODELS, "four factors", "own scenarios"])
@settings(**CHEAP)
@given(
    seed=st.integers(0, 10_000),
    level=st.sampled_from([0.9, 0.95, 0.999]),
    paths=st.sampled_from([None, 1000]),
)
def test_every_figure_lies_inside_its_own_bracket(kind, seed, level, paths):
    values, pds, rho = random_cube(seed, scenarios=7)
    random, options = np.random.default_rng(seed), {"paths": paths, "specific": "N0"}
    if kind == "own scenarios":
        flags = pd.DataFrame(random.random((500, 3)) < pds, columns=["N0", "N1", "N2"])
        model, options = wcrisk.DefaultScenarios(flags), {}
    elif kind == "four factors":
        model = pricing.Gaussian(random.uniform(0, 0.4, (3, 4)))
    else:
        model = MODELS[kind](pds, rho**0.5)[0]
    assert_inside(wcrisk.stress_test(*cube(values, pds), level, model=model, seed=seed, **options))


def test_a_rounded_var_lies_inside_its_bracket(cli, tmp_path):
    files = INPUTS / "bracket-exposures.csv", INPUTS / "bracket-names.csv"
    printed = cli("stress", *files, "--level", 0.95, "--copula", "student-t", "--json").out
    assert_inside(wcrisk.StressResult.from_json(printed))


def test_a_figure_does_not_depend_on_what_else_was_solved():
    inputs, options = cube(*random_cube(7, 100, 4, 3)), {"level": 0.95, "paths": 2000}
    first, whole = screen(*inputs, **options), wcrisk.stress_test(*inputs, **options)
    rows = first.summary().loc[["at_default"]]
    assert set(rows.index.get_level_values("model")) == {"epe", *RUNGS} - {"specific"}
    pd.testing.assert_frame_equal(rows, whole.summary().loc[rows.index], rtol=1e-12)
    assert first.reverse_at_default == whole.reverse_at_default
