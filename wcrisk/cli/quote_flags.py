"""The flags that turn a file of CDS quotes into curves, and what to note about those."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from wcrisk.cli.inputs import QuoteFile
from wcrisk.cli.options import option

if TYPE_CHECKING:
    from wcrisk.io.quotes import Quotes


@dataclass(frozen=True, kw_only=True)
class CurveFlags:
    """Which names to use, and the terms of their bootstrap."""

    names: Annotated[
        list[str] | None, option("--name", "A name to use. May be repeated; default: all.", "NAME")
    ] = None
    recovery: Annotated[
        float | None, option("--recovery", "Default: the file's, or else 0.4.", "SHARE")
    ] = None
    rate: Annotated[
        float | None, option("--rate", "A flat rate; default: the file's, or else 0.", "RATE")
    ] = None

    def read(self, file: QuoteFile) -> "Quotes":
        """Return the quotes of the chosen names."""
        quotes = file.read()
        return quotes.select(self.names) if self.names else quotes


def curve_notes(quotes: "Quotes", horizon: float | None) -> tuple[str, ...]:
    """Return the file's notes, and one if a name has no quote as long as `horizon` (None: ever)."""
    import numpy as np

    from wcrisk.core import checks

    ends = quotes.maturities if quotes.ends is None else quotes.ends
    last = np.where(np.isnan(quotes.spreads), 0.0, ends).max(axis=1)
    short = last < (np.inf if horizon is None else horizon)
    if not short.any():
        return quotes.notes
    first, final = last[short].min(), last[short].max()
    when = f"{first:.4g}" if first == final else f"{first:.4g} to {final:.4g}"
    who = "each name" if short.all() else checks.listing(np.array(quotes.names)[short].tolist())
    keeps = "keeps its" if short.all() or short.sum() == 1 else "keep their"
    return *quotes.notes, f"Past the last quote, at {when} years, {who} {keeps} last hazard rate."
