"""A bank's own simulated defaults, as a credit model without factors."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack
from scipy.special import bdtr, bdtrc

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints, read_only
from wcrisk.core.checks import as_pandas
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import Source, assign, unique_names
from wcrisk.credit.default_sets import DefaultSets, Members
from wcrisk.credit.model import ListedStates, Sampling

# A DataFrame is made sparse this many cells at a time.
_CELLS_AT_ONCE = 1 << 22
# A default rate disagrees with a PD if chance would do as much in one table out of a thousand,
# and it is also a tenth off: a million scenarios can tell a difference that does not matter.
_BY_CHANCE, _MATERIAL = 1e-3, 0.1
# With this many default scenarios in the tail, another draw moves a CVaR by about 1%.
_ENOUGH_IN_TAIL = 900


@dataclass(frozen=True, eq=False, init=False, repr=False)
class DefaultScenarios:
    """Simulated defaults by the horizon, from any credit model. They are held sparse.

    Parameters
    ----------
    frame : DataFrame
        A row a scenario, and a column a counterparty. A table of zeros and ones holds default
        flags, and the counterparties' LGDs apply. Any other table holds the share of the exposure
        that is lost, LGD included.
    weights : array, optional
        The probability of each row. They are equal by default.

    Attributes
    ----------
    names : tuple of str
    shares : scipy.sparse.csr_array
        The table.
    weights : array
    notes : tuple of str
    source : Source or None
    """

    names: tuple[str, ...]
    shares: csr_array
    weights: Floats
    notes: tuple[str, ...]
    source: Source | None

    def __init__(self, frame: pd.DataFrame, weights: ArrayLike | None = None) -> None:
        if not isinstance(frame := as_pandas(frame), pd.DataFrame):
            raise InputError(
                f"frame must be a pandas DataFrame with a column for each counterparty, but it is "
                f"a {type(frame).__name__}. For a file, use read_default_scenarios."
            )
        step = max(_CELLS_AT_ONCE // max(frame.shape[1], 1), 1)

        def blocks() -> Iterator[Any]:
            for start in range(0, len(frame), step):
                values = frame.iloc[start : start + step].to_numpy()
                plain = values.dtype.kind in "biuf"
                yield values if plain else checks.floats(values, "The default scenarios")

        fill(self, frame.columns, blocks(), checks.align(weights, frame.index, "weights", "frame"))

    @property
    def flags(self) -> bool:
        """Whether the table holds default flags, and not shares lost."""
        return bool((self.shares.data == 1).all())

    def __repr__(self) -> str:
        kind = "default flags" if self.flags else "shares lost"
        return f"DefaultScenarios({self.weights.size:,} x {len(self.names):,} {kind})"


def fill(
    scenarios: DefaultScenarios, names: Iterable[Any], blocks: Iterable[Any], weights: Any
) -> None:
    """Give `scenarios` its rows, which come as dense `blocks`."""
    labels, parts, rows = unique_names(names, "The default scenarios' columns"), [], 0
    for block in blocks:
        at, column = np.nonzero(block)
        values = block[at, column].astype(float)
        if (wrong := np.flatnonzero(~((values > 0) & (values <= 1)))).size:
            first = wrong[0]
            raise InputError(
                f"Default scenario {rows + at[first] + 1:,} has {values[first]:g} for "
                f"{labels[column[first]]!r}. Give 0 or 1 for a default flag, or the share of the "
                "exposure that is lost, from 0 to 1. Every column must be a counterparty."
            )
        starts = np.searchsorted(at, np.arange(len(block) + 1))
        parts.append(csr_array((values, column, starts), shape=block.shape))
        rows += len(block)
    if not rows or not labels:
        raise InputError("The default scenarios are empty. Give a row for each scenario.")
    masses = read_only(checks.weights(weights, rows))
    table = vstack(parts, format="csr")
    assign(scenarios, names=labels, shares=table, weights=masses, notes=(), source=None)


@dataclass(frozen=True, eq=False)
class ScenarioModel:
    """Default scenarios in the order of a book's names. `flags` is as for `DefaultScenarios`."""

    shares: csr_array
    weights: Floats
    flags: bool

    has_factors = ordered = False

    @functools.cached_property
    def mean_shares(self) -> Floats:
        """The mean share that each name loses."""
        return np.asarray(self.weights @ self.shares)

    @functools.cached_property
    def pd(self) -> Floats:
        """The probability that each name loses anything."""
        masses = np.repeat(self.weights, np.diff(self.shares.indptr))
        return np.bincount(self.shares.indices, masses, self.shares.shape[1]).astype(float)

    @property
    def includes_lgd(self) -> bool:
        """Whether the table holds shares lost."""
        return not self.flags

    @property
    def rho(self) -> Floats:
        """NaN: the scenarios show no factor."""
        return np.full(self.shares.shape[1], np.nan)

    @property
    def description(self) -> str:
        """How many scenarios there are, and what they hold."""
        kind = "default flags" if self.flags else "shares lost"
        return f"{self.weights.size:,} own default scenarios ({kind})"

    def states(self, sampling: Sampling) -> ListedStates:
        """Return the scenarios as they stand."""
        members = Members.of_sparse(self.shares)
        return ListedStates(DefaultSets(members, self.weights[:, None], simulated=False))

    def subset(self, names: Ints) -> "ScenarioModel":
        """Return the model of some of the names."""
        if np.array_equal(names, np.arange(self.shares.shape[1])):
            return self
        return ScenarioModel(self.shares[:, names].sorted_indices(), self.weights, self.flags)

    def shocked(
        self, pd_multipliers: Floats | float, rho_multipliers: Floats | float
    ) -> "ScenarioModel":
        """Refuse any shock: only the model that drew the scenarios can apply one."""
        if np.any(pd_multipliers != 1) or np.any(rho_multipliers != 1):
            raise InputError(
                "Default scenarios cannot be shocked. Leave the multipliers at 1, and give "
                "scenarios simulated under the shock as another model."
            )
        return self

    def caveats(self, tail: float) -> list[str]:
        """Say if the table's LGDs are unused, and if few scenarios lie in the `tail`."""
        notes = []
        if not self.flags:
            notes.append(
                "The default scenarios hold shares lost, so losses do not use the table's LGDs."
            )
        if (count := tail / np.square(self.weights).sum()) < _ENOUGH_IN_TAIL:
            notes.append(
                f"About {count:.3g} default scenarios lie in the tail. The figures hold for "
                "these scenarios, and no interval allows for another draw of them."
            )
        return notes

    def disagreeing(self, pds: Floats) -> Ints:
        """Return the names whose default rates are not those `pds`, the furthest off first."""
        rates, trials = self.pd, round(1 / np.square(self.weights).sum())
        counts = np.minimum(np.rint(rates * trials), trials)
        more = np.where(counts > 0, bdtrc(np.maximum(counts - 1, 0), trials, pds), 1.0)
        chances = 2 * pds.size * np.minimum(bdtr(counts, trials, pds), more)
        off = np.flatnonzero((chances < _BY_CHANCE) & (np.abs(rates - pds) > _MATERIAL * pds))
        return off[np.argsort(chances[off], kind="stable")]
