"""Contracts on the m-th default.

A contract turns the time of that default into three discounted legs. The first is then scaled by
an amount that depends on who defaulted, and the other two by its notional. Quadrature and
simulation differ only in how they average the legs.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.schedule import (
    WIDEST_SPREAD,
    checked_frequency,
    checked_maturity,
    payment_dates,
)
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.result import Price, by_rank


def checked_ranks(n: Any) -> int | tuple[int, ...]:
    """Return one rank, or a tuple of them."""
    if isinstance(n, str) or not np.iterable(n):
        return checks.count(n, "n")
    if not (ranks := tuple(checks.count(rank, "n") for rank in n)):
        raise InputError("n is empty. Give at least one rank.")
    return ranks


def ranks_within(n: Any, size: int) -> Ints:
    """Return `n` as an array of ranks, none of them above `size`."""
    if (largest := max(n) if np.ndim(n) else n) > size:
        hint = " Single values make one name: repeat one, as in [curve] * 10." if size == 1 else ""
        raise InputError(
            f"n must be at most the number of names, {size}, but it is {largest}.{hint}"
        )
    return np.array(n, dtype=np.int64, ndmin=1)


@dataclass(frozen=True)
class Contract(ABC):
    """All that quadrature, simulation, the Greeks and the bounds ask of a contract.

    A contract has a column for each rank in `n`. With t the time of that default, a the entry of
    `default_amounts` for the name that causes it, and N the `premium_notional`::

        value = leg_signs() @ E[(a, N, N) * unit_legs(t)]

    A kind of contract defines `leg_dates`, `unit_legs` and `leg_signs`. The other methods have
    defaults. Only the kinds in `wcrisk.pricing` are supported: for a payoff of your own, use
    `DefaultPayoff`.
    """

    n: int | Sequence[int]
    maturity: float

    def __post_init__(self) -> None:
        assign(self, n=checked_ranks(self.n), maturity=checked_maturity(self.maturity))

    @abstractmethod
    def leg_dates(self) -> Floats:
        """Return the payment dates, between which the legs are smooth. The last is the maturity."""

    @abstractmethod
    def unit_legs(self, times: Floats, discount: DiscountCurve) -> Floats:
        """Return the unscaled legs, shape (3, ...), for defaults at `times` (inf for none)."""

    @abstractmethod
    def leg_signs(self) -> Floats:
        """Return the weights that add the three scaled legs up to the value."""

    def default_amounts(self, basket: Basket) -> Floats:
        """Return what scales the first leg, for each name that may be the one to default."""
        return np.full(basket.size, basket.notional.mean())

    def premium_notional(self, basket: Basket) -> float:
        """Return what scales the other two legs."""
        return float(basket.notional.mean())

    def leg_weights(self, basket: Basket) -> Floats:
        """Return the value's derivative in each leg that a pricer works out, (3, columns)."""
        return np.repeat(self.leg_signs()[:, None], np.size(self.n), axis=1)

    def ranks(self, basket: Basket) -> Ints:
        """Return the first default that can change each column's legs."""
        return ranks_within(self.n, basket.size)

    def select(self, columns: Ints) -> "Contract":
        """Return the contract on some of its columns."""
        part = copy.copy(self)
        assign(part, n=tuple(np.atleast_1d(self.n)[columns].tolist()))
        return part

    def fair_spread(self, legs: Floats, basket: Basket) -> Floats | None:
        """Return the spread that the mean scaled `legs` imply, or None if the contract has none."""
        return None

    def path_legs(
        self, times: Floats, basket: Basket, discount: DiscountCurve
    ) -> tuple[Floats, Bools]:
        """Return the legs (3, paths, columns) for `times` (paths, names), and where they moved."""
        when, amounts = ranked_defaults(times, self.default_amounts(basket), self.ranks(basket))
        return self.scaled_legs(when, amounts, basket, discount), when <= self.maturity

    def scaled_legs(
        self, times: Floats, amounts: Floats, basket: Basket, discount: DiscountCurve
    ) -> Floats:
        """Return the scaled legs, shape (3, ...), given the m-th default's times and amounts."""
        legs = self.unit_legs(times, discount)
        legs[0] *= amounts
        legs[1:] *= self.premium_notional(basket)
        return legs

    def as_price(
        self, legs: Floats, error: Floats, basket: Basket, simulated: bool = False
    ) -> Price:
        """Return the result, from mean scaled legs (3, ranks) and the value's error (ranks,)."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            fair = self.fair_spread(legs, basket)
        parts = [None] * 3 if fair is None else [by_rank(x, self.n) for x in (*legs[:2], fair)]
        value, spread = by_rank(self.leg_signs() @ legs, self.n), by_rank(error, self.n)
        return Price(
            self.n, value, parts[0], parts[1], parts[2], spread, spread if simulated else None
        )


@dataclass(frozen=True)
class NthToDefault(Contract):
    """A swap that pays the loss on the n-th name to default, when it defaults.

    The buyer pays `spread` a year on the mean notional until then, or until maturity. Names that
    default at the same instant are ranked in random order.

    Parameters
    ----------
    n : int or sequence of int
        The rank; a sequence prices several in one pass.
    maturity : float
        Years. Payment dates count back from it, so the first period may be short.
    spread : float
        A decimal: 0.01 for 100 bp.
    frequency : int
        Payments a year.
    accrual : bool
        Whether the premium accrued since the last payment is paid at default.
    dates : sequence of float, optional
        The premium dates in years, in place of `frequency`. The first period starts today, and the
        last ends at `maturity`, listed or not.
    premium_on : {"mean", "total"}
        With "total" the premium is paid on the sum of the notionals (Schröter 2012, section 2.1).
    """

    n: int | Sequence[int] = 1
    maturity: float = 5.0
    spread: float = 0.0
    frequency: int = 4
    accrual: bool = True
    dates: Sequence[float] | None = None
    premium_on: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        spread = _decimal(self.spread, "spread", WIDEST_SPREAD, "0.01 for 100 bp")
        frequency, accrual = checked_frequency(self.frequency), checks.flag(self.accrual, "accrual")
        assign(self, spread=spread, frequency=frequency, accrual=accrual)
        checks.choice(self.premium_on, "premium_on", ("mean", "total"))
        if self.dates is not None:
            dates = checks.finite(self.dates, "dates", ndim=1)
            late = dates > self.maturity * (1 + 1e-12)
            rule = f"be years above 0, up to the maturity of {self.maturity:g}"
            checks.refuse((dates <= 0) | late, dates, "dates", rule)
            assign(self, dates=tuple(np.unique(np.minimum(dates, self.maturity)).tolist()))

    def leg_dates(self) -> Floats:
        """Return the premium dates."""
        if self.dates is not None:
            return np.union1d(self.dates, self.maturity)
        return payment_dates(self.maturity, self.frequency)

    def premium_notional(self, basket: Basket) -> float:
        """Return the mean notional, or the total."""
        return super().premium_notional(basket) * (basket.size if self.premium_on == "total" else 1)

    def unit_legs(self, times: Floats, discount: DiscountCurve) -> Floats:
        """Return 1 paid at default, the risky annuity, and 0."""
        legs = _running_legs(times, self.leg_dates(), 0.0, self.accrual, discount)
        legs[2] = 0.0
        return legs

    def leg_signs(self) -> Floats:
        """Return the weights of the protection less the premiums."""
        return np.array([1.0, -self.spread, 0.0])

    def default_amounts(self, basket: Basket) -> Floats:
        """Return each name's loss given default."""
        return basket.notional * (1 - basket.recovery)

    def fair_spread(self, legs: Floats, basket: Basket) -> Floats:
        """Return the protection leg over the risky annuity."""
        return np.asarray(legs[0] / legs[1])


@dataclass(frozen=True)
class CreditLinkedNote(Contract):
    """A bond that ends at the n-th default, and then repays only that name's recovery.

    Its face value is the basket's mean notional. Every coupon is paid in full, so the value of a
    note between coupon dates is its dirty price.

    Parameters
    ----------
    n : int or sequence of int
    maturity : float
        Years. Coupon dates count back from it.
    coupon : float
        A decimal a year.
    frequency : int
        Coupons a year.
    accrual : bool
        Whether the coupon accrued since the last payment is paid at default.
    """

    n: int | Sequence[int] = 1
    maturity: float = 5.0
    coupon: float = 0.0
    frequency: int = 1
    accrual: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        coupon = _decimal(self.coupon, "coupon", 1.0, "0.05 for 5%")
        frequency, accrual = checked_frequency(self.frequency), checks.flag(self.accrual, "accrual")
        assign(self, coupon=coupon, frequency=frequency, accrual=accrual)

    def leg_dates(self) -> Floats:
        """Return the coupon dates."""
        return payment_dates(self.maturity, self.frequency)

    def unit_legs(self, times: Floats, discount: DiscountCurve) -> Floats:
        """Return 1 paid at default, the coupons of 1 a year, and the principal."""
        dates = self.leg_dates()
        return _running_legs(times, dates, dates[0] - 1 / self.frequency, self.accrual, discount)

    def leg_signs(self) -> Floats:
        """Return the weights of the coupons and the principal, less the loss."""
        return np.array([-1.0, self.coupon, 1.0])

    def default_amounts(self, basket: Basket) -> Floats:
        """Return the face value times each name's loss given default."""
        return np.asarray(basket.notional.mean() * (1 - basket.recovery))

    def fair_spread(self, legs: Floats, basket: Basket) -> Floats:
        """Return the coupon at which the note is worth par."""
        return np.asarray((basket.notional.mean() - legs[2] + legs[0]) / legs[1])


@dataclass(frozen=True, init=False)
class DefaultPayoff(Contract):
    """Any function of the n-th default time, per unit of the mean notional.

    Parameters
    ----------
    on_default : callable
        ``on_default(t)`` is paid at t, if the n-th default comes at a time t up to `maturity`.
        It may jump. It is quicker if it takes arrays. If it returns present values, price with
        ``discount=0``.
    n : int or sequence of int
    maturity : float
        Years.
    on_survival : float
        Paid at `maturity` otherwise.
    dates : sequence of float
        Times at which `on_default` jumps or bends. They are searched for as well, but a feature
        narrower than about a day can be missed unless it is listed.
    """

    on_default: Callable[[Any], Any]
    on_survival: float
    dates: tuple[float, ...]

    def __init__(
        self,
        on_default: Callable[[Any], Any],
        n: int | Sequence[int] = 1,
        maturity: float = 5.0,
        on_survival: float = 0.0,
        dates: Sequence[float] = (),
    ) -> None:
        if not callable(on_default):
            raise InputError(f"on_default must be a function of time, but it is {on_default!r}.")
        super().__init__(n, maturity)
        assign(
            self,
            on_default=on_default,
            on_survival=checks.number(on_survival, "on_survival"),
            dates=tuple(checks.positive(date, "dates") for date in dates),
        )

    def leg_dates(self) -> Floats:
        """Return the listed dates and the maturity."""
        return np.unique(np.minimum([*self.dates, self.maturity], self.maturity))

    def unit_legs(self, times: Floats, discount: DiscountCurve) -> Floats:
        """Return the discounted payoff as the third leg."""
        legs = np.zeros((3, *times.shape))
        legs[2] = self.on_survival
        if (hit := times <= self.maturity).any():
            legs[2][hit] = self._paid(times[hit])
        legs[2] *= discount.factor(np.minimum(times, self.maturity))
        return legs

    def _paid(self, times: Floats) -> Floats:
        try:
            amounts = np.asarray(self.on_default(times.copy()))
        except (TypeError, ValueError):
            amounts = None
        # A function written for one time either fails on an array or reduces it to one number.
        if amounts is None or amounts.shape != times.shape:
            amounts = np.array([self.on_default(time) for time in times.tolist()])
        paid = checks.floats(amounts, "The result of on_default", ndim=1)
        if (bad := ~np.isfinite(paid)).any():
            time, amount = times[bad][0], paid[bad][0]
            raise InputError(f"on_default must be finite, but at {time:g} years it is {amount}.")
        return paid

    def leg_signs(self) -> Floats:
        """Return the weights that keep the third leg alone."""
        return np.array([0.0, 0.0, 1.0])


def checked_contract(contract: Any) -> Contract:
    """Return `contract` if it is one."""
    if not isinstance(contract, Contract):
        raise InputError(
            "contract must be an NthToDefault, a Tranche, a CreditLinkedNote or a DefaultPayoff, "
            f"but it is {contract!r}. Only price, simulate and greeks also take a RankOption."
        )
    return contract


def ranked_defaults(times: Floats, amounts: Floats, ranks: Ints) -> tuple[Floats, Floats]:
    """Return the time and the amount of each rank, shape (paths, ranks), from (paths, names).

    Names that default together are ranked in random order, so they share their mean amount.
    """
    if (amounts == amounts[0]).all():
        chosen = np.sort(times, axis=1)[:, ranks - 1]
        return chosen, np.full(chosen.shape, amounts[0])
    order = np.argsort(times, axis=1)
    ordered = np.take_along_axis(times, order, axis=1)
    fresh = np.ones(times.shape, dtype=bool)
    fresh[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    group = np.cumsum(fresh) - 1
    means = np.bincount(group, amounts[order].ravel()) / np.bincount(group)
    return ordered[:, ranks - 1], means[group.reshape(times.shape)[:, ranks - 1]]


def _decimal(value: Any, name: str, largest: float, example: str) -> float:
    rate = checks.number(value, name)
    checks.refuse(
        abs(rate) > largest, rate, name, f"be a decimal of at most {largest:g} ({example})"
    )
    return rate


def _running_legs(
    times: Floats, dates: Floats, start: float, accrual: bool, discount: DiscountCurve
) -> Floats:
    """Return 1 paid at default, 1 a year paid until then, and 1 paid at default or maturity."""
    edges = np.concatenate([[start], dates])
    paid = np.zeros(edges.size)
    paid[1:] = ((dates - edges[:-1]) * discount.factor(dates)).cumsum()
    period = np.searchsorted(dates, times)
    end = np.minimum(times, dates[-1])
    factor = discount.factor(end)
    annuity = paid[period] + (end - edges[period]) * factor if accrual else paid[period]
    return np.array([factor * (times <= dates[-1]), annuity, factor])
