"""What a result was made from. Settings and files are noted where they are read."""

import dataclasses
import datetime
import functools
import hashlib
import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

import wcrisk
from wcrisk.core.checks import as_pandas
from wcrisk.core.frozen import FrozenMap, Source

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Enough hexadecimal digits of a hash to tell two inputs apart.
_SHOWN_DIGITS = 12
# A setting of more characters is data, such as a score for each scenario, and is hashed.
_LONGEST = 300
_HASHED_CELLS = 1 << 17
_BOOK = ("exposures", "counterparties")
_ACTIVE: ContextVar["Recorder | None"] = ContextVar("recorder", default=None)


@dataclass(frozen=True)
class Record:
    """All that is needed to make a result again.

    Attributes
    ----------
    version : str
        Of wcrisk.
    command : str or None
        None for a call from Python.
    as_of : date or None
        Today's date in the inputs, where they state one.
    settings : mapping
        Each option or argument that has a value, as text. Data that came from no file is a hash.
    files : mapping
        Every file that was read, by what it was read as.
    """

    version: str
    command: str | None
    as_of: datetime.date | None
    settings: Mapping[str, str]
    files: Mapping[str, Source]

    def texts(self) -> dict[str, str]:
        """Return every entry as a line of a table."""
        files = {f"file {role}": _shown(source) for role, source in self.files.items()}
        as_of = {"as-of date": str(self.as_of)} if self.as_of else {}
        return {"version": self.version, **as_of, **self.settings, **files}


def differences(before: Record, after: Record) -> dict[str, tuple[str, str]]:
    """Return the entries that differ. A file that only has another name does not."""
    old, new = before.texts(), after.texts()
    for role in before.files.keys() & after.files.keys():
        if before.files[role].sha256 == after.files[role].sha256:
            del old[f"file {role}"], new[f"file {role}"]
    old["run from"], new["run from"] = (
        f"wcrisk {record.command}" if record.command else "Python" for record in (before, after)
    )
    pairs = {key: (old.get(key, "none"), new.get(key, "none")) for key in old | new}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


@dataclass
class Recorder:
    """Collects a `Record` while a command or a function runs with the options `given`."""

    command: str | None
    given: Mapping[str, Any]
    as_of: datetime.date | None = None
    files: dict[str, Source] = field(default_factory=dict)
    paths: dict[str, str] = field(default_factory=dict)

    def note_file(self, role: str, path: str, source: Source) -> None:
        """Note a file, once. A second file in one role gets a number."""
        key, count = role, 1
        while self.files.setdefault(key, source).sha256 != source.sha256:
            key = f"{role} {(count := count + 1)}"
        self.paths.setdefault(key, path)

    def record(self) -> Record:
        """Return what has been noted so far. An input that a reader made brings its own record."""
        settings: dict[str, str] = {}
        for name, value in self.given.items():
            if isinstance(made := getattr(value, "record", None), Record):
                settings |= {f"{name}.{key}": text for key, text in made.settings.items()}
                for role, source in made.files.items():
                    usual = name in _BOOK or role not in _BOOK
                    self.note_file(role if usual else name.replace("_", "-"), source.name, source)
            elif value is not None and not self._names_file(name, value) and (text := _text(value)):
                settings[name] = text if len(text) <= _LONGEST else _hashed("list", [text.encode()])
            self.as_of = self.as_of or getattr(value, "as_of", None)
        files = FrozenMap(self.files)
        return Record(wcrisk.__version__, self.command, self.as_of, FrozenMap(settings), files)

    def _names_file(self, option: str, value: Any) -> bool:
        """Tell whether the files say all about an option. A second cube takes the option's name."""
        if not isinstance(value, str | os.PathLike):
            return False
        given, role = Path(os.path.expanduser(value)), option.replace("_", "-")
        if option in (*_BOOK, "path"):
            return any(given in (Path(path), Path(path).parent) for path in self.paths.values())
        keys = [key for key, path in self.paths.items() if Path(path) == given]
        if keys and role not in keys and keys[-1].split()[0] in _BOOK:
            self.note_file(role, self.paths[keys[-1]], self.files[keys[-1]])
            if keys[-1] not in _BOOK:
                del self.files[keys[-1]], self.paths[keys[-1]]
        return bool(keys)


@contextmanager
def recording(command: str | None, given: Mapping[str, Any]) -> Iterator[Recorder]:
    """Note the options `given`, and every file that is read meanwhile."""
    token = _ACTIVE.set(recorder := Recorder(command, given))
    try:
        yield recorder
    finally:
        _ACTIVE.reset(token)


def active() -> Recorder | None:
    """Return the recorder of the command or function that is running."""
    return _ACTIVE.get()


def attach(result: Any) -> None:
    """Set the ``record`` of a result to what the running command or function has noted."""
    if (recorder := active()) is not None and dataclasses.is_dataclass(result):
        recorder.as_of = recorder.as_of or getattr(result, "as_of", None)
        object.__setattr__(result, "record", recorder.record())


def note_file(role: str, path: str | os.PathLike[str], source: Source | None = None) -> None:
    """Note a file that was read. Without the `source` that the reading gave, it is hashed here."""
    if (recorder := active()) is not None and (source := source or source_of(path)):
        recorder.note_file(role, os.path.expanduser(path), source)


def files_read() -> list[Path]:
    """Return the files that the running command has read, also those that no option names."""
    return [] if (recorder := active()) is None else list(map(Path, recorder.paths.values()))


def source_of(path: str | os.PathLike[str]) -> Source | None:
    """Hash a file. Return None if it is no regular file that can be read."""
    where = os.path.expanduser(path)
    if not (os.path.isfile(where) and os.access(where, os.R_OK)):
        return None
    with open(where, "rb") as file:
        return Source(os.path.basename(where), hashlib.file_digest(file, "sha256").hexdigest())


def recorded(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Give what a reader or a calculation returns a ``record`` of its arguments and files.

    Within another recording, such as a command's, only that one is kept.
    """

    @functools.wraps(function)
    def run(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        if (outer := active()) is not None:
            result = function(*arguments, **keywords)
            outer.as_of = outer.as_of or getattr(result, "as_of", None)
            return result
        bound = inspect.signature(function).bind(*arguments, **keywords)
        bound.apply_defaults()
        # Keywords that a ``**options`` gathered are settings of their own.
        given = {name: value for name, value in bound.arguments.items() if name != "options"}
        with recording(None, given | keywords):
            attach(result := function(*arguments, **keywords))
        return result

    return run


def _shown(source: Source) -> str:
    return f"{source.name} (SHA-256 {source.sha256[:_SHOWN_DIGITS]})"


def _text(value: Any) -> str:
    """Return a value as text that is the same in every process, and differs if the value does."""
    value = as_pandas(value)
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | set | frozenset):
        texts = map(_text, value)
        return ", ".join(texts if isinstance(value, list | tuple) else sorted(texts))
    if dataclasses.is_dataclass(value):
        fields = {part.name: getattr(value, part.name) for part in dataclasses.fields(value)}
        # Exposures' values follow from their other fields.
        fields.pop("values" if "before_margin" in fields else "", None)
        return _hashed(type(value).__name__, [_text(fields).encode()])
    if hasattr(value, "axes"):
        from pandas.util import hash_pandas_object

        try:
            rows = hash_pandas_object(value, categorize=False)
        except (TypeError, ValueError):
            rows = hash_pandas_object(value.map(str))
        header = _text(list(getattr(value, "columns", ()))).encode()
        return _hashed("table", [header, rows.to_numpy().tobytes()])
    if hasattr(value, "tocsr"):
        table = value.tocsr()
        return _text([table.shape, table.indptr, table.indices, table.data])
    if hasattr(value, "__array__") and (value := np.asarray(value)).ndim:
        if value.dtype.kind not in "biuf":
            return _hashed("array", [_text(value.tolist()).encode()])
        # A part at a time, so that a large cube is not copied.
        step = 1 + len(value) * _HASHED_CELLS // (value.size or 1)
        parts = (value[start : start + step].tobytes() for start in range(0, len(value), step))
        return _hashed(f"array {value.shape}", parts)
    return type(value).__name__ if " at 0x" in (text := str(value)) else text


def _hashed(name: str, parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return _shown(Source(name, digest.hexdigest()))
