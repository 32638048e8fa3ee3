"""The same cube in every kind of file and table."""

import bz2
import io
import lzma
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from wcrisk import (
    DefaultScenarios,
    Exposures,
    InputError,
    Mean,
    read_counterparties,
    read_exposures,
    worst_case,
)
from wcrisk.book.matching import match

VALUES = np.arange(24.0).reshape(4, 2, 3) ** 1.5
VALUES[:, :, 0] = VALUES[:, :, 0].round()
DAYS = ["2024-04-01", "2024-10-01", "2025-01-01"]
LONG = (
    pd.Series(VALUES.ravel(), pd.MultiIndex.from_product([[1, 2, 3, 4], ["Alder", "Birch"], DAYS]))
    .rename_axis(["scenario", "counterparty", "date"])
    .reset_index(name="value")
)
WIDE = pd.DataFrame(VALUES[:, :, 1], pd.RangeIndex(11, 15, name="scenario"), ["Alder", "Birch"])
CSV = LONG.to_csv(index=False).encode()


def assert_clean(source):
    cube = read_exposures(source, as_of="2024-01-01")
    assert (cube.netting_sets, cube.scenarios.tolist()) == (("Alder", "Birch"), [1, 2, 3, 4])
    assert [str(day) for day in cube.dates] == DAYS
    np.testing.assert_allclose(cube.values, VALUES, rtol=1e-15)
    return cube


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def feather(frame):
    frame.to_feather(data := io.BytesIO())
    return data.getvalue()


PACKED = {
    "bz2": bz2.compress(CSV),
    "bz2 in two streams": bz2.compress(CSV[:99]) + bz2.compress(CSV[99:]),
    "xz": lzma.compress(CSV),
    "zip": zipped({"out/cube.csv": CSV, "__MACOSX/out/._cube.csv": b"\0", "README.txt": "x"}),
    "zip of parts": zipped({f"p{n}.parquet": p.to_parquet() for n, p in LONG.groupby("scenario")}),
    "feather": feather(LONG),
    "polars ipc": pl.from_pandas(LONG.astype({"counterparty": "category"}))
    .write_ipc(None)
    .getvalue(),
    "binary strings": LONG.assign(counterparty=LONG.counterparty.str.encode("utf-8")).to_parquet(),
    "periods": LONG.assign(date=pd.PeriodIndex(LONG.date, freq="D")).to_parquet(),
    "named levels": LONG.set_index(["scenario", "date"]).to_parquet(),
}


@pytest.mark.parametrize("kind", PACKED)
def test_each_kind_of_file_gives_the_cube_unless_it_is_cut(file, kind):
    assert assert_clean(file(PACKED[kind], "cube")).source.name == "cube"
    with pytest.raises(InputError, match="again"):
        read_exposures(file(PACKED[kind][:-30], "cut"), as_of="2024-01-01")


@pytest.mark.parametrize("keys", [["date"], ["counterparty", "date"], ["scenario"]])
def test_partitioned_parquet(tmp_path, keys):
    LONG.to_parquet(tmp_path, partition_cols=keys)
    (tmp_path / "_SUCCESS").touch()
    assert_clean(tmp_path)


def test_parts_may_differ_in_column_order_and_in_whole_numbers(tmp_path):
    first, second, third = (part for _, part in LONG.groupby("date"))
    first.astype({"value": int}).to_parquet(tmp_path / "part-2.parquet")
    second.iloc[:, ::-1].to_parquet(tmp_path / "part-10.parquet", index=False)
    third.reset_index(drop=True).to_parquet(tmp_path / "part-11.parquet")
    before = assert_clean(tmp_path).source
    third.assign(value=1.0).to_parquet(tmp_path / "part-11.parquet")
    assert read_exposures(tmp_path, as_of="2024-01-01").source.sha256 != before.sha256


@pytest.mark.parametrize("name", ["mtm_{:%Y-%m-%d}.csv", "run_20231229_{:%Y%m%d}.csv.gz"])
@pytest.mark.parametrize("wide", [False, True])
def test_one_file_a_date(tmp_path, name, wide):
    for day, part in LONG.groupby("date"):
        part = part.drop(columns="date").set_index(["scenario", "counterparty"])
        part = part["value"].unstack() if wide else part
        part.to_csv(tmp_path / name.format(pd.Timestamp(day)))
    assert "date from its name" in " ".join(assert_clean(tmp_path).notes)


def test_files_named_by_tenor_need_scenarios(tmp_path):
    for tenor, scale in (("6M", 1), ("1Y", 2)):
        (WIDE * scale).to_csv(tmp_path / f"{tenor}.csv", index=False)
    with pytest.raises(InputError, match="Add a scenario column"):
        read_exposures(tmp_path)
    for tenor, scale in (("6M", 1), ("1Y", 2)):
        (WIDE * scale).to_csv(tmp_path / f"{tenor}.csv")
    np.testing.assert_allclose(read_exposures(tmp_path).average(), 1.5 * WIDE)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("scenario,A,C\n3,1,2\n", "differ in the columns 'B', 'C'"),
        ("scenario,A,B\n3,1,2\n4,x,2\n", r"b\.csv, row 3, column 'A'"),
        ("scenario,A,B\n,JPY,JPY\n3,1,2\n", "row of units"),
        ("scenario,A,B\n1,1,2\n2,3,4\n", r"b\.csv, row 2"),
        ("", "empty"),
    ],
)
def test_a_part_that_does_not_fit_is_refused(tmp_path, file, second, message):
    file("scenario,A,B\n1,1,2\n2,3,4\n", "a.csv")
    file(second, "b.csv")
    with pytest.raises(InputError, match=message):
        read_exposures(tmp_path)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["a.csv", "_delta_log/0.json"], "deleted rows"),
        (["a.csv", "a.txt"], "one table twice"),
        (["mtm_t1.csv", "mtm_t2.csv"], "Add a scenario column"),
        (["Output/netcube.csv", "Output/xva.csv"], "ORE output folder"),
    ],
)
def test_files_that_are_no_parts_of_one_table_are_refused(file, tmp_path, names, message):
    archive = file(zipped(dict.fromkeys(names, "A,B\n1,2\n3,4\n")))
    shutil.unpack_archive(archive, tmp_path / "files", "zip")
    for path in (archive, tmp_path / "files"):
        with pytest.raises(InputError, match=message):
            read_exposures(path)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, lambda f: pl.from_pandas(f).lazy()])
def test_polars_and_arrow_tables(convert):
    assert_clean(convert(LONG))
    names = convert(pd.DataFrame({"name": ["Birch", "Alder"], "pd": [0.02, 0.01], "lgd": 0.5}))
    book = match(convert(WIDE.reset_index()), names)
    np.testing.assert_array_equal(book.average(), WIDE[["Birch", "Alder"]])
    flags = DefaultScenarios(convert(pd.DataFrame({"Alder": [0, 1], "Birch": [0, 0]})))
    assert list(flags.names) == ["Alder", "Birch"]
    np.testing.assert_allclose(read_counterparties(names).default_probability(), [0.02, 0.01])


def test_the_columns_of_a_polars_matrix_are_matched_by_name():
    loss, weights = (
        pl.DataFrame({"bad": [5.0], "good": [0.0]}),
        pd.Series({"good": 0.9, "bad": 0.1}),
    )
    assert worst_case(loss, Mean(), None, weights).value == pytest.approx(0.5)


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, feather])
def test_a_stored_range_keeps_its_labels(file, write):
    for frame in (WIDE, WIDE.rename_axis(None), WIDE.iloc[::2]):
        assert read_exposures(file(write(frame))).scenarios.tolist() == frame.index.tolist()
    names = pd.DataFrame({"pd": [0.01, 0.02], "lgd": 0.5}, pd.RangeIndex(2, name="counterparty"))
    assert read_counterparties(file(write(names))).names == ("0", "1")


@pytest.mark.parametrize("freq", ["M", "Y"])
def test_a_period_longer_than_a_day_is_no_date(file, freq):
    periods = np.tile(pd.period_range("2024-06", periods=3, freq=freq), 8)
    for source in (frame := LONG.assign(date=periods), file(frame.to_parquet())):
        with pytest.raises(InputError, match=r"2024-\d\d-01/2024.* is not a"):
            read_exposures(source, as_of="2024-01-01")


def test_durations_are_times():
    frame = LONG.assign(date=pd.to_datetime(LONG.date) - pd.Timestamp("2024-01-01"))
    np.testing.assert_allclose(Exposures.from_frame(frame).times * 365, [91, 274, 366])


@pytest.mark.parametrize("level", ["counterparty", "date"])
def test_an_index_of_unnamed_levels_is_refused_until_it_is_named(file, level):
    frame = LONG.set_index(["scenario", "counterparty", "date"])["value"].unstack(level)
    bare = frame.rename_axis([None, None])
    for source in (bare, file(bare.to_parquet())):
        with pytest.raises(InputError, match="rename_axis"):
            read_exposures(source, as_of="2024-01-01")
    assert_clean(frame)
    assert_clean(pd.concat([LONG[:5], LONG[5:]], keys=["a", "b"]))


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "=B2*2"])
@pytest.mark.parametrize("row", [3, 5])
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (read_exposures, [["Alder", "Birch"], [1, 2], [3, 4], [5, 7]]),
        (read_exposures, [["scenario", "Alder"], [1, 2], [2, 4], [3, 7]]),
        (read_counterparties, [["name", "pd", "lgd"], *([name, 0.01, 0.5] for name in "ABC")]),
    ],
)
def test_a_workbook_with_errors_across_a_row_is_refused(tmp_path, error, row, read, rows):
    book = openpyxl.Workbook()
    for cells in [*rows[: row - 1], [error] * len(rows[0]), *rows[row - 1 :]]:
        book.active.append(cells)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=f"row {row}, column .*{error[:3]}"):
        read(tmp_path / "book.xlsx")
