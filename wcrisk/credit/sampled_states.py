"""An importance sample of the factors, for models that have no single ordered one.

The points are scrambled Sobol points in independent batches, whose spread gives the error. They
are stretched along the directions in which the book's expected loss rises most.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import SolverError
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.states import Grid, Signal, tail_edges, tail_quantile
from wcrisk.numerics.random_points import sobol_digits, sobol_points

BATCHES = 8
# The random streams: couplings are fitted on one, valued on another, and checked on a third.
FITTING, FRESH, CHECKING = 1, 2, 3
# A standard error from so few batches is widened, so that 1.96 of it still make a 95% interval.
_STUDENT = float(stdtrit(BATCHES - 1, 0.975) / ndtri(0.975))
# The search for bad directions: its starts and steps, and the cosine above which two are one.
_STARTS, _STEPS, _ALIKE = 8, 10, 0.9
# Up to this many factors, the states lie densely in every direction.
FEW_FACTORS = 3
# Past that, up to so many names' directions are added: those at a cosine below the first figure to
# all the others, in which the loss rises by more than the second's share of its rise to the peak.
_MOST_ADDED, _COVERED, _LEAST_HEIGHT = 64, 0.5, 0.05
# Along a direction, the density rises at this rate up to the tail, and falls past it like a
# normal law of this deviation. That puts about half of the points where the tail's losses are.
_RISE, _FALL, _CELL = 0.4, 0.75, 0.05
_SIGNAL_POINTS = 256
# A signal of correlation r in d factors spreads a state over a share (1 - r^2)^d of the sample.
# It is fitted on as many factors as leave this many states, and checked on all if those leave 16.
_STATES_TO_FIT, _STATES_TO_CHECK = 250, 16
# Past this correlation a signal is narrower than the gaps between the points.
_SHARPEST = 0.98
# States that miss this share of the expected loss, beyond six standard errors, are refused.
_PD_MISSED = 0.05


@dataclass(frozen=True, eq=False)
class StateSampler:
    """A mixture of laws, each normal but along one direction.

    Attributes
    ----------
    frames : (C, d, d) array
        For each part, orthonormal axes as rows. The first points to large losses.
    shares : (C,) array
        The first is the largest.
    depth : float
        The score along such an axis at which the tail begins.
    """

    frames: Floats
    shares: Floats
    depth: float
    seed: int

    @classmethod
    def of(cls, model: CopulaModel, sizes: Floats, level: float, seed: int) -> "StateSampler":
        """Find where ``sizes @ conditional PD`` peaks on the sphere whose radius is the tail's."""
        depth, axes = max(-tail_quantile(level), 1.0), np.eye(model.dimension)

        def loss(directions: Floats) -> Floats:
            return np.reshape(
                sizes @ model.conditional_pd(depth * directions), directions.shape[:-1]
            )

        points = np.vstack((-axes, axes))
        points = points[np.argsort(-loss(points), kind="stable")[:_STARTS]]
        for _ in range(_STEPS if len(axes) > 1 else 0):
            slopes = loss(points[:, None] + 0.05 * axes) - loss(points)[:, None]
            points = _unit(1.01 * points + _unit(slopes))
        heights, kept = loss(points), list[int]()
        for index in np.argsort(-heights, kind="stable"):
            if not (points[kept] @ points[index] > _ALIKE).any():
                kept.append(index)
        shares = np.maximum(heights[kept] / (heights.max() or 1.0), 0.1) ** 2
        points, shares = _with_uncovered(model, loss, points[kept], shares / shares.sum())
        # Student's variance, the last factor, matters more than the weaker loadings.
        rest = np.roll(axes, 1, axis=0) if model.factors.dof is not None else axes
        frames = []
        for point in points:
            frame = np.linalg.qr(np.vstack((point, points, rest)).T)[0].T
            frames.append(frame * np.sign(frame[0] @ point))
        return cls(np.array(frames), shares, depth + 0.2, seed)

    def draw(self, count: int, stream: int) -> tuple[Floats, Floats, Ints]:
        """Return about `count` points, their masses and their batches."""
        size, dimension = max(count // BATCHES, 1), self.frames.shape[1]
        random = np.random.default_rng((self.seed, stream))
        points = np.vstack(
            [sobol_points(sobol_digits(size, dimension, random), random) for _ in range(BATCHES)]
        )
        edges = np.arange(-6.5, self.depth + 6, _CELL)
        middles = edges[1:] - _CELL / 2
        beyond = np.maximum(middles - self.depth, 0) / _FALL
        logs = _RISE * middles.clip(0, self.depth) - (np.minimum(middles, 0) ** 2 + beyond**2) / 2
        chances = np.exp(logs) / np.exp(logs).sum()
        starts = np.cumsum(self.shares) - self.shares
        part = np.searchsorted(starts, points[:, 0], side="right") - 1
        along = (points[:, 0] - starts[part]) / self.shares[part]
        along = np.interp(along, np.append(0, np.cumsum(chances)), edges)
        normals = np.column_stack((along, ndtri(points[:, 1:])))
        scores = np.empty(normals.shape)
        for index, frame in enumerate(self.frames):
            scores[part == index] = normals[part == index] @ frame
        along = scores @ self.frames[:, 0].T
        density = np.pad(chances / _CELL, 1)[np.searchsorted(edges, along)]
        ratios = (density * np.exp(along**2 / 2) * math.sqrt(2 * math.pi)) @ self.shares
        masses = np.hstack([to_unit_sum(1 / each / size) for each in ratios.reshape(BATCHES, -1)])
        return scores, masses / BATCHES, np.arange(BATCHES).repeat(size)

    def states(self, model: CopulaModel, sizes: Floats, count: int, stream: int) -> "SampledStates":
        """Return `count` states from the worst up, after checking that they give back the PDs."""
        scores, masses, batches = self.draw(count, stream)
        pds = model.conditional_pd(scores)
        by_batch = (pds * masses) @ np.eye(BATCHES)[batches]
        missed = np.abs(by_batch.sum(axis=1) - model.pd) - 6 * batch_error(by_batch.T)
        if not sizes @ np.maximum(missed, 0) <= _PD_MISSED * sizes @ model.pd:
            raise SolverError(
                f"The {masses.size:,} sampled credit states do not give back the PDs, which "
                "happens when rare defaults hang on many separate factors. Use fewer factors."
            )
        order = np.argsort(-sizes @ pds, kind="stable")
        terms = scores[order, None], np.ones((order.size, 1)), masses[order], batches[order]
        return SampledStates(*terms, self, stream)


@dataclass(frozen=True, eq=False)
class SampledStates:
    """Points that stand for the factors' law. See `States` for the arrays."""

    nodes: Floats
    shares: Floats
    masses: Floats
    batches: Ints
    sampler: StateSampler
    stream: int

    def axis_cells(self, level: float) -> tuple[Ints, Floats]:
        """Return each state's cell along the worst direction, and its score. Low is bad."""
        scores = self.nodes[:, 0] @ -self.sampler.frames[0, 0]
        return np.searchsorted(tail_edges(level), scores), scores

    def signal(self, correlation: float, scenarios: int) -> Signal:
        """Return a signal of the leading factors, which the market could use at the least."""
        r = min(correlation, _SHARPEST)
        return self._signal(r, max(self._factors_within(r, _STATES_TO_FIT), 2))

    def whole_signal(self, correlation: float, scenarios: int, more: int = 1) -> Signal | None:
        """Return a signal of all the factors, or None if the states are too few for one."""
        dimension = self.nodes.shape[2]
        if (
            correlation > _SHARPEST
            or self._factors_within(correlation, _STATES_TO_CHECK) < dimension
        ):
            return None
        return replace(self, stream=CHECKING)._signal(correlation, dimension, more)

    def along_axis(self, level: float) -> tuple[Grid, Signal]:
        """Return cells of the score along the worst direction, and the states' law given each."""
        grid = Grid.between(tail_edges(level))
        cells = np.eye(grid.masses.size)[self.axis_cells(level)[0]].T
        return grid, Signal(grid.masses, cells * self.masses / grid.masses.clip(1e-300)[:, None])

    def _factors_within(self, correlation: float, states: int) -> int:
        return int(math.log(self.masses.size / states) / -math.log1p(-(correlation**2) - 1e-9))

    def _signal(self, r: float, factors: int, more: int = 1) -> Signal:
        """Weigh each state by Mehler's kernel: its density given U, over its own density."""
        sampler = replace(self.sampler, depth=r * self.sampler.depth + 0.5)
        count = more * _SIGNAL_POINTS * (2 if r > 0.5 else 1)
        points, masses, batches = sampler.draw(count, stream=self.stream + 100)
        axes = self.sampler.frames[0, :factors]
        u, z, rest = points @ axes.T, self.nodes[:, 0] @ axes.T, 1 - r * r
        squares = np.add.outer(np.square(u).sum(axis=1), np.square(z).sum(axis=1))
        logs = (2 * r * u @ z.T - r * r * squares) / (2 * rest) - len(axes) * math.log(rest) / 2
        return Signal(masses, np.exp(np.maximum(logs, -300.0)) * self.masses, batches)


def _with_uncovered(
    model: CopulaModel, loss: Callable[[Floats], Floats], peaks: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    """Add the directions of names whose factors the `peaks` leave out, and return all the shares.

    A crash of such a sector is too rare for the sample to see unaided, but its losses reach the
    tail. Most samples would then be low, and their batches would not show it.
    """
    loadings, count = model.kinds[0].factors.loadings, model.factors.loadings.shape[1]
    if count <= FEW_FACTORS:
        return peaks, shares
    # Student's variance stays where the first peak has it.
    points = np.tile(peaks[0], (2 * len(loadings), 1))
    points[:, :count] = _unit(np.vstack((loadings, -loadings))) * np.linalg.norm(peaks[0, :count])
    points = np.unique(points.round(9), axis=0)
    calm, top = loss(np.array([peaks[0] * (np.arange(peaks.shape[1]) >= count), peaks[0]]))
    heights, added = (loss(points) - calm) / ((top - calm) or 1.0), list[int]()
    for index in np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > _LEAST_HEIGHT)]:
        covering = _unit(np.vstack((peaks, points[added]))[:, :count])
        if (
            len(added) < _MOST_ADDED
            and (covering @ _unit(points[[index], :count])[0] < _COVERED).all()
        ):
            added.append(index)
    more = shares[0] * np.minimum(heights[added], 1.0) ** 2
    more *= min(1.0, 1 / (more.sum() or 1.0))
    return np.vstack((peaks, points[added])), np.append(shares, more) / (1 + more.sum())


def batch_error(totals: Floats) -> Floats:
    """Return the standard error of the sum over the first axis, which holds the batches."""
    return np.asarray(totals.std(axis=0, ddof=1) * math.sqrt(BATCHES) * _STUDENT)


def to_unit_sum(masses: Floats) -> Floats:
    """Make sampled masses add up to 1 at the cost of the largest, which lie far from the tail."""
    shift = (1 - masses.sum()) * masses**2 / np.square(masses).sum()
    moved = np.maximum(masses + shift, masses / 10)
    return np.asarray(moved / moved.sum())


def _unit(rows: Floats) -> Floats:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300))
