import datetime
import gzip
import io
import threading

import numpy as np
import pandas as pd
import pytest

from wcrisk import Exposures, InputError, read_exposures
from wcrisk.io.discounts import read_discount_factors
from wcrisk.tables.files import scanner

DAYS = ["2024-01-15", "2024-04-15", "2024-10-15", "2025-03-17"]
TIMES = np.array([91, 274, 427]) / 365
# ids x dates x samples
VALUES = np.random.default_rng(3).normal(0, 1e5, (3, 3, 40)).round(4)
TODAY = [1.5, -2.0, 4.0]
HEADER = "#Id,NettingSet,DateIndex,Date,Sample,Depth,Value"
TRADES = {"A": "S1", "B": "S2", "C": "S1"}
NETTED = np.stack([VALUES[0] + VALUES[2], VALUES[1]])


def cube(raw=False, depth=1):
    ids = [f"{name},{TRADES[name] if raw else ''}" for name in "ABC"]
    lines = [HEADER, *(f"{ids[n]},0,{DAYS[0]},0,0,{TODAY[n]:.4f}" for n in range(3))]
    for (n, d, s), value in np.ndenumerate(VALUES):
        lines += [
            f"{ids[n]},{d + 1},{DAYS[d + 1]},{s + 1},{k},{value + k:.4f}" for k in range(depth)
        ]
    return lines


def native(values=VALUES):
    lines = [f"# asof : {DAYS[0]}", "# numIds : 3", "# numDates : 3", "# samples : 40"]
    lines += ["# depth : 2", "# dates : ", *(f"# {day}" for day in DAYS[1:]), "# ids : "]
    lines += ["# A", "# B", "# C", '# scenGenDta : <a b="1,2">', "#id,date,sample,depth,value"]
    for n in range(3):
        lines.append(f"{n},0,0,0,{TODAY[n]}")
        for (d, s), value in np.ndenumerate(values[n]):
            lines += [f"{n},{d + 1},{s},{k},{value + k}" for k in range(2) if value]
    return lines


def text(lines):
    return "\n".join(lines) + "\n"


def paths(exposures):
    return exposures.values.transpose(1, 2, 0)


@pytest.fixture(params=["whole", "in pieces"])
def _either(request):
    if request.param == "in pieces":
        request.getfixturevalue("small_blocks")


pytestmark = pytest.mark.usefixtures("_either")

NET = {
    "current": text(cube()),
    "gzip": gzip.compress(text(cube()).encode()),
    "older header": text(cube())[1:],
    "no depth": text(",".join(c[:5] + c[6:]) for c in (line.split(",") for line in cube())),
    "extra depths": text(cube(depth=3)),
    "shuffled": text([*cube()[:4], *np.random.default_rng(0).permutation(cube()[4:])]),
    "german": text(cube()).replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "total row": text([*cube(), "Total,,,,,,1"]),
    "day first": text(cube())
    .replace("2024-01-15", "15/01/2024")
    .replace("2025-03-17", "17 Mar 25"),
}


@pytest.mark.parametrize("content", NET.values(), ids=NET)
def test_a_net_cube(file, content):
    exposures = read_exposures(file(content))
    assert exposures.netting_sets == ("A", "B", "C")
    np.testing.assert_array_equal(paths(exposures), VALUES)
    np.testing.assert_array_equal(exposures.times, TIMES)
    assert exposures.today.tolist() == TODAY
    assert exposures.dates[-1] == datetime.date(2025, 3, 17)
    assert exposures.discounted


def test_a_cube_in_a_dataframe_or_parquet(file):
    frame = pd.read_csv(io.StringIO(text(cube())), parse_dates=["Date"])
    for exposures in (Exposures.from_frame(frame), read_exposures(file(frame.to_parquet()))):
        np.testing.assert_allclose(paths(exposures), VALUES, rtol=1e-14)


@pytest.mark.parametrize(
    ("lines", "trades"), [(cube(raw=True, depth=2), None), (cube(), TRADES), (native(), TRADES)]
)
def test_trades_are_netted_by_set_with_a_note(file, lines, trades):
    exposures = read_exposures(file(text(lines)), trades=trades)
    assert exposures.netting_sets == ("S1", "S2")
    np.testing.assert_allclose(paths(exposures), NETTED, rtol=1e-14)
    assert exposures.today.tolist() == [5.5, -2.0]
    assert any("no collateral" in note for note in exposures.notes)


def test_a_native_cube_leaves_out_zeros(file):
    values = np.maximum(VALUES, 0)
    values[2, 2] = 0
    exposures = read_exposures(file(text(native(values))), trades={name: name for name in "ABC"})
    np.testing.assert_array_equal(paths(exposures), values)


def test_a_native_cube_needs_a_whole_map(file):
    with pytest.raises(InputError, match="Give trades"):
        read_exposures(file(text(native())))
    with pytest.raises(InputError, match="the trades 'C' are not in trades"):
        read_exposures(file(text(native())), trades={"A": "S", "B": "S"})


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(
    "damage",
    [
        lambda lines: text(lines[:-1]),
        lambda lines: text(lines[:-40]),
        lambda lines: text(lines[:-120]),
        lambda lines: text(lines[:4]),
        lambda lines: text(lines[:100] + lines[101:]),
        lambda lines: text(lines[:2] + lines[3:]),
        lambda lines: text(line for line in lines if ",2,2024" not in line),
        lambda lines: text(lines)[:-3],
        lambda lines: gzip.compress(text(lines).encode())[:-200],
    ],
)
def test_a_truncated_or_incomplete_cube_is_refused(file, raw, damage):
    with pytest.raises(InputError, match="truncated"):
        read_exposures(file(damage(cube(raw))))


@pytest.mark.parametrize("cut", [5, 100, 241, 300])
def test_a_truncated_native_cube_is_refused(file, cut):
    with pytest.raises(InputError, match="truncated"):
        read_exposures(file(text(native()[:-cut])), trades=TRADES)


def test_a_repeated_row_is_refused_even_where_it_hides_a_missing_one(file):
    for lines, message in (
        (cube(), "row 202, column 'Id': 'B' has a second value"),
        (cube(raw=True), "'B' has 40 rows"),
        (native(), "row 202.*repeated"),
    ):
        lines[201] = lines[200]
        with pytest.raises(InputError, match=message):
            read_exposures(file(text(lines)), trades=TRADES if "asof" in lines[0] else None)


@pytest.mark.parametrize("cell", ["", "nan", "1e999", "12x", "-", "1.2.3"])
def test_a_bad_value_deep_in_the_file_is_located(file, cell):
    lines = cube()
    lines[250] = f"{lines[250].rpartition(',')[0]},{cell}"
    before = set(threading.enumerate())
    with pytest.raises(InputError, match=r"table.csv, row 251, column 'Value'"):
        read_exposures(file(text(lines)))
    # The kernels' shared pool may have started. The reader's own threads must have ended.
    assert all(t.name.startswith("wcrisk-worker") for t in set(threading.enumerate()) - before)


def test_the_compiled_pass_is_used_and_gives_pythons_floats(file, small_blocks, monkeypatch):
    results = []
    scan = scanner.scan
    monkeypatch.setattr(scanner, "scan", lambda *a: results.append(scan(*a)) or results[-1])
    lines, cells = cube(), {150: "0.123456789012345678901", 200: "1e-3", 250: "+999999999999999"}
    for row, cell in cells.items():
        lines[row] = f"{lines[row].rpartition(',')[0]},{cell}"
    values = paths(read_exposures(file(text(lines)))).ravel()
    assert values.tolist() == [float(line.rpartition(",")[2]) for line in lines[4:]]
    assert 2 <= results.count(None) < len(results) / 2


def test_a_cube_cut_within_a_row_is_called_truncated(file):
    with pytest.raises(InputError, match=r"row 200: the file ends within the row.*truncated"):
        read_exposures(file("\n".join([*cube()[:199], "B,,2,2024-10"])))


def test_ambiguous_dates_need_an_order(file):
    content = text(cube())
    for day, spelt in zip(DAYS, ["01/01/24", "01/02/24", "01/03/24", "01/04/24"], strict=True):
        content = content.replace(day, spelt)
    with pytest.raises(InputError, match=r"row 5, column 'Date': '01/02/24' is ambiguous"):
        read_exposures(file(content))
    assert read_exposures(file(content), date_order="day-first").times[0] == 31 / 365
    assert read_exposures(file(content), date_order="month-first").times[0] == 1 / 365


def test_a_cube_past_the_memory_limit_is_refused(file):
    with pytest.raises(InputError, match="fewer dates or samples"):
        read_exposures(file(text([*cube(), f"C,,3,{DAYS[3]},2000000000,0,1.0000"])))


def test_discount_factors_are_interpolated_with_flat_forwards(file):
    exposures = read_exposures(file(text(cube())))
    path = file(f"time,df\n2,{np.exp(-0.06)}\n0,1\n", "curve.csv")
    np.testing.assert_allclose(read_discount_factors(path, exposures), np.exp(-0.03 * TIMES))
    with pytest.raises(InputError, match="'EUR', 'USD'"):
        read_discount_factors(file("date,EUR,USD\n2025-01-15,0.9,0.8\n", "curve.csv"), exposures)
