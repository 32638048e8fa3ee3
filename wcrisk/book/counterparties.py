"""The credit data of counterparties."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import FrozenMap, Source, assign, read_only_copy, unique_names
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.numerics import piecewise_rates
from wcrisk.tables import headers
from wcrisk.tables.frames import checked_frame
from wcrisk.tables.headers import NOT_A_FLAG, parse_flag

# In years. A larger figure is in months or days.
LONGEST_MATURITY = 100
LARGE_FINANCIAL = "large_financial"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Counterparties:
    """Default curves and losses given default. A scalar stands for every counterparty.

    Parameters
    ----------
    names : sequence of str
        The counterparties.
    hazards : array, or sequence of HazardCurve
        A flat hazard rate a name, names x `tenors`, or a curve a name. Infinity is a PD of 1.
    lgd : array
        Loss given default, in [0, 1].
    tenors : array, optional
        The year at which each column of `hazards` ends. The last hazard runs on for ever.
    rho : array, optional
        Asset correlation, in [0, 1]. None leaves it to the Basel corporate formula.
    maturity : array, optional
        Effective maturity in years, for IRB capital.
    segments : mapping, optional
        For each grouping, such as sector, one label a counterparty.
    owners : mapping, optional
        The counterparty of each netting set that does not bear its counterparty's name.
    notes : sequence of str
        What a user should know about how the table was read.
    source : Source, optional
        The ``name`` and ``sha256`` of the file.
    jumps : mapping, optional
        For a netting set, or a counterparty that has one, the change in its value that comes with
        the default, in the unit of the exposures.
    unit : str, optional
        The currency and scale of `jumps`, if stated. It must be that of the exposures.
    loadings : array, optional
        Names x independent factors, for the default Gaussian model in place of its one factor.
    """

    names: tuple[str, ...]
    hazards: Floats
    lgd: Floats
    tenors: Floats
    rho: Floats | None
    maturity: Floats | None
    segments: Mapping[str, tuple[str, ...]]
    owners: Mapping[str, str]
    notes: tuple[str, ...]
    source: Source | None
    jumps: Mapping[str, float]
    unit: str | None
    loadings: Floats | None

    def __init__(
        self,
        names: Iterable[Any],
        hazards: ArrayLike | HazardCurve | Sequence[HazardCurve],
        lgd: ArrayLike,
        *,
        tenors: ArrayLike | None = None,
        rho: ArrayLike | None = None,
        maturity: ArrayLike | None = None,
        segments: Mapping[str, Sequence[Any]] | None = None,
        owners: Mapping[str, str] | None = None,
        notes: Iterable[str] = (),
        source: Source | None = None,
        jumps: Mapping[str, float] | None = None,
        unit: str | None = None,
        loadings: ArrayLike | None = None,
    ) -> None:
        labels = unique_names(names, "names")
        if not labels:
            raise InputError("names is empty. Give at least one counterparty.")
        if tenors is None and (curves := _curves(hazards, labels)):
            tenors, hazards = _on_common_tenors(curves)
        ends = np.ones(1) if tenors is None else checks.finite(tenors, "tenors", ndim=1)
        checks.refuse(np.diff(ends, prepend=0.0) <= 0, ends, "tenors", "be above 0 and rise")
        shape = () if tenors is None else (ends.size,)
        rates = _by_name(hazards, labels, "hazards", np.inf, shape).reshape(-1, ends.size)
        sets = {str(key): str(value) for key, value in dict(owners or {}).items()}
        if unknown := sorted(set(sets.values()) - set(labels)):
            raise InputError(
                f"Netting sets are mapped to {checks.listing(unknown)}, not found among the "
                "counterparties. Add their rows, or correct the map."
            )
        groups = {str(key): _segment(v, labels, key) for key, v in dict(segments or {}).items()}
        if loadings is not None:
            loadings = checks.finite(_aligned(loadings, labels, "loadings"), "loadings", ndim=2)
            squares = _by_name(
                (loadings**2).sum(axis=1).round(12), labels, "The sum of squared loadings", 1.0
            )
            loadings, rho = read_only_copy(loadings), squares if rho is None else rho
        given = {} if jumps is None else dict(jumps)
        amounts = {str(k): checks.number(v, f"The jump of {k!r}") for k, v in given.items()}
        assign(
            self,
            names=labels,
            hazards=rates,
            lgd=_by_name(lgd, labels, "lgd", 1.0),
            tenors=read_only_copy(ends),
            rho=None if rho is None else _by_name(rho, labels, "rho", 1.0),
            maturity=None
            if maturity is None
            else _by_name(maturity, labels, "maturity", LONGEST_MATURITY),
            segments=FrozenMap(groups),
            owners=FrozenMap(sets),
            notes=tuple(notes),
            source=source,
            jumps=FrozenMap(amounts),
            unit=unit,
            loadings=loadings,
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        columns: Mapping[str, str] | None = None,
        unit: str | None = None,
        lgd: float | None = None,
        ignore: Collection[str] = (),
    ) -> "Counterparties":
        """Build counterparties from a DataFrame, laid out as for `read_counterparties`."""
        from wcrisk.io.counterparties import read_counterparties

        frame = checked_frame(frame)
        return read_counterparties(frame, columns=columns, unit=unit, lgd=lgd, ignore=ignore)

    def cumulative_hazard(self, times: ArrayLike) -> Floats:
        """Return ``-log P(no default by t)``, with the shape ``(names, *times.shape)``."""
        years = checks.finite(times, "times")
        checks.refuse(years < 0, years, "times", "not be negative")
        return piecewise_rates.integral(self.tenors, self.hazards, years)

    def default_probability(self, horizon: ArrayLike = 1.0) -> Floats:
        """Return each name's probability of default within `horizon` years."""
        return -np.expm1(-self.cumulative_hazard(horizon))

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        curves = "flat hazards" if self.tenors.size == 1 else f"{self.tenors.size} tenors"
        return f"Counterparties({len(self):,} names, {curves})"


def rebuilt(table: Counterparties, **changes: Any) -> Counterparties:
    """Return `table` with other values for some arguments of `Counterparties`, checked again.

    New `hazards` are names x tenors, one flat hazard a name, or curves.
    """
    if "hazards" in changes and np.ndim(changes["hazards"]) < 2:
        changes.setdefault("tenors", None)
    kept = {field.name: getattr(table, field.name) for field in fields(table)}
    return Counterparties(**kept | changes)


def subset(table: Counterparties, rows: Iterable[int]) -> Counterparties:
    """Return the counterparties at the positions `rows`, with all that `table` says of them."""
    rows = list(rows)
    names = [table.names[row] for row in rows]
    gone = set(table.names).difference(names)
    by_name = {
        field.name: values[rows]
        for field in fields(table)
        if isinstance(values := getattr(table, field.name), np.ndarray) and field.name != "tenors"
    }
    return rebuilt(
        table,
        names=names,
        segments={key: [labels[row] for row in rows] for key, labels in table.segments.items()},
        owners={name: owner for name, owner in table.owners.items() if owner not in gone},
        jumps={k: v for k, v in table.jumps.items() if table.owners.get(k, k) not in gone},
        **by_name,
    )


def large_financials(counterparties: Counterparties) -> Bools:
    """Return which names a segment marks as large financial institutions."""
    marked = np.zeros(len(counterparties), dtype=bool)
    for header, labels in counterparties.segments.items():
        if headers.key(header) in vocabulary.ROLES[LARGE_FINANCIAL]:
            flags = list(map(parse_flag, labels))
            if None in flags:
                raise InputError(
                    f"In segment {header!r}, {labels[flags.index(None)]!r} {NOT_A_FLAG}"
                )
            marked |= np.array(flags)
    return marked


def _on_common_tenors(curves: Sequence[HazardCurve]) -> tuple[Floats, Floats]:
    """Return every date on which some curve's piece ends, and the hazards as curves x dates."""
    tenors = np.unique(np.concatenate([curve.times for curve in curves]))
    if np.isinf(tenors[-1]):
        tenors[-1] = tenors[:-1].max(initial=0.0) + 1
    return tenors, np.array([curve.hazard(tenors) for curve in curves])


def _curves(hazards: Any, names: tuple[str, ...]) -> list[HazardCurve]:
    """Return the curve of each name, or nothing if `hazards` holds numbers."""
    if isinstance(hazards, HazardCurve):
        return [hazards] * len(names)
    if not isinstance(hazards, list | tuple | Mapping | pd.Series):
        return []
    items = list(_aligned(hazards, names, "hazards"))
    if not any(isinstance(item, HazardCurve) for item in items):
        return []
    return [item if isinstance(item, HazardCurve) else HazardCurve.flat(item) for item in items]


def _aligned(values: Any, names: tuple[str, ...], name: str) -> Any:
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if isinstance(values, pd.Series | pd.DataFrame):
        labelled = values.rename(index=str)
        # A column of the frame that the names came from keeps its default row numbers.
        if not isinstance(values.index, pd.RangeIndex) or set(labelled.index) == set(names):
            return checks.align(labelled, pd.Index(names), name, "names")
    return values


def _by_name(
    values: Any, names: tuple[str, ...], name: str, most: float, row: tuple[int, ...] = ()
) -> Floats:
    array = checks.floats(_aligned(values, names, name), name)
    shape = (len(names), *row)
    if array.shape not in (shape, row):
        raise InputError(f"{name} must have the shape {shape}, but its shape is {array.shape}.")
    array = np.broadcast_to(array, shape).copy()
    bad = np.argwhere(~((array >= 0) & (array <= most)))
    if bad.size:
        raise InputError(
            f"{name} must lie between 0 and {most:g}, but for {names[bad[0, 0]]!r} it is "
            f"{array[tuple(bad[0])]:g}."
        )
    return read_only(array)


def _segment(labels: Any, names: tuple[str, ...], key: str) -> tuple[str, ...]:
    texts = tuple(str(label) for label in _aligned(labels, names, f"segment {key!r}"))
    if len(texts) != len(names):
        raise InputError(f"segment {key!r} must have {len(names)} labels, but has {len(texts)}.")
    return texts
