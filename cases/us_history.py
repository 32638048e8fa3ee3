"""What 37 years of US credit and interest rates say about wrong-way risk in a swap book.

The history is real (source: Federal Reserve Board; see ``data/README.md``). The book is simulated.
"""

import warnings
from pathlib import Path

import pandas as pd

import wcrisk
from cases.study import Study, main

HISTORY = Path(__file__).parent / "data" / "us_credit_and_rates.csv"
USUAL_CORRELATION = 0.25


def run(study: Study) -> None:
    """Measure the correlation of rate moves with credit, and stress a book at its upper end."""
    found = wcrisk.calibrate(study.data or HISTORY)
    study.table("correlations", found.summary().round(4))
    needed = pd.Series(found.periods_to_rule_out, name="periods").rename_axis("correlation")
    study.table("periods_to_rule_out", needed.to_frame())
    found.to_html(study.folder / "history.html")
    book = wcrisk.demo_book(counterparties=6, scenarios=40) if study.quick else wcrisk.demo_book()
    alphas = {}
    for r in (USUAL_CORRELATION, found.suggested_max_correlation):
        with warnings.catch_warnings(action="ignore", category=wcrisk.WcriskWarning):
            alpha = wcrisk.stress_test(*book, max_correlation=r).summary().alpha["total", "cvar"]
        alphas[f"Gaussian link, correlation {r:.2f}"] = alpha["capped"]
    alphas["Any link to the credit cycle"] = alpha["worst"]
    study.table("alpha", pd.Series(alphas, name="alpha").rename_axis("link").to_frame().round(2))
    print("\nHistory cannot rule out the last row: a link can act in crises alone.")


if __name__ == "__main__":
    main(run, "us_history", "your own history, as wcrisk calibrate reads it")
