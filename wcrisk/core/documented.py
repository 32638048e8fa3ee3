"""What every result that can be reported has: a document, its files, and JSON."""

import importlib
import os
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from wcrisk.core import json_results
from wcrisk.core.files import write_text
from wcrisk.core.record import Record

_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Documented:
    """A base for a result, which is a frozen dataclass that `json_results` can store.

    The class sets `_kind`, which marks its JSON, and `_document_module`, whose function
    ``document(result)`` lays it out. That module and the writers load only when they are needed.

    Attributes
    ----------
    record : Record or None
        Every setting and file that the result was made from. An earlier release stored none.
    """

    _kind: ClassVar[str]
    _document_module: ClassVar[str]

    record: Record | None = field(default=None, compare=False, repr=False, kw_only=True)

    def document(self) -> Any:
        """Return the headings, paragraphs, tables and charts that every format is written from."""
        return importlib.import_module(self._document_module).document(self)

    def to_json(self, path: _Path | None = None) -> str:
        """Return the result as JSON text, and write it to `path` if one is given."""
        return json_results.to_json(self, self._kind, path)

    @classmethod
    def from_json(cls, source: _Path) -> Self:
        """Load a result from JSON text or from a file. Files of earlier releases always load."""
        return json_results.from_json(cls, cls._kind, source)

    def to_html(self, path: _Path | None = None, *, title: str | None = None) -> str:
        """Return the report as one self-contained page, and write it to `path` if one is given.

        A `title`, such as the name of the book, heads the page.
        """
        page: str = _writers().WRITERS[".html"].content(self.document().titled(title)).decode()
        if path is not None:
            write_text(path, page)
        return page

    def to_excel(self, path: _Path, *, title: str | None = None) -> None:
        """Write a workbook: a cover under `title`, every table, and what each column means."""
        _writers().write(self.document().titled(title), path, ".xlsx")


def _writers() -> Any:
    return importlib.import_module("wcrisk.report.writers")
