"""Evidence packs: a result with its report, its workbook, and a manifest to make it again."""

import hashlib
import importlib.metadata
import json
import math
import os
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from wcrisk.core import json_results
from wcrisk.core.documented import Documented
from wcrisk.core.files import write_folder
from wcrisk.core.formats import counted
from wcrisk.core.record import Record, differences, source_of
from wcrisk.counterparty.stress.proof_check import check
from wcrisk.report.document import FULL, REPORT, SCREEN, WORKBOOK, Blocks, Document, Items, part
from wcrisk.report.record import leaves
from wcrisk.report.writers import WRITERS

MANIFEST, RESULT = "manifest.json", "result.json"
_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "pyarrow", "highspy")
# Another processor or library rounds differently, by far less than this.
_TOLERANCE = 1e-6
_SHOWN = 12


@dataclass(frozen=True)
class Manifest:
    """How a pack was made.

    The `command` was run in `directory`. `paths` locate the files of the `record` from there, and
    `contents` has the SHA-256 of each other file of the pack.
    """

    command: tuple[str, ...]
    directory: str
    record: Record
    paths: Mapping[str, str]
    versions: Mapping[str, str]
    contents: Mapping[str, str]


def write_pack(
    folder: Path,
    result: Any,
    document: Document,
    command: list[str],
    paths: Mapping[str, str],
    proof: Mapping[str, bytes],
) -> None:
    """Write a pack, whole or not at all. `proof` has further files, by name."""
    files = {
        RESULT: result.to_json().encode(),
        "report.html": WRITERS[".html"].content(document),
        "workbook.xlsx": WRITERS[".xlsx"].content(document),
        **proof,
    }
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    versions = {"wcrisk": result.record.version, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in _LIBRARIES}
    manifest = Manifest(tuple(command), os.getcwd(), result.record, paths, versions, hashes)
    write_folder(folder, files | {MANIFEST: json_results.to_json(manifest, "pack").encode()})


def changed_files(pack: Path, manifest: Manifest, directory: Path) -> Iterator[str]:
    """Name the files of the pack, and the inputs, that are not as the manifest has them."""
    present = {path.name for path in pack.iterdir() if not path.name.startswith(".")}
    for name in sorted({*present, *manifest.contents} - {MANIFEST}):
        found = source_of(pack / name) if name in present else None
        if name not in manifest.contents:
            yield f"{name} was added to the pack."
        elif found is None or found.sha256 != manifest.contents[name]:
            yield f"{name} in the pack {'has changed' if found else 'is missing'}."
    for role, source in manifest.record.files.items():
        path = directory / manifest.paths.get(role, source.name)
        # A table in parts is hashed as it is read.
        if not path.is_dir() and (found := source_of(path)) != source:
            yield f"The input {path} ({role}) {'has changed' if found else 'is missing'}."


def changed_results(pack: Path, manifest: Manifest, result: Any) -> Iterator[str]:
    """Name the settings, files and figures in which a new `result` differs from the pack's."""
    for key, (old, new) in differences(manifest.record, result.record).items():
        if key != "version":
            yield f"{key}: {old} in the manifest, {new} now."
    try:
        stored = dict(leaves(json.loads((pack / RESULT).read_bytes())))
    except (OSError, ValueError, RecursionError):
        yield f"{RESULT} cannot be read."
        return
    again = dict(leaves(json.loads(result.to_json())))
    # A later version may add keys, but must keep those of the pack.
    for key in stored | again if manifest.record.version == result.record.version else stored:
        if key != "record.version" and not _same(stored.get(key), again.get(key)):
            yield f"{key}: {stored.get(key)} in {RESULT}, {again.get(key)} now."


def false_proofs(pack: Path, manifest: Manifest) -> Iterator[str]:
    """Name what is false in a stress pack's proof. This runs our own copy of its check.py."""
    try:
        for figure, _, claims in check(pack) if manifest.command[0] == "stress" else ():
            yield from (f"{figure}: it is false that {claim}." for claim in claims)
    except (OSError, LookupError, ValueError, TypeError, BadZipFile) as error:
        yield f"The proof cannot be read: {error}"


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
    return bool(old == new)


@dataclass(frozen=True, eq=False)
class Verification(Documented):
    """What was found on running a pack's `command` again. It is `verified` if nothing differs."""

    _kind = "verification"
    _document_module = __name__

    command: str
    verified: bool
    differences: tuple[str, ...]
    notes: tuple[str, ...]


def document(found: Verification) -> Document:
    """Lay out a verification."""
    every = SCREEN | REPORT | WORKBOOK
    rest = part(
        FULL | REPORT | WORKBOOK, lambda: [Items("More differences", found.differences[_SHOWN:])]
    )
    return Document("Verification of a pack", [part(every, _verdict, found), rest], None)


def _verdict(found: Verification) -> Blocks:
    yield f"The pack's command: {found.command}"
    if found.verified:
        yield "Verified: every file has its hash, and the command gives the same result again."
    else:
        count = counted(len(found.differences), "difference", "differences")
        yield Items(f"Not verified: {count}", found.differences[:_SHOWN])
