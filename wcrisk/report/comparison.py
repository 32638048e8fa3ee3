"""What moved between two stored results of the same kind."""

import json
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from wcrisk.core import json_results
from wcrisk.core.documented import Documented
from wcrisk.core.errors import InputError
from wcrisk.core.formats import readable
from wcrisk.core.record import Record, differences, note_file
from wcrisk.counterparty.cva.result import CvaBounds
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.cva.wording import Wording as CvaWording
from wcrisk.report.record import leaves, settings_of
from wcrisk.report.stress.wording import Wording

_BOOK = ("epe", "expected_loss", "basel")
_LABELS = {
    "epe": "Expected positive exposure",
    "basel.ead": "Exposure at default",
    "basel.capital": "IRB capital",
}
# Inputs by name. Unlike an amount, one is undefined, not 0, where the name is not in the book.
_INPUTS = ("pd", "lgd", "rho")
_BY_NAME = r"^(pd|lgd|rho|epe|expected_loss|capital|.*_contribution)$"
_FIGURE = ["value", "lower", "upper", "label"]
_CVA_NOT_AMOUNTS = r"error|gap|interval|scenarios|correlation"


@dataclass(frozen=True, eq=False)
class Comparison(Documented):
    """Two results side by side.

    Attributes
    ----------
    of : {"stress", "cva", "record"}
        The last stands for any other command, whose figures are not compared.
    unit : str or None
        That of the amounts, if both results state it.
    settings : DataFrame
        By ``setting``, for those that differ: ``before`` and ``after``, as text.
    figures : DataFrame
        By ``figure``: ``before``, ``after`` and ``change``. NaN is a figure that a result lacks.
        ``within`` is "yes" if the two 95% intervals overlap, "no" if they do not, and "" if neither
        result has one. ``label`` names the figure's link.
    counterparties, segments, netting_sets : DataFrame or None
        The same by name and figure, with a ``status`` of "new", "gone" or "". An amount is 0
        where the name is not in the book, so that the changes add up.
    recorded : bool
        Whether both results have a record. If not, `settings` may be incomplete.
    same_exposures : bool
        Whether both are known to have read the same files of exposures.
    files : pair of str
        Where the two results came from.
    """

    _kind = "comparison"
    _document_module = "wcrisk.report.comparison_document"

    of: str
    unit: str | None
    settings: pd.DataFrame
    figures: pd.DataFrame
    counterparties: pd.DataFrame
    segments: pd.DataFrame | None = None
    netting_sets: pd.DataFrame | None = None
    recorded: bool = False
    same_exposures: bool = False
    files: tuple[str, str] = ("the first result", "the second")


@dataclass(frozen=True, eq=False)
class _Run:
    """A result of another command, of which only the record is compared."""

    record: Record
    unit: str | None = None


Result = StressResult | CvaBounds | _Run


def load(path: Path) -> Result:
    """Open a stored result."""
    try:
        content = json.loads(path.read_bytes())
        kind, record = content.get("kind"), content.get("record")
    except (OSError, ValueError, AttributeError, RecursionError):
        # Reading it as a stress test gives the message.
        kind, record = "stress", None
    if kind not in ("stress", "cva") and record is None:
        raise InputError(
            f"{path} is not a stress test or a CVA result, and has no record of its run. Give a "
            "file that a command's --json wrote."
        )
    note_file("result", path)
    classes: dict[str, type[Result]] = {"stress": StressResult, "cva": CvaBounds}
    return json_results.from_json(classes.get(kind, _Run), kind, path)


def compare(before: Result, after: Result) -> Comparison:
    """Set two results side by side."""
    units = before.unit, after.unit
    if None not in units and units[0] != units[1]:
        raise InputError(
            f"The first result is in {units[0]} and the second in {units[1]}, so their amounts "
            "cannot be compared. Convert the exposures of one, and run it again."
        )
    tables: dict[str, Any]
    if isinstance(before, StressResult) and isinstance(after, StressResult):
        kind, figures = "stress", (_stress_figures(before), _stress_figures(after))
        names = [result.counterparties.filter(regex=_BY_NAME) for result in (before, after)]
        tables = {"segments": _segments(before.segments, after.segments)}
    elif isinstance(before, CvaBounds) and isinstance(after, CvaBounds):
        kind, figures = "cva", (_cva_figures(before), _cva_figures(after))
        names = [_cva_amounts(result, "counterparty") for result in (before, after)]
        sets = [_cva_amounts(result, "netting_set") for result in (before, after)]
        tables = {"netting_sets": _by_name(*sets)}
    elif isinstance(before, _Run) and isinstance(after, _Run):
        settings = _settings(before, after)
        return Comparison("record", None, settings, pd.DataFrame(), pd.DataFrame(), recorded=True)
    else:
        raise InputError("The results are of different commands. Give two of the same kind.")
    return Comparison(
        kind,
        units[0] if all(units) else None,
        _settings(before, after),
        _moves(*figures),
        _by_name(*names),
        **tables,
        recorded=bool(before.record and after.record),
        same_exposures=bool(_exposure_hashes(before) == _exposure_hashes(after) != set()),
    )


def _exposure_hashes(result: Result) -> set[str]:
    files = result.record.files if result.record else {}
    return {source.sha256 for role, source in files.items() if role.startswith("exposures")}


def _settings(before: Result, after: Result) -> pd.DataFrame:
    old, new = _setting_texts(before), _setting_texts(after)
    first, second = before.record, after.record
    found = differences(first, second) if first and second else {}
    # What was run goes before what was asked for, which may be a default.
    pairs = {key: (old.get(key, "none"), new.get(key, "none")) for key in old | new}
    # The records have the files, and options such as the jumps, so their parts are not repeated.
    listed = tuple(f"{key}." for key in (*found, "sources")) if first and second else ()
    found |= {
        k: pair for k, pair in pairs.items() if len(set(pair)) > 1 and not k.startswith(listed)
    }
    rows = [[key, *pair] for key, pair in found.items()]
    return pd.DataFrame(rows, columns=["setting", "before", "after"]).set_index("setting")


def _setting_texts(result: Result) -> dict[str, str]:
    """Return each setting that has a value, with a list of values as one text."""
    values = defaultdict(list)
    for key, value in settings_of(result).items():
        if value is not None:
            values[re.sub(r"^settings\.|\.\d+$", "", key)].append(str(value))
    return {key: ", ".join(texts) for key, texts in values.items()}


def _stress_figures(result: StressResult) -> pd.DataFrame:
    """Return each figure with its interval and its label, by its key in the JSON."""
    words, losses, alphas = Wording(result), {}, {}
    for place, row in zip(words.figures.index, words.figures.to_dict("records"), strict=True):
        key, label = ".".join(place), words.label(place[2])
        losses[key] = [row["value"], row["interval_lower"], row["interval_upper"], label]
        alphas[f"alpha.{key}"] = [row["alpha"], row["alpha_lower"], row["alpha_upper"], label]
    book = {
        key: [value, math.nan, math.nan, _LABELS.get(key) or readable(key)]
        for key, value in leaves({name: getattr(result, name) for name in _BOOK})
    }
    table = pd.DataFrame.from_dict(losses | alphas | book, "index", columns=_FIGURE)
    return table.dropna(subset="value")


def _cva_figures(result: CvaBounds) -> pd.DataFrame:
    labels, missing = CvaWording(result).labels(), (math.nan, math.nan)
    rows = {
        key: [value, *(result.total.interval.get(key) or missing), labels.get(key) or readable(key)]
        for key, value in _cva_amounts(result, "counterparty").sum(skipna=False).items()
    }
    return pd.DataFrame.from_dict(rows, "index", columns=_FIGURE)


def _moves(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return the changes of the book's figures. One with no interval counts as a point."""
    table = _changes(before["value"], after["value"])
    old, new = before.reindex(table.index), after.reindex(table.index)
    lows, highs = (
        pd.concat([side[end].fillna(side["value"]) for side in (old, new)], axis=1)
        for end in ("lower", "upper")
    )
    judged = table["change"].notna() & (old["lower"].notna() | new["lower"].notna())
    overlap = lows.max(axis=1) <= highs.min(axis=1)
    first, second = old["label"].fillna(new["label"]), new["label"].fillna(old["label"])
    return table.assign(
        within=overlap.map({True: "yes", False: "no"}).where(judged, ""),
        label=second.where(first == second, first + "; then " + second),
    )


def _cva_amounts(result: CvaBounds, by: str) -> pd.DataFrame:
    table = result.summary(by)
    return table.drop(columns=table.filter(regex=_CVA_NOT_AMOUNTS).columns)


def _changes(before: pd.Series, after: pd.Series) -> pd.DataFrame:
    table = pd.concat({"after": after, "before": before}, axis=1, sort=False)[["before", "after"]]
    table.index.names = [*table.index.names[:-1], "figure"]
    return table.assign(change=table["after"] - table["before"])


def _by_name(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    names = after.index.union(before.index, sort=False)
    sides = []
    for table in (before, after):
        side = table.reindex(names)
        side.loc[~names.isin(table.index), ~table.columns.isin(_INPUTS)] = 0.0
        sides.append(side.stack(future_stack=True).astype(float))
    changes = _changes(*sides)
    labels = changes.index.droplevel("figure")
    changes["status"] = ""
    changes.loc[~labels.isin(before.index), "status"] = "new"
    changes.loc[~labels.isin(after.index), "status"] = "gone"
    return changes


def _segments(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame | None:
    """Compare the groupings that both have: a new grouping moves nothing."""
    shared = before.index.unique("grouping").intersection(after.index.unique("grouping"))
    if shared.empty:
        return None
    return _by_name(*(t[t.index.isin(shared, level="grouping")] for t in (before, after)))
