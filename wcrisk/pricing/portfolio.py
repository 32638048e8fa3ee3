"""The static portfolio model: who has defaulted by one horizon, and what is lost."""

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError, SolverError
from wcrisk.core.kernels import vector_kernel
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.core.threads import map_blocks
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.copulas import sheared_rule
from wcrisk.credit.copulas.base import Copula, named_columns
from wcrisk.credit.copulas.factor_model import FactorModel
from wcrisk.credit.copulas.factor_quadrature import Rule
from wcrisk.numerics.random_points import block_generator, seed_sequence
from wcrisk.pricing.loss_distribution import LossDistribution
from wcrisk.pricing.sampling.portfolio_tail import tail_sample

# Cells across the largest loss: by default, and at most if the typical loss is smaller than one.
_POINTS = 1 << 14
_MOST_POINTS = 1 << 21
_REFINEMENTS = 6
# Of each tail probability, which is then far more exact than the grouping of losses.
_TOLERANCE = 1e-6
# A cell that adds less than this to the distribution is dropped from the ends of the table.
_NEGLIGIBLE = 1e-20
# Paths times names in one thread's block. Seeded figures depend on it.
_BLOCK_CELLS = 1 << 18


@task("Portfolio loss")
def portfolio_loss(
    pd: ArrayLike,
    copula: Copula,
    lgd: ArrayLike = 1.0,
    notional: ArrayLike = 1.0,
    *,
    unit: float | None = None,
    paths: int | None = None,
    seed: int | None = None,
    level: float | None = None,
) -> LossDistribution:
    """Return the distribution of ``sum of notional * lgd`` over the names that default.

    A name defaults when its copula variable is at most its `pd` (Schröter 2012, chapter 5, which
    takes large variables instead: pass ``copula.survival()`` for that convention).

    Parameters
    ----------
    pd, lgd, notional : float or array_like, shape (names,)
        The default probability by the horizon, the share lost at default, and the amount held.
        Labelled values are matched by name.
    copula : copula
    unit : float, optional
        The width of the cells that group nearly equal losses. A smaller one is slower and more
        exact. By default it is at most 1/16,384 of the largest loss, or an exact common divisor.
    paths : int, optional
        Simulate this many paths instead, which works for any number of factors.
    seed : int, optional
        For the simulation.
    level : float, optional
        Aim the simulation at the tail beyond this confidence level, by importance sampling of the
        factors. VaR and CVaR near it then need far fewer paths.
    """
    (chances, shares, amounts), copula, _ = named_columns(copula, pd=pd, lgd=lgd, notional=notional)
    for key, values in (("pd", chances), ("lgd", shares)):
        checks.refuse((values < 0) | (values > 1), values, key, "lie from 0 to 1 (0.02 for 2%)")
    checks.refuse(amounts < 0, amounts, "notional", "not be negative")
    model = copula.factor_model(chances.size)
    losses = np.where(chances > 0, shares * amounts, 0.0)
    totals = float(chances @ losses), float(amounts.sum())
    if level is not None and paths is None:
        raise InputError("level aims a simulation. Give paths too, or leave it out for quadrature.")
    if paths is not None:
        if unit is not None:
            raise InputError("unit is for quadrature and paths for simulation. Give one of them.")
        paths = checks.count(paths, "paths", minimum=2)
        if level is not None:
            require_memory(200.0 * paths, f"A simulation of {paths:,} paths", "Use fewer.")
            aimed = CopulaModel.of(chances, copula), losses, checks.level(level)
            values, by_batch, paths = tail_sample(*aimed, paths, seed_sequence(seed))
            return LossDistribution(values, by_batch.sum(0), *totals, paths=paths, batches=by_batch)
        values, counts = np.unique(
            _simulate(model, chances, losses, paths, seed), return_counts=True
        )
        return LossDistribution(values, counts / paths, *totals, paths=paths)
    model.require_integrable("Pass paths to simulate")
    unit = _default_unit(chances, losses) if unit is None else checks.positive(unit, "unit")
    require_memory(600 * losses.sum() / unit, "The loss distribution", "Pass a larger unit.")
    (mass, first, second), drift = _settled_table(model, chances, losses / unit)
    cells = np.flatnonzero(mass > 0)
    mass, mean = mass[cells], first[cells] / mass[cells]
    spreads = unit * np.sqrt(np.maximum(second[cells] / mass - mean**2, 0.0))
    values = unit * (cells + mean)
    order = np.argsort(values)
    return LossDistribution(
        values[order], mass[order] / mass.sum(), *totals, spreads=spreads[order], drift=unit * drift
    )


def _default_unit(chances: Floats, losses: Floats) -> float:
    if not losses.any():
        return 1.0
    chances, losses = chances[losses > 0], losses[losses > 0]
    typical = np.quantile(losses, 0.5, weights=chances, method="inverted_cdf")
    unit = float(max(min(losses.sum() / _POINTS, typical / 4), losses.sum() / _MOST_POINTS))
    for parts in range(1, int(min(losses.min() / unit, 100)) + 1):
        multiples = losses * parts / losses.min()
        if np.abs(multiples - np.rint(multiples)).max() < 1e-9:
            return float(losses.min() / parts)
    return unit


def _settled_table(model: FactorModel, chances: Floats, losses: Floats) -> tuple[Floats, float]:
    """Refine the factor's rule until the tail settles; return the last change of its integral."""
    # Small losses go first, which keeps the table short for longest.
    order = np.argsort(losses)[np.count_nonzero(losses == 0) :]
    steps = np.maximum(np.rint(losses[order]), 1).astype(np.int64)
    rests = losses[order] - steps

    def integrate(rule: Rule) -> Floats:
        p, q = (np.ascontiguousarray(part[order].T) for part in model.conditional(rule))

        def work(start: int, stop: int) -> Floats:
            total = np.zeros((3, steps.sum() + 1))
            tables = np.empty(total.shape), np.empty(total.shape)
            for node in range(start, stop):
                if rule.weight[node] > _NEGLIGIBLE:
                    _add_state(p[node], q[node], rule.weight[node], steps, rests, *tables, total)
            return total

        parts: Floats = np.sum(map_blocks(work, len(p), -(-len(p) // 8)), axis=0)
        return parts

    tail = np.zeros(steps.sum() + 1)
    for refinement in range(_REFINEMENTS):
        table = np.zeros((3, tail.size))
        for rule in sheared_rule.rules(model, chances[None], 1 - chances[None], refinement):
            table += integrate(rule)
        before, tail = tail, np.cumsum(table[0, ::-1])[::-1]
        change = np.abs(tail - before)
        if (change <= _TOLERANCE * tail + 1e-10).all():
            return table, float(change.sum())
    raise SolverError(
        f"The integral over the copula's factors did not settle: a tail probability still moved "
        f"by {change.max():.2g}. Pass paths to simulate."
    )


@vector_kernel
def _add_state(
    p: Floats,
    q: Floats,
    weight: float,
    steps: Ints,
    rests: Floats,
    old: Floats,
    new: Floats,
    total: Floats,
) -> None:
    # Row 0 is the law of the sum of whole steps. Rows 1 and 2 carry the first two moments of what
    # rounding to steps left over, so that each cell knows the mean and spread of its true losses.
    low, high = 0, 1
    old[0, 0], old[1, 0], old[2, 0] = weight, 0.0, 0.0
    for i in range(steps.size):
        step, rest, yes, no = steps[i], rests[i], p[i], q[i]
        for row in range(3):
            source, target = old[row, low:high], new[row, low : high + step]
            for k in range(high - low):
                target[k] = no * source[k]
            for k in range(step):
                target[high - low + k] = 0.0
        mass, first, second = old[0, low:high], old[1, low:high], old[2, low:high]
        to_mass, to_first, to_second = (
            new[0, low + step :],
            new[1, low + step :],
            new[2, low + step :],
        )
        for k in range(high - low):
            moved = first[k] + rest * mass[k]
            to_second[k] += yes * (second[k] + rest * (first[k] + moved))
            to_first[k] += yes * moved
            to_mass[k] += yes * mass[k]
        old, new, high = new, old, high + step
        while high > low and old[0, high - 1] < _NEGLIGIBLE:
            high -= 1
        while low < high and old[0, low] < _NEGLIGIBLE:
            low += 1
    for row in range(3):
        for k in range(low, high):
            total[row, k] += old[row, k]


def _simulate(
    model: FactorModel, chances: Floats, losses: Floats, paths: int, seed: int | None
) -> Floats:
    require_memory(48.0 * paths, f"A simulation of {paths:,} paths", "Use fewer.")
    root, thresholds = seed_sequence(seed), model.thresholds(chances, 1 - chances)

    def work(start: int, stop: int) -> Floats:
        rng = block_generator(root, start)
        factors = model.factors_from_normals(rng.standard_normal((stop - start, model.dimension)))
        p, _ = model.conditional_pd(thresholds, *factors)
        lost: Floats = np.where(rng.random(p.shape) < p, losses, 0.0).sum(axis=1)
        return lost

    return np.concatenate(map_blocks(work, paths, max(1, _BLOCK_CELLS // losses.size)))
