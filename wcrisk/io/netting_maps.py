"""Maps of trades to netting sets, and of netting sets to counterparties."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pandas as pd

from wcrisk.io.layouts import other_columns, totals
from wcrisk.io.layouts.owners import TradeMap, add_owners
from wcrisk.io.reading import Dialect, load_table
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.table import Table

NameMap: TypeAlias = FilePath | pd.DataFrame | Mapping[str, str]
Lookup: TypeAlias = FilePath | pd.DataFrame | Mapping[str, Any]

# A map's values and notionals are not those of the exposures, but these terms would change them.
_RELEVANT = ("collateral", "netting")


def read_trades(trades: NameMap, dialect: Dialect) -> TradeMap:
    """Read each trade's netting set, and each set's counterparty if a column gives it."""
    table = load_lookup(trades, "trades", ("trade", "netting_set"), dialect, maps_trades)
    trade = table.need("trade")
    table = totals.without_total(table, trade)
    owner = _owner_column(table)
    table.use(owner, "counterparty")
    if owner is not None and table.find("netting_set") is None:
        table.origin.note("took each counterparty's trades as one netting set.")
        netting_set = owner
    else:
        netting_set = table.need("netting_set")
    sets, owners = dict[str, str](), dict[str, str]()
    add_owners(sets, table, trade, netting_set)
    if owner not in (None, netting_set):
        add_owners(owners, table, netting_set, owner)
    return TradeMap(table.origin.name, sets, owners, _notes(table))


def read_netting_sets(
    netting_sets: NameMap | None, dialect: Dialect
) -> tuple[dict[str, str], list[str]]:
    """Return each netting set's counterparty, and the notes on reading them."""
    owners: dict[str, str] = {}
    if netting_sets is None:
        return owners, []
    table = load_lookup(
        netting_sets, "netting-sets", ("netting_set", "counterparty"), dialect, maps_sets
    )
    netting_set, owner = table.need("netting_set"), table.need("counterparty")
    table = totals.without_total(table, netting_set)
    add_owners(owners, table, netting_set, owner)
    return owners, _notes(table)


def maps_trades(table: Table) -> bool:
    """Tell whether a table could give each trade's netting set."""
    grouped = table.find("netting_set") is not None or _owner_column(table) is not None
    return grouped and table.find("trade") is not None and table.find("scenario") is None


def maps_sets(table: Table) -> bool:
    """Tell whether a table could give each netting set's counterparty."""
    return table.find("netting_set") is not None and table.find("counterparty") is not None


def load_lookup(
    given: Lookup,
    name: str,
    roles: tuple[str, str],
    dialect: Dialect,
    fits: Callable[[Table], bool],
) -> Table:
    """Load a second table, to which the first one's columns and sheet do not apply."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=roles)
    return load_table(given, name, dialect.of(name), fits)


def _owner_column(table: Table) -> int | None:
    owner = table.find("counterparty")
    # In a list of trades, a column called name or id is the trade's.
    return (
        owner
        if owner is not None and table.keys[owner].startswith(("counterparty", "cpty"))
        else None
    )


def _notes(table: Table) -> list[str]:
    other_columns.refuse_relevant(table, _RELEVANT)
    other_columns.note_unused(table)
    return table.origin.notes
