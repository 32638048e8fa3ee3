"""A tranche of a portfolio's loss.

Each slice of a tranche is lost at one random time, so the tranche is a swap on that time, whose
distribution function is the expected share that is lost. The pricers work out that swap's legs for
a notional of 1, and the tranche scales them.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.schedule import WIDEST_SPREAD
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.baskets.tranche_layers import Layers
from wcrisk.pricing.contracts import Contract, NthToDefault
from wcrisk.pricing.result import Price, by_rank

# The lowest and highest value of each term, and an example.
_TERMS = {
    "attachment": (0.0, 1.0, "0.03 for 3%"),
    "detachment": (0.0, 1.0, "0.07 for 7%"),
    "spread": (-WIDEST_SPREAD, WIDEST_SPREAD, "0.01 for 100 bp"),
    "upfront": (-1.0, 1.0, "0.3 for 30%"),
}


@dataclass(frozen=True, init=False)
class Tranche(Contract):
    """A swap that pays the portfolio's losses between two points, as they happen.

    The buyer pays `upfront` today, and `spread` a year on what the losses have left of the
    tranche's notional, ``(detachment - attachment) * sum of the notionals``. Recoveries do not
    write down the senior tranche. Sequences give several tranches, priced in one pass.

    Parameters
    ----------
    attachment, detachment : float or sequence of float
        Shares of the portfolio's notional: 0.03 and 0.07 for the 3-7% tranche.
    maturity : float
        Years. Payment dates count back from it, so the first period may be short.
    spread : float or sequence of float
        A decimal: 0.01 for 100 bp.
    upfront : float or sequence of float
        A share of the tranche's notional.
    frequency, accrual, dates
        As for `NthToDefault`.
    """

    n: Any = field(init=False, repr=False)
    attachment: Any
    detachment: Any
    spread: Any
    upfront: Any
    frequency: int
    accrual: bool
    dates: Sequence[float] | None
    swap: NthToDefault = field(init=False, repr=False)

    def __init__(
        self,
        attachment: ArrayLike,
        detachment: ArrayLike,
        maturity: float = 5.0,
        spread: ArrayLike = 0.0,
        upfront: ArrayLike = 0.0,
        frequency: int = 4,
        accrual: bool = True,
        dates: Sequence[float] | None = None,
    ) -> None:
        given = zip(_TERMS, (attachment, detachment, spread, upfront), strict=True)
        terms = {name: checks.finite(values, name) for name, values in given}
        for name, (least, most, example) in _TERMS.items():
            outside = (terms[name] < least) | (terms[name] > most)
            checks.refuse(outside, terms[name], name, f"lie from {least:g} to {most:g} ({example})")
        shapes = {name: values.shape for name, values in terms.items() if values.ndim}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            raise InputError(
                f"Each term must be one number, or one a tranche, but their shapes are {shapes}."
            )
        low, high, *_ = columns = np.broadcast_arrays(*terms.values())
        checks.refuse(high <= low, high, "detachment", "lie above the attachment")
        labels = [f"{100 * a:.10g}-{100 * b:.10g}%" for a, b in np.broadcast(low, high)]
        for name, column in zip(terms, columns, strict=True):
            assign(self, **{name: tuple(column.tolist()) if shapes else float(column)})
        swap = NthToDefault(1, maturity, 0.0, frequency, accrual, dates)
        assign(self, n=tuple(labels) if shapes else labels[0], maturity=swap.maturity, swap=swap)
        assign(self, frequency=swap.frequency, accrual=swap.accrual, dates=swap.dates)

    def select(self, columns: Ints) -> "Tranche":
        """Return some of the tranches."""
        terms: dict[str, Any] = {
            name: np.atleast_1d(getattr(self, name))[columns] for name in _TERMS
        }
        return dataclasses.replace(self, **terms)

    def layers(self, basket: Basket) -> Layers:
        """Return the names' losses, and the tranches' points, as amounts."""
        low, high = basket.notional.sum() * np.reshape([self.attachment, self.detachment], (2, -1))
        return Layers(basket.notional * (1 - basket.recovery), low, high)

    def notionals(self, basket: Basket) -> Floats:
        """Return the notional of each tranche."""
        widths = np.atleast_1d(np.subtract(self.detachment, self.attachment))
        return np.asarray(basket.notional.sum() * widths)

    def ranks(self, basket: Basket) -> Ints:
        """Return the fewest defaults that can reach each tranche."""
        return np.minimum(self.layers(basket).first_ranks, basket.size)

    def leg_dates(self) -> Floats:
        """Return the premium dates."""
        return self.swap.leg_dates()

    def unit_legs(self, times: Floats, discount: DiscountCurve) -> Floats:
        """Return the legs of a slice that is lost at `times`."""
        return self.swap.unit_legs(times, discount)

    def default_amounts(self, basket: Basket) -> Floats:
        """Return ones, because the legs are those of a slice of notional 1."""
        return np.ones(basket.size)

    def premium_notional(self, basket: Basket) -> float:
        """Return 1, likewise."""
        return 1.0

    def from_swap_legs(self, legs: Floats, basket: Basket) -> Floats:
        """Return the protection, the annuity and all that the buyer pays, from the swap's legs."""
        paid = np.multiply(self.spread, legs[1]) + self.upfront
        return np.asarray(self.notionals(basket) * np.broadcast_arrays(legs[0], legs[1], paid))

    def leg_signs(self) -> Floats:
        """Return the weights of the protection less all that the buyer pays."""
        return np.array([1.0, 0.0, -1.0])

    def leg_weights(self, basket: Basket) -> Floats:
        """Return the value's derivative in each leg of a slice."""
        sizes = self.notionals(basket)
        return np.array([sizes, -sizes * self.spread, 0 * sizes])

    def fair_spread(self, legs: Floats, basket: Basket) -> Floats:
        """Return the running spread that is fair beside the upfront."""
        return np.asarray((legs[0] - self.notionals(basket) * self.upfront) / legs[1])

    def scaled_legs(
        self, times: Floats, amounts: Floats, basket: Basket, discount: DiscountCurve
    ) -> Floats:
        """Return each tranche's legs if all of it is lost at `times`."""
        return self.from_swap_legs(self.unit_legs(times, discount), basket)

    def path_legs(
        self, times: Floats, basket: Basket, discount: DiscountCurve
    ) -> tuple[Floats, Bools]:
        """Add up the slices that each default takes, and mark the tranches that are hit."""
        layers, order = self.layers(basket), np.argsort(times, axis=1)
        ordered = np.take_along_axis(times, order, axis=1)
        totals = np.pad(np.cumsum(layers.losses[order], axis=1), [(0, 0), (1, 0)])
        path, rank = np.nonzero(ordered <= self.maturity)
        slices = layers.lost(totals[path, rank + 1]) - layers.lost(totals[path, rank])
        never = self.unit_legs(np.array([np.inf]), discount)
        changes = self.unit_legs(ordered[path, rank], discount) - never
        sums = [
            [np.bincount(path, change * share, len(times)) for share in slices.T]
            for change in (*changes[:2], 1.0)
        ]
        *legs, lost = np.swapaxes(sums, 1, 2)
        return self.from_swap_legs(never[:2, None] + legs, basket), lost > 0

    def as_price(
        self, legs: Floats, error: Floats, basket: Basket, simulated: bool = False
    ) -> Price:
        """Return the result, with the fair upfront."""
        result = super().as_price(legs, error, basket, simulated)
        fair = self.leg_signs() @ legs / self.notionals(basket) + self.upfront
        return dataclasses.replace(result, fair_upfront=by_rank(fair, self.n))
