"""The options that choose a credit model, and the rungs of the ladder."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from wcrisk.cli.inputs import ReadFlags
from wcrisk.cli.options import option
from wcrisk.cli.output import note
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties

_ARCHIMEDEAN = ("clayton", "frank", "gumbel")
WITH_DOF = ("student-t", "double-t")
FAMILIES = ("gaussian", *WITH_DOF, *_ARCHIMEDEAN, *(f"survival-{name}" for name in _ARCHIMEDEAN))
USUAL_DOF = 5.0

_option = partial(option, group="Credit model")

Family = Annotated[
    str | None,
    _option("--copula", f"One of {', '.join(FAMILIES)}. Loadings are the roots of rho.", "FAMILY"),
]
Dof = Annotated[float | None, _option("--dof", "Of the two t copulas; default: 5.", "NUMBER")]
Tau = Annotated[float | None, _option("--tau", "Kendall's tau, in place of rho.", "TAU")]
Sectors = Annotated[
    str | None, _option("--sectors", "Give each sector in this column a factor.", "COLUMN")
]
SectorCorrelation = Annotated[
    str | None,
    _option("--sector-correlation", "Of any two sectors, or a matrix with their names.", "R|FILE"),
]
OwnScenarios = Annotated[
    Path | None,
    _option("--default-scenarios", "Your own: a row a scenario, a column a name.", "FILE"),
]


def copula_of(family: str, loadings: Any, tau: float | None, dof: float) -> Any:
    """Return a copula. One with no correlation takes the Gaussian copula's mean Kendall's tau."""
    import numpy as np

    from wcrisk import pricing
    from wcrisk.core import checks

    checks.refuse(tau is not None and not 0 <= tau <= 1, tau, "--tau", "lie from 0 to 1")
    if family == "double-t":
        return pricing.DoubleT(loadings, dof) if tau is None else pricing.DoubleT.from_tau(tau, dof)
    gaussian = pricing.Gaussian(loadings) if tau is None else pricing.Gaussian.from_tau(tau)
    if family in ("gaussian", "student-t"):
        return gaussian if family == "gaussian" else pricing.StudentT(gaussian.loadings, dof)
    tau = gaussian.tau
    if size := gaussian.size:
        tau = float(np.triu(gaussian.tau, 1).sum()) / max(math.comb(size, 2), 1)
        note(f"Note: {family} has no loadings: it takes their mean Kendall's tau, {tau:.4f}.")
    copula = getattr(pricing, family.removeprefix("survival-").title()).from_tau(tau)
    return copula if family in _ARCHIMEDEAN else copula.survival()


def chosen_copula(
    counterparties: "Counterparties",
    family: str | None,
    dof: float | None,
    tau: float | None,
    sectors: str | None,
    sector_correlation: str | None,
    files: ReadFlags | None = None,
) -> Any:
    """Return the copula that the options describe, or None for the default one."""
    import pandas as pd

    from wcrisk.core import checks
    from wcrisk.counterparty.credit_models import asset_correlations, sector_loadings

    family = checks.choice((family or "gaussian").lower(), "--copula", FAMILIES)
    if dof is not None and family not in WITH_DOF:
        raise InputError(f"--dof has no meaning for the {family} copula. Add --copula student-t.")
    if (sectors is None) != (sector_correlation is None):
        raise InputError("--sectors and --sector-correlation go together. Give both.")
    if counterparties.loadings is not None:
        if sectors is not None or tau is not None or family not in ("gaussian", "student-t"):
            raise InputError(
                "--loadings needs a gaussian or student-t --copula, and no --sectors or --tau."
            )
        loadings = pd.DataFrame(counterparties.loadings, counterparties.names)
    elif sectors is None or sector_correlation is None:
        if family == "gaussian" and tau is None:
            return None
        loadings = pd.Series(asset_correlations(counterparties) ** 0.5, counterparties.names)
    elif tau is not None or family not in ("gaussian", "student-t"):
        raise InputError(
            "--sectors needs a gaussian or student-t --copula, and takes rho, not --tau."
        )
    else:
        correlations = sector_correlations(sector_correlation, files or ReadFlags())
        loadings = sector_loadings(counterparties, sectors, correlations)
    return copula_of(family, loadings, tau, USUAL_DOF if dof is None else dof)


def refuse_beside_scenarios(**flags: Any) -> None:
    """Refuse the `flags` that were given, which default scenarios leave no room for."""
    if given := [f"--{name}".replace("_", "-") for name, v in flags.items() if v not in (None, [])]:
        raise InputError(
            f"{' and '.join(given)} cannot be used with --default-scenarios, which are a whole "
            "credit model with no factors. Leave one or the other out."
        )


def sector_correlations(text: str, files: ReadFlags) -> Any:
    """Return what --sector-correlation gives: a number such as 0.5 or 50%, or a file's matrix."""
    from wcrisk.io.sector_matrix import read_sector_matrix

    try:
        return float(text.strip().removesuffix("%").replace(",", ".")) / (100 if "%" in text else 1)
    except ValueError:
        return files.table("sector-correlation", read_sector_matrix, text)
