"""Where a table came from, and what is known about how it was written."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from wcrisk.core import checks
from wcrisk.core.errors import InputError, warn
from wcrisk.core.frozen import Source
from wcrisk.tables.dialect import SPELLER, Dialect, Speller
from wcrisk.tables.headers import Vocabulary

_WATCHED: ContextVar[tuple[list["Origin"], ...]] = ContextVar("watched", default=())


@dataclass
class Origin:
    """What the pieces of one input share, and what is learnt about it on the way."""

    name: str
    dialect: Dialect = field(default_factory=Dialect)
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    kind: str = "table"
    # Kept here, because the threads that parse a file do not share the caller's context.
    speller: Speller = field(default_factory=SPELLER.get)
    # The header that the user gave for each role.
    columns: Mapping[str, str] = field(init=False)
    # The rest is found by the reader. Unquoted, comma-separated text has no comma in any number.
    separator: str = ","
    comma_free: bool = False
    index_levels: int = 0
    # The columns that were read as numbers so far, which later pieces may bring ready parsed.
    figures: set[int] = field(default_factory=set)
    # Whether the last large piece held more than bare numbers there.
    formatted: bool = False
    preamble: tuple[str, ...] = ()
    footnotes: list[str] = field(default_factory=list)
    # By header: the cell in a row of units, and the unit that the column was taken to be in.
    unit_row: Mapping[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    # By column: the currencies in its cells, and its header and what it was used as.
    symbols: dict[int, set[str]] = field(default_factory=dict)
    uses: dict[int, tuple[str, str]] = field(default_factory=dict)
    # By column of a workbook: the powers of ten that its formats divide the numbers by, for show.
    shown_powers: dict[int, set[int]] = field(default_factory=dict)
    # A workbook whose cells may be shown as percent without our knowing.
    formats_unknown: bool = False
    open_ended: bool = False
    marks: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Those of the notes that were also given as warnings.
    warnings: list[str] = field(default_factory=list)
    source: Source | None = None
    # For a table in several files: the number of rows before each, and its name.
    parts: list[tuple[int, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        roles = {word: role for role, word in self.vocabulary.shown.items()}
        given = self.dialect.columns or {}
        for role in given:
            checks.choice(role, f"Each role of the {self.kind}", (*roles, *self.vocabulary.roles))
        self.columns = {roles.get(role, role): str(header) for role, header in given.items()}

    def note(self, text: str) -> str:
        """Tell the user something about this input, once. Return the note."""
        if (line := f"{os.path.basename(os.path.normpath(self.name))}: {text}") not in self.notes:
            self.notes.append(line)
        return line

    def warn(self, text: str) -> None:
        """Add a note that is also a warning, because a figure may not be what the user meant."""
        if (line := self.note(text)) not in self.warnings:
            self.warnings.append(line)
            warn(line)

    def option(self, name: str, value: Any = None) -> str:
        """Write an option of this table as the user gives it: as a keyword, or as a flag."""
        return self.speller(self.dialect.second, name, value)

    def choice(self, name: str, values: Iterable[Any]) -> str:
        """Write an option with each of the `values` that the user could mean."""
        return " or ".join(self.option(name, value) for value in values)

    def mapping(self, role: str, header: str) -> str:
        """Say how to give a column a role."""
        return f"give {self.option('columns', {self.vocabulary.shown.get(role, role): header})}"

    def ignoring(self, labels: Iterable[str]) -> str:
        """Say how to leave out columns or scenarios."""
        return f"give {self.option('ignore', list(labels))}"

    def error(self, problem: str, row: object = None, column: str | None = None) -> InputError:
        """Return an error that starts with the file, and the row and column if given."""
        name = self.name
        if self.parts and isinstance(row, Integral):
            before, name = max(part for part in self.parts if part[0] < int(row))
            row = int(row) - before
        row = f"({', '.join(map(str, row))})" if isinstance(row, tuple) else row
        where = "" if row is None else f", row {row}"
        where += "" if column is None else f", column {column}"
        return InputError(f"{name}{where}: {problem}")


def watched(origin: Origin) -> Origin:
    """Show `origin` to whoever is `watching`, and return it."""
    for origins in _WATCHED.get():
        origins.append(origin)
    return origin


@contextmanager
def watching() -> Iterator[list[Origin]]:
    """Collect the origin of every table that is opened meanwhile: its options, file and roles."""
    origins: list[Origin] = []
    token = _WATCHED.set((*_WATCHED.get(), origins))
    try:
        yield origins
    finally:
        _WATCHED.reset(token)
