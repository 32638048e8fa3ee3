"""Validation of the arguments that many functions share."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError

# Weights typed or saved with nine or more digits pass; a forgotten scenario does not.
_WEIGHT_SUM_TOLERANCE = 1e-8


def number(value: Any, name: str) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, but it is {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, but it is {value}.")
    return float(value)


def positive(value: Any, name: str) -> float:
    """Return `value` as a finite float above zero."""
    result = number(value, name)
    if result <= 0:
        raise InputError(f"{name} must be above 0, but it is {result:g}.")
    return result


def not_negative(value: Any, name: str) -> float:
    """Return `value` as a finite float of at least 0."""
    result = number(value, name)
    if result < 0:
        raise InputError(f"{name} must not be negative, but it is {result:g}.")
    return result


def count(value: Any, name: str, minimum: int = 1) -> int:
    """Return `value` as a whole number of at least `minimum`. A whole float such as 1e6 passes."""
    number(value, name)
    if value != int(value) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, but it is {value}.")
    return int(value)


def level(value: Any, name: str = "level") -> float:
    """Return a confidence level strictly between 0 and 1."""
    result = number(value, name)
    if not 0 < result < 1:
        hint = f" For {result:g}%, pass {result / 100:.10g}." if 1 < result < 100 else ""
        raise InputError(f"{name} must lie strictly between 0 and 1, but it is {result:g}.{hint}")
    # A float32 0.99 means 0.99: widened as it stands, it would move the tail by a millionth.
    return float(str(value)) if isinstance(value, np.float32) else result


def flag(value: Any, name: str) -> bool:
    """Return `value` as a bool. Text is refused, because "no" and "False" would count as true."""
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise InputError(f"{name} must be True or False, but it is {value!r:.80}.")
    return bool(value)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listing(options)}, but it is {value!r}.")
    return value


def floats(values: Any, name: str, ndim: int | None = None) -> Floats:
    """Return `values` as a float64 array, without a copy where it is one. NaN and inf pass."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them in or leave them out.")
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), but its shape is {array.shape}.")
    if array.size == 0:
        raise InputError(f"{name} is empty: its shape is {array.shape}.")
    return array


def finite(values: Any, name: str, ndim: int | None = None) -> Floats:
    """Return `values` as a non-empty float64 array with no NaN and no infinity."""
    array = floats(values, name, ndim)
    # min and max pass a NaN on, and need no mask as large as the array.
    if not (math.isfinite(array.min()) and math.isfinite(array.max())):
        refuse(~np.isfinite(array), array, name, "be finite")
    return array


def refuse(bad: Any, values: Any, name: str, rule: str) -> None:
    """Raise, naming the first entry where `bad` holds: "`name` must `rule`, but ...."."""
    bad = np.asarray(bad)
    if bad.any():
        index = np.unravel_index(int(bad.argmax()), bad.shape)
        where = f"the entry at position {', '.join(str(i) for i in index)}" if index else "it"
        raise InputError(f"{name} must {rule}, but {where} is {np.asarray(values)[index]:.12g}.")


def weights(values: Any, size: int, name: str = "weights") -> Floats:
    """Return `size` probabilities that sum to 1; equal ones for None.

    A sum that misses 1 by rounding alone is rescaled. Any other sum is an error.
    """
    if values is None:
        return np.full(size, 1.0 / size)
    array = finite(values, name, ndim=1)
    if array.size != size:
        raise InputError(f"{name} must have {size} entries, but it has {array.size}.")
    refuse(array < 0, array, name, "not be negative")
    given = np.asarray(values).dtype
    rounding = 16 * float(np.finfo(given).eps) if given.kind == "f" else 0.0
    total = float(array.sum())
    if abs(total - 1) > max(_WEIGHT_SUM_TOLERANCE, rounding):
        raise InputError(
            f"{name} must sum to 1, but the sum is {total:.12g}. "
            "If they are relative weights, divide them by their sum."
        )
    return array / total


def as_pandas(value: Any) -> Any:
    """Return a polars or Arrow table, or any with Arrow's interface, as a DataFrame.

    Anything else is returned as it is.
    """
    if type(value).__name__ == "LazyFrame":
        value = value.collect()
    is_table = hasattr(value, "__arrow_c_stream__") and hasattr(value, "columns")
    # Only pandas has axes. Asking that spares its import.
    if not is_table or hasattr(value, "axes"):
        return value
    import pyarrow as pa

    return pa.table(value).to_pandas()


def labels(values: Any, axis: int = 0) -> Any:
    """Return the pandas labels of `values` along `axis`, or None if it has none."""
    axes = getattr(as_pandas(values), "axes", None)
    return axes[axis] if isinstance(axes, list) and axis < len(axes) else None


def align(values: Any, wanted: Any, name: str, other: str, axis: int = 0) -> Any:
    """Put a pandas object in the order of the labels `wanted`, which come from `other`.

    Anything without labels, on either side, is returned as it is.
    """
    own = labels(values := as_pandas(values), axis)
    if own is None or wanted is None or own.equals(wanted):
        return values
    for index, owner in ((own, name), (wanted, other)):
        if index.has_duplicates:
            repeated = listing(index[index.duplicated()].unique())
            raise InputError(f"{owner} repeats the labels {repeated}. Make them unique.")
    strays = [
        f"only in {owner}: {listing(only)}"
        for only, owner in ((own.difference(wanted), name), (wanted.difference(own), other))
        if len(only)
    ]
    if strays:
        raise InputError(f"The labels of {name} and {other} must match; {'; '.join(strays)}.")
    return values.reindex(wanted, axis=axis) if axis else values.reindex(wanted)


def listing(items: Iterable[Any], most: int = 20) -> str:
    """Join `items` for a message, and count those past the first `most`."""
    names = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
