"""A result laid out for people: blocks of text, tables and charts, and where each is shown."""

import enum
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Literal, ParamSpec, TypeVar

from wcrisk.core.charts import Chart

if TYPE_CHECKING:
    import pandas as pd

_Arguments = ParamSpec("_Arguments")
_Subject = TypeVar("_Subject")


class Medium(enum.Flag):
    """Where a part of a document is shown. Join several with ``|``."""

    SCREEN = enum.auto()
    # What --full prints after the screen.
    FULL = enum.auto()
    REPORT = enum.auto()
    # Each `Sheet` is a sheet, and the other blocks make the cover.
    WORKBOOK = enum.auto()


SCREEN, FULL, REPORT, WORKBOOK = Medium


@dataclass(frozen=True)
class Heading:
    """The heading of a section or, at `level` 2, of a part of one."""

    text: str
    level: int = 1
    new_page: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Texts that each start a line. A plain paragraph of one text can be given as a `str`."""

    lines: Sequence[str]
    style: Literal["plain", "finding", "quiet", "note"] = "plain"


@dataclass(frozen=True)
class Items:
    """A list of sentences, under a title that may be empty."""

    title: str
    texts: Sequence[str]


@dataclass(frozen=True)
class Facts:
    """Texts by name, such as settings or definitions."""

    title: str
    texts: Mapping[str, str]


@dataclass(frozen=True)
class TextTable:
    """Formatted cells. The first column holds names and the others figures.

    A narrow screen cuts names. If they are `labels`, whose every word counts, it wraps them.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: bool = False


@dataclass(frozen=True)
class Column:
    """How a workbook heads and defines a column. One of `money` gets the document's unit."""

    heading: str
    meaning: str = ""
    money: bool = False


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table with all its digits, what it is `about`, and its `columns` by their keys."""

    name: str
    table: "pd.DataFrame"
    about: str = ""
    columns: Mapping[str, Column] = field(default_factory=dict)


Block = Heading | Paragraph | Items | Facts | TextTable | Chart | Sheet
# What builds a part yields blocks. None, and a text or a list that is empty, are left out.
Blocks = Iterable[Block | str | None]


@dataclass(frozen=True)
class Part:
    """Some blocks, which are built only when one of their `media` is written."""

    media: Medium
    build: Callable[[], Blocks]
    # For a part of the screen that advises --full: what takes its place once that is given.
    build_in_full: Callable[[], Blocks] | None = None


def part(
    media: Medium,
    build: Callable[_Arguments, Blocks],
    *arguments: _Arguments.args,
    **keywords: _Arguments.kwargs,
) -> Part:
    """Return the part that ``build(*arguments, **keywords)`` gives."""
    return Part(media, partial(build, *arguments, **keywords))


def screen_part(build: Callable[[_Subject, bool], Blocks], subject: _Subject) -> Part:
    """Return a part of the screen, by ``build(subject, full)``: is all else printed after it?"""
    return Part(SCREEN, partial(build, subject, False), partial(build, subject, True))


@dataclass(frozen=True)
class Document:
    """The parts of a result, in the order of reading. All text is plain: the writers escape it.

    Attributes
    ----------
    subject : str
        The kind of result, such as "Wrong-way risk stress test".
    parts : sequence of Part
    unit : str or None
        Of the amounts, if it is known.
    title : str or None
        The user's own, which then goes above the subject.
    """

    subject: str
    parts: Sequence[Part]
    unit: str | None = None
    title: str | None = None

    def titled(self, title: str | None) -> "Document":
        """Return the document under the user's `title`, if there is one."""
        return replace(self, title=title) if title else self

    def blocks(self, medium: Medium) -> list[Block]:
        """Build the blocks of one medium."""
        return kept(block for each in self.parts if each.media & medium for block in each.build())

    def in_full(self) -> list[Block]:
        """Build what --full prints: the screen, and then the rest."""
        screen = [each.build_in_full or each.build for each in self.parts if each.media & SCREEN]
        return kept(block for build in screen for block in build()) + self.blocks(FULL)


def kept(built: Blocks) -> list[Block]:
    """Return the blocks that are not empty."""
    return [block for block in map(_without_blanks, built) if block is not None]


def _without_blanks(block: Block | str | None) -> Block | None:
    match block:
        case str():
            return Paragraph([block]) if block else None
        case Paragraph(lines, style):
            return Paragraph([line for line in lines if line], style) if any(lines) else None
        case Items(title, texts):
            return Items(title, [text for text in texts if text]) if any(texts) else None
        case Facts(_, texts) if not texts:
            return None
    return block


def sentences(*texts: str | None) -> str:
    """Join the texts that are not empty."""
    return " ".join(filter(None, texts))
