"""Who and what causes the worst case, and how concentrated the book is."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wcrisk.book.counterparties import Counterparties
from wcrisk.core.arrays import Floats
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import effective_numbers
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.rungs import LOSSES, RUNGS, Place
from wcrisk.counterparty.stress.analysis import Analysis

_MOST_SCENARIOS_LISTED = 1000
_HISTOGRAM_BINS = 40
_NAMES_AT_ONCE = 256
_CONTRIBUTIONS = tuple(f"{loss}_contribution" for loss in LOSSES)
_ADDITIVE = ("epe", "expected_loss", *_CONTRIBUTIONS, "capital")


def counterparty_table(
    analysis: Analysis, counterparties: Counterparties, losses: list[str]
) -> pd.DataFrame:
    """Return each name's inputs, concentration and contributions, from the largest EPE down.

    A contribution is the name's mean loss in the tail of a loss's rung `worst`, so they add up.
    """
    book = analysis.book
    epe = book.weights @ book.exposure
    low, high = _exposure_range(book)
    columns = {
        "pd": book.model.pd,
        "lgd": counterparties.lgd,
        "rho": book.model.rho,
        "epe": epe,
        "exposure_5": low,
        "exposure_95": high,
        "expected_loss": book.weights @ book.losses * book.model.mean_shares,
    }
    for loss in losses:
        columns[f"{loss}_contribution"] = analysis.figure(loss, "cvar", "worst").contributions()
    table = pd.DataFrame(columns, pd.Index(counterparties.names, name="counterparty"))
    table = table.sort_values("epe", ascending=False, kind="stable")
    return table.assign(effective_number=effective_numbers(table["epe"].to_numpy()))


def contributions(analysis: Analysis, places: list[Place]) -> pd.DataFrame:
    """Return each name's mean loss in the tail of each rung among the `places`."""
    columns = {
        f"{loss}_{rung}": analysis.figure(loss, measure, rung).contributions()
        for loss, measure, rung in places
        if measure == "cvar" and RUNGS[rung].shown
    }
    return pd.DataFrame(columns, pd.Index(analysis.book.names, name="counterparty"))


def segment_table(table: pd.DataFrame, segments: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Add up a `counterparty_table` by each grouping of the names."""
    amounts = table[[column for column in _ADDITIVE if column in table]].assign(counterparties=1)
    first = next(column for column in _CONTRIBUTIONS if column in table)
    parts = {
        name: amounts.groupby(labels).sum().sort_values(first, ascending=False)
        for name, labels in segments.items()
    }
    if not parts:
        empty = pd.MultiIndex.from_arrays([[], []], names=["grouping", "segment"])
        return amounts.iloc[:0].set_index(empty)
    return pd.concat(parts, names=["grouping", "segment"])


def tail_scenarios(figure: Figure) -> tuple[pd.DataFrame, float]:
    """Return the scenarios that fill a figure's tail, and their effective number."""
    tail, book = figure.tail(), figure.book
    table = pd.DataFrame({"share": tail.scenarios, "contribution": tail.scenario_losses})
    table = table[tail.scenarios > 0]
    effective = float(effective_numbers(table["share"].to_numpy())[-1])
    table = table.nlargest(_MOST_SCENARIOS_LISTED, "contribution")
    totals, rows = book.exposure.sum(axis=1), table.index.to_numpy()
    table["exposure"] = totals[rows]
    table["exposure_rank"] = totals.size + 1 - np.sort(totals).searchsorted(totals[rows], "right")
    table.index = pd.Index([str(label) for label in book.scenarios[rows]], name="scenario")
    return table, effective


def credit_states(systematic: Ladder) -> pd.DataFrame:
    """Return the mean total exposure and loss that the worst coupling puts in each credit cell.

    Sampled states are pooled along the worst direction. Default scenarios have no cells.
    """
    if not systematic.book.model.has_factors:
        return pd.DataFrame(
            [], pd.Index([], float, name="state"), ["probability", "exposure", "loss"], float
        )
    book, states, joint = systematic.book, systematic.factors, systematic.bound.coupling
    cells, scores = states.nodes.axis_cells(systematic.level)
    sums = {
        "coupled": joint.sum(axis=0),
        "probability": states.masses,
        "state": states.masses * scores,
        "exposure": book.exposure.sum(axis=1) @ joint,
        "loss": np.einsum("nk,kn->n", joint.T @ book.losses, states.pds),
    }
    table = pd.DataFrame(sums).groupby(cells).sum()
    table = table[table["coupled"] > 0]
    table[["exposure", "loss"]] = table[["exposure", "loss"]].div(table.pop("coupled"), axis=0)
    return table.assign(state=table["state"] / table["probability"]).set_index("state")


def exposure_histogram(book: Book) -> pd.DataFrame:
    """Return the distribution of total exposure, by the middle of each bin."""
    totals = book.exposure.sum(axis=1)
    low, high = totals.min(), totals.max()
    width = (high - low) / _HISTOGRAM_BINS
    bins = np.minimum((totals - low) / (width or 1.0), _HISTOGRAM_BINS - 1).astype(np.int64)
    masses = np.bincount(bins, book.weights)
    middles = pd.Index(low + width * (np.arange(masses.size) + 0.5), name="exposure")
    return pd.DataFrame({"probability": masses}, middles)


def _exposure_range(book: Book) -> Floats:
    """Return the 5% and 95% quantiles of each name's exposure."""
    weights = None if np.ptp(book.weights) == 0 else book.weights
    blocks = (
        np.ascontiguousarray(book.exposure[:, at : at + _NAMES_AT_ONCE].T)
        for at in range(0, book.exposure.shape[1], _NAMES_AT_ONCE)
    )
    levels = (0.05, 0.95)
    return np.hstack(
        [np.quantile(b, levels, axis=1, weights=weights, method="inverted_cdf") for b in blocks]
    )
