"""CDS quotes, and reading them."""

import datetime
import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import FrozenMap, Source, unique_names
from wcrisk.core.labels import per_name
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.credit.curves.discount import DiscountCurve, as_discount
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.credit.curves.upfronts import as_quoted, par_spreads
from wcrisk.io.layouts import name_terms, other_columns, quote_table
from wcrisk.io.reading import Dialect, load_table
from wcrisk.tables.files.streams import FilePath

_USUAL_RECOVERY = 0.4
_TERMS = ("recovery", "lgd", "rho", "loading", "notional")
_OPTIONAL = ("zero_rate", "upfront", *_TERMS)
_RELEVANT = ("conversion", "discount", "rate", "upfront", "value", "unit")


@dataclass(frozen=True, eq=False, repr=False)
class Quotes:
    """Par CDS spreads, as `read_quotes` returns them.

    Attributes
    ----------
    names : tuple of str
    maturities : ndarray, shape (tenors,)
        Years, rising.
    spreads : ndarray, shape (names, tenors)
        Decimals. NaN marks a tenor that a name does not quote.
    recovery : ndarray of shape (names,), or None
    zero_rates : ndarray of shape (tenors,), or None
        Taken as continuously compounded.
    unit : str
        The unit that the file's spreads were taken to be in: "decimal", "percent" or "bp".
    segments : mapping
        The file's other columns, one label a name.
    notes : tuple of str
        What was assumed or left out.
    source : Source or None
        The ``name`` and ``sha256`` of the file.
    loading, notional : ndarray of shape (names,), or None
        Each name's loading on the common factor, from -1 to 1, and its notional.
    upfronts, coupons : ndarray of shape (names, tenors), or None
        Where the file quotes upfronts: what the buyer pays at the start, and each year. `spreads`
        then follow from the default `recoveries` and `discount`, and `curves` fits these anew.
    ends : ndarray of shape (tenors,), or None
        For upfronts with a trade date, the years to each contract's IMM date. `coupons` and
        `spreads` then accrue Act/360.
    """

    names: tuple[str, ...]
    maturities: Floats
    spreads: Floats
    recovery: Floats | None
    zero_rates: Floats | None
    unit: str
    segments: Mapping[str, tuple[str, ...]]
    notes: tuple[str, ...]
    source: Source | None
    loading: Floats | None = None
    notional: Floats | None = None
    upfronts: Floats | None = None
    coupons: Floats | None = None
    ends: Floats | None = None

    def select(self, names: Iterable[str]) -> "Quotes":
        """Return the quotes of `names` alone, in that order."""
        wanted = unique_names(names, "names")
        known = {name: row for row, name in enumerate(self.names)}
        if missing := [name for name in wanted if name not in known]:
            close = [name for name in known if name.casefold().startswith(missing[0].casefold())]
            close = close or difflib.get_close_matches(missing[0], known)
            hint = f"Did you mean {checks.listing(close, 5)}?" if close else ""
            raise InputError(
                f"The quotes have no {checks.listing(missing)}. "
                + (hint or f"Their names are {checks.listing(known)}.")
            )
        rows = [known[name] for name in wanted]
        by_name = {
            field: read_only(values[rows])
            for field in ("spreads", "recovery", "loading", "notional", "upfronts", "coupons")
            if (values := getattr(self, field)) is not None
        }
        return replace(
            self,
            names=wanted,
            segments=FrozenMap({k: tuple(v[n] for n in rows) for k, v in self.segments.items()}),
            **by_name,
        )

    def recoveries(self, recovery: ArrayLike | None = None) -> Floats:
        """Return a recovery for each name: `recovery`, or else the file's, or else 0.4."""
        if recovery is None:
            recovery = _USUAL_RECOVERY if self.recovery is None else self.recovery
        elif isinstance(recovery, float) and not 0 <= recovery < 1:
            raise InputError(
                f"recovery must be at least 0 and below 1 (0.4 for 40%), but it is {recovery:g}."
            )
        return per_name(recovery, "recovery", len(self.names), pd.Index(self.names))

    def discount(self, rate: float | DiscountCurve | None = None) -> DiscountCurve:
        """Return the discount curve: `rate`, or else the file's zero rates, or else a rate of 0."""
        if rate is None and self.zero_rates is not None:
            return DiscountCurve.from_zero_rates(self.maturities, self.zero_rates)
        return as_discount(0.0 if rate is None else rate, "rate")

    def curves(
        self, recovery: ArrayLike | None = None, discount: float | DiscountCurve | None = None
    ) -> dict[str, HazardCurve]:
        """Return each name's hazard curve, under `recoveries` and `discount`."""
        ends = self.maturities if self.ends is None else self.ends
        spreads = pd.DataFrame(self._par_spreads(recovery, discount), list(self.names), ends)
        fitted = HazardCurve.from_spreads(
            ends, spreads, self.recoveries(recovery), self.discount(discount)
        )
        return dict(fitted.items())

    def summary(self) -> pd.DataFrame:
        """Return the spreads as decimals, names x maturities."""
        names, maturities = pd.Index(self.names, name="name"), pd.Index(self.maturities)
        return pd.DataFrame(self.spreads, names, maturities.rename("maturity"), copy=True)

    def _par_spreads(
        self, recovery: ArrayLike | None, rate: float | DiscountCurve | None
    ) -> Floats:
        """Return the spreads a year of 365 days, as the curves take them."""
        if self.upfronts is None or self.coupons is None:
            return self.spreads
        terms = self.recoveries(recovery), self.discount(rate), self.names
        ends = self.maturities if self.ends is None else self.ends
        return par_spreads(ends, self.upfronts, self.coupons, *terms, self.ends is not None)

    def __repr__(self) -> str:
        return (
            f"Quotes({len(self.names):,} names x {self.maturities.size} tenors, unit={self.unit!r})"
        )


@recorded
@task("Reading")
def read_quotes(
    path: FilePath | pd.DataFrame,
    *,
    unit: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    as_of: datetime.date | str | None = None,
    date_order: str | None = None,
    ignore: Collection[str] = (),
) -> Quotes:
    """Read CDS quotes: par spreads, or upfronts with their running coupons.

    The table has a row a name and a column a tenor (``5Y``, or Markit's ``Spread5y``); or a row a
    ``maturity`` and a column a name; or a row a quote, with ``maturity``, ``spread`` and optionally
    ``name``. Any may have a ``recovery``, ``loading`` and ``notional``, and interest rates or
    discount factors. Tenors may be missing, and in any order.

    Parameters
    ----------
    path : str, path or DataFrame
        Any file or folder that `read_table` takes, or a pandas, polars or Arrow table.
    unit : {"decimal", "percent", "bp"}, optional
        The unit of the spreads, where the cells do not state it. By default it is the header's.
        Failing that, a median of at most 0.1 means decimals and one of 5 or more basis points;
        anything between is refused as ambiguous.
    columns : mapping, optional
        The header of each role that is not found by name: ``{"spread": "Mid"}``.
    sheet, decimal, encoding
        As in `read_table`.
    as_of : date or str, optional
        Today's date, for maturities that are dates. Of a ``date`` column with several days, it
        chooses one; the default is the latest.
    date_order : {"day-first", "month-first"}, optional
        As in `read_exposures`.
    ignore : sequence of str, optional
        The headers of columns to leave out. One that could change a figure stops the read until
        it is mapped in `columns` or listed here.

    Returns
    -------
    Quotes
        Its ``unit`` and ``notes`` say which unit was taken.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore, unit, as_of)
    table = load_table(path, "quotes", dialect, quote_table.fits)
    for role in _TERMS:
        table.claim(role)
    rows = quote_table.quote_rows(table)
    table, codes, size = rows.table, rows.codes, len(rows.names)
    recovery, loading = name_terms.recoveries(table, codes), name_terms.loadings(table, codes)
    notional = name_terms.notionals(table, codes, rows.names)
    given = {"recovery": recovery, "correlation": loading, "loading": loading}
    given |= {"size": notional, "weight": notional}
    relevant = {*_RELEVANT, *(subject for subject, values in given.items() if values is None)}
    other_columns.refuse_relevant(table, relevant, _OPTIONAL)
    segments = other_columns.segments(table, codes, size, _OPTIONAL)
    quotes = Quotes(
        rows.names,
        read_only(rows.maturities),
        read_only(rows.spreads),
        _for_each(recovery, size),
        _for_each(rows.zero_rates, rows.maturities.size),
        rows.unit,
        FrozenMap(segments),
        tuple(table.origin.notes),
        table.origin.source,
        _for_each(loading, size),
        _for_each(notional, size),
    )
    if rows.upfronts is None:
        return quotes
    quotes = replace(
        quotes, upfronts=read_only(rows.upfronts), coupons=quotes.spreads, ends=rows.ends
    )
    spreads = quotes._par_spreads(None, None)
    spreads = spreads if rows.ends is None else as_quoted(spreads, quotes.recoveries())
    return replace(quotes, spreads=read_only(spreads))


def _for_each(values: Floats | None, size: int) -> Floats | None:
    return None if values is None else read_only(np.broadcast_to(values, size).copy())
