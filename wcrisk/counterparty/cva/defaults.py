"""The probability of default in each interval of a cube: of one name, or the first of two."""

import numpy as np
from scipy.special import ndtri_exp

from wcrisk.book.counterparties import Counterparties
from wcrisk.core.arrays import Floats
from wcrisk.counterparty.cva.mean_loss import within
from wcrisk.credit.capped import bivariate_cdf

# Under a copula, each interval is cut into steps that end with these shares of it left. They start
# short, because just after today the chance of going first changes fastest.
_STEPS_LEFT = 1 - np.linspace(0, 1, 33)[1:] ** 2
# What the rounding of bivariate normal probabilities can add up to, over the steps.
_ROUNDING = 1e-10


def default_probabilities(credit: Counterparties, times: Floats) -> Floats:
    """Return each name's probability of default in each interval, and last, of survival."""
    return _by_interval(credit.cumulative_hazard(times))


def first_default_probabilities(
    credit: Counterparties, own: Counterparties, times: Floats, correlation: float = 0.0
) -> Floats:
    """Return the law of who defaults first and when, for each name and the bank.

    A row has the name's going first in each interval, then the bank's, then the survival of both.
    The two default times have a Gaussian copula of this `correlation`.
    """
    # Between these dates both hazards are flat.
    ends = np.union1d(times, np.append(credit.tenors, own.tenors).clip(max=times[-1]))
    if correlation:
        steps = ends[:, None] - np.diff(ends, prepend=0.0)[:, None] * _STEPS_LEFT
        ends = np.unique(steps)
    hazards = credit.cumulative_hazard(ends), own.cumulative_hazard(ends)
    rates = _rates(credit, ends), _rates(own, ends)
    if correlation:
        alone, either = _under_copula(*hazards, correlation)
        # In a short step either is as likely to go first, unless one default is immediate.
        rates = np.isinf(rates[0]) * 1.0, np.isinf(rates[1]) * 1.0
    else:
        alone, either = (np.zeros(1), np.zeros(1)), _by_interval(hazards[0] + hazards[1])
    shared = np.maximum(either[:, :-1] - alone[0] - alone[1], 0.0)
    starts = np.append(0, np.searchsorted(ends, times[:-1]) + 1)
    firsts = []
    for side in (0, 1):
        by_step = alone[side] + shared * _share(rates[side], rates[1 - side])
        # Rounding must not let a side default that has no hazard.
        firsts.append(np.add.reduceat(by_step * (hazards[side] > 0), starts, axis=1))
    law = np.column_stack([*firsts, either[:, -1]])
    miss = float(np.abs(law.sum(axis=1) - 1).max())
    within(miss, 0.0, 0.0, _ROUNDING, "The total probability of the first default")
    return np.asarray(law / law.sum(axis=1, keepdims=True))


def _under_copula(
    theirs: Floats, ours: Floats, correlation: float
) -> tuple[tuple[Floats, Floats], Floats]:
    """Return the chance that just one side defaults in each step, and the law of the first.

    Both sides are given by their cumulative hazards at the steps' ends.
    """
    name, bank = (ndtri_exp(-np.pad(side, ((0, 0), (1, 0)))) for side in (theirs, ours))
    alive = bivariate_cdf(name, bank, correlation)
    name_alone, bank_alone = (
        np.maximum(bivariate_cdf(*pair, correlation) - alive[:, 1:], 0.0)
        for pair in ((name[:, :-1], bank[:, 1:]), (name[:, 1:], bank[:, :-1]))
    )
    return (name_alone, bank_alone), np.maximum(-np.diff(alive, append=0.0), 0.0)


def _by_interval(cumulative_hazards: Floats) -> Floats:
    before = np.pad(cumulative_hazards[:, :-1], ((0, 0), (1, 0)))
    alive = np.isfinite(before)
    steps = np.subtract(cumulative_hazards, before, out=np.zeros_like(before), where=alive)
    # A product, since the difference of two survival probabilities near 1 loses its digits.
    return np.column_stack(
        [np.exp(-before) * -np.expm1(-steps), np.exp(-cumulative_hazards[:, -1])]
    )


def _rates(credit: Counterparties, ends: Floats) -> Floats:
    """Return each name's hazard just before each of `ends`."""
    return credit.hazards[:, np.searchsorted(credit.tenors[:-1], ends)]


def _share(first: Floats, second: Floats) -> Floats:
    """Return ``first / (first + second)``, which is a half where both are 0 or both infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(np.where(first == second, 0.5, 1 / (1 + second / first)))
