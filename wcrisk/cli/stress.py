"""``wcrisk stress`` and ``wcrisk demo``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcrisk.cli import credit_model as credit
from wcrisk.cli.inputs import BookFiles, reads_book
from wcrisk.cli.options import AsJson, Export, Full, Report
from wcrisk.cli.output import held_remarks, note
from wcrisk.cli.screen import deliver
from wcrisk.core.errors import InputError
from wcrisk.core.files import write_text

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures
    from wcrisk.counterparty.stress.result import StressResult


# The fewest that put ten scenarios in the worst tail at 99.9%, below which a run warns.
_DEMO_SCENARIOS = 10_000


def _option(text: str, *flags: str, metavar: str | None = None, panel: str = "Method") -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


_Level = Annotated[float, typer.Option(help="The confidence level of CVaR and VaR.")]
_Studies = Annotated[
    bool,
    typer.Option(
        "--studies", help="Add alpha at each correlation, and each name's specific wrong-way risk."
    ),
]
Horizon = Annotated[float, typer.Option(help="Count defaults up to here.", metavar="YEARS")]
SystematicOnly = Annotated[
    bool, _option("Leave out total loss, which counts single defaults.", "--systematic-only")
]
Deduction = Annotated[
    str,
    _option(
        "The expected loss that alpha deducts: that at EPE, each figure's own, or none.",
        metavar="epe|own|none",
    ),
]
Paths = Annotated[int | None, _option("Simulate this many sets of defaults.")]
Seed = Annotated[int, _option("Seeds the simulation.")]


@reads_book
def stress(
    files: BookFiles,
    level: _Level = 0.999,
    horizon: Horizon = 1.0,
    full: Full = False,
    report: Report = None,
    export: Export = None,
    as_json: AsJson = False,
    studies: _Studies = False,
    market: Annotated[
        Path | None,
        typer.Option(
            help="Risk factors by scenario, to explain the tail. Default: ORE's scenariodata.",
            metavar="FILE",
        ),
    ] = None,
    max_correlation: credit.MaxCorrelation = None,
    specific: credit.Specific = None,
    copula: credit.Family = None,
    dof: credit.Dof = None,
    tau: credit.Tau = None,
    sectors: credit.Sectors = None,
    sector_correlation: credit.SectorCorrelation = None,
    default_scenarios: credit.OwnScenarios = None,
    systematic_only: SystematicOnly = False,
    deduction: Deduction = "epe",
    order: Annotated[
        str,
        _option(
            "What ranks the scenarios for the Gaussian copula of --studies.",
            metavar="exposure|expected_loss",
        ),
    ] = "exposure",
    target_alpha: Annotated[
        float, _option("Find the least correlation that gives this alpha.")
    ] = 1.4,
    even_grid: Annotated[
        int | None,
        _option("Space the credit states evenly, as Memartoluie et al. do.", metavar="POINTS"),
    ] = None,
    paths: Paths = None,
    seed: Seed = 0,
    overlap: Annotated[
        int, _option("For history: 10 if scenarios are ten-day moves, taken daily.", metavar="N")
    ] = 1,
    discount_factors: Annotated[
        Path | None,
        _option(
            "Undo a cube's discounting, as with ORE's curves.csv.", metavar="FILE", panel="Basel"
        ),
    ] = None,
    discount_column: Annotated[
        str | None, _option("The curve in that file, such as EUR.", metavar="NAME", panel="Basel")
    ] = None,
    pd_floor: Annotated[
        bool, _option("Floor PDs at 0.05% in IRB capital.", "--pd-floor", panel="Basel")
    ] = False,
) -> None:
    """Show how large a book's tail loss gets as exposure is tied more closely to default.

    The scenarios and the credit model stay as they are; only their link varies. Each loss comes
    with its alpha: its ratio to the loss with exposures fixed at their means (EPE).
    """
    from wcrisk.core import checks

    checks.level(level, "--level")
    checks.positive(horizon, "--horizon")
    checks.count(overlap, "--overlap")
    if discount_column is not None and discount_factors is None:
        raise InputError("--discount-column names a curve of --discount-factors. Give that too.")
    terms = {"dof": dof, "tau": tau, "sectors": sectors, "sector_correlation": sector_correlation}
    if default_scenarios is not None:
        credit.refuse_beside_scenarios(copula=copula, **terms, max_correlation=max_correlation)
    with held_remarks() as remarks:
        exposures, counterparties = files.read()
        if default_scenarios is None:
            model = credit.chosen_copula(
                counterparties, copula, dof, tau, sectors, sector_correlation
            )
        else:
            model = files.default_scenarios(default_scenarios)
        factors = None
        if discount_factors is not None:
            factors = files.discount_factors(discount_factors, discount_column, exposures)
        result = _solve(
            exposures,
            counterparties,
            level=level,
            horizon=horizon,
            model=model,
            **({} if max_correlation is None else {"max_correlation": max_correlation}),
            specific=specific or (),
            studies=studies or (default_scenarios is None and _for_report(report, as_json, export)),
            total=not systematic_only,
            deduction=deduction,
            order=order.replace("-", "_"),
            target_alpha=target_alpha,
            even_grid=even_grid,
            paths=paths,
            seed=seed,
            market=files.market(market, exposures, horizon),
            overlap=overlap,
            discount_factors=factors,
            pd_floor=pd_floor,
        )
    _deliver(result, remarks, as_json=as_json, full=full, report=report, export=export)


def demo(
    level: _Level = 0.999,
    full: Full = False,
    report: Report = None,
    export: Export = None,
    as_json: AsJson = False,
    studies: _Studies = False,
    systematic_only: SystematicOnly = False,
    write: Annotated[
        Path | None,
        typer.Option(help="Write the book's two files, as templates.", metavar="FOLDER"),
    ] = None,
) -> None:
    """Stress a built-in, simulated book of 220 counterparties."""
    from wcrisk.counterparty.demo import demo_book

    exposures, counterparties = demo_book(scenarios=_DEMO_SCENARIOS)
    if write is not None:
        _write_book(write, exposures, counterparties)
        if not (as_json or full or report or export or studies):
            return
    with held_remarks() as remarks:
        result = _solve(
            exposures,
            counterparties,
            level=level,
            studies=studies or _for_report(report, as_json, export),
            total=not systematic_only,
        )
    _deliver(result, remarks, as_json=as_json, full=full, report=report, export=export)


def _for_report(report: Path | None, as_json: bool, export: Path | None) -> bool | str:
    """Return the studies that a report needs. Where they are stored too, they are whole."""
    return report is not None and (as_json or export is not None or "brief")


def _solve(
    exposures: "Exposures", counterparties: "Counterparties", **options: Any
) -> "StressResult":
    from wcrisk.counterparty.stress.run import stress_test

    return stress_test(exposures, counterparties, **options)


def _deliver(result: "StressResult", remarks: list[str], **outputs: Any) -> None:
    from wcrisk.report.stress import screen

    deliver(result, remarks, lambda: screen.first(result), lambda: screen.rest(result), **outputs)


def _write_book(folder: Path, exposures: "Exposures", counterparties: "Counterparties") -> None:
    import pandas as pd

    credit = {"pd": counterparties.default_probability(), "lgd": counterparties.lgd}
    names = pd.Index(counterparties.names, name="counterparty")
    tables = {
        "exposures.csv": pd.DataFrame(exposures.values, exposures.scenarios, list(names)),
        "counterparties.csv": pd.DataFrame({**credit, **counterparties.segments}, names),
    }
    texts = {
        folder / name: table.to_csv(float_format="%.12g", lineterminator="\n")
        for name, table in tables.items()
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        own = [p for p, text in texts.items() if p.exists() and p.read_bytes() != text.encode()]
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from None
    if own:
        raise InputError(f"{own[0]} exists, with other content. Choose another folder.")
    for path, text in texts.items():
        note(f"Wrote {write_text(path, text)}")
