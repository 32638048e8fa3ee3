"""What moved between two stored results of the same kind."""

import json
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from wcrisk.core.documented import Documented
from wcrisk.core.errors import InputError
from wcrisk.counterparty.cva.result import CvaBounds
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.record import leaves, settings_of

Result = StressResult | CvaBounds

_BOOK = ("epe", "expected_loss", "basel")
# Inputs by name. Unlike an amount, one is undefined, not 0, where the name is not in the book.
_INPUTS = ("pd", "lgd", "rho")
_AMOUNTS = ("epe", "expected_loss", "capital", "systematic_contribution", "total_contribution")
_CVA_NOT_AMOUNTS = r"error|gap|interval|scenarios|correlation"


@dataclass(frozen=True, eq=False)
class Comparison(Documented):
    """Two results side by side.

    Attributes
    ----------
    of : {"stress", "cva"}
    unit : str or None
        That of the amounts, if both results state it.
    settings : DataFrame
        By ``setting``, for those that differ: ``before`` and ``after``, as text.
    figures : DataFrame
        By ``figure``: ``before``, ``after`` and ``change``. NaN is a figure that a result lacks.
    counterparties, segments, netting_sets : DataFrame or None
        The same by name and figure, with a ``status`` of "new", "gone" or "". An amount is 0
        where the name is not in the book, so that the changes add up.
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
    files: tuple[str, str] = ("the first result", "the second")


def load(path: Path) -> Result:
    """Open a stored stress test or CVA result."""
    try:
        kind = json.loads(path.read_bytes()).get("kind")
    except (OSError, ValueError, AttributeError, RecursionError):
        # Reading it as a stress test gives the message.
        kind = "stress"
    if kind not in ("stress", "cva"):
        raise InputError(
            f"{path} is not a stress test or a CVA result. Give a file that `wcrisk stress --json` "
            "or `wcrisk cva --json` wrote."
        )
    return CvaBounds.from_json(path) if kind == "cva" else StressResult.from_json(path)


def compare(before: Result, after: Result) -> Comparison:
    """Set two results side by side."""
    units = before.unit, after.unit
    if None not in units and units[0] != units[1]:
        raise InputError(
            f"The first result is in {units[0]} and the second in {units[1]}, so their amounts "
            "cannot be compared. Convert the exposures of one, and run it again."
        )
    shared = units[0] if all(units) else None, _settings(before, after)
    if isinstance(before, StressResult) and isinstance(after, StressResult):
        return Comparison(
            "stress",
            *shared,
            _changes(_stress_figures(before), _stress_figures(after)),
            _by_name(_stress_names(before), _stress_names(after)),
            segments=_segments(before.segments, after.segments),
        )
    if isinstance(before, CvaBounds) and isinstance(after, CvaBounds):
        names, sets = (
            [_cva_amounts(result, by) for result in (before, after)]
            for by in ("counterparty", "netting_set")
        )
        figures = _changes(*(table.sum(skipna=False) for table in names))
        return Comparison("cva", *shared, figures, _by_name(*names), netting_sets=_by_name(*sets))
    raise InputError("One result is a stress test and the other CVA. Give two of the same kind.")


def _settings(before: Result, after: Result) -> pd.DataFrame:
    old, new = _setting_texts(before), _setting_texts(after)
    rows = [
        [key, old.get(key, "none"), new.get(key, "none")]
        for key in old | new
        if old.get(key) != new.get(key)
    ]
    return pd.DataFrame(rows, columns=["setting", "before", "after"]).set_index("setting")


def _setting_texts(result: Result) -> dict[str, str]:
    """Return each setting that has a value, with a list of values as one text."""
    values = defaultdict(list)
    for key, value in settings_of(result).items():
        if value is not None:
            values[re.sub(r"^settings\.|\.\d+$", "", key)].append(str(value))
    return {key: ", ".join(texts) for key, texts in values.items()}


def _stress_figures(result: StressResult) -> pd.Series:
    book = {name: getattr(result, name) for name in _BOOK}
    losses = {"systematic": result.systematic, "total": result.total, "alpha": result.alpha}
    return pd.Series(dict(leaves(losses | book)), dtype=float).dropna()


def _stress_names(result: StressResult) -> pd.DataFrame:
    return result.counterparties.filter([*_INPUTS, *_AMOUNTS])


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
