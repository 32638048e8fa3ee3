"""The workbook of CVA bounds."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from wcrisk.counterparty.cva.result import CASES, CvaBounds, CvaRange
from wcrisk.report.cva.wording import ANY_LINK, Wording
from wcrisk.report.document import Blocks, Column, Sheet
from wcrisk.report.record import leaves, sheets_of

# The sheets that have several rows for each range, and their columns after "of" and "name".
_LONG_SHEETS = {
    "intervals": ["figure", "value", "low", "high"],
    "dates": ["time", "independent", "worst"],
    "paths": ["path", "worst", "mean_default_time"],
}
_ABOUT = {
    "netting sets": "The CVA of each netting set alone, under each link, and its add-ons.",
    "counterparties": "The same for each counterparty, whose netting sets share one default.",
    "book": "The same for the whole book.",
    "intervals": "Each figure with its 95% interval.",
    "dates": "What a default in the interval up to each date adds to the CVA.",
    "paths": f"The paths that add most to the worst CVA under {ANY_LINK.lower()}.",
}


def workbook(result: CvaBounds) -> Blocks:
    """Yield every figure under the keys of the JSON, and intervals, dates and paths by row."""
    groups = {
        "netting_set": result.netting_sets,
        "counterparty": result.counterparties,
        "book": {"total": result.total},
    }
    sheets, long_rows = {}, {name: list[list[Any]]() for name in _LONG_SHEETS}
    for sheet, (kind, ranges) in zip(
        ("netting sets", "counterparties", "book"), groups.items(), strict=True
    ):
        rows = [_single_figures(cva) for cva in ranges.values()]
        sheets[sheet] = pd.DataFrame(rows, pd.Index(list(ranges), name=kind))
        for name, cva in ranges.items():
            for title, row in _long_rows(cva, result.times):
                long_rows[title].append([kind, name, *row])
    for title, columns in _LONG_SHEETS.items():
        sheets[title] = pd.DataFrame(long_rows[title], columns=["of", "name", *columns])
    described = _columns(Wording(result))
    parts = {k: replace(described[k], meaning="This row's part of that CVA.") for k in CASES}
    for name, table in sheets.items():
        yield Sheet(
            name, table, _ABOUT[name], described | parts if name in _LONG_SHEETS else described
        )
    yield from sheets_of(result, skip=("netting_sets", "counterparties", "total", "times"))


def _columns(words: Wording) -> dict[str, Column]:
    link, labels = words.gaussian_link, words.labels()
    amounts = {
        "best": (labels["best"], "The least CVA of these paths and default curves."),
        "independent": ("Independent", "The usual CVA: default does not depend on exposure."),
        "worst": (labels["worst"], "The largest CVA of these paths and default curves."),
        "capped.best": (f"{link}: best", "The least CVA under such a link."),
        "capped.worst": (f"{link}: worst", "The largest. A link of another kind can cost more."),
        "capped.lower": ("Gaussian link: lower limit", "Allows for the grid of the signal."),
        "capped.upper": ("Gaussian link: upper limit", "Allows for the grid of the signal."),
        "gaussian": (f"Gaussian copula, {words.r}", "The usual model, one of the Gaussian links."),
        "add_on.capped": ("Add-on, Gaussian link", "Its worst CVA less the independent CVA."),
        "add_on.worst": ("Add-on, any link", "Its worst CVA less the independent CVA."),
        "add_on.jump": ("Jumps at default", "The part of the independent CVA that they add."),
        "scenario_error.independent": ("Error, independent", "Standard error from the paths."),
        "scenario_error.worst": (
            "Error, worst",
            "The same, without the bias: prefer the interval.",
        ),
        "bilateral.dva": ("DVA", "What the bank's own default takes off the independent CVA."),
        "value": ("CVA", "The figure."),
        "low": ("Low", "The lower end of the 95% interval."),
        "high": ("High", "The upper end of the 95% interval."),
    }
    others = {
        "gap": ("Gap", "The largest relative distance of a solve from its proven limit."),
        "effective_scenarios": ("Effective paths", "How many paths carry the worst CVA."),
        "netting_set": ("Netting set", "Bounded alone."),
        "counterparty": ("Counterparty", "Its netting sets are bounded together."),
        "name": ("Name", "Of the netting set or the counterparty."),
        "path": ("Path", "Its label in the cube."),
        "of": ("Of", "Whether the row is of a netting set, a counterparty or the book."),
        "figure": ("Figure", "Its key in the JSON: capped is the Gaussian link."),
        "time": ("Years", "The end of the interval of default, in years from today."),
        "mean_default_time": ("Mean time of default", "In years, weighted by the loss."),
    }
    for case in CASES * (words.own is not None):
        amounts[f"bilateral.{case}"] = labels[f"bilateral_{case}"], "At the first of two defaults."
    for n, b in enumerate(words.slopes):
        amounts[f"hull_white.{n}"] = f"Hull-White {n + 1}, b = {b}", "A hazard of exp(a + b V)."
        others[f"hull_white_correlation.{n}"] = (
            f"Least r {n + 1}",
            "Where a Gaussian link reaches it.",
        )
        others[f"hull_white_b.{n}"] = f"b {n + 1} per unit", "Per unit of the cube's values."
    for n, r in enumerate(words.result.correlation):
        meaning = "The bound over links with no more relative entropy than a Gaussian copula."
        amounts[f"tempered.{n}"] = f"Tempered, r = {r:.15g}", meaning
    columns = {key: Column(*texts, money=True) for key, texts in amounts.items()}
    return columns | {key: Column(*texts) for key, texts in others.items()}


def _single_figures(cva: CvaRange) -> dict[str, Any]:
    apart = ("interval", "drivers")
    return {k: v for k, v in leaves(cva) if v is not None and not k.startswith(apart)}


def _long_rows(cva: CvaRange, times: tuple[float, ...]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    for key, value in cva.figures().items():
        yield "intervals", (key, value, *(cva.interval.get(key) or (None, None)))
    if (drivers := cva.drivers) is not None:
        for date in zip(times, drivers.independent_by_date, drivers.worst_by_date, strict=True):
            yield "dates", date
        for path in zip(drivers.paths, drivers.path_amounts, drivers.path_times, strict=True):
            yield "paths", path
