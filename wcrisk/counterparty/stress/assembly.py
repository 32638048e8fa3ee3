"""From a solved ladder to the result of a stress test, with its tables and notes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array

import wcrisk
from wcrisk.book import basel
from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import warn
from wcrisk.core.frozen import FrozenMap
from wcrisk.counterparty.credit_models import (
    disagreement,
    model_notes,
)
from wcrisk.counterparty.ladder.systematic import OrderedSystematic
from wcrisk.counterparty.ladder.total import SampledSystematic, Total
from wcrisk.counterparty.stress import attribution
from wcrisk.counterparty.stress.alpha import Analysis, Options, floored
from wcrisk.counterparty.stress.figures import LOSSES, MEASURES, ByLoss
from wcrisk.counterparty.stress.intervals import Intervals
from wcrisk.counterparty.stress.intervals_tree import IntervalTree
from wcrisk.counterparty.stress.largest_defaults import largest_defaults
from wcrisk.counterparty.stress.market_moves import Drivers
from wcrisk.counterparty.stress.result import CappedReverse, Settings, StressResult
from wcrisk.counterparty.stress.specific_names import specific_ranking
from wcrisk.counterparty.stress.studies import Studies
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.default_scenarios import DefaultScenarios


@dataclass(frozen=True, eq=False)
class Request:
    """What `stress_test` was asked, once checked.

    Attributes
    ----------
    specific : int array or None
        The positions of the specific names.
    groups : list of str
        Each name's group of affiliates.
    regulatory : DataFrame
        Each name's Basel figures.
    studies : tuple or None
        What ranks the benchmark's scenarios, in a word and as scores, and whether to be brief.
    """

    matched: Matched
    horizon: float
    options: Options
    model: Copula | DefaultScenarios | None
    specific: Ints | None
    drivers: Drivers
    groups: list[str]
    regulatory: pd.DataFrame
    discount_factors: ArrayLike | None
    pd_floor: bool
    even_grid: bool
    target_alpha: float
    overlap: int
    studies: tuple[str, Floats, bool] | None


def assemble(analysis: Analysis, request: Request) -> StressResult:
    """Return the result, and issue its warnings."""
    book, matched, names = analysis.book, request.matched, request.matched.counterparties
    figures, alphas, target = analysis.figures, analysis.alphas(), request.target_alpha
    trees = {
        name: ByLoss.of({place: getattr(estimate, name) for place, estimate in figures.items()})
        for name in ("value", "lower", "upper", "standard_error", "grid_error")
    }
    values = trees.pop("value")
    table = attribution.counterparty_table(analysis, names).join(request.regulatory)
    groupings = {key: pd.Series(labels, names.names) for key, labels in names.segments.items()}
    in_tail, carriers = attribution.tail_scenarios(analysis)
    intervals = Intervals.of(analysis, request.options.seed, request.overlap)
    thin, unfitted = intervals.caveat(analysis, carriers / request.overlap)
    warnings = list(filter(None, (disagreement(book.model, names, request.horizon), thin)))
    for warning in warnings:
        warn(warning)
    systematic, total = analysis.ladders["systematic"], analysis.ladders.get("total")
    bound = reverse = ranking = None
    if isinstance(systematic, OrderedSystematic | SampledSystematic):
        least = analysis.least_correlation(analysis.main_loss, "cvar", target)
        bound, reverse = systematic.bound, CappedReverse(analysis.main_loss, target, least)
    if request.studies and isinstance(total, Total):
        ranking = specific_ranking(total, names.names)
    return StressResult(
        level=analysis.level,
        horizon=request.horizon,
        deduction=analysis.deduction,
        epe=float(table["epe"].sum()),
        expected_loss=book.expected_loss,
        systematic=values.systematic,
        total=values.total,
        alpha=ByLoss.of(alphas),
        alpha_floored=ByLoss.of({place: floored(alpha) for place, alpha in alphas.items()}),
        **trees,
        scenario_error=ByLoss.of(intervals.errors),
        gap=0.0 if bound is None else bound.gap,
        effective_counterparties=float(table["effective_number"].iloc[-1]),
        effective_tail_scenarios=carriers,
        basel=basel.BaselFigures.of(request.regulatory),
        counterparties=table,
        segments=attribution.segment_table(table, groupings),
        tail_scenarios=in_tail,
        credit_states=attribution.credit_states(systematic),
        exposure_histogram=attribution.exposure_histogram(book),
        studies=Studies.of(analysis, *request.studies, target) if request.studies else None,
        settings=_settings(analysis, request, 0 if bound is None else bound.coupling.shape[1]),
        notes=tuple(filter(None, (*warnings, unfitted, *_notes(analysis, request)))),
        coupling=bound and _all_scenarios(bound.coupling, matched.exposures.weights),
        unit=matched.exposures.unit,
        contributions=attribution.contributions(analysis, pd.Index(names.names), table.index),
        reverse=reverse,
        specific_ranking=ranking,
        interval=IntervalTree.of(intervals.figures),
        alpha_interval=IntervalTree.of(intervals.alphas),
        scenarios_needed=intervals.scenarios_needed(len(book.weights)),
        market=request.drivers.moves(analysis.tail(analysis.main_loss, "worst").scenarios),
        largest_defaults=largest_defaults(
            book.exposure, names.lgd, book.weights, book.scenarios, request.groups, analysis.level
        ),
    )


def _settings(analysis: Analysis, request: Request, states: int) -> Settings:
    exposures, names = request.matched.exposures, request.matched.counterparties
    total, chosen = analysis.ladders.get("total"), request.specific
    sources = {
        "exposures": exposures.source,
        "counterparties": names.source,
        "default_scenarios": getattr(request.model, "source", None),
        "market": request.drivers.source,
    }
    return Settings(
        version=wcrisk.__version__,
        scenarios=len(exposures.scenarios),
        credit_states=states,
        even_grid=request.even_grid,
        paths=total.paths if isinstance(total, Total) else 0,
        seed=request.options.seed,
        pd_floor=request.pd_floor,
        discount_factors=basel.known_factors(exposures, request.discount_factors) is not None,
        sources=FrozenMap({key: source for key, source in sources.items() if source}),
        model=analysis.book.model.description,
        max_correlation=request.options.max_correlation if states else None,
        specific=() if chosen is None else tuple(names.names[k] for k in chosen),
        market=request.drivers.kind,
        overlap=request.overlap,
    )


def _all_scenarios(coupling: Any, weights: Floats) -> csr_array:
    """Put back the empty rows of scenarios that cannot happen."""
    cells = coo_array(coupling)
    rows = np.flatnonzero(weights)[cells.row]
    return csr_array((cells.data, (rows, cells.col)), shape=(weights.size, cells.shape[1]))


def _notes(analysis: Analysis, request: Request) -> list[str]:
    notes = []
    if (level := analysis.level) < 0.5:
        notes.append(
            f"The level, {level:g}, is a confidence level. For the worst {100 * level:g}% of "
            f"outcomes, pass {1 - level:.10g}."
        )
    branches = dict.fromkeys(place[:2] for place in analysis.figures)
    undefined = [
        f"{LOSSES[loss].lower()} {MEASURES[measure]}"
        for loss, measure in branches
        if analysis.capital_at_epe(loss, measure) is None
    ]
    if undefined:
        notes.append(
            f"Alpha is undefined for {', '.join(undefined)}: with exposures at EPE, nothing is "
            "left of the figure once the deduction is made."
        )
    matched, model, tail = request.matched, request.model, analysis.ladders["systematic"].tail
    return [
        *notes,
        *basel.basel_notes(matched, request.discount_factors),
        *model_notes(analysis.book.model, matched.counterparties, model is not None, tail),
        *matched.notes,
        *getattr(model, "notes", ()),
        *request.drivers.notes,
    ]
