import pickle

import numpy as np
import pandas as pd
import pytest

from wcrisk import Counterparties, Exposures, InputError
from wcrisk.book.matching import match
from wcrisk.pricing import HazardCurve

# Two scenarios of one netting set.
CUBE = Exposures([[[4, 8, 16]], [[-4, 2, 0]]], ["A"], times=[0.25, 0.5, 2], today=[-1])


@pytest.mark.parametrize(
    ("horizon", "expected"), [(1, [11, 0.5]), (0.1, [4, 0]), (0.4, [5.5, 0.75]), (2, [13.5, 0.25])]
)
def test_each_date_weighs_its_part_of_the_horizon(horizon, expected):
    np.testing.assert_allclose(CUBE.average(horizon)[:, 0], expected)


def test_discount_factors_undo_the_discounting():
    np.testing.assert_allclose(CUBE.average(1, [1, 0.5, 0.25])[:, 0], [37, 1])
    assert CUBE.profile([1, 0.5, 0.25]).A.to_dict() == {0: 0, 0.25: 2, 0.5: 10, 2: 32}


def test_a_horizon_past_the_cube():
    with pytest.raises(InputError, match=r"ends after 2\.0000 years"):
        CUBE.average(3)
    assert Exposures([[[6, 0]]], ["A"], times=[1, 2]).average(3)[0, 0] == 2
    assert Exposures([[[6]]], ["A"], times=[364 / 365]).average(1)[0, 0] == pytest.approx(6)


def test_inputs_are_frozen_copies_that_can_go_to_a_worker():
    values = np.ones((2, 1))
    exposures = Exposures(values, ["A"], owners={"A": "B"})
    values[0] = 9
    assert pickle.loads(pickle.dumps(exposures)).values.tolist() == [[1], [1]]
    with pytest.raises(ValueError, match="read-only"):
        exposures.values[0] = 9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Exposures([[1, np.nan]], ["A", "B"]), "position 0, 1"),
        (lambda: Exposures([[1, 2]], ["A", "A"]), "repeats 'A'"),
        (lambda: Exposures([[[1, 2]]], ["A"], times=[1, 1]), "rise"),
        (lambda: Exposures([[1], [2]], ["A"], weights=[0.5, 0.4]), "0.9"),
        (lambda: Exposures([[1]], ["A"]).profile(), "no dates"),
        (lambda: CUBE.average(1, [1, 1]), "3 entries"),
        (lambda: Counterparties(["A", "B"], [0.1, -1], 0.5), "for 'B' it is -1"),
        (lambda: Counterparties(["A"], 0.1, 45), "lgd must lie between 0 and 1"),
        (lambda: Counterparties(["A"], 0.1, 1, owners={"S": "Z"}), "'Z'"),
        (lambda: match("cube.csv", None), "read_exposures"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_hazard_curves_and_labelled_figures_are_matched_by_name():
    curves = {"C": np.inf, "B": HazardCurve([1, 3], [0.1, 0.2]), "A": HazardCurve([2, 4], [0.3, 0])}
    table = Counterparties(["A", "B", "C"], curves, pd.Series({"C": 1, "B": 0.5, "A": 0.25}))
    times = np.array([0, 0.5, 2.5, 30])
    expected = [curves["A"].cdf(times), curves["B"].cdf(times), [0, 1, 1, 1]]
    np.testing.assert_allclose(table.default_probability(times), expected)
    assert table.lgd.tolist() == [0.25, 0.5, 1]


def test_values_net_within_a_set_only():
    exposures = Exposures([[5, -3, 2], [1, 4, -9]], ["S1", "B", "S2"])
    book = match(exposures, Counterparties(["B", "A"], 0.1, 1, owners={"S1": "A", "S2": "A"}))
    assert book.average().tolist() == [[0, 7], [4, 1]]


def test_names_on_one_side_only_are_listed():
    message = "Only in the exposures: 'Acme', 'X'. Only in the counterparties: 'Acme.', 'Y'. Is"
    with pytest.raises(InputError, match=message):
        match(Exposures([[1, 2, 3]], ["Acme", "B", "X"]), Counterparties(["Acme.", "B", "Y"], 0, 1))


def test_letter_case_is_forgiven_where_it_is_clear():
    book = match(Exposures([[1, 2]], ["ACME", "b"]), Counterparties(["B", "Acme"], 0, 1))
    assert book.average().tolist() == [[2, 1]]
    assert "letter case" in book.notes[0]
    with pytest.raises(InputError, match="must match"):
        match(Exposures([[1, 2]], ["AB", "Ab"]), Counterparties(["ab", "Ab"], 0, 1))


def test_a_last_row_called_total_goes_unless_it_has_exposure():
    table = Counterparties(["A", "Total"], 0.1, 1)
    assert match(Exposures([[1]], ["A"]), table).counterparties.names == ("A",)
    assert len(match(Exposures([[1, 2]], ["A", "Total"]), table).counterparties) == 2


def test_sets_of_one_counterparty_cannot_default_apart():
    exposures = Exposures([[1, 2]], ["S1", "S2"], owners={"S1": "A", "S2": "A"})
    assert match(exposures, Counterparties(["A"], 0.1, 1)).average().tolist() == [[3]]
    with pytest.raises(InputError, match="defaults once"):
        match(exposures, Counterparties(["S1", "S2"], 0.1, 1))
