"""The increasing rearrangement T* of ``T = G o S o F^-``, and the map phi with ``T* o phi = T``.

This is equation 18 of Mroz et al. T* is the quantile function of T(U) for a uniform U, and phi(u)
is the rank of T(u), with ties in the order of u. Both are exact for a broken line that follows T.
"""

from dataclasses import dataclass

import numpy as np

from wcrisk.bounds.defaults.transform import CommonScale, Segments, follow, snap
from wcrisk.bounds.marginals import Atoms
from wcrisk.core.arrays import Floats

# The first grid on which T is followed: the second that the bounds themselves use.
_FIRST_POINTS = 2**15


@dataclass(frozen=True, eq=False)
class Rearrangement:
    """T runs straight from ``start[i]`` to ``end[i]`` between ``edges[i]`` and ``edges[i + 1]``.

    `law` is that of T(U). ``earlier[i]`` is the length of the flat pieces before piece i that lie
    at its height.
    """

    edges: Floats
    start: Floats
    end: Floats
    law: Segments
    earlier: Floats

    @classmethod
    def of(cls, comparison: CommonScale, tolerance: float) -> "Rearrangement":
        """Follow the T of two margins and a transform."""
        x, y = comparison.margins

        def height(times: Floats) -> Floats:
            return snap(y.cdf(comparison.transform(times)))

        if isinstance(x, Atoms):
            edges = np.append(0.0, x.cdf(x.points))
            start = end = height(x.points)
        else:
            edges, heights = follow(lambda u: height(x.quantile(u)), tolerance, _FIRST_POINTS)
            start, end = heights[:-1], heights[1:]
        widths, order = np.diff(edges), np.argsort(start, kind="stable")
        before = np.append(0.0, np.cumsum(np.where(start == end, widths, 0.0)[order]))
        earlier = np.empty(widths.size)
        earlier[order] = before[:-1] - before[np.searchsorted(start[order], start[order])]
        return cls(edges, start, end, Segments.of(start, end, widths), earlier)

    def rank(self, u: Floats) -> Floats:
        """Return phi."""
        piece = np.searchsorted(self.edges[1:-1], u)
        along, start, end = u - self.edges[piece], self.start[piece], self.end[piece]
        width = np.maximum(np.diff(self.edges)[piece], np.finfo(float).tiny)
        below = self.law.below(start + (end - start) * (along / width))
        return np.minimum(below + np.where(start == end, self.earlier[piece] + along, 0.0), 1.0)
