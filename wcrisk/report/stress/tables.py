"""A stress test in formatted tables. One that a result has nothing for is None."""

import pandas as pd

from wcrisk.book.basel import SUPERVISORY_ALPHA
from wcrisk.core.formats import counted, headed, percent, ratio, shortened, span
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES
from wcrisk.report.document import TextTable
from wcrisk.report.stress.wording import Interval, Wording, ends

# A table of names or scenarios lists this many. The workbook and the JSON have the rest.
MOST_ROWS = 15
_NAMES_ON_FIRST_PAGE, _NAMES_GIVEN_DEFAULT = 5, 10
# The inputs of more names than this would bury the sections after them.
_MOST_INPUTS = 250


def ladder(words: Wording) -> TextTable:
    """List the leading figure on each rung, with its alpha and their intervals."""
    wide = words.wide_brackets()
    rows = []
    for key, row in words.rows.items():
        alphas = "" if key == "epe" else _ratios(row.alpha_interval)
        figures = words.amount(row.value), span(row.interval, words.unit), ratio(row.alpha), alphas
        rows.append([words.label(key), *figures])
        if key in wide:
            rows.append([f"  numerical range {wide[key]}", "", "", "", ""])
    header = ["Link of exposure to default", "Loss", "95% interval", "Alpha", "95% interval"]
    shown = range(5) if any(row.interval for row in words.rows.values()) else (0, 1, 3)
    header, *rows = ([row[column] for column in shown] for row in (header, *rows))
    return TextTable(words.measure(), header, rows, labels=True)


def names_behind(words: Wording) -> TextTable | None:
    """List the few names with the largest shares of the tail."""
    largest, names = words.largest(_NAMES_ON_FIRST_PAGE), words.result.counterparties
    if largest.empty or words.worst.value <= 0:
        return None
    rows = [
        [
            str(name),
            percent(names.loc[name, "pd"], 3),
            *map(words.amount, (names.loc[name, "epe"], value)),
            f"{value / words.worst.value:.0%}",
        ]
        for name, value in largest.items()
    ]
    title = headed(f"The names behind the loss {words.under()}", words.unit)
    return TextTable(title, ["Counterparty", "PD", "EPE", "Loss in the tail", "Share"], rows)


def inputs_by_name(words: Wording) -> TextTable:
    """List each name's inputs, from the largest EPE down."""
    table = words.result.counterparties
    shown = table.head(_MOST_INPUTS)[["pd", "lgd", "rho", "epe", "exposure_95", "expected_loss"]]
    rows = [
        [
            str(name),
            *(percent(x, 3) if x >= 0 else "n/a" for x in row[:3]),
            *map(words.amount, row[3:]),
        ]
        for name, *row in shown.itertuples()
    ]
    header = ["PD", "LGD", "Asset correlation", "EPE", "Averaged exposure, 95%", "Expected loss"]
    title = _of_many(headed("The counterparties", words.unit), table, _MOST_INPUTS)
    return TextTable(title, ["Name", *header], rows)


def alpha_curves(words: Wording, loss: str, measure: str) -> dict[str, pd.Series]:
    """Return alpha by correlation, for each kind of link that the studies have."""
    if (studies := words.result.studies) is None:
        return {}
    kinds = {
        "Gaussian copula": studies.benchmark,
        "Gaussian link": studies.capped,
        "Student t link": studies.tail_benchmark,
    }
    return {
        name: table.xs((loss, measure))["alpha"]
        for name, table in kinds.items()
        if table is not None and (loss, measure) in table.index.droplevel("correlation")
    }


def alpha_by_correlation(words: Wording) -> TextTable | None:
    """List the alpha of the leading figure at each correlation."""
    if not (curves := alpha_curves(words, words.loss, "cvar")) or not words.has_alpha:
        return None
    table = pd.DataFrame(curves).sort_index()
    rows = [
        [f"{correlation:g}", *(ratio(alpha).replace("n/a", "") for alpha in row)]
        for correlation, row in table.dropna(thresh=min(len(curves), 2)).iterrows()
    ]
    return TextTable(f"Alpha on {words.figure()}, by correlation", ["Correlation", *curves], rows)


def given_default(words: Wording) -> list[TextTable]:
    """List the names whose exposure a link to their own default would raise most, and where."""
    if (table := words.result.given_default) is None:
        return []
    headings = {
        "mean_independent": "Mean, no link",
        "mean_worst": "Mean, any link",
        "quantile_independent": "99%, no link",
        "quantile_worst": "99%, any link",
        "added_expected_loss": "Adds",
    }
    title = headed("Exposure given default, and what a link adds to expected loss", words.unit)
    title, table = _of_many(title, table, _NAMES_GIVEN_DEFAULT), table.head(_NAMES_GIVEN_DEFAULT)
    amounts = [
        [str(name), *map(words.amount, row)] for name, row in table[list(headings)].iterrows()
    ]
    where = {"Name": table.index, "Scenario of the peak": table["peak_scenario"].map(shortened)}
    if table["peak_time"].notna().any():
        where["Its date, in years"] = table["peak_time"].map(ratio)
    if "factor" in table:
        where["Moves most under the link"] = table["factor"].map(shortened)
        where["In s.d."] = table["shift_sd"].map("{:+z.1f}".format)
    places = list(zip(*where.values(), strict=True))
    return [
        TextTable(title, ["Name", *headings.values()], amounts),
        TextTable("Where each name's exposure is largest", list(where), places),
    ]


def measures(words: Wording) -> list[TextTable]:
    """List each measure of each loss under every kind of dependence."""
    tables = []
    for loss in words.losses[::-1]:
        for measure, name in MEASURES.items():
            rows = [
                [
                    words.label(rung),
                    words.amount(row["value"]),
                    span(ends(row, "interval"), words.unit),
                    _numerical_range(words, row["lower"], row["value"], row["upper"]),
                    ratio(row["alpha"]),
                    ratio(row["alpha_floored"]),
                ]
                for rung, row in words.by_rung(loss, measure).iterrows()
            ]
            title = headed(f"{LOSSES[loss]}, {name} at {words.level}", words.unit)
            header = ["Link", "Loss", "95% interval", "Numerical", "Alpha", "Floored"]
            tables.append(TextTable(title, header, rows, labels=True))
    return tables


def market(words: Wording) -> TextTable | None:
    """List what is different in the tail."""
    if (table := words.leading("market")) is None:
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
    title = "Risk factors in the tail"
    if not factors:
        title = headed("Exposures that rise together in the tail", words.unit)
    header = ["Factor" if factors else "Counterparty", "Mean", "In the tail", "Move", "In s.d."]
    return TextTable(_of_many(title, table), header, rows)


def counterparties(words: Wording) -> TextTable:
    """List the largest contributions to the leading figure, on each rung that has them."""
    by_rung = {words.spec(key).short: words.contributions(key) for key in list(words.rows)[1:]}
    columns = {heading: parts for heading, parts in by_rung.items() if parts is not None}
    table = pd.DataFrame({"EPE": words.result.counterparties["epe"], **columns})
    return _contributions(words, "counterparty", table)


def segments(words: Wording) -> list[TextTable]:
    """List the largest contributions on the rung `worst`, for each grouping of the names."""
    headings = {"epe": "EPE", "expected_loss": "Expected loss"}
    headings[f"{words.loss}_contribution"] = words.spec("worst").short
    table = words.result.segments[list(headings)].rename(columns=headings)
    return [
        _contributions(words, str(grouping), part.droplevel("grouping"))
        for grouping, part in table.groupby(level="grouping", sort=False)
    ]


def specific_ranking(words: Wording) -> TextTable | None:
    """List the names whose own default, tied to the market, would add most."""
    if (table := words.leading("specific_ranking")) is None:
        return None
    rows = [
        [str(name), words.amount(row["value"]), words.amount(row["added"])]
        for name, row in table.dropna(subset="added").head(MOST_ROWS).iterrows()
    ]
    title = headed(
        f"Specific wrong-way risk in the {words.figure()}, one name at a time", words.unit
    )
    header = ["Counterparty", "CVaR", "Added by its own default"]
    if len(others := table.iloc[len(rows) :]):
        most = words.amount(others["added"].fillna(others["limit"]).max())
        rows.append([f"Any of {counted(len(others), 'other', 'others')}", "", f"at most {most}"])
    return TextTable(title, header, rows)


def largest_defaults(words: Wording) -> list[TextTable]:
    """List the loss if the largest counterparties of each scenario default."""
    if (table := words.result.largest_defaults) is None:
        return []
    kinds = {"": "with exposure averaged" if words.result.settings.averaged else "with no jump"}
    if "at_default_mean" in table:
        dated = "on their worst common date, " if "at_default_time" in table else ""
        kinds = {"at_default_": f"{dated}with any jumps", **kinds}
    tables = []
    for prefix, how in kinds.items():
        rows = [
            [
                f"{count}: {row[f'{prefix}most_often'] or 'no exposure'}",
                *(words.amount(row[prefix + key]) for key in ("mean", "quantile", "maximum")),
            ]
            for count, row in table.iterrows()
        ]
        told = len(kinds) > 1 or words.result.settings.averaged
        title = "Loss if the largest counterparties default" + f", {how}" * bool(told)
        header = ["How many, and most often who", "Mean", words.level, "Maximum"]
        tables.append(TextTable(headed(title, words.unit), header, rows))
    return tables


def benchmark(words: Wording) -> TextTable | None:
    """List how near the Gaussian benchmark comes to the rung `worst`."""
    if (studies := words.result.studies) is None:
        return None
    rows = [
        [
            words.figure(loss, measure),
            *(ratio(row[end], ".1%") for end in ("least_ratio", "greatest_ratio")),
            ratio(row["correlation_for_target"], ".2g").replace("n/a", "none"),
        ]
        for (loss, measure), row in studies.summary().iterrows()
    ]
    target = f"Correlation for alpha {studies.reverse.target_alpha:g}"
    title = f"Gaussian copula, correlations -1 to 1, as a share of the bound {words.under()}"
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
    """List the largest on the rung `worst`, and the rest in one row."""
    worst = words.spec("worst").short
    table = table.sort_values(worst, ascending=False, kind="stable")
    whole, lines = table[worst].sum(), list(table.head(MOST_ROWS).iterrows())
    if (others := len(table) - MOST_ROWS) > 0:
        lines.append((counted(others, "other", "others"), table.tail(others).sum()))
    rows = [
        [str(name), *map(words.amount, row), ratio(row[worst] / whole if whole else None, ".1%")]
        for name, row in lines
    ]
    title = headed(f"Contributions to {words.figure()}, by {kind}", words.unit)
    return TextTable(title, ["Name", *table.columns, f"{worst} share"], rows)


def _ratios(pair: Interval | None) -> str:
    return "n/a" if pair is None else " to ".join(map(ratio, pair))


def _numerical_range(words: Wording, lower: float, value: float, upper: float) -> str:
    if value == 0:
        return f"to {words.amount(upper)}" if upper else "0"
    furthest = max(value - lower, upper - value) / value
    return "< 0.01%" if furthest < 1e-4 else f"+/-{furthest:.2%}"


def _of_many(title: str, table: pd.DataFrame, most: int = MOST_ROWS) -> str:
    return f"{title}: {most} of {len(table):,}" if len(table) > most else title
