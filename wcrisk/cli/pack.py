"""``--pack`` and ``wcrisk verify``."""

import contextlib
import dataclasses
import os
import shlex
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import wcrisk
from wcrisk.cli.command import command
from wcrisk.cli.deliver import Output
from wcrisk.cli.options import argument, option
from wcrisk.cli.output import note, released_remarks
from wcrisk.core.errors import InputError, WcriskError
from wcrisk.core.files import check_new_folder
from wcrisk.report.document import Document

if TYPE_CHECKING:
    from wcrisk.report.pack import Manifest

# These change no figure, but write a file or contact a host. A pack's command never has them.
_UNREPEATED = ("write", "scheduler")
# While a pack is verified, the result goes here and is not delivered.
_REPEATED: ContextVar[list[Any] | None] = ContextVar("repeated", default=None)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PackedOutput(Output):
    """The flags of a command whose result can be handed over as evidence."""

    pack: Annotated[
        Path | None, option("--pack", "Write the evidence that `wcrisk verify` checks.", "FOLDER")
    ] = None

    @property
    def packed(self) -> bool:
        """Whether a pack is written or verified."""
        return self.pack is not None or _REPEATED.get() is not None

    @property
    def stored(self) -> bool:
        """Whether every figure of the result is handed on."""
        return super().stored or self.packed

    @property
    def reported(self) -> bool:
        """Whether a report is written."""
        return super().reported or self.packed

    @contextlib.contextmanager
    def running(self, command: str, options: Mapping[str, Any]) -> Iterator[None]:
        """Surround a command. A folder that cannot take a pack is refused before the work."""
        if self.pack is not None:
            check_new_folder(self.pack)
        with super().running(command, {k: v for k, v in options.items() if k not in _UNREPEATED}):
            yield

    def deliver(
        self,
        result: Any,
        document: Document | None = None,
        proof: Mapping[str, bytes] | None = None,
    ) -> None:
        """Write the pack, with the files of its `proof`, and deliver the result as any other."""
        from wcrisk.core import record

        record.attach(result)
        if (repeated := _REPEATED.get()) is not None:
            repeated.append(result)
            released_remarks()
            return
        if self.pack is not None and (run := record.active()) and run.command:
            from wcrisk.report.pack import write_pack

            document = (document or result.document()).titled(self.title)
            words = _words(run.command, run.given)
            write_pack(self.pack, result, document, words, run.paths, proof or {})
        super().deliver(result, document)
        if self.pack is not None:
            note(f"Wrote the pack {self.pack}")


@command(
    "verify", "Is an evidence pack intact, and does it give its result again?", "pack/", order=90
)
def verify(
    pack: Annotated[Path, argument("What --pack wrote.", "FOLDER")],
    output: Output,
    inputs: Annotated[
        Path | None,
        option("--inputs", "Where to run the command; by default, where it ran.", "FOLDER"),
    ] = None,
) -> None:
    """Check the hashes of a pack and its inputs, run its command again, and name what differs.

    The proof of a stress test is checked too. No code of the pack is run, and the command writes
    nothing. The exit status is 1 if anything differs.
    """
    from wcrisk.core import json_results, record
    from wcrisk.report import pack as packs

    manifest = json_results.from_json(packs.Manifest, "pack", pack / packs.MANIFEST)
    _refuse_unsafe(manifest)
    record.note_file("manifest", pack / packs.MANIFEST)
    directory = inputs or Path(manifest.directory if os.path.isdir(manifest.directory) else ".")
    found = list(packs.changed_files(pack, manifest, directory))
    try:
        found += packs.changed_results(pack, manifest, _repeat(manifest.command, directory))
    except WcriskError as error:
        found.append(f"The command fails now. {error}")
    found = found or list(packs.false_proofs(pack, manifest))
    notes = [f"The pack was made by wcrisk {manifest.record.version}."]
    notes = notes[: manifest.record.version != wcrisk.__version__]
    line = shlex.join(["wcrisk", *manifest.command])
    output.deliver(packs.Verification(line, not found, tuple(found), tuple(notes)))
    if found:
        raise typer.Exit(1)


def _parser(name: str) -> Any:
    from wcrisk.cli.app import program

    commands: Mapping[str, Any] = getattr(typer.main.get_command(program(name)), "commands", {})
    return commands.get(name)


def _words(name: str, options: Mapping[str, Any]) -> list[str]:
    """Write a command with every option that has a value, so that no default can change it."""
    words = [name]
    for parameter in _parser(name).params:
        given, flag = options.get(parameter.name), parameter.opts[0]
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is None or value is False:
                continue
            if flag.startswith("-"):
                words.append(flag if value is True else f"{flag}={value}")
            else:
                words.append(os.path.join("." if str(value).startswith("-") else "", value))
    return words


def _refuse_unsafe(manifest: "Manifest") -> None:
    """Allow only a command that reads local files and computes."""
    name, *words = manifest.command or ("",)
    parameters = getattr(_parser(name), "params", [])
    barred = {*_UNREPEATED, *(field.name for field in dataclasses.fields(PackedOutput))}
    if not any(parameter.opts[0] == "--pack" for parameter in parameters):
        raise InputError(f"The manifest's command is {name!r}, which writes no pack.")
    flags = {parameter.opts[0] for parameter in parameters if parameter.name not in barred}
    for word in (*words, manifest.directory, *manifest.paths.values()):
        flag, _, value = word.partition("=") if word.startswith("--") else ("", "", word)
        # Windows opens a path that starts with two slashes on the host that it names.
        remote = value.replace("\\", "/").startswith("//")
        if remote or (word in words and word.startswith("-") and flag not in flags):
            raise InputError(
                f"The manifest has {word!r}, but verify only reads local files and computes. Make "
                "the pack again from local files, and do not edit it."
            )


def _repeat(words: tuple[str, ...], directory: Path) -> Any:
    """Run a command in `directory`, and return its result."""
    if not directory.is_dir():
        raise InputError(f"{directory} is no folder.")
    token = _REPEATED.set(results := list[Any]())
    try:
        with contextlib.chdir(directory):
            _parser(words[0]).main(list(words[1:]), "wcrisk")
    except SystemExit as stop:
        if stop.code:
            raise
    finally:
        _REPEATED.reset(token)
    return results[0]
