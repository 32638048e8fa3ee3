"""The threads that run kernels and other work that releases the GIL.

Work runs on a plain thread pool in blocks. Unlike numba's own parallel loops, that is safe under a
user's threads and forks, compiles faster, and lets Ctrl-C through between blocks.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from wcrisk.core.errors import InputError
from wcrisk.core.progress import task

_Result = TypeVar("_Result")

_THREAD_NAME = "wcrisk-worker"
# The BLAS limit is process-wide, so the last of several overlapping holders restores it.
_BLAS_LOCK = threading.Lock()
_blas_holds: list[None] = []
_blas_counts: list[tuple[Any, int]] = []


def thread_count() -> int:
    """Return WCRISK_THREADS, or the number of cores that this process may use."""
    setting = os.environ.get("WCRISK_THREADS")
    if setting is None:
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"WCRISK_THREADS must be a whole number above 0, but it is {setting!r}.")
    return int(setting)


def map_blocks(work: Callable[[int, int], _Result], size: int, block: int) -> list[_Result]:
    """Call ``work(start, stop)`` on blocks of ``range(size)``, and return the results in order.

    The blocks depend on `size` and `block` alone, so any thread count gives the same figures.
    """
    if 0 < size <= block:
        return [work(0, size)]
    spans = [(start, min(start + block, size)) for start in range(0, size, block)]
    threads = min(thread_count(), len(spans))
    if threading.current_thread().name.startswith(_THREAD_NAME):
        return [work(*span) for span in spans]
    results: dict[int, _Result] = {}
    waiting = list(enumerate(spans))[::-1]
    count = task(total=len(spans))

    def drain() -> None:
        try:
            while True:
                try:
                    index, span = waiting.pop()
                except IndexError:
                    return
                results[index] = work(*span)
                count.done = len(results)
        finally:
            # After an error or Ctrl-C, the other threads stop at the end of their block.
            waiting.clear()

    with count:
        helpers = [_pool(thread_count() - 1, os.getpid()).submit(drain) for _ in range(threads - 1)]
        try:
            drain()
        finally:
            started = [helper for helper in helpers if not helper.cancel()]
            wait(started)
    for helper in started:
        helper.result()
    return [results[index] for index in range(len(spans))]


def interruptible(work: Callable[[], _Result]) -> _Result:
    """Run a library call that ignores Ctrl-C in a thread, which Ctrl-C leaves to end alone."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    # On Windows, only a wait with a timeout lets Ctrl-C through.
    while not wait([outcome], timeout=0.1).done:
        pass
    return outcome.result()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, whose own threads would otherwise spin against `map_blocks`."""
    with _BLAS_LOCK:
        if not _blas_holds:
            _blas_counts[:] = [(library, library.get_num_threads()) for library in _blas()]
            for library, _ in _blas_counts:
                library.set_num_threads(1)
        _blas_holds.append(None)
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _blas_holds.pop()
            for library, count in () if _blas_holds else _blas_counts:
                library.set_num_threads(count)


@functools.cache
def _blas() -> Any:
    import scipy.special  # noqa: F401  (loads scipy's own BLAS, so that it is found too)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return one pool a process, because a forked child inherits none of the threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)
