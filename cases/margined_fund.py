"""A leveraged fund under daily margin, from its averaged exposure to its loss with a gap.

The fund, its stocks and their moves are simulated.
"""

import warnings

import numpy as np
import pandas as pd

import wcrisk
from cases.study import Study, main
from wcrisk.core import charts

# The fund holds a few stocks in equal weights, through swaps. Amounts are in millions.
NOTIONAL, STOCKS, VOLATILITY, CORRELATION = 1000.0, 8, 0.45, 0.4
# Variation margin is called daily, so the bank is exposed to the fall while it closes out.
CLOSE_OUT_YEARS, INITIAL_MARGIN = 5 / 252, 0.075
# Student's degrees of freedom for those falls, and the further fall that a forced sale causes.
DOF, GAP = 8, 0.2
PD, LGD, DATES = 0.02, 0.9, 26
RUNGS = ["independent", "capped", "worst", "any_dependence"]


def fund(scenarios: int) -> tuple[wcrisk.Exposures, wcrisk.Counterparties]:
    """Return the fund's loss over a close-out from each date, and the margin held against it."""
    spread = VOLATILITY * np.sqrt((CORRELATION + (1 - CORRELATION) / STOCKS) * CLOSE_OUT_YEARS)
    moves = np.random.default_rng(0).standard_t(DOF, (scenarios, 1, DATES))
    falls = NOTIONAL * spread * np.sqrt((DOF - 2) / DOF) * moves
    exposures = wcrisk.Exposures(
        falls,
        ["Fund"],
        times=np.arange(1, DATES + 1) / DATES,
        margin_held=np.full(falls.shape, INITIAL_MARGIN * NOTIONAL),
        unit="USD m",
        notes=["This book is simulated."],
    )
    return exposures, wcrisk.Counterparties(["Fund"], -np.log1p(-PD), LGD)


def run(study: Study) -> None:
    """Show what averaging hides of a margined fund's loss, and what no scenario holds."""
    book = fund(300 if study.quick else 10_000)
    with warnings.catch_warnings(action="ignore", category=wcrisk.WcriskWarning):
        plain, gapped = (wcrisk.stress_test(*book, jumps={"Fund": g * NOTIONAL}) for g in (0, GAP))
    ladders = {
        "averaged": plain.summary().loc["total", "cvar"],
        "at_default": plain.summary().loc["at_default", "cvar"],
        "with_gap": gapped.summary().loc["at_default", "cvar"],
    }
    table = pd.DataFrame({name: ladder["value"][RUNGS] for name, ladder in ladders.items()})
    study.table("cvar", table.round(2))
    assert gapped.given_default is not None
    study.table("given_default", gapped.given_default.round(2))
    gapped.to_html(study.folder / "report.html", title="A simulated fund, with a gap")
    figure = charts.figure("CVaR at 99.9% of a simulated fund", "", "USD m")
    for name, values in table.items():
        figure.add_bar(x=RUNGS, y=values, name=name)
    study.figure("cvar", figure)


if __name__ == "__main__":
    main(run, "margined_fund")
