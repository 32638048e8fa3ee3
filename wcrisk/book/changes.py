"""The vocabulary of changes to a book, which stress scenarios, what-ifs and plans share."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.matching import Matched
from wcrisk.core import checks
from wcrisk.core.arrays import Bools
from wcrisk.core.errors import InputError
from wcrisk.tables import units

EVERY_NAME = "all"


class Kind(NamedTuple):
    """What the `amount` of a kind of change is, and its range."""

    amount: str
    least: float = 0.0
    most: float = math.inf


# In the order in which they are applied, whatever the order of the rows.
KINDS = {
    "exposures": Kind("file"),
    "counterparties": Kind("file"),
    "add": Kind("file"),
    "jump": Kind("money", -math.inf),
    "reduce": Kind("share", 0.0, 1.0),
    "collateral": Kind("money"),
    "limit": Kind("money"),
    "cds": Kind("money"),
    "pd_multiplier": Kind("factor"),
    "rho_multiplier": Kind("factor"),
    "lgd_add": Kind("share", -1.0, 1.0),
}
# The loss is convex in the amounts of these, so the best plan can be proved.
ACTIONS = ("cds", "collateral", "reduce")


@dataclass(frozen=True, eq=False)
class Change:
    """One row of a table of changes. `amount` is a number, or what was read from a file.

    `names` is as the table has it, or None for every name. `where` starts the messages about it.
    """

    kind: str
    names: str | None
    amount: Any
    where: str = "The change"

    @property
    def for_every_name(self) -> bool:
        """Whether the row says ``all``."""
        return self.names is None or self.names.lower() == EVERY_NAME

    def error(self, problem: str) -> InputError:
        """Return an error about this row."""
        return InputError(f"{self.where}: {problem}")


@dataclass(frozen=True, eq=False)
class Changes:
    """The changes of each named scenario, and the unit that their table states for money."""

    scenarios: Mapping[str, tuple[Change, ...]]
    unit: str | None
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Actions:
    """Changes that may be bought, each with its yearly cost for a unit of amount.

    A change's amount is the most for each of its names, or NaN for the default.
    """

    offers: tuple[tuple[Change, float], ...]
    unit: str | None
    notes: tuple[str, ...]


def selected_sets(change: Change, matched: Matched, strict: bool = True) -> Bools:
    """Return which netting sets a change is about. Unless `strict`, a name may be absent."""
    table, everything = matched.counterparties, np.ones(matched.owner.size, dtype=bool)
    if change.names is None:
        return everything
    if change.names in table.names:
        return np.asarray(matched.owner == table.names.index(change.names))
    by_name = [table.names, *([f"{k}:{x}" for x in v] for k, v in table.segments.items())]
    spellings = [np.array(labels)[matched.owner] for labels in by_name]
    spellings.insert(1, np.array(matched.exposures.netting_sets))

    def of_one(text: str) -> Bools:
        exact = [labels == text for labels in spellings]
        # A name that a spreadsheet would run is written after an apostrophe.
        folded = re.sub(r" *: *", ":", text.lower()).removeprefix("'")
        loose = (np.char.lower(labels) == folded for labels in spellings)
        found = itertools.chain(exact, [everything & (folded == EVERY_NAME)], loose)
        return next((each for each in found if each.any()), ~everything)

    if (whole := of_one(change.names)).any():
        return whole
    parts = {text: of_one(text) for text in re.split(r"\s*[;,|]\s*", change.names)}
    if strict and (unknown := [text for text, found in parts.items() if not found.any()]):
        raise change.error(_unknown(unknown[0], table))
    return np.asarray(np.any(list(parts.values()), axis=0))


def selected_names(change: Change, matched: Matched, strict: bool = True) -> Bools:
    """Return which counterparties a change is about, each with all of its netting sets."""
    sets = selected_sets(change, matched, strict)
    chosen = np.bincount(matched.owner, sets) > 0
    if (left := np.flatnonzero(chosen[matched.owner] & ~sets)).size:
        raise change.error(
            f"{change.kind} is for a whole counterparty here, but {change.names!r} is only a part "
            f"of {matched.counterparties.names[matched.owner[left[0]]]!r}. Name the counterparty."
        )
    return chosen


def require_unit(stated: str | None, unit: str | None, what: str) -> None:
    """Refuse amounts that are `stated` in another currency or scale than the exposures' `unit`."""
    if stated is not None and not units.same_money(stated, unit):
        raise InputError(
            f"{what} is in {stated}, but the exposures are in {unit or 'no stated unit'}. Convert "
            "it to the unit of the exposures, and state that unit or none."
        )


def _unknown(text: str, names: Counterparties) -> str:
    column, _, label = (part.strip() for part in text.partition(":"))
    for header, labels in names.segments.items():
        if label and header.casefold() == column.casefold():
            known = checks.listing(dict.fromkeys(labels), 8)
            return f"No name's {header} is {label!r}. The labels are {known}."
    columns = checks.listing(names.segments) or "none"
    return (
        f"{text!r} is no counterparty or netting set with exposure, and no segment. The names are "
        f"{checks.listing(names.names, 8)}. Give one, several with ';' between them, "
        f"{EVERY_NAME!r}, or COLUMN:LABEL (the segment columns: {columns})."
    )
