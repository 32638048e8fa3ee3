"""Where a table states the unit of a column.

A cell's own unit comes first. Then comes the header as the user mapped it, and then the header, a
row of units, and a title, footnote or column of units that speaks of that column. These must agree.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from wcrisk.tables import headers, units
from wcrisk.tables.table import Table
from wcrisk.tables.units import Aspect, Unit

# A remark made of these words alone speaks of the table's main figures.
_GENERAL = re.compile(
    "a|all|amounts?|and|are|as|at|data|expressed|figures?|given|in|is|nb|notes?|numbers|of|quoted"
    "|reported|shown|stated|table|the|units?|values?"
)
_MARK = re.compile(r"\*+|[†‡]|[(\[]\d[)\]]")
# The longest spelling of a role has this many words: probability of default.
_LONGEST_TERM = 3


class Remark(NamedTuple):
    """A unit in a title or footnote, and the terms that say what it is for."""

    text: str
    terms: frozenset[str]
    unit: Unit

    @property
    def is_general(self) -> bool:
        """Whether it names nothing in particular, as in "All figures in percent"."""
        return all(map(_GENERAL.fullmatch, self.terms))


def remarks(table: Table) -> Iterator[Remark]:
    """Yield each unit that is stated around the table."""
    for text in (*table.origin.preamble, *table.origin.footnotes):
        for subject, unit in units.of_remark(text):
            yield Remark(text, terms(table, subject) | _marked(table, text), unit)


def terms(table: Table, text: str) -> frozenset[str]:
    """Split `text` into words, keeping whole those that spell a role or one of the headers."""
    words = re.findall(r"[^\W\d_]\w*", text.casefold().replace("_", " "))
    known, found = table.origin.vocabulary.known.union(table.keys), set()
    while words:
        phrases = ((n, "".join(words[:n])) for n in range(_LONGEST_TERM, 0, -1))
        spelt = (
            (n, term)
            for n, phrase in phrases
            for term in (phrase, phrase.removesuffix("s"), re.sub("ies$", "y", phrase))
            if term in known
        )
        size, term = next(spelt, (1, words[0]))
        found.add(term)
        del words[:size]
    return frozenset(found)


def is_about(said: frozenset[str], table: Table, column: int, role: str | None = None) -> bool:
    """Tell whether the terms `said` name a column, by its header or by its role."""
    stem = headers.split_tenor(table.header[column])[0]
    spellings = table.origin.vocabulary.roles
    roles = [role] if role else [r for r, spelt in spellings.items() if stem in spelt]
    return stem in said or any(not said.isdisjoint(spellings.get(r, ())) for r in roles)


def own_unit(table: Table, column: int, role: str | None, aspect: Aspect) -> str | None:
    """Return one `aspect` of the unit that is stated for a column in particular."""
    header, mapped = table.header[column], table.origin.columns.get(role or "")
    if mapped and mapped not in table.header and (given := getattr(units.of_label(mapped), aspect)):
        return str(given)
    sources = [(header, units.of_label(header))]
    if below := table.origin.unit_row.get(header):
        sources.append((below, units.of_label(f"({below})")))
    sources += [(r.text, r.unit) for r in remarks(table) if is_about(r.terms, table, column, role)]
    return _agreed(table, column, sources, aspect)


def said_about(table: Table, column: int, role: str) -> list[str]:
    """Return the titles and footnotes that speak of a column."""
    texts = (*table.origin.preamble, *table.origin.footnotes)
    return [t for t in texts if is_about(terms(table, t) | _marked(table, t), table, column, role)]


def shared_unit(table: Table, column: int, aspect: Aspect) -> str | None:
    """Return the unit that is stated for all figures, for the main `column` of the table."""
    return _agreed(
        table, column, [(r.text, r.unit) for r in remarks(table) if r.is_general], aspect
    )


def unplaced_unit(table: Table, aspect: Aspect) -> str | None:
    """Return a unit that is stated for no column of figures, and so may be for any."""
    for remark in remarks(table):
        columns = (n for n in range(len(table.header)) if is_about(remark.terms, table, n))
        if (unit := getattr(remark.unit, aspect)) and not any(map(table.has_number, columns)):
            return str(unit)
    return None


def take_unit_columns(table: Table) -> None:
    """Read a column that holds one unit, such as ``percent`` in every row, as a footnote."""
    for column in (n for n in table.unused() if "unit" in table.keys[n]):
        labels = set(table.codes(column, required=False)[1]) - {""}
        stated = {units.of_label(text) if units.is_unit(text) else None for text in labels}
        if len(stated) == 1 and (unit := stated.pop()) and not unit.currency:
            subject = re.sub("(?i)units?", "", table.header[column])
            table.origin.footnotes.append(f"{subject} in {min(labels)}".strip())
            table.use(column, "unit")


def _marked(table: Table, footnote: str) -> set[str]:
    """Return the terms for the headers that carry a footnote's mark, as ``LGD*`` does."""
    if not (mark := _MARK.match(footnote)):
        return set()
    marked = (h for h in table.header if (own := _MARK.search(h)) and own[0] == mark[0])
    return {headers.split_tenor(header)[0] for header in marked}


def _agreed(
    table: Table, column: int, sources: Iterable[tuple[str, Unit]], aspect: Aspect
) -> str | None:
    found = {value: text for text, unit in sources if (value := getattr(unit, aspect))}
    if len(found) > 1:
        stated = " and ".join(f"as {value} in {text!r}" for value, text in found.items())
        problem = f"its unit is stated {stated}. Correct one of them."
        raise table.origin.error(problem, column=table.title(column))
    return next(iter(found), None)
