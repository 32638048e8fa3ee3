"""Grids of stress tests, in this process or on an executor."""

import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.matching import match
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, warn
from wcrisk.core.executors import Outcome, run_jobs
from wcrisk.core.progress import counted, task
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.credit_models import (
    credit_model,
    disagreement,
    positions,
    segment_labels,
)
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.stressed_book import StressedBook
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION, checked_max_correlation
from wcrisk.credit.model import CreditModel
from wcrisk.io.arguments import read_inputs

_SETTINGS = ("level", "pd_multiplier", "rho_multiplier", "max_correlation", "segment_shock")


@dataclass(frozen=True, eq=False)
class _Case:
    """A book under one model, with each segment shock's multipliers."""

    book: StressedBook
    model: CreditModel
    shocks: dict[str, Floats]


@dataclass(frozen=True)
class _Job:
    level: float
    pd_multiplier: float
    rho_multiplier: float
    max_correlation: float
    segment_shock: str
    options: StressSettings

    @single_threaded_blas()
    def __call__(self, case: _Case) -> dict[str, float | None]:
        multipliers = self.pd_multiplier * case.shocks[self.segment_shock]
        model = case.model.shocked(multipliers, self.rho_multiplier)
        options = replace(self.options, level=self.level, max_correlation=self.max_correlation)
        return case.book.analysis(options, model).within_memory(_row)


def _row(analysis: Analysis) -> dict[str, float | None]:
    row: dict[str, float | None] = {"expected_loss": analysis.book.expected_loss}
    for place in analysis.places(shown=True):
        name, figure = "_".join(place), analysis.figure(*place).estimate
        row |= {name: figure.value, f"alpha_{name}": analysis.alpha_at(place)}
        row |= {f"lower_{name}": figure.lower, f"upper_{name}": figure.upper}
    return row


@task("Stress tests")
def stress_grid(
    books: tuple[Any, Any] | Mapping[str, tuple[Any, Any]],
    *,
    levels: ArrayLike = 0.999,
    pd_multipliers: ArrayLike = 1.0,
    rho_multipliers: ArrayLike = 1.0,
    horizon: float = 1.0,
    deduction: str = "epe",
    total: bool = True,
    paths: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    models: Mapping[str, Any] | Sequence[Any] | None = None,
    max_correlations: ArrayLike = DEFAULT_MAX_CORRELATION,
    segment_pd_multipliers: Mapping[str, Mapping[str, Mapping[str, float]]] | None = None,
    specific: Sequence[str] = (),
    at_default: bool = True,
    jumps: Mapping[str, float] | None = None,
    values_at_default: Any = None,
) -> pd.DataFrame:
    """Run a stress test for every combination of book, model, level, correlation and shock.

    Parameters
    ----------
    books : (exposures, counterparties), or a mapping from names to such pairs
    levels : float or sequence of float
        Confidence levels.
    pd_multipliers, rho_multipliers : float or sequence of float
        Factors on every PD to the horizon, and on every asset correlation. Results are capped at
        1. A PD shock leaves the correlations as they were.
    horizon, deduction, total, paths, seed, specific, at_default, jumps, values_at_default
        As for `stress_test`. Every job has the same seed, wherever it runs.
    executor : concurrent.futures.Executor, optional
        Where the jobs run, such as a process pool or Dask's ``client.get_executor()``. By default
        they run here, one by one.
    models : mapping or sequence, optional
        Credit models as for `stress_test`, None among them, by name or in a list.
    max_correlations : float or sequence of float
        Those of the capped rung.
    segment_pd_multipliers : mapping, optional
        Shocks by name, each with factors on the PDs by segment column and label, as in
        ``{"none": {}, "oil": {"sector": {"Energy": 3}}}``.

    Returns
    -------
    DataFrame
        A row a job: ``book``, ``level``, ``pd_multiplier``, ``rho_multiplier``, ``model``,
        ``max_correlation``, ``segment_shock``, ``expected_loss``, figures such as
        ``total_cvar_worst`` and ``alpha_total_cvar_worst``, the brackets of the rungs from capped
        up (``lower_total_cvar_worst``, ``upper_total_cvar_worst``), and ``error``. That is empty
        unless the job failed, in which case its figures are NaN.
    """
    options = StressSettings(
        horizon=horizon,
        deduction=deduction,
        total=total,
        paths=paths,
        seed=seed,
        specific=specific,
        at_default=at_default,
    )
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor, but it is a "
            f"{type(executor).__name__}. For Dask, pass client.get_executor()."
        )
    by_segment, by_name = dict(segment_pd_multipliers or {"": {}}), _named(models)
    shocks = itertools.product(
        [checks.level(level, "each level") for level in _values(levels, "levels")],
        _values(pd_multipliers, "pd_multipliers"),
        _values(rho_multipliers, "rho_multipliers"),
        [checked_max_correlation(r) for r in _values(max_correlations, "max_correlations")],
        by_segment,
    )
    jobs = [_Job(*shock, options) for shock in shocks]
    named = books if isinstance(books, Mapping) else {"book": books}
    if not named or not all(isinstance(p, tuple | list) and len(p) == 2 for p in named.values()):
        raise InputError("books must be (exposures, counterparties), or a mapping of such pairs.")

    ready: dict[str, _Case] = {}
    outcomes: dict[tuple[str, int], Outcome] = {}
    pairs = {str(key): pair for key, pair in enumerate(itertools.product(named, by_name))}
    for key, (name, model) in pairs.items():
        try:
            ready[key] = _case(
                *named[name], options, by_name[model], by_segment, jumps, values_at_default
            )
        except InputError as error:
            outcomes |= {(key, number): error for number in range(len(jobs))}
    outcomes |= dict(counted(run_jobs(ready, jobs, executor), len(ready) * len(jobs)))

    rows = []
    for (key, (name, model)), (number, job) in itertools.product(pairs.items(), enumerate(jobs)):
        outcome = outcomes[key, number]
        row: dict[str, Any] = {"book": name, "model": model, **vars(job), "error": ""}
        if isinstance(outcome, BaseException):
            outcome = {"error": f"{type(outcome).__name__}: {outcome}"}
        rows.append(row | outcome)
    figures = _columns(options, any("at_default_cvar_worst" in row for row in rows))
    columns = ["book", *_SETTINGS[:3], "model", *_SETTINGS[3:], *figures, "error"]
    return pd.DataFrame(rows).reindex(columns=columns).astype(dict.fromkeys(figures, float))


def _named(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        names = ["default" if model is None else repr(model) for model in listed]
        numbered = [f"{n} #{i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names)]
        models = dict(zip(numbered, listed, strict=True))
    if not models:
        raise InputError("models is empty. Give at least one, or None for the default.")
    return dict(models)


def _case(
    exposures: Any,
    counterparties: Any,
    options: StressSettings,
    model: Any,
    shocks: Mapping[str, Any],
    jumps: Any,
    shocked: Any,
) -> _Case:
    cube, listed, _ = read_inputs(exposures, counterparties)
    matched, horizon = match(cube, listed), options.horizon
    names = matched.counterparties
    model = credit_model(names, horizon, model, listed.names)
    if warning := disagreement(model, names, horizon):
        warn(warning)
    multipliers = {name: _multipliers(shock, names) for name, shock in shocks.items()}
    return _Case(StressedBook.of(matched, options, jumps, shocked), model, multipliers)


def _multipliers(shock: Any, counterparties: Counterparties) -> Floats:
    """Return each name's multiplier. Those of several columns are multiplied."""
    if not isinstance(shock, Mapping) or not all(isinstance(v, Mapping) for v in shock.values()):
        raise InputError(
            "Each of segment_pd_multipliers must give multipliers by column and label, as in "
            f"{{'oil': {{'sector': {{'Energy': 3}}}}}}, but one is {shock!r}."
        )
    result = np.ones(len(counterparties))
    for column, by_label in shock.items():
        labels = segment_labels(counterparties, column)
        positions(list(map(str, by_label)), list(dict.fromkeys(labels)), f"No name's {column} is")
        for label, value in by_label.items():
            result[np.array(labels) == str(label)] *= _values(value, "A segment's multiplier")[0]
    return result


def _values(given: ArrayLike, name: str) -> list[float]:
    values = checks.finite(given, name).ravel()
    checks.refuse(values < 0, values, name, "not be negative")
    return [float(value) for value in values]


def _columns(options: StressSettings, dated: bool) -> list[str]:
    losses = list(LOSSES)[: 1 + options.total + dated]
    specs = {
        f"{loss}_{measure}_{key}": spec
        for loss, measure, (key, spec) in itertools.product(losses, MEASURES, RUNGS.items())
        if spec.shown and loss in spec.losses and (options.specific or key != "specific")
    }
    alphas = [f"alpha_{name}" for name, spec in specs.items() if spec.key != "epe"]
    ends = [
        f"{end}_{n}" for n, spec in specs.items() if spec.is_bound for end in ("lower", "upper")
    ]
    return ["expected_loss", *specs, *alphas, *ends]
