"""A document's blocks as lines of text, for a terminal of 80 columns."""

import re
import sys
from collections.abc import Iterable

from wcrisk.core.formats import shortened
from wcrisk.report.document import Block, Facts, Heading, Items, Paragraph, TextTable

WIDTH = 80
# Standard output and standard error together.
SCREEN_LINES = 35
# A table that must fit gives up the length of its names, but not below this.
_SHORTEST_NAME = 12
_COLUMN_GAP = "   "
# A flag stays on one line with its quoted value, and an amount with its currency.
_WORD = re.compile(r"--\S+ '[^']*'\S*|[A-Z]{3} -?\d\S*|[^ ]+")


def lines_of(blocks: Iterable[Block], fit: bool = False) -> list[str]:
    """Return the lines of the blocks, with an empty one between two. Charts have none.

    With `fit`, long names are cut so that a table fits the screen. A figure is never cut.
    """
    laid_out = filter(None, (_block_lines(block, fit) for block in blocks))
    return [line for lines in laid_out for line in ("", *lines)][1:]


def fits(table: TextTable) -> bool:
    """Tell whether a table's figures leave room on a screen for the shortest of names."""
    figures = list(zip(table.header, *table.rows, strict=True))[1:]
    width = sum(len(_COLUMN_GAP) + max(map(len, texts)) for texts in figures)
    return width <= WIDTH - _SHORTEST_NAME


def _block_lines(block: Block, fit: bool) -> list[str]:
    match block:
        case TextTable():
            return _table_lines(block, fit)
        case Heading(text):
            texts = [text]
        case Paragraph(lines):
            texts = list(lines)
        case Items(title, items):
            texts = [title and f"{title}:", *(f"- {item}" for item in items)]
        case Facts(title, facts):
            texts = [title and f"{title}:", *(f"- {name}: {text}" for name, text in facts.items())]
        case _:
            texts = []
    return [line for text in texts if text for line in wrapped(text)]


def printable(text: object) -> str:
    """Escape control characters, so that a name from a file cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))


def wrapped(text: str, width: int = WIDTH, indent: str = "") -> list[str]:
    """Break a paragraph into printable lines. Those after the first of an item are indented."""
    from rich.cells import cell_len, chop_cells

    indent = "  " if text.startswith(("- ", "Note: ", "Warning: ")) else indent
    lines = [""]
    for word in _WORD.findall(printable(text).replace("\n", " ")):
        for piece in chop_cells(word, width - len(indent)):
            joined = f"{lines[-1]} {piece}" if lines[-1] else piece
            lines[-1:] = [joined] if cell_len(joined) <= width else [lines[-1], indent + piece]
    return lines


def _table_lines(table: TextTable, fit: bool) -> list[str]:
    from rich.cells import cell_len

    cells = [
        [printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows)
    ]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    figures = sum(len(_COLUMN_GAP) + width for width in widths[1:])
    if fit or table.labels:
        widths[0] = min(widths[0], max(WIDTH - figures, _SHORTEST_NAME))
    stroke = "─" if "utf" in str(sys.stdout.encoding).lower() else "-"
    lines = []
    for number, (name, *row) in enumerate(cells):
        if table.labels and cell_len(name) > widths[0]:
            *starts, name = wrapped(name, widths[0], "  ")
            lines += starts
        # A character can be two columns wide.
        cuts = (shortened(name, most) for most in range(widths[0], 1, -1))
        name = next((cut for cut in cuts if cell_len(cut) <= widths[0]), name)
        padded = [" " * (w - cell_len(c)) + c for c, w in zip(row, widths[1:], strict=True)]
        lines.append(_COLUMN_GAP.join([name + " " * (widths[0] - cell_len(name)), *padded]))
        if number == 0:
            lines.append(stroke * (widths[0] + figures))
    return [*wrapped(table.title), *(line.rstrip() for line in lines)]
