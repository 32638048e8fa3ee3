"""The cells of a workbook that show a unit or an error, neither of which calamine reports.

A percent cell stores 0.01 for 1%, so a ``(%)`` in its header must not divide it again. A format
that only adds the sign stores 1 for 1%. A row of errors must not pass for an empty one.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from wcrisk.tables.units import IN_CELL

# The power of ten from the number stored to the number shown, and the unit shown after it. A
# negative power shows amounts in thousands or millions.
Shown = tuple[int, str]
# Or the text of an error.
_Cells = Iterator[tuple[tuple[int, int], Shown | str]]

_PERCENT: Shown = (2, "%")
_XLSX, _XLSB, _ODS = "xl/workbook.xml", "xl/workbook.bin", "content.xml"
MAIN_PARTS = frozenset((_XLSX, _XLSB, _ODS))
# A cell of xlsx that holds an error, or a formula with no result.
_NO_VALUE = re.compile(rb"""t=["']e["']|</(\w+:)?f>(?!\s*<(\w+:)?v>[^<])""")


def shown_cells(data: bytes, sheet: str) -> dict[tuple[int, int], Shown | str] | None:
    """Return such cells by row and column, or None if the workbook is neither xlsx nor ods."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        return dict((_ods if _ODS in archive.namelist() else _xlsx)(archive, sheet))
    except (zipfile.BadZipFile, KeyError, ValueError, ElementTree.ParseError):
        return None


def _added_unit(text: str) -> Shown | None:
    found = re.fullmatch(r"\s*(%|bps?)\s*", text, re.IGNORECASE)
    return (0, found[1]) if found else None


def _style_units(archive: zipfile.ZipFile) -> dict[str, Shown | None]:
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats: dict[str | None, Shown | None] = {"9": _PERCENT, "10": _PERCENT}
    money, scaled = {}, {}
    for node in styles.iterfind("{*}numFmts/{*}numFmt"):
        code, literal = node.get("formatCode", "").partition(";")[0], r'"([^"]*)"|\\(.)'
        added = _added_unit("".join(map("".join, re.findall(literal, code))))
        formats[node.get("numFmtId")] = _PERCENT if "%" in re.sub(literal, "", code) else added
        # Each comma after the last digit divides by 1,000.
        if commas := re.search(r"[0#?](,+)[^0#?]*$", re.sub(rf"{literal}|\[.*?\]", "", code)):
            scaled[node.get("numFmtId")] = -3 * len(commas[1])
        # In [$€-407], the first dollar sign only opens the bracket.
        if found := re.search(IN_CELL, code.replace("[$", "[")):
            money[node.get("numFmtId")] = found[0]
    # Parsing a sheet again is slow, and pays only where currencies could be mixed.
    if len(set(money.values())) > 1:
        formats |= {number: (0, symbol) for number, symbol in money.items()}
    formats |= {n: (power, (formats[n] or (0, ""))[1]) for n, power in scaled.items()}
    cell_styles = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(n): formats.get(node.get("numFmtId")) for n, node in cell_styles}


def _xlsx(archive: zipfile.ZipFile, sheet: str) -> _Cells:
    content, units = archive.read(_sheet_part(archive, sheet)), _style_units(archive)
    if not any(units.values()) and not _NO_VALUE.search(content):
        return
    row = -1
    for line in ElementTree.fromstring(content).iterfind("{*}sheetData/{*}row"):
        # A row or cell that gives no position follows the one before it.
        row, column = int(line.get("r", row + 2)) - 1, -1
        for cell in line.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")[::-1]
            place = sum((ord(letter) - 64) * 26**n for n, letter in enumerate(letters))
            column = place - 1 if letters else column + 1
            result, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e":
                yield (row, column), result or "#ERROR"
            elif formula is not None and not result and cell.get("t") != "str":
                yield (row, column), f"#NOT CALCULATED: ={formula}"
            elif unit := units.get(cell.get("s", "0")):
                yield (row, column), unit


def _sheet_part(archive: zipfile.ZipFile, sheet: str) -> str:
    book = ElementTree.fromstring(archive.read(_XLSX))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheets = {node.get("name"): node for node in book.iterfind("{*}sheets/{*}sheet")}
    link = _attributes(sheets[sheet])["id"]
    target = {node.get("Id"): node.get("Target", "") for node in links}[link]
    return posixpath.join("xl", target).lstrip("/")


def _ods(archive: zipfile.ZipFile, sheet: str) -> _Cells:
    content = ElementTree.fromstring(archive.read(_ODS))
    tables = {_attributes(node).get("name"): node for node in content.iterfind(".//{*}table")}
    row = 0
    for line in tables[sheet].iterfind(".//{*}table-row"):
        rows, column = int(_attributes(line).get("number-rows-repeated", 1)), 0
        for cell in line:
            given = _attributes(cell)
            columns = int(given.get("number-columns-repeated", 1))
            # A cell holds its text as shown, beside its value.
            text = cell.findtext("{*}p", "")
            added = _added_unit(re.sub(r"^.*\d", "", text))
            kinds: dict[str, Shown | str | None] = {"percentage": _PERCENT, "float": added}
            kinds["currency"] = (
                (0, code) if re.fullmatch(IN_CELL, code := given.get("currency", "")) else None
            )
            error = text if text.startswith(("#", "Err:")) else None
            if unit := error or kinds.get(given.get("value-type", "")):
                for n in range(rows * columns):
                    yield (row + n // columns, column + n % columns), unit
            column += columns
        row += rows


def _attributes(node: ElementTree.Element) -> dict[str, str]:
    """Return a node's attributes without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in node.attrib.items()}
