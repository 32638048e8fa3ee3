"""A book's inputs as its losses need them: free of ORE's numeraire, and with their jumps."""

from dataclasses import dataclass, replace
from typing import Any

from wcrisk.book.exposures import Exposures, without_numeraire
from wcrisk.book.jumps import netting_set_jumps, values_at_default
from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.limits import require_memory
from wcrisk.counterparty.book import Book, period_ends
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.credit.model import CreditModel
from wcrisk.io.arguments import ExposuresLike
from wcrisk.io.exposures import read_exposures

# The dated exposures, their losses, and two working copies, at 8 bytes each.
_BYTES_A_DATED_VALUE = 32.0


@dataclass(frozen=True, eq=False)
class StressedBook:
    """The `matched` inputs, each netting set's jump, and the `shocked` values at default."""

    matched: Matched
    jumps: dict[str, float]
    shocked: Exposures | None
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        matched: Matched,
        settings: StressSettings,
        jumps: Any = None,
        shocked: ExposuresLike | None = None,
    ) -> "StressedBook":
        """Check a user's `jumps` and second cube."""
        amounts, (cube, notes) = (
            netting_set_jumps(matched, jumps),
            without_numeraire(matched.exposures),
        )
        if not (settings.at_default and settings.total):
            if amounts != netting_set_jumps(matched) or shocked is not None:
                raise InputError(
                    "Jumps and values at default change only the loss at default, which is left "
                    "out. Leave them out too, or ask for that loss."
                )
            if amounts:
                notes += ("Loss at default is left out, so no figure has the table's jumps.",)
        if shocked is not None:
            shocked = shocked if isinstance(shocked, Exposures) else read_exposures(shocked)
            shocked, more = without_numeraire(shocked)
            notes = tuple(dict.fromkeys((*notes, *shocked.notes, *more)))
        return cls(replace(matched, exposures=cube), amounts, shocked, notes)

    def analysis(
        self,
        settings: StressSettings,
        model: CreditModel,
        protection: Floats | None = None,
        like: Analysis | None = None,
    ) -> Analysis:
        """Return the analysis, with loss at default if there is a date or a jump."""
        matched, horizon = self.matched, settings.horizon

        def dated(book: Book) -> Book:
            dates = period_ends(matched, horizon).size
            size = _BYTES_A_DATED_VALUE * matched.owner.size * book.weights.size * dates
            require_memory(size, "Loss at default", "Use fewer dates or scenarios.")
            values = values_at_default(matched, self.jumps, self.shocked, dates)
            return book.at_default(matched, values, horizon)

        differs = matched.exposures.times is not None or self.jumps or self.shocked is not None
        book = Book.of(matched, horizon, model, protection)
        return Analysis(book, settings, dated if differs and settings.at_default else None, like)
