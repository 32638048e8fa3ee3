"""Columns read as names, flags, numbers or dates, with messages that point at a cell."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.tables import dates, headers, numbers, units
from wcrisk.tables.cells import as_text, expanded, is_blank
from wcrisk.tables.origin import Origin

# The decimal mark is looked for in this many cells first, to spare a pass over a long column.
_SAMPLE = 200
_MISSING = r"(?i)^\s*(|-|na|n/a|#n/a|nan|null)\s*$"


@dataclass(frozen=True, eq=False)
class TypedColumns:
    """Headers, and an Arrow array a column: numbers, text or runs of text. `rows` number them."""

    origin: Origin
    header: tuple[str, ...]
    cells: Sequence[Any]
    rows: Any

    def __len__(self) -> int:
        return len(self.rows)

    def title(self, column: int) -> str:
        """Name a column for a message."""
        return repr(self.header[column]) if self.header[column] else str(column + 1)

    def error(self, position: int, column: int, problem: str) -> InputError:
        """Return an error about one cell."""
        return self.origin.error(problem, self.rows[position], self.title(column))

    def empty(self, position: int, column: int) -> InputError:
        """Return the error for a cell that may not be empty."""
        return self.error(position, column, "the cell is empty. Fill it in, or remove the row.")

    def refuse(self, bad: Bools, column: int, problem: str) -> None:
        """Raise at the first cell where `bad` holds: "<the cell> `problem`"."""
        if bad.any():
            position = int(bad.argmax())
            raise self.error(position, column, f"{self.cell(position, column)!r} {problem}")

    def cell(self, position: int, column: int) -> str:
        """Return one cell as text."""
        return headers.tidy(as_text(self.cells[column].slice(position, 1))[0].as_py())

    def flags(self, column: int, *, required: bool = True) -> Floats:
        """Return a column of yes and no as 1 and 0. Where not `required`, an empty cell is no."""
        codes, texts = self.codes(column, required=required)
        values = np.array([headers.parse_flag(text) for text in texts], dtype=np.float64)[codes]
        self.refuse(np.isnan(values), column, headers.NOT_A_FLAG)
        return values

    def blank(self, column: int) -> Bools:
        """Return where a column is empty."""
        return is_blank(self.cells[column])

    def missing(self, column: int) -> Bools:
        """Return where a column is empty, or says that a number is not available."""
        return numbers.matches(as_text(self.cells[column]), _MISSING)

    def codes(self, column: int, *, required: bool = True) -> tuple[Ints, list[str]]:
        """Return a column as names: a code a row, and the distinct names in order of first use."""
        cells = self.cells[column]
        runs = pa.types.is_dictionary(cells.type)
        encoded = pc.dictionary_encode(cells.dictionary if runs else cells, null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        index: dict[str, int] = {}
        spelt = as_text(encoded.dictionary).to_pylist()
        tidied = [index.setdefault(headers.tidy(text), len(index)) for text in spelt]
        codes = np.array(tidied, dtype=np.int64).take(np.asarray(encoded.indices))
        codes = codes.take(np.asarray(cells.indices)) if runs else codes
        if required and "" in index:
            raise self.empty(int(np.argmax(codes == index[""])), column)
        return codes, list(index)

    def texts(self, column: int, *, required: bool = True) -> list[str]:
        """Return a column as names, one a row."""
        codes, names = self.codes(column, required=required)
        return [names[code] for code in codes.tolist()]

    def numeric(self, column: int) -> Bools:
        """Return where a column holds a number."""
        cells = expanded(self.cells[column])
        return numbers.looks_numeric(cells) if pa.types.is_string(cells.type) else ~is_blank(cells)

    def has_number(self, column: int) -> bool:
        """Tell whether any cell of a column is a number."""
        head = str(self.cells[column][0].as_py())
        return head.replace(".", "", 1).isdecimal() or bool(self.numeric(column).any())

    def numbers(self, column: int, unit: str | None = None, *, required: bool = True) -> Floats:
        """Return a column as finite numbers. Where not `required`, an empty cell is NaN.

        A cell's own ``%`` or ``bp`` comes first; `unit` is that of the other cells.
        """
        values, divisors = self.written(column, required=required)
        self.check_unit(column, unit)
        divisor = units.RATIOS[unit or "decimal"]
        if divisors is not None:
            return values / np.where(np.isnan(divisors), divisor, divisors)
        return values if divisor == 1 else values / divisor

    def amounts(self, column: int, *, gaps: bool = False) -> Floats:
        """Return a column of amounts. A dash is 0, and with `gaps` an empty cell is NaN."""
        try:
            values, divisors = self.written(column)
        except InputError:
            cells = self.cells[column]
        else:
            if divisors is None:
                return values
            shares = ~np.isnan(divisors)
            self.refuse(shares & values[~shares].any(), column, "is a share, among amounts.")
            return values / np.nan_to_num(divisors, nan=1.0)
        cells = as_text(cells) if pa.types.is_dictionary(cells.type) else cells
        empty = self.blank(column) if gaps else np.zeros(len(self), dtype=bool)
        if pa.types.is_string(cells.type):
            if (zero := numbers.dashes(cells)).any():
                self.origin.note("took a dash as 0.")
            cells = pc.if_else(zero | empty, "0", cells)
        else:
            cells = pc.if_else(empty, pa.scalar(0, cells.type), cells)
        mended = tuple(cells if n == column else self.cells[n] for n in range(len(self.header)))
        return np.where(empty, np.nan, replace(self, cells=mended).numbers(column))

    def check_unit(self, column: int, unit: str | None) -> None:
        """Refuse to take as percent what a workbook may already have divided by 100."""
        if unit == "percent" and self.origin.formats_unknown:
            values, divisors = self.written(column, required=False)
            bare = np.nan_to_num(values if divisors is None else values * np.isnan(divisors))
            self.refuse(
                (bare != 0) & (np.abs(bare).max() <= 1),
                column,
                "is ambiguous: it may be in percent, or a decimal that is shown as percent, and "
                "this kind of workbook does not tell. Save it as xlsx or CSV.",
            )

    def written(self, column: int, *, required: bool = True) -> tuple[Floats, Floats | None]:
        """Return a column's numbers as written, and the divisors of cells with their own unit."""
        cells, divisors = expanded(self.cells[column]), None
        self.origin.figures.add(column)
        if not pa.types.is_string(cells.type) or (
            self.origin.comma_free and self.origin.dialect.decimal != ","
        ):
            values = numbers.plain(cells)
        else:
            mark = self._known_mark(column, numbers.stripped(cells.slice(0, _SAMPLE))[0])
            # With no mark known, only numbers with no point are safe to take as they are.
            values = numbers.plain(cells, mark) if mark else numbers.pointless(cells)
        if values is None:
            bare, divisors = numbers.stripped(cells)
            self.origin.symbols.setdefault(column, set()).update(numbers.currencies(cells))
            values = numbers.parse(bare, self._mark(column, bare))
            divisors = None if np.isnan(divisors).all() else divisors
        if not np.isfinite(values).all():
            self._explain(column, ~np.isfinite(values), required)
        return values, divisors

    def whole(self, column: int) -> Ints:
        """Return a column of counters, from 0 up."""
        self.origin.figures.add(column)
        try:
            values = np.asarray(pc.cast(self.cells[column], pa.int32()))
        except pa.ArrowInvalid:
            values = None
        if values is None or values.dtype.kind != "i":
            values = self.numbers(column)
            self.refuse((values % 1 != 0) | (values >= 2**31), column, "is not a usable counter.")
        self.refuse(values < 0, column, "is negative, but it is a counter.")
        return values.astype(np.int64)

    def dates(self, column: int, texts: Sequence[str], rows: Sequence[Any]) -> list[datetime.date]:
        """Convert the distinct `texts` of a column, first seen in `rows`, to dates."""
        orders = (
            [self.origin.dialect.date_order] if self.origin.dialect.date_order else dates.ORDERS
        )
        readings = [[dates.parse_date(text, order) for text in texts] for order in orders]
        whole = [[day for day in days if day] for days in readings if None not in days]
        if not whole:
            first = min(readings, key=lambda days: days.count(None)).index(None)
            problem = f"{texts[first]!r} is not a date. Write it like 2024-01-31."
            raise self.origin.error(problem, rows[first], self.title(column))
        for text, row, one, other in zip(texts, rows, whole[0], whole[-1], strict=True):
            if one != other:
                raise self.origin.error(
                    f"{text!r} is ambiguous: it could be {one:%d %B} or {other:%d %B}. Give "
                    f"{self.origin.choice('date_order', dates.ORDERS)}.",
                    row,
                    self.title(column),
                )
        return whole[0]

    def _known_mark(self, column: int, bare: Any) -> str | None:
        mark = (
            self.origin.dialect.decimal
            or self.origin.marks.get(column)
            or numbers.proven_mark(bare)
        )
        if mark:
            self.origin.marks[column] = mark
        return mark

    def _mark(self, column: int, bare: Any) -> str:
        """Return the decimal mark that this column proves, or else that the others agree on."""
        if mark := self._known_mark(column, bare):
            return mark
        unclear = numbers.two_way(bare)
        if not unclear.any():
            return "."
        marks: set[str | None] = {*self.origin.marks.values()} or {
            numbers.proven_mark(numbers.stripped(cells)[0])
            for cells in self.cells
            if pa.types.is_string(cells.type)
        }
        if len(proven := [mark for mark in marks if mark]) == 1:
            self.origin.marks[column] = proven[0]
            return proven[0]
        # A point is decimal by convention, but not after semicolons, nor with 999 beside 1.234.
        hundreds = self.origin.separator != "," and numbers.matches(bare, r"^-?\d{3}$").any()
        if self.origin.separator == ";" or hundreds or numbers.matches(bare, ",")[unclear].any():
            self.refuse(
                unclear,
                column,
                "is ambiguous: its mark could be decimal or group thousands. Give "
                f"{self.origin.choice('decimal', '.,')}.",
            )
        if self.origin.separator != ",":
            self.origin.note("took '.' as the decimal mark; no number in the file proves it.")
        self.origin.marks[column] = "."
        return "."

    def _explain(self, column: int, bad: Bools, required: bool) -> None:
        if not required:
            bad = bad & ~self.missing(column)
        if not bad.any():
            return
        position = int(bad.argmax())
        if not self.cell(position, column):
            raise self.empty(position, column)
        if numbers.looks_numeric(pa.array([self.cell(position, column)]))[0]:
            mark = self.origin.dialect.decimal or self.origin.marks.get(column, ".")
            self.refuse(bad, column, f"is not a finite number with {mark!r} as the decimal mark.")
        role = self.origin.uses.get(column, ("", ""))[1]
        fellows = sum(use[1] == role for use in self.origin.uses.values()) > 1
        if fellows and not self.has_number(column):
            leave = self.origin.ignoring([self.header[column] or self.title(column)])
            problem = (
                "is not a finite number, nor is any other cell there. If the column is no part"
            )
            self.refuse(bad, column, f"{problem} of the table, {leave}.")
        self.refuse(bad, column, "is not a finite number. Correct the cell.")
