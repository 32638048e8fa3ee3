"""Clayton, Frank and Gumbel copulas: ``C(u) = psi(phi(u_1) + ... + phi(u_d))``.

Given the frailty V, a name's variable is at most u with probability ``exp(-V phi(u))``. All work
is done on ``-log(phi(u))`` and ``log(V)``, which stay in range however strong the dependence.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.copulas.factor_laws import Constant, FactorLaw, LogGamma, LogSeries
from wcrisk.credit.copulas.factor_model import FactorModel, LatentMargin
from wcrisk.credit.copulas.idiosyncratic import ExtremeValue
from wcrisk.credit.copulas.stable import LogStable
from wcrisk.numerics.quadrature import (
    capped_exp,
    log_complement,
    log_hazard,
    log_probability,
    panel_nodes,
)

# Closer than this to independence, no probability differs from it by more than about 1e-13.
_NEGLIGIBLE = 1e-13
# Past this, rounding in a threshold of size theta shows beside a noise of size 1.
_LARGEST_THETA = 1e10
# Below this theta the terms of Frank's tau cancel, and four terms of its series are exact.
_FRANK_SERIES_END = 0.2
# Past this, the Debye integrand is below 1e-18.
_DEBYE_END = 45.0


@dataclass(frozen=True)
class Archimedean(Copula):
    """What the families share. Each has one parameter and fits any number of names."""

    theta: float
    independence: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        family = type(self).__name__
        theta = checks.number(self.theta, f"{family}'s theta")
        if not self.independence <= theta <= _LARGEST_THETA:
            raise InputError(
                f"{family}'s theta must lie between {self.independence:g} (independence) and "
                f"{_LARGEST_THETA:g}, but it is {theta:g}. For negative or perfect dependence, "
                "use Gaussian loadings such as [0.5, -0.5] or 1."
            )
        assign(self, theta=theta)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """Return the member of the family with this Kendall's tau, at least 0 and below 1."""
        tau = checks.number(tau, "tau")
        if not 0 <= tau < 1:
            raise InputError(
                f"tau must be at least 0 and below 1 for a {cls.__name__} copula, but it is "
                f"{tau:g}. Gaussian.from_tau covers negative and perfect dependence."
            )
        return cls(cls._theta_of(tau))

    @property
    @abstractmethod
    def tau_slope(self) -> float:
        """The derivative of Kendall's tau in theta."""

    @property
    def associated(self) -> bool:
        """True: every variable rises with the one frailty."""
        return True

    @property
    def _independent(self) -> bool:
        """Whether theta is too close to independence to matter."""
        return self.theta - self.independence < _NEGLIGIBLE

    def factor_model(self, size: int) -> FactorModel:
        """Return the factor form for `size` names."""
        law, margin = (
            (Constant(), ExtremeValue()) if self._independent else self._frailty_and_margin()
        )
        return FactorModel(np.ones((size, 1)), np.ones(size), law, ExtremeValue(), margin)

    def _cdf(self, u: Floats) -> Floats:
        margin = self.factor_model(1).margin
        return margin.split(-np.logaddexp.reduce(-margin.quantile(u, 1 - u), axis=1))[0]

    @staticmethod
    @abstractmethod
    def _theta_of(tau: float) -> float: ...

    @abstractmethod
    def _frailty_and_margin(self) -> tuple[FactorLaw, LatentMargin]: ...


class Clayton(Archimedean):
    """Clayton's copula, ``phi(u) = u^-theta - 1``. Early defaults cluster.

    Parameters
    ----------
    theta : float
        At least 0, which is independence. Kendall's tau is ``theta / (theta + 2)``.
    """

    @property
    def tau(self) -> float:
        """Kendall's tau of any two names."""
        return self.theta / (self.theta + 2)

    @property
    def tau_slope(self) -> float:
        """The derivative of Kendall's tau in theta."""
        return 2 / (self.theta + 2) ** 2

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 2 * tau / (1 - tau)

    def _frailty_and_margin(self) -> tuple[FactorLaw, LatentMargin]:
        return LogGamma(1 / self.theta), _ClaytonMargin(self.theta)


class Gumbel(Archimedean):
    """Gumbel's copula, ``phi(u) = (-log u)^theta``. Late defaults cluster; see `survival`.

    Parameters
    ----------
    theta : float
        At least 1, which is independence. Kendall's tau is ``1 - 1 / theta``.
    """

    independence: ClassVar[float] = 1.0

    @property
    def tau(self) -> float:
        """Kendall's tau of any two names."""
        return (self.theta - 1) / self.theta

    @property
    def tau_slope(self) -> float:
        """The derivative of Kendall's tau in theta."""
        return 1 / self.theta**2

    @staticmethod
    def _theta_of(tau: float) -> float:
        return 1 / (1 - tau)

    def _frailty_and_margin(self) -> tuple[FactorLaw, LatentMargin]:
        return LogStable(self.theta), _GumbelMargin(self.theta)


class Frank(Archimedean):
    """Frank's copula, ``phi(u) = -log(expm1(-theta u) / expm1(-theta))``. No tail clusters.

    Parameters
    ----------
    theta : float
        At least 0, which is independence. Kendall's tau is ``1 - 4 (1 - D(theta)) / theta``,
        with D the first Debye function.
    """

    @property
    def tau(self) -> float:
        """Kendall's tau of any two names."""
        theta = self.theta
        if theta < _FRANK_SERIES_END:
            return theta / 9 - theta**3 / 900 + theta**5 / 52920 - theta**7 / 2721600
        t, weights = panel_nodes(np.linspace(0, min(theta, _DEBYE_END), 10), 12)
        return 1 - 4 * (1 - float(np.sum(weights / special.exprel(t))) / theta) / theta

    @property
    def tau_slope(self) -> float:
        """The derivative of Kendall's tau in theta."""
        theta = self.theta
        if theta < _FRANK_SERIES_END:
            return 1 / 9 - theta**2 / 300 + theta**4 / 10584 - theta**6 / 388800
        return float(2 * (1 - self.tau) / theta - 4 * (1 - 1 / special.exprel(theta)) / theta**2)

    @staticmethod
    def _theta_of(tau: float) -> float:
        # tau is concave in theta, so Newton's steps from the tangent at 0 rise to the root.
        theta = 9 * tau
        for _ in range(100):
            copula = Frank(theta)
            step = (tau - copula.tau) / copula.tau_slope
            if step <= 1e-15 * theta:
                break
            theta += step
        return theta

    def _frailty_and_margin(self) -> tuple[FactorLaw, LatentMargin]:
        return LogSeries(self.theta), _FrankMargin(self.theta)


@dataclass(frozen=True)
class _ClaytonMargin:
    """The generator is divided by theta, so that the frailty has mean 1."""

    theta: float

    def quantile(self, u: Floats, v: Floats) -> Floats:
        power = self.theta * log_probability(u, v)
        return math.log(self.theta) + power - log_complement(power)

    def split(self, score: Floats) -> tuple[Floats, Floats]:
        log_u = -np.logaddexp(0, math.log(self.theta) - score) / self.theta
        return np.exp(log_u), -np.expm1(log_u)

    def log_pdf(self, score: Floats) -> Floats:
        shifted = score - math.log(self.theta)
        log_u = -np.logaddexp(0, -shifted) / self.theta
        result: Floats = log_u - np.logaddexp(0, shifted) - math.log(self.theta)
        return result


@dataclass(frozen=True)
class _GumbelMargin:
    theta: float

    def quantile(self, u: Floats, v: Floats) -> Floats:
        return self.theta * ExtremeValue().quantile(u, v)

    def split(self, score: Floats) -> tuple[Floats, Floats]:
        return ExtremeValue().split(score / self.theta)

    def log_pdf(self, score: Floats) -> Floats:
        return ExtremeValue().log_pdf(score / self.theta) - math.log(self.theta)


@dataclass(frozen=True)
class _FrankMargin:
    theta: float

    def quantile(self, u: Floats, v: Floats) -> Floats:
        whole = log_complement(-self.theta)
        log_ratio = log_complement(-self.theta * u) - whole
        log_rest = np.minimum(log_complement(-self.theta * v) - whole - self.theta * u, 0.0)
        return -np.where(log_ratio < -1, np.log(-np.minimum(log_ratio, -1)), log_hazard(log_rest))

    def split(self, score: Floats) -> tuple[Floats, Floats]:
        theta, whole = self.theta, log_complement(-self.theta)
        generator = capped_exp(-score)
        log_gap = np.where(score > 40, -score, log_complement(-generator))
        log_y = whole - generator
        log_rest = np.where(
            log_y < -1, log_complement(log_y), np.logaddexp(log_gap, -theta - generator)
        )
        above = np.logaddexp(0, theta + whole + log_gap) / theta
        return np.minimum(-log_rest / theta, 1.0), np.minimum(above, 1.0)

    def log_pdf(self, score: Floats) -> Floats:
        constant = log_complement(-self.theta) - math.log(self.theta)
        return constant + ExtremeValue().log_pdf(score) + self.theta * self.split(score)[0]
