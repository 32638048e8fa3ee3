"""Prices of options on the n-th lowest of several assets (Schröter 2012, section 6.3).

That price is at most x when at least n assets are, which is the event of the n-th default with
prices for times. A put is the integral of its probability up to the strike, and a call is the
integral of the complement from the strike on.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, SolverError
from wcrisk.credit.copulas.factor_quadrature import Rule
from wcrisk.credit.copulas.idiosyncratic import Normal
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing.assets import Assets, RankOption
from wcrisk.pricing.baskets.count_recursion import rank_chances
from wcrisk.pricing.result import Price, by_rank
from wcrisk.pricing.sampling.batches import Design, PathBlock, PathMeans, estimate
from wcrisk.pricing.sampling.importance import Plain

# Standard deviations of the log price past which nothing is left to integrate.
_REACH = 8.5
# A call's value comes from ever rarer prices as this grows, and the factor rules end at 1e-26.
_LARGEST_DEVIATION = 3.5
# Of a panel's Chebyshev series: high, so that a smooth integrand needs few panels.
_DEGREE = 24
# Far more than the steps of assets without volatility need. Past it, the integrand is noise.
_MOST_PANELS = 3000
# The normal score of the smallest double.
_LARGEST_SCORE = 38.0


def option_price(
    option: RankOption, assets: Any, discount: DiscountCurve, tolerance: float
) -> Price:
    """Do the work of `price` for an option."""
    centres, deviations, factor = log_prices(option, assets, discount)
    size, put = assets.size, option.kind == "put"
    ranks = option.ranks(size)
    low, high, certain = in_the_money(option, centres, deviations)
    # A call counts the assets above x, so that its small probabilities are no differences.
    counts, place = np.unique(ranks if put else size + 1 - ranks, return_inverse=True)
    model = assets.copula.factor_model(size)
    floor = 1e-4 * tolerance * np.exp(centres + deviations**2 / 2).mean()

    def chances(rule: Rule) -> Floats:
        below, above = model.conditional(rule)
        return rank_chances(below, above, counts) if put else rank_chances(above, below, counts)

    def integrand(logs: Floats) -> tuple[Floats, Floats]:
        prices = np.exp(logs)[:, None]
        u, v = Normal().split((logs[:, None] - centres) / np.maximum(deviations, 1e-300))
        least = np.maximum(floor / 10 / (high - low) / prices, 1e-28)
        found, errors = model.expect(u, v, chances, tolerance / 10, least, int(counts[-1]))
        return prices * found, prices * errors

    values, errors = np.zeros((2, counts.size))
    if low < high:
        values, errors = integrate_panels(
            integrand, low, high, lambda found: np.maximum(tolerance * (certain + found), floor)
        )
    values = factor * (certain + values[place])
    return option_result(option, assets, values, factor * errors[place] + 1e-14 * values)


def in_the_money(
    option: RankOption, centres: Floats, deviations: Floats
) -> tuple[float, float, float]:
    """Return the log prices between which to integrate, and the payoff that is certain."""
    ranks = option.ranks(centres.size)
    low = np.sort(centres - _REACH * deviations)[ranks.min() - 1]
    high = np.sort(centres + (_REACH + deviations) * deviations)[ranks.max() - 1]
    strike = math.log(option.strike) if option.strike else -math.inf
    if option.kind == "put":
        return low, min(high, strike), max(option.strike - math.exp(high), 0.0)
    return max(low, strike), high, max(math.exp(low) - option.strike, 0.0)


def normal_scores(u: Floats, v: Floats) -> Floats:
    """Return the finite normal scores of copula variables `u`, whose complements are `v`."""
    return np.clip(Normal().quantile(u, v), -_LARGEST_SCORE, _LARGEST_SCORE)


def option_estimate(
    option: RankOption, assets: Any, discount: DiscountCurve, design: Design
) -> PathMeans:
    """Return the mean discounted payoff over simulated prices."""
    centres, deviations, factor = log_prices(option, assets, discount)
    ranks, sign = option.ranks(assets.size), 1.0 if option.kind == "call" else -1.0
    sampler = Plain(assets.copula.factor_model(assets.size))

    def draw(block: PathBlock) -> tuple[Floats, Floats]:
        scores = normal_scores(*sampler(block.uniforms())[:2])
        prices = np.exp(np.sort(centres + deviations * scores, axis=1)[:, ranks - 1])
        payoffs = factor * np.maximum(sign * (prices - option.strike), 0.0)
        return payoffs[None], payoffs / max(option.strike, assets.spots.max())

    return estimate(design, sampler.dimension, np.ones(1), draw)


def option_result(
    option: RankOption, assets: Any, values: Floats, errors: Floats, simulated: bool = False
) -> Price:
    """Return one value and one error a rank as a Price, which then has no legs."""
    n = int(option.ranks(assets.size)[0]) if isinstance(option.n, str) else option.n
    error = by_rank(errors, n)
    return Price(n, by_rank(values, n), None, None, None, error, error if simulated else None)


def log_prices(
    option: RankOption, assets: Any, discount: DiscountCurve
) -> tuple[Floats, Floats, float]:
    """Return the means and deviations of the log prices at maturity, and the discount factor."""
    if not isinstance(assets, Assets):
        raise InputError(f"An option is priced on pricing.Assets, but it was given {assets!r}.")
    factor = float(discount.factor(option.maturity))
    deviations = assets.volatilities * math.sqrt(option.maturity)
    checks.refuse(
        deviations > _LARGEST_DEVIATION,
        deviations,
        "volatility * sqrt(maturity)",
        f"be at most {_LARGEST_DEVIATION}",
    )
    forwards = np.log(assets.spots / factor) - assets.dividends * option.maturity
    return forwards - deviations**2 / 2, deviations, factor


def integrate_panels(
    integrand: Callable[[Floats], tuple[Floats, Floats]],
    low: float,
    high: float,
    allowed: Callable[[Floats], Floats],
) -> tuple[Floats, Floats]:
    """Integrate values and their errors (points, columns) by adaptive Clenshaw-Curtis panels.

    A panel's ends are among its nodes, so a steep rise cannot hide between two panels.
    """
    points = chebyshev.chebpts2(_DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(points, _DEGREE))
    weights = chebyshev.chebval(1.0, chebyshev.chebint(to_series, lbnd=-1))
    halves = np.full(2, (high - low) / 4)
    middles = low + halves * np.array([1, 3])
    fits: list[Floats] = []
    while middles.size < _MOST_PANELS:
        for middle, half in zip(middles[len(fits) :], halves[len(fits) :], strict=True):
            found, inner = integrand(middle + half * points)
            rough = np.abs(to_series[-3:] @ found).sum(axis=0)
            fits.append(half * np.stack((weights @ found, rough, weights @ inner)))
        table = np.array(fits)
        values, rough, inner = table.sum(axis=0)
        if (rough + inner <= allowed(values)).all():
            return values, rough + inner
        shares = (table[:, 1] / allowed(values)).max(axis=1)
        split = shares >= shares.max() / 10
        fits, half = list(table[~split]), halves[split] / 2
        middles = np.concatenate((middles[~split], middles[split] - half, middles[split] + half))
        halves = np.concatenate((halves[~split], half, half))
    raise SolverError("The integral over prices did not reach the tolerance. Pass a larger one.")
