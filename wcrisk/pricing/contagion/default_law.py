"""The law of a model's defaults: by simulation, or exactly by its Markov chain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.core import charts, checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.errors import InputError
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.core.threads import map_blocks
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.numerics.random_points import block_generator, seed_sequence
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.base import Model, checked_model
from wcrisk.pricing.contagion.step_paths import StepPaths

_Result = TypeVar("_Result")
# Equal steps of an estimated curve. As many again crowd on the earliest defaults.
_CURVE_PIECES = 24
# Few enough paths that a usual run has several blocks for its threads.
_LARGEST_BLOCK = 16_384


def map_paths(
    work: Callable[[int, Floats, list[StepPaths]], _Result],
    model: Model,
    horizon: float,
    paths: int,
    seed: int | None,
) -> list[_Result]:
    """Call ``work(first path, default times, environment)`` on batches of paths, in threads."""
    root = seed_sequence(seed)

    def block(start: int, stop: int) -> _Result:
        rng = block_generator(root, start)
        return work(start, *next(model.batches(stop - start, horizon, rng)))

    return map_blocks(block, paths, min(model.batch_size(horizon), _LARGEST_BLOCK))


@task("Simulating")
def default_times(
    model: Model, horizon: float, *, paths: int = 100_000, seed: int | None = None
) -> "DefaultTimes":
    """Simulate every name's default time up to `horizon` years.

    The result holds ``paths * names`` numbers. For a price alone, `pricing.simulate` keeps none.
    """
    model, horizon = checked_model(model), checks.positive(horizon, "horizon")
    paths, size = checks.count(paths, "paths"), model.basket.size
    remedy = "Use fewer paths, or pricing.simulate, which does not keep them."
    require_memory(10.0 * paths * size, f"{paths:,} paths of {size:,} names", remedy)
    times = np.empty((paths, size))

    def store(start: int, batch: Floats, _: list[StepPaths]) -> None:
        times[start : start + len(batch)] = batch

    map_paths(store, model, horizon, paths, seed)
    return DefaultTimes(read_only(times), inputs.name_index(model.basket), horizon, model.step)


@dataclass(frozen=True, eq=False, repr=False)
class DefaultTimes:
    """Simulated default times.

    Attributes
    ----------
    times : ndarray, shape (paths, names)
        In years; infinite for a name that survives `horizon`.
    names : pandas.Index
    horizon : float
    step : float or None
        The longest time step used, or None if the simulation is exact in time.
    """

    times: Floats
    names: Any
    horizon: float
    step: float | None

    def summary(self) -> Any:
        """Return a DataFrame of each name's default probability, and its standard error."""
        share = np.isfinite(self.times).mean(axis=0)
        error = np.sqrt(share * (1 - share) / len(self.times))
        return pd.DataFrame({"default_probability": share, "standard_error": error}, self.names)

    def curves(self) -> Any:
        """Return the estimated margins as a Series of `HazardCurve`, to use with any copula.

        The curves meet the sample on up to 47 dates, which crowd where defaults do.
        """
        return pd.Series(sample_curves(self.times, self.horizon), self.names, dtype=object)

    def kendall_tau(self, first: Any, second: Any) -> float:
        """Return Kendall's tau of two names' default times, on the paths where both default."""
        from scipy.stats import kendalltau

        return float(kendalltau(*self._both_default(first, second)).statistic)

    def spearman_rho(self, first: Any, second: Any) -> float:
        """Return Spearman's rho of two names' default times, on the paths where both default."""
        from scipy.stats import spearmanr

        return float(spearmanr(*self._both_default(first, second)).statistic)

    def _both_default(self, first: Any, second: Any) -> Floats:
        columns = [inputs.position(first, self.names, "first")]
        columns.append(inputs.position(second, self.names, "second"))
        pairs = self.times[:, columns]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < 2 or not np.ptp(pairs, axis=0).all():
            raise InputError(
                f"A rank correlation needs default times that vary, but {first!r} and {second!r} "
                f"both default on {len(pairs):,} path(s). Use more paths or a longer horizon."
            )
        return pairs.T

    def plot(self) -> Any:
        """Return a plotly figure of the law of the number of defaults by `horizon`."""
        shares = np.bincount(np.isfinite(self.times).sum(axis=1)) / len(self.times)
        return _count_figure(shares, self.horizon)

    def __repr__(self) -> str:
        step = "exact in time" if self.step is None else f"step {self.step:.4g}"
        paths, names = self.times.shape
        return f"DefaultTimes({paths:,} paths, {names:,} names, {self.horizon:g} years, {step})"


@task("Solving the chain")
def solve_chain(model: Model, times: ArrayLike) -> "ChainSolution":
    """Return the exact law of the defaults at `times`, in years, with no simulation.

    The model must be a `HazardModel` with independent thresholds, and with no environment other
    than `MarkovChain`. Names that are alike are found and counted as a group, so the chain has
    ``prod(group size + 1)`` states for each state of the environment, and 262,144 at most.
    """
    model = checked_model(model)
    dates = checks.finite(np.atleast_1d(checks.floats(times, "times")), "times", ndim=1)
    checks.refuse(dates < 0, dates, "times", "not be negative")
    law = model.chain().solve(dates, np.ones(model.basket.size))
    dates, counts, margins = map(read_only, (dates.copy(), law.counts, law.margins))
    return ChainSolution(dates, counts, margins, inputs.name_index(model.basket), law.error)


@dataclass(frozen=True, eq=False, repr=False)
class ChainSolution:
    """The exact law of the defaults.

    Attributes
    ----------
    times : ndarray, shape (dates,)
    counts : ndarray, shape (dates, names + 1)
        The probability of exactly 0, 1, 2, ... defaults by each date.
    default_probability : ndarray, shape (dates, names)
    names : pandas.Index
    error : float
        An estimate of the absolute error of a probability.
    """

    times: Floats
    counts: Floats
    default_probability: Floats
    names: Any
    error: float

    def summary(self) -> Any:
        """Return a DataFrame of default probabilities: a row a date, a column a name."""
        return pd.DataFrame(self.default_probability, pd.Index(self.times, name="time"), self.names)

    def curves(self) -> Any:
        """Return the margins as a Series of `HazardCurve`, exact at `times`, for any copula."""
        dates, rows = np.unique(self.times, return_index=True)
        if dates[-1] == 0:
            raise InputError("Curves need a time above 0, but times holds only 0. Add a later one.")
        rising = np.maximum.accumulate(self.default_probability[rows], axis=0)
        return pd.Series(_curves(dates[dates > 0], rising[dates > 0]), self.names, dtype=object)

    def plot(self) -> Any:
        """Return a plotly figure of the law of the number of defaults by the last date."""
        return _count_figure(self.counts[self.times.argmax()], self.times.max())

    def __repr__(self) -> str:
        dates, names = self.default_probability.shape
        return f"ChainSolution({dates:,} dates, {names:,} names, error={self.error:.1g})"


def sample_curves(times: Floats, horizon: float) -> list[HazardCurve]:
    """Return the curve of each column of simulated default `times`."""
    defaults = [np.sort(column[np.isfinite(column)]) for column in times.T]
    shares, pooled = np.linspace(0.0, 1.0, _CURVE_PIECES + 1)[1:], np.concatenate(defaults)
    # Equal steps in time, and steps that crowd on the earliest defaults, wherever those are.
    crowded = np.quantile(pooled, shares[:-1] ** 3) if pooled.size else []
    dates = np.union1d(horizon * shares, np.clip(crowded, 1e-9 * horizon, horizon))
    counts = np.array([column.searchsorted(dates, side="right") for column in defaults])
    return _curves(dates, counts.T / len(times))


def _curves(dates: Floats, probabilities: Floats) -> list[HazardCurve]:
    return [HazardCurve.from_default_probabilities(dates, column) for column in probabilities.T]


def _count_figure(probabilities: Floats, horizon: float) -> Any:
    figure = charts.figure(f"Defaults within {horizon:g} years", "Defaults", "Probability")
    return figure.add_bar(x=np.arange(probabilities.size), y=probabilities)
