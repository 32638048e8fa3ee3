"""95% intervals for a stress test's figures and alphas, with the sampling of scenarios included.

Each rung gives every scenario a severity. Laws of severity that fit the sample go through the
rung's surrogate, whose figure over that of the sample's own law then scales the solved figure.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.counterparty.estimate import CONFIDENCE, FEWEST_SCENARIOS, effective_numbers
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.rungs import LOSSES, RUNGS, Place
from wcrisk.counterparty.severity import DRAWS, severity_laws
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.figure_table import Pair
from wcrisk.counterparty.stress.intervals_surrogate import Surrogate, severity_edges
from wcrisk.measures import CVaR

# An interval whose ends are within this share of the figure is firm.
FIRM = 0.05
# An end this many times its figure comes from shapes near 1, and so from the prior's cut there.
_OPEN_ENDED = 10.0
# The ends of an interval are this many draws from either extreme.
_OUTSIDE = round(0.025 * DRAWS)
# The figures that use the severities of another rung.
_BORROWED = {"best": "independent", "systematic_optimum": "worst"}
# The tail can pick a scenario's defaults to suit it by about this many deviations at most.
_MOST_SELECTION = 3.0
# A tail that holds this share of a scenario's weight has used it up.
_WHOLE = 0.999
_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True, eq=False)
class Intervals:
    """The intervals of one analysis. Each is None where there are too few scenarios to fit a tail.

    Attributes
    ----------
    figures, alphas : dict
        With the numerical brackets included.
    ratios : dict
        The ends of each figure's interval from scenario sampling alone, over the figure.
    errors : dict
        The distance from each figure to the further of those ends, over 1.96.
    """

    figures: dict[Place, Pair | None]
    alphas: dict[Place, Pair | None]
    ratios: dict[Place, Pair | None]
    errors: dict[Place, float | None]
    scenarios: int

    @classmethod
    def of(cls, analysis: Analysis, places: list[Place]) -> "Intervals":
        """Draw those of some solved `places`."""
        sample, scenarios = _Sample(analysis), analysis.book.weights.size
        found = cls({}, {}, dict.fromkeys(places), {}, scenarios)
        for place in places:
            if (rung := sample.rung(place[0], place[2])) is None:
                continue
            ratios, estimate = rung.ratios[place[1]], analysis.figure(*place).estimate
            low, high = found.ratios[place] = _hull(ratios, ratios, 1.0)
            found.figures[place] = estimate.lower * low, estimate.upper * high
            found.errors[place] = estimate.value * max(1 - low, high - 1) / CONFIDENCE
            if (alpha := analysis.alpha_at(place)) is not None:
                found.alphas[place] = sample.alpha_interval(rung, place, alpha)
        _order(found.figures)
        if analysis.settings.deduction != "own":
            _order(found.alphas)
        return found

    def caveat(self, analysis: Analysis) -> tuple[str | None, str | None]:
        """Return a warning if few scenarios leave the leading figure loose, and a note."""
        note = None
        if None in self.ratios.values():
            which = "some figures have" if any(self.ratios.values()) else "the figures have"
            note = (
                f"Too few scenarios differ to fit a tail to them, so {which} no interval. A fit "
                "takes at least 80."
            )
        elif max(r[1] for p, r in self.ratios.items() if r and p[1] == "cvar") > _OPEN_ENDED:
            note = (
                "The scenarios' tail is heavy for their number: read an upper end of more than "
                f"{_OPEN_ENDED:g} times its figure as no limit at all."
            )
        texts = (self._thin(analysis, key) for key in ("worst", "any_dependence"))
        warning = next(filter(None, texts), None)
        # With no interval at all, the warning says so itself.
        return warning, None if warning and not self.figures else note

    def _thin(self, analysis: Analysis, key: str) -> str | None:
        place = (loss := analysis.leading_loss), "cvar", key
        if place not in self.ratios:
            return None
        figure, free = analysis.figure(*place), analysis.figure(loss, "cvar", "independent")
        count = effective_numbers(figure.tail().scenarios)[-1] / analysis.settings.overlap
        ends = self.ratios[place]
        firm = ends is not None and ends[0] >= 1 - FIRM and ends[1] <= 1 + FIRM
        if firm or round(count, 6) >= FEWEST_SCENARIOS or figure.value <= free.value * (1 + 1e-9):
            return None
        rung = RUNGS[key if analysis.book.model.has_factors else "any_dependence"]
        text = (
            f"The CVaR of {LOSSES[loss].lower()} under {rung.label.lower()} rests on the "
            f"equivalent of {count:.1f} of the {self.scenarios:,} scenarios."
        )
        if ends is None:
            return f"{text} They are too few to fit a tail, so it has no interval. Add more."
        return (
            f"{text} With many more, it could be {1 - ends[0]:.0%} lower "
            f"or {ends[1] - 1:.0%} higher."
        )

    def scenarios_needed(self, losses: list[str]) -> int | None:
        """Return about how many scenarios make every CVaR of some `losses` firm, or these.

        An interval's width in logs falls as the root of their number, and its skew faster.
        """
        ends = [e for p, e in self.ratios.items() if p[0] in losses and p[1] == "cvar"]
        if not ends or None in ends:
            return None
        scenarios = self.scenarios
        logs = np.log(np.maximum(np.array(ends, dtype=float), np.finfo(float).eps))
        excess = logs / np.log([1 - FIRM, 1 + FIRM])
        needed = scenarios * float(max(excess.mean(axis=1).max() ** 2, excess.max()))
        if needed <= scenarios:
            return scenarios
        unit = 10 ** int(math.log10(needed) - 1)
        return int(math.ceil(needed / unit) * unit)


@dataclass(frozen=True, eq=False)
class _Rung:
    """A rung's severities, and what the truth may be over the sample's value.

    `means` are such ratios for the mean severity, and `ratios` for each measure. Each has the draws
    with a fitted tail, and then the resampled ones.
    """

    severities: Floats
    means: Floats
    ratios: dict[str, Floats]


class _Sample:
    """The scenarios of an analysis, as a sample."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.weights = analysis, analysis.book.weights
        self.seed, self.overlap = analysis.settings.seed, analysis.settings.overlap
        self.edges = severity_edges(analysis.ladder("systematic").tail, self.weights.size)
        self.expected = analysis.book.losses @ analysis.book.model.mean_shares
        self._moments, self._rung = functools.cache(self._moments_of), functools.cache(self._draw)

    def rung(self, loss: str, key: str) -> _Rung | None:
        """Return a rung's draws, or None if no tail can be fitted to its severities."""
        return self._rung(loss, _BORROWED[key] if key == "systematic_optimum" else key)

    def _cvar(self, loss: str, key: str) -> Figure:
        return self.analysis.figure(loss, "cvar", _BORROWED.get(key, key))

    def _moments_of(self, loss: str, key: str) -> tuple[Floats, Floats, float]:
        """Return each scenario's mean loss at the chances that a rung's tail gives the events.

        Also return what the choice of events adds: each scenario's standard deviation of the losses
        above their means, and the standard error that the sample gives the mean loss of one set.
        """
        figure = self._cvar(loss, key)
        losses, chances = figure.book.losses, np.clip(figure.tail().defaults, 0, 1)
        used = np.flatnonzero(chances)
        means, variances = (self.weights @ losses)[used], (chances * (1 - chances))[used]
        spreads, error, step = np.empty(len(losses)), 0.0, max(1, _BLOCK_CELLS // (used.size + 1))
        for start in range(0, len(losses), step):
            part = slice(start, start + step)
            moves = losses[part].take(used, axis=1) - means
            error += float(self.weights[part] ** 2 @ np.square(moves) @ variances)
            spreads[part] = np.square(np.maximum(moves, 0.0, out=moves), out=moves) @ variances
        return losses @ chances, np.sqrt(spreads), math.sqrt(self.overlap * error)

    def _draw(self, loss: str, key: str) -> _Rung | None:
        ladder, severities = self.analysis.ladder(loss).averaged, self._severities(loss, key)
        surrogate = ladder.once(
            "surrogate", lambda: Surrogate.of(*ladder.law_at_epe, self.edges, ladder.tail)
        )
        # The best VaR rests on the mildest scenarios, so theirs is the tail to fit.
        sign = -1 if key == "best" else 1
        drawn = severity_laws(sign * severities, self.weights, self.edges, self.seed, self.overlap)
        if drawn is None:
            return None
        laws = np.maximum(sign * np.vstack([drawn.observed, drawn.fitted, drawn.resampled]), 0.0)
        means = _relative(laws @ np.diff(self.edges))
        if key == "epe":
            return _Rung(severities, means, {"cvar": means, "var": means + self._set_noise(loss)})
        if key == "best":
            best = _relative(surrogate.best_var(laws))
            # Noise raises a maximum, in the sample as in its resamples, so these are inverted.
            best[DRAWS:] = 1 / np.where(best[DRAWS:] > 0, best[DRAWS:], 1.0)
            return _Rung(severities, means, {"var": best})
        in_tail = float(self._cvar(loss, key).tail().scenarios @ severities)
        correlation = surrogate.correlation(laws[0], in_tail)
        var, cvar = surrogate.risks(laws, correlation)
        # The freer the coupling, the more the VaR is that of two tails paired in reverse order.
        free = correlation**2
        var = var ** (1 - free) * surrogate.worst_var(laws) ** free
        ratios = {"cvar": _relative(cvar), "var": _relative(var if var[0] > 0 else cvar)}
        figure, has_factors = self._cvar(loss, key), self.analysis.book.model.has_factors
        sees_dates = RUNGS[key].contains == "worst" or (key == "worst" and not has_factors)
        if figure.book.dates > 1 and sees_dates:
            ratios = {m: self._with_rarer_scenarios(r, laws, figure, m) for m, r in ratios.items()}
        return _Rung(severities, means, ratios)

    def _with_rarer_scenarios(
        self, ratios: Floats, laws: Floats, figure: Figure, measure: str
    ) -> Floats:
        """Widen the `ratios` for the part of a tail that uses only a piece of a scenario.

        Each date takes the scenario that is worst on that date, and may need less than its weight.
        Endless scenarios would offer that piece a rarer and more severe one.
        """
        shares = figure.tail().scenarios
        masses = shares * CVaR(self.analysis.settings.level).tail
        shares = np.where(masses < _WHOLE * self.weights, shares, 0.0)
        if not shares.any():
            return ratios
        cells = np.clip(np.searchsorted(self.edges, shares @ masses / shares.sum()), 1, None)
        rarer = _relative(laws[:, :cells] @ np.diff(self.edges)[:cells])
        fitted, resampled = np.split(ratios, 2)
        if measure == "var" and figure.proof.threshold > 0:
            # The sample's VaR is that of one piece, and the truth is at most the CVaR.
            resampled = np.minimum(resampled, rarer[DRAWS:])
            rarer *= figure.value / figure.proof.threshold
        return np.append(fitted + shares.sum() * np.maximum(rarer[:DRAWS] - fitted, 0), resampled)

    def _severities(self, loss: str, key: str) -> Floats:
        """Return each scenario's mean loss at the chances of default that a rung's tail has.

        Where few names default, the tail holds those that are large in that scenario. So a multiple
        of the spread over names is added: the one that makes the tail's mean severity the CVaR.
        """
        (severities, spreads, _), tail = self._moments(loss, key), self._cvar(loss, key).tail()
        lacking = tail.contributions.sum() - tail.scenarios @ severities
        if key == "epe" or lacking <= 0:
            return np.asarray(severities)
        scale = max(tail.scenarios @ spreads, lacking / _MOST_SELECTION)
        return np.asarray(severities + spreads * (lacking / scale))

    def alpha_interval(self, rung: _Rung, place: Place, alpha: float) -> Pair | None:
        """Return alpha's interval, or None if its denominator may be zero."""
        loss, measure, key = place
        if key == "epe":
            return 1.0, 1.0
        figure, at_epe = (self.analysis.figure(loss, measure, m).estimate for m in (key, "epe"))
        deducted_at_epe = self.analysis.deducted_at_epe
        deducted = figure.value - alpha * (at_epe.value - deducted_at_epe)
        fixed, expected = self._mean_ratios(rung, [self._moments(loss, "epe")[0], self.expected])
        if measure == "var":
            fixed = fixed + self._set_noise(loss)
        capitals = np.outer([at_epe.lower, at_epe.upper], fixed) - deducted_at_epe * expected
        if capitals.min() <= 0:
            return None
        lows, highs = (
            (end * rung.ratios[measure] - deducted * expected) / capitals
            for end in (figure.lower, figure.upper)
        )
        return _hull(lows.min(axis=0), highs.max(axis=0), alpha)

    def _mean_ratios(self, rung: _Rung, amounts: list[Floats]) -> Floats:
        """Return the true mean of each of some `amounts` over its sample mean, for each draw.

        They follow the mean severity by regression, and the rest of their error is normal.
        """
        rows = np.array([rung.severities, *amounts])
        means = (rows @ self.weights)[:, None]
        terms = (rows - means) / np.where(means > 0, means, 1.0) * self.weights
        covariance = self.overlap * terms @ terms.T
        slopes = covariance[0, 1:] / (covariance[0, 0] or 1.0)
        variances, axes = np.linalg.eigh(covariance[1:, 1:] - np.outer(slopes, covariance[0, 1:]))
        root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
        noise = root @ self._normals(1, len(amounts))
        return np.asarray(1 + np.outer(slopes, rung.means - 1) + noise)

    def _set_noise(self, loss: str) -> Floats:
        """Return the further relative error of a total VaR at EPE, the loss of one set of names."""
        cvar = self._cvar(loss, "epe").value
        error = (
            self._moments(loss, "epe")[2] / cvar
            if cvar and not self.analysis.ladder(loss).systematic
            else 0.0
        )
        return np.asarray(error * self._normals(2, 1)[0])

    def _normals(self, stream: int, rows: int) -> Floats:
        return np.random.default_rng([self.seed, stream]).standard_normal((rows, 2 * DRAWS))


def _order(intervals: dict[Place, Pair | None]) -> None:
    """Widen intervals until both ends rise up the ladder, as the true figures do."""
    pairs = [(spec.contains, key) for key, spec in RUNGS.items() if spec.contains]
    pairs += [(key, spec.within) for key, spec in RUNGS.items() if spec.contains and spec.within]
    # A widened end is passed on by one rung in each round.
    for (loss, measure), _ in itertools.product({place[:2] for place in intervals}, RUNGS):
        for smaller, larger in pairs:
            low, high = (intervals.get((loss, measure, key)) for key in (smaller, larger))
            if low and high:
                intervals[loss, measure, smaller] = min(low[0], high[0]), low[1]
                intervals[loss, measure, larger] = high[0], max(low[1], high[1])


def _relative(figures: Floats) -> Floats:
    """Return the figures of the drawn laws over that of the observed one, which comes first."""
    return figures[1:] / figures[0] if figures[0] > 0 else np.ones(figures.size - 1)


def _hull(lows: Floats, highs: Floats, centre: float) -> Pair:
    """Return the least interval that holds `centre`, and 95% of the fitted and of the resampled."""
    low = np.sort(lows.reshape(2, DRAWS))[:, _OUTSIDE - 1].min()
    high = np.sort(highs.reshape(2, DRAWS))[:, -_OUTSIDE].max()
    return min(float(low), centre), max(float(high), centre)
