"""The least value of a convex function for a budget, or the least cost for a target value.

Each evaluation gives a cut, a plane that lies below the function. A linear program over the cuts
proves how low the function can go. The next point is the nearest one to the best so far at which
every cut is below a level between the two (Lemaréchal, Nemirovskii and Nesterov's level method).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.core.progress import task
from wcrisk.core.threads import single_threaded_blas

# A search aims for the first relative gap. After so many cuts it settles for the second.
AIMED_GAP, ACCEPTED_GAP, _PATIENCE = 1e-3, 5e-3, 25
_MOST_CUTS = 400
# The level lies this share of the gap under the best value, and at most this share of the scale.
_LEVEL_SHARE, _LONGEST_STEP = 0.5, 0.3
# A value this share of the step above its level was foretold, and raises the first share to this.
_FORETOLD, _MOST_LEVEL_SHARE = 0.05, 0.99
# The weight that the earlier cuts keep in the curvature.
_MEMORY = 0.8
# As shares of the scale: a value that is small, and one that is rounding.
SMALL, ROUNDING = 1e-2, 1e-7
# The budget tried for a target lies above the proved cost by this share of the gap, or of itself.
_BUDGET_SHARE = 0.3
_MOST_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class Cut:
    """The function is at most `value` at one point, and at least ``height + slope @ z`` at all.

    `curvature` is positive, and roughly in proportion to the second derivatives. It only steers.
    """

    value: float
    height: float
    slope: Floats
    curvature: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """A `point`, at which the function is at most `value`, and the `limit` that no point beats."""

    point: Floats
    value: float
    limit: float


class LevelMethod:
    """The cuts of one function on the box from `lower` to `upper`, kept for every later question.

    A point z costs ``costs @ z``. No cost is negative, and a variable that has one starts from 0.
    `start` costs nothing, and `scale` is the size of the function's values.
    """

    def __init__(
        self,
        oracle: Callable[[Floats], Cut],
        bounds: tuple[Floats, Floats],
        costs: Floats,
        start: Floats,
        scale: float,
    ) -> None:
        self._oracle, (self._lower, self._upper) = oracle, bounds
        self._costs, self._scale = costs, scale
        self._points, self._cuts = [start], [oracle(start)]
        self._curvature, self._share = self._cuts[0].curvature, _LEVEL_SHARE

    @property
    def evaluations(self) -> int:
        """How often the function has been evaluated."""
        return len(self._cuts)

    @single_threaded_blas()
    def least_value(self, budget: float, gap: float = AIMED_GAP) -> Solution:
        """Minimise the function over the points that cost at most `budget`."""
        limit = -np.inf
        with task() as progress:
            for step in range(_MOST_CUTS):
                height, price = self._supporting_line(budget)
                limit = max(limit, height - price * budget)
                point, value = self._best_within(budget)
                size = max(abs(value), SMALL * self._scale)
                if _closed(value - limit, size, gap, step, progress):
                    return Solution(point, value, limit)
                self._step(point, value, limit, budget)
        raise SolverError("The search for the least figure did not converge.", (limit, value))

    @single_threaded_blas()
    def least_cost(self, target: float, gap: float = AIMED_GAP) -> Solution | None:
        """Minimise the cost of a value of at most `target`. None proves that no point has one."""
        limit, budget, cost, aim = 0.0, 0.0, np.inf, target + ROUNDING * self._scale
        with task() as progress:
            for step in range(_MOST_CUTS):
                if (limit := self.cost_limit(aim, limit)) == np.inf:
                    return None
                if (found := self._cheapest(aim)) is not None:
                    cost = float(self._costs @ found[0])
                    if _closed(cost - limit, cost, gap, step, progress):
                        return Solution(*found, limit)
                room = _BUDGET_SHARE * min(cost - limit, limit)
                # Every change of the budget moves the best point, so small ones are not made.
                if abs(limit + room - budget) > room / 2:
                    budget = limit + room
                height, price = self._supporting_line(budget)
                self._step(*self._best_within(budget), height - price * budget, budget)
        raise SolverError("The search for the least cost did not converge.", (limit, cost))

    def cost_limit(self, target: float, known: float = 0.0) -> float:
        """Return a cost below which no point reaches `target`, given one that is `known`."""
        for _ in range(_MOST_NEWTON_STEPS):
            height, price = self._supporting_line(known)
            if height - price * known <= target + 1e-3 * ROUNDING * self._scale:
                break
            if height - price * float(self._costs @ self._upper) > target:
                return np.inf
            known = (height - target) / price
        return known

    def _supporting_line(self, budget: float) -> tuple[float, float]:
        """Return a line ``height - price * cost`` under the function, the highest at `budget`.

        HiGHS only proposes a mixture of the cuts and a price. Any such pair gives a valid line,
        so the proof does not rest on the solver's tolerances.
        """
        slopes, heights = self._planes()
        units = self._scale * self._lengths()
        money = float(np.linalg.norm(self._costs * units)) or 1.0
        rows = np.vstack([slopes * units / self._scale, self._costs * units / money])
        solved = scipy.optimize.linprog(
            np.append(np.zeros(units.size), 1.0),
            A_ub=np.column_stack([rows, np.append(-np.ones(heights.size), 0.0)]),
            b_ub=np.append(-heights / self._scale, budget / money),
            bounds=[*zip(self._lower / units, self._upper / units, strict=True), (None, None)],
            options={"presolve": False, "dual_feasibility_tolerance": 1e-9},
        )
        if not solved.success:
            raise SolverError(f"The linear program over the cuts failed: {solved.message}")
        duals = np.maximum(-solved.ineqlin.marginals, 0.0)
        mixture, price = duals[:-1] / duals[:-1].sum(), float(duals[-1]) * self._scale / money
        slope = mixture @ slopes + price * self._costs
        least = np.minimum(slope * self._lower, slope * self._upper).sum()
        return float(mixture @ heights + least), price

    def _best_within(self, budget: float) -> tuple[Floats, float]:
        """Return the best mixture of two known points that costs at most `budget`."""
        costs, values = self._costs_and_values()
        return self._best_mixture(values, costs, budget)

    def _cheapest(self, target: float) -> tuple[Floats, float] | None:
        """Return the cheapest mixture of two known points that reaches `target`, if one does."""
        costs, values = self._costs_and_values()
        return self._best_mixture(costs, values, target) if values.min() <= target else None

    def _best_mixture(self, minimised: Floats, held: Floats, most: float) -> tuple[Floats, float]:
        """Return the point and its value. By convexity, the mixed value is an upper bound."""
        inside = np.flatnonzero(held <= most)
        rise, room = held - held[inside, None], most - held[inside, None]
        shares = np.divide(room, rise, out=np.zeros(rise.shape), where=rise > room)
        mixed = minimised[inside, None] + shares * (minimised - minimised[inside, None])
        row, second = np.unravel_index(mixed.argmin(), mixed.shape)
        first, share = inside[row], shares[row, second]
        point = (1 - share) * self._points[first] + share * self._points[second]
        value = (1 - share) * self._cuts[first].value + share * self._cuts[second].value
        return np.clip(point, self._lower, self._upper), float(value)

    def _step(self, centre: Floats, value: float, limit: float, budget: float) -> None:
        """Evaluate the nearest point to `centre` that the cuts allow to reach the next level."""
        level = value - min(self._share * (value - limit), _LONGEST_STEP * self._scale)
        (slopes, heights), lengths = self._planes(), self._lengths()
        rows = np.vstack([slopes, self._costs])
        room = np.append(level - heights, budget) - rows @ centre
        box = (self._lower - centre) / lengths, (self._upper - centre) / lengths
        point = centre + lengths * _shortest(rows * lengths, room, *box)
        point = np.clip(point, self._lower, self._upper)
        if (cost := self._costs @ point) > budget:
            point[self._costs > 0] *= budget / cost
        self._points.append(point)
        self._cuts.append(self._oracle(point))
        # Where the cuts foretold the value, the next level may lie nearer to the limit.
        foretold = self._cuts[-1].value - level <= _FORETOLD * (value - level)
        self._share = min((3 + self._share) / 4, _MOST_LEVEL_SHARE) if foretold else _LEVEL_SHARE
        self._curvature = _MEMORY * self._curvature + (1 - _MEMORY) * self._cuts[-1].curvature

    def _lengths(self) -> Floats:
        """Return for each variable a step that bends the function about as much as the others'."""
        return np.asarray(self._curvature**-0.5)

    def _planes(self) -> tuple[Floats, Floats]:
        return np.array([c.slope for c in self._cuts]), np.array([c.height for c in self._cuts])

    def _costs_and_values(self) -> tuple[Floats, Floats]:
        return np.array(self._points) @ self._costs, np.array([c.value for c in self._cuts])


def _closed(left: float, size: float, gap: float, step: int, progress: task) -> bool:
    """Tell whether the gap that is `left` is small enough, and show it."""
    progress.label = f"gap {left / (size or 1.0):.2%} after {step + 1} solves"
    return left <= size * (gap if step < _PATIENCE else max(gap, ACCEPTED_GAP))


def _shortest(rows: Floats, room: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return about the shortest step in a box with ``rows @ step <= room``.

    It is found in the dual, which has one variable a cut however many the step has.
    """
    norms = np.linalg.norm(rows, axis=1)
    rows, room = rows[norms > 0] / norms[norms > 0, None], room[norms > 0] / norms[norms > 0]
    unit = float(-room.min(initial=0.0)) or 1.0

    def step(prices: Floats) -> Floats:
        return np.asarray(np.clip(-prices @ rows, lower / unit, upper / unit))

    def negative_dual(prices: Floats) -> tuple[float, Floats]:
        move = step(prices)
        slack = room / unit - rows @ move
        return float(prices @ slack - move @ move / 2), slack

    solved = scipy.optimize.minimize(
        negative_dual,
        np.zeros(room.size),
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * room.size,
        options={"maxiter": 1000, "ftol": 1e-14, "gtol": 1e-5},
    )
    return unit * step(solved.x)
