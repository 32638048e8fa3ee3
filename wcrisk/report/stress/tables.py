"""A stress test in formatted tables. One that a result has nothing for is None."""

import pandas as pd

from wcrisk.book.basel import SUPERVISORY_ALPHA
from wcrisk.core.formats import counted, headed, ratio, span
from wcrisk.counterparty.stress.figures import LOSSES, MEASURES
from wcrisk.report.document import TextTable
from wcrisk.report.stress.wording import Interval, Wording, ends

# A table of names or scenarios lists this many. The workbook and the JSON have the rest.
MOST_ROWS = 15
# On the screen there is no room to explain the rungs, so their labels have to.
_LADDER_LABELS = {
    "capped": "Correlation capped at {cap}",
    "worst": "Worst case: any correlation",
    "any_dependence": "Any dependence on defaults",
}


def ladder(words: Wording) -> TextTable:
    """List the leading figure on each rung, with its alpha and their intervals."""
    rungs = words.rungs.values()
    plain = _LADDER_LABELS if words.has_factors else {"worst": "Worst case: any dependence"}
    labels = [plain.get(r.key, "").format(cap=words.cap) or words.label(r.key) for r in rungs]
    columns = [
        ["Link of exposure to default", *labels],
        ["Loss", *(words.amount(rung.value) for rung in rungs)],
        ["95% interval", *(span(rung.interval, words.unit) for rung in rungs)],
        ["Alpha", *(ratio(rung.alpha) for rung in rungs)],
        ["95% interval", *("" if r.key == "epe" else _ratios(r.alpha_interval) for r in rungs)],
    ]
    if not any(rung.interval for rung in rungs):
        del columns[4], columns[2]
    header, *rows = zip(*columns, strict=True)
    return TextTable(words.measure(), header, rows)


def measures(words: Wording) -> list[TextTable]:
    """List each measure of each loss under every kind of dependence."""
    tables = []
    for loss in words.losses[::-1]:
        for measure, name in MEASURES.items():
            rows = [
                [
                    words.label(model),
                    words.amount(row["value"]),
                    span(ends(row, "interval"), words.unit),
                    _numerical_range(words, row["lower"], row["value"], row["upper"]),
                    ratio(row["alpha"]),
                    ratio(row["alpha_floored"]),
                ]
                for model, row in words.figures.xs((loss, measure)).iterrows()
            ]
            title = headed(f"{LOSSES[loss]} loss, {name} at {words.level}", words.unit)
            header = ["Link", "Loss", "95% interval", "Numerical", "Alpha", "Floored"]
            tables.append(TextTable(title, header, rows))
    return tables


def market(words: Wording) -> TextTable | None:
    """List what is different in the worst tail."""
    if (table := words.result.market) is None:
        return None
    factors = words.result.settings.market == "risk factors"
    show = "{:z,.4g}".format if factors else words.amount
    rows = [
        [
            str(name),
            *map(show, row[["mean", "tail_mean", "shift"]]),
            ratio(row["shift_sd"], "+z.1f"),
        ]
        for name, row in table.head(MOST_ROWS).iterrows()
    ]
    title = "Risk factors in the worst tail"
    if not factors:
        title = headed("Exposures that rise together in the worst tail", words.unit)
    header = ["Factor" if factors else "Counterparty", "Mean", "In the tail", "Move", "In s.d."]
    return TextTable(_of_many(title, table), header, rows)


def counterparties(words: Wording) -> TextTable:
    """List the largest contributions to the leading figure, on each rung that has them."""
    names, by_rung = words.result.counterparties, words.result.contributions
    columns = {"EPE": names["epe"]}
    for rung in list(words.rungs)[1:]:
        heading = rung.partition("_")[0].capitalize()
        if rung == "worst":
            columns[heading] = names[f"{words.loss}_contribution"]
        elif by_rung is not None and f"{words.loss}_{rung}" in by_rung:
            columns[heading] = by_rung[f"{words.loss}_{rung}"]
    return _contributions(words, "counterparty", pd.DataFrame(columns))


def segments(words: Wording) -> list[TextTable]:
    """List the largest contributions to the worst case, for each grouping of the names."""
    headings = {"epe": "EPE", "expected_loss": "Expected loss"}
    headings[f"{words.loss}_contribution"] = "Worst"
    table = words.result.segments[list(headings)].rename(columns=headings)
    return [
        _contributions(words, str(grouping), part.droplevel("grouping"))
        for grouping, part in table.groupby(level="grouping", sort=False)
    ]


def specific_ranking(words: Wording) -> TextTable | None:
    """List the names whose own default, tied to the market, would add most."""
    if (table := words.result.specific_ranking) is None:
        return None
    rows = [
        [str(name), words.amount(row["value"]), words.amount(row["added"])]
        for name, row in table.dropna(subset="added").head(MOST_ROWS).iterrows()
    ]
    title = headed("Specific wrong-way risk, one name at a time", words.unit)
    header = ["Counterparty", "Total CVaR", "Above the worst case"]
    if len(others := table.iloc[len(rows) :]):
        most = words.amount(others["added"].fillna(others["limit"]).max())
        rows.append([f"Any of {counted(len(others), 'other', 'others')}", "", f"at most {most}"])
    return TextTable(title, header, rows)


def largest_defaults(words: Wording) -> TextTable | None:
    """List the loss if the largest counterparties of each scenario default."""
    if (table := words.result.largest_defaults) is None:
        return None
    rows = [
        [
            f"{count}: {row['most_often'] or 'no exposure'}",
            *(words.amount(row[column]) for column in ("mean", "quantile", "maximum")),
        ]
        for count, row in table.iterrows()
    ]
    title = headed("Loss if the largest counterparties default", words.unit)
    return TextTable(title, ["How many, and most often who", "Mean", words.level, "Maximum"], rows)


def benchmark(words: Wording) -> TextTable | None:
    """List how near the Gaussian benchmark comes to the worst case."""
    if (studies := words.result.studies) is None:
        return None
    rows = [
        [
            f"{LOSSES[loss]} {MEASURES[measure]}",
            *(ratio(row[end], ".1%") for end in ("least_ratio", "greatest_ratio")),
            ratio(row["correlation_for_target"], ".2g").replace("n/a", "none"),
        ]
        for (loss, measure), row in studies.summary().iterrows()
    ]
    target = f"Correlation for alpha {studies.reverse.target_alpha:g}"
    title = "Gaussian copula, correlations -1 to 1, as a share of the worst case"
    # The search for that correlation is run with the tempered path alone.
    width = 3 if studies.tempered.empty else 4
    header = ["Figure", "Least", "Greatest", target]
    return TextTable(title, header[:width], [row[:width] for row in rows])


def tail_scenarios(words: Wording) -> TextTable:
    """List the scenarios that fill the worst systematic tail."""
    table = words.result.tail_scenarios
    rows = [
        [
            str(name),
            f"{row['share']:.1%}",
            *(words.amount(row[column]) for column in ("contribution", "exposure")),
            f"{row['exposure_rank']:,.0f}",
        ]
        for name, row in table.head(MOST_ROWS).iterrows()
    ]
    title = _of_many(headed("The scenarios that fill the systematic tail", words.unit), table)
    return TextTable(title, ["Scenario", "Share", "CVaR", "Total exposure", "Its rank"], rows)


def basel(words: Wording) -> TextTable:
    """List the book's exposure and its regulatory figures."""
    result = words.result
    figures = {
        "Expected positive exposure (EPE)": result.epe,
        "Expected loss": result.expected_loss,
        "Effective EPE": result.basel.effective_epe,
        f"Exposure at default (alpha {SUPERVISORY_ALPHA})": result.basel.ead,
        "IRB capital": result.basel.capital,
        "Risk-weighted assets": result.basel.risk_weighted_assets,
    }
    rows = [[name, words.amount(value)] for name, value in figures.items()]
    return TextTable(headed("Basel figures", words.unit), ["Figure", "Amount"], rows)


def _contributions(words: Wording, kind: str, table: pd.DataFrame) -> TextTable:
    """List the largest of the column "Worst", and the rest in one row."""
    table = table.sort_values("Worst", ascending=False, kind="stable")
    whole, lines = table["Worst"].sum(), list(table.head(MOST_ROWS).iterrows())
    if (others := len(table) - MOST_ROWS) > 0:
        lines.append((counted(others, "other", "others"), table.tail(others).sum()))
    rows = [
        [str(name), *map(words.amount, row), ratio(row["Worst"] / whole if whole else None, ".1%")]
        for name, row in lines
    ]
    title = headed(f"Contributions to {words.loss} CVaR, by {kind}", words.unit)
    return TextTable(title, ["Name", *table.columns, "Of worst"], rows)


def _ratios(pair: Interval | None) -> str:
    return "n/a" if pair is None else " to ".join(map(ratio, pair))


def _numerical_range(words: Wording, lower: float, value: float, upper: float) -> str:
    if value == 0:
        return f"to {words.amount(upper)}" if upper else "0"
    furthest = max(value - lower, upper - value) / value
    return "< 0.01%" if furthest < 1e-4 else f"+/-{furthest:.2%}"


def _of_many(title: str, table: pd.DataFrame) -> str:
    return f"{title}: {MOST_ROWS} of {len(table):,}" if len(table) > MOST_ROWS else title
