import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcrisk
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.stress.largest_defaults import affiliates, largest_defaults


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_largest_are_the_worst_of_all_subsets_of_groups(seed, names):
    rng = np.random.default_rng(seed)
    losses, weights = np.maximum(rng.normal(size=(9, names)), 0), rng.dirichlet(np.ones(9))
    groups, lgd = rng.choice(list("ABCDEFGHIJ"), names).tolist(), rng.uniform(0.1, 1, names)
    dates = np.ones((names, 1))
    book = Book(groups, losses / lgd, lgd, weights, pd.RangeIndex(9), None, dates)
    table = largest_defaults(book, book, None, lgd, groups, 0.8)
    for count, row in table.iterrows():
        subsets = itertools.combinations(set(groups), min(count, len(set(groups))))
        worst = np.max([losses @ np.isin(groups, subset) for subset in subsets], axis=0)
        quantile = np.quantile(worst, 0.8, weights=weights, method="inverted_cdf")
        expected = [weights @ worst, float(quantile), worst.max()]
        assert row[["mean", "quantile", "maximum"]].tolist() == pytest.approx(expected)
        named = np.isin(groups, row["at_maximum"].split(", "))
        assert losses[int(row["scenario"])] @ named == pytest.approx(worst.max())


def test_a_blank_group_joins_nobody_and_a_parent_joins_its_affiliates():
    names = pd.DataFrame({"name": list("ABCDE"), "pd": 0.01, "lgd": 0.5})
    names["Group"] = [None, None, "A", "X", "X"]
    assert affiliates(wcrisk.Counterparties.from_frame(names)) == ["A", "B", "A", "X", "X"]
    with pytest.raises(wcrisk.InputError, match="could each be the group"):
        affiliates(wcrisk.Counterparties.from_frame(names.assign(group="Y")))
