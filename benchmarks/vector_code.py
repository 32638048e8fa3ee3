"""What `numerics.simd` and `numerics.normal_cdf` save over plain numba code, in whole calls.

Run with ``python -m benchmarks.vector_code``. Each variant compiles its kernels afresh in a process
of its own, and is timed in processor time on one thread. The 125 names are simulated.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.timing import duration, print_header, print_row
from wcrisk.core.arrays import Floats
from wcrisk.core.kernels import inlined, vector_kernel

REPEATS = 40


@vector_kernel
def _library_tails(below: Floats, above: Floats, density: Floats) -> None:
    for n in range(below.size):
        score = below[n]
        tail = 0.5 * math.erfc(abs(score) / math.sqrt(2))
        below[n], above[n] = (tail, 1 - tail) if score < 0 else (1 - tail, tail)
        density[n] = math.exp(-score * score / 2) / math.sqrt(2 * math.pi)


def with_erfc() -> None:
    """Take the normal tails from the C library."""
    from wcrisk.numerics import normal_cdf

    normal_cdf.normal_tails = _library_tails


def with_scalars() -> None:
    """Run the same recursions on one value of the factor at a time."""

    def store(array: Floats, row: int, value: float) -> None:
        array.flat[row] = value

    functions: dict[str, Callable[..., Any]] = {
        "load": lambda array, row: array.flat[row],
        "store": store,
        "full": lambda value: value,
        "all_less": lambda left, right: left < right,
        "total": lambda value: value,
    }
    module = sys.modules["wcrisk.numerics.simd"] = types.ModuleType("wcrisk.numerics.simd")
    vars(module).update({name: inlined(each) for name, each in functions.items()}, LANES=1)


def with_loops() -> None:
    """Keep the batches, and leave the count recursion (of equal losses) to numba's vectoriser."""
    from wcrisk.numerics.simd import LANES, all_less, load, store
    from wcrisk.pricing.baskets import count_recursion

    def add_name(
        work: Floats, old: int, new: int, span: int, low: int, high: int, floor: int, top: int,
        p: Floats, q: Floats, g: Floats, i: int,
    ) -> tuple[int, int]:  # fmt: skip
        start, stop = max(low, floor), min(high + 1, top)
        store(work, old + low - 1, 0.0)
        store(work, old + high + 1, 0.0)
        for row in range(start, stop + 1):
            here, below, target = work[old + row], work[old + row - 1], work[new + row]
            for lane in range(LANES):
                target[lane] = here[lane] * q[i, lane] + below[lane] * p[i, lane]
        while start <= stop and all_less(load(work, new + stop), count_recursion.NEGLIGIBLE):
            stop -= 1
        while start < stop and all_less(load(work, new + start), count_recursion.NEGLIGIBLE):
            start += 1
        return start, stop

    vars(count_recursion)["add_name"] = inlined(add_name)


VARIANTS: dict[str, Callable[[], None]] = {
    "wcrisk": lambda: None,
    "No `normal_cdf`: `math.erfc`": with_erfc,
    "No `simd`: scalars": with_scalars,
    "No `simd` in the count recursion: loops": with_loops,
}


def measure() -> dict[str, tuple[float, float]]:
    """Return the seconds and a figure for each piece of work."""
    from wcrisk import pricing

    curves = [pricing.HazardCurve.flat(hazard) for hazard in np.geomspace(0.003, 0.08, 125)]
    basket = pricing.Basket(curves, pricing.Gaussian(np.linspace(0.4, 0.7, 125)))
    first, sixtieth = (pricing.NthToDefault(rank, 5, 0.01) for rank in (1, 60))
    stack = pricing.Tranche([0, 0.03, 0.07, 0.15], [0.03, 0.07, 0.15, 0.3], 5, 0.01)
    calls: dict[str, Callable[[], Any]] = {
        "Price, rank 1": lambda: pricing.price(first, basket).value,
        "Price, rank 60": lambda: pricing.price(sixtieth, basket).value,
        "Price, four tranches": lambda: pricing.price(stack, basket).value,
        "Greeks, rank 60": lambda: pricing.greeks(sixtieth, basket).hazard,
    }
    found = {}
    for name, call in calls.items():
        seconds = []
        for _ in range(REPEATS):
            start = time.process_time()
            figure = float(np.sum(call()))
            seconds.append(time.process_time() - start)
        found[name] = min(seconds), figure
    return found


def _in_a_process(variant: str) -> dict[str, tuple[float, float]]:
    with tempfile.TemporaryDirectory() as cache:
        threads = {"WCRISK_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        environment = os.environ | threads | {"NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-m", "benchmarks.vector_code", variant]
        return dict(json.loads(subprocess.check_output(command, env=environment)))


def main() -> None:
    """Print each variant's time, and the share of it that the module saves."""
    ours, *others = map(_in_a_process, VARIANTS)
    print_header("Work", *VARIANTS)
    for name, (seconds, figure) in ours.items():
        if not all(math.isclose(figure, other[name][1], rel_tol=1e-7) for other in others):
            raise SystemExit(f"{name}: the variants disagree")
        plain = [other[name][0] for other in others]
        print_row(
            name, duration(seconds), *(f"{duration(t)} ({1 - seconds / t:.0%})" for t in plain)
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        VARIANTS[sys.argv[1]]()
        print(json.dumps(measure()))
    else:
        main()
