"""Reading the correlations of sectors."""

from typing import Unpack

import numpy as np
import pandas as pd

from wcrisk.io.reading import Dialect, ReadOptions, TableSource, load_table


def read_sector_matrix(path: TableSource, **options: Unpack[ReadOptions]) -> pd.DataFrame:
    """Read a square table whose first column names the sector of each row."""
    table = load_table(path, "sector-correlation", Dialect(**options))
    cells = np.column_stack([table.numbers(column) for column in range(1, len(table.header))])
    return pd.DataFrame(cells, table.texts(0), list(table.header[1:]))
