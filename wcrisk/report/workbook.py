"""A document as an Excel workbook, in which numbers keep their digits and names stay text."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
import xlsxwriter

from wcrisk.core.errors import InputError
from wcrisk.core.formats import headed, readable
from wcrisk.report.document import (
    Block,
    Column,
    Document,
    Facts,
    Heading,
    Items,
    Paragraph,
    Sheet,
    TextTable,
)

# Excel's limit on the name of a sheet.
_LONGEST_TITLE = 31
# In characters. A column is as wide as its heading and its first rows, within these.
_LEAST_WIDTH, _MOST_WIDTH, _ROWS_MEASURED = 14, 100, 200
# From here up an amount is shown without decimals. The cell still holds them.
_WHOLE_FROM = 1e4
# The widths of the cover's columns, in characters, and the height of a line, in points.
_COVER_WIDTHS, _LINE_HEIGHT = (46, 16, 20, 12, 16, 16), 15
_STYLES = {
    "title": {"bold": True, "font_size": 16},
    "bold": {"bold": True},
    "header": {"bold": True, "bottom": 1},
    "header right": {"bold": True, "bottom": 1, "align": "right"},
    "right": {"align": "right"},
    "text": {"text_wrap": True, "valign": "top"},
    "whole": {"num_format": "#,##0"},
}
# A text of the cover, and the name of its style.
_Cell = tuple[str, str]


def render(document: Document, blocks: list[Block]) -> bytes:
    """Return a cover, each `Sheet`, and a sheet that defines their columns."""
    sheets = [block for block in blocks if isinstance(block, Sheet)]
    sheets.append(_definitions(sheets, document.unit))
    contents = Facts("Sheets", {s.name[:_LONGEST_TITLE]: s.about for s in sheets})
    rows = [[(document.title or document.subject, "title")]]
    rows += [[(document.subject, "bold")]] if document.title else []
    for block in (*blocks, contents):
        if own := list(_cover_rows(block)):
            rows += [[], *own]
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        _write_cover(book.add_worksheet("cover"), rows, styles)
        for sheet in sheets:
            page = book.add_worksheet(sheet.name[:_LONGEST_TITLE])
            _write_table(page, sheet, document.unit, styles)
    return content.getvalue()


def _flat(sheet: Sheet) -> pd.DataFrame:
    """Return the table with a named index as columns."""
    return sheet.table.reset_index(drop=not any(sheet.table.index.names))


def _described(sheet: Sheet, key: str, unit: str | None) -> Column:
    """Return a column's heading, with its unit, and its meaning."""
    column = sheet.columns.get(key) or Column(readable(key))
    if not column.money:
        return column
    return Column(headed(column.heading, unit or "exposure units"), column.meaning)


def _definitions(sheets: Sequence[Sheet], unit: str | None) -> Sheet:
    rows = [
        [sheet.name[:_LONGEST_TITLE], column.heading, key, column.meaning]
        for sheet in sheets
        for key in map(str, _flat(sheet).columns)
        for column in [_described(sheet, key, unit)]
    ]
    table = pd.DataFrame(rows, columns=["sheet", "column", "key", "definition"])
    return Sheet("definitions", table, "What each column means, and its key in the JSON.")


def _cover_rows(block: Block) -> Iterator[list[_Cell]]:
    if isinstance(block, Items | Facts | TextTable) and block.title:
        yield [(block.title, "bold")]
    match block:
        case Heading(text):
            yield [(text, "bold")]
        case Paragraph(texts) | Items(_, texts):
            yield from ([(text, "text")] for text in texts)
        case Facts(_, facts):
            yield from ([(name, "text"), (text, "text")] for name, text in facts.items())
        case TextTable(_, header, rows):
            yield [(header[0], "header"), *((text, "header right") for text in header[1:])]
            yield from ([(row[0], "text"), *((text, "right") for text in row[1:])] for row in rows)


def _write_cover(page: Any, rows: Sequence[Sequence[_Cell]], styles: dict[str, Any]) -> None:
    page.hide_gridlines(2)
    page.fit_to_pages(1, 0)
    for column, width in enumerate(_COVER_WIDTHS):
        page.set_column(column, column, width)
    for row, cells in enumerate(rows):
        if cells and cells[-1][1] == "text":
            # Running text takes the rest of the row. Excel does not fit a merged cell's height.
            last = len(cells) - 1
            page.merge_range(row, last, row, len(_COVER_WIDTHS) - 1, "", styles["text"])
            widths = [*_COVER_WIDTHS[:last], sum(_COVER_WIDTHS[last:])]
            lines = max(len(text) // width for (text, _), width in zip(cells, widths, strict=True))
            page.set_row(row, _LINE_HEIGHT * (lines + 1))
        for column, (text, style) in enumerate(cells):
            _write_text(page, row, column, text, styles[style])


def _write_table(page: Any, sheet: Sheet, unit: str | None, styles: dict[str, Any]) -> None:
    page.freeze_panes(1, 0)
    for column, (key, cells) in enumerate(_flat(sheet).items()):
        heading, values = _described(sheet, str(key), unit).heading, cells.tolist()
        texts = [value for value in values[:_ROWS_MEASURED] if isinstance(value, str)]
        width = max(_LEAST_WIDTH, *(len(text) + 2 for text in (heading, *texts)))
        page.set_column(column, column, min(width, _MOST_WIDTH))
        failed = [_write_text(page, 0, column, heading, styles["header"])]
        failed += [_write(page, r, column, v, styles["whole"]) for r, v in enumerate(values, 1)]
        if any(failed):
            raise InputError(
                f"the table {sheet.name!r} has more rows or columns, or a longer text, than Excel "
                "holds. Save the result as JSON."
            )


def _write(page: Any, row: int, column: int, value: Any, whole: Any) -> Any:
    """Write one cell, and return xlsxwriter's status, which is 0 for success."""
    if pd.isna(value):
        return 0
    if pd.api.types.is_bool(value):
        return page.write_boolean(row, column, value)
    if pd.api.types.is_number(value) and math.isfinite(value):
        return page.write_number(row, column, value, whole if abs(value) >= _WHOLE_FROM else None)
    return _write_text(page, row, column, str(value))


def _write_text(page: Any, row: int, column: int, text: str, style: Any = None) -> Any:
    # Not `write`, which makes a formula of a name that starts with "=", and a link of a URL.
    if re.fullmatch(r"<r>.*</r>", text, re.DOTALL):
        # xlsxwriter takes such text for its own markup. In pieces it is escaped like any other.
        return page.write_rich_string(row, column, text[0], text[1], text[2:])
    return page.write_string(row, column, text, style)
