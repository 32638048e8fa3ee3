"""From a book's ladders to the result of a stress test, with its tables and notes."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csr_array

import wcrisk
from wcrisk.book import basel
from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats
from wcrisk.core.frozen import FrozenMap, Source
from wcrisk.counterparty.book import period_ends
from wcrisk.counterparty.ladder.gaussian_link import gaussian_link
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, Place
from wcrisk.counterparty.stress import attribution
from wcrisk.counterparty.stress.analysis import Analysis, floored
from wcrisk.counterparty.stress.figure_table import FigureTable
from wcrisk.counterparty.stress.given_default import given_default
from wcrisk.counterparty.stress.intervals import Intervals
from wcrisk.counterparty.stress.largest_defaults import largest_defaults
from wcrisk.counterparty.stress.market_moves import Drivers
from wcrisk.counterparty.stress.result import CappedReverse, Settings, StressResult
from wcrisk.counterparty.stress.specific_names import specific_ranking
from wcrisk.counterparty.stress.studies import Studies

# What a result is for. A screen has the leading loss's CVaR. A report has every figure, but the
# reverse test and the studies of the leading loss only. Only "all" is fit to be stored.
Scope = Literal["screen", "report", "all"]

_TREES = ("alpha", "alpha_floored", "lower", "upper", "standard_error", "grid_error")
_INTERVAL_TREES = ("scenario_error", "interval", "alpha_interval")


@dataclass(frozen=True, eq=False)
class Context:
    """What a result tells of beside the ladders, once it is checked.

    Attributes
    ----------
    groups : list of str
        Each name's group of affiliates.
    regulatory : DataFrame
        Each name's Basel figures.
    scores : (M,) array
        What ranks the scenarios in the benchmarks.
    """

    matched: Matched
    jumps: dict[str, float]
    drivers: Drivers
    groups: list[str]
    regulatory: pd.DataFrame
    undiscounted: bool
    scores: Floats
    sources: dict[str, Source | None]
    notes: list[str]


def assemble(analysis: Analysis, context: Context, scope: Scope) -> StressResult:
    """Solve what the `scope` needs, issue the warnings, and return the result."""
    book, settings, leading = analysis.book, analysis.settings, analysis.leading_loss
    names, whole = context.matched.counterparties, scope != "screen"
    places = analysis.places() if whole else analysis.places([leading], shown=True)
    places = [place for place in places if (whole or place[1] == "cvar") and analysis.found(place)]
    intervals = Intervals.of(analysis, places)
    averaged = [("total", "cvar", "worst")] if leading == "at_default" else []
    table = _figure_table(analysis, places + averaged, intervals)
    values, losses = table.tree("value"), list(dict.fromkeys(place[0] for place in places))
    by_name = attribution.counterparty_table(analysis, names, losses).join(context.regulatory)
    groupings = {key: pd.Series(labels, names.names) for key, labels in names.segments.items()}
    thin, unfitted = intervals.caveat(analysis)
    if thin:
        analysis.warn(thin)
    # The keys that end in "_at_default" came later. The others keep to the averaged exposure.
    keys = {"total" if settings.total else "systematic": "", "at_default": "_at_default"}
    by_loss = {
        name + keys[loss]: value
        for loss in (keys if scope == "all" else [leading])
        if loss in analysis.losses
        for name, value in _of_one_loss(analysis, context, loss, scope).items()
    }
    trees: dict[str, Any] = {name: table.tree(name) for name in (*_TREES, *_INTERVAL_TREES)}
    details = _details(analysis, context, scope) if whole else _NO_DETAILS
    return StressResult(
        level=settings.level,
        horizon=settings.horizon,
        deduction=settings.deduction,
        epe=float(by_name["epe"].sum()),
        expected_loss=book.expected_loss,
        **{loss: getattr(values, loss) for loss in LOSSES},
        **trees,
        **by_loss,
        **details,
        effective_counterparties=float(by_name["effective_number"].iloc[-1]),
        basel=basel.BaselFigures.of(context.regulatory),
        counterparties=by_name,
        segments=attribution.segment_table(by_name, groupings),
        settings=_settings(analysis, context, details["coupling"]),
        notes=tuple(filter(None, (*analysis.notes, unfitted, *_notes(analysis, context, places)))),
        unit=context.matched.exposures.unit,
        contributions=attribution.contributions(analysis, places).reindex(by_name.index),
        scenarios_needed=intervals.scenarios_needed(
            [loss for loss in losses if loss != "at_default"]
        ),
        scenarios_needed_at_default=intervals.scenarios_needed(["at_default"]),
    )


_NO_DETAILS: dict[str, Any] = dict.fromkeys(
    ("gap", "effective_tail_scenarios", "tail_scenarios", "credit_states", "exposure_histogram")
) | {"studies": None, "coupling": None}


def _figure_table(analysis: Analysis, places: list[Place], intervals: Intervals) -> FigureTable:
    rows = {}
    for place in places:
        alpha = analysis.alpha_at(place)
        rows[place] = asdict(analysis.figure(*place).estimate) | {
            "alpha": alpha,
            "alpha_floored": floored(alpha),
            "scenario_error": intervals.errors.get(place),
            "interval": intervals.figures.get(place),
            "alpha_interval": intervals.alphas.get(place),
        }
    return FigureTable(analysis.losses, rows)


def _of_one_loss(analysis: Analysis, context: Context, loss: str, scope: Scope) -> dict[str, Any]:
    in_tail = analysis.figure(loss, "cvar", "worst").tail().scenarios
    found: dict[str, Any] = {"market": context.drivers.moves(in_tail)}
    if analysis.book.model.has_factors:
        found["reverse"] = _reverse(analysis, loss)
    if analysis.settings.studies and loss != "systematic":
        found["specific_ranking"] = specific_ranking(analysis, loss, brief=scope != "all")
    return found


def _details(analysis: Analysis, context: Context, scope: Scope) -> dict[str, Any]:
    """Return what the first screen does not show."""
    book, settings, matched = analysis.book, analysis.settings, context.matched
    systematic = analysis.ladder("systematic")
    bound = systematic.bound if book.model.has_factors else None
    in_tail, effective = attribution.tail_scenarios(analysis.figure("systematic", "cvar", "worst"))
    leading, times = analysis.ladder(analysis.leading_loss).book, None
    if leading is not book and matched.exposures.times is not None:
        times = period_ends(matched, settings.horizon)
    lgd, studied = matched.counterparties.lgd, analysis.losses
    if scope != "all":
        studied = studied[-1:]
    elif settings.studies == "brief" and settings.total:
        studied = studied[1:]
    return {
        "gap": 0.0 if bound is None else bound.gap,
        "coupling": bound and _all_scenarios(bound.coupling, matched.exposures.weights),
        "tail_scenarios": in_tail,
        "effective_tail_scenarios": effective,
        "credit_states": attribution.credit_states(systematic),
        "exposure_histogram": attribution.exposure_histogram(book),
        "largest_defaults": largest_defaults(
            book, leading, times, lgd, context.groups, settings.level
        ),
        "given_default": given_default(leading, times, lgd, context.drivers)
        if leading is not book or matched.exposures.times is None
        else None,
        "studies": Studies.of(analysis, context.scores, studied) if settings.studies else None,
    }


def _reverse(analysis: Analysis, loss: str) -> CappedReverse:
    target = analysis.settings.target_alpha
    if (found := analysis.least_correlation(loss, "cvar", target)) is None:
        return CappedReverse(loss, target, None)
    link, r = gaussian_link(analysis.ladder(loss)), found.correlation
    deducted = analysis.deducted(lambda: link.figure("cvar", r).expected_loss())
    at_epe = analysis.figure(loss, "cvar", "epe").estimate
    least, most = (
        target * (end - analysis.deducted_at_epe) + deducted for end in (at_epe.lower, at_epe.upper)
    )
    return CappedReverse(loss, target, r, link.bracket(least, most, found), found.finished)


def _settings(analysis: Analysis, context: Context, coupling: Any) -> Settings:
    settings, model, exposures = analysis.settings, analysis.book.model, context.matched.exposures
    total = analysis.ladder("total").outcomes.states.paths if settings.total else 0
    return Settings(
        version=wcrisk.__version__,
        scenarios=len(exposures.scenarios),
        credit_states=int(model.has_factors) if coupling is None else coupling.shape[1],
        even_grid=settings.even_grid is not None,
        paths=total,
        seed=settings.seed,
        pd_floor=settings.pd_floor,
        discount_factors=context.undiscounted,
        sources=FrozenMap({key: source for key, source in context.sources.items() if source}),
        model=model.description,
        max_correlation=settings.max_correlation if model.has_factors else None,
        specific=settings.specific,
        market=context.drivers.kind,
        overlap=settings.overlap,
        averaged=exposures.times is not None,
        jumps=FrozenMap(context.jumps if "at_default" in analysis.losses else {}),
    )


def _all_scenarios(coupling: Any, weights: Floats) -> csr_array:
    """Put back the empty rows of scenarios that cannot happen."""
    cells = coo_array(coupling)
    rows = np.flatnonzero(weights)[cells.row]
    return csr_array((cells.data, (rows, cells.col)), shape=(weights.size, cells.shape[1]))


def _notes(analysis: Analysis, context: Context, places: list[Place]) -> list[str]:
    notes = []
    if (level := analysis.settings.level) < 0.5:
        notes.append(
            f"The level, {level:g}, is a confidence level. For the worst {100 * level:g}% of "
            f"outcomes, pass {1 - level:.10g}."
        )
    undefined = [
        f"{loss.replace('_', '-')} {MEASURES[measure]}"
        for loss, measure in dict.fromkeys(place[:2] for place in places)
        if analysis.capital_at_epe(loss, measure) is None
    ]
    if undefined:
        notes.append(
            f"Alpha is undefined for {', '.join(undefined)}: with exposures at EPE, nothing is "
            "left of the figure once the deduction is made."
        )
    return notes + context.notes
