import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import wcrisk
from tests.report.workbooks import keyed_sheets
from wcrisk.core import progress
from wcrisk.core.formats import amount
from wcrisk.counterparty.changes import grid

FILES = ("exposures.csv", "names.csv")
SHOCKS = ("--pd-multiplier", 1, "--pd-multiplier", 2, "--level", 0.9, "--level", 0.99)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path(FILES[0]).write_text("A,B\n100000,20000\n30000,90000\n0,5000\n")
    Path(FILES[1]).write_text("name,pd,lgd,rho,sector\nA,0.01,0.6,0.2,x\nB,0.03,0.4,0.1,y\n")


def rows(run):
    return pd.DataFrame(json.loads(run.out)["grid"]["columns"])


def test_a_row_is_the_stress_test_of_the_shocked_book(cli):
    Path("twice.csv").write_text("name,pd,lgd,rho\nA,0.02,0.6,0.2\nB,0.06,0.4,0.1\n")
    alone = json.loads(cli("stress", FILES[0], "twice.csv", "--level", 0.9, "--json").out)
    worst = alone["total"]["cvar"]["worst"]
    table = rows(cli("grid", *FILES, *SHOCKS, "--json")).set_index(["level", "pd_multiplier"])
    assert len(table) == 4
    assert table.loc[(0.9, 2), "total_cvar_worst"] == pytest.approx(worst)
    shown = cli("grid", *FILES, *SHOCKS, "--export", "grid.xlsx").out
    assert f"{amount(worst)} ({alone['alpha']['total']['cvar']['worst']:.2f})" in shown
    sheets = keyed_sheets("grid.xlsx")
    assert sheets["grid"]["total_cvar_worst"].tolist() == pytest.approx(
        table["total_cvar_worst"].tolist()
    )
    assert FILES[0] in sheets["settings"]["value"].tolist()


def test_a_dask_scheduler_gives_the_same_rows(cli):
    distributed = pytest.importorskip("distributed")
    command = ["grid", *FILES, *SHOCKS, "--systematic-only", "--json"]
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **place) as cluster:
        remote = rows(cli(*command, "--scheduler", cluster.scheduler_address))
        assert cluster.workers[0].state.executed_count >= len(remote)
    pd.testing.assert_frame_equal(remote, rows(cli(*command)))


def test_a_scheduler_that_cannot_be_used_gets_a_remedy(cli, monkeypatch):
    pytest.importorskip("distributed")
    run = cli("grid", *FILES, "--scheduler", "nonsense://")
    assert (run.status, "Give the address" in run.err) == (2, True)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "wcrisk[dask]" in cli("grid", *FILES, "--scheduler", "nonsense://").err


def test_a_failed_job_keeps_the_other_rows_and_fails_the_command(cli, monkeypatch):
    solve = grid._Job.__call__

    def fragile(job, book):
        if job.level == 0.9:
            raise wcrisk.SolverError("It did not finish.")
        return solve(job, book)

    monkeypatch.setattr(grid._Job, "__call__", fragile)
    run = cli("grid", *FILES, *SHOCKS, "--systematic-only")
    assert run.status == 1
    assert "2 of 4 stress tests failed. SolverError: It did not finish." in run.err
    assert [line.endswith("failed") for line in run.out.splitlines()[3:7]] == [1, 1, 0, 0]


def test_a_terminal_shows_how_many_jobs_are_done(cli, monkeypatch):
    solve, shown = grid._Job.__call__, []

    def watched(job, book):
        shown.append(progress._lines[0]._text())
        return solve(job, book)

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(grid._Job, "__call__", watched)
    assert cli("grid", *FILES, *SHOCKS, "--systematic-only").status == 0
    assert shown[-1].startswith("Stress tests, 3 of 4")


def test_models_caps_and_segment_shocks_are_axes(cli):
    Path("shocked.csv").write_text("name,pd,lgd,rho\nA,0.01,0.6,0.2\nB,0.09,0.4,0.1\n")
    common = ["--copula", "student-t", "--dof", 8, "--max-correlation", 0.5, "--systematic-only"]
    alone = json.loads(cli("stress", FILES[0], "shocked.csv", *common, "--json").out)
    axes = ["--copula", "gaussian", "--segment-pd-multiplier", "sector:y=3"]
    table = rows(cli("grid", *FILES, *common, *axes, "--json"))
    capped = table.set_index(["model", "segment_shock"])["systematic_cvar_capped"]
    assert capped.nunique() == 4
    assert capped["student-t", "sector:y=3"] == pytest.approx(alone["systematic"]["cvar"]["capped"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--segment-pd-multiplier", "y=3"], "COLUMN:LABEL=FACTOR"),
        (["--segment-pd-multiplier", "sector:z=3"], "No name's sector is"),
        (["--dof", 4], "--dof has no meaning"),
        (["--specific", "Z"], "'Z'"),
    ],
)
def test_bad_input_gets_a_message_and_no_table(cli, options, message):
    run = cli("grid", *FILES, *options)
    assert (run.status, run.out, message in run.err) == (2, "", True)
