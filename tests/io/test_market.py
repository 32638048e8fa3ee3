import datetime

import numpy as np
import pandas as pd
import pytest

import wcrisk
from wcrisk.io.market import read_market

WIDE = pd.DataFrame({"scenario": ["c", "a", "b"], "oil": [70.0, 50, 60], "rate": [-3.0, -1, 2]})
IN_ORDER = [[50, -1], [60, 2], [70, -3]]
CUBE = wcrisk.Exposures(
    np.ones((2, 1, 3)), ["A"], times=np.array([73, 365, 730]) / 365, as_of=datetime.date(2025, 1, 1)
)


def matched(market, labels=("a", "b", "c")):
    return read_market(market).matched(
        wcrisk.Exposures(np.ones((3, 1)), ["A"], scenarios=labels), 1
    )


def dated(dates):
    rows = [(s, d, 10.0 * s + n) for s in (2, 1) for n, d in enumerate(dates)]
    return pd.DataFrame(rows, columns=["scenario", "date", "oil"])


@pytest.mark.parametrize(
    "frame",
    [WIDE, WIDE.set_index("scenario").rename_axis(None), WIDE.melt("scenario", var_name="factor")],
    ids=["wide", "index", "long"],
)
def test_rows_are_matched_by_label_from_a_frame_or_a_file(frame, tmp_path):
    frame.to_csv(tmp_path / "m.csv", index="scenario" not in frame)
    for source in (frame, tmp_path / "m.csv"):
        values, notes = matched(source)
        assert (values.tolist(), notes) == (IN_ORDER, [])
        assert read_market(source).factors == ("oil", "rate")


def test_historical_scenarios_are_matched_by_date():
    days = pd.to_datetime(["2020-03-16", "2020-03-17", "2020-03-18"])
    frame = WIDE.drop(columns="scenario").assign(date=days[[2, 0, 1]])
    assert matched(frame, days)[0].tolist() == IN_ORDER
    with pytest.raises(wcrisk.InputError, match="only in the market: '2020-03-16'"):
        matched(frame, days + pd.Timedelta(days=1))


def test_what_is_assumed_or_left_out_is_said():
    values, notes = matched(WIDE.drop(columns="scenario").assign(desk="FX", weight=1 / 3))
    assert values[:, 0].tolist() == [70, 50, 60]
    assert all(
        word in note for word, note in zip(("weight", "desk", "in order"), notes, strict=True)
    )


@pytest.mark.parametrize(
    "dates", [[0, 0.2, 1, 2], ["2025-01-01", "2025-03-15", "2026-01-01"]], ids=["years", "days"]
)
def test_dated_factors_are_averaged_as_the_cube_is(dates):
    values, _ = read_market(dated(dates)).matched(CUBE, 1.0)
    np.testing.assert_allclose(values[:, 0], [0.2 * 11 + 0.8 * 12, 0.2 * 21 + 0.8 * 22])
    with pytest.raises(wcrisk.InputError, match="lacks the cube's dates '2025-03-15'"):
        read_market(dated(dates[::2])).matched(CUBE, 1.0)


@pytest.mark.parametrize(
    ("frame", "labels", "message"),
    [
        (WIDE, list("abd"), "only in the market: 'c'; only in the exposures: 'd'"),
        (WIDE.assign(scenario=[0, 1, 2]), None, "counts from 0 and the other from 1"),
        (WIDE.iloc[:2, 1:], None, "has 2 rows, but the exposures have 3"),
        (WIDE.assign(scenario=list("aab")), None, "'a' has an earlier row"),
        (WIDE.assign(oil=[1, None, 2]), None, "column 'oil': the cell is empty"),
        (WIDE[["scenario"]].assign(desk="FX"), None, "holds a risk factor"),
        (
            WIDE.melt("scenario", var_name="factor")[:-1],
            None,
            "'rate' has no value in scenario 'b'",
        ),
        (dated([1, 2]).assign(scenario=[1, 1, 2, 2]), None, "must match"),
    ],
)
def test_a_market_that_does_not_fit_is_refused(frame, labels, message):
    with pytest.raises(wcrisk.InputError, match=message):
        matched(frame, labels)
