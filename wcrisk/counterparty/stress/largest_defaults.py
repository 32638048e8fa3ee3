"""The loss if the largest counterparties of each scenario default outright."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from wcrisk.book.counterparties import Counterparties
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.counterparty.book import Book
from wcrisk.measures import VaR
from wcrisk.tables import headers
from wcrisk.tables.frames import cell_text

COUNTS = (1, 2, 3, 5)
# A name with one of these as its group has no affiliates.
_NO_GROUP = frozenset(("", "(blank)", "-", "n/a", "#n/a", "na", "nan", "<na>", "none", "null"))
_BLOCK_CELLS = 1 << 20


def affiliates(counterparties: Counterparties) -> list[str]:
    """Return each name's group from the segment ``group``, or its own name if it has none."""
    found = [title for title in counterparties.segments if headers.key(title) == "group"]
    if len(found) > 1:
        raise InputError(f"The columns {found} could each be the group of affiliates. Keep one.")
    if not found:
        return list(counterparties.names)
    pairs = zip(counterparties.names, counterparties.segments[found[0]], strict=True)
    return [name if group.strip().lower() in _NO_GROUP else group for name, group in pairs]


def largest_defaults(
    book: Book, leading: Book, times: Floats | None, lgd: Floats, groups: list[str], level: float
) -> pd.DataFrame:
    """Return the law of the loss if the 1, 2, 3 and 5 `groups` that would lose most default.

    The largest are found in each scenario anew. If the `leading` book is that of loss at default,
    further columns have them default with their jumps, on the worst of its `times` for them all.
    """
    table = _table(book, None, lgd, groups, level)
    if leading is book:
        return table
    return table.join(_table(leading, times, lgd, groups, level).add_prefix("at_default_"))


def _table(
    book: Book, times: Floats | None, lgd: Floats, groups: list[str], level: float
) -> pd.DataFrame:
    (codes, labels), weights = pd.factorize(pd.Index(groups)), book.weights
    by_date = [
        _largest(book.exposure[:, date :: book.dates], lgd, codes, len(labels))
        for date in range(book.dates)
    ]
    all_amounts, all_who = (np.array(each) for each in zip(*by_date, strict=True))
    rows, scenarios = [], np.arange(weights.size)
    for count in COUNTS:
        dates = all_amounts[:, :, :count].sum(axis=2).argmax(axis=0)
        amounts, who = (each[dates, scenarios, :count] for each in (all_amounts, all_who))
        totals, owing = amounts.sum(axis=1), amounts > 0
        chances = np.bincount(who.ravel(), (owing * weights[:, None]).ravel())
        usual, peak = np.argsort(-chances, kind="stable")[:count], int(totals.argmax())
        rows.append(
            {
                "mean": float(weights @ totals),
                "quantile": VaR(level)(totals, weights),
                "maximum": totals[peak],
                "most_often": ", ".join(labels[usual[chances[usual] > 0]]),
                "at_maximum": ", ".join(labels[who[peak][owing[peak]]]),
                "scenario": cell_text(book.scenarios[peak]),
                **({} if times is None else {"time": times[dates[peak]]}),
            }
        )
    return pd.DataFrame(rows, pd.Index(COUNTS, name="defaults"))


def _largest(exposure: Floats, lgd: Floats, codes: Ints, size: int) -> tuple[Floats, Ints]:
    """Return each scenario's largest losses by group, falling, and the groups' codes."""
    members = csr_array((lgd, (np.arange(codes.size), codes)))
    most, step = min(COUNTS[-1], size), max(1, _BLOCK_CELLS // codes.size)
    amounts, who = np.empty((len(exposure), most)), np.empty((len(exposure), most), np.int64)
    for start in range(0, len(exposure), step):
        part = slice(start, start + step)
        block = exposure[part] * lgd if size == codes.size else exposure[part] @ members
        rows = np.arange(len(block))
        for place in range(most):
            who[part, place] = largest = block.argmax(axis=1)
            amounts[part, place] = block[rows, largest]
            block[rows, largest] = -np.inf
    return amounts, who
