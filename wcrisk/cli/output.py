"""What the commands print: results on standard output, notes and progress on standard error."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from wcrisk.core.errors import InputError
from wcrisk.core.progress import line_erased
from wcrisk.report.terminal import printable, wrapped

_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def note(text: str, at_once: bool = False) -> None:
    """Print a note on standard error. Under `held_remarks` it waits, unless it is `at_once`."""
    if (held := _held.get()) is None or at_once:
        with line_erased():
            print(printable(text), file=sys.stderr)
    else:
        held.append(text)


def print_text(text: str) -> None:
    """Print text on standard output as it is."""
    with _writing():
        print(text, end="", flush=True)


def say(text: str = "") -> None:
    """Print a paragraph on standard output."""
    print_lines(wrapped(text))


def print_lines(lines: Sequence[str]) -> None:
    """Print lines on standard output."""
    print_text("".join(f"{line}\n" for line in lines))


@contextmanager
def _writing() -> Iterator[None]:
    """Turn a full disk into a message. A closed pipe is left to end the program quietly."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        # Or Python would try again on its way out, and complain.
        with suppress(OSError):
            sys.stdout.close()
        raise InputError(f"Cannot write the result: {error.strerror}.") from None


@contextmanager
def held_remarks() -> Iterator[None]:
    """Collect notes and warnings, so that they can follow the result and not scroll away.

    Those that `released_remarks` has not taken are printed at the end. If the work has failed,
    they may explain why.
    """
    token = _held.set([])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            yield
    finally:
        for text in released_remarks():
            note(text)
        _held.reset(token)


def released_remarks() -> list[str]:
    """Return the remarks that are held, and hold no more."""
    remarks = _held.get() or []
    _held.set(None)
    return remarks
