"""Greeks by simulation: differences of each path's value, on the same random numbers."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Bools, Floats
from wcrisk.core.errors import InputError, warn
from wcrisk.credit.curves.discount import DiscountCurve
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.numerics.quadrature import log_probability
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contracts import Contract, NthToDefault, checked_contract
from wcrisk.pricing.quadrature import PricingProblem
from wcrisk.pricing.sampling.batches import Design, PathBlock, estimate
from wcrisk.pricing.sampling.importance import Plain
from wcrisk.pricing.sensitivities.rate_greeks import node_shifts, parallel_shift
from wcrisk.pricing.sensitivities.result import Greeks, by_rank_and_name
from wcrisk.pricing.sensitivities.spread_greeks import spread_slopes
from wcrisk.pricing.simulation import FEWEST_HITS, PathModel, default_times

# A shift moves a name's cumulative hazard by this share of its default probability. Fewer paths
# feel a smaller one, and a difference errs by about a sixth of this squared.
_STEP = 0.1
# A name with no hazard still needs a step.
_LEAST_PD = 1e-4
# Paths that estimate the default probabilities of a contagion model, for its steps alone.
_PILOT_PATHS = 2000
# Multiples of the step, with their weights. The second is for a hazard that cannot fall so far.
_CENTRAL = {-1: -0.5, 1: 0.5}
_FORWARD = {1: 2.0, 2: -0.5}


@runtime_checkable
class ShiftedModel(PathModel, Protocol):
    """A model that draws its own default times, and can shift a hazard."""

    def with_hazard_added(self, name: int, shift: float) -> Self:
        """Return the model with one name's hazard shifted. It draws the same random numbers."""


class _Move(NamedTuple):
    """One term of a difference: the Greek it adds to, its weight, and the name's moved hazard."""

    greek: int
    weight: float
    name: int
    shift: float
    curve: HazardCurve


# Gives the paths that a move changes, and their new default times.
_After = Callable[[_Move], tuple[Bools, Floats]]
_Draw = Callable[[PathBlock], tuple[Floats, _After]]


def simulated_greeks(contract: Any, source: Any, discount: DiscountCurve, design: Design) -> Greeks:
    """Do the work of `greeks` with `paths`."""
    contract = checked_contract(contract)
    basket, draw, dimension = _sampler(source, contract.maturity)
    size, columns, signs = basket.size, np.size(contract.n), contract.leg_signs()
    moves, kinds = _moves(contract, source, basket, discount)
    parallel = parallel_shift(discount, contract.maturity)

    def differences(block: PathBlock) -> tuple[Floats, Floats]:
        times, after = draw(block)
        legs, _ = contract.path_legs(times, basket, discount)
        values = np.tensordot(signs, legs, 1)
        slopes = np.zeros((block.paths, columns, len(kinds) * size))
        for move in moves:
            rows, moved = after(move)
            if moved.size:
                changed = _values(contract, basket, moved, discount) - values[rows]
                slopes[rows, :, move.greek] += move.weight * changed
        rate = parallel.slope(functools.partial(_values, contract, basket, times))
        figures = np.dstack([*legs, values, rate, slopes])
        return figures.reshape(1, block.paths, -1), slopes[..., :size].reshape(block.paths, -1)

    found = estimate(design, dimension, np.ones(1), differences, columns * (5 + len(kinds) * size))
    means, errors = found.legs.reshape(columns, -1), found.error.reshape(columns, -1)
    names = range(size) if basket.names is None else basket.names
    if (thin := (found.hits.reshape(columns, size) < FEWEST_HITS).any(axis=0)).any():
        warn(
            f"In effect fewer than {FEWEST_HITS} paths carry a Greek of "
            f"{checks.listing(np.array(names, dtype=object)[thin])}, so its standard error may be "
            "too small. Use more paths."
        )
    shifted = np.isin(np.arange(len(kinds) * size), [move.greek for move in moves])

    def split(table: Floats) -> dict[str, Floats]:
        by_name = np.split(np.where(shifted, table[:, 5:], np.nan), len(kinds), axis=1)
        return dict(zip(kinds, by_name, strict=True)) | {"rate": table[:, 4]}

    def shown(table: Floats) -> dict[str, Any]:
        return {k: by_rank_and_name(v, contract.n, basket.names) for k, v in split(table).items()}

    price = contract.as_price(means[:, :3].T, errors[:, 3], basket, simulated=True)
    return Greeks(
        price=dataclasses.replace(price, step=getattr(source, "step", None)),
        **dict.fromkeys(("spread", "loading", "maturity", "theta", "tau")) | shown(means),
        error={kind: float(np.fmax.reduce(each, None)) for kind, each in split(errors).items()},
        standard_error=shown(errors),
        _names=names,
        _tenors=np.empty(0),
        _by_tenor=np.empty(0),
        _by_node=functools.partial(_rate_slopes, contract, source, discount, design),
    )


def _rate_slopes(
    contract: Contract, source: Any, discount: DiscountCurve, design: Design, nodes: Any
) -> tuple[list[float], Floats, Floats]:
    """Return the nodes, and the derivatives and their standard errors, (ranks, nodes)."""
    shifts = node_shifts(discount, nodes, contract.maturity)
    basket, draw, dimension = _sampler(source, contract.maturity)

    def differences(block: PathBlock) -> tuple[Floats, Floats]:
        values = functools.partial(_values, contract, basket, draw(block)[0])
        slopes = np.dstack([shift.slope(values) for shift in shifts.values()])
        return slopes.reshape(1, block.paths, -1), np.ones((block.paths, 1))

    found = estimate(design, dimension, np.ones(1), differences, np.size(contract.n) * len(shifts))
    return list(shifts), found.legs.reshape(-1, len(shifts)), found.error.reshape(-1, len(shifts))


def _values(contract: Contract, basket: Basket, times: Floats, discount: DiscountCurve) -> Floats:
    return np.tensordot(contract.leg_signs(), contract.path_legs(times, basket, discount)[0], 1)


def _sampler(source: Any, maturity: float) -> tuple[Basket, _Draw, int]:
    """Return the names, the way to draw their default times, and the uniforms that a path needs."""
    if isinstance(source, ShiftedModel):

        def from_model(block: PathBlock) -> tuple[Floats, _After]:
            def sample(model: ShiftedModel) -> Floats:
                return model.sample_times(block.paths, maturity, copy.deepcopy(block.rng))

            def after(move: _Move) -> tuple[Bools, Floats]:
                moved = sample(source.with_hazard_added(move.name, move.shift))
                rows = (moved != times).any(axis=1)
                return rows, moved[rows]

            times = sample(source)
            return times, after

        return source.basket, from_model, source.basket.size
    if not isinstance(source, Basket) or source.copula is None:
        raise InputError(
            f"basket must be a Basket with a copula, or a contagion model, but it is {source!r}."
        )
    sampler = Plain(source.copula.factor_model(source.size))
    horizons = np.array([curve.cumulative_hazard(maturity) for curve in source.curves])

    def from_copula(block: PathBlock) -> tuple[Floats, _After]:
        u, v, _ = sampler(block.uniforms())
        thresholds = -log_probability(v, u)
        times = default_times(source, horizons, thresholds)

        def after(move: _Move) -> tuple[Bools, Floats]:
            time = move.curve.inverse_cumulative_hazard(thresholds[:, move.name])
            time = np.where(time <= maturity, time, np.inf)
            rows = time != times[:, move.name]
            moved = times[rows]
            moved[:, move.name] = time[rows]
            return rows, moved

        return times, after

    return source, from_copula, sampler.dimension


def _moves(
    contract: Contract, source: Any, basket: Basket, discount: DiscountCurve
) -> tuple[list[_Move], Sequence[str]]:
    """Return the terms of every name's differences, and the kinds of Greek that they make."""
    maturity, moves = contract.maturity, []
    if source is basket:
        chances = [curve.cdf(maturity) for curve in basket.curves]
    else:
        pilot = source.sample_times(_PILOT_PATHS, maturity, np.random.default_rng(0))
        chances = list(np.isfinite(pilot).mean(axis=0))
    for name, (curve, chance) in enumerate(zip(basket.curves, chances, strict=True)):
        ends = np.append(curve.knots[curve.knots < maturity], maturity)
        hazards, directions = curve.hazard(ends), [np.ones(ends.size)]
        if source is basket:
            directions.append(_spread_direction(curve, basket.recovery[name], ends, discount))
        for kind, direction in enumerate(directions):
            if not (reach := np.abs(direction).max()) > 0:
                continue
            step = _STEP * max(float(chance), _LEAST_PD) / maturity / reach
            stencil = _CENTRAL if (hazards >= step * direction).all() else _FORWARD
            for multiple, weight in stencil.items():
                moved = HazardCurve(ends, np.maximum(hazards + multiple * step * direction, 0.0))
                greek = kind * basket.size + name
                moves.append(_Move(greek, weight / step, name, multiple * step, moved))
    return moves, ("hazard", "spread") if source is basket else ("hazard",)


def _spread_direction(
    curve: HazardCurve, recovery: float, ends: Floats, discount: DiscountCurve
) -> Floats:
    """Return how each piece's hazard moves with all of the curve's quotes: 0 if it has none."""
    alone = PricingProblem.of(
        NthToDefault(1, ends[-1]), Basket([curve], None, recovery), discount, 1e-8
    )
    pieces = np.eye(ends.size)[:, :, None]
    return np.asarray(np.nansum(spread_slopes(alone, ends, 0 * pieces, pieces)[1], axis=(1, 2)))
