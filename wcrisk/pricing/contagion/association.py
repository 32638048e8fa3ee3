"""Bäuerle and Schmock's sufficient conditions for associated default times."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wcrisk.core.arrays import Floats
from wcrisk.core.progress import task
from wcrisk.credit import copulas
from wcrisk.credit.copulas.base import Survival
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.base import Model, checked_model
from wcrisk.pricing.contagion.grid_environments import CIR, GARCH, Integrated, Paths
from wcrisk.pricing.contagion.jump_environments import CompoundPoisson, GammaProcess, MarkovChain
from wcrisk.pricing.contagion.models import CumulativeModel, HazardModel
from wcrisk.pricing.contagion.step_paths import Environment

_Finding = tuple[bool, str]
# Sums of the same rates in another order differ by this share.
_ROUNDING = 1e-14


class Condition(NamedTuple):
    """One assumption of a theorem, whether it was verified, and how or why not."""

    subject: str
    verified: bool
    reason: str


@dataclass(frozen=True, repr=False)
class Association:
    """Whether a model's default times are proved to be associated, up to any horizon.

    "not established" does not mean that they are not: the conditions are only sufficient.

    Attributes
    ----------
    theorem : str
        The theorem of Bäuerle and Schmock whose conditions were checked.
    conditions : tuple
        Each has a `subject`, whether it was `verified`, and a `reason`.
    """

    theorem: str
    conditions: tuple[Condition, ...]

    @property
    def holds(self) -> bool:
        """Whether every condition was verified."""
        return all(condition.verified for condition in self.conditions)

    @property
    def verdict(self) -> str:
        """Either "holds" or "not established"."""
        return "holds" if self.holds else "not established"

    @property
    def reason(self) -> str:
        """The theorem that applies, or every condition that could not be verified."""
        missing = [f"{c.subject}: {c.reason}" for c in self.conditions if not c.verified]
        return "; ".join(missing) or f"every condition of {self.theorem} is met"

    def summary(self) -> Any:
        """Return a DataFrame with one row a condition."""
        return pd.DataFrame(self.conditions).set_index("subject")

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"Association({self.verdict}: {self.reason})"


@task("Checking association")
def check_association(model: Model) -> Association:
    """Check the conditions under which `model` has associated default times.

    Association means that no two increasing functions of the default times covary negatively. It
    is what makes independence a bound in `compare`. The check reads the model's structure
    (Theorem 4.3 for a `HazardModel`, 4.5 for a `CumulativeModel`) and simulates nothing. A user's
    own function, subclass or copula is "not established".
    """
    return establish(checked_model(model))


def establish(model: Model, also: Floats | None = None) -> Association:
    """Check `model`, together with the short rate whose loadings on the factors are `also`."""
    cumulative = isinstance(model, CumulativeModel)
    theorem = "Theorem 4.5" if cumulative else "Theorem 4.3"
    if type(model) is not HazardModel and type(model) is not CumulativeModel:
        reason = "they are the user's own code, which cannot be checked"
        return Association(theorem, (Condition("hazards", False, reason),))
    conditions = [
        Condition("hazards", *_hazards(model)),
        Condition("thresholds", *_thresholds(model.basket.copula)),
    ]
    loadings = model.loadings if also is None else np.vstack([model.loadings, also])
    first = 0
    for number, member in enumerate(model.environment):
        columns = loadings[:, first : first + member.factors]
        first += member.factors
        conditions.append(Condition(f"environment {number}", *_loaded(member, columns, cumulative)))
    if isinstance(model, CumulativeModel) and model.infection is not None:
        conditions.append(Condition("infection", *_loaded(model.infection, np.ones((1, 1)), True)))
    return Association(theorem, tuple(conditions))


def _hazards(model: HazardModel | CumulativeModel) -> _Finding:
    if model.deadlines.size:
        return False, "one is infinite, and the theorem is for finite hazards"
    if model.contagion.min() < 0:
        names = inputs.name_index(model.basket).tolist()
        victim, source = np.argwhere(model.contagion < 0)[0]
        return False, f"the default of {names[source]!r} lowers the hazard of {names[victim]!r}"
    return True, "no default lowers another name's hazard"


def _thresholds(copula: Any) -> _Finding:
    if copula is None:
        return True, "independent"
    inner = copula
    while type(inner) is Survival:
        inner = inner.copula
    if not type(inner).__module__.startswith(f"{copulas.__name__}."):
        return False, "their copula is the user's own code, which cannot be checked"
    if copula.associated:
        return True, f"{copula!r} is associated"
    return False, f"{copula!r} is not known to be associated"


def _loaded(member: Environment, loadings: Floats, cumulative: bool) -> _Finding:
    """Check one environment, and that all hazards move the same way with each of its factors."""
    up, down = loadings.max(axis=0) > 0, loadings.min(axis=0) < 0
    if not (up | down).any():
        return True, "nothing loads on it"
    if type(member) is Integrated:
        member, cumulative = member.rate, False
    if type(member) is Paths:
        values = member.values[member.weights > 0][:, :, up | down]
        if cumulative and np.diff(values, axis=1).any():
            return False, "its paths jump on fixed dates, so it is not stochastically continuous"
        # A deterministic factor is part of the hazards' dependence on time, whatever its signs.
        random = np.ptp(values, axis=0).any(axis=0)
        mixed = (up & down)[up | down][random].any()
        finding = _ordered(values * np.where(down, -1.0, 1.0)[up | down])
    else:
        mixed, finding = (up & down).any(), _process(member)
    if mixed:
        return False, "the loadings on one of its factors have both signs"
    return finding


def _process(member: Environment) -> _Finding:
    if type(member) is CIR:
        return True, "a CIR process is stochastically monotone"
    if type(member) in (GammaProcess, CompoundPoisson):
        return True, "it has independent increments"
    if type(member) is GARCH:
        if member.observe == "return":
            return False, "signed GARCH returns are not known to be associated"
        return True, "it rises with the size of every GARCH innovation"
    if type(member) is MarkovChain:
        if _monotone(member):
            return True, "the chain is stochastically monotone"
        return False, "the chain is not stochastically monotone in the order of its values"
    return False, "it is the user's own code, which cannot be checked"


def _monotone(chain: MarkovChain) -> bool:
    """Return whether a higher state never rises past a value less often, nor falls more often."""
    states = np.arange(chain.values.size)
    for ties in (states, -states):
        order = np.lexsort((ties, chain.values))
        rates = np.maximum(chain.generator, 0.0)[np.ix_(order, order)]
        above, below = rates[:, ::-1].cumsum(axis=1)[:, ::-1], rates.cumsum(axis=1)
        rises = np.triu(above[:-1] > (1 + _ROUNDING) * above[1:], 2)
        falls = np.tril(below[1:] > (1 + _ROUNDING) * below[:-1], -1)
        if not (rises.any() or falls.any()):
            return True
    return False


def _ordered(values: Floats) -> _Finding:
    """Scenarios that never cross are increasing functions of one variable, their rank."""
    flat = values.reshape(len(values), -1)
    if (np.diff(flat[np.argsort(flat.sum(axis=1))], axis=0) >= 0).all():
        return True, "its scenarios never cross"
    return False, "the user's scenarios cross, and their association cannot be checked"
