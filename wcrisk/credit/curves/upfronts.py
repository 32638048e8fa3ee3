"""From upfronts and running coupons to par spreads."""

import datetime
from collections.abc import Sequence

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.credit.curves.cds_legs import schedules, unit_legs
from wcrisk.credit.curves.discount import DiscountCurve

_QUARTERLY = 4
_IMM_DAY = 20
# A standard coupon accrues Act/360, and for half a day more at a default.
_ACT_360, _HALF_DAY = DAYS_A_YEAR / 360, 0.5 / 360
# Until then contracts rolled every quarter, and not only in March and September.
_HALF_YEARLY_ROLLS = datetime.date(2015, 12, 20)
# Default within hours. No larger hazard moves an upfront by a digit that is quoted.
_LARGEST_HAZARD = 1e4


def standard_end(trade_date: datetime.date, tenor: float) -> float:
    """Return the years from a trade to the IMM date on which a standard contract of `tenor` ends.

    That is the tenor and a quarter after the last roll. A tenor of no whole quarters is kept.
    """
    if tenor * _QUARTERLY % 1:
        return tenor
    # Months since March of year 0, each starting on its 20th.
    months = 12 * trade_date.year + trade_date.month - 3 - (trade_date.day < _IMM_DAY)
    last_roll = months - months % (6 if trade_date >= _HALF_YEARLY_ROLLS else 3)
    year, month = divmod(last_roll + 3 + round(12 * tenor) + 2, 12)
    return (datetime.date(year, month + 1, _IMM_DAY) - trade_date).days / DAYS_A_YEAR


def as_quoted(spreads: Floats, recoveries: Floats) -> Floats:
    """Return `par_spreads` as a standard contract quotes them, on its own accrual."""
    return spreads / (_ACT_360 + _HALF_DAY * spreads / (1 - recoveries[:, None]))


def par_spreads(
    maturities: Floats,
    upfronts: Floats,
    coupons: Floats,
    recoveries: Floats,
    discount: DiscountCurve,
    names: Sequence[str],
    standard: bool = False,
) -> Floats:
    """Return the par spreads of the curves on which ``protection - coupon * annuity = upfront``.

    `upfronts`, which the buyer pays, and `coupons` are names x rising `maturities`, with NaN for a
    tenor that is not quoted. The coupons of `standard` contracts accrue as in the ISDA model. The
    spreads accrue by the year, as the curves take them.
    """
    spreads = np.full(coupons.shape, np.nan)
    for row, name in enumerate(names):
        quoted = ~np.isnan(coupons[row])
        quotes = maturities[quoted], upfronts[row, quoted], coupons[row, quoted]
        spreads[row, quoted] = _one_curve(*quotes, 1 - recoveries[row], discount, name, standard)
    return spreads


def _one_curve(
    pillars: Floats,
    upfronts: Floats,
    coupons: Floats,
    loss: float,
    discount: DiscountCurve,
    name: str,
    standard: bool,
) -> Floats:
    from scipy.optimize import brentq

    swaps = schedules(pillars, pillars[:-1], discount, _QUARTERLY)
    hazards = np.zeros((1, pillars.size))

    def excess(hazard: float, piece: int) -> float:
        hazards[0, piece] = hazard
        protection, annuity = unit_legs(*swaps, hazards)[:, 0, piece]
        annuity = _ACT_360 * annuity + _HALF_DAY * protection if standard else annuity
        return float(loss * protection - coupons[piece] * annuity - upfronts[piece])

    for piece, upfront in enumerate(upfronts):
        least, most = (excess(hazard, piece) + upfront for hazard in (0.0, _LARGEST_HAZARD))
        if not least <= upfront <= most:
            raise InputError(
                f"No hazard gives {name!r} an upfront of {upfront:.2%} at {pillars[piece]:g} "
                f"years. With a recovery of {1 - loss:g} and the shorter quotes, it lies from "
                f"{least:.2%} to {most:.2%}. Correct the quote or its unit, or give the recovery "
                "in a column."
            )
        hazards[0, piece] = brentq(excess, 0.0, _LARGEST_HAZARD, (piece,), xtol=1e-15)
    protection, annuity = unit_legs(*swaps, hazards)[:, 0]
    return np.asarray(loss * protection / annuity)
