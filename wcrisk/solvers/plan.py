"""A sparse transport plan, the duals that certify one, and the budget of a solve."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wcrisk.core.arrays import Floats, Ints


class Plan(NamedTuple):
    """Mass ``masses[i]`` on the cell ``(rows[i], columns[i])``."""

    rows: Ints
    columns: Ints
    masses: Floats

    def transposed(self) -> "Plan":
        """Return the plan with rows and columns exchanged."""
        return Plan(self.columns, self.rows, self.masses)

    def where(self, keep: Any) -> "Plan":
        """Return the cells that a mask or an index array selects."""
        return Plan(self.rows[keep], self.columns[keep], self.masses[keep])

    def joined(self, other: "Plan") -> "Plan":
        """Return the cells of both plans."""
        return Plan(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))

    def margins(self, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """Return the row sums and the column sums."""
        # Multiples of one power of two add up exactly, and what is left of them is tiny. A plain
        # sum would drift over a million equal terms.
        grain = math.ldexp(1.0, math.frexp(self.masses.sum())[1] - 50)
        coarse = np.floor(self.masses / grain) * grain
        fine = self.masses - coarse
        by_row, by_column = (
            np.add(np.bincount(group, coarse, size), np.bincount(group, fine, size), dtype=float)
            for group, size in zip(self[:2], shape, strict=True)
        )
        return by_row, by_column

    def matrix(self, shape: tuple[int, int]) -> Any:
        """Return the plan as a ``scipy.sparse.csr_array``."""
        from scipy.sparse import csr_array

        # Laid out by rows here, because on a small plan scipy's conversion costs twice as much.
        order = self.rows.argsort(kind="stable")
        starts = np.zeros(shape[0] + 1, np.int64)
        np.bincount(self.rows, minlength=shape[0]).cumsum(out=starts[1:])
        matrix = csr_array((self.masses[order], self.columns[order], starts), shape=shape)
        matrix.sum_duplicates()
        return matrix

    def dense(self, shape: tuple[int, int]) -> Floats:
        """Return the plan as an array."""
        masses = np.zeros(shape)
        np.add.at(masses, (self.rows, self.columns), self.masses)
        return masses

    @staticmethod
    def empty() -> "Plan":
        """Return the plan that moves nothing."""
        return Plan(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @staticmethod
    def of(matrix: Floats) -> "Plan":
        """Return the positive cells of a dense matrix."""
        rows, columns = np.nonzero(matrix > 0)
        return Plan(rows.astype(np.int64), columns.astype(np.int64), matrix[rows, columns])


class Duals(NamedTuple):
    """Prices with ``loss[i, j] <= rows[i] + columns[j] + threshold`` wherever p[i], q[j] > 0.

    No plan of total `mass` within the margins then gains more than
    ``p @ rows + q @ columns + mass * threshold``. For a mass below 1, `rows` and `columns` are
    not negative.
    """

    rows: Floats
    columns: Floats
    threshold: float = 0.0

    def transposed(self) -> "Duals":
        """Return the duals of the transposed problem."""
        return Duals(self.columns, self.rows, self.threshold)

    def limit(self, p: Floats, q: Floats, mass: float) -> float:
        """Return the proven limit on the loss per unit of mass."""
        return float((p * self.rows).sum() + (q * self.columns).sum()) / mass + self.threshold


@dataclass
class Budget:
    """The time and the iterations that are left to one bound, over all of its solves.

    A large transport of all the mass may stop once its limit is within `gap` of its value.
    """

    seconds: float = math.inf
    iterations: float = math.inf
    gap: float = 0.0
    _start: float = field(default_factory=time.monotonic, init=False)

    @property
    def seconds_left(self) -> float:
        """The time until the limit, and 0 after it."""
        return max(0.0, self.seconds - (time.monotonic() - self._start))

    @property
    def spent(self) -> bool:
        """Whether either limit is reached."""
        return self.iterations <= 0 or self.seconds_left <= 0

    def reason(self) -> str:
        """Say which limit stopped the solve, and the remedy."""
        if self.iterations <= 0:
            return "The solve reached its iteration limit. Raise max_iterations."
        return f"The solve reached its time limit of {self.seconds:g} s. Raise time_limit."
