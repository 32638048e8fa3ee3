"""Loss at default: its cost beside the averaged ladder, its growth, and its ranges' coverage.

Run with ``python -m benchmarks.at_default``, or name some of `PARTS` after it. The books are
simulated. In a margined one each date's value is a fresh move, and in the other the moves add up.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import wcrisk
from benchmarks.timing import duration, print_header, print_row, whole_process
from wcrisk.book.matching import match
from wcrisk.counterparty.credit_models import credit_model
from wcrisk.counterparty.ladder import outcomes
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.intervals import Intervals
from wcrisk.counterparty.stress.stressed_book import StressedBook

BOOKS = {"Margined": True, "Unmargined": False}
RUNGS = ("independent", "capped", "worst", "specific", "any_dependence")
RUNS, TRUTH_PATHS = 100, 60_000
# Every figure of one loss, after a small book has loaded the kernels. It prints the seconds.
PROGRAM = """
import sys, time
from benchmarks.at_default import cube, figures
loss, margined, *size = sys.argv[1], *map(int, sys.argv[2:])
figures(cube(20, 3, 100, margined), loss, paths=1000)
book, start = cube(*size, margined), time.perf_counter()
figures(book, loss)
print(time.perf_counter() - start)
"""


def cube(names: int, dates: int, paths: int, margined: bool, seed: int = 0) -> tuple[Any, Any]:
    """Return the demo's names, with values that share one market move a date."""
    table, counterparties = wcrisk.demo_book(counterparties=names, scenarios=100)
    random = np.random.default_rng(seed)
    values = random.normal(0, 0.6, (paths, names, dates))
    values += random.normal(0, 0.8, (paths, 1, dates))
    if not margined:
        np.cumsum(values, axis=2, out=values)
        values += 0.5 * np.sqrt(dates)
    values *= table.values.mean(axis=0)[:, None] / (1 if margined else np.sqrt(dates))
    values.flags.writeable = False
    times = np.arange(1, dates + 1) / dates
    return wcrisk.Exposures(values, table.netting_sets, times=times), counterparties


def figures(book: tuple[Any, Any], loss: str = "at_default", **options: Any) -> pd.DataFrame:
    """Return the VaR and the CVaR of one loss on each rung, with brackets and intervals."""
    matched, settings = match(*book), StressSettings(**options)
    model = credit_model(matched.counterparties)
    analysis: Analysis = StressedBook.of(matched, settings).analysis(settings, model)
    places = analysis.places([loss], shown=True)
    intervals = Intervals.of(analysis, places).figures
    rows = {
        place[1:]: vars(analysis.figure(*place).estimate)
        | dict(zip(("low", "high"), intervals.get(place) or (np.nan, np.nan), strict=True))
        for place in places
    }
    return pd.DataFrame(rows).T.drop(index="epe", level=1)


def _measured(loss: str, margined: bool, *size: int) -> tuple[float, float]:
    run = whole_process("-c", PROGRAM, loss, int(margined), *size)
    return float(run.output), run.peak


def cost() -> None:
    """Print the time of the dated ladder beside that of the averaged one."""
    print_header("220 names x 12 dates x 2,000 paths", "Averaged", "At default", "Ratio", "Memory")
    for name, margined in BOOKS.items():
        (averaged, _), (dated, peak) = (
            _measured(loss, margined, 220, 12, 2000) for loss in ("total", "at_default")
        )
        ratio = f"{dated / averaged:.2f}x"
        print_row(name, duration(averaged), duration(dated), ratio, f"{peak / 1e9:.2f} GB")


def growth() -> None:
    """Print time and memory at ten times the dates, the names and the paths."""
    print_header("Margined: names x dates x paths", "Time", "Ratio", "Memory", "Ratio")
    first = None
    for size in ((220, 12, 2000), (220, 120, 2000), (2200, 12, 2000), (220, 12, 20_000)):
        seconds, peak = _measured("at_default", True, *size)
        first = first or (seconds, peak)
        cells = duration(seconds), f"{seconds / first[0]:.1f}x", f"{peak / 1e9:.1f} GB"
        print_row(" x ".join(f"{n:,}" for n in size), *cells, f"{peak / first[1]:.1f}x")


def _print_coverage(label: str, truth: pd.Series, runs: list[pd.DataFrame], ends: Any) -> None:
    hits = [(r[ends[0]] <= truth * (1 + 1e-9)) & (truth * (1 - 1e-9) <= r[ends[1]]) for r in runs]
    for measure, shares in pd.concat(hits, axis=1).mean(axis=1).groupby(level=0):
        print_row(label, measure, *(f"{shares[measure, rung]:.0%}" for rung in RUNGS))


def brackets() -> None:
    """Print how often a bracket holds the figure from all 117,649 outcomes of six names."""
    print_header(f"Brackets, {RUNS} runs", "Measure", *RUNGS)
    for name, margined in BOOKS.items():
        book = cube(6, 6, 40, margined)
        with mock.patch.object(outcomes, "_DATED_OUTCOMES", (200_000, 200_000)):
            truth = figures(book, specific="CP1")["value"]
        # As many outcomes as 2,000 scenarios would get.
        with mock.patch.object(outcomes, "_DATED_OUTCOMES", (8000, 8000)):
            for way, paths in (("sampled dates", None), ("simulated defaults", 4000)):
                runs = [
                    figures(book, seed=seed, paths=paths, specific="CP1") for seed in range(RUNS)
                ]
                _print_coverage(f"{name}, {way}", truth, runs, ("lower", "upper"))


def intervals() -> None:
    """Print how often the interval from 2,000 paths holds the figure from very many."""
    print_header(f"Intervals, {RUNS} runs", "Measure", *RUNGS)
    for name, margined in BOOKS.items():
        truth = figures(cube(4, 4, TRUTH_PATHS, margined, RUNS), specific="CP1")["value"]
        runs = [
            figures(cube(4, 4, 2000, margined, seed), specific="CP1", seed=seed)
            for seed in range(RUNS)
        ]
        _print_coverage(name, truth, runs, ("low", "high"))


PARTS: dict[str, Callable[[], None]] = {
    "cost": cost,
    "growth": growth,
    "brackets": brackets,
    "intervals": intervals,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", wcrisk.WcriskWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
