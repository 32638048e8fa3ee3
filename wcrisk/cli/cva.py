"""``wcrisk cva``."""

import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import BookFiles
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.counterparty.cva.own import Own

_TEMPERED_POINTS = [0.1, 0.25, 0.5, 0.75]
_MODELS, _BILATERAL = "Models of wrong-way risk", "The bank's own default"


def _option(text: str, metavar: str | None, panel: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


@command(
    "cva",
    "How low and how high can each netting set's CVA be?",
    "netcube.csv.gz counterparties.csv",
    "Output/ --hull-white 0.5sd --own BANK --report",
    order=50,
    common=("--max-correlation", "--hull-white", "--own"),
)
def cva(
    files: BookFiles,
    output: Output,
    max_correlation: Annotated[
        float, _option("The cap on correlation between exposure and default.", "R", _MODELS)
    ] = 0.25,
    hull_white: Annotated[
        list[str] | None,
        _option(
            "Add Hull and White's CVA. B is per unit of value (1e-6) or per standard deviation "
            "(0.5sd). May be repeated.",
            "B",
            _MODELS,
        ),
    ] = None,
    tempered: Annotated[
        bool, _option("Add the entropy path at 0.1, 0.25, 0.5, 0.75.", None, _MODELS, "--tempered")
    ] = False,
    correlation: Annotated[
        list[float] | None,
        _option("A point of that path, from -1 to 1. May be repeated.", "R", _MODELS),
    ] = None,
    own: Annotated[
        str | None,
        _option(
            "Add CVA less DVA. Give a table of the bank alone, or its name in COUNTERPARTIES or "
            "in the ORE folder's curves.",
            "FILE|NAME",
            _BILATERAL,
        ),
    ] = None,
    own_hazard: Annotated[
        float | None, _option("Or with this flat hazard: 0.01 for 1%.", "H", _BILATERAL)
    ] = None,
    own_recovery: Annotated[
        float | None, _option("Default: that of --own, or else 0.4.", "R", _BILATERAL)
    ] = None,
    own_correlation: Annotated[
        float, _option("Between its default time and a counterparty's.", "RHO", _BILATERAL)
    ] = 0.0,
) -> None:
    """Show how low and how high CVA can be, for the book and for each netting set.

    The paths and the default curves stay as they are; only their link varies. The usual models of
    wrong-way risk are placed inside that range.
    """
    from wcrisk.counterparty.cva.run import cva_bounds
    from wcrisk.report.cva.document import document

    points = (correlation or []) + (_TEMPERED_POINTS if tempered else [])
    bank = _bank(files, own, own_hazard, own_recovery)
    result = cva_bounds(
        *files.read(), max_correlation, hull_white or (), bank,
        correlation=points or None, own_correlation=own_correlation,
    )  # fmt: skip
    output.deliver(result, document(result))


def _bank(
    files: BookFiles, own: str | None, hazard: float | None, recovery: float | None
) -> "Own | None":
    if own is None:
        if hazard is None and recovery is not None:
            raise InputError("--own-recovery needs the bank's curve. Add --own-hazard or --own.")
        return None if hazard is None else (hazard, 0.4 if recovery is None else recovery)
    if hazard is not None:
        raise InputError("--own and --own-hazard both give the bank's curve. Choose one.")
    from wcrisk.counterparty.cva.own import checked_recovery, named_own
    from wcrisk.io.counterparties import read_counterparties

    lgd = None if recovery is None else 1 - checked_recovery(recovery)
    if not os.path.isfile(own):
        table = files.read_counterparties(files.counterparties) if files.counterparties else None
        if files.exposures.is_dir() and not (table and own in table.names):
            return read_counterparties(files.exposures, lgd=lgd, own=own)
        # With an ending, it is more likely a file that is missing than a name.
        if table and (own in table.names or not os.path.splitext(own)[1]):
            return named_own(table, own, lgd)
    return read_counterparties(
        own, unit=files.unit, lgd=lgd, decimal=files.decimal, encoding=files.encoding
    )
