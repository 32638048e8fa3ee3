"""The same inputs and seeds give a release's figures, within the error that it stated."""

import json
from pathlib import Path

import pytest

from tests.release import golden, interface

pytestmark = pytest.mark.filterwarnings("ignore::wcrisk.WcriskWarning")
STRESS = [case for case, command in golden.CASES.items() if command.startswith("stress")]


def both(case):
    stored = json.loads((Path(__file__).parent / "golden" / f"{case}.json").read_text())
    return (dict(interface.leaves(c)) for c in (stored, json.loads(golden.printed(case, "--json"))))


@pytest.mark.parametrize("case", STRESS)
def test_stress_figures_stay_in_their_released_brackets(case):
    old, new = both(case)
    places = [k for k, v in old.items() if k.startswith(("/systematic/", "/total/")) and v]
    assert len(places) >= 10
    for place in places:
        low, high = old[f"/lower{place}"], old[f"/upper{place}"]
        assert low * (1 - 1e-9) <= new[place] <= high * (1 + 1e-9), place
    for key in ("/epe", "/expected_loss", "/basel/capital", "/effective_counterparties"):
        assert new[key] == pytest.approx(old[key], rel=1e-12)


def test_grid_figures_stay_in_their_released_brackets():
    old, new = both("grid")
    lowers = [key for key in old if "/lower_" in key]
    assert lowers
    for lower in lowers:
        low, high = old[lower], old[lower.replace("lower_", "upper_")]
        assert low * (1 - 1e-9) <= new[lower.replace("lower_", "")] <= high * (1 + 1e-9), lower


def test_cva_figures_stay():
    old, new = both("cva")
    for name in (f"/netting_sets/N{k}" for k in range(1, 7)):
        for key in ("best", "independent", "worst"):
            assert new[f"{name}/{key}"] == pytest.approx(old[f"{name}/{key}"], rel=1e-9, abs=1e-12)
        capped = f"{name}/capped"
        assert old[f"{capped}/lower"] <= new[f"{capped}/best"] <= new[f"{capped}/worst"]
        assert new[f"{capped}/worst"] <= old[f"{capped}/upper"]
        error = old[f"{capped}/upper"] - old[f"{capped}/worst"]
        assert new[f"{capped}/worst"] == pytest.approx(old[f"{capped}/worst"], abs=error)


def test_basket_figures_stay():
    old, new = both("basket")
    figures = {key: value for key, value in old.items() if isinstance(value, float)}
    assert {key: new[key] for key in figures} == pytest.approx(figures, abs=1e-9)
