"""The error family, and warnings."""

import inspect
import warnings

from wcrisk.core.progress import line_erased


class WcriskError(Exception):
    """Parent of every error that wcrisk raises on purpose."""


class InputError(WcriskError, ValueError):
    """An input is invalid. The message names the input, the value and the remedy."""


class TooLargeError(InputError):
    """A step would not fit in memory."""


class SolverError(WcriskError):
    """A solve did not finish, or its answer could not be proved.

    Attributes
    ----------
    bracket : tuple of float, or None
        The lowest and highest values that the answer can still take, where they are known.
    """

    def __init__(self, message: str, bracket: tuple[float, float] | None = None) -> None:
        super().__init__(message)
        self.bracket = bracket

    def __str__(self) -> str:
        message = super().__str__()
        if self.bracket is None:
            return message
        low, high = self.bracket
        return f"{message} Bracket reached: the answer lies between {low:.12g} and {high:.12g}."


class WcriskWarning(UserWarning):
    """A result is correct for its inputs, but easy to over-read."""


def warn(message: str) -> None:
    """Give a `WcriskWarning` that points at the user's line, however deep the call is."""
    frame, depth = inspect.currentframe(), 1
    # A context manager that is used as a decorator adds a frame of contextlib's.
    ours = ("wcrisk.", "contextlib")
    while frame is not None and frame.f_globals.get("__name__", "").startswith(ours):
        frame, depth = frame.f_back, depth + 1
    with line_erased():
        warnings.warn(message, WcriskWarning, stacklevel=depth)
