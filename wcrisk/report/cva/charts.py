"""The charts of the CVA report."""

from collections.abc import Mapping, Sequence, Sized
from itertools import cycle

import numpy as np

from wcrisk.core.charts import (
    ACCENT,
    INDEPENDENT,
    MODEL,
    NEUTRAL,
    WORST,
    Chart,
    Trace,
    bars,
    by_row,
    chart,
    line,
    points,
)
from wcrisk.core.formats import headed, shortened
from wcrisk.counterparty.cva.result import CASES, CvaRange
from wcrisk.report.cva.wording import ANY_LINK, Wording

_BAND = "#dfe3e9"
_HULL_WHITE_SYMBOLS = ("triangle-up", "triangle-down", "square", "star", "cross")


def ranges(words: Wording, shown: Sequence[tuple[str, CvaRange]]) -> Chart:
    """Return each range as a share of its own worst CVA, with the models marked on it."""
    values = [cva.figures() for _, cva in shown]

    def shares(key: str) -> list[float]:
        return [row[key] / (row["worst"] or 1.0) for row in values]

    def hovered(trace: Trace, *keys: str) -> Trace:
        texts = [" to ".join(words.amount(row[key]) for key in keys) for row in values]
        return trace | {"hovertext": texts, "hoverinfo": "text+name"}

    def band(name: str, low: str, high: str, colour: str) -> Trace:
        return hovered(bars(shares(high), colour, starts=shares(low), name=name), low, high)

    traces = [band(ANY_LINK, "best", "worst", _BAND)]
    marks = {"independent": ("Independent", INDEPENDENT, "circle")}
    if words.settings is not None:
        traces.append(band(words.gaussian_link, "capped_best", "capped_worst", ACCENT))
        marks["gaussian"] = "Gaussian copula", NEUTRAL, "diamond"
    for n, (b, symbol) in enumerate(zip(words.slopes, cycle(_HULL_WHITE_SYMBOLS)), 1):
        marks[f"hull_white_{n}"] = f"Hull-White, {b}", MODEL, symbol
    for key, (name, colour, symbol) in marks.items():
        traces.append(hovered(points(name, shares(key), _rows(shown), colour, symbol), key))
    labels = [
        f"{shortened(name)}: {words.amount(cva.best)} to {words.amount(cva.worst)}"
        for name, cva in shown
    ]
    axis = {"tickformat": ".0%", "range": [-0.01, 1.01]}
    title = headed("The range of CVA, and the models in it", words.unit)
    return by_row(title, labels, traces, "Share of the row's worst CVA", xaxis=axis)


def bilateral(words: Wording, shown: Mapping[str, CvaRange]) -> Chart:
    """Return each range of CVA less DVA."""
    best, plain, worst = (
        [cva.figures()[f"bilateral_{case}"] for cva in shown.values()] for case in CASES
    )
    traces = [
        bars(worst, _BAND, starts=best, name=ANY_LINK),
        points("Independent", plain, _rows(shown), INDEPENDENT),
    ]
    x_title = headed("CVA less DVA", words.unit)
    return by_row("The range of CVA less DVA", list(shown), traces, x_title)


def build_up(words: Wording) -> Chart:
    """Return the book's CVA from the defaults up to each date."""
    drivers, times = words.result.total.drivers, [0.0, *words.result.times]
    assert drivers is not None
    traces = [
        line(f"{ANY_LINK}: worst", times, np.cumsum([0.0, *drivers.worst_by_date]), WORST),
        line("Independent", times, np.cumsum([0.0, *drivers.independent_by_date]), INDEPENDENT),
    ]
    title = "The book's CVA from defaults up to each date"
    return chart(title, traces, "Years from today", headed("CVA", words.unit))


def default_times(words: Wording, shown: Mapping[str, CvaRange]) -> Chart:
    """Return the span of default times that holds the middle half of each worst CVA."""
    times, quartiles = np.array(words.result.times), []
    for cva in shown.values():
        assert cva.drivers is not None
        running = np.cumsum(cva.drivers.worst_by_date)
        quartiles.append(times[np.searchsorted(running, running[-1] * np.array([0.25, 0.5, 0.75]))])
    early, middle, late = np.transpose(quartiles).tolist()
    traces = [
        bars(late, _BAND, starts=early, name="Middle half"),
        points("Half is reached", middle, _rows(shown), WORST),
    ]
    title = "The dates of default that carry each worst CVA"
    return by_row(title, list(shown), traces, "Years from today", xaxis={"range": [0, times[-1]]})


def _rows(shown: Sized) -> list[int]:
    return list(range(len(shown)))
