"""Headers, names and flags as they are compared, whatever their case and punctuation."""

import functools
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from wcrisk.core.tenors import TENOR, tenor_years
from wcrisk.tables import units

_YES = "yes y x true t 1 1.0 j ja oui si sí wahr vrai ✓ ✔"
_NO = "no n false f 0 0.0 - nein non falsch faux (blank)"
_FLAGS = {"": False} | dict.fromkeys(_NO.split(), False) | dict.fromkeys(_YES.split(), True)
NOT_A_FLAG = "is neither yes nor no. Write yes, Y, X, true or 1; or no, N, false, 0 or nothing."


@dataclass(frozen=True)
class Vocabulary:
    """The roles that a reader looks for, each with its spellings as `key` gives them."""

    roles: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # Of several columns for one of these roles, the one with the earliest spelling wins.
    ranked: Collection[str] = ()
    # The roles that tell one row from another, and those that place it in time.
    labels: Collection[str] = ()
    times: Collection[str] = ()
    # The word that users know a role by, where it is not the role's own.
    shown: Mapping[str, str] = field(default_factory=dict)

    @functools.cached_property
    def known(self) -> frozenset[str]:
        """Every spelling of every role."""
        return frozenset(spelling for spellings in self.roles.values() for spelling in spellings)


def tidy(text: str) -> str:
    """Return a name as it is compared: composed accents, single plain spaces, none at the ends."""
    if text.isalnum() and text.isascii():
        return text
    if not (text.isascii() and text.isprintable()):
        text = re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    # The apostrophe that keeps a spreadsheet from running a name as a formula.
    return text[1:].lstrip() if re.match(r"' ?[=+\-@]", text) else text


def folded(name: str) -> str:
    """Return a name without its letter case, wide letters and last full stop."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


@functools.lru_cache(maxsize=1 << 14)
def key(header: str) -> str:
    """Return a header without its case, punctuation and unit: ``Hazard Rate (%)`` is hazardrate."""
    return re.sub(r"[\W_]", "", units.without_unit(header))


def words(header: str) -> list[str]:
    """Return the words and numbers of a header in lower case, split at capitals too."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", header)
    return re.findall(r"[^\W\d_]+|\d+", units.plain(spaced))


@functools.lru_cache(maxsize=1 << 14)
def split_tenor(header: str) -> tuple[str, float | None]:
    """Split a header such as ``Spread5y (bp)`` into the key of the rest, and its tenor in years."""
    text = units.plain(header)
    found = re.search(TENOR.pattern + r"(?![a-z]{0,1}\d)", text)
    if found is None:
        return key(text), None
    return key(f"{text[: found.start()]} {text[found.end() :]}"), tenor_years(found[0])


def parse_flag(text: str) -> bool | None:
    """Return what a cell says, or None if it is no flag. An empty cell is a no."""
    return _FLAGS.get(text.strip().casefold())
