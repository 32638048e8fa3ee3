"""The first screen: its size, its figures, and that its advice follows from them."""

import dataclasses
import json
import re
import shlex
import sys

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import wcrisk
from tests.counterparty.books import book, thin_tails
from wcrisk.core.formats import amount
from wcrisk.report.document import SCREEN
from wcrisk.report.stress import advice
from wcrisk.report.stress.wording import Wording
from wcrisk.report.terminal import lines_of

pytestmark = thin_tails
LONG = [f"{start} Holdings International Finance " * 3 + end for start, end in ("A1", "B2", "東3")]


@pytest.fixture(scope="module")
def result():
    return wcrisk.stress_test(*wcrisk.demo_book(counterparties=4, scenarios=500), level=0.95)


@pytest.mark.parametrize(("scenarios", "scale"), [(3, 1e-7), (500, 1e11)])
def test_a_terminal_gets_one_screen(cli, monkeypatch, tmp_path, scenarios, scale):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("wcrisk.core.progress._DELAY", 1e3)
    values = np.random.default_rng(0).lognormal(0, 1, (scenarios, 3))
    pd.DataFrame(values * scale, columns=LONG).to_csv("exposures.csv", index=False)
    pd.DataFrame(values, columns=LONG).to_csv("market.csv", index=False)
    pd.DataFrame({"name": LONG, "pd": 0.2, "lgd": 0.6}).to_csv("names.csv", index=False)
    options = ["--specific", LONG[0], "--market", "market.csv", "--export", "x" * 90 + ".xlsx"]
    run = cli("stress", "exposures.csv", "names.csv", *options)
    lines = (run.out + run.err).splitlines()
    assert run.status == 0, run.err
    assert len(lines) <= 35
    assert max(map(cell_len, lines)) <= 80
    assert ("too few to fit a tail" in " ".join(lines)) == (scenarios == 3)
    everything = cli("stress", "exposures.csv", "names.csv", *options, "--full").err
    notes = [text.count("Note: ") + text.count("Warning: ") for text in (run.err, everything)]
    assert ("Not shown" in run.err) == (notes[0] < notes[1])


def reversed_at(result, target, correlation):
    reverse = dataclasses.replace(result.reverse, target_alpha=target, correlation=correlation)
    return Wording(dataclasses.replace(result, reverse=reverse))


@pytest.mark.parametrize(
    ("target", "correlation", "sentence", "action"),
    [
        (0.5, 0.0, "Alpha is {independent:.2f} with no link at all", "Do not rely on an alpha"),
        (5.0, 0.316, "Under a Gaussian link, alpha reaches 5 at a correlation of 0.32", "is low"),
        (50.0, None, "Alpha is {worst:.2f} under any link to the credit cycle", "--copula"),
    ],
)
def test_the_advice_follows_the_reverse_test(result, target, correlation, sentence, action):
    words = reversed_at(result, target, correlation)
    assert words.reverse().startswith(sentence.format(**vars(result.alpha.total.cvar)))
    assert ("acts only in crises" in words.reverse()) == bool(correlation)
    assert action in advice.for_screen(words)[0]
    assert "--" not in " ".join(advice.for_report(words))


def test_a_target_that_only_the_top_rung_passes_is_not_called_safe(result):
    alphas = result.alpha.total.cvar
    words = reversed_at(result, (alphas.worst + alphas.any_dependence) / 2, None)
    assert f"but {alphas.any_dependence:.2f} under any link to the defaults" in words.reverse()
    assert "own default" in advice.for_screen(words)[0]


def screen_of(result):
    return "\n".join(lines_of(result.document().blocks(SCREEN), fit=True))


def test_a_suggested_name_reaches_the_shell_whole():
    values = np.random.default_rng(0).lognormal(0, 1, (200, 2))
    awkward = ["O'Neil & Sons $HOME", "A B; ls"]
    result = wcrisk.stress_test(
        wcrisk.Exposures(values, awkward), wcrisk.Counterparties(awkward, 0.02, 0.6), 0.99
    )
    (argument,) = re.findall(r"Try --specific (.*) \(its", screen_of(result))
    assert shlex.split(argument)[0] in awkward


def test_a_book_without_exposure_is_not_told_to_add_scenarios():
    shown = screen_of(wcrisk.stress_test(*book(np.zeros((3, 2)), 0.01)))
    assert "No scenario gives a loss." in " ".join(shown.split())
    assert not re.search("more scenarios|Use about|too few|mitigate", shown)


@pytest.mark.parametrize(("share", "shown"), [(0.97, False), (0.9, True)])
def test_a_wide_numerical_bracket_is_on_the_screen(result, share, shown):
    content = json.loads(result.to_json())
    lower = content["lower"]["total"]["cvar"]["capped"] = share * result.total.cvar.capped
    screen = screen_of(wcrisk.StressResult.from_json(json.dumps(content)))
    assert (f"numerical range {amount(lower)} to " in screen) == shown


def test_a_target_inside_an_interval_is_left_open(result):
    words = reversed_at(result, result.alpha.total.cvar.independent, 0.0)
    assert "other scenarios may say otherwise" in words.reverse()


def test_a_reverse_test_says_that_its_range_is_numerical(result):
    reverse = dataclasses.replace(result.reverse, correlation=0.2, bracket=(0.1, 0.3))
    said = Wording(dataclasses.replace(result, reverse=reverse)).reverse()
    assert "of 0.2 for these scenarios (numerical range 0.1 to 0.3)." in said


def test_a_book_without_defaults_names_that_cause():
    shown = screen_of(wcrisk.stress_test(*book(np.ones((3, 2)), 0.0)))
    assert "No scenario gives a loss, as every PD is 0." in " ".join(shown.split())
