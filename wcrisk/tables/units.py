"""The words for units of probabilities, times and amounts, in a header or in a sentence."""

import functools
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

# How many of each unit make 1.
RATIOS: Mapping[str, float] = {"decimal": 1.0, "percent": 100.0, "permille": 1e3, "bp": 1e4}
RATIO_WORDS = {
    "decimal": "decimals",
    "percent": "percent",
    "permille": "per mille",
    "bp": "basis points",
}
# ISO 4217 codes, without those that are also common words (ALL, COP, PEN, TOP).
_CODES = (
    "aed|ars|aud|bgn|bhd|brl|cad|chf|clp|cnh|cny|czk|dkk|egp|eur|gbp|hkd|huf|idr|ils|inr|isk|jpy"
    "|kes|krw|kwd|kzt|mxn|myr|ngn|nok|nzd|omr|php|pkr|pln|qar|rmb|ron|rsd|rub|sar|sek|sgd|thb|try"
    "|twd|uah|usd|vnd|zar"
)
CODES = frozenset(_CODES.split("|"))
_NAMED = {"€": "EUR", "euro": "EUR", "£": "GBP", "sterling": "GBP", "dollar": "$", "yen": "JPY"}
# The currencies that a shared symbol can stand for.
SYMBOLS = {
    "$": ("USD", "AUD", "CAD", "HKD", "NZD", "SGD", "TWD", "MXN", "ARS", "CLP"),
    "¥": ("JPY", "CNY", "CNH", "RMB"),
}
# A currency beside a number in a cell.
IN_CELL = f"[$€£¥₹₩₽₺]|{_CODES.upper()}"


def _word(pattern: str) -> str:
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


def _uncounted(pattern: str) -> str:
    """Match a word that follows no number: the years of ``5 years`` are no unit."""
    return r"(?<!\d)(?<!\d[ _-])" + _word(pattern)


_RATIO = {
    "percent": r"(?<!\d)(?<!\d )%|" + _uncounted("pct|per ?cent(?:ages?)?|prozent"),
    "permille": "‰|" + _word("per ?mille?|promille"),
    "bp": _word("bps?|basis ?points?"),
    "decimal": _uncounted("decimals?|fractions?"),
}
_TIME = {
    "years": _uncounted("years?|yrs?"),
    "quarters": _uncounted("quarters?|quarterly|qtrs?"),
    "months": _uncounted("months?|monthly|mths?|mos?"),
    "weeks": _uncounted("weeks?|weekly|wks?"),
    "days": _uncounted("days?|daily"),
}
_SCALE = {
    "k": _uncounted("thousands?|tsd") + r"|(?<![\d.,])(?:'|(?:in|x) ?1[,.]?)?000'?s?(?![\d.,])",
    "m": _uncounted("millions?|mm|mn|mln|mio"),
    "bn": _uncounted("billions?|bn|mrd"),
}
_CURRENCY = (
    rf"(?<![a-z])(?P<before>[kmt])?(?P<code>{_CODES}|euro|dollar|yen|sterling|[$€£¥₹₩₽₺])s?"
    r"(?:[ _]?(?P<after>k|mm|mn|m|bn|b))?(?![a-z])"
)
# One letter is a unit only in brackets or after an underscore, as in "Maturity (M)".
_LETTER = r"(?:[(\[] ?(?:in )?|(?<!\d)_|^in )(?P<letter>[ymwdk])(?: ?[)\]]|$)"
_SCALE_LETTERS = {"k": "k", "t": "k", "m": "m", "mm": "m", "mn": "m", "b": "bn", "bn": "bn"}
_TIME_LETTERS = {name[0]: name for name in _TIME}
_MONEY = re.sub(r"\?P<\w+>", "?:", _CURRENCY)
_ANY = "|".join([*_RATIO.values(), *_TIME.values(), *_SCALE.values(), _MONEY])
_RUN = re.compile(rf"(?:{_ANY})(?:[ _/]*(?:of )?(?:us )?(?:{_ANY}))*")
_TRAILING = re.compile(
    rf"(?:(?<=.)[ _-]*(?:{_word('in')}[ _]*)?(?:{_RUN.pattern})|(?<!\d)_[ymwdk])\W*$"
)
_LEADING = re.compile(rf"^{_MONEY}[ _]+(?=\w)")
_RATIO_ANYWHERE = re.compile("%|" + "|".join(_RATIO.values()))
_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|(?<![a-z])in\s*$")
_CAPITALISED = re.compile(
    rf"(?=[A-Z])(?:(?<=[a-zD])(?<!\b[km])(?=(In)?(Bps?|Pct|Percent|Years|Months|Weeks|Days|{_CODES.upper()})\b)"
    r"|(?<=In))"
)
_AFTER_NAME = re.compile(r"(?:[(\[]| in )([^()\[\]]+)[)\]]?$")
# A company, and no basis points.
_COMPANY = re.compile(r"^BP\b")
_PIECES = re.compile(r"[a-z]+|000|[^\w\s.,&-]")
_PART_OF_UNIT = re.compile(rf"in|per|basis|[ymwdk]|\W|{_ANY}")
_INTRODUCED = re.compile(rf"(?:^|[(\[:=]|{_word('in|units?|currency|ccy|are|per')}) *(?:us )?$")

Aspect = Literal["ratio", "time", "currency", "scale"]


class Unit(NamedTuple):
    """What a text says about a unit. ``(M)`` is months to a time, and millions to an amount."""

    ratio: str | None = None
    time: str | None = None
    currency: str | None = None
    scale: str | None = None


def plain(text: str) -> str:
    """Return `text` in lower case, with a unit that was joined on by a capital set apart."""
    spaced = _CAPITALISED.sub(" ", text.replace("\u2019", "'"))
    return unicodedata.normalize("NFKC", spaced).casefold().strip()


@functools.lru_cache(maxsize=256)
def of_label(text: str) -> Unit:
    """Return the unit that a header or a cell states: ``PD (%)``, ``time_months``, ``EUR m``."""
    text = plain(_COMPANY.sub("", text))
    ratio, time, scale = (
        next((name for name, pattern in words.items() if re.search(pattern, text)), None)
        for words in (_RATIO, _TIME, _SCALE)
    )
    if ratio is None and re.search(r"[(\[]%|[a-z] ?%", text):
        ratio = "percent"
    currency = None
    if money := re.search(_CURRENCY, text):
        currency = _NAMED.get(money["code"], money["code"].upper())
        scale = scale or _SCALE_LETTERS.get(money["before"] or money["after"])
    if found := re.search(_LETTER, text):
        time = time or _TIME_LETTERS.get(found["letter"])
        scale = scale or _SCALE_LETTERS.get(found["letter"])
    return Unit(ratio, time, currency, scale)


def of_name(name: str) -> Unit:
    """Return the unit after a company's name, where only brackets or "in" make it one."""
    found = _AFTER_NAME.search(name)
    return of_label(found[1]) if found and is_unit(found[1]) else Unit()


def distinct_currencies(stated: set[str | None]) -> set[str | None]:
    """Leave out a symbol such as ``$`` beside a code that it can stand for."""
    return stated - {sign for sign, codes in SYMBOLS.items() if stated.intersection(codes)}


def same_money(one: str | None, other: str | None) -> bool:
    """Tell whether two units of amounts have one scale, and do not name different currencies."""
    first, second = (of_label(f"({text or ''})") for text in (one, other))
    currencies = distinct_currencies({first.currency, second.currency} - {None})
    return first.scale == second.scale and len(currencies) < 2


def is_unit(text: str) -> bool:
    """Tell whether `text` is a unit and nothing else."""
    return _RUN.fullmatch(plain(text).strip("()[] .").removeprefix("in ")) is not None


def without_unit(header: str) -> str:
    """Return a header in lower case, without its unit and whatever is in brackets."""
    if not any(map(_may_be_unit, _PIECES.findall(text := plain(header)))):
        return text
    text = _BRACKETS.sub("", _RATIO_ANYWHERE.sub(" ", text)).strip()
    return _LEADING.sub("", _TRAILING.sub("", text))


def of_remark(text: str) -> Iterator[tuple[str, Unit]]:
    """Yield each unit that a title or footnote states, after the words that say what it is for."""
    text = re.sub(
        rf"{_word('not|rather than')} (?:in |as )?(?:{_ANY})", "", plain(_COMPANY.sub("", text))
    )
    # Of "converted from USD to EUR", only the last currency is that of the figures.
    text = re.sub(rf"^.*(?:convert|translat)\w*.*? (?:in)?to (?={_MONEY})", "in ", text)
    text = re.sub(r"(?:convert|translat|exchange rate|fx rate).*", "", text)
    runs, start, priced = list(_RUN.finditer(text)), 0, False
    for run in runs:
        unit, before = of_label(run[0]), text[start : run.start()]
        # Unlike "percent", "year" and "USD" turn up in titles that state no unit.
        sure = unit.ratio or (unit.currency and (unit.scale or priced))
        opens = not run.start() and text[run.end() :].strip(" .)")
        if sure or (_INTRODUCED.search(before) and not opens):
            yield (text[run.end() :] if opens and len(runs) == 1 else before), unit
            start, priced = run.end(), priced or unit.currency is not None


@functools.lru_cache(maxsize=1024)
def _may_be_unit(piece: str) -> bool:
    """Most of the words in thousands of names are no unit, and spare their header the search."""
    return _PART_OF_UNIT.fullmatch(piece) is not None
