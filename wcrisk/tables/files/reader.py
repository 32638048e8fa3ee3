"""A file of any format as a stream of tables."""

import codecs
import itertools
import os
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from wcrisk.tables.files import columnar, delimited, parts, streams
from wcrisk.tables.files.streams import FilePath
from wcrisk.tables.origin import Origin
from wcrisk.tables.table import Table

_ZIP_OR_XLS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Reporting tools save such pages under the name of a workbook.
_MARKUP = (b"<!doctype html", b"<html", b"<table", b"<?xml")


@contextmanager
def opened(
    path: FilePath, origin: Origin, fits: Callable[[Table], bool]
) -> Iterator[Iterator[Table]]:
    """Open a file or folder as a stream of at least one piece, none of them empty.

    The format is told from the bytes, not from the name. `fits` picks the sheet of a workbook.
    """
    # Unpacking, decoding, parsing and the caller's own work each run on a thread.
    with ExitStack() as threads:
        parse, where = partial(_pieces, fits=fits), os.path.expanduser(path)
        if os.path.isdir(where):
            pieces = parts.pieces(parts.in_folder(Path(where)), origin, parse)
        else:
            pieces = parse(threads.enter_context(streams.opened(where, origin)), origin)
        threads.callback(pieces.close)

        def rest() -> Iterator[Table]:
            yield from threads.enter_context(streams.read_ahead(pieces))

        # Parsing goes on once the caller has seen the first piece, and said where the numbers are.
        yield _with_data(itertools.chain(itertools.islice(pieces, 1), rest()), origin)


def _pieces(
    blocks: Iterator[bytes], origin: Origin, fits: Callable[[Table], bool]
) -> Generator[Table, None, None]:
    """Parse the bytes of one file."""
    first, dialect = next(blocks, b""), origin.dialect
    if first.startswith(_ZIP_OR_XLS):
        from wcrisk.tables.files import workbooks

        if workbooks.is_archive(data := b"".join([first, *blocks])):
            parse = partial(_pieces, fits=fits)
            yield from parts.pieces(parts.in_archive(data, origin), origin, parse)
        else:
            yield workbooks.sheet_table(data, origin, fits)
    elif dialect.sheet is not None:
        raise origin.error(f"the sheet {dialect.sheet!r} was given, but this is no workbook.")
    elif first.startswith(columnar.SIGNATURES):
        yield from columnar.pieces(b"".join([first, *blocks]), origin)
    elif first[257:263] in (b"ustar\0", b"ustar "):
        raise origin.error("this is a tar archive. Unpack it, and give the table or folder in it.")
    elif first.lstrip(codecs.BOM_UTF8 + b" \r\n")[:14].lower().startswith(_MARKUP):
        raise origin.error("this is HTML or XML. Open it, and save the table as xlsx or CSV.")
    else:
        with streams.read_ahead(streams.lines(first, blocks, origin)) as lines:
            yield from delimited.pieces(lines, origin)


def _with_data(pieces: Iterator[Table], origin: Origin) -> Iterator[Table]:
    """Leave out empty rows, and refuse a table that has no others."""
    found = False
    for piece in pieces:
        empty = np.ones(len(piece), dtype=bool)
        for column in range(len(piece.header)):
            empty &= piece.blank(column)
            if not empty.any():
                break
        if not empty.all():
            found = True
            yield piece.take(~empty)
    if not found:
        raise origin.error("there is a header, but no row of data below it. Export it again.")
