"""Declaring a flag, and reading an amount from one."""

import math
import re
from typing import Any

import typer

from wcrisk.core.errors import InputError
from wcrisk.core.formats import SCALES, has_scale

DEFAULT_REPORT = "wcrisk-report.html"
_MONEY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(tn|bn|m|k)?")


def option(
    flag: str, text: str, metavar: str, show_default: bool = False, group: str | None = None
) -> Any:
    """Declare a flag that takes a value. One in a `group` is listed there, by --help-all."""
    return typer.Option(
        flag, help=text, metavar=metavar, show_default=show_default, rich_help_panel=group
    )


def argument(text: str, metavar: str) -> Any:
    """Declare an argument."""
    return typer.Argument(help=text, metavar=metavar, show_default=False)


def switch(flag: str, text: str, group: str | None = None) -> Any:
    """Declare a flag that takes no value."""
    return typer.Option(flag, help=text, rich_help_panel=group)


def money_of(text: str, flag: str, unit: str | None) -> float:
    """Read a flag's amount, such as 7.5m, for exposures in `unit`."""
    found = _MONEY.fullmatch(text.strip().lower())
    if found and found[2] and has_scale(unit):
        raise InputError(
            f"{flag} is {text!r}, but the exposures are in {unit}, which may have a scale of its "
            f"own. Give a plain number in {unit}."
        )
    sizes = {suffix: size for size, suffix in SCALES}
    if not found or not math.isfinite(value := float(found[1]) * sizes.get(found[2], 1.0)):
        raise InputError(
            f"{flag} takes an amount such as 7500000, 750k, 7.5m or 1.2bn, but it is {text!r}."
        )
    return value
