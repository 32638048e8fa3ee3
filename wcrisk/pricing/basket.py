"""A basket of names, and what a model of their defaults must offer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.labels import as_labelled, per_name
from wcrisk.credit.copulas.base import require_copula
from wcrisk.credit.curves.hazard import HazardCurve


@dataclass(frozen=True, eq=False, init=False)
class Basket:
    """Names with their curves, recoveries and notionals, and the copula that joins them.

    Parameters
    ----------
    curves : sequence, dict or Series of HazardCurve
        One a name. Keys become `names`. A single curve serves every name, if another argument
        shows how many there are.
    copula : copula, optional
        A name defaults early when its copula variable is small. `price_bounds` needs none.
    recovery, notional : float or array_like, shape (names,)
        A default loses ``notional * (1 - recovery)``. Premiums and coupons are paid on the mean
        notional. Labelled values are matched by name.

    Attributes
    ----------
    names : pandas.Index or None
        The labels, if any input had them.
    """

    curves: tuple[HazardCurve, ...]
    copula: Any
    recovery: Floats
    notional: Floats
    names: Any

    def __init__(
        self, curves: Any, copula: Any = None, recovery: ArrayLike = 0.4, notional: ArrayLike = 1.0
    ) -> None:
        if copula is not None:
            require_copula(copula)
        curves, recovery, notional = (as_labelled(given) for given in (curves, recovery, notional))
        labels = [checks.labels(curves), getattr(copula, "names", None)]
        labels += [checks.labels(recovery), checks.labels(notional)]
        names = next((index for index in labels if index is not None), None)
        if names is not None and names.has_duplicates:
            repeated = checks.listing(names[names.duplicated()].unique())
            raise InputError(f"The names {repeated} occur more than once. Make them unique.")
        if isinstance(curves, HazardCurve):
            sizes = getattr(copula, "size", None) or 1, np.size(recovery), np.size(notional)
            curves = [curves] * max(sizes)
        members = _curves(curves)
        size = len(members)
        recoveries = per_name(recovery, "recovery", size, names)
        rule = "lie from 0 to 1 (0.4 for 40%)"
        checks.refuse((recoveries < 0) | (recoveries > 1), recoveries, "recovery", rule)
        notionals = per_name(notional, "notional", size, names)
        checks.refuse(notionals <= 0, notionals, "notional", "be above 0")
        assign(
            self,
            curves=members,
            copula=None if copula is None else copula.for_names(size, names),
            recovery=recoveries,
            notional=notionals,
            names=names,
        )

    @property
    def size(self) -> int:
        """The number of names."""
        return len(self.curves)

    def __repr__(self) -> str:
        return f"Basket({self.size} names, {self.copula!r})"


@runtime_checkable
class RankModel(Protocol):
    """A model that knows the exact law of its ordered default times, as a Markov chain does."""

    @property
    def basket(self) -> Basket:
        """The names."""

    def kinks(self, horizon: float) -> Floats:
        """Return the times, other than the curves' knots, at which the law is not smooth."""

    def rank_law(self, times: Floats, amounts: Floats) -> tuple[Floats, Floats, float]:
        """Return two arrays (times, names), with the m-th default in column m - 1, and an error.

        The first is the probability that it has happened, to that absolute error. The second is
        its density, weighted by the entry of `amounts` for the name that defaults. `times` may be
        in any order.
        """


@runtime_checkable
class LossModel(RankModel, Protocol):
    """A model that also knows the exact law of the sum of the names' losses."""

    def mean_payoff(
        self, times: Floats, losses: Floats, payoff: Callable[[Floats], Floats]
    ) -> tuple[Floats, float]:
        """Return the mean of ``payoff(loss)``, (times, columns), and its absolute error."""


def _curves(curves: Any) -> tuple[HazardCurve, ...]:
    try:
        members = tuple(curves)
    except TypeError:
        members = (curves,)
    if not members:
        raise InputError("curves is empty. Give one HazardCurve a name.")
    for position, curve in enumerate(members):
        if not isinstance(curve, HazardCurve):
            raise InputError(
                f"curves must hold HazardCurve objects, but the entry at position {position} is "
                f"{curve!r}. For a constant hazard, use HazardCurve.flat(hazard)."
            )
    return members
