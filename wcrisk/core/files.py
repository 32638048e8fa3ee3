"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from wcrisk.core.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Such as ".pdf". A date or the random end of a temporary name is not one.
_FORMAT_ENDING = re.compile(r"\.[a-z][a-z0-9]{1,6}")


def check_target(path: Path, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse a path that cannot be written or is one of `inputs`. Call it before long work."""
    final = os.path.realpath(path)
    exists = os.path.exists(path)
    if exists and not os.path.isfile(path):
        problem = "it is not a regular file. Give a file name."
    elif not os.path.isdir(os.path.dirname(final)):
        problem = "give a file name in a folder that exists."
    elif exists and any(own and os.path.exists(own) and path.samefile(own) for own in inputs):
        problem = "that would overwrite an input. Choose another name."
    elif not os.access(os.path.dirname(final), os.W_OK) or (
        exists and not os.access(path, os.W_OK)
    ):
        problem = "it is read-only, or its folder is. Choose another path."
    else:
        return
    raise InputError(f"Cannot write {path}: {problem}")


def check_ending(path: Path, ending: str) -> None:
    """Refuse to write a format under the name of another, or over a file that may be another."""
    suffix = path.suffix.lower()
    if suffix == ending or (suffix, ending) == (".htm", ".html"):
        return
    if _FORMAT_ENDING.fullmatch(suffix):
        problem = f"its name ends in {path.suffix}, but that is not its format"
    elif os.path.isfile(path) and os.path.getsize(path):
        problem = "that would overwrite a file of another kind"
    else:
        return
    raise InputError(f"Cannot write {path}: {problem}. End the name in {ending}.")


def write_text(path: str | os.PathLike[str], text: str) -> Path:
    """Write `text` as UTF-8, as `write_bytes` does."""
    return write_bytes(path, text.encode())


def write_bytes(path: str | os.PathLike[str], content: bytes) -> Path:
    """Write a file atomically: a failure leaves an earlier one as it was."""
    target = Path(path)
    # Resolved, so that a link is written through and not replaced.
    final = Path(os.path.realpath(target))
    check_target(target)
    draft = final.with_name(f".{final.name}.{secrets.token_hex(4)}.tmp")
    try:
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if final.exists():
                draft.chmod(final.stat().st_mode)
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from None
    return target


def check_new_folder(path: Path) -> None:
    """Refuse a folder that cannot be made, or that holds anything. Call it before long work."""
    if not os.path.lexists(path):
        check_target(path)
    elif not os.path.isdir(path) or os.listdir(path):
        raise InputError(f"Cannot write {path}: it is in use. Give a new or an empty folder.")


def write_folder(path: Path, files: Mapping[str, bytes]) -> None:
    """Make a folder of `files` atomically: a failure leaves none of them."""
    check_new_folder(path)
    final = Path(os.path.realpath(path))
    draft = final.with_name(f".{final.name}.{secrets.token_hex(4)}.tmp")
    try:
        draft.mkdir()
        for name, content in files.items():
            write_bytes(draft / name, content)
        if final.exists():
            final.rmdir()
        draft.rename(final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_csv(path: str | os.PathLike[str], table: Any, index: bool = True) -> Path:
    """Write a DataFrame atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    safe = table.reset_index() if index else table.copy()
    for position in range(safe.shape[1]):
        column = safe.iloc[:, position]
        if column.dtype.kind not in "biufmM":
            safe.isetitem(position, column.astype(object).map(_inert))
    safe = safe.rename(columns=_inert)
    return write_text(path, safe.to_csv(index=False, lineterminator="\r\n"))


def _inert(cell: Any) -> Any:
    risky = isinstance(cell, str) and cell.lstrip(" \n").startswith(_FORMULA_STARTS)
    return f"'{cell}" if risky else cell
