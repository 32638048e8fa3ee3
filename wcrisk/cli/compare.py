"""``wcrisk compare``: what moved between two stored results."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.options import argument


@command("compare", "What moved between two stored results?", "march.json june.json", order=80)
def compare(
    before: Annotated[Path, argument("What a command printed earlier with --json.", "BEFORE")],
    after: Annotated[Path, argument("A later result of the same command.", "AFTER")],
    output: Output,
) -> None:
    """Show what moved between two stored results, and which settings differ.

    For stress and cva, the moves are listed by figure, by counterparty and by segment, also
    against an earlier release. For other commands, only settings and files are compared.
    """
    from wcrisk.report import comparison

    found = comparison.compare(comparison.load(before), comparison.load(after))
    output.deliver(replace(found, files=(str(before), str(after))))
