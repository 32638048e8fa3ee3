"""A stress test in the terminal: one screen, and the rest."""

from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.document import Blocks, Items, Paragraph
from wcrisk.report.stress import tables
from wcrisk.report.stress.wording import Wording


def first(result: StressResult) -> Blocks:
    """Yield the paragraphs and the table of the first screen."""
    words = Wording(result)
    yield Paragraph([words.book(), f"Credit model: {result.settings.model}"])
    yield tables.ladder(words)
    terms = [
        "EPE is mean exposure. The rows after Independent are bounds, not forecasts.",
        f"The cap of {words.cap} is a setting, not an estimate." if "capped" in words.rungs else "",
        words.alpha(),
        words.sampling(),
    ]
    yield " ".join(filter(None, terms))
    yield Paragraph([words.reverse(), words.top_names(), words.market()])
    more = "See VaR and the rest with --full, or hand it on with --report or --export."
    yield Items("What to do next", [*words.actions(), more])


def rest(result: StressResult) -> Blocks:
    """Yield what the first screen leaves out."""
    words = Wording(result)
    yield from (
        *tables.measures(words),
        tables.benchmark(words),
        tables.market(words),
        tables.counterparties(words),
        *tables.segments(words),
        tables.specific_ranking(words),
        tables.largest_defaults(words),
        tables.basel(words),
    )
    yield " ".join(filter(None, (words.terms(), words.accuracy(), words.information())))
