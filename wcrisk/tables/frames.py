"""Tables from typed data: DataFrames, Arrow columns and spreadsheet cells."""

import datetime
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wcrisk.core.arrays import Ints
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.tables import headers
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table


def checked_frame(frame: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table as a DataFrame."""
    if not isinstance(frame := as_pandas(frame), pd.DataFrame):
        raise InputError(f"frame must be a DataFrame, but it is a {type(frame).__name__}.")
    return frame


def frame_table(frame: pd.DataFrame, origin: Origin) -> Table:
    """Return a DataFrame as a table. Its index comes first, with no header if it has no name."""
    if frame.columns.nlevels > 1:
        raise origin.error("the columns have several levels. Flatten them, or use a long table.")
    if frame.empty:
        raise origin.error(f"the DataFrame is empty: its shape is {frame.shape}.")
    index = frame.index
    levels = [
        index.get_level_values(level)
        for level, label in enumerate(index.names)
        if label is None or label not in frame.columns
    ]
    labels = [*(level.name for level in levels), *frame.columns]
    cells = tuple(_series(series) for series in (*levels, *(s for _, s in frame.items())))
    origin.index_levels = len(levels)
    check_index(header := header_of(labels), len(levels), origin)
    return Table(origin, header, cells, index)


def check_index(header: Sequence[str], levels: int, origin: Origin) -> None:
    """Refuse an index of several `levels` that is needed to place the rows, but has no names."""
    keys = {headers.key(name) for name in header}
    spellings, labels = origin.vocabulary.roles, origin.vocabulary.labels
    placed = any(role in origin.columns or keys.intersection(spellings[role]) for role in labels)
    if levels > 1 and "" in header[:levels] and not placed:
        raise origin.error(
            f"its index has {levels} levels, and not all have names. Name them, as in "
            "frame.rename_axis(['scenario', 'date']), or drop them with reset_index(drop=True)."
        )


def header_of(labels: Iterable[Any]) -> tuple[str, ...]:
    """Return tidy headers, with nothing for the stand-ins that pandas gives unnamed columns."""
    names = [headers.tidy(cell_text(label)) for label in labels]
    stand_in = re.compile(r"Unnamed: \d+|__index_level_\d+__")
    return tuple("" if stand_in.fullmatch(name) else name for name in names)


def cell_text(value: Any) -> str:
    """Return one typed cell as text."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, pd.Period):
        # A month or a year is no date, and written like this it cannot pass for one.
        return "/".join(
            dict.fromkeys(str(end.date()) for end in (value.start_time, value.end_time))
        )
    if isinstance(value, datetime.timedelta):
        return f"{value / datetime.timedelta(days=1):.10g}D"
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return str(value)


def markless(value: float) -> str:
    """Write a number with no decimal mark, so that it reads the same beside any text cell."""
    if not np.isfinite(value) or value.is_integer():
        return cell_text(value)
    sign, digits, exponent = Decimal(str(value)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def python_column(values: Sequence[Any]) -> Any:
    """Return Python objects as an array of numbers if all are floats, and otherwise of text."""
    if all(isinstance(value, float) or cell_text(value) == "" for value in values):
        return pa.array([v if isinstance(v, float) else None for v in values], pa.float64())
    texts = [markless(value) if isinstance(value, float) else cell_text(value) for value in values]
    return pa.array(texts, pa.string())


def arrow_column(cells: Any) -> Any:
    """Return an Arrow array of any type as one of numbers or of text."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        cells = pa.DictionaryArray.from_arrays(cells.indices, arrow_column(cells.dictionary))
        cells = cells.dictionary_decode()
    kind = cells.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return pc.cast(cells, pa.float64()) if pa.types.is_float16(kind) else cells
    if pa.types.is_decimal(kind):
        return pc.cast(pc.cast(cells, pa.string()), pa.float64())
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        cells = pc.cast(cells, pa.date32(), safe=False)
    elif "string" not in str(kind) or pa.types.is_nested(kind):
        codes, values = _distinct(cells)
        return pa.array([*map(cell_text, values), ""], pa.string()).take(codes)
    return pc.fill_null(pc.cast(cells, pa.string()), "")


def _distinct(cells: Any) -> tuple[Ints, Sequence[Any]]:
    """Return each cell's code, one past the last for a missing one, and the values by code."""
    if pa.types.is_nested(cells.type):
        return np.arange(len(cells)), cells.to_pylist()
    codes, values = pd.factorize(cells.to_pandas())
    return np.where(codes < 0, len(values), codes), values


def _series(series: Any) -> Any:
    try:
        return arrow_column(pa.array(series, from_pandas=True))
    except (pa.ArrowException, OverflowError):
        return python_column(series.tolist())
