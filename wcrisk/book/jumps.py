"""What each netting set is worth when its counterparty defaults."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.book.matching import Matched
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.tenors import DAYS_A_YEAR

# Times in years that differ by less than half a day are one date.
_SAME_DATE = 0.5 / DAYS_A_YEAR


def netting_set_jumps(matched: Matched, jumps: Any = None) -> dict[str, float]:
    """Return the jump of each netting set that has one. `jumps` replace the table's own.

    A counterparty's name stands for its netting set, if it has only one.
    """
    if isinstance(jumps, pd.Series) and not jumps.index.has_duplicates:
        jumps = jumps.to_dict()
    if jumps is not None and not isinstance(jumps, Mapping):
        raise InputError(
            "jumps must give one amount for each name, as in {'Alder': 5e6}, but it is a "
            f"{type(jumps).__name__}."
        )
    found: dict[str, float] = {}
    for given in (matched.counterparties.jumps, jumps or {}):
        amounts = {
            _netting_set(matched, str(name)): checks.number(amount, f"The jump of {name!r}")
            for name, amount in given.items()
        }
        if len(amounts) < len(given):
            raise InputError(
                "A netting set has two jumps, one by its own name and one by its counterparty's. "
                "Keep one."
            )
        found |= amounts
    return {name: amount for name, amount in found.items() if amount}


def values_at_default(
    matched: Matched,
    jumps: Mapping[str, float],
    shocked: Exposures | None = None,
    dates: int | None = None,
) -> Floats:
    """Return ``value + jump - initial margin``, whose positive part is the exposure at default.

    It has the shape of the exposures' values, up to so many `dates`, and may be a view of them.
    `jumps` come from `netting_set_jumps`. The `shocked` cube has the values of the sets it holds.
    """
    exposures = matched.exposures
    kept = np.s_[...] if exposures.times is None else np.s_[..., :dates]
    if not jumps and shocked is None and exposures.margin_held is None:
        return exposures.before_margin[kept]
    values = exposures.before_margin[kept].copy()
    held = exposures.margin_held
    margins = {} if held is None else dict(enumerate(held.swapaxes(0, 1)))
    if shocked is not None:
        rows = same_scenarios(exposures, shocked, "The values at default")
        for column, name in enumerate(shocked.netting_sets):
            position = exposures.netting_sets.index(_netting_set(matched, name))
            values[:, position] = shocked.before_margin[:, column][kept][rows]
            if shocked.margin_held is not None:
                margins[position] = shocked.margin_held[rows, column]
    for position, margin in margins.items():
        values[:, position] -= margin[kept]
    for name, amount in jumps.items():
        values[:, exposures.netting_sets.index(name)] += amount
    return values


def _netting_set(matched: Matched, name: str) -> str:
    sets, names = matched.exposures.netting_sets, matched.counterparties.names
    if name in sets:
        return name
    if name not in names:
        raise InputError(
            f"A value at default is given for {name!r}, but no netting set or counterparty with "
            f"exposure has that name. The netting sets are {checks.listing(sets, 8)}."
        )
    owned = [sets[at] for at in np.flatnonzero(matched.owner == names.index(name))]
    if len(owned) > 1:
        raise InputError(
            f"A jump belongs to a netting set, and {name!r} has several: "
            f"{checks.listing(owned, 8)}. Name the one that jumps."
        )
    return owned[0]


def same_scenarios(exposures: Exposures, shocked: Exposures, subject: str) -> Ints:
    """Return where each scenario is in the `shocked` cube, which must be of the same run."""
    ours, theirs = (np.zeros(0) if e.times is None else e.times for e in (exposures, shocked))
    rows = shocked.scenarios.astype(str).get_indexer(exposures.scenarios.astype(str))

    def refuse(what: str, first: object, second: object) -> InputError:
        return InputError(
            f"{subject} must have the {what} of the exposures, but they have {second} "
            f"against {first}. Take them from a run of the same simulation."
        )

    if ours.size != theirs.size:
        raise refuse("dates", ours.size, f"{theirs.size} dates")
    if (apart := np.flatnonzero(np.abs(ours - theirs) > _SAME_DATE)).size:
        raise refuse("dates", f"{ours[apart[0]]:.4f}", f"one after {theirs[apart[0]]:.4f} years")
    if None not in (exposures.as_of, shocked.as_of) and exposures.as_of != shocked.as_of:
        raise refuse("as-of date", exposures.as_of, shocked.as_of)
    if None not in (exposures.unit, shocked.unit) and exposures.unit != shocked.unit:
        raise refuse("unit", exposures.unit, shocked.unit)
    if len(shocked.scenarios) != rows.size:
        raise refuse("scenarios", f"{rows.size:,}", f"{len(shocked.scenarios):,} scenarios")
    if (rows < 0).any():
        raise refuse("scenarios", f"one called {exposures.scenarios[rows.argmin()]}", "no scenario")
    if np.ptp(shocked.weights) and not np.allclose(shocked.weights[rows], exposures.weights):
        raise refuse("scenario weights", "those of the exposures", "other weights")
    return np.asarray(rows)
