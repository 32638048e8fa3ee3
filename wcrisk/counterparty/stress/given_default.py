"""Each name's exposure given that it defaults, with no link and with any link to that default."""

import numpy as np
import pandas as pd

from wcrisk.bounds.couplings.extremes import worst_case
from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.stress.market_moves import Drivers
from wcrisk.measures import VaR, edge_of, lower_quantile
from wcrisk.solvers.transport.solve import maximise_mean
from wcrisk.tables.frames import cell_text

# The quantile is exceeded by this share of a name's defaults.
_TAIL = 0.01
# A PD of 0 is taken as the limit of small ones.
_LEAST_PD = 1e-9


def given_default(book: Book, times: Floats | None, lgd: Floats, drivers: Drivers) -> pd.DataFrame:
    """Return a row a name, from the largest expected loss that a link could add.

    The link couples the scenario with the name's date of default, or with its survival. So the
    worst mean is the worst CVA to the horizon over PD x LGD.
    """
    by_name = book.exposure.reshape(-1, *book.date_chances.shape).swapaxes(0, 1)
    rows, links = [], []
    for exposure, chances, pd_ in zip(by_name, book.date_chances, book.model.pd, strict=True):
        exposure, pd_ = np.ascontiguousarray(exposure), max(pd_, _LEAST_PD)
        masses = np.outer(book.weights, chances).ravel()
        mean, scenarios, shares = _worst_mean(exposure, book.weights, pd_ * chances)
        peak = np.unravel_index(np.argmax(exposure * (chances > 0)), exposure.shape)
        rows.append(
            {
                "mean_independent": float(masses @ exposure.ravel()),
                "mean_worst": mean,
                "quantile_independent": lower_quantile(exposure.ravel(), masses, edge_of(_TAIL)),
                "quantile_worst": _worst_quantile(exposure, book.weights, pd_ * chances),
                "peak_scenario": cell_text(book.scenarios[peak[0]]),
                "peak_time": np.nan if times is None else times[peak[1]],
            }
        )
        links.append((scenarios, shares))
    table = pd.DataFrame(rows, pd.Index(book.names, name="counterparty"))
    added = book.model.pd * lgd * (table["mean_worst"] - table["mean_independent"])
    table = table.assign(added_expected_loss=added, **drivers.largest_moves(links))
    return table.sort_values("added_expected_loss", ascending=False, kind="stable")


def _reduced(exposure: Floats, weights: Floats, masses: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the scenarios that a date can need, their weights, and their exposures.

    No date needs more scenarios than would hold all the defaults. The last column is survival.
    """
    count = min(np.searchsorted(np.cumsum(np.sort(weights)), masses.sum()) + 1, weights.size)
    rows = np.unique(np.argpartition(-exposure, count - 1, axis=0)[:count])
    return rows, weights[rows], np.pad(exposure[rows], ((0, 0), (0, 1)))


def _with_survival(masses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return both margins, scaled to the scenarios that are kept."""
    columns = np.append(masses, max(weights.sum() - masses.sum(), 0.0))
    return weights / weights.sum(), columns / columns.sum()


def _worst_mean(exposure: Floats, weights: Floats, masses: Floats) -> tuple[float, Ints, Floats]:
    """Return the largest mean given default, and the scenarios and shares that give it."""
    rows, kept, costs = _reduced(exposure, weights, masses)
    p, q = _with_survival(masses, kept)
    plan = maximise_mean(costs, p, q).plan
    plan = plan.where(plan.columns < masses.size)
    shares = plan.masses / plan.masses.sum()
    return float(shares @ costs[plan.rows, plan.columns]), rows[plan.rows], shares


def _worst_quantile(exposure: Floats, weights: Floats, masses: Floats) -> float:
    room, possible = edge_of(_TAIL * masses.sum()), exposure * (masses > 0)
    scenario, date = np.unravel_index(np.argmax(possible), possible.shape)
    if min(weights[scenario], masses[date]) > room:
        return float(possible[scenario, date])
    _, kept, costs = _reduced(exposure, weights, masses)
    p, q = _with_survival(masses, kept)
    return worst_case(costs, VaR(1 - _TAIL * q[:-1].sum()), p, q).value
