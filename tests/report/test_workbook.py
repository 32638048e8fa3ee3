import numpy as np
import openpyxl
import pandas as pd
import pytest

import wcrisk
from wcrisk.report.document import WORKBOOK, Document, Sheet, part
from wcrisk.report.writers import write

NAMES = ["=1+1", "{=A1}", "+1", "007", "1e5", "https://example.com", "<r>a & b</r>", " é 東京 "]


def write_workbook(path, tables):
    sheets = [Sheet(name, table) for name, table in tables.items()]
    return write(Document("Test", [part(WORKBOOK, lambda: sheets)]), path, ".xlsx")


def test_names_stay_text_and_numbers_keep_their_digits(tmp_path):
    values = np.pi * 10.0 ** np.arange(-3, 5)
    table = pd.DataFrame({"=x": values, "gaps": np.nan}, pd.Index(NAMES, name="name"))
    path = write_workbook(tmp_path / "book.xlsx", {"names": table})
    header, *rows = openpyxl.load_workbook(path)["names"].rows
    assert [(cell.value, cell.data_type) for cell in header[:2]] == [("Name", "s"), ("=x", "s")]
    assert [(row[0].value, row[0].data_type) for row in rows] == [(name, "s") for name in NAMES]
    assert not any(row[0].hyperlink or row[2].value for row in rows)
    np.testing.assert_allclose([row[1].value for row in rows], values, rtol=1e-15)


def test_a_table_that_excel_cannot_hold_leaves_the_earlier_file(file):
    path = file("earlier", "book.xlsx")
    with pytest.raises(wcrisk.InputError, match="than Excel holds"):
        write_workbook(path, {"names": pd.DataFrame({"name": ["x" * 40_000]})})
    assert [p.read_text() for p in path.parent.iterdir()] == ["earlier"]
