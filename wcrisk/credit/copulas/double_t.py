"""The double-t copula of Hull and White: a Student t factor plus Student t noise."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.credit.copulas.factor_laws import Symmetric
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.copulas.factor_quadrature import line_nodes
from wcrisk.credit.copulas.idiosyncratic import Student
from wcrisk.credit.copulas.loadings import Loaded, noise_scales
from wcrisk.numerics.quadrature import Piecewise, panel_nodes

# The margin is tabulated down to this probability, and continued as a power tail.
_SMALLEST_TAIL = 1e-22


@dataclass(frozen=True, eq=False, repr=False)
class DoubleT(Loaded):
    """The copula of ``loading * M + sqrt(1 - loading^2) * noise``, both t with variance 1.

    Parameters
    ----------
    loadings : float or array (names,)
        On the one factor M. Two names have the correlation ``loadings[i] * loadings[j]``.
    dof : float
        The factor's degrees of freedom, above 2.
    noise_dof : float, optional
        The noise's degrees of freedom, above 2. By default the factor's.
    """

    dof: float
    noise_dof: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loadings.ndim == 2 and self.loadings.shape[1] > 1:
            raise InputError(
                f"A double-t copula has one factor, but loadings is {self.loadings.shape}. "
                "Give one loading a name, for instance from pricing.fit_factors."
            )
        for name in ("dof", "noise_dof"):
            given = getattr(self, name)
            dof = checks.number(self.dof if given is None else given, name)
            if dof <= 2:
                raise InputError(f"{name} must be above 2 for a finite variance, but is {dof:g}.")
            object.__setattr__(self, name, dof)

    @classmethod
    def from_tau(cls, tau: float, dof: float, noise_dof: float | None = None) -> Self:
        """Return the copula with this Kendall's tau for all pairs; two names if it is negative."""
        from scipy.optimize import brentq

        tau = checks.number(tau, "tau")
        checks.refuse(abs(tau) > 1, tau, "tau", "lie between -1 and 1")
        loading = 1.0
        if abs(tau) < cls(1.0, dof, noise_dof).tau:
            loading = brentq(lambda a: cls(a, dof, noise_dof).tau - abs(tau), 0, 1, xtol=1e-14)
        return cls(loading if tau >= 0 else [loading, -loading], dof, noise_dof)

    @property
    def tau(self) -> Any:
        """Kendall's tau: a float for one loading, else d x d.

        Given the difference D of two draws of the factor, the signs of the names' differences are
        independent. So tau is the mean over D of the product of their means.
        """
        rows = self.loading_rows(self.size or 2)
        # The difference of two draws is sqrt(2) times a sum with equal shares.
        factor, noise = (_table(math.sqrt(0.5), law, law) for law in self._laws())
        edges = np.concatenate(([0.0], np.geomspace(1e-16, 1e12, 150)))
        gaps, weights = (part.ravel() for part in panel_nodes(edges, 10))
        weights = 2 * weights * np.exp(factor.log_pdf(gaps))
        steepness = np.abs(rows) / noise_scales(rows)[:, None]
        signs = np.sign(rows) * (1 - 2 * np.exp(noise.log_tail(steepness * gaps)))
        return self._pairwise(np.clip((signs * weights) @ signs.T, -1.0, 1.0))

    @property
    def associated(self) -> bool:
        """Whether the loadings have one sign, so that every variable rises with the factor."""
        return bool(self.loadings.min() >= 0 or self.loadings.max() <= 0)

    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names."""
        rows = self.loading_rows(size)
        factor, noise = self._laws()
        margin = _DoubleTMargin(rows[:, 0], factor, noise)
        scales = noise_scales(rows)
        return FactorModel(rows, scales, Symmetric(factor), noise, margin, drift=margin.drift)

    def _laws(self) -> list[Student]:
        dofs = (self.dof, self.noise_dof or self.dof)
        return [Student(dof, math.sqrt((dof - 2) / dof)) for dof in dofs]


class _Table:
    """The tail of one latent variable, as a function of ``y = asinh(|x| / unit)``."""

    def __init__(self, loading: float, factor: Student, noise: Student) -> None:
        self.loading, self.factor, self.noise = loading, factor, noise
        self.scale = float(noise_scales(np.array([[loading]]))[0])
        self.unit = math.hypot(loading * factor.scale, self.scale * noise.scale)
        far = np.array(1.0), np.array(_SMALLEST_TAIL)
        reach = loading * factor.quantile(*far) + self.scale * noise.quantile(*far)
        self.end = math.asinh(reach / self.unit)
        # Where a power tail takes over from a normal-looking body, the logarithm turns quickly.
        step = 0.5 if max(factor.dof, noise.dof) < 12 else 0.125
        body = np.arange(0.0, min(self.end - step / 2, 4.0), step)
        rest = np.linspace(body[-1], self.end, 1 + math.ceil((self.end - body[-1]) / 1.5))
        self.edges = np.concatenate((body, rest[1:]))
        self.curve = Piecewise.fit(lambda y: np.log(self._integrate(y, self._below)), self.edges)
        self.slope = self.curve.derivative()

    def log_tail(self, x: Floats) -> Floats:
        return self._log_tail(np.arcsinh(np.abs(x) / self.unit))

    def log_pdf(self, x: Floats) -> Floats:
        y = np.arcsinh(np.abs(x) / self.unit)
        result: Floats = self._log_tail(y) + np.log(-self.slope(y) / np.hypot(self.unit, x))
        return result

    def size_at(self, tail: Floats) -> Floats:
        """Return the |x| that has this tail, by Newton's method on the table."""
        target = np.log(np.maximum(tail, 1e-200))
        grid = np.linspace(self.end, 0.0, 400)
        y = np.interp(target, self.curve(grid), grid)
        for _ in range(4):
            y = np.maximum(y - (self._log_tail(y) - target) / self.slope(y), 0.0)
        return np.where(tail > 0, self.unit * np.sinh(y), np.inf)

    def drift(self, x: Floats) -> Floats:
        """Return the derivative of the quantile `x` in the loading."""
        x = np.where(np.isfinite(x), x, 0.0)
        y = np.arcsinh(np.abs(x) / self.unit)
        result: Floats = np.sign(x) * self._growth(y) * np.hypot(self.unit, x) / -self.slope(y)
        return result

    @functools.cached_property
    def _growth(self) -> Piecewise:
        """The derivative of the log tail in the loading."""

        def move(score: Floats, factor: Floats) -> Floats:
            density = np.exp(self.noise.log_pdf(score)) / self.scale
            return density * (score * self.loading / self.scale - factor)

        return Piecewise.fit(lambda y: self._integrate(y, move) / np.exp(self.curve(y)), self.edges)

    def _log_tail(self, y: Floats) -> Floats:
        last_slope = float(self.slope(np.array([self.end]))[0])
        return self.curve(y) + last_slope * np.maximum(y - self.end, 0.0)

    def _below(self, score: Floats, factor: Floats) -> Floats:
        return self.noise.split(score)[0]

    def _integrate(self, y: Floats, integrand: Callable[[Floats, Floats], Floats]) -> Floats:
        x = -self.unit * np.sinh(y)
        pieces = Symmetric(self.factor).pieces(85.0, 30.0, 1.0)
        line, edge, offset, weight = line_nodes(
            x[:, None], np.array([self.loading]), np.array([self.scale]), self.noise, pieces, 2
        )
        score = (x[line] - self.loading * edge - self.loading * offset) / self.scale
        return np.bincount(line, weight * integrand(score, edge + offset)).astype(np.float64)


_table = functools.lru_cache(maxsize=4096)(_Table)


@dataclass(frozen=True, eq=False)
class _DoubleTMargin:
    loadings: Floats
    factor: Student
    noise: Student

    def split(self, score: Floats) -> tuple[Floats, Floats]:
        tail = np.exp(self._by_name(_Table.log_tail, score))
        return np.where(score < 0, tail, 1 - tail), np.where(score < 0, 1 - tail, tail)

    def log_pdf(self, score: Floats) -> Floats:
        return self._by_name(_Table.log_pdf, score)

    def quantile(self, u: Floats, v: Floats) -> Floats:
        return np.copysign(self._by_name(_Table.size_at, np.minimum(u, v)), u - v)

    def drift(self, score: Floats) -> Floats:
        return np.sign(self.loadings) * self._by_name(_Table.drift, score)

    def _by_name(self, method: Callable[[_Table, Floats], Floats], values: Floats) -> Floats:
        sizes, result = np.abs(self.loadings), np.empty(values.shape)
        for size in np.unique(sizes):
            table = _table(float(size), self.factor, self.noise)
            result[..., sizes == size] = method(table, values[..., sizes == size])
        return result
