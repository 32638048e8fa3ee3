"""What every environment is: a source of step functions of time."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.kernels import kernel


class StepPaths(NamedTuple):
    """Paths of one factor, which is ``values[p, k]`` from ``times[p, k]`` to the next time.

    Both arrays are (paths, columns). Each row of `times` rises from 0, and is padded with infinity.
    """

    times: Floats
    values: Floats

    def read(self, at: Floats) -> tuple[Floats, Floats]:
        """Return the factor and its integral from 0 at the times `at`, (paths, m), rising."""
        return _read(*(np.require(part, np.float64, ["C", "W"]) for part in (*self, at)))


class Environment(ABC):
    """A background process. Separate environments in one model are independent of each other."""

    @property
    def factors(self) -> int:
        """The number of real-valued processes that it supplies."""
        return 1

    @property
    def time_step(self) -> float | None:
        """The longest step of its simulation in years, or None if that is exact in time."""
        return None

    @property
    def non_negative(self) -> bool:
        """Whether no path falls below 0."""
        return True

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        return False

    @abstractmethod
    def path_width(self, horizon: float) -> float:
        """Return about how many values a path takes up to `horizon`, over all its factors."""

    @abstractmethod
    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`: one StepPaths a factor."""


def on_grid(times: Floats, values: Floats) -> StepPaths:
    """Return a factor whose paths all change at the same `times`."""
    return StepPaths(np.broadcast_to(times, values.shape), values)


def step_count(horizon: float, step: float) -> float:
    """Return the fewest steps of at most `step` that reach `horizon`. Rounding adds none."""
    return max(1.0, float(np.ceil(horizon / step - 1e-9)))


@kernel
def _read(times: Floats, values: Floats, at: Floats) -> tuple[Floats, Floats]:
    current = np.empty(at.shape)
    integrals = np.empty(at.shape)
    for path in range(at.shape[0]):
        column, area = 0, 0.0
        for m in range(at.shape[1]):
            while column + 1 < times.shape[1] and times[path, column + 1] <= at[path, m]:
                area += values[path, column] * (times[path, column + 1] - times[path, column])
                column += 1
            current[path, m] = values[path, column]
            integrals[path, m] = area + current[path, m] * (at[path, m] - times[path, column])
    return current, integrals
