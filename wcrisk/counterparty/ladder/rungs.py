"""The one table of losses and of rungs. Every key, label, order and colour comes from here."""

from collections.abc import Callable
from dataclasses import dataclass

from wcrisk.core import charts
from wcrisk.core.arrays import Ints
from wcrisk.counterparty.credit_models import specific_positions
from wcrisk.counterparty.ladder import specific
from wcrisk.counterparty.ladder.coupled import Coupled
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.gaussian_link import gaussian_link
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.settings import StressSettings
from wcrisk.credit.model import CreditModel

# A loss, a measure and a rung.
Place = tuple[str, str, str]

# Each loss is nearer than the last to what a default really costs. A summary leads with the last.
LOSSES = {"systematic": "Systematic loss", "total": "Total loss", "at_default": "Loss at default"}
MEASURES = {"cvar": "CVaR", "var": "VaR"}
_OF_DEFAULTS = ("total", "at_default")


@dataclass(frozen=True, kw_only=True)
class RungSpec:
    """A class of links between the market and defaults, or one such link.

    Attributes
    ----------
    key : str
        Its name in results, in JSON and in a grid's columns.
    short, label, meaning : str
        For people: a column's heading, a row's, and a sentence. ``{correlation}`` stands for the
        `max_correlation`, and ``{names}`` for the `specific` names.
    solve : callable
        Returns a measure's figure on a ladder, or None if it is too dear to find.
    losses, measures : tuple of str
        Those that it is defined for.
    applies : callable
        Whether the settings and the credit model give it a meaning.
    contains, within : str or None
        The rungs that it can be no lower and no higher than.
    is_bound : bool
        Whether it is the worst of a class of links, or else one figure for comparison.
    shown : bool
        Whether it is a row of the screen and a column of a grid.
    states : callable or None
        Returns the credit states that it lets the market see. None stands for every default.
    """

    key: str
    short: str
    label: str
    meaning: str
    colour: str
    solve: Callable[[Ladder, str], Figure | None]
    losses: tuple[str, ...] = tuple(LOSSES)
    measures: tuple[str, ...] = tuple(MEASURES)
    applies: Callable[[StressSettings, CreditModel], bool] = lambda settings, model: True
    contains: str | None = None
    within: str | None = None
    is_bound: bool = True
    shown: bool = True
    states: Callable[[Ladder], Coupled | None] = lambda ladder: None


def _has_factors(settings: StressSettings, model: CreditModel) -> bool:
    return model.has_factors


def _at_epe(ladder: Ladder, measure: str) -> Figure:
    return ladder.averaged.at_epe(measure)


def _capped(ladder: Ladder, measure: str) -> Figure:
    return gaussian_link(ladder).figure(measure, ladder.settings.max_correlation)


def _chosen(ladder: Ladder) -> Ints:
    return specific_positions(ladder.settings.specific, ladder.book.names)


_SPECS = (
    RungSpec(
        key="epe",
        short="EPE",
        label="Exposures fixed at EPE",
        meaning="Each exposure is fixed at its mean, the expected positive exposure, with no jump. "
        "Alpha is 1 here.",
        colour=charts.NEUTRAL,
        solve=_at_epe,
        is_bound=False,
    ),
    RungSpec(
        key="best",
        short="Best",
        label="Best link to the credit cycle",
        meaning="The most favourable link to the factors that drive all defaults.",
        colour=charts.BEST,
        solve=lambda ladder, measure: ladder.best(measure),
        losses=("systematic",),
        measures=("var",),
        applies=_has_factors,
        within="independent",
        shown=False,
    ),
    RungSpec(
        key="independent",
        short="Independent",
        label="Independent",
        meaning="Exposures vary as simulated, with no link to defaults.",
        colour=charts.INDEPENDENT,
        solve=lambda ladder, measure: ladder.independent(measure),
        is_bound=False,
        states=lambda ladder: ladder.on_nothing(),
    ),
    RungSpec(
        key="capped",
        short="Gaussian",
        label="Gaussian link, correlation {correlation}",
        meaning="The worst link that passes through a Gaussian signal whose correlation with the "
        "credit cycle is {correlation}. That correlation is a setting, not an estimate. A link "
        "that acts only in crises can lose more, with no measured correlation at all.",
        colour=charts.MODEL,
        solve=_capped,
        applies=_has_factors,
        contains="independent",
        within="worst",
        states=lambda ladder: ladder.on_signal(ladder.settings.max_correlation, fit=False),
    ),
    RungSpec(
        key="systematic_optimum",
        short="Systematic",
        label="Worst link for systematic loss",
        meaning="The one link that makes systematic CVaR largest.",
        colour=charts.ACCENT,
        solve=lambda ladder, measure: ladder.systematic_optimum(measure),
        losses=_OF_DEFAULTS,
        applies=_has_factors,
        within="worst",
        is_bound=False,
        shown=False,
    ),
    RungSpec(
        key="worst",
        short="Cycle",
        label="Any link to the credit cycle",
        meaning="The worst link, of any kind and strength, to the factors that drive all defaults: "
        "general wrong-way risk.",
        colour=charts.WORST,
        solve=lambda ladder, measure: ladder.worst(measure),
        contains="independent",
        states=lambda ladder: ladder.on_factors(),
    ),
    RungSpec(
        key="specific",
        short="Specific",
        label="Any link to the cycle and to {names}'s default",
        meaning="The worst link to the credit cycle and to the defaults of {names}: specific "
        "wrong-way risk.",
        colour="#8c2d04",
        solve=lambda ladder, measure: specific.specific(ladder, measure, _chosen(ladder)),
        losses=_OF_DEFAULTS,
        applies=lambda settings, model: bool(settings.specific),
        contains="worst",
        within="any_dependence",
        states=lambda ladder: specific.on_defaults(ladder, _chosen(ladder), checked=False),
    ),
    RungSpec(
        key="any_dependence",
        short="Defaults",
        label="Any link to the defaults",
        meaning="The worst link between these scenarios and the defaults of this credit model.",
        colour="#4d1a00",
        solve=lambda ladder, measure: ladder.any_dependence(measure),
        losses=_OF_DEFAULTS,
        contains="worst",
    ),
)
RUNGS = {spec.key: spec for spec in _SPECS}
