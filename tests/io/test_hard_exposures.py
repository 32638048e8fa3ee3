"""Tables of exposures that could be misread, and layouts other than wide and long."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from wcrisk import InputError, read_counterparties, read_exposures
from wcrisk.book.matching import match

CLEAN = [[100, 40], [20, 90], [0, 10], [60, 0]]
HEAD, BODY = "scenario,Alder,Birch\n", "1,100,40\n2,20,90\n3,0,10\n4,60,0\n"


def long(header="", alder="", birch="", value="value"):
    rows = (f"{n},Alder,{a}{alder}\n{n},Birch,{b}{birch}\n" for n, (a, b) in enumerate(CLEAN, 1))
    return f"scenario,counterparty,{value}{header}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("currency-column.csv", "'EUR', 'JPY' in the column 'currency'"),
        (long(",Währung", ",usd", ",XAU"), "'USD', 'XAU'"),
        (long(",in", ",EUR", ",CHF"), "'CHF', 'EUR'"),
        (long(",unit", ",EUR m", ",EUR"), "differ in scale"),
        (long("", " EUR", " GBP"), "'EUR', 'GBP' in the cells"),
        ("currency-symbols.csv", "'EUR', '¥' in the cells"),
        (HEAD + ",EUR,JPY\n" + BODY, "'EUR', 'JPY' in the row of units"),
        (HEAD + "Currency,SEK,NOK\n" + BODY, "'NOK', 'SEK'"),
        (HEAD + "unit,EUR m,kEUR\n" + BODY, "'k', 'm' in the row of units"),
        ("scenario,Alder (EUR),Birch [USD]\n" + BODY, "'EUR', 'USD' in the headers"),
        (HEAD + BODY + "\nBirch in JPY\n", "'JPY', 'none stated'"),
        ("Amounts in EUR, except Birch (JPY)\n" + HEAD + BODY, "'EUR'.*'JPY'"),
        ("collateral-column.csv", "'MtM', 'Collateral', 'Net Exposure'"),
        (long(",VM held", ",80", ",0"), "'VM held' may hold collateral"),
        (long(",FX rate", ",1", ",0.0062"), "'FX rate' may hold a factor"),
        (long(",Gegenwert", ",80", ",5"), "'Gegenwert' may hold amounts"),
        (long(",nettable", ",Y", ",N"), "whether values may be netted"),
        ("scenario,Alder,Collateral held\n" + BODY, "'Collateral held' may hold collateral"),
        (HEAD + BODY + "Limit,500,500\n", r"'Limit' \(row 6\) is not labelled like"),
        (HEAD + "Kundennummer,100234,100871\n" + BODY, "'Kundennummer'"),
        ("scenario,Alder,Birch\n1,100,1.2m\n2,20,0.4m\n", "'1.2m' is not a finite number"),
        ("scenario,Alder,Birch\n1,100,#REF!\n2,20,#REF!\n", "'#REF!' is not a finite number"),
        ("scenario,Alder,Birch\n1,$100,C$40\n2,$20,C$90\n", r"'C\$40' is not a finite number"),
        (long("", "", "%"), "'40%' is a share"),
        (HEAD + BODY + "Stressed EPE,80,70\n", "'Stressed EPE'"),
        ("time-in-months.csv", "could be years, months or days"),
        ("scenario,time,A\n1,30,1\n1,60,2\n1,90,2\n", "could be years, months or days"),
        ("scenario,name,1,3,6,12\n1,A,1,2,3,4\n1,B,1,2,3,4\n", "Write each header as a tenor"),
        ("scenario,step,A\n1,1,1\n1,2,2\n", "could be years, months or days"),
        ("time,A\n0.5,1\n1,2\n0.5,3\n1,4\n", "no scenario column"),
        ("counterparty,1,2,5,10\nA,1,2,3,4\n", "no value column"),
        ("scenario,name,date,value\n1,A,1Y,1\n1,B,6M,1\n1,B,1Y,1\n", "'A' has no value.*6M"),
        ("scenario,date,A\n1,6M,1\n1,1Y,\n2,6M,1\n2,1Y,4\n", "'A' has no value.*1Y"),
    ],
)
def test_what_would_give_a_wrong_figure_is_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        read_exposures(table(content))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("second-header.csv", "left out row 2, 'id'"),
        (HEAD + "LEI,0000TEST01,0000TEST02\nRating,3,5\n" + BODY, "left out row 3, 'Rating'"),
        ("statistic-rows.csv", "'95th percentile'"),
        (HEAD + BODY + "count,4,4\nstd,44,40\n25%,15,7\n50%,40,25\n75%,70,52\n", "'75%'"),
        (HEAD + "VaR 99%,99,88\n" + BODY + "P95,94,82\n0.99,99,88\n", "'0.99'"),
        (long() + "EE,Alder,45\nEE,Birch,35\n", "'EE'"),
        (long() + "".join(f"{n},Total,{sum(r)}\n" for n, r in enumerate(CLEAN, 1)), "'Total'"),
        (
            HEAD + "id,7,8\ncalm,100,40\nPeak,20,90\nup,0,10\ndown,60,0\nVaR,99,88\n",
            "row 7, a total",
        ),
        ("transposed.csv", "each row as a name"),
        (
            "Client,Sim 1,Sim 2,Sim 3,Sim 4,Mean\nAlder,100,20,0,60,45\nBirch,40,90,10,0,35\n",
            "Mean",
        ),
        (",0,1,2,3\nAlder,100,20,0,60\nBirch,40,90,10,0\nTotal,140,110,10,60\n", "a total"),
        (HEAD + "-,-,-\n" + BODY, "as the units"),
        ("dash-for-zero.csv", "took a dash as 0"),
        (long().replace(",0\n", ",\u2013\n"), "took a dash as 0"),
        (long(",desk,run id", ",Rates,7", ",FX,8"), "did not use the columns 'desk', 'run id'"),
        (long().replace("counterparty", "Client"), "names from the column 'Client'"),
        (
            long(",date,time", ",2024-01-31,0.5", ",2024-01-31,0.25"),
            "did not use the column 'time'",
        ),
        (long(",collateral", ",0", ",0"), "did not use the column 'collateral'"),
        (long(",tenor", ",5Y", ",10Y"), "'tenor' is no time axis"),
    ],
)
def test_the_clean_result_with_a_note(table, content, note):
    exposures = read_exposures(table(content))
    assert (exposures.netting_sets, exposures.values.tolist()) == (("Alder", "Birch"), CLEAN)
    assert note in " ".join(exposures.notes)


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("exposures.csv", None),
        (long(",ccy", ",EUR", ",eur"), "EUR"),
        (long(value="MtM (EUR m)"), "EUR m"),
        (long(",currency", ",USD", ",JPY", value="npv_eur"), "EUR"),
        (long(",NpvCurrency,BaseCurrency", ",USD,CHF", ",JPY,CHF"), "CHF"),
        (HEAD + ",TEUR,TEUR\n" + BODY, "EUR k"),
        ("Exposures in USD millions\n" + long("", " $", " $"), "USD m"),
        (HEAD + BODY + "\nAll amounts in £'000\n", "GBP k"),
        (HEAD + BODY + "Note: converted from USD and JPY to EUR\n", "EUR"),
        ("EUR/USD swap book, 1000 scenarios, year end\n" + HEAD + BODY, None),
    ],
)
def test_a_stated_currency_and_scale_are_kept(table, content, unit):
    exposures = read_exposures(table(content))
    assert (exposures.unit, exposures.values.tolist()) == (unit, CLEAN)


@pytest.mark.parametrize(
    "content",
    [
        "dates-in-columns.csv",
        "path,Client,MtM 1Y,MtM 6M\n1,Alder,60,100\n1,Birch,0,40\n2,Alder,0,20\n2,Birch,10,90\n",
        "name,date,1,2\nAlder,0.5,100,20\nAlder,1,60,0\nBirch,0.5,40,90\nBirch,1,0,10\n",
        "Sim,Tenor (months),Alder,Birch\n1,6,100,40\n1,12,60,0\n2,6,20,90\n2,12,0,10\n",
        "scenario,Time,Alder,Birch\n,quarters,,\n1,2,100,40\n1,4,60,0\n2,2,20,90\n2,4,0,10\n",
        "scenario,Month,Alder,Birch\n1,6,100,40\n1,12,60,0\n2,6,20,90\n2,12,0,10\n",
        "sim,time,Alder,Birch\n1,6,100,40\n1,12,60,0\n2,6,20,90\n2,12,0,10\n\nTime in months\n",
    ],
)
def test_a_cube_in_any_layout_and_unit_of_time(table, content):
    cube = read_exposures(table(content))
    assert (cube.netting_sets, cube.times.tolist()) == (("Alder", "Birch"), [0.5, 1])
    assert cube.values.tolist() == [[[100, 60], [40, 0]], [[20, 0], [90, 10]]]


@pytest.mark.parametrize(
    "content",
    [
        "matured-name.csv",
        "scenario,date,Alder,Birch\n1,6M,100,40\n1,1Y,60,\n2,6M,20,90\n2,1Y,0,\n",
        "scenario,name,0.5,1\n1,Alder,100,60\n1,Birch,40,\n2,Alder,20,0\n2,Birch,90,\n",
    ],
)
def test_a_matured_name_is_worth_nothing(table, content):
    cube = read_exposures(table(content))
    assert cube.values.tolist() == [[[100, 60], [40, 0]], [[20, 0], [90, 0]]]
    assert "'Birch' as matured" in " ".join(cube.notes)


@pytest.mark.parametrize(
    ("content", "mapped"),
    [
        ("trade-level.csv", True),
        ("scenario,T1,T2,T3\n1,100,-70,40\n2,-20,50,90\n", True),
        ("deal,1,2\nT1,100,-20\nT2,-70,50\nT3,40,90\n", True),
        ("netting set,trade,1,2\nAlder,1,100,-20\nAlder,2,-70,50\nBirch,1,40,90\n", False),
    ],
)
def test_trades_net_by_set(table, content, mapped):
    exposures = read_exposures(table(content), trades=table("trade-map.csv") if mapped else None)
    assert exposures.netting_sets == ("Alder", "Birch")
    assert exposures.average().tolist() == [[30, 40], [30, 90]]


def test_a_column_for_today(file):
    cube = read_exposures(file("path,counterparty,Today,MtM 1Y\n1,A,5,7\n2,A,5,2\n"))
    assert (cube.today.tolist(), cube.values.tolist()) == ([5], [[[7]], [[2]]])


def test_trades_are_netted_in_a_stream_and_checked(file, small_blocks):
    random = np.random.default_rng(3)
    axes = {"scenario": range(20), "trade": [f"T{n}" for n in range(6)], "date": ["6M", "1Y"]}
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    frame["netting_set"] = frame.trade.map(lambda trade: "AB"[int(trade[1]) % 2])
    frame["npv"] = random.integers(-99, 99, len(frame))
    frame = frame[(frame.trade != "T3") | (frame.date == "6M")].sample(frac=1, random_state=1)
    cube = read_exposures(file(frame.to_csv(index=False)))
    expected = frame.groupby(["scenario", "netting_set", "date"]).npv.sum()
    for (scenario, name, date), value in expected.items():
        place = cube.scenarios.get_loc(scenario), cube.netting_sets.index(name), int(date == "1Y")
        assert cube.values[place] == value
    assert "'T3' as matured" in " ".join(cube.notes)
    moved = frame.assign(scenario=[(frame.scenario.iloc[0] + 1) % 20, *frame.scenario[1:]])
    for broken in (frame[1:], pd.concat([frame, frame[:1]]), moved):
        with pytest.raises(InputError, match="not one for each of the 20 scenarios"):
            read_exposures(file(broken.to_csv(index=False)))


@pytest.mark.parametrize(("header", "usual", "late"), [("ccy", "EUR", "JPY"), ("margin", "0", "9")])
def test_a_column_is_watched_to_the_end_of_a_stream(file, small_blocks, header, usual, late):
    rows = "".join(f"{n},A,5,{late if n == 300 else usual}\n" for n in range(400))
    with pytest.raises(InputError, match=header):
        read_exposures(file(f"scenario,name,value,{header}\n{rows}"))


def test_currencies_that_a_workbook_only_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Alder", "Birch"], [100, 6400.5]):
        book.active.append(row)
    book.active["A2"].number_format = "#,##0 [$€-407]"
    book.active["B2"].number_format = "[$JPY] #,##0"
    book.save(path := tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="'EUR', 'JPY' in the cells"):
        read_exposures(path)


@pytest.mark.parametrize(
    "content", [long(), "counterparty,1,2,3,4\nAlder,100,20,0,60\nBirch,40,90,10,0\n"]
)
def test_each_reader_finds_its_sheet(tmp_path, content):
    sheets = {
        "Names": "name,pd,lgd\nAlder,0.1,1\n",
        "Values": content,
        "Sets": "netting set,name\nS,Alder\n",
    }
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        for name, text in sheets.items():
            pd.read_csv(io.StringIO(text)).to_excel(writer, sheet_name=name, index=False)
    assert read_exposures(path).values.tolist() == CLEAN
    assert read_counterparties(path).names == ("Alder",)


@pytest.mark.parametrize("labels", ["10% 20% 30%", "2008 2020 Brexit", "P1 P2 P95", "-1 0 +1"])
def test_scenarios_with_labels_of_their_own_stay(file, labels):
    rows = "".join(f"{label},{n}\n" for n, label in enumerate(labels.split()))
    assert read_exposures(file("scenario,A\n" + rows)).values.tolist() == [[0], [1], [2]]


def test_a_first_scenario_of_dashes_stays(file):
    assert read_exposures(file("A,B\n-,-\n5,-\n")).values.tolist() == [[0, 0], [5, 0]]


def test_ids_with_no_label_are_pointed_out(file):
    assert "look like ids" in read_exposures(file("A,B\n100234,100871\n5,6\n7,9\n")).notes[0]


def test_a_master_list_may_hold_more_names_but_not_fewer(table):
    exposures = read_exposures(table("exposures.csv"))
    sets = "netting_set,name,pd,lgd,group\nS0,Cedar,0.01,1,g\nAlder,A,0.02,0.6,g\nS9,A,0.02,0.6,g\n"
    for content in ("master-list.csv", sets + "Birch,B,0.05,0.45,h\n"):
        book = match(exposures, read_counterparties(table(content)))
        np.testing.assert_allclose(book.counterparties.default_probability(), [0.02, 0.05])
        assert book.average().tolist() == CLEAN
        assert "no exposure: 'Cedar'" in " ".join(book.notes)
    assert book.counterparties.segments["group"] == ("g", "h")
    with pytest.raises(InputError, match=r"Only in exposures\.csv: 'Birch'"):
        match(exposures, read_counterparties(table(sets)))


def test_the_counterparties_show_which_way_round_a_dataframe_is(table):
    frame = pd.DataFrame(CLEAN, columns=["Alder", "Birch"]).T
    names = read_counterparties(table("counterparties.csv"))
    assert match(frame, names).average().tolist() == CLEAN
    numbered = pd.DataFrame({"name": range(4), "pd": 0.01, "lgd": 1})
    assert match(frame, numbered).average().T.tolist() == CLEAN
    with pytest.raises(InputError, match="must match"):
        match(frame.assign(Mean=frame.mean(axis=1)), names)


def test_a_company_that_lost_its_column_to_a_role_is_not_left_out():
    exposures = pd.DataFrame({"Alder": [1, 2], "SIM": [5, 6]})
    with pytest.raises(InputError, match="'SIM'"):
        match(exposures, pd.DataFrame({"name": ["Alder", "SIM"], "pd": 0.01, "lgd": 1}))


@pytest.mark.parametrize("header", ["71,452", "00071.0,452.0", "0071 (EUR),0452 (EUR)"])
def test_ids_match_whatever_a_spreadsheet_did_to_them(file, header):
    names = read_counterparties(file("id,pd,lgd\n0452,0.05,1\n0071,0.02,1\n", "names.csv"))
    book = match(read_exposures(file(f"scenario,{header}\n{BODY}")), names)
    assert book.average()[:, ::-1].tolist() == CLEAN


@pytest.mark.parametrize("names", [["Horizon", "First Rate Bank"], ["OIS", "Alder CSA"], [1, 2]])
def test_a_company_with_a_telling_name_stays_one(names):
    frame = pd.DataFrame(CLEAN, pd.Index([*"abcd"], name="scenario"), names)
    assert read_exposures(frame).values.tolist() == CLEAN
    assert read_exposures(pd.read_csv(io.StringIO(frame.to_csv()))).values.tolist() == CLEAN
