"""Bounds on a basket that hold under every copula."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import charts
from wcrisk.core.arrays import Bools, Floats, Ints
from wcrisk.core.errors import InputError, SolverError
from wcrisk.core.progress import task
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.baskets.comonotone_law import tally
from wcrisk.pricing.baskets.hazard_table import Margins, probabilities
from wcrisk.pricing.contracts import Contract, NthToDefault, checked_ranks, ranks_within
from wcrisk.pricing.quadrature import PricingProblem, checked_times
from wcrisk.pricing.result import Price, axis, by_rank
from wcrisk.pricing.tranches.contract import Tranche
from wcrisk.pricing.tranches.convex_bounds import common_loss, lost_bounds

# The integral over time starts from this many cells, and gives up after that many.
_FIRST_CELLS = 1024
_MOST_CELLS = 4_000_000
# Dates times names that are sorted at once.
_BLOCK = 1 << 18
# Of a figure's range of payoffs, before extrapolation, which gains about three digits more.
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class PriceBounds:
    """The range of a contract's price over all copulas.

    Attributes
    ----------
    lower, upper : Price
        The bound on each figure, taken on its own: `lower.annuity` is the lowest annuity.
    lower_attained, upper_attained : bool or ndarray
        True where some copula is known to give that `value`. Elsewhere the bound still holds,
        but the true range may be narrower.
    """

    lower: Price
    upper: Price
    lower_attained: Any
    upper_attained: Any

    def summary(self) -> Any:
        """Return a DataFrame with one row a rank or tranche."""
        low, high = self.lower.summary(), self.upper.summary()
        table = low[[]].copy()
        for name in low.columns.intersection(["value", "fair_spread", "fair_upfront"]):
            table[f"lower_{name}"], table[f"upper_{name}"] = low[name], high[name]
        return table.assign(lower_attained=self.lower_attained, upper_attained=self.upper_attained)

    def plot(self, prices: Mapping[str, Price] | None = None) -> Any:
        """Return a plotly figure of the range by rank, with labelled model `prices` inside it."""
        spreads = self.lower.fair_spread is not None
        title = "Fair spread (bp)" if spreads else "Value"
        figure = charts.figure("Price range over all copulas", axis(self.lower.n).title, title)
        lines = [
            ("Upper bound", self.upper, charts.WORST),
            ("Lower bound", self.lower, charts.BEST),
        ]
        for label, one, colour in [*lines, *((*item, None) for item in (prices or {}).items())]:
            heights = np.atleast_1d(1e4 * one.fair_spread if spreads else one.value)
            style = {"color": colour, "dash": "dash" if colour else "solid"}
            figure.add_scatter(
                x=np.atleast_1d(one.n), y=heights, name=charts.plain(label), line=style
            )
        return figure

    def __repr__(self) -> str:
        if np.ndim(self.lower.n):
            return f"PriceBounds({len(self.lower.n)} {axis(self.lower.n).word}s)"
        return f"PriceBounds(value from {self.lower.value:.8g} to {self.upper.value:.8g})"


@task("Bounding")
def default_probability_bounds(
    basket: Basket, n: int | Sequence[int], times: ArrayLike
) -> tuple[Any, Any]:
    """Return the lowest and highest probability that the n-th default has come by each time.

    With the default probabilities sorted so that ``p[1] >= ... >= p[d]``, and clipped to [0, 1]::

        upper = min over j < n  of  (p[j + 1] + ... + p[d]) / (n - j)
        lower = max over k >= n of  (p[1] + ... + p[k] - (n - 1)) / (k - n + 1)

    Some copula attains each bound at each date. The basket's own copula is not used. Each result
    has the shape of `times`, followed by that of `n`.
    """
    n, dates = checked_ranks(n), checked_times(times)
    ranks = ranks_within(n, _checked_basket(basket).size)
    lower, upper = _bounds(Margins.of(basket.curves, dates.max()), ranks, dates.ravel())
    shape = dates.shape + np.shape(n)
    return lower.reshape(shape)[()], upper.reshape(shape)[()]


@task("Bounding the price")
def price_bounds(
    contract: Contract, basket: Basket, discount: float | DiscountCurve = 0.0
) -> PriceBounds:
    """Return the range of prices that the names' curves allow, whatever the copula.

    At each date, the bound of `default_probability_bounds` is taken that helps or hurts the payoff
    there. Unequal losses are replaced by the smallest and the largest. For a tranche, the bounds
    are on its expected loss by each date, and every name keeps its own loss.
    """
    problem = PricingProblem.of(contract, _checked_basket(basket), discount, 1e-8)
    parts = [problem]
    if isinstance(contract, Tranche):
        parts = [
            PricingProblem.of(contract.select(j), basket, discount, 1e-8)
            for j in problem.ranks[:, None]
        ]
    ranges, errors, attained = (
        np.concatenate(x, axis=-1) for x in zip(*map(_range, parts), strict=True)
    )
    low, high = ranges
    with np.errstate(divide="ignore", invalid="ignore"):
        fair = (
            np.fmin(low[3] / high[2], low[3] / low[2]),
            np.fmax(high[3] / low[2], high[3] / high[2]),
        )
    has_legs = contract.fair_spread(np.ones((3, 1)), basket) is not None
    prices = []
    for side, spread in zip(ranges, fair, strict=True):
        legs = [by_rank(x, contract.n) if has_legs else None for x in (side[1], side[2], spread)]
        value, error = by_rank(side[0], contract.n), by_rank(errors, contract.n)
        upfront = None
        if isinstance(contract, Tranche):
            upfront = by_rank(side[0] / contract.notionals(basket) + contract.upfront, contract.n)
        prices.append(
            Price(contract.n, value, legs[0], legs[1], legs[2], error, fair_upfront=upfront)
        )
    return PriceBounds(
        prices[0], prices[1], *(x if np.ndim(contract.n) else bool(x[0]) for x in attained)
    )


def _range(problem: PricingProblem) -> tuple[Floats, Floats, Bools]:
    """Bound four figures, (2, 4, columns). Add the value's error, and if its ends are reached."""
    contract, basket, margins = problem.contract, problem.basket, problem.margins
    ranks, amounts = problem.ranks[problem.place], contract.default_amounts(basket)

    def bounds(times: Floats) -> Floats:
        if problem.layers is None:
            return _bounds(margins, ranks, times)
        return lost_bounds(problem.layers, margins.cumulative(margins.locate(times)))

    def figures(times: Floats) -> Floats:
        """Return the value, the legs and the fair spread's numerator, at both extreme amounts."""
        rows = []
        for amount in (amounts.min(), amounts.max()):
            legs = contract.scaled_legs(times, amount, basket, problem.discount)
            numerator = contract.fair_spread(
                np.array([legs[0], np.ones(times.size), legs[2]]), basket
            )
            rows += [
                contract.leg_signs() @ legs,
                *legs[:2],
                legs[0] if numerator is None else numerator,
            ]
        return np.array(rows)

    dates = problem.dates()
    ends, errors, moves = _extremes(figures, bounds, dates, margins)
    ends = ends.reshape(2, 2, 4, -1)
    low, high, final = ends[0].min(axis=0), ends[1].max(axis=0), bounds(dates[-1:])[0, 0]
    # Under negative rates a later loss costs more, and the bounds of each date on their own let
    # a default be undone. But what must be lost by the maturity is paid at some date.
    least = figures(np.append(0.0, dates))[1].min() * final
    raised = np.maximum(least - low[1], 0.0)
    low[1], low[2] = low[1] + raised, np.maximum(low[2], 0.0)
    if isinstance(contract, NthToDefault | Tranche):
        low[3] += raised
        premium = np.maximum(contract.spread * low[2], contract.spread * high[2])
        low[0] = np.where(raised > 0, np.maximum(low[0], low[3] - premium), low[0])
    attained = _attained(problem, ranks, final == 0, moves[:, 0] | moves[:, 4])
    return np.array([low, high]), np.full(ranks.size, errors[::4].max()), np.array(attained)


def _checked_basket(basket: Any) -> Basket:
    if not isinstance(basket, Basket):
        raise InputError(
            f"basket must be a Basket, but it is {basket!r}. For the range around a contagion "
            "model, make one from its margins: contagion.default_times(model, horizon).curves()."
        )
    return basket


def _bounds(margins: Margins, ranks: Ints, times: Floats) -> Floats:
    """Return the lower and upper probabilities, shape (2, times, ranks)."""
    u, v = probabilities(np.sort(margins.cumulative(margins.locate(times)), axis=1))
    size = u.shape[1]
    smallest, largest = (np.pad(np.cumsum(x, axis=1), [(0, 0), (1, 0)]) for x in (u, u[:, ::-1]))
    j = _set_aside(u, ranks)
    upper = np.take_along_axis(smallest, size - j, axis=1) / (ranks - j)
    # The lower bound is the upper one for the survivors.
    k = size - _set_aside(v[:, ::-1], size + 1 - ranks)
    lower = (np.take_along_axis(largest, k, axis=1) - (ranks - 1)) / (k - ranks + 1)
    return np.array([np.minimum(lower, upper), upper]).clip(0.0, 1.0)


def _set_aside(rising: Floats, ranks: Ints) -> Ints:
    """Return how many of the likeliest names the best of the upper bounds leaves out.

    The j-th likeliest goes if ``j + (sum of those less likely) / p[j] <= rank``, and the left side
    grows with j, so one count serves all ranks.
    """
    size = rising.shape[1]
    rest = np.pad(np.cumsum(rising[:, :-1], axis=1), [(0, 0), (1, 0)])
    needs = np.arange(size, 0, -1) + rest / np.where(rising > 0, rising, 1.0)
    first = np.minimum(np.ceil(needs), size + 1).astype(np.int64)
    counts = np.cumsum(tally(first, np.ones(first.shape), size + 2), axis=1)[:, ranks]
    return np.minimum(counts.astype(np.int64), ranks - 1)


def _extremes(
    figures: Callable[[Floats], Floats],
    bounds: Callable[[Floats], Floats],
    dates: Floats,
    margins: Margins,
) -> tuple[Floats, Floats, Bools]:
    """Bound each figure's mean: (2, figures, ranks), errors, and whether it ever falls or rises.

    By parts, the mean is the payoff without default less the integral of F against the payoff's
    changes. Cells are halved until the trapezoid rule settles, because the bounds have many kinks.
    """
    knots = np.union1d(dates, margins.starts)
    edges = np.union1d(knots, np.linspace(0, dates[-1], _FIRST_CELLS + 1))
    never, values = figures(np.array([np.inf])), figures(edges)
    limits = _TOLERANCE * np.maximum(np.ptp(np.hstack([values, never]), axis=1), 1e-300)
    noise = 1e-13 * np.abs(values).max(axis=1, keepdims=True)
    total = np.zeros((2, len(never), bounds(dates[-1:]).shape[2])) + never
    errors, moves = noise[:, 0].copy(), np.zeros((2, len(never)), dtype=bool)

    def add(changes: Floats, chances: Floats) -> None:
        falls, rises = np.maximum(-changes, 0), np.maximum(changes, 0)
        total[:] += falls @ chances - rises @ chances[::-1]

    block, count = max(1, _BLOCK // margins.hazards.shape[1]), 0
    for start in range(0, knots.size, block):
        at = knots[start : start + block]
        jumps = figures(np.nextafter(at, np.inf)) - figures(at)
        moves |= [(jumps < -noise).any(axis=1), (jumps > noise).any(axis=1)]
        add(jumps, bounds(at))
    low = np.where(np.isin(edges[:-1], knots), np.nextafter(edges[:-1], np.inf), edges[:-1])
    waiting = np.column_stack([low, edges[1:]])
    while waiting.size:
        (low, high), waiting = waiting[:block].T, waiting[block:]
        if (count := count + low.size) > _MOST_CELLS:
            raise SolverError("The integral of the bounds did not settle. Smooth the payoff.")
        middle = (low + high) / 2
        early, late = np.diff([figures(x) for x in (low, middle, high)], axis=0)
        left, centre, right = (bounds(x) for x in (low, middle, high))
        curvature = np.abs(left + right - 2 * centre).max(axis=(0, 2))
        error = (
            np.abs(early + late) * curvature
            + np.abs(early - late) * (right - left).max(axis=(0, 2))
        ) / 4
        share = np.maximum((high - low) / dates[-1], 1e-5)
        done = (error <= np.outer(limits, share)).all(axis=0) | (middle <= low) | (middle >= high)
        errors += error @ done
        moves |= [(early < -noise).any(axis=1), (early > noise).any(axis=1)]
        add(early * done, (left + centre) * (2 / 3))
        add(late * done, (centre + right) * (2 / 3))
        add((early + late) * done, (left + right) * (-1 / 6))
        halves = np.column_stack([low, middle, middle, high])[~done].reshape(-1, 2)
        waiting = np.concatenate([waiting, halves])
    return total, errors, moves


def _attained(
    problem: PricingProblem, ranks: Ints, avoidable: Bools, moves: Bools
) -> tuple[Bools, Bools]:
    """Say where one copula is known to reach the lowest value, and the highest.

    It must follow one probability bound at every date. That can be done for the first and the last
    default, for names with one curve, and for a lower bound that is 0 throughout. The comonotone
    copula does it for a tranche whose payoff is convex in the loss, or concave.
    """
    falls, rises = moves
    if (layers := problem.layers) is not None:
        attaches, detaches = layers.strikes > 0
        early = ~detaches & (not (falls and rises))
        late = (~attaches | (avoidable & (common_loss(layers) > 0))) & (not (falls and rises))
        return (late, early) if falls else (early, late)
    hazards = problem.margins.hazards[problem.margins.starts < problem.contract.maturity]
    simple = (ranks == 1) | (ranks == problem.basket.size) | (hazards == hazards[:, :1]).all()
    early = simple & (problem.amounts is None) & (not (falls and rises))
    late = early | (avoidable & (not (falls and rises)))
    return (late, early) if falls else (early, late)
