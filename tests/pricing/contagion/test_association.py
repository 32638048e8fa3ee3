import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from wcrisk import pricing
from wcrisk.pricing import StudentT
from wcrisk.pricing import contagion as c

CIR = c.CIR(0.02, 0.02, 0.5, 0.1)
LOOP = c.MarkovChain([[-1, 0, 1], [1, -1, 0], [0, 1, -1]])
# Every correlation is positive, but the inverse matrix has a positive entry off its diagonal.
NO_NEGATIVE_PAIR = pricing.Gaussian([[0.9, 0.1], [0.65, 0.65], [0.1, 0.9]])


class OwnProcess(c.CIR):
    pass


class OwnCopula(pricing.Clayton):
    pass


class OwnModel(c.HazardModel):
    pass


def hazard_model(**options):
    return c.HazardModel([0.1] * 3, **options)


def cumulative_model(**options):
    return c.CumulativeModel([0.1] * 3, **options)


@pytest.mark.parametrize(
    "model",
    [
        hazard_model(contagion=0.1, environment=[CIR, c.GARCH(0.1, 0.1, 0.8)]),
        hazard_model(contagion=-np.eye(3)),
        hazard_model(environment=CIR, loadings=[-1, 0, -2]),
        hazard_model(environment=LOOP, loadings=0),
        hazard_model(environment=c.MarkovChain.birth_death([1, 9, 0], [5, 0, 2], [3, 2, 2, 0])),
        hazard_model(environment=c.Paths([0, 1], [1, 2]), loadings=[1, -1, 1]),
        hazard_model(environment=c.Paths([0, 1], [[3, 2], [1, 2], [0, 1]])),
        hazard_model(thresholds=NO_NEGATIVE_PAIR),
        hazard_model(thresholds=pricing.Gumbel(2).survival()),
        c.frey_backhaus([3, 4], 0.02, 0.5, environment=CIR),
        cumulative_model(jumps=1, environment=[c.GammaProcess(1, 1), c.Integrated(CIR)]),
        cumulative_model(contagion=1, decay=2, duration=1, environment=c.CompoundPoisson(1, 1)),
    ],
)
def test_holds(model):
    result = c.check_association(model)
    assert (result.verdict, bool(result)) == ("holds", True)
    assert ("4.5" if isinstance(model, c.CumulativeModel) else "4.3") in result.reason


def test_the_condition_on_gaussian_thresholds_is_wider_than_the_papers():
    assert np.linalg.inv(NO_NEGATIVE_PAIR.correlation)[0, 2] > 0


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (c.HazardModel({"a": 1, "b": 1}, [[0, -1], [0, 0]]), "of 'b' lowers the hazard of 'a'"),
        (c.HazardModel([1, np.inf]), "infinite"),
        (hazard_model(environment=CIR, loadings=[1, -1, 0]), "both signs"),
        (hazard_model(environment=LOOP), "not stochastically monotone"),
        (hazard_model(environment=c.GARCH(0.1, 0.1, 0.8, observe="return")), "signed"),
        (hazard_model(environment=c.Paths([0, 1], [[1, 0], [0, 1]])), "scenarios cross"),
        (hazard_model(environment=c.Paths([0], [[1], [0]]), loadings=[1, -1, 0]), "both signs"),
        (
            hazard_model(
                environment=c.Paths([0], [[[0, 0]], [[1, 1]]]), loadings=[[1, 0], [0, -1], [0, 0]]
            ),
            "scenarios cross",
        ),
        (hazard_model(thresholds=pricing.Gaussian([0.5, -0.5, 0.5])), "not known to be"),
        (hazard_model(thresholds=StudentT(0.5, 4)), "not known to be"),
        (cumulative_model(environment=c.Paths([0, 1], [0, 1])), "not stochastically continuous"),
        (c.CustomModel(lambda t, x, times: 0.1, 3), "user's own code"),
        (OwnModel([0.1]), "user's own code"),
        (hazard_model(environment=OwnProcess(1, 1, 1, 1)), "user's own code"),
        (hazard_model(thresholds=OwnCopula(1.0).survival()), "user's own code"),
    ],
)
def test_not_established(model, reason):
    result = c.check_association(model)
    assert (result.verdict, bool(result)) == ("not established", False)
    assert reason in result.reason
    assert (~result.summary()["verified"]).sum() == 1


@given(
    st.lists(st.sampled_from([0.0, 1.0, 2.0]), min_size=9, max_size=9), st.permutations([0, 1, 2])
)
def test_a_chain_passes_exactly_when_its_transition_law_is_monotone(rates, values):
    generator = np.reshape(rates, (3, 3))
    generator -= np.diag(generator.sum(axis=1))
    order = np.argsort(values)
    below = expm(1e-3 * generator)[np.ix_(order, order)].cumsum(axis=1)
    model = hazard_model(environment=c.MarkovChain(generator, values))
    assert c.check_association(model).holds == (np.diff(below, axis=0) < 1e-12).all()
