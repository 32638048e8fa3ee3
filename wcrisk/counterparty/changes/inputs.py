"""The inputs of a stress test, and the analysis of them after some changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wcrisk.book.changes import (
    KINDS,
    Change,
    require_unit,
    selected_names,
)
from wcrisk.book.counterparties import Counterparties, rebuilt, subset
from wcrisk.book.exposures import Exposures
from wcrisk.book.jumps import values_at_default
from wcrisk.book.matching import Matched, match
from wcrisk.core.arrays import read_only
from wcrisk.core.errors import InputError, warn
from wcrisk.counterparty.changes.credit import overlaid, with_pds_multiplied
from wcrisk.counterparty.changes.values import change_values, net_of_margin
from wcrisk.counterparty.credit_models import credit_model, disagreement, model_notes, positions
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.stressed_book import StressedBook
from wcrisk.credit.model import CreditModel
from wcrisk.io.arguments import read_inputs
from wcrisk.io.exposures import read_exposures

_ON_VALUES = ("exposures", "add", "jump", "reduce", "collateral", "limit")


class Changed(NamedTuple):
    """A book after some changes, and its analysis."""

    book: StressedBook
    analysis: Analysis


@dataclass(frozen=True, eq=False)
class Inputs:
    """The arguments of `stress_test` that are not settings."""

    exposures: Exposures
    counterparties: Counterparties
    model: Any
    jumps: Any
    shocked: Exposures | None

    @classmethod
    def of(
        cls, exposures: Any, counterparties: Any, model: Any, jumps: Any, shocked: Any
    ) -> "Inputs":
        """Read whatever is not an object yet. The `model` may be a function of the table."""
        if shocked is not None and not isinstance(shocked, Exposures):
            shocked = read_exposures(shocked)
        cube, table, _ = read_inputs(exposures, counterparties)
        model = model(match(cube, table).counterparties) if callable(model) else model
        return cls(cube, table, model, jumps, shocked)

    def notes(self, settings: StressSettings) -> list[str]:
        """Check the unchanged book, and return what a reader of its figures should know."""
        book, analysis = self.changed((), settings)
        table, model = book.matched.counterparties, analysis.book.model
        if warning := disagreement(model, table, settings.horizon):
            warn(warning)
        notes = model_notes(model, table, False, 1 - settings.level)
        return [*filter(None, [warning]), *notes, *book.matched.notes, *book.notes]

    def changed(
        self,
        changes: Sequence[Change],
        settings: StressSettings,
        later: Sequence[Change] = (),
        model: Any = None,
    ) -> Changed:
        """Apply the `changes`. The analysis draws the same credit outcomes as the unchanged one.

        In a step of a walk, the `later` changes may yet bring names that these changes mention.
        A `model` takes the place of the base's.
        """
        like = self.changed((), settings).analysis if changes else None
        (matched, changes), strict = self.replaced(changes, later), not later
        model, listed = self.model if model is None else model, self.counterparties.names
        model = credit_model(matched.counterparties, settings.horizon, model, listed)
        book = StressedBook.of(matched, settings, self.jumps, self.shocked)
        if on_values := [change for change in changes if change.kind in _ON_VALUES]:
            book = _with_values(book, on_values, settings, strict)

        def amounts(kind: str) -> list[Any]:
            neutral = float(KINDS[kind].amount == "factor")
            rows = (change for change in changes if change.kind == kind)
            chosen = (np.where(selected_names(c, matched, strict), c.amount, neutral) for c in rows)
            return [np.full(len(matched.counterparties), neutral), *chosen]

        pds, rhos = (np.prod(amounts(kind), axis=0) for kind in ("pd_multiplier", "rho_multiplier"))
        lgds, protection = (np.sum(amounts(kind), axis=0) for kind in ("lgd_add", "cds"))
        table = _with_lgds(
            with_pds_multiplied(matched.counterparties, pds, settings.horizon), lgds, model
        )
        book = replace(book, matched=replace(book.matched, counterparties=table))
        if (pds != 1).any() or (rhos != 1).any():
            model = model.shocked(pds, rhos)
        hedges = protection if protection.any() else None
        return Changed(book, book.analysis(settings, model, hedges, like))

    def replaced(
        self, changes: Sequence[Change], later: Sequence[Change]
    ) -> tuple[Matched, list[Change]]:
        """Return the book of the files that replace whole inputs, and the changes that are left."""
        exposures, table, left = self.exposures, self.counterparties, []
        for change in sorted(changes, key=lambda change: list(KINDS).index(change.kind)):
            if change.kind == "exposures" and self.shocked is not None:
                raise change.error(
                    "the values at default belong to the old exposures. Give jumps in their place."
                )
            if change.kind == "exposures" and change.for_every_name:
                require_unit(change.amount.unit, exposures.unit, f"{change.where}: the file")
                exposures = change.amount
            elif change.kind != "counterparties":
                left.append(change)
            elif change.for_every_name:
                table = overlaid(table, change.amount) if later else change.amount
            else:
                book = match(exposures, overlaid(change.amount, table))
                names = np.array(book.counterparties.names)[selected_names(change, book, not later)]
                lacking = f"{change.where}: the file has no row for"
                if rows := positions(names.tolist(), change.amount.names, lacking).tolist():
                    table = overlaid(table, subset(change.amount, rows))
        for coming in (change.amount for change in later if change.kind == "counterparties"):
            # A new name has no credit data but that which is still to come.
            if new := np.flatnonzero(~np.isin(coming.names, table.names)).tolist():
                table = overlaid(table, subset(coming, new))
        return match(exposures, table), left


def _with_values(
    book: StressedBook, changes: Sequence[Change], settings: StressSettings, strict: bool
) -> StressedBook:
    jumping = [change for change in changes if change.kind == "jump"]
    if jumping and not (settings.at_default and settings.total):
        raise jumping[0].error("a jump changes only the loss at default, which is left out.")
    matched = book.matched
    values = net_of_margin(matched.exposures).copy()
    at_default = values_at_default(matched, book.jumps, book.shocked).copy()
    for change in changes:
        change_values(change, matched, values, at_default, strict)
    cube, shocked = (
        matched.exposures.replace(values=read_only(each), margin_held=None, margin_posted=None)
        for each in (values, at_default)
    )
    differs = jumping or book.jumps or book.shocked is not None
    changed = replace(matched, exposures=cube)
    return replace(book, matched=changed, jumps={}, shocked=shocked if differs else None)


def _with_lgds(table: Counterparties, added: Any, model: CreditModel) -> Counterparties:
    if added.any() and model.includes_lgd:
        raise InputError(
            "lgd_add cannot change default scenarios that hold the shares lost. Give scenarios "
            "with the higher shares, or with flags."
        )
    return rebuilt(table, lgd=np.clip(table.lgd + added, 0.0, 1.0))
