"""The largest Mean or CVaR within a cap on relative entropy, by a search over the temperature.

The couplings of `fixed_temperature` form a curve along which information and value both rise
as the temperature falls. This module follows that curve, predicting each point from the last.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.solvers.entropic.fixed_temperature import (
    ROUNDING,
    TIGHT,
    EntropicModel,
    Gibbs,
    Linearised,
    Tempered,
)
from wcrisk.solvers.entropic.matrix_scaling import LEAST_CAP, solve_by_scaling
from wcrisk.solvers.plan import Budget

# The relative error of the margins on the way.
_LOOSE = 1e-2
_MOST_STEPS, _MOST_TEMPERATURES = 60, 300


class TemperatureSearch:
    """Solves one model for one cap after another, each from where the last one ended.

    A gap is small enough when it is within the relative `tolerance` or `absolute_gap`. Each
    Newton step takes one iteration from the `budget`.
    """

    def __init__(
        self, model: EntropicModel, tolerance: float, budget: Budget, absolute_gap: float = 0.0
    ) -> None:
        self.model, self._tolerance, self._budget = model, tolerance, budget
        loss, self._tail = model.loss, model.tail or 1.0
        possible = model.reference.ndim == 1 or model.reference > 0
        self._least = float(loss.min(where=possible, initial=np.inf))
        self._span = float(loss.max(where=possible, initial=-np.inf)) - self._least
        sizes = np.abs(loss[:: 1 + loss.shape[0] // 64])
        self._typical = float(np.median(sizes[sizes > 0])) if sizes.any() else self._span
        self._absolute_gap = max(absolute_gap, 1e-14 * self._typical)

        self._warm, self._steps = True, 0
        self._linear: Linearised | None = None

    @functools.cached_property
    def start(self) -> Tempered:
        """The reference coupling. Finding it also sets up the search by Newton's method."""
        model, loss = self.model, self.model.loss
        plan = np.ascontiguousarray(np.broadcast_to(model.reference, loss.shape))
        above = float(np.nextafter(loss.max(), np.inf))
        threshold = 0.0 if model.tail is None else model.walk(plan, above, -model.tail)
        cost = model.cost(threshold)
        sums = model.p @ (plan * cost)
        mean = float(sums.sum())
        self._variance = float(model.p @ np.einsum("ij,ij->i", plan, (cost - mean) ** 2))
        value = threshold + mean / self._tail
        self._threshold = threshold
        self._potentials = _centred(sums / model.q)
        self._ceiling = min(
            self._least + self._span,
            self._cold_limit(np.zeros_like(sums), threshold),
            self._cold_limit(self._potentials, threshold),
        )
        self._last = Tempered(plan, value, value, 0.0)
        self._bracket = (value, self._ceiling)
        return self._last

    def within(self, cap: float, cutoff: float = -math.inf) -> Tempered:
        """Solve for `cap` nats. Stop early, with the reference, if the limit falls to `cutoff`."""
        if self._warm:
            allowed_at = functools.partial(self._allowed, None)
            if (warm := solve_by_scaling(self.model, cap, allowed_at, self._budget)) is not None:
                return warm
            # Caps come in rising order, so the next is unlikely to fare better.
            self._warm = cap < LEAST_CAP
        start = self.start
        known = self._last if self._last.information <= cap else start
        # Bernstein's inequality settles a cap too small for the entropy to be computed.
        drift = math.sqrt(2 * cap * self._variance) + cap * self._span / 3
        limit = min(self._ceiling, self.start.value + drift / self._tail)
        self._bracket = (known.value, limit)
        if limit <= max(cutoff, known.value + self._allowed(known.plan, known.value)):
            return _limited(known, limit)
        control = StepSizeControl()
        for _ in range(_MOST_TEMPERATURES):
            linear = self._linear or self._begin(cap)
            point = linear.point
            found = self._measure(point)
            allowed = self._allowed(found.plan, found.value)
            unused = cap - found.information
            if unused > 0.05 * cap:
                self._lower_ceiling(linear)
            limit = min(limit, self._ceiling, self._warm_limit(point, cap))
            self._bracket = (known.value, limit)
            if limit <= cutoff:
                return _limited(known, limit)
            if unused >= 0 and limit - found.value <= allowed:
                if point.error <= TIGHT:
                    self._last = found
                    return _limited(found, limit)
                self._linear = self._settle(point, TIGHT, linear)
                continue
            if point.error > TIGHT and abs(unused) < 3 * point.error * cap:
                self._linear = self._settle(point, TIGHT, linear)
                continue
            # Aim just inside the cap, so that the search may end on either side of its aim.
            aim = cap - min(1e-3 * cap, 0.1 * allowed * self._tail / point.temperature)
            self._advance(linear, found.information, aim, control)
        raise self._stalled()

    def reach(self, target: float) -> float:
        """Return the least information at which the value reaches `target`; inf if none does."""
        allowed = self._allowed(self.start.plan, target)
        if target <= self.start.value + allowed:
            return 0.0
        control = StepSizeControl()
        for _ in range(_MOST_TEMPERATURES):
            if target > self._ceiling + allowed / 2:
                return math.inf
            linear = self._linear or self._begin(1.0)
            point = linear.point
            found = self._measure(point)
            miss = target - found.value
            if point.error > TIGHT and abs(miss) <= allowed + point.error * self._span:
                self._linear = self._settle(point, TIGHT, linear)
                continue
            if abs(miss) <= allowed:
                return found.information
            self._lower_ceiling(linear)
            # Along the curve, the value rises by a temperature for each nat.
            aim = found.information + miss * self._tail / point.temperature
            self._advance(linear, found.information, max(aim, found.information / 16), control)
        raise self._stalled()

    def least_size(self, plan: Floats | None, p: Floats) -> float:
        """Return what a gap is relative to where gains and losses cancel, or the value vanishes.

        The coupling is `plan` with its rows scaled by `p`. Without it, the size may be too small.
        """
        size = 1e-5 * self._typical
        if plan is not None and self._least < 0 < self._least + self._span:
            sizes = np.einsum("ij,ij->i", plan, np.abs(self.model.loss))
            size = max(size, float(p @ sizes))
        return size

    def _begin(self, cap: float) -> Linearised:
        """Start warm enough for the coupling to be close to the reference."""
        temperature = max(self._span / 4, math.sqrt(self._variance / (2 * cap)))
        first = Gibbs.of(self.model, temperature, self._potentials, self._threshold)
        self._linear = self._settle(first, _LOOSE * min(1.0, math.sqrt(cap)))
        return self._linear

    def _advance(
        self, linear: Linearised, information: float, aim: float, control: "StepSizeControl"
    ) -> None:
        """Move to the temperature at which the information should be `aim`, or towards it."""
        point = linear.point
        probe = math.copysign(min(max(abs(aim - information) / aim, 1e-9), 0.5), aim - information)
        slope = linear.step(probe)[2] / probe
        wanted = math.copysign(math.inf, probe)
        if slope > 0 and information > 0:
            wanted = math.log(aim / information) * information / slope
        while True:
            stride = control.limit(wanted)
            shift, threshold, _ = linear.step(-math.expm1(-stride))
            temperature = point.temperature * math.exp(-stride)
            if not 1e-280 < temperature < 1e280:
                raise self._stalled()
            potentials = _centred(point.potentials + point.temperature * shift)
            guess = Gibbs.of(self.model, temperature, potentials, threshold)
            # The error that is left should not hide what the next step has to correct.
            near = stride**2 if stride == wanted else 1.0
            accuracy = (
                _LOOSE * min(1.0, math.sqrt(aim), 10 * temperature / self._span) * min(1.0, near)
            )
            try:
                self._linear = self._settle(guess, max(accuracy, TIGHT))
            except _Stalled:
                if abs(stride) < 1e-2:
                    raise
                control.longest = abs(stride) / 3
                continue
            control.taken(stride, stride != wanted, self._steps)
            return

    def _settle(
        self, point: Gibbs, accuracy: float, linear: Linearised | None = None
    ) -> Linearised:
        """Minimise the dual at the point's temperature, by Newton steps within a trust region."""
        radius = 4.0
        for step in range(_MOST_STEPS):
            self._steps = step
            if self._budget.spent:
                raise SolverError(self._budget.reason(), self._bracket)
            self._budget.iterations -= 1
            scaling = point.scaling()
            if np.abs(scaling).max() > 1:
                point, linear = point.moved(scaling, point.threshold)[0], None
            linear = linear or Linearised(point, radius)
            shift, threshold, _ = linear.step(radius=radius)
            # Where the coupling is nearly sparse, a small error can still need a long step.
            length = max(np.abs(shift).max(), abs(threshold - point.threshold) / point.temperature)
            if point.error <= (accuracy if length < 0.3 else TIGHT):
                return linear
            linear = None
            start, radius = point, min(2 * radius, 100.0)
            for _ in range(30):
                trial, change = start.moved(shift, threshold)
                if change <= ROUNDING:
                    point = trial
                    break
                shift, threshold = shift / 3, start.threshold + (threshold - start.threshold) / 3
                radius = max(radius / 4, 1.0)
        raise self._stalled()

    def _measure(self, point: Gibbs) -> Tempered:
        model, threshold = self.model, point.threshold
        if abs(point.surplus) > TIGHT * self._tail:
            threshold = model.walk(point.plan, threshold, point.surplus)
        value = threshold + point.mean(model.cost(threshold)) / self._tail
        information = max(point.mean(point.log_ratio()), 0.0)
        return Tempered(point.plan, value, math.inf, information)

    def _allowed(self, plan: Floats | None, value: float) -> float:
        size = max(abs(value), self.least_size(plan, self.model.p))
        return max(self._tolerance * min(size, self._span), self._absolute_gap)

    def _warm_limit(self, point: Gibbs, cap: float) -> float:
        """Evaluate the dual from the losses: no coupling within `cap` passes it."""
        temperature, potentials = point.temperature, point.potentials
        fresh = Gibbs.of(self.model, temperature, potentials, point.threshold)
        total = temperature * (cap + fresh.normaliser) + float(self.model.q @ potentials)
        rounding = ROUNDING * (temperature + float(self.model.q @ np.abs(potentials)))
        return point.threshold + (total + rounding) / self._tail

    def _lower_ceiling(self, linear: Linearised) -> None:
        """Extrapolate the potentials to temperature zero, for a limit that needs no cap."""
        shift, threshold, _ = linear.step(1.0)
        potentials = linear.point.potentials + linear.point.temperature * shift
        self._ceiling = min(self._ceiling, self._cold_limit(potentials, threshold))

    def _cold_limit(self, potentials: Floats, threshold: float) -> float:
        """Evaluate the dual at temperature zero: no coupling passes it, whatever the cap."""
        model = self.model
        gains = model.cost(threshold)
        gains -= potentials
        if model.reference.ndim == 2:
            gains[model.reference == 0] = -np.inf
        total = float(model.p @ gains.max(axis=1) + model.q @ potentials)
        return threshold + (total + ROUNDING * float(model.q @ np.abs(potentials))) / self._tail

    def _stalled(self) -> SolverError:
        return _Stalled(
            "The tempered bound stalled short of its tolerance. Pass a larger tolerance, or rule "
            "out cells with huge losses by zeros in the reference.",
            self._bracket,
        )


class _Stalled(SolverError):
    """The search made no headway. Where that is at one temperature, a shorter stride may do."""


@dataclass
class StepSizeControl:
    """The longest change allowed in the logarithm of the temperature, as the search goes."""

    longest: float = math.log(4)
    last: float = 0.0

    def limit(self, wanted: float) -> float:
        """Return as much of the `wanted` stride as is allowed."""
        # After an overshoot the answer lies within the last stride.
        longest = (
            min(self.longest, 0.7 * abs(self.last)) if wanted * self.last < 0 else self.longest
        )
        return math.copysign(min(abs(wanted), longest), wanted)

    def taken(self, stride: float, cut: bool, steps: int) -> None:
        """Adapt to a stride that took so many Newton `steps`, and was `cut` short or not."""
        if stride * self.last < 0:
            self.longest = min(self.longest, abs(self.last))
        elif cut and steps <= 2:
            self.longest = min(1.4 * self.longest, 7.0)
        elif steps > 10:
            self.longest = max(self.longest / 1.5, min(self.longest, 0.3))
        self.last = stride


def _centred(potentials: Floats) -> Floats:
    """Take out a common shift, which changes nothing but could swamp the small losses."""
    return potentials - float(np.median(potentials))


def _limited(found: Tempered, limit: float) -> Tempered:
    return replace(found, limit=max(limit, found.value))
