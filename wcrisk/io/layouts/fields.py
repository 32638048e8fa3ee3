"""What the parsers return: the arguments of `Exposures` and of `Counterparties`.

The classes check them, and stand above the parsers so that they can be built from a DataFrame.
"""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Required, TypedDict

import pandas as pd

from wcrisk.book.ore_reports import OreReports
from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import Source

if TYPE_CHECKING:
    from wcrisk.credit.curves.hazard import HazardCurve


class ExposureFields(TypedDict, total=False):
    """The arguments of `Exposures`."""

    values: Required[Floats]
    netting_sets: Required[Sequence[str]]
    times: Floats
    weights: Floats | None
    scenarios: pd.Index | None
    today: Floats | None
    as_of: datetime.date | None
    owners: Mapping[str, str]
    discounted: bool
    unit: str | None
    ore: OreReports
    margin_held: Floats | None
    margin_posted: Floats | None
    notes: Sequence[str]
    source: Source | None


class CounterpartyFields(TypedDict):
    """The arguments of `Counterparties`."""

    names: Sequence[str]
    hazards: "Floats | list[HazardCurve]"
    lgd: Floats
    rho: Floats | None
    maturity: Floats | None
    segments: Mapping[str, Sequence[str]]
    owners: Mapping[str, str]
    jumps: Mapping[str, float]
    unit: str | None
    notes: Sequence[str]
    source: Source | None
