"""The column of jumps at default, and rebuilding counterparties with no column lost."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import wcrisk
from wcrisk.book.counterparties import rebuilt, subset
from wcrisk.book.matching import match

SETS = pd.DataFrame(
    {
        "netting_set": ["A1", "A2", "B1", "C1"],
        "counterparty": ["Alder", "Alder", "Birch", "Cedar"],
        "pd": [0.01, 0.01, 0.02, 0.03],
        "lgd": 0.5,
        "rho": [0.1, 0.1, 0.2, 0.3],
        "sector": ["x", "x", "y", "z"],
        "jump_at_default": [5.0, None, -2.0, 7.0],
    }
)


def test_a_jump_belongs_to_its_row_and_survives_matching():
    names = wcrisk.read_counterparties(SETS)
    assert dict(names.jumps) == {"A1": 5, "B1": -2, "C1": 7}
    book = match(wcrisk.Exposures(np.ones((2, 3)), ["a1", "a2", "b1"]), names)
    assert book.exposures.netting_sets == ("A1", "A2", "B1")
    assert dict(book.counterparties.jumps) == {"A1": 5, "B1": -2}


def test_rows_that_a_map_groups_keep_their_own_jumps():
    rows = SETS.drop(columns="counterparty").rename(columns={"netting_set": "name"})
    owners = dict(zip(SETS.netting_set, SETS.counterparty, strict=True))
    names = wcrisk.read_counterparties(rows, netting_sets=owners)
    assert dict(names.jumps) == {"A1": 5, "B1": -2, "C1": 7}


def test_a_jump_is_in_the_unit_of_the_exposures():
    names = wcrisk.read_counterparties(SETS.rename(columns={"jump_at_default": "Jump (EUR m)"}))
    assert match(wcrisk.Exposures([[1.0]], ["B1"], unit="EUR m"), names).counterparties.jumps
    for unit in (None, "EUR", "USD m"):
        with pytest.raises(wcrisk.InputError, match="jumps at default are in EUR m"):
            match(wcrisk.Exposures([[1.0]], ["B1"], unit=unit), names)
    with pytest.raises(wcrisk.InputError, match="amount of money"):
        wcrisk.read_counterparties(SETS.rename(columns={"jump_at_default": "Jump (%)"}))


def test_rebuilding_keeps_every_field():
    names = wcrisk.read_counterparties(SETS)
    again = rebuilt(names, hazards=[0.1, 0.2, 0.3])
    assert again.hazards.tolist() == [[0.1], [0.2], [0.3]]
    for field in {field.name for field in dataclasses.fields(names)} - {"hazards"}:
        assert repr(getattr(again, field)) == repr(getattr(names, field))
    some = subset(names, [2, 0])
    assert (some.names, some.rho.tolist()) == (("Cedar", "Alder"), [0.3, 0.1])
    assert (dict(some.jumps), some.segments["sector"]) == ({"A1": 5, "C1": 7}, ("z", "x"))
