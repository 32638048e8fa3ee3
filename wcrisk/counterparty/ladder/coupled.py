"""A rung is a choice of the credit state S with which the market scenario may be coupled."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.figure import Figure, Figures, Proof, Tail
from wcrisk.credit.default_sets import DefaultSets


class Quantiles(Protocol):
    """A loss distribution, resolved near one quantile."""

    def var(self, tail: float) -> float:
        """Return the loss that is exceeded with probability `tail`."""

    def cvar(self, tail: float) -> float:
        """Return the mean of the largest losses of probability `tail`."""

    def excess(self, threshold: float) -> float:
        """Return the expected excess over `threshold`, or infinity if it is not known."""


class TailLoss(Protocol):
    """The law of a loss given each scenario and each coupled state. Couplings are M x N."""

    @property
    def sets(self) -> DefaultSets | None:
        """The credit outcomes, unless the loss is a function of the one factor."""

    @property
    def tolerance(self) -> float:
        """The relative accuracy that is worth asking of a figure."""

    @property
    def large(self) -> bool:
        """Whether a pass over the losses is dear."""

    def guess_var(self, coupling: Floats, tail: float, near: float = 0.0) -> float:
        """Return about the VaR under a coupling, quickly. It is no less than about `near`."""

    def beyond(self, threshold: float, excess: bool) -> Floats:
        """Return the expected `excess` over `threshold`, or else its chance: scenarios x states."""

    def locate(
        self, coupling: Floats, tail: float, measure: str, found: Any = None, near: float = 0.0
    ) -> Quantiles:
        """Resolve the quantile under a coupling, as finely as the `measure` needs.

        The search starts from what was `found` for that coupling earlier, or else `near` its VaR.
        """

    def errors(self, coupling: Floats, tail: float, found: Any) -> tuple[float, float]:
        """Return the standard errors of the chance of the VaR, and of the expected excess."""

    def estimate(self, coupling: Floats, tail: float, measure: str, found: Any = None) -> Estimate:
        """Return the CVaR or the VaR under a coupling."""

    def tail(self, coupling: Floats, tail: float, found: Any) -> Tail:
        """Return what fills the tail under a coupling."""


@dataclass(frozen=True, eq=False)
class Coupled:
    """The N states that the scenarios of a `book` may be coupled with, and the loss given each.

    Attributes
    ----------
    masses : (N,) array
    means : callable
        Returns two factors, (M, J) and (J, N), of the mean loss given a scenario and a state.
    fit, fresh : TailLoss
        Couplings are found on the first and valued on the second. They differ if sets are drawn.
    runs : int
        The states are this many runs of neighbouring cells, or 0 if they are sampled.
    batches : (N,) int array or None
        The batch of each state, if their sampling is not in the errors of `fresh`.
    check : Coupled or None
        The same on other sampled states.
    """

    book: Book
    masses: Floats
    means: Callable[[], tuple[Floats, Floats]]
    fit: TailLoss
    fresh: TailLoss
    runs: int = 1
    batches: Ints | None = None
    check: "Coupled | None" = None

    def figures(self, coupling: Floats, tail: float, found: Any = None, near: float = 0) -> Figures:
        """Value a coupling on the fresh sample."""
        loss, book = self.fresh, self.book
        found = loss.locate(coupling, tail, "cvar", found, near)
        proof = Proof(coupling, found.var(tail), sets=loss.sets, masses=self.masses)
        mean = functools.cache(lambda: mean_loss(book, coupling, self.masses, *self.means()))
        in_tail = functools.cache(lambda: loss.tail(coupling, tail, found))

        @functools.cache
        def figure(measure: str) -> Figure:
            return Figure(loss.estimate(coupling, tail, measure, found), book, mean, in_tail, proof)

        return figure


def mean_loss(book: Book, coupling: Any, masses: Floats, losses: Floats, pds: Floats) -> float:
    """Return the expected loss under a coupling, where that of a cell is ``losses @ pds``."""
    # Sampled states miss the mean a little, and miss it alike under independence.
    moved = np.vdot(coupling.T @ losses, pds.T) - book.weights @ losses @ pds @ masses
    return book.expected_loss + float(moved)
