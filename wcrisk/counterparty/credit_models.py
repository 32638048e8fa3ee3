"""From the model that a user names to the credit model of a book's counterparties."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.basel import asset_correlation
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.matching import as_counterparties, in_any_spelling
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.copulas.elliptical import Gaussian
from wcrisk.credit.default_scenarios import DefaultScenarios, ScenarioModel
from wcrisk.credit.factor_states import CopulaCredit
from wcrisk.credit.model import CreditModel

# An eigenvalue of a sector matrix within this of 0 is 0, rounded.
_ROUNDING = 1e-10
_NAMES_SHOWN = 3


def asset_correlations(counterparties: Counterparties) -> Floats:
    """Return the table's rho, or else Basel's at the one-year PD."""
    if counterparties.rho is not None:
        return counterparties.rho
    return asset_correlation(counterparties.default_probability(1.0))


def credit_model(
    counterparties: Counterparties,
    horizon: float = 1.0,
    model: Any = None,
    listed: Sequence[str] | None = None,
) -> CreditModel:
    """Return the model of defaults by `horizon` years.

    A labelled `model` may have more names than the book. Loadings without labels follow the names
    that the user `listed`, some of which may have no exposure.
    """
    names, pds = counterparties.names, counterparties.default_probability(horizon)
    if model is None and counterparties.loadings is not None:
        model = Gaussian(pd.DataFrame(counterparties.loadings, pd.Index(names)))
    if model is None:
        return CopulaCredit.gaussian(pds, asset_correlations(counterparties))
    if isinstance(model, DefaultScenarios):
        columns = positions(names, model.names, "The default scenarios have no column for")
        used = ScenarioModel(model.shares, model.weights, model.flags).subset(columns)
        if not used.flags and used.shares.nnz and (used.shares.data == 1).all():
            raise InputError(
                "The default scenarios hold flags for the counterparties, but shares in the "
                f"columns {checks.listing(_spare(model, names), 8)}. Drop those. Weights go apart."
            )
        return used
    if isinstance(model, CreditModel):
        order = list(listed or names)
        if model.pd.size != len(order):
            raise InputError(
                f"The credit model has {model.pd.size:,} names, but there are {len(order):,} "
                "counterparties. Give it one for each, in their order."
            )
        return model.subset(positions(names, order, "The credit model has no"))
    if not isinstance(model, Copula):
        raise InputError(
            "model must be a copula such as pricing.StudentT(0.4, dof=5), or DefaultScenarios, "
            f"but it is a {type(model).__name__}."
        )
    if model.size is not None:
        order = list(listed or names) if model.names is None else [str(n) for n in model.names]
        model = model.for_names(len(order)).reordered(
            positions(names, order, "The copula has no loadings for")
        )
    return CopulaCredit.of(pds, model)


def _spare(scenarios: DefaultScenarios, names: Sequence[str]) -> list[str]:
    """Return the columns that belong to none of the `names`."""
    used = set(in_any_spelling(names, scenarios.names))
    return [column for column in scenarios.names if column not in used]


def positions(wanted: Sequence[str], names: Sequence[str], lacking: str) -> Ints:
    """Return where each of `wanted` is among `names`, or say what is `lacking`."""
    index = pd.Index(names)
    if index.has_duplicates:
        repeated = checks.listing(index[index.duplicated()].unique())
        raise InputError(f"The names {repeated} occur more than once. Make them unique.")
    found = index.get_indexer(in_any_spelling(wanted, names))
    if missing := [name for name, at in zip(wanted, found, strict=True) if at < 0]:
        raise InputError(
            f"{lacking} {checks.listing(missing, 8)}. The names are {checks.listing(names, 8)}."
        )
    return np.asarray(found, dtype=np.int64)


def specific_positions(specific: Sequence[str], names: Sequence[str]) -> Ints:
    """Return where the `specific` rung's names are among the book's."""
    lacking = "specific must name counterparties with exposure, and there is none called"
    return positions(specific, names, lacking)


def model_notes(
    model: CreditModel, counterparties: Counterparties, given: Any, tail: float
) -> list[str]:
    """Return what the model that a user has `given`, if any, leaves unused or leaves in doubt."""
    notes, rho = list(getattr(given, "notes", ())), counterparties.rho
    if given is not None and rho is not None and not np.allclose(rho, model.rho):
        notes.append(
            "The credit model has its own dependence, so losses do not use the table's rho."
        )
    if isinstance(given, DefaultScenarios) and (spare := _spare(given, counterparties.names)):
        notes.append(
            f"Left out the default scenarios' columns {checks.listing(spare, 8)}, which are no "
            "counterparties with exposure."
        )
    return notes + model.caveats(tail)


def disagreement(model: CreditModel, counterparties: Counterparties, horizon: float) -> str | None:
    """Return a warning if default scenarios do not have the counterparties' PDs."""
    pds = counterparties.default_probability(horizon)
    if not (off := model.disagreeing(pds)).size:
        return None
    shown = ", ".join(
        f"{counterparties.names[k]!r} ({model.pd[k]:.3%} against {pds[k]:.3%})"
        for k in off[:_NAMES_SHOWN]
    )
    rest = f" and {off.size - _NAMES_SHOWN:,} more" if off.size > _NAMES_SHOWN else ""
    return (
        f"The default rates in the default scenarios disagree with the PDs for {shown}{rest}. "
        "Losses use the scenarios, and Basel capital the PDs. Check the horizon and the columns."
    )


def sector_loadings(
    counterparties: Counterparties | pd.DataFrame, column: str, correlation: float | pd.DataFrame
) -> pd.DataFrame:
    """Return the loadings of a model with a factor for each sector, for `Gaussian` or `StudentT`.

    Name k in sector s has the factor ``sqrt(rho_k) F_s``, where rho is the counterparty's asset
    correlation (Basel's by default) and the F are standard normals of this `correlation`.

    Parameters
    ----------
    counterparties
        From `read_counterparties`, or a DataFrame laid out like its file.
    column : str
        The segment that holds each name's sector.
    correlation : float or DataFrame
        That of any two sectors, or a matrix labelled by sector. It may have more sectors.

    Returns
    -------
    DataFrame
        A row a name, and a column for each of some independent factors.
    """
    counterparties = as_counterparties(counterparties)
    labels = segment_labels(counterparties, column)
    pairs = zip(counterparties.names, labels, strict=True)
    if blank := [name for name, label in pairs if label in ("", "(blank)")]:
        raise InputError(
            f"The column {column!r} gives no sector for {checks.listing(blank, 8)}. Fill it in."
        )
    sectors = list(dict.fromkeys(labels))
    values, vectors = np.linalg.eigh(_sector_matrix(correlation, sectors))
    kept = np.flatnonzero(values > _ROUNDING)[::-1]
    roots = vectors[:, kept] * np.sqrt(values[kept])
    roots /= np.linalg.norm(roots, axis=1, keepdims=True) * np.where(roots.sum(axis=0) < 0, -1, 1)
    rows = roots[pd.Index(sectors).get_indexer(labels)]
    rows *= np.sqrt(asset_correlations(counterparties))[:, None]
    return pd.DataFrame(rows, pd.Index(counterparties.names, name="counterparty"))


def segment_labels(counterparties: Counterparties, column: str) -> tuple[str, ...]:
    """Return each name's label in the segment that `column` names, in any letter case."""
    segments = counterparties.segments
    found = [key for key in segments if key.casefold() == str(column).casefold()]
    if column not in segments and len(found) != 1:
        have = (
            f"They have {checks.listing(segments)}." if segments else "Add it, with a label a name."
        )
        raise InputError(f"The counterparties have no segment column {column!r}. {have}")
    return segments[column if column in segments else found[0]]


def _sector_matrix(correlation: Any, sectors: list[str]) -> Floats:
    what = "The sector correlation"
    if isinstance(correlation, pd.DataFrame):
        rows, columns = ([str(label) for label in axis] for axis in correlation.axes)
        order = positions(rows, columns, f"{what} has no column for the sector")
        positions(columns, rows, f"{what} has no row for the sector")
        matrix = checks.finite(correlation, what)[:, order]
        used = positions(sectors, rows, f"{what} has no row for the sector")
    elif np.ndim(correlation):
        raise InputError(
            f"{what} must be a number, or a DataFrame labelled by sector on both axes."
        )
    else:
        value, used = checks.number(correlation, what), np.arange(len(sectors))
        checks.refuse(abs(value) > 1, value, what, "lie from -1 to 1 (0.5 for 50%)")
        matrix = value + (1 - value) * np.eye(len(sectors))
    faults = {
        "have 1 on its diagonal": np.abs(np.diag(matrix) - 1).max() > _ROUNDING,
        "be symmetric": np.abs(matrix - matrix.T).max() > _ROUNDING,
        "have entries from -1 to 1": np.abs(matrix).max() > 1 + _ROUNDING,
    }
    if fault := next((rule for rule, broken in faults.items() if broken), None):
        raise InputError(f"{what} is not a correlation matrix: it must {fault}.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise InputError(
            f"{what} is not a correlation matrix: it must be positive semidefinite, but it has the "
            f"eigenvalue {least:.3g}. Correct it, or repair it with pricing.nearest_correlation."
        )
    return np.asarray(matrix[np.ix_(used, used)])
