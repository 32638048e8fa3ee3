"""Gaussian and Student t copulas, from factor loadings or a full correlation matrix."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.base import labelled
from wcrisk.credit.copulas.correlation import exact_loadings, square_matrix
from wcrisk.credit.copulas.factor_laws import Symmetric
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.copulas.idiosyncratic import Normal, Student
from wcrisk.credit.copulas.loadings import Loaded, noise_scales


class Elliptical(Loaded):
    """What the Gaussian and Student t copulas share."""

    @property
    def tau(self) -> Any:
        """Kendall's tau, ``2 arcsin(correlation) / pi``: a float for one loading, else d x d."""
        tau = 2 / np.pi * np.arcsin(self.correlation)
        return float(tau) if self.size is None else tau

    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names, with the strongest factor first."""
        rows = self.loading_rows(size)
        scales, rotation = noise_scales(rows), None
        if rows.shape[1] > 1:
            # Only the first factor's rule adapts to steep names, so it points their way.
            weighted = rows / np.maximum(scales, 0.05)[:, None]
            _, strengths, rotation = np.linalg.svd(weighted, full_matrices=False)
            rotation = rotation[: max(1, np.count_nonzero(strengths > 1e-14 * strengths[0]))]
            rows = rows @ rotation.T
        return FactorModel(rows, scales, Symmetric(Normal()), Normal(), Normal(), rotation=rotation)

    def _cdf(self, u: Floats) -> Floats:
        model = self.factor_model(u.shape[1])
        if model.integrable:
            return super()._cdf(u)
        from scipy import stats

        correlation = np.asarray(self.correlation)
        values: Floats = u.min(axis=1)
        for point in np.flatnonzero((values > 0) & ((u < 1).sum(axis=1) > 1)):
            binding = u[point] < 1
            limits = model.thresholds(u[point], 1 - u[point])[binding]
            matrix, rng = correlation[np.ix_(binding, binding)], np.random.default_rng(0)
            if model.dof is None:
                law = stats.multivariate_normal(None, matrix, True, seed=rng, abseps=3e-6)
                values[point] = law.cdf(limits)
            else:
                law = stats.multivariate_t(None, matrix, model.dof, True, seed=rng)
                values[point] = law.cdf(limits, maxpts=400_000)
        return values


class Gaussian(Elliptical):
    """The Gaussian copula of ``loadings @ Z + sqrt(1 - |loadings|^2) * noise``.

    Parameters
    ----------
    loadings : float, array (names,) or array (names, factors)
        One number serves any number of names. With one factor, two names have the correlation
        ``loadings[i] * loadings[j]``, so a flat correlation rho is the loading ``sqrt(rho)``.
        The labels of a Series, DataFrame or dict are matched to the names.
    """

    @classmethod
    def from_correlation(cls, correlation: ArrayLike) -> Self:
        """Return the copula with this correlation matrix, which may be singular.

        A single number is the correlation of all pairs; a negative one makes two names.
        """
        return cls(_loadings_of(correlation))

    @classmethod
    def from_tau(cls, tau: ArrayLike) -> Self:
        """Return the copula with this Kendall's tau: one number, or a matrix."""
        return cls(_loadings_of(_correlation_of(tau)))

    @property
    def associated(self) -> bool:
        """Whether no correlation is negative, which for normal variables is the exact condition."""
        return bool(np.min(np.asarray(self.correlation)) >= -1e-14)


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(Elliptical):
    """The Student t copula: Gaussian variables over a common ``sqrt(chi-square / dof)``.

    Parameters
    ----------
    loadings : float, array (names,) or array (names, factors)
        As for `Gaussian`. Loadings of 0 leave the names uncorrelated, but not independent.
    dof : float
        The degrees of freedom, at least 1. The fewer, the more both tails cluster.
    """

    dof: float

    def __post_init__(self) -> None:
        super().__post_init__()
        dof = checks.number(self.dof, "dof")
        if dof < 1:
            raise InputError(f"dof must be at least 1, but it is {dof:g}.")
        assign(self, dof=dof)

    @classmethod
    def from_correlation(cls, correlation: ArrayLike, dof: float) -> Self:
        """Return the copula with this correlation: one number, or a matrix that may be singular."""
        return cls(_loadings_of(correlation), dof)

    @classmethod
    def from_tau(cls, tau: ArrayLike, dof: float) -> Self:
        """Return the copula with this Kendall's tau: one number, or a matrix."""
        return cls(_loadings_of(_correlation_of(tau)), dof)

    @property
    def associated(self) -> bool:
        """False: the common variance also sends names to opposite tails together."""
        return False

    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names."""
        model = super().factor_model(size)
        return dataclasses.replace(model, margin=Student(self.dof), dof=self.dof)


def _correlation_of(tau: ArrayLike) -> Any:
    values = checks.finite(tau, "tau")
    checks.refuse(np.abs(values) > 1, values, "tau", "lie between -1 and 1")
    if values.ndim == 0:
        return math.sin(math.pi / 2 * float(values))
    matrix, names = square_matrix(tau, "tau")
    return labelled(np.sin(np.pi / 2 * matrix), names, names)


def _loadings_of(correlation: ArrayLike) -> Any:
    values = checks.finite(correlation, "correlation")
    if values.ndim:
        return exact_loadings(correlation)
    checks.refuse(np.abs(values) > 1, values, "correlation", "lie between -1 and 1")
    loading = math.sqrt(abs(float(values)))
    return loading if values >= 0 else [loading, -loading]
