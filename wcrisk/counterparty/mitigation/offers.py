"""The actions on offer as variables, and the loss of each event as a function of their amounts."""

from dataclasses import dataclass, replace

import numpy as np

from wcrisk.book.changes import ACTIONS, Actions, Change, require_unit, selected_names
from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.book import Book

# By default, an amount of money goes up to this quantile of a name's exposure on its worst date.
PEAK_LEVEL = 0.99
# The curvature of an action counts at least this share of the tail, or nothing would limit a step.
_LEAST_TAIL_SHARE = 1e-4
_CDS, _COLLATERAL, _REDUCE = (ACTIONS.index(kind) for kind in ("cds", "collateral", "reduce"))


@dataclass(frozen=True, eq=False)
class Offers:
    """Offer ``i`` is the action ``ACTIONS[kinds[i]]`` on the counterparty at ``names[i]``.

    Its amount runs from 0 to `most`, at the yearly cost `costs` for each unit.
    """

    kinds: Ints
    names: Ints
    costs: Floats
    most: Floats

    @classmethod
    def of(cls, actions: Actions | None, matched: Matched, dated: Book, horizon: float) -> "Offers":
        """Resolve a table of actions, or offer CDS on every name at its hazard times its LGD."""
        table, peaks = matched.counterparties, _peaks(dated)
        costs, most = np.full((2, len(ACTIONS), len(table)), np.nan)
        if actions is None:
            # Nobody sells protection on a name that is sure to default.
            hazards = table.cumulative_hazard(horizon) / horizon
            costs[_CDS], most[_CDS] = np.where(hazards < np.inf, hazards, np.nan) * table.lgd, peaks
        else:
            require_unit(actions.unit, matched.exposures.unit, "The table of actions")
        for change, cost in actions.offers if actions else ():
            kind, chosen = ACTIONS.index(change.kind), selected_names(change, matched)
            if (twice := np.flatnonzero(chosen & ~np.isnan(costs[kind]))).size:
                raise change.error(
                    f"{change.kind} on {table.names[twice[0]]!r} is offered by an earlier row too. "
                    "Give each name one cost for each action."
                )
            default = 1.0 if kind == _REDUCE else peaks[chosen]
            costs[kind, chosen] = cost
            most[kind, chosen] = default if np.isnan(change.amount) else change.amount
        kinds, names = np.nonzero(~np.isnan(costs) & (most > 0))
        return cls(kinds, names, costs[kinds, names], most[kinds, names])

    def changes(self, amounts: Floats, names: tuple[str, ...]) -> list[Change]:
        """Return a plan as changes to the book."""
        return [
            Change(ACTIONS[self.kinds[at]], names[self.names[at]], float(amounts[at]))
            for at in np.flatnonzero(amounts)
        ]


@dataclass(frozen=True, eq=False)
class HedgedBook:
    """A `book` whose events lose ``LGD * (max((1 - reduce) * exposure - collateral, 0) - cds)``.

    `exposure` is scenarios x names x dates. With `date_shares` an event is a name, whose exposure
    is that average over dates. Without them it is a name and a date.
    """

    book: Book
    offers: Offers
    exposure: Floats
    date_shares: Floats | None

    def at(self, amounts: Floats) -> Book:
        """Return the book under a plan. It draws the same credit outcomes as without one."""
        left = np.maximum(self._uncovered(amounts), 0.0)
        left = left.reshape(len(left), -1) if self.date_shares is None else left @ self.date_shares
        protection = self._by_kind(amounts)[_CDS, :, 0]
        return replace(
            self.book, exposure=left, protection=protection, sampled_sizes=self.book.sizes
        )

    def of_scenarios(self, rows: Ints) -> "HedgedBook":
        """Return the same for some of the scenarios."""
        book, weights = self.book, self.book.weights[rows]
        some = {"weights": weights / weights.sum(), "scenarios": book.scenarios[rows]}
        book = replace(book, exposure=book.exposure[rows], **some)
        return replace(self, book=book, exposure=self.exposure[rows])

    def slopes(self, amounts: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Return the derivative of ``sum(masses * losses)`` in each amount, and its curvature."""
        masses = masses.reshape(*self.exposure.shape[:2], -1)
        whole, exposed = masses.sum(axis=(0, 2)), masses * (self._uncovered(amounts) > 0)
        if self.date_shares is not None:
            exposed *= self.date_shares
        first, second, typical = np.ones((3, len(ACTIONS), self.book.lgd.size))
        first[_CDS] = second[_CDS] = whole
        first[_COLLATERAL] = second[_COLLATERAL] = exposed.sum(axis=(0, 2))
        if _REDUCE in self.offers.kinds:
            first[_REDUCE] = np.einsum("mkd,mkd->k", exposed, self.exposure)
            second[_REDUCE] = np.einsum("mkd,mkd,mkd->k", exposed, self.exposure, self.exposure)
            typical[_REDUCE] = self.exposure.max(axis=(0, 2)) ** 2
        curvature = (second + _LEAST_TAIL_SHARE * typical) * self.book.lgd**2
        at = self.offers.kinds, self.offers.names
        return -(first * self.book.lgd)[at], np.where(curvature > 0, curvature, 1.0)[at]

    def _uncovered(self, amounts: Floats) -> Floats:
        by_kind = self._by_kind(amounts)
        return np.asarray(self.exposure * (1 - by_kind[_REDUCE]) - by_kind[_COLLATERAL])

    def _by_kind(self, amounts: Floats) -> Floats:
        table = np.zeros((len(ACTIONS), self.book.lgd.size, 1))
        table[self.offers.kinds, self.offers.names, 0] = amounts
        return table


def _peaks(dated: Book) -> Floats:
    quantiles = np.quantile(
        dated.exposure, PEAK_LEVEL, axis=0, weights=dated.weights, method="inverted_cdf"
    )
    return np.asarray(quantiles.reshape(-1, dated.dates).max(axis=1))
