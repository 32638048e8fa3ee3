"""Environments that jump at random times: Markov chains and subordinators. All exact in time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.pricing.contagion.step_paths import Environment, StepPaths

# The gamma series stops where the jumps left out hold exp(-36) = 2e-16 of the mean.
_SERIES_DEPTH = 36.0
# A generator typed with seven digits passes; a matrix of transition probabilities does not.
_ROW_SUM_TOLERANCE = 1e-6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MarkovChain(Environment):
    """A finite Markov chain in continuous time, such as the regimes of a business cycle.

    Parameters
    ----------
    generator : array, shape (states, states)
        The rates a year of moving from the row's state to the column's. Rows sum to 0.
    values : array, shape (states,), optional
        The factor's value in each state: 0, 1, 2, ... by default.
    start : int or label
        The state at time 0: a row label if `generator` has it as one, or else a position.
    """

    generator: Floats
    values: Floats
    start: int

    def __init__(
        self, generator: ArrayLike, values: ArrayLike | None = None, start: object = 0
    ) -> None:
        states = checks.labels(generator)
        generator = checks.align(generator, states, "generator's columns", "its rows", axis=1)
        rates = checks.finite(generator, "generator", ndim=2).copy()
        size = len(rates)
        if rates.shape != (size, size):
            raise InputError(f"generator must be square, but its shape is {rates.shape}.")
        diagonal = rates.diagonal().copy()
        np.fill_diagonal(rates, 0.0)
        checks.refuse(rates < 0, rates, "generator", "not be negative off its diagonal")
        leaving = rates.sum(axis=1)
        checks.refuse(
            np.abs(leaving + diagonal) > _ROW_SUM_TOLERANCE * leaving,
            leaving + diagonal,
            "The row sums of generator",
            "be 0 (it holds rates, not transition probabilities)",
        )
        np.fill_diagonal(rates, -leaving)
        values = checks.align(values, states, "values", "generator")
        by_state = checks.finite(np.arange(size) if values is None else values, "values", ndim=1)
        if by_state.size != size:
            raise InputError(f"values must have {size} entries, but it has {by_state.size}.")
        if states is not None and start in list(states):
            start = list(states).index(start)
        first = checks.count(start, "start", minimum=0)
        if first >= size:
            raise InputError(f"start must be a state from 0 to {size - 1}, but it is {first}.")
        assign(self, generator=read_only(rates), values=read_only(by_state.copy()), start=first)

    @classmethod
    def birth_death(
        cls, births: ArrayLike, deaths: ArrayLike, values: ArrayLike | None = None, start: int = 0
    ) -> "MarkovChain":
        """Return a chain that moves one state at a time.

        ``births[k]`` is the rate from state k to k + 1, and ``deaths[k]`` the rate back.
        """
        up = np.atleast_1d(checks.finite(births, "births"))
        down = np.atleast_1d(checks.finite(deaths, "deaths"))
        if up.ndim != 1 or up.shape != down.shape:
            raise InputError(
                "births and deaths must each have one rate for every pair of neighbouring states, "
                f"but their shapes are {up.shape} and {down.shape}."
            )
        checks.refuse(up < 0, up, "births", "not be negative")
        checks.refuse(down < 0, down, "deaths", "not be negative")
        rates = np.diag(up, 1) + np.diag(down, -1)
        return cls(rates - np.diag(rates.sum(axis=1)), values, start)

    def __repr__(self) -> str:
        return f"MarkovChain({self.values.size:,} states)"

    @property
    def non_negative(self) -> bool:
        """Whether no path falls below 0."""
        return bool(self.values.min() >= 0)

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        sources, targets = np.nonzero(self.generator > 0)
        return bool((self.values[targets] >= self.values[sources]).all())

    def path_width(self, horizon: float) -> float:
        """Return a high count of its moves up to `horizon`."""
        return _high_count(-float(self.generator.min()) * horizon)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`."""
        cumulative = np.maximum(self.generator, 0.0).cumsum(axis=1)
        times, states = [np.zeros(paths)], [np.full(paths, self.start)]
        while True:
            leaving = cumulative[states[-1], -1]
            wait = np.full(paths, np.inf)
            np.divide(rng.standard_exponential(paths), leaving, out=wait, where=leaving > 0)
            now = times[-1] + wait
            moving = now <= horizon
            if not moving.any():
                return [StepPaths(np.column_stack(times), self.values[np.column_stack(states)])]
            target = (cumulative[states[-1]] > (rng.random(paths) * leaving)[:, None]).argmax(
                axis=1
            )
            times.append(np.where(moving, now, np.inf))
            states.append(np.where(moving, target, states[-1]))


@dataclass(frozen=True)
class CompoundPoisson(Environment):
    """A subordinator that starts at 0 and rises by shocks at the times of a Poisson process.

    Parameters
    ----------
    rate : float
        The mean number of shocks a year.
    mean : float
        The mean size of a shock.
    sizes : {"exponential", "fixed"}
        The law of that size.
    """

    rate: float
    mean: float
    sizes: str = "exponential"

    def __post_init__(self) -> None:
        assign(
            self,
            rate=checks.not_negative(self.rate, "rate"),
            mean=checks.positive(self.mean, "mean"),
        )
        checks.choice(self.sizes, "sizes", ("exponential", "fixed"))

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        return True

    def path_width(self, horizon: float) -> float:
        """Return a high count of its shocks up to `horizon`."""
        return _high_count(self.rate * horizon)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`."""

        def sizes(shape: tuple[int, ...]) -> Floats:
            fixed = self.sizes == "fixed"
            return np.full(shape, self.mean) if fixed else rng.exponential(self.mean, shape)

        return [_shocks(self.rate, sizes, paths, horizon, rng)]


@dataclass(frozen=True)
class GammaProcess(Environment):
    """A subordinator whose value at time t is gamma with shape ``shape * t`` and scale `scale`.

    It is drawn jump by jump, down to jumps whose sum is below rounding, so it needs no time step.
    A path has about ``36 * shape`` jumps a year.

    Parameters
    ----------
    shape, scale : float
        Above 0. The mean a year is ``shape * scale``, and the variance ``shape * scale**2``.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        for name in ("shape", "scale"):
            assign(self, **{name: checks.positive(getattr(self, name), name)})

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        return True

    def path_width(self, horizon: float) -> float:
        """Return a high count of its jumps up to `horizon`."""
        return _high_count(_SERIES_DEPTH * self.shape * horizon)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`."""

        # The Levy density exp(-x) / x is the integral over u > 0 of the density of V exp(-u),
        # for a standard exponential V.
        def sizes(shape: tuple[int, ...]) -> Floats:
            return rng.exponential(self.scale, shape) * np.exp(-_SERIES_DEPTH * rng.random(shape))

        return [_shocks(_SERIES_DEPTH * self.shape, sizes, paths, horizon, rng)]


def _high_count(mean: float) -> float:
    return mean + 5 * math.sqrt(mean) + 3


def _shocks(
    rate: float,
    sizes: Callable[[tuple[int, ...]], Floats],
    paths: int,
    horizon: float,
    rng: np.random.Generator,
) -> StepPaths:
    counts = rng.poisson(rate * horizon, paths)
    times = horizon * rng.random((paths, counts.max() + 1))
    times[np.arange(times.shape[1]) > counts[:, None]] = np.inf
    times[:, 0] = 0.0
    times.sort(axis=1)
    rises = sizes(times.shape)
    rises[:, 0] = 0.0
    return StepPaths(times, rises.cumsum(axis=1))
