"""A new rung is one row of the table, and every output then has it."""

import json

import pytest

import wcrisk
from tests.counterparty.books import thin_tails
from wcrisk.counterparty.ladder.gaussian_link import gaussian_link
from wcrisk.counterparty.ladder.rungs import RUNGS, RungSpec

pytestmark = thin_tails
STRONG = RungSpec(
    key="strong",
    short="Strong",
    label="Strong Gaussian link",
    meaning="The worst link through a signal of correlation 0.8.",
    colour="#123456",
    solve=lambda ladder, measure: gaussian_link(ladder).figure(measure, 0.8),
    applies=lambda settings, model: model.has_factors,
    contains="independent",
    within="worst",
)


def test_it_is_in_the_json_the_grid_the_screen_and_the_report(cli, file, tmp_path, monkeypatch):
    rows = "".join(f"{path},{path % 7},{path % 5}\n" for path in range(1, 101))
    files = file(f"scenario,A,B\n{rows}"), file("name,pd,lgd\nA,0.05,1\nB,0.1,1\n", "names.csv")
    expected = wcrisk.stress_test(*files, 0.95, max_correlation=0.8).total.cvar.capped
    monkeypatch.setitem(RUNGS, STRONG.key, STRONG)

    printed = cli("stress", *files, "--level", 0.95, "--json").out
    assert json.loads(printed)["total"]["cvar"]["strong"] == expected
    stored = wcrisk.StressResult.from_json(printed)
    low, high = stored.interval.total.cvar.strong
    assert low < expected < high
    assert stored.contributions["total_strong"].sum() == pytest.approx(expected)
    assert wcrisk.stress_grid(files, levels=0.95)["total_cvar_strong"].item() == expected
    assert STRONG.label in cli("stress", *files, "--level", 0.95).out
    cli("stress", *files, "--level", 0.95, "--report", tmp_path / "report.html")
    assert STRONG.meaning in (tmp_path / "report.html").read_text()
