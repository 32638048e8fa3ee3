import numpy as np
import pandas as pd
import pytest

import wcrisk
from tests.counterparty.books import book, thin_tails


@pytest.fixture(scope="module")
def planted():
    """A fall in oil raises the two largest exposures, and a rise in rates the smallest."""
    rng = np.random.default_rng(0)
    columns = {"shares": (4000, 900), "rates": (0.03, 0.01), "oil": (80, 10), "peg": (0.1, 0)}
    market = pd.DataFrame({name: rng.normal(*law, 400) for name, law in columns.items()})
    oil, rates = (80 - market["oil"]) / 10, (market["rates"] - 0.03) / 0.01
    values = np.exp(0.4 * np.column_stack([rates, oil, oil])) * [1, 6, 9]
    return values, market.assign(scenario=market.index + 1)


def test_a_planted_driver_comes_first(planted):
    values, market = planted
    shuffled = market.sample(frac=1, random_state=0)
    result = wcrisk.stress_test(*book(values, 0.02), 0.95, market=shuffled, total=False)
    assert (result.market.index[0], result.settings.market) == ("oil", "risk factors")
    # The tail is the twenty scenarios of the lowest oil price, but for a near tie at its edge.
    lowest, oil = market["oil"].nsmallest(20).mean(), market["oil"]
    expected = [oil.mean(), lowest, lowest - oil.mean(), (lowest - oil.mean()) / oil.std(ddof=0)]
    assert result.market.loc["oil"].tolist() == pytest.approx(expected, rel=0.01)
    assert result.market.loc["peg"].tolist() == [0.1, 0.1, 0, 0]


@thin_tails
def test_without_a_market_the_exposures_that_rise_together_come_first(planted):
    result = wcrisk.stress_test(*book(planted[0], 0.02, lgd=0.5), 0.99)
    assert (list(result.market.index), result.settings.market) == (["N2", "N1", "N0"], "exposures")
    assert result.market["shift_sd"].iloc[1] > 1 > result.market["shift_sd"].iloc[2]
    assert result.largest_defaults.loc[1, "maximum"] == pytest.approx(0.5 * planted[0].max())


@thin_tails
def test_the_market_is_weighted_as_the_exposures_are():
    inputs = book([[1], [9], [2]], 0.02, weights=[0.75, 0, 0.25])
    market = pd.DataFrame({"scenario": [1, 2, 3], "oil": [4, 100, 8]})
    row = wcrisk.stress_test(*inputs, market=market, total=False).market.loc["oil"]
    assert row.tolist() == pytest.approx([5, 8, 3, np.sqrt(3)])
    with pytest.raises(wcrisk.InputError, match="a DataFrame or a path, but it is a list"):
        wcrisk.stress_test(*inputs, market=[1, 2])
