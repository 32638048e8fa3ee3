"""How often the intervals of `wcrisk.calibrate` hold the truth, on simulated histories.

Run with ``python -m benchmarks.calibrate``. A number after it replaces the 200 histories of
each design.
"""

import itertools
import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import wcrisk
from benchmarks.timing import print_header, print_row
from wcrisk.core.arrays import Floats
from wcrisk.io.history import History

# The autoregression of a process, and the share of its variance that is white noise beside it.
Process = tuple[tuple[float, ...], float]
# The credit cycle's process, and the market's.
PROCESSES: dict[str, tuple[Process, Process]] = {
    "None": (((), 0.0), ((), 0.0)),
    "0.85 and 0.3": (((0.85,), 0.0), ((0.3,), 0.0)),
    "0.9 and 0.9": (((0.9,), 0.0), ((0.9,), 0.0)),
    "A cycle, and 0.6": (((1.3, -0.5), 0.0), ((0.6,), 0.0)),
    "0.9 and 0.9, with noise": (((0.9,), 0.3), ((0.9,), 0.3)),
}
PERIODS = (25, 60, 150)
# The number of series, the true multiple correlation, and whether the market drives the defaults.
LINKS = (
    (1, 0.0, False),
    (1, 0.9, False),
    (1, 0.6, True),
    (2, 0.5, False),
    (3, 0.9, True),
    (5, 0.0, False),
    (5, 0.3, True),
)
_WARM_UP = 100


def simulated(process: Process, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    """Simulate rows of a stationary process with variance 1."""
    terms, noise = [1.0, *(-a for a in process[0])], process[1]
    size = np.linalg.norm(lfilter([1.0], terms, np.eye(1, 3 * _WARM_UP)[0]))
    paths = lfilter([1 / size], terms, random.standard_normal((shape[0], shape[1] + _WARM_UP)))
    white = random.standard_normal(shape)
    return np.asarray(np.sqrt(1 - noise) * paths[:, _WARM_UP:] + np.sqrt(noise) * white)


def calibrations(
    processes: tuple[Process, Process], periods: int, link: tuple[int, float, bool], runs: int
) -> Iterator[wcrisk.Calibration]:
    """Calibrate simulated histories. Either all series drive the cycle, or it drives the first."""
    (count, r, driven), random = link, np.random.default_rng([periods, link[0], runs])
    for _ in range(runs):
        cycle = simulated(processes[0], (1, periods), random)[0]
        series = simulated(processes[1], (count, periods), random)
        if driven:
            cycle = r * series.sum(axis=0) / np.sqrt(count) + np.sqrt(1 - r * r) * cycle
        else:
            series[0] = r * cycle + np.sqrt(1 - r * r) * series[0]
        named = {f"S{k}": row for k, row in enumerate(series)}
        yield wcrisk.calibrate(History(0.02 * np.exp(cycle), named, (), None))


def coverage(
    processes: tuple[Process, Process], periods: int, link: tuple[int, float, bool], runs: int
) -> dict[str, float]:
    """Return each coverage, and a series' mean width over the 95% range of its estimates."""
    count, r, driven = link
    found = list(calibrations(processes, periods, link, runs))
    truth, first = r / np.sqrt(count) if driven else r, [each.series["S0"] for each in found]
    low, high = np.transpose([each.interval for each in first])
    least, most = np.transpose([each.multiple.interval for each in found])
    spread = np.ptp(np.quantile([each.correlation for each in first], [0.025, 0.975]))
    return {
        "series": float(np.mean((low <= truth) & (truth <= high))),
        "multiple": float(np.mean((least <= r) & (r <= most))),
        "upper": float(np.mean(r <= most)),
        "width": float(np.median(high - low) / spread),
    }


def main(runs: int = 200) -> None:
    """Print the mean and the least coverage over the links, and the width."""
    print_header("Autocorrelation", "Periods", "One series", "Multiple", "Its upper end", "Width")
    for (name, processes), periods in itertools.product(PROCESSES.items(), PERIODS):
        table = pd.DataFrame([coverage(processes, periods, link, runs) for link in LINKS])
        shares = (f"{table[key].mean():.0%} ({table[key].min():.0%})" for key in table.columns[:3])
        print_row(name, periods, *shares, f"{table.width.median():.2f}")
    print_header("Autocorrelation", "Series", "Periods said to rule out 0.25", "Histories that do")
    for (name, processes), count in itertools.product(list(PROCESSES.items())[:2], (1, 5)):
        link = count, 0.0, False
        said = [each.periods_to_rule_out["0.25"] for each in calibrations(processes, 40, link, 50)]
        found = calibrations(processes, periods := int(np.median(said)), link, runs // 2)
        share = np.mean([each.suggested_max_correlation < 0.25 for each in found])
        print_row(name, count, periods, f"{share:.0%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
