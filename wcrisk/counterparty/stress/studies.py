"""How much dependence it takes: the capped curve, the Gaussian benchmark, the tempered path."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from wcrisk.core import charts, checks
from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import FrozenMap
from wcrisk.core.json_results import indexed
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.gaussian_benchmark import gaussian_coupling, student_t_coupling
from wcrisk.counterparty.ladder.gaussian_link import gaussian_link
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES
from wcrisk.counterparty.stress.analysis import Analysis, floored
from wcrisk.credit.states import Grid

_CORRELATIONS = tuple(step / 10 for step in range(-10, 11))
_BRIEF_CORRELATIONS = (-1.0, -0.5, 0.0, 0.25, 0.5, 0.75, 1.0)
_CAPPED_CORRELATIONS = (0.0, 0.1, 0.25, 0.5, 0.7, 0.9, 1.0)
_TEMPERED = ["information", "value", "limit", "alpha", "alpha_floored"]
# The degrees of freedom of the Student t link.
TAIL_DEGREES = 4
_CORRELATION_STEP = {"systematic": 1e-5, "total": 2e-3, "at_default": 2e-3}


@dataclass(frozen=True)
class ReverseStress:
    """The weakest dependence at which alpha reaches a target. None means that none does.

    Attributes
    ----------
    target_alpha : float
    information : float or None
        The least relative entropy from independence, in nats, of any coupling whose alpha for
        systematic CVaR reaches the target.
    equivalent_correlation : float or None
        The correlation of the Gaussian copula that has that information.
    gaussian_correlation : mapping
        By loss and then by measure, the correlation nearest to 0 at which the Gaussian benchmark
        reaches the target.
    max_correlation : mapping
        By loss and then by measure, the least correlation at which the capped rung reaches it.
    """

    target_alpha: float
    information: float | None
    equivalent_correlation: float | None
    gaussian_correlation: Mapping[str, Mapping[str, float | None]]
    max_correlation: Mapping[str, Mapping[str, float | None]] | None = None


@dataclass(frozen=True, eq=False)
class Studies:
    """Alpha between independence and the worst case.

    Attributes
    ----------
    order : {"exposure", "expected_loss", "score"}
        What ranks the scenarios in the benchmark.
    benchmark : DataFrame
        By loss, measure and correlation: ``value``, ``standard_error``, ``ratio_to_worst``,
        ``alpha`` and ``alpha_floored`` under a Gaussian copula. A positive correlation pairs
        high-ranking scenarios with bad credit states.
    tempered : DataFrame
        By correlation: ``information``, ``value``, ``limit``, ``alpha`` and ``alpha_floored`` of
        the worst systematic CVaR over all couplings with no more information than that copula.
        It is empty, and `reverse.information` None, unless the model has one ordered factor.
    reverse : ReverseStress
    capped : DataFrame
        By loss, measure (CVaR) and correlation: ``value``, ``lower``, ``upper``, ``alpha`` and
        ``alpha_floored`` of the capped rung: the worst Gaussian link.
    tail_benchmark : DataFrame
        Like `benchmark`, under a Student t copula with 4 degrees of freedom. That link is not a
        Gaussian one, and passes the capped rung at a low correlation.
    """

    order: str
    benchmark: pd.DataFrame
    tempered: pd.DataFrame
    reverse: ReverseStress
    capped: pd.DataFrame | None = None
    tail_benchmark: pd.DataFrame | None = None

    @classmethod
    def of(cls, analysis: Analysis, scores: Floats, losses: Sequence[str]) -> "Studies":
        """Run them for some `losses`, with scenarios ranked by `scores`."""
        settings, count = analysis.settings, analysis.book.weights.size
        brief, target = settings.studies == "brief", settings.target_alpha
        systematic, searched = analysis.ladder("systematic"), () if brief else losses
        require_memory(
            96.0 * count * min(systematic.factors.masses.size, 1024),
            f"The studies of {count:,} scenarios",
            "Use fewer scenarios, or leave the studies out.",
        )
        gaussian = _Benchmark(analysis, functools.partial(gaussian_coupling, scores))
        student = _Benchmark(
            analysis, functools.partial(student_t_coupling, scores, degrees=TAIL_DEGREES)
        )
        with task("benchmarks"):
            table = gaussian.table(losses, _BRIEF_CORRELATIONS if brief else _CORRELATIONS)
            tail_table = student.table(losses, _BRIEF_CORRELATIONS)
            weakest = _by_loss(searched, lambda loss, m: gaussian.weakest(loss, m, target))
        with task("capped curve"):
            curve = _capped_curve(analysis, losses)
            least = _by_loss(
                searched,
                lambda loss, m: getattr(
                    analysis.least_correlation(loss, m, target), "correlation", None
                ),
            )
        path = pd.DataFrame([], pd.Index([], float, name="correlation"), _TEMPERED, float)
        nats = strength = None
        if not brief and (cells := systematic.exact_cells()) is not None:
            # The entropic solver is slow to load, and no other figure needs it.
            from wcrisk.bounds.couplings import tempered
            from wcrisk.counterparty.stress import tempered_study

            path = tempered_study.tempered_table(analysis, cells, _CORRELATIONS)
            nats = tempered_study.least_information(analysis, cells, target)
            strength = None if nats is None else float(tempered.gaussian_correlation(nats))
        order = settings.order if isinstance(settings.order, str) else "score"
        reverse = ReverseStress(target, nats, strength, weakest, least)
        return cls(order, table, path, reverse, curve, tail_table)

    def __repr__(self) -> str:
        return f"Studies(order={self.order!r}, reverse={self.reverse})"

    def summary(self) -> pd.DataFrame:
        """Return the benchmark's range of ratios to the worst case, and its reverse test."""
        ratios = self.benchmark["ratio_to_worst"].groupby(level=["loss", "measure"])
        table = pd.DataFrame({"least_ratio": ratios.min(), "greatest_ratio": ratios.max()})
        weakest = [
            self.reverse.gaussian_correlation.get(loss, {}).get(m) for loss, m in table.index
        ]
        return table.assign(correlation_for_target=np.array(weakest, dtype=float))

    def plot(self, loss: str = "systematic") -> Any:
        """Return a plotly figure of alpha against correlation, for one of the losses."""
        checks.choice(loss, "loss", tuple(self.benchmark.index.unique("loss")))
        figure = charts.figure(
            f"Alpha of {LOSSES[loss].lower()}", "Correlation of exposure and default", "Alpha"
        )
        for measure, colour in (("cvar", charts.INDEPENDENT), ("var", charts.MODEL)):
            alphas = self.benchmark.xs((loss, measure))["alpha"]
            name = f"Gaussian copula, {MEASURES[measure]}"
            figure.add_scatter(x=alphas.index, y=alphas, name=name, mode="lines", line_color=colour)
        if self.tail_benchmark is not None:
            alphas, name = self.tail_benchmark.xs((loss, "cvar"))["alpha"], "Student t copula, CVaR"
            figure.add_scatter(
                x=alphas.index, y=alphas, name=name, mode="lines", line_color=charts.ACCENT
            )
        if self.capped is not None:
            curve, name = (
                self.capped.xs((loss, "cvar"))["alpha"],
                "Worst Gaussian link, CVaR",
            )
            figure.add_scatter(
                x=curve.index, y=curve, name=name, mode="lines", line_color=charts.WORST
            )
        elif loss == "systematic":
            path, name = self.tempered["alpha"], "Worst dependence of that strength, CVaR"
            figure.add_scatter(
                x=path.index, y=path, name=name, mode="lines", line_color=charts.WORST
            )
        target = self.reverse.target_alpha
        line = {"color": charts.NEUTRAL, "dash": "dot", "width": 1}
        figure.add_scatter(
            x=[-1, 1], y=[target] * 2, name=f"Alpha {target:g}", mode="lines", line=line
        )
        return figure


class _Benchmark:
    """The figures under a copula, whose `link` takes weights, cells and a correlation."""

    def __init__(self, analysis: Analysis, link: Callable[[Floats, Grid, float], Floats]) -> None:
        self._analysis, self._link = analysis, link
        self._at = functools.cache(self._evaluate)

    def table(self, losses: Sequence[str], correlations: Sequence[float]) -> pd.DataFrame:
        rows = []
        for loss, measure in itertools.product(losses, MEASURES):
            worst = self._analysis.figure(loss, measure, "worst").value
            for correlation in correlations:
                figure, alpha = self._at(loss, correlation)[measure]
                ratio = figure.value / worst if worst > 0 else None
                numbers = figure.value, figure.standard_error, ratio, alpha, floored(alpha)
                rows.append((loss, measure, correlation, *numbers))
        index = ["loss", "measure", "correlation"]
        columns = ["value", "standard_error", "ratio_to_worst", "alpha", "alpha_floored"]
        return indexed(pd.DataFrame(rows, columns=index + columns), index).astype(float)

    def weakest(self, loss: str, measure: str, target: float) -> float | None:
        def surplus(correlation: float) -> float:
            alpha = self._at(loss, correlation)[measure][1]
            return -np.inf if alpha is None else alpha - target

        if surplus(0.0) >= 0:
            return 0.0
        for step in range(1, 11):
            roots = [
                _root(surplus, sign * (step - 1) / 10, sign * step / 10, _CORRELATION_STEP[loss])
                for sign in (1, -1)
                if surplus(sign * step / 10) >= 0
            ]
            if roots:
                return min(roots, key=abs)
        return None

    def _evaluate(self, loss: str, correlation: float) -> dict[str, tuple[Estimate, float | None]]:
        ladder = self._analysis.ladder(loss)
        figures = ladder.under(
            lambda weights, grid: self._link(weights, grid, correlation), correlation
        )
        return {
            m: (f.estimate, self._analysis.alpha(loss, m, f.value, f.expected_loss))
            for m, f in zip(MEASURES, map(figures, MEASURES), strict=True)
        }


def _by_loss(
    losses: Sequence[str], find: Callable[[str, str], float | None]
) -> Mapping[str, Mapping[str, float | None]]:
    return FrozenMap({loss: FrozenMap({m: find(loss, m) for m in MEASURES}) for loss in losses})


def _capped_curve(analysis: Analysis, losses: Sequence[str]) -> pd.DataFrame:
    rows = []
    for loss in losses:
        link, figure = (
            gaussian_link(analysis.ladder(loss)),
            analysis.figure(loss, "cvar", "independent"),
        )
        for correlation in _CAPPED_CORRELATIONS:
            # What a weaker signal attains, a stronger one attains too.
            found = analysis.held(link.figure("cvar", correlation), (loss, "cvar", "capped"))
            figure = found.at_least(figure, f"The Gaussian link of correlation {correlation:g}")
            alpha = analysis.alpha(loss, "cvar", figure.value, figure.expected_loss)
            numbers = (
                figure.value,
                figure.estimate.lower,
                figure.estimate.upper,
                alpha,
                floored(alpha),
            )
            rows.append((loss, "cvar", correlation, *numbers))
    index, columns = (
        ["loss", "measure", "correlation"],
        ["value", "lower", "upper", "alpha", "alpha_floored"],
    )
    return indexed(pd.DataFrame(rows, columns=index + columns), index).astype(float)


def _root(function: Callable[[float], float], start: float, end: float, step: float) -> float:
    return float(scipy.optimize.brentq(function, start, end, xtol=step))
