"""Who defaults: sets of names, each with its probability in each credit state.

Given the credit state, defaults do not depend on the market scenario. So one list of sets, with
a weight for each set in each state, serves every scenario and every coupling.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from wcrisk.core.arrays import Bools, Floats, Ints, aligned_empty
from wcrisk.core.kernels import in_place_kernel
from wcrisk.core.threads import map_blocks
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.sampled_states import BATCHES, batch_error
from wcrisk.credit.states import States

# Sets that a thread takes at a time. Seeded figures depend on it.
BLOCK = 250
# So many cells of a table, and the sums of so many sets, stay in the processor's cache together.
_CACHED_CELLS, _SETS_AT_ONCE = 1 << 15, 256
# The optional fields of `DefaultSets` that have a row a set.
_BY_SET = ("batches", "patterns", "date_batches")


@dataclass(frozen=True, eq=False)
class Members:
    """Set ``s`` holds ``names[starts[s]:starts[s + 1]]``, out of `size` names.

    Each loses its whole amount, or else the share of it that `parts` holds.
    """

    starts: Ints
    names: Ints
    size: int
    parts: Floats | None = None

    @classmethod
    def of(cls, table: Bools | Floats) -> "Members":
        """Take a row of `table` for each set: flags, or the share that each name loses."""
        size = table.shape[1]
        if table.dtype != bool:
            names = np.tile(np.arange(size), len(table))
            return cls(
                size * np.arange(len(table) + 1), names, size, np.asarray(table, float).ravel()
            )
        starts = np.append(0, np.cumsum(np.count_nonzero(table, axis=1)))
        return cls(starts, np.flatnonzero(table) % max(size, 1), size)

    @classmethod
    def of_sparse(cls, table: csr_array) -> "Members":
        """Take the rows of a sparse table of shares."""
        starts, names = table.indptr.astype(np.int64), table.indices.astype(np.int64)
        return cls(starts, names, table.shape[1], None if (table.data == 1).all() else table.data)

    def __len__(self) -> int:
        return self.starts.size - 1

    def take(self, rows: Ints) -> "Members":
        """Return the sets at these `rows`, which may repeat."""
        lengths = np.diff(self.starts)[rows]
        starts = np.append(0, np.cumsum(lengths))
        entries = np.arange(starts[-1]) + (self.starts[rows] - starts[:-1]).repeat(lengths)
        parts = None if self.parts is None else self.parts[entries]
        return Members(starts, self.names[entries], self.size, parts)

    @classmethod
    def joined(cls, lists: Sequence["Members"]) -> "Members":
        """Return the sets of all the `lists`, in order."""
        starts = np.append(0, np.cumsum(np.concatenate([np.diff(each.starts) for each in lists])))
        names = np.concatenate([each.names for each in lists])
        whole = all(each.parts is None for each in lists)
        parts = None if whole else np.concatenate([each.shares for each in lists])
        return cls(starts, names, lists[0].size, parts)

    @functools.cached_property
    def shares(self) -> Floats:
        """The share that each entry of `names` loses."""
        return np.ones(self.starts[-1]) if self.parts is None else self.parts

    @functools.cached_property
    def matrix(self) -> Any:
        """The shares as sets x names: dense if every set holds every name, else sparse."""
        end, shape = self.starts[-1], (len(self), self.size)
        if self.parts is not None and end == len(self) * self.size:
            return self.parts[:end].reshape(shape)
        return csr_array((self.shares[:end], self.names[:end], self.starts), shape=shape)

    def sums(self, table: Floats, chosen: Ints | None = None) -> Floats:
        """Add up the rows of `table` that each set names, or each `chosen` one."""
        if self.parts is not None:
            return np.asarray((self.matrix if chosen is None else self.matrix[chosen]) @ table)
        chosen = np.arange(len(self)) if chosen is None else chosen
        self.fill_sums(aligned(table), chosen, sums := aligned_empty(chosen.size, table.shape[1]))
        return sums

    def fill_sums(self, table: Floats, chosen: Ints, sums: Floats) -> None:
        """Like `sums`, into an array. It is quickest if that and the `table` are `aligned`."""
        if self.parts is not None:
            sums[:] = self.sums(table, chosen)
            return
        rows = max(_CACHED_CELLS // table.shape[1], 256)
        _add_rows(table, self.names, self.starts[chosen], self.starts[chosen + 1], rows, sums)


@dataclass(frozen=True, eq=False)
class DefaultSets:
    """S sets, and their law given each of N coupled states.

    For any function f of a set, ``f @ weights`` is its mean given each state: exactly if the sets
    are enumerated, and without bias if they are `simulated`.

    Attributes
    ----------
    weights : (S, N) array
        In single precision if they are simulated and many.
    batches : (S, BATCHES) array or None
        Where the credit states are sampled, the share of each set that each batch accounts for.
    patterns : (S,) int array or None
        Where the state includes some names' defaults, which pattern of those a set shows. The
        set's weights then belong to the states ``pattern * N`` onwards, and it has none elsewhere.
    date_batches : (S, BATCHES) array or None
        Where listed sets have sampled dates, a 1 for the batch that drew a set, if any did.
    """

    members: Members
    weights: Any
    simulated: bool
    batches: Floats | None = None
    patterns: Ints | None = None
    date_batches: Floats | None = None

    @classmethod
    def joined(cls, lists: Sequence["DefaultSets"]) -> "DefaultSets":
        """Return the sets of all the `lists`, in order."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(each, name) for each in lists])
            for name in ("weights", *_BY_SET)
            if getattr(lists[0], name) is not None
        }
        return replace(lists[0], members=Members.joined([each.members for each in lists]), **arrays)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def drawn(self) -> bool:
        """Whether another stream would give other sets."""
        return self.simulated or self.date_batches is not None

    @property
    def random(self) -> bool:
        """Whether another seed would give other figures."""
        return self.drawn or self.batches is not None

    def take(self, rows: Ints, factors: Floats | float = 1.0) -> "DefaultSets":
        """Return the sets at these `rows`, with their weights times the `factors`."""
        arrays: dict[str, Any] = {
            n: a[rows] for n in _BY_SET if (a := getattr(self, n)) is not None
        }
        weights = self.weights[rows] * np.reshape(factors, (-1, 1)).astype(self.weights.dtype)
        return replace(self, members=self.members.take(rows), weights=weights, **arrays)

    def mixed(self, law: Floats) -> Floats:
        """Return the weights given other states, for the `law` of these given each (N x others)."""
        return np.asarray(self.weights @ law.astype(self.weights.dtype, copy=False), dtype=float)

    def first(self, count: int) -> "DefaultSets":
        """Return the first `count` simulated sets, as a sample of their own."""
        return self.take(np.arange(count), len(self) / count)

    def standard_error(self, terms: Floats) -> Floats:
        """Return that of the sum of `terms`, one a set, from simulated sets and sampled states."""
        error = np.zeros(terms.shape[1:])
        if self.simulated:
            error = terms.std(axis=0, ddof=1) * np.sqrt(len(self))
        for batches in (self.batches, self.date_batches):
            if batches is not None:
                error = np.hypot(error, batch_error(batches.T @ terms))
        return error


def aligned(table: Floats) -> Floats:
    """Return `table`, or a copy, whose rows start on cache lines. That speeds sums up."""
    if table.flags.c_contiguous and table.flags.writeable and table.ctypes.data % 64 == 0:
        return table
    copy = aligned_empty(*table.shape)
    copy[:] = table
    return copy


@in_place_kernel
def _add_rows(
    table: Floats, names: Ints, entries: Ints, ends: Ints, rows: int, sums: Floats
) -> None:
    """Add the rows that each set names, going through `table` so many `rows` at a time."""
    for first in range(0, len(sums), _SETS_AT_ONCE):
        for limit in range(rows, max(len(table), 1) + rows, rows):
            for index in range(first, min(first + _SETS_AT_ONCE, len(sums))):
                at, end, row = entries[index], ends[index], sums[index]
                for j in range(row.size if limit == rows else 0):
                    row[j] = 0.0
                # Four rows at a time: the loop is bound by storing the sums.
                while at + 4 <= end and names[at] < limit:
                    a, b = table[names[at]], table[names[at + 1]]
                    c, d = table[names[at + 2]], table[names[at + 3]]
                    for j in range(row.size):
                        row[j] += (a[j] + b[j]) + (c[j] + d[j])
                    at += 4
                while at < end and limit >= len(table):
                    a = table[names[at]]
                    for j in range(row.size):
                        row[j] += a[j]
                    at += 1
                entries[index] = at


class NodePds:
    """The credit model at the nodes of its states."""

    def __init__(self, model: CopulaModel, states: States) -> None:
        self.states = states
        self.masses = (states.masses[:, None] * states.shares).ravel()
        self.pds = np.clip(model.conditional_pd(states.nodes), 1e-300, 1 - 2.0**-53)
        self.log_odds = aligned(np.log(self.pds) - np.log1p(-self.pds))
        self._none = np.log1p(-self.pds).sum(axis=0)

    def log_chances(self, members: Members) -> Floats:
        """Return the log probability of each set at each node."""
        logs = members.sums(self.log_odds)
        logs += self._none
        return logs

    def cell_means(self, values: Floats) -> Floats:
        """Average `values`, sets x nodes, over each state."""
        shares = self.states.shares
        if shares.shape[1] == 1:
            return values
        means: Floats = np.einsum("snj,nj->sn", values.reshape(-1, *shares.shape), shares)
        return means

    def joined(self, parts: list[tuple[Members, Floats]], simulated: bool) -> DefaultSets:
        """Return the sets and weights of all the `parts`, in order."""
        weights, batches = np.concatenate([weights for _, weights in parts]), None
        if self.states.batches is not None:
            by_batch = self.states.masses[:, None] * np.eye(BATCHES)[self.states.batches]
            batches = (weights @ by_batch.astype(weights.dtype)).astype(float)
            batches /= np.maximum(batches.sum(axis=1, keepdims=True), 1e-300)
        members = Members.joined([members for members, _ in parts])
        return DefaultSets(members, weights, simulated, batches)


def enumerate_sets(model: CopulaModel, states: States) -> DefaultSets:
    """Return all ``2 ** names`` sets. Name k is in set s if bit k of s is 1."""
    nodes, bits = NodePds(model, states), np.arange(model.pd.size)

    def block(start: int, stop: int) -> tuple[Members, Floats]:
        members = Members.of((np.arange(start, stop)[:, None] >> bits) & 1 == 1)
        weights = nodes.cell_means(np.exp(np.maximum(nodes.log_chances(members), -650.0)))
        return members, np.where(weights < 1e-100, 0.0, weights)

    return nodes.joined(map_blocks(block, 1 << bits.size, BLOCK), simulated=False)


def expected_sets(model: CopulaModel, states: States) -> DefaultSets:
    """Return a set for each state, in which a name loses its conditional PD: systematic loss."""
    members = Members.of(np.ascontiguousarray(model.cell_pd(states).T))
    batches = None if states.batches is None else np.eye(BATCHES)[states.batches]
    return DefaultSets(members, eye_array(len(members), format="csr"), False, batches)
