"""Reading exposures."""

import datetime
import itertools
from collections.abc import Collection, Mapping

import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.io import netting_maps
from wcrisk.io.layouts import exposure_layout, exposure_table, paths
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.owners import TradeMap
from wcrisk.io.ore import completed_cube, native_cube
from wcrisk.io.ore import cube as ore_cube
from wcrisk.io.ore.folder import Folder, refuse_enclosing
from wcrisk.io.reading import ByKind, Dialect, open_table
from wcrisk.tables.files.streams import FilePath


@recorded
@task("Reading")
def read_exposures(
    path: FilePath | pd.DataFrame,
    *,
    trades: netting_maps.NameMap | None = None,
    as_of: datetime.date | str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    ignore: Collection[str] = (),
    read: ByKind | None = None,
) -> Exposures:
    """Read an ORE output folder or cube (net, raw or native), or a wide or long table of exposures.

    A wide table has a row a scenario and a column a counterparty, with optional ``scenario`` and
    ``weight``. A long one has ``scenario``, ``counterparty``, an optional ``date``, and ``value``.
    Cubes and long tables are read in a stream, and one with a value missing is refused.

    Parameters
    ----------
    path : str, path or DataFrame
        Any file or folder that `read_table` takes, or a pandas, polars or Arrow table.
    trades : path, DataFrame or mapping, optional
        The netting set of each trade, for a native cube or a table of trades. ORE's ``npv.csv``
        will do.
    as_of : date or str, optional
        Today's date, for a dated table that has no rows for today.
    columns : mapping, optional
        The header of each role that is not found by name: ``{"value": "MtM EUR"}``.
    sheet, decimal, encoding
        As in `read_table`.
    date_order : {"day-first", "month-first"}, optional
        How to read dates such as 01/02/2024, where no date in the file shows it.
    ignore : sequence of str, optional
        The headers of columns, and the labels of scenarios, to leave out. A column that could
        change a figure stops the read until it is mapped in `columns` or listed here.
    read : mapping, optional
        Options and columns of the second table: ``{"trades": {"sheet": "Map", "trade": "Ref"}}``.

    Returns
    -------
    Exposures
        Its ``notes`` say what was assumed or left out.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore, None, as_of, read)
    trade_map = None if trades is None else netting_maps.read_trades(trades, dialect)
    if folder := Folder.at(path, dialect):
        cube = _fields(folder.cube(), dialect, trade_map or folder.trades())
        return completed_cube.of_folder(Exposures(**cube), folder)
    refuse_enclosing(path)
    return completed_cube.of_file(Exposures(**_fields(path, dialect, trade_map)), path, dialect)


def _fields(
    path: FilePath | pd.DataFrame,
    dialect: Dialect,
    trade_map: TradeMap | None,
) -> ExposureFields:
    with open_table(path, "exposures", dialect, exposure_layout.fits) as stream:
        first = next(stream)
        pieces = itertools.chain([first], stream)
        first.origin.notes += trade_map.notes if trade_map else ()
        if native_cube.is_native_cube(first):
            for column, role in enumerate(first.keys):
                first.use(column, role)
            paths.refuse_as_of(first.origin, ore_cube.TODAY_STATED)
            return native_cube.native_exposures(first, pieces, trade_map)
        if ore_cube.is_ore_cube(first):
            return ore_cube.ore_exposures(first, pieces, trade_map)
        return exposure_table.exposures_from(first, pieces, trade_map)
