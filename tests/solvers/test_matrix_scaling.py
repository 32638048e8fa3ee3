"""The warm solver against Newton's method, and against the definition of its answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import rel_entr

from wcrisk import Mean, best_case, worst_case
from wcrisk.solvers.entropic import temperature_search


def problem(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, 40, 2)
    loss = rng.standard_t(3, (rows, columns)) * 10.0 ** rng.integers(-6, 7)
    loss = [loss, np.maximum(loss, 0), np.sign(loss), loss + 50 * np.abs(loss).max()][seed % 4]
    p, q = (rng.dirichlet(np.full(size, rng.choice([0.2, 5]))) for size in (rows, columns))
    return loss, p, q, 10 ** rng.uniform(-6, 0.3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([worst_case, best_case]))
def test_both_solvers_bracket_the_same_figure(seed, bound_of):
    loss, p, q, cap = problem(seed)
    bound = bound_of(loss, Mean(), p, q, max_information=cap)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(temperature_search, "solve_by_scaling", lambda *_: None)
        newton = bound_of(loss, Mean(), p, q, max_information=cap)
    size = np.sum(bound.coupling * np.abs(loss))
    sign = 1 if bound_of is worst_case else -1
    assert bound.gap <= 1e-8
    assert sign * (bound.limit - newton.value) >= -1e-12 * size
    assert sign * (newton.limit - bound.value) >= -1e-12 * size
    assert_allclose(bound.coupling.sum(axis=1), p, rtol=2e-12)
    assert_allclose(bound.coupling.sum(axis=0), q, rtol=2e-12)
    assert np.sum(bound.coupling * loss) == pytest.approx(bound.value, abs=1e-12 * size)
    assert rel_entr(bound.coupling, np.outer(p, q)).sum() <= cap + 1e-13


@pytest.mark.parametrize("cap", [1e-4, 0.1, 1.0])
def test_a_warm_problem_needs_no_newton_step(cap, monkeypatch):
    monkeypatch.delattr(temperature_search, "Linearised")
    loss = np.random.default_rng(0).standard_normal((200, 30))
    assert worst_case(loss, Mean(), max_information=cap).information == pytest.approx(cap, rel=1e-6)
