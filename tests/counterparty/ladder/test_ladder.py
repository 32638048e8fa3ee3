"""The rungs against linear programmes, against each other, and against the reference values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import wcrisk
from tests.counterparty.books import book, random_inputs, thin_tails
from tests.counterparty.ladder import oracle
from wcrisk import pricing
from wcrisk.counterparty.ladder import specific

pytestmark = thin_tails
RUNGS = ("independent", "capped", "worst", "specific", "any_dependence")
MODELS = {
    "gaussian": lambda pd, a: oracle.gaussian(pd, a),
    "negative": lambda pd, a: oracle.gaussian(pd, -a),
    "mixed": lambda pd, a: oracle.gaussian(pd, a * [1, -1, 1]),
    "clayton": lambda pd, a: oracle.clayton(pd, a[0], survival=False),
    "survival": lambda pd, a: oracle.clayton(pd, 4 * a[0], survival=True),
    "two factors": lambda pd, a: oracle.gaussian(
        pd, a[:, None] * [[1, 0], [0.6, 0.8], [-0.28, 0.96]]
    ),
    "student": lambda pd, a: oracle.student(pd, a),
}
seeds = st.integers(0, 10_000)


def small_book(seed, kind):
    values, pds, rho = random_inputs(seed, scenarios=5, names=3)
    return values, book(values, pds), MODELS[kind](pds, rho**0.5)


def assert_holds(result, exact, rung, joint, slack, loss="total"):
    """The bracket holds the programme's figures, to the `slack` of the programme's own grid."""
    figures = result.summary().xs((loss, rung), level=("loss", "model"))
    cvar, var, expected = figures.loc["cvar"], figures.loc["var"], exact.cvar(joint)
    assert cvar["lower"] * (1 - slack) <= expected <= cvar["upper"] * (1 + slack)
    assert cvar["value"] == pytest.approx(expected, rel=0.015)
    assert exact.chance(joint, var["upper"] * (1 + 1e-9)) <= 1 + 5 * slack
    assert var["lower"] == 0 or exact.chance(joint, var["lower"] * (1 - 1e-9)) >= 1 - 5 * slack


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=2, phases=[Phase.generate])
@given(seed=seeds, r=st.sampled_from([0.25, 0.6]), level=st.sampled_from([0.99, 0.97]))
def test_every_rung_matches_a_linear_programme(kind, seed, r, level):
    values, inputs, (copula, factors, pds) = small_book(seed, kind)
    result = wcrisk.stress_test(*inputs, level, 1.0, copula, r, ["N1"])
    exact = oracle.Oracle(values, factors, pds, level)
    for rung in RUNGS:
        assert_holds(result, exact, rung, exact.joint(rung, r, [1]), 5e-4 if factors == 1 else 3e-3)
    for measure in (result.total.cvar, result.total.var):
        figures = [getattr(measure, rung) for rung in RUNGS]
        assert figures == sorted(figures)
    sums = result.contributions.sum()
    for name, total in sums.items():
        loss, rung = name.split("_", 1)
        assert total == pytest.approx(getattr(getattr(result, loss).cvar, rung), rel=1e-6)


@pytest.mark.parametrize("kind", ["negative", "mixed", "survival"])
def test_systematic_figures_match_a_fine_matrix(kind):
    values, inputs, (copula, factors, pds) = small_book(3, kind)
    exact, figures = (
        oracle.Oracle(values, factors, pds, 0.99),
        wcrisk.stress_test(*inputs, 0.99, model=copula, total=False).systematic,
    )
    z = oracle.norm.ppf((np.arange(4000) + 0.5) / 4000)
    losses = values @ pds(exact.z).T
    assert figures.cvar.worst == pytest.approx(
        wcrisk.worst_case(losses, wcrisk.CVaR(0.99), q=exact.q).value, rel=3e-3
    )
    fine = values @ pds(z[:, None]).T
    assert figures.var.worst == pytest.approx(
        wcrisk.worst_case(fine, wcrisk.VaR(0.99)).value, rel=0.015
    )
    assert figures.var.best == pytest.approx(
        wcrisk.best_case(fine, wcrisk.VaR(0.99)).value, rel=0.015
    )
    assert figures.var.independent == pytest.approx(wcrisk.VaR(0.99)(fine.ravel()), rel=0.01)


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=seeds, kind=st.sampled_from(["gaussian", "survival", "negative"]))
def test_the_ends_of_the_dials(seed, kind):
    _, inputs, (copula, *_) = small_book(seed, kind)
    for r, rung in ((0, "independent"), (1e-6, "independent"), (1 - 1e-9, "worst"), (1, "worst")):
        result = wcrisk.stress_test(*inputs, 0.99, 1.0, copula, r, ["N0", "N1", "N2"])
        for figures in (result.systematic.cvar, result.systematic.var, result.total.cvar):
            assert figures.capped == pytest.approx(getattr(figures, rung), rel=1e-3)
    assert result.total.cvar.specific == result.total.cvar.any_dependence


@pytest.mark.parametrize(
    ("kind", "slack"), [("gaussian", 1e-4), ("survival", 1e-4), ("mixed", 5e-3)]
)
def test_the_benchmark_stays_under_the_capped_curve_which_the_reverse_test_inverts(kind, slack):
    _, inputs, (copula, *_) = small_book(1, kind)
    base = wcrisk.stress_test(*inputs, 0.99, 1.0, copula, 0.4)
    target = base.alpha.total.cvar.capped
    result = wcrisk.stress_test(*inputs, 0.99, 1.0, copula, studies=True, target_alpha=target)
    assert result.reverse.correlation == pytest.approx(0.4, abs=0.01)
    for (loss, measure, r), capped in result.studies.capped["value"].items():
        curve = result.studies.benchmark.xs((loss, measure))["value"]
        assert curve[np.abs(curve.index) <= r].max() <= capped * (1 + slack)


@pytest.mark.parametrize("deduction", ["epe", "own"])
def test_the_reverse_test_of_systematic_var_and_cvar(deduction):
    inputs, options = (
        book(*random_inputs(2, scenarios=50)),
        {"total": False, "deduction": deduction},
    )
    alphas = wcrisk.stress_test(*inputs, 0.99, max_correlation=0.3, **options).alpha.systematic
    for measure in ("cvar", "var"):
        target = getattr(alphas, measure).capped
        studies = wcrisk.stress_test(
            *inputs, 0.99, studies=True, target_alpha=target, **options
        ).studies
        assert studies.reverse.max_correlation["systematic"][measure] == pytest.approx(
            0.3, abs=3e-3
        )


def test_sampled_specific_states_bracket_the_listed_ones(monkeypatch):
    inputs = book(*random_inputs(6, scenarios=20, names=7))
    exact = wcrisk.stress_test(*inputs, 0.99, specific=["N0", "N3", "N4"]).total.cvar.specific
    monkeypatch.setattr(specific, "_MOST_PATTERN_CELLS", 0)
    result = wcrisk.stress_test(*inputs, 0.99, specific=["N0", "N3", "N4"])
    assert (
        0.94 * exact < result.lower.total.cvar.specific < exact < result.upper.total.cvar.specific
    )


def test_names_are_ranked_by_what_each_adds_alone():
    inputs = book(*random_inputs(8, scenarios=30, names=4))
    ranking = wcrisk.stress_test(*inputs, 0.99, studies=True).specific_ranking
    for name, row in ranking.iterrows():
        cvar = wcrisk.stress_test(*inputs, 0.99, specific=name).total.cvar
        assert row["added"] == pytest.approx(cvar.specific - cvar.worst, abs=1e-5 * cvar.worst)
    assert ranking["added"].is_monotonic_decreasing


@pytest.fixture(scope="module")
def book12(reference_data):
    folder = reference_data / "ore" / "book12"
    table = pd.read_csv(folder / "counterparties.csv").assign(sector=list("aaaaaabbbbbb"))
    return wcrisk.read_exposures(folder / "netcube.csv.gz"), table


def test_the_ladder_of_book12(book12):
    result = wcrisk.stress_test(*book12, specific=["CP06"])
    found = [result.systematic.cvar.capped, *(getattr(result.total.cvar, r) for r in RUNGS[1:])]
    assert found == pytest.approx([1_583_904, 4_622_130, 6_329_678, 7_102_511, 8_486_017], rel=1e-3)
    result = wcrisk.stress_test(*book12, max_correlation=0.5)
    found = [result.systematic.cvar.capped, result.total.cvar.capped]
    assert found == pytest.approx([1_938_777, 5_159_140], rel=1e-3)


@pytest.mark.parametrize(
    ("sectors", "expected"),
    [
        (False, [2_138_704, 2_818_764, 6_671_049, 2_862_804, 4_779_459, 11_256_039]),
        (True, [734_963, 1_036_635, 2_258_201, 1_912_468, 3_994_806, 8_185_407]),
    ],
)
def test_other_models_on_book12(book12, sectors, expected):
    loadings = wcrisk.sector_loadings(book12[1], "sector", 0.5 if sectors else 1.0)
    model = pricing.Gaussian(loadings) if sectors else pricing.StudentT(loadings, 5)
    result = wcrisk.stress_test(*book12, model=model, max_correlation=0)
    systematic, total = result.systematic.cvar, result.total.cvar
    found = [systematic.epe, systematic.independent, systematic.worst]
    assert [*found, total.epe, total.independent, total.any_dependence] == pytest.approx(
        expected, rel=0.01
    )
