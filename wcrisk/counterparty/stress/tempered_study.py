"""The worst systematic CVaR under a cap on the coupling's relative entropy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from wcrisk.bounds.couplings import tempered
from wcrisk.bounds.couplings.extremes import worst_case
from wcrisk.counterparty.ladder.monotone_tail import FactorLoss
from wcrisk.counterparty.stress.analysis import Analysis, floored
from wcrisk.measures import CVaR

_TEMPERING_GAP = 1e-6


def tempered_table(
    analysis: Analysis, cells: FactorLoss, correlations: Sequence[float]
) -> pd.DataFrame:
    """Return the path by correlation, out to the last of these `correlations`."""
    measure = CVaR(analysis.settings.level)
    path = tempered.tempered_path(
        cells.losses, measure, cells.weights, cells.grid.masses, tolerance=_TEMPERING_GAP
    )
    # The path is flat from its last point on, so the benchmark's later correlations cost nothing.
    later = [r for r in correlations if r > path.correlation.max()]
    table = path.summary().drop(columns="gap").set_index("correlation")
    table = table.reindex([*table.index, *later]).ffill()
    table["information"] = tempered.gaussian_information(table.index.to_numpy())
    table.loc[np.isinf(table["information"]), "information"] = np.nan
    if analysis.settings.deduction == "own":
        alphas = [_own_alpha(analysis, cells, nats) for nats in path.information.tolist()]
        alphas += alphas[-1:] * len(later)
    else:
        alphas = [analysis.alpha("systematic", "cvar", value, float) for value in table["value"]]
    return table.assign(alpha=alphas, alpha_floored=[floored(a) for a in alphas]).astype(float)


def _own_alpha(analysis: Analysis, cells: FactorLoss, nats: float) -> float | None:
    """Return the tempered bound's alpha, net of the expected loss of its own coupling."""
    measure = CVaR(analysis.settings.level)
    margins = cells.weights, cells.grid.masses
    bound = worst_case(
        cells.losses, measure, *margins, max_information=nats, tolerance=_TEMPERING_GAP
    )
    mean = float((bound.coupling * cells.losses).sum())
    return analysis.alpha("systematic", "cvar", bound.value, lambda: mean)


def least_information(analysis: Analysis, cells: FactorLoss, target: float) -> float | None:
    """Return the least relative entropy at which alpha is the `target`, if there is any."""
    capital = analysis.capital_at_epe("systematic", "cvar")
    if capital is None:
        return None
    measure = CVaR(analysis.settings.level)
    if analysis.settings.deduction == "own":
        top = float(tempered.gaussian_correlation(1.0 - np.log(cells.weights.min())))

        def surplus(strength: float) -> float:
            nats = float(tempered.gaussian_information(strength))
            return (_own_alpha(analysis, cells, nats) or 0.0) - target

        if surplus(top) < 0:
            return None
        strength = 0.0 if surplus(0.0) >= 0 else scipy.optimize.brentq(surplus, 0.0, top, xtol=1e-5)
        return float(tempered.gaussian_information(strength))
    nats = tempered.information_to_reach(
        *(cells.losses, measure, target * capital + analysis.deducted_at_epe),
        *(cells.weights, cells.grid.masses),
        tolerance=_TEMPERING_GAP,
    )
    return nats if np.isfinite(nats) else None
