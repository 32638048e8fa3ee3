"""Timing and reporting that the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
import venv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

_Result = TypeVar("_Result")


def timed(call: Callable[[], _Result], repeats: int = 5) -> tuple[float, _Result]:
    """Return the shortest time in seconds of `repeats` calls, and the last result.

    The shortest time leaves compilation out, for us and for a peer alike.
    """
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
    return best, result


class Process(NamedTuple):
    """What a whole process printed, its wall time, and its peak memory in bytes."""

    output: str
    seconds: float
    peak: float


def whole_process(*arguments: object, folder: str | None = None, **settings: str) -> Process:
    """Run Python with these `arguments` on the checkout in `folder`, or on this one."""
    folder = folder or str(Path(__file__).parent.parent)
    # An installed package has its bytecode, ours and the peer's alike.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": folder} | settings
    command, start = [sys.executable, *map(str, arguments)], time.perf_counter()
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=errors)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if child.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{errors.read()}")
        unit = 1 if sys.platform == "darwin" else 1024
        return Process(output.read(), seconds, unit * usage.ru_maxrss)


def duration(seconds: float) -> str:
    """Format a time to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def print_row(*cells: object) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def print_header(*names: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*names)
    print("|" + "---|" * len(names))


def peer_python(name: str, requirements: Sequence[str]) -> Path:
    """Return the Python of an environment that holds a GPL peer, apart from ours."""
    folder = Path(__file__).parent.parent / f".venv-{name}"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    installed = folder / "installed.txt"
    if not installed.exists() or installed.read_text().split() != list(requirements):
        venv.create(folder, with_pip=True, clear=True)
        install = [str(python), "-m", "pip", "install", "--quiet", *requirements]
        subprocess.run(install, check=True, stdout=sys.stderr)
        installed.write_text("\n".join(requirements))
    return python
