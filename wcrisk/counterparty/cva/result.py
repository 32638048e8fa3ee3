"""The result of `cva_bounds`."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from wcrisk.core import charts, checks
from wcrisk.core.documented import Documented
from wcrisk.core.frozen import Source

CASES = ("best", "independent", "worst")
# More bars or lines than this cannot be told apart.
_PLOTTED_SETS = 30


@dataclass(frozen=True)
class CvaErrors:
    """The standard errors that come from having finitely many paths."""

    independent: float
    worst: float | None


@dataclass(frozen=True)
class CappedCva:
    """The range of CVA over the Gaussian links of one correlation, and its limits."""

    best: float
    worst: float
    lower: float
    upper: float


@dataclass(frozen=True)
class CvaAddOn:
    """What wrong-way risk adds to the independent CVA."""

    capped: float
    worst: float
    jump: float


@dataclass(frozen=True)
class BilateralCva:
    """CVA less DVA at the first of the two defaults. Above 0 it is a cost to the bank."""

    best: float
    independent: float
    worst: float
    dva: float


@dataclass(frozen=True)
class CvaDrivers:
    """The dates and the paths that carry the worst CVA."""

    independent_by_date: tuple[float, ...]
    worst_by_date: tuple[float, ...]
    paths: tuple[str, ...]
    path_amounts: tuple[float, ...]
    path_times: tuple[float, ...]


@dataclass(frozen=True)
class HullWhiteSlope:
    """Hull and White's b, per unit of currency or per standard deviation of value."""

    b: float
    per_deviation: bool = False

    def __str__(self) -> str:
        return f"{self.b:g}{'sd' if self.per_deviation else ''}"


@dataclass(frozen=True)
class OwnCredit:
    """The bank's credit. Its `hazard` is the mean up to the last date, or None if infinite."""

    name: str
    hazard: float | None
    recovery: float
    correlation: float


@dataclass(frozen=True)
class CvaSettings:
    """What `cva_bounds` was asked for, and the number of paths that have any weight."""

    paths: int
    max_correlation: float
    hull_white: tuple[HullWhiteSlope, ...]
    own: OwnCredit | None
    jumps: tuple[str, ...] = ()


@dataclass(frozen=True)
class CvaRange:
    """The CVA of one netting set, one counterparty or the book, in the cube's unit.

    A field is None where it was not asked for, or in a result stored before it existed.

    Attributes
    ----------
    best, independent, worst : float
        The least CVA under any link to the default time, that with none, and the largest.
    gap : float
        The largest relative distance of any figure here from its proven limit.
    scenario_error
        ``.independent`` and ``.worst``: their standard errors from having finitely many paths.
        The second is None where too few paths carry the worst CVA to tell.
    effective_scenarios : float
        How many paths carry the worst CVA: the reciprocal Herfindahl index of their shares.
    tempered : tuple of float
        The bound at each of `CvaBounds.correlation`.
    capped
        ``.best`` and ``.worst`` over the Gaussian links of ``settings.max_correlation``. Each is
        attained, and no such link passes ``.lower`` and ``.upper``. Other links can, even with a
        lower measured correlation.
    gaussian : float
        The CVA under a wrong-way Gaussian copula of that correlation.
    hull_white : tuple of float
        The CVA under Hull and White's model, for each b in the order given.
    hull_white_correlation : tuple of float
        For each b, the least r at which a Gaussian link reaches that CVA, rounded up to 0.001.
    hull_white_b : tuple of float
        Each b per unit of currency. None for the book, as it may differ by counterparty.
    bilateral
        ``.best``, ``.independent`` and ``.worst`` of CVA less DVA under any link to the two
        defaults, and the ``.dva`` in the independent figure.
    interval : mapping of str to pair
        For each key of `figures`, a 95% interval that allows for the sampling of paths and for the
        grid. It is None where too few paths carry the figure.
    drivers
        ``.independent_by_date`` and ``.worst_by_date``: what a default up to each of
        `CvaBounds.times` adds. ``.paths`` are the ten that add most to the worst CVA, with their
        ``.path_amounts``, and their ``.path_times`` of default, as means weighted by the loss.
    add_on
        ``.capped`` and ``.worst``: the worst CVAs less the independent. ``.jump`` is the part of
        the independent CVA that comes from jumps at default.
    """

    best: float
    independent: float
    worst: float
    gap: float
    scenario_error: CvaErrors
    effective_scenarios: float
    tempered: tuple[float, ...] = ()
    capped: CappedCva | None = None
    gaussian: float | None = None
    hull_white: tuple[float, ...] | None = None
    hull_white_correlation: tuple[float, ...] | None = None
    hull_white_b: tuple[float, ...] | None = None
    bilateral: BilateralCva | None = None
    interval: Mapping[str, tuple[float, float] | None] = field(default_factory=dict, hash=False)
    drivers: CvaDrivers | None = None
    add_on: CvaAddOn | None = None

    def figures(self) -> dict[str, float]:
        """Return each CVA but the tempered, under keys like "capped_worst" and "hull_white_1"."""
        found = {"best": self.best, "independent": self.independent, "worst": self.worst}
        if self.capped is not None:
            found |= {"capped_best": self.capped.best, "capped_worst": self.capped.worst}
        if self.gaussian is not None:
            found["gaussian"] = self.gaussian
        found |= {f"hull_white_{n}": cva for n, cva in enumerate(self.hull_white or (), 1)}
        if self.bilateral is not None:
            found |= {f"bilateral_{case}": getattr(self.bilateral, case) for case in CASES}
        return found


@dataclass(frozen=True, repr=False)
class CvaBounds(Documented):
    """The result of `cva_bounds`.

    Attributes
    ----------
    netting_sets : mapping of str to CvaRange
        Each netting set on its own.
    counterparties : mapping of str to CvaRange
        Each counterparty's sets together. It defaults once, so this range can be narrower than
        the sum of theirs.
    total : CvaRange
        The sum over counterparties, which one joint law attains. Each counterparty has a link of
        its own. The bilateral best and worst are limits that may not be attained, since the bank
        too defaults only once.
    correlation : tuple of float
        The points of the tempered path, if one was asked for.
    notes : tuple of str
        What a user should know about the inputs.
    sources : tuple of Source
        The ``name`` and ``sha256`` of the input files.
    unit : str or None
        Of every amount, if the exposures state one.
    settings
        ``.paths``, ``.max_correlation``, ``.hull_white`` (each with ``.b`` and ``.per_deviation``),
        ``.own`` (None, or ``.name``, mean ``.hazard``, ``.recovery`` and ``.correlation``) and
        ``.jumps``, the netting sets whose exposure changes at default.
    times : tuple of float
        The cube's dates, in years from `as_of`.
    as_of : datetime.date or None
        Today's date, if the exposures state it.
    """

    _kind = "cva"
    _document_module = "wcrisk.report.cva.document"

    netting_sets: Mapping[str, CvaRange]
    counterparties: Mapping[str, CvaRange]
    total: CvaRange
    correlation: tuple[float, ...]
    notes: tuple[str, ...]
    sources: tuple[Source, ...]
    unit: str | None = None
    settings: CvaSettings | None = None
    times: tuple[float, ...] = ()
    as_of: datetime.date | None = None

    def __repr__(self) -> str:
        total = self.total
        return (
            f"CvaBounds({len(self.netting_sets):,} netting sets: best={total.best:,.2f}, "
            f"independent={total.independent:,.2f}, worst={total.worst:,.2f})"
        )

    def summary(self, by: str = "netting_set") -> pd.DataFrame:
        """Return a DataFrame with a row for each "netting_set", or for each "counterparty"."""
        checks.choice(by, "by", ("netting_set", "counterparty"))
        ranges = self.netting_sets if by == "netting_set" else self.counterparties
        rows = [self._row(each) for each in ranges.values()]
        return pd.DataFrame(rows, pd.Index(list(ranges), name=by), dtype=float)

    def _row(self, cva: CvaRange) -> dict[str, float | None]:
        row: dict[str, float | None] = {case: getattr(cva, case) for case in CASES}
        row |= {
            f"tempered {r:.15g}": v for r, v in zip(self.correlation, cva.tempered, strict=True)
        }
        errors = cva.scenario_error
        row |= {"independent_error": errors.independent, "worst_error": errors.worst}
        row |= {"gap": cva.gap, **cva.figures()}
        correlations = enumerate(cva.hull_white_correlation or (), 1)
        row |= {f"hull_white_{n}_correlation": r for n, r in correlations}
        return row | {f"add_on_{k}": v for k, v in (vars(cva.add_on) if cva.add_on else {}).items()}

    def plot(self) -> Any:
        """Return a plotly figure of the 30 sets with the largest worst case.

        It shows their tempered paths if there are any, and otherwise their ranges.
        """
        largest = self.summary().nlargest(_PLOTTED_SETS, "worst")
        names = [charts.plain(name) for name in largest.index]
        if self.correlation:
            title = "CVA as more dependence is allowed"
            axis = "Correlation of a Gaussian copula with as much relative entropy"
            figure = charts.figure(title, axis, "CVA")
            for name, label in zip(largest.index, names, strict=True):
                path = self.netting_sets[name].tempered
                figure.add_scatter(x=self.correlation, y=path, name=label, mode="lines+markers")
            return figure
        figure = charts.figure("CVA under any link to the defaults", "", "CVA")
        colours = {"best": charts.BEST, "independent": charts.INDEPENDENT, "worst": charts.WORST}
        for case, colour in colours.items():
            figure.add_bar(x=names, y=largest[case], name=case, marker_color=colour)
        return figure.update_xaxes(type="category")
