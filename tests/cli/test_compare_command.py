import dataclasses
import json
from pathlib import Path

import pandas as pd
import pytest

import wcrisk
from tests.report.workbooks import keyed_sheets

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
STORED = Path(__file__).parent.parent / "release" / "stored"
EXPOSURES = pd.DataFrame({"A": [100.0, 30, 0], "B": [20.0, 90, 5], "C": [40.0, 0, 80]})
NAMES = pd.DataFrame(
    {"name": ["A", "B", "C"], "pd": [0.01, 0.03, 0.02], "lgd": 0.5, "sector": ["x", "x", "y"]}
)


def stressed(names, scale=1.0, **options):
    exposures = EXPOSURES[names] * scale
    return wcrisk.stress_test(exposures, NAMES[NAMES["name"].isin(names)], **options)


@pytest.fixture
def compare(cli, tmp_path):
    def run(before, after, *flags):
        paths = [tmp_path / "before.json", tmp_path / "after.json"]
        for result, path in zip((before, after), paths, strict=True):
            result.to_json(path)
        return cli("compare", *paths, *flags)

    return run


def tables(run):
    found = json.loads(run.out).items()
    return {
        name: pd.DataFrame(table["columns"]).set_index(table["index"])
        for name, table in found
        if isinstance(table, dict) and table.get("columns")
    }


def test_doubled_exposures_double_every_loss_and_leave_alpha(compare):
    found = tables(compare(stressed(["A", "B"]), stressed(["A", "B"], 2.0), "--json"))
    figures = found["figures"]
    alphas = figures.index.str.startswith("alpha")
    assert figures["change"][alphas].abs().max() < 1e-6
    assert figures["change"][~alphas].tolist() == pytest.approx(figures["before"][~alphas].tolist())
    assert list(found["settings"].index) == ["exposures"]


def test_moves_add_up_when_names_come_and_go(compare):
    before, after = stressed(["A", "B"]), stressed(["B", "C"], level=0.99)
    found = tables(compare(before, after, "--json"))
    move = after.total.cvar.worst - before.total.cvar.worst
    assert found["figures"].loc["total.cvar.worst", "change"] == pytest.approx(move)
    for part in ("counterparties", "segments"):
        moves = found[part].xs("total_contribution", level="figure")["change"]
        assert moves.sum() == pytest.approx(move, rel=1e-6)
    pds = found["counterparties"].xs("pd", level="figure")
    assert pds["status"].to_dict() == {"A": "gone", "B": "", "C": "new"}
    assert pds["change"].isna().to_dict() == {"A": True, "B": False, "C": True}
    assert found["settings"].loc["level"].tolist() == ["0.999", "0.99"]
    shown = compare(before, after).out
    assert "- Level: 0.999, then 0.99" in shown
    ends = {line.split()[0]: line.split()[-1] for line in shown.splitlines() if line}
    assert (ends["A"], ends["C"]) == ("gone", "new")


def test_a_figure_that_one_result_lacks_has_no_change(compare):
    before, after = stressed(["A", "B"], total=False), stressed(["A", "B"])
    found = tables(compare(before, after, "--json"))
    assert found["figures"].loc["total.cvar.worst"][:3].isna().tolist() == [True, False, True]
    assert found["counterparties"].xs("total_contribution", level="figure")["change"].isna().all()
    assert "CVaR of systematic loss" in compare(before, after).out


@pytest.mark.parametrize("path", sorted(STORED.glob("*.json")), ids=lambda path: path.stem)
def test_a_stored_result_is_compared_with_itself_and_with_todays(cli, tmp_path, path):
    assert "No figure of the book moved" in cli("compare", path, path).out
    today = tmp_path / "today.json"
    if json.loads(path.read_text())["kind"] == "stress":
        stressed(["A", "B"]).to_json(today)
    else:
        cube = pd.DataFrame({"scenario": [1, 2], "date": "1Y", "A": [100.0, -20.0]})
        wcrisk.cva_bounds(cube, NAMES[:1]).to_json(today)
    for flags in ([], ["--full"]):
        run = cli("compare", path, today, *flags)
        assert run.status == 0
        assert " gone\n" in run.out or "others" in run.out


def test_results_that_cannot_be_compared_are_refused(cli, compare, file):
    stress, cva = STORED / "stress-format-1.json", STORED / "cva-studies-format-1.json"
    for other, message in (
        (cva, "two of the same kind"),
        (file('{"format_version": 1}', "basket.json"), "not a stress test or a CVA result"),
        (file("a,b"), "not valid JSON"),
        (STORED / "missing.json", "Check the path"),
    ):
        run = cli("compare", stress, other)
        assert (run.status, run.out) == (2, "")
        assert message in run.err
    result = wcrisk.StressResult.from_json(stress)
    run = compare(*(dataclasses.replace(result, unit=unit) for unit in ("EUR", "EUR m")))
    assert (run.status, "cannot be compared" in run.err) == (2, True)


@pytest.mark.parametrize(("scale", "within"), [(1.01, "yes"), (3.0, "no")])
def test_a_move_is_set_against_the_intervals(compare, scale, within):
    exposures, names = wcrisk.demo_book(counterparties=3, scenarios=500)
    moved = pd.DataFrame(scale * exposures.values, columns=names.names)
    before, after = (wcrisk.stress_test(e, names, 0.95) for e in (exposures, moved))
    figures = tables(compare(before, after, "--json"))["figures"]["within"]
    assert list(figures[["total.cvar.worst", "alpha.total.cvar.worst", "epe"]]) == [
        within,
        "yes",
        "",
    ]
    row = next(line for line in compare(before, after).out.splitlines() if "Independent" in line)
    assert row.endswith(within)


def test_a_reading_option_is_named_and_an_old_result_is_not_called_alike(cli, file, tmp_path):
    EXPOSURES.to_csv(exposures := tmp_path / "exposures.csv", index=False)
    NAMES.drop(columns="lgd").to_csv(names := tmp_path / "names.csv", index=False)
    paths = [
        file(cli("stress", exposures, names, "--lgd", lgd, "--json").out, f"{lgd}.json")
        for lgd in (0.5, 0.9)
    ]
    assert "These settings differ:\n- LGD: 0.5, then 0.9\n\n" in cli("compare", *paths).out
    assert "No setting or input file differs" in cli("compare", paths[0], paths[0]).out
    old = STORED / "stress-format-1.json"
    assert "no full record" in cli("compare", old, old).out
    files = "--report", tmp_path / "moves.html", "--export", tmp_path / "moves.xlsx"
    assert cli("compare", *paths, *files).status == 0
    assert "LGD: 0.5, then 0.9" in files[1].read_text(encoding="utf-8")
    assert keyed_sheets(files[3])["settings"].values.tolist() == [["lgd", "0.5", "0.9"]]


def test_other_commands_are_compared_by_their_records(cli, file, tmp_path):
    quotes = file("name,5Y\nAlder,120\nBirch,300\n")
    paths = [
        file(cli("joint-default", quotes, "--horizon", years, "--json").out, f"{years}.json")
        for years in (1, 2)
    ]
    files = "--report", tmp_path / "moves.html", "--export", tmp_path / "moves.xlsx"
    assert "- Horizon: 1.0, then 2.0\n" in cli("compare", *paths, "--full", *files).out
    assert tables(cli("compare", *paths, "--json"))["settings"].index.tolist() == ["horizon"]
    assert "same kind" in cli("compare", paths[0], STORED / "stress-format-1.json").err
