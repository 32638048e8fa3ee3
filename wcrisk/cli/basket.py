"""``wcrisk basket``: n-th-to-default swaps or tranches on the names of a quotes file."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from wcrisk.cli.command import command
from wcrisk.cli.credit_model import FAMILIES, USUAL_DOF, WITH_DOF, copula_of
from wcrisk.cli.deliver import Output
from wcrisk.cli.inputs import QuoteFile
from wcrisk.cli.options import option, switch
from wcrisk.cli.quote_flags import CurveFlags, curve_notes
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.io.quotes import Quotes

_USUAL_CORRELATION = 0.3
_USUAL_RANKS = 10
_TRANCHE = re.compile(r"(\d*\.?\d+)\s*%?\s*[-\N{EN DASH}]\s*(\d*\.?\d+)\s*(%?)")


@dataclass(frozen=True, kw_only=True)
class ContractFlags:
    """The terms of the swaps or tranches."""

    ranks: Annotated[
        list[int] | None, option("--n", "A rank. May be repeated; default: the first ten.", "RANK")
    ] = None
    tranches: Annotated[
        list[str] | None,
        option("--tranche", "In percent, such as 3-7, in place of --n. May be repeated.", "A-D"),
    ] = None
    tranche_quotes: Annotated[
        Path | None,
        option("--tranche-quotes", "Imply base correlations from these tranches' prices.", "FILE"),
    ] = None
    maturity: Annotated[float, option("--maturity", "Of the swaps.", "YEARS", True)] = 5.0
    spread: Annotated[
        float, option("--spread", "The running spread, 0.01 for 100 bp.", "RATE", True)
    ] = 0.0
    upfront: Annotated[
        float, option("--upfront", "Of the tranches, 0.3 for 30% of their notional.", "SHARE")
    ] = 0.0

    def contract(self, file: QuoteFile, size: int, notes: list[str]) -> Any:
        """Return the contract on `size` names, and add the notes of its file."""
        from wcrisk import pricing
        from wcrisk.io.tranche_quotes import read_tranche_quotes

        if self.tranche_quotes is not None:
            if self.ranks or self.tranches or self.spread or self.upfront:
                raise InputError(
                    "--tranche-quotes gives the tranches and their terms. "
                    "Leave out --n, --tranche, --spread and --upfront."
                )
            quoted = file.table("tranche-quotes", read_tranche_quotes, self.tranche_quotes)
            notes += quoted.notes
            points = quoted.attachments, quoted.detachments
            return pricing.Tranche(*points, self.maturity, quoted.coupons, quoted.upfronts)
        if self.tranches and self.ranks:
            raise InputError("Give --n or --tranche, not both.")
        if self.tranches:
            low, high = zip(*sorted({_points(text) for text in self.tranches}), strict=True)
            return pricing.Tranche(low, high, self.maturity, self.spread, self.upfront)
        if self.upfront:
            raise InputError(
                "--upfront is a term of a tranche. Give --tranche too, or leave it out."
            )
        ranks = sorted(set(self.ranks or range(1, min(size, _USUAL_RANKS) + 1)))
        return pricing.NthToDefault(ranks, self.maturity, self.spread)


@dataclass(frozen=True, kw_only=True)
class CopulaFlags:
    """The copulas to price under."""

    copulas: Annotated[
        list[str] | None,
        option("--copula", f"{', '.join(FAMILIES)}. May be repeated; default: gaussian.", "FAMILY"),
    ] = None
    correlation: Annotated[
        float | None,
        option("--correlation", "Of every pair; default: the file's loadings, or 0.3.", "RHO"),
    ] = None
    tau: Annotated[
        float | None, option("--tau", "Kendall's tau, in place of --correlation.", "TAU")
    ] = None
    dof: Annotated[float, option("--dof", "Of the two t copulas.", "NUMBER", True)] = USUAL_DOF

    def chosen(self, quotes: "Quotes", notes: list[str]) -> dict[str, Any]:
        """Return the copulas by family, and add a note on where their dependence comes from."""
        from wcrisk.core import checks

        if self.correlation is not None and self.tau is not None:
            raise InputError("Give --correlation or --tau, not both.")
        rho = _USUAL_CORRELATION if self.correlation is None else self.correlation
        checks.refuse(not 0 <= rho <= 1, rho, "--correlation", "lie from 0 to 1")
        loadings: Any = math.sqrt(rho)
        given = self.correlation is not None or self.tau is not None
        if given and quotes.loading is not None:
            flag = "--correlation" if self.tau is None else "--tau"
            notes.append(f"{flag} replaces the file's loadings.")
        elif quotes.loading is not None:
            loadings = quotes.loading
        elif not given:
            notes.append(f"The correlation of {rho:g} is a default setting, not an estimate.")
        names = self.copulas or ["gaussian"]
        families = dict.fromkeys(checks.choice(n.lower(), "--copula", FAMILIES) for n in names)
        return {family: copula_of(family, loadings, self.tau, self.dof) for family in families}


@command(
    "basket",
    "What is a basket swap or a tranche worth, under any copula?",
    "quotes.csv --n 1 --n 2 --copula gaussian --copula clayton",
    "quotes.csv --tranche 0-3 --tranche 3-7 --spread 0.01",
    "index.csv --tranche-quotes tranches.csv",
    order=110,
)
def basket(
    file: QuoteFile,
    terms: ContractFlags,
    models: CopulaFlags,
    flags: CurveFlags,
    output: Output,
    notional: Annotated[
        float | None, option("--notional", "Of each name; default: the file's, or 1.", "AMOUNT")
    ] = None,
    greeks: Annotated[bool, switch("--greeks", "Add the Greeks.")] = False,
) -> None:
    """Price n-th-to-default swaps or tranches under copulas, beside the range over all copulas."""
    from wcrisk.pricing.basket import Basket
    from wcrisk.pricing.valuation import Valuation, value_contract

    quotes, quoted = flags.read(file), terms.tranche_quotes is not None
    notes = list(curve_notes(quotes, terms.maturity))
    copulas, contract = models.chosen(quotes, notes), terms.contract(file, len(quotes.names), notes)
    if quoted and (others := [name for name in copulas if name not in ("gaussian", *WITH_DOF)]):
        raise InputError(
            f"The {others[0]} copula has no correlation for --tranche-quotes to imply. "
            "Use gaussian, student-t or double-t."
        )
    if quotes.notional is not None and notional is not None:
        notes.append("--notional replaces the file's notionals.")
    usual = 1.0 if quotes.notional is None else quotes.notional.tolist()
    notionals = usual if notional is None else notional
    curves = quotes.curves(flags.recovery, flags.rate)
    names = Basket(curves, None, quotes.recoveries(flags.recovery), notionals)
    discount = quotes.discount(flags.rate)
    figures = value_contract(contract, names, copulas, discount, with_greeks=greeks, quoted=quoted)
    in_tranches = quoted or bool(terms.tranches)
    result = Valuation(
        names=quotes.names,
        n=None if in_tranches else contract.n,
        tranche=contract.n if in_tranches else None,
        maturity=terms.maturity,
        spread=contract.spread if quoted else terms.spread,
        upfront=contract.upfront if quoted else terms.upfront,
        notional=notionals,
        notes=tuple(notes),
        **figures,
    )
    output.deliver(result)


def _points(text: str) -> tuple[float, float]:
    found = _TRANCHE.fullmatch(text.strip())
    if not found or not float(found[1]) < float(found[2]) <= 100:
        raise InputError(
            f"--tranche must be two rising percentages up to 100, such as 3-7, but it is {text!r}."
        )
    low, high = float(found[1]), float(found[2])
    if high <= 1 and not found[3]:
        raise InputError(
            f"--tranche {text} could be in percent or in shares. "
            f"Write {low:g}-{high:g}% or {100 * low:g}-{100 * high:g}%."
        )
    return low / 100, high / 100
