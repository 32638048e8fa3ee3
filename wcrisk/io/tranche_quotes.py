"""Market quotes of an index's tranches, and reading them."""

import re
from dataclasses import dataclass
from typing import Unpack

import numpy as np

from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.frozen import Source
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.io.layouts import figures
from wcrisk.io.reading import Dialect, ReadOptions, TableSource, read_rows
from wcrisk.tables.table import Table

_ROLES = {
    "tranche": "name",
    "attachment": "attach attachmentpoint ap lower from k1",
    "detachment": "detach detachmentpoint dp upper to k2",
    "upfront": "pointsupfront upfrontpoints upfrontfee puf",
    "coupon": "running runningcoupon runningspread fixedcoupon spread parspread",
}
_RANGE = re.compile(r"(\d+(?:\.\d+)?) ?%? ?(?:[-\u2013]|to) ?(\d+(?:\.\d+)?) ?%?")


@dataclass(frozen=True, eq=False)
class TrancheQuotes:
    """A row a tranche, from the lowest up, in decimals.

    `attachments` and `detachments` are shares of the index. The buyer of protection pays `upfronts`
    at the start and `coupons` each year, as shares of the tranche.
    """

    attachments: Floats
    detachments: Floats
    upfronts: Floats
    coupons: Floats
    notes: tuple[str, ...]
    source: Source | None


@recorded
@task("Reading")
def read_tranche_quotes(path: TableSource, **options: Unpack[ReadOptions]) -> TrancheQuotes:
    """Read ``attachment`` and ``detachment`` (or ``tranche``, as 3-7), ``coupon`` and ``upfront``.

    An upfront that is left out is 0. The `options` are those of `read_quotes`.
    """
    table = read_rows(path, "tranche-quotes", Dialect(**options), _ROLES)
    lows, highs = _points(table)
    problem = "is no tranche: its detachment must lie above its attachment, and at most at 100%."
    table.refuse((highs <= lows) | (highs > 1), table.find("tranche") or 0, problem)
    coupons = figures.main_figures(table, "coupon", [table.need("coupon")], gaps=False)[0][:, 0]
    upfronts = np.zeros(len(table))
    if (column := table.find("upfront")) is not None:
        upfronts = figures.signed(table, column, "upfront", 1.0, gaps=True)
        table.refuse(
            np.isnan(upfronts) & ~table.blank(column),
            column,
            "is no upfront. Give one, or remove the row.",
        )
        if np.isnan(upfronts).any():
            table.origin.note("took an empty upfront as 0.")
        upfronts = np.nan_to_num(upfronts)
    order, origin = np.lexsort((highs, lows)), table.origin
    lows, highs, upfronts, coupons = (read_only(v[order]) for v in (lows, highs, upfronts, coupons))
    return TrancheQuotes(lows, highs, upfronts, coupons, tuple(origin.notes), origin.source)


def _points(table: Table) -> tuple[Floats, Floats]:
    if table.find("detachment") is not None or (column := table.find("tranche")) is None:
        roles = ("attachment", "detachment")
        lows, highs = (figures.fractions(table, table.need(role), role) for role in roles)
        return lows, highs
    found = [_RANGE.fullmatch(text.replace(",", ".")) for text in table.texts(column)]
    table.refuse(np.array([not match for match in found]), column, "is no range such as 3-7%.")
    points = np.array([match.groups() for match in found if match], dtype=np.float64)
    if points.max() <= 1 and "%" not in table.cell(0, column):
        raise table.error(0, column, "the unit is ambiguous. Write percent, as in 3-7%.")
    return points[:, 0] / 100, points[:, 1] / 100
