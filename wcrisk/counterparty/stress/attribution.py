"""Who and what causes the worst case, and how concentrated the book is."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.counterparties import Counterparties
from wcrisk.core.arrays import Floats
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import effective_numbers
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.systematic import OrderedSystematic
from wcrisk.counterparty.ladder.total import SampledSystematic
from wcrisk.counterparty.stress.alpha import Analysis
from wcrisk.counterparty.stress.figures import MODELS
from wcrisk.credit.sampled_states import SampledStates
from wcrisk.credit.states import tail_edges

_MOST_SCENARIOS_LISTED = 1000
_HISTOGRAM_BINS = 40
_NAMES_AT_ONCE = 256
_ADDITIVE = ("epe", "expected_loss", "systematic_contribution", "total_contribution", "capital")


def counterparty_table(analysis: Analysis, counterparties: Counterparties) -> pd.DataFrame:
    """Return each name's inputs, concentration and contributions, from the largest EPE down.

    A contribution is the name's mean loss in the tail of the worst case, so they add up to it.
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
    for loss in analysis.ladders:
        columns[f"{loss}_contribution"] = analysis.tail(loss, "worst").contributions
    table = pd.DataFrame(columns, pd.Index(counterparties.names, name="counterparty"))
    table = table.sort_values("epe", ascending=False, kind="stable")
    return table.assign(effective_number=effective_numbers(table["epe"].to_numpy()))


def contributions(analysis: Analysis, names: pd.Index, order: pd.Index) -> pd.DataFrame:
    """Return each name's mean loss in the tail of each rung, in this `order` of the `names`."""
    columns = {
        f"{loss}_{rung}": analysis.tail(loss, rung).contributions
        for loss in analysis.ladders
        for rung in MODELS
        if (loss, "cvar", rung) in analysis.solved and rung != "systematic_optimum"
    }
    return pd.DataFrame(columns, names).reindex(order)


def segment_table(table: pd.DataFrame, segments: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Add up a `counterparty_table` by each grouping of the names."""
    amounts = table[[column for column in _ADDITIVE if column in table]].assign(counterparties=1)
    parts = {
        name: amounts.groupby(labels).sum().sort_values("systematic_contribution", ascending=False)
        for name, labels in segments.items()
    }
    if not parts:
        empty = pd.MultiIndex.from_arrays([[], []], names=["grouping", "segment"])
        return amounts.iloc[:0].set_index(empty)
    return pd.concat(parts, names=["grouping", "segment"])


def tail_scenarios(analysis: Analysis) -> tuple[pd.DataFrame, float]:
    """Return the scenarios that fill the worst systematic tail, and their effective number."""
    tail, book = analysis.tail("systematic", "worst"), analysis.book
    table = pd.DataFrame({"share": tail.scenarios, "contribution": tail.scenario_losses})
    table = table[tail.scenarios > 0]
    carriers = float(effective_numbers(table["share"].to_numpy())[-1])
    table = table.nlargest(_MOST_SCENARIOS_LISTED, "contribution")
    totals, rows = book.exposure.sum(axis=1), table.index.to_numpy()
    table["exposure"] = totals[rows]
    table["exposure_rank"] = totals.size + 1 - np.sort(totals).searchsorted(totals[rows], "right")
    table.index = pd.Index([str(label) for label in book.scenarios[rows]], name="scenario")
    return table, carriers


def credit_states(systematic: Ladder) -> pd.DataFrame:
    """Return the mean total exposure and loss that the worst coupling puts in each credit cell.

    Sampled states are pooled along the worst direction. Default scenarios have no cells.
    """
    if not isinstance(systematic, OrderedSystematic | SampledSystematic):
        return pd.DataFrame(
            [], pd.Index([], float, name="state"), ["probability", "exposure", "loss"], float
        )
    book, states, joint = systematic.book, systematic.states, systematic.bound.coupling
    sums = {
        "probability": joint.sum(axis=0),
        "exposure": book.exposure.sum(axis=1) @ joint,
        "loss": np.einsum("nk,kn->n", joint.T @ book.losses, systematic.pds),
    }
    masses: Any
    centres: Any
    if isinstance(states, SampledStates):
        cells = np.searchsorted(tail_edges(systematic.level), states.axis)
        masses, centres = (
            np.bincount(cells, states.masses),
            np.bincount(cells, states.masses * states.axis),
        )
        sums, centres = (
            {k: np.bincount(cells, v) for k, v in sums.items()},
            centres / np.maximum(masses, 1e-300),
        )
    else:
        masses, centres = states.masses, (states.nodes * states.shares).sum(axis=1)
    used = sums["probability"] > 0
    means = {name: sums[name][used] / sums["probability"][used] for name in ("exposure", "loss")}
    return pd.DataFrame(
        {"probability": masses[used], **means}, pd.Index(centres[used], name="state")
    )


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
