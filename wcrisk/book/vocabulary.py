"""The words of a book's tables: the roles of columns, their subjects, totals and scenarios."""

import re
from collections.abc import Mapping

from wcrisk.tables import units
from wcrisk.tables.headers import Vocabulary, key, words

# Each role's spellings, as `key` gives them.
_SPELLINGS = {
    "counterparty": "counterparty counterpartyid counterpartyname cpty cptyid cptyname ticker name "
    "obligor issuer entity referenceentity shortname id",
    "netting_set": "nettingset nettingsetid nettingsetname",
    "trade": "trade tradeid tradeno traderef deal dealid transactionid id",
    "scenario": "scenario scenarioid scenariono sample path pathid simulation scenarionumber scen "
    "sampleid pathno simulationid sim simid simno iteration trial draw",
    "weight": "weight weights scenarioweight probability scenarioprobability prob",
    "date": "date time",
    "step": "timestep step period timepoint timebucket gridpoint years months weeks days year "
    "quarter month week day",
    "value": "value exposure mtm npv pv marketvalue presentvalue marktomarket",
    "collateral": "",
    "date_index": "dateindex",
    "depth": "depth",
    "pd": "pd defaultprobability probabilityofdefault cumulativepd oneyearpd defaultrate",
    "hazard": "hazard hazardrate intensity",
    "spread": "spread parspread cdsspread cds",
    "upfront": "upfront pointsupfront upfrontpoints upfrontpts upfrontfee puf",
    "coupon": "coupon runningcoupon running runningspread fixedcoupon",
    "lgd": "lgd lossgivendefault",
    "recovery": "recovery recoveryrate",
    "rating": "rating creditrating internalrating ratinggrade grade",
    "rho": "rho assetcorrelation correlation assetcorr corr rsq rsquared rsquare r2",
    "loading": "loading factorloading",
    "notional": "notional",
    "jump_at_default": "jumpatdefault jump jumpondefault defaultjump",
    "large_financial": "largefinancial islargefinancial largefinancialinstitution largefi lfi "
    "largefinancialflag largefinancialentity",
    "maturity": "maturity effectivematurity remainingmaturity residualmaturity maturitydate "
    "timetomaturity yearstomaturity monthstomaturity",
    "tenor": "tenor term horizon pdhorizon",
    "zero_rate": "zerorate zerocurve edzerocurve zero",
    "discount_factor": "discountfactor discountfactors discount df",
}
ROLES: Mapping[str, tuple[str, ...]] = {r: tuple(text.split()) for r, text in _SPELLINGS.items()}
BOOK = Vocabulary(
    ROLES,
    ranked=("counterparty", "trade", "scenario", "date", "step", "maturity", "tenor"),
    labels=("scenario", "counterparty", "netting_set", "trade", "tenor", "maturity"),
    times=("date", "step"),
    shown={"counterparty": "name"},
)
KNOWN = BOOK.known
# The netting set of a table that holds one, and does not name it.
UNNAMED = "(unnamed)"

# The words that show what a column with no role is about. The first subject found counts.
_SUBJECT_WORDS = {
    "collateral": r"collat\w*|coll|margin|vm|im|csa|threshold|mta|haircut|guarantee[ds]?|hedge[ds]?"
    r"|independent amount|sicherheit\w*",
    "netting": r"nettable|enforceab\w*|netting(?! set)",
    "financial": r"large (?:fi|fin\w*)|lfi|lfse|avc",
    "defaulted": r"defaulted|in default|default (?:flag|status)",
    "recovery": r"recover\w*|rec|rr|lgd",
    "default": r"pd|hazard|default|survival",
    "discount": r"discount(?! rates?)|df|numeraire|deflator",
    "loading": r"loadings?|beta|(?:sqrt|root) (?:of )?(?:rho|corr\w*)",
    "correlation": r"corr\w*|rho|rsq|r ?2|r squared?",
    "jump": r"jumps?|jtd",
    "conversion": r"fx|exchange|forward|fwd|scale|scaling|multiplier|conversion|sign"
    r"|^(?:factor|units?)$",
    "rate": r"rates?|yields?|ois|sofr|estr|sonia|eonia|saron|tona|libor|euribor|risk ?free|rfr?"
    r"|interest|zero|swaps?|treasury|treasuries|bunds?|gilts?|jgb|ust|^(?:r|str|curve)$|ir|zins\w*",
    "upfront": r"up ?front|puf|(?<!basis )points|pts",
    "side": r"bid|ask|offer|mid",
    "maturity": r"maturity|^m$",
    "weight": r"weight(?:s|ing)?|wg?ts?|wght|prob\w*|likelihood",
    "size": r"notionals?|nominal|principal|quantity|ead|limit",
    "value": r"mt ?m|npv|pv|values?|exposures?|amount|net|price",
}
_SUBJECTS = {name: re.compile(rf"\b(?:{words})\b") for name, words in _SUBJECT_WORDS.items()}
# Words that leave a subject what it is: "Collateral held" and "3M USD swap rate" are no companies.
_QUALIFIERS = re.compile(
    r"\b(?:held|posted|received|balance|initial|variation|cash|total|curve|short|spot|coupon|par|us"
    r"|gov\w*|bond|assumed|asset|discount|factors?|in|of|\d+|[ymwd])\b"
)
# Spares most names the search for each subject.
_TERM_FIRST = re.compile(
    "|".join([*_SUBJECT_WORDS.values(), _QUALIFIERS.pattern, *units.CODES, r"[\W\d]"])
)
# A shorter name, such as IM or OIS, may be a ticker.
_SHORTEST_TERM = 4
_LABEL_WORD = re.compile(
    "ids?|no|nr|number|code|key|ref|lei|index|idx|count|version|seed|run|batch|type|flag|class"
    "|group|bucket|band|category|sector|rating|grade|score|date|step|row|line|leg|desk|book"
)

# No label of a total is longer, which spares the pattern a pass over remarks.
_LONGEST_TOTAL = 40
_TOTAL = re.compile(
    r"(grand|sub|portfolio|book|weighted|overall)?"
    r"(totals?|sum|summe|gesamt|gesamtergebnis|totale|totaal|average|avg|mean|median|mittelwert"
    r"|moyenne|min|minimum|max|maximum|std|stdev|stddev|standarddeviation|variance|count|e?ee|e?epe"
    r"|ene|expected(shortfall|(positive)?exposure)|peakexposure"
    r"|\d*(st|nd|rd|th)?(percentile|pctl|quantile?|pfe|c?var)\d*)"
    r"(exposure|portfolio|book)?"
)
_SCENARIO = re.compile(
    r"(?i)scen|szen|stress|shock|crash|crisis|advers|severe|recession|covid|lehman|(?<![a-z])"
    r"(base(line)?|up|down|low|high|mild|gfc|(19|20)\d\d|(s|sc|sim\w*|path|run|draw|trial)[\W_]*\d)"
)


def subject(header: str) -> str | None:
    """Return what a header is about, such as "collateral" or "rate", if one of its words tells."""
    text = " ".join(
        word for word in words(re.sub(r"[(\[].[)\]]", "", header)) if word not in units.CODES
    )
    return next((name for name, pattern in _SUBJECTS.items() if pattern.search(text)), None)


def beside_subject(header: str) -> str:
    """Return what a header says beyond its subject and unit: "alder" for ``Alder upfront (%)``."""
    text = " ".join(word for word in words(header) if not units.is_unit(word))
    for pattern in (*_SUBJECTS.values(), _QUALIFIERS):
        text = pattern.sub("", text)
    return text.replace(" ", "")


def sole_subject(name: str) -> str | None:
    """Return the subject of what stands among company names, if it says nothing else."""
    short = len(name) < _SHORTEST_TERM and name not in ("wt", "Wt", "wgt", "Wgt")
    if short or not _TERM_FIRST.match(re.sub("[-_]", " ", name.lower())):
        return None
    return None if beside_subject(name) else subject(name)


def is_ticker(header: str) -> bool:
    """Tell a header such as M or IR, which is more likely a company than a maturity or a rate."""
    return len(header) <= 2 and header.isupper() and key(header) not in KNOWN


def is_label(header: str) -> bool:
    """Tell whether a header ends in a word such as id or type, so that its numbers are labels."""
    return any(map(_LABEL_WORD.fullmatch, words(header)[-1:]))


def is_total(text: str) -> bool:
    """Tell whether `text` is what people write beside a sum, a mean or the like."""
    return len(text) < _LONGEST_TOTAL and _TOTAL.fullmatch(key(text)) is not None


def reads_as_scenario(label: str) -> bool:
    """Tell whether a label speaks of a scenario, as ``Path 7`` and ``2008 crisis`` do."""
    return _SCENARIO.search(label) is not None
