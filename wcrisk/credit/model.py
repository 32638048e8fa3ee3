"""What the stress test asks of any model of who defaults by a horizon."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.credit.default_sets import DefaultSets


@dataclass(frozen=True, eq=False)
class Sampling:
    """What a model may know of a book, to put its states and outcomes where the tail is.

    Attributes
    ----------
    sizes : (K,) array
        Each name's typical loss. A name of size 0 can cause none.
    level : float
    scenarios : int
        How many market scenarios each outcome will meet.
    seed : int
    paths : int or None
        How many outcomes to simulate, if the user chose.
    systematic : bool
        Whether an outcome is the mean loss in a state, and not a set of defaults.
    dated_outcomes : int
        How many outcomes a list of all default sets becomes once they have dates, or 0.
    """

    sizes: Floats
    level: float
    scenarios: int
    seed: int = 0
    paths: int | None = None
    systematic: bool = False
    dated_outcomes: int = 0


class CreditStates(Protocol):
    """N states of what defaults have in common: a grid, a sample, or a single state."""

    @property
    def masses(self) -> Floats:
        """The probability of each state."""

    @property
    def paths(self) -> int:
        """How many outcomes are simulated, or 0 if they are all listed."""

    def outcomes(self, stream: int) -> DefaultSets:
        """Return who defaults, with a weight in each state. Streams differ if that is simulated."""

    def check_sample(self) -> "CreditStates | None":
        """Return an independent sample of the states, or None if they are not sampled."""


@runtime_checkable
class CreditModel(Protocol):
    """The joint law of the names' defaults."""

    @property
    def pd(self) -> Floats:
        """Each name's probability of default."""

    @property
    def mean_shares(self) -> Floats:
        """The mean share of its amount that each name loses: the PD, unless LGD is random."""

    @property
    def includes_lgd(self) -> bool:
        """Whether those shares are of the exposure itself, so that the table's LGDs are unused."""

    @property
    def rho(self) -> Floats:
        """Each name's asset correlation with its factors, or NaN where the model has none."""

    @property
    def description(self) -> str:
        """The model in a few words."""

    @property
    def has_factors(self) -> bool:
        """Whether its states are `FactorStates`. If not, any link is a link to the defaults."""

    @property
    def ordered(self) -> bool:
        """Whether there is one factor, and no PD rises with its score."""

    def states(self, sampling: Sampling) -> CreditStates:
        """Return the states for one book and one loss."""

    def subset(self, names: Ints) -> "CreditModel":
        """Return the model of some of the names."""

    def shocked(
        self, pd_multipliers: Floats | float, rho_multipliers: Floats | float
    ) -> "CreditModel":
        """Return the model with its PDs and correlations multiplied, each up to 1."""

    def caveats(self, tail: float) -> list[str]:
        """Return what a reader of figures for this `tail` should know of the model."""

    def disagreeing(self, pds: Floats) -> Ints:
        """Return the names whose default rates are not those `pds`, the furthest off first."""


@dataclass(frozen=True, eq=False)
class ListedStates:
    """The one state of a model without factors, which lists its outcomes in `sets`."""

    sets: DefaultSets
    paths: int = 0

    @property
    def masses(self) -> Floats:
        """A single 1."""
        return np.ones(1)

    def outcomes(self, stream: int) -> DefaultSets:
        """Return the list, whatever the stream."""
        return self.sets

    def check_sample(self) -> None:
        """Return None: nothing is sampled."""
