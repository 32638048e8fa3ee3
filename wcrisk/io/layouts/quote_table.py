"""CDS quotes from a table: spreads or upfronts, with the interest rates that stand beside them."""

import datetime
import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.frozen import unique_names
from wcrisk.credit.curves.upfronts import standard_end
from wcrisk.io.layouts import (
    figures,
    interest_rates,
    other_columns,
    term_structures,
    time_axis,
    totals,
)
from wcrisk.io.layouts.term_structures import Layout
from wcrisk.tables import headers, stated_units, units
from wcrisk.tables.table import Table

# What tells apart the curves of one ticker in a Markit file.
_CONTRACT_TERMS = ("tier", "seniority", "ccy", "currency", "docclause")
# The running coupons of standard contracts.
_STANDARD_COUPONS = np.array([25, 100, 300, 500, 750, 1000]) / 1e4
# No upfront is above the notional, so a larger figure is in points.
_LARGEST_UPFRONT = 1.0
# Among names in basis points, a column that stays below this is more likely a rate in percent.
_TIGHTEST_BP = 8
_SAYS_PDS = re.compile(r"\b(pds?|default (rates?|prob\w*)|rating|grade)\b")
_SAYS_SPREADS = re.compile(r"\b(cds|spreads?|quotes?)\b")
_LAYOUTS = (
    " Or give a column for each tenor (1Y, 3Y, 5Y), or a maturity column and one for each name."
)


@dataclass(frozen=True, eq=False)
class QuoteRows:
    """A table's quotes, names x maturities, and the rows of `table` that they came from.

    `spreads` are the running coupons where there are `upfronts`. `codes` give each row's name, or
    are all 0 where the names are the headers. `ends` are as in `Quotes`.
    """

    table: Table
    codes: Ints
    names: tuple[str, ...]
    maturities: Floats
    spreads: Floats
    upfronts: Floats | None
    zero_rates: Floats | None
    unit: str
    ends: Floats | None


def fits(table: Table) -> bool:
    """Tell whether a sheet could hold quotes."""
    labelled = any(term_structures.find_layout(table, role) for role in ("spread", "upfront"))
    bare = term_structures.tenor_columns(table) or term_structures.tenor_column(table) is not None
    return bool(labelled or bare) and table.find("scenario") is None


def shows_spreads(table: Table) -> bool:
    """Tell whether figures under bare tenors or names can only be spreads, and not PDs."""
    origin, columns = table.origin, term_structures.tenor_columns(table)
    if term_structures.tenor_column(table) is not None and table.find("counterparty") is None:
        columns = [n for n in table.unused() if table.keys[n] not in vocabulary.KNOWN]
    columns = list(filter(table.has_number, columns))
    around = " ".join([os.path.basename(origin.name), *origin.preamble, *origin.footnotes])
    said = " ".join([*headers.words(around), table.keys[0]])
    if not columns or table.find("scenario") is not None or _SAYS_PDS.search(said):
        return False
    if _SAYS_SPREADS.search(said):
        return True
    stated = origin.dialect.unit or stated_units.own_unit(table, columns[0], "spread", "ratio")
    widest = max(np.nanmax(table.written(n, required=False)[0]) for n in columns)
    return stated == "bp" or bool(widest > units.RATIOS["percent"])


def quote_rows(table: Table) -> QuoteRows:
    """Read the quotes of a table. The caller accounts for the columns that are left."""
    labelled = _labelled(table)
    name = term_structures.name_column(table)
    table.use(name, "name")
    table = totals.without_total(table, name)
    if not labelled:
        refuse_dated_rows(table)
    table, today = one_day(table, name, needed="upfront" in labelled)
    rates = interest_rates.claim_columns(table)
    layouts = labelled or _unlabelled(table, today)
    main = layouts.get("upfront", layouts.get("spread"))
    assert main is not None
    if main.is_flat:
        raise table.lacks("maturity")
    if main.named:
        codes = np.zeros(len(table), dtype=np.int64)
        names = unique_names((table.header[n] for n in main.columns), table.origin.name)
    else:
        codes, names = _names(table, name, main)
    maturities, grids, taken = _grids(table, layouts, codes, name or 0, today)
    spreads, upfronts = _running(table, layouts, grids)
    for row in np.flatnonzero(np.isnan(spreads).all(axis=1)):
        if main.named:
            raise table.origin.error("it holds no spread.", column=table.title(main.columns[row]))
        table.refuse(codes == row, name or 0, "has no spread. Remove its row.")
    if main.named and " and " in taken:
        raise table.origin.error(
            f"the columns are in {taken}, so one of them may be no name. Head a column of interest "
            "rates 'zero_rate (%)', and write all spreads in one unit."
        )
    if main.named and taken == "bp":
        _refuse_small(table, main, spreads)
    places = None
    if main.tenor is not None:
        places = term_structures.row_tenors(table, main.tenor, today)[1]
    zero_rates = interest_rates.zero_rates(table, rates, maturities, places)
    ends = None if upfronts is None else _ends(table, maturities, today)
    return QuoteRows(table, codes, names, maturities, spreads, upfronts, zero_rates, taken, ends)


def refuse_dated_rows(table: Table) -> None:
    """Refuse columns of figures beside dates alone, which could be a history or the maturities."""
    date, origin = table.find("date"), table.origin
    tenors = term_structures.tenor_columns(table) or term_structures.tenor_column(table) is not None
    labelled = any(table.find(role) is not None for role in ("counterparty", "scenario"))
    if date is not None and not tenors and not labelled:
        today = "" if origin.dialect.as_of else f", and today's date as {origin.option('as_of')}"
        raise origin.error(
            f"no column gives a tenor. If {table.title(date)} holds the maturities of CDS spreads, "
            f"{origin.mapping('maturity', table.header[date])}{today}."
        )


def _ends(table: Table, maturities: Floats, today: datetime.date | None) -> Floats | None:
    """Return the years to the end of each contract that is quoted upfront, if they are known."""
    origin = table.origin
    if today is None:
        origin.warn(
            "there is no trade date, so each tenor is taken as exact, with a coupon of Act/365. A "
            "standard contract ends on an IMM date, which can change a short upfront's spread "
            f"severalfold. Add a date column, or give {origin.option('as_of')}."
        )
        return None
    origin.note(f"took standard contracts traded on {today}: tenors end on IMM dates, Act/360.")
    if "dates" in origin.units.values():
        return maturities
    ends = np.array([standard_end(today, tenor) for tenor in maturities.tolist()])
    if (np.diff(ends) <= 0).any():
        raise origin.error("standard contracts have tenors of whole quarters. Remove the others.")
    return ends


def _labelled(table: Table) -> dict[str, Layout]:
    """Return the columns whose headers say that they are spreads, upfronts and coupons."""
    found = {
        r: layout
        for r in ("spread", "upfront")
        if (layout := term_structures.find_layout(table, r))
    }
    if "upfront" in found and (coupon := term_structures.find_layout(table, "coupon")):
        found["coupon"] = coupon
    if any(layout.years for layout in found.values()):
        found = {role: replace(layout, tenor=None) for role, layout in found.items()}
    else:
        tenor = term_structures.tenor_column(table)
        found = {role: replace(layout, tenor=tenor) for role, layout in found.items()}
    if "upfront" in found and len(found) == 1 and term_structures.tenor_columns(table):
        # It stands beside spreads under bare tenors, and must be accounted for.
        return {}
    for layout in found.values():
        layout.use(table)
    return found


def _unlabelled(table: Table, today: datetime.date | None) -> dict[str, Layout]:
    if (layout := term_structures.bare_layout(table, "spread", today)) is None:
        raise table.lacks("spread", remedy=_LAYOUTS)
    if layout.named:
        rests = {n: vocabulary.beside_subject(table.header[n]) for n in layout.columns}
        shared = Counter(rests.values())
        subjects = {
            column: subject
            for column, rest in rests.items()
            if (subject := vocabulary.subject(table.header[column]))
            and (not rest or shared[rest] > 1)
            and not vocabulary.is_ticker(table.header[column])
        }
        roles = (n for n in layout.columns if table.keys[n] in vocabulary.KNOWN)
        subjects = {n: "number" for n in roles if not table.header[n].isupper()} | subjects
        other_columns.refuse_as_names(
            table, subjects, ("zero_rate", "discount_factor", "recovery", "spread")
        )
        names = checks.listing((table.header[n] for n in layout.columns), 10)
        table.origin.note(f"took the columns {names} as names.")
    layout.use(table)
    return {"spread": layout}


def _refuse_small(table: Table, layout: Layout, spreads: Floats) -> None:
    """Refuse a column that passes for a name in basis points only by the size of the others."""
    for column, widest in zip(layout.columns, np.nanmax(spreads, axis=1) * 1e4, strict=True):
        if widest < _TIGHTEST_BP and not figures.has_unit(table, column, "spread"):
            header = table.header[column]
            as_rate = table.origin.mapping("zero_rate", f"{header} (%)")
            raise table.origin.error(
                f"the figures of {header!r} are small for basis points, which the other names are "
                f"in. If they are interest rates, {as_rate}. If they are spreads, give "
                f"{table.origin.option('unit', 'bp')}. Otherwise {table.origin.ignoring([header])}."
            )


def one_day(
    table: Table, name: int | None, *, needed: bool = False
) -> tuple[Table, datetime.date | None]:
    """Keep each name's last quotes up to `as_of`. Also return the day that tenors count from.

    The dates are read only where they choose rows, or where that day is `needed`.
    """
    as_of = time_axis.today(table)
    if (date := table.claim("date")) is None:
        return table, as_of
    tenor = term_structures.tenor_column(table)
    keys = [n for n in (name, tenor, *_contract_columns(table)) if n is not None]
    rows = list(zip(*(table.texts(n, required=False) for n in keys), strict=True))
    codes, texts = table.codes(date, required=False)
    history = len(texts) > 1 and len(set(rows)) < len(table)
    spans = [table.header[n] for n in term_structures.tenor_columns(table)]
    spans += [] if tenor is None else table.codes(tenor, required=False)[1]
    if as_of is None and not history and not needed and time_axis.is_years(spans):
        return table, None
    firsts = table.rows[np.unique(codes, return_index=True)[1]]
    days = pd.Series(
        np.array([d.toordinal() for d in table.dates(date, texts, list(firsts))])[codes]
    )
    today = int(days.max()) if as_of is None else as_of.toordinal()
    owners = np.zeros(len(table), np.int64) if name is None else table.codes(name)[0]
    last = days.where(days <= today).groupby(owners).transform("max").to_numpy()
    option = table.origin.option("as_of")
    problem = f"is after {option}, as are all this name's dates. Give a later one."
    table.refuse(np.isnan(last), date, problem)
    if not (keep := days.to_numpy() == last).all() or last.min() < today:
        oldest, latest = (datetime.date.fromordinal(int(day)) for day in (last.min(), last.max()))
        stale = "" if oldest == latest else f", or a name's last before that, back to {oldest}"
        table.origin.note(f"took the quotes of {latest}{stale}. For another day, give {option}.")
    return table.take(keep), datetime.date.fromordinal(today)


def _contract_columns(table: Table) -> list[int]:
    return [n for key in _CONTRACT_TERMS for n in table.unused() if table.keys[n] == key]


def _names(table: Table, column: int | None, layout: Layout) -> tuple[Ints, tuple[str, ...]]:
    if column is None:
        if layout.tenor is None and len(table) > 1:
            raise table.lacks("name")
        source = table.origin.source
        stem = Path(source.name.removesuffix(".gz")).stem if source else "curve"
        return np.zeros(len(table), dtype=np.int64), (stem,)
    tickers = table.texts(column)
    problem = "is no name, but a rate or a recovery. Give it a column, or remove the row."
    table.refuse(
        np.array(
            [vocabulary.sole_subject(text) in ("rate", "discount", "recovery") for text in tickers]
        ),
        column,
        problem,
    )
    labels = list(tickers)
    for term in _contract_columns(table):
        texts = table.texts(term, required=False)
        kinds = Counter(ticker for ticker, _ in set(zip(tickers, texts, strict=True)))
        for row, ticker in enumerate(tickers):
            if kinds[ticker] > 1:
                labels[row] = f"{labels[row]} {texts[row]}".strip()
    codes, names = pd.factorize(np.array(labels, dtype=object))
    if longer := [name for name in names if name not in set(tickers)]:
        table.origin.note(f"named the curves that share a ticker {checks.listing(longer, 6)}.")
    return codes.astype(np.int64), tuple(names)


def _grids(
    table: Table,
    layouts: dict[str, Layout],
    codes: Ints,
    name: int,
    today: datetime.date | None,
) -> tuple[Floats, dict[str, Floats], str]:
    """Return all maturities, each kind of figure as names x maturities, and the spreads' unit."""
    found, taken = {}, "decimal"
    for role in sorted(layouts):
        layout = layouts[role]
        if role == "upfront":
            columns = (
                figures.signed(table, n, role, _LARGEST_UPFRONT, gaps=True) for n in layout.columns
            )
            values = np.column_stack(list(columns))
        else:
            values, taken = term_structures.read_figures(table, layout)
        found[role] = term_structures.by_name(table, layout, values, codes, name, today)
    maturities = np.unique(np.concatenate([t for t, _ in found.values() if t is not None]))
    grids = {}
    for role, (tenors, values) in found.items():
        grids[role] = np.full((len(values), maturities.size), np.nan)
        grids[role][:, slice(None) if tenors is None else maturities.searchsorted(tenors)] = values
    return maturities, grids, taken


def _running(
    table: Table, layouts: dict[str, Layout], grids: dict[str, Floats]
) -> tuple[Floats, Floats | None]:
    """Return what each quote pays a year, and at the start if any has an upfront."""
    if (upfronts := grids.get("upfront")) is None:
        return grids["spread"], None
    origin, title = table.origin, table.header[layouts["upfront"].columns[0]]
    if len(grids) == 1:
        raise table.lacks("coupon", remedy=" An upfront needs its running coupon.")
    paid = ~np.isnan(upfronts)
    coupons = grids.get("coupon", grids.get("spread"))
    assert coupons is not None
    if "coupon" not in grids:
        spread = table.header[layouts["spread"].columns[0]]
        if (
            not np.isclose(coupons[paid & (upfronts != 0), None], _STANDARD_COUPONS)
            .any(axis=1)
            .all()
        ):
            leave = origin.ignoring(table.header[n] for n in layouts["upfront"].columns)
            raise origin.error(
                f"{spread!r} is no standard coupon. If it is the par spread, {leave}. If it is the "
                f"running coupon of {title!r}, {origin.mapping('coupon', spread)}."
            )
    if np.isnan(coupons[paid]).any():
        raise origin.error("an upfront has no running coupon. Fill it in.", column=repr(title))
    has_par = "spread" in grids and not layouts["spread"].is_flat
    running = np.where(paid, coupons, grids["spread"] if has_par else np.nan)
    if absent := np.count_nonzero(np.isnan(running) & ~np.isnan(coupons)):
        origin.note(f"{absent:,} upfronts are missing; the rest are used.")
    origin.note(
        f"took {title!r}, in {origin.units[title]}, as paid by the buyer beside a running coupon; "
        "the par spreads follow from the recovery and the rates."
    )
    return running, np.nan_to_num(upfronts)
