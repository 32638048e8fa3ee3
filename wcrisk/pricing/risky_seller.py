"""A CDS whose seller may default, as a first-to-default swap that pays nothing on the seller."""

from typing import Any

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.pricing.basket import Basket, RankModel

# A basket ranks a tie at random. Raising the seller's hazard by this share gives it every tie.
_TIE_BREAK = 1e-11


def with_seller(name: Basket, seller: Any, copula: Any) -> Basket | RankModel:
    """Return the law of the one `name` and its seller."""
    if not isinstance(seller, HazardCurve):
        raise InputError(f"seller must be a HazardCurve, but it is {seller!r}.")
    if not isinstance(copula, Copula) and copula != "extremal":
        raise InputError(
            'With a seller, copula must be one such as pricing.Gaussian(0.5), or "extremal", '
            f"but it is {copula!r}."
        )
    if np.isinf(np.append(name.curves[0].hazards, seller.hazards)).any():
        raise InputError("With a seller, every hazard must be finite. Cap the infinite one.")
    terms = [name.recovery[0], 1.0], name.notional[0]
    if isinstance(copula, str):
        return MaximalCouplingLaw(Basket([name.curves[0], seller], None, *terms))
    first_in_ties = HazardCurve(seller.times, seller.hazards * (1 + _TIE_BREAK))
    return Basket([name.curves[0], first_in_ties], copula, *terms)


class MaximalCouplingLaw:
    """Two names that default together with the density ``min(f, g)``, and are else independent.

    It is a `RankModel` of the first default alone, in which a tie pays nothing.
    """

    def __init__(self, basket: Basket) -> None:
        self.basket = basket
        first, second = basket.curves
        starts = np.union1d(0.0, np.append(first.knots, second.knots))
        ends = np.append(starts[1:], np.inf)
        hazards = np.array([first.hazard(ends), second.hazard(ends)])
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(hazards) - [curve.cumulative_hazard(starts) for curve in basket.curves]
            crossings = starts + (logs[0] - logs[1]) / (hazards[0] - hazards[1])
        self.edges = np.union1d(starts, crossings[(starts < crossings) & (crossings < ends)])
        # Between edges one density stays the larger, and its excess is that name's own defaults.
        gaps = self._gap(np.append(self.edges, np.inf))
        self.gaps, excess = gaps[:-1], np.append(np.diff(gaps), -gaps[-1])
        self.later = np.maximum([excess, -excess], 0.0)[:, ::-1].cumsum(axis=1)[:, ::-1]

    def _gap(self, times: Floats) -> Floats:
        return np.asarray(self.basket.curves[0].cdf(times) - self.basket.curves[1].cdf(times))

    def kinks(self, horizon: float) -> Floats:
        """Return the times at which the larger density may change."""
        return self.edges[(self.edges > 0) & (self.edges < horizon)]

    def rank_law(self, times: Floats, amounts: Floats) -> tuple[Floats, Floats, float]:
        """Return the first default's probability and its weighted density, each (times, 1)."""
        cell = self.edges.searchsorted(times, "right") - 1
        rise = self._gap(times) - self.gaps[cell]
        # Of the mass that is not shared, `apart` in all, each name has this much still to come.
        left, apart = self.later[:, cell] - np.maximum([rise, -rise], 0.0), self.later[0, 0]
        shares = left / apart if apart > 0 else np.ones(left.shape)
        first, second = self.basket.curves
        chance = first.cdf(times) + shares[0] * (apart - left[1])
        after = np.nextafter(times, np.inf)
        f, g = (curve.hazard(after) * curve.survival(times) for curve in (first, second))
        density = amounts @ (np.maximum([f - g, g - f], 0.0) * shares[::-1])
        return chance[:, None], density[:, None], 1e-15
