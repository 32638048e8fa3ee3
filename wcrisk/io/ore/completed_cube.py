"""A cube, completed from the reports beside it and reconciled with them."""

import itertools
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from wcrisk.book.exposures import Exposures, require_dates
from wcrisk.book.ore_reports import ROUNDING, OreReports
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, warn
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.io.ore import initial_margin, reconciliation, scenario_data
from wcrisk.io.ore.credit import Credit
from wcrisk.io.ore.cube import INCOMPLETE
from wcrisk.io.ore.folder import Folder, stem
from wcrisk.io.ore.reports import curve_times
from wcrisk.io.reading import Dialect

# An exposure of this size gives a discount factor to five digits, in spite of its rounding.
_TELLING_EXPOSURE = 1e5 * ROUNDING
# Another currency's curve is the cube's if it fits the exposure reports so many times better than
# that of npv.csv, which is off by more than interpolation explains.
_BETTER_FIT, _INTERPOLATION_ERROR = 10.0, 1e-4


def of_folder(cube: Exposures, folder: Folder) -> Exposures:
    """Add all that the folder holds: the owners of the netting sets too."""
    if cube.as_of is None or cube.ore is None:
        raise folder.error(f"{folder.cube().name} is no cube of ORE. Give that file's own path.")
    if lost := _lost_sets(cube, folder):
        raise folder.error(f"{lost[0]} To read it as it is, give the cube's own path.")
    cube = _with_reports(cube, folder)
    owners = {name: folder.owners[name] for name in cube.netting_sets if name in folder.owners}
    return cube.replace(owners=owners | dict(cube.owners))


def of_file(cube: Exposures, path: object, dialect: Dialect) -> Exposures:
    """Correct a net cube that was named by itself, if it still lies among its run's reports."""
    if cube.ore is None or not isinstance(path, str | os.PathLike):
        return cube
    if stem(Path(path)) != "netcube" or not (folder := Folder.at(Path(path).parent, dialect)):
        return cube
    try:
        cube = _with_reports(cube, folder)
    except reconciliation.FlippedError:
        raise
    except InputError as error:
        return cube.replace(notes=[*cube.notes, f"Left out the reports beside the cube. {error}"])
    assert cube.ore is not None
    return cube.replace(ore=replace(cube.ore, discount_factors=None))


def _lost_sets(cube: Exposures, folder: Folder) -> list[str]:
    """Say which netting sets of the run the cube lacks. A cut between two leaves no other trace."""
    if lost := sorted(folder.xva("CVA").keys() - {*cube.netting_sets}):
        return [f"xva.csv has {checks.listing(lost, 5)}, but the cube has not. {INCOMPLETE}"]
    return []


def _with_reports(cube: Exposures, folder: Folder) -> Exposures:
    assert cube.ore is not None
    names, opening, notes = cube.netting_sets, cube.ore.exposure_today, list[str]()
    reported = _reported(cube, folder)
    currency, factors = _currency_and_factors(cube, folder, reported)
    apart = reconciliation.values_apart(cube, folder, currency == folder.currency)
    if currency != folder.currency:
        notes.append(
            f"npv.csv is in {folder.currency}, but ORE's exposure reports are discounted on the "
            f"curve of {currency}. Took the cube to be in {currency}."
        )
    elif len(apart) >= len(names) and (folder.curves is None or np.isnan(reported).all()):
        # Nothing shows that the two files share a currency.
        currency, factors = None, factors if folder.curves is None else None
    # Only a net cube has collateral, and only there is today's exposure still unknown.
    if np.isnan(opening).all():
        opening = reported[0, :, 0]
        held, posted, remarks = initial_margin.margins(cube, reported[:2, :, 1:], folder)
        if held is not None or posted is not None:
            cube = cube.replace(margin_held=held, margin_posted=posted)
        notes += remarks
    means = cube.profile().to_numpy()[1:].T
    doubts = reconciliation.doubts(cube, folder, apart) + _lost_sets(cube, folder)
    differing = map(initial_margin.differs, means, reported[0, :, 1:])
    if unlike := list(itertools.compress(names, differing)):
        doubts.append(
            f"The expected exposure of {checks.listing(unlike, 5)} differs from ORE's own report. "
            "The cube lacks the run's collateral or initial margin, or is of another run. Keep "
            "netcube.csv and dim_cube.csv of that run in the folder."
        )
    for text in doubts:
        warn(text)
    cva, effective_epe = (
        np.array([figures.get(name, np.nan) for name in names])
        for figures in (folder.xva("CVA"), folder.xva("BaselEEPE"))
    )
    numeraire, market = scenario_data.numeraire_and_market(cube, folder, factors)
    simulated = "cptycube" in folder.files
    ore = OreReports(opening, cva, effective_epe, factors, simulated, numeraire, market=market)
    if not (doubts or simulated):
        # Whoever takes credit from the folder is told what it lacks.
        with suppress(InputError):
            doubts = ore.check_cva(names, Credit(folder, lambda: cube).quoted_cva(means), True)
    return cube.replace(
        ore=replace(ore, reconciled=not doubts),
        unit=cube.unit or currency,
        notes=[*cube.notes, *folder.notes, *notes, *doubts],
    )


def _reported(cube: Exposures, folder: Folder) -> Floats:
    """Return ORE's EPE, ENE and undiscounted EE, 3 x netting sets x dates from today on."""
    places = {day: place for place, day in enumerate((cube.as_of, *(cube.dates or ())))}
    reported = np.full((3, len(cube.netting_sets), len(places)), np.nan)
    for position, name in enumerate(cube.netting_sets):
        if (profile := folder.profile(name)) is None:
            continue
        if profile.days[0] != cube.as_of or not places.keys() >= {*profile.days}:
            raise folder.error(
                f"the exposure report of {name!r} has other dates than the cube. Keep the files "
                "of one run in the folder."
            )
        reported[:, position, [places[day] for day in profile.days]] = profile[1:]
    return reported


def _currency_and_factors(
    cube: Exposures, folder: Folder, reported: Floats
) -> tuple[str | None, Floats | None]:
    """Return the cube's currency, and its curve or else the one that the exposure reports imply.

    ORE takes one base currency for npv.csv and another for the simulation, which it does not write.
    """
    times, currency, curves = require_dates(cube, "ORE"), folder.currency, folder.curves
    discounted, undiscounted = np.nansum(reported[::2, :, 1:], axis=1)
    telling = np.minimum(discounted, undiscounted) > _TELLING_EXPOSURE
    implied = discounted[telling] / undiscounted[telling]
    if curves is not None and currency in curves.header and cube.as_of is not None:
        known, column = curve_times(curves, cube.as_of), curves.header.index(currency)
        problem = "is not a discount factor. Use the file as written."
        curves.refuse(curves.numbers(column) <= 0, column, problem)
        fits = []
        for name in (currency, *filter(re.compile("[A-Z]{3}").fullmatch, curves.header)):
            if (factors := curves.numbers(curves.header.index(name))).min() > 0:
                factors = DiscountCurve.from_factors(known, factors).factor(times)
                misfit = np.abs(np.log(factors[telling] / implied)).max(initial=0.0)
                if name != currency:
                    misfit = _BETTER_FIT * misfit + _INTERPOLATION_ERROR
                fits.append((misfit, name, factors))
        return min(fits, key=lambda fit: fit[0])[1:]
    if not telling.any():
        return currency, None
    return currency, DiscountCurve.from_factors(times[telling], implied).factor(times)
