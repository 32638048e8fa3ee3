"""Dynamic initial margin, which ORE takes off its exposures but leaves out of its net cube.

ORE writes a margin for every netting set, and applies it only where the agreement says so, to one
side or to both. Its exposure reports show where it did.
"""

import datetime
from collections.abc import Sequence

import numpy as np

from wcrisk.book.exposures import Exposures
from wcrisk.book.ore_reports import ROUNDING
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.io.ore.folder import Folder
from wcrisk.io.reading import open_table

# ORE keeps its cubes in single precision.
_PRECISION = 1e-5


def differs(means: Floats, reported: Floats) -> bool:
    """Tell whether expected exposures by date are not the ones `reported`."""
    return bool((np.abs(means - reported) > _PRECISION * means.max() + 2 * ROUNDING).any())


def _misses(values: Floats, reported: Floats) -> bool:
    return differs(np.maximum(values, 0.0).mean(axis=0), reported)


def margins(
    cube: Exposures, reported: Floats, folder: Folder
) -> tuple[Floats | None, Floats | None, list[str]]:
    """Return the margin held and the margin posted, in the shape of the cube, and notes.

    `reported` are ORE's positive and negative expected exposures, 2 x netting sets x dates.
    """
    if folder.files.keys().isdisjoint(("dim_cube", "dim_evolution")):
        return None, None, []
    values, names, notes = cube.values, cube.netting_sets, []
    if unknown := [name for name in names if folder.profile(name) is None]:
        notes.append(
            f"The run has initial margin, which is not taken off {checks.listing(unknown, 5)}. "
            "Add ORE's exposure_nettingset files to the folder: they show where it applies."
        )
    sides = [
        (n, sign, reported[side, n])
        for n in range(len(names))
        for side, sign in enumerate((1, -1))
        if _misses(sign * values[:, n], reported[side, n])
    ]
    if not sides:
        return None, None, notes
    by_path = _by_path(folder, {names[n] for n, _, _ in sides}, cube.dates or (), len(values))
    amounts = {sign: np.zeros_like(values) for sign in {sign for _, sign, _ in sides}}
    exact, fitted = dict[str, None](), dict[str, None]()
    for n, sign, means in sides:
        signed, margin, kind = sign * values[:, n], by_path.get(names[n]), exact
        if margin is None or _misses(signed - margin, means):
            margin, kind = _level_margin(signed, means), fitted
        if not _misses(signed - margin, means):
            amounts[sign][:, n] = margin
            kind[names[n]] = None
    if exact:
        notes.append(f"Took the initial margin in dim_cube.csv off {checks.listing(exact, 5)}.")
    if fitted:
        notes.append(
            f"The folder has no initial margin by path (dim_cube.csv) for "
            f"{checks.listing(fitted, 5)}. Took off one amount a date, which gives ORE's expected "
            "exposure. Tail and worst-case figures of those sets are approximate."
        )
    return amounts.get(1), amounts.get(-1), notes


def _level_margin(values: Floats, means: Floats) -> Floats:
    """Return for each date the least amount that leaves the mean positive value at `means`."""
    falling = np.sort(np.maximum(values, 0.0), axis=0)[::-1]
    # The mean of max(value - m, 0) is the largest of (sum of the top k - k m) / samples over k.
    counts = np.arange(1, len(values) + 1)[:, None]
    margins = ((falling.cumsum(axis=0) - len(values) * means) / counts).max(axis=0)
    return np.asarray(np.fmax(margins, 0.0))


def _by_path(
    folder: Folder, names: set[str], days: Sequence[datetime.date], samples: int
) -> dict[str, Floats]:
    """Read dim_cube.csv, samples x dates for each of `names`. It counts samples from 0."""
    if "dim_cube" not in folder.files:
        return {}
    margins = {name: np.zeros((samples, len(days))) for name in names}
    places = {day.isoformat(): place for place, day in enumerate(days)}
    with open_table(folder.files["dim_cube"], "dim_cube", folder.dialect, bool) as pieces:
        for table in pieces:
            (sets, labels), (dates, texts) = (
                table.codes(table.named(header)) for header in ("Portfolio", "AsOfDate")
            )
            place = np.array([places.get(text, -1) for text in texts])[dates]
            sample = table.whole(table.named("Sample"))
            amounts = table.numbers(table.named("InitialMargin"))
            wanted = (place >= 0) & (sample < samples)
            if "depth" in table.keys:
                # The other depths are parts of the margin.
                wanted &= table.whole(table.named("Depth")) == 0
            for code, name in enumerate(labels):
                if name in margins:
                    rows = wanted & (sets == code)
                    margins[name][sample[rows], place[rows]] = np.abs(amounts[rows])
    return margins
