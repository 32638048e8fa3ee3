"""CVA bounds in the terminal: one screen, and the rest."""

from wcrisk.counterparty.cva.result import CvaBounds
from wcrisk.report.cva.wording import Wording
from wcrisk.report.document import Blocks, Items, TextTable
from wcrisk.report.terminal import SCREEN_LINES, fits, wrapped

# A screen's lines, less one to name the files written and one to count the notes left out.
_LINES = SCREEN_LINES - 2
# The netting sets give up their rows to the notes, down to this many.
_LEAST_ROWS = 5
# A table's title, header and rule, and the empty line after it.
_TABLE_LINES = 4
# Of Hull-White's figures and of the tempered: `--tempered` has this many points.
_MOST_MODELS = 4


def first(result: CvaBounds, full: bool) -> Blocks:
    """Yield the paragraphs and the tables of the first screen."""
    words = Wording(result)
    book, summary = f"{words.book()} {words.add_ons()}", words.book_table(_MOST_MODELS)
    key = f"{words.key()} --full prints more."
    yield from (book, summary)
    room = _LINES - _lines(book, "", key) - len(summary.rows) - 2 * _TABLE_LINES
    rows = min(room, max(room - _lines(*(f"Warning: {n}" for n in result.notes)), _LEAST_ROWS))
    if len(result.netting_sets) > 1 and rows > 0:
        yield _by_netting_set(words, rows)
    yield words.key() if full else key


def rest(result: CvaBounds) -> Blocks:
    """Yield what the first screen leaves out."""
    words = Wording(result)
    tables = [table for subject in words.tables().values() for table in subject]
    if max(len(words.slopes), len(result.correlation)) > _MOST_MODELS:
        tables.insert(0, words.book_table())
    yield from tables
    yield Items("", list(words.remarks()))


def _lines(*texts: str) -> int:
    return sum(len(wrapped(text)) for text in texts)


def _by_netting_set(words: Wording, rows: int) -> TextTable:
    """Return the largest sets' add-ons, and as much of what else was asked for as fits beside."""
    extras = [(f"b = {b}", words.figure("hull_white_1")) for b in words.slopes[:1]]
    if words.own is not None:
        extras.append(("Less DVA", words.figure("bilateral_independent")))
    worst = words.add_on_columns(ranges=False)
    choices = [("By netting set", words.add_on_columns() + extras)]
    choices += [("Worst CVA by netting set", worst + extras[:n]) for n in (2, 1, 0)]
    for title, columns in choices:
        if fits(table := words.table(title, columns, rows)):
            break
    return table
