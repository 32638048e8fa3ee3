"""Systematic loss under one ordered factor: the mean loss given the scenario and the factor."""

import functools
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.sparse import coo_array

from wcrisk.bounds.couplings.extremes import best_case, worst_case
from wcrisk.bounds.couplings.result import Bound, relative_gap
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.core.limits import require_memory
from wcrisk.counterparty.estimate import Estimate
from wcrisk.counterparty.ladder.coupled import Coupled
from wcrisk.counterparty.ladder.figure import Figure, Figures, Proof, Tail
from wcrisk.counterparty.ladder.ladder import Ladder, Link
from wcrisk.counterparty.ladder.monotone_tail import (
    FactorBook,
    FactorLoss,
    SignalLoss,
    gain_within_cells,
)
from wcrisk.counterparty.ladder.outcomes import Outcomes
from wcrisk.counterparty.ladder.threshold_search import ThresholdSearch
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.factor_states import FactorStates
from wcrisk.credit.model import Sampling
from wcrisk.credit.states import Grid, even_grid
from wcrisk.measures import CVaR, VaR

# A measure, "cvar" or "var", and a rung.
_Key = tuple[str, str]

# The grid is split ever finer until no figure moves by the first share. The second is refused.
_SPLITS = (2, 4, 8, 16, 32)
_SETTLED, _UNUSABLE = 3e-4, 1e-2


@dataclass(frozen=True, eq=False)
class _OnGrid:
    """The figures on a grid, the losses that give CVaR and VaR, and the worst case."""

    values: dict[_Key, float]
    cells: FactorLoss
    points: FactorLoss
    bound: Bound

    @classmethod
    def of(cls, book: FactorBook, level: float, grid: Grid, continuous: bool) -> "_OnGrid":
        tail, mean = CVaR(level).tail, book.at_epe()
        cells, mean_cells = FactorLoss.in_cells(book, grid), FactorLoss.in_cells(mean, grid)
        points = FactorLoss.at_edges(book, grid) if continuous else cells
        mean_points = FactorLoss.at_edges(mean, grid) if continuous else mean_cells
        bound = worst_case(cells.losses, CVaR(level), book.weights, grid.masses)
        values = {
            ("var", "epe"): mean_points.var(tail),
            ("var", "best"): points.best_var(tail),
            ("var", "independent"): points.var(tail),
            ("var", "worst"): points.worst_var(tail),
            ("cvar", "epe"): mean_cells.cvar(tail),
            ("cvar", "independent"): cells.cvar(tail),
            ("cvar", "worst"): bound.value,
        }
        return cls(values, cells, points, bound)


class OneFactorLadder(Ladder):
    """The exact method for losses that are not negative. Its figures settle together."""

    @functools.cached_property
    def outcomes(self) -> Outcomes:
        """The settled grid, and the mean loss in each of its cells."""
        book, grid = self.book, self.cells.grid
        sampling = Sampling(book.sizes, self.level, book.weights.size, systematic=True)
        return Outcomes(book, FactorStates(self._model, grid, sampling), sampling)

    @property
    def cells(self) -> FactorLoss:
        """The mean loss of each scenario in each cell."""
        return self._settled[0].cells

    @property
    def bound(self) -> Bound:
        """The worst CVaR, with its coupling of scenarios and cells."""
        return self._settled[0].bound

    @functools.cached_property
    def law_at_epe(self) -> tuple[Floats, Floats]:
        """The values and the masses of the loss with exposures at EPE."""
        return self.book.weights @ self.cells.losses, self.cells.grid.masses

    def exact_cells(self) -> FactorLoss:
        """Return the `cells`."""
        return self.cells

    def at_epe(self, measure: str) -> Figure:
        """Return the figure with each exposure fixed at its mean."""
        return self._figure(measure, "epe")

    def best(self, measure: str) -> Figure:
        """Return the least VaR."""
        return self._figure(measure, "best")

    def independent(self, measure: str) -> Figure:
        """Return the figure when the scenario has no link to defaults."""
        return self._figure(measure, "independent")

    def worst(self, measure: str) -> Figure:
        """Return the worst case when the market sees the factor."""
        return self._figure(measure, "worst")

    def capped(self, measure: str, correlation: float) -> Figure:
        """Return the worst case when the market sees the factor through a signal."""

        def solve() -> Figure:
            search = ThresholdSearch(self._on_signal(correlation, measure), self.tail)
            # The factor's own cells err as they do at the two ends of the dial.
            error = max(self._settled[1][measure, end] for end in ("independent", "worst"))
            return (search.figure("cvar") if measure == "cvar" else search.var_alone()).widened(
                error
            )

        return self.once(("capped", measure, correlation), solve)

    def to_value_on(self, correlation: float, measure: str) -> Coupled:
        """Return the states of a signal, to value a coupling with them."""
        return self._on_signal(correlation, measure)

    def by_factor(self, measure: str) -> SignalLoss:
        """Return the loss given each cell."""
        loss, pds = self.cells if measure == "cvar" else self._settled[0].points, self.factors.pds
        return SignalLoss(loss, np.eye(pds.shape[1]), self.book.losses, pds)

    def under(self, link: Link, correlation: float = 0.0) -> Figures:
        """Return the figures under a `link` to the factor."""
        joint = link(self.book.weights, self.cells.grid)

        def figure(measure: str) -> Figure:
            loss = self.by_factor(measure)
            coupled = self._coupled(self.factors.masses, loss)
            return coupled.figures(joint, self.tail, loss.under(joint))(measure)

        return figure

    @property
    def _model(self) -> CopulaModel:
        return cast(CopulaModel, self.book.model)

    @functools.cached_property
    def _settled(self) -> tuple[_OnGrid, dict[_Key, float]]:
        """Refine the grid until every figure settles. Returns the figures, and their errors."""
        book, level, tail = self.book, self.level, self.tail
        pooled = FactorBook(book.losses, book.weights, self._model).pooled()
        if (points := self.settings.even_grid) is not None:
            size = 32.0 * points * sum(book.losses.shape)
            require_memory(size, f"An even grid of {points:,} points", "Use fewer points.")
        values: dict[_Key, float] = {}
        for split in _SPLITS:
            earlier, found = values, _OnGrid.of(pooled, level, self._model.grid(level, split), True)
            values = found.values
            # A best VaR can be nearly nothing, so a change counts against the figure at EPE too.
            scale = values["cvar", "epe"]
            changes = [relative_gap(values[key], earlier[key], scale) for key in earlier]
            if changes and max(changes) <= _SETTLED:
                break
        else:
            if max(changes) > _UNUSABLE:
                raise SolverError(
                    f"The credit grid did not settle: a figure still moves by {max(changes):.1%}. "
                    "Look for correlations very close to 1."
                )
        errors = {key: abs(values[key] - earlier[key]) for key in values}
        # A refinement can miss a kink by chance, so each CVaR is also checked within the cells.
        var = values["var", "independent"]
        excess = book.weights @ found.cells.excess(var) + found.points.excess_within_cells(var)
        doubts = {"independent": float(var + excess / tail) - values["cvar", "independent"]}
        if (duals := found.bound.duals) is not None:
            prices = duals.rows + duals.threshold
            doubts["worst"] = gain_within_cells(pooled, found.cells.grid, prices, tail) / tail
        errors |= {("cvar", m): max(errors["cvar", m], doubt) for m, doubt in doubts.items()}
        if points is None:
            return found, errors
        # The error of the paper's grid is its distance from the settled figures.
        even = _OnGrid.of(pooled, level, even_grid(points), False)
        return even, {key: abs(even.values[key] - values[key]) + errors[key] for key in values}

    def _figure(self, measure: str, rung: str) -> Figure:
        (found, errors), duals = self._settled, self.bound.duals
        value = limit = found.values[measure, rung]
        proof = Proof(None, found.values["var", rung])
        if (measure, rung) == ("cvar", "worst") and duals is not None:
            limit = self.bound.limit
            proof = Proof(self.bound.coupling, duals.threshold, duals.rows, limit)
        return Figure(
            Estimate(value, value, limit).widened(errors[measure, rung]),
            self.book,
            lambda: self.once(("mean", measure, rung), lambda: self._expected_loss(measure, rung)),
            lambda: self.once(("tail", rung), lambda: self._tail(rung)),
            proof,
        )

    def _on_signal(self, correlation: float, measure: str) -> Coupled:
        signal = self.cells.grid.signal(correlation, self.book.weights.size)
        return self._coupled(signal.masses, replace(self.by_factor(measure), law=signal.law))

    def _coupled(self, masses: Floats, loss: SignalLoss) -> Coupled:
        return Coupled(self.book, masses, lambda: (loss.losses, loss.pds @ loss.law.T), loss, loss)

    def _expected_loss(self, measure: str, rung: str) -> float:
        if rung in ("epe", "independent"):
            return self.book.expected_loss
        bound, cells = self.bound, self.cells
        if measure == "var":
            solve = worst_case if rung == "worst" else best_case
            bound = solve(cells.losses, VaR(self.level), cells.weights, cells.grid.masses)
        return float(bound.coupling.multiply(cells.losses).sum())

    def _tail(self, rung: str) -> Tail:
        """Return the tail that makes up a rung's CVaR."""
        book, (values, masses), pds = self.book, self.law_at_epe, self.factors.pds
        if rung == "epe":
            means, joint = (book.weights @ book.losses)[None], coo_array(masses[None])
            return Tail.of(joint, values[joint.col], self.tail, means, pds.T).at_epe(book)
        if rung == "worst":
            joint = coo_array(self.bound.coupling)
            return Tail.of(joint, self.cells.losses[joint.coords], self.tail, book.losses, pds.T)
        loss, joint = self.by_factor("cvar"), np.outer(book.weights, masses)
        return loss.tail(joint, self.tail, loss.under(joint))
