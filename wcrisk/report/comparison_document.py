"""A comparison of two results as a document."""

import re

import pandas as pd

from wcrisk.core.formats import amount, counted, headed, ratio, readable, signed
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES
from wcrisk.report.comparison import Comparison
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Column,
    Document,
    Items,
    Paragraph,
    TextTable,
    part,
    sentences,
)
from wcrisk.report.record import inputs_of, sheets_of
from wcrisk.report.stress.wording import within_sentence

# One more than for a figure alone, so that a small move shows.
_DIGITS = 4
_LARGEST_MOVES = 5
# Enough of a hash to tell two files apart.
_HASH_SHOWN = 12
_MOVE = ["Before", "After", "Change", "In %"]
_BOOK = ("epe", "expected_loss", "basel.ead", "basel.capital")
_WITHIN = (
    "Within: yes if the two 95% intervals overlap, so that new scenarios alone might explain the "
    "move."
)
_SAME_SCENARIOS = "But both results read the same exposure files, so look to the other differences."
_ABOUT = {
    "figures": "Every figure of the book, before and after.",
    "counterparties": "The inputs and the amounts of each counterparty.",
    "segments": "The amounts of each segment.",
    "netting_sets": "The CVA of each netting set.",
    "settings": "The settings and the input files that differ.",
}
_COLUMNS = {
    "figure": Column("Figure", "Its key in the JSON of the two results."),
    "label": Column("Name", "The figure's link, or its name, in words."),
    "before": Column("Before", "In the first result. An amount is in its unit."),
    "after": Column("After", "In the second result."),
    "change": Column("Change", "After less before."),
    "within": Column("Within the intervals", "Whether the two 95% intervals overlap."),
    "status": Column("Status", "New or gone, for a name that one result lacks."),
}


def document(found: Comparison) -> Document:
    """Lay out a comparison."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _headline, found),
        part(SCREEN, _names, found, _LARGEST_MOVES),
        part(REPORT, _names, found, None),
        part(FULL, _names, found, None, printed=_LARGEST_MOVES),
        part(FULL | REPORT, _other_ladders, found),
        part(REPORT, inputs_of, found),
        part(WORKBOOK, sheets_of, found, ("files",), _ABOUT, _COLUMNS),
    ]
    return Document("Comparison of two results", parts, found.unit)


def _headline(found: Comparison) -> Blocks:
    yield Paragraph(["From {} to {}.".format(*found.files)], "quiet")
    yield from _settings(found)
    if found.of == "record":
        yield "Figures are compared for `wcrisk stress` and `wcrisk cva` only."
        return
    if found.of == "cva":
        yield _figures(found, headed("CVA of the book", found.unit), found.figures)
    else:
        yield from _ladder(found, _leading_loss(found), "cvar")
        book = found.figures.filter(_BOOK, axis=0)
        yield _figures(found, headed("The book", found.unit), book)
    if not found.figures["change"].abs().max():
        yield "No figure of the book moved."
    elif (found.figures["within"] != "").any():
        yield sentences(_WITHIN, _SAME_SCENARIOS * found.same_exposures)
    else:
        yield "Neither result has intervals, so other scenarios alone might explain a move."


def _settings(found: Comparison) -> Blocks:
    texts = []
    for key, pair in found.settings.iterrows():
        before, after = pair.str[:_HASH_SHOWN] if str(key).endswith("sha256") else pair
        name = readable(re.sub(r"^sources\.(.*?)(\.name)?$", r"file \1", str(key)))
        texts.append(f"{name}: {before}, then {after}")
    if texts:
        yield Items("These settings differ", texts)
    if not found.recorded:
        yield sentences(
            "" if texts else "No stored setting differs.",
            "One result has no full record: its reading options and other files may differ too.",
        )
    elif not texts:
        yield "No setting or input file differs."


def _leading_loss(found: Comparison) -> str:
    """Return the last loss that both results have."""
    known = found.figures.index[found.figures["change"].notna()]
    return [loss for loss in LOSSES if f"{loss}.cvar.worst" in known][-1]


def _other_ladders(found: Comparison) -> Blocks:
    if found.of == "stress":
        for branch in ((loss, measure) for loss in reversed(LOSSES) for measure in MEASURES):
            if branch != (_leading_loss(found), "cvar"):
                yield from _ladder(found, *branch)


def _ladder(found: Comparison, loss: str, measure: str) -> Blocks:
    keys, name = found.figures.index, f"{MEASURES[measure]} of {within_sentence(LOSSES[loss])}"
    losses = found.figures[keys.str.startswith(f"{loss}.{measure}.")]
    alphas = found.figures[keys.str.match(rf"alpha\.{loss}\.{measure}\.(?!epe$)")]
    yield _figures(found, headed(name, found.unit), losses)
    yield _figures(found, f"Alpha on {name}", alphas, ratios=True)


def _figures(
    found: Comparison, title: str, table: pd.DataFrame, ratios: bool = False
) -> TextTable | None:
    header, rows = ["Figure", *(_MOVE[:3] if ratios else _MOVE)], []
    judged = bool((table["within"] != "").any())
    for _, row in table.iterrows():
        alphas = [ratio(row["before"]), ratio(row["after"]), ratio(row["change"], "+z.2f")]
        cells = alphas if ratios else _move(row, found.unit)
        rows.append([row["label"], *cells, *[row["within"]] * judged])
    return TextTable(title, header + ["Within"] * judged, rows, labels=True) if rows else None


def _names(found: Comparison, most: int | None, printed: int = 0) -> Blocks:
    """Yield the `most` largest moves by name, unless the `printed` largest were all there are."""
    if found.of == "record":
        return
    figure, title = "worst", "the worst CVA of any link"
    if found.of == "stress":
        loss = _leading_loss(found)
        link = within_sentence(found.figures.loc[f"{loss}.cvar.worst", "label"])
        figure, title = f"{loss}_contribution", f"the CVaR under {link}"
    tables = {"Counterparty": found.counterparties, "Segment": found.segments}
    for kind, table in tables.items():
        if len(rows := _movers(table, figure, found.unit, most)) > printed:
            heading = headed(f"What moved {title}, by {kind.lower()}", found.unit)
            yield TextTable(heading, [kind, *_MOVE], rows)
    if most is None and (rows := _movers(found.netting_sets, figure, found.unit, None)):
        heading = headed(f"What moved {title}, by netting set", found.unit)
        yield TextTable(heading, ["Netting set", *_MOVE], rows)


def _movers(
    table: pd.DataFrame | None, figure: str, unit: str | None, most: int | None
) -> list[list[str]]:
    """List the names that moved, the largest move first, and the rest in one row."""
    if table is None:
        return []
    table = table.xs(figure, level="figure")
    moved = table[(table["change"] != 0) | (table["status"] != "")]
    moved = moved.sort_values("change", key=abs, ascending=False, kind="stable")
    shown = len(moved) if most is None else most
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
        signed(change, unit),
        ratio(change / abs(before) if before else None, "+z,.1%"),
    ]
