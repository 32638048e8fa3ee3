"""How a contract's legs move with its maturity, from which its payment dates count back.

Where the value has a kink, at a whole number of periods or at a knot of a curve, every term here
is the mean of its two sides. That is what a central difference gives.
"""

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing.baskets.copula_law import DefaultLaw
from wcrisk.pricing.baskets.hazard_table import Moments
from wcrisk.pricing.contracts import Contract, CreditLinkedNote, NthToDefault
from wcrisk.pricing.quadrature import PricingProblem, law_at
from wcrisk.pricing.sensitivities.law_derivatives import SlopeLaw
from wcrisk.pricing.tranches.contract import Tranche


def leg_drifts(contract: Contract, times: Floats, legs: Floats, discount: DiscountCurve) -> Floats:
    """Return the derivative of `legs` in the maturity, for defaults at `times` between dates."""
    contract = _swap(contract)
    dates = contract.leg_dates()
    forwards = (discount.forward(dates) + discount.forward(np.nextafter(dates, np.inf))) / 2
    drifts = np.zeros(legs.shape)
    drifts[2] = -forwards[-1] * legs[2] * (times > contract.maturity)
    if not isinstance(contract, NthToDefault | CreditLinkedNote):
        return drifts
    factors, period = discount.factor(dates), np.searchsorted(dates, times)
    if not _counts_back(contract):
        last = np.diff(dates, prepend=0.0)[-1]
        drifts[1] = factors[-1] * (1 - forwards[-1] * last) * (times > contract.maturity)
        return drifts
    lengths = np.full(dates.size, 1 / contract.frequency)
    # A later start of the period shortens what has accrued at default.
    accrued = -legs[0] * contract.accrual
    if isinstance(contract, NthToDefault):
        # A swap's first period grows instead. If it is already whole, a new one opens before it.
        opening = 0.5 if dates[0] > (1 - 1e-9) * lengths[0] else 0.0
        lengths[0] = dates[0]
        accrued = opening * (1 + accrued) + (1 - opening) * (period > 0) * (factors[0] + accrued)
    drifts[1] = accrued - np.concatenate([[0.0], np.cumsum(lengths * forwards * factors)])[period]
    return drifts


def moving_jumps(problem: PricingProblem) -> tuple[Floats, Floats]:
    """Return what the jumps of the payoff add to the derivative by moving, and its error.

    Each adds its size times the density of the default at its date. Shapes are (ranks,).
    """
    contract, basket = _swap(problem.contract), problem.basket
    dates = contract.leg_dates()
    dates = dates if _counts_back(contract) else dates[-1:]
    before, after = (
        contract.unit_legs(x, problem.discount) for x in (dates, np.nextafter(dates, np.inf))
    )
    jumps = np.where(np.abs(before - after) > 1e-12 * np.abs(before), before - after, 0.0)
    if problem.layers is not None:
        used = jumps.any(axis=0)
        densities, errors = _loss_rates(problem, dates[used])
        sizes = jumps[:, used].T @ problem.weights
        return (sizes * densities).sum(axis=0), (np.abs(sizes) * errors).sum(axis=0)
    first, *others = contract.leg_signs()[:, None] * jumps
    plain, amounts = contract.premium_notional(basket) * np.sum(others, axis=0), problem.amounts
    terms = [(np.ones(basket.size), plain), (amounts, first)]
    if amounts is None:
        terms = [(terms[0][0], plain + contract.default_amounts(basket)[0] * first)]
    slope, error = np.zeros((2, problem.ranks.size))
    for weights, sizes in terms:
        if (used := sizes != 0).any():
            values, errors = _densities(problem, problem.law(weights), dates[used])
            slope, error = slope + sizes[used] @ values, error + np.abs(sizes[used]) @ errors
    return slope, error


def _densities(problem: PricingProblem, law: DefaultLaw, dates: Floats) -> Floats:
    """Return the density of `law` and its error, (2, dates, columns), as means of two sides."""
    sides = (problem.margins.locate(dates, side) for side in (False, True))
    moments = Moments(*map(np.concatenate, zip(*sides, strict=True)))
    both = np.array(law_at(law, moments, problem.tolerance))[:, :, 1]
    return np.asarray(both.reshape(2, 2, dates.size, -1).mean(axis=1))


def _loss_rates(problem: PricingProblem, dates: Floats) -> tuple[Floats, Floats]:
    """Return the same for tranches: the sum of each hazard times the derivative in its integral."""
    margins, slopes = problem.margins, SlopeLaw.of(problem, problem.ranks)
    sides = [margins.hazards[margins.locate(dates, side).segment] for side in (False, True)]
    rates = np.mean(sides, axis=0) / dates[:, None]

    def law(moments: Moments, refinement: int) -> tuple[Floats, Floats]:
        blocks = np.reshape(slopes(moments, refinement), (2, dates.size, problem.ranks.size, -1))
        values, errors = np.einsum("kmci,mi->kmc", blocks[..., -problem.basket.size :], rates)
        return values, errors

    return law_at(law, margins.locate(dates), problem.tolerance)


def _swap(contract: Contract) -> Contract:
    return contract.swap if isinstance(contract, Tranche) else contract


def _counts_back(contract: Contract) -> bool:
    """Return whether all dates move with the maturity. Those that the user gave do not."""
    return getattr(contract, "dates", None) is None
