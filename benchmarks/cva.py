"""CVA bounds: their time against a release, how it grows, and how often the intervals cover.

Run with ``python -m benchmarks.cva``, or name some of `PARTS` after it. The folder of a release's
checkout, in place of a part, sets this tree against that one. The cubes are simulated.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import wcrisk
from benchmarks.timing import duration, print_header, print_row
from wcrisk.core.arrays import Floats, read_only

DATES, YEARS = 20, 10.0
TIMES = np.linspace(0, YEARS, DATES + 1)[1:]
TRADES = ("swap", "FX forward", "swap, Student t(5)", "collateralised")
# The lower hazard leaves the worst CVA about 12 paths, the fewest that get an interval.
HAZARDS = (0.002, 0.02)
SAMPLES, SAMPLE_PATHS, TRUTH_PATHS = 200, 600, 100_000
# Netting sets, paths, dates, and netting sets a counterparty.
BOOKS = ((100, 2000, 20, 1), (18, 5000, 48, 3))
# Bytes in the unit of ru_maxrss.
MEMORY_UNIT = 1 if sys.platform == "darwin" else 1024
READ = """
import sys, time, wcrisk
solve = wcrisk.cva_bounds
inputs = wcrisk.read_exposures(sys.argv[1]), wcrisk.read_counterparties(sys.argv[2])
"""
SOLVE = """
for _ in range(3):
    start = time.process_time()
    result = solve(*inputs)
    print(time.process_time() - start)
print(result.to_json())
"""


def values(trade: str, paths: int, random: np.random.Generator, times: Floats = TIMES) -> Floats:
    """Simulate one trade's values, paths x dates."""
    moves = random.standard_normal((paths, times.size))
    if trade == "collateralised":
        return moves
    motion = moves.cumsum(axis=1) * np.sqrt(times[0])
    if trade == "FX forward":
        return np.asarray(np.expm1(0.2 * motion - 0.02 * times))
    if trade != "swap":
        motion /= np.sqrt(random.chisquare(5, (paths, 1)) / 5)
    return np.asarray(motion * (YEARS + times[0] - times))


def book(
    sets: int, paths: int, dates: int = DATES
) -> tuple[wcrisk.Exposures, wcrisk.Counterparties]:
    """Simulate a book of all the trades, with hazards from 0.2% to 5%."""
    random, cube = np.random.default_rng(0), np.empty((paths, sets, dates))
    times = np.linspace(0, YEARS, dates + 1)[1:]
    for position in range(sets):
        cube[:, position] = values(TRADES[position % len(TRADES)], paths, random, times)
    names = [f"N{position}" for position in range(sets)]
    hazards = np.resize([0.002, 0.005, 0.01, 0.02, 0.05], sets)
    exposures = wcrisk.Exposures(read_only(cube), names, times=times)
    return exposures, wcrisk.Counterparties(names, hazards, 0.6)


def measure(sets: int, paths: int) -> None:
    """Print the processor time of the default call, and the peak memory of it and its cube."""
    wcrisk.cva_bounds(*book(len(TRADES), 2000))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    inputs, start = book(sets, paths), time.process_time()
    wcrisk.cva_bounds(*inputs)
    seconds = time.process_time() - start
    print(seconds, MEMORY_UNIT * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before))


def growth(*sizes: tuple[int, int]) -> None:
    """Measure each size in a process of its own, and print the ratios to the first."""
    print_header("Netting sets x paths", "Time", "Ratio", "Memory with the cube", "Ratio")
    first = None
    for sets, paths in sizes:
        program = f"from benchmarks.cva import measure; measure({sets}, {paths})"
        printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", program])
        seconds, memory = map(float, printed.split())
        first = first or (seconds, memory)
        cells = duration(seconds), f"{seconds / first[0]:.1f}x", f"{memory / 1e6:,.0f} MB"
        print_row(f"{sets:,} x {paths:,}", *cells, f"{memory / first[1]:.1f}x")


def written(folder: Path, sets: int, paths: int, dates: int, shared: int) -> list[str]:
    """Write a book as a Parquet cube and a table of counterparties, and return their paths."""
    exposures, credit = book(sets, paths, dates)
    index = pd.MultiIndex.from_product([range(paths), exposures.times], names=["scenario", "date"])
    cube = pd.DataFrame(exposures.values.swapaxes(1, 2).reshape(-1, sets), index, credit.names)
    cube.reset_index().to_parquet(cube_file := folder / f"cube{sets}.parquet")
    owners = np.arange(sets) // shared
    table = {"netting_set": credit.names, "counterparty": [f"C{n}" for n in owners]}
    names = pd.DataFrame(table).assign(hazard=credit.hazards[owners, 0], lgd=0.6)
    names.to_csv(names_file := folder / f"names{sets}.csv", index=False)
    return [str(cube_file), str(names_file)]


def process(tree: Path, scratch: Path, *arguments: str) -> tuple[float, float, str]:
    """Run Python on a tree. Return its processor time, its peak memory and what it printed.

    Each tree has a cache of kernels of its own, and bytecode, as an installed package has.
    """
    kernels = scratch / "kernels" / tree.relative_to(tree.anchor)
    settings = {"PYTHONPATH": tree, "NUMBA_CACHE_DIR": kernels, "PYTHONDONTWRITEBYTECODE": ""}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    command, out, errors = [sys.executable, *arguments], subprocess.PIPE, subprocess.DEVNULL
    with subprocess.Popen(command, cwd=tree, env=environment, stdout=out, stderr=errors) as run:
        assert run.stdout is not None
        printed, (_, status, usage) = run.stdout.read().decode(), os.wait4(run.pid, 0)
    if status:
        sys.exit(f"{arguments} failed in {tree}.")
    return usage.ru_utime + usage.ru_stime, MEMORY_UNIT * usage.ru_maxrss, printed


def measured(tree: Path, scratch: Path, files: list[str]) -> tuple[dict[str, float], pd.DataFrame]:
    """Return a tree's times, memory and brackets on one book, and its figures."""
    reading = min(process(tree, scratch, "-c", READ, *files)[0] for _ in range(2))
    first, *later = (process(tree, scratch, "-m", "wcrisk", "cva", *files) for _ in range(3))
    *calls, text = process(tree, scratch, "-c", READ + SOLVE, *files)[2].split("\n", 3)
    sets = pd.json_normalize(list(json.loads(text)["netting_sets"].values()))
    widths = (
        sets["capped.upper"] - sets["capped.worst"] + sets["capped.best"] - sets["capped.lower"]
    )
    found = {
        "`cva_bounds`, s": min(map(float, calls)),
        "`wcrisk cva`, s": min(run[0] for run in later),
        "Of that, imports and reading, s": reading,
        "Its first run, s": first[0],
        "Its peak memory, MB": min(run[1] for run in later) / 1e6,
        "Widest bracket of a Gaussian link, %": 100 * (widths / sets.independent).max(),
        "Mean bracket, %": 100 * (widths / sets.independent).mean(),
    }
    return found, sets[["best", "independent", "worst", "capped.best", "capped.worst", "gaussian"]]


def against(release: Path) -> None:
    """Print this tree's processor times beside a release's. The first run on a book compiles."""
    if not (release / "wcrisk").is_dir():
        sys.exit(f"{release} is no checkout of wcrisk, nor one of {', '.join(PARTS)}.")
    for shape in BOOKS:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, because a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1) as pool:
                files = pool.submit(written, Path(folder), *shape).result()
            trees = release, Path(__file__).parents[1]
            (old, theirs), (new, ours) = (measured(t.resolve(), Path(folder), files) for t in trees)
        title = "{} netting sets x {:,} paths x {} dates, {} a counterparty".format(*shape)
        print_header(title, "Release", "Now", "Ratio")
        for name, value in new.items():
            print_row(name, f"{old[name]:.3g}", f"{value:.3g}", f"{value / old[name]:.2f}")
        moved = (ours - theirs).abs().div(theirs.independent, axis=0).max(axis=None)
        print(f"\nNo figure moved by more than {moved:.0e} of its independent CVA.")


def coverage(trade: str) -> None:
    """Print the share of the intervals given that hold the figure of very many paths."""
    random = np.random.default_rng(1)

    def run(hazard: float, paths: int) -> wcrisk.CvaRange:
        exposures = wcrisk.Exposures(values(trade, paths, random)[:, None], ["A"], times=TIMES)
        credit = wcrisk.Counterparties(["A"], hazard, 0.6)
        return wcrisk.cva_bounds(exposures, credit, hull_white="0.5sd", own=(0.01, 0.4)).total

    for hazard in HAZARDS:
        truth = {key: value for key, value in run(hazard, TRUTH_PATHS).figures().items() if value}
        runs, cells = [run(hazard, SAMPLE_PATHS).interval for _ in range(SAMPLES)], []
        for key, value in truth.items():
            held = [ends[0] <= value <= ends[1] for each in runs if (ends := each[key])]
            cells.append(f"{np.mean(held):.0%}" + f" of {len(held)}" * (len(held) < SAMPLES))
        if hazard == HAZARDS[0]:
            print_header(f"{SAMPLES} samples of {SAMPLE_PATHS} paths", *truth)
        print_row(f"{trade}, hazard {hazard:.1%}", *cells)


PARTS = {
    "sets": lambda: growth((100, 2000), (1000, 2000)),
    "paths": lambda: growth((100, 2000), (100, 20_000)),
    "swap": lambda: coverage(TRADES[0]),
    "forward": lambda: coverage(TRADES[1]),
    "student": lambda: coverage(TRADES[2]),
    "collateral": lambda: coverage(TRADES[3]),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", wcrisk.WcriskWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]() if part in PARTS else against(Path(part).resolve())
