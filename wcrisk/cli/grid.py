"""``wcrisk grid``: a stress test for every combination of some shocks."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Annotated

from wcrisk.cli import credit_model as credit
from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import option
from wcrisk.cli.output import note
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
    scheduler: Annotated[
        str | None, option("--scheduler", "Run on this Dask scheduler, not here.", "ADDRESS")
    ] = None,
    dof: credit.Dof = None,
    tau: credit.Tau = None,
    sectors: credit.Sectors = None,
    sector_correlation: credit.SectorCorrelation = None,
) -> None:
    """Run the stress test for every combination of levels, shocks and credit models.

    Repeat --level, a multiplier, --max-correlation or --copula to give it several values.
    Each combination is a row of the result.
    """
    from wcrisk.core import checks
    from wcrisk.counterparty.stress.grid import stress_grid
    from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION
    from wcrisk.report.stress.grid import GridResult

    levels = [checks.level(level, "--level") for level in levels or [0.999]]
    by_segment = {text: _segment_shock(text) for text in segment_shocks or ()}
    with _executor(scheduler) as executor:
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


@contextmanager
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    if not scheduler.strip():
        # Dask would start a cluster of its own.
        raise InputError("--scheduler is empty. Give an address, or leave the option out.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install 'wcrisk[dask]'") from None
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            note(f"Note: {scheduler} has no worker yet. The jobs wait for one.", at_once=True)
        yield client.get_executor()
