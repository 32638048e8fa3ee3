"""The one entry to transport: solve by any method, then check the answer against the losses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.core.threads import single_threaded_blas
from wcrisk.solvers import matrix_scans
from wcrisk.solvers.loss_matrix import DenseLoss, Loss
from wcrisk.solvers.lp.cvxpy_reference import solve_as_written
from wcrisk.solvers.lp.highs import solve_reduced
from wcrisk.solvers.plan import Budget, Duals, Plan
from wcrisk.solvers.structure import compress
from wcrisk.solvers.transport.balanced import solve_full
from wcrisk.solvers.transport.complete_plan import repair
from wcrisk.solvers.transport.partial import excess, solve_partial

METHODS = ("auto", "highs", "cvxpy")
GAP = 1e-9
MARGIN_ERROR = 1e-11
# As a share of the largest cost, whose rounding no proof can get under.
_LEAST_SCALE = 1e-5
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True, eq=False)
class Transport:
    """A checked plan. Per unit of mass it gains `value`, and no plan gains more than `limit`.

    `gains` are the losses of the plan's cells. `scale` is what the gap is measured against, and
    `rounding` is how far floating point may have moved `limit`.
    """

    plan: Plan
    gains: Floats
    duals: Duals
    value: float
    limit: float
    scale: float
    rounding: float

    def proved(self, tolerance: float) -> bool:
        """Tell whether value and limit agree to `tolerance`, rounding included."""
        return abs(self.limit - self.value) + self.rounding <= tolerance * self.scale


def solve_transport(
    loss: Loss,
    p: Floats,
    q: Floats,
    mass: float = 1.0,
    method: str = "auto",
    budget: Budget | None = None,
    *,
    tolerance: float = GAP,
    scale: float = 0.0,
    means: tuple[Floats, Floats] | None = None,
    start: Plan | None = None,
) -> Transport:
    """Maximise ``sum(loss * mu) / mass`` over mu >= 0 of total `mass`, within `p` and `q`.

    `p` and `q` may hold zeros. They sum to 1, or for `method` "auto" to more than a `mass` < 1.
    The gap is relative to the plan's mean absolute
    loss, or to `scale` if that is larger. `means` saves a pass if the caller has them. `start`
    is the plan of an earlier solve of all the mass by the same method, on the same margins.

    Raises
    ------
    SolverError
        If the budget runs out, or the gap stays above `tolerance`.
    """
    budget = budget or Budget()
    mass = 1.0 if mass > 1 - 1e-13 else mass
    with single_threaded_blas():
        solved = _solve(loss, p, q, mass, method, budget, means, start)
        first = checked_plan(loss, *solved, p, q, mass, scale)
        if first.proved(tolerance):
            return first
        for raised in _floored(loss, budget):
            solved = _solve(raised, p, q, mass, method, budget)
            again = checked_plan(loss, *solved, p, q, mass, scale)
            if again.proved(tolerance):
                return again
    reason = (
        budget.reason()
        if budget.spent
        else f"The answer could not be proved to a relative gap of {tolerance:g} by "
        f"method={method!r}, which happens when losses or weights span too many orders of "
        "magnitude. Cap the extreme losses, or raise tolerance."
    )
    raise SolverError(reason, (first.value, max(first.value, first.limit + first.rounding)))


def maximise_mean(
    costs: Floats,
    p: Floats,
    q: Floats,
    *,
    scale: float = 0.0,
    tolerance: float = GAP,
    start: Transport | None = None,
) -> Transport:
    """Find the largest mean of dense `costs` over couplings, as one step of a search.

    Value and limit agree to `tolerance` times the larger of `scale` and the mean absolute cost.
    The solve stops at that gap, so a looser one is quicker. It resumes from the plan of `start`,
    an earlier solve on costs that are nearly the same, unless that plan has other margins.
    """
    highest = float(costs.max())
    if not np.isfinite(highest):
        raise SolverError(f"A transport's costs must be finite, but one is {highest}.")
    scale = max(scale, _LEAST_SCALE * highest)
    plan = start.plan if start is not None and _has_margins(start, p, q) else None
    budget = Budget(gap=tolerance * scale / 2)
    return solve_transport(
        DenseLoss(costs), p, q, budget=budget, tolerance=tolerance, scale=scale, start=plan
    )


def _has_margins(solved: Transport, p: Floats, q: Floats) -> bool:
    shape = p.size, q.size
    return (solved.duals.rows.size, solved.duals.columns.size) == shape and all(
        np.array_equal(used > 0, weights > 0) and np.abs(used - weights).sum() <= MARGIN_ERROR / 100
        for used, weights in zip(solved.plan.margins(shape), (p, q), strict=True)
    )


def _solve(
    loss: Loss,
    p: Floats,
    q: Floats,
    mass: float,
    method: str,
    budget: Budget,
    means: tuple[Floats, Floats] | None = None,
    start: Plan | None = None,
) -> tuple[Plan, Duals]:
    """Return a plan, and duals that a pass over `loss` has made feasible."""
    if method == "auto" and mass < 1:
        return solve_partial(loss, p, q, mass, means or loss.means(p, q), budget)
    rows, columns = p.nonzero()[0], q.nonzero()[0]
    by_row, by_column, threshold = np.zeros(p.size), np.zeros(q.size), 0.0
    loss, p, q = loss.take(rows, columns), p[rows], q[columns]
    if method == "auto":
        screen, errors = compress(loss, 1e-14)
        if start is not None:
            start = Plan(rows.searchsorted(start[0]), columns.searchsorted(start[1]), start.masses)
        plan, u, v = solve_full(screen, p, q, budget, start)
        u = u + errors
    else:
        solve = solve_reduced if method == "highs" else solve_as_written
        plan, v = solve(loss.dense(), p, q, mass, budget)
        plan = repair(plan, loss, p, q, mass)
        if mass < 1:
            v = excess(v, q, mass)[0]
            u, threshold = excess(matrix_scans.row_prices(loss, v), p, mass)
        else:
            v = v - v[q.argmax()]
            u = matrix_scans.row_prices(loss, v)
    by_row[rows], by_column[columns] = u, v
    plan = Plan(rows[plan.rows], columns[plan.columns], plan.masses)
    return plan, Duals(by_row, by_column, threshold)


def checked_plan(
    loss: Loss, plan: Plan, duals: Duals, p: Floats, q: Floats, mass: float, scale: float
) -> Transport:
    """Check the plan's margins, and value it on the original losses."""
    # Margins that match in decimal differ in binary. That dust must not land on a huge loss.
    nearest = np.minimum(p[plan.rows], q[plan.columns])
    plan = plan.where(plan.masses > np.minimum(1e-9 * nearest, 2e-15 * mass))
    used_p, used_q = plan.margins(loss.shape)
    overflow = np.maximum(used_p - p, 0).sum() + np.maximum(used_q - q, 0).sum()
    error = (overflow + abs(plan.masses.sum() - mass)) / mass
    if not error <= MARGIN_ERROR:
        raise SolverError(
            f"The solver's plan misses its margins by {error:.1e}. Try another method."
        )
    gains = loss.cells(plan.rows, plan.columns)
    shares = plan.masses / plan.masses.sum()
    value = float((shares * gains).sum())
    terms = Duals(np.abs(duals.rows), np.abs(duals.columns), abs(duals.threshold))
    result = Transport(
        plan,
        gains,
        duals,
        value,
        duals.limit(p, q, mass),
        max(float((shares * np.abs(gains)).sum()), scale),
        2 * _EPSILON * terms.limit(p, q, mass),
    )
    return result if result.scale > 0 else replace(result, scale=_smallest_entry(loss))


def _smallest_entry(loss: Loss) -> float:
    """Return the least nonzero loss in size: the only scale left when the plan loses nothing."""
    smallest, step = np.inf, max(1, (1 << 18) // loss.shape[1])
    for start in range(0, loss.shape[0], step):
        sizes = np.abs(loss.block(start, start + step))
        smallest = min(smallest, float(sizes.min(where=sizes > 0, initial=np.inf)))
    return smallest if np.isfinite(smallest) else 1.0


def _floored(loss: Loss, budget: Budget) -> Iterator[Loss]:
    """Yield copies of `loss` with its most negative entries raised to ever lower floors.

    Huge entries that the optimum avoids can still enter the prices and drown the small ones.
    Raising them keeps any dual limit valid, and the value comes from the original losses.
    """
    if budget.spent or (not isinstance(loss, DenseLoss) and np.prod(loss.shape) > 1 << 25):
        return
    values = loss.dense()
    exponents = np.frexp(values[values != 0])[1]
    lowest = values.min()
    for exponent in np.unique(exponents // 8) * 8 + 12:
        floor = -np.ldexp(1.0, exponent)
        if floor <= lowest or budget.spent:
            break
        yield DenseLoss(np.maximum(values, floor))
    if not isinstance(loss, DenseLoss):
        yield DenseLoss(values)
