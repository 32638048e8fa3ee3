"""Attained values: rearrangements on finer and finer grids, each rounded against the bound."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from wcrisk.bounds.sums.rearrangement import (
    Arrangement,
    Ranks,
    dealt,
    rearrange,
    refined,
    row_sums,
    shuffled,
)
from wcrisk.bounds.sums.risks import Risks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.measures import CVaR, VaR

_FIRST_ROWS, _MANY_ROWS, _MOST_ROWS = 256, 2**18, 2**22


class Attained(NamedTuple):
    """A joint law that does at least as well as `value`."""

    value: float
    arrangement: Arrangement


@dataclass(frozen=True)
class Effort:
    """How far to refine: until within `absolute_gap` of the limit, or up to `cells` in a matrix."""

    absolute_gap: float
    cells: int
    insist: bool
    random: np.random.Generator


def highest_floor(risks: Risks, mass: float, limit: float, effort: Effort) -> Attained:
    """Arrange the top `mass` of the terms so that their least sum there is as high as can be."""
    first = _first_rows(risks, mass, effort)
    if not risks.discrete:
        # Below some thousands of points, a call to a quantile function costs the same.
        first = max(first, min(2_048 // max(map(len, risks.members)), effort.cells // risks.size))
    ranks = shuffled(risks.size, first, effort.random)

    def solve(factor: int) -> Attained:
        nonlocal ranks
        ranks = refined(ranks, factor, effort.random)
        rows = ranks.shape[1]
        cells = []
        for law, members in zip(risks.laws, risks.members, strict=True):
            count = rows * members.size
            values = law.top(mass * (np.arange(1, count + 1) / count))
            if not np.isfinite(values).all():
                raise InputError(f"{law.name} has infinite quantiles. Every loss must be finite.")
            cells.append(values)
        # No cell needs more than lifts its row to the limit, and a huge one would cost digits.
        room = max(limit - sum(cells[kind][-1] for kind in risks.kinds), 0.0)
        columns = dealt(risks, [np.minimum(each, each[-1] + 2 * room, out=each) for each in cells])
        # More sweeps are not worth a small part of what the grid loses by its coarseness.
        step = sum(column[0] - column[-1] for column in columns) / rows / 50
        search = partial(
            rearrange, columns, score=np.min, enough=limit - effort.absolute_gap, step=step
        )
        ranks, value = search(ranks, random=effort.random)
        # Ties trap the search in poor arrangements, so discrete terms get fresh starts too.
        for _ in range(min(8, 2**17 // ranks.size) if risks.discrete else 0):
            if value < limit - effort.absolute_gap:
                fresh = search(shuffled(risks.size, rows, effort.random), random=effort.random)
                ranks, value = max((ranks, value), fresh, key=lambda found: found[1])
        return Attained(value, Arrangement(risks, np.full(rows, mass / rows), ranks, pooled=True))

    return _refine(solve, 1.0, limit, effort)


def lowest_cvar(
    risks: Risks, measure: CVaR, limit: float, tops: Floats | None, effort: Effort
) -> Attained:
    """Arrange the terms so that the CVaR of their sum is as low as can be.

    With `tops`, the top ``tops[j]`` of each term j and the bottoms that offset them get rows of
    their own, as many as all the rest, so that a thin tail is resolved.
    """
    inner_rows, counts, mass = _first_rows(risks, 1.0, effort), np.zeros(len(risks.laws), int), 0.0
    if tops is not None:
        mass, shares = float(tops.sum()), np.array([tops[each].mean() for each in risks.members])
        rows = max(
            _FIRST_ROWS, 4 * risks.size, min(64 * len(risks.laws), effort.cells // risks.size)
        )
        counts = np.rint(shares / mass * rows).astype(np.int64)
    sizes = [inner_rows, int(counts[risks.kinds].sum())]
    strata = [shuffled(risks.size, size, effort.random) for size in sizes if size]

    def solve(factor: int) -> Attained:
        nonlocal counts
        counts = counts * factor
        strata[:] = [refined(ranks, factor, effort.random) for ranks in strata]
        inner, outer = strata[0].shape[1], int(counts[risks.kinds].sum())
        weights = np.repeat([(1 - mass) / inner, mass / max(outer, 1)], [inner, outer])
        cells = _Cells.of(risks, counts, inner, outer, mass)
        firsts = counts[risks.kinds].tolist()
        placed = []
        for index, ranks in enumerate(strata):
            places = [_places(first, inner, outer)[index] for first in firsts]
            columns = [means[place] for means, place in zip(cells.means, places, strict=True)]
            step = effort.absolute_gap / 20
            strata[index], _ = rearrange(columns, ranks, _evenness, np.inf, step, effort.random)
            placed.append([place[rank] for place, rank in zip(places, strata[index], strict=True)])
        ranks = np.concatenate(placed, axis=1)
        value = cells.highest_cvar(measure, weights, ranks)
        return Attained(value, Arrangement(risks, weights, ranks, pooled=True))

    return _refine(solve, -1.0, limit, effort)


def paired_cvar_limit(risks: Risks, measure: CVaR, rows: int) -> float:
    """Return a lower limit for two terms, whose best joint law is the countermonotone one.

    Replacing each row by its mean can only lower the CVaR.
    """
    edges = np.concatenate(([0.0], expit(np.linspace(-20, 20, rows)), [1.0]))
    first, error = risks.laws[risks.kinds[0]].cell_means(edges)
    second, more = risks.laws[risks.kinds[1]].mirrored.cell_means(edges)
    return float(measure(first - second, np.diff(edges)) - (error + more) / measure.tail)


@dataclass(frozen=True)
class _Cells:
    """For each term, the least, mean and greatest value in each of its cells, from the top down.

    `error` is that of the integrals behind the means.
    """

    risks: Risks
    lows: list[Floats]
    means: list[Floats]
    highs: list[Floats]
    error: float

    @staticmethod
    def of(risks: Risks, counts: Ints, inner: int, outer: int, mass: float) -> "_Cells":
        lows, means, highs, errors = [], [], [], 0.0
        for law, members, count in zip(risks.laws, risks.members, counts.tolist(), strict=True):
            top = mass * count / max(outer, 1)
            cuts = np.array([0, count, count + inner, inner + outer]) * members.size
            levels = [0.0, top, 1 - (mass - top), 1.0]
            edges = np.interp(np.arange(cuts[-1] + 1), cuts, levels)
            values = law.top(edges)
            # An atom that ends on the edge of a cell fills that cell.
            low = values[1:] if law.atoms is None else law.top(edges[1:] * (1 - 1e-14))
            mean, error = law.cell_means(edges)
            errors += members.size * error
            lows.append(low)
            means.append(np.clip(mean, low, values[:-1]))
            highs.append(values[:-1])
        return _Cells(risks, dealt(risks, lows), dealt(risks, means), dealt(risks, highs), errors)

    def highest_cvar(self, measure: CVaR, weights: Floats, ranks: Ranks) -> float:
        """Return the CVaR if each row's sum took only its extremes: it can be no higher.

        An unbounded top cell is cut off about where its row enters the tail, and all of the mean
        beyond the cut is counted as tail loss.
        """
        bounded = [np.where(b < np.inf, b, a) for a, b in zip(self.lows, self.highs, strict=True)]
        low, mean, high = (row_sums(side, ranks) for side in (self.lows, self.means, bounded))
        threshold, excess = VaR(measure.level)(mean, weights), self.error
        for law, members in zip(self.risks.laws, self.risks.members, strict=True):
            term = members[0]
            if self.highs[term][0] == np.inf:
                row = int(ranks[term].argmin())
                rise = max(threshold - high[row], 0.0)
                cut, width = self.lows[term][0] + rise, weights[row] / members.size
                beyond = min(float(law.margin.survival(cut)), width)
                total, error = law.integral(0.0, beyond)
                excess += members.size * (total - cut * beyond + error)
                mean[row] -= (total - cut * beyond) / width
                high[row] += rise
        spread = np.isfinite(low) & (high > low)
        low = np.where(spread, low, high)
        share = np.clip((mean - low) / np.where(spread, high - low, 1.0), 0.0, 1.0)
        masses = np.concatenate((weights * (1 - share), weights * share))
        return measure(np.concatenate((low, high)), masses) + excess / measure.tail


def _places(first: int, inner: int, outer: int) -> tuple[Ranks, Ranks]:
    """Return the cells of a term that the inner rows share, and those that the outer rows do."""
    cells = np.arange(inner + outer, dtype=np.int32)
    return cells[first : first + inner], np.delete(cells, slice(first, first + inner))


def _evenness(sums: Floats) -> float:
    return -float(np.abs(sums - np.median(sums)).mean() + 1e-3 * sums.max())


def _first_rows(risks: Risks, mass: float, effort: Effort) -> int:
    """Return a number of rows that splits no point of a sample, where one is small enough."""
    points = (Fraction(mass).limit_denominator(10**7) * risks.period).numerator
    if risks.period == 1 or not 0 < points * risks.size <= effort.cells or points > _MANY_ROWS:
        return _FIRST_ROWS
    return points * math.ceil(_FIRST_ROWS / points)


def _refine(
    solve: Callable[[int], Attained], sign: float, limit: float, effort: Effort
) -> Attained:
    """Refine until the value is near the limit, has stopped moving, or would take too much room."""
    best = last = solve(1)
    while (gap := sign * (limit - best.value)) > effort.absolute_gap:
        terms, rows = last.arrangement.ranks.shape
        most = _MOST_ROWS if effort.insist else _MANY_ROWS
        affordable = min(effort.cells // terms, most) // rows
        if affordable < 2:
            break
        # The error of a grid is about inversely proportional to its rows.
        wanted = 1.25 * gap / effort.absolute_gap if effort.absolute_gap else math.inf
        wanted = min(wanted, affordable)
        last = solve(math.ceil(wanted) if wanted <= 16 else 8)
        gain = sign * (last.value - best.value)
        best = last if gain > 0 else best
        if rows >= (16_384 if effort.insist else 2_048) and gain < 0.1 * gap:
            break
    return best
