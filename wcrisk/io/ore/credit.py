"""Default curves and recoveries, as ORE had them."""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures, require_dates
from wcrisk.book.ore_reports import IMPLIED_RECOVERY, ROUNDING
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.io.ore.folder import Folder, curve_times, years_from
from wcrisk.numerics import piecewise_rates
from wcrisk.tables.table import Table

# A line of ORE's marketdata.csv, or of the file of quotes that it reads.
_QUOTE = re.compile(
    r'(?m)^"?(?P<day>[\d-]{8,10})[",;|\s]+RECOVERY_RATE/RATE/(?P<name>[^/\n]+)/(?P<tier>[^/\n]*)/'
    r'(?P<currency>\w*)(?:/\w*)?[",;|\t ]+(?P<value>\d*[.,]?\d+(?:[eE]-?\d+)?)'
)
_SENIOR = ("SR", "SNRFOR")
# No curve is marked with a higher recovery. One that comes out higher shows that ORE's CVA holds
# something that we do not know of.
_MOST_RECOVERY = 0.9
# How far an implied recovery may be unsure, below 0, or apart between sets of one counterparty.
_RECOVERY_SLACK = 0.005
# For a name with no exposure, where it changes no figure.
_USUAL_RECOVERY = 0.4
_MARKET_IMPLIED = (
    "PDs come from ORE's curves.csv, so they are market-implied: usually well above the real-world "
    "PDs that capital uses. A counterparty table, if you give one, takes their place."
)
_GIVE_TABLE = "Give a counterparty table, with pd or hazard, and lgd or recovery."


@dataclass(frozen=True)
class Credit:
    """The credit data of a folder. `read_cube` is called only if its reports leave a gap."""

    folder: Folder
    read_cube: Callable[[], Exposures]

    def counterparties(self, owners: Mapping[str, str], lgd: float | None) -> Counterparties:
        """Return the counterparty of every netting set. `owners` correct those of npv.csv."""
        owners, members = {**self.folder.owners, **owners}, defaultdict(list)
        for name in self._sets:
            members[owners.get(name, name)].append(name)
        return self._table(members, "CVA", lgd, {n: owners[n] for n in self._sets if n in owners})

    def own(self, name: str, lgd: float | None) -> Counterparties:
        """Return the bank itself, whose curve is ORE's dvaName."""
        return self._table({name: self._sets}, "DVA", lgd, {})

    @cached_property
    def _cube(self) -> Exposures:
        return self.read_cube()

    @cached_property
    def _sets(self) -> list[str]:
        folder = self.folder
        return list({**folder.xva("CVA"), **folder.owners} or self._cube.netting_sets)

    @cached_property
    def _today(self) -> datetime.date:
        first = next(iter(self.folder.profiles.values()), None)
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
        ends = years_from(self._today, [p.days[-1] for p in self.folder.profiles.values()])
        if (ends > tenors[-1]).any():
            notes.append(f"curves.csv ends after {tenors[-1]:.3g} years. Its last hazards run on.")
        recoveries = []
        for name, rates in zip(names if lgd is None else (), hazards, strict=False):
            if (recovery := self._quoted(name)) is None:
                recovery = self._implied(name, members[name], figure, tenors, rates)
                own = f"The recovery of {name!r} is the one that gives ORE's own DVA in xva.csv."
                notes.append(IMPLIED_RECOVERY if figure == "CVA" else own)
            recoveries.append(recovery)
        return Counterparties(
            names,
            hazards,
            1 - np.array(recoveries) if lgd is None else lgd,
            tenors=tenors,
            owners=owners,
            notes=dict.fromkeys(notes),
            source=curves.origin.source,
        )

    def _hazards(self, names: Sequence[str], own: bool) -> tuple[Table, Floats, Floats]:
        """Return curves.csv, its dates in years, and each name's hazard up to each."""
        folder, remedy = self.folder, "Give its hazard and recovery." if own else _GIVE_TABLE
        if (table := folder.table("curves")) is None:
            raise folder.error(
                f"there is no curves.csv to take PDs from. {remedy} Or run ORE again with its "
                "curves analytic active."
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
    def _quotes(self) -> dict[str, list[re.Match[str]]]:
        """Today's recovery quotes by name, from ORE's report or else from its input."""
        files, quotes = self.folder.files, defaultdict(list)
        inputs = [name for name, path in files.items() if re.match(r"market.*\.txt", path.name)]
        for name in ["marketdata"] if "marketdata" in files else inputs:
            for quote in _QUOTE.finditer(self.folder.text(name)):
                if quote["day"].replace("-", "") == f"{self._today:%Y%m%d}":
                    quotes[quote["name"]].append(quote)
        return quotes

    def _quoted(self, name: str) -> float | None:
        """Return a name's one recovery; of several, that of senior debt in the base currency."""
        quotes = self._quotes.get(name, [])
        senior = [quote for quote in quotes if quote["tier"] in _SENIOR]
        for some in (quotes, senior, [q for q in senior if q["currency"] == self.folder.currency]):
            if len(values := {float(quote["value"].replace(",", ".")) for quote in some}) == 1:
                if (recovery := values.pop()) > 1:
                    problem = f"the recovery of {name!r} is quoted as {recovery:g}, above 1."
                    raise self.folder.error(f"{problem} {_GIVE_TABLE}")
                return recovery
        return None

    def _implied(
        self, name: str, sets: Sequence[str], figure: str, tenors: Floats, hazards: Floats
    ) -> float:
        """Solve ORE's ``figure = (1 - R) sum (S(t[j-1]) - S(t[j])) exposure[j]`` for R."""
        folder = self.folder
        flag = "lgd (--lgd)" if figure == "CVA" else "its recovery (--own-recovery)"

        def refusal(reason: str) -> Exception:
            return folder.error(
                f"no recovery is quoted for {name!r}, and {reason}. Add ORE's marketdata.csv to "
                f"the folder, or give {flag}."
            )

        reported = folder.xva(figure)
        theirs = np.array([reported.get(label, np.nan) for label in sets])
        if np.isnan(theirs).any():
            raise refusal(f"there is no {figure} in an xva.csv to find it from")
        if "cptycube" in folder.files:
            raise refusal(f"the run simulated credit, so its {figure} does not tell it")
        if any(n.startswith("dim_") for n in folder.files) and {*sets} - {*folder.profiles}:
            raise refusal(f"ORE's {figure} may be after an initial margin that we cannot see")
        whole = np.zeros(len(sets))
        for n, label in enumerate(sets):
            times, exposure = self._exposure(label, figure)
            survival = np.exp(-piecewise_rates.integral(tenors, hazards[None], times)[0])
            whole[n] = -np.diff(survival, prepend=1.0) @ exposure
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

    def _exposure(self, name: str, figure: str) -> tuple[Floats, Floats]:
        """Return a netting set's future dates in years, and what a default loses on each."""
        if (profile := self.folder.profiles.get(name)) is not None:
            exposure = profile.positive if figure == "CVA" else profile.negative
            return years_from(self._today, profile.days[1:]), exposure[1:]
        if name not in (cube := self._cube).netting_sets:
            raise self.folder.error(
                f"xva.csv has {name!r}, but the cube has not. Keep the files of one run in it."
            )
        values = cube.values[:, cube.netting_sets.index(name)] * (1 if figure == "CVA" else -1)
        return require_dates(cube, figure), cube.weights @ np.maximum(values, 0.0)
