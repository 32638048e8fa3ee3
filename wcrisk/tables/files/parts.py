"""One table in several files: a folder or a zip archive of parts with the same columns."""

import hashlib
import io
import os
import re
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias
from urllib.parse import unquote

import pyarrow as pa

from wcrisk.core import checks
from wcrisk.core.frozen import Source
from wcrisk.tables import headers
from wcrisk.tables.files import streams
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

# How to open each file, by its path from the top, with slashes.
Files: TypeAlias = Mapping[str, Callable[[], IO[bytes]]]
Parser: TypeAlias = Callable[[Iterator[bytes], Origin], Iterator[Table]]

# What Spark, macOS and Excel leave beside the data.
_SYSTEM_FILE = re.compile(r"(^|/)([._][^/=]*(/|$)|~\$)")
_NO_TABLE = re.compile(r"(?i)\.(md|pdf|docx?|html?|xml|json|ya?ml|log|png|jpe?g|py)$|readme[^/]*$")
_TIME = re.compile(
    r"(?i)(?<!\d)(\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d[-_.]\d\d[-_.]\d{4}|\d+(\.\d+)?[dwmy](?![a-z]))(?!\d)"
)
# A name that counts steps in time, and does not say how long they are.
_STEP = re.compile(r"(?i)(?<![a-z\d])(t|q|time|step|date|day|week|month|year|tenor)[-_ ]?\d+[._]")


def in_folder(path: Path) -> Files:
    """Return the files in a folder, and in those below it."""

    def stop(error: OSError) -> None:
        raise streams.unreadable(error.filename, error)

    walk = os.walk(path, onerror=stop, followlinks=True)
    found = (Path(folder, name) for folder, _, names in walk for name in names)
    return {file.relative_to(path).as_posix(): partial(streams.open_file, file) for file in found}


def in_archive(data: bytes, origin: Origin) -> Files:
    """Return the files in a zip archive."""

    def opened(name: str) -> IO[bytes]:
        try:
            return archive.open(name)
        except (RuntimeError, zipfile.BadZipFile) as error:
            raise origin.error(f"it cannot be unpacked here ({error}). Unpack it first.") from None

    archive = zipfile.ZipFile(io.BytesIO(data))
    return {i.filename: partial(opened, i.filename) for i in archive.infolist() if not i.is_dir()}


def pieces(files: Files, origin: Origin, parse: Parser) -> Generator[Table, None, None]:
    """Yield the rows of every file in turn, with the columns that their paths give."""
    names = _tables(files, origin)
    if len(names) == 1 and "=" not in names[0]:
        source = origin.source
        with streams.blocks_of(files[names[0]](), names[0], origin) as blocks:
            yield from parse(blocks, origin)
        origin.source = source or origin.source
        return
    origin.note(f"joined the rows of {len(names):,} files: {checks.listing(names, 3)}.")
    digest, first, offset = hashlib.sha256(), None, 0
    for name, time in zip(names, _times(names), strict=True):
        terms = origin.dialect, origin.vocabulary, origin.kind, origin.speller
        part = Origin(os.path.join(origin.name, name), *terms, notes=origin.notes)
        origin.parts.append((offset, part.name))
        with streams.blocks_of(files[name](), name, part) as blocks:
            for piece in parse(blocks, part):
                piece = _with_path(piece, name, time, origin)
                if first is None:
                    first, origin.preamble, origin.unit_row = piece, part.preamble, part.unit_row
                    origin.separator = part.separator
                origin.formats_unknown |= part.formats_unknown
                rows = piece.rows + origin.parts[-1][0]
                offset = max(offset, int(rows.max(initial=0)))
                yield Table(origin, first.header, _aligned(piece, first), rows)
        # A title of a later file may state a unit, as a footnote may.
        origin.footnotes += [
            t for t in (*part.preamble, *part.footnotes) if t not in origin.preamble
        ]
        digest.update(f"{name} {part.source and part.source.sha256}\n".encode(errors="replace"))
    origin.source = origin.source or Source(Path(origin.name).name, digest.hexdigest())


def _tables(files: Files, origin: Origin) -> list[str]:
    """Return the names of the files that hold rows, with part 2 before part 10."""
    if any(re.search(r"(^|/)(_delta_log/|\.hoodie/)|\.metadata\.json$", name) for name in files):
        raise origin.error(
            "this is a Delta, Hudi or Iceberg table, whose folder keeps deleted rows too. Export "
            "it as Parquet."
        )
    shown = [name for name in files if not _SYSTEM_FILE.search(name)]
    if others := list(filter(_NO_TABLE.search, shown)):
        origin.note(f"left out {checks.listing(others, 5)}: no tables.")
    if len(others) == len(shown):
        raise origin.error("there is no table in it. Give a CSV, Excel, Parquet or Feather file.")
    tables, stems = {*shown} - {*others}, dict[str, str]()
    for name in sorted(tables):
        if (other := stems.setdefault(streams.ENDING.sub("", name), name)) != name:
            raise origin.error(f"{other} and {name} look like one table twice. Keep one of them.")
    return sorted(tables, key=lambda name: (re.sub(r"\d+", lambda m: m[0].zfill(20), name), name))


def _times(names: Sequence[str]) -> list[str | None]:
    """Return the date or tenor in each name, if the names differ in nothing else."""
    for place in range(len(_TIME.findall(names[0]))):
        found = [m for name in names for m in list(_TIME.finditer(name))[place : place + 1]]
        rest = {(m.string[: m.start()], m.string[m.end() :]) for m in found}
        if len(found) == len(names) > 1 and len(rest) == 1:
            return [m[0].replace("_", "-") for m in found]
    return [None] * len(names)


def _with_path(piece: Table, name: str, time: str | None, origin: Origin) -> Table:
    """Add a column for each folder named like ``date=2024-01-31``, or for the file's `time`."""
    added = {unquote(k): unquote(v) for k, v in re.findall(r"([^/=]+)=([^/]*)/", name)}
    added = {key: text for key, text in added.items() if key not in piece.header}
    timed = time or _STEP.search(name)
    if timed and not added and all(piece.find(role) is None for role in origin.vocabulary.times):
        if all(piece.find(role) is None for role in origin.vocabulary.labels):
            raise piece.origin.error(
                "its name has a time, but no column says which row continues which scenario. Add "
                "a scenario column to each file."
            )
        if time:
            origin.note("took each file's date from its name.")
            added = {"date": time}
    # Row numbers that were saved with each part start again in the next.
    kept = [
        n for n, c in enumerate(piece.cells) if piece.header[n] or not pa.types.is_integer(c.type)
    ]
    # Hive and Spark write this for a missing value.
    texts = [text.replace("__HIVE_DEFAULT_PARTITION__", "") for text in added.values()]
    return replace(
        piece,
        header=(*(piece.header[n] for n in kept), *map(headers.tidy, added)),
        cells=(
            *(_widened(piece.cells[n]) for n in kept),
            *(pa.repeat(t, len(piece)) for t in texts),
        ),
    )


def _widened(cells: Any) -> Any:
    """Return numbers as doubles, because one part's may all be whole. Long ids become text."""
    try:
        return cells if pa.types.is_string(cells.type) else cells.cast(pa.float64())
    except pa.ArrowInvalid:
        return cells.cast(pa.string()).fill_null("")


def _aligned(piece: Table, first: Table) -> tuple[Any, ...]:
    """Return the cells of `piece` in the order of the columns of `first`."""
    other, cells = first.origin.name, tuple(piece.cells)
    remedy = "Keep the parts of one table together and nothing else, or give one file."
    if piece.header != first.header:
        columns = dict(zip(piece.header, cells, strict=True))
        if sorted(columns) != sorted(first.header) or len(columns) < len(cells):
            odd = checks.listing(sorted({*columns} ^ {*first.header}) or piece.header, 5)
            raise piece.origin.error(f"it and {other} differ in the columns {odd}. {remedy}")
        cells = tuple(columns[name] for name in first.header)
    if piece.origin.unit_row != first.origin.unit_row:
        raise piece.origin.error(f"its row of units is not that of {other}. {remedy}")
    for name, ours, theirs in zip(first.header, cells, first.cells, strict=True):
        if ours.type != theirs.type:
            problem = f"{name!r} is stored as text in one of it and {other}, and as numbers in one."
            raise piece.origin.error(f"{problem} Save all parts alike.")
    return cells
