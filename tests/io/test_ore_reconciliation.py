"""Runs of ORE in which something went wrong, and sound ones whose reports were saved again."""

import os
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

from wcrisk import InputError, WcriskWarning, read_counterparties, read_exposures, read_market
from wcrisk.book import basel
from wcrisk.book.exposures import without_numeraire
from wcrisk.counterparty.stress.run import solve_stress

pytestmark = pytest.mark.filterwarnings(
    "error::wcrisk.WcriskWarning", "ignore:.*(Fewer than|rests on).*:wcrisk.WcriskWarning"
)

# The worst total CVaR of the run `base`, before its numeraire is undone, which adds 0.4%.
BASE = pytest.approx(1_069_660, rel=0.005)


@pytest.fixture
def copy(reference_data, tmp_path):
    def make(name, *absent):
        source = reference_data / "ore" / name
        source = source if source.exists() else reference_data / "ore/runs" / name
        ignore = shutil.ignore_patterns("counterparties.csv", *absent)
        shutil.copytree(source, tmp_path / name, ignore=ignore, copy_function=shutil.copyfile)
        (tmp_path / name).chmod(0o755)
        return tmp_path / name

    return make


def worst(folder):
    return solve_stress(folder, scope="screen", at_default=False)[0].total.cvar.worst


def read(folder):
    """Return every number that a folder gives, and its notes."""
    cube, names = read_exposures(folder), read_counterparties(folder)
    ore = cube.ore
    parts = ore.exposure_today, ore.cva, ore.discount_factors, names.lgd, names.cumulative_hazard(1)
    return np.concatenate(parts), " ".join(cube.notes + names.notes)


@pytest.mark.parametrize(
    "name",
    ["book12", "closeout3", "notebook_example_1", "legacy_example_2"]
    + [f"runs/{run}" for run in ("base", "two-curves", "gz", "npv-in-yen", "measure-shift20")],
)
def test_a_sound_folder_gets_no_warning(reference_data, name):
    folder = reference_data / "ore" / name
    assert read_exposures(folder).ore.reconciled
    if "legacy" not in name:
        read_counterparties(folder)


@pytest.mark.parametrize("command", ["stress", "cva", "grid", "check"])
def test_every_command_warns_of_a_trade_that_the_cube_lacks(copy, cli, command):
    said = cli(command, copy("dropped-in-simulation"))
    text = " ".join((said.out + said.err).split())
    assert "'NS_A' 9,098,610 in npv.csv, 213,598 in the cube" in text
    assert "is within" not in text


def test_a_dropped_trade_of_little_value_shows_in_xva(copy):
    npv = copy("dropped-in-simulation") / "npv.csv"
    npv.write_text(npv.read_text().replace("8885011.610433", "5011.61"))
    with pytest.warns(WcriskWarning, match="has the trades 'S2', but xva"):
        read_exposures(npv.parent)


def test_a_failed_trade_is_named(copy):
    with pytest.warns(WcriskWarning, match="could not price 'S2'"):
        assert not read_exposures(copy("failed-trade")).ore.reconciled


@pytest.mark.parametrize("cube", ["", "netcube.csv"])
def test_a_flipped_view_is_refused(copy, cube):
    with pytest.raises(InputError, match="flipViewXVA set to N"):
        read_exposures(copy("flipview") / cube)


@pytest.mark.parametrize(("absent", "unit"), [((), "EUR"), (("curves.csv",), None)])
def test_the_currency_of_npv_is_not_taken_for_the_cubes(copy, absent, unit):
    with warnings.catch_warnings(action="ignore" if absent else "error"):
        cube = read_exposures(copy("npv-in-yen", *absent))
    assert cube.unit == unit
    assert basel.effective_epe(cube, cube.ore.discount_factors)[0] == pytest.approx(343_599, abs=1)


def test_a_comma_in_the_name_of_a_curve(copy):
    curves = copy("comma-shift") / "curves.csv"
    with pytest.raises(InputError, match="put quotes round it"):
        read_counterparties(curves.parent)
    curves.write_text(curves.read_text().replace("ACME, INC", '"ACME, INC"'))
    assert worst(curves.parent) == BASE


@pytest.mark.parametrize("absent", [(), ("exposure_*",)])
def test_of_two_recoveries_the_one_that_gives_ores_cva_is_taken(copy, absent):
    names = read_counterparties(copy("two-curves", *absent))
    assert dict(zip(names.names, names.lgd.round(9), strict=True)) == {"ALDER": 0.3, "BIRCH": 0.75}


def test_ores_own_gzip(copy):
    assert worst(copy("gz")) == BASE


def test_a_scenario_dump_gives_the_moves_of_scenario_data(copy):
    cube = read_exposures(folder := copy("base"))
    markets = read_market(folder), read_market(folder / "scenariodump.csv.gz")
    data, dump = (pd.DataFrame(m.matched(cube, 1.0)[0], columns=m.factors) for m in markets)
    shared = ["FX JPY", "Numeraire"]
    np.testing.assert_allclose(dump[shared], data[shared], rtol=1e-5)


def test_the_stress_test_does_not_depend_on_the_numeraire(copy):
    bank_account, shifted = worst(copy("measure-bank-account")), worst(copy("measure-shift20"))
    assert shifted == pytest.approx(bank_account, rel=0.15)


def test_with_no_numeraire_the_measure_is_named(copy):
    cube = read_exposures(copy("base", "scenariodata*"))
    same, notes = without_numeraire(cube)
    assert same is cube
    assert "depend on the measure" in notes[0]


def test_an_older_report_of_another_set_does_not_set_today(copy):
    before = read(folder := copy("closeout3"))
    report = pd.read_csv(folder / "exposure_nettingset_CP01.csv")
    report["#NettingSet"], report["Date"] = "GONE", pd.to_datetime(report.Date) - pd.Timedelta("7D")
    report.to_csv(folder / "exposure_nettingset_GONE.csv", index=False)
    os.utime(folder / "exposure_nettingset_GONE.csv", (0, 0))
    assert read(folder)[0].tolist() == before[0].tolist()


@pytest.mark.parametrize(
    ("name", "message"), [("closeout3", "'CP01' 69.*unusually high"), ("base", "CVA differs")]
)
def test_doubled_hazards_are_a_warning(copy, name, message):
    path = next(copy(name).glob("curves.csv*"))
    curves = pd.read_csv(path)
    curves[curves.columns.intersection(["CP01", "CP02", "CP03", "ALDER"])] **= 2
    curves.to_csv(path, index=False)
    with pytest.warns(WcriskWarning, match=message):
        read(path.parent)


@pytest.mark.parametrize("days", [-7, -1, 1, 7])
def test_curves_of_another_day_are_refused(copy, days):
    curves = pd.read_csv(path := copy("base") / "curves.csv")
    curves.assign(Date=pd.to_datetime(curves.Date) + pd.Timedelta(days=days)).to_csv(
        path, index=False
    )
    with pytest.raises(InputError, match="do not count from 2024-01-15"):
        read(path.parent)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("npv.csv", "2.000105", "2.021"), ("marketdata.csv", "2024-01-15", "2024-01-08")],
)
def test_a_report_of_another_day_is_a_warning(copy, name, old, new):
    path = copy("base") / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.warns(WcriskWarning, match="2024-01-0[78], but the cube is of 2024-01-15"):
        read(path.parent)


def test_a_workbook_beside_ores_own_file_is_not_read(copy):
    before = read(folder := copy("closeout3"))
    for name in ("xva", "exposure_nettingset_CP01"):
        table = pd.read_csv(folder / f"{name}.csv")
        table[table.select_dtypes("number").columns] *= 2
        table.to_excel(folder / f"{name}.xlsx", index=False)
    assert read(folder)[0].tolist() == before[0].tolist()


@pytest.mark.parametrize("name", ["closeout3", "base"])
@pytest.mark.parametrize("form", ["xlsx", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y"])
def test_reports_that_a_spreadsheet_saved_again(copy, name, form):
    before = read(folder := copy(name))
    for path in [*folder.glob("*.csv"), *folder.glob("curves.csv.gz")]:
        if "cube" not in path.name:
            table = pd.read_csv(path, keep_default_na=False, na_values=[""])
            for column in table.columns.intersection(["Date", "Maturity", "#datumDate"]):
                table[column] = pd.to_datetime(table[column])
            path.unlink()
            if form == "xlsx":
                table.to_excel(folder / f"{path.name.partition('.')[0]}.xlsx", index=False)
            else:
                marks = {"sep": ";", "decimal": ","} if "." in form else {}
                table.to_csv(path, index=False, date_format=form, float_format="%.10g", **marks)
    after = read(folder)
    np.testing.assert_allclose(after[0], before[0], rtol=1e-6)
    assert ("Read xva.xlsx" in after[1]) == (form == "xlsx")


def test_a_native_cube_under_its_other_name(copy):
    folder = copy("closeout3", "netcube*", "rawcube*", "exposure_*")
    before = read_exposures(folder).values
    (folder / "cube.csv.gz").rename(folder / "cube.dat")
    assert np.array_equal(read_exposures(folder).values, before)
