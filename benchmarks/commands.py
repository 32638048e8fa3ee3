"""Whole commands beside a process that only reads a cube with pandas, and beside the last release.

Run with ``python -m benchmarks.commands [help] [stress] [compile]``; by default all three. The cube
is ORE's book12 where WCRISK_REFERENCE_DATA names it, and else a simulated one. WCRISK_BASELINE
names a checkout of the release.
"""

import gzip
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd

import wcrisk
from benchmarks.timing import Process, duration, print_header, print_row, whole_process
from cases.ore_simulation import simulated_folder

READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"
PARTS = ("help", "stress", "compile")
RUNGS = ("independent", "capped", "worst", "any_dependence")
SECTORS = "--sectors", "industry", "--sector-correlation", "0.5"
BASELINE = os.environ.get("WCRISK_BASELINE")


def _folders(scratch: Path) -> dict[str, Path]:
    """Return ORE output folders, each with a gzipped net cube."""
    books = {}
    if data := os.environ.get("WCRISK_REFERENCE_DATA"):
        books["book12"] = Path(shutil.copytree(Path(data, "ore/book12"), scratch / "ore"))
    folder = books["8 sets x 16 dates x 2,000"] = simulated_folder(scratch / "simulated", 2_000, 8)
    cube = folder / "netcube.csv"
    cube.with_suffix(".csv.gz").write_bytes(gzip.compress(cube.read_bytes(), 6))
    cube.unlink()
    return books


def _tables(scratch: Path, names: int, scenarios: int) -> tuple[Path, Path]:
    exposures, credit = wcrisk.demo_book(counterparties=names, scenarios=scenarios)
    paths = scratch / f"exposures{names}.csv", scratch / f"names{names}.csv"
    pd.DataFrame(exposures.values, exposures.scenarios, list(credit.names)).to_csv(paths[0])
    columns = {"name": credit.names, "pd": credit.default_probability(), "lgd": credit.lgd}
    industries = [f"Industry {k % 10}" for k in range(names)]
    pd.DataFrame(columns).assign(industry=industries).to_csv(paths[1], index=False)
    return paths


def _quickest(*arguments: object, repeats: int = 3, folder: str | None = None) -> Process:
    runs = [whole_process(*arguments, folder=folder) for _ in range(repeats)]
    return min(runs, key=lambda run: run.seconds)


def _widest(run: Process, loss: str) -> str:
    """Return the widest bracket of a loss's CVaR in the JSON that a `run` printed."""
    result = json.loads(run.output)
    if result.get(loss) is None:
        return ""
    ends = result["lower"][loss]["cvar"], result["upper"][loss]["cvar"]
    return f"{max((ends[1][r] - ends[0][r]) / result[loss]['cvar'][r] for r in RUNGS):.2%}"


def _commands(folders: dict[str, Path], scratch: Path) -> None:
    books: dict[str, tuple[object, ...]] = {name: ("stress", f) for name, f in folders.items()}
    for size in ((220, 2000), (80, 5000)):
        books["{:,} names x {:,}".format(*size)] = "stress", *_tables(scratch, *size)
    report = "--report", scratch / "report.html"
    rows = books | {f"{name}, `--report`": (*book, *report) for name, book in books.items()}
    rows |= {f"{n}, ten sectors": (*book, *SECTORS) for n, book in books.items() if "names" in n}
    floor = _quickest(
        "-c", READ, next(iter(folders.values())) / "netcube.csv.gz", repeats=7
    ).seconds
    print(f"\nThe floor is {duration(floor)}.")
    print_header("Command", "Time", "Floors", "Memory", "Brackets", "Release", "Memory", "Bracket")
    for name, arguments in (rows | {"`wcrisk demo`": ("demo",)}).items():
        command, stored = ("-m", "wcrisk", *arguments), "--report" not in arguments
        run, widths, released = _quickest(*command, repeats=2), "", ["", "", ""]
        if stored:
            whole = whole_process(*command, "--json")
            widths = ", ".join(filter(None, (_widest(whole, k) for k in ("total", "at_default"))))
        if BASELINE:
            # The release solved every figure, whatever it printed.
            old = whole_process(*command, *(["--json"] * stored), folder=BASELINE)
            width = _widest(old, "total") if stored else ""
            released = [f"{old.seconds / floor:.1f}x", f"{old.peak / 1e9:.2f} GB", width]
        ours = duration(run.seconds), f"{run.seconds / floor:.1f}x", f"{run.peak / 1e9:.2f} GB"
        print_row(name, *ours, widths, *released)


def _first_runs(folder: Path) -> None:
    print_header("With an empty cache of kernels", "wcrisk", "Release")
    for name, arguments in {"demo": ("demo",), "stress": ("stress", folder)}.items():
        times = []
        for checkout in (None, BASELINE) if BASELINE else (None,):
            with tempfile.TemporaryDirectory() as cache:
                run = whole_process(
                    "-m", "wcrisk", *arguments, folder=checkout, NUMBA_CACHE_DIR=cache
                )
            times.append(duration(run.seconds))
        print_row(f"`wcrisk {name}`", *times)


def main() -> None:
    """Print a table for each part."""
    if unknown := set(parts := sys.argv[1:] or PARTS) - set(PARTS):
        sys.exit(f"Unknown: {', '.join(unknown)}. The parts are {', '.join(PARTS)}.")
    if "help" in parts:
        ours, pandas = (
            _quickest(*arguments, repeats=5).seconds
            for arguments in (("-m", "wcrisk", "--help"), ("-c", "import pandas"))
        )
        print_header("`wcrisk --help`", '`python -c "import pandas"`', "Ratio")
        print_row(duration(ours), duration(pandas), f"{ours / pandas:.2f}")
    with tempfile.TemporaryDirectory() as scratch:
        folders = _folders(Path(scratch)) if set(parts) - {"help"} else {}
        if "stress" in parts:
            if BASELINE:
                # It may still have kernels to compile.
                warming = (
                    "stress",
                    *_tables(Path(scratch), 20, 100),
                    "--report",
                    f"{scratch}/a.html",
                )
                whole_process("-m", "wcrisk", *warming, folder=BASELINE)
            _commands(folders, Path(scratch))
        if "compile" in parts:
            _first_runs(next(iter(folders.values())))


if __name__ == "__main__":
    main()
