"""Reading a workbook as a program would."""

import openpyxl
import pandas as pd


def keyed_sheets(path):
    """Every table of a workbook, with the keys of the JSON in place of its headings."""
    book = openpyxl.load_workbook(path)
    keys = {(sheet, heading): key for sheet, heading, key, _ in book["definitions"].values}
    tables = {}
    for sheet in book.worksheets[1:-1]:
        header, *rows = sheet.values
        tables[sheet.title] = pd.DataFrame(rows, columns=[keys[sheet.title, h] for h in header])
    return tables
