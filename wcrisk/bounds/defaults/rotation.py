"""The rotations and shuffles that attain the prior-default bounds."""

from dataclasses import dataclass

import numpy as np

from wcrisk.bounds.defaults.extremal_copula import refuse_cdf
from wcrisk.bounds.defaults.transform import CommonScale, unchanged
from wcrisk.core.arrays import Floats
from wcrisk.numerics.random_points import inside


@dataclass(frozen=True, eq=False)
class Rotation:
    """``V = W + turn (mod 1)``, where W is the rank of S(X) (Mroz et al., Corollaries 5 and 11).

    Attributes
    ----------
    tie_before : bool
        The ranks that wrap around give ``Y <= S(X)``, with ties that rounding must not undo.
    tie_after : float or None
        The other ranks give ``Y >= S(X)`` up to this horizon, likewise.
    """

    comparison: CommonScale
    turn: float
    tie_before: bool = False
    tie_after: float | None = None

    def draw(self, size: int, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Return copula variables and the times that go with them."""
        x, y = self.comparison.margins
        rank = u = inside(random.random(size))
        first = x.quantile(u)
        target = self.comparison.transform(first)
        if self.comparison.transform is not unchanged:
            law, key = self.comparison.cells.margins[0], self.comparison.scale(target)
            rank = law.below(key) + inside(random.random(size)) * law.mass(key)
        wraps = rank > 1 - self.turn
        v = inside(np.where(wraps, rank - (1 - self.turn), rank + self.turn))
        second = y.quantile(v)
        if self.tie_before:
            second = np.where(wraps, np.minimum(second, target), second)
        if self.tie_after is not None:
            second = np.where(wraps | (target > self.tie_after), second, np.maximum(second, target))
        return np.column_stack((u, v)), np.column_stack((first, second))

    def cdf(self, u: Floats) -> Floats:
        """Return the copula at each row of `u`."""
        refuse_cdf(self.comparison)
        across, up = u.T
        straight = np.minimum(across, up - self.turn)
        wrapped = np.minimum(across - (1 - self.turn), up)
        return np.asarray(np.maximum(straight, 0) + np.maximum(wrapped, 0))
