"""A new kind of credit model is one class, with no change to the source."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import wcrisk
from tests.counterparty.books import cube, thin_tails
from wcrisk.credit.default_sets import DefaultSets, Members
from wcrisk.credit.model import ListedStates

pytestmark = thin_tails


@dataclass(frozen=True)
class CommonShock:
    """With the chance `shock` every name defaults. Otherwise each does so `alone`, or not."""

    alone: np.ndarray
    shock: float

    description, includes_lgd, has_factors, ordered = "A common shock", False, False, False

    @property
    def pd(self):
        return self.shock + (1 - self.shock) * self.alone

    mean_shares = pd

    @property
    def rho(self):
        return np.full(self.alone.size, np.nan)

    def states(self, sampling):
        flags = np.array(list(itertools.product([False, True], repeat=self.alone.size)))
        weights = (1 - self.shock) * np.where(flags, self.alone, 1 - self.alone).prod(axis=1)
        weights[-1] += self.shock
        return ListedStates(DefaultSets(Members.of(flags), weights[:, None], simulated=False))

    def subset(self, names):
        return replace(self, alone=self.alone[names])

    def shocked(self, pd_multipliers, rho_multipliers):
        return replace(self, alone=self.alone * pd_multipliers)

    def caveats(self, tail):
        return []

    def disagreeing(self, pds):
        return np.flatnonzero(~np.isclose(pds, self.pd))


def test_it_runs_in_the_stress_test_and_the_grid():
    values, model = (
        np.random.default_rng(0).lognormal(size=(10, 3, 2)),
        CommonShock(np.full(3, 0.02), 0.05),
    )
    inputs = cube(values, model.pd)
    result = wcrisk.stress_test(*inputs, 0.999, model=model)
    # The shock alone fills the tail, so every name defaults in the worst scenario.
    assert result.total.cvar.worst == pytest.approx(values.mean(axis=2).sum(axis=1).max())
    assert result.at_default.cvar.worst == pytest.approx(values.max(axis=2).sum(axis=1).max())
    assert model.description in result.to_html()
    grid = wcrisk.stress_grid(inputs, models={"shock": model})
    assert grid["at_default_cvar_worst"].item() == result.at_default.cvar.worst
