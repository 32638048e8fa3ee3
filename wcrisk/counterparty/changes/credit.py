"""The changes that act on the counterparties' credit data."""

import numpy as np

from wcrisk.book.counterparties import Counterparties, rebuilt
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.counterparty.credit_models import asset_correlations


def with_pds_multiplied(table: Counterparties, factors: Floats, horizon: float) -> Counterparties:
    """Scale each curve of hazards so that the PD to `horizon` is multiplied, up to 1."""
    before = table.cumulative_hazard(horizon)
    with np.errstate(divide="ignore", invalid="ignore"):
        after = -np.log1p(-np.minimum(factors * -np.expm1(-before), 1.0))
        scaled = table.hazards * (after / before)[:, None]
    # A PD of 0 or 1 has no shape to keep, and gets a flat curve.
    shaped = np.isfinite(scaled).all(axis=1, keepdims=True)
    hazards = np.where(shaped, scaled, (after / horizon)[:, None])
    return rebuilt(table, hazards=np.where((factors == 1)[:, None], table.hazards, hazards))


def overlaid(table: Counterparties, top: Counterparties) -> Counterparties:
    """Return the names of both tables, with all that `top` says of those that it has."""
    both = (table, top)
    rows = {name: row for row, name in enumerate(table.names + top.names)}
    order, tenors = list(rows.values()), np.union1d(table.tenors, top.tenors)
    hazards = [each.hazards[:, np.searchsorted(each.tenors[:-1], tenors)] for each in both]
    segments = {
        key: np.concatenate([each.segments.get(key, ["(blank)"] * len(each)) for each in both])
        for key in {**table.segments, **top.segments}
    }
    loadings = [each.loadings for each in both if each.loadings is not None]
    if len(loadings) == 1 or len({each.shape[1] for each in loadings}) > 1:
        raise InputError("The two tables of counterparties must have loadings on the same factors.")
    kept = {k: v for k, v in table.jumps.items() if table.owners.get(k, k) not in top.names}
    return Counterparties(
        rows,
        np.vstack(hazards)[order],
        np.concatenate([each.lgd for each in both])[order],
        tenors=tenors,
        rho=np.concatenate([asset_correlations(each) for each in both])[order],
        segments={key: labels[order].tolist() for key, labels in segments.items()},
        owners={**table.owners, **top.owners},
        jumps={**kept, **top.jumps},
        loadings=np.vstack(loadings)[order] if loadings else None,
        unit=top.unit or table.unit,
    )
