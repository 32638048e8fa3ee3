"""The factor form of a copula, which quadrature, Greeks, simulation and options all use."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from wcrisk.core.arrays import Bools, Floats
from wcrisk.core.errors import InputError, SolverError
from wcrisk.credit.copulas import factor_quadrature
from wcrisk.credit.copulas.factor_laws import FactorLaw, LogGamma, Pieces, Symmetric
from wcrisk.credit.copulas.factor_quadrature import Rule
from wcrisk.credit.copulas.idiosyncratic import Noise, Normal
from wcrisk.numerics.random_points import uniforms

# A name that the factors fix entirely keeps this much noise. It moves a price by about 1e-14,
# and gives the name a density and a fair share of any tie.
LEAST_SCALE = 2.0**-46

# The last refinement aims far below rounding, so what is left there will not go away.
_REFINEMENTS = 8
# Cells of a table of names by nodes, and nodes made at once: both stay in the processor's cache.
BLOCK_CELLS = 1 << 17
_LINE_NODES = 1 << 18
# Beyond these sizes of the outer rule (at its finest, at its coarsest), simulation is faster.
_MOST_OUTER_NODES = 300_000
_MOST_FIRST_OUTER_NODES = 6_000
_MOST_FACTORS = 8
_MOST_OUTER_INFORMATION = 5_000.0
# Above this ratio of loading to noise, panels need fewer nodes than equal steps.
STEEPEST_TRAPEZOID = 3.0
# Pairs are compared among this many names with the least noise, which set the step.
_STEEPEST_NAMES = 64
# Probabilities keep their relative accuracy down to exp(-this).
RAREST = 60.0


class LatentMargin(Protocol):
    """The laws of the names' latent variables. Arrays are (..., d)."""

    def split(self, score: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities below and above `score`."""

    def log_pdf(self, score: Floats) -> Floats:
        """Return the logarithm of the density."""

    def quantile(self, u: Floats, v: Floats) -> Floats:
        """Return the score that has `u` below it and ``v = 1 - u`` above it."""


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Names that are independent given the factors Y and the scalar W.

    Name i's copula variable is at most u when
    ``loadings[i] @ Y + scales[i] * noise <= margin.quantile(u) * W``. Every probability u comes
    with its complement v, so that neither tail loses digits.

    Attributes
    ----------
    loadings : array (d, k)
        On the first factor, which follows `law`, and on k - 1 standard normal ones.
    scales : array (d,)
    dof : float or None
        ``dof * W**2`` is chi-square with this many degrees of freedom. For None, W is 1.
    mirrored : bool
        Whether the copula variables are one minus those above.
    rotation : array (k, factors of the copula) or None
        ``loadings @ rotation`` are the copula's own loadings.
    drift : callable or None
        The derivative of each threshold in its name's loading, where the margin depends on it.
    """

    loadings: Floats
    scales: Floats
    law: FactorLaw
    noise: Noise
    margin: LatentMargin
    dof: float | None = None
    mirrored: bool = False
    rotation: Floats | None = None
    drift: Callable[[Floats], Floats] | None = None

    @property
    def dimension(self) -> int:
        """The number of standard normals behind one draw of the factors."""
        return self.law.dimension + len(self.loadings.T) - 1 + (self.dof is not None)

    @functools.cached_property
    def integrable(self) -> bool:
        """Whether the factors are few enough, and leave enough noise, for quadrature."""
        if (
            self.loadings.shape[1] > _MOST_FACTORS
            or (self._outer_information > _MOST_OUTER_INFORMATION).any()
        ):
            return False
        axes = self._outer_axes(0, factor_quadrature.log_accuracy(0), 1.0)
        return math.prod(axis.atoms.size for axis in axes) <= _MOST_FIRST_OUTER_NODES

    def require_integrable(self, remedy: str) -> None:
        """Refuse a copula that quadrature cannot handle, and name the way to simulate it."""
        if not self.integrable:
            raise InputError(
                f"The copula has {self.loadings.shape[1]} factors that leave a name a noise as "
                f"low as {self.scales.min():.3f}, which is too many for quadrature. "
                f"{remedy}, or take fewer factors from pricing.fit_factors."
            )

    def thresholds(self, u: Floats, v: Floats) -> Floats:
        """Return the latent thresholds of the probabilities `u`, (..., d)."""
        return self.margin.quantile(v, u) if self.mirrored else self.margin.quantile(u, v)

    def share(self, top: int | None) -> float:
        """Return the share of the names' information that counts, if `top` defaults matter."""
        return 1.0 if top is None else min(1.0, (4 * top + 16) / self.scales.size)

    def rules(
        self, u: Floats, v: Floats, refinement: int, top: int | None = None, tabulated: bool = True
    ) -> Iterator[Rule]:
        """Yield blocks of nodes that together integrate each row of `u` (rows, d).

        Refinements 0, 1 and 2 aim at relative errors of 1e-6, 1e-9 and 1e-14. If only the first
        `top` defaults matter, fewer nodes are needed. Blocks are larger if the names' conditional
        probabilities will not be `tabulated` for a whole block at once.
        """
        self.require_integrable("Use pricing.simulate")
        size, share = self.scales.size, self.share(top)
        marginal = self.thresholds(u, v)
        tails = np.minimum(u, v)
        rarity = np.minimum(-np.log(np.where(tails > 0, tails, 1.0)), RAREST)
        reach = min(factor_quadrature.log_accuracy(refinement) + 4, 38.0)
        depths = reach + rarity.max(axis=1)
        pieces = self._first_factor(marginal, rarity, reach, refinement, share)
        stretches, outers, masses = self._outer_nodes(refinement, float(depths.max()), share)
        lines = max(1, _LINE_NODES // (pieces.atoms.size + 40 * pieces.edges.size))
        lines = min(lines, max(1, 8 * BLOCK_CELLS // size))
        block = max(64, (1 if tabulated else 8) * BLOCK_CELLS // size)
        for first in range(0, len(u) * masses.size, lines):
            index = np.arange(first, min(first + lines, len(u) * masses.size))
            row, node = np.divmod(index, masses.size)
            keep = masses[node] > np.exp(-depths[row] - 4)
            if not keep.any():
                continue
            row, node = row[keep], node[keep]
            by_line, stretch, outer = marginal[row], stretches[node], outers[node]
            shifted = by_line * stretch[:, None] - outer @ self.loadings[:, 1:].T
            line, edge, offset, weight = factor_quadrature.line_nodes(
                shifted, self.loadings[:, 0], self.scales, self.noise, pieces, refinement, share
            )
            weight *= masses[node][line]
            for start in range(0, line.size, block):
                part = slice(start, start + block)
                used = slice(line[start], line[part][-1] + 1)
                yield Rule(
                    row=row[line[part]],
                    line=line[part] - line[start],
                    weight=weight[part],
                    edge=edge[part],
                    offset=offset[part],
                    thresholds=shifted[used],
                    marginal=by_line[used],
                    stretch=stretch[used],
                    outer=outer[used],
                )

    def conditional(self, rule: Rule) -> tuple[Floats, Floats]:
        """Return each name's default and survival probability at each node, (d, N)."""
        return self._split(self.scores(rule))

    def expect(
        self,
        u: Floats,
        v: Floats,
        evaluate: Callable[[Rule], Floats],
        tolerance: float,
        floor: float | Floats = 0.0,
        top: int | None = None,
    ) -> tuple[Floats, Floats]:
        """Integrate ``evaluate(rule)``, (m, N), over the factors for each row of `u`.

        Each row is refined until two refinements agree to `tolerance` (relative) or `floor`
        (absolute; a number or (rows, 1)). Returns the values and the distances between those
        refinements, each (rows, m).
        """

        def integrate(rows: Bools, refinement: int) -> Floats:
            total = None
            for rule in self.rules(u[rows], v[rows], refinement, top):
                values = evaluate(rule)
                total = np.zeros((len(u), len(values))) if total is None else total
                rule.add_to(total, values)
            assert total is not None
            return total[: np.count_nonzero(rows)]

        start = 0 if tolerance > 3e-7 else 1
        rows = np.ones(len(u), dtype=bool)
        values = integrate(rows, start)
        errors = np.zeros_like(values)
        for refinement in range(start + 1, _REFINEMENTS):
            finer = integrate(rows, refinement)
            errors[rows], values[rows] = np.abs(finer - values[rows]), finer
            rows[:] = ~(errors <= np.maximum(tolerance * np.abs(values), floor)).all(axis=1)
            if not rows.any():
                return values, errors
        raise SolverError(
            f"The integral over the copula's factors did not reach the tolerance {tolerance:g}: "
            f"the last refinement moved it by {errors.max():.2g}. Ask for less, or simulate."
        )

    def factors_from_normals(self, normals: Floats) -> tuple[Floats, Floats]:
        """Turn normals (paths, dimension) into ``loadings @ Y`` (paths, d) and W (paths, 1)."""
        first, others = self.law.dimension, self.loadings.shape[1] - 1
        factors = np.column_stack(
            (self.law.draw(normals[:, :first]), normals[:, first : first + others])
        )
        return factors @ self.loadings.T, self.stretch(normals[:, -1])[:, None]

    def stretch(self, normals: Floats) -> Floats:
        """Turn one normal a path into W."""
        if self.dof is None:
            return np.ones(normals.size)
        return np.exp(LogGamma(self.dof / 2).draw(normals[:, None]) / 2)

    def conditional_pd(
        self, thresholds: Floats, common: Floats, stretch: Floats
    ) -> tuple[Floats, Floats]:
        """Return the default and survival probabilities (paths, d) given the factors."""
        return self._split((thresholds * stretch - common) / self.scales)

    def variables(
        self, common: Floats, stretch: Floats, u: Floats, v: Floats
    ) -> tuple[Floats, Floats]:
        """Return the copula variables whose conditional probabilities are `u`, and complements."""
        noise = self.noise.quantile(v, u) if self.mirrored else self.noise.quantile(u, v)
        below, above = self.margin.split((common + self.scales * noise) / stretch)
        return (above, below) if self.mirrored else (below, above)

    def draw(self, paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return pseudo-random copula variables (paths, d), and their complements."""
        common, stretch = self.factors_from_normals(rng.standard_normal((paths, self.dimension)))
        u = uniforms(paths, self.scales.size, rng)
        return self.variables(common, stretch, u, 1 - u)

    def _split(self, scores: Floats) -> tuple[Floats, Floats]:
        below, above = self.noise.split(scores)
        return (above, below) if self.mirrored else (below, above)

    def scores(self, rule: Rule) -> Floats:
        """Return the noise at which each name defaults at each node, (d, N)."""
        loadings = self.loadings[:, :1]
        scores: Floats = rule.thresholds.T.take(rule.line, axis=1)
        if rule.node_stretch is not None:
            scores *= rule.node_stretch
        scores -= loadings * rule.edge
        if rule.offset.any():
            scores -= loadings * rule.offset
        scores *= 1 / self.scales[:, None]
        return scores

    def _first_factor(
        self, marginal: Floats, rarity: Floats, reach: float, refinement: int, share: float
    ) -> Pieces:
        loadings = self.loadings[:, 0]
        if not loadings.any():
            return Pieces(atoms=np.zeros(1), masses=np.ones(1))
        steepness = np.square(loadings / self.scales)
        if self.law != Symmetric(Normal()) or steepness.max() > STEEPEST_TRAPEZOID**2:
            crowd = share * loadings.size
            return self.law.pieces(
                reach + rarity.max(), factor_quadrature.log_accuracy(refinement), crowd
            )
        # A rare default, or a rare survival, comes from one end of the factor.
        side = np.sign(marginal) * loadings
        low, high = (reach + rarity.max(where=end, initial=0.0) for end in (side < 0, side > 0))
        information = 0.7 * share * steepness.sum() + steepness.max()
        return factor_quadrature.normal_trapezoid(information, refinement, low, high)

    @functools.cached_property
    def _outer_information(self) -> Floats:
        """How sharply the integral over the first factor turns with each further one."""
        first, others = self.loadings[:, 0], self.loadings[:, 1:]
        if not others.size:
            return np.empty(0)
        # That integral smooths one name however steep, but not the point where two swap places.
        crowd = 0.7 * (1 / (self.scales**2 + 0.2 * first**2)) @ others**2
        steep = np.argsort(self.scales)[:_STEEPEST_NAMES]
        first, others, scales = first[steep], others[steep], self.scales[steep]
        turns = first[:, None, None] * others - others[:, None] * first[:, None]
        blur = np.square(np.outer(first, scales))
        pairs = np.square(turns) / (blur + blur.T + 1e-24)[:, :, None]
        information: Floats = np.maximum(crowd, pairs.max(axis=(0, 1)))
        return information

    def _outer_axes(self, refinement: int, depth: float, share: float) -> list[Pieces]:
        axes = [
            factor_quadrature.normal_axis(each, refinement, depth)
            for each in self._outer_information
        ]
        if self.dof is not None:
            axes.append(
                factor_quadrature.variance_axis(
                    self.dof, share * self.scales.size, refinement, depth
                )
            )
        return axes

    def _outer_nodes(
        self, refinement: int, depth: float, share: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return W, the outer factors and the weight at each node of the product rule."""
        nodes, masses = np.empty((1, 0)), np.ones(1)
        for axis in self._outer_axes(refinement, depth, share):
            if masses.size * axis.atoms.size > _MOST_OUTER_NODES:
                raise SolverError(
                    "The integral over the copula's factors needs too many nodes to reach the "
                    "tolerance. Ask for less, use fewer factors, or simulate."
                )
            product = np.outer(masses, axis.masses)
            old, new = np.nonzero(product > math.exp(-depth - 4))
            nodes, masses = np.column_stack((nodes[old], axis.atoms[new])), product[old, new]
        if self.dof is None:
            return np.ones(masses.size), nodes, masses
        return nodes[:, -1], nodes[:, :-1], masses
