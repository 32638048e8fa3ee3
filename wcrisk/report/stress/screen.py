"""A stress test in the terminal: one screen, and the rest."""

from wcrisk.report.document import Block, Blocks, Items, Paragraph, kept, sentences
from wcrisk.report.stress import advice, explanations, tables
from wcrisk.report.stress.wording import Wording
from wcrisk.report.terminal import SCREEN_LINES, lines_of

# What standard error needs: one line to name the files written, and one to count the notes.
_ROOM = SCREEN_LINES - 2
_MORE = "See VaR and the rest with --full, or hand it on with --report or --export."


def first(words: Wording) -> Blocks:
    """Yield the first screen."""
    return _fitted(words)[0]


def studies(words: Wording) -> Blocks:
    """Yield the tables that --studies adds."""
    yield from (tables.alpha_by_correlation(words), tables.specific_ranking(words))


def rest(words: Wording) -> Blocks:
    """Yield what the first screen leaves out, but for `studies`."""
    yield Paragraph(_fitted(words)[1])
    yield from tables.measures(words)
    yield from (tables.benchmark(words), tables.market(words), tables.counterparties(words))
    yield from tables.segments(words)
    yield from (*tables.given_default(words), *tables.largest_defaults(words), tables.basel(words))
    yield explanations.terms(words)
    yield sentences(words.accuracy(), words.information())


def _fitted(words: Wording) -> tuple[list[Block], list[str]]:
    """Return the screen, and the sentences that it has no room for, which --full prints."""
    steps = advice.for_screen(words)
    spare = [text for text in (*steps[:1:-1], words.market(), words.top_names()) if text]
    for count in range(len(spare) + 1):
        blocks = kept(_blocks(words, steps, spare[:count]))
        if len(lines_of(blocks, fit=True)) <= _ROOM:
            break
    return blocks, spare[:count]


def _blocks(words: Wording, steps: list[str], left_out: list[str]) -> Blocks:
    yield Paragraph([words.book(), words.model()])
    yield tables.ladder(words)
    yield sentences(
        "EPE is mean exposure. Each row after Independent bounds the links that it names.",
        f"The {words.correlation} is a setting, not an estimate." if "capped" in words.rows else "",
        words.alpha(),
        words.sampling(),
    )
    findings = words.averaging(), words.reverse(), words.top_names(), words.market()
    yield Paragraph([text for text in findings if text not in left_out])
    yield Items("What to do next", [*(text for text in steps if text not in left_out), _MORE])
