"""ORE's native cube: ``#`` lines of metadata, then ``id,date,sample,depth,value`` by index."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Ints
from wcrisk.io.cube_builder import CubeBuilder
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.owners import TradeMap
from wcrisk.io.ore.cube import DEPTH_0, INCOMPLETE, NO_COLLATERAL, dated_exposures
from wcrisk.tables import dates, headers
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

_COLUMNS = ("id", "date", "sample", "depth", "value")
_FIELD = re.compile(
    r"(asof|numIds|numDates|samples|depth|usesDblPrc|dates|ids|scenGenDta|store\w+) *:(.*)"
)


@dataclass(frozen=True)
class _Metadata:
    days: list[datetime.date]
    ids: list[str]
    samples: int
    depth: int


def is_native_cube(table: Table) -> bool:
    """Tell whether a table has the columns of a native cube."""
    return table.keys[: len(_COLUMNS)] == _COLUMNS


def native_exposures(
    first: Table, pieces: Iterable[Table], trades: TradeMap | None
) -> ExposureFields:
    """Net a native cube by netting set as it is read. A value that is left out is zero."""
    origin = first.origin
    cube = _metadata(origin)
    if trades is None:
        raise origin.error(
            "a native cube does not say which netting set each trade is in. Give "
            f"{origin.option('trades')}, a table of TradeId and NettingSet such as ORE's "
            "npv.csv, or read ORE's netcube.csv."
        )
    builder, order = CubeBuilder(f"The cube {origin.name}", 0.0), _Order(cube)
    sets = builder.names
    set_of_id = np.array([sets.code(name) for name in trades.lookup(cube.ids, origin)])
    # Asking for the whole cube makes room for it at once.
    builder.values((len(sets), len(cube.days), cube.samples))
    for table in pieces:
        ids, days, samples, depths = order.take(table)
        wanted = depths == 0
        builder.net(
            [set_of_id[ids[wanted]], days[wanted], samples[wanted]], table.numbers(4)[wanted]
        )
    order.check_end(origin)
    if cube.depth > 1:
        origin.note(DEPTH_0)
    origin.note(NO_COLLATERAL)
    values = builder.values()
    today = values[:, 0, 0]
    return dated_exposures(origin, values[:, 1:], sets.names, cube.days, today, trades.owners)


class _Order:
    """Follows the rows, which ORE writes in order, to catch a repeated row or an early end."""

    def __init__(self, cube: _Metadata) -> None:
        self.cube = cube
        self.sizes = (len(cube.ids), len(cube.days), cube.samples, cube.depth)
        self.last = -1
        self.counts = np.zeros(self.sizes[:2], dtype=np.int64)

    def take(self, table: Table) -> list[Ints]:
        index = [table.whole(column) for column in range(4)]
        for column, size in enumerate(self.sizes):
            table.refuse(index[column] >= size, column, "is more than the metadata above allows.")
        table.refuse((index[1] == 0) & (index[2] > 0), 2, "is not 0, but today has one sample.")
        keys = np.ravel_multi_index(index, self.sizes)
        problem = "starts a row that is repeated or out of order. Use the file as ORE wrote it."
        table.refuse(np.diff(keys, prepend=self.last) <= 0, 0, problem)
        self.last = int(keys[-1])
        np.add.at(
            self.counts.reshape(-1), keys[index[3] == 0] // (self.sizes[2] * self.sizes[3]), 1
        )
        return index

    def check_end(self, origin: Origin) -> None:
        """Zeros are left out, so a cut shows only as a last trade that is absent or breaks off."""
        trade, day, sample, _ = np.unravel_index(self.last, self.sizes)
        name, samples = self.cube.ids[trade], self.cube.samples
        if trade < len(self.cube.ids) - 1:
            absent = checks.listing(self.cube.ids[trade + 1 :], 3)
            raise origin.error(
                f"it ends with {name!r}, and has no row for {absent}. {INCOMPLETE} If those trades "
                "are worth 0 throughout, read ORE's rawcube.csv, which lists zeros too."
            )
        dense = day <= 1 or self.counts[trade, day - 1] == samples
        broken = dense and day > 0 and self.counts[trade, day] == sample + 1 < samples
        if origin.open_ended or broken:
            where = f"sample {sample} of {name!r} on {self.cube.days[day]}"
            raise origin.error(f"it breaks off at {where}. {INCOMPLETE}")
        if day < len(self.cube.days) - 1:
            origin.note(f"took {name!r}, the last trade, to end on {self.cube.days[day]}.")


def _metadata(origin: Origin) -> _Metadata:
    fields: dict[str, list[str]] = {}
    current: list[str] = []
    for line in origin.preamble:
        text = headers.tidy(line.removeprefix("#"))
        if found := _FIELD.fullmatch(text):
            current = fields[found[1]] = found[2].split()[:1]
        elif line.startswith("#"):
            current.append(text)
    try:
        spelt = fields["asof"] + fields["dates"]
        days = [day for text in spelt if (day := dates.parse_date(text, "day-first"))]
        sizes = [int(fields[name][0]) for name in ("numIds", "numDates", "samples", "depth")]
        if [len(set(fields["ids"])), len(days) - 1] == sizes[:2] and min(sizes) > 0:
            return _Metadata(days, fields["ids"], sizes[2], sizes[3])
    except (KeyError, IndexError, ValueError):
        pass
    raise origin.error(
        f"the # lines must give asof, samples, depth, and all dates and ids. {INCOMPLETE}"
    )
