"""The arguments of `Exposures`, which an ORE folder may complete before they are checked."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Required, TypedDict

import pandas as pd

from wcrisk.book.ore_reports import OreReports
from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import Source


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
