import multiprocessing
import pickle
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import wcrisk
from tests.counterparty.books import book, random_inputs, thin_tails
from wcrisk.core import progress

pytestmark = thin_tails
VALUES, PDS, RHO = random_inputs(0, scenarios=200, names=20)
BOOK = book(VALUES, PDS, RHO)
GRID = {"levels": [0.95, 0.99], "pd_multipliers": [1, 2], "total": False}


@pytest.fixture(scope="module")
def expected():
    return wcrisk.stress_grid(BOOK, **GRID)


class Wire(Executor):
    """Runs jobs at once, through pickle, and counts the bytes of each."""

    def __init__(self, before=lambda number, shipped: None):
        self.sizes, self.before = [], before

    def submit(self, function, *arguments):
        message, future = pickle.dumps(arguments), Future()
        self.sizes.append(len(message))
        try:
            self.before(len(self.sizes), arguments[-1])
            future.set_result(function(*pickle.loads(message)))
        except Exception as error:
            future.set_exception(error)
        return future


def test_a_row_is_the_stress_test_of_the_shocked_book():
    values, pds, rho = random_inputs(1)
    grid = wcrisk.stress_grid(book(values, pds, rho), pd_multipliers=3, rho_multipliers=1.5)
    result, row = wcrisk.stress_test(*book(values, 3 * pds, 1.5 * rho)), grid.iloc[0]
    assert row["total_cvar_worst"] == pytest.approx(result.total.cvar.worst)
    assert row["alpha_systematic_var_worst"] == pytest.approx(result.alpha.systematic.var.worst)
    assert row["error"] == ""
    assert row.notna().all()


def test_threads_and_processes_give_the_same_table(expected):
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(wcrisk.stress_grid(BOOK, **GRID, executor=pool), expected)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(wcrisk.stress_grid(BOOK, **GRID, executor=pool), expected)


def test_a_dask_cluster_gives_the_same_table(expected):
    distributed = pytest.importorskip("distributed")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        table = wcrisk.stress_grid(BOOK, **GRID, executor=client.get_executor())
    pd.testing.assert_frame_equal(table, expected)


def test_jobs_do_not_carry_the_book(expected):
    wire = Wire()
    pd.testing.assert_frame_equal(wcrisk.stress_grid(BOOK, **GRID, executor=wire), expected)
    assert max(wire.sizes) < VALUES.nbytes / 20


def test_a_worker_without_our_files_is_sent_the_book(expected):
    def hide(number, shipped):
        if hasattr(shipped, "path"):
            shipped.path.unlink(missing_ok=True)

    pd.testing.assert_frame_equal(wcrisk.stress_grid(BOOK, **GRID, executor=Wire(hide)), expected)


def test_a_failed_job_or_book_loses_no_other(expected):
    def fail(number, shipped):
        if number == 2:
            raise RuntimeError("worker lost")

    books = {"good": BOOK, "bad": (BOOK[0], book([[1]], 0.1)[1])}
    table = wcrisk.stress_grid(books, **GRID, executor=Wire(fail))
    assert table["error"][:4].tolist() == ["", "RuntimeError: worker lost", "", ""]
    assert table["error"][4:].str.contains("must match").all()
    figures = expected["systematic_cvar_worst"].to_numpy() * [1, np.nan, 1, 1]
    np.testing.assert_array_equal(table["systematic_cvar_worst"], [*figures, *[np.nan] * 4])


def test_a_job_that_fails_in_this_process_is_reported():
    table = wcrisk.stress_grid(BOOK, paths=10**12)
    assert "Use fewer paths" in table["error"][0]


def test_progress_shows_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    wcrisk.stress_grid(BOOK, total=False)
    assert "Stress tests" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("books", "options", "message"),
    [
        (BOOK[0], {}, "books must be"),
        (BOOK, {"levels": [0.9, 99]}, "pass 0.99"),
        (BOOK, {"pd_multipliers": -1}, "negative"),
        (BOOK, {"executor": 4}, "get_executor"),
    ],
)
def test_bad_arguments(books, options, message):
    with pytest.raises(wcrisk.InputError, match=message):
        wcrisk.stress_grid(books, **options)


def test_a_book_may_be_the_path_of_an_ore_folder(tmp_path):
    from cases.ore_simulation import simulated_folder

    folder = simulated_folder(tmp_path / "Output", 20, 2)
    read = wcrisk.read_exposures(folder), wcrisk.read_counterparties(folder)
    table = wcrisk.stress_grid({"path": str(folder), "read": read}, total=False)
    assert table["systematic_cvar_worst"][0] == table["systematic_cvar_worst"][1] > 0
    assert wcrisk.stress_grid(folder, total=False)["error"].tolist() == [""]
