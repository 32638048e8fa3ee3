"""Every risk figure of a book at one level, and the alpha of each."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wcrisk.book.basel import ALPHA_FLOOR
from wcrisk.core import checks
from wcrisk.core.arrays import Ints
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.ladder import FactorLadder, Ladder
from wcrisk.counterparty.ladder.own_scenarios import OwnScenarios
from wcrisk.counterparty.ladder.rung import Figure, Tail
from wcrisk.counterparty.ladder.samples import checked_paths
from wcrisk.counterparty.ladder.systematic import OrderedSystematic
from wcrisk.counterparty.ladder.total import SampledSystematic, Total
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION, checked_max_correlation
from wcrisk.credit.default_scenarios import ScenarioModel
from wcrisk.credit.states import Grid

# A loss ("systematic" or "total"), a measure ("cvar" or "var") and a rung.
Place = tuple[str, str, str]

_DEDUCTIONS = ("epe", "own", "none")
# Capital below this share of the figure that it comes from is quadrature noise.
_NO_CAPITAL = 1e-7


@dataclass(frozen=True)
class Options:
    """How figures are computed, validated once. `stress_test` explains each."""

    total: bool
    deduction: str
    paths: int | None
    seed: int
    max_correlation: float = DEFAULT_MAX_CORRELATION

    @classmethod
    def of(
        cls,
        total: Any,
        deduction: Any,
        paths: Any,
        seed: Any,
        max_correlation: Any = DEFAULT_MAX_CORRELATION,
    ) -> "Options":
        """Check a user's arguments."""
        deduction = checks.choice(deduction, "deduction", _DEDUCTIONS)
        total, seed = checks.flag(total, "total"), checks.count(seed, "seed", 0)
        return cls(
            total, deduction, checked_paths(paths), seed, checked_max_correlation(max_correlation)
        )


@dataclass(frozen=True, eq=False)
class Analysis:
    """The ladder of each loss of one book: "systematic", and "total" unless it is left out."""

    ladders: dict[str, Ladder]
    deduction: str

    @classmethod
    def of(
        cls,
        book: Book,
        level: float,
        options: Options,
        grid: Grid | None = None,
        specific: Ints | None = None,
    ) -> "Analysis":
        """Compute them, on a fixed `grid` for systematic loss if one is given."""
        if isinstance(book.model, ScenarioModel):
            own = OwnScenarios(book, book.model, level)
            return cls({"systematic": own, "total": own}, options.deduction)
        with task("systematic loss"):
            systematic: FactorLadder = (
                OrderedSystematic(book, level, grid)
                if book.copula_model.ordered
                else SampledSystematic(book, level, options.seed)
            )
            systematic.rungs["capped"] = systematic.capped(options.max_correlation)
        if not options.total:
            return cls({"systematic": systematic}, options.deduction)
        with task("total loss"):
            total = Total(systematic, options.paths, options.seed)
            total.rungs["capped"] = total.capped(options.max_correlation)
            total.add_highest_rungs(specific)
        return cls({"systematic": systematic, "total": total}, options.deduction)

    @property
    def book(self) -> Book:
        """The book."""
        return self.ladders["systematic"].book

    @property
    def level(self) -> float:
        """The confidence level."""
        return self.ladders["systematic"].level

    @property
    def main_loss(self) -> str:
        """The loss that a summary is about."""
        return "total" if "total" in self.ladders else "systematic"

    @functools.cached_property
    def solved(self) -> dict[Place, Figure]:
        """Every figure, with the coupling behind it."""
        solved = {
            (loss, measure, rung): figure
            for loss, ladder in self.ladders.items()
            for rung, figures in ladder.rungs.items()
            for measure, figure in figures.items()
        }
        if isinstance(self.ladders["systematic"], OwnScenarios):
            for measure in ("cvar", "var"):
                solved["total", measure, "any_dependence"] = solved["total", measure, "worst"]
        return solved

    @property
    def figures(self) -> dict[Place, Estimate]:
        """Every figure, before any deduction."""
        return {place: figure.estimate for place, figure in self.solved.items()}

    def tail(self, loss: str, rung: str) -> Tail:
        """Return what fills the tail of a rung's CVaR."""
        return self.solved[loss, "cvar", rung].tail()

    def deducted(self, expected_loss: Callable[[], float]) -> float:
        """Return what alpha takes off a figure whose coupling has this `expected_loss`."""
        return expected_loss() if self.deduction == "own" else self.deducted_at_epe

    def alphas(self) -> dict[Place, float | None]:
        """Return the alpha of every figure."""
        return {p: self.alpha(*p[:2], f.value, f.expected_loss) for p, f in self.solved.items()}

    def alpha(
        self, loss: str, measure: str, value: float, expected_loss: Callable[[], float]
    ) -> float | None:
        """Return the alpha of a `value` whose coupling has this `expected_loss`, if it has one."""
        capital = self.capital_at_epe(loss, measure)
        return None if capital is None else (value - self.deducted(expected_loss)) / capital

    def least_correlation(self, loss: str, measure: str, alpha: float) -> float | None:
        """Return the least correlation at which the capped rung has this `alpha`, if any."""
        ladder, capital = self.ladders[loss], self.capital_at_epe(loss, measure)
        if capital is None or not isinstance(ladder, FactorLadder):
            return None
        return ladder.least_correlation(measure, lambda mean: alpha * capital + self.deducted(mean))

    @property
    def deducted_at_epe(self) -> float:
        """What is taken off the figure with exposures at EPE."""
        return 0.0 if self.deduction == "none" else self.book.expected_loss

    def capital_at_epe(self, loss: str, measure: str) -> float | None:
        """Return alpha's denominator, or None if it is not above zero."""
        value = self.solved[loss, measure, "epe"].value
        capital = value - self.deducted_at_epe
        return capital if capital > _NO_CAPITAL * value else None


def refuse_meaningless(book: Book, options: Options, **asked: bool) -> None:
    """Refuse the options that were `asked` for, and that the book's credit model cannot use."""
    asked |= {"paths": options.paths is not None, "total=False": not options.total}
    asked["max_correlation"] = options.max_correlation != DEFAULT_MAX_CORRELATION
    if isinstance(book.model, ScenarioModel):
        unusable, why = (
            list(asked),
            "default scenarios, which are used as they stand and have no factors",
        )
    elif asked.get("specific") and not options.total:
        unusable, why = ["specific"], "systematic loss alone, in which no name defaults outright"
    else:
        unusable = [] if book.copula_model.ordered else ["even_grid"]
        why = "a model whose PDs do not all fall along one factor"
    if refused := [name for name in unusable if asked.get(name)]:
        raise InputError(f"{' and '.join(refused)} cannot be used with {why}. Leave that out.")


def floored(alpha: float | None) -> float | None:
    """Apply the Basel floor of 1.2 to an alpha that is defined."""
    return None if alpha is None else max(alpha, ALPHA_FLOOR)
