import json
import math

import pytest

from tests.report.browser import NAMES, opened
from tests.report.workbooks import keyed_sheets
from wcrisk import pricing


@pytest.fixture
def quotes(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text("name,5Y,1Y,recovery\nAda,120,80,0.4\nBex,300,250,0.4\nCal,60,,0.4\n")
    return path


def test_json_holds_the_librarys_figures(cli, quotes):
    flags = "--n 2 --n 1 --rate 0.03 --spread 0.01 --copula Gaussian --copula survival-gumbel"
    run = cli("basket", quotes, *flags.split(), "--greeks", "--json")
    assert run.status == 0, run.err
    content = json.loads(run.out)
    table = [[0.008, 0.012], [0.025, 0.03], [math.nan, 0.006]]
    curves = pricing.HazardCurve.from_spreads([1, 5], table, 0.4, 0.03)
    basket = pricing.Basket(curves, pricing.Gaussian(0.3**0.5))
    expected = pricing.greeks(pricing.NthToDefault([1, 2], 5, 0.01), basket, 0.03)
    gaussian, gumbel = content["copulas"].values()
    assert gaussian["value"] == pytest.approx(expected.price.value)
    assert gaussian["greeks"]["spread"]["Bex"] == pytest.approx(expected.spread[:, 1])
    assert gumbel["tau"] == pytest.approx(gaussian["tau"])
    assert content["lower"]["value"][1] < gumbel["value"][1] < content["upper"]["value"][1]
    assert content["upper"]["attained"] == [True, False]


def test_survival_frank_differs_from_frank_only_past_two_names(cli, quotes):
    def values(*names):
        flags = ["--copula", "frank", "--copula", "survival-frank", "--tau", "0.5", "--json"]
        models = json.loads(cli("basket", quotes, *flags, *names).out)["copulas"]
        return models["frank"]["value"], pytest.approx(models["survival-frank"]["value"], rel=1e-7)

    # Frank's copula is its own mirror image in two dimensions, and in no more.
    pair, mirrored = values("--name", "Ada", "--name", "Bex")
    assert pair == mirrored
    three, mirrored = values()
    assert three != mirrored


def test_a_bound_on_the_value_may_be_reached_where_that_on_the_fair_spread_is_not(cli, quotes):
    # Under a negative rate a later default raises the protection, but the premium outweighs that.
    run = cli("basket", quotes, "--n", "1", "--rate", "-0.01", "--spread", "0.05")
    spreads, values = (line for line in run.out.splitlines() if line.startswith("1 "))
    assert (spreads.count("*"), values.count("*")) == (2, 0)


def test_one_name_gives_its_quote_back(cli, quotes):
    run = cli("basket", quotes, "--name", "Bex", "--greeks")
    assert run.out.count("300.00") == 3
    assert "Bex +1 bp" in run.out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--n 4", "number of names, 3"),
        ("--copula vine", "'clayton'"),
        ("--correlation 30", "from 0 to 1"),
        ("--correlation 0.3 --tau 0.2", "not both"),
        ("--name Dov", "'Dov'"),
        ("--tranche 7-3", "such as 3-7"),
        ("--tranche 0.03-0.07", "or 3-7%"),
        ("--tranche 3-7 --n 1", "not both"),
        ("--upfront 0.3", "Give --tranche too"),
    ],
)
def test_bad_input(cli, quotes, flags, message):
    run = cli("basket", quotes, *flags.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err


@pytest.fixture
def index(tmp_path):
    path = tmp_path / "index.csv"
    rows = ["Ada,120,80,0.4,0.5,2", "Bex,300,250,0.25,0.7,1", "Cal,,60,0.4,0.2,5"]
    path.write_text("\n".join(["name,5Y,1Y,recovery,loading,notional", *rows]))
    return path


def test_tranches_take_loadings_and_notionals_from_the_file(cli, index):
    flags = "--tranche 10-30% --tranche 0-10 --spread 0.05 --upfront 0.2 --rate 0.03 --greeks"
    run = cli("basket", index, *flags.split(), "--copula=gaussian", "--copula=clayton", "--json")
    content, recovery = json.loads(run.out), [0.4, 0.25, 0.4]
    table = [[0.008, 0.012], [0.025, 0.03], [0.006, math.nan]]
    curves = pricing.HazardCurve.from_spreads([1, 5], table, recovery, 0.03)
    basket = pricing.Basket(curves, pricing.Gaussian([0.5, 0.7, 0.2]), recovery, [2, 1, 5])
    expected = pricing.greeks(pricing.Tranche([0, 0.1], [0.1, 0.3], 5, 0.05, 0.2), basket, 0.03)
    gaussian, clayton = content["copulas"].values()
    assert (content["tranche"], content["notional"]) == (["0-10%", "10-30%"], [2, 1, 5])
    assert gaussian["fair_upfront"] == pytest.approx(expected.price.fair_upfront)
    jumps = gaussian["greeks"]["jump_to_default"]
    assert jumps["Cal"] == pytest.approx(expected.jump_to_default[:, 2])
    assert clayton["tau"] == pytest.approx(sum(map(math.asin, (0.35, 0.1, 0.14))) * 2 / math.pi / 3)
    assert "mean Kendall's tau" in run.err
    shown = cli("basket", index, *flags.split()).out
    assert f"{100 * expected.price.fair_upfront[0]:.3f}" in shown
    assert "Cal defaults" in shown


def test_flags_that_replace_columns_say_so(cli, index):
    run = cli("basket", index, "--correlation", "0.25", "--notional", "3", "--json")
    assert json.loads(run.out)["notional"] == 3
    assert "--correlation replaces the file's loadings" in run.err
    assert "--notional replaces the file's notionals" in run.err


@pytest.mark.parametrize(
    ("arguments", "remark"),
    [
        ("basket --maturity 1", None),
        ("basket --maturity 3", "at 1 years, 'Cal' keeps its"),
        ("basket --maturity 5 --name Ada", None),
        ("basket --maturity 7 --name Ada --json", "at 5 years, each name keeps"),
        ("joint-default --horizon 3", "at 1 years, 'Cal' keeps its"),
        ("joint-default", "at 1 to 5 years, each name keeps"),
        ("joint-default --horizon 5 --name Ada --name Bex", None),
    ],
)
def test_the_note_on_extrapolation_is_true_of_each_name(cli, index, arguments, remark):
    command, *flags = arguments.split()
    run = cli(command, index, *flags)
    assert run.status == 0
    assert remark in run.out + run.err if remark else "last quote" not in run.out + run.err


def test_the_correlation_and_the_unit_are_stated(cli, quotes, index):
    run = cli("basket", quotes, "--copula=gaussian", "--copula=student-t", "--notional", "2e6")
    shown = " ".join(run.out.split())
    assert "gaussian: correlation 0.3, Kendall's tau 0.1940" in shown
    assert "student-t: correlation 0.3, 5 degrees of freedom" in shown
    assert "unit of the notional, which is 2,000,000 for each name" in shown
    assert "0.3 is a default setting, not an estimate" in run.err
    run = cli("basket", index)
    assert f"mean correlation {(0.35 + 0.1 + 0.14) / 3:.4g}" in run.out
    assert "8 for all names together" in run.out
    assert "default setting" not in run.err


def test_index_weights_are_the_notionals(cli, tmp_path):
    rows = "Alder,60,0.4,0.7\nBirch,400,0.4,0.1\nCedar,250,0.4,0.2\n"
    (path := tmp_path / "weights.csv").write_text(f"Company,5Y_Spread,Recovery,Weight\n{rows}")
    content = json.loads(cli("basket", path, "--tranche", "0-10", "--json").out)
    assert 1e4 * content["copulas"]["gaussian"]["fair_spread"][0] == pytest.approx(804.72, abs=0.01)


@pytest.fixture
def quoted_index(tmp_path):
    """Twenty names, and tranches whose upfronts are their prices at a correlation of 0.4."""
    (index := tmp_path / "index.csv").write_text(
        "name,5Y (bp)\n" + "".join(f"N{k},{60 + 5 * k}\n" for k in range(20))
    )
    curves = pricing.HazardCurve.from_spreads([5], [[0.006 + 0.0005 * k] for k in range(20)], 0.4)
    stack = pricing.Tranche([0, 0.06], [0.06, 0.15], 5, [0.05, 0.01])
    upfronts = pricing.price(stack, pricing.Basket(curves, pricing.Gaussian(0.4**0.5))).fair_upfront
    (tranches := tmp_path / "tranches.csv").write_text(
        "attachment (%),detachment (%),upfront (%),coupon (bp)\n"
        f"0,6,{100 * upfronts[0]},500\n6,15,{100 * upfronts[1]},100\n"
    )
    return index, "--tranche-quotes", tranches


def test_quotes_made_at_one_correlation_imply_it(cli, quoted_index):
    content = json.loads(cli("basket", *quoted_index, "--json").out)
    assert content["copulas"]["gaussian"]["base_correlation"] == pytest.approx([0.4] * 2, abs=1e-6)
    assert (content["tranche"], content["spread"]) == (["0-6%", "6-15%"], [0.05, 0.01])
    assert "0.400" in cli("basket", *quoted_index).out


@pytest.mark.parametrize(
    ("flags", "message"), [("--spread 0.01", "Leave out"), ("--copula frank", "no correlation")]
)
def test_flags_that_contradict_tranche_quotes(cli, quoted_index, flags, message):
    run = cli("basket", *quoted_index, *flags.split())
    assert (run.status, message in run.err) == (2, True)


def test_the_base_correlations_of_a_quoted_index(cli, tmp_path):
    (index := tmp_path / "index.csv").write_text(
        "name,5Y (bp)\n" + "".join(f"N{k},60\n" for k in range(125))
    )
    (tranches := tmp_path / "tranches.csv").write_text(
        "attachment (%),detachment (%),upfront (%),coupon (bp)\n"
        "0,3,32,100\n3,7,7,100\n7,15,0.5,100\n"
    )
    content = json.loads(cli("basket", index, "--tranche-quotes", tranches, "--json").out)
    implied = content["copulas"]["gaussian"]["base_correlation"]
    assert implied == pytest.approx([0.535, 0.625, 0.727], abs=5e-4)


def test_the_report_and_the_workbook_hold_the_jsons_figures(cli, index, tmp_path):
    index.write_text(index.read_text().replace("Ada", NAMES[0]))
    files = "--report", tmp_path / "basket.html", "--export", tmp_path / "basket.xlsx"
    run = cli("basket", index, "--tranche=0-10", "--tranche=10-30", "--greeks", "--json", *files)
    content, sheets = json.loads(run.out), keyed_sheets(files[3])
    prices, model = sheets["prices"].set_index("model"), content["copulas"]["gaussian"]
    assert prices.loc["gaussian", "value"].tolist() == pytest.approx(model["value"])
    assert prices.loc["Highest", "annuity"].tolist() == pytest.approx(content["upper"]["annuity"])
    jumps = sheets["greeks"].query("greek == 'jump_to_default' and name == 'Cal'")["slope"]
    assert jumps.tolist() == pytest.approx(model["greeks"]["jump_to_default"]["Cal"])
    with opened(files[1]) as page:
        text = page.locator("main").inner_text()
    assert f"{100 * model['fair_upfront'][1]:.3f}" in text
    assert "'Cal' keeps its last hazard rate" in text
