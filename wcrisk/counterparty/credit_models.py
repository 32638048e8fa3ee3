"""From the model that a user names to the credit model of a book's counterparties."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.basel import asset_correlation
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.matching import as_counterparties
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.default_scenarios import DefaultScenarios, ScenarioModel
from wcrisk.credit.model import CreditModel

# An eigenvalue of a sector matrix within this of 0 is 0, rounded.
_ROUNDING = 1e-10
_NAMES_SHOWN = 3
# With this many default scenarios in the tail, another draw moves a CVaR by about 1%.
_ENOUGH_IN_TAIL = 900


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
    if model is None:
        return CopulaModel.gaussian(pds, asset_correlations(counterparties))
    if isinstance(model, DefaultScenarios):
        positions(names, model.names, "The default scenarios have no column for")
        own = ScenarioModel.of(model, names)
        if (
            not own.flags
            and own.shares.nnz
            and (own.shares.data == 1).all()
            and (spare := set(model.names) - set(names))
        ):
            raise InputError(
                "The default scenarios hold flags for the counterparties, but shares in the "
                f"columns {checks.listing(sorted(spare), 8)}. Drop those. Weights go apart."
            )
        return own
    if not isinstance(model, Copula):
        raise InputError(
            "model must be a copula such as pricing.StudentT(0.4, dof=5), or DefaultScenarios, "
            f"but it is a {type(model).__name__}."
        )
    if model.size is not None:
        order = list(listed or names) if model.names is None else [str(n) for n in model.names]
        model = model._for_names(len(order))._rearranged(
            positions(names, order, "The copula has no loadings for")
        )
    return CopulaModel.of(pds, model)


def positions(wanted: Sequence[str], names: Sequence[str], lacking: str) -> Ints:
    """Return where each of `wanted` is among `names`, or say what is `lacking`."""
    index = pd.Index(names)
    if index.has_duplicates:
        repeated = checks.listing(index[index.duplicated()].unique())
        raise InputError(f"The names {repeated} occur more than once. Make them unique.")
    found = index.get_indexer(list(wanted))
    if missing := [name for name, at in zip(wanted, found, strict=True) if at < 0]:
        raise InputError(
            f"{lacking} {checks.listing(missing, 8)}. The names are {checks.listing(names, 8)}."
        )
    return np.asarray(found, dtype=np.int64)


def specific_positions(specific: Any, counterparties: Counterparties) -> Ints | None:
    """Return where the names of the specific rung are in the book, or None if there are none."""
    if specific is None or isinstance(specific, str) or not np.iterable(specific):
        specific = () if specific is None else (specific,)
    wanted = list(dict.fromkeys(str(name) for name in specific))
    lacking = "specific must name counterparties with exposure, and there is none called"
    return positions(wanted, counterparties.names, lacking) if wanted else None


def model_notes(
    model: CreditModel, counterparties: Counterparties, given: bool, tail: float
) -> list[str]:
    """Return what a model that was `given` leaves unused, or leaves in doubt."""
    notes, rho = [], counterparties.rho
    if given and rho is not None and not np.allclose(rho, model.rho):
        notes.append(
            "The credit model has its own dependence, so losses do not use the table's rho."
        )
    if isinstance(model, ScenarioModel):
        if not model.flags:
            notes.append(
                "The default scenarios hold shares lost, so losses do not use the table's LGDs."
            )
        if (count := tail / np.square(model.weights).sum()) < _ENOUGH_IN_TAIL:
            notes.append(
                f"About {count:.3g} default scenarios lie in the tail. The figures are exact for "
                "these scenarios, and no interval allows for another draw of them."
            )
    return notes


def disagreement(model: CreditModel, counterparties: Counterparties, horizon: float) -> str | None:
    """Return a warning if default scenarios do not have the counterparties' PDs."""
    pds = counterparties.default_probability(horizon)
    if not isinstance(model, ScenarioModel) or not (off := model.disagreeing(pds)).size:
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
    if blank := [
        name for name, label in zip(counterparties.names, labels, strict=True) if not label
    ]:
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
