"""The compiled pass, against Python's own parsers and Arrow's."""

import csv
import io
from decimal import Decimal, localcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.scanner import arrow_scan
from wcrisk import InputError, read_exposures
from wcrisk.tables.dialect import Dialect
from wcrisk.tables.files import scanner
from wcrisk.tables.origin import Origin


def scanned(texts):
    block = scanner.scan(
        "\n".join([*texts, ""]).encode(), 1, Origin("", Dialect(decimal="."), figures={0})
    )
    return None if block is None else block.values[0]


@pytest.mark.parametrize("form", ["{!r}", "{:.17g}", "{:.18e}", "{:.5E}"])
def test_doubles_of_every_size_read_to_the_last_bit(form):
    random = np.random.default_rng(0)
    powers = np.concatenate([random.uniform(-250, 250, 20_000), random.uniform(-9, 14, 20_000)])
    values = random.choice([-1, 1], powers.size) * 10**powers
    # Large whole numbers may lie exactly halfway, which is left to the general parser.
    values = values[(powers < 15) | (powers > 25)].tolist()
    texts = [form.format(value) for value in [0.0, -0.0, 0.5, 1.0, *values]]
    assert scanned(texts).tobytes() == np.array([float(text) for text in texts]).tobytes()


def test_numbers_next_to_a_halfway_point_round_to_their_side():
    texts = []
    with localcontext(prec=200):
        for value in 10 ** np.random.default_rng(1).uniform(-30, 12, 5_000):
            half = (Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2
            step = Decimal(1).scaleb(half.adjusted() - 18)
            texts += [f"{half.quantize(step, side):e}" for side in ("ROUND_DOWN", "ROUND_UP")]
    assert scanned(texts).tolist() == [float(text) for text in texts]


@pytest.mark.parametrize(
    "text",
    ["9007199254740993", "4503599627370496.5", "1e23", "1e-320", "1e999", "1e", "1.2.3", "9" * 20],
)
def test_ties_and_what_is_out_of_reach_are_left_alone(text):
    assert scanned([text]) is None


def assert_read_as_by_the_csv_module(block, text, figures):
    columns = zip(*csv.reader(io.StringIO(text)), strict=True)
    for n, (ours, theirs) in enumerate(zip(block, columns, strict=True)):
        assert ours.to_pylist() == list(map(float if n in figures else str, theirs))


NUMBERS = st.from_regex(r"-?[0-9]{1,6}(\.[0-9]{0,6})?([eE]-?[0-9])?", fullmatch=True)
CELLS = st.text("019.-ea ", max_size=9) | st.text("01, a", max_size=4).map('"{}"'.format)


@given(st.lists(st.tuples(CELLS, NUMBERS, st.integers(1, 3)), min_size=1, max_size=5))
def test_plain_rows_are_accepted(rows):
    text = "".join(f"{name},{number},{name}\n" * count for name, number, count in rows)
    block = scanner.scan(text.encode(), 3, Origin("", Dialect(decimal="."), figures={1}))
    assert block is not None
    assert_read_as_by_the_csv_module(block, text, {1})


@given(st.lists(st.text('019.,-e"a \n', max_size=9), min_size=1, max_size=4))
def test_odd_rows_are_refused_or_read_right(lines):
    text = "".join(f"{line},{line[::-1]}\n" * 2 for line in lines)
    for figures in ({0}, {1}, set()):
        block = scanner.scan(text.encode(), 2, Origin("", Dialect(decimal="."), figures=figures))
        if block is not None:
            assert_read_as_by_the_csv_module(block, text, figures)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ".")])
def test_damaged_rows_are_refused_or_read_as_by_arrow(separator, mark, monkeypatch):
    """Every tenth file goes through the kernel as plain Python, which checks each index."""
    random, compiled = np.random.default_rng(3), scanner._split
    cells = ["7", "-0.25", "1e-7", "12345678901234568", "0.1234567890123456", '"3.5"', "00012"]
    origin = Origin("", Dialect(decimal=mark), separator=separator, figures={1, 2})
    accepted = 0
    for count in range(1_500):
        rows = zip(
            random.choice(["A", "Alder Bank", '"B C"', ""], 4),
            *random.choice(cells, (2, 4)),
            strict=True,
        )
        text = bytearray(
            "".join(separator.join(row).replace(".", mark) + "\n" for row in rows).encode()
        )
        for _ in range(random.integers(3)):
            at = random.integers(len(text))
            text[at : at + random.integers(3)] = (
                random.choice([*b'019.,;-+eE" \t\n\0x'], random.integers(3)).astype("u1").tobytes()
            )
        monkeypatch.setattr(scanner, "_split", compiled if count % 10 else compiled.py_func)
        with np.errstate(over="ignore"):
            ours = scanner.scan(bytes(text), 3, origin)
        if ours is not None:
            theirs = arrow_scan(bytes(text), 3, origin)
            assert ours[0].to_pylist() == theirs[0].to_pylist()
            assert ours.values[1:].tobytes() == theirs.values[1:].tobytes()
            accepted += 1
    assert 500 < accepted < 1_250


VALUES = np.random.default_rng(2).lognormal(3, 6, (200, 5))
FRAME = pd.DataFrame(VALUES, pd.Index([f"s {n}" for n in range(200)], name="scenario"), [*"ABCDE"])


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "lineterminator": "\r\n"},
        {"quoting": csv.QUOTE_NONNUMERIC},
        {"quoting": csv.QUOTE_ALL},
    ],
    ids=str,
)
def test_a_wide_table_takes_the_compiled_pass(file, small_blocks, monkeypatch, style):
    results, scan = [], scanner.scan
    monkeypatch.setattr(scanner, "scan", lambda *a: results.append(scan(*a)) or results[-1])
    exposures = read_exposures(file(FRAME.to_csv(**style)))
    assert exposures.values.tolist() == VALUES.tolist()
    assert exposures.scenarios.tolist() == FRAME.index.tolist()
    assert len(results) > 10
    assert None not in results


def test_formatted_cells_totals_and_faults_deep_in_a_wide_table(file, small_blocks):
    frame, expected = FRAME.astype(object), VALUES.copy()
    frame.iloc[[100, 150], 2], expected[[100, 150], 2] = ["1,234.5", "(7)"], [1234.5, -7]
    summed = pd.concat([frame, FRAME.agg(["sum", "mean", "std", "min", "median", "max"])])
    exposures = read_exposures(file(summed.rename_axis("scenario").to_csv()))
    assert exposures.values.tolist() == expected.tolist()
    frame.iloc[120, 3] = "inf"
    with pytest.raises(InputError, match="row 122, column 'D': 'inf' is not a finite"):
        read_exposures(file(frame.to_csv()))
