"""The arguments and options that say which files a command reads, and how."""

import functools
import inspect
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, TypeVar

import typer

from wcrisk.cli.options import argument
from wcrisk.cli.output import note
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures
    from wcrisk.book.market import Market
    from wcrisk.book.matching import Matched
    from wcrisk.core.arrays import Floats
    from wcrisk.io.quotes import Quotes

_Read = TypeVar("_Read")

KINDS = (
    *("exposures", "counterparties", "trades", "netting-sets", "ratings", "quotes", "discounts"),
    *("market", "default-scenarios", "sector-correlation", "values-at-default", "own"),
    *("changes", "actions", "history", "tranche-quotes"),
)
_SYNONYMS = {"discount-factors": "discounts", "sectors": "sector-correlation"}
# The options that have one flag for all the tables of a command.
_SHARED = {name: name for name in ("decimal", "encoding", "date_order", "ignore")}


def _option(text: str, metavar: str, *flags: str) -> Any:
    return typer.Option(
        *flags, help=text, metavar=metavar, show_default=False, rich_help_panel="Reading files"
    )


Sheet = Annotated[str | None, _option("The sheet of a workbook.", "NAME")]
Columns = Annotated[
    list[str] | None, _option("Map a column by hand. May be repeated.", "ROLE=HEADER")
]
_Unit = Annotated[
    str | None, _option("Of PDs, hazards or spreads: decimal, percent or bp.", "UNIT", "--unit")
]


def kind_named(text: str, flag: str) -> str:
    """Return the kind of table that a `flag` names."""
    kind = text.strip().lower().replace("_", "-")
    if (kind := _SYNONYMS.get(kind, kind)) not in KINDS:
        raise InputError(f"{flag} names {text!r}, but the kinds of table are {', '.join(KINDS)}.")
    return kind


def _by_kind(requests: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return the options that ``--read`` gave, by the kind of table."""
    found: dict[str, dict[str, Any]] = {}
    for request in requests:
        kind, _, pair = request.partition(":")
        name, _, value = pair.partition("=")
        if not name or not value:
            raise InputError(
                "--read takes KIND:OPTION=VALUE, such as market:sheet=Factors or "
                f"ratings:pd=Default, but it is {request!r}."
            )
        options, name = found.setdefault(kind_named(kind, "--read"), {}), _role(name)
        if name == "ignore":
            options.setdefault(name, []).append(value)
        elif name == "columns" or options.setdefault(name, value) != value:
            raise InputError(f"--read {request}: give one value for each option or role.")
    return found


def _watch_kinds(ctx: typer.Context, requests: list[str] | None) -> list[str] | None:
    """Check ``--read`` at once, and warn at the end if it named a table that was not read."""

    @contextmanager
    def watch(kinds: Iterable[str]) -> Iterator[None]:
        from wcrisk.tables.origin import watching

        with watching() as origins:
            yield
        for kind in sorted(set(kinds) - {origin.kind for origin in origins}):
            note(f"Warning: --read {kind}:... had no effect: no such table was read.")

    if requests:
        ctx.with_resource(watch(_by_kind(requests)))
    return requests


@dataclass(frozen=True, kw_only=True)
class ReadFlags:
    """The flags that reach every table of a command."""

    # By the kind of table: the field, and so the flag, of each keyword of its reader that has one.
    FIELDS: ClassVar[Mapping[str, Mapping[str, str]]] = {}

    read_options: Annotated[
        list[str] | None,
        typer.Option(
            "--read",
            help="An option or a column of one table, such as market:sheet=Factors or "
            "ratings:pd=Default. May be repeated.",
            metavar="KIND:OPTION=VALUE",
            callback=_watch_kinds,
            rich_help_panel="Reading files",
        ),
    ] = None
    decimal: Annotated[str | None, _option("The decimal mark, '.' or ','.", "MARK")] = None
    encoding: Annotated[str | None, _option("The code page, such as cp1252.", "NAME")] = None
    date_order: Annotated[
        str | None, _option("For 01/02/2024: day-first or month-first.", "ORDER")
    ] = None
    ignore: Annotated[
        list[str] | None, _option("Leave out a column, or a scenario. May be repeated.", "HEADER")
    ] = None

    def table(self, kind: str, reader: Callable[..., _Read], *arguments: Any, **own: Any) -> _Read:
        """Call a reader, whose first argument is a table of that `kind`, and show its notes."""
        from wcrisk.tables.dialect import spelling
        from wcrisk.tables.origin import watching

        requests, accepted = _by_kind(self.read_options or ()), inspect.signature(reader).parameters
        keywords = self.keywords(kind) | own | ({"read": requests} if "read" in accepted else {})
        if "options" not in accepted and (idle := sorted(keywords.keys() - accepted.keys())):
            raise InputError(f"A table of {kind} has no option {idle[0]}. Leave it out.")
        with spelling(functools.partial(self._spelt, kind)), watching() as origins:
            try:
                found = reader(*arguments, **keywords)
            except InputError as error:
                # The mark may have been given for another file, while this one proves its own.
                if not self.decimal or "decimal" in requests.get(kind, ()):
                    raise
                try:
                    found = reader(*arguments, **keywords | {"decimal": None})
                except InputError:
                    raise error from None
        for origin in origins:
            if origin.kind in KINDS and origin.dialect.second is None:
                origin.kind = kind
        notes = getattr(found, "notes", [text for origin in origins for text in origin.notes])
        warned = {text for origin in origins for text in origin.warnings}
        self.show(text for text in notes if text not in warned)
        return found

    def keywords(self, kind: str) -> dict[str, Any]:
        """Return what the flags say about one `kind` of table, as the keywords of its reader."""
        from wcrisk.tables.dialect import OPTIONS, Dialect

        fields = self._fields(kind)
        given = {name: v for name in fields if (v := getattr(self, fields[name])) is not None}
        if "columns" in given:
            given["columns"] = mapped(given["columns"], self._flag(kind, "columns"))
        dialect = Dialect().updated({name: given.pop(name) for name in OPTIONS if name in given})
        return given | dialect.updated(_by_kind(self.read_options or ()).get(kind, {})).given()

    def show(self, notes: Iterable[str]) -> None:
        """Print the notes on a table."""
        for text in notes:
            note(f"Note: {text}")

    def _fields(self, kind: str) -> dict[str, str]:
        return {**_SHARED, **self.FIELDS.get(kind, {})}

    def _spelt(self, kind: str, second: str | None, name: str, value: Any) -> str:
        from wcrisk.tables.dialect import as_keyword

        return f"{as_keyword(second, name, value)} ({self._flag(second or kind, name, value)})"

    def _flag(self, kind: str, name: str, value: Any = None) -> str:
        """Write an option of a table as the flag that gives it."""
        field = self._fields(kind).get(name)
        values = value if isinstance(value, list) else [value]
        if isinstance(value, Mapping):
            values = [f"{role}={header}" for role, header in value.items()]
        if field is None:
            start = f"{kind}:" if name == "columns" else f"{kind}:{name}="
            return " ".join(f"--read {shlex.quote(start + (v or 'VALUE'))}" for v in values)
        flag = f"--{field.replace('_', '-')}"
        return " ".join(flag if v is None else f"{flag} {shlex.quote(v)}" for v in values)


@dataclass(frozen=True, kw_only=True)
class BookOptions(ReadFlags):
    """How a command reads exposures and counterparties."""

    FIELDS: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "exposures": {
            "columns": "exposure_column",
            "sheet": "exposure_sheet",
            "as_of": "as_of",
            "trades": "trades",
        },
        "values-at-default": {"as_of": "as_of", "trades": "trades"},
        "counterparties": {
            "columns": "counterparty_column",
            "sheet": "counterparty_sheet",
            "as_of": "quote_date",
            **{name: name for name in ("unit", "lgd", "ratings", "netting_sets", "loadings")},
        },
        "ratings": {"unit": "unit"},
        "own": {"unit": "unit"},
        "quotes": {"unit": "unit", "as_of": "quote_date"},
    }

    trades: Annotated[
        Path | None, _option("Each trade's netting set, such as ORE's npv.csv.", "FILE")
    ] = None
    netting_sets: Annotated[Path | None, _option("Each netting set's counterparty.", "FILE")] = None
    as_of: Annotated[
        str | None, _option("Today's date, for a dated table with no rows for today.", "DATE")
    ] = None
    unit: _Unit = None
    lgd: Annotated[float | None, _option("One LGD for every name.", "SHARE")] = None
    loadings: Annotated[
        str | None,
        _option("The counterparties' columns of loadings on independent factors.", "A,B"),
    ] = None
    exposure_column: Columns = None
    counterparty_column: Columns = None
    exposure_sheet: Sheet = None
    counterparty_sheet: Sheet = None
    ratings: Annotated[Path | None, _option("PDs by rating, for names with a rating.", "FILE")] = (
        None
    )
    quote_date: Annotated[
        str | None, _option("Today's date, for quotes or maturities with dates.", "DATE")
    ] = None

    def read_exposures(self, path: Path, kind: str = "exposures") -> "Exposures":
        """Read exposures, or a table of another `kind` that is laid out like them."""
        from wcrisk.io.exposures import read_exposures

        with task(f"Reading {path}"):
            return self.table(kind, read_exposures, path)

    def read_counterparties(self, path: Path) -> "Counterparties":
        """Read counterparties."""
        from wcrisk.io.counterparties import read_counterparties

        return self.table("counterparties", read_counterparties, path)

    def matched(self, exposures: "Exposures", counterparties: "Counterparties") -> "Matched":
        """Match the names of both, and show the notes that this adds."""
        from wcrisk.book.matching import match
        from wcrisk.tables.dialect import spelling

        with spelling(functools.partial(self._spelt, "counterparties")):
            book = match(exposures, counterparties)
        self.show(text for text in book.notes if text not in exposures.notes + counterparties.notes)
        return book

    def discount_factors(self, path: Path, column: str | None, exposures: "Exposures") -> "Floats":
        """Read a discount factor for each future date of `exposures`."""
        from wcrisk.io.discounts import read_discount_factors

        return self.table("discounts", read_discount_factors, path, exposures, column)

    def default_scenarios(self, path: Path) -> Any:
        """Read default scenarios."""
        from wcrisk.io.default_scenarios import read_default_scenarios

        return self.table("default-scenarios", read_default_scenarios, path)


@dataclass(frozen=True)
class BookFiles(BookOptions):
    """The exposure and counterparty files of a command."""

    exposures: Annotated[
        Path, argument("An ORE output folder or cube, or a wide or long table.", "EXPOSURES")
    ]
    counterparties: Annotated[
        Path | None,
        argument(
            "Names, with pd, hazard or spread, and lgd or recovery. An ORE folder needs none.",
            "COUNTERPARTIES",
        ),
    ] = None

    def read(self) -> "tuple[Exposures, Counterparties]":
        """Read both files, and print their notes."""
        from wcrisk.io.ore.folder import Folder, refuse_enclosing
        from wcrisk.io.reading import Dialect

        if self.counterparties is None and Folder.at(self.exposures, Dialect()) is None:
            refuse_enclosing(self.exposures)
            raise InputError(
                f"COUNTERPARTIES is missing, and {self.exposures} is no ORE output folder. Give a "
                "counterparty table after it, or the folder in its place."
            )
        # The small file goes first, so that a slip in it is not found after a long wait.
        counterparties = self.read_counterparties(self.counterparties or self.exposures)
        book = self.matched(self.read_exposures(self.exposures), counterparties)
        return book.exposures, book.counterparties

    def market(self, path: Path | None, exposures: "Exposures", horizon: float) -> "Market | None":
        """Read the risk factors at `path`, or else those of an ORE folder if they fit."""
        from wcrisk.io.market import market_in, read_market

        if path is not None:
            return self.table("market", read_market, path)
        try:
            if found := self.table("market", market_in, self.exposures, exposures):
                found.matched(exposures, horizon)
        except InputError as error:
            # Nobody asked for them, and they change no figure.
            note(f"Note: The folder's risk factors are left out. {error}")
            return None
        return found


@dataclass(frozen=True)
class QuoteFile(ReadFlags):
    """The CDS quotes file of a command."""

    FIELDS: ClassVar[Mapping[str, Mapping[str, str]]] = {
        "quotes": {"columns": "column", "sheet": "sheet", "unit": "unit", "as_of": "as_of"}
    }

    quotes: Annotated[Path, argument("CDS spreads by name and tenor.", "QUOTES")]
    unit: _Unit = None
    column: Columns = None
    sheet: Sheet = None
    as_of: Annotated[str | None, _option("Today's date, for quotes with dates.", "DATE")] = None

    def read(self) -> "Quotes":
        """Read the file, and print its notes."""
        from wcrisk.io.quotes import read_quotes

        return self.table("quotes", read_quotes, self.quotes)


def mapped(pairs: list[str] | None, flag: str) -> dict[str, str]:
    """Return the roles and headers that a `flag` gave as ROLE=HEADER."""
    columns = {}
    for pair in pairs or ():
        role, _, header = pair.partition("=")
        if not header:
            raise InputError(f"{flag} takes ROLE=HEADER, such as name=Client, but it is {pair!r}.")
        columns[_role(role)] = header
    return columns


def _role(text: str) -> str:
    return text.strip().lower().replace("-", "_")
