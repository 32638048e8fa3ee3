"""The best plan for a small book as one linear program in CVXPY. It uses nothing of wcrisk.

The worst case over couplings is replaced by its dual, so that the plan, the threshold and the
prices of the scenarios and of the credit states are all minimised together.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import ndtr, ndtri

_NODES_A_CELL = 12


@dataclass(frozen=True)
class SmallBook:
    """Values by scenario, name and date, on dates that divide one year evenly. Hazards are flat."""

    values: Any
    weights: Any
    pd: Any
    lgd: Any
    rho: Any
    jumps: Any = 0.0


def best_plan(
    book: SmallBook,
    offers: Mapping[str, tuple[Any, Any]],
    level: float,
    rung: str = "worst",
    loss: str = "total",
    *,
    budget: float | None = None,
    target: float | None = None,
    cells: int = 60,
) -> float:
    """Return the least CVaR for a `budget`, or the least cost for a `target`.

    `offers` give the cost and the most of each kind of action, by name. The Gaussian link has a
    correlation of 0.25, and the specific name is the first.
    """
    count, size, dates = book.values.shape
    unit, spent, rules = np.abs(book.values).max(), 0.0, []
    amounts: dict[str, Any] = dict.fromkeys(("cds", "collateral", "reduce"), np.zeros(size))
    for kind, (cost, most) in offers.items():
        share = cp.Variable(size, bounds=[0, 1])
        amounts[kind] = cp.multiply(share, most / (1 if kind == "reduce" else unit))
        spent = spent + share @ (cost * most)
    values = (book.values + (loss == "at_default") * np.reshape(book.jumps, (-1, 1))) / unit
    events = []
    for k in range(size):
        left = values[:, k] * (1 - amounts["reduce"][k]) - amounts["collateral"][k]
        exposure = cp.Variable((count, dates), nonneg=True)
        rules.append(exposure >= left)
        if loss != "at_default":
            exposure = exposure @ np.full((dates, 1), 1 / dates)
        events.append(book.lgd[k] * (exposure - amounts["cds"][k]))
    outcomes, joint = _credit(book, rung, loss, level, cells)
    masses = joint.sum(axis=0)
    threshold, excess = cp.Variable(nonneg=True), cp.Variable((count, len(outcomes)), nonneg=True)
    by_scenario, by_state = cp.Variable((count, 1)), cp.Variable((1, masses.size))
    rules.append(excess >= cp.hstack(events) @ outcomes.T - threshold)
    rules.append(by_scenario + by_state >= excess @ (joint / masses))
    figure = threshold + cp.sum(book.weights @ by_scenario + by_state @ masses) / (1 - level)
    if budget is not None:
        problem = cp.Problem(cp.Minimize(figure), [*rules, spent <= budget])
        return float(unit * problem.solve(cp.HIGHS))
    return float(cp.Problem(cp.Minimize(spent), [*rules, unit * figure <= target]).solve(cp.HIGHS))


def _credit(book: SmallBook, rung: str, loss: str, level: float, cells: int) -> tuple[Any, Any]:
    """Return the outcomes by loss event, and their joint law with what the market sees."""
    size, dates = book.pd.size, book.values.shape[2] if loss == "at_default" else 1
    edges = np.append(0, np.geomspace((1 - level) / 300, 1, cells))
    points, shares = np.polynomial.legendre.leggauss(_NODES_A_CELL)
    factor = ndtri(edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2).ravel()
    masses = (np.diff(edges)[:, None] * shares / 2).ravel()
    pds = ndtr((ndtri(book.pd) - np.sqrt(book.rho) * factor[:, None]) / np.sqrt(1 - book.rho))
    in_cell = np.repeat(np.eye(cells), _NODES_A_CELL, axis=0)
    if loss == "systematic":
        outcomes = (in_cell.T * masses) @ pds / np.diff(edges)[:, None]
        joint = in_cell.T * masses
    else:
        # Each name survives, which is 0, or defaults on one of the dates.
        fates = np.array(list(itertools.product(range(dates + 1), repeat=size)))
        timing = np.diff(1 - (1 - book.pd[:, None]) ** np.linspace(0, 1, dates + 1))
        chances = [1 - pds, *(pds * timing[:, j] / book.pd for j in range(dates))]
        joint = np.array(chances)[fates, :, np.arange(size)].prod(axis=1) * masses
        outcomes = np.eye(dates + 1)[fates][:, :, 1:].reshape(len(fates), -1)
    if rung == "independent":
        return outcomes, joint.sum(axis=1, keepdims=True)
    if rung == "capped":
        below = ndtr((ndtri(edges) - 0.25 * factor[:, None]) / np.sqrt(1 - 0.25**2))
        return outcomes, joint @ np.diff(below)
    if rung == "specific":
        seen = [joint @ in_cell * (fates[:, :1] == fate) for fate in range(dates + 1)]
        return outcomes, np.hstack(seen)
    return outcomes, joint @ in_cell if rung == "worst" else np.diag(joint.sum(axis=1))
