"""The charts of the stress report. One that a result has nothing for is None."""

import numpy as np
from scipy.special import ndtri

from wcrisk.core.charts import (
    ACCENT,
    INDEPENDENT,
    MODEL,
    NEUTRAL,
    WORST,
    Chart,
    bars,
    by_row,
    chart,
    line,
    points,
)
from wcrisk.core.formats import headed, ratio
from wcrisk.counterparty.stress.figures import MEASURES
from wcrisk.report.stress.wording import Wording, short

_COLOURS = {
    "epe": "#9aa3af",
    "independent": INDEPENDENT,
    "capped": ACCENT,
    "worst": WORST,
    "specific": MODEL,
    "any_dependence": "#7a2e5c",
}
# More bars no longer fit on a page with their table.
_MOST_BARS = 8
# The credit states drawn, in standard deviations: this far beyond the tail's edge, up to a boom.
_BEYOND_THE_EDGE, _BEST_STATE = 1.5, 4.0


def ladder(words: Wording) -> Chart:
    """Draw the leading figure on each rung, with its interval."""
    rungs = words.rungs.values()
    labels = [
        f"{words.label(rung.key)}: {words.amount(rung.value)}, alpha {ratio(rung.alpha)}"
        for rung in rungs
    ]
    colours = [_COLOURS[rung.key] for rung in rungs]
    trace = bars([rung.value for rung in rungs], colours, [rung.interval for rung in rungs])
    whiskers = ", with 95% intervals" if "error_x" in trace else ""
    return by_row(words.measure(), labels, [trace], headed("Loss", words.unit) + whiskers)


def alpha_curve(words: Wording, loss: str, measure: str) -> Chart | None:
    """Draw alpha against correlation: the most that it can be, and a Gaussian copula's."""
    studies, alphas = words.result.studies, words.figures.xs((loss, measure))["alpha"]
    if studies is None or np.isnan(alphas["worst"]):
        return None
    target = studies.reverse.target_alpha
    curves = [("Gaussian copula", studies.benchmark, INDEPENDENT)]
    if studies.capped is not None:
        curves.append(("Capped: the most it can be", studies.capped, ACCENT))
    traces = []
    for name, table, colour in curves:
        if (loss, measure) in table.index.droplevel("correlation"):
            curve = table.xs((loss, measure))["alpha"]
            traces.append(line(name, curve.index, curve, colour))
    traces.append(line("Worst case", [-1, 1], [alphas["worst"]] * 2, WORST, "dash"))
    traces.append(line(f"Alpha {target:g}", [-1, 1], [target] * 2, NEUTRAL, "dot"))
    if "capped" in alphas:
        cap = words.result.settings.max_correlation or 0.0
        traces.append(points(f"The cap set, {words.cap}", [cap], [alphas["capped"]], ACCENT))
    title = f"Alpha on {loss} {MEASURES[measure]} at {words.level}"
    return chart(title, traces, "Correlation with the credit cycle", "Alpha", 400)


def market_moves(words: Wording) -> Chart | None:
    """Draw how far each factor's mean in the worst tail lies from its usual one."""
    table = words.result.market
    if table is None or (shifts := table["shift_sd"].dropna().head(_MOST_BARS)).empty:
        return None
    labels = [f"{short(name)}: {shift:+z.1f}" for name, shift in shifts.items()]
    trace = bars(shifts.tolist(), [WORST if shift > 0 else INDEPENDENT for shift in shifts])
    title = f"The largest moves of {words.result.settings.market} in the worst tail"
    return by_row(title, labels, [trace], "Standard deviations from the mean")


def contributors(words: Wording) -> Chart:
    """Draw the largest contributions to the worst case."""
    amounts = words.result.counterparties[f"{words.loss}_contribution"].nlargest(_MOST_BARS)
    labels = [f"{short(name)}: {words.amount(value)}" for name, value in amounts.items()]
    title = f"Largest contributions to the worst {words.loss} CVaR"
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
        line("Worst case", states.index, states, WORST),
        line("Independent", states.index, np.full(len(states), result.epe), INDEPENDENT),
    ]
    tail = {"type": "rect", "x0": min(edge, states.index.min()), "x1": edge}
    tail |= {"yref": "paper", "y0": 0, "y1": 1, "line": {"width": 0}}
    return chart(
        "Exposure in each credit state, in the worst case for systematic CVaR",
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
