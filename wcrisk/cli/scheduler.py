"""``--scheduler``: running a command's jobs on a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Annotated

from wcrisk.cli.options import option
from wcrisk.core.errors import InputError

Scheduler = Annotated[
    str | None, option("--scheduler", "Run on this Dask scheduler, not here.", "ADDRESS")
]


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Executor | None]:
    """Connect to a Dask scheduler, if one is given."""
    if scheduler is None:
        yield None
        return
    if not scheduler.strip():
        # Dask would start a cluster of its own.
        raise InputError("--scheduler is empty. Give an address, or leave the option out.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install 'wcrisk[dask]'") from None
    with ExitStack() as stack:
        # The client logs tracebacks when it loses its scheduler. The jobs' errors say so plainly.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that "
                "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
            ) from None
        yield client.get_executor()
