"""The derivatives of a law in every name's hazard and loadings, in one pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.limits import require_memory
from wcrisk.numerics.finite_differences import elementwise_slope
from wcrisk.numerics.simd import LANES
from wcrisk.pricing.baskets.copula_law import CopulaLaw
from wcrisk.pricing.baskets.count_recursion import aligned
from wcrisk.pricing.baskets.hazard_table import Moments, probabilities
from wcrisk.pricing.baskets.node_batches import batched
from wcrisk.pricing.baskets.tranche_layers import LossStates
from wcrisk.pricing.quadrature import PricingProblem
from wcrisk.pricing.sensitivities import slope_kernels
from wcrisk.pricing.sensitivities.slope_kernels import FACTORS, JUMP, THRESHOLD

# Of a fourth-order difference: its truncation and its rounding are then both near 1e-12.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class SlopeLaw(CopulaLaw):
    """For each rank or tranche in turn: its law, and then blocks of one column a name.

    The first block is what the name's default at once adds. The next is time times the derivative
    in the cumulative hazard. A density also depends on the hazard of the moment, which takes the
    next block if there are `amounts`. The last `factors` blocks are the derivatives in the
    loadings. Only the first `top` defaults matter.
    """

    subject: Ints | LossStates
    top: int
    amounts: Floats | None
    factors: int

    @classmethod
    def of(cls, problem: PricingProblem, columns: Ints, factors: int = 0) -> Self:
        """Return the law for some positions in `problem.ranks`."""
        model = problem.basket.copula.factor_model(problem.basket.size)
        if problem.layers is None:
            ranks = problem.ranks[columns]
            return cls(problem.margins, model, ranks, int(ranks[-1]), problem.amounts, factors)
        layers = problem.layers.only(columns)
        states = layers.states(problem.tolerance)
        return cls(problem.margins, model, states, layers.last_rank, None, factors)

    @property
    def parts(self) -> int:
        """The parts of the law, and the blocks that add up to the derivative in the hazard."""
        return 1 if self.amounts is None else 2

    def average(self, moments: Moments, refinement: int) -> Floats:
        """Return the values on one rule, by the chain rule from the derivatives in the scores."""
        model, cumulative = self.model, self.margins.cumulative(moments)
        speeds, rates = self.speeds(cumulative), None
        if self.amounts is not None:
            rates = self.amounts * self.margins.hazards[moments.segment] * speeds
        values, slopes = self._sums(cumulative, rates, refinement)
        # From here on, arrays are (rows, parts, columns, names), or broadcast to that.
        drift, growth, widening = self._margin_terms(cumulative, speeds)[:, :, None, None]
        times, speeds = self.margins.times(moments)[:, None, None, None], speeds[:, None, None]
        in_score, sign = slopes[:, :, THRESHOLD], -1.0 if model.mirrored else 1.0
        blocks = [slopes[:, :, JUMP], in_score * (sign * speeds * times)]
        in_log_rate: Floats = np.zeros(1)
        if rates is not None:
            in_rate = sign * in_score[:, :1] * np.array([0.0, 1.0])[:, None, None]
            in_log_rate = in_rate * rates[:, None, None]
            blocks[1] += in_log_rate * growth * times
            blocks.append(in_rate * speeds * self.amounts)
        if self.factors:
            # The score is (threshold - loadings @ factors) / scale, and the scale shrinks as the
            # loadings grow.
            thresholds = model.thresholds(*probabilities(cumulative))[:, None, None]
            with_factors = np.moveaxis(slopes[:, :, FACTORS:], 2, 0)
            loadings = model.loadings.T[:, None, None, None]
            with_score = np.where(np.isfinite(thresholds), thresholds, 0.0) * in_score
            with_score = (with_score - (loadings * with_factors).sum(axis=0)) / model.scales
            moves = loadings / model.scales**2 * (with_score + in_log_rate)
            moves -= with_factors / model.scales
            moves[0] += drift * in_score / model.scales + in_log_rate * widening
            blocks += list(
                moves if model.rotation is None else np.tensordot(model.rotation.T, moves, 1)
            )
        return np.concatenate([values[..., None], *blocks], axis=3).reshape(*values.shape[:2], -1)

    def _sums(
        self, cumulative: Floats, rates: Floats | None, refinement: int
    ) -> tuple[Floats, Floats]:
        """Return the `values` and `slopes` of `slope_kernels`."""
        subject, (rows, names), parts = self.subject, cumulative.shape, self.parts
        shape = subject.mixing.shape if isinstance(subject, LossStates) else 2 * subject.shape
        values, columns = np.zeros((rows, parts, shape[0])), shape[1]
        slopes = np.zeros((rows, parts, FACTORS + self.model.loadings.shape[1], columns, names))
        spans, others = np.empty((names, 3), dtype=np.int64), aligned(2 * (names + 3) + 2)
        if isinstance(subject, LossStates):
            size = subject.values.size
            table, work = aligned(size), _work(names * size)
        else:
            work = _work(parts * (names + 3) * (2 if columns > 1 else self.top + 2))
        for rule in self.rules(cumulative, refinement, self.top):
            batches = batched(self.model, rule, rates, slopes=True)
            if isinstance(subject, LossStates):
                slope_kernels.tranches(batches, subject, table, work, spans, values, slopes)
            elif columns > 1:
                slope_kernels.many_ranks(batches, subject, work, others, values, slopes)
            else:
                slope_kernels.one_rank(batches, self.top, work, spans, values, slopes)
        return values, subject.mixing @ slopes if isinstance(subject, LossStates) else slopes

    def _margin_terms(self, cumulative: Floats, speeds: Floats) -> Floats:
        """Return the derivative of the threshold in the loading, and two of the log of the speed.

        Those are in the cumulative hazard, and in the loading at a fixed scale. Only the double-t
        copula has thresholds that depend on the loadings.
        """
        model, terms = self.model, np.zeros((3, *cumulative.shape))
        alive = (speeds > 0) & (cumulative < 200)
        safe = np.where(alive, cumulative, 1.0)
        if self.amounts is not None:
            logs = elementwise_slope(
                lambda x: np.log(self.speeds(safe * np.exp(x))), np.zeros(1), _STEP
            )
            terms[1] = logs / safe
        if model.drift is not None:
            thresholds = model.thresholds(*probabilities(safe))
            terms[0] = model.drift(thresholds)
            if self.amounts is not None:
                steps = _STEP * np.maximum(1.0, np.abs(thresholds))
                terms[2] = elementwise_slope(model.drift, thresholds, steps)
        return terms * alive


def _work(rows: int) -> Floats:
    require_memory(8.0 * LANES * rows, "The tables behind the Greeks", "Use fewer names.")
    return aligned(rows)
