"""The capped rung at any correlation, and its reverse: the correlation that reaches a figure."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.counterparty.estimate import CONFIDENCE
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.histogram import COARSE, FINE
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.many_factors import DrawnSignals
from wcrisk.counterparty.ladder.threshold_search import largest_mean, priced
from wcrisk.credit.capped import least_correlation
from wcrisk.credit.sampled_states import FEW_FACTORS
from wcrisk.solvers.transport.solve import Transport

# Turns a coupling's expected loss into the figure that the coupling has to reach.
Needed = Callable[[Callable[[], float]], float]

# The reverse test finds a correlation to one of so many steps, or so many with many factors.
_STEPS, _DRAWN_STEPS = 1000, 200
# With many factors, the low end of its bracket is one of so many shares of the correlation.
_FEW_STEPS = 20
# Costs by factor state make signals cheap, so a limit takes this multiple of their usual number.
_CHECKING_SIGNALS = 8
_MOST_THRESHOLDS = 12
# A figure this close to its target has reached it.
_REACHED = 5e-4
# The costs of a threshold also serve a target whose VaR is within this share of it.
_NEAR = 0.04
# A transport resumes from that of a correlation this close.
_WARM_WITHIN = 0.05


@dataclass(frozen=True)
class Reached:
    """The least `correlation` that reaches a figure. If not `finished`, it is only too low.

    The `threshold` is the last that the search tried.
    """

    correlation: float
    finished: bool = True
    threshold: float = 0.0


def gaussian_link(ladder: Ladder) -> "GaussianLink":
    """Return the ladder's capped rung, by the method that suits its number of factors."""
    many = ladder.factors.model.dimension > FEW_FACTORS
    return ladder.once("Gaussian link", lambda: (_ManyFactors if many else GaussianLink)(ladder))


class GaussianLink:
    """The links through a Gaussian signal, by weighing the factors' states given the signal."""

    def __init__(self, ladder: Ladder) -> None:
        self.ladder = ladder
        self._costs: dict[tuple[str, float], _Costs] = {}

    def figure(self, measure: str, correlation: float) -> Figure:
        """Return the worst case over the links of this `correlation`."""
        if correlation in (0, 1):
            return self.ladder.worst(measure) if correlation else self.ladder.independent(measure)
        return self._between(measure, correlation)

    def least_correlation(self, measure: str, needed: Needed, known: float = 0.0) -> Reached | None:
        """Return the least correlation at which the figure is as `needed`, if there is one.

        A `known` threshold is one whose costs have just been found.
        """
        free, worst = self.ladder.independent(measure), self.ladder.worst(measure)
        if free.value >= needed(free.expected_loss):
            return Reached(0.0)
        if worst.value < needed(worst.expected_loss):
            return None
        key = "reverse", measure, needed(free.expected_loss)
        return self.ladder.once(key, lambda: self._search(measure, needed, known))

    def bracket(self, least: float, most: float, found: Reached) -> tuple[float, float]:
        """Return a bracket for the correlation that was `found` to give the CVaR a target.

        Below its first end, the rung's upper limit misses the `least` that the target can be. At
        its second, a coupling reaches the `most`, after its own error; or else that end is 1.
        """
        (up, down), r, known = self._errors(), found.correlation, found.threshold
        low = self._too_low(least / (1 + up), known)
        high = self.least_correlation("cvar", lambda _: most / (1 - min(down, 0.5)), known)
        return min(low, r), max(high.correlation if high and high.finished else 1.0, r)

    def _between(self, measure: str, correlation: float) -> Figure:
        return self.ladder.capped(measure, correlation)

    def _errors(self) -> tuple[float, float]:
        """Return how far above and below its value a capped CVaR may lie, as shares of it."""
        ladder = self.ladder
        ends = [ladder.independent("cvar").estimate, ladder.worst("cvar").estimate]
        capped = self.figure("cvar", ladder.settings.max_correlation).estimate
        ends += [capped] if np.isfinite(capped.upper) else []
        up = max((end.upper - end.value) / (end.value or 1.0) for end in ends)
        return up, max((end.value - end.lower) / (end.value or 1.0) for end in ends)

    def _search(self, measure: str, needed: Needed, known: float) -> Reached:
        """Alternate between a threshold and the correlation at which its limit is the target.

        No lower correlation can reach the target. The next threshold is the VaR of the coupling
        there, until that coupling does reach it.
        """
        ladder, excess = self.ladder, measure == "cvar"
        target, tail = needed(ladder.independent(measure).expected_loss), ladder.tail
        threshold, low, high, least = self._threshold_for(target, known), 0.0, np.inf, 0.0
        for _ in range(_MOST_THRESHOLDS):
            threshold = threshold if excess else target * (1 - FINE)
            costs = self._at(measure, threshold)
            r = costs.reaching(tail * (target - threshold if excess else 1.0))
            coupled, plan = ladder.to_value_on(r, measure), costs.solved(r).plan
            coupling = plan.dense((ladder.book.weights.size, coupled.masses.size))
            figures = coupled.figures(coupling, tail, near=threshold)
            before, target = target, needed(figures(measure).expected_loss)
            if abs(target - before) > _REACHED * target:
                low, high, least = 0.0, np.inf, r
                continue
            least, var = max(least, r), figures("cvar").proof.threshold
            low, high = (threshold, high) if var > threshold else (low, threshold)
            reached = not excess or figures("cvar").value >= target * (1 - _REACHED)
            if reached or low > high * (1 - _REACHED):
                return Reached(least, True, threshold)
            threshold = var if low < var < high else (low + min(high, target)) / 2
        return Reached(least, False, threshold)

    def _too_low(self, target: float, known: float) -> float:
        """Return a correlation below which the limit misses `target`. Any threshold shows one."""
        if self.ladder.independent("cvar").value >= target:
            return 0.0
        threshold = self._threshold_for(target, known)
        r = self._at("cvar", threshold).reaching(self.ladder.tail * (target - threshold))
        return max(r - 1 / _STEPS, 0.0)

    def _threshold_for(self, cvar: float, known: float = 0.0) -> float:
        """Guess the VaR of the link that has this `cvar`, or take a `known` one near it."""
        ends = self.ladder.independent("cvar"), self.ladder.worst("cvar")
        guess = float(np.interp(cvar, [e.value for e in ends], [e.proof.threshold for e in ends]))
        return known if abs(known - guess) < _NEAR * guess else guess

    def _at(self, measure: str, threshold: float) -> "_Costs":
        if (measure, threshold) not in self._costs:
            costs = self.ladder.by_factor(measure).beyond(threshold, measure == "cvar")
            self._costs = {(measure, threshold): _Costs(self.ladder, costs)}
        return self._costs[measure, threshold]


class _ManyFactors(GaussianLink):
    """With many factors few states count given a signal, so the factors are drawn afresh."""

    @functools.cached_property
    def _signals(self) -> DrawnSignals:
        return DrawnSignals(self.ladder)

    def bracket(self, least: float, most: float, found: Reached) -> tuple[float, float]:
        def spare(r: float) -> float:
            figure = self._signals.figures(r)["cvar"] if 0 < r < 1 else self.figure("cvar", r)
            return figure.estimate.lower - most

        # The figure is nearly linear in the correlation, so each step aims at the root.
        ends = self.ladder.independent("cvar").value, self.ladder.worst("cvar").value
        high, slope = found.correlation, max(ends[1] - ends[0], FINE * most)
        while high < 1 and (lacking := -spare(high)) > 0:
            high = min(high + np.ceil(_DRAWN_STEPS * lacking / slope + 1) / _DRAWN_STEPS, 1.0)
        if self.ladder.independent("cvar").estimate.upper >= least:
            return 0.0, float(high)
        threshold = self._threshold_for(least)
        low = least_correlation(
            lambda share: min(self._limit(threshold, share * found.correlation), 2 * least) - least,
            _FEW_STEPS,
        )
        return max(low - 1 / _FEW_STEPS, 0.0) * found.correlation, float(high)

    def _between(self, measure: str, correlation: float) -> Figure:
        figure = self._signals.figures(correlation)[measure]
        upper = np.inf
        if self.ladder.factors.nodes.whole_signal(correlation, 0) is not None:
            if measure == "cvar":
                upper = self._limit(figure.proof.threshold, correlation)
            else:
                upper = self.ladder.capped(measure, correlation).estimate.upper
        return figure.bracketed(upper=max(upper, figure.estimate.upper))

    def _search(self, measure: str, needed: Needed, known: float) -> Reached:
        def surplus(r: float) -> float:
            figure = self._signals.figures(r)[measure] if 0 < r < 1 else self.figure(measure, r)
            return figure.value - needed(figure.expected_loss)

        return Reached(least_correlation(surplus, _DRAWN_STEPS))

    def _limit(self, threshold: float, correlation: float) -> float:
        """Return a CVaR that no link of this `correlation` passes, or infinity if none is known."""
        ladder = self.ladder
        ends = ladder.independent("cvar").estimate, ladder.worst("cvar").estimate
        excess = self._at("cvar", threshold).most_on_other_signals(correlation)
        error = float(np.interp(correlation, (0, 1), [end.standard_error for end in ends]))
        return threshold + excess / ladder.tail + CONFIDENCE * error


class _Costs:
    """The costs of one threshold by scenario and factor state, which serve every correlation."""

    def __init__(self, ladder: Ladder, costs: Floats) -> None:
        self._nodes, self._weights, self._costs = ladder.factors.nodes, ladder.book.weights, costs
        self._unit = float(self._weights @ costs @ ladder.factors.masses)
        self._solved: dict[float, Transport] = {}

    def solved(self, correlation: float) -> Transport:
        """Return the largest mean cost over the links of this `correlation`."""
        if correlation not in self._solved:
            signal = self._nodes.signal(correlation, self._weights.size)
            costs = self._costs @ signal.law.T
            close = (s for r, s in self._solved.items() if abs(r - correlation) < _WARM_WITHIN)
            self._solved[correlation] = largest_mean(
                costs, self._weights, signal.masses, self._unit, COARSE, next(close, None)
            )
        return self._solved[correlation]

    def reaching(self, wanted: float) -> float:
        """Return the least correlation at which the largest mean cost is `wanted`."""
        if wanted <= 0:
            return 0.0
        # The logarithm is nearly linear in the correlation.
        return least_correlation(
            lambda r: float(np.log(max(self.solved(r).limit, 0.0) / wanted + 1e-9)), _STEPS
        )

    def most_on_other_signals(self, correlation: float) -> float:
        """Return a limit on that mean: any prices of the scenarios give one on fresh signals."""
        signal = self._nodes.whole_signal(correlation, self._weights.size, _CHECKING_SIGNALS)
        if signal is None:
            return np.inf
        prices = self.solved(correlation).duals.rows
        return priced(
            self._costs @ signal.law.T, prices, self._weights, signal.masses, signal.batches
        )
