"""Reading market risk factors by scenario."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.book.market import Market
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.io.layouts.market_table import WORDS, market_from
from wcrisk.io.ore import scenario_data
from wcrisk.io.ore.folder import Folder
from wcrisk.io.reading import Dialect, open_table
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import joined

_ORE = "scenariodata"


@recorded
@task("Reading")
def read_market(
    path: FilePath | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    date_order: str | None = None,
    ignore: Collection[str] = (),
) -> Market:
    """Read the market risk factors of each scenario, for the `market` of `stress_test`.

    A wide table has ``scenario`` and a column a factor. A long one has ``scenario``, ``factor`` and
    ``value``. Beside a cube, either may also have ``date``. ORE's ``scenariodata``, or the output
    folder that holds it, will do.

    Parameters
    ----------
    path : str, path or DataFrame
    columns, sheet, decimal, encoding, date_order, ignore
        As in `read_exposures`.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore)
    if folder := Folder.at(path, dialect):
        if _ORE not in folder.files:
            raise folder.error(
                "there is no scenariodata.csv.gz. Set aggregationScenarioDataFileName to that in "
                "the simulation analytic and run ORE again, or give a table of risk factors."
            )
        path = folder.files[_ORE]
    with open_table(path, "market", dialect, lambda table: len(table) > 1, WORDS) as stream:
        pieces = itertools.chain([first := next(stream)], stream)
        if scenario_data.is_scenario_data(first):
            return scenario_data.scenario_market(first, pieces)
        return market_from(joined(pieces))


def market_in(path: FilePath, cube: Exposures, **options: Any) -> Market | None:
    """Return the risk factors of the ORE output folder that gave `cube`, if `path` has any."""
    if not (folder := Folder.at(path, Dialect())) or _ORE not in folder.files:
        return None
    known = cube.ore.market if cube.ore and not options else None
    return known or read_market(path, **options)
