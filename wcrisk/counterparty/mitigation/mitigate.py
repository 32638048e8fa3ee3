"""The least figure for a budget, or the least cost for a target."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wcrisk.book.changes import ACTIONS, Actions
from wcrisk.book.jumps import values_at_default as dated_values
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, warn
from wcrisk.core.formats import percent
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.book import period_ends
from wcrisk.counterparty.changes.inputs import Changed, Inputs
from wcrisk.counterparty.changes.what_if import cvar_table, rung_labels
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.rungs import RUNGS
from wcrisk.counterparty.mitigation.cuts import RungCuts
from wcrisk.counterparty.mitigation.goals import for_budget, for_target
from wcrisk.counterparty.mitigation.offers import HedgedBook, Offers
from wcrisk.counterparty.mitigation.result import Action, HeldOut, MitigationResult
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.io.arguments import CounterpartiesLike, ExposuresLike
from wcrisk.io.changes import read_actions
from wcrisk.io.reading import TableSource
from wcrisk.solvers.level_method import ACCEPTED_GAP, SMALL, LevelMethod

# The curve's budgets, as multiples of the plan's, and the gap to which their plans are solved.
_CURVE_BUDGETS, _CURVE_GAP = (0.25, 0.5, 1.0, 2.0), 0.02
# A half of the scenarios gets this share of the simulated sets of defaults, or else so many.
_HELD_OUT_SHARE, _HELD_OUT_PATHS = 0.25, 5000
# A plan that keeps less than this share of its saving on other scenarios gets a warning.
_LEAST_KEPT = 0.7


@recorded
@single_threaded_blas()
@task("Finding a plan")
def mitigate(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    actions: TableSource | Actions | None = None,
    *,
    budget: float | None = None,
    target: float | None = None,
    cut: float | None = None,
    rung: str = "worst",
    loss: str | None = None,
    curve: bool = True,
    model: Any = None,
    jumps: Mapping[str, float] | None = None,
    values_at_default: ExposuresLike | None = None,
    **options: Any,
) -> MitigationResult:
    """Find the best plan of CDS, collateral and smaller positions, with a limit that proves it.

    Parameters
    ----------
    exposures, counterparties, model, jumps, values_at_default
        As for `stress_test`.
    actions : path or DataFrame, optional
        A table with the columns ``names,change,cost,most``. By default, CDS is offered on every
        name at its hazard times its LGD, up to its 99% peak exposure.
    budget, target, cut : float
        Give one: the most to spend in a year, the CVaR to get down to, or the share to take off it.
    rung : str
        The rung whose CVaR is lowered: "independent", "capped", "worst", "specific" or
        "any_dependence".
    loss : {"at_default", "total", "systematic"}, optional
        By default, the first of these that the book has.
    curve : bool
        False leaves out the plans for other budgets, which take about a quarter of the time.
    **options
        The `level`, `horizon`, `max_correlation`, `specific`, `at_default`, `total`, `deduction`,
        `paths` and `seed` of `stress_test`.
    """
    budget, target, cut = _goal(budget=budget, target=target, cut=cut)
    settings = StressSettings(**options)
    table = actions if actions is None or isinstance(actions, Actions) else read_actions(actions)
    inputs = Inputs.of(exposures, counterparties, model, jumps, values_at_default)
    notes = [*inputs.notes(settings), *(table.notes if table else ())]
    base = inputs.changed((), settings)
    loss, rung = _place(base.analysis, loss, rung)
    hedged, ladder = _hedged_book(base, loss, table), base.analysis.ladder(loss)
    offers, names = hedged.offers, hedged.book.names
    before = base.analysis.figure(loss, "cvar", rung).value
    cuts = RungCuts(hedged, ladder, rung, before)

    @functools.lru_cache(maxsize=1)
    def planned(*amounts: float) -> Analysis:
        """Change the book exactly as `what_if` does."""
        return inputs.changed(offers.changes(np.array(amounts), names), settings).analysis

    def figure(amounts: Floats) -> Estimate:
        return planned(*amounts).figure(loss, "cvar", rung).estimate

    limit: float | None
    if budget is not None:
        amounts, limit = for_budget(cuts, budget, figure, before)
    else:
        target = before * (1 - (cut or 0.0)) if target is None else target
        amounts, limit = for_target(cuts, target, figure, before)
    after, cost = figure(amounts), float(offers.costs @ amounts)
    minimised, spent = (cost, cost) if budget is None else (after.value, budget)
    size = cost if budget is None else max(after.value, SMALL * before)
    with task("Other budgets"):
        others = _curve(cuts.search, offers, spent, before) if checks.flag(curve, "curve") else None
    with task("Held-out scenarios"):
        held_out = _held_out(hedged, ladder, rung, spent)
    if warning := _overfitted(before, after.value, held_out):
        warn(warning)
    bought = [
        Action(names[offers.names[at]], ACTIONS[offers.kinds[at]], x, float(offers.costs[at] * x))
        for at, x in enumerate(amounts.tolist())
        if x > 0
    ]
    return MitigationResult(
        before=before,
        after=after.value,
        cost=cost,
        actions=tuple(sorted(bought, key=lambda action: -action.cost)),
        limit=limit,
        gap=None if limit is None else (minimised - limit) / (size or 1.0),
        reached=limit is not None,
        sampled=cuts.sets.random,
        bracket=(after.lower, after.upper),
        held_out=held_out,
        ladder=_ladders(base.analysis, planned(*amounts), loss),
        curve=others,
        budget=budget,
        target=target,
        loss=loss,
        rung=rung,
        rungs=rung_labels(base.analysis, loss),
        level=settings.level,
        horizon=settings.horizon,
        model=hedged.book.model.description,
        unit=inputs.exposures.unit,
        notes=tuple(dict.fromkeys(filter(None, [warning, *notes]))),
    )


def _goal(**goals: Any) -> list[float | None]:
    if sum(value is not None for value in goals.values()) != 1:
        raise InputError("Give exactly one of budget, target and cut.")
    found = [None if v is None else checks.not_negative(v, name) for name, v in goals.items()]
    checks.refuse((found[-1] or 0) > 1, found[-1], "cut", "be a share up to 1 (0.25 for 25%)")
    return found


def _place(analysis: Analysis, loss: str | None, rung: str) -> tuple[str, str]:
    loss, rung = (str(text).replace("-", "_") for text in (loss or analysis.leading_loss, rung))
    loss = checks.choice(loss, "With this book and these settings, loss", analysis.losses)
    if rung == "any_dependence" and not analysis.book.model.has_factors:
        rung = "worst"
    rungs = [key for key in rung_labels(analysis, loss) if key != "epe"]
    return loss, checks.choice(rung, f"For {loss} loss with these settings, rung", rungs)


def _hedged_book(base: Changed, loss: str, actions: Actions | None) -> HedgedBook:
    matched, horizon = base.book.matched, base.analysis.settings.horizon
    book = dated = base.analysis.ladder(loss).book
    shares = None
    if loss != "at_default":
        # Collateral comes off each date's value before the floor at zero and the average.
        ends = period_ends(matched, horizon)
        dated = book.at_default(matched, dated_values(matched, {}, None, ends.size), horizon)
        shares = np.diff(ends, prepend=0.0) / horizon
    exposure = dated.exposure.reshape(-1, *dated.date_chances.shape)
    return HedgedBook(book, Offers.of(actions, matched, dated, horizon), exposure, shares)


def _curve(search: LevelMethod, offers: Offers, spent: float, before: float) -> pd.DataFrame:
    """Solve some budgets round the plan's. Each starts from the cuts of all the others."""
    most = float(offers.costs @ offers.most)
    rows = {0.0: (before, before)} if offers.costs.all() else {}
    for cost in np.minimum((spent or most / 4) * np.array(_CURVE_BUDGETS), most).tolist():
        found = search.least_value(cost, _CURVE_GAP)
        rows[cost] = found.value, float(np.clip(found.limit, 0.0, found.value))
    return pd.DataFrame([(c, *row) for c, row in rows.items()], columns=["cost", "figure", "limit"])


def _held_out(hedged: HedgedBook, ladder: Ladder, rung: str, budget: float) -> HeldOut | None:
    """Fit a plan on each random half of the scenarios, and value it on the other half."""
    settings, count = ladder.settings, hedged.book.weights.size
    if count < 2:
        return None
    if paths := ladder.outcomes.states.paths:
        settings = replace(
            settings, paths=min(paths, max(int(_HELD_OUT_SHARE * paths), _HELD_OUT_PATHS))
        )
    order = np.random.default_rng(settings.seed).permutation(count)
    halves = [hedged.of_scenarios(np.sort(rows)) for rows in np.array_split(order, 2)]

    def solved(half: HedgedBook, amounts: Floats) -> tuple[Ladder, float]:
        steps = Ladder(half.at(amounts), settings, None, ladder.systematic)
        figure = RUNGS[rung].solve(steps, "cvar")
        assert figure is not None
        return steps, figure.value

    befores, afters = [], []
    for half, other in (halves, halves[::-1]):
        steps, before = solved(half, np.zeros(hedged.offers.most.size))
        plan = RungCuts(half, steps, rung, before).search.least_value(budget, _CURVE_GAP / 2)
        befores.append(before)
        afters.append(solved(other, plan.point[:-1])[1])
    return HeldOut(float(np.mean(befores)), float(np.mean(afters)))


def _overfitted(before: float, after: float, held_out: HeldOut | None) -> str | None:
    if held_out is None or held_out.before == 0 or before - after <= ACCEPTED_GAP * before:
        return None
    saved, kept = 1 - after / before, 1 - held_out.after / held_out.before
    if kept >= _LEAST_KEPT * saved:
        return None
    return (
        f"The plan takes {percent(saved, 2)} off the figure, but only {percent(kept, 2)} on "
        "held-out scenarios. It is fitted to a few of them: use more scenarios."
    )


def _ladders(base: Analysis, planned: Analysis, loss: str) -> pd.DataFrame:
    tables = {"before": cvar_table(base, [loss]).rows, "after": cvar_table(planned, [loss]).rows}
    columns = {
        prefix + when: {place[2]: row[column] for place, row in rows.items()}
        for prefix, column in (("", "value"), ("alpha_", "alpha"))
        for when, rows in tables.items()
    }
    return pd.DataFrame(columns, list(rung_labels(base, loss)), dtype=float).rename_axis("rung")
