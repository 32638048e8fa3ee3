"""Prices by quadrature over time and over the copula's factors."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError, SolverError
from wcrisk.core.progress import task
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.curves.discount import DiscountCurve, as_discount
from wcrisk.pricing.assets import Assets, RankOption
from wcrisk.pricing.basket import Basket, LossModel, RankModel
from wcrisk.pricing.baskets import time_integration
from wcrisk.pricing.baskets.comonotone_law import ComonotoneLaw, crossings
from wcrisk.pricing.baskets.copula_law import DefaultLaw, is_smooth_gaussian
from wcrisk.pricing.baskets.hazard_table import Margins, Moments
from wcrisk.pricing.baskets.nth_default_law import CopulaRankLaw
from wcrisk.pricing.baskets.tranche_layers import Layers
from wcrisk.pricing.contracts import (
    Contract,
    DefaultPayoff,
    checked_contract,
    checked_ranks,
    ranks_within,
)
from wcrisk.pricing.options import option_price
from wcrisk.pricing.result import Price
from wcrisk.pricing.tranches.contract import Tranche
from wcrisk.pricing.tranches.loss_recursion import CopulaTrancheLaw

# Allowed for in every reported error, since no refinement can show it.
ROUNDING = 2e-13
_TIGHTEST = 1e-12
# Names with less noise than this swap places so abruptly that panels must end where they do.
_NEARLY_COMONOTONE = 0.02
# With less noise than this, a loading is 1 or -1.
_COMONOTONE = 1e-13
# The rules for smooth Gaussian loadings beat their stated errors by about this much.
_SMOOTH_GAIN = 50
# With more crossings than this, each is too small to need a panel.
_MOST_CROSSINGS = 20_000
# The shares of the maturity at which the error of a grid of losses is bounded. It moves slowly.
_GRID_ERROR_DATES = np.array([1 / 64, 1 / 16, 1 / 6, 1 / 3, 2 / 3, 1])
# The rounding in a senior tranche, as a share of the portfolio: its loss is a difference.
_SENIOR_ROUNDING = 2e-15


@task("Pricing")
def price(
    contract: Contract | RankOption,
    basket: Basket | RankModel | Assets,
    discount: float | DiscountCurve = 0.0,
    tolerance: float = 1e-8,
) -> Price:
    """Price a contract on the n-th default, a tranche, or an option on a rank, by quadrature.

    Given the copula's factors the names are independent, so the law of the default count follows
    from adding one name at a time. That law is averaged over the factors and integrated over time
    (Schröter 2012, chapter 6). All ranks, or all tranches, come from one pass.

    Parameters
    ----------
    contract : NthToDefault, Tranche, CreditLinkedNote, DefaultPayoff or RankOption
    basket : Basket, contagion model with an exact law, or Assets for an option
    discount : float or DiscountCurve
        A number is a flat, continuously compounded rate. Assets grow at it, less dividends.
    tolerance : float
        The largest relative error of each leg, from 1e-12 to 0.01. A leg below 1e-4 of the
        notional, or an option below 1e-4 of the mean forward, is held to the absolute error that
        it would have at that size. A tranche on losses with too many distinct sums is priced on a
        grid of losses, which `tolerance` refines but does not bind: see the result's `error`.

    Raises
    ------
    InputError
        If the copula has too many factors for quadrature. Use `simulate` then.
    SolverError
        If the tolerance cannot be met.
    """
    if isinstance(contract, RankOption):
        return option_price(contract, basket, as_discount(discount), checked_tolerance(tolerance))
    problem = PricingProblem.of(contract, basket, discount, tolerance)
    return problem.price(*problem.legs(problem.law(problem.amounts)))


@task("Default probabilities")
def default_probability(
    basket: Basket | RankModel, n: int | Sequence[int], times: ArrayLike, tolerance: float = 1e-8
) -> Any:
    """Return the probability that the n-th default has come by each of `times`.

    The shape is that of `times`, followed by that of `n`. `tolerance` is as for `price`.
    """
    names, tolerance, n = _names(basket), checked_tolerance(tolerance), checked_ranks(n)
    ranks, place = np.unique(ranks_within(n, names.size), return_inverse=True)
    dates = checked_times(times)
    margins = Margins.of(names.curves, dates.max())
    values = law_at(_law(basket, margins, ranks, None), margins.locate(dates.ravel()), tolerance)[0]
    return np.clip(values[:, 0, place], 0, 1).reshape(dates.shape + np.shape(n))[()]


@dataclass(frozen=True, eq=False)
class PricingProblem:
    """Validated inputs. `ranks` are distinct and increasing, and ``ranks[place]`` is `n`.

    For tranches, `layers` says what the columns are, and `ranks` only numbers them.
    """

    contract: Contract
    source: Basket | RankModel
    basket: Basket
    discount: DiscountCurve
    tolerance: float
    margins: Margins
    ranks: Ints
    place: Ints
    layers: Layers | None

    @classmethod
    def of(cls, contract: Any, source: Any, discount: Any, tolerance: Any) -> Self:
        """Validate the arguments of a pricer."""
        contract, basket = checked_contract(contract), _names(source)
        layers = contract.layers(basket) if isinstance(contract, Tranche) else None
        columns = np.arange(layers.low.size) if layers else contract.ranks(basket)
        ranks, place = np.unique(columns, return_inverse=True)
        margins = Margins.of(basket.curves, contract.maturity)
        terms = as_discount(discount), checked_tolerance(tolerance)
        return cls(contract, source, basket, *terms, margins, ranks, place, layers)

    @property
    def weights(self) -> Floats:
        """The value's derivative in each leg of each of `ranks`, (3, columns)."""
        return self.contract.leg_weights(self.basket)[
            :, np.unique(self.place, return_index=True)[1]
        ]

    @property
    def amounts(self) -> Floats | None:
        """Each name's amount, or None if they are equal, so that who defaults does not matter."""
        amounts = self.contract.default_amounts(self.basket)
        return amounts if np.ptp(amounts) > 4e-16 * amounts.max() else None

    def law(self, amounts: Floats | None) -> DefaultLaw:
        """Return the law of the ranks or the tranches."""
        return self.tranche_law or _law(self.source, self.margins, self.ranks, amounts)

    @functools.cached_property
    def tranche_law(self) -> DefaultLaw | None:
        """The law of the tranches, if they are the columns."""
        source, margins, layers = self.source, self.margins, self.layers
        if layers is None:
            return None
        if isinstance(source, LossModel):
            return _model_tranche_law(source, margins, layers)
        model = _factor_model(source)
        if _is_comonotone(model):
            return ComonotoneLaw(margins, model.loadings[:, 0] > 0, self.ranks, None, layers)
        return CopulaTrancheLaw(margins, model, layers, layers.states(self.tolerance))

    @functools.cached_property
    def grid_errors(self) -> Floats:
        """What a grid of losses can add to the tranches' legs, (3, columns)."""
        law = self.tranche_law
        if not isinstance(law, CopulaTrancheLaw) or not law.states.share.any():
            return np.zeros((3, self.ranks.size))
        moments = self.margins.locate(self.contract.maturity * _GRID_ERROR_DATES)
        legs = self.contract.unit_legs(
            np.concatenate([[0.0], self.dates(), [np.inf]]), self.discount
        )
        return np.outer(np.abs(np.diff(legs)).sum(axis=1), law.grid_error(moments).max(axis=0))

    def legs(self, law: DefaultLaw) -> tuple[Floats, Floats]:
        """Return the expected legs under `law` and their errors, each (3, columns)."""
        payoff, constants = self.payoff(lambda times: self.contract.unit_legs(times, self.discount))
        floors = self.floors(payoff)

        def allowed(values: Floats) -> Floats:
            return np.maximum(self.tolerance * np.abs(values + constants), floors)

        values, errors, _ = time_integration.integrate(
            law, payoff, self.margins, self.panels(), allowed
        )
        return values + constants, errors + ROUNDING * (np.abs(values) + 1e-2 * np.abs(constants))

    def payoff(self, legs: Callable[[Floats], Floats]) -> tuple[time_integration.Payoff, Floats]:
        """Scale `legs`, in threes. Return their excess over no default, and their value then."""
        amounts, notional = self.amounts, self.contract.premium_notional(self.basket)
        first = self.contract.default_amounts(self.basket)[0] if amounts is None else 0.0
        never = legs(np.array([np.inf]))
        scales = np.tile([first, notional, notional], len(never) // 3)[:, None]
        is_first = np.arange(len(never))[:, None] % 3 == 0

        def parts(times: Floats) -> Floats:
            excess = legs(times) - never
            return (
                (scales * excess)[None]
                if amounts is None
                else np.stack([scales * excess, is_first * excess])
            )

        return time_integration.Payoff(parts, self.dates()), scales * never

    def dates(self) -> Floats:
        """Return the dates between which the legs are smooth. The last is the maturity."""
        knots = self.discount.knots
        dates = np.union1d(self.contract.leg_dates(), knots[knots < self.contract.maturity])
        if isinstance(self.contract, DefaultPayoff):
            return time_integration.smooth_pieces(
                lambda t: self.contract.unit_legs(t, self.discount)[2], dates
            )
        return dates

    def floors(self, payoff: time_integration.Payoff) -> Floats:
        """Return the absolute error that each leg may have however small it is, (3, 1)."""
        sizes = np.full((3, 1), self.contract.premium_notional(self.basket))
        sizes[0] = self.contract.default_amounts(self.basket).mean()
        if isinstance(self.contract, DefaultPayoff):
            sizes[2] = np.abs(payoff.legs(payoff.dates)[0, 2]).max()
        return np.asarray(np.maximum(max(1e-4 * self.tolerance, 1e-14) * sizes, 1e-300))

    def panels(self, extra_digits: float = 0.0) -> list[time_integration.Panel]:
        """Return the panels from which the time integral starts."""
        breaks, refinement, horizon = (
            None,
            _first_refinement(self.tolerance),
            self.contract.maturity,
        )
        if isinstance(self.source, Basket):
            model = _factor_model(self.source)
            signs = np.sign(model.loadings[:, 0]) * (model.scales < _NEARLY_COMONOTONE)
            if np.count_nonzero(signs) > 1 and model.loadings.shape[1] == 1:
                lengths = time_integration.segment_lengths(self.margins, horizon)
                breaks = crossings(self.margins, lengths, signs, _MOST_CROSSINGS)
            if is_smooth_gaussian(model):
                refinement = _first_refinement(_SMOOTH_GAIN * self.tolerance)
        elif (kinks := self.source.kinks(horizon)).size:
            breaks = self.margins.locate(kinks)
        # A density is rougher than a probability, and its errors are not damped by the payoff.
        digits = extra_digits - math.log10(self.tolerance) + (0 if self.amounts is None else 2.5)
        return time_integration.first_panels(self.margins, horizon, digits, refinement, breaks)

    def price(self, legs: Floats, errors: Floats) -> Price:
        """Return the result, with the ranks in the contract's order."""
        legs = np.vstack([np.maximum(legs[:2], 0.0), legs[2:]])[:, self.place]
        error = (np.abs(self.weights) * (errors + self.grid_errors)).sum(axis=0)[self.place]
        if isinstance(self.contract, Tranche):
            legs = self.contract.from_swap_legs(legs, self.basket)
            error += _SENIOR_ROUNDING * self.basket.notional.sum()
        return self.contract.as_price(legs, error, self.basket)


def law_at(law: DefaultLaw, moments: Moments, tolerance: float) -> tuple[Floats, Floats]:
    """Return the values of `law` at some moments, and errors that are within `tolerance`."""
    for refinement in range(_first_refinement(tolerance), time_integration.LAST_REFINEMENT + 1):
        values, errors = law(moments, refinement)
        if (errors <= tolerance * np.maximum(np.abs(values), 1e-4)).all():
            return values, errors
    raise SolverError(
        f"The integral over the copula's factors stopped with an error of {errors.max():.2g}. "
        "Pass a larger tolerance, or simulate."
    )


def checked_tolerance(tolerance: Any) -> float:
    """Return a relative tolerance that doubles can meet."""
    value = checks.number(tolerance, "tolerance")
    checks.refuse(not _TIGHTEST <= value <= 0.01, value, "tolerance", "lie from 1e-12 to 0.01")
    return value


def checked_times(times: Any) -> Floats:
    """Return finite times that are not negative."""
    dates = checks.finite(times, "times")
    checks.refuse(dates < 0, dates, "times", "not be negative")
    return dates


def _first_refinement(tolerance: float) -> int:
    return 0 if tolerance > 3e-7 else 1 if tolerance > 3e-10 else 2


def _names(source: Any) -> Basket:
    if isinstance(source, Basket):
        return source
    if isinstance(source, RankModel):
        return source.basket
    raise InputError(
        f"basket must be a Basket or a contagion model with an exact law, but it is {source!r}."
    )


def _law(
    source: Basket | RankModel, margins: Margins, ranks: Ints, amounts: Floats | None
) -> DefaultLaw:
    if not isinstance(source, Basket):
        return _model_law(source, margins, ranks, amounts)
    model = _factor_model(source)
    if _is_comonotone(model):
        return ComonotoneLaw(margins, model.loadings[:, 0] > 0, ranks, amounts)
    return CopulaRankLaw(margins, model, ranks, amounts)


def _factor_model(basket: Any) -> FactorModel:
    if basket.copula is None:
        raise InputError("The basket has no copula. Give it one, or ask for price_bounds.")
    model: FactorModel = basket.copula.factor_model(basket.size)
    return model


def _is_comonotone(model: FactorModel) -> bool:
    return model.loadings.shape[1] == 1 and bool(model.scales.max() < _COMONOTONE)


def _model_tranche_law(model: LossModel, margins: Margins, layers: Layers) -> DefaultLaw:
    def law(moments: Moments, refinement: int) -> tuple[Floats, Floats]:
        values, error = model.mean_payoff(margins.times(moments), layers.losses, layers.lost)
        return values[:, None], np.full(values.shape, error)[:, None]

    return law


def _model_law(
    model: RankModel, margins: Margins, ranks: Ints, amounts: Floats | None
) -> DefaultLaw:
    def law(moments: Moments, refinement: int) -> tuple[Floats, Floats]:
        # Just inside each segment, so that the model's own convention at a knot does not matter.
        ends = np.append(margins.starts[1:], np.inf)[moments.segment]
        times = np.minimum(margins.times(moments), np.nextafter(ends, 0))
        weights = np.ones(model.basket.size) if amounts is None else amounts
        chances, densities, error = model.rank_law(times, weights)
        values = np.stack([chances] if amounts is None else [chances, densities], axis=1)
        errors = np.full((*values.shape[:2], ranks.size), error)
        errors[:, 1:] *= weights.mean()
        return values[:, :, ranks - 1], errors

    return law
