"""Charts in one house style, as plain data for plotly.js or as plotly figures.

plotly's Python figures check every property, which takes longer than a stress test. So a report
holds plain data, which the browser tests check against plotly.js's own schema. plotly loads on
the first figure.
"""

import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wcrisk.core.formats import shortened

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# The properties of one plotly.js trace. A name in it that came from a file must be `plain`.
Trace = dict[str, Any]

# Okabe and Ito's palette, which stays distinct for colour-blind readers and in grey print.
WORST = "#D55E00"
INDEPENDENT = "#0072B2"
BEST = "#009E73"
MODEL = "#CC79A7"
ACCENT = "#E69F00"
NEUTRAL = "#666666"

_GRID = "#e6e9ee"
_INK = "#1c2430"
_FONT = {"family": "system-ui, sans-serif", "size": 13, "color": _INK}
_MARGIN = {"l": 8, "r": 12, "t": 8, "b": 44}
# In pixels: a row's label and its mark; the axis below the rows; a legend of two lines.
_ROW_HEIGHT, _AXIS_HEIGHT, _LEGEND_HEIGHT = 42, 56, 44
# In pixels: a second line of a label, and a character.
_LINE_HEIGHT, _CHARACTER_WIDTH = 14, 7.5
# A longer line would run off a phone's screen.
_LONGEST_LINE = 44


@dataclass(frozen=True)
class Chart:
    """Traces, their layout, and a title. A page prints the title, as plotly cannot wrap one."""

    title: str
    data: Sequence[Trace]
    layout: dict[str, Any]
    height: int

    def figure(self) -> Any:
        """Return the chart as a ``plotly.graph_objects.Figure``."""
        layout = {key: part for key, part in self.layout.items() if key not in ("margin", "legend")}
        return figure(plain(self.title), "", "").add_traces(self.data).update_layout(layout)


def figure(title: str, x_title: str, y_title: str) -> Any:
    """Return an empty ``plotly.graph_objects.Figure`` in the house style."""
    import plotly.graph_objects as go

    return go.Figure(
        layout={
            "template": "plotly_white",
            "title": {"text": title, "x": 0.0, "xref": "paper"},
            "xaxis": {"title": {"text": x_title}},
            "yaxis": {"title": {"text": y_title}},
            "colorway": [INDEPENDENT, WORST, BEST, MODEL, ACCENT, NEUTRAL],
            "font": _FONT,
            "legend": {"orientation": "h", "y": -0.2},
            "margin": {"l": 60, "r": 20, "t": 50, "b": 50},
        }
    )


def plain(label: object) -> str:
    """Escape a user's label, because plotly reads tags and links in any text."""
    return html.escape(str(label), quote=False)


def line(name: str, x: "ArrayLike", y: "ArrayLike", colour: str, dash: str = "solid") -> Trace:
    """Return a line: "solid", "dash" or "dot"."""
    style = {"color": colour, "dash": dash, "width": 2.5 if dash == "solid" else 1.5}
    return {"type": "scatter", "mode": "lines", "name": plain(name), "x": x, "y": y, "line": style}


def points(
    name: str, x: "ArrayLike", y: "ArrayLike", colour: str, symbol: str = "circle", size: int = 9
) -> Trace:
    """Return markers, with one of plotly's symbols."""
    style = {"color": colour, "symbol": symbol, "size": size}
    trace = {"type": "scatter", "mode": "markers", "name": plain(name), "x": x, "y": y}
    return trace | {"marker": style, "cliponaxis": False}


def bars(
    values: Sequence[float],
    colour: str | Sequence[str],
    intervals: Sequence[tuple[float, float] | None] = (),
    starts: Sequence[float] | None = None,
    name: str | None = None,
) -> Trace:
    """Return a bar for each row of `by_row`, from 0 or from its start, and any intervals.

    Bars with a `name` are listed in the legend.
    """
    lengths = values if starts is None else [v - s for v, s in zip(values, starts, strict=True)]
    trace: Trace = {"type": "bar", "orientation": "h", "x": lengths, "y": list(range(len(values)))}
    trace |= {"width": 0.36, "marker": {"color": colour}, "hoverinfo": "x", "showlegend": False}
    if name is not None:
        trace |= {"name": plain(name), "showlegend": True}
    if starts is not None:
        trace["base"] = starts
    if any(intervals):
        # The interval must show on the darkest bar.
        trace["marker"]["opacity"] = 0.7
        pairs = list(zip(values, intervals, strict=True))
        trace["error_x"] = {
            "array": [ends and ends[1] - value for value, ends in pairs],
            "arrayminus": [ends and value - ends[0] for value, ends in pairs],
            "color": _INK,
            "thickness": 1.2,
        }
    return trace


def chart(
    title: str,
    traces: Sequence[Trace],
    x_title: str,
    y_title: str,
    height: int = 340,
    **layout: Any,
) -> Chart:
    """Return a chart in the house style. `layout` adds to plotly's, as do `xaxis` and `yaxis`."""
    axis = {"gridcolor": _GRID, "zerolinecolor": "#b8c0cc", "automargin": True, "fixedrange": True}
    for name, text in (("xaxis", x_title), ("yaxis", y_title)):
        own = layout.get(name, {})
        # plotly.js finds fault with the style of an axis that is not drawn.
        drawn = axis | {"title": {"text": plain(text)}}
        layout[name] = (drawn if own.get("visible", True) else {"fixedrange": True}) | own
    style = {"font": _FONT, "margin": _MARGIN}
    if layout.setdefault("showlegend", len(traces) > 1):
        # Pinned to the foot of the figure, the legend cannot run into an axis title.
        layout["legend"] = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
    return Chart(title, traces, style | layout, height)


def by_row(
    title: str,
    labels: Sequence[str],
    traces: Sequence[Trace],
    x_title: str,
    figures: Sequence[str] = (),
    **layout: Any,
) -> Chart:
    """Return a chart whose rows lie at y = 0, 1, ... from the top, each under its label.

    Labels above the rows, not beside them, leave a phone's width to the marks. Any `figures`
    stand to the right of their rows.
    """
    place = {"xref": "paper", "xanchor": "left", "showarrow": False}
    above = place | {"x": 0, "yanchor": "bottom", "align": "left"}
    broken = [_on_two_lines(label) for label in labels]
    texts = [above | {"y": row - 0.16, "text": text} for row, text in enumerate(broken)]
    texts += [place | {"x": 1, "y": row, "text": plain(text)} for row, text in enumerate(figures)]
    if figures:
        layout["margin"] = _MARGIN | {"r": _MARGIN["r"] + _CHARACTER_WIDTH * max(map(len, figures))}
    legend = any(trace.get("showlegend", True) for trace in traces)
    row_height = _ROW_HEIGHT + _LINE_HEIGHT * any("<br>" in text for text in broken)
    height = row_height * len(labels) + _AXIS_HEIGHT + _LEGEND_HEIGHT * legend
    rows = {"range": [len(labels) - 0.6, -0.7], "visible": False}
    layout |= {"yaxis": rows, "annotations": texts, "showlegend": legend, "barmode": "overlay"}
    return chart(title, traces, x_title, "", height, **layout)


def _on_two_lines(label: str) -> str:
    first, *rest = textwrap.wrap(label, _LONGEST_LINE) or [""]
    return "<br>".join(plain(shortened(t, _LONGEST_LINE)) for t in (first, " ".join(rest)) if t)
