"""What every model shares: names, thresholds, an environment, and sampling in blocks."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.labels import as_labelled
from wcrisk.core.limits import require_memory
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.forward_equation import REMEDY, DefaultChain
from wcrisk.pricing.contagion.step_paths import Environment, StepPaths

# Values held at once for a batch of paths, and the bytes that each costs with its copies.
_CELLS = 2**18
_CELL_BYTES = 48.0
# Long paths get up to this many times that room, to fill a batch of `_FEWEST_PATHS`. Otherwise the
# Python around each batch would take most of the time.
_EXTRA_ROOM = 8
_FEWEST_PATHS = 64


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(ABC):
    """A name defaults when its cumulative hazard reaches its standard exponential threshold.

    Attributes
    ----------
    basket : Basket
        The names, recoveries and notionals. Its curves are the base hazards and its copula joins
        the thresholds, so on its own it is the model without environment or contagion.
    environment : tuple
        The environments, which are independent of each other and of the thresholds.
    """

    basket: Basket
    environment: tuple[Environment, ...]
    factor_names: Any

    @property
    def step(self) -> float | None:
        """The longest time step of the simulation in years, or None if it is exact in time."""
        steps = [member.time_step for member in self._processes if member.time_step is not None]
        return max(steps, default=None)

    @property
    def _processes(self) -> tuple[Environment, ...]:
        """Every process that a path draws."""
        return self.environment

    def given(self, time: float, defaults: Any = None, *, environment: Any = None) -> Self:
        """Return the model of the survivors at a later date, given the defaults so far.

        Its clock starts at `time`, so give a contract its remaining maturity, its rank among the
        survivors, and the discount curve of that date. The survivors keep their names.

        Parameters
        ----------
        time : float
            Years from now.
        defaults : dict or Series, optional
            The default time of each name that has defaulted by `time`.
        environment : environment, or a sequence or dict of them
            The same processes, started from their values at `time`. It may be left out for the
            subordinators of a `CumulativeModel`, which have no memory.

        Raises
        ------
        InputError
            If the defaults leave the state open: with a copula on the thresholds, or after a
            default whose contagion is random.
        """
        time = checks.not_negative(time, "time")
        past = inputs.past_defaults(defaults, time, self.basket)
        if self.basket.copula is not None:
            raise InputError(
                "With a copula on the thresholds, the survivors' law depends on all past hazards. "
                "Put the common cause into the environment instead."
            )
        members, factor_names = self.environment, self.factor_names
        if environment is not None or not self._memoryless:
            members, labels = inputs.environments(environment)
            if labels is not None and factor_names is not None:
                given = checks.align(
                    as_labelled(environment), factor_names.unique(), "environment", "the model's"
                )
                members, _ = inputs.environments(given)
            if _kinds(members) != _kinds(self.environment):
                raise InputError(
                    f"environment must be the model's {list(self.environment)}, each started from "
                    f"its value at {time:g} years, but it is {list(members)}."
                )
        later = copy.copy(self)
        assign(later, basket=inputs.survivors(self.basket, np.isinf(past), time))
        assign(later, environment=members, **self._after(time, past, members))
        return later

    @property
    def _memoryless(self) -> bool:
        """Whether the environment's past has no bearing on the hazards to come."""
        return not self.environment

    @abstractmethod
    def _after(self, time: float, past: Floats, members: tuple[Environment, ...]) -> dict[str, Any]:
        """Return the survivors' own fields at `time`. `past` is infinite for each of them."""

    def sample_times(self, paths: int, horizon: float, rng: np.random.Generator) -> Floats:
        """Return default times, (paths, names), infinite past `horizon`, for `pricing.simulate`."""
        paths, horizon = checks.count(paths, "paths"), checks.positive(horizon, "horizon")
        batches = [times for times, _ in self.batches(paths, horizon, rng)]
        return batches[0] if len(batches) == 1 else np.concatenate(batches)

    def rank_law(self, times: Floats, amounts: Floats) -> tuple[Floats, Floats, float]:
        """Return the law of the ordered default times, as `pricing.price` asks of a `RankModel`."""
        chain = self.chain()
        law = chain.solve(times, amounts)
        return law.at_least, law.flows, chain.noise

    def mean_payoff(
        self, times: Floats, losses: Floats, payoff: Callable[[Floats], Floats]
    ) -> tuple[Floats, float]:
        """Return the mean of a function of the loss, as `pricing.price` asks for a tranche."""
        chain = self.chain()
        return chain.mean_payoff(times, losses, payoff), chain.noise

    def kinks(self, horizon: float) -> Floats:
        """Return the times other than knots at which that law is not smooth."""
        return self.chain().kinks(horizon)

    def chain(self) -> DefaultChain:
        """Return the model's Markov chain, or raise and say why it has none."""
        raise InputError(f"A {type(self).__name__} has no exact solution. {REMEDY}")

    def _width(self, horizon: float) -> float:
        """Return about how many values one path holds."""
        return self.basket.size + sum(member.path_width(horizon) for member in self._processes)

    def batch_size(self, horizon: float) -> int:
        """Return how many paths to draw at once."""
        width = self._width(horizon)
        remedy = "Shorten the horizon, or give the environment a longer step or fewer jumps."
        require_memory(_CELL_BYTES * width, f"One path over {horizon:g} years", remedy)
        return max(1, int(_CELLS / width), min(_FEWEST_PATHS, int(_EXTRA_ROOM * _CELLS / width)))

    def batches(
        self, paths: int, horizon: float, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, list[StepPaths]]]:
        """Yield default times with the environment's paths, a batch at a time."""
        batch = self.batch_size(horizon)
        for done in range(0, paths, batch):
            count = min(batch, paths - done)
            factor_paths = [
                t for member in self.environment for t in member.sample(count, horizon, rng)
            ]
            yield (
                self._defaults(self._thresholds(count, rng), factor_paths, horizon, rng),
                factor_paths,
            )

    @cached_property
    def _threshold_model(self) -> FactorModel:
        law: FactorModel = self.basket.copula.factor_model(self.basket.size)
        return law

    def _thresholds(self, paths: int, rng: np.random.Generator) -> Floats:
        if self.basket.copula is None:
            return rng.standard_exponential((paths, self.basket.size))
        # Held off 0 and 1, at which a name would default with no hazard, or never.
        u, v = np.maximum(self._threshold_model.draw(paths, rng), 1e-300)
        small = u < 0.5
        return np.ascontiguousarray(np.where(small, -np.log1p(-u * small), -np.log(v)))

    @abstractmethod
    def with_hazard_added(self, name: int, shift: float) -> Self:
        """Return the model with one name's hazard shifted. It draws the same random numbers."""

    @abstractmethod
    def _defaults(
        self,
        thresholds: Floats,
        factor_paths: list[StepPaths],
        horizon: float,
        rng: np.random.Generator,
    ) -> Floats:
        """Return the default times that follow from `thresholds`, which it may overwrite."""

    def __repr__(self) -> str:
        factors = sum(member.factors for member in self.environment)
        step = "exact in time" if self.step is None else f"step {self.step:.4g}"
        kind = type(self).__name__
        return f"{kind}(names={self.basket.size}, factors={factors}, {step})"


def _kinds(members: tuple[Environment, ...]) -> list[tuple[type, int]]:
    return [(type(each), each.factors) for each in members]


def checked_model(model: Any) -> Model:
    """Return `model` if it is one."""
    if not isinstance(model, Model):
        raise InputError(
            "model must be a HazardModel, a CumulativeModel or a CustomModel, "
            f"but it is {type(model).__name__}."
        )
    return model
