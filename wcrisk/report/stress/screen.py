"""A stress test in the terminal: one screen, and the rest."""

from wcrisk.report.document import Blocks, Items, Paragraph, kept, sentences
from wcrisk.report.stress import advice, explanations, tables
from wcrisk.report.stress.wording import Wording
from wcrisk.report.terminal import SCREEN_LINES, lines_of

# What standard error needs: one line to name the files written, and one to count the notes.
_ROOM = SCREEN_LINES - 2
_MORE = "See VaR and the rest with --full, or hand it on with --report or --export."
_HAND_ON = "Hand it on with --report or --export."


def first(words: Wording, full: bool) -> Blocks:
    """Yield the first screen, which is followed by the rest if it is `full`."""
    return _blocks(words, _left_out(words), _HAND_ON if full else _MORE)


def studies(words: Wording) -> Blocks:
    """Yield the tables that --studies adds."""
    yield from (tables.alpha_by_correlation(words), tables.specific_ranking(words))


def rest(words: Wording) -> Blocks:
    """Yield what the first screen leaves out, but for `studies`."""
    yield Paragraph(_left_out(words))
    yield from tables.measures(words)
    yield from (tables.benchmark(words), tables.market(words), tables.counterparties(words))
    yield from tables.segments(words)
    yield from (*tables.given_default(words), *tables.largest_defaults(words), tables.basel(words))
    yield explanations.terms(words)
    yield sentences(words.accuracy(), words.information())


def _left_out(words: Wording) -> list[str]:
    """Return the sentences that the screen has no room for, which --full prints."""
    steps = advice.for_screen(words)
    spare = [text for text in (*steps[:1:-1], words.market(), words.top_names()) if text]
    for count in range(len(spare) + 1):
        blocks = kept(_blocks(words, spare[:count], _MORE))
        if len(lines_of(blocks, fit=True)) <= _ROOM:
            break
    return spare[:count]


def _blocks(words: Wording, left_out: list[str], last_step: str) -> Blocks:
    yield Paragraph([words.book(), words.model()])
    yield tables.ladder(words)
    yield sentences(
        "EPE is mean exposure.",
        words.first_row(),
        "Each row after Independent bounds the links that it names.",
        f"The {words.correlation} is a setting, not an estimate." if "capped" in words.rows else "",
        words.alpha(),
        words.sampling(),
    )
    findings = words.averaging(), words.reverse(), words.top_names(), words.market()
    yield Paragraph([text for text in findings if text not in left_out])
    steps = [text for text in advice.for_screen(words) if text not in left_out]
    yield Items("What to do next", [*steps, last_step])
