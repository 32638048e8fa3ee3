"""The changes that act on a netting set's values, on every date and before the floor at zero."""

import numpy as np

from wcrisk.book.changes import Change, require_unit, selected_sets
from wcrisk.book.exposures import Exposures, without_numeraire
from wcrisk.book.jumps import same_scenarios
from wcrisk.book.matching import Matched
from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError


def change_values(
    change: Change, matched: Matched, values: Floats, at_default: Floats, strict: bool
) -> None:
    """Apply a change in place to the `values`, and to those `at_default`. Both are net of margin.

    Collateral and a limit are a counterparty's, over those of its netting sets that are named.
    """
    chosen = selected_sets(change, matched, strict)
    if change.kind in ("exposures", "add"):
        for position, given in _file_values(change, matched, chosen).items():
            moved = given if change.kind == "add" else given - values[:, position]
            values[:, position] += moved
            at_default[:, position] += moved
        return
    for owner in np.unique(matched.owner[chosen]):
        sets = np.flatnonzero(chosen & (matched.owner == owner))
        if change.kind == "jump":
            at_default[:, _only_set(change, matched, sets)] += change.amount
        else:
            for cube in (values, at_default):
                cube[:, sets] = _smaller(cube[:, sets], change)


def _smaller(values: Floats, change: Change) -> Floats:
    if change.kind == "reduce":
        return np.asarray(values * (1 - change.amount))
    exposure = np.maximum(values, 0.0).sum(axis=1, keepdims=True)
    left = exposure - change.amount if change.kind == "collateral" else change.amount
    shares = np.divide(left, exposure, out=np.ones(exposure.shape), where=exposure > 0)
    return np.asarray(values * np.clip(shares, 0.0, 1.0))


def _only_set(change: Change, matched: Matched, sets: Ints) -> int:
    if sets.size > 1:
        owner = matched.counterparties.names[matched.owner[sets[0]]]
        listed = checks.listing((matched.exposures.netting_sets[at] for at in sets), 8)
        raise change.error(
            f"{change.kind} is for one netting set, and {owner!r} has several: {listed}. Name one."
        )
    return int(sets[0])


def _file_values(change: Change, matched: Matched, chosen: Bools) -> dict[int, Floats]:
    """Return the values that a change's file has for each of the `chosen` netting sets."""
    exposures, given = matched.exposures, without_numeraire(change.amount)[0]
    try:
        require_unit(given.unit, exposures.unit, "Its file")
        rows = same_scenarios(exposures, given, "Its values")
    except InputError as error:
        raise change.error(str(error)) from None
    values = net_of_margin(given)[rows]
    known = {*exposures.netting_sets, *matched.counterparties.names}
    if np.count_nonzero(chosen) == 1 and known.isdisjoint(given.netting_sets):
        # The columns are trades.
        return {int(chosen.argmax()): values.sum(axis=1)}
    found: dict[int, Floats] = {}
    for column, name in enumerate(given.netting_sets):
        if name not in known:
            raise change.error(
                f"its file has values for {name!r}, which is no netting set of the book. Head "
                "each column with its netting set, or name one netting set in this row."
            )
        named = selected_sets(Change(change.kind, name, None), matched)
        if (sets := np.flatnonzero(named & chosen)).size:
            position = _only_set(change, matched, sets)
            found[position] = found.get(position, 0.0) + values[:, column]
    if chosen.any() and not found:
        raise change.error(f"its file has no values for {change.names!r}. Check the names.")
    return found


def net_of_margin(exposures: Exposures) -> Floats:
    """Return the signed values less the initial margin held. Exposure is their positive part."""
    held = exposures.margin_held
    return exposures.before_margin if held is None else exposures.before_margin - held
