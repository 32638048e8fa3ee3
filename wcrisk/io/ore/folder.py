"""The files of an ORE output folder, and the figures in its reports."""

import itertools
import os
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from wcrisk.core import record
from wcrisk.core.errors import InputError
from wcrisk.io.layouts import totals
from wcrisk.io.layouts.owners import TradeMap, add_owners
from wcrisk.io.ore import reports
from wcrisk.io.ore.reports import Profile
from wcrisk.io.reading import Dialect, load_table
from wcrisk.tables.files import streams
from wcrisk.tables.origin import Origin, watched
from wcrisk.tables.table import Table

# In order of preference: only the first has collateral, and only the last needs npv.csv.
CUBES = ("netcube", "rawcube", "cube")
_PROFILES = "exposure_nettingset"
_ENDING = re.compile(rf"(?i)(\.dat)?({streams.ENDING.pattern.removeprefix('(?i)')}|\.dat$)")
# Formats that ORE does not write.
_COPY = re.compile(r"(?i)\.(xlsx|parquet|feather|tsv)\b")


@dataclass(frozen=True)
class Folder:
    """An output folder. Each report is read on first use, and is empty or None if it is absent."""

    path: Path
    files: dict[str, Path]
    dialect: Dialect
    notes: list[str] = field(default_factory=list)
    _profiles: dict[str, dict[str, Profile]] = field(default_factory=dict)

    @classmethod
    def at(cls, path: object, dialect: Dialect) -> "Folder | None":
        """Return the folder at `path`, if that is one with files of ORE in it."""
        if not isinstance(path, str | os.PathLike):
            return None
        where = Path(os.path.expanduser(path))
        try:
            found = [entry for entry in where.iterdir() if _ENDING.search(entry.name)]
            # ORE's own file wins over a copy. Of it and a packed one, the later is the last run's.
            found.sort(key=lambda e: (not _COPY.search(e.name), e.lstat().st_mtime, e.name))
        except (OSError, ValueError):
            return None
        files = {stem(entry): entry for entry in found}
        if files.keys().isdisjoint((*CUBES, "xva", "npv")):
            return None
        shared = Dialect(None, None, dialect.decimal, dialect.encoding, dialect.date_order)
        return cls(where, files, shared)

    def error(self, problem: str) -> InputError:
        """Return an error that starts with the folder."""
        return InputError(f"{self.path}: {problem}")

    def cube(self) -> Path:
        """Return the file of the best cube."""
        for name in CUBES:
            if name in self.files:
                return self.files[name]
        raise self.error(
            "it has ORE's reports, but no netcube.csv. Set netCubeOutputFile to that in the xva "
            "analytic and run ORE again, or give the cube's own path if it has another name."
        )

    def table(self, name: str) -> Table | None:
        """Read the report of that name."""
        if (path := self.files.get(name)) is None:
            return None
        if _COPY.search(path.name):
            self.notes.append(f"Read {path.name} as ORE's {name}.csv.")
        return totals.without_total(load_table(path, name, self.dialect))

    def text(self, name: str) -> str | None:
        """Read the file of that name as it stands, unless it is in a format that ORE has not."""
        if _COPY.search(self.files[name].name):
            return None
        origin = watched(Origin(str(self.files[name]), self.dialect, kind=name))
        with streams.opened(self.files[name], origin) as blocks:
            lines = streams.lines(next(blocks, b""), blocks, origin)
            text = b"".join(lines).decode()
        record.note_file(name, self.files[name], origin.source)
        # A report that is cut short must not pass for a whole one.
        return text.removesuffix("\n") if origin.open_ended else text

    @cached_property
    def curves(self) -> Table | None:
        """Discount factors and survival probabilities by date."""
        return self.table("curves")

    @cached_property
    def _npv(self) -> Table | None:
        return self.table("npv")

    @cached_property
    def failed_trades(self) -> list[str]:
        """The trades that ORE could not price: it gives them no currency, or the type Failed."""
        if (table := self._npv) is None:
            return []
        failed = table.missing(table.named("BaseCurrency"))
        if "tradetype" in table.keys:
            kinds = np.array(table.texts(table.named("TradeType"), required=False))
            failed = failed | (kinds == "Failed")
        return list(itertools.compress(table.texts(table.named("TradeId")), failed))

    @cached_property
    def npv(self) -> Table | None:
        """The trades that have a netting set and a currency in npv.csv."""
        if (table := self._npv) is None:
            return None
        priced = ~table.missing(table.named("BaseCurrency"))
        return table.take(priced) if priced.any() else None

    @cached_property
    def owners(self) -> dict[str, str]:
        """The counterparty of each netting set."""
        owners: dict[str, str] = {}
        if (table := self.npv) is not None and {"nettingset", "counterparty"} <= {*table.keys}:
            netting_set, owner = table.named("NettingSet"), table.named("CounterParty")
            add_owners(owners, table.take(~table.blank(netting_set)), netting_set, owner)
        return owners

    def trades(self) -> TradeMap | None:
        """Return the netting set of each trade, if the cube is of the kind that lacks it."""
        if stem(self.cube()) != "cube" or (table := self.npv) is None:
            return None
        sets: dict[str, str] = {}
        add_owners(sets, table, table.named("TradeId"), table.named("NettingSet"))
        return TradeMap(table.origin.name, sets)

    @cached_property
    def currency(self) -> str | None:
        """The base currency of npv.csv, if its rows agree on one."""
        found = () if self.npv is None else self.npv.texts(self.npv.named("BaseCurrency"))
        return codes.pop() if len(codes := {code.upper() for code in found}) == 1 else None

    @cached_property
    def _xva(self) -> Table | None:
        return self.table("xva")

    def xva(self, header: str, by: str = "NettingSetId") -> dict[str, float]:
        """Return one of ORE's figures, such as CVA, for each netting set or `by` TradeId."""
        if (table := self._xva) is None or header.casefold() not in table.keys:
            return {}
        # A row with no trade is a netting set's.
        if not len(table := table.take(table.blank(table.named("TradeId")) != (by == "TradeId"))):
            return {}
        figures = table.numbers(table.named(header), required=False).tolist()
        return dict(zip(table.texts(table.named(by)), figures, strict=True))

    def profile(self, name: str) -> Profile | None:
        """Return a netting set's exposure report: from its own file, one of all, or any other."""
        for key in (f"{_PROFILES}_{name}".casefold(), _PROFILES):
            if key in self.files and name in (found := self._profiles_in(key)):
                return found[name]
        return self._other_profiles.get(name)

    @cached_property
    def _other_profiles(self) -> dict[str, Profile]:
        keys = [key for key in self.files if key.startswith(_PROFILES)]
        return {name: found for key in keys for name, found in self._profiles_in(key).items()}

    def _profiles_in(self, key: str) -> dict[str, Profile]:
        if key not in self._profiles:
            try:
                found = reports.written_profiles(self.text(key) or "")
                if found is None and (table := self.table(key)) is not None:
                    found = reports.profiles(table)
                self._profiles[key] = found or {}
            except InputError as error:
                raise InputError(f"{error} Or put back the file that ORE wrote.") from None
        return self._profiles[key]


def refuse_enclosing(path: object) -> None:
    """Stop at an archive of an output folder, or a folder above one. It is no table in parts."""
    if not isinstance(path, str | os.PathLike):
        return
    where = Path(os.path.expanduser(path))
    if os.path.isdir(where) and (report := min(where.glob("*/xva.csv*"), default=None)):
        raise InputError(f"{path} lies above an ORE output folder. Give {report.parent}.")
    if os.path.isfile(where) and zipfile.is_zipfile(where):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(where) as archive:
            if any(stem(Path(name)) in ("xva", "npv") for name in archive.namelist()):
                raise InputError(f"{path} holds an ORE output folder. Unpack it, and give that.")


def stem(path: Path) -> str:
    """Return a file's name without its case, format and compression."""
    return _ENDING.sub("", path.name).casefold()
