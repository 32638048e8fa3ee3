"""A model whose hazards are the user's own function, simulated in steps."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.base import Model
from wcrisk.pricing.contagion.grid_environments import Integrated
from wcrisk.pricing.contagion.step_paths import Environment, StepPaths, step_count


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CustomModel(Model):
    """Hazard rates given by any function of time, the environment and past defaults.

    The function is read in the middle of each step, and again after every default. The default
    times are exact for the hazards held constant in between. Association is never established.

    Parameters
    ----------
    hazard : callable
        ``hazard(t, factors, default_times)`` returns hazards that broadcast to (paths, names). Its
        arguments have the shapes (paths, 1), (paths, factors) and (paths, names). A name that is
        alive has an infinite default time, so ``default_times <= t`` marks those that are not.
        Several threads may call it at once.
    names : int or sequence
        The number of names, or their labels.
    step : float
        The longest time step, in years.
    environment, thresholds, recovery, notional
        As in `HazardModel`.
    """

    hazard: Callable[[Floats, Floats, Floats], ArrayLike]
    _step: float

    def __init__(
        self,
        hazard: Callable[[Floats, Floats, Floats], ArrayLike],
        names: Any,
        *,
        step: float = 1 / 52,
        environment: Any = None,
        thresholds: Any = None,
        recovery: ArrayLike = 0.4,
        notional: ArrayLike = 1.0,
    ) -> None:
        if not callable(hazard):
            raise InputError(f"hazard must be a function, but it is {hazard!r}.")
        none = HazardCurve.flat(0.0)
        if np.ndim(names):
            curves = pd.Series([none] * len(names), index=list(names), dtype=object)
        else:
            curves = [none] * checks.count(names, "names")
        members, factor_names = inputs.environments(environment)
        assign(
            self,
            basket=Basket(curves, thresholds, recovery, notional),
            environment=members,
            hazard=hazard,
            factor_names=factor_names,
            _step=checks.positive(step, "step"),
        )

    @property
    def step(self) -> float:
        """The longest time step of the simulation, in years."""
        return max(self._step, super().step or 0.0)

    def _after(self, time: float, past: Floats, members: tuple[Environment, ...]) -> dict[str, Any]:
        if any(isinstance(member, Integrated) for member in members):
            raise InputError(
                "An Integrated environment would restart at 0. Build the survivors' model with a "
                "function that adds its value so far."
            )
        alive = np.isinf(past)

        def hazard(t: Floats, factors: Floats, default_times: Floats) -> Floats:
            everyone = np.tile(past, (len(t), 1))
            everyone[:, alive] = default_times + time
            return self._rates(t + time, factors, everyone)[:, alive]

        return {"hazard": hazard}

    def with_hazard_added(self, name: int, shift: float) -> Self:
        """Return the model with one name's hazard shifted."""
        moved, added = copy.copy(self), shift * (np.arange(self.basket.size) == name)
        assign(moved, hazard=lambda *state: self._rates(*state) + added)
        return moved

    def _width(self, horizon: float) -> float:
        factors = sum(member.factors for member in self.environment)
        # Half weight: the step loop is in Python, and needs many paths at once to be quick.
        return super()._width(horizon) + horizon / self._step * max(factors / 2, 1 / 8)

    def _defaults(
        self,
        thresholds: Floats,
        factor_paths: list[StepPaths],
        horizon: float,
        rng: np.random.Generator,
    ) -> Floats:
        paths, left = len(thresholds), thresholds
        grid = np.linspace(0.0, horizon, int(step_count(horizon, self._step)) + 1)
        middles = np.broadcast_to((grid[:-1] + grid[1:]) / 2, (paths, grid.size - 1))
        integrated = [isinstance(m, Integrated) for m in self.environment for _ in range(m.factors)]
        factors = np.empty((grid.size - 1, paths, len(factor_paths)))
        for k, factor in enumerate(factor_paths):
            factors[:, :, k] = factor.read(middles)[integrated[k]].T
        times = np.full(left.shape, np.inf)
        for start, end, state in zip(grid, grid[1:], factors, strict=False):
            rows, now = np.arange(paths), np.full((paths, 1), start)
            while rows.size:
                rates = self._rates((now + end) / 2, state[rows], times[rows])
                with np.errstate(divide="ignore", over="ignore"):
                    waits = left[rows] / rates
                wait = np.minimum(waits.min(axis=1, keepdims=True), end - now)
                hit = waits <= wait
                now = np.minimum(now + wait, end)
                left[rows] = np.where(hit, np.inf, np.maximum(left[rows] - rates * wait, 1e-300))
                again = hit.any(axis=1)
                rows, now = rows[again], now[again]
                times[rows] = np.where(hit[again], now, times[rows])
        return times

    def _rates(self, time: Floats, factors: Floats, default_times: Floats) -> Floats:
        alive, what = np.isinf(default_times), "The result of hazard"
        rates = checks.floats(self.hazard(time.copy(), factors, default_times), what)
        if rates.shape not in [(), alive.shape[1:], (1, alive.shape[1]), time.shape, alive.shape]:
            raise InputError(
                f"{what} must have the shape (paths, names), (paths, 1) or (names,), but with "
                f"{len(alive)} paths and {alive.shape[1]} names it has the shape {rates.shape}."
            )
        rates = np.where(alive, rates, 0.0)
        if not (rates.min() >= 0 and rates.max() < np.inf):
            row, name = np.argwhere(~(np.isfinite(rates) & (rates >= 0)))[0]
            raise InputError(
                f"{what} must be finite and at least 0, but for the name at position {name} at "
                f"{time[row, 0]:.4g} years it is {rates[row, name]:g}. Floor or cap it."
            )
        return rates
