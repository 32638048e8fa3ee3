"""The document of the bounds on joint and prior default."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from wcrisk.bounds.defaults.pairs import LikeliestPairs
from wcrisk.core import charts
from wcrisk.core.formats import percent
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

# A difference of two probabilities that is below this is rounding, and is shown as 0.
_ROUNDING = 1e-13
# More bars than this would not fit a printed page.
_MOST_BARS = 15
_COLUMNS = {
    "first": Column("Name A", "One name of the pair."),
    "second": Column("Name B", "The other name."),
    "joint": Column("Joint, at most", "The largest probability that both default together."),
    "lower": Column("A first, at least", "The least probability that A defaults no later than B."),
    "independent": Column("A first, independent", "That probability for independent names."),
    "upper": Column("A first, at most", "The largest probability that A defaults no later than B."),
}


def document(result: LikeliestPairs) -> Document:
    """Lay out the bounds."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _table, result),
        part(SCREEN, _others, result, " --csv writes them all."),
        part(REPORT | WORKBOOK, _others, result, ""),
        part(REPORT, _chart_and_method, result),
        part(REPORT, notes_of, result),
        part(REPORT, inputs_of, result),
        part(WORKBOOK, _sheets, result),
        part(WORKBOOK, sheets_of, result, skip=("pairs",)),
    ]
    return Document(f"Joint default of {len(result.matrix):,} names", parts)


def _chance(probability: float) -> str:
    return percent(probability if probability > _ROUNDING else 0.0, 4)


def _table(result: LikeliestPairs) -> Blocks:
    when = "ever" if result.horizon is None else f"by year {result.horizon:g}"
    within = f" within {result.window:g} years" if result.window else ""
    rows = [
        [
            " / ".join(pair.names),
            _chance(pair.joint),
            *(f"{_chance(p['lower'])} to {_chance(p['upper'])}" for p in pair.prior.values()),
        ]
        for pair in result.pairs
    ]
    header = ["Pair (A / B)", f"Joint{within}, at most", "A no later than B", "B no later than A"]
    yield TextTable(f"Default probabilities over all dependence, {when}", header, rows)


def _others(result: LikeliestPairs, advice: str) -> Blocks:
    size, shown = len(result.matrix), len(result.pairs)
    count = size * (size - 1) // 2
    some = f"These are the likeliest {shown:,} of {count:,} pairs.{advice}"
    every = f"All {size:,} names at the same instant: at most {_chance(result.all_names)}."
    yield Paragraph([some if shown < count else "", every if size > 2 else ""])


def _chart_and_method(result: LikeliestPairs) -> Blocks:
    pairs = result.pairs[:_MOST_BARS]
    yield charts.by_row(
        "The largest probability of a joint default",
        [" / ".join(pair.names) for pair in pairs],
        [charts.bars([100 * pair.joint for pair in pairs], charts.WORST)],
        "Probability, in percent",
    )
    yield Heading("Method")
    yield Facts(
        "",
        {
            "Curves": "A name's hazard rate is constant between tenors, and reprices its "
            "quotes. The probabilities are those that the market implies, not frequencies.",
            "Joint, at most": "The largest probability of a joint default, over every dependence "
            "between two default times with these curves. Some dependence attains it, but no one "
            "dependence need attain the bounds of all pairs at once. It is not a forecast.",
            "A no later than B": "The range of the probability that A defaults, within any "
            "horizon, while B is alive or at the same instant. No window affects it.",
        },
    )


def _sheets(result: LikeliestPairs) -> Iterator[Sheet]:
    orders = [
        {"first": first, "second": second, "joint": pair.joint, **pair.prior[first]}
        for pair in result.pairs
        for first, second in (pair.names, pair.names[::-1])
    ]
    about = "The likeliest pairs, each in both orders."
    yield Sheet("likeliest pairs", pd.DataFrame(orders), about, _COLUMNS)
    names, (rows, columns) = result.matrix.index, np.triu_indices(len(result.matrix), 1)
    joint = result.matrix.to_numpy()[rows, columns]
    table = pd.DataFrame({"first": names[rows], "second": names[columns], "joint": joint})
    yield Sheet("all pairs", table, "The bound on the joint default of every pair.", _COLUMNS)
