"""Reading the changes of named scenarios, and the actions that a plan may take."""

import functools
import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from wcrisk.book.changes import ACTIONS, KINDS, Actions, Change, Changes
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.record import recorded
from wcrisk.io.counterparties import read_counterparties
from wcrisk.io.exposures import read_exposures
from wcrisk.io.layouts.currencies import Currencies
from wcrisk.io.reading import Dialect, ReadOptions, TableSource, read_rows
from wcrisk.tables import stated_units
from wcrisk.tables.table import Table

_ROLES = {"change": "action", "names": "name counterparty counterparties nettingset"}
_CHANGE_ROLES = _ROLES | {"amount": "value", "scenario": "plan"}
_ACTION_ROLES = _ROLES | {"cost": "price unitcost", "most": "max maximum"}
_SCALED = re.compile(r"(?i).*\d ?(k|m|mm|mn|bn|tn)")
_UNNAMED_SCENARIO = "changed"
_AMOUNTS = {"money": "money", "share": "a share such as 0.25", "factor": "a factor such as 1.5"}
_READERS: Mapping[str, Callable[[Path], Any]] = {
    "exposures": read_exposures,
    "counterparties": read_counterparties,
}


@recorded
def read_changes(
    path: TableSource,
    readers: Mapping[str, Callable[[Path], Any]] | None = None,
    **options: Unpack[ReadOptions],
) -> Changes:
    """Read a table with the columns ``scenario,names,change,amount``, and the files that it names.

    Those files are looked for beside the table, and then in the working folder. `readers` may
    replace the functions that read "exposures" and "counterparties".
    """
    table = read_rows(path, "changes", Dialect(**options), _CHANGE_ROLES)
    kinds, column = _kinds(table, KINDS), table.need("amount")
    is_file = np.array([KINDS[kind].amount == "file" for kind in kinds])
    numbers, unit = _amounts(table.take(~is_file), "amount", np.array(kinds)[~is_file].tolist())
    amounts: dict[int, Any] = dict(zip(np.flatnonzero(~is_file), numbers.tolist(), strict=True))
    read = {role: functools.cache(reader) for role, reader in (readers or _READERS).items()}
    beside = Path() if isinstance(path, pd.DataFrame) else Path(table.origin.name).parent
    for row in np.flatnonzero(is_file).tolist():
        text = os.path.expanduser(table.cell(row, column))
        found = next((p for p in (beside / text, Path(text)) if text and p.exists()), None)
        if found is None:
            problem = f"{kinds[row]} takes a file, but there is none at {text!r}. Correct the path."
            raise table.error(row, column, problem)
        amounts[row] = read[kinds[row] if kinds[row] in read else "exposures"](found)
    named = table.find("scenario")
    labels = [_UNNAMED_SCENARIO] * len(table) if named is None else table.texts(named)
    scenarios: dict[str, tuple[Change, ...]] = {}
    for row, (label, names) in enumerate(zip(labels, _names(table), strict=True)):
        change = Change(kinds[row], names, amounts[row], _where(table, row))
        scenarios[label] = (*scenarios.get(label, ()), change)
    return Changes(scenarios, unit, tuple(table.origin.notes))


@recorded
def read_actions(path: TableSource, **options: Unpack[ReadOptions]) -> Actions:
    """Read a table with the columns ``names,change,cost`` and, optionally, ``most``."""
    table = read_rows(path, "actions", Dialect(**options), _ACTION_ROLES)
    kinds, column = _kinds(table, ACTIONS), table.need("cost")
    costs = table.numbers(column, stated_units.own_unit(table, column, "cost", "ratio"))
    table.refuse(costs < 0, column, "is a negative cost. Give 0 for an action that is free.")
    table.refuse(
        (costs > 1) & np.array([KINDS[kind].amount == "money" for kind in kinds]),
        column,
        "is a yearly cost of more than the amount that it covers. Write 120 bp, 1.2% or 0.012.",
    )
    most, unit = np.full(len(table), np.nan), None
    if table.find("most") is not None:
        most, unit = _amounts(table, "most", kinds, required=False)
    priced = Currencies(table, [column], "cost").unit([])
    if unit and priced and unit != priced:
        raise table.origin.error(f"cost is in {priced}, and most in {unit}. Use one unit.")
    offers = tuple(
        (Change(kinds[row], names, float(most[row]), _where(table, row)), float(costs[row]))
        for row, names in enumerate(_names(table))
    )
    return Actions(offers, unit or priced, tuple(table.origin.notes))


def _kinds(table: Table, allowed: Collection[str]) -> list[str]:
    column = table.need("change")
    kinds = [re.sub(r"[\s-]+", "_", text.casefold()) for text in table.texts(column)]
    for row, kind in enumerate(kinds):
        if kind not in allowed:
            why = "is no action" if kind in KINDS else "is no known change"
            if kind == "limit":
                why += ": the loss is not convex in a limit, so no best plan could be proved"
            problem = f"{table.cell(row, column)!r} {why}. Use {checks.listing(allowed)}."
            raise table.error(row, column, problem)
    return kinds


def _amounts(
    table: Table, role: str, kinds: list[str], required: bool = True
) -> tuple[Floats, str | None]:
    """Return the amount of each row, checked for its kind of change, and the unit of money."""
    if not kinds:
        return np.empty(0), None
    column = table.need(role)
    scaled = [_SCALED.fullmatch(text) for text in table.texts(column, required=False)]
    problem = "has a scale. Write the amount in full, such as 2000000 for 2m."
    table.refuse(np.array(list(map(bool, scaled))), column, problem)
    ratio = stated_units.own_unit(table, column, role, "ratio")
    amounts = table.numbers(column, ratio, required=required)
    written = table.written(column, required=required)[0]
    for row, (name, amount) in enumerate(zip(kinds, amounts, strict=True)):
        kind, text = KINDS[name], table.cell(row, column)
        if kind.amount != "share" and abs(amount) < abs(written[row]):
            problem = f"{text!r} is a share, but {name} takes {_AMOUNTS[kind.amount]}."
            raise table.error(row, column, problem)
        if amount < kind.least or amount > kind.most:
            ends = f"from {kind.least:g}" + (f" to {kind.most:g}" if kind.most == 1 else " up")
            problem = f"{name} takes {_AMOUNTS[kind.amount]}, {ends}, but it is {text!r}."
            raise table.error(row, column, problem)
    return amounts, Currencies(table, [column], role).unit([])


def _names(table: Table) -> list[str]:
    return table.texts(table.need("names"))


def _where(table: Table, row: int) -> str:
    return f"{table.origin.name}, row {table.rows[row]}"
