"""The credit states of a factor copula, and the default sets in them."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.default_sets import DefaultSets, enumerate_sets, expected_sets
from wcrisk.credit.model import Sampling
from wcrisk.credit.sampled_states import CHECKING, FITTING, StateSampler
from wcrisk.credit.states import States
from wcrisk.credit.tail_sampler import SpecificStates, TailSampler
from wcrisk.measures import CVaR

_ALWAYS_ENUMERATED, _NEVER_ENUMERATED = 12, 17
# The default effort, in pairs of a scenario and a default set.
_PAIRS = 6e7
_DEFAULT_PATHS = 10_000, 50_000
# Up to this many scenarios, a book that is always enumerated can afford a grid twice as fine.
_MOST_FINE_SCENARIOS = 10_000
# Sampled states for systematic loss, and the least and the most for default sets. Within those,
# they are as many as keep their products with the scenarios and with the sets below this size.
SYSTEMATIC_STATES, _SET_STATES, _CELLS = 4096, (1024, 4096), 1 << 23


class CopulaCredit(CopulaModel):
    """A factor copula as the `CreditModel` of a stress test."""

    has_factors, includes_lgd = True, False

    def states(self, sampling: Sampling) -> "FactorStates":
        """Return a grid if the model is `ordered`, and else an importance sample of its factors.

        Systematic loss is always sampled here: a grid has an exact method of its own.
        """
        if self.ordered and not sampling.systematic:
            small = (
                self.pd.size <= _ALWAYS_ENUMERATED and sampling.scenarios <= _MOST_FINE_SCENARIOS
            )
            return FactorStates(self, self.grid(sampling.level, 2 if small else 1), sampling)
        count = SYSTEMATIC_STATES
        if not sampling.systematic:
            risky = _risky(self, sampling).size
            sets = _paths(risky, sampling) or max(1 << risky, sampling.dated_outcomes)
            most = _CELLS // max(sets, sampling.scenarios)
            count = 1 << int(np.log2(np.clip(most, *_SET_STATES)))
        sampler = StateSampler.of(self, sampling.sizes, sampling.level, sampling.seed)
        nodes = sampler.states(self, sampling.sizes, count, FITTING)
        return FactorStates(self, nodes, sampling, sampler)

    def caveats(self, tail: float) -> list[str]:
        """Return nothing: every figure has a bracket."""
        return []

    def disagreeing(self, pds: Floats) -> Ints:
        """Return no name: a copula joins the counterparties' own PDs."""
        return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class FactorStates:
    """`CreditStates` on the factors' `nodes`, which a `sampler` drew unless they are a grid."""

    model: CopulaModel
    nodes: States
    sampling: Sampling
    sampler: StateSampler | None = None

    @property
    def masses(self) -> Floats:
        """The probability of each state."""
        return self.nodes.masses

    @functools.cached_property
    def pds(self) -> Floats:
        """Each name's PD given each state, names x states."""
        return self.model.cell_pd(self.nodes)

    @functools.cached_property
    def risky(self) -> Ints:
        """The names that can cause a loss. No other is in a default set."""
        return _risky(self.model, self.sampling)

    @property
    def paths(self) -> int:
        """How many default sets are simulated, or 0 if they are all listed."""
        return 0 if self.sampling.systematic else _paths(self.risky.size, self.sampling)

    def outcomes(self, stream: int) -> DefaultSets:
        """Return the mean loss in each state, all default sets, or one `stream` of them."""
        if self.paths:
            return self._in_book(self._tail_sampler.draw(self.paths, stream))
        listing = expected_sets if self.sampling.systematic else enumerate_sets
        return self._in_book(listing(self.model.subset(self.risky), self.nodes))

    def check_sample(self) -> "FactorStates | None":
        """Return another sample of the factors, or None for a grid."""
        if self.sampler is None:
            return None
        nodes = self.sampler.states(self.model, self.sampling.sizes, self.masses.size, CHECKING)
        return replace(self, nodes=nodes)

    def patterns(self, chosen: Ints) -> DefaultSets:
        """Return every set of the `chosen` names, with its exact chance in each state."""
        return self._in_book(enumerate_sets(self.model.subset(chosen), self.nodes), chosen)

    def with_defaults(self, chosen: Ints, count: int, stream: int) -> SpecificStates:
        """Return `count` draws of the factors together with the defaults of the `chosen` names."""
        drawn = self._tail_sampler.specific_states(self.risky.searchsorted(chosen), count, stream)
        pds, sizes = np.zeros((count, self.model.pd.size)), np.zeros(self.model.pd.size)
        pds[:, self.risky], sizes[self.risky] = drawn.pds, drawn.sizes
        return replace(drawn, pds=pds, sizes=sizes)

    @functools.cached_property
    def _tail_sampler(self) -> TailSampler:
        sampling, model = self.sampling, self.model.subset(self.risky)
        tail = CVaR(sampling.level).tail
        return TailSampler(model, self.nodes, sampling.sizes[self.risky], tail, sampling.seed)

    def _in_book(self, sets: DefaultSets, names: Ints | None = None) -> DefaultSets:
        """Renumber sets of some `names`, the risky ones by default, as the whole book does."""
        names, members, size = (
            self.risky if names is None else names,
            sets.members,
            self.model.pd.size,
        )
        if names.size == size:
            return sets
        return replace(sets, members=replace(members, names=names[members.names], size=size))


def _risky(model: CopulaModel, sampling: Sampling) -> Ints:
    return np.flatnonzero((model.pd > 0) & (sampling.sizes > 0))


def _paths(names: int, sampling: Sampling) -> int:
    scenarios = sampling.scenarios
    small = names <= _ALWAYS_ENUMERATED or (
        names < _NEVER_ENUMERATED and scenarios << names <= _PAIRS
    )
    if names == 0 or (small and sampling.paths is None):
        return 0
    return sampling.paths or int(np.clip(_PAIRS / scenarios, *_DEFAULT_PATHS))
