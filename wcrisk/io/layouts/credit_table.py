"""Counterparties from a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.book.basel import asset_correlation
from wcrisk.book.counterparties import Counterparties
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.credit.curves.upfronts import par_spreads
from wcrisk.io.cube_builder import Labels
from wcrisk.io.layouts import (
    figures,
    interest_rates,
    name_terms,
    other_columns,
    quote_table,
    term_structures,
    time_axis,
    totals,
)
from wcrisk.io.layouts.owners import add_owners
from wcrisk.io.layouts.rating_table import Ratings
from wcrisk.io.layouts.term_structures import Layout
from wcrisk.tables import headers
from wcrisk.tables.table import Table

DEFAULT_ROLES = ("pd", "hazard", "spread")
# The exposures give the amounts and weights, and the columns that were chosen the credit figures.
_HARMLESS = ("value", "size", "weight", "recovery", "default", "side", "number")
_RELEVANT = other_columns.SUBJECTS.difference(_HARMLESS)
_TERMS = ("lgd", "recovery", "rho", "loading", "large_financial", "jump_at_default")
_NUMERIC = ("pd", "lgd", "rho", "loading", "maturity", "jump_at_default")
_OPTIONAL = (*_NUMERIC[2:], "large_financial")
# Columns that group names, and so are not the names even where no two rows share a label.
_GROUPING = re.compile("sector|industry|region|country|rating|grade|group|type|class|segment|desk")


class _Credit(NamedTuple):
    """The rows that are left of a table, each one's name, and that name's default risk."""

    table: Table
    codes: Ints
    names: list[str]
    hazards: Floats | list[HazardCurve]
    lgd: Floats


def fits(table: Table) -> bool:
    """Tell whether a sheet could hold counterparties."""
    rated = table.find("rating") is not None and table.find("counterparty") is not None
    return rated or any(term_structures.find_layout(table, role) for role in DEFAULT_ROLES)


def counterparties_from(
    table: Table,
    lgd: float | None = None,
    netting_sets: Mapping[str, str] | None = None,
    ratings: Ratings | None = None,
    loadings: Sequence[str] = (),
) -> Counterparties:
    """Build counterparties from a table with a row a counterparty, netting set or tenor."""
    origin, owners = table.origin, dict(netting_sets or {})
    factors = table.distinct([table.named(header) for header in loadings])
    for role in _TERMS:
        table.claim(role)
    table.use(factors, "loading on a factor")
    layout = None if ratings else _layout(table)
    if ratings is None and _holds_quotes(table, layout, bool(owners)):
        credit = _from_quotes(table, lgd)
    else:
        credit = _from_rows(table, layout, ratings, lgd, owners)
    table, codes, size = credit.table, credit.codes, len(credit.names)
    rho, weights = None, None
    if table.find("loading") not in factors:
        rho = name_terms.correlations(table, codes)
    if factors:
        rho, weights = None, name_terms.factor_loadings(table, codes, factors, rho)
    maturity = name_terms.maturities(table, codes)
    flags = name_terms.large_financials(table, codes)
    keys = [n for n, (_, role) in origin.uses.items() if role == "netting_set"]
    if netting_sets and not keys:
        # The rows may be netting sets, which the map groups.
        keys = [n for n, (_, role) in origin.uses.items() if role == "name"]
    rows = table.codes(keys[0]) if keys else (codes, credit.names)
    jumps, jump_unit = name_terms.jumps(table, *rows)
    settled = {"correlation", "loading"} if {"rho", "loading"} & set(origin.columns) else set()
    settled |= {"maturity"} if maturity is not None else set()
    settled |= {"financial"} if flags else set()
    # Beside ratings, a PD of a name's own is a second source.
    relevant = _RELEVANT - settled | ({"default"} if ratings else set())
    other_columns.refuse_relevant(table, relevant, _OPTIONAL)
    shown = [n for n, (_, role) in origin.uses.items() if role == "rating"]
    segments = other_columns.segments(table, codes, size, _NUMERIC, shown)
    if rho is not None and np.isnan(rho := np.broadcast_to(rho, size)).any():
        pds = Counterparties(credit.names, credit.hazards, 1.0).default_probability()
        blank = checks.listing(np.array(credit.names)[np.isnan(rho)].tolist(), 5)
        origin.note(
            f"took the Basel formula for the asset correlation of {blank}, with none given."
        )
        rho = np.where(np.isnan(rho), asset_correlation(pds), rho)
    return Counterparties(
        names=credit.names,
        hazards=credit.hazards,
        lgd=np.broadcast_to(credit.lgd, size),
        rho=rho,
        loadings=weights,
        maturity=maturity,
        segments=segments | flags,
        owners=owners,
        jumps=jumps,
        unit=jump_unit,
        notes=[*origin.notes, *(ratings.table.origin.notes if ratings else ())],
        source=origin.source,
    )


def _layout(table: Table) -> Layout | None:
    """Return where the default data is, if its headers or the user say so."""
    origin = table.origin
    mapped = [role for role in DEFAULT_ROLES if role in origin.columns]
    found = [
        layout
        for role in mapped or DEFAULT_ROLES
        if (layout := term_structures.find_layout(table, role))
    ]
    if len(found) > 1:
        both = " and ".join(table.title(layout.columns[0]) for layout in found)
        example = origin.mapping(found[0].role, table.header[found[0].columns[0]])
        raise origin.error(
            f"the columns {both} each give the default risk. Keep one, or choose: for the "
            f"first, {example}."
        )
    if mapped and not found and mapped != ["spread"]:
        return term_structures.bare_layout(table, mapped[0])
    return found[0] if found else None


def _holds_quotes(table: Table, layout: Layout | None, mapped: bool) -> bool:
    """Tell whether a table needs more of the reader of quotes than spreads by name and tenor."""
    # Quotes have no netting sets, in a column or `mapped`.
    by_set = mapped or table.find("netting_set") is not None
    if layout is not None and (layout.role != "spread" or by_set):
        return False
    if term_structures.find_layout(table, "upfront"):
        return True
    if layout is None:
        return "spread" in table.origin.columns or quote_table.shows_spreads(table)
    has_rates = interest_rates.find_columns(table) != (None, None)
    if layout.years is not None:
        return has_rates or (table.find("date") is not None and _repeats_names(table))
    return term_structures.tenor_column(table) is not None and (has_rates or _repeats_names(table))


def _repeats_names(table: Table) -> bool:
    name = table.find("counterparty")
    return name is not None and len(table.codes(name, required=False)[1]) < len(table)


def _from_quotes(table: Table, lgd: float | None) -> _Credit:
    quotes = quote_table.quote_rows(table)
    table, names, spreads = quotes.table, list(quotes.names), quotes.spreads
    losses = np.broadcast_to(_losses(table, lgd, quotes.codes), len(names))
    discount = None
    if quotes.zero_rates is not None:
        discount = DiscountCurve.from_zero_rates(quotes.maturities, quotes.zero_rates)
    ends = quotes.maturities if quotes.ends is None else quotes.ends
    if quotes.upfronts is not None:
        terms = 1 - losses, discount or DiscountCurve.flat(0.0), names, quotes.ends is not None
        spreads = par_spreads(ends, quotes.upfronts, spreads, *terms)
    curves = _implied(table, ends, spreads, losses, names, discount)
    return _Credit(table, quotes.codes, names, curves, losses)


def _from_rows(
    table: Table,
    layout: Layout | None,
    ratings: Ratings | None,
    lgd: float | None,
    owners: dict[str, str],
) -> _Credit:
    if layout is not None:
        table.use(layout.columns, layout.role)
    elif ratings is None:
        raise _no_default_data(table)
    else:
        table.need("rating")
    netting_set = table.claim("netting_set")
    name = _name(table, netting_set)
    table = totals.without_total(table, name)
    key = name if netting_set is None else netting_set
    if time_axis.today(table) is not None:
        table, _ = quote_table.one_day(table, key)
    if key != name:
        add_owners(owners, table, key, name)
    codes, names = table.codes(name)
    if key == name:
        # The rows may be netting sets, which the map groups.
        merged = Labels()
        codes = np.array([merged.code(owners.get(own, own)) for own in names])[codes]
        names = merged.names
    if ratings is not None:
        hazards = _rated(table, ratings, codes, key)
        return _Credit(table, codes, names, hazards, _losses(table, lgd, codes))
    assert layout is not None
    if (tenor := layout.tenor) is not None and not _is_by_tenor(table, tenor, key):
        table.origin.note(f"each name has one row, so {table.title(tenor)} is only a segment.")
        layout = replace(layout, tenor=None)
    layout.use(table)
    values, _ = term_structures.read_figures(table, layout)
    tenors, matrix = _by_counterparty(table, layout, values, codes, key)
    losses = _losses(table, lgd, codes)
    if layout.role == "spread":
        hazards = _implied(table, tenors, matrix, losses, names, None)
    else:
        hazards = term_structures.hazards(table, layout.role, tenors, matrix, names)
    return _Credit(table, codes, names, hazards, losses)


def _no_default_data(table: Table) -> InputError:
    origin = table.origin
    if table.find("scenario") is not None or table.find("date_index") is not None:
        return origin.error(
            "this looks like a table of exposures: it has scenarios, and no pd, hazard or "
            "spread. If these are the exposures, they go first."
        )
    if tenors := [name for name in table.header if headers.split_tenor(name)[1]]:
        return origin.error(
            f"no header says what {tenors[0]!r} and the other tenors hold. For CDS spreads, "
            f"{origin.mapping('spread', tenors[0])}. For cumulative PDs, "
            f"{origin.mapping('pd', tenors[0])}."
        )
    quote_table.refuse_dated_rows(table)
    remedy = ""
    if any("rating" in key or key in vocabulary.ROLES["rating"] for key in table.keys):
        remedy = f" To go by rating, give {origin.option('ratings')}, a table of PDs by rating."
    elif term_structures.tenor_column(table) is not None:
        remedy = (
            " If each column holds a name's CDS spreads, put the title 'CDS spreads' above them."
        )
    return table.lacks(*DEFAULT_ROLES, remedy=remedy)


def _name(table: Table, netting_set: int | None) -> int:
    by_hand = "counterparty" in table.origin.columns
    if netting_set is not None:
        name = table.find("counterparty")
        if name is None or (table.keys[name] == "id" and not by_hand):
            return netting_set
    elif (name := term_structures.name_column(table)) is None and table.header[0]:
        raise table.lacks("name")
    elif name is not None and not by_hand and table.keys[name].endswith("id"):
        for rival in (n for n in table.unused() if table.keys[n] == table.keys[name][:-2] + "name"):
            table.origin.note(
                f"took the names from {table.title(name)}. To take {table.title(rival)}, "
                f"{table.origin.mapping('name', table.header[rival])}."
            )
    table.use(name or 0, "name")
    if not by_hand and (name is None or table.keys[name] == "id"):
        _refuse_row_numbers(table, name or 0)
    return name or 0


def _refuse_row_numbers(table: Table, column: int) -> None:
    """Refuse to take row numbers for the names, if another column could hold those."""
    labels = table.codes(column, required=False)[1]
    if not all(map(str.isdecimal, labels)):
        return
    # Under a header such as id, only numbers from 0 are suspect.
    if min(map(int, labels)) > (0 if table.header[column] else len(table)):
        return
    for other in table.unused():
        header, texts = table.header[other], table.codes(other, required=False)[1]
        has_meaning = table.keys[other] in vocabulary.KNOWN or _GROUPING.search(table.keys[other])
        whole = all(map(str.isdecimal, texts)) and vocabulary.is_label(header) | (
            not vocabulary.subject(header)
        )
        distinct = len(texts) == len(table) > 1 and "" not in texts and texts != labels
        if header and distinct and not has_meaning and (whole or not table.has_number(other)):
            raise table.origin.error(
                f"the column {table.title(column)} only numbers the rows. If {header!r} holds the "
                f"names, {table.origin.mapping('name', header)}. If the numbers are the names, "
                f"{table.origin.ignoring([header])}."
            )


def _is_by_tenor(table: Table, tenor: int, key: int) -> bool:
    """Tell a curve with a row a tenor from one-year figures beside, say, each loan's term."""
    stated = "tenor" in table.origin.columns or table.keys[tenor].endswith("horizon")
    return stated or len(table.codes(key)[1]) < len(table)


def _by_counterparty(
    table: Table, layout: Layout, values: Floats, codes: Ints, key: int
) -> tuple[Floats | None, Floats]:
    """Lay the figures out by the rows' own `key`, and then merge a counterparty's netting sets."""
    keys = table.codes(key)[0]
    tenors, matrix = term_structures.by_name(table, layout, values, keys, key)
    firsts = np.unique(keys, return_index=True)[1]
    leading = table.take(np.isin(np.arange(len(table)), firsts))
    columns = layout.columns * (matrix.shape[1] // len(layout.columns))
    merged = [
        figures.one_each(leading, column, cells, codes[firsts])
        for column, cells in zip(columns, matrix.T, strict=True)
    ]
    return tenors, np.column_stack(merged)


def _rated(table: Table, ratings: Ratings, codes: Ints, key: int) -> Floats | list[HazardCurve]:
    column = table.need("rating")
    grades, labels = table.codes(column)
    layout = Layout("rating", (column,))
    _, merged = _by_counterparty(table, layout, grades[:, None].astype(float), codes, key)
    table.origin.note(f"took each name's PDs from its {table.title(column)}.")
    return ratings.hazards([labels[int(grade)] for grade in merged[:, 0]], table.origin)


def _losses(table: Table, given: float | None, codes: Ints) -> Floats:
    if (losses := name_terms.losses(table, codes, given)) is None:
        raise table.lacks(
            "lgd", "recovery", remedy=f" Or give one {table.origin.option('lgd')} for every name."
        )
    return losses


def _implied(
    table: Table,
    tenors: Floats | None,
    spreads: Floats,
    lgd: Floats,
    names: list[str],
    discount: DiscountCurve | None,
) -> Floats | list[HazardCurve]:
    """Return the hazards that par spreads imply."""
    origin = table.origin
    if (lgd == 0).any():
        name = names[int(lgd.argmin())]
        raise origin.error(f"{name!r} has an LGD of 0, so its spread implies no hazard.")
    rate = "a zero interest rate" if discount is None else "the table's interest rates"
    origin.note(f"hazards are implied from the spreads at {rate}.")
    if tenors is None:
        return spreads[:, 0] / lgd
    curves = []
    for name, row, loss in zip(names, spreads, lgd, strict=True):
        quoted = ~np.isnan(row)
        try:
            curves.append(
                HazardCurve.from_spreads(tenors[quoted], row[quoted], 1 - loss, discount or 0.0)
            )
        except InputError as error:
            raise origin.error(f"for {name!r}: {error}") from None
    return curves
