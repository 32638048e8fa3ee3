"""The compiled loop, path by path against a brute-force search on the same thresholds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wcrisk.pricing import HazardCurve, contagion
from wcrisk.pricing.contagion import event_loop


def first_passages(cumulative, thresholds, horizon):
    """Find each default in turn by bisection on `cumulative(t, default times)`."""
    times = np.full(thresholds.size, np.inf)

    def due(t):
        return np.isinf(times) & (cumulative(t, times) >= thresholds)

    now = 0.0
    while due(horizon).any():
        low, high = now, now if due(now).any() else horizon
        while high - low > 1e-12:
            middle = (low + high) / 2
            low, high = (low, middle) if due(middle).any() else (middle, high)
        now = high
        times[due(now)] = now
    return times


def step_function(times, values, t):
    return values[np.searchsorted(times, t, side="right") - 1]


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.7, 40.0]), st.booleans())
def test_cumulative_model_meets_its_definition(seed, decay, ending):
    rng = np.random.default_rng(seed)
    curves = [HazardCurve(rng.uniform(0.1, 3, 2), rng.uniform(0, 0.3, 2)) for _ in range(5)]
    model = contagion.CumulativeModel(
        curves,
        rng.uniform(0, 2, (5, 5)),
        jumps=rng.uniform(0, 0.5, (5, 5)) * (rng.random((5, 5)) < 0.5),
        decay=decay,
        environment=[
            contagion.CompoundPoisson(1.0, 0.2),
            contagion.Integrated(contagion.CIR(0.1, 0.2, 1.0, 0.5, step=0.5)),
        ],
        loadings=rng.random((5, 2)) * (rng.random((5, 2)) < 0.7),
    )
    shocks, rate = factor_paths = [member.sample(1, 3.0, rng)[0] for member in model.environment]
    thresholds = rng.exponential(size=(1, 5))
    durations = rng.exponential(0.5, (int(ending), 5))

    def cumulative(t, times):
        age = np.clip(t - times, 0, durations[0] if ending else np.inf)
        area = -np.expm1(-decay * age) / decay if decay else age
        factors = [
            step_function(shocks.times[0], shocks.values[0], t),
            rate.values[0] @ np.clip(t - rate.times[0], 0, 0.5),
        ]
        own = np.array([curve.cumulative_hazard(t) for curve in curves])
        return own + model.loadings @ factors + model.jumps @ (times <= t) + model.contagion @ area

    found = event_loop.run(model.dynamics, thresholds.copy(), durations, factor_paths, 3.0)[0]
    assert found == pytest.approx(first_passages(cumulative, thresholds[0], 3.0), abs=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_mean_field_hazards_are_floored_at_zero(seed):
    rng = np.random.default_rng(seed)
    model = contagion.frey_backhaus([3, 2], [0.5, 0.9], [2.0, 4.0], expected=[0.1, 1.0])
    base, strength = np.repeat([[0.5, 0.9], [2.0, 4.0]], [3, 2], axis=1)
    grid = np.linspace(0, 4, 4001)
    thresholds = rng.exponential(0.4, size=(1, 5))

    def cumulative(t, times):
        edges = np.union1d(grid[grid < t], [t, *times[times < t]])
        s = (edges[:-1] + edges[1:]) / 2
        surprise = (times[:, None] < s).mean(axis=0) - 1 + 0.6 * np.exp(-0.1 * s) + 0.4 * np.exp(-s)
        return np.maximum(base[:, None] + strength[:, None] * surprise, 0) @ np.diff(edges)

    found = event_loop.run(model.dynamics, thresholds.copy(), np.empty((0, 5)), [], 4.0)[0]
    assert found == pytest.approx(first_passages(cumulative, thresholds[0], 4.0), abs=2e-5)


@pytest.mark.parametrize("decay", [0.0, 1.0])
def test_like_names_with_equal_thresholds_default_at_the_same_instant(decay):
    model = contagion.CumulativeModel([0.3] * 3, 0.5, decay=decay)
    thresholds = np.random.default_rng(0).exponential(size=(2000, 2))[:, [0, 1, 1]].copy()
    times = event_loop.run(model.dynamics, thresholds.copy(), np.empty((0, 3)), [], 5.0)
    assert (times[:, 1] == times[:, 2]).all()
