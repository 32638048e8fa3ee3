"""The study of Memartoluie, Saunders and Wirjanto, on a simulated book.

Their portfolio is not public, so compare the shape of the tables and not their digits.
"""

import itertools
import warnings
from functools import partial

import numpy as np
import pandas as pd

import wcrisk
from cases.study import Study, main
from wcrisk.book.matching import match
from wcrisk.core import charts
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.ladder.gaussian_benchmark import gaussian_coupling
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.report.stress.charts import effective_number, exposure_ranges, total_exposure
from wcrisk.report.stress.wording import Wording

# Market scenarios and credit states.
SIZES = {"I": (1000, 1000), "II": (2000, 2000), "III": (2000, 5000)}
LEVELS = (0.95, 0.99, 0.999)
# Systematic loss is studied on the largest 220 names, and total loss on the largest 410.
NAMES = {"systematic": 220, "total": 410}
# The least and the greatest ratio in percent, from the paper's Tables 1 and 2.
PUBLISHED = {
    "systematic": {
        0.95: {"I": (52.2, 95.1), "II": (50.3, 96.9), "III": (44.8, 96.4)},
        0.99: {"I": (51.8, 95.9), "II": (49.6, 96.6), "III": (44.1, 97.1)},
    },
    "total": {
        0.95: {"I": (52.2, 96.8), "II": (49.6, 97.2), "III": (45.8, 98.1)},
        0.99: {"I": (51.6, 96.5), "II": (48.9, 97.4), "III": (44.7, 98.2)},
    },
}


def ratios(loss: str, size: tuple[int, int], level: float, quick: bool) -> pd.DataFrame:
    """Return the Gaussian benchmark's CVaR over the paper's worst case, and over the true one."""
    names = NAMES[loss] // 50 if quick else NAMES[loss]
    exposures, credit = wcrisk.demo_book(counterparties=names, scenarios=size[0])
    book, scores = Book.of(match(exposures, credit)), exposures.values.sum(axis=1)
    paths = None if quick else 10_000
    settings = StressSettings(level=level, total=loss == "total", even_grid=size[1], paths=paths)
    analysis = Analysis(book, settings)
    values = {
        r: analysis.ladder(loss)
        .under(partial(gaussian_coupling, scores, correlation=r))("cvar")
        .value
        for r in np.linspace(-1, 1, 3 if quick else 9).tolist()
    }
    worst = analysis.figure(loss, "cvar", "worst")
    papers = analysis.found((loss, "cvar", "systematic_optimum")) or worst
    gaussian = pd.Series(values).rename_axis("correlation")
    return pd.DataFrame({"to_paper": gaussian / papers.value, "to_worst": gaussian / worst.value})


def run(study: Study) -> None:
    """Set the Gaussian benchmark beside the worst case, at the paper's three sizes."""
    sizes = {"I": (60, 100)} if study.quick else SIZES
    for loss in NAMES:
        rows = {}
        title = f"Gaussian {loss} CVaR over that under the worst systematic coupling"
        figure = charts.figure(title, "Correlation of exposure and default", "Ratio")
        for (case, size), level in itertools.product(sizes.items(), LEVELS):
            curve = ratios(loss, size, level, study.quick)
            name = f"Case {case}, {level:.1%}"
            figure.add_scatter(x=curve.index, y=curve["to_paper"], name=name, mode="lines")
            published = PUBLISHED[loss].get(level, {}).get(case, (np.nan, np.nan))
            ours = curve["to_paper"].min(), curve["to_paper"].max(), curve["to_worst"].max()
            rows[case, level] = [*np.round(100 * np.array(ours), 1), *published]
        columns = ["least", "greatest", "greatest_of_true_worst", "paper_least", "paper_greatest"]
        index = pd.MultiIndex.from_tuples(list(rows), names=["case", "level"])
        study.table(f"{loss}_ratios_in_percent", pd.DataFrame(rows.values(), index, columns))
        study.figure(f"{loss}_ratios", figure)

    book = wcrisk.demo_book(counterparties=410, scenarios=100 if study.quick else 2000)
    with warnings.catch_warnings(action="ignore", category=wcrisk.WcriskWarning):
        result = wcrisk.stress_test(*book, level=0.95, total=False)
    for draw in (effective_number, exposure_ranges, total_exposure):
        if (chart := draw(Wording(result))) is not None:
            study.figure(draw.__name__, chart.figure())


if __name__ == "__main__":
    main(run, "wrong_way")
