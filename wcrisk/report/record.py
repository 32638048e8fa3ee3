"""What any result stores, for its document: its inputs, settings, notes and tables."""

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from wcrisk.core.formats import headed, readable
from wcrisk.core.json_results import stored_fields
from wcrisk.core.record import Record
from wcrisk.report.document import Column, Facts, Paragraph, Sheet

# The top-level fields that say what was run, not what was found.
_SETTINGS = ("level", "horizon", "deduction", "correlation", "unit", "settings", "sources")
_FLAG = re.compile(r"[ (]--[a-z]")
_ABOUT = {
    "other figures": "The single figures that no other sheet has.",
    "settings": "The settings of the run, and the files that it read.",
    "record": "The files that the run read.",
    "notes": "What a reader of the figures should know.",
}
_SETTING_ROWS = {
    "level": Column("Level", "The confidence level of VaR and CVaR."),
    "horizon": Column("Horizon (years)", "Defaults are counted up to here."),
    "deduction": Column("Deduction", "The expected loss that alpha deducts."),
    "unit": Column("Unit", "Of every amount."),
    "model": Column("Credit model", "The joint distribution of the defaults."),
    "max_correlation": Column("Correlation of the Gaussian link", "A setting, not an estimate."),
    "sources": Column("Input", "A main input file: its name, or the hash of its bytes."),
    "record.files": Column("File", "A file that was read: its name, or the hash of its bytes."),
    "record.settings": Column("Option", "As the command or the function was given it."),
}
_COLUMNS = {
    "name": Column("Name", "What the value is."),
    "value": Column("Value", "Amounts are in the unit of the exposures."),
    "meaning": Column("Definition", "What the value means."),
    "key": Column("Key", "Where the JSON has this value."),
    "note": Column("Note", "A remark on the inputs or on the figures."),
}


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each number, text and table that `value` stores, with a key like "basel.ead"."""
    parts: Mapping[Any, Any]
    if dataclasses.is_dataclass(value):
        parts = {name: getattr(value, name) for name in stored_fields(value)}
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


def record_of(result: Any) -> Record | None:
    """Return the record of a result, if it has one."""
    return getattr(result, "record", None)


def inputs_of(result: Any) -> list[Facts]:
    """Return the files and the options in the result's record, for its report."""
    if (record := record_of(result)) is None:
        return []
    names = Counter(source.name for source in record.files.values())
    files = {
        s.name if names[s.name] == 1 else f"{s.name} ({role})": s.sha256
        for role, s in record.files.items()
    }
    run = f"wcrisk {record.command}" if record.command else "Python"
    options = {"Run from": run, "Version": record.version}
    options |= {readable(key): text for key, text in record.settings.items() if text != "False"}
    return [Facts("The SHA-256 of each file", files), Facts("Options of the run", options)]


def dated(result: Any) -> str:
    """Name the book's file and its as-of date, for the head of a report."""
    if (record := record_of(result)) is None:
        return ""
    books = [source.name for role, source in record.files.items() if role.startswith("exposures")]
    date = f"As of {record.as_of}." if record.as_of else "The inputs state no as-of date."
    return f"Exposures from {books[0]}. {date}" if books else date


def notes_of(result: Any) -> list[Paragraph]:
    """Return the result's notes for its report, whose reader has no use for advice on flags."""
    paragraphs = []
    for text in getattr(result, "notes", ()):
        # The first sentence says what was found.
        first, *others = re.split(r"(?<=\.) (?=[A-Z])", text)
        facts = [sentence for sentence in others if not _FLAG.search(sentence)]
        paragraphs.append(Paragraph([" ".join([first, *facts])], "note"))
    return paragraphs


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
    columns, unit = columns or {}, getattr(result, "unit", None)
    # A table of settings, as a comparison has, is a sheet like the others.
    settings = {k: v for k, v in settings_of(result).items() if not isinstance(v, pd.DataFrame)}
    settings |= dict(leaves(record_of(result) or {}, "record"))
    for key, value in leaves(result):
        if value is None or key in settings or key.partition(".")[0] in (*skip, "notes", "record"):
            continue
        (tables if isinstance(value, pd.DataFrame) else others)[key] = value
    for name, rows in (("other figures", others), ("settings", settings)):
        if rows:
            known = _SETTING_ROWS if name == "settings" else columns
            lines = [_single(key, value, known, unit) for key, value in rows.items()]
            name = "record" if name in tables else name
            tables[name] = pd.DataFrame(lines, None, ["name", "value", "key", "meaning"], object)
    tables["notes"] = pd.DataFrame({"note": list(getattr(result, "notes", ()))})
    about = {**_ABOUT, **(about or {})}
    return [
        Sheet(
            name, table, about.get(name, ""), {**columns, **_COLUMNS} if name in _ABOUT else columns
        )
        for name, table in tables.items()
    ]


def _single(key: str, value: Any, columns: Mapping[str, Column], unit: str | None) -> list[Any]:
    """Return the row of one value. `columns` may describe its key, or the keys above it."""
    words = key.removeprefix("settings.").split(".")
    above = (".".join(words[:depth]) for depth in range(len(words), 0, -1))
    found, column = next(((k, columns[k]) for k in above if k in columns), ("", Column("")))
    rest = ".".join(words).removeprefix(found).removeprefix(".")
    name = ": ".join(filter(None, (column.heading, readable(rest))))
    return [headed(name, unit if column.money else None), value, key, column.meaning]
