"""A contract's price under several copulas, beside its range over all of them."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.core.documented import Documented
from wcrisk.core.progress import task
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.copulas.loadings import Loaded
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contracts import NthToDefault
from wcrisk.pricing.implied_correlation import implied_correlation
from wcrisk.pricing.model_free import price_bounds
from wcrisk.pricing.quadrature import price
from wcrisk.pricing.result import Price
from wcrisk.pricing.sensitivities.methods import greeks
from wcrisk.pricing.sensitivities.result import Greeks
from wcrisk.pricing.tranches.contract import Tranche

_GREEKS = ("rate", "maturity", "theta", "tau", "hazard", "spread", "loading", "jump_to_default")


@dataclass(frozen=True, eq=False)
class Valuation(Documented):
    """What ``wcrisk basket`` finds. Each figure is a list with an entry a rank, or a tranche.

    `lower`, `upper` and each of `copulas` map the columns of `Price.summary` to such lists.
    `spread`, `upfront` and `notional` are one number, unless they came from a file.
    """

    _kind = "basket"
    _document_module = "wcrisk.report.basket"

    names: Sequence[str]
    n: Sequence[int] | None
    tranche: Sequence[str] | None
    maturity: float
    spread: float | Sequence[float]
    upfront: float | Sequence[float]
    notional: float | Sequence[float]
    lower: Mapping[str, Any]
    upper: Mapping[str, Any]
    copulas: Mapping[str, Mapping[str, Any]]
    notes: tuple[str, ...]


@task("Pricing")
def value_contract(
    contract: NthToDefault | Tranche,
    basket: Basket,
    copulas: Mapping[str, Copula],
    discount: DiscountCurve,
    *,
    with_greeks: bool,
    quoted: bool,
) -> dict[str, Any]:
    """Return the fields of a `Valuation` that hold figures.

    If the tranches' terms are `quoted` prices, each copula gains the correlations that they imply.
    """
    bounds = unpaid = price_bounds(contract, basket, discount)
    if np.any(contract.spread):
        # A copula reaches a bound on the fair spread if it reaches that on the protection.
        unpaid = price_bounds(dataclasses.replace(contract, spread=0.0), basket, discount)
    lower = {"attained": bounds.lower_attained, "spread_attained": unpaid.lower_attained}
    upper = {"attained": bounds.upper_attained, "spread_attained": unpaid.upper_attained}
    models = {}
    for family, copula in copulas.items():
        curves = dict(zip(basket.names, basket.curves, strict=True))
        joined = Basket(curves, copula, basket.recovery, basket.notional)
        slopes = greeks(contract, joined, discount) if with_greeks else None
        found = slopes.price if slopes else price(contract, joined, discount)
        models[family] = _parameters(copula) | _figures(found)
        if slopes:
            models[family]["greeks"] = _greeks(slopes)
        if quoted and isinstance(contract, Tranche):
            implied = implied_correlation(contract, joined, discount)
            models[family] |= {
                "base_correlation": implied.base,
                "compound_correlation": implied.compound,
                "correlation_note": implied.note,
            }
    lower, upper = _figures(bounds.lower) | lower, _figures(bounds.upper) | upper
    return {"lower": lower, "upper": upper, "copulas": models}


def _parameters(copula: Copula) -> dict[str, Any]:
    """Describe a copula. With a loading a name, its correlation is the mean over the pairs."""
    correlation = copula.correlation if isinstance(copula, Loaded) else None
    if copula.size and correlation is not None:
        pairs = math.comb(copula.size, 2)
        correlation = float(np.triu(correlation, 1).sum()) / pairs if pairs else None
    tau, dof = None if copula.size else copula.tau, getattr(copula, "dof", None)
    return {"copula": repr(copula), "tau": tau, "correlation": correlation, "dof": dof}


def _figures(found: Price) -> dict[str, Any]:
    return {name: column.tolist() for name, column in found.summary().items()}


def _greeks(slopes: Greeks) -> dict[str, Any]:
    found = {kind: values for kind in _GREEKS if (values := getattr(slopes, kind)) is not None}
    return {
        kind: values.to_dict("list") if values.ndim > 1 else values.tolist()
        for kind, values in found.items()
    }
