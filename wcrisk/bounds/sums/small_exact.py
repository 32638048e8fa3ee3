"""Exact bounds for discrete terms: any two by sorting, and a few small ones by linear programs."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from wcrisk.bounds.sums.attained import Attained
from wcrisk.bounds.sums.rearrangement import Arrangement
from wcrisk.bounds.sums.risks import Risks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import SolverError
from wcrisk.measures import EDGE_TOLERANCE, CVaR, VaR
from wcrisk.solvers.tail.best_cvar import least_cvar

# The most joint outcomes. The search for a best CVaR takes many more programs than one for a VaR.
_MOST_FOR_VAR, _MOST_FOR_CVAR = 50_000, 5_000
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def is_small(risks: Risks, mass: float, measure: VaR | CVaR) -> bool:
    """Say whether the top `mass` of the terms has few enough joint outcomes to list them."""
    if not risks.discrete:
        return False
    count = math.prod(_top_atoms(risks, term, mass)[0].size for term in range(risks.size))
    return count <= (_MOST_FOR_VAR if isinstance(measure, VaR) else _MOST_FOR_CVAR)


def opposed(risks: Risks, mass: float) -> tuple[Floats, Arrangement]:
    """Pair the top `mass` of two discrete terms in opposite order, and return the rows' sums."""
    (first, down), (second, up) = (_top_atoms(risks, term, mass) for term in (0, 1))
    cuts = np.unique(np.clip(np.concatenate((down, mass - up)), 0.0, mass))
    # Edges that differ by rounding alone are one edge.
    real = np.diff(cuts) > 8e-16 * mass
    middles, weights = ((cuts[1:] + cuts[:-1]) / 2)[real], np.diff(cuts)[real]
    sums = (
        first[np.searchsorted(down, middles) - 1] + second[np.searchsorted(up, mass - middles) - 1]
    )
    order = np.arange(sums.size, dtype=np.int32)
    return sums, Arrangement(risks, weights, np.array([order, order[::-1]]))


@dataclass(frozen=True)
class _Outcomes:
    """Every combination of the terms' top atoms, and the matrix that adds up each atom's mass."""

    risks: Risks
    atoms: Ints
    sums: Floats
    matrix: Any
    masses: Floats

    @staticmethod
    def of(risks: Risks, mass: float) -> "_Outcomes":
        tops = [_top_atoms(risks, term, mass) for term in range(risks.size)]
        sizes = [values.size for values, _ in tops]
        count = math.prod(sizes)
        strides = count // np.cumprod(sizes)
        atoms = np.arange(count) // strides[:, None] % np.array(sizes)[:, None]
        sums = np.sum(
            [values[index] for (values, _), index in zip(tops, atoms, strict=True)], axis=0
        )
        rows = atoms + (np.cumsum(sizes) - sizes)[:, None]
        entries = (np.ones(rows.size), (rows.ravel(), np.tile(np.arange(count), risks.size)))
        masses = np.concatenate([np.diff(edges) for _, edges in tops])
        return _Outcomes(risks, atoms, sums, csc_array(entries), masses)

    def arrangement(self, weights: Floats, mass: float) -> Arrangement:
        """Stack the outcomes in use from the top of each term, which can only raise them."""
        used = weights > 0
        ranks = np.argsort(np.argsort(self.atoms[:, used], axis=1), axis=1).astype(np.int32)
        return Arrangement(self.risks, weights[used] * (mass / weights.sum()), ranks)


def exact_floor(
    risks: Risks, mass: float, needed: float, found: Attained, limit: float
) -> tuple[Attained, float]:
    """Close in on the highest sum that can be reached with a probability of `needed`.

    The largest probability of reaching a given sum is a linear program. A sum counts as reached
    only by a checked solution, and as out of reach only by checked prices.
    """
    outcomes = _Outcomes.of(risks, mass)
    margin = 1e-12 * np.abs(outcomes.sums).max()
    sums = np.unique(outcomes.sums)
    sums = sums[(sums > found.value) & (sums <= limit + margin)]
    capacities = np.minimum(outcomes.masses / needed, 2.0)
    low, high, possible = 0, sums.size, sums.size
    while low < high:
        middle = (low + high) // 2
        reaching = outcomes.sums >= sums[middle]
        matrix = outcomes.matrix[:, reaching]
        result = linprog(-np.ones(matrix.shape[1]), matrix, capacities, options=_OPTIONS)
        if not result.success:
            break
        flows, prices = np.maximum(result.x, 0.0), np.maximum(-result.ineqlin.marginals, 0.0)
        if flows.sum() - np.maximum(matrix @ flows - capacities, 0.0).sum() >= 1:
            weights = np.zeros(reaching.size)
            weights[reaching] = flows
            found, low = (
                Attained(float(sums[middle]), outcomes.arrangement(weights, mass)),
                middle + 1,
            )
            continue
        high = middle
        if prices @ capacities < (prices @ matrix).min():
            possible = middle
    return found, float(sums[possible - 1]) if possible else found.value


def exact_cvar(
    risks: Risks, measure: CVaR, found: Attained, limit: float
) -> tuple[Attained, float]:
    """Find the best CVaR by branch and bound over linear programs."""
    outcomes = _Outcomes.of(risks, 1.0)
    matrix, masses = outcomes.matrix, outcomes.masses

    def least(cost: Floats, absolute_gap: float, enough: float) -> tuple[Floats, float]:
        unit = float(np.abs(cost).max()) or 1.0
        result = linprog(cost / unit, A_eq=matrix, b_eq=masses / measure.tail, options=_OPTIONS)
        if not result.success:
            raise SolverError(f"HiGHS failed on the sum's linear program: {result.message}")
        weights, prices = np.maximum(result.x, 0.0) * measure.tail, result.eqlin.marginals * unit
        if np.abs(matrix @ weights - masses).sum() > 1e3 * EDGE_TOLERANCE * measure.tail:
            raise SolverError("HiGHS missed the margins of the sum's linear program.")
        return weights, float(prices @ masses + (cost - prices @ matrix).min())

    try:
        start, _ = least(np.square(outcomes.sums - np.median(outcomes.sums)), 0.0, math.inf)
        weights, value, floor = least_cvar(outcomes.sums, measure, start, least, 1e-10)
    except SolverError:
        return found, limit  # the bracket from the rearrangement still holds
    if value <= found.value:
        found = Attained(value, outcomes.arrangement(weights, 1.0))
    return found, max(limit, floor)


def _top_atoms(risks: Risks, term: int, mass: float) -> tuple[Floats, Floats]:
    """Return the atoms of a term that reach into its top `mass`, and their edges."""
    atoms = risks.laws[risks.kinds[term]].atoms
    assert atoms is not None
    count = min(int(np.searchsorted(atoms[1], mass)), atoms[0].size)
    return atoms[0][:count], atoms[1][: count + 1]
