"""Who defaults by a horizon, when a factor copula joins the names."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError, SolverError
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.copulas.elliptical import Gaussian
from wcrisk.credit.copulas.factor_laws import Symmetric
from wcrisk.credit.copulas.factor_model import LEAST_SCALE, FactorModel
from wcrisk.credit.copulas.idiosyncratic import Normal
from wcrisk.credit.copulas.loadings import Loaded
from wcrisk.credit.states import REACH, Grid, States, tail_edges

# A conditional PD that rises from 0 to 1 over less than this many deviations gets its own edges.
_STEEP = 0.3
_MOST_EXTRA_EDGES = 512
_JUMP_WIDTH = 1e-10
# A discrete factor gets edges at this many of its steps, the longest first.
_MOST_JUMPS = 64
# Under a factor that is not normal, a cell is halved while that moves a PD by this share of it,
# or while a conditional PD changes by this much across the cell.
_PD_STEP, _PD_CHANGE, _MOST_HALVINGS = 1e-6, 0.25, 10
# A grid that misses a PD by more than this share of it, and by more than rounding, is refused.
_PD_MISSED, _PD_ROUNDING = 0.01, 1e-12


@dataclass(frozen=True, eq=False)
class CopulaModel:
    """Name ``k`` defaults when its variable in the `copula` is at most ``pd[k]``.

    A state of the common factors is given by their normal scores, `dimension` of them.
    """

    pd: Floats
    rho: Floats
    copula: Copula
    factors: FactorModel
    thresholds: Floats

    @classmethod
    def of(cls, pd: Floats, copula: Copula) -> Self:
        """Join the names by a copula that has them in this order."""
        factors = copula.factor_model(pd.size)
        squares = np.minimum(np.square(factors.loadings).sum(axis=1), 1.0)
        rho = squares if isinstance(copula, Loaded) else np.full(pd.size, np.nan)
        return cls(pd, rho, copula, factors, factors.thresholds(pd, 1 - pd))

    @classmethod
    def gaussian(cls, pd: Floats, rho: Floats) -> Self:
        """Return the model of the Basel IRB formula, and of Memartoluie et al.'s equation 6."""
        return replace(cls.of(pd, Gaussian(np.sqrt(rho))), rho=rho)

    @property
    def mean_shares(self) -> Floats:
        """The PDs: a name that defaults loses its whole amount."""
        return self.pd

    @property
    def description(self) -> str:
        """The family and its parameters, and the number of factors with loadings."""
        copula = self.copula
        if not isinstance(copula, Loaded):
            shown = re.sub(r"\d+\.\d{5,}", lambda number: f"{float(number[0]):.4g}", repr(copula))
            return f"{shown} copula, one factor"
        count = self.factors.loadings.shape[1]
        family = {"StudentT": "Student t", "DoubleT": "Double t"}.get(n := type(copula).__name__, n)
        dofs = [getattr(copula, name, None) for name in ("dof", "noise_dof")]
        shown = ", ".join(f"{dof:g}" for dof in dofs if dof is not None)
        factors = "one factor" if count == 1 else f"{count} factors"
        return f"{family}{f' ({shown})' if shown else ''} copula, {factors}"

    @property
    def dimension(self) -> int:
        """The number of common factors. Student's variance is the last."""
        return int(self.factors.loadings.shape[1]) + (self.factors.dof is not None)

    @property
    def ordered(self) -> bool:
        """Whether there is one factor, and no PD rises with its score."""
        loadings = self.factors.loadings
        return self.dimension == 1 and not loadings.min(initial=0) < 0 < loadings.max(initial=0)

    def subset(self, names: Ints) -> Self:
        """Return the model of some names, on the same factors."""
        whole = self.factors
        factors = replace(whole, loadings=whole.loadings[names], scales=whole.scales[names])
        terms = self.pd[names], self.rho[names], self.copula, factors, self.thresholds[names]
        part = type(self)(*terms)
        vars(part)["_sign"] = self._sign
        return part

    def shocked(self, pd_multipliers: Floats | float, rho_multipliers: Floats | float) -> Self:
        """Return the model with its PDs and correlations multiplied, each up to 1."""
        copula: Any = self.copula
        if np.any(rho_multipliers != 1):
            if not isinstance(copula, Loaded):
                raise InputError(
                    f"{copula!r} has no correlations to multiply. Leave rho_multipliers at 1, "
                    "and give a copula for each strength among the models."
                )
            stretch = np.sqrt(np.minimum(rho_multipliers, 1 / np.maximum(self.rho, 1e-300)))
            rows = copula.loading_rows(self.pd.size) * stretch[:, None]
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1.0)
            copula = replace(copula, loadings=rows if copula.loadings.ndim == 2 else rows[:, 0])
        return self.of(np.minimum(self.pd * pd_multipliers, 1.0), copula)

    def conditional_pd(self, scores: ArrayLike) -> Floats:
        """Return each name's PD given the factors' normal `scores`, as names x states."""
        distinct, kind = self.kinds
        return distinct._distinct_pd(scores)[kind]

    def cell_pd(self, states: States) -> Floats:
        """Return the probability of default given each state, names x states."""
        distinct, kind = self.kinds
        pds = distinct._distinct_pd(states.nodes).reshape(-1, *states.shares.shape)
        means = np.minimum(np.einsum("knj,nj->kn", pds, states.shares), 1.0)
        if self.ordered and isinstance(states, Grid):
            # Rounding must not hide from the solver that a PD never rises with the factor.
            means = np.minimum.accumulate(means, axis=1)
        return np.asarray(means[kind])

    def grid(self, level: float, split: int = 1) -> Grid:
        """Return a grid for an `ordered` model, dense in the tail and with an edge at `level`.

        Each cell of the coarsest grid is cut into `split` parts.
        """
        normal = self.factors.law == Symmetric(Normal()) and self.factors.noise == Normal()
        distinct = self.kinds[0]
        extra = self._steep_edges(split) if normal else distinct._halving_edges(level, split)
        grid = Grid.between(np.union1d(tail_edges(level, split), extra))
        missed = np.abs(distinct.cell_pd(grid) @ grid.masses - distinct.pd)
        if not (missed <= _PD_MISSED * distinct.pd + _PD_ROUNDING).all():
            name = int(np.argmax(missed - _PD_MISSED * distinct.pd))
            raise SolverError(
                f"The credit states miss a PD of {distinct.pd[name]:.3g} by {missed[name]:.3g}. "
                "Look for dependence very close to perfect."
            )
        return grid

    @functools.cached_property
    def _sign(self) -> float:
        """What turns the first factor's score so that, in an `ordered` model, low is bad."""
        falling = self.ordered and self.factors.loadings.min(initial=0) < 0
        return -1.0 if falling != self.factors.mirrored else 1.0

    @functools.cached_property
    def kinds(self) -> tuple["CopulaModel", Ints]:
        """The model of the names that differ, and which of those each name is like."""
        terms = np.column_stack((self.thresholds, self.factors.loadings))
        _, first, kind = np.unique(terms, axis=0, return_index=True, return_inverse=True)
        return self.subset(first), kind.ravel()

    def _distinct_pd(self, scores: ArrayLike) -> Floats:
        model, normals = self.factors, np.array(scores, dtype=float).reshape(-1, self.dimension)
        normals[:, 0] *= self._sign
        if model.law.dimension == 1:
            common, stretch = model.factors_from_normals(normals)
        else:
            from wcrisk.credit.normal_scores import quantiles

            normals[:, 0] = quantiles(model.law)(normals[:, 0])
            common = normals[:, : model.loadings.shape[1]] @ model.loadings.T
            stretch = model.stretch(normals[:, -1])[:, None]
        return model.conditional_pd(self.thresholds, common, stretch)[0].T

    def _steep_edges(self, split: int) -> Floats:
        loadings, scales = np.abs(self.factors.loadings[:, 0]), self.factors.scales
        steep = (scales < _STEEP * loadings) & np.isfinite(self.thresholds)
        centres, widths = self.thresholds[steep] / loadings[steep], scales[steep] / loadings[steep]
        centres, jumps = -centres if self.factors.mirrored else centres, widths <= LEAST_SCALE
        around = centres[~jumps, None] + widths[~jumps, None] * np.linspace(-6, 6, 12 * split + 1)
        edges = np.union1d(around, centres[jumps, None] + [-_JUMP_WIDTH, _JUMP_WIDTH])
        edges = edges[np.abs(edges) < REACH]
        stride = 1 + edges.size // (_MOST_EXTRA_EDGES * split)
        return np.asarray(edges[::stride])

    def _halving_edges(self, level: float, split: int) -> Floats:
        """Return the edges at a factor's jumps, and those that resolve every name's PD."""
        edges = tail_edges(level, 1)
        if self.factors.law.dimension > 1:
            from wcrisk.credit.normal_scores import quantiles

            jumps = np.sort(self._sign * quantiles(self.factors.law).jumps)
            jumps = jumps[np.abs(jumps) < REACH]
            longest = jumps[np.argsort(-np.diff(jumps, append=np.inf))[:_MOST_JUMPS]]
            edges = np.union1d(edges, longest[:, None] + [-_JUMP_WIDTH, _JUMP_WIDTH])
        for _ in range(_MOST_HALVINGS):
            middles = (edges[1:] + edges[:-1]) / 2
            grids = Grid.between(edges), Grid.between(np.sort(np.append(edges, middles)))
            whole, halves = ((self.cell_pd(grid) * grid.masses)[:, 1:-1] for grid in grids)
            moved = np.abs(whole - halves[:, ::2] - halves[:, 1::2])
            rough = (moved > _PD_STEP * self.pd[:, None] + _PD_ROUNDING).any(axis=0)
            rough |= (np.abs(np.diff(self.conditional_pd(edges))) > _PD_CHANGE).any(axis=0)
            rough &= np.diff(edges) > 4 * _JUMP_WIDTH
            if not rough.any() or edges.size > _MOST_EXTRA_EDGES:
                break
            edges = np.union1d(edges, middles[rough])
        wide = np.diff(edges) > 4 * _JUMP_WIDTH
        parts = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(split) / split
        return np.union1d(edges, parts[wide])
