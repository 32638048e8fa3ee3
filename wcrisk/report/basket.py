"""The document of a basket swap's or a tranche's valuation."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.core import charts
from wcrisk.core.formats import counted, ratio
from wcrisk.pricing.valuation import Valuation
from wcrisk.report.document import (
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Column,
    Document,
    Facts,
    Heading,
    Paragraph,
    Sheet,
    TextTable,
    part,
)
from wcrisk.report.record import inputs_of, notes_of, sheets_of

# From this notional up, a value is shown to two decimals and not to six.
_LARGE_NOTIONAL = 1e4
_MOVES = {
    "rate": ("Rate +1 bp", 1e-4),
    "maturity": ("Maturity +1 day", 1 / 365),
    "tau": ("Tau +0.01", 0.01),
}
_COLOURS = (charts.INDEPENDENT, charts.WORST, charts.BEST, charts.MODEL, charts.ACCENT)
_SYMBOLS = ("circle", "diamond", "square", "cross")
_RANGE_COLOUR = "#c9ced6"
_COLUMNS = {
    "contract": Column("Contract", "The rank of the default that is insured, or the tranche."),
    "model": Column("Copula", "Lowest and Highest bound each figure over all copulas."),
    "value": Column("Value", "To the buyer: protection less premiums and upfront.", money=True),
    "protection_leg": Column("Protection leg", "The discounted expected loss.", money=True),
    "annuity": Column("Risky annuity", "The value of a premium of 100% a year.", money=True),
    "fair_spread": Column("Fair spread", "The spread, as a decimal, at which the value is 0."),
    "fair_upfront": Column("Fair upfront", "The share of the tranche at which the value is 0."),
    "error": Column("Error", "The estimated numerical error of the value.", money=True),
    "attained": Column("Attained", "Whether a copula is known to reach this bound on the value."),
    "base_correlation": Column("Base correlation", "Of the tranche from 0 to the detachment."),
}
_GREEK_COLUMNS = {
    "greek": Column("Greek", "What the value is differentiated in, or the jump to default."),
    "name": Column("Name", "The name that moves, if only one does."),
    "slope": Column("Change in value", "For a move of 1: times 0.0001 for 1 bp.", money=True),
}


def document(result: Valuation) -> Document:
    """Lay out a valuation."""
    figures = "names", "n", "tranche", "lower", "upper", "copulas"
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _implied, result),
        part(REPORT, _chart, result),
        part(SCREEN | REPORT | WORKBOOK, _prices, result),
        part(SCREEN | REPORT, _greeks, result),
        part(REPORT, _method),
        part(REPORT, notes_of, result),
        part(REPORT, inputs_of, result),
        part(WORKBOOK, _sheets, result),
        part(WORKBOOK, sheets_of, result, skip=figures),
    ]
    subject = "Tranches" if result.tranche else "N-th-to-default swaps"
    names = counted(len(result.names), "name", "names")
    return Document(f"{subject} on {names}", parts, "units of notional")


def _labels(result: Valuation) -> list[str]:
    return list(result.tranche or (f"n = {n}" for n in result.n or ()))


def _columns(result: Valuation) -> dict[str, Mapping[str, Any]]:
    return {"Lowest": result.lower, **result.copulas, "Highest": result.upper}


def _implied(result: Valuation) -> Blocks:
    for family, model in result.copulas.items():
        if "base_correlation" not in model:
            continue
        terms = np.broadcast_arrays(result.upfront, result.spread, model["base_correlation"])
        rows = [
            [label, f"{upfront:.3%}", f"{1e4 * spread:g}", ratio(base, ".3f"), _roots(compound)]
            for label, upfront, spread, base, compound in zip(
                _labels(result), *terms, model["compound_correlation"], strict=True
            )
        ]
        header = ["Tranche", "Upfront", "Coupon, bp", "Base", "Compound"]
        yield TextTable(f"Correlations that the quotes imply, {family}", header, rows)
        notes = zip(_labels(result), model["correlation_note"], strict=True)
        yield Paragraph([f"{label}: {note}" for label, note in notes if note], "quiet")


def _roots(correlations: Sequence[float]) -> str:
    return " or ".join(f"{rho:.3f}" for rho in correlations) or "n/a"


def _prices(result: Valuation) -> Blocks:
    if isinstance(result.spread, Sequence) or isinstance(result.upfront, Sequence):
        running, paid = "at the quoted coupon", " and the quoted upfront"
    else:
        running = f"at {1e4 * result.spread:g} bp"
        paid = f" and {100 * result.upfront:g}% upfront" if result.upfront else ""
    terms = f"{counted(len(result.names), 'name', 'names')}, {result.maturity:g} years{paid}"
    yield _table(result, f"Fair spread in bp: {terms}", "fair_spread", 1e4, ",.2f")
    if result.tranche:
        yield _table(result, f"Fair upfront in percent {running}", "fair_upfront", 100, ",.3f")
    style = ",.2f" if np.max(result.notional) >= _LARGE_NOTIONAL else ",.6f"
    yield _table(result, f"Value to the buyer {running}{paid}", "value", 1, style)
    notional = f"{np.max(result.notional):,.10g} for each name"
    if np.ptp(result.notional):
        notional = f"{np.sum(result.notional):,.10g} for all names together"
    ends = result.lower, result.upper
    reached = all(np.all(end[key]) for end in ends for key in ("attained", "spread_attained"))
    unreached = "* No copula is known to reach this bound, so the true range may be narrower."
    yield Paragraph(
        [
            f"Values are in the unit of the notional, which is {notional}.",
            *(f"{family}: {_dependence(model)}" for family, model in result.copulas.items()),
            "No copula goes beyond Lowest and Highest.",
            "" if reached else unreached,
        ]
    )


def _table(result: Valuation, title: str, key: str, scale: float, style: str) -> TextTable:
    def cell(figures: Mapping[str, Any], row: int) -> str:
        value = figures[key][row]
        attained = figures.get("spread_attained" if key == "fair_spread" else "attained")
        mark = "" if attained is None else " " if attained[row] else "*"
        return (format(scale * value, "z" + style) if math.isfinite(value) else "unbounded") + mark

    columns = _columns(result)
    rows = [
        [str(label), *(cell(figures, row) for figures in columns.values())]
        for row, label in enumerate(result.tranche or result.n or ())
    ]
    return TextTable(title, ["Tranche" if result.tranche else "n", *columns], rows)


def _dependence(model: Mapping[str, Any]) -> str:
    tau, correlation, dof = model["tau"], model["correlation"], model["dof"]
    kind = "mean correlation" if tau is None else "correlation"
    terms = [
        "the file's loadings" if tau is None else "",
        "" if correlation is None else f"{kind} {correlation:.4g}",
        "" if dof is None else f"{dof:g} degrees of freedom",
        "" if tau is None else f"Kendall's tau {tau:.4f}",
    ]
    return f"{', '.join(filter(None, terms))}; values exact to about {max(model['error']):.1g}."


def _greeks(result: Valuation) -> Blocks:
    for family, model in result.copulas.items():
        if (greeks := model.get("greeks")) is None:
            continue
        lines = [(*_MOVES[kind], greeks[kind]) for kind in _MOVES if kind in greeks]
        lines += [(f"{name} +1 bp", 1e-4, values) for name, values in greeks["spread"].items()]
        lines += [(f"{name} defaults", 1, x) for name, x in greeks["jump_to_default"].items()]
        rows = [
            [label, *(ratio(size * value, "z,.5g") for value in values)]
            for label, size, values in lines
        ]
        yield TextTable(f"Change in value, {family}", ["Move", *_labels(result)], rows)


def _chart(result: Valuation) -> Blocks:
    key, scale = ("fair_upfront", 100) if result.tranche else ("fair_spread", 1e4)
    title = "Fair upfront, in percent" if result.tranche else "Fair spread, in bp"
    figures = {name: scale * np.array(column[key]) for name, column in _columns(result).items()}
    if not np.isfinite(list(figures.values())).all():
        return
    lows, highs = figures["Lowest"].tolist(), figures["Highest"].tolist()
    traces = [charts.bars(highs, _RANGE_COLOUR, starts=lows, name="All copulas")]
    rows = list(range(len(_labels(result))))
    styles = zip(result.copulas, itertools.cycle(_COLOURS), itertools.cycle(_SYMBOLS))
    traces += [
        charts.points(name, figures[name].tolist(), rows, colour, symbol)
        for name, colour, symbol in styles
    ]
    heading = "Each copula's price, within the bounds over all copulas"
    yield charts.by_row(heading, _labels(result), traces, title)


def _method() -> Blocks:
    yield Heading("Method")
    yield Facts(
        "",
        {
            "Curves": "A name's hazard rate is constant between tenors, and reprices its quotes.",
            "Prices": "By quadrature over time and the copula's factors, with no simulation. "
            "Premiums are quarterly, and what has accrued is paid at default.",
            "Lowest and Highest": "Bounds that hold for every dependence between default times "
            "with these curves. Each figure is bounded on its own.",
        },
    )


def _sheets(result: Valuation) -> Iterator[Sheet]:
    labels = _labels(result)
    tables = [
        pd.DataFrame({"contract": labels, "model": name} | {k: f[k] for k in _COLUMNS if k in f})
        for name, f in _columns(result).items()
    ]
    yield Sheet("prices", pd.concat(tables), "Every price, and its bounds.", _COLUMNS)
    rows = [
        (label, family, kind, name, slope)
        for family, model in result.copulas.items()
        for kind, values in model.get("greeks", {}).items()
        for name, slopes in (values.items() if isinstance(values, dict) else [(None, values)])
        for label, slope in zip(labels, slopes, strict=True)
    ]
    if rows:
        table = pd.DataFrame(rows, columns=["contract", "model", *_GREEK_COLUMNS])
        yield Sheet("greeks", table, "The derivatives of the value.", _COLUMNS | _GREEK_COLUMNS)
