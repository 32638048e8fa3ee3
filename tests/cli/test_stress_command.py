import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import wcrisk
from tests.report.workbooks import keyed_sheets
from wcrisk.core.formats import amount

FILES = ("exposures.csv", "names.csv")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(FILES[0]).write_text("A,B\n100000,20000\n30000,90000\n0,5000\n")
    Path(FILES[1]).write_text("name,pd,lgd,sector\nA,0.01,0.6,banks\nB,0.03,0.4,funds\n")


def test_json_has_every_promised_key(cli):
    run = cli("stress", *FILES, "--json")
    content = json.loads(run.out)
    assert (run.status, content["format_version"]) == (0, 1)
    assert content["epe"] == pytest.approx(245_000 / 3)
    mean = content["expected_loss"]
    for loss, measure, model in itertools.product(
        ("systematic", "total"), ("cvar", "var"), ("epe", "independent", "worst")
    ):
        figures = content[loss][measure]
        alpha = (figures[model] - mean) / (figures["epe"] - mean)
        assert content["alpha"][loss][measure][model] == pytest.approx(alpha)
    assert run.err.count("rests on the equivalent of") == 1


def test_the_table_shows_what_the_options_ask_for(cli):
    options = ["--level", 0.99, "--horizon", 2, "--deduction", "none", "--paths", 1000, "--seed", 3]
    result = wcrisk.StressResult.from_json(cli("stress", *FILES, *options, "--json").out)
    assert (result.level, result.horizon, result.deduction) == (0.99, 2, "none")
    assert (result.settings.paths, result.settings.seed) == (1000, 3)
    shown = cli("stress", *FILES, *options, "--full").out
    assert all(amount(value) in shown for value in result.summary()["value"])


def test_a_report_has_the_studies_and_the_hashes(cli):
    run = cli("stress", *FILES, "--report", "--systematic-only", "--full")
    page = Path("wcrisk-report.html").read_text(encoding="utf-8")
    assert "Gaussian copula, correlations -1 to 1" in run.out
    assert all(hashlib.sha256(Path(name).read_bytes()).hexdigest() in page for name in FILES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--level", "99.9"], "pass 0.999"),
        (["--report", "missing/report.html"], "folder that exists"),
        (["--report", FILES[1]], "would overwrite"),
        (["--discount-column", "EUR"], "--discount-factors"),
        (["--order", "size"], "order must be one of"),
    ],
)
def test_bad_input_gets_one_message(cli, options, message):
    run = cli("stress", *FILES, *options)
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err


def test_a_report_leaves_a_data_file_alone(cli):
    Path("other.csv").write_text("kept")
    run = cli("stress", *FILES, "--report", "other.csv")
    assert (run.status, Path("other.csv").read_text()) == (2, "kept")
    assert ".html" in run.err


def test_a_tail_probability_given_as_the_level_gets_a_note(cli):
    assert "pass 0.99." in cli("stress", *FILES, "--level", "0.01", "--systematic-only").err


def test_discount_factors_move_the_basel_figures_only(cli, reference_data):
    ore = reference_data / "ore" / "closeout3"
    command = [
        "stress",
        ore / "netcube.csv.gz",
        ore / "counterparties.csv",
        "--horizon",
        0.5,
        "--json",
    ]
    curve = ["--discount-factors", ore / "curves.csv.gz", "--discount-column", "EUR"]
    plain, undone = (json.loads(cli(*command, *extra).out) for extra in ([], curve))
    assert plain["total"] == undone["total"]
    assert 0 < abs(undone["basel"]["ead"] / plain["basel"]["ead"] - 1) < 0.02


def test_the_demos_files_give_the_demos_figures(cli, monkeypatch):
    monkeypatch.setattr("wcrisk.cli.stress._DEMO_SCENARIOS", 300)
    assert cli("demo", "--write", "book").status == 0
    files = ("book/exposures.csv", "book/counterparties.csv")
    own, read = (
        wcrisk.StressResult.from_json(cli(*command, "--systematic-only", "--json").out)
        for command in (["demo"], ["stress", *files])
    )
    np.testing.assert_allclose(read.summary()["value"], own.summary()["value"], rtol=1e-9)
    assert read.segments.index.equals(own.segments.index)
    assert cli("demo", "--write", "book").status == 0
    Path(files[1]).write_text("edited")
    assert cli("demo", "--write", "book").status == 2
    assert Path(files[1]).read_text() == "edited"


def test_the_workbook_reads_back_with_names_as_text(cli):
    Path(FILES[0]).write_text("=1+1,007\n100000,20000\n30000,90000\n0,5000\n")
    Path(FILES[1]).write_text("name,pd,lgd,sector\n=1+1,0.01,0.6,=A1\n007,0.03,0.4,funds\n")
    stored = json.loads(cli("stress", *FILES, "--studies", "--json", "--export", "all.xlsx").out)
    book = openpyxl.load_workbook("all.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    sheets = {name: table.to_dict("list") for name, table in keyed_sheets("all.xlsx").items()}
    assert set(sheets["counterparties"]["counterparty"]) == {"=1+1", "007"}
    parts = stored | {f"studies.{key}": part for key, part in stored["studies"].items()}
    tables = {key: p["columns"] for key, p in parts.items() if isinstance(p, dict) and "index" in p}
    assert {"segments", "studies.benchmark"} < set(tables)
    for key, columns in tables.items():
        pd.testing.assert_frame_equal(
            pd.DataFrame(sheets[key]), pd.DataFrame(columns), check_dtype=False, rtol=1e-14, atol=0
        )
    figures = pd.DataFrame(sheets["figures"]).set_index(["loss", "measure", "model"])
    worst = stored["total"]["cvar"]["worst"], stored["alpha"]["total"]["cvar"]["worst"]
    assert tuple(figures.loc[("total", "cvar", "worst")][["value", "alpha"]]) == pytest.approx(
        worst
    )
    settings = dict(zip(sheets["settings"]["key"], sheets["settings"]["value"], strict=True))
    assert settings["level"] == 0.999
    assert hashlib.sha256(Path(FILES[0]).read_bytes()).hexdigest() in settings.values()
    assert sheets["notes"]["note"] == stored["notes"]


def test_a_workbook_does_not_replace_an_input(cli):
    pd.read_csv(FILES[1]).to_excel("names.xlsx", index=False)
    before = Path("names.xlsx").read_bytes()
    run = cli("stress", FILES[0], "names.xlsx", "--export", "names.xlsx")
    assert (run.status, Path("names.xlsx").read_bytes()) == (2, before)
    assert "overwrite an input" in run.err
