"""Derivatives in single nodes of the discount curve (Schröter 2012, Remark 6.12)."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing.baskets import time_integration
from wcrisk.pricing.quadrature import PricingProblem

# A curve with more pieces than this is a table, not a set of quotes.
_MOST_NODES = 120
# A shift moves the log of no discount factor by more than this. Its central difference then errs
# by about `_DIFFERENCE_ERROR` of the legs, from curvature and from rounding alike.
_STEP = 2e-5
_DIFFERENCE_ERROR = 1e-10


class RateShift(NamedTuple):
    """A discount curve moved both ways, for a central difference."""

    up: DiscountCurve
    down: DiscountCurve
    width: float

    @classmethod
    def along(cls, curve: DiscountCurve, direction: DiscountCurve, maturity: float) -> "RateShift":
        """Add small multiples of the forward rates of `direction` to those of `curve`."""
        ends = np.append(np.union1d(curve.knots, direction.knots), np.inf)
        forwards, step = curve.forward(ends), _STEP / maturity
        move = step * direction.forward(ends)
        up, down = DiscountCurve(ends, forwards + move), DiscountCurve(ends, forwards - move)
        return cls(up, down, 2 * step)

    def slope(self, function: Callable[[DiscountCurve], Floats]) -> Floats:
        """Return the derivative of ``function(curve)``."""
        return np.asarray((function(self.up) - function(self.down)) / self.width)


def parallel_shift(curve: DiscountCurve, maturity: float) -> RateShift:
    """Return the shift of all rates together."""
    return RateShift.along(curve, DiscountCurve.flat(1.0), maturity)


def node_shifts(curve: DiscountCurve, nodes: Any, maturity: float) -> dict[float, RateShift]:
    """Return the shift of the zero rate at each node, under the curve's own interpolation."""
    linear = curve.linear_nodes
    if nodes is not None:
        nodes = np.unique(checks.finite(nodes, "nodes"))
        checks.refuse(nodes <= 0, nodes, "nodes", "be years above 0")
    elif linear is not None:
        nodes = linear
    elif np.isfinite(curve.times[-1]):
        nodes = curve.times
    else:
        nodes = np.union1d(curve.knots, max([maturity, *curve.knots]))
    if nodes.size > _MOST_NODES:
        raise InputError(
            f"There are {nodes.size:,} nodes, and at most {_MOST_NODES} can be shifted. "
            "Choose some, as in rate_by_node([1, 2, 3, 5, 7, 10])."
        )
    interpolation = "flat_forward" if linear is None else "linear"
    shapes = (
        DiscountCurve.from_zero_rates(nodes, row, interpolation) for row in np.eye(nodes.size)
    )
    shifts = (RateShift.along(curve, shape, maturity) for shape in shapes)
    return dict(zip(nodes.tolist(), shifts, strict=True))


def rate_slopes(problem: PricingProblem, nodes: Any) -> tuple[list[float], Floats, Floats]:
    """Return the nodes, and the derivatives and their errors, (ranks, nodes), from one integral."""
    contract = problem.contract
    shifts = node_shifts(problem.discount, nodes, contract.maturity)
    # The same curve, with a knot wherever a shift has one.
    ends = next(iter(shifts.values())).up.times
    curve = DiscountCurve(ends, problem.discount.forward(ends))
    problem = dataclasses.replace(problem, discount=curve)

    def legs_and_slopes(times: Floats) -> Floats:
        slopes = [shift.slope(lambda c: contract.unit_legs(times, c)) for shift in shifts.values()]
        return np.concatenate([contract.unit_legs(times, curve), *slopes])

    payoff, constants = problem.payoff(legs_and_slopes)

    def allowed(values: Floats) -> Floats:
        limits = np.full(values.shape, np.inf)
        legs = np.abs(values + constants)[:3]
        limits[:3] = np.maximum(problem.tolerance * legs, problem.floors(payoff))
        return limits

    values, errors, _ = time_integration.integrate(
        problem.law(problem.amounts), payoff, problem.margins, problem.panels(), allowed
    )
    values, errors = (each.reshape(-1, 3, each.shape[1]) for each in (values + constants, errors))
    errors += contract.maturity * (_DIFFERENCE_ERROR * np.abs(values[0]) + problem.grid_errors)
    slopes = np.einsum("lc,klc->ck", problem.weights, values[1:])
    bounds = np.einsum("lc,klc->ck", np.abs(problem.weights), errors[1:])
    return list(shifts), slopes[problem.place], bounds[problem.place]
