"""An importance sample of default sets, aimed at the tail of a book's loss."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.limits import require_memory
from wcrisk.core.threads import map_blocks, single_threaded_blas
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.default_sets import BLOCK, DefaultSets, Members, NodePds
from wcrisk.credit.sampled_states import BATCHES, to_unit_sum
from wcrisk.credit.states import States

_PILOT_PATHS = 1500
# The mixture that paths are drawn from: the model itself, every credit cell alike, one name forced
# to default, and tilts towards these multiples of the mean loss in the tail.
_PLAIN_SHARE, _EVEN_SHARE, _FORCED_SHARE = 0.03, 0.02, 0.08
_TARGETS = (0.65, 1.05, 1.45)
_TILTS = np.append(0.0, np.geomspace(0.5, 150.0, 17))
# More weights than this are held in single precision, whose rounding is far below their error.
_MOST_DOUBLE_WEIGHTS = 8e6
# No part of the mixture has a cumulant above this, the largest tilt times the largest target.
_MOST_CUMULANT = 220.0
# Given a sampled state, this many sets are drawn, half of them with this tilt.
_SETS_A_STATE, _INNER_TILT = 12, 3.0


class TailSampler:
    """Draws sets from a mixture that favours the tail, and weighs them by the whole mixture.

    It has two parts, as in Glasserman and Li: at each state of the factor the odds of name ``k``
    are raised by ``exp(theta * sizes[k])``, and states are drawn by their Chernoff bound. A weight
    is ``P(set | cell) / Q(set)``, with the drawn state summed out of ``Q``, so each set informs
    every cell that could have produced it.
    """

    def __init__(
        self, model: CopulaModel, states: States, sizes: Floats, tail: float, seed: int
    ) -> None:
        self._nodes, self._seed = NodePds(model, states), seed
        nodes = self._nodes
        sizes = sizes / sizes.max()
        self._pd = nodes.pds @ nodes.masses
        self._forced = sizes * np.sqrt(self._pd)
        self._forced *= _FORCED_SHARE / self._forced.sum()
        stressed = nodes.pds[:, np.searchsorted(np.cumsum(nodes.masses)[:-1], tail)]
        self._fit_mixture(sizes, sizes @ stressed + 2 * np.sqrt(sizes**2 @ stressed))
        pilot = self.draw(_PILOT_PATHS, stream=0)
        losses = pilot.members.sums(sizes[:, None])[:, 0]
        order = np.argsort(-losses)[: np.count_nonzero(losses)]
        masses = np.diff(
            np.minimum(np.cumsum(pilot.weights[order] @ states.masses), tail), prepend=0
        )
        if masses.sum() > 0:
            self._fit_mixture(sizes, losses[order] @ masses / masses.sum())

    def _fit_mixture(self, sizes: Floats, loss: float) -> None:
        """Build the mixture for a tail whose mean is `loss`."""
        nodes, loss = self._nodes, max(loss, 1e-12)
        # A name larger than the tail's mean gains nothing from a stronger tilt than that.
        self._sizes = np.minimum(sizes / loss, 1.0)
        growth = np.expm1(np.outer(_TILTS, self._sizes))
        cumulants = np.array([np.log1p(nodes.pds * g[:, None]).sum(axis=0) for g in growth])
        tilted = (1 - _PLAIN_SHARE - _EVEN_SHARE - _FORCED_SHARE) / len(_TARGETS)
        even = nodes.states.shares.ravel() / len(nodes.states.shares)
        chances, picks = [_PLAIN_SHARE * nodes.masses + _EVEN_SHARE * even], [0 * even]
        for target in _TARGETS:
            bounds = cumulants - _TILTS[:, None] * target
            chance = softmax(bounds.min(axis=0) + np.log(np.maximum(nodes.masses, 1e-300)))
            chance[chance < 1e-6] = 0.0
            chances.append(tilted * chance / chance.sum())
            picks.append(bounds.argmin(axis=0))
        # One entry for each pair of a part of the mixture and a node that it can draw.
        part, self._node = np.nonzero(chances)
        pick = np.array(picks, dtype=np.int64)[part, self._node]
        self._chance = np.array(chances)[part, self._node]
        self._pds = expit(nodes.log_odds.T[self._node] + np.outer(_TILTS[pick], self._sizes))
        # By node and tilt, the chance of a part over its normaliser, scaled not to underflow.
        self._by_tilt = np.zeros(cumulants.T.shape)
        scaled = self._chance * np.exp(_MOST_CUMULANT - cumulants[pick, self._node])
        np.add.at(self._by_tilt, (self._node, pick), scaled)

    def draw(self, paths: int, stream: int) -> DefaultSets:
        """Return `paths` sets. Each `stream` is independent of the others."""
        nodes = self._nodes
        defaults = self._chance @ self._pds.sum(axis=1)
        require_memory(
            16.0 * paths * (len(nodes.states.shares) + defaults),
            f"Simulating {paths:,} paths",
            "Use fewer paths.",
        )
        chances = np.append(self._chance, self._forced)
        many = paths * len(nodes.states.shares) > _MOST_DOUBLE_WEIGHTS
        precision, least = (np.float32, 1e-20) if many else (np.float64, 1e-100)
        terms = np.column_stack((self._sizes, self._forced / self._pd))

        def block(start: int, stop: int) -> tuple[Members, Floats]:
            random = np.random.default_rng((self._seed, stream, start))
            entry = random.choice(chances.size, stop - start, p=chances / chances.sum())
            pds = self._pds[np.minimum(entry, self._chance.size - 1)]
            paths_forced = np.flatnonzero(entry >= self._chance.size)
            name = entry[paths_forced] - self._chance.size
            given = np.cumsum(nodes.pds[name] * nodes.masses, axis=1)
            node = (given < random.random((name.size, 1)) * given[:, -1:]).sum(axis=1)
            pds[paths_forced] = nodes.pds.T[node]
            pds[paths_forced, name] = 1.0
            members = Members.of(random.random(pds.shape) < pds)
            weights = self._weights(nodes.log_chances(members), *members.sums(terms).T)
            weights /= paths
            weights *= weights > least
            return members, weights.astype(precision, copy=False)

        with single_threaded_blas():
            return nodes.joined(map_blocks(block, paths, BLOCK), simulated=True)

    def specific_states(self, chosen: Ints, count: int, stream: int) -> "SpecificStates":
        """Return `count` draws of the factors together with the defaults of the `chosen` names."""
        nodes, sets = self._nodes, self.draw(count, stream)
        seed = self._seed, stream, count
        logs = nodes.log_chances(sets.members) + np.log(np.maximum(nodes.masses, 1e-300))
        # The largest of the logarithms plus Gumbel noise is a draw of the node given the set.
        node = (logs + np.random.default_rng(seed).gumbel(size=logs.shape)).argmax(axis=1)
        pds = nodes.pds.T[node]
        pds[:, chosen] = sets.members.matrix[:, chosen].toarray()
        sizes, batches = self._sizes.copy(), nodes.states.batches
        sizes[chosen] = 0.0
        batches = np.arange(count) % BATCHES if batches is None else batches[node]
        masses = to_unit_sum(sets.mixed(nodes.states.masses))
        return SpecificStates(masses, pds, batches, sizes, seed)

    def _weights(self, logs: Floats, sizes: Floats, forcing: Floats) -> Floats:
        # The floor spares exp the slow arithmetic of subnormal numbers.
        logs -= logs.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(logs, -650.0, out=logs), out=logs)
        raised = np.exp(np.minimum(np.outer(sizes, _TILTS), 680.0) - _MOST_CUMULANT)
        mixture = np.einsum("st,st->s", chances @ self._by_tilt, raised)
        mixture += chances @ self._nodes.masses * forcing
        weights = self._nodes.cell_means(chances)
        return np.asarray(np.divide(weights, mixture[:, None], out=weights))


@dataclass(frozen=True, eq=False)
class SpecificStates:
    """Sampled states, each with its mass, every name's PD (states x names) and its batch."""

    masses: Floats
    pds: Floats
    batches: Ints
    sizes: Floats
    seed: tuple[int, ...]

    def draw(self, stream: int) -> DefaultSets:
        """Return a few sets for each state. A state is its own pattern."""
        random, growth = (
            np.random.default_rng((*self.seed, stream)),
            np.exp(_INNER_TILT * self.sizes),
        )
        scales = 1 + self.pds * (growth - 1)
        laws = self.pds, self.pds * growth / scales
        flags = [random.random(scales.shape) < laws[turn % 2] for turn in range(_SETS_A_STATE)]
        members = Members.of(np.vstack(flags))
        state = np.tile(np.arange(self.masses.size), _SETS_A_STATE)
        logs = _INNER_TILT * members.sums(self.sizes[:, None]) - np.log(scales).sum(1)[state, None]
        weights = 2 * expit(-logs) / _SETS_A_STATE
        return DefaultSets(members, weights, False, np.eye(BATCHES)[self.batches[state]], state)
