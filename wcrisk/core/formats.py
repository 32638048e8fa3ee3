"""Numbers as people read them, for messages, the terminal and the report alike."""

import math
import re

SCALES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
# Beyond these an amount would be a long row of zeros, so it gets an exponent.
_PLAIN_FROM, _PLAIN_BELOW = 1e-4, 1e15
# A currency alone, as its code or its sign. Any other unit may hold a scale, as "EUR m" does.
_CURRENCY = re.compile(r"[A-Z]{3}|[A-Z]{0,2}[^\w\s]")
# Three names of this length, with their figures, fill two lines of a screen.
_LONGEST_NAME = 24
_SPELLINGS = {
    word.lower().replace("-", ""): word
    for word in [
        "CDS",
        "CVA",
        "CVaR",
        "DVA",
        "EAD",
        "EPE",
        "Gaussian",
        "LGD",
        "ORE",
        "PD",
        "SHA-256",
        "VaR",
    ]
}


def percent(share: float, digits: int = 10) -> str:
    """Format a share to at most `digits` significant digits. The default hides rounding alone."""
    return f"{100 * share:.{digits}g}%"


def counted(count: int, one: str, many: str) -> str:
    """Format a count with its noun."""
    return f"{count:,} {one if count == 1 else many}"


def ratio(value: float | None, style: str = "z.2f") -> str:
    """Format a figure that may be undefined."""
    return "n/a" if value is None or math.isnan(value) else format(value, style)


def has_scale(unit: str | None) -> bool:
    """Return whether a unit may hold a scale of its own, as "EUR m" does."""
    return unit is not None and not _CURRENCY.fullmatch(unit)


def amount(value: float | None, unit: str | None = None, digits: int = 3) -> str:
    """Format money to `digits` significant digits, as in "6.33m", for a column headed by `unit`.

    A unit that has a scale of its own gets a second only from a million up, where the digits
    would fill a screen: 6,330 in "EUR m" is not "6.33k".
    """
    if value is None or math.isnan(value):
        return "n/a"
    rounded = float(f"{value:.{digits}g}")
    if not _PLAIN_FROM <= abs(rounded) < _PLAIN_BELOW:
        return f"{rounded:z.{digits}g}"
    scales = SCALES[:-1] if has_scale(unit) else SCALES
    size, suffix = next(((s, name) for s, name in scales if abs(rounded) >= s), (1.0, ""))
    decimals = digits - 1 - math.floor(math.log10(abs(rounded) / size))
    return f"{rounded / size:,.{max(decimals, 0)}f}{suffix}"


def signed(value: float, unit: str | None = None) -> str:
    """Format a move in an `amount`, with its sign."""
    return "+" * bool(value > 0) + amount(value, unit)


def money(value: float | None, unit: str | None = None, digits: int = 3) -> str:
    """Format an `amount` with its unit, for a sentence: "EUR 6.33m", or "6,330 EUR m"."""
    text = amount(value, unit, digits)
    if unit is None or text == "n/a":
        return text
    return f"{text} {unit}" if has_scale(unit) else f"{unit} {text}"


def span(ends: tuple[float, float] | None, unit: str | None = None, digits: int = 3) -> str:
    """Format an interval of amounts, which may be missing."""
    return "n/a" if ends is None else " to ".join(amount(end, unit, digits) for end in ends)


def headed(heading: str, unit: str | None) -> str:
    """Add the unit, if it is known, to the heading of some amounts."""
    return heading if unit is None else f"{heading} ({unit})"


def shortened(name: object, most: int = _LONGEST_NAME) -> str:
    """Cut a name to `most` characters. Its end stays, as that often tells two names apart."""
    text = str(name)
    if len(text) <= most:
        return text
    end = (most - 2) // 3
    return f"{text[: most - 2 - end]}..{text[len(text) - end :]}"


def readable(key: str) -> str:
    """Turn a key such as "basel.effective_epe" into words: "Basel effective EPE"."""
    text = " ".join(_SPELLINGS.get(word, word) for word in re.split(r"_|(?<!\d)\.|\.(?!\d)", key))
    return text[:1].upper() + text[1:]
