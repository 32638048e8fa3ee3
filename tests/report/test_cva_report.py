from pathlib import Path

import pytest

import wcrisk
from tests.counterparty.books import thin_tails
from tests.counterparty.cva.cubes import TIMES, cube
from tests.report.browser import NAMES, opened, undefined_figures
from tests.report.workbooks import keyed_sheets
from wcrisk.report.cva import screen

pytestmark = thin_tails
STORED = Path(__file__).parents[1] / "release" / "stored" / "cva-studies-format-1.json"


@pytest.fixture(scope="module")
def result():
    values = 1e4 * cube(paths=80, sets=5).values
    values[:, 2] = -1
    labels = [f"<i>{n}" for n in range(80)]
    exposures = wcrisk.Exposures(
        values, NAMES, times=TIMES, scenarios=labels, as_of="2024-03-28", unit="EUR"
    )
    owners = dict(zip(NAMES, "AABCD", strict=True))
    credit = wcrisk.Counterparties(list("ABCD"), [0.1, 0.1, 0.001, 0.3], 0.6, owners=owners)
    return wcrisk.cva_bounds(exposures, credit, 0.3, [1e-6, "-0.5sd"], (0.02, 0.4), correlation=0.1)


def test_the_page_marks_each_model_on_each_range(result, tmp_path):
    result.to_html(tmp_path / "cva.html")
    with opened(tmp_path / "cva.html") as page:
        text = page.locator("main").inner_text()
        traces = {trace["name"]: trace for trace in page.evaluate("figures[0].data")}
    assert all(name in text for name in (*NAMES, result.total.drivers.paths[0], "EUR"))
    # The book's row comes first.
    total = result.total
    marks = ["Independent", "Gaussian copula", "Hull-White, 1e-06", "Hull-White, -0.5sd"]
    expected = [total.independent, total.gaussian, *total.hull_white]
    assert [traces[mark]["x"][0] * total.worst for mark in marks] == pytest.approx(expected)
    band = traces["Gaussian link, correlation 0.3"]
    assert len(band["x"]) == 1 + len(NAMES)
    assert (band["base"][0] + band["x"][0]) * total.worst == pytest.approx(total.capped.worst)


def test_the_workbook_holds_the_figures_to_their_last_digits(result, tmp_path):
    result.to_excel(tmp_path / "cva.xlsx")
    sheets = keyed_sheets(tmp_path / "cva.xlsx")
    sets = sheets["netting sets"].set_index("netting_set")
    assert list(sets.index) == NAMES
    assert sets["capped.worst"].tolist() == pytest.approx(result.summary().capped_worst, rel=1e-15)
    for name in ("dates", "intervals", "paths"):
        assert set(sheets[name].of) == {"netting_set", "counterparty", "book"}
    assert sheets["dates"].query("of == 'book'").worst.sum() == pytest.approx(result.total.worst)
    row = sheets["intervals"].query("of == 'book'").set_index("figure").loc["gaussian"]
    assert (row.low, row.high) == pytest.approx(result.total.interval["gaussian"], rel=1e-15)


def test_a_stored_result_gives_the_same_page(result):
    assert wcrisk.CvaBounds.from_json(result.to_json()).to_html() == result.to_html()


def test_old_and_empty_results_have_a_page_a_workbook_and_a_screen(tmp_path):
    nothing = wcrisk.Exposures([[[-1.0]]], ["A"], times=[1])
    credit = wcrisk.Counterparties(["A"], 0.1, 1)
    for result in (
        wcrisk.CvaBounds.from_json(STORED),
        wcrisk.cva_bounds(nothing, credit, hull_white="1sd", own=(0, 0.4)),
    ):
        main = result.to_html().partition("<main>")[2].partition("</main>")[0]
        assert "Any link to the defaults: worst" in main
        blocks = [*screen.first(result, full=True), *screen.rest(result)]
        assert undefined_figures(main + repr(blocks)) == []
        result.to_excel(tmp_path / "cva.xlsx")
        assert keyed_sheets(tmp_path / "cva.xlsx")["book"].worst[0] == pytest.approx(
            result.total.worst
        )
