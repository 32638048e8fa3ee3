"""Validation of the arguments that the default bounds share."""

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from wcrisk.bounds.marginals import Margin, as_margin
from wcrisk.core import checks
from wcrisk.core.errors import InputError

TOLERANCE = 1e-9


def horizon(value: Any) -> float:
    """Return a horizon as a float, with ``inf`` for none."""
    if value is None or (isinstance(value, float | np.floating) and value == math.inf):
        return math.inf
    return checks.not_negative(value, "horizon")


def stated(limit: float) -> float | None:
    """Return a horizon as results state it: None for none."""
    return limit if limit < math.inf else None


def window(value: Any) -> float:
    """Return a window of 0 or more."""
    result = checks.number(value, "window")
    if result < 0:
        raise InputError(f"window must not be negative, but it is {result:g}. A month is 1 / 12.")
    return result


def tolerance(value: Any) -> float:
    """Return an absolute tolerance that doubles can meet."""
    result = checks.number(value, "tolerance")
    if not 1e-12 <= result <= 1e-2:
        raise InputError(f"tolerance must lie between 1e-12 and 0.01, but it is {result:g}.")
    return result


def named_margins(margins: Any) -> tuple[list[Hashable], list[Margin]]:
    """Return the names and laws of a mapping, a DataFrame of samples or a sequence."""
    if hasattr(margins, "items"):
        pairs = list(margins.items())
    elif isinstance(margins, Iterable) and not isinstance(margins, str | np.ndarray):
        pairs = list(enumerate(margins))
    else:
        pairs = []
    if len(pairs) < 2 or np.isscalar(pairs[0][1]):
        raise InputError(
            "Give two or more margins, as a list or as a mapping from name to margin; "
            f"this is {margins!r:.80}."
        )
    return [name for name, _ in pairs], [as_margin(m, f"margin {name!r}") for name, m in pairs]
