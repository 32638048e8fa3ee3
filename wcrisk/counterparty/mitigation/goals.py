"""From the search's point to a plan that a desk can trade, for a budget or for a target."""

from collections.abc import Callable

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.counterparty.estimate import CONFIDENCE, Estimate
from wcrisk.counterparty.mitigation.cuts import RungCuts
from wcrisk.solvers.level_method import AIMED_GAP, ROUNDING

# Values a plan's amounts as the ladder does.
Figure = Callable[[Floats], Estimate]

# Amounts have so many significant digits.
_DIGITS = 5
# The cheapest actions are worth no trade if they cost at most this share of the plan together.
_MINOR = 0.01
# How often a target is lowered, where the ladder values a plan a little above the search's value.
_MOST_RETRIES = 8


def for_budget(
    cuts: RungCuts, budget: float, figure: Figure, before: float
) -> tuple[Floats, float]:
    """Return the best amounts within a `budget`, and the figure that no others get under."""
    found, offers = cuts.search.least_value(budget), cuts.offers
    exact = _without_minor(cuts, found.point, found.value * (1 + AIMED_GAP), 0.0)
    amounts = np.minimum(_rounded(exact, np.ceil), offers.most)
    if offers.costs @ amounts > budget:
        amounts = _rounded(exact, np.floor)
    after = figure(amounts)
    # The ladder fits its link on another sample, and so may value a plan a little lower.
    if found.limit > after.upper + CONFIDENCE * after.standard_error + AIMED_GAP * before:
        raise SolverError(
            f"The plan's figure, {after.value:.6g}, lies under its limit, {found.limit:.6g}, by "
            "more than its bracket allows. Try more paths or another seed, and please report it."
        )
    return amounts, float(np.clip(found.limit, 0.0, after.value))


def for_target(
    cuts: RungCuts, target: float, figure: Figure, before: float
) -> tuple[Floats, float | None]:
    """Return the cheapest amounts that reach a `target`, and the cost that no others beat.

    If none reach it, return those of the least figure, and None.
    """
    offers, aim, allowed = cuts.offers, target, target + 2 * ROUNDING * before
    if before <= target:
        return np.zeros(offers.most.size), 0.0
    for _ in range(_MOST_RETRIES):
        # No action raises a loss, so all of them together give the least figure.
        amounts = offers.most
        if (found := cuts.search.least_cost(aim)) is not None:
            exact = _without_minor(cuts, found.point, found.value, AIMED_GAP)
            amounts = np.minimum(_rounded(exact, np.ceil), amounts)
        if (value := figure(amounts).value) <= allowed:
            limit = cuts.search.cost_limit(allowed)
            # A plan that only the ladder's lower value lets through has no proof.
            return amounts, limit if limit <= offers.costs @ amounts else 0.0
        if found is None:
            return amounts, None
        aim = found.value - 1.1 * (value - target)
    raise SolverError("No plan was found that the ladder too puts under the target.")


def _without_minor(cuts: RungCuts, point: Floats, most_value: float, extra: float) -> Floats:
    """Move the money of the minor actions to the others, if the value stays within `most_value`.

    The plan may cost an `extra` share for that.
    """
    amounts, offers = point[:-1], cuts.offers
    costs = offers.costs * amounts
    order, minor = np.argsort(costs, kind="stable"), np.zeros(costs.size, dtype=bool)
    minor[order] = (np.cumsum(costs[order]) <= _MINOR * costs.sum()) & (costs[order] > 0)
    if not minor.any():
        return amounts
    growing = ~minor & (costs > 0) & (amounts < (1 - _MINOR) * offers.most)
    growth = (costs[minor].sum() + extra * costs.sum()) / (costs[growing].sum() or np.inf)
    fewer = np.minimum(amounts * ~minor * (1 + growth * growing), offers.most)
    return fewer if cuts.cut(np.append(fewer, point[-1])).value <= most_value else amounts


def _rounded(amounts: Floats, direction: Callable[[Floats], Floats]) -> Floats:
    units = 10.0 ** (np.floor(np.log10(np.where(amounts > 0, amounts, 1.0))) + 1 - _DIGITS)
    rounded = direction(np.round(amounts / units, 6)) * units
    return np.array([float(f"{amount:.{_DIGITS}g}") for amount in rounded])
