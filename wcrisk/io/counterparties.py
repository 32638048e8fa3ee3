"""Reading counterparties."""

import datetime
from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from wcrisk.book.counterparties import Counterparties
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.io import netting_maps
from wcrisk.io.exposures import read_exposures
from wcrisk.io.layouts import credit_table, rating_table
from wcrisk.io.ore.credit import Credit
from wcrisk.io.ore.folder import Folder
from wcrisk.io.reading import ByKind, Dialect, load_table
from wcrisk.tables.files.streams import FilePath

# A table of this name that a user has put in an ORE folder.
_TABLE = "counterparties"


@recorded
@task("Reading")
def read_counterparties(
    path: FilePath | pd.DataFrame,
    *,
    netting_sets: netting_maps.NameMap | None = None,
    unit: str | None = None,
    lgd: float | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ratings: netting_maps.Lookup | None = None,
    as_of: datetime.date | str | None = None,
    date_order: str | None = None,
    ignore: Collection[str] = (),
    own: str | None = None,
    loadings: Sequence[str] | str | None = None,
    read: ByKind | None = None,
) -> Counterparties:
    """Read a table of counterparties, or take them from an ORE output folder.

    It has a name; one of the one-year ``pd``, ``hazard`` or ``spread``; ``lgd`` or ``recovery``;
    and optionally ``rho`` and ``maturity``. Columns such as ``hazard_1y`` and ``hazard_5y`` give a
    curve. With both ``netting_set`` and ``counterparty``, a counterparty may have several rows.
    Other columns are segments to report by. A table of CDS quotes, as for `read_quotes`, will do.

    Parameters
    ----------
    path : str, path or DataFrame
        Any file or folder that `read_table` takes, or a pandas, polars or Arrow table.
    netting_sets : path, DataFrame or mapping, optional
        The counterparty of each netting set. ORE's ``npv.csv`` will do.
    unit : {"decimal", "percent", "bp"}, optional
        The unit of the PDs, hazards or spreads, where the cells do not state it.
    lgd : float, optional
        One loss given default for every name, in place of a column.
    columns : mapping, optional
        The header of each role that is not found by name: ``{"name": "Client", "pd": "TTC"}``.
    sheet, decimal, encoding
        As in `read_table`.
    ratings : path, DataFrame or mapping, optional
        PDs by rating, for one year or by tenor. Each name then needs a ``rating``, and no PD.
    as_of : date or str, optional
        Today's date, for maturities that are dates and for quotes of several days.
    date_order : {"day-first", "month-first"}, optional
        As in `read_exposures`.
    ignore : sequence of str, optional
        The headers of columns to leave out. One that could change a figure stops the read until
        it is mapped in `columns` or listed here.
    own : str, optional
        The name of the bank's own curve in an ORE folder. It is returned in place of the
        counterparties, for the `own` of `cva_bounds`.
    loadings : sequence of str, optional
        The headers of each name's loadings on several independent factors, in place of ``rho``.
    read : mapping, optional
        Options and columns of the second tables, ``"ratings"`` and ``"netting-sets"``:
        ``{"ratings": {"sheet": "Scale", "pd": "Default"}}``.

    Returns
    -------
    Counterparties
        Its ``notes`` say what was assumed or left out.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore, unit, as_of, read)
    owners, notes = netting_maps.read_netting_sets(netting_sets, dialect)
    if folder := Folder.at(path, dialect):
        if own is not None or _TABLE not in folder.files:
            given = {"unit": unit, "columns": columns or None, "sheet": sheet, "ratings": ratings}
            given |= {"loadings": loadings}
            if idle := [name for name, value in given.items() if value is not None]:
                raise folder.error(f"{idle[0]} is for a counterparty table. Give one, or omit it.")
            credit = Credit(folder, lambda: read_exposures(folder.path))
            return credit.counterparties(owners, lgd) if own is None else credit.own(own, lgd)
        path = folder.files[_TABLE]
        notes.append(f"The counterparties are those of {path.name}, not ORE's curves.")
    elif own is not None:
        raise InputError(f"own names a curve in an ORE output folder, but {path} is not one.")
    scale = None if ratings is None else read_ratings(ratings, dialect)
    table = load_table(path, "counterparties", dialect, credit_table.fits)
    table.origin.notes += notes
    factors = loadings.split(",") if isinstance(loadings, str) else list(loadings or ())
    return credit_table.counterparties_from(table, lgd, owners, scale, factors)


def read_ratings(ratings: netting_maps.Lookup, dialect: Dialect) -> rating_table.Ratings:
    """Read PDs by rating."""
    table = netting_maps.load_lookup(
        ratings, "ratings", ("rating", "pd"), dialect, rating_table.fits
    )
    return rating_table.ratings_from(table)
