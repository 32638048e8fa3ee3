"""The two models of Bäuerle and Schmock, *Dependence properties of dynamic credit risk models*."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.limits import require_memory
from wcrisk.pricing.contagion import event_loop, inputs
from wcrisk.pricing.contagion.base import Model
from wcrisk.pricing.contagion.forward_equation import REMEDY, DefaultChain
from wcrisk.pricing.contagion.grid_environments import Integrated, Paths
from wcrisk.pricing.contagion.jump_environments import CompoundPoisson, GammaProcess, MarkovChain
from wcrisk.pricing.contagion.step_paths import Environment, StepPaths, on_grid

# A jump in the cumulative hazard that passes every threshold.
_CERTAIN_JUMP = 1e6


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LinearModel(Model):
    """A model that is linear in its environment and its defaults, and so runs compiled."""

    loadings: Floats
    contagion: Floats
    dynamics: event_loop.Dynamics
    deadlines: Floats

    def _set_up(
        self, hazards: Any, links: dict[str, Any], environment: Any, loadings: Any, *terms: Any
    ) -> None:
        """Validate what both models take. `terms` are the other arguments of `Basket`."""
        basket = inputs.named_basket(hazards, [*links.values(), loadings], *terms)
        members, factor_names = inputs.environments(environment)
        factors = sum(member.factors for member in members)
        table = inputs.loading_table(loadings, basket.size, basket.names, factors, factor_names)
        assign(self, basket=basket, environment=members, factor_names=factor_names)
        assign(self, loadings=read_only(table.copy()))
        for name, given in links.items():
            assign(self, **{name: read_only(inputs.link_table(given, name, basket))})

        knots = np.unique(np.concatenate([[0.0], *(curve.knots for curve in basket.curves)]))
        remedy = "Give the curves fewer knots, or the same ones."
        require_memory(24.0 * knots.size * basket.size, "The table of base hazards", remedy)
        base = np.column_stack([curve.hazard([*knots[1:], np.inf]) for curve in basket.curves])
        # An infinite hazard becomes one more factor, which jumps past the threshold at its date.
        certain = np.isinf(base)
        pieces = np.flatnonzero(certain.any(axis=1))
        dynamics = event_loop.Dynamics(
            knots=knots,
            base=np.where(certain, 0.0, base),
            loadings=np.ascontiguousarray(np.vstack([table.T, certain[pieces]])),
            cumulative=np.arange(factors + pieces.size) >= factors,
            sources=np.full(factors + pieces.size, -1),
            rates=_by_defaulter(self.contagion),
            jumps=np.empty((0, basket.size)),
            fades=False,
            excess=np.zeros(basket.size),
            weights=np.empty(0),
            decays=np.empty(0),
        )
        assign(self, dynamics=dynamics, deadlines=np.nextafter(knots[pieces], np.inf))

    def _durations(self, paths: int, rng: np.random.Generator) -> Floats:
        return np.empty((0, self.basket.size))

    def _infections(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        return []

    def _after(self, time: float, past: Floats, members: tuple[Environment, ...]) -> dict[str, Any]:
        if self.deadlines.size:
            raise InputError("A model with an infinite hazard cannot be restarted. Cap the hazard.")
        old, alive = self.dynamics, np.isinf(past)
        fading = np.exp(-old.decays * time) * old.weights
        base, excess = old.base, old.excess * fading.sum()
        if len(old.rates) and old.fades:
            excess = excess + np.exp(-old.decays[0] * (time - past[~alive])) @ old.rates[~alive]
        elif len(old.rates):
            base = base + old.rates[~alive].sum(axis=0)
        first, pairs = int(old.knots.searchsorted(time, "right")) - 1, np.ix_(alive, alive)
        # Where every weight has faded to 0 so has the excess, and the weights do not matter.
        dynamics = old._replace(
            knots=np.maximum(old.knots[first:] - time, 0.0),
            base=np.ascontiguousarray(base[first:, alive]),
            loadings=np.ascontiguousarray(old.loadings[:, alive]),
            rates=old.rates[pairs] if len(old.rates) else old.rates[:, alive],
            jumps=old.jumps[pairs] if len(old.jumps) else old.jumps[:, alive],
            excess=excess[alive],
            weights=fading / fading.sum() if fading.any() else old.weights,
        )
        tables = {"loadings": self.loadings[alive], "contagion": self.contagion[pairs]}
        return {"dynamics": dynamics} | {name: read_only(each) for name, each in tables.items()}

    def with_hazard_added(self, name: int, shift: float) -> Self:
        """Return the model with one name's hazard shifted."""
        moved, base = copy.copy(self), self.dynamics.base.copy()
        base[:, name] += shift
        assign(moved, dynamics=self.dynamics._replace(base=base))
        return moved

    def _defaults(
        self,
        thresholds: Floats,
        factor_paths: list[StepPaths],
        horizon: float,
        rng: np.random.Generator,
    ) -> Floats:
        paths = len(thresholds)
        jump = np.broadcast_to([0.0, _CERTAIN_JUMP], (paths, 2))
        factor_paths = factor_paths + [
            on_grid(np.array([0.0, date]), jump) for date in self.deadlines
        ]
        factor_paths += self._infections(paths, horizon, rng)
        return event_loop.run(
            self.dynamics, thresholds, self._durations(paths, rng), factor_paths, horizon
        )


def _by_defaulter(links: Floats) -> Floats:
    return np.array(links.T if links.any() else links[:0], order="C")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class HazardModel(LinearModel):
    """Hazard rates that depend on time, on an environment, and on who has defaulted (Model 1).

    Name i has ``hazards_i(t) + sum_k loadings[i, k] X_k(t) + sum_j contagion[i, j] Y_j(t)``
    as its hazard, floored at 0. X is the environment, and ``Y_j(t)`` is 1 once j has defaulted.

    Parameters
    ----------
    hazards : sequence, dict or Series
        The base hazard of each name, as a number or a `HazardCurve`. Keys become the names.
    contagion : float or array_like, shape (names, names)
        The lasting rise in the row's hazard when the column defaults. One number serves every
        pair. The diagonal has no effect.
    environment : environment, or a sequence or dict of them, optional
        Each entry is simulated independently of the others, even if it is the same object.
    loadings : float or array_like, shape (names, factors), optional
        1 by default. With one factor, the shape (names,) will do.
    thresholds : copula, optional
        Joins the thresholds, which are otherwise independent. A small variable is an early default.
    recovery, notional : float or array_like, shape (names,)
        As in `Basket`.
    """

    def __init__(
        self,
        hazards: Any,
        contagion: ArrayLike = 0.0,
        *,
        environment: Any = None,
        loadings: ArrayLike | None = None,
        thresholds: Any = None,
        recovery: ArrayLike = 0.4,
        notional: ArrayLike = 1.0,
    ) -> None:
        links = {"contagion": contagion}
        self._set_up(hazards, links, environment, loadings, thresholds, recovery, notional)
        if any(isinstance(member, Integrated) for member in self.environment):
            raise InputError(
                "A HazardModel integrates its environment itself. Pass the process without "
                "Integrated, or use a CumulativeModel."
            )

    def chain(self) -> DefaultChain:
        """Return the model's Markov chain, or raise and say why it has none."""
        chains = [member for member in self.environment if isinstance(member, MarkovChain)]
        obstacles = {
            "its thresholds are joined by a copula": self.basket.copula is not None,
            "its environment is not a MarkovChain": len(chains) < len(self.environment),
            "one of its hazards is infinite": self.deadlines.size > 0,
        }
        for obstacle, present in obstacles.items():
            if present:
                raise InputError(f"This model has no exact solution, because {obstacle}. {REMEDY}")
        return DefaultChain(self.dynamics, chains)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class CumulativeModel(LinearModel):
    """Cumulative hazards with jumps, fading contagion and simultaneous defaults (Model 2).

    ``H_i(t) = integral of hazards_i + sum_k loadings[i, k] X_k(t) + sum_j G_ij(t - tau_j)``, where
    the last sum runs over the names that have defaulted, at the times ``tau_j``, and

    ``G_ij(s) = jumps[i, j] + contagion[i, j] * integral of exp(-decay u) from 0 to min(s, D_j)``.

    Parameters
    ----------
    hazards : sequence, dict or Series
        The base hazard of each name, as a number or a `HazardCurve`. Keys become the names.
    contagion : float or array_like, shape (names, names)
        The first rise in the row's hazard rate when the column defaults, at least 0.
    jumps : float or array_like, shape (names, names)
        The jump in the row's cumulative hazard when the column defaults, at least 0. With
        independent thresholds, the row defaults at once with probability ``1 - exp(-jump)``.
    decay : float
        The rate a year at which `contagion` fades.
    duration : float, optional
        The mean in years of ``D_j``, the exponential time after which name j stops being
        contagious. By default it never does.
    environment : environment, or a sequence or dict of them, optional
        Paths must not fall: `GammaProcess`, `CompoundPoisson`, rising `Paths`, or `Integrated`.
    loadings, thresholds, recovery, notional
        As in `HazardModel`, but no loading may be negative.
    infection : environment, optional
        Any other law of contagion, in place of `decay` and `duration`:
        ``G_ij(s) = jumps[i, j] + contagion[i, j] * I_j(s)``, where each name has its own copy
        ``I_j`` of this process of one factor. It must not fall. A fixed shape is
        ``Integrated(Paths(times, rates))``.
    """

    jumps: Floats
    decay: float
    duration: float | None
    infection: Environment | None

    def __init__(
        self,
        hazards: Any,
        contagion: ArrayLike = 0.0,
        *,
        jumps: ArrayLike = 0.0,
        decay: float = 0.0,
        duration: float | None = None,
        environment: Any = None,
        loadings: ArrayLike | None = None,
        thresholds: Any = None,
        recovery: ArrayLike = 0.4,
        notional: ArrayLike = 1.0,
        infection: Any = None,
    ) -> None:
        links = {"contagion": contagion, "jumps": jumps}
        self._set_up(hazards, links, environment, loadings, thresholds, recovery, notional)
        assign(
            self,
            decay=checks.not_negative(decay, "decay"),
            duration=None if duration is None else checks.positive(duration, "duration"),
            infection=infection,
        )
        for name in ("contagion", "jumps", "loadings"):
            table = getattr(self, name)
            checks.refuse(table < 0, table, name, "not be negative in a CumulativeModel")
        cumulative: list[bool] = []
        for member in self.environment:
            cumulative += [_is_cumulative(member)] * member.factors
        fades = self.decay > 0
        dynamics = self.dynamics._replace(
            cumulative=np.array(cumulative + [True] * self.deadlines.size, dtype=bool),
            jumps=_by_defaulter(self.jumps),
            fades=fades,
            weights=np.ones(int(fades)),
            decays=np.full(int(fades), self.decay),
        )
        assign(self, dynamics=dynamics if infection is None else self._with_infection(dynamics))

    def _with_infection(self, dynamics: event_loop.Dynamics) -> event_loop.Dynamics:
        """Turn each name's contagion into a factor whose clock starts at that name's default."""
        infection = self.infection
        if not isinstance(infection, Environment) or infection.factors != 1:
            raise InputError(
                "infection must be one environment of one factor, such as GammaProcess or "
                f"Integrated(CIR(...)), but it is {infection!r}."
            )
        if self.decay or self.duration:
            raise InputError("infection replaces decay and duration. Give one or the other.")
        sources = np.flatnonzero(self.contagion.any(axis=0))
        if not sources.size:
            raise InputError("infection is scaled by contagion, which is 0. Pass contagion=1.")
        return dynamics._replace(
            loadings=np.vstack([dynamics.loadings, dynamics.rates[sources]]),
            cumulative=np.append(dynamics.cumulative, [_is_cumulative(infection)] * sources.size),
            sources=np.append(dynamics.sources, sources),
            rates=dynamics.rates[:0],
        )

    @property
    def _processes(self) -> tuple[Environment, ...]:
        """The environments, and then a copy of `infection` for each name that is contagious."""
        copies = np.count_nonzero(self.dynamics.sources >= 0)
        return self.environment + (() if self.infection is None else (self.infection,) * copies)

    @property
    def _memoryless(self) -> bool:
        """Whether every environment has independent increments."""
        return all(type(each) in (GammaProcess, CompoundPoisson) for each in self.environment)

    def _after(self, time: float, past: Floats, members: tuple[Environment, ...]) -> dict[str, Any]:
        alive = np.isinf(past)
        if (self.duration or self.infection) and not alive.all():
            raise InputError(
                "With a duration or an infection, the defaults do not say how much contagion is "
                "left. Use decay, or build the survivors' model with their present hazards."
            )
        for member in members:
            if _is_cumulative(member) and isinstance(member, Paths) and member.values[:, 0].any():
                raise InputError(
                    "The survivors have outlived the hazard up to that date. Give Paths of the "
                    "rise since then, which start at 0."
                )
        jumps = read_only(self.jumps[np.ix_(alive, alive)])
        return super()._after(time, past, members) | {"jumps": jumps}

    def _infections(self, paths: int, horizon: float, rng: np.random.Generator) -> list[StepPaths]:
        copies = self._processes[len(self.environment) :]
        return [each.sample(paths, horizon, rng)[0] for each in copies]

    def _durations(self, paths: int, rng: np.random.Generator) -> Floats:
        if self.duration is None or not len(self.dynamics.rates):
            return super()._durations(paths, rng)
        return rng.exponential(self.duration, (paths, self.basket.size))


def _is_cumulative(member: Environment) -> bool:
    """Return whether `member` adds to a cumulative hazard as it is. Refuse one that can fall."""
    if not (member.rising and member.non_negative):
        raise InputError(
            f"A cumulative hazard cannot fall or be negative, but {member!r} can. If it "
            "is a hazard rate, wrap it in Integrated."
        )
    return not isinstance(member, Integrated)
