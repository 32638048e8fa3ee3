"""What the market looks like in the tail."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.market import Market
from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.frozen import Source
from wcrisk.counterparty.book import Book

_FACTORS, _EXPOSURES = "risk factors", "exposures"
_COLUMNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Drivers:
    """What may explain a tail, scenarios x names: a market's risk factors, or the exposures."""

    kind: str
    values: Floats
    names: Sequence[str]
    weights: Floats
    notes: Sequence[str] = ()
    source: Source | None = None

    @classmethod
    def of(cls, market: Market | None, matched: Matched, book: Book, horizon: float) -> "Drivers":
        """Check a user's `market` against the exposures."""
        if market is None:
            return cls(_EXPOSURES, book.exposure, matched.counterparties.names, book.weights)
        values, notes = market.matched(matched.exposures, horizon)
        possible = matched.exposures.weights > 0
        return cls(_FACTORS, values[possible], market.factors, book.weights, notes, market.source)

    def moves(self, in_tail: Floats) -> pd.DataFrame:
        """Return each column's mean under the weights `in_tail` against its overall mean.

        Risk factors have units of their own, and are ranked by standard deviations either way.
        Exposures share a currency, and are ranked by how much they rise.
        """
        means, shifts, deviations = np.empty((3, len(self.names)))
        for start in range(0, len(self.names), _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            # Measured from one scenario, a constant has no move at all, not one of rounding.
            moves = self.values[:, part] - self.values[0, part]
            centre = self.weights @ moves
            moves -= centre
            means[part], shifts[part] = self.values[0, part] + centre, in_tail @ moves
            deviations[part] = np.sqrt(np.einsum("m,mk,mk->k", self.weights, moves, moves))
        scores = shifts / np.where(deviations > 0, deviations, 1.0)
        columns = {"mean": means, "tail_mean": means + shifts, "shift": shifts, "shift_sd": scores}
        order = np.argsort(-np.abs(scores) if self.kind == _FACTORS else -shifts, kind="stable")
        return pd.DataFrame(columns, pd.Index(self.names, name="factor")).iloc[order]

    def largest_moves(self, links: Sequence[tuple[Ints, Floats]]) -> dict[str, Any]:
        """Return the risk ``factor`` that moves most under each link, and its ``shift_sd``.

        A link lists scenarios and their shares. Exposures explain nothing here, so give no columns.
        """
        if self.kind != _FACTORS:
            return {}
        moves = self.values - self.values[0]
        moves -= self.weights @ moves
        deviations = np.sqrt(np.einsum("m,mk,mk->k", self.weights, moves, moves))
        scores = np.array([shares @ moves[rows] for rows, shares in links])
        scores /= np.where(deviations > 0, deviations, 1.0)
        largest = np.abs(scores).argmax(axis=1)
        shifts = scores[np.arange(len(scores)), largest]
        return {"factor": [self.names[factor] for factor in largest], "shift_sd": shifts}
