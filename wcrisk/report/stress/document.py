"""A stress test as a document: the screen, the sections of the report, and the workbook."""

from wcrisk.counterparty.stress.result import StressResult
from wcrisk.counterparty.stress.studies import TAIL_DEGREES
from wcrisk.report.document import (
    FULL,
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Document,
    Heading,
    Items,
    Paragraph,
    part,
    screen_part,
    sentences,
)
from wcrisk.report.record import dated, notes_of
from wcrisk.report.stress import advice, charts, explanations, screen, sheets, tables
from wcrisk.report.stress.wording import Wording, within_sentence

_RANKINGS = {
    "exposure": "total exposure",
    "expected_loss": "expected loss",
    "score": "a given score",
}


def document(result: StressResult, studies_on_screen: bool = False) -> Document:
    """Lay out a stress test."""
    words = Wording(result)
    sections = _first_page, _names, _market, _alpha
    parts = [
        screen_part(screen.first, words),
        part(SCREEN if studies_on_screen else FULL, screen.studies, words),
        part(FULL, screen.rest, words),
        part(REPORT | WORKBOOK, _answer, words),
        *(part(REPORT, section, words) for section in sections),
        part(REPORT, explanations.inputs, words),
        part(REPORT, explanations.glossary, words),
        part(REPORT, explanations.method, words),
        part(REPORT, _appendix, words),
        part(REPORT, explanations.record, words),
        part(WORKBOOK, sheets.workbook, words),
    ]
    return Document("Wrong-way risk stress test", parts, result.unit)


def _answer(words: Wording) -> Blocks:
    yield Paragraph([dated(words.result), f"{words.book()}.", f"{words.model()}."], "quiet")
    yield Paragraph([sentences(words.finding(), words.averaging())], "finding")


def _first_page(words: Wording) -> Blocks:
    yield charts.ladder(words)
    wide = [f"{words.label(key)}: {ends}" for key, ends in words.wide_brackets().items()]
    key = sentences(
        "Each bar after Independent is the most that a class of links between exposure and default "
        "can give: a bound, not a forecast.",
        words.first_row().replace("row", "bar"),
        words.alpha(),
        words.sampling(),
        f"Some numerical ranges are wider than 5%. {'. '.join(wide)}." if wide else "",
    )
    yield Paragraph([key], "quiet")
    yield words.reverse()
    if names := tables.names_behind(words):
        yield names
        yield Paragraph(["A share is not what removing that name would save."], "quiet")
    yield Items("What to do", advice.for_report(words))
    if notes := notes_of(words.result):
        yield Heading("Notes on this run", 2)
        yield from notes


def _names(words: Wording) -> Blocks:
    yield Heading("Which names are dangerous")
    yield (
        "A contribution is the mean loss from a name or a segment in the tail, and each link's "
        "column adds up to its bar on the first page. A contribution is not what removing the name "
        "would save: other defaults would then fill the tail."
    )
    key = [
        f"{words.spec(rung).short}: {within_sentence(words.label(rung))}"
        for rung in list(words.rows)[2:]
    ]
    yield charts.contributors(words)
    yield tables.counterparties(words)
    yield Paragraph([f"{'. '.join(key)}."], "quiet")
    yield from tables.segments(words)
    if given := tables.given_default(words):
        yield Heading("Exposure when a name defaults", 2)
        yield (
            "What a name owes given that it defaults, before recovery: the mean and the 99% "
            "quantile, with no link and under any link to its own default. A large gap marks a "
            "name whose trades would be dangerous if they were tied to its credit."
        )
        yield words.most_dangerous()
        yield from given
    if ranking := tables.specific_ranking(words):
        yield Heading("Specific wrong-way risk", 2)
        yield (
            "If a name's trades depend on its own credit, as a put on its own shares does, the "
            "market can be tied to that very default. Each row allows the worst such link for one "
            "name. It says where to look, not that there is such a link."
        )
        yield ranking
    if largest := tables.largest_defaults(words):
        yield Heading("Default of the largest counterparties", 2)
        yield (
            "In each scenario the names that would cost most default outright, with their "
            "affiliates, whatever their default probabilities."
        )
        yield from largest


def _market(words: Wording) -> Blocks:
    if table := tables.market(words):
        factors = words.result.settings.market == "risk factors"
        yield Heading("In which market moves")
        yield sentences(
            f"Each mean over the scenarios in the tail, {words.under()}, is set against its mean "
            "over all scenarios, in its own units and in standard deviations (s.d.). These moves "
            "go with the losses; they need not cause them.",
            "" if factors else "No risk factors were given, so the rows are exposures.",
        )
        yield charts.market_moves(words)
        yield table


def _alpha(words: Wording) -> Blocks:
    yield Heading("How much dependence it takes")
    yield tables.ladder(words)
    if not words.has_factors:
        yield "Default scenarios have no credit factors, so there is no correlation to vary."
    elif (studies := words.result.studies) is None:
        yield "This run did not compute alpha at other correlations."
    else:
        student = (
            f"The Student t link, with {TAIL_DEGREES} degrees of freedom, ties their extremes more "
            "closely: it can raise alpha even at a correlation of 0."
        )
        yield sentences(
            "A positive correlation is wrong-way risk. The Gaussian copula is the usual model: it "
            f"ranks the scenarios by {_RANKINGS[studies.order]}, and ties that rank to the credit "
            "cycle.",
            "" if studies.tail_benchmark is None else student,
            "The curve of the Gaussian link bounds Gaussian links only, to within its numerical "
            "range. Other links can lie above it with the same measured correlation, or with none.",
        )
        yield charts.alpha_curve(words, words.loss, "cvar")
        yield tables.alpha_by_correlation(words)


def _appendix(words: Wording) -> Blocks:
    yield Heading("Appendix: every figure", new_page=True)
    yield sentences("Losses are shown before any deduction.", words.accuracy())
    yield from (*tables.measures(words), tables.basel(words))
    yield Heading("Appendix: diagnostics")
    yield charts.alpha_curve(words, words.loss, "var")
    yield from (charts.alpha_curve(words, loss, "cvar") for loss in words.losses[-2::-1])
    yield tables.benchmark(words)
    yield words.information()
    if coupling := charts.worst_coupling(words):
        yield coupling
        yield (
            f"Only the shaded tail decides the systematic CVaR {words.under()}. Beyond it, the "
            "scenarios that are left are paired with credit states in order of their mean loss."
        )
    yield tables.tail_scenarios(words)
    yield (
        f"The book is as concentrated as {words.result.effective_counterparties:.1f} equal names "
        "would be. This effective number is the reciprocal of the Herfindahl index of EPE."
    )
    yield charts.effective_number(words)
    yield from (charts.exposure_ranges(words), charts.total_exposure(words))
