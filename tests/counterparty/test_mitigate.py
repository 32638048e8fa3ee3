"""Plans against one linear program in CVXPY, and against `what_if`."""

import numpy as np
import pandas as pd
import pytest

import wcrisk
from benchmarks.plan_program import SmallBook, best_plan
from wcrisk import pricing
from wcrisk.counterparty.ladder import set_loss
from wcrisk.counterparty.mitigation import mitigate as module

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
NAMES, LEVEL = ["A", "B", "C"], 0.95
RUNGS = ["independent", "capped", "worst", "specific", "any_dependence"]
KINDS = ["cds", "collateral", "reduce"]


def small(seed, dates=1, kinds=KINDS):
    """Return a book and offers for the linear program, and the same for wcrisk."""
    random = np.random.default_rng(seed)
    pds, lgd, rho = (random.uniform(*ends, 3) for ends in ((0.02, 0.1), (0.3, 0.9), (0.1, 0.6)))
    book = SmallBook(random.normal(40, 50, (5, 3, dates)), random.dirichlet([3] * 5), pds, lgd, rho)
    most = {"cds": np.full(3, 200.0), "collateral": np.full(3, 80.0), "reduce": np.full(3, 0.7)}
    offers = {k: (random.uniform(0.3, 2, 3) / most[k], most[k]) for k in kinds}
    rows = [
        (n, k, cost[i], top[i]) for k, (cost, top) in offers.items() for i, n in enumerate(NAMES)
    ]
    dated = {"times": np.arange(1, dates + 1) / dates} if dates > 1 else {}
    values = book.values if dated else book.values[:, :, 0]
    exposures = wcrisk.Exposures(values, NAMES, weights=book.weights, **dated)
    credit = wcrisk.Counterparties(NAMES, -np.log1p(-pds), lgd, rho=rho)
    return (
        book,
        offers,
        (exposures, credit, pd.DataFrame(rows, columns=["names", "change", "cost", "most"])),
    )


@pytest.fixture
def plan_alone(monkeypatch):
    """Leave out the work that a comparison of optima does not look at."""
    for name in ("_curve", "_held_out", "_ladders"):
        monkeypatch.setattr(module, name, lambda *_: None)


def assert_optimal(plan, least):
    # The program has a grid of its own, whose error is under 0.2%.
    assert plan.limit * 0.998 - 1e-6 <= least <= plan.after * 1.002 + 1e-6
    assert 0 <= plan.gap < 0.01
    assert plan.cost <= plan.budget * (1 + 1e-9)


@pytest.mark.parametrize("dates", [1, 2])
@pytest.mark.parametrize("rung", RUNGS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_one_linear_program(kind, rung, dates, plan_alone):
    book, offers, given = small(7 * RUNGS.index(rung) + KINDS.index(kind), dates, [kind])
    plan = wcrisk.mitigate(*given, budget=0.5, rung=rung, level=LEVEL, specific=["A"])
    assert plan.loss == ("total", "at_default")[dates - 1]
    assert plan.after < 0.97 * plan.before
    assert not plan.sampled
    assert_optimal(plan, best_plan(book, offers, LEVEL, rung, plan.loss, budget=0.5))


@pytest.mark.parametrize(
    ("loss", "rung"),
    [*(("systematic", rung) for rung in RUNGS[:3]), ("total", "worst"), ("at_default", "worst")],
)
def test_all_actions_together_on_each_loss_of_a_cube_with_a_jump(loss, rung, plan_alone):
    book, offers, given = small(40, 2)
    plan = wcrisk.mitigate(*given, budget=0.2, rung=rung, loss=loss, level=LEVEL, jumps={"B": 60})
    book = SmallBook(**vars(book) | {"jumps": [0, 60, 0]})
    assert_optimal(plan, best_plan(book, offers, LEVEL, rung, loss, budget=0.2))


def test_a_cheap_name_is_over_hedged_to_pay_for_the_others(plan_alone):
    book, _, (exposures, credit, _) = small(3)
    actions = pd.DataFrame([["A", "cds", 0.001, 1000]], columns=["names", "change", "cost", "most"])
    plan = wcrisk.mitigate(exposures, credit, actions, budget=0.4, level=LEVEL)
    assert plan.actions[0].amount > 1.2 * book.values[:, 0].max()
    offers = {"cds": (np.full(3, 0.001), np.array([1000.0, 0, 0]))}
    assert_optimal(plan, best_plan(book, offers, LEVEL, budget=0.4))


@pytest.mark.parametrize(
    ("cut", "rung"), [(0.1, "worst"), (0.4, "any_dependence"), (0.7, "capped")]
)
def test_the_least_cost_is_that_of_the_linear_program(cut, rung, plan_alone):
    book, offers, given = small(50, 2)
    plan = wcrisk.mitigate(*given, cut=cut, rung=rung, level=LEVEL)
    assert plan.after <= plan.target + 1e-6 * plan.before
    assert plan.target == pytest.approx((1 - cut) * plan.before)
    least = best_plan(book, offers, LEVEL, rung, "at_default", target=plan.target)
    assert plan.limit <= plan.cost == pytest.approx(least, rel=0.01)
    assert plan.gap < 0.01


def test_no_loss_at_all_is_a_target_too(plan_alone):
    book, offers, given = small(50, 2, ["cds", "collateral"])
    plan = wcrisk.mitigate(*given, cut=1, level=LEVEL)
    assert plan.after <= 1e-6 * plan.before
    least = best_plan(book, offers, LEVEL, loss="at_default", target=1e-6)
    assert plan.cost == pytest.approx(least, rel=0.01)


def test_a_target_out_of_reach_gives_the_least_figure(plan_alone):
    book, offers, given = small(60, kinds=["reduce"])
    plan = wcrisk.mitigate(*given, target=1, level=LEVEL)
    assert (plan.reached, plan.limit) == (False, None)
    assert plan.after == pytest.approx(best_plan(book, offers, LEVEL, budget=1e9), rel=2e-3)


@pytest.mark.parametrize("goal", [{"budget": 0}, {"cut": 0}, {"target": 1e9}])
def test_a_plan_to_do_nothing_can_be_written_and_read(goal):
    given = small(1)[2]
    plan = wcrisk.mitigate(*given, **goal, level=LEVEL)
    assert (plan.actions, plan.cost, plan.after) == ((), 0, plan.before)
    again = wcrisk.what_if(*given[:2], plan.changes(), level=LEVEL)
    assert again.scenarios["plan"].total.cvar.worst == plan.before
    assert wcrisk.MitigationResult.from_json(plan.to_json()).to_json() == plan.to_json()


@pytest.mark.parametrize("name", ["simulated", "student", "own"])
def test_what_if_gives_the_plans_figure_back_under_any_model(name, plan_alone):
    book = wcrisk.demo_book(counterparties=18 if name == "simulated" else 5, scenarios=20)
    flags = np.random.default_rng(0).random((500, len(book[1]))) < 0.05
    options = {
        "simulated": {"paths": 4000},
        "student": {"model": pricing.StudentT(0.4, 5)},
        "own": {"model": wcrisk.DefaultScenarios(pd.DataFrame(flags, columns=book[1].names))},
    }[name] | {"level": 0.99}
    plan = wcrisk.mitigate(*book, budget=3e5, **options)
    again = wcrisk.what_if(*book, plan.changes(), **options)
    assert again.scenarios["plan"].total.cvar.worst == plan.after < 0.97 * plan.before
    assert plan.sampled == (name != "own")
    assert 0 <= plan.gap < 0.01


def test_the_gap_closes_where_mild_scenarios_share_out_the_simulated_sets(plan_alone, monkeypatch):
    monkeypatch.setattr(set_loss, "_MOST_UNSHARED_PAIRS", 0)
    monkeypatch.setattr(set_loss, "_PACE", 1)
    book = wcrisk.demo_book(counterparties=20, scenarios=200)
    plan = wcrisk.mitigate(*book, budget=3e5, paths=4000, level=0.99)
    assert plan.gap < 0.01
    assert plan.after < 0.9 * plan.before


def test_held_out_scenarios_expose_a_plan_that_is_fitted_to_one_scenario():
    # Each scenario has an exposure to one name only, so the other half knows nothing of it.
    names = list("ABCD")
    book = wcrisk.Exposures(100 * np.eye(4), names), wcrisk.Counterparties(names, 0.1, 1.0)
    actions = pd.DataFrame({"names": ["all"], "change": "collateral", "cost": 1, "most": 100})
    with pytest.warns(wcrisk.WcriskWarning, match="only 0% on held-out scenarios"):
        plan = wcrisk.mitigate(*book, actions, budget=100, level=0.99)
    assert plan.after == pytest.approx(75, rel=2e-3)
    assert (plan.held_out.before, plan.held_out.after) == pytest.approx((100, 100), rel=1e-3)
    for cost, figure, limit in plan.curve.to_numpy():
        assert 0.98 * figure <= limit <= 100 - cost / 4 + 1e-6 <= figure + 2e-6


def test_the_default_offer_is_cds_at_hazard_times_lgd_up_to_the_peak(plan_alone):
    values = np.arange(1.0, 201)[:, None, None] * [[1, 3]]
    book = wcrisk.Exposures(values, ["A"], times=[0.5, 1]), wcrisk.Counterparties(["A"], 0.02, 0.6)
    (action,) = wcrisk.mitigate(*book, target=0).actions
    assert (action.change, action.cost) == ("cds", pytest.approx(0.012 * action.amount))
    assert action.amount == pytest.approx(3 * 198, abs=3)


def test_the_plan_for_book12(reference_data):
    folder = reference_data / "ore" / "book12"
    credit = wcrisk.read_counterparties(folder)
    actions = pd.DataFrame({"names": credit.names})
    actions = actions.assign(change="cds", cost=credit.hazards[:, 0] * credit.lgd, most=2e6)
    plan = wcrisk.mitigate(folder, None, actions, budget=30_000, loss="total")
    assert (plan.before, plan.after, plan.limit) == pytest.approx((6.329e6, 4.911e6, 4.906e6), 2e-3)
    assert plan.summary()["amount"][["CP05", "CP06"]].tolist() == pytest.approx([2e6, 2e6], 0.01)
    assert plan.gap < 0.002


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (("A", "limit", 1), {}, "not convex in a limit"),
        (("A", "jump", 1), {}, "'jump' is no action"),
        (("A", "cds", -1), {}, "negative cost"),
        (("A", "cds", 120), {}, "Write 120 bp, 1.2%"),
        (("A", "collateral", 1.2), {}, "Write 120 bp, 1.2%"),
        (("Z", "cds", 1), {}, "'Z' is no counterparty"),
        (("all", "reduce", 1), {}, "reduce on 'B' is offered by an earlier row"),
        (("A", "cds", 1), {"budget": None}, "exactly one of"),
        (("A", "cds", 1), {"target": 1}, "exactly one of"),
        (("A", "cds", 1), {"budget": -1}, "budget"),
        (("A", "cds", 1), {"budget": None, "cut": 25}, "0.25 for 25%"),
        (("A", "cds", 1), {"rung": "specific"}, "rung must be"),
        (("A", "cds", 1), {"loss": "at-default"}, "loss must be"),
    ],
)
def test_bad_input_is_named(row, options, message):
    actions = pd.DataFrame([("B", "reduce", 1), row], columns=["names", "change", "cost"])
    with pytest.raises(wcrisk.InputError, match=message):
        wcrisk.mitigate(*small(1)[2][:2], actions, **{"budget": 1} | options)
