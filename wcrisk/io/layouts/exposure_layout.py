"""Which columns of a table of exposures hold its values, and what the others are."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.io.layouts import other_columns, scenario_labels, time_axis
from wcrisk.tables import headers, numbers, stated_units, units
from wcrisk.tables.cells import as_text
from wcrisk.tables.table import Table

_LAYOUTS = (
    " Or give a column for each scenario, headed 1, 2, 3; or one for each date, beside a scenario "
    "column."
)
_SWAPPED = "this looks like a counterparty table. Give the exposures first."
# Credit figures belong to the counterparty table, and a trade's maturity shows in its values.
_HARMLESS = ("recovery", "default", "defaulted", "financial", "side", "maturity", "number")
_RELEVANT = other_columns.SUBJECTS.difference(_HARMLESS)
_NO_NAME = _RELEVANT - {"value", "correlation", "loading", "jump"}
_PATH = re.compile(r"(?i)(s[cz]en\w*|sim(ulation)?|path|run|draw|trial|sample)[\W_]*\d")
# A number in a form that is not read, such as 1.2m, or a spreadsheet's error.
_ATTEMPTED_NUMBER = r"^([A-Z]{1,2}\$|[A-Z]{3} )?\W*\d[\d.,]* ?[a-zA-Z]{0,3}\W*$|^#[A-Z]"


class ExposureLayout(NamedTuple):
    """The columns of `values`, what their headers are, and the columns that place each row."""

    across: Literal["cube", "values", "names", "scenarios", "dates"]
    values: Sequence[int]
    name: int | None = None
    owner: int | None = None
    trade: int | None = None
    scenario: int | None = None
    weight: int | None = None
    date: int | None = None
    collateral: int | None = None
    by_netting_set: bool = False
    # A column such as tenor or period may be a label, and no time axis.
    date_in_doubt: bool = False

    @property
    def optional_roles(self) -> tuple[str, ...]:
        """The roles that another column of numbers could take."""
        return ("collateral", "weight") if self.across == "values" else ("weight",)

    @property
    def member(self) -> int | None:
        """The column that says whose value a row holds."""
        return self.name if self.trade is None else self.trade


def fits(table: Table) -> bool:
    """Tell whether a sheet could hold exposures."""
    if has_credit_data(table):
        return table.find("value") is not None and table.find("scenario") is not None
    if _name_column(table) is not None:
        if table.find("scenario") is None:
            return len(_numbered(table)) > 1
        return _value_column(table) is not None or bool(_date_columns(table))
    filled = (table.numeric(n)[~table.blank(n)] for n in range(len(table.header)))
    return any(numeric.size and numeric.all() for numeric in filled)


def has_credit_data(table: Table) -> bool:
    """Tell whether a table has both a default figure and a loss, as a counterparty table has."""
    stems = {headers.split_tenor(name)[0] for name in table.header[:100]}
    groups = (("pd", "hazard", "spread", "rating"), ("lgd", "recovery"))
    return all(
        any(stems.intersection(vocabulary.ROLES[role]) for role in roles) for roles in groups
    )


def find_layout(table: Table, mapped: bool) -> ExposureLayout:
    """Give each column that places or holds values its role. `mapped`: there is a map of trades."""
    scenario, weight = table.claim("scenario"), table.claim("weight")
    if has_credit_data(table) and (scenario is None or _name_column(table) is None):
        raise table.origin.error(_SWAPPED)
    date = table.find("date")
    if in_doubt := date is None:
        date = table.find("tenor") if table.find("step") is None else table.find("step")
    table.use(date, "date")
    stated_units.take_unit_columns(table)
    layout = ExposureLayout(
        "names", (), scenario=scenario, weight=weight, date=date, date_in_doubt=in_doubt
    )
    layout = _with_names(table, layout, mapped)
    if layout.member is None and scenario is None and date is not None and _has_paths(table):
        table.origin.note("took each row as a date, and each numbered column as a scenario.")
        table.use(columns := _scenario_columns(table), "values of a scenario")
        return layout._replace(across="scenarios", values=columns, date_in_doubt=False)
    if layout.member is None:
        if in_doubt and date is not None and not _repeats_paths(table, scenario, date):
            # It may be a company called Horizon.
            table.release(date)
            layout = layout._replace(date=None)
        return layout._replace(values=name_columns(table))
    if table.is_index(0) and not table.header[0] and 0 in table.unused():
        table.use(0, "row labels")
    if (value := _value_column(table)) is not None:
        if scenario is None:
            raise table.lacks("scenario")
        table.use(value, "value")
        return layout._replace(
            across="values", values=[value], collateral=table.claim("collateral")
        )
    if scenario is None and (columns := _scenario_columns(table)):
        table.origin.note("took each row as a name, and each numbered column as a scenario.")
        table.use(columns, "values of a scenario")
        return layout._replace(across="scenarios", values=columns)
    if scenario is not None and (in_doubt or date is None) and (columns := _date_columns(table)):
        table.use(columns, "values on a date")
        table.release(date)
        return layout._replace(across="dates", values=columns, date=None, date_in_doubt=False)
    raise table.lacks("value", remedy=_LAYOUTS)


def refuse_relevant(table: Table, layout: ExposureLayout, *, unknown_too: bool) -> None:
    """Stop at a column that could change the values. `unknown_too`: and at any other figures."""
    origin, subjects = table.origin, set(_RELEVANT)
    if not (unused := table.unused()):
        return
    rivals = [n for n in unused if vocabulary.subject(table.header[n]) == "value"]
    if "value" in origin.columns and (rivals or "net" in headers.words(origin.columns["value"])):
        subjects -= {"value", "collateral"}
    elif layout.collateral is not None:
        subjects -= {"value"}
    elif layout.across == "values" and (rivals := list(filter(table.has_number, rivals))):
        held = [n for n in unused if vocabulary.subject(table.header[n]) == "collateral"]
        titles = [table.header[n] for n in sorted({*layout.values, *rivals, *held})]
        raise origin.error(
            f"the columns {checks.listing(titles)} are all amounts. Say which is the value, after "
            f"any collateral: for example, {origin.mapping('value', table.header[rivals[-1]])}."
        )
    subjects |= {"number"} if unknown_too else set()
    other_columns.refuse_relevant(table, subjects, layout.optional_roles)


def labels_rows(table: Table, column: int) -> bool:
    """Tell whether a column is an index, or has a header such as id, and so is no counterparty."""
    return table.is_index(column) or (column <= 1 and table.keys[column] in ("id", "name", "index"))


def _repeats_paths(table: Table, scenario: int | None, date: int) -> bool:
    """Tell whether the first rows of a wide table could be those of paths in time."""
    if scenario is None:
        return False
    one_date = len(table.codes(date, required=False)[1]) == 1
    return one_date or len(table.codes(scenario, required=False)[1]) < len(table)


def _name_column(table: Table) -> int | None:
    """Return the column of netting sets or counterparties, if the names are not the headers."""
    if (column := table.find("netting_set")) is not None:
        return column
    if (column := table.find("counterparty")) is None:
        return None
    # In a wide table, a column called id or name labels the scenarios.
    vague = table.keys[column] in ("id", "name") and "counterparty" not in table.origin.columns
    return column if not vague or table.find("value") is not None else None


def _with_names(table: Table, layout: ExposureLayout, mapped: bool) -> ExposureLayout:
    """Add the columns of netting sets, counterparties and trades."""
    name, trade = _name_column(table), table.find("trade")
    if trade is not None and table.keys[trade] == "id" and "trade" not in table.origin.columns:
        trade = None
    if name is None and trade is None:
        name = _unlabelled_names(table, layout)
    if mapped:
        table.use(trade := name if trade is None else trade, "trade")
        return layout._replace(trade=trade)
    if trade is not None and name in (None, trade):
        raise table.origin.error(
            f"{table.title(trade)} holds trades, but nothing says how they net. Add a netting_set "
            f"column, or give {table.origin.option('trades')}, a table of trade and netting_set."
        )
    by_set = name is not None and name == table.find("netting_set")
    table.use(name, "netting_set" if by_set else "counterparty")
    table.use(trade, "trade")
    owner = table.claim("counterparty") if by_set else None
    return layout._replace(name=name, owner=owner, trade=trade, by_netting_set=by_set)


def _unlabelled_names(table: Table, layout: ExposureLayout) -> int | None:
    """Find names under an unknown header, beside values or columns of scenarios or dates."""
    column = next((n for n in table.unused()[:2] if not table.has_number(n)), None)
    if column is None or table.blank(column).any() or units.is_unit(table.cell(0, column)):
        return None
    if layout.scenario is not None:
        if table.find("value") is not None:
            table.origin.note(f"took the names from the column {table.title(column)}.")
            return column
        # Numbers as headers are ids, unless a scenario has several rows that no date tells apart.
        repeats = len(table.codes(layout.scenario, required=False)[1]) < len(table)
        return column if _date_columns(table, bare=repeats and layout.date is None) else None
    if column < table.origin.index_levels and not table.header[column]:
        # A DataFrame's rows are scenarios, until the counterparties show otherwise.
        return None
    labels = table.codes(column)[1]
    if any(map(vocabulary.reads_as_scenario, labels)) or not time_axis.is_years(labels[:1]):
        return None
    titles = [table.header[n] for n in _numbered(table)]
    plain = all(title.isdecimal() or vocabulary.reads_as_scenario(title) for title in titles)
    return column if len(titles) > 1 and plain else None


def _value_column(table: Table) -> int | None:
    """Return the column of values: by its header, or else the only one about an amount."""
    if (column := table.find("value")) is not None:
        return column
    amounts = [
        n
        for n in table.unused()
        if vocabulary.subject(table.header[n]) == "value"
        and not vocabulary.beside_subject(table.header[n])
        and headers.split_tenor(table.header[n])[1] is None
        and not re.search(r"\d$", table.header[n])
        and table.has_number(n)
    ]
    return amounts[0] if len(amounts) == 1 else None


def _numbered(table: Table) -> list[int]:
    """Return the unused columns whose headers count 1, 2, 3, alone or after the same word."""
    titles = {n: table.header[n].removesuffix(".0") for n in table.unused()}
    forms = {n: re.sub(r"\d+", "#", title) for n, title in titles.items()}
    counts = Counter(form for form in forms.values() if form.count("#") == 1)
    if not counts:
        return []
    usual = counts.most_common(1)[0][0]
    columns = [n for n, form in forms.items() if form == usual]
    counters = sorted(int(re.sub(r"\D", "", titles[n])) for n in columns)
    if vocabulary.reads_as_scenario(usual.replace("#", "1")):
        return columns
    is_tenor = headers.split_tenor(table.header[columns[0]])[1] is not None
    is_time = is_tenor or re.fullmatch(r"(?i)(t|y|m|q|time|step|year|month|date)[\W_]*#", usual)
    return columns if not is_time and counters[0] <= 1 and (np.diff(counters) == 1).all() else []


def _has_paths(table: Table) -> bool:
    """Tell whether columns are headed like Path 1 and Path 2, which no companies are."""
    titles = [table.header[n] for n in _numbered(table)]
    return len(titles) > 1 and _PATH.match(titles[0]) is not None


def _scenario_columns(table: Table) -> list[int]:
    """Return the columns that are scenarios, where each row is a name."""
    numbered = _numbered(table)
    counted = set(numbered)
    others = [n for n in table.unused() if n not in counted and table.has_number(n)]
    named = [
        n
        for n in others
        if vocabulary.reads_as_scenario(table.header[n]) and not table.header[n].isdecimal()
    ]
    for column in others:
        if column not in named and scenario_labels.is_statistic(table.header[column]):
            table.use(column, "not used")
            table.origin.note(f"left out the column {table.title(column)}: a total or a statistic.")
    return table.distinct(sorted(numbered + named))


def _date_columns(table: Table, *, bare: bool = True) -> list[int]:
    """Return the columns that are headed by a date or a tenor, or if `bare` by a number."""
    times = {n: time_axis.tenor_in_header(table.header[n]) for n in table.unused()}
    columns = [n for n, time in times.items() if time]
    worded = [
        table.header[n]
        for n in columns
        if times[n] != "0" and not time_axis.time_in_header(table.header[n])
    ]
    stems = {headers.split_tenor(header)[0] for header in worded}
    if len(stems) > 1 or not stems <= {"", *vocabulary.ROLES["value"]}:
        return []
    numbered = all(table.header[n].isdecimal() for n in columns)
    return [] if numbered and not bare else table.distinct(columns)


def name_columns(table: Table, what: str = "exposures") -> list[int]:
    """Return the columns of a wide table that are counterparties, and hold `what`."""
    columns, relevant = [], {}
    for column in table.unused():
        name = table.header[column]
        if labels_rows(table, column):
            table.use(column, "row labels")
            if not table.is_index(column):
                table.origin.note(f"left out the column {name!r}, which labels the rows.")
        elif not name:
            columns += [] if table.blank(column).all() else [column]
        elif _holds_amounts(table, column):
            columns.append(column)
            # A correlation is not given by scenario, so "Beta" here is a company. If it is not,
            # matching refuses it for having no PD.
            subject = vocabulary.sole_subject(name)
            if subject and subject in (_NO_NAME if what == "exposures" else ("weight",)):
                relevant[column] = subject
    other_columns.refuse_as_names(table, relevant, ("weight",))
    if not columns:
        raise table.origin.error(
            f"no column of {checks.listing(table.header)} holds {what}. Give a column a "
            "counterparty"
            + (", or the columns scenario, counterparty and value." if what == "exposures" else ".")
        )
    table.use(columns, "values of a name")
    return table.distinct(columns)


def _holds_amounts(table: Table, column: int) -> bool:
    """Tell amounts from remarks. Amounts that cannot be read must be refused, and not left out."""
    if table.has_number(column) or table.missing(column).all():
        return True
    cells = as_text(table.cells[column])
    return bool((numbers.matches(cells, _ATTEMPTED_NUMBER) | numbers.dashes(cells)).all())
