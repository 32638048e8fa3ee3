"""Reading a bank's own default scenarios, and a matrix of sector correlations."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import assign
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.credit.default_scenarios import DefaultScenarios, fill
from wcrisk.io.layouts import totals
from wcrisk.io.layouts.paths import normalised, weight_cells
from wcrisk.io.reading import Dialect, open_table
from wcrisk.tables import units, wide
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import Table


@recorded
@task("Reading")
def read_default_scenarios(
    path: FilePath | pd.DataFrame,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    ignore: Collection[str] = (),
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    unit: str | None = None,
) -> DefaultScenarios:
    """Read a table with a row a default scenario and a column a counterparty, in a stream.

    It may also have ``scenario`` and ``weight``. Cells are as `DefaultScenarios` describes.

    Parameters
    ----------
    path, sheet, decimal, encoding, ignore
        As in `read_exposures`.
    """
    dialect = Dialect(columns, sheet, decimal, encoding, date_order, ignore, unit)
    with open_table(path, "default-scenarios", dialect, lambda table: len(table) > 1) as stream:
        first, weights = next(stream), list[Floats]()
        label, weight = first.claim("scenario"), first.claim("weight")
        if label is None and first.is_index(0):
            label = 0
        names = [column for column in first.unused() if column != label]
        for column in names:
            if not first.header[column] or units.of_name(first.header[column]).ratio:
                problem = (
                    "it needs a counterparty's name alone as its header, and shares from 0 to 1."
                )
                raise first.origin.error(problem, column=first.title(column))
        if not names:
            raise first.origin.error("there is no column of a counterparty. Give one for each.")
        first.use(names, "defaults")

        def blocks() -> Iterator[Floats]:
            for piece in totals.pieces_without_total(itertools.chain([first], stream), label):
                if label is not None:
                    piece = totals.without_statistics(piece, label, weight)
                if weight is not None:
                    weights.append(weight_cells(piece, weight))
                yield _shares(piece, names)

        scenarios = object.__new__(DefaultScenarios)
        fill(scenarios, [first.header[column] for column in names], blocks(), None)
    if weights:
        assign(scenarios, weights=normalised(first.origin, np.concatenate(weights)))
    assign(scenarios, notes=tuple(first.origin.notes), source=first.origin.source)
    return scenarios


def _shares(piece: Table, names: list[int]) -> Floats:
    piece.origin.figures.update(names)
    return wide.matrix(piece, names).T
