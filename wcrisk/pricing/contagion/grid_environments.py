"""Environments that move on a grid of dates: CIR, GARCH and the user's own paths."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.kernels import kernel
from wcrisk.pricing.contagion.step_paths import Environment, StepPaths, on_grid, step_count

_OBSERVED = ("volatility", "variance", "absolute_return", "return")
# Past this, a Poisson count overflows, and differs from a normal one by less than rounding.
_LARGEST_POISSON_MEAN = 1e12
# At this ratio of a step's mean to its scale, the noise is 1e-20 of the mean.
_NOISELESS = 1e40


@dataclass(frozen=True)
class CIR(Environment):
    """The square-root diffusion ``dX = speed (mean - X) dt + volatility sqrt(X) dW``.

    It is drawn from its exact transition law on a grid, also where the Feller condition fails.
    Within a step it is held at a weighted average of the two ends, which gives its integral the
    exact mean and leaves an error of order ``step**2`` in a survival probability.

    Parameters
    ----------
    start, mean : float
        The value at time 0 and the long-run mean, at least 0.
    speed : float
        The rate of mean reversion a year, above 0.
    volatility : float
        At least 0.
    step : float
        The longest step of the grid, in years.
    """

    start: float
    mean: float
    speed: float
    volatility: float
    step: float = 1 / 52

    def __post_init__(self) -> None:
        for name in ("start", "mean", "volatility"):
            assign(self, **{name: checks.not_negative(getattr(self, name), name)})
        for name in ("speed", "step"):
            assign(self, **{name: checks.positive(getattr(self, name), name)})

    @property
    def time_step(self) -> float:
        """The longest step of the grid, in years."""
        return self.step

    def path_width(self, horizon: float) -> float:
        """Return the number of steps up to `horizon`."""
        return step_count(horizon, self.step)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`."""
        steps = int(self.path_width(horizon))
        width = horizon / steps
        values = np.empty((paths, steps))
        _draw_cir(self.start, self.mean, self.speed, self.volatility, width, rng, values)
        return [on_grid(np.arange(steps, dtype=np.float64) * width, values)]


@kernel
def _draw_cir(
    start: float,
    mean: float,
    speed: float,
    volatility: float,
    width: float,
    rng: np.random.Generator,
    out: Floats,
) -> None:
    kept, lost = math.exp(-speed * width), -math.expm1(-speed * width)
    scale = volatility**2 * lost / (4 * speed)
    freedom = mean * lost / scale
    weight = math.tanh(speed * width / 2) / (speed * width)
    for path in range(out.shape[0]):
        old = start
        for step in range(out.shape[1]):
            # The next value is `scale` times a noncentral chi-square variable.
            centre = old * kept
            if not (centre + mean * lost) < scale * _NOISELESS:
                new = centre + mean * lost
            elif freedom > 1:
                new = (math.sqrt(centre) + math.sqrt(scale) * rng.standard_normal()) ** 2
                new += 2 * scale * rng.standard_gamma((freedom - 1) / 2)
            elif centre < 2 * scale * _LARGEST_POISSON_MEAN:
                shape = freedom / 2 + rng.poisson(centre / (2 * scale))
                new = 2 * scale * rng.standard_gamma(shape)
            else:
                new = (math.sqrt(centre) + math.sqrt(scale) * rng.standard_normal()) ** 2
            out[path, step] = max(mean * (1 - 2 * weight) + (old + new) * weight, 0.0)
            old = new


@dataclass(frozen=True, init=False)
class GARCH(Environment):
    """GARCH(1, 1), constant over each period, and so exact in time.

    A return is ``X_k = s_k Z_k``, with ``s_k**2 = constant + arch X_(k-1)**2 + garch s_(k-1)**2``.

    Parameters
    ----------
    constant, arch, garch : float
        The coefficients, for one period and not annualised.
    period : float
        The length of a period in years.
    start : float, optional
        The first period's variance. By default the long-run one, ``constant / (1 - arch - garch)``.
    observe : {"volatility", "variance", "absolute_return", "return"}
        The series that hazards load on. Signed returns are not known to be associated.
    innovations : frozen scipy.stats distribution, optional
        The law of Z, such as ``scipy.stats.t(5)``, which is shifted and scaled to mean 0 and
        variance 1. Normal by default.
    """

    constant: float
    arch: float
    garch: float
    period: float
    start: float
    observe: str
    innovations: Any
    _moments: tuple[float, float] | None = field(repr=False)

    def __init__(
        self,
        constant: float,
        arch: float,
        garch: float,
        period: float = 1 / 252,
        start: float | None = None,
        observe: str = "volatility",
        innovations: Any = None,
    ) -> None:
        assign(
            self,
            constant=checks.positive(constant, "constant"),
            arch=checks.not_negative(arch, "arch"),
            garch=checks.not_negative(garch, "garch"),
            period=checks.positive(period, "period"),
            observe=checks.choice(observe, "observe", _OBSERVED),
            innovations=innovations,
        )
        assign(self, _moments=None if innovations is None else _mean_and_deviation(innovations))
        if start is None:
            if self.arch + self.garch >= 1:
                raise InputError(
                    f"arch + garch is {self.arch + self.garch:g}, so there is no long-run variance "
                    "to start from. Keep the sum below 1, or pass start."
                )
            start = self.constant / (1 - self.arch - self.garch)
        assign(self, start=checks.not_negative(start, "start"))

    @property
    def non_negative(self) -> bool:
        """Whether no path falls below 0."""
        return self.observe != "return"

    def path_width(self, horizon: float) -> float:
        """Return the number of periods that begin by `horizon`."""
        return float(np.floor(horizon / self.period)) + 1

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths up to `horizon`."""
        shape = paths, int(self.path_width(horizon))
        if self._moments is None:
            noise = rng.standard_normal(shape)
        else:
            mean, deviation = self._moments
            noise = (self.innovations.rvs(size=shape, random_state=rng) - mean) / deviation
        values = _variances(self.constant, self.arch, self.garch, self.start, noise)
        if not np.isfinite(values[:, -1]).all():
            raise InputError(
                f"The GARCH variance overflows within {horizon:g} years: arch + garch is "
                f"{self.arch + self.garch:g}. Keep the sum at 1 or below."
            )
        if self.observe != "variance":
            np.sqrt(values, out=values)
        if self.observe.endswith("return"):
            values *= noise if self.observe == "return" else np.abs(noise)
        return [on_grid(np.arange(noise.shape[1], dtype=np.float64) * self.period, values)]


def _mean_and_deviation(law: Any) -> tuple[float, float]:
    try:
        mean, deviation = float(law.mean()), float(law.std())
        law.rvs(size=(1, 1), random_state=np.random.default_rng(0))
    except (AttributeError, TypeError):
        raise InputError(
            "innovations must be a scipy.stats distribution with its parameters given, such as "
            f"scipy.stats.t(5), but it is {law!r:.80}."
        ) from None
    if not 0 < deviation < math.inf:
        raise InputError(
            f"innovations must have a finite variance above 0, but it is {deviation**2:g}. "
            "For Student's t, take more than 2 degrees of freedom."
        )
    return mean, deviation


@kernel
def _variances(constant: float, arch: float, garch: float, start: float, noise: Floats) -> Floats:
    out = np.empty(noise.shape)
    for path in range(noise.shape[0]):
        variance = start
        for period in range(noise.shape[1]):
            out[path, period] = variance
            variance = constant + (arch * noise[path, period] ** 2 + garch) * variance
    return out


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Paths(Environment):
    """The user's own scenarios of the environment, drawn with replacement.

    A value holds from its time until the next, and the last one for ever. The simulation is exact
    for these step functions; its standard errors take the scenario set as the whole law.

    Parameters
    ----------
    times : array, shape (dates,)
        In years, in any order. One of them must be 0.
    values : array, shape (scenarios, dates) or (scenarios, dates, factors)
        One path may be given as shape (dates,).
    weights : array, shape (scenarios,), optional
        The scenarios' probabilities, equal by default.
    """

    times: Floats
    values: Floats
    weights: Floats

    def __init__(
        self, times: ArrayLike, values: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        dates = checks.finite(times, "times", ndim=1)
        table = checks.finite(values, "values")
        if table.ndim == 1:
            table = table[None, :]
        else:
            weights = checks.align(weights, checks.labels(values), "weights", "values")
        if table.ndim not in (2, 3) or table.shape[1] != dates.size:
            raise InputError(
                f"values must have the shape (scenarios, {dates.size}) or (scenarios, "
                f"{dates.size}, factors) to match times, but its shape is {np.shape(values)}."
            )
        order = np.argsort(dates)
        dates = dates[order]
        if dates[0] != 0:
            raise InputError(f"times must start at 0, but the first is {dates[0]:g}.")
        checks.refuse(np.diff(dates) == 0, dates, "times, once sorted,", "be distinct")
        assign(
            self,
            times=read_only(dates),
            values=read_only(np.atleast_3d(table)[:, order].copy()),
            weights=read_only(checks.weights(weights, len(table))),
        )

    def __repr__(self) -> str:
        scenarios, dates, factors = self.values.shape
        return f"Paths({scenarios:,} scenarios, {dates:,} dates, {factors:,} factors)"

    @property
    def factors(self) -> int:
        """The number of real-valued processes that it supplies."""
        return int(self.values.shape[2])

    @property
    def non_negative(self) -> bool:
        """Whether no path falls below 0."""
        return bool(self.values.min() >= 0)

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        return bool((self.values[:, 1:] >= self.values[:, :-1]).all())

    def path_width(self, horizon: float) -> float:
        """Return the number of values in a scenario up to `horizon`."""
        return float(np.count_nonzero(self.times <= horizon) * self.factors)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw scenarios, and cut them at `horizon`."""
        times = self.times[self.times <= horizon]
        drawn = self.values[rng.choice(self.weights.size, paths, p=self.weights), : times.size]
        return [on_grid(times, drawn[:, :, factor]) for factor in range(self.factors)]


@dataclass(frozen=True)
class Integrated(Environment):
    """The integral over time of a non-negative environment, for a `CumulativeModel`.

    Parameters
    ----------
    rate : environment
        The process to integrate, such as a `CIR` or the user's `Paths` of hazard rates.
    """

    rate: Environment

    def __post_init__(self) -> None:
        rate = self.rate
        if not isinstance(rate, Environment) or isinstance(rate, Integrated):
            raise InputError(f"rate must be an environment such as CIR, but it is {rate!r}.")
        if not rate.non_negative:
            raise InputError(f"rate must not be negative, but {rate!r} can be. Shift or floor it.")

    @property
    def factors(self) -> int:
        """The number of real-valued processes that it supplies."""
        return self.rate.factors

    @property
    def time_step(self) -> float | None:
        """The longest step of the rate's simulation, or None if that is exact in time."""
        return self.rate.time_step

    @property
    def rising(self) -> bool:
        """Whether no path ever falls."""
        return True

    def path_width(self, horizon: float) -> float:
        """Return about how many values the rate takes up to `horizon`."""
        return self.rate.path_width(horizon)

    def sample(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        """Draw paths of the rate. The model integrates them."""
        return self.rate.sample(paths, horizon, rng)
