from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wcrisk
from tests.counterparty.books import book, thin_tails
from tests.report import browser
from tests.report.browser import NAMES
from tests.report.workbooks import keyed_sheets
from wcrisk.core.formats import amount

pytestmark = thin_tails
STORED = sorted((Path(__file__).parent.parent / "release" / "stored").glob("stress*.json"))
SCENARIOS = 500


@pytest.fixture(scope="module")
def result():
    random = np.random.default_rng(0)
    labels = [f"<i id=leak>{number}" for number in range(SCENARIOS)]
    values = random.lognormal(12, 0.5, (SCENARIOS, len(NAMES)))
    exposures = wcrisk.Exposures(values, NAMES, scenarios=labels, notes=NAMES[:1], unit="EUR")
    names = wcrisk.Counterparties(NAMES, [0.01] * len(NAMES), 0.6, segments={NAMES[0]: NAMES})
    market = pd.DataFrame(np.log(values[:, :2]), labels, [NAMES[1], "A long name " * 9])
    return wcrisk.stress_test(
        exposures, names, 0.99, studies=True, specific=NAMES[:1], market=market
    )


def text_of(page):
    return page[page.index("<main>") : page.index("</main>")]


def test_the_report_in_a_browser(result, tmp_path):
    result.to_html(path := tmp_path / "report.html")
    cvar, interval = result.total.cvar, result.interval.total.cvar
    rungs = ["epe", "independent", "capped", "worst", "specific", "any_dependence"]
    with browser.opened(path) as page:
        ladder = page.evaluate("figures[0].data[0]")
        assert ladder["x"] == [getattr(cvar, rung) for rung in rungs]
        uppers = np.add(ladder["x"], ladder["error_x"]["array"])
        np.testing.assert_allclose(uppers, [getattr(interval, rung)[1] for rung in rungs])
        bars = page.locator(".chart").first.locator(".point path").all()
        widths = np.array([bar.bounding_box()["width"] for bar in bars])
        np.testing.assert_allclose(widths / widths[0], np.divide(ladder["x"], cvar.epe), rtol=0.02)
        assert f"EUR {amount(cvar.worst)}" in page.locator(".finding").text_content()
        labels = page.locator(
            "[aria-label^='Largest contrib'] .annotation-text"
        ).all_text_contents()
        assert {label.rpartition(": ")[0] for label in labels} == set(NAMES)
        assert set(NAMES) <= set(page.locator("tbody th").all_text_contents())
        with browser.printed(page):
            actions = page.locator("main ul").first.bounding_box()
            assert actions["y"] + actions["height"] < browser.A4_INSIDE_MARGINS["height"]


def test_a_loaded_result_gives_the_same_page(result):
    assert wcrisk.StressResult.from_json(result.to_json()).to_html() == result.to_html()


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_result_of_an_earlier_release_has_a_report_and_a_workbook(path, tmp_path):
    stored = wcrisk.StressResult.from_json(path)
    text = text_of(stored.to_html())
    assert amount(stored.total.cvar.worst) in text
    assert "stored without intervals" in text
    assert browser.undefined_figures(text) == []
    stored.to_excel(tmp_path / "old.xlsx")
    figures = keyed_sheets(tmp_path / "old.xlsx")["figures"]
    np.testing.assert_allclose(figures["value"], stored.summary()["value"], rtol=1e-15)


@pytest.mark.parametrize("options", [{"total": False}, {"studies": True}])
def test_an_empty_book_has_a_report(options):
    text = text_of(wcrisk.stress_test(*book(np.zeros((2, 1)), 0.01), **options).to_html())
    assert "Alpha is undefined" in text
    assert browser.undefined_figures(text) == []


def test_the_check_sees_a_missing_figure_in_a_cell():
    assert browser.undefined_figures("<td>nan</td> financial <td>-inf%</td>") == ["nan", "inf"]
