"""`wcrisk mitigate` beside one `wcrisk stress`, and beside one linear program in CVXPY.

Run with ``python -m benchmarks.mitigate``. The books and the costs are simulated.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wcrisk
from benchmarks.plan_program import SmallBook, best_plan
from benchmarks.timing import duration, print_header, print_row, timed
from wcrisk.book.basel import asset_correlation

LEVEL = 0.999
# The yearly cost of a unit of collateral. CDS costs each name's hazard times its LGD.
FUNDING = 0.004


def offers(credit: wcrisk.Counterparties) -> pd.DataFrame:
    """Return CDS and collateral on every name."""
    costs = {"cds": credit.hazards[:, 0] * credit.lgd, "collateral": FUNDING}
    tables = (
        pd.DataFrame({"names": credit.names, "change": k, "cost": c}) for k, c in costs.items()
    )
    return pd.concat(tables, ignore_index=True)


def whole_commands(folder: Path) -> None:
    """Time the commands on 220 names x 2,000 scenarios, with 440 actions."""
    exposures, credit = wcrisk.demo_book()
    names = {"name": credit.names, "pd": credit.default_probability(), "lgd": credit.lgd}
    pd.DataFrame(exposures.values, columns=credit.names).to_csv(folder / "e.csv", index=False)
    pd.DataFrame(names).to_csv(folder / "c.csv", index=False)
    offers(credit).to_csv(folder / "a.csv", index=False)

    def run(command: str, *options: str, repeats: int = 1) -> tuple[float, str]:
        line = [sys.executable, "-m", "wcrisk", command, "e.csv", "c.csv", *options]
        return timed(lambda: subprocess.check_output(line, cwd=folder, text=True), repeats)

    stress = run("stress", repeats=2)[0]
    print_header("220 names x 2,000 scenarios, 440 actions", "Time", "Over `stress`", "Gap")
    print_row("`stress`", duration(stress), "1x", "")
    for options in (("--budget", "1m"), ("--budget", "1m", "--json"), ("--cut", "25%", "--json")):
        seconds, text = run("mitigate", "--actions", "a.csv", *options)
        gap = f"{json.loads(text)['gap']:.2%}" if "--json" in options else ""
        print_row(
            f"`mitigate {' '.join(options)}`", duration(seconds), f"{seconds / stress:.1f}x", gap
        )


def beside_cvxpy(names: int, scenarios: int) -> None:
    """Time both on a book whose sets of defaults can be listed, and check that they agree."""
    exposures, credit = wcrisk.demo_book(counterparties=names, scenarios=scenarios)
    pds, most = credit.default_probability(), exposures.values.max(axis=0)
    actions = offers(credit).assign(most=np.tile(most, 2))
    budget = 0.05 * float(actions["cost"] @ actions["most"])
    values = exposures.values[:, :, None]
    book = SmallBook(values, exposures.weights, pds, credit.lgd, asset_correlation(pds))
    terms = {kind: (rows["cost"].to_numpy(), most) for kind, rows in actions.groupby("change")}
    peer, least = timed(lambda: best_plan(book, terms, LEVEL, budget=budget), 1)
    ours, plan = timed(
        lambda: wcrisk.mitigate(exposures, credit, actions, budget=budget, curve=False), 2
    )
    if abs(plan.after / least - 1) > 0.01:
        raise SystemExit(f"The optima disagree: {plan.after:,.0f} and {least:,.0f}")
    cells = duration(peer), duration(ours), f"{peer / ours:.3g}x", f"{plan.after / least - 1:+.2%}"
    print_row(f"{names} x {scenarios}", *cells)


def main() -> None:
    """Print both tables. The small books go first, and so compile the kernels."""
    warnings.simplefilter("ignore", wcrisk.WcriskWarning)
    print_header("Names x scenarios", "CVXPY with HiGHS", "`mitigate`", "Speed-up", "Difference")
    for size in ((4, 20), (7, 100), (8, 200)):
        beside_cvxpy(*size)
    with tempfile.TemporaryDirectory() as folder:
        whole_commands(Path(folder))


if __name__ == "__main__":
    main()
