"""The book that a function is handed: as objects, DataFrames, files or an ORE output folder."""

import os
from typing import NamedTuple, TypeAlias

import pandas as pd

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures
from wcrisk.book.market import Market
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.io.counterparties import read_counterparties
from wcrisk.io.exposures import read_exposures
from wcrisk.io.market import market_in, read_market
from wcrisk.io.ore.folder import Folder, refuse_enclosing
from wcrisk.io.reading import Dialect
from wcrisk.tables.files.streams import FilePath

ExposuresLike: TypeAlias = Exposures | pd.DataFrame | FilePath
CounterpartiesLike: TypeAlias = Counterparties | pd.DataFrame | FilePath | None
MarketLike: TypeAlias = Market | pd.DataFrame | FilePath | None


class Inputs(NamedTuple):
    """The inputs of a calculation, not yet matched by name."""

    exposures: Exposures
    counterparties: Counterparties
    market: Market | None


def read_inputs(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    market: MarketLike = None,
    horizon: float | None = None,
) -> Inputs:
    """Read whatever is not an object yet. An ORE folder brings its own counterparties.

    With a `horizon` it also brings its risk factors, if they fit the cube up to then.
    """
    if counterparties is None:
        if Folder.at(exposures, Dialect()) is None:
            refuse_enclosing(exposures)
            raise InputError(
                "counterparties is missing, and exposures is not the path of an ORE output "
                "folder. Give a counterparty table too, or the folder in its place."
            )
        counterparties = exposures
    # The small table goes first, so that a slip in it is not found after a long wait.
    if not isinstance(credit := counterparties, Counterparties):
        credit = read_counterparties(_readable(credit, "counterparties"))
    if not isinstance(cube := exposures, Exposures):
        cube = read_exposures(_readable(cube, "exposures"))
    if market is not None and not isinstance(market, Market):
        market = read_market(_readable(market, "market"))
    if market is None and horizon is not None and isinstance(exposures, str | os.PathLike):
        try:
            if market := market_in(exposures, cube):
                market.matched(cube, horizon)
        except InputError as error:
            # Nobody asked for them, and they only explain the tail.
            note = f"The folder's risk factors are left out. {error}"
            cube, market = cube.replace(notes=(*cube.notes, note)), None
    return Inputs(cube, credit, market)


def _readable(given: object, name: str) -> pd.DataFrame | FilePath:
    if isinstance(given := as_pandas(given), pd.DataFrame | str | os.PathLike):
        return given
    raise InputError(
        f"{name} must be {name.title()}, a DataFrame or a path, but it is a {type(given).__name__}."
    )
