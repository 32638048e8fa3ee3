"""From a simulated ORE folder to the cheapest plan, and that plan under a stress scenario."""

import warnings

import pandas as pd

import wcrisk
from cases.ore_simulation import simulated_folder
from cases.study import Study, main

DATA = "an ORE output folder; a counterparties.csv in it takes the place of ORE's curves"
CUT = 0.25
ADVERSE = pd.DataFrame({"names": "all", "change": ["pd_multiplier", "lgd_add"], "amount": [2, 0.1]})


def run(study: Study) -> None:
    """Find the cheapest CDS that take a quarter off the worst case, and stress that plan."""
    size = (60, 3) if study.quick else (2000, 8)
    folder = study.data or simulated_folder(study.folder / "simulated", *size)
    with warnings.catch_warnings(action="ignore", category=wcrisk.WcriskWarning):
        plan = wcrisk.mitigate(folder, cut=CUT)
    study.table("plan", plan.summary())
    assert plan.curve is not None
    study.table("cost_against_risk", plan.curve.set_index("cost"))
    plan.to_html(study.folder / "plan.html")

    hedges = plan.changes()
    scenarios = {"hedged": hedges, "adverse": ADVERSE, "both": pd.concat([ADVERSE, hedges])}
    changes = pd.concat(rows.assign(scenario=name) for name, rows in scenarios.items())
    result = wcrisk.what_if(folder, changes=changes.reset_index(drop=True))
    study.table("scenarios", result.summary().xs((result.loss, "worst"), level=["loss", "rung"]))
    result.to_html(study.folder / "scenarios.html")


if __name__ == "__main__":
    main(run, "hedging_plan", DATA)
