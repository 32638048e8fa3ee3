"""The risk factors that ORE stores beside a cube.

Its scenariodata has the cube's dates by index, and counts samples from 0. Its scenariodump has
calendar dates, and counts samples from 1.
"""

import itertools
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.book.market import Market
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.io.cube_builder import CubeBuilder
from wcrisk.io.ore.cube import INCOMPLETE
from wcrisk.io.ore.folder import Folder
from wcrisk.io.reading import open_table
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
    builder = CubeBuilder(f"The market {origin.name}")
    days, dump = builder.dates, not stored and first.cell(0, 0) not in ("0", "1")
    for table in pieces:
        # The stored form keeps date 0 for today, like the cube, and has no row for it.
        dates = days.encode(table, 0) if dump else table.whole(0) - stored
        samples = table.whole(1) - dump
        table.refuse(dates < 0, 0, "is no date: they count from 1.")
        table.refuse(samples < 0, 1, "is no sample: beside calendar dates they count from 1.")
        keyed = [(table.whole(2), 3)] if stored else [(n, n + 2) for n in range(len(names))]
        for keys, column in keyed:
            index = [dates, samples, np.broadcast_to(keys, dates.shape)]
            if (row := builder.put(index, table.numbers(column))) is not None:
                raise table.error(row, 1, "the row is repeated. Use the file as ORE wrote it.")
    values = builder.values(shape)
    if np.isnan(values).any() or values.shape != (shape or values.shape):
        raise origin.error(f"not every date and sample has each factor once. {INCOMPLETE}")
    scenarios = pd.RangeIndex(1, values.shape[1] + 1, name="scenario")
    values = read_only(values.transpose(1, 2, 0))
    calendar = tuple(first.dates(0, days.names, days.first_rows)) if dump else None
    return Market(values, names, scenarios, calendar, tuple(origin.notes), origin.source)


def numeraire_and_market(
    cube: Exposures, folder: Folder, factors: Floats | None
) -> tuple[Floats, Market] | tuple[None, None]:
    """Return each path's numeraire times today's discount `factors`, and all the risk factors."""
    if "scenariodata" not in folder.files:
        return None, None
    try:
        with open_table(folder.files["scenariodata"], "market", folder.dialect, bool) as stream:
            if not is_scenario_data(first := next(stream)):
                raise first.origin.error("it is not as ORE writes it.")
            market = scenario_market(first, itertools.chain([first], stream))
        paths = market.values[:, np.array(market.factors) == "Numeraire"]
        if paths.shape != cube.values[:, :1].shape or paths.min() <= 0:
            raise first.origin.error("it has none for the cube's samples and dates.")
    except InputError as error:
        folder.notes.append(f"The numeraire is not known. {error}")
        return None, None
    discounts = (1 / paths[:, 0]).mean(axis=0) if factors is None else factors
    return read_only(paths[:, 0] * discounts), market


def _stored_keys(table: Table) -> tuple[tuple[str, ...], tuple[int, ...]]:
    text, labels = "\n".join(table.origin.preamble), list(_KINDS.values())
    sizes = tuple(map(int, re.findall(r"(?m)^# (?:dimDates|dimSamples|keys) *: *(\d+)", text)))
    keys = re.findall(rf"(?m)^# ([0-{len(labels) - 1}])\b[ ,]?(.*)", text)
    if len(sizes) != 3 or len(keys) != sizes[2]:
        raise table.origin.error(f"the # lines must give the sizes and every key. {INCOMPLETE}")
    return tuple(f"{labels[int(kind)]} {name}".strip() for kind, name in keys), sizes


def _reported_keys(table: Table) -> tuple[str, ...]:
    kinds = "^" + "|^".join(_KINDS)
    # A dump has FXSpot/JPYEUR/0 for scenariodata's FXSpotJPY.
    headers = (re.sub(r"^FXSpot/(\w{3})\w{3}/0$", r"FXSpot\1", name) for name in table.header[2:])
    return tuple(re.sub(kinds, lambda m: f"{_KINDS[m[0]]} ", name).strip() for name in headers)
