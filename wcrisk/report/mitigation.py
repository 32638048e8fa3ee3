"""A plan as a document."""

from wcrisk.core import charts
from wcrisk.core.formats import amount, counted, headed, money, percent, span
from wcrisk.counterparty.mitigation.result import MitigationResult
from wcrisk.report import what_if
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Column,
    Document,
    Heading,
    Paragraph,
    Sheet,
    TextTable,
    part,
    sentences,
)
from wcrisk.report.record import inputs_of, notes_of, sheets_of

_SCREEN_ACTIONS = 7
_COLUMNS = what_if.COLUMNS | {
    "name": Column("Counterparty"),
    "amount": Column("Amount", "The notional of CDS, the collateral, or the share to close."),
    "cost": Column("Yearly cost", "Of an action, or of a whole plan.", True),
    "before": Column("Before", "The CVaR with no plan.", True),
    "after": Column("After", "The CVaR with the plan.", True),
    "alpha_before": Column("Alpha before"),
    "alpha_after": Column("Alpha after"),
    "figure": Column("CVaR", "That of the best plan found for this cost.", True),
    "limit": Column("Limit", "No plan of this cost gets under it.", True),
}


def document(result: MitigationResult) -> Document:
    """Lay out a plan."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _headline, result),
        part(SCREEN, lambda: [_actions(result, _SCREEN_ACTIONS), _ladder(result)]),
        part(FULL, lambda: [_actions(result)] * (len(result.actions) > _SCREEN_ACTIONS)),
        part(REPORT, _report, result),
        part(FULL | REPORT, _curve, result),
        part(REPORT, lambda: [Heading("Inputs"), *inputs_of(result)]),
        part(WORKBOOK, _sheets, result),
    ]
    return Document("Plan to lower wrong-way risk", parts, result.unit)


def _headline(result: MitigationResult) -> Blocks:
    before, after, cost, limit, target = (
        money(value, result.unit)
        for value in (result.before, result.after, result.cost, result.limit, result.target)
    )
    yield Paragraph([*what_if.setting(result).lines, f"Rung: {result.rungs[result.rung]}"], "quiet")
    finding = f"For {cost} a year, the figure falls from {before} to {after}."
    proof = f"No plan of these actions reaches {target} for less than {limit}"
    if result.budget is not None:
        budget = money(result.budget, result.unit)
        proof = f"No plan of these actions within {budget} gets under {limit}"
    proof = f"{proof}, a gap of {result.gap or 0:.2%}." if result.actions or result.budget else ""
    if not result.reached:
        finding = f"No plan of these actions reaches {target}."
        proof = (
            f"Taking them all, for {cost} a year, lowers {before} to {after}: that is the least."
        )
    elif not result.actions:
        finding = f"The plan is to do nothing, and the figure stays at {before}."
    yield Paragraph([sentences(finding, proof)], "finding")
    sampled = held_out = None
    if result.sampled:
        sampled = (
            "That is proved for one sample of the credit outcomes; allowing for others, the "
            f"plan's figure lies from {span(result.bracket, result.unit)}."
        )
    if (other := result.held_out) and result.actions:
        held_out = (
            "Fitted on half of the market scenarios, such a plan takes the other half from "
            f"{money(other.before, result.unit)} to {money(other.after, result.unit)}."
        )
    yield sentences(sampled, held_out)


def _actions(result: MitigationResult, most: int | None = None) -> TextTable | None:
    unit, rows = result.unit, []
    for action in result.actions[:most]:
        size = (
            percent(action.amount, 3) if action.change == "reduce" else amount(action.amount, unit)
        )
        rows.append([action.name, action.change, size, amount(action.cost, unit)])
    if rest := result.actions[len(rows) :]:
        more = counted(len(rest), "more action", "more actions")
        rows.append([more, "", "", amount(sum(action.cost for action in rest), unit)])
    header = ["Name", "Action", "Amount", "Yearly cost"]
    return TextTable(headed("The plan", unit), header, rows) if rows else None


def _ladder(result: MitigationResult) -> TextTable:
    def cells(row: dict[str, float]) -> list[str]:
        return [
            what_if.with_alpha(row[w], row[f"alpha_{w}"], result.unit) for w in ("before", "after")
        ]

    rows = [[result.rungs[rung], *cells(row)] for rung, row in result.ladder.iterrows()]
    return what_if.rung_table(result, ["Before", "After"], rows)


def _report(result: MitigationResult) -> Blocks:
    ladder, unit = result.ladder, result.unit
    labels = [result.rungs[rung] for rung in ladder.index]
    bars = [
        charts.bars(ladder[when].tolist(), colour, name=when.title())
        for when, colour in (("before", "#c4cad3"), ("after", charts.INDEPENDENT))
    ]
    yield _actions(result)
    legend = (
        "CDS pays the LGD times its notional at default, and its seller is taken to be safe. "
        "Collateral comes off the value at every date. To reduce is to close that share of the "
        "position. Costs are not part of the loss."
    )
    yield Paragraph([legend], "quiet")
    yield from notes_of(result)
    yield Heading("The ladder")
    yield charts.by_row("Before and after the plan", labels, bars, headed("Loss", unit))
    yield _ladder(result)


def _curve(result: MitigationResult) -> Blocks:
    curve, unit = result.curve, result.unit
    if curve is None:
        return
    traces = [
        charts.line("Best plan found", curve["cost"], curve["figure"], charts.INDEPENDENT),
        charts.points("No plan gets under", curve["cost"], curve["limit"], charts.NEUTRAL, "x", 7),
        charts.points("This plan", [result.cost], [result.after], charts.WORST, size=12),
    ]
    axes = headed("Yearly cost", unit), headed("Loss", unit)
    yield Heading("Cost against risk")
    yield charts.chart(result.rungs[result.rung], traces, *axes, yaxis={"rangemode": "tozero"})
    rows = [[amount(value, unit) for value in row] for row in curve.to_numpy()]
    yield TextTable(
        "The least figure for each budget", [axes[0], "Best plan found", "No plan gets under"], rows
    )


def _sheets(result: MitigationResult) -> Blocks:
    yield Sheet("plan", result.summary(), "The actions of the plan, dearest first.", _COLUMNS)
    about = {"ladder": "Each rung before and after.", "curve": "The best plans for other budgets."}
    yield from sheets_of(result, ("actions",), about, _COLUMNS)
