"""Entropic transport at one temperature, by Sinkhorn and Newton steps on the semi-dual.

For a cost C, a reference coupling R and a temperature e, the coupling that maximises
``E C - e KL(coupling | R)`` is ``R[i, j] exp((C[i, j] - f[i] - g[j]) / e)``. Normalising the rows
eliminates f, which leaves a smooth convex function of the column potentials g. For CVaR the cost
is ``max(L - t, 0)`` and the threshold t is one more variable, in which that function is convex but
has a kink at every loss.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from wcrisk.core.arrays import Bools, Floats, Ints

# A cell this far below its row's largest, in logarithms, is set to zero: subnormal products would
# slow the Hessian a hundredfold.
_LOG_FLOOR = -300.0
_FLOOR = float(np.exp(np.full(1, _LOG_FLOOR))[0])
# Keeps the Hessian definite when the coupling falls apart into blocks.
_RIDGE = 1e-14
# A tail mass that is right to this relative distance leaves the threshold where it is.
_TAIL_NOISE = 1e-13
# The relative error of the margins of a coupling that is returned.
TIGHT = 1e-12
# What rounding alone can add to a sum of terms, as a share of their sizes.
ROUNDING = 8 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Tempered:
    """A coupling as conditional rows, its value and information, and a limit under the cap."""

    plan: Floats
    value: float
    limit: float
    information: float


@dataclass(frozen=True)
class EntropicModel:
    """The largest Mean (`tail` is None) or CVaR of `loss`, whose weights are all above zero.

    `reference` holds each row's conditional distribution: M x N, or `q` itself for independence.
    The work is least when the columns are the short side.
    """

    loss: Floats
    p: Floats
    q: Floats
    reference: Floats
    tail: float | None = None

    @functools.cached_property
    def log_reference(self) -> Floats:
        """The logarithm of the reference, which is minus infinity where no mass may go."""
        with np.errstate(divide="ignore"):
            return np.log(self.reference)

    @functools.cached_property
    def ranking(self) -> tuple[Ints, Floats]:
        """The flat positions of the cells from the least loss up, and their losses."""
        order = np.argsort(self.loss, axis=None)
        return order, self.loss.ravel()[order]

    def cost(self, threshold: float) -> Floats:
        """Return a new array of the cost of every cell."""
        cost = self.loss - threshold
        return cost if self.tail is None else np.maximum(cost, 0.0, out=cost)

    def walk(self, plan: Floats, start: float, surplus: float, stiffness: float = 0.0) -> float:
        """Move a threshold from `start` until it has shed `surplus` of tail mass (or gained it).

        Cells are shed as they are crossed, and `stiffness` more for each unit of distance. Cells
        at `start` count as crossed already.
        """
        order, values = self.ranking
        up = surplus > 0
        edge = int(np.searchsorted(values, start, side="right" if up else "left"))
        ahead = (order[edge:], values[edge:]) if up else (order[:edge][::-1], values[:edge][::-1])
        needed, done, size = abs(surplus), 0, 256
        while done < ahead[0].size:
            cells, losses = ahead[0][done : done + size], ahead[1][done : done + size]
            masses = plan.ravel()[cells] * self.p[cells // plan.shape[1]]
            crossed, yielded = np.cumsum(masses), stiffness * np.abs(losses - start)
            stop = int(np.searchsorted(crossed + yielded, needed))
            if stop < cells.size:
                needed -= float(crossed[stop - 1]) if stop else 0.0
                if stiffness == 0 or yielded[stop] <= needed:
                    return float(losses[stop])
                return start + math.copysign(needed / stiffness, surplus)
            needed, done, size = needed - float(crossed[-1]), done + size, 4 * size
        return float(values[-1] if up else values[0])


class Gibbs:
    """The coupling of given potentials: exact in its rows, and near in its columns once settled.

    Attributes
    ----------
    plan, log_plan : (M, N) array
        Each row's conditional distribution, and its logarithm.
    normaliser : float
        The mean over the rows of the logarithm of what each was divided by.
    excess : (N,) array
        The column sums less their targets.
    """

    def __init__(
        self,
        model: EntropicModel,
        temperature: float,
        potentials: Floats,
        threshold: float,
        logs: Floats,
    ) -> None:
        self.model, self.temperature = model, temperature
        self.potentials, self.threshold = potentials, threshold
        top = logs.max(axis=1)
        logs -= top[:, None]
        plan = np.maximum(logs, _LOG_FLOOR)
        np.exp(plan, out=plan)
        plan -= _FLOOR
        sums = plan.sum(axis=1)
        plan *= (1 / sums)[:, None]
        logs -= np.log(sums)[:, None]
        self.plan, self.log_plan = plan, logs
        self.normaliser = float(model.p @ (top + np.log(sums)))
        self.columns: Floats = model.p @ plan
        self.excess = self.columns - model.q

    @classmethod
    def of(
        cls, model: EntropicModel, temperature: float, potentials: Floats, threshold: float
    ) -> "Gibbs":
        """Compute the coupling afresh from the losses."""
        logs = model.cost(threshold)
        logs -= potentials
        logs /= temperature
        logs += model.log_reference
        return cls(model, temperature, potentials, threshold, logs)

    def moved(self, shift: Floats, threshold: float) -> tuple["Gibbs", float]:
        """Raise the potentials by `shift` temperatures, and give the dual's change in those units.

        Updating the logarithms keeps the digits that rounding the potentials would lose.
        """
        model, temperature = self.model, self.temperature
        logs = self.log_plan - shift
        change = float(model.q @ shift)
        if model.tail is not None and threshold != self.threshold:
            low, high = sorted((self.threshold, threshold))
            lost = np.clip(model.loss, low, high)
            lost -= low
            lost *= math.copysign(1 / temperature, threshold - self.threshold)
            logs -= lost
            change += model.tail * (threshold - self.threshold) / temperature
        new = Gibbs(model, temperature, self.potentials + temperature * shift, threshold, logs)
        return new, change + new.normaliser

    def log_ratio(self) -> Floats:
        """Return ``log(coupling / reference)``, finite everywhere and right where there is mass."""
        ratio = np.maximum(self.log_plan, 2 * _LOG_FLOOR)
        ratio -= np.maximum(self.model.log_reference, 2 * _LOG_FLOOR)
        return ratio

    def mean(self, statistic: Floats | Bools) -> float:
        """Return the expectation of an M x N statistic."""
        return float(self.model.p @ np.einsum("ij,ij->i", self.plan, statistic))

    @functools.cached_property
    def surplus(self) -> float:
        """The mass by which the threshold misses being a VaR: positive if it is too low."""
        tail, loss = self.model.tail, self.model.loss
        if tail is None:
            return 0.0
        over = self.mean(loss > self.threshold) - tail
        return over if over >= 0 else min(self.mean(loss >= self.threshold) - tail, 0.0)

    @functools.cached_property
    def error(self) -> float:
        """The largest relative error of a column sum or of the tail's mass."""
        columns = float(np.max(np.abs(self.excess) / (self.model.q + 1e-100)))
        miss = abs(self.surplus) / (self.model.tail or 1.0)
        # When it is very cold, the threshold's last digit moves the tail's mass by this much.
        resolution = 4 * math.ulp(self.threshold) / self.temperature
        return max(columns, miss if miss > resolution else 0.0)

    def scaling(self) -> Floats:
        """Return Sinkhorn's shift, which would put every column right if the rows stood still."""
        return np.log((self.columns + _FLOOR) / (self.model.q + _FLOOR))


@dataclass(frozen=True)
class _Statistic:
    """How a statistic responds when it is added to the logarithms, and the margins are restored."""

    weighted: Floats  # the statistic times the plan
    rows: Floats  # its conditional means
    columns: Floats  # what it adds to the column sums
    shift: Floats  # the shift of the potentials that takes that away again


class Linearised:
    """The first-order response of a coupling to its potentials, threshold and temperature."""

    def __init__(self, point: Gibbs, radius: float) -> None:
        self.point = point
        model = point.model
        rooted = point.plan * np.sqrt(model.p)[:, None]
        hessian = -(rooted.T @ rooted)
        # The Hessian is a graph Laplacian, so its diagonal follows without cancellation. By the
        # maximum principle, adding |excess| / radius keeps every shift within the radius.
        np.fill_diagonal(hessian, 0.0)
        diagonal = np.abs(point.excess) / radius - hessian.sum(axis=1) * (1 + _RIDGE)
        diagonal += _RIDGE * model.q + 1e-200
        diagonal[np.argmax(model.q)] += model.q.max()  # a common shift changes nothing: fix one
        np.fill_diagonal(hessian, diagonal)
        self._factor = scipy.linalg.cho_factor(hessian.T, overwrite_a=True, check_finite=False)
        self._correction = self._solve(point.excess)
        self._sides: dict[bool, tuple[_Statistic, float]] = {}

    def step(self, cooling: float = 0.0, radius: float = 100.0) -> tuple[Floats, float, float]:
        """Return the shift and threshold that settle the coupling, and the change in information.

        All three are for a temperature that is lower by the share `cooling`.
        """
        point, tail = self.point, self.point.model.tail
        shift, gain = self._correction, 0.0
        if cooling:
            ratio, _, variance = self._ratio
            shift = shift + cooling * ratio.shift
            gain = cooling * variance
        if tail is None:
            return shift, point.threshold, gain
        for up in (True, False):
            side, stiffness = self._side(up)
            link = self._covariance(side, *self._ratio[:2]) if cooling else 0.0
            mass = float(point.model.p @ side.rows - side.columns @ self._correction)
            surplus = mass + cooling * link - tail
            if (surplus if up else -surplus) > _TAIL_NOISE * tail:
                temperature, start = point.temperature, point.threshold
                end = point.model.walk(point.plan, start, surplus, stiffness / temperature)
                end = min(max(end, start - radius * temperature), start + radius * temperature)
                rise = (end - start) / temperature
                return shift - rise * side.shift, end, gain - rise * link
        return shift, point.threshold, gain

    def _solve(self, columns: Floats) -> Floats:
        return np.asarray(scipy.linalg.cho_solve(self._factor, columns, check_finite=False))

    def _statistic(self, values: Floats | Bools) -> _Statistic:
        p, plan = self.point.model.p, self.point.plan
        weighted = np.multiply(plan, values)
        rows = weighted.sum(axis=1)
        columns = p @ weighted - (p * rows) @ plan
        return _Statistic(weighted, rows, columns, self._solve(columns))

    def _covariance(self, first: _Statistic, second: _Statistic, values: Floats) -> float:
        """Return the covariance that is left once row and column effects are taken out."""
        within = np.einsum("ij,ij->i", first.weighted, values) - first.rows * second.rows
        return float(self.point.model.p @ within - first.columns @ second.shift)

    @functools.cached_property
    def _ratio(self) -> tuple[_Statistic, Floats, float]:
        values = self.point.log_ratio()
        ratio = self._statistic(values)
        return ratio, values, max(self._covariance(ratio, ratio, values), 0.0)

    def _side(self, up: bool) -> tuple[_Statistic, float]:
        """Return the tail's indicator as the threshold starts up or down, and its variance."""
        model, threshold = self.point.model, self.point.threshold
        values = model.ranking[1]
        # The two sides differ only where the threshold sits on a loss.
        up = up or values.take(np.searchsorted(values, threshold), mode="clip") != threshold
        if up not in self._sides:
            side = self._statistic(model.loss > threshold if up else model.loss >= threshold)
            variance = float(model.p @ (side.rows * (1 - side.rows)) - side.columns @ side.shift)
            self._sides[up] = side, max(variance, 0.0) + _RIDGE * (model.tail or 1.0)
        return self._sides[up]
