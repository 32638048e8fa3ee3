"""One CVA with what each path adds to it, and the CVA of the plain couplings."""

from dataclasses import dataclass

import numpy as np

from wcrisk.bounds.couplings.result import relative_gap
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import SolverError
from wcrisk.solvers.transport.solve import GAP, Transport

# The sign that makes each side of a range a largest gain.
SIDES = {"best": -1.0, "worst": 1.0}


@dataclass(frozen=True, eq=False)
class MeanLoss:
    """The mean loss under some coupling of path and default.

    Attributes
    ----------
    value : float
    slopes : array
        Its slope in each path's weight, up to a constant. They give its sampling error.
    parts : array
        The size of each path's part of it.
    moved : bool
        Whether it is a bound that lies beyond the independent CVA.
    gap : float
        The relative distance of a bound from its proven limit.
    grid_error, bias : float
        How much further out a bound could lie with no grid, and with endless paths. Both are below
        0 for a best case.
    largest_loss : float
        That of any path, if the slopes have a tail that needs a fit. Otherwise 0.
    """

    value: float
    slopes: Floats
    parts: Floats
    moved: bool = False
    gap: float = 0.0
    grid_error: float = 0.0
    bias: float = 0.0
    largest_loss: float = 0.0

    def __add__(self, other: "MeanLoss") -> "MeanLoss":
        # Counterparties share the paths, so their slopes add up, and not their variances.
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        sums |= {"moved": self.moved or other.moved, "gap": max(self.gap, other.gap)}
        return MeanLoss(**sums)


def independent(loss: Floats, weights: Floats, masses: Floats) -> MeanLoss:
    """Return the mean of `loss`, paths x credit outcomes, where the two are independent."""
    means = loss @ masses
    return MeanLoss(float(weights @ means), means, weights * (np.abs(loss) @ masses))


def extreme(found: Transport, plain: MeanLoss, sign: float) -> MeanLoss:
    """Return the worst CVA, or for `sign` -1 the best, from the solve of ``sign * loss``."""
    rounding = GAP * max(found.scale, float(plain.parts.sum()))
    # Independence is a coupling too, so it cannot pass the limit.
    within(sign * plain.value, -np.inf, found.limit, rounding, "The independent CVA")
    value = sign * max(found.value, sign * plain.value) + 0.0
    # Where no coupling beats independence the duals are not unique, and its slopes are among them.
    moved = abs(value - plain.value) > GAP * float(plain.parts.sum())
    slopes = sign * found.duals.rows if moved else plain.slopes
    amounts = found.plan.masses * np.abs(found.gains)
    parts = np.bincount(found.plan.rows, amounts, slopes.size).astype(float)
    gap = relative_gap(found.value, max(found.limit, found.value), found.scale)
    return MeanLoss(value, slopes, parts, moved, gap)


def within(value: float, low: float, high: float, error: float, what: str) -> float:
    """Return `value`, moved into a range that must hold it, by no more than its known `error`."""
    held = min(max(value, low), high)
    if not abs(held - value) <= error:
        raise SolverError(
            f"{what} lies {abs(held - value):.3g} outside a range that must hold it, but its error "
            f"is at most {error:.3g}. Look for values or weights of extreme size."
        )
    return held
