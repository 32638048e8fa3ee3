"""Default curves and recoveries, as ORE had them."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures, require_dates
from wcrisk.book.ore_reports import CVA_TOLERANCE, IMPLIED_RECOVERY, ROUNDING
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import warn
from wcrisk.io.ore.folder import Folder
from wcrisk.io.ore.reports import curve_times, years_from
from wcrisk.numerics import piecewise_rates
from wcrisk.tables import dates
from wcrisk.tables.dialect import SPELLER
from wcrisk.tables.table import Table

_RECOVERY = "RECOVERY_RATE/RATE/"
# The day, name and value of a quote in the file that ORE reads.
_LINE = re.compile(
    rf"(?m)^([\d-]{{8,10}})[,;\s]+({_RECOVERY}[^,;\n]+?)[,;\t ]+(\d*\.?\d+(?:[eE]-?\d+)?)[ \t]*$"
)
_SENIOR = ("SR", "SNRFOR")
# No curve is marked with a higher recovery. One that comes out higher shows that ORE's CVA holds
# something that we do not know of.
_MOST_RECOVERY = 0.9
# Nor is one above this usual: it is what hazards that are too high would give.
_HIGH_RECOVERY = 0.6
# How far an implied recovery may be unsure, below 0, or apart between sets of one counterparty.
_RECOVERY_SLACK = 0.005
# For a name with no exposure, where it changes no figure.
_USUAL_RECOVERY = 0.4
_SHOWN = 12
_MARKET_IMPLIED = (
    "PDs come from ORE's curves.csv, so they are market-implied: usually well above the real-world "
    "PDs that capital uses. A counterparty table, if you give one, takes their place."
)
_GIVE_TABLE = "Give a counterparty table, with pd or hazard, and lgd or recovery."


class _Quote(NamedTuple):
    tier: str
    currency: str
    value: float


@dataclass(frozen=True)
class Credit:
    """The credit data of a folder. `read_cube` is called only if its reports leave a gap."""

    folder: Folder
    read_cube: Callable[[], Exposures]

    def counterparties(self, owners: Mapping[str, str], lgd: float | None) -> Counterparties:
        """Return the counterparty of every netting set. `owners` correct those of npv.csv."""
        owners = {**self.folder.owners, **owners}
        known = {name: owners[name] for name in self._sets if name in owners}
        return self._table(self._members(owners), "CVA", lgd, known)

    def own(self, name: str, lgd: float | None) -> Counterparties:
        """Return the bank itself, whose curve is ORE's dvaName."""
        return self._table({name: self._sets}, "DVA", lgd, {})

    def quoted_cva(self, means: Floats) -> Floats:
        """Return the CVA of the cube's expected exposures, sets x dates. NaN needs a quote."""
        cva = dict.fromkeys(self._cube.netting_sets, np.nan)
        by_set = dict(zip(cva, means, strict=True))
        members = self._members(self.folder.owners) if self._quotes else {}
        _, tenors, hazards = self._hazards(list(members), False)
        for (name, sets), rates in zip(members.items(), hazards, strict=True):
            if (recovery := self._quoted(name, sets, "CVA", tenors, rates)) is not None:
                defaults = _defaults(tenors, rates, require_dates(self._cube, "CVA"))
                cva |= {n: (1 - recovery) * defaults @ by_set[n] for n in sets if n in by_set}
        return np.array(list(cva.values()))

    def _members(self, owners: Mapping[str, str]) -> dict[str, list[str]]:
        members = defaultdict(list)
        for name in self._sets:
            members[owners.get(name, name)].append(name)
        return members

    @cached_property
    def _cube(self) -> Exposures:
        return self.read_cube()

    @cached_property
    def _sets(self) -> list[str]:
        folder = self.folder
        return list({**folder.xva("CVA"), **folder.owners} or self._cube.netting_sets)

    @cached_property
    def _today(self) -> datetime.date:
        """The cube's day. The report of one of its sets has it too, or the cube is refused."""
        first = self.folder.profile(self._sets[0])
        today = self._cube.as_of if first is None else first.days[0]
        assert today is not None
        return today

    def _table(
        self,
        members: Mapping[str, Sequence[str]],
        figure: str,
        lgd: float | None,
        owners: Mapping[str, str],
    ) -> Counterparties:
        names = list(members)
        curves, tenors, hazards = self._hazards(names, figure == "DVA")
        notes = [_MARKET_IMPLIED] if figure == "CVA" else []
        profiles = filter(None, map(self.folder.profile, self._sets))
        ends = years_from(self._today, [profile.days[-1] for profile in profiles])
        if (ends > tenors[-1]).any():
            notes.append(f"curves.csv ends after {tenors[-1]:.3g} years. Its last hazards run on.")
        recoveries, implied = [], {}
        for name, rates in zip(names if lgd is None else (), hazards, strict=False):
            if (recovery := self._quoted(name, members[name], figure, tenors, rates)) is None:
                recovery = implied[name] = self._implied(name, members[name], figure, tenors, rates)
            recoveries.append(recovery)
        notes += _implied_notes(implied, figure)
        return Counterparties(
            names,
            hazards,
            1 - np.array(recoveries) if lgd is None else lgd,
            tenors=tenors,
            owners=owners,
            notes=notes,
            source=curves.origin.source,
        )

    def _hazards(self, names: Sequence[str], own: bool) -> tuple[Table, Floats, Floats]:
        """Return curves.csv, its dates in years, and each name's hazard up to each."""
        folder, remedy = self.folder, "Give its hazard and recovery." if own else _GIVE_TABLE
        if (table := folder.curves) is None:
            raise folder.error(
                f"there is no curves.csv to take PDs from. {remedy} Or run ORE again with its "
                "curves analytic active."
            )
        if table.blank(len(table.header) - 1).all() and table.header[-1]:
            raise table.origin.error(
                "the header has more cells than the rows, so the curves cannot be told apart. A "
                "name with a comma does that: put quotes round it in the header."
            )
        # Default curves come last, after any yield curve of the same name.
        columns = {header: column for column, header in enumerate(table.header)}
        if missing := [name for name in names if name not in columns]:
            if not (own or folder.owners):
                remedy += " If they are netting sets, add ORE's npv.csv, which has their owners."
            raise table.origin.error(
                f"there is no curve for {checks.listing(missing)}; the last ones are "
                f"{checks.listing(table.header[:1:-1], 20)}. {remedy}"
            )
        times, hazards = curve_times(table, self._today), []
        for column in (columns[name] for name in names):
            survival = table.numbers(column)
            before = np.append(1.0, survival[:-1])
            wrong = (survival < 0) | (survival > before + 1e-12)
            table.refuse(wrong, column, f"is no survival probability, or it rises. {remedy}")
            kept = np.divide(survival, before, out=np.zeros_like(before), where=before > 0)
            with np.errstate(divide="ignore"):
                hazards.append(np.maximum(-np.log(kept), 0.0) / np.diff(times, prepend=0.0))
        return table, times, np.array(hazards)

    @cached_property
    def _quotes(self) -> dict[str, list[_Quote]]:
        """Today's recovery quotes by name, from ORE's report or else from its input."""
        files, quotes = self.folder.files, defaultdict(list)
        inputs = [name for name, path in files.items() if re.match(r"market.*\.txt", path.name)]
        names = ["marketdata"] if "marketdata" in files else inputs
        lines = [line for name in names for line in _recovery_lines(self.folder, name)]
        for day, label, value in lines:
            name, tier, currency, *_ = *label.removeprefix(_RECOVERY).split("/"), "", ""
            if self._today in (dates.parse_date(day, order) for order in dates.ORDERS):
                quotes[name].append(_Quote(tier, currency, value))
        if lines and not quotes:
            warn(
                f"ORE's recovery quotes are of {lines[0][0]}, but the cube is of {self._today}. "
                "They are left out. Keep the files of one run in the folder."
            )
        return quotes

    def _quoted(
        self, name: str, sets: Sequence[str], figure: str, tenors: Floats, hazards: Floats
    ) -> float | None:
        """Return a name's one recovery.

        Of several, take the one that gives ORE's figure, or else senior debt in the base currency.
        """
        quotes = self._quotes.get(name, [])
        senior = [quote for quote in quotes if quote.tier in _SENIOR]
        choices = [quotes, senior, [q for q in senior if q.currency == self.folder.currency]]
        reported = self._reported[figure]
        if len({quote.value for quote in quotes}) > 1 and reported.keys() >= {*sets}:
            theirs = sum(reported[label] for label in sets)
            whole = self._unrecovered(sets, figure, tenors, hazards).sum()
            slack = CVA_TOLERANCE * theirs + ROUNDING
            choices.insert(1, [q for q in quotes if abs((1 - q.value) * whole - theirs) <= slack])
        for some in choices:
            if len(values := {quote.value for quote in some}) == 1:
                if (recovery := values.pop()) > 1:
                    problem = f"the recovery of {name!r} is quoted as {recovery:g}, above 1."
                    raise self.folder.error(f"{problem} {_GIVE_TABLE}")
                return recovery
        return None

    @cached_property
    def _reported(self) -> dict[str, dict[str, float]]:
        return {figure: self.folder.xva(figure) for figure in ("CVA", "DVA")}

    def _implied(
        self, name: str, sets: Sequence[str], figure: str, tenors: Floats, hazards: Floats
    ) -> float:
        """Solve ORE's ``figure = (1 - R) sum (S(t[j-1]) - S(t[j])) exposure[j]`` for R."""
        folder = self.folder
        flag = SPELLER.get()(None, "lgd", None) if figure == "CVA" else "its recovery"

        def refusal(reason: str) -> Exception:
            return folder.error(
                f"no recovery is quoted for {name!r}, and {reason}. Add ORE's marketdata.csv to "
                f"the folder, or give {flag}."
            )

        reported = self._reported[figure]
        theirs = np.array([reported.get(label, np.nan) for label in sets])
        if np.isnan(theirs).any():
            raise refusal(f"there is no {figure} in an xva.csv to find it from")
        if "cptycube" in folder.files:
            raise refusal(f"the run simulated credit, so its {figure} does not tell it")
        if any(n.startswith("dim_") for n in folder.files) and not all(map(folder.profile, sets)):
            raise refusal(f"ORE's {figure} may be after an initial margin that we cannot see")
        whole = self._unrecovered(sets, figure, tenors, hazards)
        if not whole.any():
            return _USUAL_RECOVERY
        if not _RECOVERY_SLACK * whole.sum() >= ROUNDING / 2:
            raise refusal(f"its {figure} of {theirs.sum():.2f} is too small to tell it")
        recovery = float(1 - theirs.sum() / whole.sum())
        if not -_RECOVERY_SLACK <= recovery <= _MOST_RECOVERY:
            raise refusal(f"ORE's {figure} implies one of {recovery:.1%}, which is not plausible")
        if (np.abs(theirs - (1 - recovery) * whole) > _RECOVERY_SLACK * whole + ROUNDING).any():
            raise refusal(f"ORE's {figure} implies another one for each netting set")
        return max(recovery, 0.0)

    def _unrecovered(
        self, sets: Sequence[str], figure: str, tenors: Floats, hazards: Floats
    ) -> Floats:
        """Return each netting set's `figure` at a recovery of 0."""
        pairs = (self._exposure(label, figure) for label in sets)
        return np.array([_defaults(tenors, hazards, times) @ means for times, means in pairs])

    def _exposure(self, name: str, figure: str) -> tuple[Floats, Floats]:
        """Return a netting set's future dates in years, and what a default loses on each."""
        if (profile := self.folder.profile(name)) is not None:
            exposure = profile.positive if figure == "CVA" else profile.negative
            return years_from(self._today, profile.days[1:]), exposure[1:]
        if name not in (cube := self._cube).netting_sets:
            raise self.folder.error(
                f"xva.csv has {name!r}, but the cube has not. Keep the files of one run in it."
            )
        values = cube.values[:, cube.netting_sets.index(name)] * (1 if figure == "CVA" else -1)
        return require_dates(cube, figure), cube.weights @ np.maximum(values, 0.0)


def _recovery_lines(folder: Folder, name: str) -> list[tuple[str, str, float]]:
    """Return the day, name and value of each recovery in a file of quotes."""
    if (text := folder.text(name)) is not None:
        lines = [(day, label, float(value)) for day, label, value in _LINE.findall(text)]
        if name != "marketdata" or len(lines) == len(re.findall(f"(?m)^[^#\n]*{_RECOVERY}", text)):
            return lines
    # A spreadsheet has saved it again.
    table = folder.table(name)
    assert table is not None
    day, key, value = map(table.named, ("datumDate", "datumId", "datumValue"))
    if not len(table := table.take(np.char.startswith(table.texts(key), _RECOVERY))):
        return []
    return list(zip(table.texts(day), table.texts(key), table.numbers(value).tolist(), strict=True))


def _defaults(tenors: Floats, hazards: Floats, times: Floats) -> Floats:
    """Return the probability of a default in the interval that ends on each of `times`."""
    survival = np.exp(-piecewise_rates.integral(tenors, hazards[None], times)[0])
    return np.asarray(-np.diff(survival, prepend=1.0))


def _implied_notes(recoveries: Mapping[str, float], figure: str) -> list[str]:
    """Show the recoveries that came from xva.csv, and warn of those that are unusual."""
    if not recoveries:
        return []
    ranked = sorted(recoveries, key=recoveries.__getitem__, reverse=True)
    shown = ", ".join(f"{name!r} {recoveries[name]:.1%}" for name in ranked[:_SHOWN])
    text = f"The recoveries that give ORE's own {figure} are {shown}"
    text += f", and down to {recoveries[ranked[-1]]:.1%}." if len(ranked) > _SHOWN else "."
    if recoveries[ranked[0]] > _HIGH_RECOVERY + _RECOVERY_SLACK:
        text += " That is unusually high: curves.csv may not hold the curves of this run."
        warn(text)
    return [IMPLIED_RECOVERY, text] if figure == "CVA" else [text]
