"""The files of an ORE output folder, and the figures in its reports."""

import csv
import datetime
import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.tenors import DAYS_A_YEAR, tenor_years
from wcrisk.io.layouts.owners import TradeMap, add_owners
from wcrisk.io.reading import Dialect, load_table
from wcrisk.tables import headers
from wcrisk.tables.files import layout, streams
from wcrisk.tables.origin import Origin, watched
from wcrisk.tables.table import Table

# In order of preference: only the first has collateral, and only the last needs npv.csv.
CUBES = ("netcube", "rawcube", "cube")
_PROFILES, _FIGURES = "exposure_nettingset", ("EPE", "ENE", "BaselEE")
# A date of curves.csv is its tenor from today, rolled over holidays.
_ROLL = 10 / DAYS_A_YEAR


class Profile(NamedTuple):
    """A netting set's discounted expected exposures, on `days` that start with today."""

    days: list[datetime.date]
    positive: Floats
    negative: Floats
    undiscounted: Floats


@dataclass(frozen=True)
class Folder:
    """An output folder. Each report is read on first use, and is empty or None if it is absent."""

    path: Path
    files: dict[str, Path]
    dialect: Dialect
    notes: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, path: object, dialect: Dialect) -> "Folder | None":
        """Return the folder at `path`, if that is one with files of ORE in it."""
        if not isinstance(path, str | os.PathLike):
            return None
        where = Path(os.path.expanduser(path))
        try:
            found = [entry for entry in where.iterdir() if streams.ENDING.search(entry.name)]
            # Of a file and its packed copy, the later one is that of the last run.
            found.sort(key=lambda entry: (entry.lstat().st_mtime, entry.name))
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
        return load_table(self.files[name], name, self.dialect) if name in self.files else None

    def text(self, name: str) -> str:
        """Read the file of that name as it stands."""
        origin = watched(Origin(str(self.files[name]), self.dialect, kind=name))
        with streams.opened(self.files[name], origin) as blocks:
            lines = streams.lines(next(blocks, b""), blocks, origin)
            return b"".join(lines).decode()

    @cached_property
    def npv(self) -> Table | None:
        """The trades that ORE could price. Any other has no netting set or currency there."""
        if (table := self.table("npv")) is None:
            return None
        priced = ~table.missing(table.named("BaseCurrency"))
        if not priced.all():
            failed = checks.listing(table.take(~priced).texts(0), 3)
            self.notes.append(f"npv.csv: ORE could not price {failed}. See its log.")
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
        """The base currency."""
        return None if self.npv is None else self.npv.cell(0, self.npv.named("BaseCurrency"))

    @cached_property
    def _xva(self) -> Table | None:
        table = self.table("xva")
        # A row with no trade is a netting set's.
        return None if table is None else table.take(table.blank(table.named("TradeId")))

    def xva(self, header: str) -> dict[str, float]:
        """Return one of ORE's figures for each netting set, such as CVA."""
        if (table := self._xva) is None or not len(table) or header.casefold() not in table.keys:
            return {}
        figures = table.numbers(table.named(header), required=False).tolist()
        return dict(zip(table.texts(table.named("NettingSetId")), figures, strict=True))

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Each netting set's exposure report, from a file of its own or from one of all."""
        profiles: dict[str, Profile] = {}
        for name in (name for name in self.files if name.startswith(_PROFILES)):
            try:
                found = _profiles(self.text(name))
            except (ValueError, KeyError, csv.Error) as error:
                raise self.error(
                    f"{self.files[name].name} is not as ORE wrote it ({error}). Put the original "
                    "back, or remove it."
                ) from None
            for label, profile in found.items():
                # A copy that was kept from an earlier run has a longer name.
                if label not in profiles or name in (_PROFILES, f"{_PROFILES}_{label}".casefold()):
                    profiles[label] = profile
        return profiles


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


def _profiles(text: str) -> dict[str, Profile]:
    """Parse an exposure report. There may be thousands, too many for the general reader."""
    lines = text.removeprefix("#").splitlines()
    by_set: dict[str, list[dict[str, str]]] = {}
    for row in csv.DictReader(lines, delimiter=layout.find_separator(lines[:2]), restval=""):
        by_set.setdefault(headers.tidy(row["NettingSet"]), []).append(row)
    return {
        name: Profile(
            [datetime.date.fromisoformat(row["Date"]) for row in rows],
            *(np.array([float(row.get(key, "nan")) for row in rows]) for key in _FIGURES),
        )
        for name, rows in by_set.items()
    }


def curve_times(curves: Table, today: datetime.date) -> Floats:
    """Return the dates of curves.csv in years."""
    date = curves.named("Date")
    times = years_from(today, curves.dates(date, curves.texts(date), curves.rows))
    tenor = tenor_years(curves.cell(0, 0)) if curves.keys[0] == "tenor" else None
    if (np.diff(times, prepend=0.0) <= 0).any() or (tenor and abs(times[0] - tenor) > _ROLL):
        raise curves.origin.error(
            f"its dates do not count from {today}, the day of the cube. Keep the files of one run "
            "in the folder."
        )
    return times


def stem(path: Path) -> str:
    """Return a file's name without its case, format and compression."""
    return streams.ENDING.sub("", path.name).casefold()


def years_from(today: datetime.date, days: list[datetime.date]) -> Floats:
    """Return dates as years, Act/365F."""
    return np.array([(day - today).days / DAYS_A_YEAR for day in days])
