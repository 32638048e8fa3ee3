"""Bound the CVA of each netting set, each counterparty and the book."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book import jumps as book_jumps
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures, require_dates
from wcrisk.book.matching import Matched, match
from wcrisk.book.ore_reports import CVA_MEASURE, IMPLIED_RECOVERY
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import warn
from wcrisk.core.frozen import FrozenMap
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.cva.capped import CELL_COUNTS, GRID_TOLERANCE
from wcrisk.counterparty.cva.counterparty import Counterparty, Solved
from wcrisk.counterparty.cva.defaults import default_probabilities, first_default_probabilities
from wcrisk.counterparty.cva.hull_white import checked_slopes
from wcrisk.counterparty.cva.own_credit import OwnCreditLike, checked_own, own_credit
from wcrisk.counterparty.cva.ranges import book_range, cva_range
from wcrisk.counterparty.cva.result import CvaBounds, CvaRange, CvaSettings
from wcrisk.counterparty.estimate import FEWEST_SCENARIOS
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION, checked_max_correlation
from wcrisk.io.arguments import CounterpartiesLike, ExposuresLike, read_inputs
from wcrisk.io.counterparties import read_counterparties
from wcrisk.io.exposures import read_exposures

# Hull-White hazards that differ by exp of this between paths are at their limit.
_EXTREME_EXPONENT = 1000.0
_WITHOUT_JUMPS = "The comparison with ORE's xva.csv leaves out the jumps, which ORE does not have."


@recorded
@single_threaded_blas()
@task("Bounding CVA")
def cva_bounds(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    max_correlation: float = DEFAULT_MAX_CORRELATION,
    hull_white: float | str | Sequence[float | str] = (),
    own: OwnCreditLike | None = None,
    *,
    correlation: ArrayLike | None = None,
    own_correlation: float = 0.0,
    jumps: Mapping[str, float] | None = None,
    values_at_default: ExposuresLike | None = None,
) -> CvaBounds:
    """Bound CVA over the links of simulated path and default date, and place models in the range.

    A default in the interval that ends on date j loses ``lgd * max(value[path, j] + jump, 0)``, and
    has the probability ``S(t[j-1]) - S(t[j])``. Survival to the last date loses nothing. The best
    and worst CVA are the least and largest mean loss over the joint laws with those two margins.

    Parameters
    ----------
    exposures : Exposures, DataFrame or path
        A cube of discounted values, or an ORE output folder.
    counterparties : Counterparties, DataFrame or path
        Flat hazards or hazard curves, and LGDs. An ORE folder brings its own.
    max_correlation : float
        The r of the Gaussian link and of the Gaussian copula, from 0 to 1: the paths may depend in
        any way on a signal that has correlation r with the normal score of the default time. Other
        links can cost more, even at a lower correlation. The default is a setting, not an estimate.
    hull_white : sequence of float or str
        Each b of a hazard ``exp(a(t) + b * value)``, where the value is the sum over the
        counterparty's netting sets. A number is per unit of the cube's values. Text like "0.5sd"
        is per standard deviation of that counterparty's value. Above 0 is wrong-way risk.
    own : pair, str, Counterparties or DataFrame, optional
        The bank's own credit, which adds bilateral CVA: ``(hazard or HazardCurve, recovery)``, its
        name in `counterparties` or in the ORE folder's curves, or a table of one name.
    correlation : sequence of float, optional
        Points from -1 to 1 at which to trace the tempered path. At r above 0 it is the worst CVA
        among couplings with no more information than a Gaussian copula of correlation r, which is
        ``-log(1 - r**2) / 2`` nats. Below 0 it is the best.
    own_correlation : float
        Of a Gaussian copula between the bank's default time and each counterparty's.
    jumps : mapping of str to float, optional
        The change in a netting set's discounted value at its counterparty's default, before initial
        margin. It replaces that set's ``jump_at_default`` in `counterparties`.
    values_at_default : Exposures, DataFrame or path, optional
        A second cube on the same paths and dates: the values at default of the sets that it holds.

    Warns
    -----
    WcriskWarning
        If fewer than ten paths carry the worst CVA of a netting set, if the grid of a Gaussian link
        does not settle, or if independent CVA without jumps is not the one that ORE reported.

    References
    ----------
    Glasserman and Yang (2018), Bounding wrong-way risk in CVA calculation, Mathematical Finance 28.

    Hull and White (2012), CVA and wrong-way risk, Financial Analysts Journal 68(5).
    """
    points, (cube, table, _) = _points(correlation), read_inputs(exposures, counterparties)
    if isinstance(own, str) and counterparties is None and own not in table.names:
        own = read_counterparties(exposures, own=own)
    book, bank = match(cube, table), None if own is None else checked_own(own, table)
    cube, credit, shocked = book.exposures, book.counterparties, values_at_default
    if shocked is not None and not isinstance(shocked, Exposures):
        shocked = read_exposures(shocked)
    times, labels = require_dates(cube, "CVA"), cube.scenarios[cube.weights > 0]
    amounts, at_default, jumped = book_jumps.netting_set_jumps(book, jumps), cube.values, []
    if amounts or shocked is not None:
        at_default = book_jumps.values_at_default(book, amounts, shocked)
        for k, name in enumerate(cube.netting_sets):
            if (np.maximum(at_default[:, k], 0.0) != np.maximum(cube.values[:, k], 0.0)).any():
                jumped.append(name)
    settings = CvaSettings(
        len(labels),
        checked_max_correlation(max_correlation),
        checked_slopes(hull_white),
        own_credit(bank, own_correlation, times[-1]),
        tuple(jumped),
    )
    parties = partial(_counterparties, book, at_default, bank, settings)
    by_set, by_name, total = _solve(book, parties, points, labels)
    remarks = _thin_sets(by_set) + _unsettled(by_set, by_name) + _extreme_slopes(settings, cube)
    for text in remarks:
        warn(text)
    if cube.ore is not None:
        parts = [by_set[name] for name in cube.netting_sets]
        ours = np.array([part.independent - part.add_on.jump for part in parts if part.add_on])
        checked = cube.ore.check_cva(cube.netting_sets, ours, IMPLIED_RECOVERY in credit.notes)
        remarks += (*checked, *[_WITHOUT_JUMPS] * bool(checked and jumped), CVA_MEASURE)
    inputs = [each for each in (cube, credit, shocked, bank) if each is not None]
    notes = [*remarks, *(text for each in inputs for text in each.notes), *_caveats(cube, amounts)]
    return CvaBounds(
        FrozenMap({name: by_set[name] for name in cube.netting_sets}),
        FrozenMap(by_name),
        total,
        tuple(points.tolist()),
        tuple(dict.fromkeys(notes)),
        tuple(dict.fromkeys(each.source for each in inputs if each.source is not None)),
        cube.unit,
        settings,
        tuple(times.tolist()),
        cube.as_of,
    )


def _counterparties(
    book: Matched, at_default: Floats, bank: Counterparties | None, settings: CvaSettings
) -> Iterator[tuple[list[str], Counterparty]]:
    """Yield each counterparty with the names of its netting sets. One is in memory at a time."""
    cube, credit = book.exposures, book.counterparties
    times = require_dates(cube, "CVA")
    paths = slice(None) if cube.weights.all() else cube.weights > 0
    members: list[list[int]] = [[] for _ in credit.names]
    for position, owner in enumerate(book.owner):
        members[owner].append(position)
    probabilities, firsts = default_probabilities(credit, times), None
    if bank is not None and settings.own is not None:
        firsts = first_default_probabilities(credit, bank, times, settings.own.correlation)
    for n, sets in enumerate(members):
        values, jumped = ([each[paths, k] for k in sets] for each in (cube.values, at_default))
        party = Counterparty(
            values, jumped, times, cube.weights[paths], float(credit.lgd[n]), probabilities[n],
            None if firsts is None else firsts[n], settings,
        )  # fmt: skip
        yield [cube.netting_sets[position] for position in sets], party


def _solve(
    book: Matched,
    parties: Callable[[], Iterator[tuple[list[str], Counterparty]]],
    points: Floats,
    labels: pd.Index,
) -> tuple[dict[str, CvaRange], dict[str, CvaRange], CvaRange]:
    """Return the range of each netting set, of each counterparty and of the book."""
    by_set: dict[str, CvaRange] = {}
    by_name: dict[str, CvaRange] = {}
    whole: Solved | None = None
    with task(total=book.owner.size) as progress:
        for name, (names, party) in zip(book.counterparties.names, parties(), strict=True):
            for n, label in enumerate(names):
                solved = party.solve(alone := slice(n, n + 1), points)
                by_set[label] = by_name[name] = cva_range(party, alone, solved, labels)
                progress.done += 1
            if len(names) > 1:
                solved = party.solve(slice(None), points)
                by_name[name] = cva_range(party, slice(None), solved, labels)
            whole = solved if whole is None else whole + solved
    assert whole is not None
    with task("The whole book"):
        total = book_range(lambda: (party for _, party in parties()), whole, by_name, labels)
    return by_set, by_name, total


def _caveats(cube: Exposures, jumps: Mapping[str, float]) -> tuple[str, ...]:
    """Return what a user should know before reading a CVA off this cube."""
    notes, times = [], require_dates(cube, "CVA")
    if not cube.discounted:
        notes.append("CVA takes the values as they stand: they should be discounted to today.")
    last = cube.values[:, :, -1]
    if alive := np.count_nonzero(last.max(axis=0) > 0):
        notes.append(
            f"{alive:,} of {len(cube.netting_sets):,} netting sets still have exposure on the last "
            f"date, after {times[-1]:.2f} years. Later defaults add nothing to these figures."
        )
    matured = compress(cube.netting_sets, np.count_nonzero(last, axis=0) == 0)
    if late := [name for name in matured if jumps.get(name, 0.0) > 0]:
        notes.append(
            f"The jump of {checks.listing(late, 5)} also counts after the last trade has matured. "
            "To end it sooner, give the values at default as a second cube."
        )
    return tuple(notes)


def _extreme_slopes(settings: CvaSettings, cube: Exposures) -> tuple[str, ...]:
    """Point out a b per unit of currency that looks meant per standard deviation."""
    slopes = [slope.b for slope in settings.hull_white if not slope.per_deviation]
    spread = float(np.ptp(cube.values, axis=0).max()) if slopes else 0.0
    return tuple(
        f"A Hull-White b of {b:g} is per unit of currency, and lets only the most extreme paths "
        f"default. If it is meant per standard deviation, give {b:g}sd."
        for b in slopes
        if abs(b) * spread > _EXTREME_EXPONENT
    )


def _thin_sets(ranges: Mapping[str, CvaRange]) -> tuple[str, ...]:
    names = [name for name, part in ranges.items() if part.scenario_error.worst is None]
    if not names:
        return ()
    return (
        f"Fewer than {FEWEST_SCENARIOS} paths carry the worst CVA of {checks.listing(names, 5)}. "
        "It has no interval there, and tends to rise with the number of paths. Simulate more of "
        "them for a firmer figure.",
    )


def _unsettled(*groups: Mapping[str, CvaRange]) -> tuple[str, ...]:
    """Point out where the signal's finest grid still left a wide bracket."""
    widths = {
        name: max(ends.upper / ends.worst - 1, (ends.best - ends.lower) / cva.independent)
        for ranges in groups
        for name, cva in ranges.items()
        if (ends := cva.capped) and cva.independent
    }
    if not (wide := [name for name, width in widths.items() if width > GRID_TOLERANCE]):
        return ()
    return (
        f"For {checks.listing(wide, 5)}, the range under a Gaussian link did not settle on "
        f"{CELL_COUNTS[-1]} cells. It may be up to {max(widths.values()):.2%} wider: its limits "
        "are capped.lower and capped.upper.",
    )


def _points(correlation: ArrayLike | None) -> Floats:
    if correlation is None:
        return np.empty(0)
    points = checks.finite(np.atleast_1d(correlation), "correlation", ndim=1)
    checks.refuse(np.abs(points) > 1, points, "correlation", "lie from -1 to 1")
    return np.unique(points) + 0.0
