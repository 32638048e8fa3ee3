"""``wcrisk joint-default``: how likely the names of a quotes file can be to default together."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import QuoteFile
from wcrisk.cli.options import option
from wcrisk.cli.quote_flags import CurveFlags, curve_notes
from wcrisk.core.errors import InputError


@command(
    "joint-default",
    "How likely, at most, are names to default together?",
    "quotes.csv --horizon 5",
    order=100,
)
def joint_default(
    file: QuoteFile,
    flags: CurveFlags,
    output: Output,
    horizon: Annotated[
        float | None, option("--horizon", "Count defaults up to here; default: ever.", "YEARS")
    ] = None,
    window: Annotated[
        float, option("--window", "Count defaults up to this far apart as joint.", "YEARS")
    ] = 0.0,
    top: Annotated[
        int, option("--top", "How many of the likeliest pairs to list.", "COUNT", True)
    ] = 10,
    csv: Annotated[Path | None, option("--csv", "Write the matrix of all pairs.", "FILE")] = None,
) -> None:
    """Bound the probability that names default together, and that each goes first."""
    from wcrisk.bounds.defaults.pairs import likeliest_pairs
    from wcrisk.core import checks
    from wcrisk.core.files import check_target, write_csv

    top = checks.count(top, "--top")
    if csv is not None:
        check_target(csv, [file.quotes])
    quotes = flags.read(file)
    curves = quotes.curves(flags.recovery, flags.rate)
    if len(curves) < 2:
        raise InputError(
            f"A joint default needs two or more names, but there is only {checks.listing(curves)}."
        )
    result = likeliest_pairs(curves, horizon, window, top)
    if csv is not None:
        write_csv(csv, result.matrix.rename_axis("name"))
    output.deliver(replace(result, notes=curve_notes(quotes, result.horizon)))
