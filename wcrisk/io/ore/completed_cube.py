"""A cube, completed from the reports beside it."""

import datetime
import itertools
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from wcrisk.book.ore_reports import ROUNDING, OreReports
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.io.layouts.fields import ExposureFields
from wcrisk.io.layouts.ore_cube import INCOMPLETE
from wcrisk.io.ore import initial_margin, scenario_data
from wcrisk.io.ore.folder import Folder, curve_times, stem
from wcrisk.io.reading import Dialect, open_table

# An exposure of this size gives a discount factor to five digits, in spite of its rounding.
_TELLING_EXPOSURE = 1e5 * ROUNDING


def of_folder(cube: ExposureFields, folder: Folder) -> ExposureFields:
    """Add all that the folder holds: owners and discount factors too."""
    if (today := cube.get("as_of")) is None or "ore" not in cube:
        raise folder.error(f"{folder.cube().name} is no cube of ORE. Give that file's own path.")
    if lost := _lost_sets(cube, folder):
        raise folder.error(f"{lost} To read it as it is, give the cube's own path.")
    cube = _with_reports(cube, folder)
    cube["ore"] = replace(cube["ore"], discount_factors=_discount_factors(cube, folder, today))
    owners = {name: folder.owners[name] for name in cube["netting_sets"] if name in folder.owners}
    cube["owners"] = owners | dict(cube.get("owners", {}))
    return cube


def of_file(cube: ExposureFields, path: object, dialect: Dialect) -> ExposureFields:
    """Correct a net cube that was named by itself, if it still lies among its run's reports."""
    if "ore" not in cube or not isinstance(path, str | os.PathLike):
        return cube
    if stem(Path(path)) != "netcube" or not (folder := Folder.at(Path(path).parent, dialect)):
        return cube
    try:
        lost = _lost_sets(cube, folder)
        return _with_reports(cube | {"notes": [*cube["notes"], *filter(None, [lost])]}, folder)
    except InputError as error:
        return cube | {"notes": [*cube["notes"], f"Left out the reports beside the cube. {error}"]}


def _lost_sets(cube: ExposureFields, folder: Folder) -> str | None:
    """Say which netting sets of the run the cube lacks. A cut between two leaves no other trace."""
    if lost := sorted(folder.xva("CVA").keys() - {*cube["netting_sets"]}):
        return f"xva.csv has {checks.listing(lost, 5)}, but the cube has not. {INCOMPLETE}"
    return None


def _with_reports(cube: ExposureFields, folder: Folder) -> ExposureFields:
    names, today, notes = cube["netting_sets"], cube["as_of"], list[str]()
    assert today is not None
    days = [today + datetime.timedelta(round(t * DAYS_A_YEAR)) for t in (0, *cube["times"])]
    reported = _reported(folder, list(names), days)
    values, opening = cube["values"], cube["ore"].exposure_today
    held = posted = None
    # Only a net cube has collateral, and only there is today's exposure still unknown.
    if np.isnan(opening).all():
        opening = reported[0, :, 0]
        held, posted, notes = initial_margin.margins(
            values, names, days[1:], reported[:2, :, 1:], folder
        )
    if apart := [
        name
        for n, name in enumerate(names)
        if initial_margin.differs(
            values[:, n] - (0.0 if held is None else held[:, n]), reported[0, n, 1:]
        )
    ]:
        notes.append(
            f"The expected exposure of {checks.listing(apart, 5)} differs from ORE's own report. "
            "The cube lacks the run's collateral or initial margin, or is of another run. Keep "
            "netcube.csv and dim_cube.csv of that run in the folder."
        )
    cva, effective_epe = (
        np.array([figures.get(name, np.nan) for name in names])
        for figures in (folder.xva("CVA"), folder.xva("BaselEEPE"))
    )
    numeraire = _numeraire(cube, folder, today)
    return cube | {
        "margin_held": held,
        "margin_posted": posted,
        "ore": OreReports(opening, cva, effective_epe, None, "cptycube" in folder.files, numeraire),
        "unit": cube.get("unit") or folder.currency,
        "notes": [*cube["notes"], *folder.notes, *notes],
    }


def _numeraire(cube: ExposureFields, folder: Folder, today: datetime.date) -> Floats | None:
    """Return each path's numeraire times today's discount factor, samples x dates."""
    if "scenariodata" not in folder.files:
        return None
    try:
        with open_table(folder.files["scenariodata"], "market", folder.dialect, bool) as stream:
            first = next(stream)
            if not scenario_data.is_scenario_data(first):
                return None
            market = scenario_data.scenario_market(first, itertools.chain([first], stream))
    except InputError:
        return None
    if "Numeraire" not in market.factors:
        return None
    paths = market.values[:, market.factors.index("Numeraire")]
    if paths.shape != cube["values"][:, 0].shape:
        return None
    factors = _discount_factors(cube, folder, today)
    return read_only(paths * ((1 / paths).mean(axis=0) if factors is None else factors))


def _reported(folder: Folder, names: list[str], days: list[datetime.date]) -> Floats:
    """Return ORE's positive and negative expected exposures, 2 x netting sets x `days`."""
    reported = np.full((2, len(names), len(days)), np.nan)
    places = {day: place for place, day in enumerate(days)}
    for position, name in enumerate(names):
        if (profile := folder.profiles.get(name)) is None:
            continue
        if profile.days[0] != days[0] or not places.keys() >= {*profile.days}:
            raise folder.error(
                f"the exposure report of {name!r} has other dates than the cube. Keep the files "
                "of one run in the folder."
            )
        at = [places[day] for day in profile.days]
        reported[0, position, at], reported[1, position, at] = profile.positive, profile.negative
    return reported


def _discount_factors(cube: ExposureFields, folder: Folder, today: datetime.date) -> Floats | None:
    """Take the base currency's curve, or else the one that ORE's exposure reports imply."""
    times, curves = cube["times"], folder.table("curves")
    if curves is not None and folder.currency in curves.header:
        column = curves.header.index(folder.currency)
        known, factors = curve_times(curves, today), curves.numbers(column)
        curves.refuse(factors <= 0, column, "is not a discount factor. Use the file as written.")
        return DiscountCurve.from_factors(known, factors).factor(times)
    whole = [p for p in folder.profiles.values() if len(p.days) == times.size + 1]
    if not whole:
        return None
    discounted, undiscounted = np.sum([(p.positive, p.undiscounted) for p in whole], axis=0)[:, 1:]
    if not (telling := np.minimum(discounted, undiscounted) > _TELLING_EXPOSURE).any():
        return None
    factors = discounted[telling] / undiscounted[telling]
    return DiscountCurve.from_factors(times[telling], factors).factor(times)
