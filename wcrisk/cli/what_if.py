"""``wcrisk what-if``: named scenarios beside the base."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from wcrisk.cli.command import command
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import option
from wcrisk.cli.pack import PackedOutput
from wcrisk.cli.scheduler import Scheduler, executor_at
from wcrisk.cli.stress_flags import COMMON, LadderFlags


@command(
    "what-if",
    "What do a stress, a hedge or next quarter's data do to the loss?",
    "Output/ --changes changes.csv",
    "cube.csv names.csv --changes plan.csv --report",
    order=30,
    common=COMMON,
)
def what_if(
    files: BookFiles,
    changes: Annotated[
        Path, option("--changes", "A table of scenario,names,change,amount.", "FILE")
    ],
    flags: LadderFlags,
    output: PackedOutput,
    scheduler: Scheduler = None,
) -> None:
    """Show the ladder under each named scenario, and walk from the base to it.

    A change is pd_multiplier, rho_multiplier, lgd_add, jump, collateral, cds, reduce or limit, with
    a number; or add, exposures or counterparties, with a file. Its names are a counterparty, a
    segment such as sector:Energy, or all.
    """
    from wcrisk.counterparty.changes.what_if import what_if
    from wcrisk.io.changes import read_changes

    exposures, counterparties = files.read()
    readers = {"exposures": files.read_exposures, "counterparties": files.read_counterparties}
    table = files.table("changes", read_changes, changes, readers)
    keywords = flags.keywords(files, exposures, counterparties)
    rows = [row for each in table.scenarios.values() for row in each]
    if any(row.kind == "exposures" for row in rows):
        # New exposures may have names that the table lists, and that have none today.
        counterparties = files.read_counterparties(files.counterparties or files.exposures)
    if flags.default_scenarios is None and any(row.kind in readers for row in rows):
        # A copula takes its loadings from the table, and so follows a new one.
        lean = replace(flags, values_at_default=None)
        keywords["model"] = lambda names: lean.keywords(files, exposures, names)["model"]
    with executor_at(scheduler) as executor:
        output.deliver(what_if(exposures, counterparties, table, executor=executor, **keywords))
