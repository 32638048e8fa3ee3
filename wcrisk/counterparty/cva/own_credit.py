"""The bank's own credit, for bilateral CVA."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wcrisk.book.counterparties import Counterparties, rebuilt, subset
from wcrisk.core import checks
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.counterparty.cva.result import OwnCredit
from wcrisk.credit.curves.hazard import HazardCurve

OwnCreditLike: TypeAlias = str | Counterparties | pd.DataFrame | tuple[float | HazardCurve, float]


def checked_own(own: Any, counterparties: Counterparties) -> Counterparties:
    """Return the bank as a table of one name."""
    if isinstance(own, str):
        return named_own(counterparties, own)
    if isinstance(own, tuple | list) and len(own) == 2:
        hazard, recovery = own[0], checked_recovery(own[1])
        if not isinstance(hazard, HazardCurve):
            hazard = checks.number(hazard, "The own hazard")
            rule = "lie from 0 to 1 a year (0.01 for 1%; give a higher one as a HazardCurve)"
            checks.refuse(not 0 <= hazard <= 1, hazard, "The own hazard", rule)
        return Counterparties(["own"], hazard, 1 - recovery)
    if isinstance(own := as_pandas(own), pd.DataFrame):
        own = Counterparties.from_frame(own)
    if not isinstance(own, Counterparties):
        raise InputError(
            "own must be a pair of a hazard (or HazardCurve) and a recovery, such as (0.01, 0.4), "
            f"a table of one name, or a name among the counterparties, but it is {own!r:.40}."
        )
    if len(own) != 1:
        raise InputError(
            f"own must hold the bank alone, but it has {checks.listing(own.names, 5)}. Give a "
            "table of one name."
        )
    return own


def named_own(table: Counterparties, name: str, lgd: float | None = None) -> Counterparties:
    """Return the row of `table` that is the bank, with its own `lgd` if one is given."""
    if name not in table.names:
        raise InputError(
            f"The bank {name!r} is not among the counterparties, which are "
            f"{checks.listing(table.names, 5)}. Add its row, or give its credit by itself."
        )
    row = subset(table, [table.names.index(name)])
    return rebuilt(row, lgd=row.lgd if lgd is None else lgd, notes=(), source=None)


def checked_recovery(value: Any) -> float:
    """Return the bank's recovery."""
    recovery = checks.number(value, "The own recovery")
    rule = "lie from 0 to 1 (0.4 for 40%)"
    checks.refuse(not 0 <= recovery <= 1, recovery, "The own recovery", rule)
    return recovery


def own_credit(own: Counterparties | None, correlation: Any, end: float) -> OwnCredit | None:
    """Return what a result records of the bank, for a cube that ends after `end` years."""
    rho = checks.number(correlation, "own_correlation")
    checks.refuse(not -1 < rho < 1, rho, "own_correlation", "lie strictly between -1 and 1")
    if own is None:
        if rho:
            raise InputError("own_correlation needs the bank's own credit. Give that too.")
        return None
    hazard = float(own.cumulative_hazard([end])[0, 0] / end)
    recovery = float(1 - own.lgd[0])
    return OwnCredit(own.names[0], hazard if np.isfinite(hazard) else None, recovery, rho)
