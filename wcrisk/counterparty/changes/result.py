"""The result of `what_if`."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from wcrisk.core.documented import Documented
from wcrisk.counterparty.stress.figure_table import ByLoss, ByMeasure


@dataclass(frozen=True)
class Step:
    """The `effect` of one kind of `change`, on top of the kinds before it."""

    change: str
    effect: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario(ByLoss[float]):
    """The CVaR of each loss on each rung, as in ``total.cvar.worst``. VaR is left out.

    Attributes
    ----------
    alpha, lower, upper
        The alpha of each figure, and the ends of its numerical bracket, under the same keys.
    walk : tuple of Step
        The effects add up to the move from the base, in the leading loss on the rung ``worst``.
    names : DataFrame
        Each name's `contribution` to that figure, and its `move` from the base, largest first.
    """

    systematic: ByMeasure[float]
    total: ByMeasure[float] | None
    at_default: ByMeasure[float] | None
    alpha: ByLoss[float]
    lower: ByLoss[float]
    upper: ByLoss[float]
    walk: tuple[Step, ...]
    names: pd.DataFrame

    @property
    def leading_loss(self) -> str:
        """The loss that is nearest to what a default costs."""
        return "at_default" if self.at_default else "total" if self.total else "systematic"


@dataclass(frozen=True)
class Alphas:
    """The ``alpha`` of the base and of each scenario, side by side."""

    base: ByLoss[float]
    scenarios: Mapping[str, ByLoss[float]]


@dataclass(frozen=True, eq=False, repr=False)
class WhatIfResult(Documented):
    """The `base` book and its named `scenarios`.

    Attributes
    ----------
    loss : str
        The leading loss. A book with no date and no jump has no loss at default: it is the total.
    changes : DataFrame
        The rows of the table of changes.
    rungs : mapping
        The label of each rung, which says what links its figure covers.
    """

    _kind = "what-if"
    _document_module = "wcrisk.report.what_if"

    base: Scenario
    scenarios: Mapping[str, Scenario]
    alpha: Alphas
    loss: str
    changes: pd.DataFrame
    rungs: Mapping[str, str]
    level: float
    horizon: float
    model: str
    unit: str | None
    notes: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Return a row for each scenario, loss and rung: the CVaR, its alpha and its bracket."""
        rows = [
            (name, place[0], place[2], cvar, *(t.at(place) for t in (s.alpha, s.lower, s.upper)))
            for name, s in (("base", self.base), *self.scenarios.items())
            for place, cvar in s.items()
            if cvar is not None
        ]
        columns = ["scenario", "loss", "rung", "cvar", "alpha", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:3]).astype(float)

    def __repr__(self) -> str:
        return f"WhatIfResult(scenarios={list(self.scenarios)}, loss={self.loss!r})"
