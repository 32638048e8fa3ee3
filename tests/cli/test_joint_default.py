import json

import pandas as pd
import pytest

import wcrisk
from tests.report.browser import opened
from tests.report.workbooks import keyed_sheets

QUOTES = "name,1Y,5Y\nSafe,60,60\nRisky,120,120\nWorse,600,600\n"


@pytest.fixture
def quotes(tmp_path):
    path = tmp_path / "quotes.csv"
    path.write_text(QUOTES)
    return path


def test_flat_quotes_give_the_exponential_bounds(cli, quotes):
    # At a zero rate, a flat spread s means the hazard s / (1 - recovery).
    result = json.loads(cli("joint-default", quotes, "--json").out)
    assert result["matrix"]["Safe"]["Risky"] == pytest.approx(3 / 4, abs=1e-9)
    assert result["all_names"] == pytest.approx(0.303162686, abs=1e-9)
    best = result["pairs"][0]
    assert best["names"] == ["Safe", "Risky"]
    expected = {"lower": 0, "independent": 1 / 3, "upper": 3 / 4}
    assert best["prior"]["Safe"] == pytest.approx(expected, abs=1e-9)
    assert (result["format_version"], result["horizon"], len(result["pairs"])) == (1, None, 3)


def test_options_reach_the_figures_and_the_file(cli, quotes, tmp_path):
    options = "--name Worse --name Risky --horizon 30 --window 0.5 --recovery 0.2 --rate 0.03"
    run = cli("joint-default", quotes, *options.split(), "--csv", tmp_path / "out.csv")
    curves = wcrisk.read_quotes(quotes).curves(0.2, 0.03)
    value = wcrisk.joint_default(curves["Worse"], curves["Risky"], 30, window=0.5).value
    matrix = pd.read_csv(tmp_path / "out.csv", index_col="name")
    assert list(matrix.index) == ["Worse", "Risky"]
    assert matrix.loc["Worse", "Risky"] == pytest.approx(value)
    assert f"{100 * value:.4g}%" in run.out
    assert "Past the last quote" in run.err


def test_the_cdx_names(cli, reference_data):
    path = reference_data / "market" / "CDX_NA_IG_S7_SPREADS.csv"
    run = cli("joint-default", path, "--horizon", 5, "--top", 3)
    assert "likeliest 3 of 7,750 pairs" in run.out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--name", "Safe"], "two or more names"),
        (["--name", "Safe", "--name", "Nobody"], "Nobody"),
        (["--horizon", "-1"], "horizon"),
        (["--window", "nan"], "window"),
        (["--top", "0"], "--top"),
        (["--recovery", "40"], "recovery"),
        (["--csv", "quotes.csv"], "overwrite"),
    ],
)
def test_bad_input_exits_with_one_message(cli, quotes, monkeypatch, options, message):
    monkeypatch.chdir(quotes.parent)
    run = cli("joint-default", quotes, *options)
    assert (run.status, run.out, quotes.read_text()) == (2, "", QUOTES)
    assert message in run.err


def test_the_report_and_the_workbook_hold_the_exponential_bounds(cli, quotes, tmp_path):
    files = "--report", tmp_path / "pairs.html", "--export", tmp_path / "pairs.xlsx"
    assert cli("joint-default", quotes, "--top", 1, *files).status == 0
    sheets = keyed_sheets(files[3])
    every = sheets["all pairs"].set_index(["first", "second"])["joint"]
    assert (len(every), every["Safe", "Worse"]) == (3, pytest.approx(0.303162686))
    assert sheets["likeliest pairs"]["independent"].tolist() == pytest.approx([1 / 3, 2 / 3])
    with opened(files[1]) as page:
        text = page.locator("main").inner_text()
    assert "75%" in text
    assert "likeliest 1 of 3 pairs" in text
    assert "--csv" not in text
