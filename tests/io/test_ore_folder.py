"""Simulated ORE output folders, whose reports follow ORE's formulas."""

import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest

from cases.ore_simulation import BANK, RATE, TODAY, write_run
from wcrisk import (
    Counterparties,
    Exposures,
    InputError,
    WcriskWarning,
    cva_bounds,
    read_counterparties,
    read_exposures,
)
from wcrisk.book import basel
from wcrisk.book.exposures import without_numeraire
from wcrisk.book.matching import match
from wcrisk.io.arguments import read_inputs
from wcrisk.io.market import read_market
from wcrisk.tables.origin import watching

pytestmark = pytest.mark.filterwarnings("ignore:Fewer than", "error:.*ORE's xva")

OWNERS = {"A_CSA": "Alder", "A_OTHER": "Alder", "B": "Birch"}
CREDIT = {"Alder": (0.02, 0.4), "Birch": (0.05, 0.25)}
TIMES = np.arange(11) / 5
VALUES = 1e5 * np.random.default_rng(0).normal(0.2, 1, (40, 3, 11)).cumsum(axis=2)
VALUES[:, :, 0] = [5e6, 2e4, -1e4]
VALUES[:, :, -1] = 0
# The first set is fully collateralised today.
SECURED = VALUES.copy()
SECURED[:, 0, 0] = 0
MARGIN = np.random.default_rng(1).uniform(1e5, 4e5, VALUES.shape)


@pytest.fixture
def run(tmp_path):
    def write(*absent, exposed=SECURED, credit=CREDIT, owners=OWNERS):
        folder = write_run(tmp_path / "Output", VALUES, owners, credit, exposed)
        for pattern in absent:
            for path in folder.glob(f"{pattern}*"):
                path.unlink()
        return folder

    return write


def edit(path, change):
    change(pd.read_csv(path, keep_default_na=False)).to_csv(path, index=False)


def ore(folder, column):
    return pd.read_csv(folder / "xva.csv")[column].to_numpy()


def independent(folder, exposures=None):
    result = cva_bounds(read_exposures(exposures or folder), read_counterparties(folder))
    return result.summary()["independent"].to_numpy(), " ".join(result.notes)


@pytest.mark.parametrize(
    "absent", [(), ("marketdata",), ("exposure_",), ("marketdata", "exposure_"), ("xva",)], ids=str
)
def test_a_folder_gives_the_book(run, absent):
    folder = run(*absent)
    cube, names = read_exposures(folder), read_counterparties(folder)
    assert (cube.unit, dict(cube.owners), names.names) == ("EUR", OWNERS, tuple(CREDIT))
    np.testing.assert_allclose(cube.ore.discount_factors, np.exp(-RATE * TIMES[1:]))
    np.testing.assert_allclose(names.cumulative_hazard(1.7), [0.034, 0.085])
    np.testing.assert_allclose(names.lgd, [0.6, 0.75], rtol=1e-5)
    bank = read_counterparties(folder, own="BANK")
    assert (bank.hazards[0, 0], 1 - bank.lgd[0]) == pytest.approx(BANK, rel=1e-4)
    notes = independent(folder)[1]
    assert "market-implied" in notes
    assert ("no check" in notes) == ("marketdata" in absent)
    assert ("CVA is within" in notes) == {"marketdata", "xva"}.isdisjoint(absent)


def test_a_bare_folder_of_packed_files(run):
    folder = run("npv", "marketdata", owners={"Alder": "Alder", "Birch": "Birch", "BANK": "BANK"})
    for path in list(folder.iterdir()):
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    np.testing.assert_allclose(read_counterparties(folder).lgd, [0.6, 0.75, 0.65], rtol=1e-4)
    factors = read_exposures(folder).ore.discount_factors
    np.testing.assert_allclose(factors, np.exp(-RATE * TIMES[1:]), rtol=1e-6)


def test_the_commands_need_only_the_folder_and_a_table_wins(run, cli, file):
    folder = run()
    found = json.loads(cli("cva", folder, "--own", "BANK", "--json").out)["netting_sets"]
    assert [n["independent"] for n in found.values()] == pytest.approx(ore(folder, "CVA"), abs=0.01)
    table = file("name,hazard,lgd\nAlder,0.01,0.5\nBirch,0.01,0.5\n")
    assert "CVA differs from ORE's xva.csv in 3 of 3" in cli("cva", folder, table).err
    stress = json.loads(cli("stress", folder, table, "--systematic-only", "--json").out)
    assert stress["expected_loss"] == pytest.approx(stress["epe"] * 0.5 * -np.expm1(-0.01))
    assert stress["basel"]["effective_epe"] == pytest.approx(ore(folder, "BaselEEPE").sum())
    table.rename(folder / "counterparties.csv")
    assert read_counterparties(folder).lgd.tolist() == [0.5, 0.5]


def test_recoveries_come_from_todays_senior_quote_in_the_base_currency(run):
    folder = run("marketdata", "xva")
    (folder / "market_20250102.txt").write_text(
        "20250101 RECOVERY_RATE/RATE/Alder/SR/EUR 0.1\n"
        "#20250102 RECOVERY_RATE/RATE/Alder/SR/EUR 0.15\n"
        "20250102 RECOVERY_RATE/RATE/Alder/SUB/EUR 0.2\n"
        "20250102 RECOVERY_RATE/RATE/Alder/SR/USD 0.3\n"
        "20250102 RECOVERY_RATE/RATE/Alder/SR/EUR 0.4\n"
        "2025-01-02\tRECOVERY_RATE/RATE/Birch/SNRFOR/USD/XR14\t0.25\n"
    )
    assert read_counterparties(folder).lgd.tolist() == [0.6, 0.75]


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        (0, "100.0%, which is not plausible"),
        (2, "not plausible"),
        ([1, 1.1, 1], "each netting set"),
    ],
)
def test_an_implausible_recovery_is_refused(run, scale, message):
    folder = run("marketdata")
    edit(folder / "xva.csv", lambda table: table.assign(CVA=table.CVA * scale))
    with pytest.raises(InputError, match=f"{message}.*give lgd"):
        read_counterparties(folder)
    assert read_counterparties(folder, lgd=0.5).lgd.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("absent", "message"),
    [
        (["netcube"], "netCubeOutputFile"),
        (["curves"], "no curves.csv"),
        (["npv"], "no curve for 'A_CSA'.*add ORE's npv.csv"),
        (["marketdata", "xva"], "no CVA in an xva.csv"),
    ],
)
def test_what_a_folder_lacks_is_named(run, absent, message):
    with pytest.raises(InputError, match=message):
        independent(run(*absent))


@pytest.mark.parametrize("name", ["curves.csv", "exposure_nettingset_B.csv"])
def test_a_file_of_another_day_is_refused(run, name):
    folder = run()
    edit(folder / name, lambda t: t.assign(Date=pd.to_datetime(t.Date) + pd.Timedelta(days=20)))
    with pytest.raises(InputError, match="one run"):
        read_exposures(folder)
    # A cube that is named by itself needs none of them.
    assert read_exposures(folder / "netcube.csv").values.shape == (40, 3, 10)


def test_a_report_that_is_cut_short_is_refused(run):
    report = run() / "exposure_nettingset_B.csv"
    report.write_text(report.read_text().rpartition(",")[0].rpartition(",")[0])
    with pytest.raises(InputError, match=r"_B\.csv, row 12.*put back the file that ORE wrote"):
        read_exposures(report.parent)
    report.unlink()
    assert read_exposures(report.parent).netting_sets == tuple(OWNERS)


def test_a_cube_that_lacks_a_set_of_the_run_is_refused(run):
    cube = run() / "netcube.csv"
    edit(cube, lambda table: table[table["#Id"] != "B"])
    with pytest.raises(InputError, match=r"has 'B', but the cube has not.*own path"):
        read_exposures(cube.parent)
    assert "has 'B'" in read_exposures(cube).notes[-1]


def test_a_curve_that_rises_is_no_default_curve(run):
    with pytest.raises(InputError, match=r"row 2, column 'Birch'.*no survival probability"):
        read_counterparties(run(credit=CREDIT | {"Birch": (-0.01, 0.4)}))


@pytest.mark.parametrize("layout", ["a file a set", "one file", "cube named", "no report"])
def test_effective_epe_starts_after_collateral(run, layout):
    folder = run()
    reports = sorted(folder.glob("exposure_*"))
    if layout == "one file":
        pd.concat(map(pd.read_csv, reports)).to_csv(folder / "exposure_nettingset.csv", index=False)
    for path in reports if layout in ("one file", "no report") else ():
        path.unlink()
    cube = read_exposures(folder / "netcube.csv" if layout == "cube named" else folder)
    factors = np.exp(-RATE * TIMES[1:])
    np.testing.assert_allclose(basel.effective_epe(cube, factors), ore(folder, "BaselEEPE"), 1e-6)
    notes = " ".join(basel.basel_notes(match(cube, read_counterparties(folder)), factors))
    assert ("'A_CSA' starts from the first simulated date" in notes) == (layout == "no report")


def test_an_exposure_that_ore_has_today_counts_and_a_difference_is_told(run):
    folder = run(exposed=VALUES)
    book = match(read_exposures(folder), read_counterparties(folder))
    assert basel.effective_epe(book.exposures)[0] == 5e6
    assert "collateralBalancesFile" in " ".join(basel.basel_notes(book, None))
    with pytest.warns(WcriskWarning, match="Effective EPE differs .* 2 of 3"):
        basel.basel_notes(book, np.full(10, 0.9))


def with_margin(run, *files, posted=True):
    exposed = SECURED.copy()
    exposed[:, 0] -= np.clip(exposed[:, 0], -MARGIN[:, 0] * posted, MARGIN[:, 0])
    folder = run(exposed=exposed)
    days = pd.date_range(TODAY, periods=11, freq="73D")
    index = pd.MultiIndex.from_product([range(40), OWNERS, days])
    table = pd.Series(MARGIN.ravel(), index, name="InitialMargin")
    table = table.rename_axis(["Sample", "Portfolio", "AsOfDate"]).reset_index()
    for name in files:
        parts = [table.assign(Depth=0), table.assign(Depth=1, InitialMargin=7.0)]
        pd.concat(parts).to_csv(folder / name, index=False)
    return folder, exposed[:, :, 1:]


@pytest.mark.parametrize("posted", [True, False])
@pytest.mark.parametrize("cube", ["", "netcube.csv"])
def test_initial_margin_is_taken_off_where_ore_did(run, posted, cube):
    folder, exposed = with_margin(run, "dim_cube.csv", posted=posted)
    np.testing.assert_allclose(read_exposures(folder / cube).values, exposed, atol=1e-4)
    np.testing.assert_allclose(independent(folder, folder / cube)[0], ore(folder, "CVA"), atol=0.01)


def test_a_jump_comes_before_the_margin_and_a_copy_keeps_the_margin(run):
    cube = read_exposures(with_margin(run, "dim_cube.csv")[0])
    values, margin = VALUES[:, 0, 1:], MARGIN[:, 0, 1:]
    held, posted = cube.before_margin - cube.margin_held, cube.before_margin + cube.margin_posted
    np.testing.assert_allclose(held[:, 0], values - margin, atol=1e-3)
    np.testing.assert_allclose(posted[:, 0], values + margin, atol=1e-3)
    np.testing.assert_allclose(held[:, 2], VALUES[:, 2, 1:], atol=1e-3)
    moved = cube.replace(values=cube.before_margin + 1e5).take(slice(10, 20))
    expected = np.maximum(values + 1e5 - margin, 0)[10:20]
    np.testing.assert_allclose(np.maximum(moved.values[:, 0], 0), expected, atol=1e-3)
    assert (moved.scenarios[0], moved.owners, moved.unit) == (11, cube.owners, "EUR")


def test_values_and_margin_are_multiplied_by_the_numeraire(run):
    folder, exposed = with_margin(run, "dim_cube.csv")
    numeraire = MARGIN[:, 2, 1:] / 2e5
    rows = [f"{d},{s},{numeraire[s, d]}\n" for d, s in np.ndindex(10, 40)]
    (folder / "scenariodata.csv").write_text("".join(["#Date,Scenario,Numeraire\n", *rows]))
    cube = without_numeraire(read_exposures(folder))[0]
    scale = numeraire * np.exp(-RATE * TIMES[1:])
    np.testing.assert_allclose(cube.values, exposed * scale[:, None], atol=1e-3)
    assert without_numeraire(cube)[0] is cube
    (folder / "scenariodata.csv").write_text("".join(["#Date,Scenario,Numeraire\n", *rows[:-40]]))
    inputs = read_inputs(folder, horizon=1.0)
    assert inputs.market is None
    assert "numeraire is not known" in " ".join(inputs.exposures.notes)


@pytest.mark.parametrize(
    ("scale", "message"), [([1, 1, 50], "'B' -500,000 in npv.csv, -10,000"), (-1, "flipViewXVA")]
)
def test_the_cube_is_reconciled_with_todays_prices(run, cli, scale, message):
    npv = run() / "npv.csv"
    edit(npv, lambda table: table.assign(**{"NPV(Base)": table["NPV(Base)"] * scale}))
    assert message in cli("cva", npv.parent).err


def test_with_no_margin_by_path_one_amount_a_date_gives_ores_cva(run):
    folder, _ = with_margin(run, "dim_evolution.csv")
    found, notes = independent(folder)
    np.testing.assert_allclose(found, ore(folder, "CVA"), atol=0.01)
    assert "approximate" in notes


def test_a_margin_that_the_folder_does_not_hold_is_a_warning(run):
    folder, _ = with_margin(run)
    with pytest.warns(WcriskWarning, match="1 of 3 netting sets: 'A_CSA'.*initial margin"):
        assert "'A_CSA' differs from ORE's own report" in independent(folder)[1]


def test_dynamic_credit_is_told_and_gives_no_recovery(run):
    folder = run()
    edit(folder / "xva.csv", lambda table: table.assign(CVA=table.CVA * 1.2))
    (folder / "cptycube.csv.gz").touch()
    with pytest.warns(WcriskWarning, match="simulated credit"):
        independent(folder)
    (folder / "marketdata.csv").unlink()
    with pytest.raises(InputError, match="simulated credit"):
        read_counterparties(folder)


@pytest.mark.parametrize("stored", [True, False])
def test_scenario_data_counts_samples_from_0(run, stored):
    folder, factors = run(), MARGIN[:, :, 1:]
    if stored:
        lines = ["# dimDates   : 10", "# dimSamples : 40", "# keys       : 3"]
        lines += ["# 0,EUR-EONIA", "# 1,USD", "# 2,", "#date,sample,key,value"]
        lines += [f"{d + 1},{s},{k},{factors[s, k, d]}" for d, s, k in np.ndindex(10, 40, 3)]
    else:
        lines = ["#Date,Scenario,IndexFixingEUR-EONIA,FXSpotUSD,Numeraire"]
        lines += [",".join(map(str, (d, s, *factors[s, :, d]))) for d, s in np.ndindex(10, 40)]
    (folder / "scenariodata.csv").write_text("\n".join(lines) + "\n")
    market = read_market(folder)
    assert market.factors == ("EUR-EONIA", "FX USD", "Numeraire")
    means = market.matched(read_exposures(folder), 1.0)[0]
    np.testing.assert_allclose(means, factors[:, :, :5].mean(axis=2))
    (folder / "scenariodata.csv").write_text("\n".join(lines[:-1]) + "\n")
    with pytest.raises(InputError, match="truncated"):
        read_market(folder)


def test_a_command_and_a_function_each_read_scenario_data_once(run, cli):
    folder = run()
    rows = [f"{d},{s},{MARGIN[s, 0, d]},{1 + s / 99}\n" for d, s in np.ndindex(10, 40)]
    (folder / "scenariodata.csv").write_text("#Date,Scenario,FXSpotUSD,Numeraire\n" + "".join(rows))
    flags = "--systematic-only", "--level", 0.9, "--json"
    with watching() as origins:
        found = json.loads(cli("stress", folder, *flags).out)
        assert read_inputs(folder, horizon=1.0).market.factors == ("FX USD", "Numeraire")
    assert sum("scenariodata" in origin.name for origin in origins) == 2
    named = json.loads(cli("stress", folder, "--market", folder, *flags).out)
    assert "FX USD" in json.dumps(found["market"])
    assert (found["market"], found["notes"]) == (named["market"], named["notes"])
    assert found["record"]["files"] == named["record"]["files"]


def capital(times, exposure, factors=None, **credit):
    cube = Exposures(
        [exposure], list("ab")[: len(exposure)], times=times, owners={"a": "X", "b": "X"}
    )
    book = match(cube, Counterparties(["X"], 0.01, 0.45, **credit))
    with warnings.catch_warnings(action="error"):
        return basel.basel_table(book, factors, False).iloc[0], basel.basel_notes(book, factors)


@pytest.mark.parametrize(
    ("times", "exposure", "maturity"),
    [
        ([0.5, 1, 2, 3], [10, 6, 5, 0], 1.5),
        ([0.5, 1.5, 3], [10, 20, 0], 1 + 10 / 15),
        ([1, 9, 10], [10, 10, 0], 5),
        ([0.5, 1, 2], [10, 0, 0], 1),
        ([0.5, 1.01], [10, 10], 2.5),
        ([0.5, 1], [10, 0], 1),
    ],
)
def test_maturity_follows_from_the_profile(times, exposure, maturity):
    found = capital(times, [exposure])[0]
    assert found["maturity"] == pytest.approx(maturity)
    stated = capital(times, [exposure], maturity=maturity)[0]
    assert found["capital"] == pytest.approx(stated["capital"])
    assert capital(times, [exposure], maturity=3)[0]["maturity"] == 3


def test_a_set_that_runs_off_within_the_year_has_a_maturity_of_one():
    cube = Exposures([[[100, 100, 0, 0]]], ["X"], times=[0.25, 0.5, 0.75, 1], today=[100])
    book = match(cube, Counterparties(["X"], -np.log(0.999), 0.45))
    assert basel.basel_table(book, None, False).capital["X"] == pytest.approx(2.091, abs=5e-4)


def test_maturity_is_discounted_and_found_for_each_netting_set():
    # EE is 10 and 5, so effective EE is 10 twice: M = 1 + 3 / (0.5 x 9 + 0.5 x 8).
    found, notes = capital([0.5, 1, 2], [[9, 4, 3]], [0.9, 0.8, 0.6])
    assert found["maturity"] == pytest.approx(1 + 3 / 8.5)
    assert "too low" in notes[-1]
    sets = [[10, 0, 0], [30, 30, 0]]
    apart = sum(capital([1, 9, 10], [one])[0]["capital"] for one in sets)
    assert capital([1, 9, 10], sets)[0]["capital"] == pytest.approx(apart)
