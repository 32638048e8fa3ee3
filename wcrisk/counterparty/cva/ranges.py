"""From solved figures to the `CvaRange` that a user sees, with its errors and its drivers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import FrozenMap
from wcrisk.core.progress import counted
from wcrisk.counterparty.cva.counterparty import Counterparty, Solved
from wcrisk.counterparty.cva.mean_loss import MeanLoss
from wcrisk.counterparty.cva.result import (
    CASES,
    BilateralCva,
    CappedCva,
    CvaAddOn,
    CvaDrivers,
    CvaErrors,
    CvaRange,
)
from wcrisk.counterparty.cva.sampling import effective_paths, interval, is_thin
from wcrisk.counterparty.estimate import scenario_error
from wcrisk.credit.capped import least_correlation

# A figure of the book has no error once this share of it comes from counterparties with none.
_UNKNOWN_SHARE = 0.1
# So many of the paths that carry a worst case are named.
_NAMED_PATHS = 10


def cva_range(party: Counterparty, sets: slice, solved: Solved, labels: pd.Index) -> CvaRange:
    """Return the range of some netting sets of one counterparty. `labels` name the paths."""
    found = _range(solved, party.weights, labels, partial(party.capped, sets))
    return replace(found, hull_white_b=tuple(model.b for model in party.hull_white) or None)


def book_range(
    parties: Callable[[], Iterator[Counterparty]],
    whole: Solved,
    parts: Mapping[str, CvaRange],
    labels: pd.Index,
) -> CvaRange:
    """Return the range of the book, whose counterparties have the ranges `parts`."""
    if len(parts) == 1:
        return replace(next(iter(parts.values())), hull_white_b=None)

    def capped(correlation: float, sign: float) -> float:
        each = counted(parties(), len(parts))
        return sum(party.capped(slice(None), correlation, sign) for party in each)

    weights = next(parties()).weights
    found = _range(whole, weights, labels, capped)

    values = pd.DataFrame([part.figures() for part in parts.values()]).abs()

    def mostly_known(key: str, errors: Sequence[object]) -> bool:
        unknown = values[key][[error is None for error in errors]].sum()
        return bool(unknown <= _UNKNOWN_SHARE * values[key].sum())

    errors = replace(found.scenario_error, worst=None)
    if mostly_known("worst", [part.scenario_error.worst for part in parts.values()]):
        errors = replace(errors, worst=scenario_error(weights, whole.figures["worst"].slopes))
    intervals = {
        key: ends if mostly_known(key, [part.interval[key] for part in parts.values()]) else None
        for key, ends in found.interval.items()
    }
    return replace(found, scenario_error=errors, interval=FrozenMap(intervals))


def _range(
    solved: Solved, weights: Floats, labels: pd.Index, capped: Callable[[float, float], float]
) -> CvaRange:
    figures = solved.figures
    best, plain, worst = (figures[case] for case in CASES)
    errors = CvaErrors(
        scenario_error(weights, plain.slopes),
        None if worst.moved and is_thin(worst) else scenario_error(weights, worst.slopes),
    )
    low, high = figures["capped_best"], figures["capped_worst"]
    limits = max(low.value + low.grid_error, best.value), high.value + high.grid_error
    models = tuple(figure.value for key, figure in figures.items() if key.startswith("hull_white"))
    bilateral = None
    if "bilateral_independent" in figures:
        least, usual, most = (figures[f"bilateral_{case}"].value for case in CASES)
        bilateral = BilateralCva(least, usual, most, solved.dva)
    return CvaRange(
        best.value,
        plain.value,
        worst.value,
        solved.gap,
        errors,
        effective_paths(worst),
        tuple(solved.tempered.tolist()),
        CappedCva(low.value, high.value, *limits),
        figures["gaussian"].value,
        models or None,
        tuple(_least_correlation(capped, model, plain.value) for model in models) or None,
        bilateral=bilateral,
        interval=FrozenMap(_intervals(figures, weights)),
        drivers=_drivers(solved, labels),
        add_on=CvaAddOn(
            high.value - plain.value, worst.value - plain.value, plain.value - solved.without_jumps
        ),
    )


def _least_correlation(capped: Callable[[float, float], float], cva: float, plain: float) -> float:
    """Return the least r at which the range ``capped(r, -1)`` to ``capped(r, 1)`` holds `cva`."""
    sign, rounding = (1.0 if cva > plain else -1.0), 1e-12 * max(cva, plain)
    return least_correlation(lambda r: sign * ((capped(r, sign) if r else plain) - cva) + rounding)


def _intervals(
    figures: Mapping[str, MeanLoss], weights: Floats
) -> dict[str, tuple[float, float] | None]:
    found: dict[str, tuple[float, float] | None] = {}
    for key, figure in figures.items():
        found[key] = ends = interval(figure, weights)
        if ends is not None and not key.startswith("bilateral"):
            # A fitted tail can pass the worst case, which no model does.
            ceiling = found["worst"][1] if figure.largest_loss and found["worst"] else np.inf
            found[key] = max(ends[0], 0.0), min(ends[1], ceiling)
    return found


def _drivers(solved: Solved, labels: pd.Index) -> CvaDrivers:
    parts = solved.figures["worst"].parts
    paths = np.flatnonzero(parts)
    paths = paths[np.argsort(-parts[paths], kind="stable")[:_NAMED_PATHS]]
    return CvaDrivers(
        tuple(solved.by_date[0].tolist()),
        tuple(solved.by_date[1].tolist()),
        tuple(str(label) for label in labels[paths]),
        tuple(parts[paths].tolist()),
        tuple((solved.timed[paths] / parts[paths]).tolist()),
    )
