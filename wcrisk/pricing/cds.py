"""The price of a single-name credit default swap."""

import numpy as np

from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.curves.cds_legs import CERTAIN, schedules, unit_legs
from wcrisk.credit.curves.discount import DiscountCurve, as_discount
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contracts import NthToDefault
from wcrisk.pricing.quadrature import price
from wcrisk.pricing.result import Price
from wcrisk.pricing.risky_seller import with_seller


def price_cds(
    curve: HazardCurve,
    maturity: float = 5.0,
    spread: float = 0.0,
    recovery: float = 0.4,
    discount: float | DiscountCurve = 0.0,
    notional: float = 1.0,
    frequency: int = 4,
    seller: HazardCurve | None = None,
    copula: Copula | str | None = None,
) -> Price:
    """Price a single-name CDS for the protection buyer.

    Premiums fall due at exact fractions of a year, counted back from `maturity`. The loss
    ``notional * (1 - recovery)`` and the accrued premium are paid at default. The terms are those
    of `NthToDefault` on a basket of one name.

    Parameters
    ----------
    seller : HazardCurve, optional
        The curve of a seller who may default. Its default ends the swap: the buyer pays the accrued
        premium, and nothing else is owed either way. If both default at once, no loss is paid.
    copula : copula or "extremal"
        Needed with `seller`. It joins the name, first, and the seller. "extremal" is the copula of
        Mai and Scherer (Theorem 2.2), under which they are most likely to default together.

    Returns
    -------
    Price
        `fair_spread` is the par spread and `value` the upfront. Without a seller, `error` is
        rounding alone.
    """
    if not isinstance(curve, HazardCurve):
        raise InputError(f"curve must be a HazardCurve, but it is {curve!r}.")
    swap = NthToDefault(1, maturity, spread, frequency)
    name = Basket([curve], None, recovery, checks.positive(notional, "notional"))
    if seller is not None or copula is not None:
        return price(swap, with_seller(name, seller, copula), discount)
    swaps = schedules(np.array([swap.maturity]), curve.knots, as_discount(discount), swap.frequency)
    protection, annuity = unit_legs(*swaps, np.minimum(curve.hazards, CERTAIN)[None])[:, 0]
    legs = np.array([protection * swap.default_amounts(name), annuity * name.notional, [0.0]])
    rounding = len(swaps.steps) * np.finfo(float).eps * (np.abs(swap.leg_signs()) @ legs)
    return swap.as_price(legs, rounding, name)
