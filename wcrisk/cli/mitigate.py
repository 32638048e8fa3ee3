"""``wcrisk mitigate``: the least figure for a budget, or the least cost for a target."""

from pathlib import Path
from typing import Annotated, Any

from wcrisk.cli.command import command
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import money_of, option
from wcrisk.cli.output import note
from wcrisk.cli.pack import PackedOutput
from wcrisk.cli.stress_flags import LadderFlags
from wcrisk.core.errors import InputError
from wcrisk.core.files import check_ending, check_target, write_csv


@command(
    "mitigate",
    "Which hedges lower the loss most for their cost?",
    "Output/ --budget 30k --write plan.csv",
    "cube.csv names.csv --cut 25% --actions actions.csv --report",
    order=40,
)
def mitigate(
    files: BookFiles,
    *,
    budget: Annotated[str | None, option("--budget", "The most to spend a year.", "MONEY")] = None,
    target: Annotated[str | None, option("--target", "The CVaR to get down to.", "MONEY")] = None,
    cut: Annotated[str | None, option("--cut", "The share to take off, as 25%.", "SHARE")] = None,
    actions: Annotated[
        Path | None,
        option("--actions", "A table of names,change,cost,most. Default: CDS on all.", "FILE"),
    ] = None,
    rung: Annotated[
        str,
        option("--rung", "independent, capped, worst, specific or any-dependence.", "RUNG", True),
    ] = "worst",
    loss: Annotated[
        str | None,
        option("--loss", "at-default, total or systematic. Default: the first there is.", "LOSS"),
    ] = None,
    write: Annotated[
        Path | None, option("--write", "Save the plan as changes for what-if.", "FILE.csv")
    ] = None,
    flags: LadderFlags,
    output: PackedOutput,
) -> None:
    """Find the best plan of CDS, collateral and smaller positions, and prove that it is the best.

    Give one of --budget, --target and --cut. An action's cost is yearly, for each unit of its
    amount. By default CDS costs each name's hazard times its LGD.
    """
    from wcrisk.core.record import files_read
    from wcrisk.counterparty.mitigation.mitigate import mitigate
    from wcrisk.io.changes import read_actions

    if sum(goal is not None for goal in (budget, target, cut)) != 1:
        raise InputError("Give exactly one of --budget, --target and --cut.")
    if write is not None:
        check_ending(write, ".csv")
        check_target(write, (files.exposures, files.counterparties, flags.values_at_default))
    table = None if actions is None else files.table("actions", read_actions, actions)
    book = files.read()
    goals: dict[str, Any] = {
        name: money_of(text, f"--{name}", book[0].unit)
        for name, text in (("budget", budget), ("target", target))
        if text is not None
    }
    keywords = flags.keywords(files, *book) | (goals if cut is None else {"cut": _share(cut)})
    if write is not None:
        # Side tables, and the files of an ORE folder, are known only now.
        check_target(write, files_read())
    result = mitigate(*book, table, rung=rung, loss=loss, curve=not output.screen_only, **keywords)
    written = write and write_csv(write, result.changes(), index=False)
    output.deliver(result)
    if written:
        note(f"Wrote {written}")


def _share(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        raise InputError(f"--cut takes a share such as 25% or 0.25, but it is {text!r}.") from None
