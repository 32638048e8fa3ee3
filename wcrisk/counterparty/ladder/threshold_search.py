"""The one solver of the ladder: the worst CVaR and VaR over couplings of scenario and state.

With T the largest mean of a cost over those couplings, which is a transport problem::

    worst CVaR = min over t of  t + T(E[max(L - t, 0) | scenario, state]) / tail
    worst VaR  = least t with   T(P(L > t | scenario, state)) <= tail
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import SolverError
from wcrisk.counterparty.estimate import CONFIDENCE
from wcrisk.counterparty.ladder.coupled import Coupled, Quantiles
from wcrisk.counterparty.ladder.figure import Figure, Figures
from wcrisk.counterparty.ladder.histogram import FINE, TIE
from wcrisk.credit.sampled_states import batch_error
from wcrisk.solvers.transport.initial_plans import comonotone_coupling
from wcrisk.solvers.transport.solve import Transport, maximise_mean

_MOST_STEPS = 80
# Where the state nearly fixes the loss, a VaR rises slowly. After this many steps it is bisected.
_PLAIN_STEPS = 8
# On large samples, so many thresholds are tried before the full search.
_QUICK_STEPS = 3
# A transport is solved to this share of the accuracy that its figure is worth.
_GAP_SHARE = 5e-3


def largest_mean(
    costs: Floats,
    p: Floats,
    q: Floats,
    unit: float,
    tolerance: float = 1e-6,
    start: Transport | None = None,
) -> Transport:
    """Return the largest mean cost and its proof, for a figure of this `tolerance` and `unit`.

    The mean itself can be next to nothing, and need not be proved to nine digits then.
    """
    return maximise_mean(costs, p, q, scale=unit, tolerance=_GAP_SHARE * tolerance, start=start)


def priced(costs: Floats, prices: Floats, p: Floats, q: Floats, batches: Ints | None) -> float:
    """Return the limit that any `prices` of the scenarios put on the largest mean of `costs`.

    States that the prices were not fitted on estimate it without bias. Their margin is included.
    """
    terms = q * (costs - prices[:, None]).max(axis=0)
    return float(p @ prices + terms.sum()) + _margin(terms, batches)


def _margin(terms: Floats, batches: Ints | None) -> float:
    """Return the 95% margin of a sum over sampled states."""
    if batches is None:
        return 0.0
    return CONFIDENCE * float(batch_error(np.bincount(batches, terms).astype(float)))


def _sorted_start(coupled: Coupled) -> Floats:
    """Pair the scenarios of large loss with the states of large loss."""
    (losses, pds), weights, masses = coupled.means(), coupled.book.weights, coupled.masses
    states = np.argsort(-(weights @ losses) @ pds, kind="stable")
    stressed = pds @ (masses * np.linspace(1, 0, states.size)[states.argsort()] ** 4)
    scenarios = np.argsort(-losses @ stressed, kind="stable")
    paired = comonotone_coupling(weights[scenarios], masses[states])
    return np.ascontiguousarray(paired[scenarios.argsort()][:, states.argsort()])


@dataclass(frozen=True, eq=False)
class _Optimum:
    """A coupling, and a figure that no coupling of these states passes.

    The true states may give `state_error` more, and `sampling_error` less if these are a sample.
    """

    coupling: Floats
    found: Quantiles | None
    limit: float
    threshold: float
    prices: Floats
    state_error: float
    sampling_error: float


@dataclass(frozen=True, eq=False)
class _Tangent:
    """The line ``height + slope * t``, which lies below ``t + E max(L - t, 0) / tail``."""

    threshold: float
    height: float
    slope: float
    coupling: Floats


@dataclass(frozen=True, eq=False)
class _Step:
    """The largest mean of the `excess` over a threshold, or else of the chance of one."""

    threshold: float
    excess: bool
    costs: Floats
    solved: Transport

    @property
    def most(self) -> float:
        return max(self.solved.limit, 0.0)

    @property
    def coupling(self) -> Floats:
        return self.solved.plan.dense(self.costs.shape)


class ThresholdSearch:
    """Alternates between a threshold and the transport problem that it defines.

    Couplings are found on one sample of defaults and valued on another. The first sample's optimum
    is biased up and the second's value down, so they bracket. The search begins at a `start`, whose
    VaR may be `near` a guess.
    """

    def __init__(
        self, coupled: Coupled, tail: float, start: Floats | None = None, near: float = 0.0
    ) -> None:
        self.coupled, self.tail, self._start, self._near = coupled, tail, start, near
        self._p, self._tolerance = coupled.book.weights, coupled.fit.tolerance

    def figure(self, measure: str) -> Figure:
        """Return the worst CVaR, or the worst VaR, whose search goes on from that coupling."""
        return self._cvar if measure == "cvar" else self._var

    def var_alone(self) -> Figure:
        """Return the worst VaR of a loss that has no CVaR worth the search."""
        optimum = self._worst_var(self._first_coupling(), None)
        return self._bracketed(optimum, self._valued(optimum)("var"), optimum.limit)

    @functools.cached_property
    def _for_cvar(self) -> tuple[_Optimum, Figures]:
        coupled, coupling, tail = self.coupled, self._first_coupling(), self.tail
        if coupled.fit.large and coupled.fit is not coupled.fresh:
            # The fresh sample has to be passed over anyway, so it judges the threshold too.
            threshold, step = coupled.fit.guess_var(coupling, tail, self._near), None
            for _ in range(_QUICK_STEPS):
                step = self._solve(threshold, True, step)
                coupling = step.coupling
                found = coupled.fresh.locate(coupling, tail, "cvar", near=threshold)
                gap = threshold + found.excess(threshold) / tail - found.cvar(tail)
                if gap <= coupled.fresh.tolerance * found.cvar(tail):
                    limit = threshold + step.most / tail
                    optimum = self._optimum(coupling, None, limit, step, 1 / tail)
                    return optimum, coupled.figures(coupling, tail, found)
                threshold = found.var(tail)
        optimum = self._worst_cvar(coupling)
        return optimum, self._valued(optimum)

    @functools.cached_property
    def _cvar(self) -> Figure:
        optimum, figures = self._for_cvar
        error = optimum.state_error + CONFIDENCE * figures("cvar").estimate.standard_error
        return self._bracketed(optimum, figures("cvar"), optimum.limit + error)

    @functools.cached_property
    def _var(self) -> Figure:
        start, figures = self._for_cvar
        optimum, figure = self._worst_var(start.coupling, start.found), figures("var")
        if optimum.coupling is not start.coupling:
            figure = max(figure, self._valued(optimum)("var"), key=lambda each: each.value)
        return self._bracketed(optimum, figure, optimum.limit)

    def _first_coupling(self) -> Floats:
        start, self._start = self._start, None
        return _sorted_start(self.coupled) if start is None else start

    def _valued(self, optimum: _Optimum) -> Figures:
        coupled, found = self.coupled, optimum.found
        near = found.var(self.tail) if found else 0.0
        found = found if coupled.fit is coupled.fresh else None
        return coupled.figures(optimum.coupling, self.tail, found, near)

    def _bracketed(self, optimum: _Optimum, figure: Figure, upper: float) -> Figure:
        estimate = replace(figure.estimate, grid_error=optimum.state_error)
        proof = replace(
            figure.proof, threshold=optimum.threshold, prices=optimum.prices, limit=optimum.limit
        )
        return replace(figure, estimate=estimate, proof=proof).bracketed(
            estimate.lower - optimum.sampling_error, max(upper, estimate.upper)
        )

    def _worst_cvar(self, coupling: Floats) -> _Optimum:
        """Minimise over t, in which the problem is convex.

        Every t gives a limit. The next t is the VaR of the last coupling, or where the tangents on
        both sides meet: at a kink, only a mixture of their two couplings attains the minimum.
        """
        loss, tail, value, limit = self.coupled.fit, self.tail, -np.inf, np.inf
        sides: dict[bool, _Tangent] = {}
        trial, tight, step, threshold = coupling, None, None, 0.0
        best: Quantiles | None = None

        def attempt(trial: Floats, near: float) -> Quantiles:
            nonlocal value, coupling, best
            found = loss.locate(trial, tail, "cvar", near=near)
            if found.cvar(tail) > value:
                value, coupling, best = found.cvar(tail), trial, found
            return found

        for _ in range(_MOST_STEPS):
            found = attempt(trial, threshold)
            if step is not None and limit - value > loss.tolerance * limit:
                slope = 1 - np.vdot(trial, loss.beyond(threshold, excess=False)) / tail
                height = threshold * (1 - slope) + step.solved.value / tail
                sides[bool(slope >= 0)] = _Tangent(threshold, height, slope, trial)
                if len(sides) == 2:
                    left, right = sides[False], sides[True]
                    share = right.slope / (right.slope - left.slope)
                    attempt(share * left.coupling + (1 - share) * right.coupling, threshold)
            if tight is not None and limit - value <= loss.tolerance * limit:
                return self._optimum(coupling, best, limit, tight, 1 / tail)
            threshold = var = (best or found).var(tail)
            if len(sides) == 2:
                left, right = sides[False], sides[True]
                if not left.threshold < var * (1 - FINE) or not var * (1 + FINE) < right.threshold:
                    threshold = (left.height - right.height) / (right.slope - left.slope)
            elif tight is not None:
                threshold = found.var(tail)
            step = self._solve(threshold, True, step)
            trial = step.coupling
            if threshold + step.most / tail < limit:
                limit, tight = threshold + step.most / tail, step
        raise SolverError("The search for a worst CVaR did not converge.", (value, limit))

    def _worst_var(self, coupling: Floats, start: Quantiles | None) -> _Optimum:
        """Raise t to the VaR of the coupling that exceeds it most often, until none does enough.

        The limit is the worst VaR for a tail made smaller by the errors of that chance, so it
        holds across a jump in the loss distribution too.
        """
        loss, tail = self.coupled.fit, self.tail
        coupling, found, var, step = self._climb(coupling, start, tail, 0, None)
        optimum = self._optimum(coupling, found, var, step, 1.0)
        doubt = optimum.state_error + CONFIDENCE * loss.errors(coupling, tail, found)[0]
        limit = var
        if step.most + doubt > tail * (1 + TIE):
            limit = self._climb(coupling, found, max(tail - doubt, tail / 100), var, step)[2]
        slope = max(limit - var, 0.0) / doubt if doubt > 0 else 0.0
        return replace(
            optimum,
            limit=limit * (1 + loss.tolerance),
            state_error=slope * optimum.state_error,
            sampling_error=slope * optimum.sampling_error,
        )

    def _climb(
        self,
        coupling: Floats,
        start: Quantiles | None,
        tail: float,
        floor: float,
        step: _Step | None,
    ) -> tuple[Floats, Quantiles, float, _Step]:
        loss, ceiling = self.coupled.fit, np.inf
        found = loss.locate(coupling, tail, "var", start)
        for count in range(_MOST_STEPS):
            var = max(found.var(tail), floor)
            trial = next_up = var * (1 + loss.tolerance)
            if count >= _PLAIN_STEPS and ceiling > next_up * (1 + loss.tolerance):
                trial = min(next_up * (1 + 2.0 ** (count - _PLAIN_STEPS - 6)), (var + ceiling) / 2)
            step = self._solve(trial := max(trial, next_up), False, step)
            if step.most > tail * (1 + 2 * TIE):
                coupling, floor = step.coupling, trial
                found = loss.locate(coupling, tail, "var", near=trial)
            elif trial == next_up:
                return coupling, found, var, step
            else:
                ceiling = trial
        raise SolverError("The search for a worst VaR did not converge.", (var, ceiling))

    def _solve(self, threshold: float, excess: bool, last: _Step | None) -> _Step:
        costs = self.coupled.fit.beyond(threshold, excess)
        unit, start = self.tail * (threshold if excess else 1.0), last.solved if last else None
        solved = largest_mean(costs, self._p, self.coupled.masses, unit, self._tolerance, start)
        return _Step(threshold, excess, costs, solved)

    def _optimum(
        self, coupling: Floats, found: Quantiles | None, limit: float, step: _Step, scale: float
    ) -> _Optimum:
        """Add the errors of the states. `scale` turns a mean cost into the figure."""
        duals, coupled = step.solved.duals, self.coupled
        errors = self._state_error(step), _margin(coupled.masses * duals.columns, coupled.batches)
        return _Optimum(
            coupling, found, limit, step.threshold, duals.rows, scale * errors[0], scale * errors[1]
        )

    def _state_error(self, step: _Step) -> float:
        """Return how much more the largest mean could be on the true states than on these."""
        if (check := self.coupled.check) is not None:
            costs, prices = check.fit.beyond(step.threshold, step.excess), step.solved.duals.rows
            most = priced(costs, prices, self._p, check.masses, check.batches)
            return max(most - step.most, 0.0)
        # That is what cells twice as wide lose. One way to pair them can keep the vital edge.
        q, least, runs = self.coupled.masses, step.most, self.coupled.runs
        unit = self.tail * (step.threshold if step.excess else 1.0)
        for first in (1, 2) if runs else ():
            pairs = np.append(0, np.arange(first, q.size // runs, 2))
            pairs = np.add.outer(q.size // runs * np.arange(runs), pairs).ravel()
            masses = np.add.reduceat(q, pairs)
            merged = np.add.reduceat(step.costs * q, pairs, axis=1) / np.maximum(masses, 1e-300)
            least = min(least, largest_mean(merged, self._p, masses, unit, self._tolerance).value)
        return max(step.solved.value - least, 0.0)
