"""The one currency and scale that a table's amounts are in."""

from collections.abc import Iterable, Sequence

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.tables import headers, stated_units, units
from wcrisk.tables.table import Table
from wcrisk.tables.units import Aspect, Unit

_CURRENCY_WORDS = {"currency", "ccy", "curr", "cur", "währung", "devise", "denomination"}
# Beside the currency of each trade, such a column gives that of the values.
_REPORTING_WORDS = {"base", "reporting", "report"}


class Currencies:
    """Gathers what the pieces of a table say about the unit of the amounts in `columns`.

    `role` is theirs, or None where each is headed by a name.
    """

    def __init__(self, first: Table, columns: Sequence[int], role: str | None) -> None:
        self._table, self._columns, self._role = first, columns, role
        valued = set(columns)
        found = [n for n in first.unused() if n not in valued and _holds_units(first, n)]
        reporting = [n for n in found if _REPORTING_WORDS & set(headers.words(first.header[n]))]
        in_header = role and any(units.of_label(first.header[n]).currency for n in columns)
        if in_header or reporting:
            found = [n for n in found if n in reporting or not _holds_currency(first, n)]
        self._labels: dict[int, set[str]] = {column: set() for column in found}
        for column in found:
            first.use(column, "currency")

    def take(self, table: Table) -> None:
        """Look at the columns of currencies in one piece."""
        for column, labels in self._labels.items():
            labels.update(filter(None, table.codes(column, required=False)[1]))

    def unit(self, names: Sequence[str]) -> str | None:
        """Return a unit such as ``EUR m``, or refuse a table that has several."""
        general, places = self._statements(names)
        parts = [self._one(aspect, general, places) for aspect in ("currency", "scale")]
        if unit := " ".join(filter(None, parts)):
            self._table.origin.units.update((self._table.header[n], unit) for n in self._columns)
        elif len(codes := {name[-3:] for name in names if _ends_in_currency(name)}) > 1:
            self._table.origin.note(
                f"took all amounts to be in one currency, though names end in {_listed(codes)}."
            )
        return unit or None

    def shown_divisor(self, unit: str | None) -> float:
        """Return what a workbook's format divides the amounts by, if their `unit` has a scale.

        The scale then describes the numbers as they are shown, and not as they are stored.
        """
        origin = self._table.origin
        powers = set[int]().union(*(origin.shown_powers.get(n, ()) for n in self._columns))
        if not any(powers) or not units.of_label(f"({unit or ''})").scale:
            return 1.0
        if len(powers) > 1:
            raise origin.error(
                f"the amounts are said to be in {unit}, but their cell formats show them in "
                "different scales. Give them all one format."
            )
        origin.note(f"took the amounts as their cell format shows them, in {unit}.")
        return 10.0 ** powers.pop()

    def _statements(self, names: Sequence[str]) -> tuple[list[Unit], dict[str, list[Unit]]]:
        """Return the units that are stated for all amounts, and those stated one by one."""
        table, origin = self._table, self._table.origin
        titles = [table.header[n] for n in self._columns]
        general, by_name = [], {}
        for remark in stated_units.remarks(table):
            if remark.unit.currency or remark.unit.scale:
                named = [name for name in names if headers.key(name) in remark.terms]
                by_name.update(dict.fromkeys(named, remark.unit))
                general += [] if named else [remark.unit]
        if self._role and (mapped := origin.columns.get(self._role)):
            general.append(units.of_label(mapped))
        places = {
            "the headers": list(map(units.of_label if self._role else units.of_name, titles)),
            "the row of units": [
                units.of_label(f"({cell})") for cell in set(map(origin.unit_row.get, titles))
            ],
            "the cells": [
                units.of_label(symbol)
                for column in self._columns
                for symbol in origin.symbols.get(column) or [""]
            ],
            "the remarks": [by_name.get(name, Unit()) for name in names] if by_name else [],
        }
        for column, labels in self._labels.items():
            places[f"the column {table.title(column)}"] = list(map(_of_cell, labels))
        return general, places

    def _one(self, aspect: Aspect, general: list[Unit], places: dict[str, list[Unit]]) -> str:
        shared = {getattr(unit, aspect) for unit in general} - {None}
        stated = {"the title or footnotes": shared} if shared else {}
        for place, found in places.items():
            values = {getattr(unit, aspect) for unit in set(found)}
            if values - {None}:
                stated[place] = values - {None} if shared else values
        every = units.distinct_currencies(set[str | None]().union(*stated.values()))
        if len(every) <= 1:
            return next(iter(every), None) or ""
        where = "; ".join(f"{_listed(values)} in {place}" for place, values in stated.items())
        remedy = f"Convert the amounts to one {aspect}, and state that one throughout."
        if self._labels:
            leave = self._table.origin.ignoring(self._table.header[n] for n in self._labels)
            remedy += f" If they are converted already, {leave}."
        raise self._table.origin.error(f"the amounts differ in {aspect}: {where}. {remedy}")


def _listed(values: Iterable[str | None]) -> str:
    return checks.listing(sorted(value or "none stated" for value in values))


def _ends_in_currency(name: str) -> bool:
    return name[-3:].isupper() and name[-3:].lower() in units.CODES and not name[-4:-3].isalnum()


def _of_cell(label: str) -> Unit:
    """In a column of currencies, a code that is not known here is a currency all the same."""
    unit = units.of_label(f"({label})")
    return unit if unit.currency or unit.scale else Unit(currency=label.upper())


def _holds_currency(table: Table, column: int) -> bool:
    if _CURRENCY_WORDS.intersection(headers.words(table.header[column])):
        return True
    return units.of_label(table.cell(0, column)).currency is not None


def _holds_units(table: Table, column: int) -> bool:
    """Tell a column of currencies or scales, by its header or else by all its cells."""
    words = headers.words(table.header[column])
    if not _CURRENCY_WORDS.isdisjoint(words):
        # That of a notional or of collateral is not that of the values.
        other = vocabulary.subject(table.header[column]) not in (None, "value")
        return not other and not table.has_number(column)
    if not units.is_unit(table.cell(0, column)):
        return False
    labels = list(filter(None, table.codes(column, required=False)[1]))
    return all(units.is_unit(text) and any(units.of_label(text)[2:]) for text in labels)
