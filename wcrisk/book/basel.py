"""Basel formulas for corporates: CRE31 (IRB capital) and CRE53 (effective EPE, alpha)."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from wcrisk.book.counterparties import large_financials
from wcrisk.book.exposures import Exposures
from wcrisk.book.matching import Matched
from wcrisk.book.ore_reports import OreReports
from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats

SUPERVISORY_ALPHA = 1.4
ALPHA_FLOOR = 1.2
PD_FLOOR = 0.0005
STANDARD_MATURITY = 2.5

_RISK_WEIGHT_PER_CAPITAL = 12.5
_FINANCIAL_MULTIPLIER = 1.25
_IRB_LEVEL = 0.999
# The maturity adjustment has a pole at a PD of 0.0003%, far below any floor that the rules set.
_LEAST_ADJUSTED_PD = 1e-5
_MATURITIES = (1.0, 5.0)
# A grid of 52 weeks, or one whose last date was rolled over a holiday, ends this near one year.
_ABOUT_A_YEAR = 0.02
# ORE counts no collateral today unless it is told of it, and exposure then falls by far more.
_SUSPECT_FALL = 2.0


@dataclass(frozen=True)
class BaselFigures:
    """The book's regulatory figures, at the supervisory alpha of 1.4.

    Attributes
    ----------
    effective_epe : float
        Summed over netting sets.
    ead : float
        Exposure at default: 1.4 times effective EPE.
    capital : float
        IRB capital with the maturity adjustment.
    risk_weighted_assets : float
        12.5 times capital.
    """

    effective_epe: float
    ead: float
    capital: float
    risk_weighted_assets: float

    @classmethod
    def of(cls, table: pd.DataFrame) -> "BaselFigures":
        """Add up a `basel_table`."""
        epe, ead, capital = (float(table[c].sum()) for c in ("effective_epe", "ead", "capital"))
        return cls(epe, ead, capital, _RISK_WEIGHT_PER_CAPITAL * capital)


def basel_table(book: Matched, discount_factors: ArrayLike | None, pd_floor: bool) -> pd.DataFrame:
    """Return each counterparty's effective EPE, EAD, IRB capital and effective maturity.

    The correlation is the rule's, whatever the credit model uses. It is 1.25 times as large where
    a ``large_financial`` column says yes. Capital is found for each netting set, at its own
    maturity; a counterparty's is their mean, by EAD.
    """
    names, cube, owner = book.counterparties, book.exposures, book.owner
    pds = np.maximum(names.default_probability(1.0), PD_FLOOR if pd_floor else 0.0)
    rho = asset_correlation(pds)
    rho = np.where(large_financials(names), _FINANCIAL_MULTIPLIER * rho, rho)
    factors = known_factors(cube, discount_factors)
    epe = effective_epe(cube, factors)
    stated = effective_maturity(cube, factors) if names.maturity is None else names.maturity[owner]
    # Capital is linear in maturity between its limits, so one mean serves all of a name's sets.
    shares = np.where(book.by_counterparty(epe)[owner] > 0, epe, 1.0)
    maturity = book.by_counterparty(shares * np.clip(stated, *_MATURITIES))
    maturity = maturity / book.by_counterparty(shares)
    epe = book.by_counterparty(epe)
    ead = SUPERVISORY_ALPHA * epe
    capital = ead * capital_rate(pds, names.lgd, rho, maturity)
    columns = {"effective_epe": epe, "ead": ead, "capital": capital, "maturity": maturity}
    return pd.DataFrame(columns, pd.Index(names.names, name="counterparty"))


def known_factors(exposures: Exposures, given: ArrayLike | None) -> ArrayLike | None:
    """Return the discount factors that were given, or else those of the cube's ORE folder."""
    return exposures.ore.discount_factors if given is None and exposures.ore else given


def basel_notes(book: Matched, discount_factors: ArrayLike | None) -> list[str]:
    """Say what the Basel figures rest on, and warn where effective EPE is not ORE's."""
    cube, notes = book.exposures, list[str]()
    if cube.times is None:
        return notes
    factors, last = known_factors(cube, discount_factors), cube.times[-1]
    if factors is not None:
        notes.append(
            "The cube's values are discounted. The discount factors undo that for the Basel "
            "figures; losses and EPE stay discounted."
        )
    elif cube.discounted:
        notes.append(
            "The cube's values are discounted, and are used as they stand. Give discount factors "
            "to undo that for the Basel figures."
        )
    alive = cube.values[:, :, -1].any(axis=0)
    if last < 1 - _ABOUT_A_YEAR and alive.any():
        notes.append(
            f"The cube ends after {last:.2f} years with trades still alive, so effective EPE "
            "covers less than the year that the rules ask for."
        )
    if book.counterparties.maturity is None and last > 1 + _ABOUT_A_YEAR and alive.any():
        short = alive & (effective_maturity(cube, factors) < _MATURITIES[1])
        if short.any():
            notes.append(
                f"The cube ends after {last:.2f} years with {_listed(cube, short)} still alive, "
                "so their maturity and IRB capital are too low. Simulate further, or give a "
                "maturity column."
            )
    if cube.ore is not None:
        notes += _ore_notes(cube, cube.ore, factors)
    return notes


def _ore_notes(cube: Exposures, ore: OreReports, factors: ArrayLike | None) -> list[str]:
    assert cube.today is not None
    epe = effective_epe(cube, factors)
    notes = ore.check_effective_epe(cube.netting_sets, epe, factors is not None)
    first = cube.weights @ np.maximum(cube.values[:, :, 0], 0.0)
    if (unknown := np.isnan(ore.exposure_today) & (cube.today > first)).any():
        notes.append(
            f"Effective EPE of {_listed(cube, unknown)} starts from the first simulated date, "
            "because a net cube's value for today is before collateral. That is too low for a set "
            "with none. Give the ORE folder, with its exposure_nettingset files."
        )
    if (high := ore.exposure_today > _SUSPECT_FALL * first + 1).any():
        notes.append(
            f"ORE's exposure of {_listed(cube, high)} falls sharply after today, which sets "
            "effective EPE. If collateral is held today, give ORE the balances "
            "(collateralBalancesFile) and run it again."
        )
    return notes


def _listed(exposures: Exposures, chosen: Bools) -> str:
    return checks.listing(itertools.compress(exposures.netting_sets, chosen), 5)


def asset_correlation(pd: ArrayLike) -> Floats:
    """Return ``0.12 w + 0.24 (1 - w)``, with ``w = (1 - exp(-50 pd)) / (1 - exp(-50))``."""
    share = np.expm1(-50 * np.asarray(pd, dtype=float)) / np.expm1(-50.0)
    return np.asarray(0.12 * share + 0.24 * (1 - share))


def capital_rate(pd: Floats, lgd: Floats, rho: Floats, maturity: Floats | float) -> Floats:
    """Return IRB capital for each unit of exposure at default, from one-year PDs.

    ``K = lgd [N((G(pd) + sqrt(rho) G(0.999)) / sqrt(1 - rho)) - pd] (1 + (M - 2.5) b) /
    (1 - 1.5 b)``, with ``b = (0.11852 - 0.05478 ln pd)^2`` and ``M`` held between 1 and 5 years.
    """
    stressed = ndtr((ndtri(pd) + np.sqrt(rho) * ndtri(_IRB_LEVEL)) / np.sqrt(1 - rho))
    slope = (0.11852 - 0.05478 * np.log(np.maximum(pd, _LEAST_ADJUSTED_PD))) ** 2
    adjustment = (1 + (np.clip(maturity, *_MATURITIES) - 2.5) * slope) / (1 - 1.5 * slope)
    return np.asarray(lgd * np.maximum(stressed - pd, 0.0) * adjustment)


def effective_epe(exposures: Exposures, discount_factors: ArrayLike | None = None) -> Floats:
    """Return each netting set's effective EPE.

    Effective EE is the running maximum of expected exposure, starting from today's after
    collateral. It is averaged over the first year, or up to the set's last date with any value if
    that is sooner. A table has no dates, so its effective EPE is its EPE.
    """
    if exposures.times is None:
        return exposures.weights @ exposures.average(1.0, discount_factors)
    _, effective, spans = _first_year(exposures, exposures.times, discount_factors)
    return np.asarray((spans * effective).sum(axis=0) / spans.sum(axis=0))


def effective_maturity(exposures: Exposures, discount_factors: ArrayLike | None = None) -> Floats:
    """Return each netting set's maturity (CRE53.20).

    ``M = 1 + sum over t > 1 of EE dt df / sum over t <= 1 of effective EE dt df``, capped at 5.
    Where the cube ends within a year, M is 1 for a set that has run off (CRE53.21), or else 2.5.
    """
    times = exposures.times
    if times is None:
        return np.full(len(exposures.netting_sets), STANDARD_MATURITY)
    if times[-1] <= 1 + _ABOUT_A_YEAR:
        alive = exposures.before_margin[:, :, -1].any(axis=0)
        return np.where(alive, STANDARD_MATURITY, _MATURITIES[0])
    expected, effective, spans = _first_year(exposures, times, discount_factors)
    factors = np.ones(times.size) if discount_factors is None else np.asarray(discount_factors)
    later = (np.diff(np.maximum(times, 1.0), prepend=1.0) * factors) @ expected
    first = factors @ (spans * effective)
    ratio = np.divide(later, first, out=np.where(later > 0, np.inf, 0.0), where=first > 0)
    return np.asarray(np.minimum(1 + ratio, _MATURITIES[1]))


def _first_year(
    exposures: Exposures, times: Floats, discount_factors: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """Return EE, effective EE and the time within the first year, each dates x netting sets."""
    profile = exposures.profile(discount_factors).to_numpy(copy=True)
    if exposures.ore is not None and exposures.today is not None:
        profile[0] = np.nan_to_num(exposures.ore.exposure_today)
    effective = np.maximum.accumulate(profile)[-times.size :]
    alive = np.logical_or.accumulate(np.asarray(exposures.values.any(axis=0)).T[::-1])[::-1]
    alive[0] = True
    spans = np.diff(np.minimum(times, 1.0), prepend=0.0)[:, None] * alive
    return profile[-times.size :], effective, spans
