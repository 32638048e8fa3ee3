"""A comparison of two results, as tables of text."""

from collections.abc import Mapping

import pandas as pd

from wcrisk.core.formats import amount, counted, headed, ratio
from wcrisk.counterparty.stress.figures import LOSSES, MEASURES, MODELS
from wcrisk.report.comparison import Comparison
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Document,
    Items,
    TextTable,
    part,
)
from wcrisk.report.record import sheets_of

# One more than for a figure alone, so that a small move shows.
_DIGITS = 4
_LARGEST_MOVES = 5
# Enough of a hash to tell two files apart.
_HASH_SHOWN = 8
_MOVE = ["Before", "After", "Change", "In %"]
_BOOK = {
    "epe": "Expected positive exposure",
    "expected_loss": "Expected loss",
    "basel.ead": "Exposure at default",
    "basel.capital": "IRB capital",
}


def document(found: Comparison) -> Document:
    """Lay out a comparison."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _settings, found),
        part(SCREEN | WORKBOOK, _moves, found, False),
        part(FULL | REPORT, _moves, found, True),
        part(WORKBOOK, sheets_of, found),
    ]
    return Document("Comparison of two results", parts, found.unit)


def _moves(found: Comparison, full: bool) -> Blocks:
    """Yield the settings that differ and the moves: of one measure, or with `full` of all."""
    known = found.figures.index[found.figures["change"].notna()]
    loss = "total" if "total.cvar.worst" in known else "systematic"
    if found.of == "cva":
        labels = {
            key: key.replace("_", " ").capitalize().replace("Hull white", "Hull-White")
            for key in found.figures.index
        }
        tables = [_figures(found, "CVA of the book", labels)]
        figure, title = "worst", "the worst CVA"
    else:
        branches = [(a, b) for a in LOSSES for b in MEASURES] if full else [(loss, "cvar")]
        tables = [table for branch in branches for table in _ladder(found, *branch)]
        tables.append(_figures(found, "The book", _BOOK))
        figure, title = f"{loss}_contribution", f"the worst {loss} CVaR"
    parts = {"Counterparty": found.counterparties, "Segment": found.segments}
    if full:
        parts["Netting set"] = found.netting_sets
    for kind, table in parts.items():
        if table is not None:
            rows = _movers(table.xs(figure, level="figure"), found.unit, full)
            heading = headed(f"What moved {title}, by {kind.lower()}", found.unit)
            tables.append(TextTable(heading, [kind, *_MOVE], rows))
    for table in tables:
        if table.rows:
            yield table
    if not found.figures["change"].abs().max():
        yield "No figure of the book moved."


def _settings(found: Comparison) -> Blocks:
    yield "From {} to {}.".format(*found.files)
    texts = []
    for name, pair in found.settings.iterrows():
        before, after = pair.str[:_HASH_SHOWN] if str(name).endswith("sha256") else pair
        texts.append(f"{name}: {before}, then {after}")
    yield Items("These settings differ", texts) if texts else "No setting differs."


def _ladder(found: Comparison, loss: str, measure: str) -> list[TextTable]:
    losses = {f"{loss}.{measure}.{model}": label for model, label in MODELS.items()}
    alphas = {f"alpha.{key}": label for key, label in losses.items() if label != MODELS["epe"]}
    rows = [
        [alphas[key], ratio(before), ratio(after), ratio(change, "+z.2f")]
        for key, before, after, change in found.figures.filter(alphas, axis=0).itertuples()
    ]
    name = f"{loss} {MEASURES[measure]}"
    return [
        _figures(found, name[0].upper() + name[1:], losses),
        TextTable(f"Alpha on {name}", ["Figure", *_MOVE[:3]], rows),
    ]


def _figures(found: Comparison, title: str, labels: Mapping[str, str]) -> TextTable:
    rows = [
        [label, *_move(found.figures.loc[key], found.unit)]
        for key, label in labels.items()
        if key in found.figures.index
    ]
    return TextTable(headed(title, found.unit), ["Figure", *_MOVE], rows)


def _movers(table: pd.DataFrame, unit: str | None, full: bool) -> list[list[str]]:
    """List the names that moved, the largest move first, and the rest in one row."""
    moved = table[(table["change"] != 0) | (table["status"] != "")]
    moved = moved.sort_values("change", key=abs, ascending=False, kind="stable")
    shown = len(moved) if full else _LARGEST_MOVES
    rows = []
    for name, row in moved.head(shown).iterrows():
        *amounts, share = _move(row, unit)
        label = ": ".join(name) if isinstance(name, tuple) else str(name)
        rows.append([label, *amounts, row["status"] or share])
    # Segments of several groupings overlap, so theirs have no sum.
    if len(moved) > shown and table.index.nlevels == 1:
        rest = moved.iloc[shown:].sum(numeric_only=True)
        rows.append([counted(len(moved) - shown, "other", "others"), *_move(rest, unit)])
    return rows


def _move(row: pd.Series, unit: str | None) -> list[str]:
    before, after, change = row["before"], row["after"], row["change"]
    return [
        *(amount(value, unit, _DIGITS) for value in (before, after)),
        f"{'+' if change > 0 else ''}{amount(change, unit)}",
        ratio(change / abs(before) if before else None, "+z,.1%"),
    ]
