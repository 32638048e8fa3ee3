"""``wcrisk check``: what the readers understand of some files."""

import dataclasses
import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wcrisk.cli.inputs import BookOptions, Columns, Sheet, mapped, reads_options
from wcrisk.cli.options import option
from wcrisk.cli.output import note, print_text, printable, say
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures
    from wcrisk.tables.files.reader import Dialect
    from wcrisk.tables.origin import Origin

# In the order of reading: each kind may need those before it.
_KINDS = (
    "trades",
    "netting-sets",
    "ratings",
    "exposures",
    "counterparties",
    "quotes",
    "discounts",
    "market",
    "default-scenarios",
)
# A longer run of columns with one role and unit is shown as one line.
_LONGEST_RUN = 8


@reads_options
def check(
    options: BookOptions,
    files: Annotated[list[Path], typer.Argument(help="Any of the inputs.", metavar="FILE...")],
    kinds: Annotated[
        list[str] | None,
        option("--as", f"What each file is, in turn: {', '.join(_KINDS)}.", "KIND"),
    ] = None,
    column: Columns = None,
    sheet: Sheet = None,
    discount_column: Annotated[
        str | None, option("--discount-column", "The curve to take, of several.", "HEADER")
    ] = None,
) -> None:
    """Show each column's role and unit, the counts and all notes. Nothing is solved.

    Files that belong together are read together, and their names are matched.
    """
    from wcrisk.tables.origin import watching

    options = dataclasses.replace(
        options,
        exposure_sheet=options.exposure_sheet or sheet,
        counterparty_sheet=options.counterparty_sheet or sheet,
    )
    reading = _Reading(options, mapped(column, "--column"), sheet, discount_column)
    refused = False
    for kind, path in reading.sorted(files, kinds or []):
        with watching() as origins:
            try:
                counts, notes = reading.read(kind, path)
            except InputError as error:
                say(f"{path}: refused as {kind} (--as gives another kind).")
                note(f"Error: {error}")
                refused = True
                continue
        say(f"{path}: {kind}; {counts}")
        for origin in origins:
            if origin.name.startswith(str(path)):
                print_text(f"  {printable(origin.name)}\n" * path.is_dir() + _columns(origin))
        reading.show(notes)
    reading.match()
    if refused:
        raise typer.Exit(2)


@dataclasses.dataclass
class _Reading:
    """Reads the files in turn, and hands each what it needs of the earlier ones."""

    options: BookOptions
    columns: dict[str, str]
    sheet: str | None
    discount_column: str | None
    exposures: "Exposures | None" = None
    counterparties: "Counterparties | None" = None
    shown: set[str] = dataclasses.field(default_factory=set)

    def sorted(self, files: Sequence[Path], given: Sequence[str]) -> list[tuple[str, Path]]:
        """Return each file with its kind, in the order of reading."""
        from wcrisk.core import checks
        from wcrisk.io.file_kinds import kind_of
        from wcrisk.io.ore.folder import Folder

        if len(given) > len(files):
            raise InputError(
                "--as is given more often than there are files. Give it once for each."
            )
        found: list[tuple[str, Path]] = []
        folders = [path for path in files if Folder.at(path, self._dialect("exposures"))]
        for path, kind in itertools.zip_longest(files, given):
            kind = kind or ("exposures" if path in folders else None)
            # A workbook that is given twice holds two kinds of table.
            open_kinds = {k: self._dialect(k) for k in _KINDS if (k, path) not in found}
            found.append((checks.choice(kind or kind_of(path, open_kinds), "--as", _KINDS), path))
        present = {kind for kind, _ in found}
        if not given and "exposures" in present and "counterparties" not in present:
            found = [("counterparties" if kind == "quotes" else kind, path) for kind, path in found]
        if folders and not present & {"counterparties", "quotes"}:
            found.append(("counterparties", folders[0]))
        return sorted(found, key=lambda item: _KINDS.index(item[0]))

    def read(self, kind: str, path: Path) -> tuple[str, Sequence[str]]:
        """Read one file. Return its counts and notes."""
        if kind == "market":
            from wcrisk.io.market import read_market

            market = read_market(path, encoding=self.options.encoding)
            return (
                f"{len(market.values):,} scenarios x {market.values.shape[1]:,} factors",
                market.notes,
            )
        if kind == "default-scenarios":
            own = self.options.default_scenarios(path)
            return repr(own).removeprefix("DefaultScenarios(").removesuffix(")"), own.notes
        if kind == "exposures":
            if self.exposures is not None:
                say(f"Note: {path} is taken for more exposures; --as gives another kind.")
            self.exposures = cube = self.options.read_exposures(path)
            size = repr(cube).removeprefix("Exposures(").removesuffix(")")
            span = "" if cube.times is None else f", to {cube.times[-1]:.4g} years"
            return (
                f"{size}{span}, {f'in {cube.unit}' if cube.unit else 'no unit stated'}",
                cube.notes,
            )
        if kind == "counterparties":
            self.counterparties = names = self.options.read_counterparties(path)
            pds = 100 * names.default_probability()
            return (
                f"{len(names):,} names, one-year PDs from {pds.min():.4g}% to {pds.max():.4g}%",
                names.notes,
            )
        if kind == "quotes":
            return self._quotes(path)
        return self._discounts(path) if kind == "discounts" else self._lookup(kind, path)

    def match(self) -> None:
        """Match the names of the exposures and the counterparties, if both were read."""
        from wcrisk.book.matching import match

        if self.exposures is not None and self.counterparties is not None:
            book = match(self.exposures, self.counterparties)
            sets, names = len(book.exposures.netting_sets), len(book.counterparties)
            say(f"The names match: {sets:,} netting sets of {names:,} counterparties.")
            self.show(book.notes)

    def show(self, notes: Sequence[str]) -> None:
        """Print the notes that are new."""
        for text in notes:
            if text not in self.shown:
                say(f"Note: {text}")
        self.shown.update(notes)
        say()

    def _dialect(self, kind: str) -> "Dialect":
        from wcrisk.tables.files.reader import Dialect

        given = self.options
        columns, sheet = {
            "exposures": (mapped(given.exposure_column, "--exposure-column"), given.exposure_sheet),
            "counterparties": (
                mapped(given.counterparty_column, "--counterparty-column"),
                given.counterparty_sheet,
            ),
            "quotes": (self.columns, self.sheet),
        }.get(kind, ({}, self.sheet))
        return Dialect(
            columns, sheet, given.decimal, given.encoding, given.date_order, given.ignore or ()
        )

    def _quotes(self, path: Path) -> tuple[str, Sequence[str]]:
        import numpy as np

        from wcrisk.io.quotes import read_quotes

        dialect, as_of = dataclasses.asdict(self._dialect("quotes")), self.options.as_of
        quotes = read_quotes(
            path, unit=self.options.unit, as_of=self.options.quote_date or as_of, **dialect
        )
        tenors, bp = quotes.maturities, 1e4 * quotes.spreads
        return (
            f"{len(quotes.names):,} names x {tenors.size} tenors, to {tenors[-1]:.4g} years, par "
            f"spreads from {np.nanmin(bp):,.6g} to {np.nanmax(bp):,.6g} bp"
        ), quotes.notes

    def _discounts(self, path: Path) -> tuple[str, Sequence[str]]:
        from wcrisk.io.discounts import read_discount_curve
        from wcrisk.io.layouts.time_axis import day

        today = day(self.options.as_of) if self.exposures is None else self.exposures.as_of
        curve, notes = read_discount_curve(
            path, today, self.discount_column, self._dialect("discounts")
        )
        last = curve.times[-1]
        return (
            f"{curve.times.size} dates, to {curve.factor(last):.6g} after {last:.4g} years",
            notes,
        )

    def _lookup(self, kind: str, path: Path) -> tuple[str, Sequence[str]]:
        """Read a map or a table of ratings, which then serves the files that follow."""
        from wcrisk.io import counterparties, netting_maps

        dialect = self._dialect(kind)
        if kind == "trades":
            trades = netting_maps.read_trades(path, dialect)
            self.options = dataclasses.replace(self.options, trades=path)
            return (
                f"{len(trades.sets):,} trades in {len({*trades.sets.values()}):,} netting sets",
                trades.notes,
            )
        if kind == "netting-sets":
            owners, notes = netting_maps.read_netting_sets(path, dialect)
            self.options = dataclasses.replace(self.options, netting_sets=path)
            return f"{len(owners):,} sets of {len({*owners.values()}):,} counterparties", notes
        ratings = counterparties.read_ratings(path, self.options.unit, dialect)
        self.options = dataclasses.replace(self.options, ratings=path)
        return (
            f"{len(ratings.labels)} ratings x {ratings.values.shape[1]} tenors",
            ratings.table.origin.notes,
        )


def _columns(origin: "Origin") -> str:
    """Lay out the role and unit of each column."""
    uses = [
        (printable(header) or f"({column + 1})", role, origin.units.get(header, ""))
        for column, (header, role) in sorted(origin.uses.items())
    ]
    rows = [("Column", "Role", "Unit")]
    for (role, unit), group in itertools.groupby(uses, key=lambda use: use[1:]):
        run = list(group)
        brief = (f"{run[0][0]} ... {run[-1][0]} ({len(run):,})", role, unit)
        rows += [brief] if len(run) > _LONGEST_RUN else run
    first, second = (max(len(row[n]) for row in rows) for n in (0, 1))
    return "".join(f"  {a:{first}}   {b:{second}}   {c}".rstrip() + "\n" for a, b, c in rows)
