"""The workbook of a result whose class is not yet `Documented`."""

import os

from wcrisk.counterparty.cva.result import CvaBounds
from wcrisk.report.cva.document import document
from wcrisk.report.writers import write


def export(result: CvaBounds, path: str | os.PathLike[str]) -> None:
    """Write the workbook."""
    write(document(result), path, ".xlsx")
