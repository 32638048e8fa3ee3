"""Greeks of an option on the n-th lowest price (Schröter 2012, chapter 7).

The payoff moves with an asset only where that asset is the n-th lowest and in the money. So every
Greek is linear in the value and in two means over that event: of the asset's price, and of its
price times its normal score. They are the slopes in the mean and the deviation of its log price.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.copulas.factor_quadrature import Rule
from wcrisk.credit.copulas.idiosyncratic import Normal
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing import options
from wcrisk.pricing.assets import Assets, RankOption
from wcrisk.pricing.baskets.count_recursion import prefix_laws
from wcrisk.pricing.result import Price
from wcrisk.pricing.sampling.batches import Design, PathBlock, estimate
from wcrisk.pricing.sampling.importance import Plain
from wcrisk.pricing.sensitivities.result import by_rank_and_name, name_index
from wcrisk.pricing.simulation import warn_if_thin

_BY_ASSET = ("delta", "vega", "dividend")
# The Greeks get this many times the price's tolerance, of the largest of their kind.
_SLACK = 100.0
# An asset's density is a spike of this width in the log price, which rounding must not blur.
_LEAST_DEVIATION = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class OptionGreeks:
    """Derivatives of an option's value, each per unit.

    A figure with one entry an asset is an array, or a Series if the assets have labels. If the
    option's `n` is a sequence, every figure gains a first axis for the rank.

    Attributes
    ----------
    price : Price
    delta, vega, dividend : array (assets,)
        In the asset's spot, volatility and dividend yield.
    rate : float
        In a parallel shift of the continuously compounded rates.
    maturity : float
        In the maturity, in years. The time decay, theta, is minus this.
    error : dict
        The largest estimated absolute error in each of those five; if simulated, standard error.
    standard_error : dict or None
        If simulated, that of each of those five, in its shape.
    """

    price: Price
    delta: Any
    vega: Any
    dividend: Any
    rate: Any
    maturity: Any
    error: dict[str, float]
    standard_error: dict[str, Any] | None
    _names: Any

    def summary(self) -> Any:
        """Return a DataFrame of the Greeks that have one entry an asset."""
        import pandas as pd

        columns = {name: np.ravel(getattr(self, name)) for name in _BY_ASSET}
        if self.standard_error is not None:
            columns |= {f"{name}_error": np.ravel(self.standard_error[name]) for name in _BY_ASSET}
        return pd.DataFrame(columns, name_index(self._names, self.price.n))

    def __repr__(self) -> str:
        return f"OptionGreeks({len(self._names)} assets, {self.price!r})"


def option_greeks(
    option: RankOption, assets: Any, discount: DiscountCurve, tolerance: float
) -> OptionGreeks:
    """Do the work of `greeks` for an option, by quadrature."""
    centres, deviations, factor = options.log_prices(option, assets, discount)
    rule = f"be at least {_LEAST_DEVIATION:g} for Greeks by quadrature (or pass paths)"
    checks.refuse(deviations < _LEAST_DEVIATION, deviations, "volatility * sqrt(maturity)", rule)
    size, ranks = assets.size, option.ranks(assets.size)
    model = assets.copula.factor_model(size)
    model.require_integrable("Pass paths to simulate the Greeks")
    price = options.option_price(option, assets, discount, tolerance)
    low, high, _ = options.in_the_money(option, centres, deviations)
    forward, tolerance = np.exp(centres + deviations**2 / 2).mean(), min(_SLACK * tolerance, 0.01)

    def integrand(logs: Floats) -> tuple[Floats, Floats]:
        prices, scores = np.exp(logs)[:, None], (logs[:, None] - centres) / deviations
        least = np.maximum(1e-5 * tolerance * forward / (high - low) / prices, 1e-28)
        both = np.array(
            model.expect(
                *Normal().split(scores),
                lambda nodes: _densities(model, nodes, ranks, deviations),
                tolerance / 100,
                least,
            )
        ).reshape(2, logs.size, ranks.size, size + 1)
        both = np.concatenate([both, both[..., 1:] * scores[:, None]], axis=3)
        values, errors = both.reshape(2, logs.size, -1) * prices
        return values, np.abs(errors)

    def allowed(found: Floats) -> Floats:
        largest = np.abs(found.reshape(ranks.size, -1)).max(axis=1, initial=1e-4 * forward)
        return np.asarray(tolerance * largest.repeat(2 * size + 1))

    found = np.zeros((2, ranks.size, 2 * size + 1))
    if low < high:
        found += np.reshape(options.integrate_panels(integrand, low, high, allowed), found.shape)
    found *= factor
    found[0] *= 1 if option.kind == "call" else -1
    found[:, :, 0] = np.atleast_1d(price.value), np.atleast_1d(price.error)
    weights = _chain_rule(option, assets, discount)
    return _result(price, assets, found[0] @ weights, found[1] @ np.abs(weights))


def simulated_option_greeks(
    option: RankOption, assets: Any, discount: DiscountCurve, design: Design
) -> OptionGreeks:
    """Return the mean of each path's own derivative, which is unbiased."""
    centres, deviations, factor = options.log_prices(option, assets, discount)
    size, ranks = assets.size, option.ranks(assets.size)
    sign = 1.0 if option.kind == "call" else -1.0
    sampler = Plain(assets.copula.factor_model(size))
    weights = np.column_stack([np.eye(2 * size + 1, 1), _chain_rule(option, assets, discount)])

    def draw(block: PathBlock) -> tuple[Floats, Floats]:
        scores = options.normal_scores(*sampler(block.uniforms())[:2])
        logs = centres + deviations * scores
        nth = np.sort(logs, axis=1)[:, ranks - 1, None]
        payoffs = factor * np.maximum(sign * (np.exp(nth) - option.strike), 0.0)
        chosen = logs[:, None] == nth
        slopes = chosen * (
            sign * factor * np.exp(nth) * (payoffs > 0) / chosen.sum(2, keepdims=True)
        )
        parts = np.concatenate([payoffs, slopes, slopes * scores[:, None]], axis=2)
        hits = payoffs[..., 0] / max(option.strike, assets.spots.max())
        return (parts @ weights).reshape(1, block.paths, -1), hits

    found = estimate(
        design, sampler.dimension, np.ones(1), draw, columns=ranks.size * len(weights.T)
    )
    warn_if_thin(found, option.n, "end in the money", "Use more paths.")
    values, errors = found.legs.reshape(ranks.size, -1), found.error.reshape(ranks.size, -1)
    price = options.option_result(option, assets, values[:, 0], errors[:, 0], simulated=True)
    return _result(price, assets, values[:, 1:], errors[:, 1:])


def _densities(model: FactorModel, nodes: Rule, ranks: Ints, deviations: Floats) -> Floats:
    """Return the density of each asset's being the n-th lowest at a log price, a column a node.

    Each rank has a row an asset, after one for the chance that fewer than n lie below. That has a
    step where a density has a spike, which the panels could otherwise miss.
    """
    below, above = model.conditional(nodes)
    with np.errstate(invalid="ignore", divide="ignore"):
        scores = options.normal_scores(*model.margin.split(nodes.marginal))
        speeds = Normal().log_pdf(scores) - model.margin.log_pdf(nodes.marginal)
        logs = speeds.T[:, nodes.line] + model.noise.log_pdf(model.scores(nodes))
    density = np.exp(np.where(np.isfinite(nodes.marginal).T[:, nodes.line], logs, -np.inf))
    density *= nodes.stretch[nodes.line] / (model.scales * deviations)[:, None]
    if ranks.max() > len(below) + 1 - ranks.min():
        below, above, ranks = above, below, len(below) + 1 - ranks
    before = prefix_laws(below, above, int(ranks.max()))
    after = prefix_laws(below[::-1], above[::-1], int(ranks.max()))[-2::-1]
    rows = []
    for n in ranks:
        others = np.einsum("ikn,ikn->in", before[:-1, :n], after[:, :n][:, ::-1])
        rows += [before[-1:, :n].sum(axis=1), others * density]
    return np.concatenate(rows)


def _chain_rule(option: RankOption, assets: Assets, discount: DiscountCurve) -> Floats:
    """Return the matrix from the value and the two means of each asset to the Greeks."""
    years, sigmas, size = option.maturity, assets.volatilities, assets.size
    value, mean, deviation = np.split(np.eye(2 * size + 1), [1, size + 1], axis=1)
    growth = mean.sum(axis=1) - value[:, 0]
    # At a knot of the curve, the mean of the two sides.
    forward = discount.forward([years, np.nextafter(years, np.inf)]).mean()
    drift = mean @ (assets.dividends + sigmas**2 / 2)
    maturity = forward * growth - drift + deviation @ sigmas / (2 * math.sqrt(years))
    vega = deviation * math.sqrt(years) - mean * sigmas * years
    return np.column_stack([mean / assets.spots, vega, -years * mean, years * growth, maturity])


def _result(price: Price, assets: Assets, values: Floats, errors: Floats) -> OptionGreeks:
    def split(table: Floats) -> dict[str, Any]:
        parts = [*np.split(table[:, :-2], 3, axis=1), *table[:, -2:].T]
        shown = (by_rank_and_name(part, price.n, assets.names) for part in parts)
        return dict(zip((*_BY_ASSET, "rate", "maturity"), shown, strict=True))

    return OptionGreeks(
        price=price,
        error={name: float(np.max(np.asarray(each))) for name, each in split(errors).items()},
        standard_error=None if price.standard_error is None else split(errors),
        _names=range(assets.size) if assets.names is None else assets.names,
        **split(values),
    )
