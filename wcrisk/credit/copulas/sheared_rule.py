"""A rule for the Student t copula with one factor, along the lines of equal default counts.

Name i defaults with the probability ``Phi(a_i / s_i * (b_i W - Y))``, where b_i is its threshold
over its loading. The crowd of names is sharp in ``y = b W - Y``, for a b amid the b_i, and smooth
in W given y. So y gets equal steps, and W a few Gauss nodes at each, where a product rule needs
about a hundred. With ``k^2 = dof + b^2`` and ``x = k W``, the joint density is in proportion to::

    x^(dof - 1) exp(-(x - centre)^2 / 2) exp(-dof y^2 / (2 k^2)),    centre = b y / k

Absolute errors are those of `FactorModel.rules`. The chance that no name defaults has no relative
accuracy.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from wcrisk.core.arrays import Floats
from wcrisk.core.threads import single_threaded_blas
from wcrisk.credit.copulas.factor_model import BLOCK_CELLS, RAREST, STEEPEST_TRAPEZOID, FactorModel
from wcrisk.credit.copulas.factor_quadrature import (
    Rule,
    log_accuracy,
    trapezoid_step,
    variance_axis,
)

# Above this, the product rule is short, and the density's constant loses digits.
_MOST_DOF = 200.0
# Where more Gauss nodes are needed, the names are so unlike that the product rule is shorter.
_MOST_ORDER = 40
# The Gauss rules are polynomials in the centre on these panels, to about 1e-13.
_CENTRES = np.array([-16, -10, -6, -3, 0, 3, 6, 9, 12, 16, 22, 32, 50, 90, 180, 400, 1000.0])
_DEGREE = 18
# Points that resolve the density of x times the square of a polynomial of the highest order.
_FINE = 400


def rules(
    model: FactorModel,
    u: Floats,
    v: Floats,
    refinement: int,
    top: int | None = None,
    tabulated: bool = True,
) -> Iterator[Rule]:
    """Yield what `model.rules` does, but sheared for the rows where that is shorter."""
    loadings, left = model.loadings[:, 0], np.ones(len(u), dtype=bool)
    dof = model.dof or math.inf
    student = dof <= _MOST_DOF and model.loadings.shape[1] == 1
    if student and loadings.min() > 0 and (loadings / model.scales).max() <= STEEPEST_TRAPEZOID:
        block = max(64, (1 if tabulated else 8) * BLOCK_CELLS // loadings.size)
        tails = np.minimum(u, v)
        rarity = np.minimum(-np.log(np.where(tails > 0, tails, 1.0)), RAREST).max(axis=1)
        share, depth = model.share(top), log_accuracy(refinement) + float(rarity.min())
        lines = variance_axis(dof, share * loadings.size, refinement, depth).atoms.size
        for row, thresholds in enumerate(model.thresholds(u, v)):
            nodes = _nodes(model, thresholds, rarity[row], refinement, share, lines)
            left[row] = nodes is None
            for start in range(0, 0 if nodes is None else nodes.shape[1], block):
                factor, stretch, weight = np.asarray(nodes)[:, start : start + block]
                yield Rule(
                    row=np.full(weight.size, row),
                    line=np.zeros(weight.size, dtype=np.int64),
                    weight=weight,
                    edge=factor,
                    offset=np.zeros(weight.size),
                    node_stretch=stretch,
                    thresholds=thresholds[None],
                    marginal=thresholds[None],
                    stretch=np.ones(1),
                    outer=np.empty((1, 0)),
                )
    if left.all():
        yield from model.rules(u, v, refinement, top, tabulated)
    elif left.any():
        for rule in model.rules(u[left], v[left], refinement, top, tabulated):
            yield dataclasses.replace(rule, row=np.flatnonzero(left)[rule.row])


def _nodes(
    model: FactorModel, thresholds: Floats, rarity: float, refinement: int, share: float, lines: int
) -> Floats | None:
    """Return Y, W and the weights (3, nodes), or None if a product rule on `lines` is shorter."""
    live, dof = np.isfinite(thresholds), float(model.dof or 0)
    if not live.any():
        return np.array([[0.0], [1.0], [1.0]])
    steepness = (model.loadings[:, 0] / model.scales)[live]
    slopes = thresholds[live] / model.loadings[live, 0]
    shear = (slopes.min() + slopes.max()) / 2
    scale, accuracy = math.hypot(math.sqrt(dof), shear), log_accuracy(refinement)
    # After the integral over y, a name is as sharp in x as a normal density of this precision.
    sharpness = max(np.square(slopes - shear).max() / scale**2, 1e-3)
    order = 1 + math.ceil(accuracy / math.log1p(2 / sharpness))
    speeds = np.square(steepness * np.maximum(1 + (slopes - shear) * shear / scale**2, 1.0))
    step, product_step = (
        trapezoid_step(1 + 0.7 * share * each.sum() + each.max(), refinement)
        for each in (speeds, steepness**2)
    )
    depth = min(accuracy + 4, 38.0) + rarity
    reach = math.sqrt(2 * depth)
    most = 1 + reach / math.sqrt(dof)
    if (highest := thresholds[live].max()) < 0:
        most = min(most, reach / -highest)
    end = abs(shear) * most + reach
    longer = order * (end + reach) / step > lines * 2 * reach / product_step
    if longer or order > _MOST_ORDER or end > _CENTRES[-1]:
        return None
    y = math.copysign(1.0, shear) * np.arange(-reach, end, step)[:, None]
    x, logs = _gauss_rules(dof, order, shear * y[:, 0] / scale)
    constant = dof / 2 * math.log(dof / (2 * scale**2)) - math.lgamma(dof / 2)
    logs = logs - dof / 2 * np.square(y / scale) + constant + math.log(step * (2 / math.pi) ** 0.5)
    stretch = x / scale
    factor = shear * stretch - y
    # No name's score is above this, so the nodes that are left out have next to no defaults.
    gaps = slopes.max() * stretch - factor
    kept = logs + special.log_ndtr(steepness.min() * np.minimum(gaps, 0.0)) > -depth - 4
    weight = np.exp(logs[kept])
    nodes = np.array([factor[kept], stretch[kept], weight])
    rest = 1 - weight.sum()
    if rest <= 0:
        return np.asarray(nodes / [[1], [1], [1 - rest]])
    return np.column_stack([nodes, [slopes.max() + 40 / steepness.min(), 1.0, rest]])


def _gauss_rules(dof: float, order: int, centres: Floats) -> tuple[Floats, Floats]:
    """Return the nodes and log weights (centres, order) for x."""
    panel = np.searchsorted(_CENTRES[1:-1], centres)
    place = 2 * (centres - _CENTRES[panel]) / np.diff(_CENTRES)[panel] - 1
    values = chebyshev.chebvander(place, _DEGREE)[:, None] @ _series(dof, order)[panel]
    return values[:, 0, :order], values[:, 0, order:]


@functools.lru_cache(maxsize=128)
def _series(dof: float, order: int) -> Floats:
    """Return Chebyshev series in the centre for both, (panels, degree + 1, 2 * order)."""
    matrix, mass = _recurrence(dof)
    # The matrices are tiny, and BLAS's own threads would spin against those that price.
    with single_threaded_blas():
        nodes = np.linalg.eigvalsh(matrix[:, :order, :order])
    # Christoffel's formula keeps the digits of the tiny weights, which eigenvectors would lose.
    before, current, squares = np.zeros(nodes.shape), np.ones(nodes.shape), np.ones(nodes.shape)
    for k in range(order - 1):
        following = (nodes - matrix[:, k, k, None]) * current - matrix[:, k, k - 1, None] * before
        before, current = current, following / matrix[:, k + 1, k, None]
        squares += np.square(current)
    values = np.hstack([nodes, mass - np.log(squares)])
    basis = chebyshev.chebvander(chebyshev.chebpts1(_DEGREE + 1), _DEGREE)
    return np.asarray(np.linalg.solve(basis, values.reshape(-1, _DEGREE + 1, 2 * order)), float)


@functools.lru_cache(maxsize=4)
def _recurrence(dof: float) -> tuple[Floats, Floats]:
    """Return the Jacobi matrix and the log mass of x's density, at each panel's points.

    Stieltjes's procedure finds the matrix on equal steps in s, where ``x = log(1 + e^s)``.
    """
    shares = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
    centres = (_CENTRES[:-1, None] + np.outer(np.diff(_CENTRES), shares)).reshape(-1, 1)
    modes, reach = (centres + np.sqrt(centres**2 + 4 * dof)) / 2, 7 + 1.5 * math.sqrt(_MOST_ORDER)
    low = np.where(modes > reach, modes - reach - 2, np.minimum(np.log(modes), 0) - 2 - 37 / dof)
    step = (modes + reach - low) / (_FINE - 1)
    s = low + step * np.arange(_FINE)
    x = np.logaddexp(0, s)
    logs = (dof - 1) * np.log(x) - np.square(x - centres) / 2 + s - x
    mass = special.logsumexp(logs, axis=1, keepdims=True)
    before, current = np.zeros(x.shape), np.exp((logs - mass) / 2)
    matrix = np.zeros((centres.size, _MOST_ORDER + 1, _MOST_ORDER + 1))
    for k in range(_MOST_ORDER):
        matrix[:, k, k] = np.einsum("cn,cn,cn->c", x, current, current)
        following = (x - matrix[:, k, k, None]) * current - matrix[:, k, k - 1, None] * before
        matrix[:, k + 1, k] = np.linalg.norm(following, axis=1)
        before, current = current, following / matrix[:, k + 1, k, None]
    return matrix, mass + np.log(step)
