"""A cube's screen, report and workbook, which lead with the loss at default."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import wcrisk
from tests.report.browser import undefined_figures
from tests.report.workbooks import keyed_sheets
from wcrisk.core.formats import amount
from wcrisk.report.document import SCREEN
from wcrisk.report.stress import explanations
from wcrisk.report.stress.wording import Wording
from wcrisk.report.terminal import lines_of

STRESS = "stress", "cube.csv", "names.csv", "--level", "0.95"


@pytest.fixture(autouse=True)
def simulated_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(0, 1e6, (400, 3)).round()
    index = pd.MultiIndex.from_product([range(1, 201), ["6M", "1Y"]], names=["scenario", "date"])
    pd.DataFrame(values, index, list("ABC")).to_csv("cube.csv")
    pd.DataFrame({"name": list("ABC"), "pd": 0.05, "lgd": 0.6}).to_csv("names.csv", index=False)


def in_one_line(text):
    return " ".join(text.split())


def test_the_screen_alone_shows_the_figures_of_the_whole_result(cli):
    whole = wcrisk.StressResult.from_json(cli(*STRESS, "--jump", "A=2m", "--json").out)
    shown = cli(*STRESS, "--jump", "A=2m").out
    assert shown.splitlines() == lines_of(whole.document().blocks(SCREEN), fit=True)
    assert "Loss at default: CVaR" in shown
    assert "jump of A by 2.00m" in shown
    assert re.search(f"Any link to the credit cycle +{amount(whole.at_default.cvar.worst)}", shown)
    averaged = f"no jump, any link to the credit cycle gives {amount(whole.total.cvar.worst)}."
    assert averaged in in_one_line(shown)
    assert whole.at_default.cvar.epe == whole.total.cvar.epe
    assert "The first row is the averaged loss, with no jump." in in_one_line(shown)


def test_an_averaged_cube_says_so(cli):
    shown = in_one_line(cli(*STRESS, "--average-only").out)
    assert "Total loss: CVaR" in shown
    assert "The first row" not in shown
    assert "Exposure was averaged over the horizon" in shown


def test_the_report_answers_by_name_and_spells_no_flag(cli, tmp_path):
    flags = "--jump", "B=3m", "--report", "--export", "all.xlsx", "--title", "A & B", "--json"
    given = json.loads(cli(*STRESS, *flags).out)["given_default"]["columns"]
    page = (tmp_path / "wcrisk-report.html").read_text(encoding="utf-8")
    text = in_one_line(page[page.index("<main>") : page.index("</main>")])
    assert "<h1>A &amp; B</h1>" in text
    before, after = (amount(given[key][0]) for key in ("mean_independent", "mean_worst"))
    assert f"{given['counterparty'][0]}: its mean exposure at default would go" in text
    assert f"from {before} to {after}." in text
    assert "on their worst common date" in text
    assert '"Student t link"' in page
    assert not re.search(r"--[a-z]|studies=|[Nn]othing is worse", text)
    assert undefined_figures(text) == []
    assert text.index("Glossary") < text.index("Appendix") < text.index("relative gap")
    assert keyed_sheets("all.xlsx")["given_default"]["mean_worst"].tolist() == pytest.approx(
        given["mean_worst"]
    )
    definitions = pd.read_excel("all.xlsx", "definitions", engine="calamine")
    assert definitions["Key"][definitions["Definition"].isna()].tolist() == []


def test_studies_print_alpha_at_each_correlation(cli):
    stored = wcrisk.StressResult.from_json(cli(*STRESS, "--studies", "--json").out).studies
    tables = stored.benchmark, stored.capped, stored.tail_benchmark
    alphas = [f"{table.loc[('at_default', 'cvar', 0.5), 'alpha']:.2f}" for table in tables]
    shown = cli(*STRESS, "--studies").out
    assert ["0.5", *alphas] in [line.split() for line in shown.splitlines()]
    assert "Specific wrong-way risk" in shown
    assert "link, at most" not in shown
    assert re.search("within these scenarios they could add .* a jump", in_one_line(shown))


@pytest.mark.parametrize("command", ["stress", "cva", "what-if"])
def test_full_does_not_advise_itself(cli, file, command):
    changes = file("names,change,amount\nA,reduce,0.5\n")
    words = {
        "stress": (*STRESS, "--systematic-only"),
        "cva": ("cva", *STRESS[1:3]),
        "what-if": ("what-if", *STRESS[1:], "--changes", changes),
    }[command]
    assert "--full" in cli(*words).out
    full = cli(*words, "--full")
    assert full.status == 0
    assert "--full" not in full.out


@pytest.mark.parametrize("sampled", [False, True])
def test_the_settings_say_if_counted_sets_have_sampled_dates(sampled):
    words = Wording(wcrisk.stress_test(*wcrisk.demo_book(counterparties=3, scenarios=20), 0.9))
    words.simulated = sampled
    said = explanations._settings(words)["Who defaults"]
    assert said.startswith("every set is counted")
    assert said.endswith("are simulated") == sampled


def test_the_screen_loads_no_writer():
    code = (
        f"import sys; from wcrisk.cli.app import app; app({list(STRESS)}, standalone_mode=False); "
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1]
    assert "wcrisk.report.stress.screen" in loaded.split()
    assert not {"plotly", "jinja2", "xlsxwriter"} & set(loaded.split())
