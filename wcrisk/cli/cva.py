"""``wcrisk cva``."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from wcrisk.cli.command import command
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import option, switch
from wcrisk.cli.pack import PackedOutput
from wcrisk.cli.stress_flags import JumpFlags
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.counterparty.cva.own_credit import OwnCreditLike

_TEMPERED_POINTS = [0.1, 0.25, 0.5, 0.75]
_MODELS, _BILATERAL = "Models of wrong-way risk", "The bank's own default"


@command(
    "cva",
    "How low and how high can each netting set's CVA be?",
    "netcube.csv.gz counterparties.csv",
    "Output/ --hull-white 0.5sd --own BANK --report",
    order=50,
)
def cva(
    files: BookFiles,
    output: PackedOutput,
    jumps: JumpFlags,
    max_correlation: Annotated[
        float, option("--max-correlation", "The correlation of the Gaussian link.", "R", True)
    ] = 0.25,
    hull_white: Annotated[
        list[str] | None,
        option(
            "--hull-white",
            "Add Hull and White's CVA. B is per unit of value (1e-6) or per standard deviation "
            "(0.5sd). May be repeated.",
            "B",
        ),
    ] = None,
    tempered: Annotated[
        bool, switch("--tempered", "Add the entropy path at 0.1, 0.25, 0.5, 0.75.", _MODELS)
    ] = False,
    correlation: Annotated[
        list[float] | None,
        option(
            "--correlation",
            "A point of that path, from -1 to 1. May be repeated.",
            "R",
            group=_MODELS,
        ),
    ] = None,
    own: Annotated[
        str | None,
        option(
            "--own",
            "Add CVA less DVA. Give a table of the bank alone, or its name in COUNTERPARTIES or "
            "in the ORE folder's curves.",
            "FILE|NAME",
        ),
    ] = None,
    own_hazard: Annotated[
        float | None,
        option("--own-hazard", "The bank's flat hazard: 0.01 for 1%.", "H", group=_BILATERAL),
    ] = None,
    own_recovery: Annotated[
        float | None,
        option("--own-recovery", "Default: that of --own, or else 0.4.", "R", group=_BILATERAL),
    ] = None,
    own_correlation: Annotated[
        float,
        option(
            "--own-correlation",
            "Between its default time and a counterparty's.",
            "RHO",
            True,
            _BILATERAL,
        ),
    ] = 0.0,
) -> None:
    """Show how low and how high CVA can be, for the book and for each netting set.

    The paths and the default curves stay as they are; only their link varies. One range covers any
    link to the defaults, and a narrower one the Gaussian links of one correlation.
    """
    from wcrisk.counterparty.cva.run import cva_bounds

    points = (correlation or []) + (_TEMPERED_POINTS if tempered else [])
    bank = _bank(files, own, own_hazard, own_recovery)
    if own_correlation and bank is None:
        raise InputError("--own-correlation needs the bank's curve. Add --own-hazard or --own.")
    exposures, counterparties = files.read()
    result = cva_bounds(
        exposures, counterparties, max_correlation, hull_white or (), bank,
        correlation=points or None, own_correlation=own_correlation,
        **jumps.jump_keywords(files, exposures),
    )  # fmt: skip
    output.deliver(result)


def _bank(
    files: BookFiles, own: str | None, hazard: float | None, recovery: float | None
) -> "OwnCreditLike | None":
    if own is None:
        if hazard is None and recovery is not None:
            raise InputError("--own-recovery needs the bank's curve. Add --own-hazard or --own.")
        return None if hazard is None else (hazard, 0.4 if recovery is None else recovery)
    if hazard is not None:
        raise InputError("--own and --own-hazard both give the bank's curve. Choose one.")
    from wcrisk.counterparty.cva.own_credit import checked_recovery, named_own
    from wcrisk.io.counterparties import read_counterparties

    lgd = None if recovery is None else 1 - checked_recovery(recovery)
    if not os.path.isfile(own):
        table = files.read_counterparties(files.counterparties) if files.counterparties else None
        if files.exposures.is_dir() and not (table and own in table.names):
            return read_counterparties(files.exposures, lgd=lgd, own=own)
        # With an ending, it is more likely a file that is missing than a name.
        if table and (own in table.names or not os.path.splitext(own)[1]):
            return named_own(table, own, lgd)
    return files.table("own", read_counterparties, Path(own), lgd=lgd)
