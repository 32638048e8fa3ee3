"""A figure of the ladder, with its bracket, its tail and its proof."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse

from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import Estimate
from wcrisk.credit.default_sets import DefaultSets

# A share of the tail below this is rounding.
_ROUNDING = 1e-13
# A 95% bracket misses one time in twenty, so an order is refused only this many errors further out.
_SPARE_ERRORS = 2.0
# Quadrature leaves figures that are equal in theory this far apart.
_ORDER_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Tail:
    """What fills the tail of a loss.

    Attributes
    ----------
    scenarios, scenario_losses : (M,) arrays
        Each scenario's share of the tail, and its part of the tail's mean.
    defaults, contributions : (E,) arrays
        Each loss event's probability in the tail, and its part of the tail's mean.
    """

    scenarios: Floats
    scenario_losses: Floats
    defaults: Floats
    contributions: Floats

    @classmethod
    def of(cls, joint: coo_array, values: Floats, tail: float, losses: Floats, sets: Any) -> "Tail":
        """Take the entries of largest `values` in a coupling of scenarios and `sets` (S x E)."""
        # Among equal losses the worse credit state comes first.
        order = np.lexsort((joint.col, -values))
        masses = joint.data[order]
        shares = np.minimum(tail - (np.cumsum(masses) - masses), masses) / tail
        order, shares = order[shares > _ROUNDING], shares[shares > _ROUNDING]
        # A net gain counts as no loss.
        lost = shares * (values[order] > 0)
        (rows, row), (columns, column) = (
            np.unique(index[order], return_inverse=True) for index in joint.coords
        )
        part = coo_array((lost, (row, column)), shape=(rows.size, columns.size))
        by_event = part.tocsr() @ sets[columns]
        contributions = np.einsum(
            "mk,mk->k", by_event.toarray() if issparse(by_event) else by_event, losses[rows]
        )
        defaults = np.bincount(column, shares) @ sets[columns]
        scenarios, parts = (
            np.bincount(rows[row], each, len(losses)).astype(float)
            for each in (shares, lost * values[order])
        )
        return cls(scenarios, parts, defaults, contributions)

    def at_epe(self, book: Book) -> "Tail":
        """Spread a tail that was found with exposures at EPE over the `book`'s scenarios."""
        parts = book.weights * (book.losses @ self.defaults)
        return replace(self, scenarios=book.weights, scenario_losses=parts)


@dataclass(frozen=True, eq=False)
class Proof:
    """A `coupling` of scenarios and states, with its VaR as the `threshold`.

    A search gives the threshold that proves its `limit`, on its own states and outcomes, together
    with the scenarios' `prices`. With a cost c, as `threshold_search` defines it, that limit is
    ``threshold + (E prices + E max over m of (c[m, S] - prices[m])) / tail``.

    The coupling was valued on the outcomes in `sets`, if it has any, and its states have these
    `masses`. With no masses, each outcome is a state.
    """

    coupling: Any = None
    threshold: float = 0.0
    prices: Floats | None = None
    limit: float = np.inf
    sets: DefaultSets | None = None
    masses: Floats | None = None


@dataclass(frozen=True, eq=False)
class Figure:
    """A risk figure of a `book`, and on demand the expected loss and the tail of its coupling."""

    estimate: Estimate
    book: Book
    expected_loss: Callable[[], float]
    tail: Callable[[], Tail]
    proof: Proof = Proof()

    @property
    def value(self) -> float:
        """The figure itself."""
        return self.estimate.value

    def contributions(self) -> Floats:
        """Return each name's mean loss in the tail."""
        return self.book.by_name(self.tail().contributions)

    def widened(self, grid_error: float) -> "Figure":
        """Return the same figure, with this much more grid error on both sides."""
        return replace(self, estimate=self.estimate.widened(grid_error))

    def bracketed(self, lower: float | None = None, upper: float | None = None) -> "Figure":
        """Return the same figure, with another `lower` or `upper` end."""
        estimate = self.estimate
        lower = estimate.lower if lower is None else max(lower, 0.0)
        upper = estimate.upper if upper is None else upper
        return replace(self, estimate=replace(estimate, lower=lower, upper=upper))

    def at_least(self, below: "Figure", what: str) -> "Figure":
        """Return this figure, or that of a rung that it contains if noise has put that higher."""
        if self.value >= below.value:
            return self
        _require_order(below, self, what)
        return self._replaced_by(below)

    def at_most(self, above: "Figure", what: str) -> "Figure":
        """Return this figure, or that of a rung that contains it if noise has put that lower."""
        figure = self.bracketed(
            upper=min(self.estimate.upper, max(above.estimate.upper, self.value))
        )
        if self.value <= above.value:
            return figure
        _require_order(self, above, what)
        return figure._replaced_by(above)

    def _replaced_by(self, other: "Figure") -> "Figure":
        own, value = self.estimate, other.value
        ends = {"lower": min(own.lower, value), "upper": max(own.upper, value)}
        return replace(other, estimate=replace(own, value=value, **ends), proof=self.proof)


# Returns the figure of one coupling for a measure, "cvar" or "var".
Figures = Callable[[str], Figure]


def _require_order(smaller: Figure, larger: Figure, what: str) -> None:
    """Refuse two figures whose brackets leave no room for the order that their classes have."""
    low, high = smaller.estimate, larger.estimate
    slack = _SPARE_ERRORS * (low.standard_error + high.standard_error) + _ORDER_ROUNDING * low.value
    if low.lower - high.upper > slack:
        raise SolverError(
            f"{what} is out of order: {high.value:.6g} must be at least {low.value:.6g}, and their "
            "brackets do not allow that. Try more paths or another seed, and please report it."
        )
