import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.calibrate import PROCESSES, calibrations, coverage
from tests.report.browser import NAMES, opened
from tests.report.workbooks import keyed_sheets
from wcrisk import Calibration, InputError, calibrate
from wcrisk.counterparty.correlation_intervals import _true_value


def history(periods=30, count=2, seed=0):
    random = np.random.default_rng(seed)
    cycle = random.normal(size=periods + 3)
    cycle = cycle[3:] + cycle[2:-1] + cycle[1:-2]
    series = {f"S{k}": random.normal(size=periods) - cycle / 3 for k in range(count)}
    rates = (20 + 4 * cycle).round(3) / 1000
    return pd.DataFrame(
        {"year": 1990 + np.arange(periods), "default_rate": rates.clip(0), **series}
    )


def same(found, expected):
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-7)


@settings(max_examples=30)
@given(periods=st.integers(12, 80), count=st.integers(1, 5), seed=st.integers(0, 999))
def test_the_figures_are_those_of_a_regression_and_lie_in_their_intervals(periods, count, seed):
    table = history(periods, count, seed)
    found, scores = calibrate(table), stats.norm.ppf(table.rank().to_numpy()[:, 1:] / (periods + 1))
    matrix = np.corrcoef(scores.T)
    multiple = np.sqrt(1 - 1 / np.linalg.inv(matrix)[0, 0])
    summary = found.summary()
    assert summary.correlation.tolist() == pytest.approx([*matrix[0, 1:], multiple], abs=1e-9)
    assert summary.correlation.between(summary.low, summary.high).all()
    assert summary.low["multiple"] >= 0
    assert 1 >= found.suggested_max_correlation == summary[["low", "high"]].abs().max(axis=None)
    assert Calibration.from_json(found.to_json()) == found


@pytest.mark.parametrize(
    ("process", "periods", "link"),
    [("0.9 and 0.9", 40, (1, 0.5, False)), ("0.85 and 0.3", 60, (4, 0.0, False))],
)
def test_the_intervals_cover_without_being_far_too_wide(process, periods, link):
    found = coverage(PROCESSES[process], periods, link, 150)
    assert min(found["series"], found["multiple"]) >= 0.9
    assert found["width"] < 1.5


def test_gurlands_law_gives_the_quantiles_of_a_simulated_regression():
    random = np.random.default_rng(0)
    series = random.normal(size=(20_000, 24, 3))
    rates = 0.6 * series[:, :, 0] + 0.8 * random.normal(size=(20_000, 24))
    fitted = np.einsum("snk,sn->sk", np.linalg.qr(series)[0], rates)
    measured = np.linalg.norm(fitted, axis=1) / np.linalg.norm(rates, axis=1)
    for level in (0.025, 0.975):
        z = np.arctanh(np.quantile(measured, level))
        assert _true_value(z, 3, 21, level) == pytest.approx(0.6, abs=0.02)


def test_most_histories_of_the_stated_length_rule_the_correlation_out():
    link = 2, 0.0, False
    periods = next(calibrations(PROCESSES["None"], 100, link, 1)).periods_to_rule_out["0.5"]
    long, short = (
        np.mean(
            [
                r.suggested_max_correlation < 0.5
                for r in calibrations(PROCESSES["None"], n, link, 60)
            ]
        )
        for n in (periods, periods // 2)
    )
    assert short < 0.5 < 0.65 < long


def test_units_order_and_spelling_change_nothing(tmp_path):
    table, expected = history(), calibrate(history())
    counts = table.drop(columns="default_rate")
    counts = counts.assign(Defaults=(2e6 * table.default_rate).round(), Obligors=2e6)
    dated = table.assign(year=[f"31/12/{year}" for year in table.year]).rename(
        columns={"year": "Date"}
    )
    quarters = table.assign(year=np.arange(30) // 4, quarter=np.arange(30) % 4 + 1)
    for other in (counts, dated, quarters, table.assign(S0=np.exp(table.S0))):
        same(calibrate(other.sample(frac=1, random_state=0)), expected)
    labelled = table.assign(year=[f"{n // 4}Q{n % 4}" for n in range(30)])
    for other in (table[::-1], table.iloc[:, 1:], labelled, table.rename(columns={"year": "Jahr"})):
        same(calibrate(other), expected)
    same(calibrate(table.set_index("year")), expected)
    percent = table.assign(default_rate=100 * table.default_rate)
    percent.rename(columns={"default_rate": "Default rate (%)"}).to_csv(
        tmp_path / "history.csv", sep=";", decimal=","
    )
    same(calibrate(tmp_path / "history.csv"), expected)


def test_a_copy_of_a_series_adds_nothing_and_a_copy_of_the_rate_is_perfect():
    table = history()
    twice = calibrate(table.assign(again=2 * table.S0)).multiple
    assert twice.interval == pytest.approx(calibrate(table).multiple.interval)
    perfect = calibrate(table.assign(S0=-table.default_rate))
    assert perfect.series["S0"].interval == pytest.approx((-1, -1), abs=1e-4)
    assert perfect.suggested_max_correlation == pytest.approx(1)


@pytest.mark.parametrize(
    ("table", "note"),
    [
        (history().drop(index=[5, 6]), "unevenly spaced"),
        (history().assign(defaults=1, obligors=9), "not the counts"),
        (history(20), "25 periods or more"),
        (history(80).assign(S0=np.arange(80) ** 2), "Give their changes"),
        (
            history().assign(default_rate=lambda t: (t.default_rate - 0.022).clip(0)),
            "repeat another",
        ),
        (history().assign(remark="calm"), "did not use"),
    ],
)
def test_what_weakens_the_figures_gets_a_note(table, note):
    assert note in " ".join(calibrate(table).notes)
    assert calibrate(history()).notes == ()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (history(8), "2 series need at least 9"),
        (history(1), "never changes"),
        (history(count=0), "no market or exposure series"),
        (history().drop(columns="default_rate"), "defaults and obligors"),
        (history().assign(default_rate=0.01), "default rate never changes"),
        (history().assign(default_rate=-history().default_rate), "is no default rate"),
        (history().assign(S1=3), "never changes"),
        (history().assign(S1=lambda t: t.S1.mask(t.year == 2000)), "S1"),
        (history().assign(year=lambda t: t.year.replace(2000, 2001)), "there twice"),
        (history().rename(columns={"default_rate": "defaults"}), "no obligors column"),
        (history().drop(columns="default_rate").assign(defaults=9, obligors=8), "from 0 to the"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        calibrate(table)


def test_the_command_takes_the_options_of_the_reader_and_says_what_is_left_open(cli, tmp_path):
    path = tmp_path / "history.csv"
    history().assign(flat=1).rename(columns={"default_rate": "Ausfall"}).to_csv(path, index=False)
    given = "calibrate", path, "--read", "history:default_rate=Ausfall"
    assert "--ignore flat" in cli(*given).err
    found = json.loads(cli(*given, "--ignore", "flat", "--rule-out", 0.3, "--json").out)
    expected = calibrate(history(), 0.3)
    assert found["series"]["S1"]["interval"] == pytest.approx(expected.series["S1"].interval)
    assert found["suggested_max_correlation"] == found["multiple"]["interval"][1]
    assert found["periods_to_rule_out"] == dict(expected.periods_to_rule_out)
    screen = " ".join(cli(*given, "--ignore", "flat").out.split())
    assert "no measured correlation makes it safe" in screen
    assert cli(*given, "--ignore", "flat", "--rule-out", 25).status == 2


def test_the_report_and_the_workbook_hold_the_intervals(tmp_path):
    found = calibrate(history(count=5).set_axis(["year", "default_rate", *NAMES], axis=1))
    found.to_excel(tmp_path / "history.xlsx")
    sheet = keyed_sheets(tmp_path / "history.xlsx")["correlations"]
    assert sheet.high.tolist() == pytest.approx(found.summary().high.tolist())
    found.to_html(tmp_path / "history.html")
    with opened(tmp_path / "history.html") as page:
        assert page.evaluate("figures[0].data[0].base") == pytest.approx(sheet.low.tolist())
        assert all(name in page.locator("main").inner_text() for name in NAMES)
