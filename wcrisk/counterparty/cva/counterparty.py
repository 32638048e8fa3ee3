"""Every CVA figure of one counterparty, whose netting sets share its one default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.counterparty.cva.capped import WEAK_CORRELATION, CappedDefault
from wcrisk.counterparty.cva.hull_white import HullWhite
from wcrisk.counterparty.cva.mean_loss import SIDES, MeanLoss, extreme, independent, within
from wcrisk.counterparty.cva.result import CvaSettings
from wcrisk.counterparty.cva.sampling import with_bias
from wcrisk.credit.capped import Ranking
from wcrisk.measures import Mean
from wcrisk.solvers.plan import Plan
from wcrisk.solvers.transport.shortest_paths import solve_tall
from wcrisk.solvers.transport.solve import GAP


@dataclass(frozen=True, eq=False)
class Solved:
    """The figures of some netting sets, in a form that adds up over counterparties.

    Attributes
    ----------
    figures : dict
        Under the keys of `CvaRange.figures`.
    tempered : array
    gap, dva : float
    without_jumps : float
        The independent CVA of the values as they were simulated.
    by_date : array
        Two rows: what each interval of default adds to the independent and to the worst CVA.
    timed : array
        Each path's part of the worst CVA, times its mean time of default.
    """

    figures: dict[str, MeanLoss]
    tempered: Floats
    gap: float
    dva: float
    without_jumps: float
    by_date: Floats
    timed: Floats

    def __add__(self, other: "Solved") -> "Solved":
        sums = {k: v + getattr(other, k) for k, v in vars(self).items() if k != "figures"}
        figures = {key: figure + other.figures[key] for key, figure in self.figures.items()}
        sums["gap"] = max(self.gap, other.gap)
        return Solved(figures, **sums)


@dataclass(frozen=True, eq=False)
class Counterparty:
    """A counterparty's paths and credit, and the models of its default.

    Attributes
    ----------
    values, at_default : sequence of array
        Paths x dates, for each of its netting sets: as simulated, and after the jump that comes
        with its default.
    times, weights : array
        Of the dates and the paths. No weight is 0.
    probabilities : array
        Of its default in each interval, and of survival.
    first_defaults : array or None
        As `first_default_probabilities` gives them, if the bank can default too.
    """

    values: Sequence[Floats]
    at_default: Sequence[Floats]
    times: Floats
    weights: Floats
    lgd: float
    probabilities: Floats
    first_defaults: Floats | None
    settings: CvaSettings

    @cached_property
    def hull_white(self) -> list[HullWhite]:
        """The model for each b, driven by the sum of its netting sets' values before default."""
        netted = sum(self.values[1:], self.values[0])
        return [
            HullWhite(netted, self.times, self.weights, self.probabilities, slope)
            for slope in self.settings.hull_white
        ]

    def capped(self, sets: slice, correlation: float, sign: float) -> float:
        """Return one end of the range under a Gaussian link of any `correlation`."""
        default = CappedDefault(self.probabilities, correlation)
        return default.bound(self._loss(self.at_default[sets]), self.weights, sign).value

    def solve(self, sets: slice, points: Floats) -> Solved:
        """Return the figures of some `sets` together, with the tempered path at `points`."""
        values = self.values[sets]
        loss = self._whole_loss if len(self.values) == 1 else self._loss(self.at_default[sets])
        figures, plan = self._range(loss, self.probabilities)
        tempered, gap = self._tempered(loss, figures, points)
        figures |= self._models(loss, figures)
        dva, without_jumps = 0.0, figures["independent"].value
        if self.settings.jumps:
            without_jumps = independent(self._loss(values), self.weights, self.probabilities).value
        if self.first_defaults is not None and (bank := self.settings.own) is not None:
            # If the bank goes first, the counterparty has not defaulted, and nothing jumps.
            owed = (1 - bank.recovery) * sum(np.minimum(each, 0.0) for each in values)
            both = np.column_stack([loss[:, :-1], owed, loss[:, -1]])
            bilateral = self._range(both, self.first_defaults)[0]
            figures |= {f"bilateral_{case}": figure for case, figure in bilateral.items()}
            dva = 0.0 - float(self.weights @ owed @ self.first_defaults[self.times.size : -1])
        gap = max(gap, *(figure.gap for figure in figures.values()))
        amounts = plan.masses * loss[plan.rows, plan.columns]
        worst_by_date = np.bincount(plan.columns, amounts, loss.shape[1])
        by_date = np.array([self.weights @ loss * self.probabilities, worst_by_date])
        timed = amounts * np.append(self.times, 0.0)[plan.columns]
        timed = np.bincount(plan.rows, timed, self.weights.size).astype(float)
        return Solved(figures, tempered, gap, dva, without_jumps, by_date[:, :-1], timed)

    def _loss(self, values: Sequence[Floats]) -> Floats:
        """Return what some netting sets lose, by path and interval of default and then survival."""
        loss = np.zeros((self.weights.size, self.times.size + 1))
        loss[:, :-1] = self.lgd * sum(np.maximum(each, 0.0) for each in values)
        return loss

    @cached_property
    def _whole_loss(self) -> Floats:
        return self._loss(self.at_default)

    @cached_property
    def _default(self) -> CappedDefault:
        return CappedDefault(self.probabilities, self.settings.max_correlation)

    @cached_property
    def _ranking(self) -> Ranking:
        """One copula serves all the sets: the paths rank by their mean loss over all of them."""
        return Ranking.of(np.vecdot(self._whole_loss, self.probabilities), self.weights)

    def _range(self, loss: Floats, masses: Floats) -> tuple[dict[str, MeanLoss], Plan]:
        """Return the best, independent and worst CVA, and the worst coupling."""
        plain = independent(loss, self.weights, masses)

        def bound(sign: float) -> tuple[MeanLoss, Plan]:
            if not plain.parts.any():
                return plain, Plan.empty()
            if sign < 0 <= loss.min() and (self.weights @ (loss == 0) > masses[:-1].sum()).all():
                # At each date the paths with no exposure could take every default: the best is 0.
                zeros = np.zeros(len(loss))
                return MeanLoss(0.0, zeros, zeros, moved=True), Plan.empty()
            gains = sign * loss
            found = solve_tall(gains, self.weights, masses)
            losing = found.plan.where(found.gains != 0)
            used = np.bincount(losing.rows, losing.masses, self.weights.size).astype(float)

            def solve(rows: Ints, weights: Floats) -> float:
                return sign * solve_tall(gains[rows], weights, masses, found.duals.columns).value

            return with_bias(extreme(found, plain, sign), self.weights, solve, used), found.plan

        (best, _), (worst, plan) = map(bound, SIDES.values())
        return {"best": best, "independent": plain, "worst": worst}, plan

    def _models(self, loss: Floats, plain: dict[str, MeanLoss]) -> dict[str, MeanLoss]:
        """Return the range under a Gaussian link, and the CVA under each model of default."""
        correlation, usual = self.settings.max_correlation, plain["independent"]
        best, worst = plain["best"].value, plain["worst"].value
        rounding = 4 * GAP * worst

        def inside(found: MeanLoss, what: str) -> MeanLoss:
            return replace(found, value=within(found.value, best, worst, rounding, what))

        gaussian = self._default.gaussian(loss, self._ranking) if correlation else usual
        found = {"gaussian": (gaussian := inside(gaussian, "The Gaussian copula's CVA"))}
        for side, sign in SIDES.items():
            capped = plain[side] if correlation == 1 else self._capped(loss, sign)
            capped = inside(capped, "The CVA under a Gaussian link")
            # The Gaussian copula is such a link too, on finer cells. It may beat the bound, but not
            # the bound's limit. The CVA of any link is a second limit.
            limit = min(sign * (capped.value + capped.grid_error), sign * plain[side].value)
            within(sign * gaussian.value, -np.inf, limit, rounding, "The Gaussian copula's CVA")
            value = max(sign * capped.value, sign * gaussian.value)
            error = sign * max(limit - value, 0.0)
            found[f"capped_{side}"] = replace(capped, value=sign * value + 0.0, grid_error=error)
        for number, model in enumerate(self.hull_white, 1):
            found[f"hull_white_{number}"] = inside(model.cva(loss), "Hull and White's CVA")
        return found

    def _capped(self, loss: Floats, sign: float) -> MeanLoss:
        bound = self._default.bound
        found = bound(loss, self.weights, sign)
        if self.settings.max_correlation <= WEAK_CORRELATION:
            # The bias is then a small part of the standard error.
            return found
        return with_bias(found, self.weights, lambda rows, p: bound(loss[rows], p, sign).value)

    def _tempered(
        self, loss: Floats, figures: dict[str, MeanLoss], points: Floats
    ) -> tuple[Floats, float]:
        """Return the tempered path, and its largest gap."""
        values, gap = np.full(points.size, figures["independent"].value), 0.0
        for side, sign in SIDES.items():
            low, high = sorted((figures["independent"].value, figures[side].value))
            values[sign * points == 1] = figures[side].value
            if high > 0 and (inner := (sign * points > 0) & (sign * points < 1)).any():
                from wcrisk.bounds.couplings.tempered import tempered_path

                path = tempered_path(
                    loss, Mean(), self.weights, self.probabilities,
                    correlation=sign * points[inner], side=side,
                )  # fmt: skip
                errors = np.abs(path.limits - path.values) + 4 * GAP * high
                values[inner] = [
                    within(value, low, high, error, "The tempered CVA")
                    for value, error in zip(path.values, errors, strict=True)
                ]
                gap = max(gap, float(path.gaps.max()))
        return values, gap
