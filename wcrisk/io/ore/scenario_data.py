"""The risk factors that ORE stores beside a cube. It counts their samples from 0, not from 1."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from wcrisk.book.market import Market
from wcrisk.core.arrays import read_only
from wcrisk.io.cube_builder import GrowingArray
from wcrisk.io.layouts.ore_cube import INCOMPLETE
from wcrisk.tables.table import Table

_COLUMNS = ("date", "sample", "key", "value")
# ORE's kinds of factor by their number: the name in its report, and the one that we show.
_KINDS = {
    "IndexFixing": "",
    "FXSpot": "FX",
    "Numeraire": "Numeraire",
    "CreditState": "Credit state",
    "SurvivalWeight": "Survival weight",
    "RecoveryRate": "Recovery rate",
    "Generic": "",
}


def is_scenario_data(table: Table) -> bool:
    """Tell whether a table is ORE's scenariodata: as it stores it, or as it reports it."""
    reported = table.header[:2] == ("Date", "Scenario") and "Numeraire" in table.header
    return reported or (table.keys == _COLUMNS and "dimDates" in "".join(table.origin.preamble))


def scenario_market(first: Table, pieces: Iterable[Table]) -> Market:
    """Read the factors by the cube's samples and dates."""
    origin, stored = first.origin, first.keys == _COLUMNS
    names, shape = _stored_keys(first) if stored else (_reported_keys(first), None)
    array = GrowingArray(3, np.nan, f"The market {origin.name}")
    for table in pieces:
        # The stored form keeps date 0 for today, like the cube, and has no row for it.
        dates, samples = table.whole(0) - stored, table.whole(1)
        table.refuse(dates < 0, 0, "is no date: they count from 1.")
        keyed = [(table.whole(2), 3)] if stored else [(n, n + 2) for n in range(len(names))]
        for keys, column in keyed:
            index = [dates, samples, np.broadcast_to(keys, dates.shape)]
            if (row := array.put(index, table.numbers(column))) is not None:
                raise table.error(row, 1, "the row is repeated. Use the file as ORE wrote it.")
    values = array.finish(shape)
    if np.isnan(values).any() or values.shape != (shape or values.shape):
        raise origin.error(f"not every date and sample has each factor once. {INCOMPLETE}")
    scenarios = pd.RangeIndex(1, values.shape[1] + 1, name="scenario")
    values = read_only(values.transpose(1, 2, 0))
    return Market(values, names, scenarios, None, tuple(origin.notes), origin.source)


def _stored_keys(table: Table) -> tuple[tuple[str, ...], tuple[int, ...]]:
    text, labels = "\n".join(table.origin.preamble), list(_KINDS.values())
    sizes = tuple(map(int, re.findall(r"(?m)^# (?:dimDates|dimSamples|keys) *: *(\d+)", text)))
    keys = re.findall(rf"(?m)^# ([0-{len(labels) - 1}])\b[ ,]?(.*)", text)
    if len(sizes) != 3 or len(keys) != sizes[2]:
        raise table.origin.error(f"the # lines must give the sizes and every key. {INCOMPLETE}")
    return tuple(f"{labels[int(kind)]} {name}".strip() for kind, name in keys), sizes


def _reported_keys(table: Table) -> tuple[str, ...]:
    kinds = "^" + "|^".join(_KINDS)
    return tuple(re.sub(kinds, lambda m: f"{_KINDS[m[0]]} ", h).strip() for h in table.header[2:])
