"""Total loss under a coupling that the user gives."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, issparse
from scipy.special import ndtri

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures, without_numeraire
from wcrisk.book.matching import match
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import TailRisk
from wcrisk.counterparty.ladder.outcomes import Outcomes
from wcrisk.counterparty.ladder.set_loss import SetLoss
from wcrisk.counterparty.settings import StressSettings
from wcrisk.credit.sampled_states import FRESH
from wcrisk.credit.states import Grid
from wcrisk.measures import CVaR

# A user's coupling keeps its own cells up to this number, and is otherwise pooled onto as many.
_MOST_OWN_CELLS, _POOLING_SPLIT = 600, 8


@single_threaded_blas()
@task("Total loss")
def total_loss(
    exposures: Exposures | pd.DataFrame,
    counterparties: Counterparties | pd.DataFrame,
    coupling: Any = None,
    level: float = 0.999,
    horizon: float = 1.0,
    *,
    paths: int | None = None,
    seed: int = 0,
) -> TailRisk:
    """Return the CVaR and VaR of total loss under a coupling of scenarios and credit states.

    The model is that of the three-step simulation of Memartoluie, Saunders and Wirjanto: draw a
    scenario and a credit cell from the coupling, the factor within its cell, then each name's own
    noise.

    Parameters
    ----------
    exposures, counterparties, level, horizon, paths, seed
        As for `stress_test`.
    coupling : array, sparse array or DataFrame, shape (scenarios, cells), optional
        Joint probabilities; independence by default. Its rows must sum to the scenarios' weights.
        Its columns run from the worst credit state up, and their sums define the cells. More than
        600 columns are pooled onto a grid that is dense in the tail, which adds a grid error.

    Returns
    -------
    TailRisk
        ``.cvar`` and ``.var``, each with ``.value``, ``.lower``, ``.upper``,
        ``.standard_error`` and ``.grid_error``.
    """
    settings = StressSettings(level=level, horizon=horizon, paths=paths, seed=seed)
    matched, tail = match(exposures, counterparties), CVaR(level).tail
    matched = replace(matched, exposures=without_numeraire(matched.exposures)[0])
    outcomes = Outcomes.of(Book.of(matched, settings.horizon), settings)
    model = outcomes.factors.model

    def loss_on(grid: Grid) -> SetLoss:
        return replace(outcomes, states=replace(outcomes.factors, nodes=grid)).loss(FRESH)

    grid = model.grid(level)
    joint = _joint(coupling, matched.exposures)
    masses = joint.sum(axis=0)
    if masses.size <= _MOST_OWN_CELLS:
        edges = ndtri(np.minimum(np.cumsum(masses)[:-1], 1.0))
        grid = Grid.between(np.union1d(grid.edges[1:-1], edges[np.isfinite(edges)]))
        return _risk(loss_on(grid), grid.adopt(joint, masses), tail)
    fine = model.grid(level, _POOLING_SPLIT)
    loss = loss_on(fine)
    risk = _risk(loss, fine.adopt(joint, masses), tail)
    rough = loss.locate(fine.adopt(grid.adopt(joint, masses), grid.masses), tail, "var")
    return TailRisk(
        risk.cvar.widened(abs(rough.cvar(tail) - risk.cvar.value)),
        risk.var.widened(abs(rough.var(tail) - risk.var.value)),
    )


def _risk(loss: SetLoss, coupling: Floats, tail: float) -> TailRisk:
    found = loss.locate(coupling, tail, "var")
    return TailRisk(*(loss.estimate(coupling, tail, each, found) for each in ("cvar", "var")))


def _joint(coupling: Any, exposures: Exposures) -> Any:
    weights = exposures.weights
    if coupling is None:
        return weights[weights > 0, None]
    if issparse(coupling):
        joint = csr_array(coupling, dtype=float)
        entries = checks.finite(joint.data, "coupling")
    else:
        aligned = checks.align(coupling, exposures.scenarios, "coupling", "the scenarios")
        joint = entries = checks.finite(aligned, "coupling", ndim=2)
    checks.refuse(entries < 0, entries, "coupling", "not be negative")
    if joint.shape[0] != weights.size:
        raise InputError(
            f"coupling must have {weights.size} rows, one a scenario, but it has {joint.shape[0]}."
        )
    sums = joint.sum(axis=1)
    wrong = ~np.isclose(sums, weights, rtol=1e-5, atol=1e-12)
    checks.refuse(wrong, sums, "The row sums of coupling", "equal the scenarios' weights")
    return joint[weights > 0]
