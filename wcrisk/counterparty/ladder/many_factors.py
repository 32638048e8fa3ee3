"""A Gaussian link to many factors, valued on factors and defaults that are drawn given the signal.

Weighing one sample of the factors by each signal fails here: too few of its points count. So a
smooth guess at each scenario's cost picks the coupling, and fresh draws then value that coupling.
A poor guess can only make the figure lower than the rung's true one.

The guess takes the factors, given a tail loss in scenario m, to be normal about a mean ``mu[m]``.
Their variance is ``v`` along that mean and 1 across it. With ``a = U . mu / |mu|`` for the signal U
and ``s = 1 - r^2 (1 - v)``, the expected excess is that under independence times::

    exp(a^2 / 2 - (a - r |mu|)^2 / (2 s)) / sqrt(s)
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.special import logsumexp

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.threads import map_blocks
from wcrisk.counterparty.estimate import CONFIDENCE, Estimate
from wcrisk.counterparty.ladder.coupled import mean_loss
from wcrisk.counterparty.ladder.figure import Figure, Proof, Tail
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.ladder.threshold_search import largest_mean
from wcrisk.credit.default_sets import DefaultSets, Members
from wcrisk.credit.sampled_states import BATCHES, FITTING, FRESH, batch_error
from wcrisk.measures import lower_quantile
from wcrisk.solvers.plan import Plan

# The variance v. A higher one suits a tail that single defaults make, and costs the others little.
_TAIL_VARIANCE = 0.75
# Signals, and draws that fit the guess: as many as give so many pairs with the scenarios.
_SIGNAL_PAIRS, _SIGNALS = 4e6, (2048, 8192)
_FITTING_PAIRS, _FITTING_DRAWS = 3e7, (8192, 32_768)
# Draws that value a coupling: as many as give so many pairs with the names.
_VALUING_PAIRS, _VALUING_DRAWS = 1.5e7, (20_000, 150_000)
# Defaults are drawn with their odds raised by exp(tilt x size / VaR), for each tilt in turn.
_TILTS = np.array([0.0, 3.0, 7.0])
# So many draws of the factors give each name's PD given a signal, for the expected loss.
_MEAN_DRAWS = 8
# The guess is rough, so its transport need not be exact.
_TOLERANCE = 0.05
_BLOCK_CELLS, _STREAM = 1 << 16, 200


class DrawnSignals:
    """The capped rung of a `ladder`. Every correlation has the same random numbers."""

    def __init__(self, ladder: Ladder) -> None:
        sampler = ladder.factors.sampler
        assert sampler is not None
        self._ladder, self._book, self._sampler = ladder, ladder.book, sampler
        # The VaR of the rung lies between those of its neighbours.
        ends = ladder.independent("cvar"), ladder.worst("cvar")
        self._threshold = float(np.mean([end.proof.threshold for end in ends]))

    def figures(self, correlation: float) -> dict[str, Figure]:
        """Return what one link of this `correlation` attains. The upper ends are not limits."""
        return self._ladder.once(("drawn signals", correlation), lambda: self._value(correlation))

    def _value(self, r: float) -> dict[str, Figure]:
        book, tail = self._book, self._ladder.tail
        count = _power_of_two(_SIGNAL_PAIRS / book.weights.size, _SIGNALS)
        sampler = replace(self._sampler, depth=r * self._sampler.depth + 0.5)
        signals, masses, batches = sampler.draw(count, _STREAM)
        costs = self._guess(signals, r)
        unit = float(book.weights @ costs @ masses)
        solved = largest_mean(costs, book.weights, masses, unit, _TOLERANCE)
        plan = solved.plan
        sets = self._given(signals, r, plan, plan.masses * solved.gains)
        assert sets.patterns is not None
        # Each outcome meets only the scenarios that the plan gives its signal.
        by_signal = plan.matrix(costs.shape).T.tocsr()
        joint = coo_array(by_signal[sets.patterns].multiply(sets.weights).T)
        values = _losses(sets.members, book.losses, joint.row, joint.col)

        batch = batches[sets.patterns[joint.col]]

        def error(amounts: Floats) -> float:
            totals = np.bincount(batch, joint.data * amounts, BATCHES)
            # The margins are exact, so it is no error that a batch got the dearer scenarios.
            prices = np.bincount(batches[plan.columns], plan.masses * solved.duals.rows[plan.rows])
            return float(batch_error(totals - prices * totals.sum() / (solved.value or 1.0)))

        def quantile(chance: float) -> float:
            return lower_quantile(np.append(values, 0.0), np.append(joint.data, 1.0), chance)

        var = quantile(tail)
        excess = np.maximum(values - var, 0.0)
        cvar, spread = var + float(joint.data @ excess) / tail, error(excess) / tail
        doubt = CONFIDENCE * error((values >= var).astype(float))
        low, high = quantile(tail + doubt), quantile(max(tail - doubt, tail / 100))
        estimates = {
            "cvar": Estimate.sampled(cvar, spread),
            "var": Estimate(var, low, high, (high - low) / (2 * CONFIDENCE)),
        }

        @functools.cache
        def expected_loss() -> float:
            random = np.random.default_rng((sampler.seed, _STREAM))
            noise = np.sqrt(1 - r * r) * random.standard_normal((_MEAN_DRAWS // 2, *signals.shape))
            model = self._ladder.factors.model
            pds = np.mean([model.conditional_pd(r * signals + w) for w in (*noise, *-noise)], 0)
            return mean_loss(book, by_signal.T, masses, book.name_losses, pds)

        in_tail = functools.cache(
            lambda: Tail.of(joint, values, tail, book.losses, sets.members.matrix)
        )
        proof = Proof(by_signal.T, var, sets=sets, masses=masses)
        return {m: Figure(e, book, expected_loss, in_tail, proof) for m, e in estimates.items()}

    @functools.cached_property
    def _tails(self) -> "_Tails":
        book = self._book
        count = _power_of_two(_FITTING_PAIRS / book.weights.size, _FITTING_DRAWS)
        factors, masses, _ = self._sampler.draw(count, _STREAM + 1)
        members, ratios = self._draw(factors, FITTING)
        weights = (masses * ratios)[:, None] * np.column_stack((np.ones(count), factors))
        sets = DefaultSets(members, weights, simulated=False)
        sums = SetLoss(book.losses, sets).beyond(self._threshold, excess=True)
        means = sums[:, 1:] / np.where(sums[:, :1] > 0, sums[:, :1], 1.0)
        lengths = np.linalg.norm(means, axis=1)
        return _Tails(sums[:, 0], lengths, means / np.where(lengths > 0, lengths, 1.0)[:, None])

    def _guess(self, signals: Floats, r: float) -> Floats:
        """Return the guess at the expected excess, scenarios x signals."""
        tails, variance = self._tails, 1 - r * r * (1 - _TAIL_VARIANCE)
        along = tails.directions @ signals.T
        logs = along**2 / 2 - (along - r * tails.lengths[:, None]) ** 2 / (2 * variance)
        return np.asarray(tails.excess[:, None] * np.exp(logs) / np.sqrt(variance))

    def _given(self, signals: Floats, r: float, plan: Plan, gains: Floats) -> DefaultSets:
        """Draw outcomes for each signal, as many as its part of the plan's `gains` deserves.

        The factors are shifted towards the tail of the scenarios that the plan gives the signal.
        """
        tails, count, rest = self._tails, len(signals), 1 - r * r
        draws = np.clip(_VALUING_PAIRS / len(self._book.names), *_VALUING_DRAWS)
        parts = coo_array((gains, (plan.columns, plan.rows)), (count, tails.excess.size)).tocsr()
        shares = parts.sum(axis=1)
        means = parts @ (tails.lengths[:, None] * tails.directions) / shares.clip(1e-300)[:, None]
        lengths = np.linalg.norm(means, axis=1)
        directions = means / np.where(lengths > 0, lengths, 1.0)[:, None]
        centres = r * np.einsum("id,id->i", signals, directions)
        # The mean along that direction, given both the signal and a tail loss.
        precision = 1 / rest + 1 / _TAIL_VARIANCE - 1
        moves = (centres / rest + lengths / _TAIL_VARIANCE) / precision - centres
        counts = 1 + (draws * shares / (shares.sum() or 1.0)).astype(np.int64)
        signal = np.arange(count).repeat(counts)
        shifts = (directions * moves[:, None] / np.sqrt(rest))[signal]
        random = np.random.default_rng((self._sampler.seed, _STREAM, FRESH))
        noise = random.standard_normal(shifts.shape)
        logs = -np.einsum("sd,sd->s", shifts, noise + shifts / 2)
        members, ratios = self._draw(r * signals[signal] + np.sqrt(rest) * (noise + shifts), FRESH)
        weights = np.exp(logs) * ratios / counts[signal]
        return DefaultSets(members, weights[:, None], simulated=False, patterns=signal)

    def _draw(self, factors: Floats, stream: int) -> tuple[Members, Floats]:
        """Return an outcome for each point of the `factors`, and its likelihood ratio."""
        ladder, book, model = self._ladder, self._book, self._ladder.factors.model
        sizes = np.minimum(
            book.sizes * book.largest_loss / (self._threshold or book.largest_loss), 1.0
        )
        growths = np.expm1(np.outer(_TILTS, sizes))

        def block(start: int, stop: int) -> tuple[Members, Floats]:
            pds = model.conditional_pd(factors[start:stop]).T
            if ladder.systematic:
                return Members.of(pds), np.ones(len(pds))
            random = np.random.default_rng((self._sampler.seed, _STREAM, stream, start))
            growth = growths[random.integers(_TILTS.size, size=len(pds))]
            flags = random.random(pds.shape) * (1 + pds * growth) < pds * (1 + growth)
            cumulants = np.column_stack([np.log1p(pds * each).sum(axis=1) for each in growths[1:]])
            logs = np.outer(flags @ sizes, _TILTS) - np.pad(cumulants, ((0, 0), (1, 0)))
            return Members.of(flags), np.exp(-logsumexp(logs, axis=1)) * _TILTS.size

        blocks = map_blocks(block, len(factors), max(_BLOCK_CELLS // sizes.size, 1))
        members, ratios = Members.joined([b[0] for b in blocks]), np.hstack([b[1] for b in blocks])
        sets = DefaultSets(members, ratios[:, None], simulated=False)
        return ladder.outcomes.dated(sets, _STREAM + stream, sampled=True).members, ratios


@dataclass(frozen=True, eq=False)
class _Tails:
    """Each scenario's expected `excess` under independence, and its mean factors given that."""

    excess: Floats
    lengths: Floats
    directions: Floats


def _losses(members: Members, losses: Floats, scenarios: Ints, outcomes: Ints) -> Floats:
    """Return the loss of each pair of a scenario and an outcome. A net gain counts as none."""

    def block(start: int, stop: int) -> Floats:
        taken = members.take(outcomes[start:stop])
        pairs = np.arange(stop - start).repeat(np.diff(taken.starts))
        amounts = losses[scenarios[start:stop][pairs], taken.names] * taken.shares
        return np.bincount(pairs, amounts, stop - start).astype(float)

    step = max(_BLOCK_CELLS * len(members) // max(members.names.size, len(members)), 1)
    return np.asarray(np.maximum(np.hstack(map_blocks(block, outcomes.size, step)), 0.0))


def _power_of_two(count: float, limits: tuple[int, int]) -> int:
    return 1 << int(np.log2(np.clip(count, *limits)))
