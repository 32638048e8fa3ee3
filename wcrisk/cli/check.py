"""``wcrisk check``: what the readers understand of some files."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcrisk.cli import credit_model as credit
from wcrisk.cli.command import command
from wcrisk.cli.inputs import BookOptions, Columns, Sheet, kind_named, mapped
from wcrisk.cli.options import argument, option
from wcrisk.cli.output import held_remarks, note, print_text, released_remarks, say
from wcrisk.core.errors import InputError
from wcrisk.report.terminal import printable

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures
    from wcrisk.book.matching import Matched
    from wcrisk.tables.origin import Origin

# In the order of reading: each kind may need those before it.
_KINDS = (
    *("trades", "netting-sets", "ratings", "exposures", "counterparties", "quotes", "discounts"),
    *("market", "default-scenarios", "sector-correlation", "values-at-default", "tranche-quotes"),
)
# A longer run of columns with one role and unit is shown as one line.
_LONGEST_RUN = 8


def _as_in_stress(flag: str, metavar: str) -> Any:
    return option(flag, "As for stress.", metavar, show_default=True, group="Side tables")


@command(
    "check",
    "How are my files read? Shows roles, units and notes.",
    "exposures.csv counterparties.csv",
    "trades.csv trade_map.csv names.csv pds_by_rating.csv",
    "all.xlsx --as market --read market:sheet=Factors",
    order=70,
    common=("--read",),
)
def check(
    options: BookOptions,
    files: Annotated[list[Path], argument("Any of the inputs.", "FILE...")],
    kinds: Annotated[
        list[str] | None,
        option("--as", f"What each file is, in turn: {', '.join(_KINDS)}.", "KIND"),
    ] = None,
    column: Columns = None,
    sheet: Sheet = None,
    market: Annotated[Path | None, _as_in_stress("--market", "FILE")] = None,
    horizon: Annotated[float, _as_in_stress("--horizon", "YEARS")] = 1.0,
    discount_factors: Annotated[Path | None, _as_in_stress("--discount-factors", "FILE")] = None,
    discount_column: Annotated[str | None, _as_in_stress("--discount-column", "NAME")] = None,
    values_at_default: Annotated[Path | None, _as_in_stress("--values-at-default", "FILE")] = None,
    default_scenarios: credit.OwnScenarios = None,
    sectors: credit.Sectors = None,
    sector_correlation: credit.SectorCorrelation = None,
) -> None:
    """Show each column's role and unit, the counts and all notes. Nothing is solved.

    Files that belong together are read and matched as stress reads and matches them.
    """
    tables = _with_kinds(options, files, kinds or [], column, sheet)
    options = _for_tables(options, [kind for kind, _ in tables], column, sheet)
    named = {
        "market": market,
        "discounts": discount_factors,
        "default-scenarios": default_scenarios,
        "values-at-default": values_at_default,
    }
    tables += [(kind, path) for kind, path in named.items() if path is not None]
    if sector_correlation is not None:
        tables.append(("sector-correlation", Path(sector_correlation)))
    reading = _Reading(options, horizon, discount_column, sectors)
    refused = False
    for kind, path in sorted(tables, key=lambda table: _KINDS.index(table[0])):
        try:
            reading.show(kind, path)
        except InputError as error:
            say(f"{path}: refused as {kind} (--as gives another kind).")
            note(f"Error: {error}")
            refused = True
        if kind == "counterparties":
            reading.match()
    if refused:
        raise typer.Exit(2)


def _with_kinds(
    options: BookOptions,
    files: Sequence[Path],
    given: Sequence[str],
    column: list[str] | None,
    sheet: str | None,
) -> list[tuple[str, Path]]:
    """Return each file with its kind: the one `given`, or else the one that it looks like."""
    from wcrisk.core import checks
    from wcrisk.io.file_kinds import kind_of
    from wcrisk.io.ore.folder import Folder
    from wcrisk.tables.dialect import OPTIONS, Dialect

    if len(given) > len(files):
        raise InputError("--as is given more often than there are files. Give it once for each.")
    dialects = {}
    for kind in _KINDS:
        keywords = _for_tables(
            options, [kind], column if len(files) == 1 else None, sheet
        ).keywords(kind)
        dialects[kind] = Dialect(**{name: keywords[name] for name in OPTIONS if name in keywords})
    folders = [path for path in files if Folder.at(path, Dialect())]
    found: list[tuple[str, Path]] = []
    for path, text in itertools.zip_longest(files, given):
        if text is not None:
            kind = checks.choice(kind_named(text, "--as"), "--as", _KINDS)
        else:
            kind = "exposures" if path in folders else kind_of(path, dialects, found)
        found.append((kind, path))
    present = {kind for kind, _ in found}
    if not given and "exposures" in present and "counterparties" not in present:
        found = [("counterparties" if kind == "quotes" else kind, path) for kind, path in found]
    if folders and not present & {"counterparties", "quotes"}:
        found.append(("counterparties", folders[0]))
    return found


def _for_tables(
    options: BookOptions, kinds: Sequence[str], column: list[str] | None, sheet: str | None
) -> BookOptions:
    """Turn --sheet and --column, which name no table, into --read for the tables of `kinds`."""
    requests = [
        f"{kind}:{name}={value}"
        for kind in kinds
        for name, value in (
            ("sheet", sheet),
            ("as_of", options.as_of if kind == "quotes" else None),
        )
        if value is not None and name not in options.keywords(kind)
    ]
    credit_kind = next((kind for kind in kinds if kind in ("counterparties", "quotes")), kinds[0])
    requests += [f"{credit_kind}:{r}={header}" for r, header in mapped(column, "--column").items()]
    return dataclasses.replace(options, read_options=[*(options.read_options or ()), *requests])


@dataclasses.dataclass
class _Reading:
    """Reads the files in turn, and hands each what it needs of the earlier ones.

    The method for a kind of table returns its counts.
    """

    options: BookOptions
    horizon: float
    discount_column: str | None
    sectors: str | None
    cube: "Exposures | None" = None
    names: "Counterparties | None" = None
    book: "Matched | None" = None
    said: set[str] = dataclasses.field(default_factory=set)

    def show(self, kind: str, path: Path) -> None:
        """Read one file, and show its columns and the remarks on it."""
        from wcrisk.tables.origin import watching

        with held_remarks(), watching() as origins:
            counts = getattr(self, kind.replace("-", "_"))(path)
            remarks = released_remarks()
        say(f"{path}: {kind}; {counts}")
        for origin in origins:
            if origin.uses and origin.name.startswith(str(path)):
                print_text(f"  {printable(origin.name)}\n" * path.is_dir() + _columns(origin))
        self._say(remarks)

    def match(self) -> None:
        """Match the names of the exposures and the counterparties, if both were read."""
        from wcrisk.book.jumps import netting_set_jumps

        if self.cube is not None and self.names is not None:
            with held_remarks():
                self.book = book = self.options.matched(self.cube, self.names)
                netting_set_jumps(book)
                remarks = released_remarks()
            self.cube, self.names = book.exposures, book.counterparties
            sizes = f"{len(self.cube.netting_sets):,} netting sets of {len(self.names):,}"
            self._say([f"The names match: {sizes} counterparties.", *remarks])

    def exposures(self, path: Path) -> str:
        self.cube = cube = self.options.read_exposures(path)
        if cube.times is not None:
            try:
                cube.time_weights(self.horizon)
            except InputError as error:
                # Another horizon, or cva, may be what the cube is for.
                note(f"Warning: stress would refuse this cube. {error}")
        span = "" if cube.times is None else f", to {cube.times[-1]:.4g} years"
        return f"{_counts(cube)}{span}, {f'in {cube.unit}' if cube.unit else 'no unit stated'}"

    def counterparties(self, path: Path) -> str:
        self.names = self.options.read_counterparties(path)
        pds = 100 * self.names.default_probability()
        return f"{pds.size:,} names, one-year PDs from {pds.min():.4g}% to {pds.max():.4g}%"

    def quotes(self, path: Path) -> str:
        import numpy as np

        from wcrisk.io.quotes import read_quotes

        quotes = self.options.table("quotes", read_quotes, path)
        tenors, bp = quotes.maturities, 1e4 * quotes.spreads
        return (
            f"{len(quotes.names):,} names x {tenors.size} tenors, to {tenors[-1]:.4g} years, par "
            f"spreads from {np.nanmin(bp):,.6g} to {np.nanmax(bp):,.6g} bp"
        )

    def discounts(self, path: Path) -> str:
        from wcrisk.io.discounts import read_discount_curve
        from wcrisk.io.layouts.time_axis import day

        if self.cube is not None:
            factors = self.options.discount_factors(path, self.discount_column, self.cube)
            return f"{factors.size} dates of the cube, to {factors[-1]:.6g}"
        terms = day(self.options.as_of), self.discount_column
        curve, _ = self._by_dialect("discounts", read_discount_curve, path, *terms)
        last = curve.times[-1]
        return f"{curve.times.size} dates, to {curve.factor(last):.6g} after {last:.4g} years"

    def market(self, path: Path) -> str:
        from wcrisk.io.market import read_market

        market = self.options.table("market", read_market, path)
        if self.cube is not None:
            self.options.show(market.matched(self.cube, self.horizon)[1])
        return _counts(market)

    def default_scenarios(self, path: Path) -> str:
        from wcrisk.counterparty.credit_models import credit_model

        scenarios = self.options.default_scenarios(path)
        if self.names is not None:
            credit_model(self.names, self.horizon, scenarios)
        return _counts(scenarios)

    def sector_correlation(self, path: Path) -> str:
        from wcrisk.counterparty.credit_models import sector_loadings

        matrix = credit.sector_correlations(str(path), self.options)
        if self.names is not None:
            if self.sectors is None:
                raise InputError("Give --sectors, the counterparties' column of sectors.")
            sector_loadings(self.names, self.sectors, matrix)
        return (
            f"{matrix:g} for any two" if isinstance(matrix, float) else f"{len(matrix):,} sectors"
        )

    def trades(self, path: Path) -> str:
        from wcrisk.io.netting_maps import read_trades

        sets = self._by_dialect("trades", read_trades, path).sets
        self.options = dataclasses.replace(self.options, trades=path)
        return f"{len(sets):,} trades in {len({*sets.values()}):,} netting sets"

    def netting_sets(self, path: Path) -> str:
        from wcrisk.io.netting_maps import read_netting_sets

        owners, _ = self._by_dialect("netting-sets", read_netting_sets, path)
        self.options = dataclasses.replace(self.options, netting_sets=path)
        return f"{len(owners):,} sets of {len({*owners.values()}):,} counterparties"

    def ratings(self, path: Path) -> str:
        from wcrisk.io.counterparties import read_ratings

        ratings = self._by_dialect("ratings", read_ratings, path)
        self.options = dataclasses.replace(self.options, ratings=path)
        return f"{len(ratings.labels)} ratings x {ratings.values.shape[1]} tenors"

    def values_at_default(self, path: Path) -> str:
        from wcrisk.book.jumps import values_at_default

        shocked = self.options.read_exposures(path, "values-at-default")
        if self.book is not None:
            values_at_default(self.book, {}, shocked, dates=1)
        return _counts(shocked)

    def tranche_quotes(self, path: Path) -> str:
        from wcrisk.io.tranche_quotes import read_tranche_quotes

        ends = self.options.table("tranche-quotes", read_tranche_quotes, path).detachments
        return f"{ends.size} tranches, to {ends.max():.4g} of the index"

    def _say(self, remarks: Sequence[str]) -> None:
        for text in remarks:
            if text not in self.said:
                say(text)
            self.said.add(text)
        say()

    def _by_dialect(self, kind: str, reader: Callable[..., Any], *arguments: Any) -> Any:
        """Call a reader whose last argument is a `Dialect`."""
        from wcrisk.tables.dialect import Dialect

        return self.options.table(
            kind, lambda read, **options: reader(*arguments, Dialect(**options, read=read))
        )


def _counts(read: object) -> str:
    """Return the sizes that an input shows between its brackets."""
    return repr(read).partition("(")[2].removesuffix(")")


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
