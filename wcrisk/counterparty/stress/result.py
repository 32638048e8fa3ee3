"""The result of a stress test."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wcrisk.book.basel import BaselFigures
from wcrisk.core import charts, json_results
from wcrisk.core.files import write_text
from wcrisk.core.frozen import Source
from wcrisk.counterparty.stress.figures import (
    LOSSES,
    MEASURES,
    MODELS,
    ByLoss,
    SystematicFigures,
    TotalFigures,
)
from wcrisk.counterparty.stress.intervals_tree import IntervalTree
from wcrisk.counterparty.stress.studies import Studies

_KIND = "stress"
_ERRORS = ("standard_error", "grid_error", "scenario_error")
_COLOURS = {
    "epe": charts.NEUTRAL,
    "best": charts.BEST,
    "independent": charts.INDEPENDENT,
    "capped": charts.MODEL,
    "systematic_optimum": charts.ACCENT,
    "worst": charts.WORST,
    "specific": "#8c2d04",
    "any_dependence": "#4d1a00",
}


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


@dataclass(frozen=True)
class CappedReverse:
    """The least `correlation` at which the capped CVaR of a `loss` has the `target_alpha`.

    It is None if even the worst case stays below that, or if alpha is not defined.
    """

    loss: str
    target_alpha: float
    correlation: float | None


@dataclass(frozen=True, eq=False, repr=False)
class StressResult:
    """What `stress_test` found. Attributes have the names and the shape of the JSON.

    Attributes
    ----------
    level, horizon, deduction
        As passed to `stress_test`.
    epe, expected_loss : float
        The book's expected positive exposure, and its expected loss at those exposures.
    systematic, total
        ``.cvar`` and ``.var``, each with ``.epe``, ``.independent``, ``.capped`` and ``.worst``,
        before any deduction. Systematic VaR also has ``.best``. Total loss also has ``.specific``,
        ``.any_dependence`` and ``.systematic_optimum``. None is not asked for, or not defined.
    alpha, alpha_floored
        The same tree from ``.systematic`` and ``.total`` down: each figure over that at EPE, after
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
        About how many scenarios bring the sampling error of every CVaR within 5%.
    market : DataFrame
        Each risk factor's, or else each exposure's, ``mean`` and its ``tail_mean`` in the worst
        case, and the ``shift`` between them, also in standard deviations (``shift_sd``).
    largest_defaults : DataFrame
        The loss if the 1, 2 and 5 largest groups of each scenario default, and who they are.
    """

    level: float
    horizon: float
    deduction: str
    epe: float
    expected_loss: float
    systematic: SystematicFigures
    total: TotalFigures | None
    alpha: ByLoss
    alpha_floored: ByLoss
    lower: ByLoss
    upper: ByLoss
    standard_error: ByLoss
    grid_error: ByLoss
    scenario_error: ByLoss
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
    interval: IntervalTree | None = None
    alpha_interval: IntervalTree | None = None
    scenarios_needed: int | None = None
    market: pd.DataFrame | None = None
    largest_defaults: pd.DataFrame | None = None

    def __repr__(self) -> str:
        worst = f"worst systematic CVaR {self.systematic.cvar.worst:,.7g}"
        if self.total is not None:
            worst += f", worst total CVaR {self.total.cvar.worst:,.7g}"
        return f"StressResult(level {self.level:g}: {worst})"

    def summary(self) -> pd.DataFrame:
        """Return every figure with its interval and alpha, by loss, measure and model."""
        trees = {"value": ByLoss(self.systematic, self.total)}
        for name in ("lower", "upper", *_ERRORS, "alpha", "alpha_floored"):
            trees[name] = getattr(self, name)
        places = [place for place, _ in self.alpha.items()]
        index = pd.MultiIndex.from_tuples(places, names=["loss", "measure", "model"])
        columns = {name: [value for _, value in tree.items()] for name, tree in trees.items()}
        for name, tree in (("interval", self.interval), ("alpha", self.alpha_interval)):
            pairs = [(tree and tree.at(place)) or (None, None) for place in places]
            columns[f"{name}_lower"], columns[f"{name}_upper"] = map(list, zip(*pairs, strict=True))
        return pd.DataFrame(columns, index, dtype=float).dropna(subset="value")

    def plot(self) -> Any:
        """Return a plotly bar chart of the figures, with their intervals."""
        figure = charts.figure(f"Tail loss at {100 * self.level:.10g}%", "", "Loss")
        for model, rows in self.summary().groupby(level="model"):
            figure.add_bar(
                x=[f"{LOSSES[loss]} {MEASURES[measure]}" for loss, measure, _ in rows.index],
                y=rows["value"],
                name=MODELS[model],
                marker_color=_COLOURS[model],
                error_y={
                    "array": rows["interval_upper"] - rows["value"],
                    "arrayminus": rows["value"] - rows["interval_lower"],
                    "thickness": 1,
                },
            )
        figure.data = sorted(figure.data, key=lambda bars: list(MODELS.values()).index(bars.name))
        return figure

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the result as JSON, and write it to `path` if one is given."""
        return json_results.to_json(self, _KIND, path)

    @classmethod
    def from_json(cls, source: str | os.PathLike[str]) -> "StressResult":
        """Load a result from JSON text or from a file. Files of earlier releases always load."""
        return json_results.from_json(cls, _KIND, source)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the report as one self-contained page, and write it to `path` if one is given."""
        from wcrisk.report.stress.html import render

        page = render(self)
        if path is not None:
            write_text(path, page)
        return page

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with every table, the inputs by name, the settings and the notes."""
        from wcrisk.report.stress.export import export

        export(self, path)
