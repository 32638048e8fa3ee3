"""Handing over a result: its files, one screen or JSON, and the notes that go with it."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from wcrisk.cli.options import DEFAULT_REPORT, option, switch
from wcrisk.cli.output import held_remarks, note, print_lines, print_text, released_remarks
from wcrisk.core.files import check_target
from wcrisk.core.formats import counted, shortened
from wcrisk.report.document import SCREEN, Document
from wcrisk.report.terminal import SCREEN_LINES, WIDTH, lines_of, wrapped
from wcrisk.report.writers import write, writer_for


@dataclass(frozen=True, kw_only=True)
class Output:
    """The flags of every command that gives a result. The command ends by calling `deliver`."""

    full: Annotated[bool, switch("--full", "Print every table and note, not one screen.")] = False
    report: Annotated[
        Path | None,
        option("--report", f"Write a report for a browser; by default {DEFAULT_REPORT}.", "[FILE]"),
    ] = None
    export: Annotated[
        Path | None, option("--export", "Write every table to an Excel workbook.", "FILE.xlsx")
    ] = None
    title: Annotated[
        str | None, option("--title", "Head the report and the workbook with this.", "TEXT")
    ] = None
    as_json: Annotated[bool, switch("--json", "Print one JSON object.")] = False

    @property
    def stored(self) -> bool:
        """Whether every figure of the result is handed on, and not only those that are shown."""
        return self.as_json or self.export is not None

    @property
    def reported(self) -> bool:
        """Whether a report is written."""
        return self.report is not None

    @property
    def screen_only(self) -> bool:
        """Whether the first screen is all that is asked for."""
        return not (self.stored or self.full or self.reported)

    @contextmanager
    def running(self, command: str, options: Mapping[str, Any]) -> Iterator[None]:
        """Surround a `command`, which has these other `options` by the names of its parameters.

        A file that cannot be written is refused before the work is done, not after.
        """
        # Not at the top: it loads numpy, which --help does not need.
        from wcrisk.core.record import recording

        values = [v for x in options.values() for v in (x if isinstance(x, list | tuple) else [x])]
        for path, usual in self._files():
            check_target(path, [Path(value) for value in values if isinstance(value, str | Path)])
            writer_for(path, usual)
        with recording(command, options), held_remarks():
            yield

    def deliver(self, result: Any, document: Document | None = None) -> None:
        """Write the files that were asked for, and print the result and its notes.

        The `result` has ``document()`` and ``to_json()``, and may have ``notes``.
        """
        from wcrisk.core.record import attach, files_read

        for path, _ in self._files():
            check_target(path, files_read())
        attach(result)
        document = (document or result.document()).titled(self.title)
        written = " and ".join(str(write(document, *file)) for file in self._files())
        last = [f"Wrote {written}"] if written else []
        remarks = _remarks(released_remarks(), getattr(result, "notes", ()))
        if self.as_json:
            print_text(result.to_json())
        else:
            blocks = document.in_full() if self.full else document.blocks(SCREEN)
            print_lines(lines := lines_of(blocks, fit=not self.full))
            # A log has no height, so it gets every remark, each on one line.
            if not self.full and sys.stderr.isatty():
                last = [shortened(text, WIDTH) for text in last]
                remarks = _fitted(remarks, SCREEN_LINES - len(lines) - len(last))
        for text in (*remarks, *last):
            note(text)

    def _files(self) -> list[tuple[Path, str]]:
        """Return each file to write, with the ending of its usual format."""
        asked = (self.report, ".html"), (self.export, ".xlsx")
        return [(path, usual) for path, usual in asked if path is not None]


def _remarks(held: Sequence[str], notes: Sequence[str]) -> list[str]:
    """Return what was said during the work and the result's notes, once each, warnings first."""
    remarks = [*held, *(f"Note: {text}" for text in notes)]
    once: dict[str, str] = {}
    for remark in sorted(remarks, key=lambda text: not text.startswith("Warning")):
        once.setdefault(remark.removeprefix("Warning: ").removeprefix("Note: "), remark)
    return list(once.values())


def _fitted(remarks: Sequence[str], room: int) -> list[str]:
    """Return the remarks that fit in `room` lines, and a count of the others."""
    paragraphs = [wrapped(text) for text in remarks]
    lines = [line for remark in paragraphs for line in remark]
    if len(lines) <= room:
        return lines
    lines, left_out = [], []
    for text, remark in zip(remarks, paragraphs, strict=True):
        if len(lines) + len(remark) < room:
            lines += remark
        else:
            left_out.append(text)
    warned = sum(text.startswith("Warning") for text in left_out)
    counts = (warned, "warning", "warnings"), (len(left_out) - warned, "note", "notes")
    more = " and ".join(counted(*count) for count in counts if count[0])
    return [*lines, f"Not shown: {more}. Read them with --full."]
