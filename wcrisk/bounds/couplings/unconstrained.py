"""Bounds over all couplings, with no cap on information and no side constraint."""

import numpy as np

from wcrisk.bounds.couplings.problem import Problem
from wcrisk.bounds.couplings.result import Bound, frozen_bound
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, SolverError
from wcrisk.core.limits import require_memory
from wcrisk.measures import CVaR, Mean, Measure, Spectral, VaR, edge_of
from wcrisk.solvers.loss_matrix import DenseLoss, Loss
from wcrisk.solvers.plan import Budget, Duals, Plan
from wcrisk.solvers.tail.best_cvar import least_cvar
from wcrisk.solvers.tail.spectral import solve_layers
from wcrisk.solvers.tail.var_bottleneck import solve_bottleneck
from wcrisk.solvers.transport.complete_plan import complete
from wcrisk.solvers.transport.solve import GAP, solve_transport

BEST_CVAR_GAP = 1e-6


def plain_bound(
    problem: Problem, measure: Measure, method: str, tolerance: float | None, budget: Budget
) -> Bound:
    """Pick the solver for `measure` and the direction of the bound."""
    if isinstance(measure, VaR):
        return _quantile(problem, measure, method, budget)
    parts = measure.parts if isinstance(measure, Spectral) else [(1.0, measure)]
    first = parts[0][1]
    if len(parts) == 1 and (problem.sign > 0 or isinstance(first, Mean)):
        return _transport(problem, measure, _tail(first), method, tolerance or GAP, budget)
    if problem.sign > 0:
        weights, tails = np.array([(weight, _tail(part)) for weight, part in parts]).T
        found = solve_layers(
            problem.loss, problem.p, problem.q, tails, weights, method, budget, tolerance or GAP
        )
        coupling = _coupling(problem, found.plan)
        return frozen_bound(problem, measure, found.value, found.limit, coupling, scale=found.scale)
    if len(parts) == 1 and isinstance(first, CVaR):
        return _best_cvar(problem, measure, first, method, tolerance or BEST_CVAR_GAP, budget)
    raise InputError(
        "best_case takes Mean, VaR or CVaR, but not a Spectral mixture of several levels. The "
        "same mixture of each level's best_case(...).limit is a lower limit for it."
    )


def _tail(measure: Mean | CVaR) -> float:
    return 1.0 if isinstance(measure, Mean) else measure.tail


def _gain(problem: Problem) -> Loss:
    return problem.loss if problem.sign > 0 else problem.loss.negated()


def _coupling(problem: Problem, plan: Plan) -> object:
    return complete(plan, problem.p, problem.q, problem.means).matrix(problem.shape)


def _signed(error: SolverError, sign: float) -> SolverError:
    """Restate an error about the gain in terms of the loss."""
    if sign > 0 or error.bracket is None:
        return error
    return SolverError(error.args[0], (-error.bracket[1], -error.bracket[0]))


def _transport(
    problem: Problem, measure: Measure, mass: float, method: str, tolerance: float, budget: Budget
) -> Bound:
    sign = problem.sign
    means = problem.means if mass < 1 else None
    try:
        found = solve_transport(
            _gain(problem), problem.p, problem.q, mass, method, budget,
            tolerance=tolerance, means=means,
        )  # fmt: skip
    except SolverError as error:
        raise _signed(error, sign) from None
    plan, duals = found.plan, found.duals
    return frozen_bound(
        problem,
        measure,
        sign * found.value,
        sign * found.limit,
        _coupling(problem, plan) if mass < 1 else plan.matrix(problem.shape),
        scale=found.scale,
        duals=Duals(sign * duals.rows, sign * duals.columns, sign * duals.threshold),
    )


def _quantile(problem: Problem, measure: VaR, method: str, budget: Budget) -> Bound:
    # VaR >= t if more than the tail lies at t or above; VaR <= t if all but the tail lies at or
    # below t.
    sign, edge = problem.sign, edge_of(measure.tail)
    try:
        found = solve_bottleneck(
            _gain(problem), problem.p, problem.q, edge if sign > 0 else 1 - edge, method, budget
        )
    except SolverError as error:
        raise _signed(error, sign) from None
    coupling = found.plan.matrix(problem.shape)
    return frozen_bound(problem, measure, sign * found.value, sign * found.limit, coupling)


def _best_cvar(
    problem: Problem, measure: Measure, cvar: CVaR, method: str, tolerance: float, budget: Budget
) -> Bound:
    shape = problem.shape
    require_memory(
        48.0 * shape[0] * shape[1],
        f"A best CVaR on {shape[0]:,} x {shape[1]:,} losses",
        "Use fewer rows or columns.",
    )
    loss = problem.loss.dense()

    rows, columns = problem.means
    last = complete(Plan.empty(), problem.p, problem.q, (rows, -columns))

    def least(cost: Floats, absolute_gap: float, enough: float) -> tuple[Floats, float]:
        nonlocal last
        found = solve_transport(
            DenseLoss(cost, -1.0), problem.p, problem.q, 1.0, method, budget,
            scale=absolute_gap / GAP, start=last,
        )  # fmt: skip
        last = found.plan
        return last.dense(shape), -max(found.limit, found.value)

    start = last.dense(shape)
    coupling, value, limit = least_cvar(loss, cvar, start, least, tolerance)
    plan = Plan.of(coupling)
    scale = float(plan.masses @ np.abs(loss[plan.rows, plan.columns]))
    bound = frozen_bound(problem, measure, value, limit, plan.matrix(shape), scale=scale)
    if bound.gap > tolerance:
        raise SolverError(
            f"The best CVaR could not be proved to a relative gap of {tolerance:g}. Cap the "
            "extreme losses, or raise tolerance.",
            (limit, value),
        )
    return bound
