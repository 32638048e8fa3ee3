"""The ladder of each loss of one book, held in order, and the alpha of each figure."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from wcrisk.book.basel import ALPHA_FLOOR
from wcrisk.core.errors import InputError, TooLargeError, warn
from wcrisk.core.progress import task
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.credit_models import specific_positions
from wcrisk.counterparty.ladder.figure import Figure
from wcrisk.counterparty.ladder.gaussian_link import Reached, gaussian_link
from wcrisk.counterparty.ladder.ladder import Ladder
from wcrisk.counterparty.ladder.one_factor import OneFactorLadder
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS, Place
from wcrisk.counterparty.settings import StressSettings

_Result = TypeVar("_Result")

# Capital below this share of the figure that it comes from is quadrature noise.
_NO_CAPITAL = 1e-7


class Analysis:
    """Every figure of a `book`, each solved when it is first asked for.

    `dated` builds the book of loss at default, if there is one. With `like`, the credit outcomes
    are drawn as in that analysis, so that the difference between the two is not mostly noise.
    """

    def __init__(
        self,
        book: Book,
        settings: StressSettings,
        dated: Callable[[Book], Book] | None = None,
        like: "Analysis | None" = None,
    ) -> None:
        settings.refuse_meaningless(book.model)
        specific_positions(settings.specific, book.names)
        self.settings, self._dated, self._like = settings, dated, like
        self.book = self._drawn_alike(book, "total")
        self.losses = list(LOSSES)[: 1 if not settings.total else 2 if dated is None else 3]
        self.notes: list[str] = []
        self._ladders: dict[str, Ladder] = {}

    @property
    def leading_loss(self) -> str:
        """The loss that a summary is about."""
        return self.losses[-1]

    def ladder(self, loss: str) -> Ladder:
        """Return the ladder of one of the `losses`."""
        if loss not in self._ladders:
            self._ladders[loss] = self._new_ladder(loss)
        return self._ladders[loss]

    def within_memory(self, work: Callable[["Analysis"], _Result]) -> _Result:
        """Do `work` on this analysis. If loss at default does not fit, leave it out and warn."""
        try:
            return work(self)
        except (TooLargeError, MemoryError) as error:
            if "at_default" not in self.losses:
                raise
            cause = str(error) or "The memory ran out."
        self.losses.remove("at_default")
        self._ladders.pop("at_default", None)
        self.warn(f"Loss at default is left out, so exposure is averaged and has no jump. {cause}")
        return work(self)

    def warn(self, text: str) -> None:
        """Issue a warning once, and keep it among the `notes`."""
        if text not in self.notes:
            self.notes.append(text)
            warn(text)

    def places(self, losses: Iterable[str] | None = None, shown: bool = False) -> list[Place]:
        """List the figures of some `losses` that the settings and the model give a meaning."""
        return [
            (loss, measure, key)
            for loss in (self.losses if losses is None else losses)
            for measure in MEASURES
            for key, spec in RUNGS.items()
            if self._applies((loss, measure, key)) and (spec.shown or not shown)
        ]

    def figure(self, loss: str, measure: str, rung: str) -> Figure:
        """Return the figure at one of the `places` that is sure to have one."""
        figure = self.found((loss, measure, rung))
        if figure is None:
            raise InputError(f"{LOSSES[loss]} has no rung {rung!r} with these settings.")
        return figure

    def found(self, place: Place) -> Figure | None:
        """Return a figure, held between its neighbours; or None if it has no meaning here."""
        if not self._applies(place):
            return None
        (loss, measure, rung), ladder = place, self.ladder(place[0])

        def solve() -> Figure | None:
            with task(LOSSES[loss]):
                figure = RUNGS[rung].solve(ladder, measure)
            return figure and self.held(figure, place)

        return ladder.once(("held", measure, rung), solve)

    def held(self, figure: Figure, place: Place) -> Figure:
        """Hold a figure of the rung at `place` between its neighbours, as far as noise explains."""
        (loss, measure, rung), spec = place, RUNGS[place[2]]
        what = f"The {MEASURES[measure]} of {LOSSES[loss].lower()} on the rung {rung!r}"
        if spec.contains and (below := self.found((loss, measure, spec.contains))):
            figure = figure.at_least(below, what)
        if spec.within and (above := self.found((loss, measure, spec.within))):
            figure = figure.at_most(above, what)
        return figure

    def alpha(
        self, loss: str, measure: str, value: float, expected_loss: Callable[[], float]
    ) -> float | None:
        """Return the alpha of a `value` whose coupling has this `expected_loss`, if it has one."""
        capital = self.capital_at_epe(loss, measure)
        return None if capital is None else (value - self.deducted(expected_loss)) / capital

    def alpha_at(self, place: Place) -> float | None:
        """Return the alpha of the figure at `place`."""
        figure = self.figure(*place)
        return self.alpha(*place[:2], figure.value, figure.expected_loss)

    def least_correlation(self, loss: str, measure: str, alpha: float) -> Reached | None:
        """Return the least correlation at which a Gaussian link has this `alpha`, if any."""
        if (capital := self.capital_at_epe(loss, measure)) is None:
            return None
        link = gaussian_link(self.ladder(loss))
        found = link.least_correlation(measure, lambda mean: alpha * capital + self.deducted(mean))
        if found is not None and not found.finished:
            self.warn(
                f"The search for the correlation that gives an alpha of {alpha:g} ran out of steps "
                f"for the {MEASURES[measure]} of {LOSSES[loss].lower()}. That correlation is at "
                f"least {found.correlation:.2g}, and may be higher."
            )
        return found

    def deducted(self, expected_loss: Callable[[], float]) -> float:
        """Return what alpha takes off a figure whose coupling has this `expected_loss`."""
        return expected_loss() if self.settings.deduction == "own" else self.deducted_at_epe

    @property
    def deducted_at_epe(self) -> float:
        """What is taken off the figure with exposures at EPE."""
        return 0.0 if self.settings.deduction == "none" else self.book.expected_loss

    def capital_at_epe(self, loss: str, measure: str) -> float | None:
        """Return alpha's denominator, or None if it is not above zero."""
        value = self.figure(loss, measure, "epe").value
        capital = value - self.deducted_at_epe
        return capital if capital > _NO_CAPITAL * value else None

    def _applies(self, place: Place) -> bool:
        (loss, measure, rung), spec = place, RUNGS[place[2]]
        defined = loss in self.losses and loss in spec.losses and measure in spec.measures
        return defined and RUNGS[rung].applies(self.settings, self.book.model)

    def _new_ladder(self, loss: str) -> Ladder:
        book, settings, model = self.book, self.settings, self.book.model
        if loss == "at_default":
            assert self._dated is not None
            dated = self._drawn_alike(self._dated(replace(book, sampled_sizes=None)), loss)
            return Ladder(dated, settings, self.ladder("total"))
        if loss == "total":
            # Without factors, nothing is left to average out.
            systematic = self.ladder("systematic")
            return Ladder(book, settings, systematic) if model.has_factors else systematic
        # A loss that is hedged beyond zero need not fall as the factor rises.
        exact = model.ordered and (book.protection is None or book.losses.min() >= 0)
        return (OneFactorLadder if exact else Ladder)(book, settings, None, model.has_factors)

    def _drawn_alike(self, book: Book, loss: str) -> Book:
        like = self._like
        if like is None or like.book.names != book.names or loss not in (*like.losses, "total"):
            return book
        other = like.book if loss == "total" else like.ladder(loss).book
        return replace(book, sampled_sizes=other.sizes)


def floored(alpha: float | None) -> float | None:
    """Apply the Basel floor of 1.2 to an alpha that is defined."""
    return None if alpha is None else max(alpha, ALPHA_FLOOR)
