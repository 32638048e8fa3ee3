"""The largest probability of a joint default."""

import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.bounds.defaults import arguments
from wcrisk.bounds.defaults.extremal_copula import (
    ExtremalCopula,
    Matching,
    MaximalCoupling,
    Overlap,
)
from wcrisk.bounds.defaults.gaussian import gaussian_probabilities
from wcrisk.bounds.defaults.residual_copula import ResidualCoupling
from wcrisk.bounds.defaults.transform import CommonScale, compare
from wcrisk.bounds.marginals import Atoms, Margin, as_margin
from wcrisk.core import charts, checks
from wcrisk.core.errors import InputError, warn
from wcrisk.core.progress import task

# From this size on, a sample without ties is more likely data than a law written out by hand.
_DATA_SIZE = 30


@dataclass(frozen=True, eq=False)
class JointDefault:
    """The largest probability of a joint default, and the copula that attains it.

    Attributes
    ----------
    value : float
        The probability.
    error : float
        Its absolute error: rounding for curves and samples, the tolerance otherwise.
    horizon : float or None
        The time by which all names default.
    window : float
        The longest time between the defaults.
    copula : ExtremalCopula
        The dependence that attains `value`.
    """

    value: float
    error: float
    horizon: float | None
    window: float
    copula: ExtremalCopula = field(repr=False)
    _pair: Sequence[Margin] | None = field(repr=False)
    _tolerance: float = field(repr=False)

    @property
    def bracket(self) -> tuple[float, float]:
        """A probability that `copula` reaches, and one that no dependence passes."""
        return max(self.value - self.error, 0.0), min(self.value + self.error, 1.0)

    def gaussian(self, correlation: ArrayLike) -> Any:
        """Return the probability of the same event under a Gaussian copula, for two names.

        Parameters
        ----------
        correlation : float or array_like
            From -1 (countermonotone) through 0 (independent) to 1 (comonotone).

        Returns
        -------
        float or ndarray
            Of the shape of `correlation`, to the tolerance of the bound.
        """
        if self._pair is None:
            raise InputError("The Gaussian copula's figure needs two names and no transform.")
        rho = checks.finite(correlation, "correlation")
        checks.refuse(np.abs(rho) > 1, rho, "correlation", "lie between -1 and 1")
        horizon = arguments.horizon(self.horizon)
        values = gaussian_probabilities(
            self._pair, self.window, horizon, rho.ravel(), self._tolerance
        )
        return values.reshape(rho.shape) if rho.ndim else float(values[0])

    def summary(self) -> Any:
        """Return a DataFrame of the bound and, for two names, the Gaussian copula's figures."""
        import pandas as pd

        rows = {"largest": (self.value, self.error)}
        if self._pair is not None:
            models = {"independent": 0.0, "Gaussian 0.5": 0.5, "Gaussian 0.9": 0.9, "comonotone": 1}
            rows |= {name: (self.gaussian(rho), self._tolerance) for name, rho in models.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["probability", "error"])
        return table.rename_axis("dependence")

    def plot(self) -> Any:
        """Return a plotly figure of the copula or, with a window, of the Gaussian curve."""
        if not self.window:
            return self.copula.plot().update_layout(
                title_text=f"Largest probability of a joint default: {self.value:.4g}"
            )
        rho = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 61))
        figure = charts.figure(
            f"Defaults within {self.window:.4g} years of each other", "Correlation", "Probability"
        )
        figure.add_scatter(
            x=rho, y=self.gaussian(rho), name="Gaussian copula", line_color=charts.MODEL
        )
        figure.add_scatter(
            x=[-1, 1], y=[self.value] * 2, name="Largest", mode="lines", line_color=charts.WORST
        )
        return figure.update_yaxes(type="log", dtick=1)


@task("Bounding joint default")
def joint_default(
    x: Any,
    y: Any = None,
    horizon: float | None = None,
    *,
    window: float = 0.0,
    transform: Any = None,
    tolerance: float = arguments.TOLERANCE,
    residual: Any = None,
) -> JointDefault:
    """Return the largest ``P(X = Y <= horizon)`` over all dependence between default times.

    It is the integral of ``min(f, g)`` up to the horizon, plus the smaller mass of every shared
    atom (Dobrushin's theorem). Names that never default do not default jointly.

    Parameters
    ----------
    x, y : scipy.stats distribution, HazardCurve or 1-D sample
        The laws of the default times, in years. A sample is taken as a discrete law, with ``inf``
        for never. For any number of names, give `x` a list or a mapping of them and leave `y` out.
    horizon : float, optional
        Count only defaults up to this time. By default, count all.
    window : float
        For two names, count defaults up to this far apart, both by the horizon.
    transform : callable, optional
        For two names and no window, a function S of an array, monotone or not. The event becomes
        ``S(X) = Y <= horizon``.
    tolerance : float
        The absolute error allowed where there is no closed form.
    residual : pricing.Copula, optional
        The dependence of the names when they do not default together; independence by default.
        It changes the copula of the result, and not the bound. It takes no transform.

    Returns
    -------
    JointDefault

    References
    ----------
    Mai and Scherer (2013), Theorem 2.2 and Remark 2.4; Mroz, Fernández Sánchez, Fuchs and
    Trutschnig, Corollaries 17 and 22.
    """
    names: list[Hashable] = ["x", "y"]
    if y is None:
        names, margins = arguments.named_margins(x)
    elif isinstance(y, numbers.Real):
        raise InputError(
            f"y must be a margin, but it is {y}. With a list of names, write horizon={y}."
        )
    elif horizon is not None and not np.isscalar(horizon) and not isinstance(horizon, np.ndarray):
        raise InputError(
            f"horizon must be a number, but it is {horizon!r:.80}. "
            "For three or more names, pass a list: joint_default([x, y, z])."
        )
    else:
        margins = [as_margin(x, "x"), as_margin(y, "y")]
    limit, window = arguments.horizon(horizon), arguments.window(window)
    tolerance = arguments.tolerance(tolerance)
    if len(margins) > 2 and (window or transform is not None):
        raise InputError(
            f"A window or a transform needs two names, but there are {len(margins)}. "
            "joint_default_matrix takes a window for every pair."
        )
    if window and transform is not None:
        raise InputError("Give a window or a transform, not both.")
    if residual is not None and transform is not None:
        raise InputError("Give a residual copula or a transform, not both. Pass S(X)'s law as x.")
    if not window and transform is None:
        warn_of_data(margins)
    matching, value, error = match(margins, limit, window, transform, tolerance)
    coupling = (
        MaximalCoupling(matching)
        if residual is None
        else ResidualCoupling.of(matching, residual, names)
    )
    copula = ExtremalCopula(tuple(names), coupling)
    pair = margins if len(margins) == 2 and transform is None else None
    return JointDefault(value, error, arguments.stated(limit), window, copula, pair, tolerance)


def match(
    margins: Sequence[Margin], horizon: float, window: float, transform: Any, tolerance: float
) -> tuple[Matching, float, float]:
    """Return the largest matching, its probability by `horizon`, and the error of that."""
    if window:
        # Imported here, because it loads numba.
        from wcrisk.bounds.defaults.window import WindowMatching

        matching = WindowMatching(margins, window, horizon, tolerance)
        return matching, matching.total, matching.error
    comparison, (value,) = compare(margins, transform, horizon, tolerance, _overlap)
    return Overlap(comparison), value, comparison.cells.error


def warn_of_data(margins: Sequence[Margin]) -> None:
    """Warn if a margin looks like data from a continuous law, whose ties say nothing."""
    samples = [margin for margin in margins if isinstance(margin, Atoms)]
    for sample in samples:
        masses = sample.masses[: sample.knots.size]
        if masses.size < _DATA_SIZE or np.ptp(masses):
            continue
        if all(other is sample or not other.mass(sample.knots).any() for other in margins):
            warn(
                "A sample shares no value with the other margins, so it cannot default jointly "
                "with them. To estimate the bound of the laws behind samples, use "
                "estimate_joint_default."
            )
            return


def _overlap(comparison: CommonScale) -> tuple[float]:
    cells = comparison.cells
    common = cells.masses[:, : cells.pieces_by(comparison.horizon)].min(axis=0)
    return (min(float(common.sum()), 1.0),)
