"""A file's bytes as blocks of whole UTF-8 lines, whatever its compression and encoding."""

import bz2
import codecs
import difflib
import hashlib
import io
import itertools
import lzma
import os
import re
import zipfile
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, TypeVar

from wcrisk.core.errors import InputError
from wcrisk.core.frozen import Source
from wcrisk.tables.origin import Origin

# ISA-L unpacks three times as fast as zlib, but is not built for every processor.
if TYPE_CHECKING or find_spec("isal") is None:
    import zlib
else:
    from isal import isal_zlib as zlib

FilePath = str | os.PathLike[str]

_Item = TypeVar("_Item")

# Large enough that the Python work for a block is a small part of the whole.
BLOCK_BYTES = 1 << 23
# Blocks start small: the first ones are parsed the slow way, to learn the columns.
FIRST_BLOCK_BYTES = 1 << 17
# Items made ahead of the caller: two keep a thread busy, and more only take memory.
_AHEAD = 2
_GZIP, _XZ, _BZ2 = b"\x1f\x8b", b"\xfd7zXZ\0", re.compile(rb"BZh\d1AY&SY")
_GZIP_FORMAT = 16 + zlib.MAX_WBITS
# The endings of a file's name that tell its format and compression.
ENDING = re.compile(r"(?i)(\.(csv|tsv|txt|xlsx|parquet|feather|gz|bz2|xz|zip))+$")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A writer whose quote character is left unset puts a NUL on each side of every cell.
_NUL_QUOTED = re.compile(rb"#?\0[^\0\n]{2,}\0[,;\t|]\0")
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"]


def opened(path: FilePath, origin: Origin) -> AbstractContextManager[Iterator[bytes]]:
    """Open a file as blocks of bytes, unpacked if it is compressed. The last sets the source."""
    return blocks_of(open_file(path), Path(path).name, origin)


def open_file(path: FilePath) -> IO[bytes]:
    """Open a file, or say why that fails."""
    try:
        return open(path, "rb")
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None


def unreadable(path: FilePath, error: Exception) -> InputError:
    """Return the error for a path that cannot be opened."""
    reason = getattr(error, "strerror", None) or error
    return InputError(f"Cannot read {path}: {reason}. {_instead(Path(path))}")


@contextmanager
def blocks_of(file: IO[bytes], name: str, origin: Origin) -> Iterator[Iterator[bytes]]:
    """Like `opened`, for a file that is open. It is closed afterwards."""
    with file, read_ahead(_blocks(file, name, origin)) as blocks:
        yield blocks


def _instead(path: Path) -> str:
    """Suggest a file for a path that is a slip for another name."""
    try:
        names = os.listdir(path.parent)
    except (OSError, ValueError):
        names = []
    close = [] if os.path.lexists(path) else difflib.get_close_matches(path.name, names, 1)
    return f"Did you mean {path.with_name(close[0])}?" if close else "Check the path."


@contextmanager
def read_ahead(items: Iterator[_Item]) -> Iterator[Iterator[_Item]]:
    """Make the next items on another thread, while the caller works on this one."""

    pool = ThreadPoolExecutor(1)

    def ahead() -> Iterator[_Item]:
        waiting = deque(pool.submit(lambda: next(items, None)) for _ in range(_AHEAD))
        while (item := waiting.popleft().result()) is not None:
            waiting.append(pool.submit(lambda: next(items, None)))
            yield item

    try:
        yield ahead()
    finally:
        pool.shutdown(cancel_futures=True)


def _blocks(file: IO[bytes], name: str, origin: Origin) -> Iterator[bytes]:
    digest = hashlib.sha256()

    def hashed() -> Iterator[bytes]:
        size, total = FIRST_BLOCK_BYTES, 0
        while block := file.read(_to_line_end(file, size)):
            digest.update(block)
            yield block
            # Threads wait for each other at the first and last block, so those stay a small part.
            total += len(block)
            if size < BLOCK_BYTES // 4 or total >= 16 * size:
                size = min(2 * size, BLOCK_BYTES)

    try:
        rest = hashed()
        first = next(rest, b"")
        blocks = itertools.chain([first], rest)
        if first.startswith(_XZ) or _BZ2.match(first):
            opener = lzma.LZMAFile if first.startswith(_XZ) else bz2.BZ2File
            with opener(io.BytesIO(b"".join(blocks))) as unpacked:
                yield from iter(lambda: unpacked.read(BLOCK_BYTES // 8), b"")
        else:
            yield from _unpacked(blocks) if first.startswith(_GZIP) else blocks
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if reason := getattr(error, "strerror", None):
            raise origin.error(f"reading failed ({reason}). Copy the file again.") from None
        problem = f"the compressed file is truncated or damaged ({error}). Write or copy it again."
        raise origin.error(problem) from None
    origin.source = Source(name, digest.hexdigest())


def _to_line_end(file: IO[bytes], size: int) -> int:
    """Stretch `size` to the next line end, if one is near. That spares `lines` a copy."""
    # To seek in a member of an archive is to unpack it again.
    if not isinstance(file, io.BufferedReader) or not file.seekable():
        return size
    start = file.tell()
    file.seek(start + size)
    size += len(file.readline(size))
    file.seek(start)
    return size


def _unpacked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack gzip members a block a call. The gzip module's small steps keep threads waiting."""
    member, output, size = zlib.decompressobj(_GZIP_FORMAT), b"", FIRST_BLOCK_BYTES
    for data in blocks:
        while data := data.lstrip(b"\0") if member.eof else data:
            if member.eof:
                member = zlib.decompressobj(_GZIP_FORMAT)
            output += member.decompress(data, size)
            data = member.unused_data if member.eof else member.unconsumed_tail
            if len(output) >= FIRST_BLOCK_BYTES:
                yield output
                output, size = b"", min(2 * size, BLOCK_BYTES // 2)
    if not member.eof:
        raise zlib.error("it ends early")
    if output:
        yield output


def lines(first: bytes, rest: Iterator[bytes], origin: Origin) -> Iterator[bytes]:
    """Yield UTF-8 text in blocks that end where a line does, with ``\\n`` for every line end."""
    if _NUL_QUOTED.match(first):
        first, rest = first.replace(b"\0", b""), (block.replace(b"\0", b"") for block in rest)
        rest = filter(None, rest)
    encoding = _marked_encoding(first) or _checked(origin.dialect.encoding)
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    block, tail, guessed = first, b"", None
    while block:
        following = next(rest, b"")
        try:
            text = decoder.decode(block, not following).encode() if decoder else block
            if b"\r" in text or tail.endswith(b"\r"):
                text, tail = tail + text, b""
                # A CR at the very end waits for the LF that may start the next block.
                held = b"\r" if following and text.endswith(b"\r") else b""
                text = text.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n") + held
            cut = text.rfind(b"\n") + 1 if following else len(text)
            if cut == len(text) and (cut or not following):
                text, tail = tail + text, b""
            elif cut:
                text, tail = b"".join([tail, memoryview(text)[:cut]]), text[cut:]
            else:
                text, tail = b"", tail + text
            if decoder is None and not text.isascii() and not _is_utf8(text):
                guessed = guessed or _guess(text, origin)
                text = _decode_guessed(text, guessed).encode()
        except UnicodeError as error:
            bad = getattr(error, "object", b"")[getattr(error, "start", 0) :][:8]
            problem = f"the bytes {bad!r} are not {encoding or guessed} text. {_remedy(origin)}"
            raise origin.error(problem) from None
        if not following and not text.endswith(b"\n"):
            origin.open_ended, text = True, text + b"\n"
        if text:
            yield text
        block = following


def _checked(encoding: str | None) -> str | None:
    if encoding is not None:
        try:
            "".encode(encoding)
        except (LookupError, TypeError, UnicodeError):
            problem = f"encoding must name one, such as cp1252 or gbk, but it is {encoding!r}."
            raise InputError(problem) from None
    return encoding


def _marked_encoding(start: bytes) -> str | None:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:200:2], start[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return name
    return None


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _guess(text: bytes, origin: Origin) -> str:
    """Choose a code page. Only names depend on it, and a wrong one fails to match."""
    words = list(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][^\n,;\t|\"]*", text)))
    broken = [word for word in words if not _is_utf8(word)]
    letters = b"".join(broken)
    high = len(re.findall(rb"[\x80-\xff]", letters))
    # Western names are mostly ASCII, with an accent here and there.
    western = not re.search(rb"[\x80-\xff]{3}", letters) and 2 * high <= len(letters) + 1
    if western or high == 1:
        encoding = "cp1252"
    else:
        from charset_normalizer import from_bytes

        found = list(from_bytes(b"\n".join(words[:2000]), cp_isolation=_CODE_PAGES))
        # A name or two is too little to tell code pages apart, and so is a close second.
        clear = high >= 40 and bool(found) and found[0].chaos <= 0.05
        if not clear or any(
            other.chaos < found[0].chaos + 0.05 and other.coherence > found[0].coherence - 0.1
            for other in found[1:]
        ):
            raise origin.error(f"it is not UTF-8, and {_readings(broken[0])}. {_remedy(origin)}")
        encoding = found[0].encoding
    other = origin.option("encoding", "NAME")
    origin.note(f"it is not UTF-8; took it as {encoding}. If names look wrong, give {other}.")
    return encoding


def _remedy(origin: Origin) -> str:
    return f"Save it as UTF-8, or give its encoding, as in {origin.option('encoding', 'cp1250')}."


def _readings(word: bytes) -> str:
    """Show a word in each code page that can hold it, for the user to recognise."""
    texts = {page: word.decode(page, "replace") for page in ("cp1252", *_CODE_PAGES)}
    shown = [f"{text[:20]!r} in {page}" for page, text in texts.items() if "\ufffd" not in text]
    return "its encoding is unclear" + (f": a name reads {', '.join(shown)}" if shown else "")


def _decode_guessed(text: bytes, encoding: str) -> str:
    if encoding != "cp1252":
        return text.decode(encoding)
    # A UTF-8 file that was edited in another program has both kinds of letter.
    mixed = text.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) - 0xDC00]).decode(encoding), mixed)
