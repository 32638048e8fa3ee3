"""Running many small jobs on a few large inputs, each of which reaches a worker once."""

import contextlib
import functools
import hashlib
import pickle
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wcrisk.core import progress
from wcrisk.core.errors import InputError, SolverError, warn

Job = Callable[[Any], Any]
# Seconds without a finished job, after which a Dask cluster is asked whether it has a worker.
_SILENCE = 3.0


@dataclass(frozen=True)
class _Parcel:
    """A pickled input on disk, which only the bytes that we wrote can stand in for."""

    path: Path
    sha256: str


class _OutOfReachError(Exception):
    """A worker does not share our file system."""


def checked_executor(executor: Any) -> Executor | None:
    """Return a user's `executor`, or say what would be one."""
    if executor is None or isinstance(executor, Executor):
        return executor
    raise InputError(
        f"executor must be a concurrent.futures.Executor, but it is a "
        f"{type(executor).__name__}. For Dask, pass client.get_executor()."
    )


def run_jobs(
    inputs: Mapping[str, Any], jobs: Sequence[Job], executor: Executor | None
) -> Iterator[tuple[tuple[str, int], Any]]:
    """Run each job on each input, and yield ``(name, position), outcome`` as they finish.

    The outcome of a job that fails is its exception.
    """
    tasks = [(name, position) for name in inputs for position in range(len(jobs))]
    if executor is None:
        for name, position in tasks:
            try:
                outcome = jobs[position](inputs[name])
            except Exception as error:
                outcome = error
            yield (name, position), outcome
        return
    pending: dict[Future[Any], tuple[str, int]] = {}

    def submit(task: tuple[str, int], shipped: Any) -> None:
        try:
            future = executor.submit(_work, jobs[task[1]], shipped)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        pending[future] = task

    with contextlib.ExitStack() as stack:
        shipped = {name: _ship(value, executor, stack) for name, value in inputs.items()}
        stack.callback(lambda: [future.cancel() for future in pending])
        for task in tasks:
            submit(task, shipped[task[0]])
        client, waiting = _dask_client(executor), False
        while pending:
            done = wait(pending, _SILENCE, FIRST_COMPLETED).done
            waited, waiting = waiting, not done and _lacks_workers(client)
            if waiting and not waited:
                # A command holds its warnings back until it has a result.
                (progress.notice if progress.in_command else warn)(
                    f"The Dask cluster has no worker, and {len(pending):,} jobs wait for one. "
                    "Start a worker, or stop with Ctrl-C."
                )
            for future in done:
                task = pending.pop(future)
                failure = _cancellation(client) if future.cancelled() else future.exception()
                if isinstance(failure, _OutOfReachError):
                    submit(task, inputs[task[0]])
                else:
                    yield task, failure or future.result()


def _dask_client(executor: Executor) -> Any:
    """Return the client behind Dask's executor, which has no public way to it, or else None."""
    client = getattr(executor, "_client", None)
    return client if hasattr(client, "scheduler") else None


def _lacks_workers(client: Any) -> bool:
    # If the scheduler does not answer, the client cancels the jobs.
    with contextlib.suppress(OSError):
        return client is not None and client.status == "running" and not client.nthreads()
    return False


def _cancellation(client: Any) -> Exception:
    if client is None:
        return CancelledError()
    return SolverError(
        "The Dask scheduler went away, or cancelled the job. See that it runs, and try again."
    )


def _ship(value: Any, executor: Executor, stack: contextlib.ExitStack) -> Any:
    """Return what stands for `value` in a job."""
    if isinstance(executor, ThreadPoolExecutor):
        return value
    content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    if (client := _dask_client(executor)) is not None:
        # A task, unlike scattered data, waits for a worker, and runs again if its result is lost.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return client.submit(pickle.loads, content, pure=False)
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="wcrisk-"))) / "input"
    path.write_bytes(content)
    return _Parcel(path, hashlib.sha256(content).hexdigest())


def _work(job: Job, shipped: Any) -> Any:
    return job(_unpack(shipped) if isinstance(shipped, _Parcel) else shipped)


# Jobs are handed out one input after another, so a worker needs only its latest ones.
@functools.lru_cache(maxsize=2)
def _unpack(parcel: _Parcel) -> Any:
    try:
        content = parcel.path.read_bytes()
    except OSError:
        raise _OutOfReachError from None
    if hashlib.sha256(content).hexdigest() != parcel.sha256:
        raise _OutOfReachError
    return pickle.loads(content)
