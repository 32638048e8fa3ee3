"""From derivatives in the hazards to derivatives in the quoted spreads."""

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.credit.curves.bootstrap import QuoteTerms, spread_jacobians
from wcrisk.credit.curves.cds_legs import CERTAIN
from wcrisk.numerics.piecewise_rates import groups
from wcrisk.pricing.quadrature import PricingProblem

# A curve with more pieces than this before the maturity is a table, not a set of quotes.
_MOST_QUOTES = 120


def spread_slopes(
    problem: PricingProblem, times: Floats, in_cumulative: Floats, in_hazard: Floats
) -> tuple[Floats, Floats]:
    """Return the tenors, and the derivative in each name's quotes, (columns, names, tenors).

    The value moves by ``in_cumulative * dH + in_hazard * dh``, both (columns, times, names),
    summed over `times`. Tenors that a name does not quote hold NaN.
    """
    basket, maturity = problem.basket, problem.contract.maturity
    keys = [
        (curve.times.tobytes(), curve.quote_terms or QuoteTerms(recovery, problem.discount, 4))
        for curve, recovery in zip(basket.curves, basket.recovery.tolist(), strict=True)
    ]
    found = []
    for names in groups(keys):
        quoted = basket.curves[names[0]].times
        size = min(int(np.searchsorted(quoted, maturity)) + 1, quoted.size)
        if size > _MOST_QUOTES or keys[names[0]][1].recovery == 1:
            continue
        pillars = np.where(np.isinf(quoted[:size]), maturity, quoted[:size])
        starts = np.concatenate([[0.0], pillars[:-1]])
        spent = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        current = np.searchsorted(starts[1:], times)[:, None] == np.arange(size)
        in_pieces = in_cumulative.mT[:, names] @ spent + in_hazard.mT[:, names] @ current
        hazards = np.minimum([basket.curves[name].hazards[:size] for name in names], CERTAIN)
        slopes = _solve(spread_jacobians(pillars, hazards, keys[names[0]][1]), in_pieces)
        later = quoted[size:][np.isfinite(quoted[size:])][:_MOST_QUOTES]
        slopes = np.concatenate([slopes, np.zeros((*slopes.shape[:2], later.size))], axis=2)
        found.append((names, np.append(pillars, later), slopes))
    tenors = np.unique(np.concatenate([[], *(dates for _, dates, _ in found)]))
    table = np.full((len(in_hazard), basket.size, tenors.size), np.nan)
    for names, dates, slopes in found:
        table[:, np.array(names)[:, None], np.searchsorted(tenors, dates)] = slopes
    return tenors, table


def _solve(jacobians: Floats, in_pieces: Floats) -> Floats:
    """Substitute backwards. A hazard that moves no spread, as after a certain default, gives 0."""
    slopes = np.zeros(in_pieces.shape)
    for k in reversed(range(in_pieces.shape[2])):
        rest = in_pieces[..., k] - (slopes * jacobians[:, :, k]).sum(axis=2)
        np.divide(rest, jacobians[:, k, k], out=slopes[..., k], where=jacobians[:, k, k] > 1e-200)
    return slopes
