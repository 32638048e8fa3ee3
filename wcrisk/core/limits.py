"""Quick refusals of work that would not fit in memory."""

import math
import os
import sys
from pathlib import Path

from wcrisk.core.errors import InputError, TooLargeError

_GB = 1e9
_ASSUMED_BYTES = 16 * _GB
# Of the room under a ulimit, some goes to the stacks and heaps of threads, and to late imports.
_USABLE_SHARE = 0.75
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_budget() -> float:
    """Return the bytes that one step may use."""
    return min(_chosen_budget(), _process_room())


def _chosen_budget() -> float:
    """Return WCRISK_MEMORY_GB in bytes, or half of the machine's memory."""
    setting = os.environ.get("WCRISK_MEMORY_GB")
    if setting is None:
        return _machine_bytes() / 2
    try:
        budget = float(setting) * _GB
    except ValueError:
        budget = 0.0
    if not budget > 0:
        raise InputError(f"WCRISK_MEMORY_GB must be a number above 0, but it is {setting!r}.")
    return budget


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes is over the budget, and say what to do instead."""
    if size < 1e6:
        return
    budget = memory_budget()
    if size <= budget:
        return
    limit = f"the limit is {_amount(budget)} (set WCRISK_MEMORY_GB to change it)"
    if budget < _chosen_budget():
        limit = (
            f"the process's ulimit -v or -d leaves {_amount(budget)} beside what it already holds "
            "(raise the ulimit to change that)"
        )
    raise TooLargeError(f"{what} would need about {_amount(size)}, and {limit}. {remedy}")


def _amount(size: float) -> str:
    return f"{size / _GB:,.3g} GB" if size >= _GB / 10 else f"{size / 1e6:.3g} MB"


def _process_room() -> float:
    """Return what ``ulimit -v`` and ``ulimit -d`` leave for a step."""
    if sys.platform == "win32":
        return math.inf
    import resource

    room = math.inf
    # Each limit, and the field of /proc/self/statm that counts the pages held against it.
    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            try:
                pages = int(Path("/proc/self/statm").read_text().split()[field])
            except OSError:
                pages = 0
            room = min(room, _USABLE_SHARE * max(limit - pages * resource.getpagesize(), 0))
    return room


def _machine_bytes() -> float:
    try:
        sizes = [float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))]
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES
    for path in _CGROUP_LIMITS:
        try:
            sizes.append(float(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(sizes)
