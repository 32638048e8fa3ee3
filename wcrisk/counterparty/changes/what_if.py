"""Named scenarios beside the base book, with a walk from one figure to the other."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wcrisk.book.changes import Change, Changes, require_unit
from wcrisk.core.errors import InputError
from wcrisk.core.executors import checked_executor, run_jobs
from wcrisk.core.frozen import FrozenMap
from wcrisk.core.progress import counted, task
from wcrisk.core.record import recorded
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.changes.inputs import Inputs
from wcrisk.counterparty.changes.result import Alphas, Scenario, Step, WhatIfResult
from wcrisk.counterparty.ladder.rungs import LOSSES, RUNGS
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.figure_table import FigureTable
from wcrisk.io.arguments import CounterpartiesLike, ExposuresLike
from wcrisk.io.changes import read_changes
from wcrisk.io.reading import TableSource


@recorded
@task("Scenarios")
def what_if(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    changes: TableSource | Changes | None = None,
    *,
    model: Any = None,
    jumps: Mapping[str, float] | None = None,
    values_at_default: ExposuresLike | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> WhatIfResult:
    """Find the ladder of a book under each named scenario of changes, and explain each move.

    Parameters
    ----------
    exposures, counterparties, jumps, values_at_default
        As for `stress_test`.
    changes : path or DataFrame
        A table with the columns ``scenario,names,change,amount``.
    model : optional
        As for `stress_test`, or a function that builds one from a table of counterparties. Such a
        function follows a change that replaces the table.
    executor : concurrent.futures.Executor, optional
        Where the scenarios run, as for `stress_grid`.
    **options
        The `level`, `horizon`, `max_correlation`, `specific`, `at_default`, `total`, `deduction`,
        `paths` and `seed` of `stress_test`.
    """
    if changes is None:
        raise InputError("changes is missing. Give a table of scenario,names,change,amount.")
    settings, executor = StressSettings(**options), checked_executor(executor)
    inputs = Inputs.of(exposures, counterparties, model, jumps, values_at_default)
    table = changes if isinstance(changes, Changes) else read_changes(changes)
    require_unit(table.unit, inputs.exposures.unit, "The table of changes")
    notes = [*inputs.notes(settings), *table.notes]
    jobs, walks = [_Job((), settings, (), None)], dict[str, dict[str, int]]()
    for name, rows in table.scenarios.items():
        for kind in dict.fromkeys(row.kind for row in rows):
            (walk := walks.setdefault(name, {}))[kind] = len(jobs)
            made, later = ([r for r in rows if (r.kind in walk) == side] for side in (True, False))
            own = model(inputs.replaced(made, later)[0].counterparties) if callable(model) else None
            jobs.append(_Job(made, settings, later, own))
        # A slip in the last scenario is found before the first is solved.
        book = inputs.changed(**vars(jobs[-1])).book
        notes += [f"In {name}: {t}" for t in (*book.matched.notes, *book.notes) if t not in notes]
    solved: dict[int, _Solved] = {}
    for (_, position), outcome in counted(run_jobs({"book": inputs}, jobs, executor), len(jobs)):
        if isinstance(outcome, BaseException):
            raise outcome
        solved[position] = outcome
    base = _scenario(solved[0], {})
    scenarios = {
        name: _scenario(solved[0], {kind: solved[at] for kind, at in walk.items()})
        for name, walk in walks.items()
    }
    analysis = inputs.changed((), settings).analysis
    return WhatIfResult(
        base,
        FrozenMap(scenarios),
        Alphas(base.alpha, FrozenMap({name: each.alpha for name, each in scenarios.items()})),
        max((each.leading_loss for each in (base, *scenarios.values())), key=list(LOSSES).index),
        _rows(table),
        rung_labels(analysis, analysis.leading_loss),
        settings.level,
        settings.horizon,
        analysis.book.model.description,
        inputs.exposures.unit,
        tuple(dict.fromkeys(notes)),
    )


def cvar_table(analysis: Analysis, losses: list[str]) -> FigureTable:
    """Solve the CVaR of some `losses` on each rung that is shown."""
    rows = {}
    for place in analysis.places(losses, shown=True):
        if place[1] == "cvar":
            figure = analysis.figure(*place).estimate
            ends = {"lower": figure.lower, "upper": figure.upper}
            rows[place] = {"value": figure.value, "alpha": analysis.alpha_at(place), **ends}
    return FigureTable(losses, rows)


def rung_labels(analysis: Analysis, loss: str) -> Mapping[str, str]:
    """Return the label of each rung that is shown for a `loss`."""
    terms = {"correlation": f"{analysis.settings.max_correlation:g}"}
    terms["names"] = " and ".join(analysis.settings.specific)
    labels = {rung: RUNGS[rung].label.format(**terms) for *_, rung in analysis.places([loss], True)}
    if not analysis.book.model.has_factors:
        # With no cycle to link to, the two rungs are one.
        labels.pop("any_dependence", None)
        labels["worst"] = RUNGS["any_dependence"].label
    return FrozenMap(labels)


@dataclass(frozen=True, eq=False)
class _Solved:
    """The leading figure. After a scenario's last step, also its parts and the whole ladder."""

    value: float
    contributions: "pd.Series | None" = None
    table: FigureTable | None = None


@dataclass(frozen=True, eq=False)
class _Job:
    """The arguments of `Inputs.changed` for one step of a walk."""

    changes: Sequence[Change]
    settings: StressSettings
    later: Sequence[Change]
    model: Any

    @single_threaded_blas()
    def __call__(self, inputs: Inputs) -> _Solved:
        analysis = inputs.changed(**vars(self)).analysis
        figure = analysis.figure(analysis.leading_loss, "cvar", "worst")
        if self.later:
            return _Solved(figure.value)
        names = pd.Index(analysis.book.names, name="counterparty")
        parts = pd.Series(figure.contributions(), names)
        return _Solved(figure.value, parts, cvar_table(analysis, analysis.losses))


def _scenario(base: _Solved, steps: Mapping[str, _Solved]) -> Scenario:
    *earlier, last = base, *steps.values()
    assert last.table is not None
    assert last.contributions is not None
    moves = last.contributions.sub(base.contributions, fill_value=0.0)
    names = pd.DataFrame({"contribution": last.contributions, "move": moves}).fillna(0.0)
    pairs = zip(steps.items(), earlier, strict=True)
    return Scenario(
        **vars(last.table.tree("value")),
        alpha=last.table.tree("alpha"),
        lower=last.table.tree("lower"),
        upper=last.table.tree("upper"),
        walk=tuple(Step(kind, after.value - before.value) for (kind, after), before in pairs),
        names=names.sort_values("move", key=abs, ascending=False, kind="stable"),
    )


def _rows(table: Changes) -> pd.DataFrame:
    def amount(change: Change) -> str:
        if isinstance(change.amount, float):
            return f"{change.amount:,.10g}"
        return str(change.amount.source.name if change.amount.source else "a table")

    rows = [
        (name, change.names, change.kind, amount(change))
        for name, changes in table.scenarios.items()
        for change in changes
    ]
    return pd.DataFrame(rows, columns=["scenario", "names", "change", "amount"])
