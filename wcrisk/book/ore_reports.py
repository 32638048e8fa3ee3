"""What ORE reported beside a cube, and how our figures compare with its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import warn

IMPLIED_RECOVERY = (
    "Recoveries are those that give ORE's own CVA in xva.csv, so agreement with it is no check. "
    "They are wrong if the run had dynamic credit: then add ORE's marketdata.csv to the folder."
)
NUMERAIRE_UNDONE = (
    "ORE divides each path by its numeraire. For losses and EPE, the values were multiplied by "
    "the numeraire in scenariodata, and discounted on today's curve."
)
_BANK_ACCOUNT = "run ORE in the bank account measure (Measure BA in simulation.xml)"
NO_NUMERAIRE = (
    "Tail figures depend on the measure of ORE's simulation, because each path is divided by its "
    f"numeraire. Keep scenariodata.csv.gz beside the cube to undo that, or {_BANK_ACCOUNT}."
)
CVA_MEASURE = (
    "Every CVA but the independent one depends on the measure of ORE's simulation, because each "
    f"path is divided by its numeraire. For values discounted along their path, {_BANK_ACCOUNT}."
)
# ORE reports in cents.
ROUNDING = 0.01
# Curves are interpolated between the dates of ORE's report on them, which are a month apart.
CVA_TOLERANCE = 0.002
# ORE ends its first year on a date of the cube, up to four days late.
_EFFECTIVE_EPE_TOLERANCE = 0.01
_SHOWN_SETS = 3


@dataclass(frozen=True, eq=False)
class OreReports:
    """ORE's own figures for each netting set of a cube, with NaN where it gave none.

    Attributes
    ----------
    exposure_today : array
        After collateral, unlike a net cube's row for today.
    cva, effective_epe : array
    discount_factors : array or None
        Of the base currency, one a future date.
    simulated_credit : bool
        Whether the run stored survival probabilities by path, as dynamic credit needs.
    numeraire : array or None
        Each path's numeraire times today's discount factor, scenarios x future dates.
    deflated : bool
        Whether the cube's values are still divided by the numeraire.
    reconciled : bool
        False if the cube and the reports disagree. No figure is then said to agree with ORE's.
    market : Market or None
        The risk factors of scenariodata, which was read for the numeraire.
    """

    exposure_today: Floats
    cva: Floats
    effective_epe: Floats
    discount_factors: Floats | None = None
    simulated_credit: bool = False
    numeraire: Floats | None = None
    deflated: bool = True
    reconciled: bool = True
    # The module of `Market` imports this one.
    market: Any = None

    @classmethod
    def absent(cls, exposure_today: Floats) -> "OreReports":
        """Stand for a cube that came alone."""
        unknown = np.full(exposure_today.size, np.nan)
        return cls(exposure_today, unknown, unknown)

    def check_cva(self, names: Sequence[str], ours: Floats, implied: bool) -> list[str]:
        """Warn where independent CVA differs from ORE's. Return what there is to say."""
        cause = (
            "The run simulated credit (cptycube), so ORE may have used survival probabilities by "
            "path. They can depend on exposure, and need not average to today's curves."
            if self.simulated_credit
            else "ORE used other default curves or recoveries, or collateral, initial margin or "
            "dynamic credit that these files do not hold."
        )
        no_check = implied or not self.reconciled
        return _compared("Independent CVA", names, ours, self.cva, CVA_TOLERANCE, cause, no_check)

    def check_effective_epe(
        self, names: Sequence[str], ours: Floats, undiscounted: bool
    ) -> list[str]:
        """Warn where effective EPE differs from ORE's. Return what there is to say."""
        cause = (
            "ORE averages over whole intervals of the cube, and older versions weigh each by the "
            "exposure at its start, not its end."
        ) + ("" if undiscounted else " It also undoes the discounting: give discount factors.")
        theirs, tolerance = self.effective_epe, _EFFECTIVE_EPE_TOLERANCE
        return _compared(
            "Effective EPE", names, ours, theirs, tolerance, cause, not self.reconciled
        )


def _compared(
    figure: str,
    names: Sequence[str],
    ours: Floats,
    theirs: Floats,
    tolerance: float,
    cause: str,
    no_check: bool,
) -> list[str]:
    known, gaps = np.count_nonzero(~np.isnan(ours + theirs)), np.abs(ours - theirs)
    apart = np.flatnonzero(gaps > tolerance * np.abs(theirs) + ROUNDING)
    if apart.size:
        largest = apart[np.argsort(-gaps[apart])][:_SHOWN_SETS]
        shown = "; ".join(f"{names[n]!r} {ours[n]:,.2f} against {theirs[n]:,.2f}" for n in largest)
        count = f"{apart.size:,} of {known:,} netting sets"
        warn(text := f"{figure} differs from ORE's xva.csv in {count}: {shown}. {cause}")
        return [text]
    if no_check or not known:
        return []
    return [f"{figure} is within {100 * tolerance:g}% of ORE's xva.csv in {known:,} netting sets."]
