"""Each case runs in quick mode, and its headline figure is held against its source."""

import math
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

FOLDER = Path(__file__).parent.parent / "cases"


@pytest.fixture
def case(request, tmp_path, monkeypatch):
    """Run the case that the test is named for, and return its tables by name."""

    def run(*options):
        name = request.node.name.removeprefix("test_").split("__")[0]
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path), *options])
        runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        assert list(tmp_path.glob("*.html"))
        return {path.stem: pd.read_csv(path, index_col=0) for path in tmp_path.glob("*.csv")}

    return run


def test_every_case_has_a_test():
    cases = {path.stem for path in FOLDER.glob("*.py") if "__main__" in path.read_text("utf-8")}
    texts = [path.read_text("utf-8") for path in Path(__file__).parent.glob("test_*case*.py")]
    assert not {name for name in cases if not any(f"def test_{name}__" in t for t in texts)}


def test_alpha_models__alpha_rises_up_the_ladder_from_the_portfolio_models_cvar(case):
    import wcrisk

    table = case()["alpha"]
    assert (table.iloc[:, :4].diff(axis=1).iloc[:, 1:] >= 0).all(axis=None)
    exposures, credit = wcrisk.demo_book(counterparties=6, scenarios=40)
    copula = wcrisk.pricing.Gaussian(wcrisk.sector_loadings(credit, "sector", 1.0).to_numpy())
    terms = credit.default_probability(), copula, credit.lgd, exposures.values.mean(axis=0)
    expected = wcrisk.pricing.portfolio_loss(*terms).cvar(0.999)
    assert table.loc["Gaussian", "cvar_at_epe"] == pytest.approx(expected, rel=1e-4)


def test_cdx__all_ranks_together_protect_what_the_single_names_do(case):
    tables = case()
    protection, spreads = tables["protection"], tables["fair_spread_bp"]
    np.testing.assert_allclose(protection["all_ranks"], protection["single_names"], rtol=1e-8)
    assert spreads["Gaussian"].between(spreads["lowest"], spreads["highest"]).all()


def test_contagion_basket__first_default_follows_the_business_cycle_alone(case):
    # No contagion acts before the first default, so survival is the cycle's chain with killing.
    cycle = np.array([[-0.2, 0.2, 0.0], [0.5, -0.8, 0.3], [0.0, 1.0, -1.0]])
    hazards = 2 * 0.008 + 8 * 0.015 + 10 * np.array([0.0, 0.02, 0.1])
    killed = cycle - np.diag(hazards)
    discounted = killed - 0.03 * np.eye(3)
    time_alive = np.linalg.solve(discounted, linalg.expm(5 * discounted) - np.eye(3))[0]
    tables = case()
    # Quarterly premiums with accrual are paid half a quarter later than continuous ones.
    spread = 0.6 * time_alive @ hazards / time_alive.sum() * math.exp(0.03 / 8)
    assert tables["fair_spread_bp"].loc[1, "contagion"] == pytest.approx(1e4 * spread, rel=5e-4)
    row = tables["independence_as_a_bound"].loc["no default"]
    assert abs(row["model"] - linalg.expm(5 * killed)[0].sum()) < 4 * row["model_error"]


def test_dax_put__matches_a_separate_calculation_of_example_6_8(case):
    assert case()["minimum_put"].loc["Gaussian", "quadrature"] == pytest.approx(5.88482358, 1e-8)


def test_default_coverage__has_the_limit_variance_of_example_40(case):
    tables = case()
    row = tables["limit_laws"].loc["unique optimum"]
    assert row["limit variance"] == pytest.approx(7 / 16)
    low, high = stats.chi2(9).interval(0.99)
    assert low < 9 * row["variance"] / (7 / 16) < high
    assert tables["joint_bias"].loc["unique optimum", "bound"] == pytest.approx(3 / 4)


def test_health_care__matches_table_5_1(case):
    table = case()["risk_at_99_percent"]
    np.testing.assert_allclose(table["expected_loss"], 0.302, atol=5e-4)
    # The thesis drew 100,000 paths, which leave a 99% VaR about 1% uncertain.
    np.testing.assert_allclose(table["var"], [5.0240, 7.1908], rtol=0.02)


def test_joint_default__matches_the_closed_forms_of_figure_1(case):
    found = case()["figure_1_within_a_month"]["probability"]
    # Comonotone times are t and t / 10, which are within a month if 0.9 t is.
    assert found["comonotone"] == pytest.approx(-math.expm1(-0.01 / 12 / 0.9), abs=1e-9)
    # The published bound is for one instant. A month's grace adds less than a month's defaults.
    assert 0 < found["largest"] - 0.303162686 < 0.01 / 12


def test_joint_default__prints_a_name_with_escape_codes_as_text(case, file, capsys):
    case("--data", str(file("name,1Y,5Y\nA\x1b[2J,80,120\nB,250,300\nC,40,60\n", "quotes.txt")))
    printed = capsys.readouterr().out
    assert "A\\x1b[2J" in printed
    assert "\x1b" not in printed


def test_li__matches_a_separate_calculation(case):
    table = case()["gaussian_5th_of_10"]
    assert table.loc["quadrature", "value"].iloc[-1] == pytest.approx(0.00062688719498, rel=1e-9)
    best = table.loc["Chen-Glasserman, shifted"]
    assert best["relative_error"] < 4 * best["reported_error"] < 0.05


@pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
def test_ore_folder__gives_the_cva_in_the_folders_own_report(case, tmp_path):
    found = case()["cva"]["independent"]
    reported = pd.read_csv(tmp_path / "simulated" / "xva.csv")["CVA"]
    np.testing.assert_allclose(found, reported, atol=0.011)


def test_prior_default__matches_examples_6_7_and_14(case):
    table = case()["examples"]
    np.testing.assert_allclose(table.loc[["6", "7, n = 10", "14"], "upper"], 3 / 4, atol=1e-6)
    assert table.loc["14", "lower"] == pytest.approx(0, abs=1e-6)
    assert table.loc["7, n = 1000", "joint"] == pytest.approx(1 / 2, abs=3e-3)


def test_synthia__matches_table_6_8_and_a_separate_calculation(case):
    found = case()["values"]["computed"]
    expected = {
        "Gaussian": 101.3278,
        "Clayton 1.83": 102.0606,
        "Rate Greek at a flat 3%": -172.4838,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=5e-5)


def test_the_hazards_of_table_6_3_follow_from_its_quotes():
    from cases.synthia import CURVES, DISCOUNT, TENORS
    from wcrisk.pricing import HazardCurve

    quotes = {
        "BASF": [47.6025, 57.0635, 62.386, 68.892, 74.9885, 78.2355, 81.496],
        "Daimler": [54.5525, 72.5275, 83.5015, 94.385, 102.1635, 109.2245, 115.349],
        "ThyssenKrupp": [237.1435, 318.917, 348.7925, 372.7025, 390.389, 392.3285, 397.413],
    }
    for name, spreads in quotes.items():
        fitted = HazardCurve.from_spreads(TENORS, np.divide(spreads, 1e4), 0.4, DISCOUNT)
        np.testing.assert_allclose(fitted.hazards, CURVES[name].hazards, rtol=0.02)


def test_two_name_contagion__model_2_is_the_more_dependent_at_equal_margins(case):
    table = case()["kendall_tau"]
    first, second = (table[table["model"] == name] for name in ("Model 1", "Model 2"))
    assert (second["tau"].to_numpy() > first["tau"].to_numpy() + 0.05).all()
    a = table["a"]
    survival = math.exp(-4) + (math.exp(-4) - np.exp(-2 * (1 + a))) / (a - 1)
    assert (abs(table["survival"] - survival) < 4 * np.sqrt(survival / 12_000)).all()


def test_wrong_way__has_the_shape_of_tables_1_and_2(case):
    # The paper's book is not public. Its benchmark runs from about half the worst case to 95-98%.
    tables = case()
    for loss in ("systematic", "total"):
        assert tables[f"{loss}_ratios_in_percent"]["least"].between(10, 60).all()
        assert tables[f"{loss}_ratios_in_percent"]["greatest_of_true_worst"].between(95, 100).all()


def test_fx_history__the_end_of_the_swiss_francs_floor_fills_the_tail(case):
    pytest.importorskip("currency_converter")
    tables = case()
    dates, worst = tables["dates_in_the_tail"], tables["worst_case"].set_index("overlap")
    # The Swiss National Bank gave up the floor on 15 January 2015.
    assert all("2015-01-15" <= date < "2015-01-29" for date in dates.index)
    assert tables["currencies_in_the_tail"].index[0] == "CHF"
    assert tables["ladder"]["value"].is_monotonic_increasing
    assert worst.loc[10, "value"] == worst.loc[1, "value"]
    assert worst.loc[10, "interval_lower"] < 0.8 * worst.loc[1, "interval_lower"]


def test_hedging_plan__the_plan_takes_a_quarter_off_and_helps_under_stress(case):
    figures = case()["scenarios"]["cvar"]
    assert figures["hedged"] == pytest.approx(0.75 * figures["base"], rel=5e-3)
    assert figures["hedged"] < figures["both"] < figures["adverse"] > figures["base"]


def test_margined_fund__each_loss_is_the_tail_of_its_own_exposures(case):
    from cases import margined_fund as fund

    table = case()["cvar"]
    uncovered = fund.fund(300)[0].before_margin[:, 0] - fund.INITIAL_MARGIN * fund.NOTIONAL
    exposures = {
        "averaged": uncovered.clip(0).mean(axis=1),
        "at_default": uncovered.clip(0),
        "with_gap": (uncovered + fund.GAP * fund.NOTIONAL).clip(0),
    }
    for name, values in exposures.items():
        # The tail of 0.1% holds the worst 5% of the defaults, whose dates are all but even.
        worst = np.sort(values, axis=None)[-values.size // 20 :]
        expected = fund.LGD * worst.mean()
        assert table.loc["independent", name] == pytest.approx(expected, rel=0.01, abs=0.005)
