"""A user's own Archimedean copula, from the law of its frailty (Schröter 2012, section 4.2.1)."""

import dataclasses
import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.archimedean import Archimedean
from wcrisk.credit.copulas.frailty_tables import LaplaceMargin, LogFrailty
from wcrisk.numerics.finite_differences import slope

# The step in theta for the slope of Kendall's tau, as a share of its distance from independence.
_STEP = 1e-3
# Doublings and halvings of theta in which a given tau must be bracketed.
_MOST_TRIALS = 40


class FrailtyCopula(Archimedean):
    """The base class of your own Archimedean family. A subclass defines `frailty`.

    The copula is ``psi(phi(u_1) + ... + phi(u_d))``, where ``psi(t) = E exp(-t V)`` is the Laplace
    transform of the frailty V, and the generator phi is its inverse. Every generator that serves
    any number of names has this form. A small frailty makes all names default early.

    Parameters
    ----------
    theta : float
        At least `independence`. `from_tau` takes the dependence to rise with it.

    Attributes
    ----------
    independence : float
        A class attribute: the theta at which the names are independent, 0 by default. `frailty` is
        not called there.
    """

    @abstractmethod
    def frailty(self) -> Any:
        """Return the law of V at ``self.theta``, as a frozen ``scipy.stats`` distribution.

        It lies above 0, and is continuous or on the whole numbers. Only its ``support`` and its
        ``logpdf`` or ``logpmf`` are used.
        """

    def __post_init__(self) -> None:
        name = f"{type(self).__name__}'s theta"
        theta = checks.number(self.theta, name)
        rule = f"be at least {self.independence:g} (independence)"
        checks.refuse(theta < self.independence, theta, name, rule)
        assign(self, theta=theta)
        self.factor_model(1)

    @property
    def tau(self) -> float:
        """Kendall's tau of any two names (Lemma 4.4)."""
        return 0.0 if self._independent else self._tables[1].tau()

    @property
    def tau_slope(self) -> float:
        """The derivative of Kendall's tau in theta."""

        def tau(theta: float) -> tuple[Floats, Floats]:
            return np.array(dataclasses.replace(self, theta=theta).tau), np.array(0.0)

        step = _STEP * (self.theta - self.independence or 1.0)
        return float(slope(tau, self.theta, step, self.independence)[0])

    @classmethod
    def _theta_of(cls, tau: float) -> float:
        from scipy.optimize import brentq

        low, high, invalid = cls.independence, cls.independence + 1, math.inf
        for _ in range(_MOST_TRIALS):
            try:
                if cls(high).tau >= tau:
                    return float(brentq(lambda theta: cls(theta).tau - tau, low, high, xtol=1e-12))
                low = high
            except InputError:
                invalid = high
            high = min(2 * high - cls.independence, (low + invalid) / 2)
        raise InputError(
            f"No theta gives {cls.__name__} a tau of {tau:g}. The search ended at theta = {low:g}, "
            f"where tau is {cls(low).tau:.4g}."
        )

    @cached_property
    def _tables(self) -> tuple[LogFrailty, LaplaceMargin]:
        law = LogFrailty(self.frailty(), f"The frailty of {self!r}")
        return law, LaplaceMargin(law)

    def _frailty_and_margin(self) -> tuple[LogFrailty, LaplaceMargin]:
        return self._tables
