"""What any result stores, for its document: its inputs, settings, notes and tables."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from wcrisk.core.formats import readable
from wcrisk.core.record import Record
from wcrisk.report.document import Column, Facts, Paragraph, Sheet

# The top-level fields that say what was run, not what was found.
_SETTINGS = ("level", "horizon", "deduction", "correlation", "unit", "settings", "sources")
_ABOUT = {
    "other figures": "The single figures that no other sheet has.",
    "settings": "The settings of the run, and the files that it read.",
    "notes": "What a reader of the figures should know.",
}
_COLUMNS = {
    "key": Column("Key", "Where the JSON has this value."),
    "note": Column("Note", "A remark on the inputs or on the figures."),
}


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each number, text and table that `value` stores, with a key like "basel.ead"."""
    parts: Mapping[Any, Any]
    if dataclasses.is_dataclass(value):
        stored = [f.name for f in dataclasses.fields(value) if f.metadata.get("stored", True)]
        parts = {name: getattr(value, name) for name in stored}
    elif isinstance(value, Mapping):
        parts = value
    elif isinstance(value, tuple | list):
        parts = dict(enumerate(value))
    else:
        yield key, value
        return
    for name, part in parts.items():
        yield from leaves(part, f"{key}.{name}" if key else str(name))


def settings_of(result: Any) -> dict[str, Any]:
    """Return the settings and the input files of a result."""
    held = {name: getattr(result, name) for name in _SETTINGS if hasattr(result, name)}
    return dict(leaves(held))


def inputs_of(result: Any) -> list[Facts]:
    """Return the files and the options in the result's record, for its report."""
    record: Record | None = getattr(result, "record", None)
    if record is None:
        return []
    files = {readable(role): f"{s.name}, SHA-256 {s.sha256}" for role, s in record.files.items()}
    run = f"wcrisk {record.command}" if record.command else "Python"
    options = {"Run from": run, "Version": record.version}
    options |= {readable(key): text for key, text in record.settings.items() if text != "False"}
    return [Facts("Files", files), Facts("Options of the run", options)]


def notes_of(result: Any) -> list[Paragraph]:
    """Return the result's notes, for its report."""
    return [Paragraph([text], "note") for text in getattr(result, "notes", ())]


def sheets_of(
    result: Any,
    skip: tuple[str, ...] = (),
    about: Mapping[str, str] | None = None,
    columns: Mapping[str, Column] | None = None,
) -> list[Sheet]:
    """Return all that `result` stores, but the fields in `skip`, named by the keys of its JSON.

    Each DataFrame is a sheet, and so are the notes. "settings" has the settings and inputs, and
    "other figures" whatever is left, so that a new field cannot be left out. `about` describes
    the sheets by name, and `columns` their columns by key.
    """
    tables: dict[str, pd.DataFrame] = {}
    others: dict[str, Any] = {}
    settings = settings_of(result) | dict(leaves(getattr(result, "record", None) or {}, "record"))
    for key, value in leaves(result):
        if value is None or key in settings or key.partition(".")[0] in (*skip, "notes", "record"):
            continue
        (tables if isinstance(value, pd.DataFrame) else others)[key] = value
    for name, rows in (("other figures", others), ("settings", settings)):
        if rows:
            tables[name] = pd.Series(rows, dtype=object).rename_axis("key").to_frame("value")
    tables["notes"] = pd.DataFrame({"note": list(getattr(result, "notes", ()))})
    about, columns = {**_ABOUT, **(about or {})}, {**_COLUMNS, **(columns or {})}
    return [Sheet(name, table, about.get(name, ""), columns) for name, table in tables.items()]
