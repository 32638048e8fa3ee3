"""The largest mean within a cap on relative entropy from independence, at high temperature.

Where ``exp(loss / temperature)`` stays within the range of a double, the coupling is that matrix
scaled by rows and by columns, and a step of Sinkhorn's method costs two products with a vector.
That is a fiftieth of a Newton step in `fixed_temperature`. Whatever this cannot finish quickly is
left to `temperature_search`.
"""

import math
from collections.abc import Callable

import numpy as np

from wcrisk.core.arrays import Floats
from wcrisk.solvers.entropic.fixed_temperature import ROUNDING, TIGHT, EntropicModel, Tempered
from wcrisk.solvers.plan import Budget

# Below this cap, the entropy is the small difference of large terms.
LEAST_CAP = 1e-6
# The largest exponents whose products stay normal numbers, in double and in single precision.
_DOUBLE_RANGE, _SINGLE_RANGE = 600.0, 80.0
# Single precision serves while the information misses its aim by more than this share.
_FAR = 1e-3
# Beyond so many steps at one temperature, or so many temperatures, Newton's method is quicker.
_MOST_STEPS, _MOST_TEMPERATURES = 100, 16
# Anderson's acceleration mixes this many of the last steps.
_MEMORY = 12
# The longest change in the logarithm of the temperature.
_LONGEST_STRIDE = math.log(4)


def solve_by_scaling(
    model: EntropicModel, cap: float, allowed: Callable[[float], float], budget: Budget
) -> Tempered | None:
    """Return a coupling whose gap is at most ``allowed(value)``, or None if none is in reach."""
    if model.tail is not None or model.reference.ndim > 1 or cap < LEAST_CAP:
        return None
    p, q, tops = model.p, model.q, model.loss.max(axis=1)
    drops = model.loss - tops[:, None]
    span, weights = -float(drops.min()), np.square(drops)
    row_means, column_means = drops @ q, p @ drops
    column_means -= q @ column_means
    variance = float(p @ (weights @ q - row_means**2) - q @ column_means**2)
    if not variance > ROUNDING * span**2:
        return None
    # To second order, the information is half this variance over the square of the temperature.
    beta = math.sqrt(2 * cap / variance)  # the inverse temperature
    potentials, miss, products = column_means, 1.0, np.empty_like(drops)
    path: list[tuple[float, float, Floats]] = []
    for _ in range(_MOST_TEMPERATURES):
        if beta * span > _DOUBLE_RANGE or budget.spent:
            return None
        budget.iterations -= 1
        rough = abs(miss) > _FAR and beta * span < _SINGLE_RANGE
        np.multiply(drops, beta, out=weights)
        np.exp(weights, out=weights, dtype=np.float32 if rough else np.float64)
        accuracy = 1e-4 * min(abs(miss), 1.0) ** 2 if abs(miss) > _FAR else TIGHT
        scaled = _scale(weights, p, q, -beta * potentials, max(accuracy * min(cap, 1), TIGHT))
        if scaled is None:
            return None
        logs, sums, columns = scaled
        factors, potentials = q * np.exp(logs), -logs / beta
        drop = float((p / sums) @ np.multiply(weights, drops, out=products) @ factors)
        normaliser, top = float(p @ np.log(sums)), float(p @ tops)
        value, information = top + drop, beta * drop - normaliser + float(columns @ logs)
        rounding = ROUNDING * (1 / beta + span + float(q @ np.abs(potentials)) + abs(top))
        limit = top + (cap + normaliser) / beta + float(q @ potentials) + rounding
        gap = allowed(value)
        if not information > 0 or rounding > gap / 2:
            return None
        if not rough and accuracy == TIGHT and information <= cap and limit - value <= gap:
            weights *= factors
            weights /= sums[:, None]
            return Tempered(weights, value, max(limit, value), information)
        # Aim just inside the cap, so that the search may end on either side of its aim.
        miss = math.log(information / (cap - min(1e-3 * cap, 0.1 * gap * beta)))
        path = [*path[-2:], (miss, math.log(beta), potentials - q @ potentials)]
        log_beta, potentials = _next(path)
        beta = math.exp(log_beta)
        if len(path) > 1:
            # The next miss will be about the product of the last two.
            miss *= min(abs(path[-2][0]), 1.0)
    return None


def _next(path: list[tuple[float, float, Floats]]) -> tuple[float, Floats]:
    """Interpolate log(beta) and the potentials to where the information meets its aim."""
    misses, (miss, last, potentials) = [point[0] for point in path], path[-1]
    if len(set(misses)) == len(path) > 1:
        shares = [math.prod(b / (b - a) for b in misses if b != a) for a in misses]
        stride = sum(share * point[1] for share, point in zip(shares, path, strict=True)) - last
        if stride * miss < 0 and abs(stride) <= _LONGEST_STRIDE:
            return last + stride, np.array(shares) @ np.array([point[2] for point in path])
        return last - math.copysign(min(4 * abs(miss), _LONGEST_STRIDE), miss), potentials
    # At first the information grows as the square of beta.
    return last - math.copysign(min(abs(miss) / 2, _LONGEST_STRIDE), miss), potentials


def _scale(
    weights: Floats, p: Floats, q: Floats, logs: Floats, accuracy: float
) -> tuple[Floats, Floats, Floats] | None:
    """Find the logarithms of column factors that, with the rows normalised, give the margin `q`.

    Also return the row sums before they are normalised, and the column sums after.
    """
    targets, residuals = np.empty((2, _MOST_STEPS, q.size))
    with np.errstate(all="ignore"):
        for step in range(_MOST_STEPS):
            factors = q * np.exp(logs)
            sums = weights @ factors
            columns = factors * ((p / sums) @ weights)
            residuals[step] = residual = np.log(q / columns)
            if not (error := np.abs(residual).max()) > accuracy:
                return (logs, sums, columns) if error <= accuracy else None
            targets[step] = logs = logs + residual
            if step and error < np.inf:
                recent = slice(max(step - _MEMORY, 0), step)
                changes = residuals[recent] - residual
                gram = changes @ changes.T
                gram.flat[:: len(gram) + 1] *= 1 + 1e-10
                try:
                    mix = np.linalg.solve(gram, changes @ residual)
                except np.linalg.LinAlgError:
                    continue
                logs = logs - mix @ (targets[recent] - logs)
    return None
