"""The result of a stress test."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wcrisk.book.basel import BaselFigures
from wcrisk.core import charts
from wcrisk.core.documented import Documented
from wcrisk.core.frozen import FrozenMap, Source
from wcrisk.core.json_results import indexed
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS
from wcrisk.counterparty.stress.figure_table import ByLoss, ByMeasure, Pair
from wcrisk.counterparty.stress.studies import Studies

_ERRORS = ("standard_error", "grid_error", "scenario_error")


@dataclass(frozen=True)
class Settings:
    """What was run.

    Attributes
    ----------
    version : str
        The release of wcrisk.
    scenarios, credit_states : int
        The size of the systematic problem.
    even_grid : bool
        Whether the credit states are the paper's evenly spaced ones.
    paths : int
        Simulated default sets in each of the two samples, or 0 if none were simulated.
    seed : int
    pd_floor, discount_factors : bool
        Whether each was applied to the Basel figures.
    sources : mapping
        The ``name`` and ``sha256`` of each input that came from a file.
    model : str
        The credit model, in a few words.
    max_correlation : float or None
        That of the capped rung, if there is one.
    specific : tuple of str
        The names of the specific rung.
    market : str or None
        What the rows of the result's `market` are: "risk factors" or "exposures".
    overlap : int
        How many scenarios the intervals count as one independent draw.
    averaged : bool or None
        Whether systematic and total loss average a cube over time. An earlier release did not say.
    jumps : mapping
        The jump of each netting set that has one in loss at default.
    """

    version: str
    scenarios: int
    credit_states: int
    even_grid: bool
    paths: int
    seed: int
    pd_floor: bool
    discount_factors: bool
    sources: Mapping[str, Source]
    model: str = "Gaussian copula, one factor"
    max_correlation: float | None = None
    specific: tuple[str, ...] = ()
    market: str | None = None
    overlap: int = 1
    averaged: bool | None = None
    jumps: Mapping[str, float] = field(default_factory=lambda: FrozenMap({}))


@dataclass(frozen=True)
class CappedReverse:
    """The least `correlation` at which a Gaussian link gives the CVaR of a `loss` this alpha.

    It is None if no link to the credit cycle does, or if alpha is not defined. It says nothing of
    other links: one that acts only in crises can pass the target with no measured correlation.

    Attributes
    ----------
    bracket : pair of float, or None
        Below its first end the upper limit misses the target. At its second a coupling reaches the
        target beyond its numerical error, or else that end is 1.
    finished : bool
        False if the search ran out of steps. The `correlation` is then too low.
    """

    loss: str
    target_alpha: float
    correlation: float | None
    bracket: Pair | None = None
    finished: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class StressResult(Documented):
    """What `stress_test` found. Attributes have the names and the shape of the JSON.

    Attributes
    ----------
    level, horizon, deduction
        As passed to `stress_test`.
    epe, expected_loss : float
        The book's expected positive exposure, and its expected loss at those exposures.
    systematic, total, at_default
        ``.cvar`` and ``.var``, each with ``.epe``, ``.independent``, ``.capped`` and ``.worst``,
        before any deduction. Systematic VaR also has ``.best``. The other two losses also have
        ``.specific``, ``.any_dependence`` and ``.systematic_optimum``. None is not asked for, or
        not defined. Only `at_default` has the exposure of the default's own date, and its jump.
    alpha, alpha_floored
        The same tree from the three losses down: each figure over that at EPE, after
        the deduction, raw and floored at 1.2. None where the denominator is not above zero.
    lower, upper
        The same tree: a bracket for each figure, given the scenarios. It allows for the solver's
        gap and the grid error, and holds with 95% confidence where defaults are simulated.
    standard_error, grid_error
        The same tree: the parts of that bracket due to simulation and to the credit grid.
    scenario_error
        The same tree: the error that comes from having finitely many scenarios. 1.96 times it
        reaches the further end of their part of `interval`. None where there is no interval.
    gap : float
        The solver's relative gap for the worst systematic CVaR.
    effective_counterparties, effective_tail_scenarios : float
        Reciprocal Herfindahl indices: of the EPEs, and of the scenarios' shares of the worst tail.
    basel : BaselFigures
        Effective EPE, EAD and IRB capital.
    counterparties, segments : DataFrame
        Inputs, concentration, capital and contributions to the worst CVaR.
    tail_scenarios : DataFrame
        The scenarios in the worst systematic tail, up to 1,000 of them.
    credit_states : DataFrame
        The mean exposure and loss that the worst coupling puts in each credit state.
    exposure_histogram : DataFrame
        The distribution of total exposure.
    studies : Studies or None
        The capped curve, the Gaussian benchmark and the tempered path, if asked for.
    settings : Settings
    notes : tuple of str
        What a reader of the figures should know.
    coupling : scipy.sparse.csr_array or None
        Scenarios x credit states: it attains the worst systematic CVaR. It is not in the JSON.
    unit : str or None
        The currency and scale of every amount, such as ``"EUR m"``, if the exposures state it.
    contributions : DataFrame
        Each counterparty's mean loss in the tail of each rung's CVaR, such as ``total_capped``.
    reverse : CappedReverse or None
        The reverse stress test. None for a model without factors.
    specific_ranking : DataFrame or None
        With the studies: total CVaR (``value``) with each name alone as the specific one, what that
        has ``added`` to the worst case, and a ``limit`` to it. Only twelve names are solved.
    interval, alpha_interval
        The same tree: a pair that holds each figure, or its alpha, with 95% confidence. It allows
        for the sampling of scenarios, by a Pareto fit to their tail, and for the bracket. None
        where the scenarios are too few for that fit.
    scenarios_needed : int or None
        About how many scenarios bring the sampling error of every averaged CVaR within 5%.
    market : DataFrame
        Each risk factor's, or else each exposure's, ``mean`` and its ``tail_mean`` in the worst
        case, and the ``shift`` between them, also in standard deviations (``shift_sd``).
    largest_defaults : DataFrame
        The loss if the 1, 2, 3 and 5 largest groups of each scenario default, and who they are. The
        columns ``at_default_...`` have them default on their worst common date, with their jumps.
    given_default : DataFrame or None
        Each name's mean exposure given its default, and the 99% quantile: with no link, and with
        any link to that default. None for a cube whose loss at default is left out.
    reverse_at_default, market_at_default, specific_ranking_at_default, scenarios_needed_at_default
        For loss at default, what `reverse` and the others give for the averaged exposure.
    """

    _kind = "stress"
    _document_module = "wcrisk.report.stress.document"

    level: float
    horizon: float
    deduction: str
    epe: float
    expected_loss: float
    systematic: ByMeasure[float]
    total: ByMeasure[float] | None
    alpha: ByLoss[float]
    alpha_floored: ByLoss[float]
    lower: ByLoss[float]
    upper: ByLoss[float]
    standard_error: ByLoss[float]
    grid_error: ByLoss[float]
    scenario_error: ByLoss[float]
    gap: float
    effective_counterparties: float
    effective_tail_scenarios: float
    basel: BaselFigures
    counterparties: pd.DataFrame
    segments: pd.DataFrame
    tail_scenarios: pd.DataFrame
    credit_states: pd.DataFrame
    exposure_histogram: pd.DataFrame
    studies: Studies | None
    settings: Settings
    notes: tuple[str, ...]
    coupling: Any = field(default=None, metadata={"stored": False})
    unit: str | None = None
    contributions: pd.DataFrame | None = None
    reverse: CappedReverse | None = None
    specific_ranking: pd.DataFrame | None = None
    interval: ByLoss[Pair] | None = None
    alpha_interval: ByLoss[Pair] | None = None
    scenarios_needed: int | None = None
    market: pd.DataFrame | None = None
    largest_defaults: pd.DataFrame | None = None
    at_default: ByMeasure[float] | None = None
    given_default: pd.DataFrame | None = None
    reverse_at_default: CappedReverse | None = None
    market_at_default: pd.DataFrame | None = None
    specific_ranking_at_default: pd.DataFrame | None = None
    scenarios_needed_at_default: int | None = None

    @property
    def leading_loss(self) -> str:
        """The loss that the screen and the report lead with: the last that was computed."""
        return [loss for loss in LOSSES if getattr(self, loss) is not None][-1]

    def __repr__(self) -> str:
        worst = getattr(self, self.leading_loss).cvar.worst
        return f"StressResult(level {self.level:g}: {self.leading_loss}.cvar.worst {worst:,.7g})"

    def summary(self) -> pd.DataFrame:
        """Return every figure with its interval and alpha, by loss, measure and model."""
        trees = {"value": ByLoss(self.systematic, self.total, self.at_default)}
        for name in ("lower", "upper", *_ERRORS, "alpha", "alpha_floored"):
            trees[name] = getattr(self, name)
        places = [place for place, _ in self.alpha.items()]
        keys = ["loss", "measure", "model"]
        index = indexed(pd.DataFrame(places, columns=keys), keys).index
        columns = {name: [tree.at(place) for place in places] for name, tree in trees.items()}
        for name, tree in (("interval", self.interval), ("alpha", self.alpha_interval)):
            pairs = [(tree and tree.at(place)) or (None, None) for place in places]
            columns[f"{name}_lower"], columns[f"{name}_upper"] = map(list, zip(*pairs, strict=True))
        return pd.DataFrame(columns, index, dtype=float).dropna(subset="value")

    def plot(self) -> Any:
        """Return a plotly bar chart of the figures, with their intervals."""
        figure = charts.figure(f"Tail loss at {100 * self.level:.10g}%", "", "Loss")
        for model, rows in self.summary().groupby(level="model", sort=False):
            names = {
                "correlation": f"{self.settings.max_correlation or 0:g}",
                "names": ", ".join(self.settings.specific),
            }
            figure.add_bar(
                x=[f"{LOSSES[loss]}, {MEASURES[measure]}" for loss, measure, _ in rows.index],
                y=rows["value"],
                name=RUNGS[model].label.format(**names),
                meta=list(RUNGS).index(model),
                marker_color=RUNGS[model].colour,
                error_y={
                    "array": rows["interval_upper"] - rows["value"],
                    "arrayminus": rows["value"] - rows["interval_lower"],
                    "thickness": 1,
                },
            )
        figure.data = sorted(figure.data, key=lambda bars: bars.meta)
        return figure
