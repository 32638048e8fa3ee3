"""The workbook of a result whose class is not yet `Documented`."""

import os

from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.stress.document import document
from wcrisk.report.writers import write


def export(result: StressResult, path: str | os.PathLike[str]) -> None:
    """Write the workbook."""
    write(document(result), path, ".xlsx")
