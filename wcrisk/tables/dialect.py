"""What a user can say about a file, and how a message tells them to say it."""

import datetime
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict

from wcrisk.core import checks
from wcrisk.tables import dates, headers, units

# By the kind of table: the value of each option, and the header of each role.
ByKind: TypeAlias = Mapping[str, Mapping[str, Any]]
# Writes an option and its value as the user gives them. The first argument is the kind of a second
# table, such as ratings beside counterparties, and otherwise None.
Speller: TypeAlias = Callable[[str | None, str, Any], str]


class ReadOptions(TypedDict, total=False):
    """The keywords that any reader may take. See `read_table`."""

    columns: Mapping[str, str] | None
    sheet: str | None
    decimal: str | None
    encoding: str | None
    date_order: str | None
    ignore: Collection[str]
    unit: str | None
    as_of: datetime.date | str | None


OPTIONS = tuple(ReadOptions.__annotations__)


@dataclass(frozen=True)
class Dialect:
    """The `ReadOptions` for one table. `read` holds those of any second tables of its reader."""

    columns: Mapping[str, str] | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    ignore: Collection[str] = ()
    unit: str | None = None
    as_of: datetime.date | str | None = None
    read: ByKind | None = None
    second: str | None = None

    def __post_init__(self) -> None:
        choices = {"decimal": (".", ","), "date_order": dates.ORDERS, "unit": tuple(units.RATIOS)}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                checks.choice(value, name, allowed)
        labels = [self.ignore] if isinstance(self.ignore, str) else self.ignore
        object.__setattr__(self, "ignore", tuple(headers.tidy(str(label)) for label in labels))

    def of(self, kind: str) -> "Dialect":
        """Return the dialect of a second table, to which this one's columns and sheet are alien."""
        shared = replace(self, columns=None, sheet=None, as_of=None, second=kind)
        return shared.updated((self.read or {}).get(kind, {}))

    def updated(self, options: Mapping[str, Any]) -> "Dialect":
        """Return this dialect with more `options`. A key that is no option is a column's role."""
        given = Dialect(**{name: options[name] for name in OPTIONS if name in options})
        roles = {role: header for role, header in options.items() if role not in OPTIONS}
        changes: dict[str, Any] = given.given() | {
            "columns": {**(self.columns or {}), **(given.columns or {}), **roles},
            "ignore": (*self.ignore, *given.ignore),
        }
        return replace(self, **changes)

    def given(self) -> dict[str, Any]:
        """Return the options that are set, as the keywords of a reader."""
        options = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in options.items() if value not in (None, (), {})}


def as_keyword(kind: str | None, option: str, value: Any) -> str:
    """Write an option as an argument of a reader."""
    if kind is not None:
        return f"read={ {kind: value if option == 'columns' else {option: value}}!r}"
    return option if value is None else f"{option}={value!r}"


SPELLER: ContextVar[Speller] = ContextVar("speller", default=as_keyword)


@contextmanager
def spelling(speller: Speller) -> Iterator[None]:
    """Let `speller` write the options in the messages about the tables that are read meanwhile."""
    token = SPELLER.set(speller)
    try:
        yield
    finally:
        SPELLER.reset(token)
