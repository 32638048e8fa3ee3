import inspect
import io
import signal
import sys
import time
import warnings

import numpy as np
import pytest

import wcrisk
from wcrisk.core import progress
from wcrisk.core.errors import warn
from wcrisk.core.progress import counted, line_erased, task
from wcrisk.core.threads import interruptible, map_blocks, single_threaded_blas


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 20
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.002)

    def screen(self):
        lines = []
        for line in self.getvalue().split("\n"):
            shown = ""
            for part in line.split("\r"):
                shown = part + shown[len(part) :]
            lines.append(shown.rstrip())
        return lines


def attach(monkeypatch, stream, delay=0.0):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr(progress, "_REDRAW", 0.002)
    return stream


def test_the_line_shows_stage_and_steps_and_leaves_only_what_was_printed(monkeypatch):
    terminal = attach(monkeypatch, Terminal())
    monkeypatch.setenv("WCRISK_THREADS", "1")

    @task("Pricing \x1b[2J")
    def price():
        with task("Greeks"):
            map_blocks(lambda start, _: terminal.wait_for(f"greeks, {start} of 3 steps"), 3, 1)
        with line_erased():
            print("Note", file=sys.stderr)
        for done in counted(range(2), 2, "Ranks"):
            terminal.wait_for(f"ranks, {done} of 2 steps")
        return 7

    assert price() == 7
    assert "\x1b" not in terminal.getvalue()
    assert terminal.screen() == ["Note", ""]


def test_an_interrupt_erases_the_line(monkeypatch):
    terminal = attach(monkeypatch, Terminal())

    @task("Solving")
    def solve():
        steps = counted(range(9), 9)
        for _ in steps:
            terminal.wait_for("0 of 9")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve()
    assert terminal.screen() == [""]
    with task("Again"):
        terminal.wait_for("\rAgain (")


@pytest.mark.parametrize(("stream", "delay"), [(io.StringIO, 0.0), (Terminal, 60.0)])
def test_a_file_or_a_quick_call_gets_nothing(stream, delay, monkeypatch):
    stream = attach(monkeypatch, stream(), delay)
    with task("Solving"):
        time.sleep(0.05)
    assert stream.getvalue() == ""


def test_every_public_function_at_the_top_reports():
    instant = {"sector_loadings"}
    functions = [getattr(wcrisk, name) for name in wcrisk.__all__ if name not in instant]
    silent = [f for f in functions if inspect.isfunction(f) and not hasattr(f, "__wrapped__")]
    assert silent == []


def test_a_warning_points_at_the_users_line():
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        wcrisk.joint_default(np.arange(40.0), np.arange(40.0) + 0.5)
        single_threaded_blas()(warn)("From within a decorator.")
    assert [warning.filename for warning in seen] == [__file__] * 2


def test_an_error_comes_back_from_an_interruptible_call():
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda: 1 / 0)


@pytest.fixture
def ctrl_c_raises():
    """A shell starts a background job with SIGINT ignored, and Python then leaves it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_raises")
def test_ctrl_c_stops_highs_between_iterations(monkeypatch):
    from wcrisk.solvers.lp import highs

    solver, calls = highs.new_solver(), []

    def press(_):
        calls.append(None)
        signal.raise_signal(signal.SIGINT)

    solver.cbSimplexInterrupt.subscribe(press)
    monkeypatch.setattr(highs, "new_solver", lambda: solver)
    loss = np.random.default_rng(0).random((30, 30))
    with pytest.raises(KeyboardInterrupt):
        wcrisk.worst_case(loss, wcrisk.Mean(), method="highs")
    assert 1 <= len(calls) <= 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
