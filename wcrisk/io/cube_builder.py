"""A cube that is filled from a stream of rows in any order, without holding the rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.limits import require_memory
from wcrisk.tables.table import Table

# Below this many cells a copy costs nothing, so an axis grows to just what is needed.
_SMALL_CELLS = 1 << 22
# Above it an axis grows by this factor, so that the copies cost linear time in all.
_GROWTH = 1.5


class Labels:
    """The distinct names of one column over all pieces of a table, in order of first use."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self.first_rows: list[Any] = []

    def __len__(self) -> int:
        return len(self._codes)

    @property
    def names(self) -> list[str]:
        """The names, by code."""
        return list(self._codes)

    def code(self, name: str) -> int:
        """Return the code of `name`, a new one if it is new."""
        return self._codes.setdefault(name, len(self._codes))

    def encode(self, table: Table, column: int) -> Ints:
        """Return the code of each row's name in `column`."""
        local, names = table.codes(column)
        known = len(self)
        codes = np.array([self.code(name) for name in names], dtype=np.int64)
        if len(self) > known:
            firsts = np.searchsorted(np.maximum.accumulate(local), np.flatnonzero(codes >= known))
            self.first_rows.extend(table.rows[firsts])
        return codes[local]


class GrowingArray:
    """An array that grows to take any index. Cells that were never written hold `fill`."""

    def __init__(self, axes: int, fill: float, what: str, dtype: type = np.float64) -> None:
        self._array: NDArray[Any] = np.empty((0,) * axes, dtype)
        self._shape = (0,) * axes
        self._fill = fill
        self._what = what

    def add(self, index: Sequence[Ints], values: NDArray[Any]) -> None:
        """Add `values` to their cells, where one that holds NaN counts as 0."""
        flat = self._flat(index)
        cells = self._array.reshape(-1)
        if math.isnan(self._fill):
            cells[flat[np.isnan(cells[flat])]] = 0.0
        np.add.at(cells, flat, values)

    def put(self, index: Sequence[Ints], values: Floats) -> int | None:
        """Write `values` to cells that hold NaN. Return the position of a repeated cell, if any."""
        flat = self._flat(index)
        cells = self._array.reshape(-1)
        if flat.size and flat[-1] - flat[0] == flat.size - 1 and (flat[1:] > flat[:-1]).all():
            # Rows in the order of the cells, as ORE writes them.
            run = cells[flat[0] : flat[-1] + 1]
            if np.isnan(run).all():
                run[:] = values
                return None
        repeated = ~np.isnan(cells[flat])
        # Of two rows with one cell, one finds the other's position there.
        positions = np.arange(flat.size, dtype=np.float64)
        cells[flat] = positions
        if repeated.any() or not np.array_equal(cells[flat], positions):
            later = np.ones(flat.size, dtype=bool)
            later[np.unique(flat, return_index=True)[1]] = False
            return int(np.argmax(repeated | later))
        cells[flat] = values
        return None

    def finish(self, shape: Sequence[int] | None = None) -> NDArray[Any]:
        """Return the array, at least as large as `shape`."""
        self._reserve(shape or self._shape)
        used = self._array[tuple(slice(size) for size in self._shape)]
        return np.ascontiguousarray(used)

    def _flat(self, index: Sequence[Ints]) -> Ints:
        self._reserve([int(axis.max(initial=-1)) + 1 for axis in index])
        flat = index[0].copy()
        for axis, size in zip(index[1:], self._array.shape[1:], strict=True):
            flat *= size
            flat += axis
        return flat

    def _reserve(self, needed: Sequence[int]) -> None:
        self._shape = tuple(max(pair) for pair in zip(self._shape, needed, strict=True))
        old = self._array.shape
        if all(size <= room for size, room in zip(self._shape, old, strict=True)):
            return
        require_memory(
            8.0 * math.prod(self._shape),
            f"{self._what} ({' x '.join(f'{size:,}' for size in self._shape)} values)",
            "Write it with fewer dates or samples, or split it by netting set.",
        )
        growth = _GROWTH if self._array.size > _SMALL_CELLS else 1.0
        inner = tuple(
            room if size <= room else max(size, int(room * growth))
            for size, room in zip(self._shape[1:], old[1:], strict=True)
        )
        if inner == old[1:]:
            # In place: the allocator moves pages and copies nothing. No view of it is alive.
            self._array.resize((self._shape[0], *inner), refcheck=False)
            self._array[old[0] :] = self._fill
        else:
            grown = np.full((self._shape[0], *inner), self._fill, self._array.dtype)
            grown[tuple(slice(size) for size in old)] = self._array
            self._array = grown


class CubeBuilder:
    """Values by name, date and scenario. A cell that no row gives holds `absent`.

    An index is three arrays of codes: from the `Labels` here, or a file's own counters.
    """

    def __init__(self, what: str, absent: float = np.nan) -> None:
        self.names, self.dates, self.scenarios = Labels(), Labels(), Labels()
        self._values = GrowingArray(3, absent, what)
        # Trades are netted as they are read. A count and a checksum of each one's scenarios on each
        # date are all that is left to show a missing or repeated row.
        self._counts = GrowingArray(2, 0, what, np.int64)
        self._checksums = GrowingArray(2, 0, what, np.uint64)

    def put(self, index: Sequence[Ints], values: Floats) -> int | None:
        """Write `values`, one a cell. Return the position of one that repeats a cell, if any."""
        return self._values.put(index, values)

    def net(self, index: Sequence[Ints], values: Floats, trades: Ints | None = None) -> None:
        """Add `values` to their cells. With the codes of their `trades`, also count each one's."""
        self._values.add(index, values)
        if trades is not None:
            self._counts.add([trades, index[1]], np.ones_like(trades))
            self._checksums.add([trades, index[1]], _scrambled(index[2]))

    def values(self, shape: Sequence[int] | None = None) -> Floats:
        """Return the cube, names x dates x scenarios, at least as large as `shape`."""
        return self._values.finish(shape)

    def counts(self, trades: int, dates: int) -> Ints:
        """Return the number of rows that were netted, trades x dates."""
        return self._counts.finish((trades, dates))

    def has_each_once(self, trades: int, wanted: Bools) -> Bools:
        """Return where a trade has just the `wanted` scenarios (dates x scenarios) on a date."""
        shape = (trades, len(wanted))
        sums = (_scrambled(np.arange(wanted.shape[1])) * wanted).sum(axis=1)
        same = self._checksums.finish(shape) == sums
        return np.asarray(same & (self.counts(*shape) == wanted.sum(axis=1)))


def first_gap(values: Floats) -> tuple[int, int, int] | None:
    """Return the name, date and scenario of the first cell of a cube that holds NaN, if any."""
    for name, paths in enumerate(values):
        if np.isnan(paths.min()):
            date, scenario = np.argwhere(np.isnan(paths))[0].tolist()
            return name, date, scenario
    return None


def _scrambled(codes: Ints) -> NDArray[np.uint64]:
    """Mix the bits of each code, so that other codes give another sum."""
    mixed = (codes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(31)
    return mixed * mixed
