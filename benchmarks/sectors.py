"""Many sector factors: the Gaussian link against known values, and the brackets' coverage.

Run with ``python -m benchmarks.sectors``, or name some of `PARTS` after it. Books are simulated.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import wcrisk
from benchmarks.timing import print_header, print_row
from wcrisk.book.counterparties import rebuilt
from wcrisk.book.matching import match
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.credit_models import credit_model
from wcrisk.counterparty.ladder.gaussian_link import gaussian_link
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.run import solve_stress

# By symmetry the worst link gives the hot sector the worst signal, which a plain simulation values.
KNOWN_ALPHAS, KNOWN_CORRELATION = {0.25: 1.639, 0.5: 1.798, 0.75: 1.907}, 0.30
SEEDS, RUNS, TRUTH_RUNS = 10, 60, 60


def _hot(height: float, seed: int = 0) -> tuple[Any, Analysis]:
    """Stress ten sectors of ten names. In each scenario one sector has this `height`, not 1."""
    names, sectors = [f"N{k}" for k in range(100)], np.arange(100) // 10
    exposures = wcrisk.Exposures(np.where(sectors == np.arange(10)[:, None], height, 1.0), names)
    segments = {"sector": sectors.tolist()}
    credit = wcrisk.Counterparties(names, -np.log1p(-0.01), 1.0, rho=0.25, segments=segments)
    model = wcrisk.pricing.Gaussian(wcrisk.sector_loadings(credit, "sector", 0.3))
    return solve_stress(exposures, credit, scope="screen", model=model, seed=seed)


def hot() -> None:
    """Print alpha at three correlations, and the reverse test over ten seeds."""
    print_header("Correlation", "Known alpha", "wcrisk")
    analysis = _hot(5.0)[1]
    for correlation, known in KNOWN_ALPHAS.items():
        figure = gaussian_link(analysis.ladder("total")).figure("cvar", correlation)
        alpha = analysis.alpha("total", "cvar", figure.value, figure.expected_loss)
        print_row(correlation, known, f"{alpha:.3f}")
    print_header("Seed", f"Reverse correlation, truly {KNOWN_CORRELATION}", "Bracket")
    for seed in range(SEEDS):
        reverse = _hot(3.5, seed)[0].reverse
        print_row(seed, reverse.correlation, "{:.3f} to {:.3f}".format(*reverse.bracket))


def fifty() -> None:
    """Print how often the bracket of independent systematic CVaR holds the mean of other seeds."""
    print_header("50 sectors: names", "Sector correlation", f"Coverage in {RUNS} runs")
    for names, correlation in ((100, 0.0), (220, 0.0), (220, 0.3)):
        exposures, credit = wcrisk.demo_book(counterparties=names, scenarios=20)
        credit = rebuilt(credit, segments={"sector": [k % 50 for k in range(names)]})
        copula = wcrisk.pricing.Gaussian(wcrisk.sector_loadings(credit, "sector", correlation))
        book = Book.of(match(exposures, credit), 1.0, credit_model(credit, 1.0, copula))
        found = [
            Analysis(book, StressSettings(seed=seed))
            .figure("systematic", "cvar", "independent")
            .estimate
            for seed in range(RUNS + TRUTH_RUNS)
        ]
        truth = np.mean([figure.value for figure in found[RUNS:]])
        held = [f.lower <= truth <= f.upper for f in found[:RUNS]]
        print_row(names, correlation, f"{np.mean(held):.0%}")


PARTS: dict[str, Callable[[], None]] = {"hot": hot, "fifty": fifty}

if __name__ == "__main__":
    warnings.simplefilter("ignore", wcrisk.WcriskWarning)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
