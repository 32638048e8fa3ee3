"""Greeks of a contract on a basket."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError, warn
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.archimedean import Archimedean
from wcrisk.credit.copulas.base import Survival
from wcrisk.credit.copulas.elliptical import Elliptical
from wcrisk.credit.copulas.loadings import Loaded
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.numerics.finite_differences import elementwise_slope, slope
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.baskets import time_integration
from wcrisk.pricing.quadrature import ROUNDING, PricingProblem, price
from wcrisk.pricing.sensitivities.law_derivatives import SlopeLaw
from wcrisk.pricing.sensitivities.maturity_greeks import leg_drifts, moving_jumps
from wcrisk.pricing.sensitivities.rate_greeks import parallel_shift, rate_slopes
from wcrisk.pricing.sensitivities.result import Greeks, by_rank_and_name
from wcrisk.pricing.sensitivities.spread_greeks import spread_slopes

# The Greeks of the names get this many times the price's tolerance, of the largest of their kind.
_SLACK = 100.0
# The nearest to each edge at which the quadrature still resolves a derivative.
_LARGEST_LOADING = 1 - 1e-6
_LEAST_HAZARD = 1e-10
# From this many ranks on, one pass for all is faster than one for each.
_MANY_RANKS = 8
# Columns times names in one pass, whose law then takes about 100 MB.
_MOST_SLOPES = 20_000
# A grid's relative error in a derivative, over its bound on that of the price.
_GRID_ROUGHNESS = 10.0


def basket_greeks(contract: Any, basket: Any, discount: DiscountCurve, tolerance: float) -> Greeks:
    """Do the work of `greeks` for a basket, by quadrature."""
    if not isinstance(basket, Basket) or basket.copula is None:
        raise InputError(
            f"basket must be a Basket with a copula, but it is {basket!r}. For a contagion model, "
            "pass paths to simulate the Greeks."
        )
    basket.copula.factor_model(basket.size).require_integrable("Pass paths to simulate the Greeks")
    given = PricingProblem.of(contract, basket, discount, tolerance)
    inside = _inside(basket)
    problem = (
        given if inside is basket else PricingProblem.of(contract, inside, discount, tolerance)
    )
    passes = [_one_pass(problem, columns) for columns in _passes(problem)]
    found = {name: np.concatenate([one[name] for one in passes]) for name in passes[0]}
    jumps, jump_errors = moving_jumps(problem)
    found["maturity"] += np.column_stack([jumps, jump_errors])
    family = inside.copula.copula if isinstance(inside.copula, Survival) else inside.copula
    tau = None
    if isinstance(family, Archimedean):
        found["theta"] = _theta(problem, family)
        tau = found["theta"][:, 0] / family.tau_slope
    elif isinstance(family, Loaded) and family.loadings.size == basket.size:
        shared = float(family.loadings.flat[0])
        if shared and (family.loadings == shared).all():
            together = found["loading"][:, 0].reshape(problem.ranks.size, -1).sum(axis=1)
            tau = together / _tau_slope(family, shared)

    def shown(values: Floats | None) -> Any:
        if values is None:
            return None
        return by_rank_and_name(values[problem.place], contract.n, basket.names)

    kinds = ("hazard", "loading", "rate", "maturity", "theta", "jump_to_default")
    values = {name: shown(found[name][:, 0] if name in found else None) for name in kinds}
    by_tenor = found["by_tenor"]
    spread = np.where(np.isnan(by_tenor).all(axis=2), np.nan, np.nansum(by_tenor, axis=2))
    legs = found["legs"].transpose(1, 2, 0)
    return Greeks(
        price=problem.price(*legs)
        if inside is basket
        else price(contract, basket, discount, tolerance),
        spread=shown(spread),
        tau=shown(tau),
        error={name: float(found[name][:, 1].max()) for name in kinds if name in found},
        _names=range(basket.size) if basket.names is None else basket.names,
        _tenors=found["tenors"][0],
        _by_tenor=by_tenor[problem.place],
        _by_node=functools.partial(rate_slopes, given),
        **values,
    )


def _passes(problem: PricingProblem) -> list[Ints]:
    """Return the positions in `problem.ranks` that share each pass."""
    columns = np.arange(problem.ranks.size)
    if problem.layers is None and columns.size < _MANY_RANKS:
        return list(columns[:, None])
    return np.array_split(columns, math.ceil(columns.size * problem.basket.size / _MOST_SLOPES))


def _one_pass(problem: PricingProblem, columns: Ints) -> dict[str, Floats]:
    """Return the figures of some ranks or tranches: (columns, value and error, ...) for most."""
    contract, basket, size = problem.contract, problem.basket, problem.basket.size
    copula = basket.copula.copula if isinstance(basket.copula, Survival) else basket.copula
    shape = np.shape(getattr(copula, "loadings", ()))
    law = SlopeLaw.of(problem, columns, math.prod(shape) // size if shape else 0)
    rates, shift = problem.discount, parallel_shift(problem.discount, contract.maturity)

    def legs_and_slopes(times: Floats) -> Floats:
        legs = contract.unit_legs(times, rates)
        in_rate = shift.slope(functools.partial(contract.unit_legs, times))
        return np.concatenate([legs, in_rate, leg_drifts(contract, times, legs, rates)])

    payoff, constants = problem.payoff(legs_and_slopes)
    floors, split = problem.floors(payoff)[:, None], 1 + size * (1 + law.parts)
    jump, hazard, loading = slice(1, 1 + size), slice(1 + size, split), slice(split, None)

    def allowed(flat: Floats) -> Floats:
        values = flat.reshape(len(flat), columns.size, -1)[:3]
        limits = np.full((len(flat), *values.shape[1:]), np.inf)
        legs = np.abs(values[..., :1] + constants[:3, None])
        limits[:3, :, :1] = np.maximum(problem.tolerance * legs, floors)
        for kind in (jump, hazard, loading):
            largest = np.abs(values[..., kind]).max(axis=2, initial=0, keepdims=True)
            largest = np.maximum(largest, np.abs(values[..., :1]) / size)
            limits[:3, :, kind] = _SLACK * np.maximum(problem.tolerance * largest, floors)
        return limits.reshape(flat.shape)

    *integrals, fits = time_integration.integrate(
        law, payoff, problem.margins, problem.panels(), allowed
    )
    values, errors = np.reshape(integrals, (2, len(constants), columns.size, -1))
    if problem.layers is not None:
        # An estimate: a grid of losses moves a leg's derivatives in step with the leg.
        shares = problem.grid_errors[0, columns] / np.maximum(values[0, :, 0], 1e-300)
        errors[:, :, 1:] += _GRID_ROUGHNESS * shares[:, None] * np.abs(values[:, :, 1:])
        errors[3:, :, 0] += _GRID_ROUGHNESS * shares * np.abs(values[3:, :, 0])
    values[:, :, 0] += constants
    if problem.amounts is not None:
        # The density leaves out the loss on a first default that comes at once.
        values[0, problem.ranks[columns] == 1, jump] += (
            problem.amounts * payoff.legs(np.zeros(1))[1, 0]
        )
    errors += ROUNDING * np.abs(values)
    # The difference in the rate is exact to this much.
    errors[3:6] += 1e-10 * (np.abs(values[3:6]) + contract.maturity * np.abs(values[:3]))
    weights = problem.weights[:, columns]
    both = np.stack(
        [
            np.einsum("lc,klcn->ckn", w, x.reshape(-1, 3, *x.shape[1:]))
            for w, x in ((weights, values), (np.abs(weights), errors))
        ],
        axis=1,
    )
    found = {
        "legs": np.array([values[:3, :, 0], errors[:3, :, 0]]).transpose(2, 0, 1),
        "rate": both[:, :, 1, 0],
        "maturity": both[:, :, 2, 0],
        "jump_to_default": both[:, :, 0, jump],
        "hazard": both[:, :, 0, hazard].reshape(columns.size, 2, -1, size).sum(axis=2),
    }
    if law.factors:
        by_name = both[:, :, 0, loading].reshape(columns.size, 2, -1, size).swapaxes(2, 3)
        found["loading"] = by_name.reshape(columns.size, 2, *shape)
    times = np.concatenate([problem.margins.times(fit.moments) for fit in fits])
    nodes = np.einsum(
        "lc,pln->pnc", weights, np.concatenate([f.weights[:, :3] for f in fits], axis=2)
    )
    laws = np.concatenate(
        [f.values.reshape(*f.values.shape[:2], columns.size, -1)[..., hazard] for f in fits], axis=1
    )
    by_date = np.einsum("pnc,pnci->cni", nodes, laws)
    in_hazard = by_date[..., size:] if law.parts > 1 else np.zeros(by_date.shape)
    tenors, by_tenor = spread_slopes(
        problem, times, by_date[..., :size] / times[:, None], in_hazard
    )
    return found | {"tenors": tenors[None], "by_tenor": by_tenor}


def _theta(problem: PricingProblem, family: Archimedean) -> Floats:
    """Return the derivative in theta and its error, (ranks, 2). The factor's own law moves too."""
    basket = problem.basket
    contract, tolerance = problem.contract, max(1e-3 * problem.tolerance, 1e-11)
    first = np.unique(problem.place, return_index=True)[1]

    def value(theta: float) -> tuple[Floats, Floats]:
        copula: Any = dataclasses.replace(family, theta=theta)
        copula = copula.survival() if isinstance(basket.copula, Survival) else copula
        moved = Basket(basket.curves, copula, basket.recovery, basket.notional)
        result = price(contract, moved, problem.discount, tolerance)
        return np.atleast_1d(result.value)[first], np.atleast_1d(result.error)[first]

    step = 1e-3 * max(family.theta - family.independence, 0.05)
    return np.column_stack(slope(value, family.theta, step, family.independence))


def _tau_slope(family: Loaded, loading: float) -> float:
    """Return the derivative of Kendall's tau in a loading that all names share."""
    if isinstance(family, Elliptical):
        # The correlation, the loading squared, is sin(pi tau / 2).
        return 4 * loading / (math.pi * math.sqrt(1 - loading**4))

    def tau(at: Floats) -> Floats:
        return np.array(dataclasses.replace(family, loadings=float(at)).tau)

    step = 5e-3 * min(abs(loading), 1 - abs(loading))
    return float(elementwise_slope(tau, np.array(loading), step))


def _inside(basket: Basket) -> Basket:
    """Return `basket`, moved off any edge at which its value need not have a derivative."""
    copula, curves, notes = basket.copula, list(basket.curves), []
    for i, curve in enumerate(curves):
        if curve.hazards[0] == 0:
            curves[i] = HazardCurve(curve.times, np.maximum(curve.hazards, _LEAST_HAZARD))
            assign(curves[i], quote_terms=curve.quote_terms)
            notes = [f"a hazard of {_LEAST_HAZARD:g} in place of 0"]
    if hasattr(copula, "loadings"):
        rows = copula.loadings.reshape(basket.size, -1)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        if lengths.max() > _LARGEST_LOADING:
            rows = rows * _LARGEST_LOADING / np.maximum(lengths, _LARGEST_LOADING)
            copula = dataclasses.replace(copula, loadings=rows.reshape(copula.loadings.shape))
            notes.append(f"a loading of {_LARGEST_LOADING:g} in size in place of 1")
    if not notes:
        return basket
    message = f"The Greeks are taken at {' and at '.join(notes)}. They need not exist at the edge."
    warn(message)
    return Basket(curves, copula, basket.recovery, basket.notional)
