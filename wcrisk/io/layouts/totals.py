"""Sums and footnotes that people add to a table, and that are no part of its data."""

import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from wcrisk.book import vocabulary
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.io.layouts.scenario_labels import real_scenarios
from wcrisk.tables import headers, numbers, units
from wcrisk.tables.cells import Block, as_text
from wcrisk.tables.table import Table

# Sums are often typed or shown rounded.
ROUNDING = 1e-4
# A last row that misses the sum by more than this is not even pointed out.
_COARSE_ROUNDING = 1e-2
# With fewer distinct values, a real scenario can be their sum by chance.
_FEWEST_ROWS_FOR_A_BARE_SUM = 5
# Whole numbers of one length, from this size and this many times any below them, look like ids.
_LEAST_ID, _APART = 1000, 10
_NO_COMPANY = re.compile("grand|sub|average|mittelwert|moyenne|^mean$|^median$|percentile|quantil")
# So much of a footnote is quoted in a note.
_QUOTED = 80
_FOOTNOTE = re.compile(r"(?i)\*|(sources?|notes?|n\.?b\.?|units?) ?:|\(\d+ rows?\b")


def without_total(table: Table, names: int | None = None) -> Table:
    """Drop the last rows if they are footnotes or labelled as totals, and say so.

    In the column `names`, ``Total`` may be a company. There the row goes only if it looks like
    a total too: it has a gap that no other row has, or a cell that sums its column.
    """
    table = without_footnotes(table)
    end = len(table)
    for row in range(len(table) - 1, 0, -1):
        labelled = _labelled(table, row, names)
        if not labelled or (names is None and _is_remark(table, labelled, row)):
            break
        plain = labelled != [names] or _NO_COMPANY.search(headers.key(table.cell(row, labelled[0])))
        # What follows a total goes with it, such as a Max below an Average.
        if plain or _looks_total(_head(table, row + 1)):
            end = row
    for row in table.rows[end:]:
        table.origin.note(f"left out row {row}, a total.")
    return _head(table, end)


def pieces_without_total(pieces: Iterable[Table], names: int | None) -> Iterator[Table]:
    """Pass on the pieces of a table, the last one `without_total`."""
    for piece, following in itertools.pairwise(itertools.chain(pieces, [None])):
        if piece is not None:
            yield piece if following is not None else without_total(piece, names)


def without_statistics(table: Table, column: int, weight: int | None = None) -> Table:
    """Drop the rows whose label in `column` is not that of a scenario, wherever they stand."""
    if not pa.types.is_string(table.cells[column].type):
        return table
    if not table.origin.dialect.ignore and numbers.matches(table.cells[column], r"^\d+$").all():
        return table
    is_label = table.is_index(column) or column == table.find("scenario")
    if not is_label and table.numeric(column).all():
        return table
    codes, labels = table.codes(column, required=False)
    places = [f"row {row}" for row in table.rows[np.unique(codes, return_index=True)[1]]]
    weighted = weight is not None and not table.blank(weight).any()
    return table.take(real_scenarios(table.origin, labels, places, weighted=weighted)[codes])


def ends_with_sum(table: Table, values: Floats) -> bool:
    """Tell whether a last row with no label sums the others. `values` is columns x rows."""
    above, last = values[:, :-1], values[:, -1]
    sums = above.sum(axis=1)
    miss, size = np.abs(last - sums).sum(), np.abs(sums).sum()
    many = len(table) > _FEWEST_ROWS_FOR_A_BARE_SUM and len(values) > 1
    if (
        many
        and np.allclose(last * (len(table) - 1), sums, ROUNDING, 0)
        and np.ptp(above, axis=1).all()
    ):
        table.origin.warn(
            f"kept row {table.rows[-1]}, though it is the mean of the rows above it. If it is no "
            "scenario, remove it."
        )
    if len(table) < 3 or miss >= _COARSE_ROUNDING * size:
        return False
    varied = any(np.unique(column).size >= _FEWEST_ROWS_FOR_A_BARE_SUM for column in above)
    if varied and miss <= ROUNDING * size:
        table.origin.note(f"left out row {table.rows[-1]}: it is the sum of the rows above it.")
        return True
    if varied or np.count_nonzero(above) > len(above) + 1:
        table.origin.note(
            f"kept row {table.rows[-1]}, though it looks like the sum of the rows above it. If it "
            "is a total, remove it."
        )
    return False


def note_if_ids(table: Table, values: Floats) -> None:
    """Point out a first row that may be a second header. `values` is columns x rows."""
    first = values[:, 0]
    if len(table) < 3 or not ((first >= _LEAST_ID) & (first % 1 == 0)).all():
        return
    if (
        np.ptp(np.floor(np.log10(first))) == 0
        and (first > _APART * values[:, 1:].max(axis=1)).all()
    ):
        table.origin.note(
            f"kept row {table.rows[0]}, though its figures look like ids and dwarf all others. If "
            "it is a second header, remove it."
        )


def _head(table: Table, rows: int) -> Table:
    return table.take(np.arange(len(table)) < rows)


def without_footnotes(table: Table) -> Table:
    """Drop last rows of text, from an empty row, a word such as "Source:" or a unit on."""
    end = row = len(table)
    while row > 1 and len(table.cells) > 1 and (texts := _sentence(table, row - 1)):
        row -= 1
        # A DataFrame's rows are its index, in which a gap means nothing.
        apart = isinstance(table.rows, np.ndarray) and table.rows[row] > table.rows[row - 1] + 1
        # A row of data may be all words too, and start with a label such as "rates up 100bp".
        few = len(texts) < min(4, max(3, len(table.cells)))
        if _FOOTNOTE.match(texts[0]) or (
            few and " " in texts[0] and any(units.of_remark(texts[0]))
        ):
            end = row
        elif len(texts) > 1:
            break
        elif apart and not vocabulary.is_total(texts[0]):
            end = row
    for row in range(end, len(table)):
        text = ", ".join(_sentence(table, row))
        # A remark below one column is about that column.
        below = next(n for n in range(len(table.header)) if table.cell(row, n))
        table.origin.footnotes.append(f"{table.header[below]} {text}" if below else text)
        table.origin.note(f"left out row {table.rows[row]}, a footnote: {text[:_QUOTED]!r}.")
    return _head(table, end)


def _sentence(table: Table, row: int) -> list[str]:
    """Return the cells of a row if they all hold words. A footnote may be split at its commas."""
    texts = []
    for text in filter(None, (table.cell(row, column) for column in range(len(table.cells)))):
        if not re.search(r"[^\W\d_]{2}", text) or numbers.looks_numeric(pa.array([text]))[0]:
            return []
        texts.append(text)
    return texts


def _labelled(table: Table, row: int, names: int | None) -> list[int]:
    """Return the columns that say "total", other than as the segment of a real row."""
    named = names is not None and table.cell(row, names)
    found = []
    columns = (
        table.cells.others.items() if isinstance(table.cells, Block) else enumerate(table.cells)
    )
    for column, cells in columns:
        if pa.types.is_string(cells.type) and (column == names or not named):
            text = cells[row].as_py()
            if text.strip()[:1].isalpha() and vocabulary.is_total(text):
                found.append(column)
    return found


def _is_remark(table: Table, labelled: list[int], row: int) -> bool:
    """Tell a word in a column of remarks, beside a row's own label, from the label of a total."""
    return labelled[0] > 1 and bool(table.cell(row, 0)) and not table.blank(labelled[0])[:row].all()


def _has_gap(table: Table) -> bool:
    blanks = (table.blank(column) for column in range(len(table.cells)))
    return any(blank[-1] and not blank[:-1].any() for blank in blanks)


def _looks_total(table: Table) -> bool:
    if _has_gap(table):
        return True
    for column, cells in enumerate(table.cells):
        if len(table) > 2 and numbers.looks_numeric(as_text(cells)).all():
            try:
                values = table.numbers(column)
            except InputError:
                continue
            if values[-1] != 0 and np.isclose(values[-1], values[:-1].sum(), ROUNDING, 0):
                return True
    return False
