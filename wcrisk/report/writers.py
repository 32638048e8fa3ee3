"""The formats that a document is written in, by the ending of the file's name."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from wcrisk.core.errors import InputError
from wcrisk.core.files import check_ending, write_bytes
from wcrisk.report.document import REPORT, WORKBOOK, Block, Document, Medium


@dataclass(frozen=True)
class Writer:
    """A format. `render` turns a document and the blocks of its `medium` into a file's bytes."""

    medium: Medium
    render: Callable[[Document, list[Block]], bytes]

    def content(self, document: Document) -> bytes:
        """Return the bytes of `document` in this format."""
        return self.render(document, document.blocks(self.medium))


def _html(document: Document, blocks: list[Block]) -> bytes:
    from wcrisk.report.html import render

    return render(document, blocks)


def _workbook(document: Document, blocks: list[Block]) -> bytes:
    from wcrisk.report.workbook import render

    return render(document, blocks)


# --report takes any ending whose medium is REPORT, and --export any whose medium is WORKBOOK.
WRITERS = {".html": Writer(REPORT, _html), ".xlsx": Writer(WORKBOOK, _workbook)}


def writer_for(path: Path, usual: str) -> Writer:
    """Return the writer of the path's ending if it has the medium of `usual`, or else of `usual`.

    A name that promises another format is refused.
    """
    writer = WRITERS.get(path.suffix.lower())
    if writer is not None and writer.medium == WRITERS[usual].medium:
        return writer
    check_ending(path, usual)
    return WRITERS[usual]


def write(document: Document, path: str | os.PathLike[str], usual: str = ".html") -> Path:
    """Write `document` by `writer_for`, whole or not at all."""
    writer = writer_for(Path(path), usual)
    try:
        content = writer.content(document)
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from None
    return write_bytes(path, content)
