"""A table: which column plays which role, and which rows are kept."""

import difflib
import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.limits import require_memory
from wcrisk.tables import headers
from wcrisk.tables.cells import changes, taken
from wcrisk.tables.typed_columns import TypedColumns


@dataclass(frozen=True, eq=False)
class Table(TypedColumns):
    """Columns with the roles that a reader finds for them."""

    @functools.cached_property
    def keys(self) -> tuple[str, ...]:
        """The headers without case, punctuation and units."""
        return tuple(headers.key(name) for name in self.header)

    @functools.cached_property
    def ignored(self) -> frozenset[int]:
        """The columns that the user wants left out: by header, or by number if there is none."""
        wanted = {label.casefold() for label in self.origin.dialect.ignore}
        names = enumerate(self.header if wanted else ())
        return frozenset(n for n, name in names if (name.casefold() or str(n + 1)) in wanted)

    def unused(self) -> list[int]:
        """Return the columns that have no role yet, and that the user has not left out."""
        if len(self.origin.uses) == len(self.header):
            return []
        taken = self.ignored.union(self.origin.uses)
        return [column for column in range(len(self.header)) if column not in taken]

    def use(self, columns: int | Iterable[int] | None, role: str) -> None:
        """Record the role of a column, or of several."""
        for column in [columns] if isinstance(columns, int) else columns or ():
            self.origin.uses[column] = self.header[column], role

    def release(self, column: int | None) -> None:
        """Take back the role of a column."""
        if column is not None:
            del self.origin.uses[column]

    def claim(self, role: str) -> int | None:
        """Return the column that plays `role`, if there is one, and record that it does."""
        self.use(column := self.find(role), role)
        return column

    def is_index(self, column: int) -> bool:
        """Tell whether a column is a DataFrame's index, as it stands or saved with no header."""
        return column < self.origin.index_levels or (column == 0 and not self.header[0])

    def take(self, keep: Bools) -> "Table":
        """Return the rows where `keep` holds."""
        return self if keep.all() else self._at(np.flatnonzero(keep))

    def _at(self, positions: Ints) -> "Table":
        wanted = pa.array(positions)
        cells = tuple(taken(column, wanted) for column in self.cells)
        return replace(self, cells=cells, rows=self.rows[positions])

    def runs(self, columns: Sequence[int]) -> tuple["Table", Ints]:
        """Return the first row of each run of rows that agree in `columns`, and the runs' sizes."""
        starts = np.zeros(len(self), dtype=bool)
        starts[0] = True
        for column in columns:
            starts[1:] |= changes(self.cells[column])
        firsts = np.flatnonzero(starts)
        return self._at(firsts), np.diff(firsts, append=len(self))

    def find(self, role: str) -> int | None:
        """Return the column that plays `role`: the one mapped by hand, or else by its header."""
        if role in self.origin.columns:
            return self.named(self.origin.columns[role])
        taken = {self.named(name) for name in self.origin.columns.values()} | self.ignored
        spellings = self.origin.vocabulary.roles[role]
        found = [n for n, key in enumerate(self.keys) if key in spellings and n not in taken]
        if found and role in self.origin.vocabulary.ranked:
            best = min((self.keys[n] for n in found), key=spellings.index)
            found = [n for n in found if self.keys[n] == best]
        if len(found) > 1:
            raise self.origin.error(
                f"the columns {checks.listing(self.header[n] for n in found)} could each be the "
                f"{role}. Keep one, or choose: for the first, "
                f"{self.origin.mapping(role, self.header[found[0]])}."
            )
        return found[0] if found else None

    def named(self, name: str) -> int:
        """Return the column whose header is `name`, or failing that, much like it."""
        exact = [n for n, header in enumerate(self.header) if header == headers.tidy(name)]
        found = exact or [n for n, key in enumerate(self.keys) if key == headers.key(name)]
        if len(found) != 1:
            close = difflib.get_close_matches(name, self.header, 1)
            raise self.origin.error(
                f"{'several columns are' if found else 'no column is'} named {name!r}. The columns "
                f"are {checks.listing(self.header)}."
                + (f" Did you mean {close[0]!r}?" if close and not found else "")
            )
        return found[0]

    def need(self, role: str) -> int:
        """Return the column that plays `role`, which must exist, and record that it does."""
        if (column := self.claim(role)) is None:
            raise self.lacks(role)
        return column

    def lacks(self, *roles: str, remedy: str = "") -> InputError:
        """Return the error for a table that has none of `roles`."""
        return self.origin.error(
            f"there is no {' or '.join(roles)} column among "
            f"{checks.listing(name for name in self.header if name)}. Add one, or if it has "
            f"another header, {self.origin.mapping(roles[0], 'HEADER')}.{remedy}"
        )

    def distinct(self, columns: list[int]) -> list[int]:
        """Return `columns`, each of which must have a header of its own."""
        seen: dict[str, int] = {}
        for column in columns:
            if not (name := self.header[column]):
                leave = self.origin.ignoring([self.title(column)])
                raise self.origin.error(
                    f"it has no header. Name it, or {leave}.", column=self.title(column)
                )
            if (earlier := seen.setdefault(name, column)) != column:
                problem = f"{name!r} is repeated in the header, as columns {earlier + 1} and"
                raise self.origin.error(f"{problem} {column + 1}. Give each one column.")
        return columns

    def flag_columns(self) -> list[int]:
        """Return the unused columns that start with a word for yes or no, and hold nothing else."""
        starts = (
            (n, self.cell(0, n)) for n in self.unused() if pa.types.is_string(self.cells[n].type)
        )
        worded = [
            n for n, text in starts if text.isalpha() and headers.parse_flag(text) is not None
        ]
        return [
            n
            for n in worded
            if None not in map(headers.parse_flag, self.codes(n, required=False)[1])
        ]

    def with_flags_as_numbers(self, columns: Sequence[int]) -> "Table":
        """Return this table with 1 and 0 for the yes and no in `columns`."""
        flags = {column: pa.array(self.flags(column)) for column in columns}
        cells = (flags.get(n, self.cells[n]) for n in range(len(self.header)))
        return replace(self, cells=tuple(cells)) if flags else self


def joined(pieces: Iterable[Table]) -> Table:
    """Return the pieces of a table as one."""
    parts, size = [], 0
    for piece in pieces:
        parts.append(piece)
        size += pa.Table.from_arrays(list(piece.cells), piece.header).get_total_buffer_size()
        require_memory(size, f"The table {piece.origin.name}", "Split it, or use a long table.")
    if len(parts) == 1:
        return parts[0]
    cells = tuple(map(pa.chunked_array, zip(*(part.cells for part in parts), strict=True)))
    return replace(parts[0], cells=cells, rows=np.concatenate([part.rows for part in parts]))
