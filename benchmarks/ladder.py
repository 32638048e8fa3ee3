"""The ladder: its brackets and times under each model, how they grow, and the brackets' coverage.

Run with ``python -m benchmarks.ladder``, or name some of `PARTS` after it. The books are simulated.
Times are set against the last release, if WCRISK_BASELINE names a checkout of it.
"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wcrisk
from benchmarks.timing import duration, print_header, print_row

RUNGS = ("independent", "capped", "worst", "specific", "any_dependence")
RUNS = 200
# One whole run in a process of its own, after a small one has loaded the kernels.
PROGRAM = """
import json, resource, sys, time, wcrisk
names, scenarios, seed, kind = json.loads(sys.argv[1])
def inputs(names, scenarios, rows):
    book = wcrisk.demo_book(counterparties=names, scenarios=scenarios, seed=seed)
    if kind == "Gaussian":
        return book, {}
    from benchmarks.ladder import model
    return book, {"model": model(kind, book[1], rows)}
book, options = inputs(30, 200, 2000)
wcrisk.stress_test(*book, paths=None if "own" in kind else 1000, **options)
book, options = inputs(names, scenarios, 1_000_000)
start = time.perf_counter()
result = wcrisk.stress_test(*book, **options)
seconds, table = time.perf_counter() - start, result.summary().xs("cvar", level="measure")
unit = 1 if sys.platform == "darwin" else 1024
peak = unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
widths = (table["upper"] - table["lower"]) / table["value"]
print(json.dumps([seconds, peak, widths.max(), " ".join(widths.idxmax())]))
"""


def model(kind: str, credit: wcrisk.Counterparties, rows: int) -> Any:
    """Return Student t defaults in ten sectors, or so many `rows` of them as own scenarios."""
    table = pd.DataFrame({"name": credit.names, "pd": credit.default_probability(), "lgd": 1.0})
    table["sector"] = [f"S{k % 10}" for k in range(len(table))]
    copula = wcrisk.pricing.StudentT(wcrisk.sector_loadings(table, "sector", 0.5), 5)
    if "own" not in kind:
        return copula
    factors, random = copula.factor_model(len(table)), np.random.default_rng(0)
    limits = factors.thresholds(table["pd"].to_numpy(), 1 - table["pd"].to_numpy())
    flags = np.empty((rows, len(table)), dtype=bool)
    for part in np.array_split(flags, max(rows // 20_000, 1)):
        common, stretch = factors.factors_from_normals(
            random.normal(size=(len(part), factors.dimension))
        )
        part[:] = common + factors.scales * random.standard_normal(part.shape) < limits * stretch
    return wcrisk.DefaultScenarios(pd.DataFrame(flags, columns=credit.names))


def measure(names: int, scenarios: int, seed: int, kind: str, folder: str | None = None) -> Any:
    """Return the seconds, the peak bytes, and the widest CVaR bracket with its name."""
    folder = folder or str(Path(__file__).parent.parent)
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        PROGRAM,
        json.dumps([names, scenarios, seed, kind]),
    ]
    return json.loads(
        subprocess.check_output(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder})
    )


def models(names: int, scenarios: int, *kinds: str) -> None:
    """Print a row for each kind of model, on two books."""
    print_header("Book", "Model", "Widest CVaR bracket", "Time", "Against the baseline", "Memory")
    for seed in (0, 1):
        folder = os.environ.get("WCRISK_BASELINE")
        baseline = measure(names, scenarios, seed, "Gaussian", folder)[0] if folder else None
        for kind in kinds:
            seconds, peak, width, widest = measure(names, scenarios, seed, kind)
            ratio = "" if baseline is None else f"{seconds / baseline:.2f}x of {duration(baseline)}"
            book, bracket = f"{names:,} x {scenarios:,}, seed {seed}", f"{width:.2%} ({widest})"
            print_row(book, kind, bracket, duration(seconds), ratio, f"{peak / 1e9:.1f} GB")


def growth() -> None:
    """Print time and memory at ten times the names, and at ten times the scenarios."""
    print_header("Book", "Time", "Ratio", "Memory", "Ratio")
    first = None
    for names, scenarios in ((220, 2000), (2200, 2000), (220, 20_000)):
        seconds, peak = measure(names, scenarios, 0, "Gaussian")[:2]
        first = first or (seconds, peak)
        times = duration(seconds), f"{seconds / first[0]:.1f}x"
        print_row(
            f"{names:,} x {scenarios:,}", *times, f"{peak / 1e9:.1f} GB", f"{peak / first[1]:.1f}x"
        )


def covered(runs: int, copula: Any = None) -> pd.Series:
    """Return how often the bracket from simulated defaults holds the enumerated figure."""
    from wcrisk.book.matching import match
    from wcrisk.counterparty.book import Book
    from wcrisk.counterparty.credit_models import credit_model
    from wcrisk.counterparty.settings import StressSettings
    from wcrisk.counterparty.stress.analysis import Analysis

    matched = match(*wcrisk.demo_book(counterparties=10, scenarios=40))
    book = Book.of(matched, 1.0, credit_model(matched.counterparties, 1.0, copula))

    def solve(paths: int | None, seed: int) -> pd.DataFrame:
        settings = StressSettings(level=0.99, specific=book.names[2], paths=paths, seed=seed)
        analysis = Analysis(book, settings)
        return pd.DataFrame(
            {
                (m, r): vars(analysis.figure("total", m, r).estimate)
                for m in ("cvar", "var")
                for r in RUNGS
            }
        )

    # Sampled states leave an enumerated figure a small error, which the median of several removes.
    exact = np.median(
        [solve(None, RUNS + k).loc["value"] for k in range(9 if copula else 1)], axis=0
    )
    found = (solve(2000, seed) for seed in range(runs))
    hits = [
        (f.loc["lower"] <= exact * (1 + 1e-9)) & (exact * (1 - 1e-9) <= f.loc["upper"])
        for f in found
    ]
    return pd.concat(hits, axis=1).mean(axis=1)


def coverage(label: str, copula: Any = None, runs: int = RUNS) -> None:
    """Print the coverage of each rung of total loss."""
    print_header(f"Coverage in {runs} runs, {label}", *RUNGS)
    for measure, shares in covered(runs, copula).groupby(level=0):
        print_row(measure, *(f"{share:.1%}" for share in shares))


PARTS: dict[str, Callable[[], None]] = {
    "models": lambda: models(
        220, 2000, "Gaussian", "Student t, 10 sectors", "a million own scenarios"
    ),
    "large": lambda: models(4800, 5000, "Gaussian"),
    "growth": growth,
    "coverage": lambda: coverage("Gaussian"),
    "sampled": lambda: coverage("Student t", wcrisk.pricing.StudentT(0.45, 5), 40),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", wcrisk.WcriskWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
