"""Reduce the comparison of Y with S(X) to that of two margins.

Mroz et al. show that the bounds depend on S only through the law of ``T = G o S o F^-``. For a
discrete X that law is exact. Otherwise T is followed by straight segments.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.bounds.defaults.density_crossings import Partition, partition
from wcrisk.bounds.marginals import Atoms, Curve, Distribution, Margin
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, SolverError
from wcrisk.measures import running_sum

Map = Callable[[Floats], Floats]
_Figures = TypeVar("_Figures", bound=tuple[float, ...])

_MOST_SEGMENTS = 2**22
# Where Y's "never" lies on the scale of ranks, which ends at 1.
_NEVER = 2.0


def unchanged(times: Floats) -> Floats:
    """Return `times`."""
    return times


@dataclass(frozen=True, eq=False)
class CommonScale:
    """Margins, and the scale on which their times are compared.

    Attributes
    ----------
    margins : sequence of Margin
        The laws that the user gave.
    transform : callable
        S, which applies to the first margin.
    scale : callable
        A nondecreasing map that keeps the order of S(X) and Y almost surely.
    cells : Partition
        A partition for the laws of ``scale(S(X))`` and of ``scale(Y)``.
    horizon : float
        The horizon on that scale.
    """

    margins: Sequence[Margin]
    transform: Map
    scale: Map
    cells: Partition
    horizon: float

    def key(self, index: int, times: Floats) -> Floats:
        """Put the times of one margin on the common scale."""
        return self.scale(times if index else self.transform(times))


def compare(
    margins: Sequence[Margin],
    transform: Any,
    horizon: float,
    tolerance: float,
    figures: Callable[[CommonScale], _Figures],
) -> tuple[CommonScale, _Figures]:
    """Return a comparison on which `figures` are right to `tolerance`, and those figures."""
    laws = margins
    function: Map = unchanged
    if transform is not None:
        x, y = margins
        function = time_map(transform)
        if not isinstance(x, Atoms):
            return _by_ranks(x, y, function, horizon, tolerance, figures)
        laws = [Atoms.of(function(x.points), x.masses, x.error), y]
    cells = partition(laws, horizon, tolerance)
    comparison = CommonScale(margins, function, unchanged, cells, horizon)
    return comparison, figures(comparison)


def _by_ranks(
    x: Margin,
    y: Margin,
    function: Map,
    horizon: float,
    tolerance: float,
    figures: Callable[[CommonScale], _Figures],
) -> tuple[CommonScale, _Figures]:
    """Follow T on ever finer grids, which share no points, until two agree."""
    scale = partial(_rank, y)
    last = float(snap(np.array(y.default_by(horizon))))
    y_ranks = _own_ranks(y)
    earlier: tuple[float, ...] = ()
    for finer in (1, 4, 16, 64):
        u, v = follow(lambda u: scale(function(x.quantile(u))), tolerance / finer, 8192 * finer)
        x_ranks = Segments.of(v[:-1], v[1:], np.diff(u))
        cells = replace(partition([x_ranks, y_ranks], last, tolerance), error=tolerance)
        comparison = CommonScale([x, y], function, scale, cells, last)
        values = figures(comparison)
        change = np.abs(np.subtract(values, earlier)).max() if earlier else np.inf
        if change <= tolerance:
            return comparison, values
        earlier = values
    raise SolverError(
        f"The figures still move by {change:.1e} as the transform is followed more closely. "
        f"Pass a tolerance above that in place of {tolerance:g}."
    )


def time_map(transform: Any) -> Map:
    """Return a user's S as a function of an array that checks what S gives."""
    if not callable(transform):
        raise InputError(f"transform must be a function, but it is {transform!r:.80}.")
    return partial(_apply, transform)


def _apply(transform: Callable[[Any], Any], times: Floats) -> Floats:
    with np.errstate(all="ignore"):
        try:
            values = transform(times.copy())
        except (TypeError, ValueError):
            # A function written for one number at a time.
            values = [transform(time) for time in times.tolist()]
    result = checks.floats(values, "The result of transform")
    if result.shape not in (times.shape, ()):
        raise InputError(
            f"transform must return one value for each time, but it turns the shape "
            f"{times.shape} into {result.shape}."
        )
    result = np.broadcast_to(result, times.shape)
    if (undefined := np.isnan(result)).any():
        raise InputError(
            f"transform gives NaN at {times[undefined][0]:.12g}. Define it wherever x has mass."
        )
    return result


def snap(ranks: Floats) -> Floats:
    """Round to multiples of 2^-52, so that no segment is steep enough to swamp a running sum."""
    return (ranks + 1.0) - 1.0


def _rank(y: Margin, times: Floats) -> Floats:
    """Return Y's cdf at `times`, or the middle of its jump at a finite atom."""
    return snap(y.below(times) + np.where(np.isfinite(times), y.mass(times), 0.0) / 2)


def _own_ranks(y: Margin) -> "Segments":
    """Return the law of Y's rank: uniform, but for Y's atoms and its never."""
    if isinstance(y, Atoms):
        ranks = np.where(np.isfinite(y.points), _rank(y, y.points), _NEVER)
        return Segments.of(ranks, ranks, y.masses)
    end = np.array(y.end if isinstance(y, Curve) else np.inf)
    spread, rest = snap(y.below(end)), _rank(y, end) if end < np.inf else _NEVER
    masses = np.array([spread, 1 - spread])
    return Segments.of(np.array([0.0, rest]), np.array([spread, rest]), masses)


def follow(path: Map, tolerance: float, count: int) -> tuple[Floats, Floats]:
    """Return points of `path` on [0, 1] whose chords stay within `tolerance` of it."""
    # Uneven steps, so that a periodic transform cannot look straight.
    steps = np.arange(1, count)
    u = (steps + (steps * np.sqrt(count + 0.5)) % 0.5) / count
    tails = np.geomspace(1e-14, 0.5 / count, 32)
    u = np.concatenate((tails, u[u < 1 - tails[-1]], 1 - tails[::-1]))
    v = path(u)
    found = [(u, v), (np.array([0.0, 1.0]), v[[0, -1]])]
    low, high, start, end = u[:-1], u[1:], v[:-1], v[1:]
    while low.size:
        count += low.size
        if count > _MOST_SEGMENTS:
            raise SolverError(
                f"transform varies too fast to follow with {_MOST_SEGMENTS:,} points. "
                "Pass a larger tolerance, or a large sample as x."
            )
        middle = (low + high) / 2
        value = path(middle)
        found.append((middle, value))
        miss, rise = np.abs(value - (start + end) / 2), np.abs(end - start)
        # A chord may be close in height or in rank. A jump is neither, and is cheap to pin down.
        far = (miss * (high - low) > tolerance * rise) | (miss > rise / 4)
        split = far & (miss > tolerance) & (high - low > 1e-15)
        low, high = np.append(low[split], middle[split]), np.append(middle[split], high[split])
        start, end = np.append(start[split], value[split]), np.append(value[split], end[split])
    u, v = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(u)
    return u[order], v[order]


@dataclass(frozen=True, eq=False)
class Segments(Distribution):
    """A law with `jumps` at its `points`, and the density `slopes` after each of them."""

    points: Floats
    jumps: Floats
    slopes: Floats

    @classmethod
    def of(cls, start: Floats, end: Floats, masses: Floats) -> "Segments":
        """Spread each mass evenly from its start to its end."""
        low, high = np.minimum(start, end), np.maximum(start, end)
        flat = low == high
        heights = np.where(flat, 0.0, masses) / np.where(flat, 1.0, high - low)
        ends = np.append(low, high)
        order = np.argsort(ends)
        ends = ends[order]
        last = np.append(np.diff(ends) > 0, True)
        slopes = np.maximum(running_sum(np.append(heights, -heights)[order])[last], 0.0)
        slopes[-1] = 0.0
        points = ends[last]
        jumps = np.bincount(np.searchsorted(points, low[flat]), masses[flat], points.size)
        return cls(points, jumps.astype(float), slopes)

    @cached_property
    def _cdf_values(self) -> Floats:
        rises = np.append(0.0, self.slopes[:-1] * np.diff(self.points))
        sums = running_sum(np.column_stack((rises, self.jumps)).ravel())
        return np.asarray(sums / sums[-1])

    def _upto(self, x: ArrayLike, side: Any) -> Floats:
        x = np.minimum(x, 2 * _NEVER)
        step = np.searchsorted(self.points, x, side) - 1
        rank = self._cdf_values[1::2][step] + self.slopes[step] * (x - self.points[step])
        return np.where(step < 0, 0.0, np.minimum(rank, 1.0))

    def cdf(self, x: ArrayLike) -> Floats:
        """Return ``P(X <= x)``."""
        return self._upto(x, "right")

    def below(self, x: ArrayLike) -> Floats:
        """Return ``P(X < x)``."""
        return self._upto(x, "left")

    def quantile(self, u: Floats) -> Floats:
        """Return the lower quantile."""
        ranks, points = np.maximum.accumulate(self._cdf_values), np.repeat(self.points, 2)
        step = np.searchsorted(ranks[1:-1], u)
        rise = ranks[step + 1] - ranks[step]
        share = np.divide(u - ranks[step], rise, out=np.zeros(u.shape), where=rise > 0)
        return np.asarray(points[step] + share * (points[step + 1] - points[step]))

    def mass(self, x: ArrayLike) -> Floats:
        """Return ``P(X = x)``."""
        step = np.searchsorted(self.points[:-1], np.asarray(x))
        return np.where(self.points[step] == x, self.jumps[step], 0.0)

    def density(self, x: ArrayLike) -> Floats:
        """Return the density between the points."""
        return np.asarray(self.slopes[np.searchsorted(self.points, np.asarray(x), "right") - 1])

    @property
    def knots(self) -> Floats:
        """The points."""
        return self.points
