"""Prices, as `compare` sees them: a bond, a swap with counterparty risk, and basket contracts."""

import heapq
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.elliptical import Gaussian
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.numerics import piecewise_rates
from wcrisk.numerics.quadrature import unit_legendre
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.claims import (
    Claim,
    Discounter,
    Evaluation,
    Figures,
    Inequality,
    positions,
    rank_inequalities,
)
from wcrisk.pricing.contagion.default_law import sample_curves
from wcrisk.pricing.contracts import Contract, NthToDefault, ranked_defaults, ranks_within
from wcrisk.pricing.model_free import price_bounds
from wcrisk.pricing.quadrature import price

# Gauss-Legendre nodes for the annuity. The discount factor has only kinks, so these are ample.
_ANNUITY_NODES = 64


def _paid_if_alive(amounts: Floats, due: Floats, defaults: Floats) -> Floats:
    """Return the four figures of ``E[amount; default > due]``.

    The joint law of the amount and its date is kept, and so is the law of the payer's default.
    """
    paths, owed = len(amounts), amounts > 0
    model = amounts @ (defaults > due)
    amounts, dead = amounts[owed], np.sort(defaults).searchsorted(due[owed], "right")
    lowest = max(amounts.sum() - _largest_matching(amounts, dead), 0.0)
    highest = _largest_matching(amounts, paths - dead)
    return np.asarray(np.array([lowest, amounts @ (1 - dead / paths), model, highest]) / paths)


def _largest_matching(amounts: Floats, slots: Ints) -> float:
    """Return the largest sum of amounts that can each have one of their first `slots` to itself."""
    if not amounts.size or slots.min() == slots.max():
        return float(np.sort(amounts)[::-1][: slots.max(initial=0)].sum())
    order = np.argsort(slots)
    kept: list[float] = []
    for amount, room in zip(amounts[order].tolist(), slots[order].tolist(), strict=True):
        (heapq.heappush if len(kept) < room else heapq.heappushpop)(kept, amount)
    return math.fsum(kept)


@dataclass(frozen=True, eq=False, init=False)
class Bond(Claim):
    """The price of payments that stop, with no recovery, when their issuer defaults.

    "Independent" means that the issuer's default is independent of the short rate. That is a lower
    bound if the rate rises with the hazards, and an upper bound if it falls.

    Parameters
    ----------
    issuer : name
    times : array_like, shape (k,)
        Years.
    payments : array_like, shape (k,)
        At least 0, with the principal included.
    """

    issuer: Any
    times: Floats
    payments: Floats

    def __init__(self, issuer: Any, times: ArrayLike, payments: ArrayLike) -> None:
        dates, amounts = piecewise_rates.pillars(times, payments, "times", "payments")
        checks.refuse(checks.finite(amounts, "payments") < 0, amounts, "payments", "be at least 0")
        dates, amounts = (
            read_only(each.copy()) for each in (checks.finite(dates, "times"), amounts)
        )
        assign(self, issuer=issuer, times=dates, payments=amounts)

    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        """Return how `compare` evaluates it on the names of `basket`."""
        issuer = inputs.position(self.issuer, inputs.name_index(basket), "issuer")

        def observe(times: Floats, discounter: Discounter) -> Floats:
            dates = np.tile(self.times, (len(times), 1))
            return np.column_stack([times[:, issuer], discounter(dates) * self.payments])

        def figures(rows: Floats) -> Figures:
            defaults, *amounts = rows.T
            dates = np.broadcast_to(self.times[:, None], np.shape(amounts))
            parts = [_paid_if_alive(*each, defaults) for each in zip(amounts, dates, strict=True)]
            return tuple(np.sum(parts, axis=0))

        inequalities = [
            Inequality("lower", "Lemma 5.1", 1.0),
            Inequality("upper", "Lemma 5.1, mirrored", -1.0),
        ]
        return Evaluation(
            "Bond price", self.times[-1], 8 * (self.times.size + 1), observe, figures, inequalities
        )


@dataclass(frozen=True)
class CounterpartySwap(Claim):
    """The fair rate of a default swap whose seller, and buyer, can default too.

    The buyer pays the rate continuously until `maturity` or its own default. The seller pays 1 at
    `maturity` if the n-th reference name has defaulted and the seller has not. "Independent" means
    that the seller's default is independent of everything else. That is an upper bound, provided
    the short rate is deterministic or falls as hazards rise. It is no bound for a swap that pays at
    the time of default (Remark 5.4).

    Parameters
    ----------
    reference : name or sequence of names
    seller : name
    maturity : float
        Years.
    n : int
        The rank of the default that is insured.
    buyer : name, optional
        By default the buyer cannot default.
    pays : {"maturity", "default"}
        With "default", the seller pays at the n-th default, if it outlives that instant.
    rate : float, optional
        The agreed rate. If given, the figure is the value to the buyer, and not the fair rate.
    """

    reference: Any
    seller: Any
    maturity: float
    n: int = 1
    buyer: Any = None
    pays: str = "maturity"
    rate: float | None = None

    def __post_init__(self) -> None:
        reference = tuple(inputs.several(self.reference))
        maturity = checks.positive(self.maturity, "maturity")
        assign(self, reference=reference, maturity=maturity, n=checks.count(self.n, "n"))
        checks.choice(self.pays, "pays", ("maturity", "default"))
        assign(self, rate=None if self.rate is None else checks.number(self.rate, "rate"))
        if self.seller in reference:
            raise InputError(
                f"seller {self.seller!r} is also a reference name. Leave it out there."
            )

    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        """Return how `compare` evaluates it on the names of `basket`."""
        names = inputs.name_index(basket)
        reference = positions(self.reference, basket, "reference")
        ranks_within(self.n, reference.size)
        seller = inputs.position(self.seller, names, "seller")
        buyer = [] if self.buyer is None else [inputs.position(self.buyer, names, "buyer")]
        nodes, weights = unit_legendre(_ANNUITY_NODES)

        def observe(times: Floats, discounter: Discounter) -> Floats:
            end = times[:, buyer].min(axis=1, initial=self.maturity)
            annuity = discounter(np.outer(end, nodes)) @ weights * end
            default = np.sort(times[:, reference], axis=1)[:, self.n - 1]
            due = np.clip(default, 0.0 if self.pays == "default" else self.maturity, self.maturity)
            owed = discounter(due[:, None])[:, 0] * np.isfinite(default)
            return np.column_stack([owed, due, times[:, seller], annuity])

        def figures(rows: Floats) -> Figures:
            protection, annuity = _paid_if_alive(*rows.T[:3]), rows[:, 3].mean()
            if self.rate is not None:
                return tuple(protection - self.rate * annuity)
            if not annuity > 1e-300:
                raise InputError(f"buyer {self.buyer!r} defaults at once, so no rate is fair.")
            return tuple(protection / annuity)

        lemma = Inequality("upper", "Lemma 5.3" if reference.size == 1 else "Lemma 5.5", -1.0)
        return Evaluation(
            "Fair swap rate" if self.rate is None else "Value of the swap",
            self.maturity,
            32,
            observe,
            figures,
            [lemma] if self.pays == "maturity" else [],
            "association does not order a swap that pays at default (Remark 5.4)",
        )


def contract_evaluation(contract: Contract, basket: Basket, discount: DiscountCurve) -> Evaluation:
    """Return how to find the fair spread of a basket swap, or the value of another contract."""
    ranks = ranks_within(contract.n, basket.size)
    if np.ndim(contract.n):
        raise InputError(f"compare takes one rank at a time, but n is {contract.n}. Pass a number.")
    swap = type(contract) is NthToDefault
    amounts = contract.default_amounts(basket)

    def observe(times: Floats, _: Discounter) -> Floats:
        legs = contract.scaled_legs(*ranked_defaults(times, amounts, ranks), basket, discount)
        return np.hstack([legs[:, :, 0].T, times])

    def figures(rows: Floats) -> Figures:
        curves = sample_curves(rows[:, 3:], contract.maturity)
        margins = Basket(curves, Gaussian(0.0), basket.recovery, basket.notional)
        ends = price_bounds(contract, margins, discount=discount)
        seen = contract.as_price(rows[:, :3].mean(axis=0)[:, None], np.zeros(1), basket)
        prices = ends.lower, price(contract, margins, discount=discount), seen, ends.upper
        return tuple(each.fair_spread if swap else each.value for each in prices)

    inequalities, otherwise = rank_inequalities(int(ranks[0]), basket.size)
    # Protection must lose value, and the annuity gain it, as the default comes later.
    forwards = discount.forwards[: np.searchsorted(discount.knots, contract.maturity) + 1]
    obstacles = {
        "only for a swap is the price known to be monotone in the default time": not swap,
        otherwise: not inequalities,
        "the losses are unequal, so it also matters which name defaults": np.ptp(amounts) > 0,
        "a forward rate is outside [0, 1], so the legs are not monotone": not (
            forwards.min() >= 0 and forwards.max() <= 1
        ),
    }
    if otherwise := next((text for text, present in obstacles.items() if present), ""):
        inequalities = []
    quantity = f"{'Fair spread' if swap else 'Value'} at rank {ranks[0]}"
    width = 8 * (basket.size + 3)
    return Evaluation(quantity, contract.maturity, width, observe, figures, inequalities, otherwise)
