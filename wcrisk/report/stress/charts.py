"""The charts of the stress report. One that a result has nothing for is None."""

import numpy as np
from scipy.special import ndtri

from wcrisk.core.charts import (
    ACCENT,
    BEST,
    INDEPENDENT,
    NEUTRAL,
    WORST,
    Chart,
    bars,
    by_row,
    chart,
    line,
    points,
)
from wcrisk.core.formats import headed, ratio, shortened
from wcrisk.report.stress import tables
from wcrisk.report.stress.wording import Wording

# More bars no longer fit on a page with their table.
_MOST_BARS = 8
# The credit states drawn, in standard deviations: this far beyond the tail's edge, up to a boom.
_BEYOND_THE_EDGE, _BEST_STATE = 1.5, 4.0


def ladder(words: Wording) -> Chart:
    """Draw the leading figure on each rung, with its interval."""
    rows = words.rows.values()
    labels = [words.label(row.key) for row in rows]
    figures = [f"{words.amount(row.value)}, alpha {ratio(row.alpha)}" for row in rows]
    colours = [words.spec(row.key).colour for row in rows]
    trace = bars([row.value for row in rows], colours, [row.interval for row in rows])
    whiskers = ", 95% intervals" if "error_x" in trace else ""
    return by_row(words.measure(), labels, [trace], headed("Loss", words.unit) + whiskers, figures)


def alpha_curve(words: Wording, loss: str, measure: str) -> Chart | None:
    """Draw alpha against correlation: two copulas, and the bound over Gaussian links."""
    studies, alphas = words.result.studies, words.by_rung(loss, measure)["alpha"]
    curves = tables.alpha_curves(words, loss, measure)
    if studies is None or not curves or np.isnan(alphas["worst"]):
        return None
    target, gaussian = studies.reverse.target_alpha, words.spec("capped").colour
    colours = {"Gaussian copula": INDEPENDENT, "Student t link": BEST}
    traces = [line(name, c.index, c, colours.get(name, gaussian)) for name, c in curves.items()]
    bound = [alphas["worst"]] * 2
    traces.append(line(words.label("worst"), [-1, 1], bound, words.spec("worst").colour, "dash"))
    traces.append(line(f"Alpha {target:g}", [-1, 1], [target] * 2, NEUTRAL, "dot"))
    if "capped" in alphas:
        setting = [words.result.settings.max_correlation or 0.0]
        traces.append(points(words.label("capped"), setting, [alphas["capped"]], gaussian))
    title = f"Alpha on {words.figure(loss, measure)} at {words.level}"
    return chart(title, traces, "Correlation with the credit cycle", "Alpha", 400)


def market_moves(words: Wording) -> Chart | None:
    """Draw how far each factor's mean in the tail lies from its usual one."""
    table = words.leading("market")
    if table is None or (shifts := table["shift_sd"].dropna().head(_MOST_BARS)).empty:
        return None
    labels = [f"{shortened(name)}: {shift:+z.1f}" for name, shift in shifts.items()]
    trace = bars(shifts.tolist(), [WORST if shift > 0 else INDEPENDENT for shift in shifts])
    title = f"The largest moves of {words.result.settings.market} in the tail"
    return by_row(title, labels, [trace], "Standard deviations from the mean")


def contributors(words: Wording) -> Chart | None:
    """Draw the largest contributions on the rung `worst`."""
    if (amounts := words.largest(_MOST_BARS)).empty:
        return None
    labels = [f"{shortened(name)}: {words.amount(value)}" for name, value in amounts.items()]
    title = f"Largest contributions to {words.figure()}, {words.under()}"
    axis = headed("Mean loss in the tail", words.unit)
    return by_row(title, labels, [bars(amounts.tolist(), WORST)], axis)


def worst_coupling(words: Wording) -> Chart | None:
    """Draw the total exposure that the worst coupling pairs with each credit state."""
    result = words.result
    edge, states = float(ndtri(1 - result.level)), result.credit_states["exposure"]
    lowest = min(edge, -3.0) - _BEYOND_THE_EDGE
    states = states[(states.index > lowest) & (states.index < _BEST_STATE)]
    if states.empty:
        return None
    traces = [
        line(words.label("worst"), states.index, states, WORST),
        line("Independent", states.index, np.full(len(states), result.epe), INDEPENDENT),
    ]
    tail = {"type": "rect", "x0": min(edge, states.index.min()), "x1": edge}
    tail |= {"yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
    return chart(
        "Exposure in each credit state, under the link that is worst for systematic CVaR",
        traces,
        "Credit factor (low is bad)",
        headed("Mean total exposure", words.unit),
        shapes=[tail | {"fillcolor": ACCENT, "opacity": 0.12}],
        yaxis={"rangemode": "tozero"},
    )


def effective_number(words: Wording) -> Chart:
    """Draw the effective number of counterparties among the largest."""
    numbers = words.result.counterparties["effective_number"].to_numpy()
    trace = points("", np.arange(1, numbers.size + 1), numbers, INDEPENDENT, size=5)
    return chart("Effective number of counterparties", [trace], "Largest names by EPE", "", 260)


def exposure_ranges(words: Wording) -> Chart | None:
    """Draw each name's 5% and 95% exposure as a share of its EPE."""
    table = words.result.counterparties
    if (table := table[table["epe"] > 0]).empty:
        return None
    ranks = np.arange(1, len(table) + 1)
    traces = [
        points(
            f"{point}% quantile", ranks, table[f"exposure_{point}"] / table["epe"], colour, size=5
        )
        for point, colour in ((95, WORST), (5, INDEPENDENT))
    ]
    title = "Range of each name's exposure"
    return chart(title, traces, "Rank by EPE", "Share of EPE", 300, yaxis={"tickformat": ".0%"})


def total_exposure(words: Wording) -> Chart:
    """Draw the distribution of total exposure over the scenarios."""
    masses = words.result.exposure_histogram["probability"]
    trace = {"type": "bar", "x": masses.index, "y": masses, "marker": {"color": INDEPENDENT}}
    axis = headed("Total exposure", words.unit)
    return chart(
        "Total exposure over the scenarios", [trace], axis, "Probability", 260, bargap=0.05
    )
