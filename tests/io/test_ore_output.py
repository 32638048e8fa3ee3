"""Output of ORE itself, against its own reports."""

import shutil

import numpy as np
import pandas as pd
import pytest

from wcrisk import WcriskWarning, read_counterparties, read_exposures
from wcrisk.book import basel
from wcrisk.book.matching import match
from wcrisk.io.discounts import read_discount_factors


@pytest.mark.parametrize(
    ("folder", "shape"),
    [
        ("book12", (2000, 12, 37)),
        ("closeout3", (50, 3, 12)),
        ("notebook_example_1", (1000, 1, 81)),
        ("legacy_example_2", (50, 1, 241)),
    ],
)
def test_expected_exposure_equals_ores_report(reference_data, folder, shape):
    folder = reference_data / "ore" / folder
    exposures = read_exposures(folder / "netcube.csv.gz")
    assert exposures.values.shape == shape
    curves = [
        (read_discount_factors(path, exposures, "EUR"), pd.read_csv(path).Date)
        for path in folder.glob("curves.csv*")
    ]
    for name in exposures.netting_sets:
        report = pd.read_csv(folder / f"exposure_nettingset_{name}.csv")
        assert [str(day) for day in exposures.dates] == report.Date[1:].tolist()
        # ORE reports in single precision.
        np.testing.assert_allclose(exposures.profile()[name], report.EPE, rtol=2e-7, atol=0.01)
        for factors, days in curves:
            # On other dates ORE has its own curve, and we interpolate its monthly report.
            listed = report.Date.isin(days).to_numpy()
            basel = exposures.profile(factors)[name].to_numpy()
            assert listed.sum() > 4
            np.testing.assert_allclose(basel[listed], report.BaselEE[listed], rtol=2e-7, atol=0.01)
            np.testing.assert_allclose(basel, report.BaselEE, rtol=1e-4, atol=0.01)


def test_the_epe_of_the_twelve_set_book(reference_data):
    exposures = read_exposures(reference_data / "ore/book12/netcube.csv.gz")
    assert exposures.average(1.0).mean(axis=0).sum() == pytest.approx(7_100_087.45, abs=0.005)


def test_raw_and_native_cubes_match_the_net_cube_where_there_is_no_collateral(reference_data):
    folder = reference_data / "ore/closeout3"
    net, raw = (read_exposures(folder / f"{kind}cube.csv.gz") for kind in ("net", "raw"))
    for trades in ("npv.csv", "trades.csv"):
        native = read_exposures(folder / "cube.csv.gz", trades=folder / trades)
        np.testing.assert_allclose(native.values, raw.values, rtol=0, atol=2e-4)
    np.testing.assert_allclose(raw.values[:, :2], net.values[:, :2], rtol=2e-7, atol=0.1)
    assert np.abs(raw.values[:, 2] - net.values[:, 2]).max() > 1e4


@pytest.fixture
def without(reference_data, tmp_path):
    def copy(folder, *names):
        ignore = shutil.ignore_patterns("counterparties.csv", *names)
        shutil.copytree(reference_data / "ore" / folder, tmp_path / folder, ignore=ignore)
        return tmp_path / folder

    return copy


@pytest.mark.parametrize("name", ["book12", "closeout3"])
def test_a_folder_gives_the_credit_that_the_run_was_made_with(reference_data, without, name):
    stated = pd.read_csv(reference_data / "ore" / name / "counterparties.csv")
    found = read_counterparties(without(name))
    assert found.names == tuple(stated.NettingSet)
    np.testing.assert_allclose(found.hazards.T / stated.HazardRate.to_numpy(), 1, rtol=1e-8)
    np.testing.assert_allclose(1 - found.lgd, stated.Recovery, rtol=1e-4)


@pytest.mark.filterwarnings("error")
def test_capital_of_the_twelve_set_book_from_its_folder_alone(without):
    folder = without("book12")
    book = match(read_exposures(folder), read_counterparties(folder))
    table = basel.basel_table(book, None, False)
    assert table.capital.sum() == pytest.approx(1_452_371, abs=1)
    assert table.maturity[table.maturity < 5].round(3).to_dict() == {"CP04": 4.272, "CP07": 4.012}
    assert "within 1% of ORE's" in basel.basel_notes(book, None)[-1]


@pytest.mark.parametrize("absent", [["netcube*"], ["netcube*", "rawcube*"]])
def test_a_folder_with_no_net_cube_says_which_set_lacks_its_collateral(without, absent):
    with pytest.warns(WcriskWarning, match="exposure of 'CP03' differs"):
        cube = read_exposures(without("closeout3", *absent))
    assert cube.netting_sets == ("CP01", "CP02", "CP03")
    assert "exposure of 'CP03' differs" in cube.notes[-1]


def test_a_folder_with_ores_input_quotes_and_no_npv_report(without):
    found = read_counterparties(without("notebook_example_1", "xva.csv"))
    assert (found.names, found.lgd.tolist()) == (("CPTY_A",), [0.6])
    np.testing.assert_allclose(found.hazards, 0.01)
