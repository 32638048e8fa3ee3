"""Declaring a flag, and the flags that the commands on CDS quotes share."""

import math
import re
from typing import Annotated, Any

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


Names = Annotated[
    list[str] | None, option("--name", "A name to use. May be repeated; default: all.", "NAME")
]
Recovery = Annotated[
    float | None, option("--recovery", "Default: the file's, or else 0.4.", "SHARE")
]
Rate = Annotated[
    float | None, option("--rate", "A flat rate; default: the file's, or else 0.", "RATE")
]
AsJson = Annotated[bool, switch("--json", "Print one JSON object.")]
