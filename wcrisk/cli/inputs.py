"""The arguments and options that say which files a command reads, and how."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from wcrisk.cli.output import note
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures
    from wcrisk.book.market import Market
    from wcrisk.core.arrays import Floats
    from wcrisk.io.quotes import Quotes

_Read = TypeVar("_Read")


def _option(text: str, metavar: str, *flags: str) -> Any:
    return typer.Option(
        *flags, help=text, metavar=metavar, show_default=False, rich_help_panel="Reading files"
    )


def _argument(text: str, metavar: str) -> Any:
    return typer.Argument(help=text, metavar=metavar, show_default=False)


_Decimal = Annotated[str | None, _option("The decimal mark, '.' or ','.", "MARK")]
_Encoding = Annotated[str | None, _option("The code page, such as cp1252.", "NAME")]
Sheet = Annotated[str | None, _option("The sheet of a workbook.", "NAME")]
Columns = Annotated[
    list[str] | None, _option("Map a column by hand. May be repeated.", "ROLE=HEADER")
]
_DateOrder = Annotated[str | None, _option("For 01/02/2024: day-first or month-first.", "ORDER")]
_Ignore = Annotated[
    list[str] | None, _option("Leave out a column, or a scenario. May be repeated.", "HEADER")
]
_Unit = Annotated[
    str | None, _option("Of PDs, hazards or spreads: decimal, percent or bp.", "UNIT", "--unit")
]


@dataclass(frozen=True, kw_only=True)
class BookOptions:
    """How a command reads exposures and counterparties."""

    trades: Annotated[
        Path | None, _option("Each trade's netting set, such as ORE's npv.csv.", "FILE")
    ] = None
    netting_sets: Annotated[Path | None, _option("Each netting set's counterparty.", "FILE")] = None
    as_of: Annotated[
        str | None, _option("Today's date, for a dated table with no rows for today.", "DATE")
    ] = None
    unit: _Unit = None
    lgd: Annotated[float | None, _option("One LGD for every name.", "SHARE")] = None
    exposure_column: Columns = None
    counterparty_column: Columns = None
    exposure_sheet: Sheet = None
    counterparty_sheet: Sheet = None
    decimal: _Decimal = None
    encoding: _Encoding = None
    date_order: _DateOrder = None
    ratings: Annotated[Path | None, _option("PDs by rating, for names with a rating.", "FILE")] = (
        None
    )
    quote_date: Annotated[
        str | None, _option("Today's date, for quotes or maturities with dates.", "DATE")
    ] = None
    ignore: _Ignore = None

    def read_exposures(self, path: Path) -> "Exposures":
        """Read exposures."""
        from wcrisk.io.exposures import read_exposures

        with task(f"Reading {path}"):
            return self._read(
                read_exposures,
                path,
                trades=self.trades,
                as_of=self.as_of,
                columns=mapped(self.exposure_column, "--exposure-column"),
                sheet=self.exposure_sheet,
            )

    def read_counterparties(self, path: Path) -> "Counterparties":
        """Read counterparties."""
        from wcrisk.io.counterparties import read_counterparties

        return self._read(
            read_counterparties,
            path,
            netting_sets=self.netting_sets,
            unit=self.unit,
            lgd=self.lgd,
            columns=mapped(self.counterparty_column, "--counterparty-column"),
            sheet=self.counterparty_sheet,
            ratings=self.ratings,
            as_of=self.quote_date,
        )

    def discount_factors(self, path: Path, column: str | None, exposures: "Exposures") -> "Floats":
        """Read a discount factor for each future date of `exposures`, and print the notes."""
        from wcrisk.io.discounts import read_discount_factors
        from wcrisk.tables.origin import watching

        with watching() as origins:
            factors = self._read(read_discount_factors, path, exposures, column)
        _print(text for origin in origins for text in origin.notes)
        return factors

    def default_scenarios(self, path: Path) -> Any:
        """Read default scenarios."""
        from wcrisk.io.default_scenarios import read_default_scenarios

        return read_default_scenarios(path, encoding=self.encoding, ignore=self.ignore or ())

    def _read(self, reader: Callable[..., _Read], *arguments: Any, **keywords: Any) -> _Read:
        """Call a reader with the options that hold for every file."""
        keywords |= {"encoding": self.encoding, "date_order": self.date_order}
        read = functools.partial(reader, *arguments, ignore=self.ignore or (), **keywords)
        try:
            return read(decimal=self.decimal)
        except InputError:
            # The mark may have been given for the other file, while this one proves its own.
            if self.decimal in (".", ","):
                with suppress(InputError):
                    return read()
            raise


@dataclass(frozen=True)
class BookFiles(BookOptions):
    """The exposure and counterparty files of a command."""

    exposures: Annotated[
        Path, _argument("An ORE output folder or cube, or a wide or long table.", "EXPOSURES")
    ]
    counterparties: Annotated[
        Path | None,
        _argument(
            "Names, with pd, hazard or spread, and lgd or recovery. An ORE folder needs none.",
            "COUNTERPARTIES",
        ),
    ] = None

    def read(self) -> "tuple[Exposures, Counterparties]":
        """Read both files, and print their notes."""
        from wcrisk.book.matching import match
        from wcrisk.io.ore.folder import Folder, refuse_enclosing
        from wcrisk.tables.files.reader import Dialect

        if self.counterparties is None and Folder.at(self.exposures, Dialect()) is None:
            refuse_enclosing(self.exposures)
            raise InputError(
                f"COUNTERPARTIES is missing, and {self.exposures} is no ORE output folder. Give a "
                "counterparty table after it, or the folder in its place."
            )
        # The small file goes first, so that a slip in it is not found after a long wait.
        counterparties = self.read_counterparties(self.counterparties or self.exposures)
        exposures = self.read_exposures(self.exposures)
        # Printed before matching, because they may explain why it fails.
        _print(notes := exposures.notes + counterparties.notes)
        book = match(exposures, counterparties)
        _print(text for text in book.notes if text not in notes)
        return book.exposures, book.counterparties

    def market(self, path: Path | None, exposures: "Exposures", horizon: float) -> "Market | None":
        """Read the risk factors at `path`, or else those of an ORE folder if they fit."""
        from wcrisk.io.market import market_in, read_market

        if path is not None:
            return self._read(read_market, path)
        try:
            if found := market_in(self.exposures):
                found.matched(exposures, horizon)
        except InputError as error:
            # Nobody asked for them, and they change no figure.
            note(f"Note: The folder's risk factors are left out. {error}")
            return None
        return found


@dataclass(frozen=True)
class QuoteFile:
    """The CDS quotes file of a command."""

    quotes: Annotated[Path, _argument("CDS spreads by name and tenor.", "QUOTES")]
    unit: _Unit = None
    column: Columns = None
    sheet: Sheet = None
    decimal: _Decimal = None
    encoding: _Encoding = None
    as_of: Annotated[str | None, _option("Today's date, for quotes with dates.", "DATE")] = None
    date_order: _DateOrder = None
    ignore: _Ignore = None

    def read(self) -> "Quotes":
        """Read the file, and print its notes."""
        from wcrisk.io.quotes import read_quotes

        quotes = read_quotes(
            self.quotes,
            unit=self.unit,
            columns=mapped(self.column, "--column"),
            sheet=self.sheet,
            decimal=self.decimal,
            encoding=self.encoding,
            as_of=self.as_of,
            date_order=self.date_order,
            ignore=self.ignore or (),
        )
        _print(quotes.notes)
        return quotes


def reads_book(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command, whose first parameter is a `BookFiles`, the arguments that fill it."""
    return _spread(BookFiles, command)


def reads_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command, whose first parameter is a `BookOptions`, the options that fill it."""
    return _spread(BookOptions, command)


def reads_quotes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command, whose first parameter is a `QuoteFile`, the arguments that fill it."""
    return _spread(QuoteFile, command)


def _spread(group: type[Any], command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `group` in place of the command's first parameter."""
    names = [field.name for field in dataclasses.fields(group)]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        command(group(**{name: given.pop(name) for name in names}), **given)

    shared = list(inspect.signature(group).parameters.values())
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    files = [parameter for parameter in shared if parameter.kind != parameter.KEYWORD_ONLY]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in files + own + shared[len(files) :]]
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def mapped(pairs: list[str] | None, flag: str) -> dict[str, str]:
    """Return the roles and headers that a `flag` gave as ROLE=HEADER."""
    columns = {}
    for pair in pairs or ():
        role, _, header = pair.partition("=")
        if not header:
            raise InputError(f"{flag} takes ROLE=HEADER, such as name=Client, but it is {pair!r}.")
        columns[role.strip().lower().replace("-", "_")] = header
    return columns


def _print(notes: Iterable[str]) -> None:
    for text in notes:
        note(f"Note: {text}")
