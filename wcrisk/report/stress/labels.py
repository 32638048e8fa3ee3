"""The names and colours of the losses and the rungs, until the ladder has its table."""

from dataclasses import dataclass

from wcrisk.core import charts


@dataclass(frozen=True)
class RungSpec:
    """How a rung is shown."""

    label: str
    short: str
    meaning: str
    colour: str


MEASURES = {"cvar": "CVaR", "var": "VaR"}
LOSSES = {"systematic": "Systematic loss", "total": "Total loss", "at_default": "Loss at default"}
RUNGS = {
    "epe": RungSpec(
        "Exposures fixed at EPE", "At EPE", "Each exposure is fixed at its mean.", "#9aa3af"
    ),
    "best": RungSpec("Best link to the credit cycle", "Best", "The best link.", charts.BEST),
    "independent": RungSpec(
        "Independent",
        "Independent",
        "Exposures vary as simulated, with no link to defaults.",
        charts.INDEPENDENT,
    ),
    "capped": RungSpec(
        "Gaussian link, correlation {cap}",
        "Gaussian",
        "The worst link through a Gaussian signal of the credit cycle.",
        charts.ACCENT,
    ),
    "systematic_optimum": RungSpec(
        "The worst link for systematic loss",
        "Systematic",
        "The link that is worst for systematic CVaR.",
        charts.NEUTRAL,
    ),
    "worst": RungSpec(
        "Any link to the credit cycle",
        "Cycle",
        "The worst link to the factors that drive all defaults.",
        charts.WORST,
    ),
    "specific": RungSpec(
        "Any link to the cycle and to {names}'s default",
        "Specific",
        "The same, and to the default of {names}.",
        charts.MODEL,
    ),
    "any_dependence": RungSpec(
        "Any link to the defaults", "Defaults", "The worst link to every default.", "#7a2e5c"
    ),
}
