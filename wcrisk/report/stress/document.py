"""A stress test as a document."""

import dataclasses

from wcrisk.core.formats import counted
from wcrisk.counterparty.stress.figures import ByLoss
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Document,
    Facts,
    Heading,
    Items,
    Paragraph,
    Sheet,
    part,
    sentences,
)
from wcrisk.report.record import notes_of, sheets_of
from wcrisk.report.stress import figures, screen, tables
from wcrisk.report.stress.wording import Wording


def document(result: StressResult, studies_on_screen: bool = False) -> Document:
    """Lay out a stress test."""
    words = Wording(result)
    parts = [
        part(SCREEN, screen.first, result),
        part(SCREEN, lambda: [tables.benchmark(words)] * studies_on_screen),
        part(FULL, screen.rest, result),
        part(REPORT | WORKBOOK, _headline, words),
        part(REPORT, _report, words),
        part(WORKBOOK, _sheets, result),
    ]
    return Document("Wrong-way risk stress test", parts, result.unit)


def _headline(words: Wording) -> Blocks:
    yield Paragraph([words.book(), f"Credit model: {words.result.settings.model}"], "quiet")
    yield Paragraph([sentences(words.finding(), words.reverse())], "finding")


def _report(words: Wording) -> Blocks:
    result = words.result
    yield figures.ladder(words)
    yield Paragraph([sentences(words.alpha(), words.sampling())], "quiet")
    yield sentences(words.top_names(), words.market())
    yield Items("What to do next", words.actions())
    yield Facts("What each bar allows", words.meanings())
    yield from notes_of(result)
    yield Heading("Alpha against correlation", new_page=True)
    yield figures.alpha_curve(words, words.loss, "cvar")
    yield tables.ladder(words)
    yield figures.market_moves(words)
    yield tables.market(words)
    yield Heading("The names")
    yield figures.contributors(words)
    yield from [tables.counterparties(words), *tables.segments(words)]
    yield from [tables.specific_ranking(words), tables.largest_defaults(words)]
    yield Heading("The model")
    yield from [Facts("Inputs", _inputs(result)), Facts("Settings", _settings(result))]
    yield Heading("Every figure")
    yield words.terms()
    yield from tables.measures(words)
    yield words.accuracy()
    yield tables.basel(words)
    yield figures.alpha_curve(words, words.loss, "var")
    yield words.information()
    yield tables.benchmark(words)
    yield Heading("The worst link, and concentration")
    yield figures.worst_coupling(words)
    yield tables.tail_scenarios(words)
    yield from [figures.effective_number(words), figures.exposure_ranges(words)]
    yield figures.total_exposure(words)


def _sheets(result: StressResult) -> Blocks:
    fields = [field.name for field in dataclasses.fields(result)]
    trees = [name for name in fields if isinstance(getattr(result, name), ByLoss)]
    yield Sheet("figures", result.summary())
    yield from sheets_of(result, skip=("systematic", "total", "interval", "alpha_interval", *trees))


def _inputs(result: StressResult) -> dict[str, str]:
    files = {role: f"{s.name}, SHA-256 {s.sha256}" for role, s in result.settings.sources.items()}
    texts = dict.fromkeys(("exposures", "counterparties"), "not read from a file") | files
    return {role.replace("_", " ").capitalize(): text for role, text in texts.items()}


def _settings(result: StressResult) -> dict[str, str]:
    settings = result.settings
    grid = ", evenly spaced on [-5, 5]" if settings.even_grid else ""
    total = (
        f"{settings.paths:,} simulated sets of defaults"
        if settings.paths
        else "exact, with no simulation"
    )
    cap = settings.max_correlation
    return {
        "Credit model": settings.model,
        "Cap on the correlation": "none" if cap is None else f"{cap:g}",
        "Specific names": ", ".join(settings.specific) or "none",
        "Level": f"{result.level:.12g}",
        "Horizon": f"{result.horizon:g} {'year' if result.horizon == 1 else 'years'}",
        "Unit": result.unit or "that of the exposures, which do not state it",
        "Deduction": result.deduction,
        "Credit states": counted(settings.credit_states, "state", "states") + grid,
        "Total loss": "left out" if result.total is None else total,
        "Overlap of scenarios": "none" if settings.overlap == 1 else str(settings.overlap),
        "Seed": str(settings.seed),
        "PD floor in IRB capital": "0.05%" if settings.pd_floor else "none",
        "Discount factors": "given" if settings.discount_factors else "none",
        "Version": f"wcrisk {settings.version}",
    }
