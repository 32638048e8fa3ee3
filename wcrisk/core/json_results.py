"""Frozen results as strict JSON, and back.

A result is a dataclass whose annotations say how to read it: other dataclasses, numbers, text,
tuples, mappings with text keys, float arrays, dates and DataFrames, any of them optional. A generic
class whose fields are not fixed is built by its ``of``, from a mapping of optional values. A field
added in a later release needs a default, so that older files still open. So does one that
is left out of the file by ``metadata={"stored": False}``.
"""

import dataclasses
import datetime
import functools
import json
import math
import os
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wcrisk.core.arrays import read_only
from wcrisk.core.errors import InputError
from wcrisk.core.files import write_text
from wcrisk.core.frozen import FrozenMap

FORMAT_VERSION = 1

_Result = TypeVar("_Result")
# A result holds hundreds of objects of a few classes.
_hints = functools.cache(typing.get_type_hints)


def to_dict(result: Any, kind: str) -> dict[str, Any]:
    """Return `result` as plain data, marked with its `kind`. NaN and infinity become None."""
    return {"format_version": FORMAT_VERSION, "kind": kind, **_plain(result)}


def to_json(result: Any, kind: str, path: str | os.PathLike[str] | None = None) -> str:
    """Return `result` as JSON text, and write it to `path` if one is given."""
    text = json.dumps(to_dict(result, kind), indent=2, allow_nan=False) + "\n"
    if path is not None:
        write_text(path, text)
    return text


def from_json(cls: type[_Result], kind: str, source: str | os.PathLike[str]) -> _Result:
    """Load a result of this `kind` from JSON text, or from the file that `source` names."""
    is_text = isinstance(source, str) and source.lstrip().startswith("{")
    name = "The JSON text" if is_text else str(source)
    try:
        # From bytes, json also reads the UTF-16 that PowerShell writes for a redirection.
        content = json.loads(str(source) if is_text else Path(source).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON ({error}). Export it again.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} has format_version {version}, and this wcrisk reads up to {FORMAT_VERSION}. "
            "Upgrade wcrisk."
        )
    if version != FORMAT_VERSION or content.get("kind") != kind:
        raise InputError(f"{name} is not a wcrisk {kind} result. Give one that to_json wrote.")
    try:
        result: _Result = _typed(content, cls, kind)
    except _DamagedError as error:
        raise InputError(f"{name} is damaged: {error}. Export it again.") from None
    return result


def indexed(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return `table` with these `columns` as its index, whose labels rank as they first appear.

    pandas would rank them by the alphabet, and then warn at each look-up that they are unsorted.
    """
    if len(columns) == 1:
        return table.set_index(columns)
    codes, levels = zip(*(pd.factorize(table[name]) for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))


class _DamagedError(Exception):
    pass


def stored_fields(result: Any) -> list[str]:
    """Return the names of those fields of a dataclass that its JSON holds."""
    return [f.name for f in dataclasses.fields(result) if f.metadata.get("stored", True)]


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if dataclasses.is_dataclass(value):
        return {name: _plain(getattr(value, name)) for name in stored_fields(value)}
    if isinstance(value, pd.DataFrame):
        index = [name for name in value.index.names if name is not None]
        table = value.reset_index(drop=not index)
        return {"index": index, "columns": {c: _plain(table[c].tolist()) for c in table.columns}}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def _typed(value: Any, hint: Any, where: str) -> Any:
    try:
        return _convert(value, hint, where)
    except (TypeError, ValueError, KeyError, AttributeError, OverflowError):
        raise _DamagedError(f"{where} has a missing or unreadable entry") from None


def _convert(value: Any, hint: Any, where: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _typed(value, arguments[0], where)
    if isinstance(cls := origin or hint, type) and dataclasses.is_dataclass(cls):
        hints, names = _hints(cls), [n for n in stored_fields(cls) if n in value]
        if arguments:
            hints = {
                n: h[arguments] if getattr(h, "__parameters__", ()) else h for n, h in hints.items()
            }
        return cls(**{n: _typed(value[n], hints[n], f"{where}.{n}") for n in names})
    if hasattr(origin, "of"):
        optional = arguments[0] | None
        return origin.of({k: _typed(v, optional, f"{where}.{k}") for k, v in value.items()})
    if origin is tuple and isinstance(value, list):
        items = [arguments[0]] * len(value) if arguments[-1] is ... else arguments
        return tuple(_typed(v, item, where) for v, item in zip(value, items, strict=True))
    if origin in (Mapping, dict):
        return FrozenMap({k: _typed(v, arguments[1], f"{where}.{k}") for k, v in value.items()})
    if origin is np.ndarray and isinstance(value, list):
        return read_only(np.array(value, dtype=float))
    if hint is pd.DataFrame:
        table = pd.DataFrame({name: _column(cells) for name, cells in value["columns"].items()})
        return indexed(table, value["index"]) if value["index"] else table
    if hint is datetime.date:
        return datetime.date.fromisoformat(value)
    if hint is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    if type(value) is hint and hint is not float:
        return value
    raise TypeError(hint)


def _column(cells: list[Any]) -> Any:
    if any(isinstance(cell, str) for cell in cells) or (cells and None not in cells):
        return cells
    return np.array(cells, dtype=float)
