"""Figures on ORE's output, against ORE's own and against a separate implementation."""

import numpy as np
import pandas as pd
import pytest

import wcrisk
from tests.counterparty.books import thin_tails

pytestmark = thin_tails


@pytest.fixture(scope="module")
def book12(reference_data):
    return wcrisk.read_exposures(reference_data / "ore" / "book12" / "netcube.csv.gz")


def cp01(cube, **options):
    exposures = wcrisk.Exposures(cube.values[:, :1], ["CP01"], times=cube.times)
    return wcrisk.cva_bounds(exposures, wcrisk.Counterparties(["CP01"], 0.01, 0.6), **options).total


@pytest.mark.parametrize(("r", "best", "worst"), [(0.25, 5850, 19915), (0.5, 2010, 30284)])
def test_capped(book12, r, best, worst):
    found = cp01(book12, max_correlation=r).capped
    assert found.lower <= best <= found.best <= found.lower + 10
    assert found.upper - 20 <= found.worst <= worst <= found.upper


def test_hull_white_and_bilateral(book12):
    found = cp01(book12, hull_white=[1e-7, 1e-6, -1e-6], own=(0.01, 0.4))
    assert found.hull_white == pytest.approx([13691.86, 44956.31, 2854.80], abs=0.005)
    both = [found.bilateral.best, found.bilateral.independent, found.bilateral.worst]
    assert both == pytest.approx([-96216.08, -7605.44, 117591.42], abs=0.005)


def test_with_no_counterparty_hazard_bilateral_cva_is_ores_dva(book12, reference_data):
    report = pd.read_csv(reference_data / "ore" / "book12" / "xva.csv")
    theirs = report[report["#TradeId"].isna()].set_index("NettingSetId").DVA
    curves = pd.read_csv(reference_data / "ore" / "book12" / "curves.csv.gz", parse_dates=["Date"])
    years = (curves.Date - pd.Timestamp(book12.as_of)).dt.days / 365
    hazards = np.diff(-np.log(curves.BANK), prepend=0) / np.diff(years, prepend=0)
    safe = wcrisk.Counterparties(book12.netting_sets, 0, 0.6)
    result = wcrisk.cva_bounds(book12, safe, own=(wcrisk.pricing.HazardCurve(years, hazards), 0.4))
    assert (-result.summary().bilateral_independent).to_dict() == pytest.approx(
        theirs.to_dict(), abs=0.005
    )


def test_a_folder_is_read_by_its_path_and_a_jump_leaves_its_reconciliation_alone(reference_data):
    folder = reference_data / "ore" / "closeout3"
    exposures, credit = wcrisk.read_exposures(folder), wcrisk.read_counterparties(folder)
    plain = wcrisk.cva_bounds(folder)
    assert plain == wcrisk.cva_bounds(exposures, credit)
    assert any("depends on the measure" in note for note in plain.notes)
    assert wcrisk.cva_bounds(str(folder), own="BANK").total.bilateral.dva > 0
    jumped = wcrisk.cva_bounds(exposures, credit, jumps={exposures.netting_sets[0]: 1e6})
    assert jumped.total.independent > 1.1 * plain.total.independent
    assert not any("differs from ORE" in note for note in jumped.notes)
    assert any("leaves out the jumps" in note for note in jumped.notes)
