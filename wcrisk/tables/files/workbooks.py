"""A spreadsheet's sheet as a table."""

import io
import zipfile
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from wcrisk.core import checks
from wcrisk.core.errors import InputError
from wcrisk.tables import frames
from wcrisk.tables.files import cell_formats, layout
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table


def is_archive(data: bytes) -> bool:
    """Tell whether `data` is a zip archive, and not one with the main part of a workbook."""
    try:
        return cell_formats.MAIN_PARTS.isdisjoint(zipfile.ZipFile(io.BytesIO(data)).namelist())
    except zipfile.BadZipFile:
        return False


def sheet_table(data: bytes, origin: Origin, fits: Callable[[Table], bool]) -> Table:
    """Read the given sheet, or the only visible one with data, or the only one that `fits`."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    sheet = origin.dialect.sheet
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [s.name for s in sheets if s.name.casefold() == str(sheet).casefold()]
            if not names:
                every = checks.listing(s.name for s in sheets)
                raise origin.error(f"no sheet is named {sheet!r}. The sheets are {every}.")
        found = {name: book.get_sheet_by_name(name) for name in names}
        grids: dict[str, list[list[Any]]] = {
            name: s.to_python(skip_empty_area=False) for name, s in found.items() if s.height
        }
    except CalamineError as error:
        problem = f"it cannot be opened as a workbook or archive ({error}). "
        problem += "Save it again, with no password."
        raise origin.error(problem) from None
    if len(grids) > 1:
        fitting = [name for name, rows in grids.items() if _fits(rows, origin, fits)]
        if len(fitting) != 1:
            every = checks.listing(fitting or grids)
            raise origin.error(
                f"the table could be on any of the sheets {every}. For the first, give "
                f"{origin.option('sheet', next(iter(fitting or grids)))}."
            )
        grids = {fitting[0]: grids[fitting[0]]}
        origin.note(f"took the sheet {fitting[0]!r}.")
    if not grids:
        raise origin.error("the workbook has no data" + (f" on {sheet!r}." if sheet else "."))
    ((name, rows),) = grids.items()
    if len(sheets) > 1:
        origin.name += f", sheet {name!r}"
    shown = cell_formats.shown_cells(data, name)
    origin.formats_unknown = shown is None
    # calamine leaves out the last rows and columns if it has no value for any of their cells.
    if errors := [place for place, cell in (shown or {}).items() if isinstance(cell, str)]:
        height, width = np.max([*errors, (len(rows) - 1, len(rows[0]) - 1)], axis=0) + 1
        rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for (row, column), cell in (shown or {}).items():
        if isinstance(cell, str):
            rows[row][column] = rows[row][column] or cell
        elif row < len(rows) and column < len(rows[0]) and type(rows[row][column]) in (int, float):
            shift, suffix = cell
            if suffix:
                digits, _, exponent = frames.markless(float(rows[row][column])).partition("e")
                rows[row][column] = f"{digits}e{int(exponent or 0) + max(shift, 0)}{suffix}"
    table = _table(rows, origin)
    scaled = {
        place: -cell[0]
        for place, cell in (shown or {}).items()
        if isinstance(cell, tuple) and cell[0] < 0
    }
    left = len(rows[0]) - len(table.header)
    for column in range(len(table.header) if scaled else 0):
        amounts = table.numeric(column) & (np.array(table.texts(column, required=False)) != "0")
        origin.shown_powers[column] = {
            scaled.get((n - 1, left + column), 0) for n in table.rows[amounts]
        }
    if shown is None and (empty := [n for n in table.rows if all(c == "" for c in rows[n - 1])]):
        origin.note(
            f"left out the rows {checks.listing(map(str, empty), 5)}. They are empty, or hold only "
            "errors such as #N/A: this kind of workbook does not tell. An xlsx file would."
        )
    return table


def _table(rows: list[list[Any]], origin: Origin) -> Table:
    top = [[frames.cell_text(cell) for cell in row] for row in rows[: 4 * layout.SEARCHED_ROWS]]
    # A table that starts further right has empty columns before it.
    left = next((n for n in range(len(rows[0])) if any(row[n] != "" for row in rows)), 0)
    heading = layout.find_heading([row[left:] for row in top], origin)
    body = rows[heading.body :]
    cells = [frames.python_column([row[n] for row in body]) for n in range(left, len(rows[0]))]
    return Table(origin, heading.names, tuple(cells), np.arange(heading.body, len(rows)) + 1)


def _fits(rows: list[list[Any]], origin: Origin, fits: Callable[[Table], bool]) -> bool:
    try:
        table = _table(rows[: layout.SEARCHED_ROWS], replace(origin, notes=[], marks={}))
        return len(table) > 0 and fits(table)
    except InputError:
        return False
