"""The columns that a reader has no role for. None is passed over in silence.

One that could change a figure stops the read. The others are segments, or are named in a note.
"""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from wcrisk.book import vocabulary
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.tables import headers, numbers, units
from wcrisk.tables.cells import as_text
from wcrisk.tables.headers import parse_flag
from wcrisk.tables.table import Table

# What a column of each subject may hold, for a message, and the roles that it could be given.
_MEANINGS: Mapping[str, tuple[str, ...]] = {
    "collateral": ("collateral", "collateral"),
    "netting": ("whether values may be netted",),
    "financial": ("which names are large financial institutions", "large_financial"),
    "defaulted": ("which names are in default, and so need a PD of 1",),
    "conversion": ("a factor or rate to convert by",),
    "recovery": ("a recovery or LGD", "recovery"),
    "default": ("default risk",),
    "discount": ("discount factors", "discount_factor"),
    "rate": ("an interest rate", "zero_rate"),
    "upfront": ("an upfront", "upfront"),
    "side": ("one side of a quote", "spread"),
    "loading": ("a loading on a factor", "loading"),
    "correlation": ("a correlation", "rho"),
    "jump": ("a jump at default", "jump_at_default"),
    "maturity": ("a maturity", "maturity"),
    "weight": ("weights", "weight", "notional"),
    "size": ("an amount", "notional"),
    "value": ("an amount", "value"),
    "unit": ("units that differ or that are not known",),
    "number": ("amounts or weights",),
}
SUBJECTS = frozenset(_MEANINGS)
# The subjects of flags, and the answer that would change a figure.
_FLAGS = {"netting": False, "financial": True, "defaulted": True}
_TIMES = {"t", *vocabulary.ROLES["date"], *vocabulary.ROLES["step"], *vocabulary.ROLES["tenor"]}
_REMARKS = re.compile("comment|remark|^notes?$|quote(type|style|convention)")
# In a column of fractions these words speak of a loading. Elsewhere they may be a Greek's.
_LIKE_LOADING = re.compile(r"sensitiv|systemat|systemic|fa[ck]tor|^(w|sqrtr)$")
# How alike a header and a role's spelling must be: a slip of a letter or two, in a longer word.
_ALIKE, _SHORTEST_ALIKE = 0.8, 5
# Whole numbers below this are more often grades or codes than amounts.
_LEAST_AMOUNT = 100


def refuse_relevant(table: Table, subjects: Collection[str], roles: Collection[str] = ()) -> None:
    """Stop at unused columns that are about one of `subjects`, or resemble one of the `roles`.

    The subject "number" is that of a column of figures whose header tells nothing.
    """
    found = {}
    for column in table.unused():
        subject = _subject(table, column)
        if role := _resembled(table, column, subject, roles):
            found[column] = role
        elif subject and subject in subjects and _matters(table, column, subject):
            found[column] = subject
    if found:
        raise table.origin.error(_refusal(table, found, roles))


def _resembled(
    table: Table, column: int, subject: str | None, roles: Collection[str]
) -> str | None:
    """Return the role, not yet taken, that the header of a column of numbers is much like."""
    if subject not in ("number", "weight", "value", "conversion") or not table.has_number(column):
        return None
    key, taken = table.keys[column], {role.split()[0] for _, role in table.origin.uses.values()}
    if "loading" in roles and taken.isdisjoint(("rho", "loading")) and _LIKE_LOADING.search(key):
        sizes = _sizes(table, column)
        if (sizes <= (100 if "%" in table.header[column] + table.cell(0, column) else 1)).all():
            return "loading"
    spellings = {s: r for r in roles if r not in taken for s in table.origin.vocabulary.roles[r]}
    close = difflib.get_close_matches(key, [s for s in spellings if s[0] == key[:1]], 1, _ALIKE)
    is_like = close and len(key) >= _SHORTEST_ALIKE and _matters(table, column, "value")
    return spellings[close[0]] if is_like else None


def _sizes(table: Table, column: int) -> Floats:
    """Return the sizes of the numbers in a column, whatever else it holds."""
    bare = numbers.stripped(as_text(table.cells[column]))[0]
    values = np.abs(numbers.parse(bare, numbers.proven_mark(bare) or "."))
    return np.asarray(values[~np.isnan(values)])


def _warn_of_numbers(table: Table, columns: Iterable[int], roles: Collection[str]) -> None:
    """Warn of each column of fractions or amounts among `columns`, which have no role."""
    for column in columns if roles else ():
        subject, header = _subject(table, column), table.header[column]
        if subject is None or subject in _FLAGS or table.numeric(column).mean() < 0.5:
            continue
        sizes, labels = _sizes(table, column), table.codes(column, required=False)[1]
        codes = not (sizes % 1).any() and (sizes.max() < _LEAST_AMOUNT or _is_counter(labels))
        if not (codes and (subject == "number" or sizes.max() <= 1)):
            use = (
                f"To use it, {table.origin.mapping('ROLE', header)}, where ROLE is"
                if header
                else "Head it"
            )
            leave = table.origin.ignoring([header or str(column + 1)])
            table.origin.warn(
                f"the column {table.title(column)} holds numbers but has no role, so no figure "
                f"depends on it. {use} {' or '.join(roles)}. To leave it out, {leave}."
            )


def refuse_as_names(table: Table, subjects: dict[int, str], roles: Collection[str] = ()) -> None:
    """Stop at columns that stand among those of companies, but have one of these `subjects`."""
    if subjects:
        raise table.origin.error(
            f"{_refusal(table, subjects, roles)} If it is a company, add Inc or Ltd to its name."
        )


def account_for(table: Table, roles: Collection[str]) -> None:
    """Stop at a column that could change a figure, and name the others that have no role."""
    refuse_relevant(table, ("conversion", "unit"), roles)
    note_unused(table, roles)


def note_unused(table: Table, roles: Collection[str] = ()) -> None:
    """Name every column that has no role. Warn of one of numbers, which could take the `roles`."""
    _note_ignored(table)
    unused = table.unused()
    table.use([n for n in unused if not table.header[n] and table.is_index(n)], "row labels")
    table.use([n for n in unused if not table.header[n] and table.blank(n).all()], "empty")
    if unused := table.unused():
        table.use(unused, "not used")
        _warn_of_numbers(table, unused, roles)
        table.origin.note(f"did not use {_named(table, unused)}.")


def segments(
    table: Table, codes: Ints, size: int, roles: Collection[str], also: Iterable[int] = ()
) -> dict[str, tuple[str, ...]]:
    """Return the unused columns, and `also` some others, as one label for each of `size` names.

    `codes` give each row's name. Where the rows of a name differ, their labels are joined.
    """
    columns = [n for n in table.unused() if table.header[n] and not table.blank(n).all()]
    # Where the names are the headers, a column says nothing about any one of them.
    columns = columns if codes.max() + 1 == size else []
    table.use(columns, "segment")
    _warn_of_numbers(table, columns, roles)
    if figures := [n for n in columns if table.has_number(n)]:
        table.origin.note(f"kept {_named(table, figures)} to report by; no figure depends on that.")
    note_unused(table, roles)
    groups = {}
    for column in sorted({*columns, *also}):
        if (header := table.header[column]) in groups:
            raise table.origin.error(f"the column {header!r} is repeated. Rename or remove one.")
        labels: list[set[str]] = [set() for _ in range(size)]
        for code, text in zip(codes, _one_spelling(table, column), strict=True):
            labels[code].add(text or "(blank)")
        groups[header] = tuple(" / ".join(sorted(texts)) for texts in labels)
    return groups


def _one_spelling(table: Table, column: int) -> list[str]:
    """Return a column's labels, with Banks and BANKS in the spelling that most rows have."""
    texts, usual = table.texts(column, required=False), dict[str, str]()
    spelt = {t: usual.setdefault(headers.folded(t), t) for t, _ in Counter(texts).most_common()}
    if others := [text for text, spelling in spelt.items() if text != spelling]:
        table.origin.note(f"took {others[0]!r} as {spelt[others[0]]!r} in {table.title(column)}.")
    return [spelt[text] for text in texts]


def _note_ignored(table: Table) -> None:
    if ignored := sorted(table.ignored):
        table.use(ignored, "ignored")
        table.origin.note(f"ignored {_named(table, ignored)}, as asked.")


def _named(table: Table, columns: Sequence[int]) -> str:
    names = checks.listing([table.header[n] or n + 1 for n in columns], len(columns))
    return f"the column{'s' * (len(columns) > 1)} {names}"


def _subject(table: Table, column: int) -> str | None:
    """Return what a column is about: by its header, or by the words in a column of remarks."""
    header, key = table.header[column], table.keys[column]
    if "unit" in key and units.is_unit(table.cell(0, column)):
        return "unit"
    if _REMARKS.search(key):
        labels = table.codes(column, required=False)[1]
        stated = (unit for text in labels for _, unit in units.of_remark(text))
        if any(unit.ratio for unit in stated) or "upfront" in map(headers.key, labels):
            return "unit"
    if key in _TIMES:
        return None
    subject = vocabulary.subject(header)
    return (
        subject
        if subject in _FLAGS
        else None
        if vocabulary.is_label(header)
        else subject or "number"
    )


def _matters(table: Table, column: int, subject: str) -> bool:
    """Tell a column of figures from one of labels or flags under a like header."""
    if subject == "unit":
        return True
    if subject in _FLAGS:
        labels = table.codes(column, required=False)[1]
        return _FLAGS[subject] in map(parse_flag, filter(None, labels))
    if not table.has_number(column):
        return False
    labels = table.codes(column, required=False)[1]
    if subject == "number":
        counts_rows = len(labels) == len(table) and _is_counter(labels)
        return len(labels) > 1 and not counts_rows and bool(table.numeric(column).mean() > 0.5)
    return subject in ("correlation", "loading") or None in map(parse_flag, labels)


def _is_counter(labels: Sequence[str]) -> bool:
    return all(map(str.isdecimal, labels)) and bool((np.diff(list(map(int, labels))) == 1).all())


def _refusal(table: Table, subjects: dict[int, str], roles: Collection[str]) -> str:
    """Say what each column may hold, by its subject or by the role that it resembles."""
    origin = table.origin
    meanings = {
        n: _MEANINGS.get(subject, (f"the {subject}", subject)) for n, subject in subjects.items()
    }
    held = ", and ".join(
        f"the column {table.title(n)} may hold {what[0]}" for n, what in meanings.items()
    )
    factors = [table.header[n] for n, subject in subjects.items() if subject == "loading"]
    factors = [
        h for h, role in origin.uses.values() if factors and role.startswith("loading")
    ] + factors
    several = len(factors) > 1 and origin.kind == "counterparties"
    uses = [
        f"To use {table.title(n)} as the {role}, {origin.mapping(role, table.header[n])}."
        for n, (_, *possible) in meanings.items()
        for role in possible
        if role in roles and table.header[n] and not (several and role == "loading")
    ]
    if several:
        uses.insert(
            0, f"For independent factors, give {origin.option('loadings', ','.join(factors))}."
        )
    leave = origin.ignoring(table.header[n] or str(n + 1) for n in subjects)
    return " ".join(
        [f"{held}, which could change the figures.", *uses, f"To read the rest alone, {leave}."]
    )
