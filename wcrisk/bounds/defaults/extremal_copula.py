"""The copula that attains a bound, and the maximal couplings behind joint default."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.bounds.defaults.transform import CommonScale, unchanged
from wcrisk.bounds.marginals import Margin
from wcrisk.core import charts, checks
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.limits import require_memory
from wcrisk.numerics.random_points import inside, seed_sequence

_MOST_PROPOSALS = 2**20


class Construction(Protocol):
    """A recipe for one joint law."""

    def draw(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Return copula variables and the times that go with them, each size x names."""

    def cdf(self, u: Floats) -> Floats:
        """Return the copula at each row of `u`."""


@dataclass(frozen=True, eq=False)
class ExtremalCopula:
    """The dependence that attains a joint-default or prior-default bound.

    It is made for the margins of that bound. A name defaults early when its variable is small.

    Attributes
    ----------
    names : tuple
        The name of each column.
    """

    names: tuple[Hashable, ...]
    _construction: Construction = field(repr=False)

    def sample(self, paths: int, *, seed: int | None = None) -> Floats:
        """Draw uniform variables, paths x names."""
        return self._draw(paths, seed)[0]

    def sample_times(self, paths: int, *, seed: int | None = None) -> Floats:
        """Draw default times, paths x names, with ``inf`` for never.

        These are the quantiles of `sample` at the same seed, but times that coincide in theory
        are equal here to the last digit.
        """
        return self._draw(paths, seed)[1]

    def cdf(self, u: ArrayLike) -> Any:
        """Return the copula at points whose last axis runs over the names.

        One point gives a float. A bound with a `transform` has a sampler only.
        """
        if (labels := checks.labels(u, np.ndim(u) - 1)) is not None:
            u = checks.align(u, _index(self.names, labels), "u", "the copula", np.ndim(u) - 1)
        points = checks.finite(u, "u")
        if points.shape[-1:] != (len(self.names),):
            raise InputError(
                f"The last axis of u must have {len(self.names)} entries, one for each name, "
                f"but its shape is {points.shape}."
            )
        checks.refuse((points < 0) | (points > 1), points, "u", "lie between 0 and 1")
        values = self._construction.cdf(points.reshape(-1, len(self.names)))
        return values.reshape(points.shape[:-1]) if points.ndim > 1 else float(values[0])

    def plot(self, paths: int = 2_000, *, seed: int | None = 0) -> Any:
        """Return a plotly scatter plot of a sample: the first name against each of the others."""
        u = self.sample(paths, seed=seed)
        first, *others = (charts.plain(name) for name in self.names)
        side = others[0] if len(others) == 1 else "each other name"
        figure = charts.figure("Extremal copula", f"Level of {first}", f"Level of {side}")
        for column, name in enumerate(others, start=1):
            figure.add_scatter(
                x=u[:, 0], y=u[:, column], name=name, mode="markers", marker={"size": 3}
            )
        return figure.update_xaxes(range=[0, 1]).update_yaxes(range=[0, 1])

    def _draw(self, paths: int, seed: int | None) -> tuple[Floats, Floats]:
        paths = checks.count(paths, "paths")
        what = f"A sample of {paths:,} draws"
        require_memory(paths * (100 + 32 * len(self.names)), what, "Draw it in smaller parts.")
        return self._construction.draw(paths, np.random.default_rng(seed_sequence(seed)))


def _index(names: Sequence[Hashable], labels: Any) -> Any:
    """Return `names` to match `labels` against, unless those are pandas' default positions."""
    import pandas as pd

    return None if isinstance(labels, pd.RangeIndex) else pd.Index(names)


def refuse_cdf(comparison: CommonScale) -> None:
    """Raise if the copula of `comparison` has no closed form."""
    if comparison.transform is not unchanged:
        raise InputError("With a transform the copula has no closed-form cdf. Use its sample.")


class Matching(Protocol):
    """The part of each margin that defaults together with the others, in increasing order."""

    @property
    def margins(self) -> Sequence[Margin]:
        """The margins."""

    @property
    def total(self) -> float:
        """The matched probability."""

    def upto(self, index: int, u: Floats) -> Floats:
        """Return the matched probability of one margin's ranks up to `u`."""

    def share(self, index: int, u: Floats, times: Floats) -> Floats:
        """Return the probability that one margin is matched, given its rank and time."""

    def partner(
        self, index: int, u: Floats, times: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return one margin's ranks and times, given matched ones of the first margin."""


@dataclass(frozen=True, eq=False)
class MaximalCoupling:
    """Matched mass moves together and the rest is independent (Mai and Scherer, Theorem 2.2).

    With ``H_i = matching.upto`` and ``p = matching.total``, the copula of d names is
    ``min_i H_i(u_i) + prod_i (u_i - H_i(u_i)) / (1 - p)^(d - 1)``.
    """

    matching: Matching

    def cdf(self, u: Floats) -> Floats:
        """Return the copula at each row of `u`."""
        matched = np.column_stack([self.matching.upto(i, column) for i, column in enumerate(u.T)])
        rest = 1 - self.matching.total
        apart = rest * np.clip((u - matched) / rest, 0, 1).prod(axis=1) if rest > 0 else 0.0
        return np.asarray(np.clip(matched.min(axis=1) + apart, 0, u.min(axis=1)))

    def draw(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Return copula variables and the times that go with them."""
        u, times, apart = self.draw_matched(size, random)
        for index in range(1, len(u)):
            waiting = apart
            while waiting.size:
                # A rest is needed as rarely as it is accepted: about `size` proposals in all.
                count = (1.1 * waiting.size + 10) / max(1 - self.matching.total, 1e-9)
                rank, time, matched = self._propose(index, int(min(count, _MOST_PROPOSALS)), random)
                kept = np.flatnonzero(~matched)[: waiting.size]
                filled, waiting = waiting[: kept.size], waiting[kept.size :]
                u[index, filled], times[index, filled] = rank[kept], time[kept]
        return u.T, times.T

    def draw_matched(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """Return variables and times, names x size, and the draws whose later names are not set."""
        u, times = np.empty((2, len(self.matching.margins), size))
        u[0], times[0], together = self._propose(0, size, random)
        for index in range(1, len(u)):
            u[index, together], times[index, together] = self.matching.partner(
                index, u[0, together], times[0, together], random
            )
        return u, times, np.flatnonzero(~together)

    def _propose(
        self, index: int, size: int, random: np.random.Generator
    ) -> tuple[Floats, Floats, Bools]:
        u = inside(random.random(size))
        times = self.matching.margins[index].quantile(u)
        return u, times, random.random(size) < self.matching.share(index, u, times)


def ratio(part: Floats, whole: Floats) -> Floats:
    """Return ``min(part / whole, 1)``, which is 1 where both are 0 or both infinite."""
    return np.divide(part, whole, out=np.ones_like(part), where=part < whole)


@dataclass(frozen=True, eq=False)
class Overlap:
    """The matching at equal times: the smallest of the densities, and of the atoms."""

    comparison: CommonScale

    @property
    def margins(self) -> Sequence[Margin]:
        """The margins."""
        return self.comparison.margins

    @cached_property
    def _common(self) -> Floats:
        return np.cumsum(np.append(0.0, self.comparison.cells.masses.min(axis=0)))

    @property
    def total(self) -> float:
        """The matched probability, with the names that never default."""
        return float(self._common[-1])

    def upto(self, index: int, u: Floats) -> Floats:
        """Return the matched probability of one margin's ranks up to `u`."""
        refuse_cdf(self.comparison)
        cells = self.comparison.cells
        piece = np.searchsorted(cells.cdf_values[index, :-1], u)
        rises = cells.masses[:, piece]
        starts = cells.cdf_values[:, piece] - rises
        in_atom = rises.min(axis=0) * ratio(u - starts[index], rises[index])
        times = self.margins[index].quantile(u)
        in_cell = np.clip([margin.below(times) for margin in self.margins] - starts, 0, rises)
        return np.asarray(self._common[piece] + np.where(piece % 2, in_atom, in_cell.min(axis=0)))

    def share(self, index: int, u: Floats, times: Floats) -> Floats:
        """Return the probability that one margin is matched, given its rank and time."""
        laws, key = self.comparison.cells.margins, self.comparison.key(index, times)
        atom = laws[index].mass(key) > 0
        own = least = np.where(atom, laws[index].mass(key), laws[index].density(key))
        for law in (*laws[:index], *laws[index + 1 :]):
            least = np.minimum(least, np.where(atom, law.mass(key), law.density(key)))
        return ratio(least, own)

    def partner(
        self, index: int, u: Floats, times: Floats, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return one margin's ranks and times, given matched ones of the first margin."""
        if not u.size:
            return u, times
        first, other = self.margins[0], self.margins[index]
        same = self.comparison.transform(times)
        # The place within an atom is kept, unless the transform may have merged several atoms.
        if self.comparison.transform is unchanged:
            place = ratio(np.maximum(u - first.below(times), 0), first.mass(times))
        else:
            place = inside(random.random(u.size))
        return other.below(same) + place * other.mass(same), same
