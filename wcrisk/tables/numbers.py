"""Numbers as people write them: decimal commas, grouped thousands, brackets, ``%`` and ``bp``."""

import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wcrisk.core.arrays import Bools, Floats
from wcrisk.tables.units import IN_CELL, RATIOS

_SUFFIXES = {"percent": " ?%$", "permille": " ?‰$", "bp": "(?i) ?bps?$"}
# What accounting formats show for 0.
_AROUND = rf"[\s\x{{a0}}]*({IN_CELL})?[\s\x{{a0}}]*"
_DASH = rf"^{_AROUND}[-\x{{2013}}\x{{2014}}\x{{2212}}]+{_AROUND}$"
_EXPONENT = r"([eE][+-]?\d+)?"
# 1,234 and 1.234: a thousand and more, or one and a bit.
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(mark: str) -> str:
    """Return the numbers that can be written with the decimal `mark`, Indian grouping included."""
    other = "," if mark == "." else "."
    grouped = "|".join(rf"[1-9]\d{{0,2}}([{gap}]\d{{2,3}})*[{gap}]\d{{3}}" for gap in (other, " '"))
    return rf"^[+-]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}$"


def matches(cells: Any, pattern: str) -> Bools:
    """Return where the text `cells` hold `pattern`."""
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=np.bool_)


def plain(cells: Any, mark: str = ".") -> Floats | None:
    """Convert cells that are all bare numbers, quickly. Return None if one is anything else."""
    if mark == "," and pa.types.is_string(cells.type):
        return None if _has_point(cells) else plain(pc.replace_substring(cells, ",", "."))
    try:
        return np.asarray(pc.cast(cells, pa.float64(), safe=False), dtype=np.float64)
    except pa.ArrowInvalid:
        return None


def pointless(cells: Any) -> Floats | None:
    """Convert text cells that are all bare numbers with no mark in them. Otherwise return None."""
    return None if _has_point(cells) else plain(cells)


def _has_point(cells: Any) -> bool:
    return bool(pc.any(pc.match_substring(cells, ".")).as_py())


def stripped(cells: Any) -> tuple[Any, Floats]:
    """Strip what surrounds the digits. Also return each cell's own unit as a divisor, or NaN."""
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        signs = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
        texts = [unicodedata.normalize("NFKC", text).translate(signs) for text in cells.to_pylist()]
        cells = pa.array(texts, pa.string())
    cells = pc.utf8_trim(cells, " \t\r\n\0")
    divisors = np.full(len(cells), np.nan)
    if not matches(cells, r"[^\d.,eE+-]|-$").any():
        return cells, divisors
    for pattern, replacement in (
        (f" ?({IN_CELL}) ?|^'", ""),
        (r"^\( ?(.*?) ?\)( ?%)?$", r"-\1\2"),
        (r"^([^-].*)-$", r"-\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    for name, suffix in _SUFFIXES.items():
        found = matches(cells, ".+" + suffix)
        if found.any():
            divisors[found] = RATIOS[name]
            cells = pc.if_else(found, pc.replace_substring_regex(cells, suffix, ""), cells)
    return cells, divisors


def currencies(cells: Any) -> set[str]:
    """Return the currency symbols and codes that stand beside the numbers in text `cells`."""
    found = pc.extract_regex(cells, f"(?P<currency>{IN_CELL})").drop_null()
    return set(pc.unique(pc.struct_field(found, "currency")).to_pylist())


def dashes(cells: Any) -> Bools:
    """Return where a text cell holds a dash in place of a number."""
    return matches(cells, _DASH)


def proven_mark(cells: Any) -> str | None:
    """Return the decimal mark of the first stripped cell that can be read in one way only."""
    point, comma = (matches(cells, _pattern(mark)) for mark in ".,")
    telling = point != comma
    return ("." if point[telling.argmax()] else ",") if telling.any() else None


def two_way(cells: Any) -> Bools:
    """Return where a stripped cell's value depends on the decimal mark."""
    return matches(cells, _EITHER)


def parse(cells: Any, mark: str) -> Floats:
    """Convert stripped cells with the decimal `mark`. A cell that is no number gives NaN."""
    valid = matches(cells, _pattern(mark))
    digits = pc.replace_substring_regex(cells, "[, ']" if mark == "." else "[. ']", "")
    digits = pc.if_else(valid, pc.replace_substring(digits, ",", "."), "nan")
    return np.array(pc.cast(digits, pa.float64()), dtype=np.float64)


def looks_numeric(cells: Any) -> Bools:
    """Return where a text cell is a number under either decimal mark."""
    bare = stripped(cells)[0]
    return matches(bare, f"{_pattern('.')}|{_pattern(',')}")
