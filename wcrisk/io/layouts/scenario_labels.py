"""Telling scenarios from the statistics and second headers that stand among them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Bools
from wcrisk.tables import dates, headers
from wcrisk.tables.origin import Origin

_YEAR = re.compile(r"(19|20)\d\d")
_COUNTER = re.compile(r"[-+]?\d+(?:[,.' ]\d{3})*(?:\.0+)?")
# Beside numbered scenarios these are quantiles, though P95 may be a path among P1, P2 and so on.
_SHORT_STATISTIC = re.compile(r"(?i)[pq] ?\d[\d.,]*|[\d.,]+ ?%(ile)?|0[.,][09]\d*|es|sd|se|n")
_ATTRIBUTE = re.compile(
    r"(?i)(?<![a-z])(ids?|lei|codes?|names?|number|ref|ticker|isin|rating|sector|country|region"
    r"|counterparty|cpty|netting)(?![a-z])"
)
# The names of scenarios, and of statistics too.
_EITHER = re.compile("average|avg|mean|median|expected|peak|min|minimum|max|maximum|low|high")


def is_statistic(label: str) -> bool:
    """Tell whether a label beside numbered scenarios is that of a total, mean or quantile."""
    return vocabulary.is_total(label) or _SHORT_STATISTIC.fullmatch(label) is not None


def _form(label: str) -> str:
    """Return a label with ``#`` for each number, and a date as ``#`` too."""
    if _COUNTER.fullmatch(label) or any(dates.parse_date(label, o) for o in dates.ORDERS):
        return "#"
    return re.sub(r"\d+", "#", label.casefold())


def real_scenarios(
    origin: Origin, labels: Sequence[str], places: Sequence[str], *, weighted: bool = False
) -> Bools:
    """Return which of the `labels` are scenarios. `places` say where each is, such as "row 7".

    Where most are numbered, a statistic or a second header is left out, and any other odd label
    must read as a scenario's, or have a weight.
    """
    keep = np.ones(len(labels), dtype=bool)
    forms = list(map(_form, labels))
    usual, counts = _usual_form(labels, forms)
    odd, unknown = list[str](), list[int]()
    for position, (label, shape) in enumerate(zip(labels, forms, strict=True)):
        reason = None
        if label in origin.dialect.ignore:
            reason = "as asked"
        elif shape in (usual, ""):
            continue
        elif is_statistic(label) if usual else _is_sure_statistic(label):
            reason = "a total or a statistic"
        elif not usual:
            reason = "it describes the names" if _ATTRIBUTE.fullmatch(label) else None
        elif weighted or _is_extra_scenario(label) or ("#" in shape and counts[shape] > 1):
            odd.append(label)
        elif _ATTRIBUTE.search(label.replace("_", " ")):
            reason = "it describes the names"
        else:
            unknown.append(position)
        if reason:
            keep[position] = False
            origin.note(f"left out {places[position]}, {label!r}: {reason}.")
    if unknown:
        strange = [labels[position] for position in unknown]
        raise origin.error(
            f"{checks.listing(strange, 5)} ({places[unknown[0]]}) is not labelled like the "
            f"scenarios. If it is one, put 'scenario' in its label. If not, "
            f"{origin.ignoring(strange)}."
        )
    if odd:
        origin.note(f"took {checks.listing(odd, 5)} as scenarios, like the numbered ones.")
    return keep


def _usual_form(labels: Sequence[str], forms: Sequence[str]) -> tuple[str | None, Counter[str]]:
    """Return the form of the numbered scenarios, if they are numbered, and each form's count."""
    counts = Counter(
        shape
        for shape, label in zip(forms, labels, strict=True)
        if shape == "#" or (shape and not vocabulary.is_total(label) and "%" not in shape)
    )
    usual, most = counts.most_common(1)[0] if counts else ("", 0)
    if all(
        _YEAR.fullmatch(label) for label, shape in zip(labels, forms, strict=True) if shape == "#"
    ):
        # Years name scenarios, and do not count them.
        usual = "" if usual == "#" else usual
    elif counts["#"] == most and ({"1", "2"} <= set(labels) or 2 * most >= counts.total()):
        return "#", counts
    return (usual if "#" in usual and most > 1 and 2 * most >= counts.total() else None), counts


def _is_sure_statistic(label: str) -> bool:
    """Among scenarios with names, Average or Peak may be one, but no quantile or total is."""
    return vocabulary.is_total(label) and not _EITHER.fullmatch(headers.key(label))


def _is_extra_scenario(label: str) -> bool:
    words = headers.words(label)
    return vocabulary.reads_as_scenario(label) and not any(
        vocabulary.is_total(w) or _EITHER.fullmatch(w) for w in words
    )
