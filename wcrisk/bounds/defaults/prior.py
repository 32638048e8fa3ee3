"""Bounds on the probability that one name defaults before another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.bounds.defaults import arguments
from wcrisk.bounds.defaults.density_crossings import GAUSS_ORDER, Partition
from wcrisk.bounds.defaults.extremal_copula import ExtremalCopula
from wcrisk.bounds.defaults.rearranged import Rearrangement
from wcrisk.bounds.defaults.rotation import Rotation
from wcrisk.bounds.defaults.transform import CommonScale, compare
from wcrisk.bounds.marginals import Continuous, Curve, as_margin
from wcrisk.core import charts, checks
from wcrisk.core.arrays import Floats
from wcrisk.core.progress import task
from wcrisk.numerics.quadrature import interval_nodes, unit_legendre

# How much further a rotation turns to break the ties that keep it from its bound.
_SHORTFALL = 1e-9


@dataclass(frozen=True, eq=False)
class PriorDefault:
    """The range of ``P(Y <= X)`` over all dependence.

    Attributes
    ----------
    lower, independent, upper : float
        The infimum, the value under independence and the supremum.
    error : float
        Their absolute error: rounding for curves and samples, the tolerance otherwise.
    lower_attained, upper_attained : bool
        False where copulas come arbitrarily close to the bound but none reaches it.
    lower_copula, upper_copula : ExtremalCopula
        The dependence that attains each bound, or comes within ``1e-9 + 2 error`` of it.
    """

    lower: float
    independent: float
    upper: float
    error: float
    lower_attained: bool
    upper_attained: bool
    lower_copula: ExtremalCopula = field(repr=False)
    upper_copula: ExtremalCopula = field(repr=False)
    _comparison: CommonScale = field(repr=False)
    _tolerance: float = field(default=arguments.TOLERANCE, repr=False)

    def rearranged(self, u: ArrayLike) -> Any:
        """Return T*, the nondecreasing rearrangement of ``T = G o S o F^-``, at `u` in [0, 1].

        F and G are the cdfs of x and y, and S is the transform. The horizon plays no part.
        """
        return _on_unit_interval(self._rearrangement.law.quantile, u)

    def rearranging_map(self, u: ArrayLike) -> Any:
        """Return phi at `u` in [0, 1]: it keeps the uniform law, and ``T*(phi(u)) = T(u)``."""
        return _on_unit_interval(self._rearrangement.rank, u)

    @cached_property
    def _rearrangement(self) -> Rearrangement:
        return Rearrangement.of(self._comparison, self._tolerance)

    def summary(self) -> Any:
        """Return a DataFrame of the three values, their error, and whether each is attained."""
        import pandas as pd

        return pd.DataFrame(
            {
                "probability": [self.lower, self.independent, self.upper],
                "error": self.error,
                "attained": [self.lower_attained, True, self.upper_attained],
            },
            index=pd.Index(["lower", "independent", "upper"], name="dependence"),
        )

    def plot(self) -> Any:
        """Return a plotly figure of the event on the unit square, and both extremal copulas."""
        x, y = self._comparison.margins
        u = (np.arange(1_000) + 0.5) / 1_000
        edge = y.cdf(self._comparison.transform(x.quantile(u)))
        cells = self._comparison.cells
        top = cells.cdf_values[1, cells.pieces_by(self._comparison.horizon) - 1]
        title = f"Prior default: from {round(self.lower, 8):.4g} to {round(self.upper, 8):.4g}"
        figure = charts.figure(title, "Level of x", "Level of y")
        figure.add_scatter(
            x=u, y=np.minimum(edge, top), name="y first", fill="tozeroy", line_color=charts.NEUTRAL
        )
        for name, copula, colour in (
            ("Upper bound", self.upper_copula, charts.WORST),
            ("Lower bound", self.lower_copula, charts.BEST),
        ):
            across, up = copula.sample(1_500, seed=0).T
            marker = {"size": 3, "color": colour}
            figure.add_scatter(x=across, y=up, name=name, mode="markers", marker=marker)
        return figure.update_xaxes(range=[0, 1]).update_yaxes(range=[0, 1])


@task("Bounding prior default")
def prior_default(
    x: Any,
    y: Any,
    horizon: float | None = None,
    *,
    strict: bool = False,
    transform: Any = None,
    tolerance: float = arguments.TOLERANCE,
) -> PriorDefault:
    """Return the range of ``P(Y <= X)``: that y defaults before x, or together with it.

    With cdfs F of X and G of Y, ``upper = 1 - sup (F(t) - G(t))`` and
    ``lower = sup (G(t) - F(t-))``. A y that never defaults is not first, whatever x does.

    Parameters
    ----------
    x, y : scipy.stats distribution, HazardCurve or 1-D sample
        The laws of the default times, in years. A sample is taken as a discrete law, with ``inf``
        for never.
    horizon : float, optional
        Count only defaults of y up to this time. By default, count all.
    strict : bool
        Leave ties out: bound ``P(Y < X)``.
    transform : callable, optional
        A function S of an array, monotone or not. The event becomes ``Y <= S(X)``.
    tolerance : float
        The absolute error allowed where there is no closed form.

    Returns
    -------
    PriorDefault

    References
    ----------
    Mroz, Fernández Sánchez, Fuchs and Trutschnig, Theorems 3 and 10 and Corollary 12.
    """
    margins = [as_margin(x, "x"), as_margin(y, "y")]
    limit, strict = arguments.horizon(horizon), checks.flag(strict, "strict")
    tolerance = arguments.tolerance(tolerance)
    comparison, (lower, independent, upper) = compare(
        margins, transform, limit, tolerance, lambda comparison: _figures(comparison, strict)
    )
    error = comparison.cells.error
    low_tied, high_tied = _tied(comparison, lower), _tied(comparison, upper - 1)
    # Ties keep P(Y <= X) from its infimum, and P(Y < X) from its supremum.
    lower_attained, upper_attained = strict or not low_tied, not (strict and high_tied)
    shortfall = _SHORTFALL + 2 * error
    low = Rotation(
        comparison,
        lower if lower_attained else min(lower + shortfall, 1.0),
        tie_after=limit if strict and low_tied else None,
    )
    high = Rotation(
        comparison,
        upper if upper_attained else max(upper - shortfall, 0.0),
        tie_before=high_tied and not strict,
    )
    copulas = ExtremalCopula(("x", "y"), low), ExtremalCopula(("x", "y"), high)
    return PriorDefault(
        lower,
        independent,
        upper,
        error,
        lower_attained,
        upper_attained,
        *copulas,
        comparison,
        tolerance,
    )


def _on_unit_interval(function: Callable[[Floats], Floats], u: ArrayLike) -> Any:
    points = checks.finite(u, "u")
    checks.refuse((points < 0) | (points > 1), points, "u", "lie between 0 and 1")
    values = function(points.ravel())
    return values.reshape(points.shape) if points.ndim else float(values[0])


def _figures(comparison: CommonScale, strict: bool) -> tuple[float, float, float]:
    cells = comparison.cells
    count = cells.pieces_by(comparison.horizon)
    f, g = cells.cdf_values[:, :count]
    x_mass, y_mass = cells.masses[:, :count]
    # An atom of the name that wins a tie counts before the other's atom at the same time.
    atom = np.arange(count) % 2 == 1
    f_met = np.where(atom & (not strict), np.append(0.0, f[:-1]), f)
    g_met = np.where(atom & strict, np.append(0.0, g[:-1]), g)
    lower = max(float((g - f_met).max()), 0.0)
    upper = min(float((1 - f + g_met).min()), float(g[-1]))
    first = np.where(atom, float(not strict), 0.0)
    first[::2] = _first_in_cell(cells, x_mass[::2], y_mass[::2])
    independent = float(np.sum(y_mass * (1 - f + x_mass * first)))
    lower = min(lower, upper)
    return lower, min(max(independent, lower), upper), upper


def _first_in_cell(cells: Partition, x_mass: Floats, y_mass: Floats) -> Floats:
    """Return ``P(Y < X)`` for independent times, given that both lie in the same open cell."""
    x, y = cells.margins
    first = np.full(x_mass.size, 0.5)
    shared = np.flatnonzero(x_mass[1:] * y_mass[1:] > 0) + 1
    low, high = cells.cuts[shared - 1], cells.cuts[shared]
    if isinstance(x, Curve) and isinstance(y, Curve):
        a, b = x.hazard(low), y.hazard(low)
        with np.errstate(over="ignore"):
            x_in, y_in, either = (-np.expm1(-rate * (high - low)) for rate in (a, b, a + b))
            x_out = np.exp(-a * (high - low))
        first[shared] = (b / (a + b) * either - y_in * x_out) / x_in / y_in
    elif isinstance(x, Curve | Continuous) and isinstance(y, Curve | Continuous):
        shared, low, high = shared[high < np.inf], low[high < np.inf], high[high < np.inf]
        nodes = interval_nodes(low, high, GAUSS_ORDER)[0]
        weights = unit_legendre(GAUSS_ORDER)[1] * np.clip(x.density(nodes), 1e-300, 1e300)
        reached = (y.cdf(nodes) - y.cdf(low)[:, None]) / y_mass[shared, None]
        first[shared] = (weights * reached).sum(axis=1) / weights.sum(axis=1)
    return np.asarray(np.clip(first, 0.0, 1.0))


def _tied(comparison: CommonScale, extreme: float) -> bool:
    """Tell whether ``G - F`` stays at `extreme` along a stretch that holds probability.

    A rotation by that amount then puts the whole stretch on ``X = Y``, as every optimum must.
    """
    cells = comparison.cells
    count = cells.pieces_by(comparison.horizon)
    f, g = cells.cdf_values[:, :count:2]
    x_mass, y_mass = cells.masses[:, :count:2]
    equal = np.abs(x_mass - y_mass) <= 1e-9 * y_mass
    reached = np.abs(g - f - extreme) <= max(cells.error, 1e-12)
    return bool(y_mass[equal & reached & (y_mass > 1e-13)].sum() > max(100 * cells.error, 1e-12))
