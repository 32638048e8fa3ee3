"""Which netting set holds each trade, and which counterparty each netting set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from wcrisk.core import checks
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table


@dataclass(frozen=True)
class TradeMap:
    """The netting set of each trade, and the counterparty of those sets that name one."""

    name: str
    sets: Mapping[str, str]
    owners: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def lookup(self, trades: Sequence[str], origin: Origin) -> list[str]:
        """Return the netting set of each of `trades`."""
        if missing := [trade for trade in trades if trade not in self.sets]:
            raise origin.error(
                f"the trades {checks.listing(missing)} are not in {self.name}. Add them to it."
            )
        return [self.sets[trade] for trade in trades]


def add_owners(owners: dict[str, str], table: Table, member: int, owner: int) -> None:
    """Add each row's `member` and its `owner` to a map. A member has one owner."""
    (members, member_names), (codes, names) = table.codes(member), table.codes(owner)
    for position in np.sort(np.unique(members * len(names) + codes, return_index=True)[1]):
        name, stated = member_names[members[position]], names[codes[position]]
        if owners.setdefault(name, stated) != stated:
            problem = f"{name!r} belongs to {stated!r} here, but to {owners[name]!r} above."
            raise table.error(int(position), owner, f"{problem} Keep one.")
