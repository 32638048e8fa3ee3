"""Credit figures by name and tenor, in a column for each tenor or a row for each."""

import datetime
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.io.layouts import figures, time_axis
from wcrisk.tables import headers
from wcrisk.tables.table import Table

# Observed default rates rest on fewer cohorts at long horizons, and can dip a little there.
_LARGEST_DIP = 0.1


@dataclass(frozen=True)
class Layout:
    """Where a table holds one kind of figure.

    `years` has the tenor of each of `columns`, if their headers give it. Otherwise `tenor` is the
    column of each row's tenor, if any, and there is one column, or if `named` one for each name.
    """

    role: str
    columns: tuple[int, ...]
    years: tuple[float, ...] | None = None
    tenor: int | None = None
    named: bool = False

    @property
    def is_flat(self) -> bool:
        """Whether a name has one figure, for no tenor in particular."""
        return self.years is None and self.tenor is None

    def use(self, table: Table) -> None:
        """Record the roles of these columns."""
        table.use(self.columns, f"{self.role} of a name" if self.named else self.role)
        table.use(self.tenor, "tenor")


def find_layout(table: Table, role: str) -> Layout | None:
    """Find the columns whose headers say `role`, or that the user mapped to it."""
    split = {
        n: headers.split_tenor(h) for n, h in enumerate(table.header) if n not in table.ignored
    }
    single, stems = table.find(role), set(vocabulary.ROLES[role])
    if single is not None and role in table.origin.columns:
        if time_axis.time_in_header(table.header[single]):
            return None
        # Mapping one tenor's column maps its fellows: {"pd": "TTC 1y"} takes TTC 5y as well.
        stem, years = headers.split_tenor(table.header[single])
        stems = set() if years is None else {stem}
    dated = {n: years for n, (stem, years) in split.items() if years and stem in stems}
    if not dated:
        return None if single is None else Layout(role, (single,), None, table.find("tenor"))
    if single is not None and single not in dated:
        if role != "pd":
            raise table.origin.error(
                f"there is a flat {role}, {table.title(single)}, and one by tenor. For the "
                f"flat one, {table.origin.mapping(role, table.header[single])}. For the "
                f"curve, {table.origin.ignoring([table.header[single]])}."
            )
        dated[single] = 1.0
    return _by_header(table, role, dated)


def tenor_columns(table: Table) -> list[int]:
    """Return the columns whose header is a tenor, a date or a number, and nothing else."""
    return [n for n in table.unused() if time_axis.time_in_header(table.header[n])]


def bare_layout(table: Table, role: str, today: datetime.date | None = None) -> Layout | None:
    """Find figures under headers that do not say what they are: tenors, or names by tenor."""
    tenor = tenor_column(table)
    if tenor is None or table.find("counterparty") is not None:
        if not (columns := tenor_columns(table)):
            return None
        times = [time_axis.time_in_header(table.header[n]) or "" for n in columns]
        years = time_axis.row_years(
            time_axis.header_column(table, times, "tenor"), 0, "tenor", today
        )
        return _by_header(table, role, dict(zip(columns, years.tolist(), strict=True)))
    others = [n for n in table.unused() if n != tenor and table.header[n] and table.has_number(n)]
    placing = {"years", "months", "days", *vocabulary.ROLES["tenor"], *vocabulary.ROLES["maturity"]}
    names = tuple(n for n in others if table.keys[n] not in placing)
    return Layout(role, names, None, tenor, named=True) if names else None


def tenor_column(table: Table) -> int | None:
    """Return the column that could hold each row's tenor."""
    return next(
        (n for r in ("tenor", "maturity", "step") if (n := table.find(r)) is not None), None
    )


def read_figures(table: Table, layout: Layout) -> tuple[Floats, str]:
    """Return decimals, rows x columns, and the unit written. Only a quote may be missing."""
    quoted = layout.role in ("spread", "coupon")
    gaps = quoted and not layout.is_flat
    values, taken = figures.main_figures(table, layout.role, layout.columns, gaps=gaps)
    percent = table.origin.option("unit", "percent")
    for column, cells in zip(layout.columns, values.T, strict=True):
        if layout.role == "pd":
            hint = f"If it is in percent, put (%) in the header or give {percent}."
            table.refuse(cells > 1, column, f"is a PD above 1. {hint}")
        elif layout.role == "hazard" and (cells > 1).any():
            table.origin.note(
                f"the column {table.title(column)} has hazards above 1, or 100% a year. If they "
                f"are in another unit, give {table.origin.choice('unit', ('percent', 'bp'))}."
            )
    yearly = layout.role == "hazard" or (layout.tenor is None and min(layout.years or [1]) <= 1)
    if yearly and not quoted:
        figures.check_one_year(table, layout.columns[0], layout.role, values[:, 0])
    return values, taken


def by_name(
    table: Table,
    layout: Layout,
    values: Floats,
    codes: Ints,
    column: int,
    today: datetime.date | None = None,
) -> tuple[Floats | None, Floats]:
    """Return the tenors (None for flat figures), and `values` as names x tenors.

    `codes` gives each row's name, which stands in `column`. A name has one row, or one a tenor.
    """
    if layout.tenor is None:
        problem = "is repeated: it is in row {} too. Keep one row"
        if (date := table.find("date")) is not None and len(
            table.codes(date, required=False)[1]
        ) > 1:
            problem += f", or choose the day of a history with {table.origin.option('as_of')}"
        problem += "."
        if (
            table.keys[column] not in vocabulary.KNOWN
            and "counterparty" not in table.origin.columns
        ):
            problem += (
                " If these are not the names, no column names the rows: add one headed 'name', "
                "with another name in each row."
            )
        _refuse_repeats(table, codes, column, problem)
        return None if layout.years is None else np.array(layout.years), values
    tenors, positions = row_tenors(table, layout.tenor, today)
    cells = codes * tenors.size + positions
    _refuse_repeats(table, cells, layout.tenor, "is repeated for this name: see row {}. Keep one.")
    if layout.named:
        return tenors, values[np.argsort(positions)].T
    _refuse_two_spellings(table, column, positions)
    matrix = np.full((int(codes.max()) + 1, tenors.size), np.nan)
    matrix[codes, positions] = values[:, 0]
    return tenors, matrix


def row_tenors(table: Table, column: int, today: datetime.date | None) -> tuple[Floats, Ints]:
    """Return the distinct tenors of a column in years, rising, and each row's place among them."""
    mapped = table.origin.columns.get("maturity")
    role = "tenor" if mapped is None or "tenor" in table.origin.columns else "maturity"
    years = time_axis.row_years(table, column, role, today)
    table.refuse(years <= 0, column, "is no tenor: it must lie after today. Remove the row.")
    return np.unique(years, return_inverse=True)


def name_column(table: Table) -> int | None:
    """Return the column of names: by its header, or else the first, if that holds text."""
    if (column := table.find("counterparty")) is not None:
        return column
    for column in table.unused():
        if column < 2 and table.keys[column] not in vocabulary.KNOWN - {
            *vocabulary.ROLES["rating"]
        }:
            share = table.numeric(column).mean()
            # Beside tenors, figures with a slip in them are one name's, and not the names.
            if (share < 1 if tenor_column(table) is None else share < 0.5) and not table.blank(
                column
            ).any():
                if table.header[column]:
                    table.origin.note(f"took the names from the column {table.title(column)}.")
                return column
            if table.header[column]:
                break
    return None


def hazards(
    table: Table, role: str, tenors: Floats | None, values: Floats, names: Sequence[str]
) -> Floats | list[HazardCurve]:
    """Turn PDs or hazards, names x tenors, into a flat hazard or a curve for each name."""
    if tenors is None:
        with np.errstate(divide="ignore"):
            return np.asarray(0.0 - np.log1p(-values[:, 0])) if role == "pd" else values[:, 0]
    curves = []
    for name, row in zip(names, values, strict=True):
        times, given = tenors[~np.isnan(row)], row[~np.isnan(row)]
        try:
            if role == "hazard":
                curves.append(HazardCurve(times, given))
            else:
                rising = _without_dips(table, name, given)
                curves.append(HazardCurve.from_default_probabilities(times, rising))
        except InputError as error:
            raise table.origin.error(f"for {name!r}: {error}") from None
    return curves


def _without_dips(table: Table, name: str, cumulative: Floats) -> Floats:
    """Hold a cumulative PD level where it dips. A real fall is left for the curve to refuse."""
    highest = np.maximum.accumulate(cumulative)
    if (cumulative == highest).all() or (cumulative < highest * (1 - _LARGEST_DIP)).any():
        return cumulative
    table.origin.note(f"the cumulative PD of {name!r} dips with time; it was held level there.")
    return highest


def _by_header(table: Table, role: str, years: dict[int, float]) -> Layout:
    columns = sorted(years, key=years.__getitem__)
    if years[columns[0]] <= 0:
        leave = table.origin.ignoring([table.header[columns[0]]])
        raise table.origin.error(
            f"the column {table.title(columns[0])} is not after today: {leave}."
        )
    for one, other in itertools.pairwise(columns):
        if years[one] == years[other]:
            both = f"{table.title(one)} and {table.title(other)}"
            raise table.origin.error(f"the columns {both} are for the same tenor. Keep one.")
    return Layout(role, tuple(columns), tuple(years[n] for n in columns))


def _refuse_two_spellings(table: Table, column: int, tenors: Ints) -> None:
    """Refuse names that are alike and share no tenor: they are the parts of one curve."""
    if table.origin.uses.get(column, ("", ""))[1] not in ("name", "netting_set", "rating"):
        return
    codes, names = table.codes(column)
    first: dict[str, int] = {}
    for code, name in enumerate(names):
        other = first.setdefault(headers.folded(name), code)
        if other != code and not np.intersect1d(tenors[codes == code], tenors[codes == other]).size:
            table.refuse(codes == code, column, f"may be {names[other]!r}. Spell it one way.")


def _refuse_repeats(table: Table, codes: Ints, column: int, problem: str) -> None:
    """Raise at the first row with an earlier row's code. ``{}`` in `problem` is that row."""
    _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
    repeated = firsts[inverse] != np.arange(codes.size)
    earlier = table.rows[firsts[inverse[repeated.argmax()]]]
    table.refuse(repeated, column, problem.replace("{}", str(earlier), 1))
