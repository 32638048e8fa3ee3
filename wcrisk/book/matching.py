"""Exposures and counterparties, matched by name."""

import copy
import difflib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book import vocabulary
from wcrisk.book.counterparties import Counterparties, rebuilt, subset
from wcrisk.book.exposures import Exposures
from wcrisk.book.vocabulary import reads_as_scenario
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import FrozenMap, assign
from wcrisk.tables import headers, units
from wcrisk.tables.dialect import SPELLER

# How alike two names must be for one to be suggested: a slip of a letter or two.
_ALIKE = 0.85
_PLACING = {
    key
    for role in ("scenario", "weight", "date", "step", "tenor")
    for key in vocabulary.ROLES[role]
}


@dataclass(frozen=True, eq=False)
class Matched:
    """A book in which netting set ``k`` belongs to ``counterparties.names[owner[k]]``."""

    exposures: Exposures
    counterparties: Counterparties
    owner: Ints

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user should know about both inputs."""
        return self.exposures.notes + self.counterparties.notes

    def by_counterparty(self, amounts: Floats) -> Floats:
        """Add up the last axis of `amounts`, from netting sets to counterparties."""
        if np.array_equal(self.owner, np.arange(self.owner.size)):
            return amounts
        order = np.argsort(self.owner, kind="stable")
        starts = np.searchsorted(self.owner[order], np.arange(len(self.counterparties)))
        return np.add.reduceat(amounts[..., order], starts, axis=-1)

    def average(self, horizon: float = 1.0, discount_factors: ArrayLike | None = None) -> Floats:
        """Return exposures as scenarios x counterparties. Values net within a set only."""
        return self.by_counterparty(self.exposures.average(horizon, discount_factors))


def match(
    exposures: Exposures | pd.DataFrame, counterparties: Counterparties | pd.DataFrame
) -> Matched:
    """Give each netting set its counterparty. One with no exposure is left out, with a note."""
    if not isinstance(exposures, Exposures):
        exposures = Exposures.from_frame(_frame(exposures, "exposures"))
    counterparties = as_counterparties(counterparties)
    exposures = _named(exposures, counterparties)
    exposures = _matched_spelling(_transposed(exposures, counterparties), counterparties)
    positions = {name: position for position, name in enumerate(counterparties.names)}
    owners = [_owner(name, exposures, counterparties, positions) for name in exposures.netting_sets]
    unknown = list(dict.fromkeys(name for name in owners if name not in positions))
    present, covered = set(exposures.netting_sets), set(owners)
    idle_sets = [name for name in counterparties.owners if name not in present]
    idle = [name for name in positions if name not in covered]
    # A company called Date or Weight would have lost its column to that role.
    if unknown or any(headers.key(name) in _PLACING for name in idle):
        spare = list(dict.fromkeys(idle_sets + idle))
        raise InputError(_mismatch(unknown, spare, exposures, counterparties))
    if idle or idle_sets:
        return match(exposures, _without(counterparties, idle, idle_sets))
    _refuse_split(exposures, owners)
    _check_jump_unit(exposures, counterparties)
    owner = np.array([positions[name] for name in owners], dtype=np.int64)
    return Matched(exposures, counterparties, read_only(owner))


def as_counterparties(given: Counterparties | pd.DataFrame) -> Counterparties:
    """Return counterparties as they are, or from a DataFrame."""
    if isinstance(given, Counterparties):
        return given
    return Counterparties.from_frame(_frame(given, "counterparties"))


def _named(exposures: Exposures, counterparties: Counterparties) -> Exposures:
    """Give a lone netting set that has no name the name of the only counterparty."""
    if exposures.netting_sets != (vocabulary.UNNAMED,):
        return exposures
    if len(counterparties) > 1:
        raise InputError(
            "The exposures are those of one netting set, and do not say whose. Add a column "
            "headed 'counterparty', with its name in every row."
        )
    return exposures.replace(netting_sets=counterparties.names)


def _transposed(exposures: Exposures, counterparties: Counterparties) -> Exposures:
    """Transpose a table whose rows turn out to be the counterparties, and its columns scenarios."""
    theirs, columns = {*counterparties.names, *counterparties.owners}, exposures.netting_sets
    if exposures.times is not None or exposures.owners or not theirs.isdisjoint(columns):
        return exposures
    rows = [str(label) for label in exposures.scenarios]
    numbered = all(name.isdecimal() or reads_as_scenario(name) for name in columns)
    counted = all(map(str.isdecimal, rows))
    if counted or not numbered or not theirs.issuperset(rows) or np.ptp(exposures.weights):
        return exposures
    note = "Took the rows of the exposures as names, and the columns as scenarios."
    return Exposures(
        exposures.values.T,
        rows,
        scenarios=columns,
        notes=(*exposures.notes, note),
        source=exposures.source,
        unit=exposures.unit,
    )


def in_any_spelling(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """Return `wanted`, each as `names` spell it if they have just one that is like it."""
    exact, alike = set(names), Counter(map(_folded, names))
    spellings = {_folded(name): name for name in exact.difference(wanted)}
    return [
        name if name in exact or alike[_folded(name)] != 1 else spellings.get(_folded(name), name)
        for name in wanted
    ]


def _folded(name: str) -> str:
    """Return a name without its letter case, a unit after it, or the zeros that lead a number."""
    if units.of_name(name) != units.Unit():
        name = re.sub(r"\s*([(\[]| in )[^(\[]*$", "", name)
    return re.sub(r"^0*(\d+?)(\.0)?$", r"\1", name.casefold())


def _matched_spelling(exposures: Exposures, counterparties: Counterparties) -> Exposures:
    """Take the counterparty table's spelling of a name that is the same once `_folded`."""
    theirs = {*counterparties.names, *counterparties.owners}
    ours = {*exposures.netting_sets, *exposures.owners.values()}
    if ours <= theirs:
        return exposures
    alike = Counter(_folded(name) for side in (theirs, ours) for name in side)
    spellings = {_folded(name): name for name in theirs - ours}
    changes = {
        name: spellings[folded]
        for name in sorted(ours - theirs)
        if (folded := _folded(name)) in spellings and alike[folded] == 2
    }
    if not changes:
        return exposures
    renamed = copy.copy(exposures)
    owners = {changes.get(k, k): changes.get(v, v) for k, v in exposures.owners.items()}
    note = (
        f"Matched {checks.listing(changes, 3)} to {checks.listing(changes.values(), 3)}, whatever "
        "the letter case, leading zeros or unit."
    )
    assign(
        renamed,
        netting_sets=tuple(changes.get(name, name) for name in exposures.netting_sets),
        owners=FrozenMap(owners),
        notes=(*exposures.notes, note),
    )
    return renamed


def _refuse_split(exposures: Exposures, owners: list[str]) -> None:
    """Refuse to let the sets of one counterparty default apart, each under a row of its own."""
    rows: dict[str, str] = {}
    for name, owner in zip(exposures.netting_sets, owners, strict=True):
        stated = exposures.owners.get(name)
        if stated is not None and rows.setdefault(stated, owner) != owner:
            raise InputError(
                f"The exposures give several netting sets to {stated!r}, who defaults once, but "
                f"the counterparties list {rows[stated]!r} and {owner!r} apart. Give that table "
                f"a counterparty column, or a map in {SPELLER.get()(None, 'netting_sets', None)}."
            )


def _check_jump_unit(exposures: Exposures, counterparties: Counterparties) -> None:
    if not counterparties.jumps or counterparties.unit is None:
        return
    if not units.same_money(exposures.unit, counterparties.unit):
        raise InputError(
            f"The jumps at default are in {counterparties.unit}, but the exposures are in "
            f"{exposures.unit or 'no stated unit'}. Write the jumps in the unit of the exposures, "
            "and state that unit in both tables or in neither."
        )


def _without(table: Counterparties, names: list[str], sets: list[str]) -> Counterparties:
    """Drop the counterparties and netting sets of a master list that have no exposure."""
    gone, gone_sets = set(names), set(sets)
    rows = [row for row, name in enumerate(table.names) if name not in gone]
    unlisted = [name for name in sets if table.owners[name] not in gone]
    notes = [
        f"Left out {len(items):,} of the {kind}, with no exposure: {checks.listing(items)}."
        for kind, items in (("counterparties", names), ("netting sets", unlisted))
        if items
    ]
    kept = subset(table, rows)
    return rebuilt(
        kept,
        owners={name: owner for name, owner in kept.owners.items() if name not in gone_sets},
        jumps={name: jump for name, jump in kept.jumps.items() if name not in gone_sets},
        notes=(*table.notes, *notes),
    )


def _frame(given: object, name: str) -> pd.DataFrame:
    if isinstance(given := as_pandas(given), pd.DataFrame):
        return given
    is_path = isinstance(given, str | os.PathLike)
    hint = f" Read a file or an ORE folder with wcrisk.read_{name}." if is_path else ""
    raise InputError(
        f"{name} must be {name.title()} or a DataFrame, but it is a {type(given).__name__}.{hint}"
    )


def _owner(
    name: str, exposures: Exposures, counterparties: Counterparties, known: dict[str, int]
) -> str:
    stated, listed = exposures.owners.get(name), counterparties.owners.get(name)
    if stated is not None and listed is not None and stated != listed and stated in known:
        raise InputError(
            f"Netting set {name!r} belongs to {stated!r} in the exposures, but to {listed!r} in "
            "the counterparties. Make them agree."
        )
    if listed is not None:
        return listed
    return name if stated is None or (stated not in known and name in known) else stated


def _mismatch(
    unknown: list[str], idle: list[str], exposures: Exposures, counterparties: Counterparties
) -> str:
    left = exposures.source.name if exposures.source else "the exposures"
    right = counterparties.source.name if counterparties.source else "the counterparties"
    parts = [f"The names in {left} and {right} must match."]
    parts += [
        f"Only in {where}: {checks.listing(names)}."
        for names, where in ((unknown, left), (idle, right))
        if names
    ]
    folded = {name.casefold(): name for name in idle}
    if unknown and (close := difflib.get_close_matches(unknown[0].casefold(), folded, 1, _ALIKE)):
        parts.append(f"Is {unknown[0]!r} the same as {folded[close[0]]!r}?")
    for header, labels in counterparties.segments.items():
        if unknown and set(labels).issuperset(unknown):
            choice = SPELLER.get()(None, "columns", {"name": header})
            parts.append(f"If the column {header!r} holds the names, give {choice}.")
    parts.append(
        "Add or remove those names. If a counterparty has several netting sets, give the "
        "counterparty table both a netting_set and a counterparty column."
    )
    return " ".join(parts)
