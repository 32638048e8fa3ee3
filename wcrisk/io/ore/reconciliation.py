"""Checking a cube against npv.csv, the report of today's prices."""

import datetime

import numpy as np
import pandas as pd

from wcrisk.book.exposures import Exposures
from wcrisk.book.ore_reports import ROUNDING
from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.io.ore.folder import Folder
from wcrisk.tables import dates
from wcrisk.tables.table import Table

# npv.csv is priced on the full market, and the cube on the simulation's coarser one. In sound runs
# they differ by up to 0.13 standard deviations of the first date's values. A set with no spread
# there is allowed a share of its trades' gross value.
_DEVIATIONS, _GROSS_SHARE = 0.25, 0.01
# A cube is flipped if its sign leaves this share of a wide gap unexplained, or of a narrow one.
_FLIP_SHARE, _NARROW_FLIP_SHARE = 0.1, 0.001
# MaturityTime counts the actual days of each year, which a mean year misses by under two days.
_MEAN_YEAR, _DAYS_SLACK = 365.25, 2
_SHOWN = 3


class FlippedError(InputError):
    """A cube is from the counterparties' side, so it is of no use without its reports either."""


def values_apart(cube: Exposures, folder: Folder, same_currency: bool) -> pd.DataFrame:
    """Return the netting sets whose value today differs in ``npv`` and the ``cube``, worst first.

    Unless both are in the `same_currency`, the rate is the one that makes their totals equal.
    """
    # Read by its key, NPV(Base) would be NPV.
    header = (
        [] if folder.npv is None else [h.casefold().replace(" ", "") for h in folder.npv.header]
    )
    if (table := folder.npv) is None or "npv(base)" not in header or not folder.owners:
        return pd.DataFrame()
    names = table.texts(table.named("NettingSet"), required=False)
    trades = pd.Series(table.amounts(header.index("npv(base)")), names).drop("", errors="ignore")
    sets = pd.DataFrame({"npv": trades, "gross": trades.abs()}).groupby(level=0).sum()
    ours = {"cube": cube.today, "spread": cube.values[:, :, 0].std(axis=0)}
    sets = sets.join(pd.DataFrame(ours, cube.netting_sets), how="outer").fillna(0.0)
    if not same_currency and sets.npv.any():
        sets[["npv", "gross"]] *= sets.cube.abs().sum() / sets.npv.abs().sum()
    sets["gap"] = (sets.npv - sets.cube).abs()
    apart = sets[sets.gap > _DEVIATIONS * sets.spread + _GROSS_SHARE * sets.gross + ROUNDING]
    share = _FLIP_SHARE if len(apart) else _NARROW_FLIP_SHARE
    if (sets.npv + sets.cube).abs().sum() < share * sets.gap.sum():
        raise FlippedError(
            f"{folder.path}: today's values in the cube are those of npv.csv with the other "
            "sign, so it holds the counterparties' exposure to you. Run ORE again with "
            "flipViewXVA set to N."
        )
    return apart.sort_values("gap", ascending=False)


def doubts(cube: Exposures, folder: Folder, apart: pd.DataFrame) -> list[str]:
    """Return a warning for each sign that the cube lacks trades, or is of another run."""
    found = []
    if len(apart):
        shown = "; ".join(
            f"{row.Index!r} {row.npv:,.0f} in npv.csv, {row.cube:,.0f} in the cube"
            for row in apart[:_SHOWN].itertuples()
        )
        found.append(
            f"Today's value differs in {len(apart):,} of the netting sets: {shown}. ORE may have "
            "left trades out of its simulation, and then every figure lacks them: see its log. "
            "Or npv.csv is of another run, or in another currency."
        )
    if failed := folder.failed_trades:
        found.append(
            f"npv.csv: ORE could not price {checks.listing(failed, 5)}, so every figure lacks "
            "those trades. See its log."
        )
    if (table := folder.npv) is None:
        return found
    priced, simulated = table.texts(table.named("TradeId")), folder.xva("CVA", "TradeId")
    if simulated and (dropped := [trade for trade in priced if trade not in simulated]):
        found.append(
            f"npv.csv has the trades {checks.listing(dropped, 5)}, but xva.csv has not. ORE left "
            "them out of its simulation, so every figure lacks them. See its log."
        )
    days, today = _days_priced(table), cube.as_of
    if days and today and all(abs((day - today).days) > _DAYS_SLACK for day in days):
        found.append(
            f"npv.csv is of about {days[0]}, but the cube is of {today}. Keep the files of one "
            "run in the folder."
        )
    return found


def _days_priced(npv: Table) -> list[datetime.date]:
    """Return the day of npv.csv that follows from each reading of its nearest maturity."""
    if not {"maturity", "maturitytime"} <= {*npv.keys}:
        return []
    years = npv.numbers(npv.named("MaturityTime"), required=False)
    if not years[row := int(np.argmin(np.where(years > 0, years, np.inf)))] > 0:
        return []
    ends = (dates.parse_date(npv.cell(row, npv.named("Maturity")), o) for o in dates.ORDERS)
    return [end - datetime.timedelta(round(years[row] * _MEAN_YEAR)) for end in ends if end]
