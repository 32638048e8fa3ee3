import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wcrisk import Exposures, InputError, read_exposures

WIDE = "scenario,weight,NA,007\n1,0.25,10,-5\n2,0.75,30.5,40\n"
LONG = (
    "scenario,counterparty,value,weight\n1,NA,10,.25\n1,007,-5,.25\n2,007,40,.75\n2,NA,30.5,.75\n"
)
DATED = "scenario,counterparty,date,value\n1,A,{1},4\n2,A,{1},-6\n1,A,{0},2\n2,A,{0},8\n"
TABLES = {
    "wide": WIDE,
    "long": LONG,
    "total row": WIDE + "Total,1,40.5,35\n",
    "total column": "Scenario,Weight,NA,007,Total\n1,25%,10,-5,5\n2,75%,30.5,40,70.5\n",
    "saved index": ",weight,NA,007\n1,0.25,10,-5\n2,0.75,30.5,40\n",
    "remarks": "weight,NA,007,comment\n0.25,10,-5,calm\n0.75,30.5,40,\n",
    "historical": "scenario,date,weight,NA,007\n1,2008-09-15,.25,10,-5\n2,2020-03-12,.75,30.5,40\n",
    "long total": LONG + "Total,,75.5,\n",
    "one date": LONG.replace("weight", "weight,date").replace("5\n", "5,2024-06-30\n"),
}


@pytest.mark.parametrize("content", TABLES.values(), ids=TABLES)
def test_layouts_agree(file, content):
    exposures = read_exposures(file(content))
    assert exposures.netting_sets == ("NA", "007")
    assert exposures.average().tolist() == [[10, 0], [30.5, 40]]
    assert exposures.weights.tolist() == [0.25, 0.75]
    assert exposures.scenarios.tolist() == [1, 2]
    assert any("1 of 4 values are negative" in note for note in exposures.notes)


def test_numbers_as_names_and_a_single_column(file):
    assert read_exposures(file("Book\n\n007,12\n1,2\n3,4\n")).netting_sets == ("007", "12")
    assert read_exposures(file("# A,B\n1,2\n3,4\n")).netting_sets == ("A", "B")
    assert read_exposures(file("Exposures, EUR\nA,B\n1,2\n")).netting_sets == ("A", "B")
    assert read_exposures(file("A\n1,5\n2\n")).values.tolist() == [[1.5], [2]]
    assert read_exposures(file("A\n1.5\n")).values.tolist() == [[1.5]]


def test_a_bare_row_of_sums_is_no_scenario():
    values = np.random.default_rng(0).random((8, 2))
    exposures = Exposures.from_frame(pd.DataFrame(np.vstack([values, values.sum(axis=0)])))
    np.testing.assert_array_equal(exposures.values, values)


def test_columns_mapped_by_hand(file):
    path = file("Draw,Client,MtM EUR,value\n1,A,5,0\n2,A,7,0\n")
    columns = {"scenario": "draw", "name": "Client", "value": "MtM EUR"}
    assert read_exposures(path, columns=columns).values.tolist() == [[5], [7]]
    with pytest.raises(InputError, match=r"no column is named 'Clint'.*Did you mean 'Client'"):
        read_exposures(path, columns={**columns, "name": "Clint"})
    with pytest.raises(InputError, match="Each role of the exposures"):
        read_exposures(path, columns={"Client": "name"})


@pytest.mark.parametrize(
    ("content", "as_of"),
    [
        (DATED.format(0.2, 1), None),
        (DATED.format("73D", "12M"), None),
        (DATED.format("2023-03-15", "2024-01-01"), "2023-01-01"),
        (DATED.format("15 March 2023", '"Jan 1, 2024"'), datetime.date(2023, 1, 1)),
        (DATED.format(45000, 45292), "20230101"),
        (DATED.format("3/15/2023", "1/1/2024 00:00") + "0,A,1/1/2023,3\n", None),
        ("scenario,date,A\n1,0.2,2\n1,1,4\n2,0.2,8\n2,1,-6\n", None),
    ],
)
def test_dated_tables(file, content, as_of):
    exposures = read_exposures(file(content), as_of=as_of)
    np.testing.assert_allclose(exposures.times, [0.2, 1])
    np.testing.assert_allclose(exposures.average(), [[0.2 * 2 + 0.8 * 4], [0.2 * 8]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WIDE.replace("30.5", ""), "row 3, column 'NA': the cell is empty"),
        (WIDE.replace("007", "NA"), "'NA' is repeated in the header, as columns 3 and 4"),
        (WIDE.replace("\n2,", "\n1,"), "row 3, column 'scenario': '1' is repeated"),
        (WIDE.replace("0.75", "0.65"), "the sum is 0.9"),
        (WIDE.replace("0.25", "-0.25"), "row 2, column 'weight': '-0.25' is negative"),
        ("A\tB\n1.234\t1\n999\t2\n", "'1.234' is ambiguous"),
        ("A,,C\n1,2,3\n4,5,6\n", "column 2: it has no header"),
        (LONG + "2,NA,1,.75\n", "row 6, column 'counterparty': 'NA' has an earlier value"),
        (LONG.replace("1,007,-5,.25\n", ""), "'007' has no value in scenario '1'"),
        (LONG.replace("40,.75", "40,.7"), "row 5, column 'weight'"),
        (DATED.format("2023-03-15", "2024-01-01"), "today's date is not known.*as_of"),
        (DATED.format("2023-02-30", "2024-01-01"), "row 4, column 'date': '2023-02-30' is not a"),
        (DATED.format(0, 1), "'A' must have one value today"),
        (DATED.format("12M", 1), "are one date"),
        (DATED.format(180, 360), "is not a time from 0 to 150 years"),
        ("name,pd,lgd\nA,0.1,0.5\n", "looks like a counterparty table"),
    ],
)
def test_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_exposures(file(content))


def test_a_dataframe_keeps_its_labels_and_is_copied():
    frame = pd.DataFrame({"A": [1.0, 2.0], 7: np.float32([3, 4])}, pd.Index([5, 9], name="draw"))
    exposures = Exposures.from_frame(frame)
    frame.iloc[0, 0] = 99.0
    assert exposures.values.tolist() == [[1, 3], [2, 4]]
    assert (exposures.netting_sets, exposures.scenarios.tolist()) == (("A", "7"), [5, 9])
    frame.iloc[1, 0] = np.nan
    with pytest.raises(InputError, match="exposures, row 9, column 'A': the cell is empty"):
        Exposures.from_frame(frame)


@given(shape=st.tuples(*[st.integers(1, 4)] * 3), seed=st.integers(0, 99))
def test_the_order_of_a_long_tables_rows_does_not_matter(shape, seed):
    values = np.random.default_rng(seed).normal(size=shape)
    axes = [range(shape[0]), list("wxyz"[: shape[1]]), np.arange(1, shape[2] + 1) / 4]
    index = pd.MultiIndex.from_product(axes, names=["scenario", "counterparty", "date"])
    frame = pd.DataFrame({"value": values.ravel()}, index).sample(frac=1, random_state=seed)
    exposures = Exposures.from_frame(frame)
    ordered = exposures.values[np.argsort(exposures.scenarios)]
    np.testing.assert_array_equal(ordered[:, np.argsort(exposures.netting_sets)], values)


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_a_table_in_many_pieces(file, small_blocks, layout):
    values = np.random.default_rng(1).normal(0, 1e3, (300, 3)).round(2)
    frame = pd.DataFrame(values, pd.RangeIndex(300, name="scenario"), ["A", "B", "C"])
    frame = frame.rename_axis(columns="counterparty")
    stream = io.StringIO()
    (frame if layout == "wide" else frame.stack().rename("value")).to_csv(stream, sep=";")
    exposures = read_exposures(file(stream.getvalue() + ";;\nTotal;;\n"))
    np.testing.assert_array_equal(exposures.values, values)
