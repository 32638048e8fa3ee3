"""CVA bounds as a document."""

from collections.abc import Mapping

import numpy as np

from wcrisk.core.formats import headed
from wcrisk.counterparty.cva.result import CvaBounds, CvaDrivers, CvaRange
from wcrisk.report.cva import charts, screen, sheets
from wcrisk.report.cva.wording import WHOLE_BOOK, Wording, largest
from wcrisk.report.document import (
    FULL,
    REPORT,
    WORKBOOK,
    Blocks,
    Document,
    Facts,
    Heading,
    Items,
    Paragraph,
    TextTable,
    part,
    screen_part,
)
from wcrisk.report.record import inputs_of, notes_of

# The netting sets that a chart or a table shows. The workbook has them all.
_MOST_ROWS = 40
# The paths that are named in a netting set's row.
_PATHS_A_ROW = 3
_LIMITS = (
    "The paths are the true law of the discounted values, and the default curves are right. Only "
    "the link between them varies.",
    "A default loses the positive value at the end of its interval, less a fixed recovery. A jump "
    "in value that comes with the default is outside the bounds, unless it was given as an input.",
    "The range of any link to the defaults says what cannot be ruled out, not what is likely. It "
    "admits links in which an early default depends on a path's later values.",
    "The range of a Gaussian link does not cover every link of that correlation. A link that acts "
    "only in crises can cost far more, with a lower measured correlation.",
    "Each counterparty has its own link to the paths.",
)


def document(result: CvaBounds) -> Document:
    """Lay out CVA bounds."""
    words = Wording(result)
    parts = [
        screen_part(screen.first, result),
        part(FULL, screen.rest, result),
        part(REPORT | WORKBOOK, _headline, words),
        part(REPORT, notes_of, result),
        part(REPORT, _ranges, words),
        part(REPORT, _drivers, words),
        part(REPORT, _inputs, result),
        part(WORKBOOK, sheets.workbook, result),
    ]
    return Document("CVA under wrong-way risk", parts, result.unit)


def _headline(words: Wording) -> Blocks:
    yield Paragraph([words.book()], "quiet")
    yield Paragraph([words.finding()], "finding")
    yield words.book_table()
    yield Paragraph([words.key()], "quiet")


def _ranges(words: Wording) -> Blocks:
    result, tables = words.result, words.tables(_MOST_ROWS)
    sets = largest(result.netting_sets, _MOST_ROWS)
    book = [(WHOLE_BOOK, result.total)] * (len(result.netting_sets) > 1)
    yield Heading("Ranges")
    if left_out := len(result.netting_sets) - len(sets):
        yield (
            "The charts and tables show the netting sets with the largest worst CVA, and leave out "
            f"{left_out:,}. The workbook and the JSON have them all."
        )
    yield charts.ranges(words, [*book, *sets.items()])
    yield from tables["ranges"]
    if words.settings is not None:
        yield (
            "The Gaussian copula ranks the paths by the counterparty's mean loss on them, and ties "
            "that rank to the default time. It is one of the Gaussian links."
        )
    yield Items("How to read these figures", list(words.remarks()))
    if tables["hull_white"]:
        yield Heading("Hull and White's model")
        yield (
            "On each path the hazard is exp(a + b V), where V is the sum of the counterparty's "
            'values, and a is set at each date to keep its default curve. A b that ends in "sd" is '
            "per standard deviation of V. The least r is the correlation at which a Gaussian link "
            "first reaches the figure. It puts b on a scale, and is not a measured correlation."
        )
        yield from tables["hull_white"]
    if words.own is not None:
        yield Heading("With the bank's own default")
        yield (
            "Only the first of the two defaults counts: the counterparty's costs the bank its "
            "exposure, and the bank's own spares it a part of its debt. The joint law of the two "
            f"default times stays fixed ({words.own_credit()}), and its link to the paths varies."
        )
        yield charts.bilateral(words, sets)
        yield from tables["bilateral"]


def _drivers(words: Wording) -> Blocks:
    total = words.result.total
    if total.drivers is None or total.worst <= 0:
        return
    sets = largest(words.result.netting_sets, _MOST_ROWS)
    exposed = {name: cva for name, cva in sets.items() if cva.worst > 0}
    yield Heading("What carries the worst case")
    yield (
        "The worst of all links keeps each date's probability of default, and gives it to the "
        "paths with the most exposure then. Where few paths carry it, check that they are "
        "plausible. Their effective number is that of equal paths which would be as concentrated."
    )
    yield from (charts.build_up(words), charts.default_times(words, exposed))
    yield from (_book_paths(words, total.drivers), _set_drivers(words, exposed))


def _inputs(result: CvaBounds) -> Blocks:
    yield Heading("Assumptions, limits and inputs")
    yield Items("", _LIMITS)
    files = {f"{n}. {s.name}": f"SHA-256 {s.sha256}" for n, s in enumerate(result.sources, 1)}
    yield from inputs_of(result) or [Facts("Files", files)]


def _book_paths(words: Wording, drivers: CvaDrivers) -> TextTable:
    paths = zip(drivers.paths, drivers.path_amounts, drivers.path_times, strict=True)
    rows = [
        [path, words.amount(added), f"{added / words.result.total.worst:.1%}", words.date(time)]
        for path, added, time in paths
    ]
    title = headed("The paths that add most to the book's worst CVA", words.unit)
    return TextTable(title, ["Path", "Adds", "Share", "Mean date of default"], rows)


def _set_drivers(words: Wording, exposed: Mapping[str, CvaRange]) -> TextTable:
    rows = []
    for name, cva in exposed.items():
        assert cva.drivers is not None
        peak = int(np.argmax(cva.drivers.worst_by_date))
        share = sum(cva.drivers.path_amounts[:_PATHS_A_ROW]) / cva.worst
        paths = ", ".join(cva.drivers.paths[:_PATHS_A_ROW])
        date = words.date(words.result.times[peak])
        rows.append([name, f"{cva.effective_scenarios:,.0f}", paths, f"{share:.1%}", date])
    header = [
        "Netting set",
        "Effective paths",
        "Largest paths",
        "Their share",
        "Date that adds most",
    ]
    return TextTable("What carries each worst CVA", header, rows)
