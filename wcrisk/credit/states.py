"""States of the credit factors, by their normal scores: cells of a grid, or sampled points."""

import functools
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.credit.capped import signal_cells
from wcrisk.measures import CVaR
from wcrisk.numerics.quadrature import normal_masses, panel_nodes
from wcrisk.solvers.transport.initial_plans import comonotone_coupling

# Gauss-Legendre nodes in a cell: they give back a PD to 1e-7 on the coarsest grid.
_NODES = 4
# Cell edges around the level's own quantile, as (from, to, step) in standard deviations.
_BANDS = ((-2.0, 2.5, 0.125), (-3.0, 4.0, 0.25), (-18.0, 18.0, 0.5))
# Beyond this many standard deviations lies a probability of 1e-15.
REACH = 8.0
_LEVELS = (0.000001, 0.999999999)
# Up to this many scenarios, the signal's cells end where equally likely scenarios would.
_FEW_SCENARIOS = 40
# From -7.5 to 4.5, a signal up to the first correlation needs no narrower cells than the first
# width, and one up to the second none narrower than the second.
_WEAK, _NEARLY_WHOLE, _WEAK_CELL, _STRONG_CELL = 0.7, 0.99, 0.125, 0.04


@dataclass(frozen=True, eq=False)
class Signal:
    """States of the signal U of the capped rung.

    Attributes
    ----------
    masses : (I,) array
    law : (I, N) array
        The probability of each state of the factors given each of U, or an unbiased estimate.
    batches : (I,) int array or None
        The independent batch of each state, if they are sampled.
    """

    masses: Floats
    law: Floats
    batches: Ints | None = None


class States(Protocol):
    """N states of the factors, from the worst up. Each has J nodes, whose `shares` sum to 1."""

    @property
    def nodes(self) -> Floats:
        """The factors' normal scores, (N, J) or (N, J, factors)."""

    @property
    def shares(self) -> Floats:
        """The probability of each node given its state, (N, J)."""

    @property
    def masses(self) -> Floats:
        """The probability of each state."""

    @property
    def batches(self) -> Ints | None:
        """The independent batch of each state, if they are sampled."""

    def signal(self, correlation: float, scenarios: int) -> Signal:
        """Return the states of a signal of this `correlation`, for so many `scenarios`."""

    def whole_signal(self, correlation: float, scenarios: int, more: int = 1) -> Signal | None:
        """Return other states of a signal, of every factor; or None if these are too few for it.

        Sampled ones are `more` times as many as those of `signal`.
        """

    def axis_cells(self, level: float) -> tuple[Ints, Floats]:
        """Return each state's cell along the worst direction, and its mean score. Low is bad."""

    def along_axis(self, level: float) -> "tuple[Grid, Signal | None]":
        """Return cells along the worst direction, and the law given each unless they are these."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells of a standard normal score, from the worst state up.

    Attributes
    ----------
    edges : (N + 1,) array
        Rising, from minus to plus infinity.
    nodes, shares : (N, J) arrays
        A quadrature rule for the mean over each cell. Each row of `shares` sums to 1.
    """

    edges: Floats
    nodes: Floats
    shares: Floats
    batches: None = None

    @classmethod
    def between(cls, inner_edges: Floats) -> "Grid":
        """Return the cells that finite, rising edges cut, each with a Gauss-Legendre rule."""
        ends = np.concatenate(([inner_edges[0] - 1], inner_edges, [inner_edges[-1] + 1]))
        nodes, weights = panel_nodes(ends, _NODES)
        shares = weights * np.exp(-(nodes**2 - nodes[:, :1] ** 2) / 2)
        edges = np.concatenate(([-np.inf], inner_edges, [np.inf]))
        return cls(edges, nodes, shares / shares.sum(axis=1, keepdims=True))

    @functools.cached_property
    def masses(self) -> Floats:
        """The probability of each cell."""
        return normal_masses(self.edges)

    @functools.cached_property
    def below(self) -> Floats:
        """The probability of a score below each edge."""
        return np.asarray(ndtr(self.edges))

    def signal(self, correlation: float, scenarios: int) -> Signal:
        """Return a signal with the cells of this grid, or wider ones where those will do."""
        edges = self.edges
        if correlation <= _NEARLY_WHOLE:
            width = (
                _WEAK_CELL if correlation <= _WEAK and scenarios > _FEW_SCENARIOS else _STRONG_CELL
            )
            inner = edges[np.abs(edges + 1.5) < 6]
            first = np.unique(np.floor(inner / width), return_index=True)[1]
            edges = np.concatenate(([-np.inf], inner[first], [np.inf]))
        if scenarios <= _FEW_SCENARIOS:
            edges = np.union1d(edges, ndtri(np.arange(1, scenarios) / scenarios))
        return Signal(*signal_cells(edges, self.edges, correlation))

    def whole_signal(self, correlation: float, scenarios: int, more: int = 1) -> Signal:
        """Return the `signal`: there is one factor, and nothing is sampled."""
        return self.signal(correlation, scenarios)

    def axis_cells(self, level: float) -> tuple[Ints, Floats]:
        """Return the cells' numbers, and their mean scores."""
        return np.arange(len(self.nodes)), (self.nodes * self.shares).sum(axis=1)

    def along_axis(self, level: float) -> tuple["Grid", None]:
        """Return these cells."""
        return self, None

    def adopt(self, coupling: Any, masses: Floats) -> Floats:
        """Move a coupling onto this grid from one whose cells have these `masses`.

        Within one of the old cells, the scenario is independent of the factor.
        """
        shares = comonotone_coupling(masses, self.masses)
        totals = shares.sum(axis=1, keepdims=True)
        np.divide(shares, totals, out=shares, where=totals > 0)
        return np.ascontiguousarray(coupling @ shares)


def tail_quantile(level: float) -> float:
    """Return the normal score below which the tail of a `level` lies."""
    if not _LEVELS[0] <= level <= _LEVELS[1]:
        raise InputError(
            f"level must lie between {_LEVELS[0]:f} and {_LEVELS[1]:.9f} for the credit model, "
            f"but it is {level!r}."
        )
    return float(ndtri(CVaR(level).tail))


def tail_edges(level: float, split: int = 1) -> Floats:
    """Return edges that are dense around the tail, `split` times as dense as the coarsest."""
    quantile = tail_quantile(level)
    bands = [np.arange(low * split, high * split + step, step) for low, high, step in _BANDS]
    edges: Floats = quantile + np.unique(np.concatenate(bands)) / split
    return edges[(edges > min(-REACH, quantile - 4)) & (edges < max(REACH, quantile + 1))]


def even_grid(states: int) -> Grid:
    """Return the paper's grid: equally spaced points on [-5, 5].

    Each point takes the probability between it and the point below, and the last also that above.
    """
    points = np.linspace(-5.0, 5.0, checks.count(states, "even_grid", minimum=2))
    edges = np.concatenate(([-np.inf], points[:-1], [np.inf]))
    return Grid(edges, points[:, None], np.ones((points.size, 1)))
