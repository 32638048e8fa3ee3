"""Opening a report in Chromium, and what every report must pass there."""

import contextlib
import os
import re
import shutil

import pytest

# Each would do harm, or change, if a page took it for anything but text.
NAMES = ["</script><b id=leak>", "<a href='x'>A & B</a>", "007", "{{ 6 * 7 }}", "=1+1"]
PHONE, DESKTOP = 360, 1000
A4_INSIDE_MARGINS = {"width": 688, "height": 1016}
# The texts of a chart that reach outside it, and so are cut off.
CUT_OFF = """() => [...document.querySelectorAll(".chart")].flatMap(chart => {
    const box = chart.getBoundingClientRect();
    return [...chart.querySelectorAll("svg text")].filter(text => {
        const { left, right, width } = text.getBoundingClientRect();
        return width && (left < box.left - 1 || right > box.right + 1);
    }).map(text => text.textContent);
})"""
INVALID = "() => Object.values(figures).flatMap(f => Plotly.validate(f.data, f.layout) || [])"


@contextlib.contextmanager
def opened(path):
    """Yield the report's page, drawn offline, once it has passed the checks of every report.

    They hold at a phone's width and in print. The page is left as on a desktop.
    """
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=program) as browser:
        page = browser.new_page(offline=True, viewport={"width": PHONE, "height": 740})
        page.set_default_timeout(120_000)
        errors, requests = [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator(".chart").count() == page.evaluate("Object.keys(figures).length") > 0
        for chart in page.locator(".chart").all():
            chart.locator(".trace path").first.wait_for(state="attached")
        assert [fault["msg"] for fault in page.evaluate(INVALID)] == []
        assert page.locator("#leak, main a").count() == 0
        assert undefined_figures(page.locator("main").inner_text()) == []
        assert_fits(page, PHONE)
        resize(page, DESKTOP)
        with printed(page):
            assert_fits(page, A4_INSIDE_MARGINS["width"])
        assert (errors, requests) == ([], [path.as_uri()])
        yield page


@contextlib.contextmanager
def printed(page):
    """Lay the page out for paper."""
    page.emulate_media(media="print")
    yield
    page.emulate_media(media="screen")


def resize(page, width):
    page.set_viewport_size({"width": width, "height": 900})
    charts = "[...document.querySelectorAll('.chart')]"
    page.evaluate(
        f"Promise.all({charts}.map(chart => Plotly.relayout(chart, {{autosize: true}}))) && 0"
    )


def assert_fits(page, width):
    rights = "[...document.querySelectorAll('main, main > *, svg.main-svg')]"
    rights += ".map(e => e.getBoundingClientRect().right)"
    left = page.locator("main").bounding_box()["x"]
    assert max(page.evaluate(rights)) - left <= width
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    cut_off = page.evaluate(CUT_OFF)
    assert cut_off == [], cut_off


def undefined_figures(text):
    """Python's words for a missing figure, also inside markup such as <td>nan</td>."""
    return re.findall(r"\b(?:nan|NaN|inf|None)\b", text)
