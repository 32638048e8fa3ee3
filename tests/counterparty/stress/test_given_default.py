import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

import wcrisk
from tests.counterparty.books import book, cube, date_chances, thin_tails

pytestmark = thin_tails


@pytest.mark.parametrize(
    ("margin", "expected"), [(0, [0.398942, 2.665214]), (norm.ppf(0.99), [0.003389, 0.338866])]
)
def test_one_normal_move(margin, expected):
    edges = norm.ppf(np.arange(10_001) / 10_000)
    moves = -10_000 * np.diff(norm.pdf(edges))
    result = wcrisk.stress_test(*book(moves[:, None] - margin, 0.01), total=False)
    row = result.given_default.loc["N0"]
    assert row[["mean_independent", "mean_worst"]].tolist() == pytest.approx(expected, abs=1e-6)
    quantiles = [moves[9899] - margin, moves[9998] - margin]
    assert row[["quantile_independent", "quantile_worst"]].tolist() == pytest.approx(
        np.maximum(quantiles, 0)
    )


def test_the_worst_mean_is_the_worst_cva_over_the_expected_share_lost():
    pds = np.array([0.02, 0.3])
    inputs = cube(np.random.default_rng(0).normal(size=(60, 2, 4)), pds, lgd=0.6)
    table, cva = wcrisk.stress_test(*inputs, 0.9).given_default, wcrisk.cva_bounds(*inputs)
    for name, pd_ in zip(inputs[1].names, pds, strict=True):
        part, row = cva.netting_sets[name], table.loc[name]
        assert row["mean_worst"] * 0.6 * pd_ == pytest.approx(part.worst)
        assert row["added_expected_loss"] == pytest.approx(part.worst - part.independent)


def test_the_worst_quantile_is_the_last_that_a_link_can_pass_often_enough():
    values = np.random.default_rng(1).lognormal(size=(400, 1, 2))
    found = wcrisk.stress_test(*cube(values, 0.9), 0.9).given_default["quantile_worst"].item()
    limits = np.append(np.full(400, 1 / 400), 0.9 * date_chances([0.9], [0.5, 1]))
    margins = np.vstack([np.kron(np.eye(400), [1, 1]), np.tile(np.eye(2), 400)])

    def most_often(cells):
        return -linprog(-1.0 * cells.ravel(), margins, limits).fun / 0.9

    assert most_often(values > found) <= 0.01 < most_often(values >= found)


def test_each_name_is_shown_the_market_move_that_drives_it():
    market = pd.DataFrame(np.random.default_rng(2).normal(size=(500, 2)), columns=["oil", "rates"])
    inputs = book(np.column_stack([-market["oil"], market["rates"]]), 0.02)
    table = wcrisk.stress_test(*inputs, 0.9, market=market, total=False).given_default.sort_index()
    assert table["factor"].tolist() == ["oil", "rates"]
    # A PD of 2% takes ten of the 500 scenarios.
    scores = (market - market.mean()) / market.std(ddof=0)
    expected = [scores["oil"].nsmallest(10).mean(), scores["rates"].nlargest(10).mean()]
    assert table["shift_sd"].tolist() == pytest.approx(expected)


def test_the_largest_default_together_on_their_worst_common_date_with_their_jumps():
    values = [[[9, 0], [0, 6], [0, 5]]]
    table = wcrisk.stress_test(*cube(values, 0.01), jumps={"N2": 2}).largest_defaults
    assert table["maximum"].tolist() == [4.5, 7.5, 10, 10]
    assert table["at_default_maximum"].tolist() == [9, 13, 13, 13]
    assert table["at_default_time"].tolist() == [0.5, 1, 1, 1]
    assert table["at_default_at_maximum"].tolist()[:2] == ["N0", "N2, N1"]
