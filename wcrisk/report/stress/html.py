"""The page of a result whose class is not yet `Documented`."""

from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.stress.document import document
from wcrisk.report.writers import WRITERS


def render(result: StressResult) -> str:
    """Return the page."""
    return WRITERS[".html"].content(document(result)).decode()
