"""Jobs on Dask clusters whose workers come and go. The clusters are on this machine's loopback."""

import functools
import os
import warnings

import numpy as np
import pytest

from wcrisk.core import executors, progress
from wcrisk.core.errors import SolverError
from wcrisk.core.executors import run_jobs

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def totals(client, jobs, size=10):
    found = dict(run_jobs({"book": np.ones(size)}, jobs, client.get_executor()))
    return [found["book", position] for position in range(len(jobs))]


def test_the_book_outlives_the_only_worker(tmp_path):
    def total(book, deadly=None):
        if deadly is not None and not deadly.exists():
            deadly.touch()
            os._exit(1)
        return {"total": book.sum()}

    jobs = [total, functools.partial(total, deadly=tmp_path / "died"), total]
    with distributed.LocalCluster(n_workers=1, **LOCAL) as cluster, cluster.get_client() as client:
        assert totals(client, jobs) == [{"total": 10}] * 3
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize("size", [10, 2_000_000])
def test_an_adaptive_cluster_is_waited_for_and_the_book_is_sent_once(size, monkeypatch):
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as cluster,
        cluster.get_client() as client,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("error", "Sending large graph")
        sent, submit = [], client.submit
        monkeypatch.setattr(client, "submit", lambda *a, **k: sent.extend(a) or submit(*a, **k))
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        jobs = [lambda book: {"total": book.sum()}] * 3
        assert totals(client, jobs, size) == [{"total": size}] * 3
    assert sum(isinstance(argument, bytes | np.ndarray) for argument in sent) == 1


def test_jobs_that_wait_for_a_worker_say_so_and_fail_clearly_with_the_scheduler(monkeypatch):
    monkeypatch.setattr(executors, "_SILENCE", 0.05)
    monkeypatch.setattr(progress, "in_command", False)
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **LOCAL) as cluster,
        distributed.Client(cluster.scheduler_address, timeout=2) as client,
    ):
        said = []

        def stop_the_scheduler(text):
            said.append(text)
            cluster.sync(cluster.scheduler.close)

        monkeypatch.setattr(executors, "warn", stop_the_scheduler)
        outcomes = totals(client, [len, len])
    assert len(said) == 1
    assert "no worker, and 2 jobs wait" in said[0]
    assert all(isinstance(each, SolverError) and "scheduler" in str(each) for each in outcomes)
