"""``wcrisk grid``: a stress test for every combination of some shocks."""

from contextlib import suppress
from typing import Annotated

from wcrisk.cli import credit_model as credit
from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import option
from wcrisk.cli.scheduler import Scheduler, executor_at
from wcrisk.cli.stress_flags import LossFlags
from wcrisk.core.errors import InputError, SolverError

# How `stress_grid` starts the error of a row whose input is at fault.
_BAD_INPUT = "InputError: "


@command(
    "grid",
    "How do the loss and alpha move under many shocks?",
    "cube.csv names.csv --pd-multiplier 1 --pd-multiplier 2",
    "cube.csv names.csv --copula gaussian --copula student-t",
    "cube.csv names.csv --scheduler tcp://127.0.0.1:8786 --json",
    order=60,
)
def grid(
    files: BookFiles,
    flags: LossFlags,
    output: Output,
    levels: Annotated[
        list[float] | None, option("--level", "A confidence level. Default: 0.999.", "LEVEL")
    ] = None,
    pd_multipliers: Annotated[
        list[float] | None, option("--pd-multiplier", "A factor on every PD.", "FACTOR")
    ] = None,
    rho_multipliers: Annotated[
        list[float] | None,
        option("--rho-multiplier", "A factor on every asset correlation.", "FACTOR"),
    ] = None,
    lgd_adds: Annotated[
        list[float] | None, option("--lgd-add", "Add this to every LGD, such as 0.1.", "SHARE")
    ] = None,
    segment_shocks: Annotated[
        list[str] | None,
        option(
            "--segment-pd-multiplier",
            "A factor on one segment's PDs, such as sector:Energy=3. Each is a stress of its own, "
            "beside one without.",
            "COLUMN:LABEL=FACTOR",
        ),
    ] = None,
    max_correlations: Annotated[
        list[float] | None,
        option(
            "--max-correlation",
            "A correlation of the Gaussian link. Default: 0.25.",
            "R",
        ),
    ] = None,
    copulas: Annotated[
        list[str] | None,
        option("--copula", f"A credit model: {', '.join(credit.FAMILIES)}.", "FAMILY"),
    ] = None,
    scheduler: Scheduler = None,
    dof: credit.Dof = None,
    tau: credit.Tau = None,
    sectors: credit.Sectors = None,
    sector_correlation: credit.SectorCorrelation = None,
) -> None:
    """Run the stress test for every combination of levels, shocks and credit models.

    Repeat --level, a multiplier, --lgd-add, --max-correlation or --copula to give it several
    values. Each combination is a row of the result.
    """
    from wcrisk.core import checks
    from wcrisk.counterparty.changes.grid import stress_grid
    from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION
    from wcrisk.report.grid import GridResult

    levels = [checks.level(level, "--level") for level in levels or [0.999]]
    by_segment = {text: _segment_shock(text) for text in segment_shocks or ()}
    with executor_at(scheduler) as executor:
        exposures, counterparties = files.read()
        models = {
            family: credit.chosen_copula(
                counterparties, family, own_dof, tau, sectors, sector_correlation, files
            )
            for family, own_dof in _families(copulas or ["gaussian"], dof).items()
        }
        rows = stress_grid(
            (exposures, counterparties),
            levels=levels,
            pd_multipliers=pd_multipliers or 1.0,
            rho_multipliers=rho_multipliers or 1.0,
            lgd_adds=lgd_adds or 0.0,
            executor=executor,
            models=models,
            max_correlations=max_correlations or DEFAULT_MAX_CORRELATION,
            segment_pd_multipliers=by_segment and {"none": {}} | by_segment,
            **flags.loss_keywords(files, exposures),
        )
    errors = [error for error in rows["error"] if error]
    causes = " ".join(dict.fromkeys(errors))
    if len(errors) == len(rows) and all(error.startswith(_BAD_INPUT) for error in errors):
        raise InputError(causes.replace(_BAD_INPUT, ""))
    settings = {key: getattr(flags, key) for key in ("horizon", "deduction", "paths", "seed")}
    settings |= {"specific": flags.specific, "dof": dof, "tau": tau, "sectors": sectors}
    settings["sector_correlation"] = sector_correlation
    output.deliver(GridResult.of(rows, exposures, counterparties, settings))
    if errors:
        raise SolverError(f"{len(errors):,} of {len(rows):,} stress tests failed. {causes}")


def _families(names: list[str], dof: float | None) -> dict[str, float | None]:
    """Give --dof to the t copulas, or to all if there is none, so that it is refused."""
    families = [name.lower() for name in names]
    takers = [family for family in families if family in credit.WITH_DOF] or families
    return {family: dof if family in takers else None for family in families}


def _segment_shock(text: str) -> dict[str, dict[str, float]]:
    segment, _, factor = text.rpartition("=")
    column, _, label = segment.partition(":")
    with suppress(ValueError):
        if label:
            return {column: {label: float(factor)}}
    raise InputError(
        f"--segment-pd-multiplier takes COLUMN:LABEL=FACTOR, such as sector:Energy=3, "
        f"but it is {text!r}."
    )
