"""The result of `mitigate`."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from wcrisk.book.changes import EVERY_NAME
from wcrisk.core.documented import Documented


@dataclass(frozen=True)
class Action:
    """One step of a plan: the `amount` of a `change` on a counterparty, and its yearly `cost`."""

    name: str
    change: str
    amount: float
    cost: float


@dataclass(frozen=True)
class HeldOut:
    """The mean figure on one half of the scenarios, `before` and `after` the other half's plan."""

    before: float
    after: float


@dataclass(frozen=True, eq=False, repr=False)
class MitigationResult(Documented):
    """A plan, and the CVaR of one `loss` on one `rung`, `before` and `after` it.

    Attributes
    ----------
    cost : float
        The yearly cost of the `actions`.
    limit : float or None
        With a `budget`, the figure that no plan gets under. With a `target`, the cost that no plan
        beats, or None if no plan reaches the target.
    gap : float or None
        How far the plan's figure, or its cost, lies above the limit, as a share of itself. A
        figure under a hundredth of `before` counts as that hundredth.
    reached : bool
        False if no plan reaches the target. The plan then takes every action in full, so that
        `after` is the least figure that can be reached.
    sampled : bool
        Whether the limit is proved on a sample of the credit outcomes, and not on all of them.
    bracket : pair of float
        The numerical bracket of `after`, which covers that sampling and the grid of credit states.
    held_out : HeldOut or None
        What plans of the same budget do on scenarios that they were not fitted on. None for a
        book of one scenario.
    ladder : DataFrame
        The CVaR and its alpha on each rung, before and after. `rungs` has their labels.
    curve : DataFrame or None
        For some yearly budgets (`cost`), the `figure` of a plan and the `limit` of all plans.
    """

    _kind = "mitigate"
    _document_module = "wcrisk.report.mitigation"

    before: float
    after: float
    cost: float
    actions: tuple[Action, ...]
    limit: float | None
    gap: float | None
    reached: bool
    sampled: bool
    bracket: tuple[float, float]
    held_out: HeldOut | None
    ladder: pd.DataFrame
    curve: pd.DataFrame | None
    budget: float | None
    target: float | None
    loss: str
    rung: str
    rungs: Mapping[str, str]
    level: float
    horizon: float
    model: str
    unit: str | None
    notes: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Return the actions, dearest first."""
        rows = [vars(action) for action in self.actions]
        return pd.DataFrame(rows, columns=["name", "change", "amount", "cost"]).set_index("name")

    def changes(self) -> pd.DataFrame:
        """Return the plan as a table of changes, which `what_if` takes. Its scenario is "plan"."""
        # A table must have a row, even if the plan is to do nothing.
        rows = [(a.name, a.change, a.amount) for a in self.actions] or [(EVERY_NAME, "cds", 0.0)]
        columns = ["scenario", "names", "change", "amount"]
        return pd.DataFrame([("plan", *row) for row in rows], columns=columns)

    def __repr__(self) -> str:
        terms = f"before={self.before:.6g}, after={self.after:.6g}, cost={self.cost:.6g}"
        return f"MitigationResult({terms}, {len(self.actions)} actions)"
