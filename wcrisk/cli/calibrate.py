"""``wcrisk calibrate``."""

from pathlib import Path
from typing import Annotated

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import ReadFlags
from wcrisk.cli.options import argument, option

_HISTORY = "A row a period: default_rate (or defaults and obligors), and market or exposure series."


@command(
    "calibrate",
    "What correlation with the credit cycle does history support?",
    "history.csv",
    "history.csv --rule-out 0.3 --report",
    order=65,
)
def calibrate(
    history: Annotated[Path, argument(_HISTORY, "HISTORY")],
    files: ReadFlags,
    output: Output,
    rule_out: Annotated[
        list[float] | None,
        option("--rule-out", "Count the periods needed to rule this out. May be repeated.", "R"),
    ] = None,
) -> None:
    """Measure how each series has correlated with the default rate, with 95% intervals.

    The upper end for their best combination supports a choice of --max-correlation. It does not
    show that the link is Gaussian: no measured correlation makes a 99.9% figure safe.
    """
    from wcrisk.counterparty import calibration
    from wcrisk.io.history import read_history

    past = files.table("history", read_history, history)
    output.deliver(calibration.calibrate(past, rule_out or calibration.RULED_OUT))
