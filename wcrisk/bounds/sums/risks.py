"""The margins of a sum, read from the top: u is always a probability of being exceeded."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wcrisk.bounds.marginals import Atoms, Continuous, Curve, Margin, as_margin
from wcrisk.bounds.sums.integrals import FarTail, Panels
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.measures import running_sum


@dataclass(frozen=True, eq=False)
class SignedRisk:
    """The law of ``sign * X``."""

    margin: Margin
    name: str
    sign: float = 1.0

    @functools.cached_property
    def mirrored(self) -> "SignedRisk":
        """The law of the negative."""
        return SignedRisk(self.margin, self.name, -self.sign)

    @functools.cached_property
    def atoms(self) -> tuple[Floats, Floats] | None:
        """The values of a discrete law from the top down, and the u at the edges between them."""
        if not isinstance(self.margin, Atoms):
            return None
        step = -int(self.sign)
        edges = np.minimum(running_sum(self.margin.masses[::step]), 1.0)
        return self.sign * self.margin.points[::step], np.concatenate(([0.0], edges[:-1], [1.0]))

    def top(self, u: Floats) -> Floats:
        """Return the value exceeded with probability u. On an edge, X takes its lower atom."""
        if self._bracket is not None:
            return self._inverted(u, *self._bracket)
        return self.margin.upper_quantile(u) if self.sign > 0 else -self.margin.quantile(u)

    def integral(self, low: float, high: float) -> tuple[float, float]:
        """Return the integral of `top` from `low` to `high`, and an estimate of its error."""
        if high <= low:
            return 0.0, 0.0
        if self.atoms is not None:
            values, edges = self.atoms
            assert isinstance(self.margin, Atoms)
            unlisted = 4 * self.margin.error * float(np.abs(values).max())
            return float(values @ np.diff(np.clip(edges, low, high))), unlisted
        if high > 0.5:
            upper, error = self.integral(low, 0.5)
            lower, more = self.mirrored.integral(1 - high, 1 - max(low, 0.5))
            return upper - lower, error + more
        if low > 0:
            panels = Panels.fit(self.top, low, high)
            return panels.total, panels.error
        far = self._far
        if high < far.depth:
            # Nothing is known this far out but that the function does not rise with u.
            return far.integral * high / far.depth, far.integral - far.depth * self._at(far.depth)
        near, error = self.integral(far.depth, high)
        return far.integral + near, far.error + error

    def cell_means(self, edges: Floats) -> tuple[Floats, float]:
        """Return the mean between each two `edges`, and the error of any integral of them."""
        if self.atoms is not None:
            values, atom_edges = self.atoms
            sums = np.interp(
                edges, atom_edges, np.concatenate(([0.0], np.cumsum(values * np.diff(atom_edges))))
            )
            return np.diff(sums) / np.diff(edges), self.integral(0, 1)[1]
        upper, lower = self._half, self.mirrored._half
        high = edges <= 0.5
        sums = np.concatenate((upper.up_to(edges[high]), lower.up_to(1 - edges[~high])))
        sums[~high] += upper.total - lower.total
        sums[edges == 0] -= self._far.integral
        sums[edges == 1] -= self.mirrored._far.integral
        errors = upper.error + lower.error + self._far.error + self.mirrored._far.error
        return np.diff(sums) / np.diff(edges), errors

    @property
    def has_infinite_mean(self) -> bool:
        """Whether the mean of the upper tail is infinite."""
        return self.atoms is None and self._far.integral == math.inf

    @property
    def keeps_sign(self) -> bool:
        """Whether X is known never to be negative, without a call to its quantile function."""
        margin = self.margin
        return isinstance(margin, Continuous) and margin.distribution.support()[0] >= -margin.offset

    def _at(self, u: float) -> float:
        return float(self.top(np.full(1, u))[0])

    @functools.cached_property
    def _far(self) -> FarTail:
        return FarTail.of(self.top, self._beyond, self.name)

    def _beyond(self, x: Floats) -> Floats:
        return self.margin.survival(x) if self.sign > 0 else self.margin.cdf(-x)

    @functools.cached_property
    def _bracket(self) -> Floats | None:
        """The support and the quartiles, if scipy would search for each quantile on its own."""
        if not isinstance(self.margin, Continuous):
            return None
        from scipy.stats import rv_continuous

        law = self.margin.distribution
        # `_ppf` is private. If scipy drops it, the public quantile function serves.
        generic = getattr(rv_continuous, "_ppf", None)
        if generic is None or getattr(type(getattr(law, "dist", law)), "_ppf", None) is not generic:
            return None
        return np.sort(self.sign * np.array([*law.support(), *law.ppf([0.25, 0.75])]))

    def _inverted(self, u: Floats, least: float, low: float, high: float, most: float) -> Floats:
        """Search for all the quantiles at once, which is hundreds of times as fast."""
        from scipy.optimize.elementwise import bracket_root, find_root

        def miss(x: Floats, tail: Floats) -> Floats:
            return self._beyond(x) - tail

        values, inside = np.where(u < 0.5, most, least), (u > 0) & (u < 1)
        if inside.any():
            tails = (u[inside],)
            ends = bracket_root(miss, low, high, xmin=least, xmax=most, args=tails, maxiter=200)
            found = find_root(miss, ends.bracket, args=tails, tolerances={"xrtol": 1e-14})
            values[inside] = np.where(found.success, found.x, values[inside])
        return values

    @functools.cached_property
    def _half(self) -> Panels:
        return Panels.fit(self.top, self._far.depth, 0.5)


@dataclass(frozen=True, eq=False)
class Risks:
    """The terms of a sum. Term j has the law ``laws[kinds[j]]``, so equal margins share one.

    `period` is a number of equally likely cells that splits no point of any sample.
    """

    laws: tuple[SignedRisk, ...]
    kinds: Ints
    labels: tuple[Hashable, ...]
    period: int

    @staticmethod
    def of(margins: Any) -> "Risks":
        """Validate a user's margins."""
        laws: list[SignedRisk] = []
        known: dict[Hashable, int] = {}
        kinds, period = [], 1
        named = _named(margins)
        for label, given in named:
            if id(given) not in known:
                name = f"margin {checks.listing([label])}"
                margin = as_margin(given, name)
                if isinstance(margin, Atoms) and hasattr(given, "__len__"):
                    checks.finite(given, name)
                    period = math.lcm(period, len(given))
                if isinstance(margin, Curve) and margin.hazards[-1] == 0:
                    raise InputError(f"{name} may never default, but a sum needs finite terms.")
                known[id(given)] = known.setdefault(_identity(given, margin), len(laws))
                if known[id(given)] == len(laws):
                    laws.append(SignedRisk(margin, name))
            kinds.append(known[id(given)])
        return Risks(tuple(laws), np.array(kinds), tuple(label for label, _ in named), period)

    @property
    def size(self) -> int:
        """The number of terms."""
        return self.kinds.size

    @functools.cached_property
    def members(self) -> list[Ints]:
        """The terms that have each law."""
        return [np.flatnonzero(self.kinds == kind) for kind in range(len(self.laws))]

    @property
    def mirrored(self) -> "Risks":
        """The negatives of the terms."""
        return replace(self, laws=tuple(law.mirrored for law in self.laws))

    @property
    def discrete(self) -> bool:
        """Whether every term has finitely many values."""
        return all(law.atoms is not None for law in self.laws)

    @property
    def whole(self) -> bool:
        """Whether every term takes whole values only, as their sum then does."""
        return all(law.atoms is not None and (law.atoms[0] % 1 == 0).all() for law in self.laws)

    @property
    def infinite_means(self) -> tuple[Hashable, ...]:
        """The labels of the terms whose upper tail has an infinite mean."""
        pairs = zip(self.labels, self.kinds, strict=True)
        return tuple(label for label, kind in pairs if self.laws[kind].has_infinite_mean)

    def integrals(self, low: Any, high: Any) -> tuple[float, float]:
        """Return the sum of the terms' `integral`, with one window each or one for all."""
        windows, counts = np.unique(
            np.column_stack(np.broadcast_arrays(self.kinds, low, high)), axis=0, return_counts=True
        )
        parts = [
            self.laws[int(kind)].integral(start, stop) for kind, start, stop in windows.tolist()
        ]
        total, error = counts @ np.array(parts)
        return float(total), float(error)

    def size_of_terms(self, mass: float) -> float:
        """Return the typical sum of absolute terms within the top `mass`, if they can cancel."""
        if all(law.keeps_sign for law in self.laws):
            return 0.0
        values = np.array([law.top(mass * (np.arange(8) + 0.5) / 8) for law in self.laws])
        cancels = values.min() < 0 < values.max()
        return float(np.abs(values).mean(axis=1)[self.kinds].sum()) if cancels else 0.0


def _named(margins: Any) -> list[tuple[Hashable, Any]]:
    """Return the label and the margin of each term."""
    if isinstance(margins, Mapping) or checks.labels(margins) is not None:
        named = list(margins.items())
    elif isinstance(margins, np.ndarray) and margins.ndim == 2:
        raise InputError(
            f"margins is an array of shape {margins.shape}, which could hold a sample in each row "
            "or in each column. Pass list(margins.T) for columns, or list(margins) for rows."
        )
    elif isinstance(margins, str) or not hasattr(margins, "__iter__"):
        raise InputError(
            "margins must be a list, a dict or a DataFrame with one distribution or sample for "
            f"each risk, but it is {margins!r:.80}. For d equal risks, pass [margin] * d."
        )
    else:
        named = list(enumerate(margins))
    if not named:
        raise InputError("margins is empty. Pass a distribution or a sample for each risk.")
    return named


def _identity(given: Any, margin: Margin) -> Hashable:
    """Return a key that two margins share only if their laws are equal."""
    if isinstance(margin, Atoms):
        return margin.points.tobytes(), margin.masses.tobytes()
    family: Any = getattr(given, "dist", None)
    if family is not None:
        from scipy import stats

        # Only scipy's own families are known to hold nothing but their parameters.
        builtin = getattr(stats, str(family.name), None)
        if builtin is not None and type(builtin) is type(family):
            keywords = tuple((name, float(value)) for name, value in sorted(given.kwds.items()))
            return id(builtin), tuple(map(float, given.args)), keywords
    return "object", id(given)
