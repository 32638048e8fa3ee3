"""``wcrisk compare``: what moved between two stored results."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output


@command("compare", "What moved between two stored results?", "march.json june.json", order=80)
def compare(
    before: Annotated[Path, typer.Argument(help="What a command printed earlier with --json.")],
    after: Annotated[Path, typer.Argument(help="A later result of the same command.")],
    output: Output,
) -> None:
    """Show what moved between two stored results, and which settings differ.

    For stress and cva, the moves are listed by figure, by counterparty and by segment, also
    against an earlier release. For other commands, only settings and files are compared.
    """
    from wcrisk.report import comparison

    found = comparison.compare(comparison.load(before), comparison.load(after))
    output.deliver(replace(found, files=(str(before), str(after))))
