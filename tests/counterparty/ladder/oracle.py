"""Each rung as a plain linear programme over all default sets. It shares no code with wcrisk."""

import itertools

import numpy as np
import ot
from scipy import stats
from scipy.optimize import minimize_scalar

from tests.counterparty.books import midpoints
from wcrisk import pricing

norm = stats.norm


def gaussian(pd, loadings):
    """The copula, its number of factors, and the PDs (points x names) at their normal scores."""
    rows = np.reshape(loadings, (len(pd), -1))
    noise = np.sqrt(1 - (rows**2).sum(axis=1))
    return (
        pricing.Gaussian(loadings),
        rows.shape[1],
        lambda z: norm.cdf((norm.ppf(pd) - z @ rows.T) / noise),
    )


def student(pd, loadings, dof=4):
    def given(z):
        scale = np.sqrt(stats.chi2.ppf(norm.cdf(z[:, 1:]).clip(1e-15, 1 - 1e-15), dof) / dof)
        return norm.cdf(
            (stats.t.ppf(pd, dof) * scale - z[:, :1] * loadings) / np.sqrt(1 - loadings**2)
        )

    return pricing.StudentT(loadings, dof), 2, given


def clayton(pd, theta, survival):
    def given(z):
        frailty = stats.gamma.ppf(norm.cdf(z).clip(1e-15, 1 - 1e-15), 1 / theta)
        if survival:
            return -np.expm1(-frailty * ((1 - pd) ** -theta - 1))
        return np.exp(-frailty * (pd**-theta - 1))

    copula = pricing.Clayton(theta)
    return copula.survival() if survival else copula, 1, given


class Oracle:
    """`values` are scenarios x names, or x dates too, which then have the `dates` chances."""

    def __init__(self, values, factors, given, level, dates=None):
        values, names = np.atleast_3d(values), np.arange(values.shape[1])
        # In an outcome each name has 0 for survival, or else its date's number.
        self.sets = np.array(list(itertools.product(range(values.shape[2] + 1), repeat=names.size)))
        self.losses = np.pad(values, ((0, 0), (0, 0), (1, 0)))[:, names, self.sets].sum(axis=2)
        self.losses, self.tail = np.maximum(self.losses, 0), 1 - level
        dates = np.ones((names.size, 1)) if dates is None else dates
        self.dated = np.pad(dates, ((0, 0), (1, 0)), constant_values=1)[names, self.sets].prod(1)
        self.p, self.factors, self.given = np.full(len(values), 1 / len(values)), factors, given
        self.z, self.q = self.product(*midpoints(420 if factors == 1 else 70))
        self.chances = self.sets_given(self.z)

    def product(self, points, masses):
        nodes = np.array(list(itertools.product(points, repeat=self.factors)))
        masses = np.prod(list(itertools.product(masses, repeat=self.factors)), axis=1)
        return nodes[masses > 1e-11], masses[masses > 1e-11] / masses[masses > 1e-11].sum()

    def sets_given(self, z):
        pds = self.given(z)
        return np.where(self.sets[:, None], pds, 1 - pds).prod(axis=2) * self.dated[:, None]

    def joint(self, rung, r=None, names=()):
        """The probability of each default set together with each coupled state."""
        joint = self.chances * self.q
        if rung == "capped":
            u, q = self.product(*midpoints(210 if self.factors == 1 else 42))
            points, weights = np.polynomial.hermite_e.hermegauss(40 if self.factors == 1 else 12)
            noise = zip(*self.product(points, weights / weights.sum()), strict=True)
            return q * sum(
                mass * self.sets_given(r * u + np.sqrt(1 - r * r) * w) for w, mass in noise
            )
        if rung == "specific":
            pattern = self.sets[:, names] @ 100 ** np.arange(len(names))
            return np.hstack([joint * (pattern == each)[:, None] for each in np.unique(pattern)])
        marginal = joint.sum(axis=1)
        return {
            "independent": marginal[:, None],
            "worst": joint,
            "any_dependence": np.diag(marginal),
        }[rung]

    def largest(self, amounts, joint):
        q = joint.sum(axis=0)
        gain = amounts @ joint[:, q > 1e-14] / q[q > 1e-14] / self.tail
        q = q[q > 1e-14]
        return gain.max() - ot.emd2(self.p, q / q.sum(), gain.max() - gain, numItermax=10**7)

    def cvar(self, joint):
        def bound(t):
            return t + self.largest(np.maximum(self.losses - t, 0), joint)

        top = self.losses.max()
        return minimize_scalar(bound, bounds=(0, top), options={"xatol": 2e-5 * top}).fun

    def chance(self, joint, threshold):
        """The largest chance of a loss above `threshold`, in units of the tail."""
        return self.largest(self.losses > threshold, joint)
