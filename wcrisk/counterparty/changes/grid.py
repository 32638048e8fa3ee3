"""Grids of stress tests, in this process or on an executor."""

import itertools
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book.changes import Change, selected_sets
from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.core.executors import checked_executor, run_jobs
from wcrisk.core.progress import counted, task
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.changes.inputs import Inputs
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION, checked_max_correlation

_Book = tuple[Any, Any] | str | os.PathLike[str]
_SETTINGS = (
    "level",
    "pd_multiplier",
    "rho_multiplier",
    "max_correlation",
    "segment_shock",
    "lgd_add",
)


@dataclass(frozen=True)
class _Job:
    level: float
    pd_multiplier: float
    rho_multiplier: float
    max_correlation: float
    segment_shock: str
    lgd_add: float
    by_segment: Mapping[str, list[Change]]
    options: StressSettings

    @single_threaded_blas()
    def __call__(self, inputs: Inputs) -> dict[str, float | None]:
        kinds = ("pd_multiplier", "rho_multiplier", "lgd_add")
        changes = [Change(kind, None, getattr(self, kind)) for kind in kinds]
        changes += self.by_segment[self.segment_shock]
        options = replace(self.options, level=self.level, max_correlation=self.max_correlation)
        return inputs.changed(changes, options).analysis.within_memory(_row)


def _row(analysis: Analysis) -> dict[str, float | None]:
    row: dict[str, float | None] = {"expected_loss": analysis.book.expected_loss}
    for place in analysis.places(shown=True):
        name, figure = "_".join(place), analysis.figure(*place).estimate
        row |= {name: figure.value, f"alpha_{name}": analysis.alpha_at(place)}
        row |= {f"lower_{name}": figure.lower, f"upper_{name}": figure.upper}
    return row


@task("Stress tests")
def stress_grid(
    books: _Book | Mapping[str, _Book],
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
    lgd_adds: ArrayLike = 0.0,
) -> pd.DataFrame:
    """Run a stress test for every combination of book, model, level, correlation and shock.

    Parameters
    ----------
    books : (exposures, counterparties), an ORE folder, or a mapping from names to such books
    levels : float or sequence of float
        Confidence levels.
    pd_multipliers, rho_multipliers : float or sequence of float
        Factors on every PD to the horizon, and on every asset correlation. Results are capped at
        1. A PD shock leaves the correlations as they were.
    lgd_adds : float or sequence of float
        Amounts added to every LGD, which stays between 0 and 1.
    horizon, deduction, total, paths, seed, specific, at_default, jumps, values_at_default
        As for `stress_test`. Every job has the same seed, wherever it runs.
    executor : concurrent.futures.Executor, optional
        Where the jobs run, such as a process pool or Dask's ``client.get_executor()``. By default
        they run here, one by one.
    models : mapping or sequence, optional
        Credit models as for `stress_test`, None among them, by name or in a list.
    max_correlations : float or sequence of float
        The correlations of the Gaussian link.
    segment_pd_multipliers : mapping, optional
        Shocks by name, each with factors on the PDs by segment column and label, as in
        ``{"none": {}, "oil": {"sector": {"Energy": 3}}}``.

    Returns
    -------
    DataFrame
        A row a job: ``book``, ``level``, ``pd_multiplier``, ``rho_multiplier``, ``model``,
        ``max_correlation``, ``segment_shock``, ``lgd_add``, ``expected_loss``, figures such as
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
    executor, by_name = checked_executor(executor), _named(models)
    segment_shocks = dict(segment_pd_multipliers or {"": {}})
    by_segment = {name: _changes(name, shock) for name, shock in segment_shocks.items()}
    added = checks.finite(lgd_adds, "lgd_adds").ravel()
    checks.refuse(abs(added) > 1, added, "lgd_adds", "lie from -1 to 1 (0.1 for ten points)")
    shocks = itertools.product(
        [checks.level(level, "each level") for level in _values(levels, "levels")],
        _values(pd_multipliers, "pd_multipliers"),
        _values(rho_multipliers, "rho_multipliers"),
        [checked_max_correlation(r) for r in _values(max_correlations, "max_correlations")],
        by_segment,
        added.tolist(),
    )
    jobs = [_Job(*shock, by_segment, options) for shock in shocks]
    given = books if isinstance(books, Mapping) else {"book": books}
    named = {k: (b, None) if isinstance(b, str | os.PathLike) else b for k, b in given.items()}
    if not named or not all(isinstance(p, tuple | list) and len(p) == 2 for p in named.values()):
        raise InputError("books must be (exposures, counterparties), or a mapping of such pairs.")

    ready: dict[str, Inputs] = {}
    outcomes: dict[tuple[str, int], Any] = {}
    pairs = {str(key): pair for key, pair in enumerate(itertools.product(named, by_name))}
    for key, (name, model) in pairs.items():
        try:
            exposures, counterparties = named[name]
            inputs = Inputs.of(exposures, counterparties, by_name[model], jumps, values_at_default)
            # What is wrong with the book itself is said once, and not by every job.
            inputs.notes(options)
            matched = inputs.replaced((), ())[0]
            for change in itertools.chain(*by_segment.values()):
                selected_sets(change, matched)
            ready[key] = inputs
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


def _changes(name: str, shock: Any) -> list[Change]:
    """Return a segment shock as changes. Those of several columns are multiplied."""
    if not isinstance(shock, Mapping) or not all(isinstance(v, Mapping) for v in shock.values()):
        raise InputError(
            "Each of segment_pd_multipliers must give multipliers by column and label, as in "
            f"{{'oil': {{'sector': {{'Energy': 3}}}}}}, but one is {shock!r}."
        )
    what, where = "A segment's multiplier", f"The shock {name!r}"
    return [
        Change("pd_multiplier", f"{column}:{label}", _values(factor, what)[0], where)
        for column, by_label in shock.items()
        for label, factor in by_label.items()
    ]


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
