"""``wcrisk stress`` and ``wcrisk demo``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import option, switch
from wcrisk.cli.output import note
from wcrisk.cli.pack import PackedOutput
from wcrisk.cli.stress_flags import COMMON, Level, StressFlags, SystematicOnly
from wcrisk.core.errors import InputError
from wcrisk.core.files import write_text

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures

# The fewest that put ten scenarios in the worst tail at 99.9%, below which a run warns.
_DEMO_SCENARIOS = 10_000

_Studies = Annotated[
    bool, switch("--studies", "Add alpha at each correlation, and each name's specific risk.")
]


@command(
    "stress",
    "How large can a book's tail loss and alpha get, and why?",
    "Output/ --report --title 'Rates desk, June'",
    "exposures.csv names.csv --level 0.99 --export tables.xlsx",
    "cube.csv names.csv --copula student-t --specific Alder",
    order=20,
    common=COMMON,
)
def stress(
    files: BookFiles, flags: StressFlags, output: PackedOutput, studies: _Studies = False
) -> None:
    """Show how large a book's tail loss gets as exposure is tied more closely to default.

    The scenarios and the credit model stay as they are; only their link varies. Each row is the
    worst of the links that it names. Its alpha is its ratio to the loss with exposures fixed at
    their means (EPE).
    """
    book = files.read()
    _run(output, studies, *book, **flags.keywords(files, *book))


@command(
    "demo", "Try the stress test on a simulated book.", "", "--report", "--write book", order=10
)
def demo(
    output: Output,
    level: Level = 0.999,
    studies: _Studies = False,
    systematic_only: SystematicOnly = False,
    write: Annotated[
        Path | None, option("--write", "Write the book's two files, as templates.", "FOLDER")
    ] = None,
) -> None:
    """Stress a built-in, simulated book of 220 counterparties."""
    from wcrisk.counterparty.demo import demo_book

    book = demo_book(scenarios=_DEMO_SCENARIOS)
    if write is not None:
        _write_book(write, *book)
    if write is None or studies or not output.screen_only:
        _run(output, studies, *book, level=level, total=not systematic_only)


def _run(output: Output, studies: bool, *book: Any, **options: Any) -> None:
    """Solve what the output needs, and deliver it."""
    from wcrisk.counterparty.stress.assembly import Scope
    from wcrisk.counterparty.stress.run import solve_stress
    from wcrisk.credit.default_scenarios import DefaultScenarios
    from wcrisk.report.stress.document import document

    has_factors = not isinstance(options.get("model"), DefaultScenarios)
    # A report has the studies. Where they are stored too, they are whole.
    for_report: Any = has_factors and output.reported and (output.stored or "brief")
    scope: Scope = "screen" if output.screen_only and not studies else "report"
    if output.stored or (studies and not output.screen_only):
        scope = "all"
    result, analysis = solve_stress(*book, scope=scope, studies=studies or for_report, **options)
    laid_out = document(result, studies_on_screen=studies)
    if isinstance(output, PackedOutput) and output.pack is not None:
        from wcrisk.counterparty.stress.proof import proof_files

        output.deliver(result, laid_out, proof_files(analysis))
    else:
        output.deliver(result, laid_out)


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
