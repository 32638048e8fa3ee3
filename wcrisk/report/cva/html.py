"""The page of a result whose class is not yet `Documented`."""

from wcrisk.counterparty.cva.result import CvaBounds
from wcrisk.report.cva.document import document
from wcrisk.report.writers import WRITERS


def render(result: CvaBounds) -> str:
    """Return the page."""
    return WRITERS[".html"].content(document(result)).decode()
