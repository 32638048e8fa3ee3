"""Specific wrong-way risk by name: what each counterparty alone adds to the worst CVaR."""

import numpy as np
import pandas as pd

from wcrisk.core.arrays import Floats
from wcrisk.core.progress import counted, task
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.specific import specific
from wcrisk.counterparty.stress.analysis import Analysis

# The specific rung is solved for so many names, those that could add most; or fewer, if brief.
_MOST_SOLVED, _MOST_BRIEF = 12, 3
_NAMES_AT_ONCE = 256


@task("specific names")
def specific_ranking(analysis: Analysis, loss: str, brief: bool) -> pd.DataFrame:
    """Return ``value``, ``added`` and ``limit`` by name. The first two are NaN if not solved.

    CVaR is subadditive, and a name's default tells nothing of the others' given the factors. So
    it adds at most the worst CVaR of its own loss, and at most what any dependence adds.
    """
    ladder = analysis.ladder(loss)
    worst, top = (analysis.figure(loss, "cvar", rung) for rung in ("worst", "any_dependence"))
    alone = _worst_alone(ladder.book, ladder.tail)
    values = np.where(alone > 0, np.nan, worst.value)
    count = min(_MOST_BRIEF if brief else _MOST_SOLVED, int(np.count_nonzero(alone)))
    for name in counted(np.argsort(-alone, kind="stable")[:count], count):
        figure = specific(ladder, "cvar", np.array([name]), bracket=False)
        values[name] = analysis.held(figure, (loss, "cvar", "specific")).value
    limits = np.minimum(alone, top.estimate.upper - worst.estimate.lower)
    columns = {
        "value": values,
        "added": values - worst.value,
        "limit": np.fmax(limits, values - worst.value),
    }
    table = pd.DataFrame(columns, pd.Index(ladder.book.names, name="counterparty"))
    return table.sort_values(["added", "limit"], ascending=False, kind="stable")


def _worst_alone(book: Book, tail: float) -> Floats:
    """Return the CVaR of each name's loss if it defaults when that loss is largest."""
    masses, parts = np.minimum(book.model.pd, tail), []
    peaks = book.losses.reshape(-1, *book.date_chances.shape).max(axis=2, initial=0.0)
    for at in range(0, masses.size, _NAMES_AT_ONCE):
        losses = peaks[:, at : at + _NAMES_AT_ONCE].T
        order = np.argsort(-losses, axis=1)
        reached = np.minimum(
            np.cumsum(book.weights[order], axis=1), masses[at : at + len(losses), None]
        )
        parts.append(
            (np.diff(reached, prepend=0.0) * np.take_along_axis(losses, order, 1)).sum(axis=1)
        )
    return np.asarray(np.concatenate(parts) / tail)
