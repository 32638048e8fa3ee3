"""Named scenarios as a document."""

from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import pandas as pd

from wcrisk.core import charts
from wcrisk.core.formats import amount, headed, money, percent, ratio, signed, span
from wcrisk.counterparty.changes.result import Scenario, WhatIfResult
from wcrisk.counterparty.ladder.rungs import LOSSES, RUNGS
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Column,
    Document,
    Heading,
    Items,
    Paragraph,
    Sheet,
    TextTable,
    part,
    screen_part,
    sentences,
)
from wcrisk.report.record import inputs_of, notes_of, sheets_of

# Ladders side by side on a screen, names in a sentence, and rows in a table of names or changes.
_SCREEN_SCENARIOS, _SCREEN_NAMES, _MOST_ROWS = 2, 3, 12
# A move below this share of the figure is not worth a word.
_NO_MOVE = 1e-3
_WIDE = 0.05
COLUMNS = {
    "scenario": Column("Scenario"),
    "loss": Column("Loss", "Systematic loss, total loss on averaged exposure, or loss at default."),
    "rung": Column("Rung", "The class of links between exposure and default."),
    "cvar": Column("CVaR", "The mean loss in the tail, or expected shortfall.", True),
    "alpha": Column(
        "Alpha", "The loss over that with exposures fixed at EPE, net of expected loss."
    ),
    "lower": Column("Lower end", "Of the figure's numerical bracket.", True),
    "upper": Column("Upper end", "Of the figure's numerical bracket.", True),
    "change": Column("Change", "The kind of change to the book."),
    "amount": Column("Amount", "Money, a share, a factor or a file, as the kind of change needs."),
    "effect": Column("Effect", "On the leading figure, after the changes above it.", True),
    "contribution": Column("Contribution", "The name's mean loss in the tail.", True),
    "move": Column("Move", "Of that contribution, from the base.", True),
}


def document(result: WhatIfResult) -> Document:
    """Lay out the scenarios."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _headline, result),
        screen_part(_screen, result),
        part(REPORT, _overview, result),
        part(REPORT, notes_of, result),
        part(FULL | REPORT, _details, result),
        part(REPORT, lambda: [Heading("Inputs"), *inputs_of(result)]),
        part(WORKBOOK, _sheets, result),
    ]
    return Document("What-if scenarios", parts, result.unit)


def setting(result: Any) -> Paragraph:
    """Say which figure a what-if or a plan is about."""
    averaged = "" if result.loss == "at_default" else ", with each exposure averaged over it"
    measure = f"{LOSSES[result.loss]}: CVaR at {percent(result.level)}"
    horizon = f"{result.horizon:g}-year horizon{averaged}"
    return Paragraph([f"{measure}, {horizon}", f"Credit model: {result.model}"], "quiet")


def with_alpha(value: float | None, alpha: float | None, unit: str | None) -> str:
    """Format a figure with its alpha in brackets."""
    return f"{amount(value, unit)} ({ratio(alpha)})"


def rung_table(result: Any, columns: list[str], rows: list[list[str]]) -> TextTable:
    """Return the ladders of a what-if or a plan, side by side under the headings `columns`."""
    title = headed("Loss", result.unit) + " on each rung, with its alpha in brackets"
    if result.loss == "at_default":
        title += ". The first row is the averaged loss, with no jump"
    return TextTable(title, ["Link of exposure to default", *columns], rows)


def wide_brackets(figures: Iterable[tuple[str, float, float, float]], unit: str | None) -> Items:
    """List those of some labelled figures, between their two ends, whose bracket is wide."""
    wide = [
        f"{label}: {span((lower, upper), unit)}"
        for label, lower, value, upper in figures
        if upper - lower > _WIDE * value
    ]
    return Items(f"Numerical brackets wider than {percent(_WIDE)}", wide)


def _headline(result: WhatIfResult) -> Blocks:
    yield setting(result)
    base = _worst(result.base)
    rows = [["Base", amount(base, result.unit), "", ratio(_alpha(result.base))]]
    for name, each in result.scenarios.items():
        move = signed(_worst(each) - base, result.unit)
        rows.append([name, amount(_worst(each), result.unit), move, ratio(_alpha(each))])
    header = ["Scenario", headed("Loss", result.unit), "Move", "Alpha"]
    yield TextTable(result.rungs["worst"], header, rows)
    leading = {name: each.leading_loss for name, each in result.scenarios.items()}
    shown = [
        (f"{name}, {RUNGS[rung].short}", row["lower"], row["cvar"], row["upper"])
        for (name, loss, rung), row in result.summary().iterrows()
        if loss == leading.get(name, result.base.leading_loss)
    ]
    yield wide_brackets(shown, result.unit)


def _screen(result: WhatIfResult, full: bool) -> Blocks:
    few = len(result.scenarios) <= _SCREEN_SCENARIOS
    yield _ladders(result, list(result.scenarios)) if few else None
    yield Paragraph([f"{name}: {_story(result, each)}" for name, each in result.scenarios.items()])
    more = "" if full else " --full has each scenario in detail."
    yield f"The figures take the market scenarios as given.{more}"


def _overview(result: WhatIfResult) -> Blocks:
    named = [("Base", result.base), *result.scenarios.items()]
    labels = [f"{name}: {amount(_worst(each), result.unit)}" for name, each in named]
    colours = [charts.NEUTRAL, *[charts.WORST] * len(result.scenarios)]
    bars = charts.bars([_worst(each) for _, each in named], colours)
    yield charts.by_row(
        "The scenarios beside the base", labels, [bars], headed("Loss", result.unit)
    )
    yield (
        "Each figure is the worst over the class of links between exposure and default that its "
        "label names. It takes the market scenarios as given, and has no sampling interval. A walk "
        "adds one kind of change at a time, so the effect of each depends on the order."
    )


def _details(result: WhatIfResult) -> Blocks:
    unit, base = result.unit, _worst(result.base)
    for name, each in result.scenarios.items():
        yield Heading(f"Scenario: {name}")
        yield _story(result, each)
        rows = result.changes[result.changes["scenario"] == name].drop(columns="scenario")
        title = "The changes" + f" (the first {_MOST_ROWS} of {len(rows):,})" * (
            len(rows) > _MOST_ROWS
        )
        yield TextTable(title, ["Names", "Change", "Amount"], rows[:_MOST_ROWS].values.tolist())
        ends = list(accumulate((step.effect for step in each.walk), initial=base))
        labels = [f"{step.change}: {signed(step.effect, unit)}" for step in each.walk]
        labels = [f"Base: {amount(base, unit)}", *labels, f"{name}: {amount(ends[-1], unit)}"]
        moves = [charts.WORST if step.effect > 0 else charts.BEST for step in each.walk]
        colours = [charts.NEUTRAL, *moves, charts.NEUTRAL]
        bars = charts.bars([*ends, ends[-1]], colours, starts=[0.0, *ends[:-1], 0.0])
        yield charts.by_row("The walk from the base", labels, [bars], headed("Loss", unit))
        yield _ladders(result, [name])
        moved = _moved(result, each)[:_MOST_ROWS].itertuples()
        cells = [
            [who, amount(now - by, unit), amount(now, unit), signed(by, unit)]
            for who, now, by in moved
        ]
        title = headed("The names whose mean loss in the tail moved most", unit)
        yield TextTable(title, ["Name", "Base", name, "Move"], cells) if cells else None


def _ladders(result: WhatIfResult, names: list[str]) -> TextTable:
    shown = [result.base, *(result.scenarios[name] for name in names)]
    rows = [
        [label, *(with_alpha(_figure(s, rung), _alpha(s, rung), result.unit) for s in shown)]
        for rung, label in result.rungs.items()
    ]
    return rung_table(result, ["Base", *names], rows)


def _story(result: WhatIfResult, each: Scenario) -> str:
    """Say what moved the figure, and why alpha went the other way if it did."""
    base, unit = result.base, result.unit
    steps = ", ".join(f"{step.change} {signed(step.effect, unit)}" for step in each.walk)
    moved = _moved(result, each)["move"][:_SCREEN_NAMES]
    names = ", ".join(f"{name} {signed(move, unit)}" for name, move in moved.items())
    loss, why = _worst(each) / (_worst(base) or 1.0) - 1, None
    before, after = _alpha(base), _alpha(each)
    if before and after and loss * (after / before - 1) < 0 and ratio(before) != ratio(after):
        fixed = (money(_figure(book, "epe"), unit) for book in (base, each))
        verbs = ("falls", "rises") if loss > 0 else ("rises", "falls")
        why = (
            f"Alpha {verbs[0]} although the loss {verbs[1]}. It is a ratio to the loss at EPE, net "
            f"of expected loss, and the loss at EPE goes from {' to '.join(fixed)}."
        )
    return sentences(f"By change, {steps}.", names and f"By name, {names}.", why)


def _sheets(result: WhatIfResult) -> Blocks:
    scenarios = result.scenarios.items()
    walks = [{"scenario": name, **vars(step)} for name, each in scenarios for step in each.walk]
    names = pd.concat({name: each.names for name, each in scenarios}, names=["scenario"])
    yield Sheet("figures", result.summary(), "The CVaR of each scenario, loss and rung.", COLUMNS)
    yield Sheet("walks", pd.DataFrame(walks), "From the base to each scenario.", COLUMNS)
    yield Sheet("names", names, "Each name's part of the leading figure.", COLUMNS)
    about = {"changes": "The changes of each scenario."}
    yield from sheets_of(result, ("base", "scenarios", "alpha"), about, COLUMNS)


def _moved(result: WhatIfResult, each: Scenario) -> pd.DataFrame:
    return each.names[each.names["move"].abs() > _NO_MOVE * _worst(result.base)]


def _figure(scenario: Scenario, rung: str) -> float | None:
    return scenario.at((scenario.leading_loss, "cvar", rung))


def _worst(scenario: Scenario) -> float:
    return _figure(scenario, "worst") or 0.0


def _alpha(scenario: Scenario, rung: str = "worst") -> float | None:
    return scenario.alpha.at((scenario.leading_loss, "cvar", rung))
