"""The settings of a stress test, checked once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wcrisk.book.basel import SUPERVISORY_ALPHA
from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION, checked_max_correlation
from wcrisk.credit.model import CreditModel

_DEDUCTIONS = ("epe", "own", "none")
# Fewer paths have no standard error worth the name.
_LEAST_PATHS = 1000
# Fewer points leave cells too wide for the benchmark's quadrature to keep the margins.
_LEAST_EVEN_POINTS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class StressSettings:
    """The arguments of `stress_test` that are not inputs. It explains each."""

    level: float = 0.999
    horizon: float = 1.0
    max_correlation: float = DEFAULT_MAX_CORRELATION
    specific: Any = ()
    deduction: str = "epe"
    total: bool = True
    at_default: bool = True
    studies: bool | str = False
    order: Any = "exposure"
    target_alpha: float = SUPERVISORY_ALPHA
    pd_floor: bool = False
    even_grid: int | None = None
    paths: int | None = None
    seed: int = 0
    overlap: int = 1

    def __post_init__(self) -> None:
        names, points = self.specific, self.even_grid
        if names is None or isinstance(names, str) or not np.iterable(names):
            names = () if names is None else (names,)
        brief = isinstance(self.studies, str) and self.studies == "brief"
        assign(
            self,
            level=checks.level(self.level),
            horizon=checks.positive(self.horizon, "horizon"),
            max_correlation=checked_max_correlation(self.max_correlation),
            specific=tuple(dict.fromkeys(map(str, names))),
            deduction=checks.choice(self.deduction, "deduction", _DEDUCTIONS),
            total=checks.flag(self.total, "total"),
            at_default=checks.flag(self.at_default, "at_default"),
            studies="brief" if brief else checks.flag(self.studies, "studies"),
            target_alpha=checks.positive(self.target_alpha, "target_alpha"),
            pd_floor=checks.flag(self.pd_floor, "pd_floor"),
            even_grid=None
            if points is None
            else checks.count(points, "even_grid", _LEAST_EVEN_POINTS),
            paths=None if self.paths is None else checks.count(self.paths, "paths", _LEAST_PATHS),
            seed=checks.count(self.seed, "seed", 0),
            overlap=checks.count(self.overlap, "overlap"),
        )

    def refuse_meaningless(self, model: CreditModel) -> None:
        """Refuse the settings that were changed, and that the credit model cannot use."""
        changed = {
            "specific": bool(self.specific),
            "even_grid": self.even_grid is not None,
            "studies": bool(self.studies),
            "order": not isinstance(self.order, str) or self.order != "exposure",
            "paths": self.paths is not None,
            "total=False": not self.total,
            "max_correlation": self.max_correlation != DEFAULT_MAX_CORRELATION,
        }
        if not model.has_factors:
            unusable = list(changed)
            why = "default scenarios, which are used as they stand and have no factors"
        elif self.specific and not self.total:
            unusable = ["specific"]
            why = "systematic loss alone, in which no name defaults outright"
        else:
            unusable = [] if model.ordered else ["even_grid"]
            why = "a model whose PDs do not all fall along one factor"
        if refused := [name for name in unusable if changed[name]]:
            raise InputError(f"{' and '.join(refused)} cannot be used with {why}. Leave that out.")
