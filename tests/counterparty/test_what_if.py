"""Each change against a plain stress test of inputs that were edited by hand."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcrisk
from wcrisk.book.basel import asset_correlation

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
NAMES, TIMES, LEVEL = ["A", "B", "C"], [0.5, 1.0], 0.99
VALUES = np.random.default_rng(0).normal(30, 60, (8, 3, 2)).round(1)
TRADE = np.random.default_rng(1).normal(0, 40, (8, 1, 2)).round(1)
PD, LGD = np.array([0.02, 0.05, 0.01]), np.array([0.6, 0.4, 0.95])
RHO, ONLY_A = asset_correlation(PD), np.array([1.0, 0, 0])[:, None]


def cube(values=VALUES, names=NAMES, **terms):
    return wcrisk.Exposures(values, names, times=TIMES, **terms)


def credit(pds=PD, lgd=LGD, rho=None, names=NAMES, **terms):
    sectors = {"sector": ["Energy", "Energy", "Banks"][: len(names)]}
    return wcrisk.Counterparties(names, -np.log1p(-pds), lgd, rho=rho, segments=sectors, **terms)


def changes(*rows):
    return pd.DataFrame(
        [("s", *row) for row in rows], columns=["scenario", "names", "change", "amount"]
    )


def long_table(path, values, names):
    index = pd.MultiIndex.from_product(
        [range(1, 9), names, TIMES], names=["scenario", "name", "time"]
    )
    pd.Series(values.ravel(), index, name="value").to_csv(path)
    return str(path)


def scenario(*rows, book=None, **options):
    result = wcrisk.what_if(*(book or (cube(), credit())), changes(*rows), level=LEVEL, **options)
    found = result.scenarios["s"]
    figures = [each.at((each.leading_loss, "cvar", "worst")) for each in (result.base, found)]
    assert sum(step.effect for step in found.walk) == pytest.approx(figures[1] - figures[0])
    assert found.names["move"].sum() == pytest.approx(figures[1] - figures[0], abs=1e-4)
    assert [step.change for step in found.walk] == list(dict.fromkeys(row[1] for row in rows))
    return found


def assert_as_by_hand(found, *book, **options):
    plain = wcrisk.stress_test(*book, level=LEVEL, **options)
    figures = {place: value for place, value in found.items() if value is not None}
    assert {place[0] for place in figures} >= {"systematic", "total", "at_default"}
    for (loss, _, rung), value in figures.items():
        assert value == pytest.approx(getattr(getattr(plain, loss).cvar, rung), rel=1e-5)
        place = loss, "cvar", rung
        assert found.alpha.at(place) == pytest.approx(plain.alpha.at(place), rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "exposures", "counterparties", "jumps"),
    [
        (
            [("sector:Energy", "pd_multiplier", 2.5)],
            VALUES,
            credit(PD * [2.5, 2.5, 1], rho=RHO),
            {},
        ),
        ([("B;C", "rho_multiplier", 1.5)], VALUES, credit(rho=RHO * [1, 1.5, 1.5]), {}),
        ([("all", "lgd_add", 0.1)], VALUES, credit(lgd=[0.7, 0.5, 1.0]), {}),
        ([("A", "jump", 50)], VALUES, credit(), {"A": 50}),
        ([("a", "collateral", 25)], VALUES - 25 * ONLY_A, credit(), {}),
        ([("all", "limit", 70)], np.minimum(VALUES, 70), credit(), {}),
        # Whatever the order of the rows, collateral is not scaled, and a jump is.
        (
            [("A", "collateral", 20), ("A", "reduce", "25%"), ("A", "jump", 40)],
            VALUES * (1 - 0.25 * ONLY_A) - 20 * ONLY_A,
            credit(),
            {"A": 30},
        ),
    ],
)
def test_a_change_is_the_edit_that_it_names(rows, exposures, counterparties, jumps):
    assert_as_by_hand(scenario(*rows), cube(exposures), counterparties, jumps=jumps)


def test_cds_comes_off_a_loss_that_it_does_not_exceed():
    values = np.abs(VALUES) + 30
    found = scenario(("A", "cds", 10), ("A", "cds", 20), book=(cube(values), credit()))
    assert_as_by_hand(found, cube(values - 30 * ONLY_A), credit())


def test_cds_beyond_the_exposure_pays_for_other_names():
    book = wcrisk.Exposures([[10.0, 100.0]], ["A", "B"]), credit(PD[:2], 0.5, 0.2, NAMES[:2])
    both = wcrisk.DefaultScenarios(pd.DataFrame({"A": [1, 0], "B": [1, 0]}))
    assert scenario(("A", "cds", 50), book=book, model=both).total.cvar.worst == pytest.approx(30)


def test_a_trade_is_netted_before_initial_margin(tmp_path):
    margin, file = np.full(VALUES.shape, 15.0), long_table(tmp_path / "t.csv", TRADE, ["swap"])
    found = scenario(("A", "add", file), book=(cube(margin_held=margin), credit()))
    assert_as_by_hand(found, cube(VALUES + TRADE * ONLY_A - 15), credit())


def test_some_names_take_their_rows_of_a_file(tmp_path, file):
    shocked = long_table(tmp_path / "shocked.csv", 2 * VALUES, NAMES)
    table = str(file("name,pd,lgd\nB,0.1,0.2\nC,0.2,0.3\n"))
    found = scenario(("A", "exposures", shocked), ("B", "counterparties", table))
    edited = credit(np.array([0.02, 0.1, 0.01]), [0.6, 0.2, 0.95])
    assert_as_by_hand(found, cube(VALUES * (1 + ONLY_A)), edited)


@pytest.mark.parametrize("order", [1, -1])
def test_next_quarters_files_may_bring_and_drop_names(tmp_path, file, order):
    names = ["A", "B", "D"]
    rows = [
        ("all", "exposures", long_table(tmp_path / "q2.csv", VALUES[::-1] * 1.2, names)),
        ("all", "counterparties", str(file("name,pd,lgd\nA,0.04,0.6\nB,0.05,0.4\nD,0.03,0.5\n"))),
    ]
    found = scenario(("D", "lgd_add", 0.1), *rows[::order])
    edited = credit(np.array([0.04, 0.05, 0.03]), [0.6, 0.4, 0.6], names=names)
    assert_as_by_hand(found, cube(VALUES[::-1] * 1.2, names), edited)
    assert found.walk[0].effect == 0
    assert found.names.loc["C", "contribution"] == 0 > found.names.loc["C", "move"]


def test_collateral_and_a_limit_are_shared_by_a_names_netting_sets():
    sets = cube(names=["A1", "A2", "C"], owners={"A1": "A", "A2": "A"})
    names = credit(PD[::2], LGD[::2], names=["A", "C"])
    found = scenario(("A", "collateral", 20), ("A", "limit", 90), book=(sets, names))
    merged = np.clip(VALUES[:, :2].clip(0).sum(axis=1) - 20, 0, 90)
    assert_as_by_hand(found, cube(np.stack([merged, VALUES[:, 2]], 1), ["A", "C"]), names)
    with pytest.raises(wcrisk.InputError, match=r"row 0: jump is for one netting set.*'A1', 'A2'"):
        scenario(("A", "jump", 1), book=(sets, names))
    with pytest.raises(wcrisk.InputError, match="'A1' is only a part of 'A'"):
        scenario(("A1", "cds", 1), book=(sets, names))


def test_a_jump_on_a_table_walks_from_total_loss_to_loss_at_default():
    book = wcrisk.Exposures(VALUES[:, :, 0], NAMES), credit()
    assert_as_by_hand(scenario(("B", "jump", 80), book=book), *book, jumps={"B": 80})


def test_simulated_defaults_are_the_same_in_every_scenario():
    book = wcrisk.demo_book(counterparties=25, scenarios=30)
    found = scenario(("CP01", "reduce", 0.001), ("CP02", "cds", 0), book=book, paths=2000)
    assert -0.001 * found.total.cvar.worst < found.walk[0].effect < 0 == found.walk[1].effect


@settings(max_examples=6)
@given(st.sampled_from(["cds", "collateral", "reduce"]), st.floats(0, 1), st.sampled_from(NAMES))
def test_no_action_raises_a_figure(kind, share, name):
    table = changes((name, kind, share * (1 if kind == "reduce" else 300)))
    figures = wcrisk.what_if(cube(), credit(), table, level=LEVEL).summary()
    assert (figures["lower"]["s"] <= figures["upper"]["base"] + 1e-9).all()


def test_an_executor_and_stored_json_give_the_same_figures():
    given = cube(), credit(), changes(("A", "cds", 20), ("all", "pd_multiplier", 2))
    result = wcrisk.what_if(*given, total=False)
    with ThreadPoolExecutor(2) as pool:
        assert wcrisk.what_if(*given, total=False, executor=pool).summary().equals(result.summary())
    assert wcrisk.WhatIfResult.from_json(result.to_json()).to_json() == result.to_json()
    stored = json.loads(result.to_json())
    assert stored["alpha"]["scenarios"]["s"] == stored["scenarios"]["s"]["alpha"]
    assert stored["base"]["systematic"]["cvar"]["worst"] == result.base.systematic.cvar.worst


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("Z", "cds", 1), "row 0: 'Z' is no counterparty"),
        (("A;Z", "cds", 1), "'Z' is no counterparty"),
        (("sector:Oil", "cds", 1), "No name's sector is 'Oil'"),
        (("A", "hedge", 1), "'hedge' is no known change"),
        (("A", "cds", -1), "cds takes money, from 0 up"),
        (("A", "cds", "10%"), "is a share, but cds takes money"),
        (("A", "reduce", 25), "from 0 to 1"),
        (("A", "add", "missing.csv"), "there is none at 'missing.csv'"),
    ],
)
def test_a_bad_row_is_named(row, message):
    with pytest.raises(wcrisk.InputError, match=message):
        scenario(row)


def test_a_change_that_could_have_no_effect_or_the_wrong_one_is_refused(tmp_path, file):
    with pytest.raises(wcrisk.InputError, match="a jump changes only the loss at default"):
        scenario(("A", "jump", 1), at_default=False)
    with pytest.raises(wcrisk.InputError, match="Its values must have the dates"):
        scenario(("A", "add", str(file("A\n1\n2\n"))))
    with pytest.raises(wcrisk.InputError, match="is in EUR m, but the exposures are in EUR"):
        wcrisk.what_if(cube(unit="EUR"), credit(), file("names,change,amount (EUR m)\nA,cds,2\n"))
    shares = wcrisk.DefaultScenarios(pd.DataFrame(0.5 * np.eye(3), columns=NAMES))
    for kind in ("lgd_add", "pd_multiplier"):
        with pytest.raises(wcrisk.InputError, match="efault scenarios"):
            scenario(("A", kind, 0.1), model=shares)
