import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.counterparty.books import thin_tails
from tests.counterparty.cva.cubes import TIMES, books, cube, one_name
from wcrisk import Counterparties, CvaBounds, Exposures, InputError, cva_bounds

pytestmark = thin_tails
CREDIT = Counterparties(["S0", "S1"], [0.05, 0.2], 0.6)


@settings(max_examples=10)
@given(book=books(), jump=st.sampled_from([-40, 25]))
def test_a_jump_gives_the_figures_of_a_cube_edited_by_hand(book, jump):
    exposures, credit, _ = book
    values = exposures.values.copy()
    values[:, 0] += jump
    edited = exposures.replace(values=values)
    expected, plain = (cva_bounds(each, credit).total for each in (edited, exposures))
    for keywords in ({"jumps": {"S0": jump}}, {"values_at_default": edited}):
        found = cva_bounds(exposures, credit, **keywords).total
        assert found.figures() == pytest.approx(expected.figures(), rel=1e-9)
        assert found.add_on.jump == pytest.approx(expected.independent - plain.independent)


def test_a_jump_comes_before_initial_margin_and_the_floor():
    values, margin = np.reshape([-30.0, -5, 10, 40], (4, 1, 1)), np.full((4, 1, 1), 12.0)
    exposures = Exposures(values, ["A"], times=[1], margin_held=margin)
    found = cva_bounds(exposures, Counterparties(["A"], np.log(2), 1), jumps={"A": 20}).total
    # The exposures go from 0, 0, 0, 28 to 0, 3, 18, 48, and half of the paths default.
    assert [found.best, found.independent, found.worst] == pytest.approx([3 / 4, 69 / 8, 66 / 4])
    assert found.add_on.jump == pytest.approx(41 / 8)


def test_the_banks_own_default_and_the_hazard_see_no_jump():
    exposures = cube()
    # Each path is in the money after either jump, so the second adds its size at every default.
    plain, first, second = (
        cva_bounds(exposures, one_name(exposures, 0.1), 0.25, "1sd", (0.05, 0.4), jumps=jumps).total
        for jumps in (None, {"A": 1000}, {"A": 1100})
    )
    assert first.bilateral.dva == plain.bilateral.dva > 0
    first_to_default = 0.1 / 0.15 * -np.expm1(-0.15 * TIMES[-1])
    added = second.bilateral.independent - first.bilateral.independent
    assert added == pytest.approx(60 * first_to_default)
    shocked = exposures.replace(values=3 * exposures.values)
    tripled = cva_bounds(exposures, one_name(exposures, 0.1), 0, 0.01, values_at_default=shocked)
    single = cva_bounds(exposures, one_name(exposures, 0.1), 0, 0.01)
    assert tripled.total.hull_white[0] == pytest.approx(3 * single.total.hull_white[0])


def test_a_column_gives_jumps_and_the_argument_replaces_them():
    table = pd.DataFrame({"name": ["S0", "S1"], "hazard": [0.05, 0.2], "lgd": 0.6})
    found = cva_bounds(cube(sets=2), table.assign(jump_at_default=[30, 7]), jumps={"S1": 0})
    assert found.total == cva_bounds(cube(sets=2), CREDIT, jumps={"S0": 30}).total
    assert found.settings.jumps == ("S0",)
    assert found.netting_sets["S1"].add_on.jump == 0 < found.total.add_on.jump
    assert CvaBounds.from_json(found.to_json()) == found


def test_a_jump_after_maturity_gets_a_note():
    exposures = Exposures([[[5.0, 0], [5, 5]]], ["S0", "S1"], times=[1, 2])
    notes = cva_bounds(exposures, CREDIT, jumps={"S0": 1, "S1": 1}).notes
    assert any("jump of 'S0' also counts after" in note for note in notes)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"jumps": {"B": 1}}, "no netting set or counterparty"),
        ({"jumps": {"A": 1}}, "has several"),
        ({"values_at_default": cube(paths=5)}, "scenarios"),
        ({"values_at_default": cube().replace(times=2 * TIMES)}, "dates"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(InputError, match=message):
        cva_bounds(cube(sets=2), one_name(cube(sets=2), 0.1), **keywords)
