"""Prices by Monte Carlo."""

import dataclasses
from typing import Any, Protocol, runtime_checkable

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError, warn
from wcrisk.core.progress import task
from wcrisk.credit.copulas.elliptical import Elliptical
from wcrisk.credit.curves.discount import DiscountCurve, as_discount
from wcrisk.numerics.quadrature import log_probability
from wcrisk.numerics.random_points import seed_sequence
from wcrisk.pricing.assets import Assets, RankOption
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contracts import Contract, checked_contract
from wcrisk.pricing.options import option_estimate, option_result
from wcrisk.pricing.quadrature import default_probability
from wcrisk.pricing.result import Price, axis
from wcrisk.pricing.sampling import importance
from wcrisk.pricing.sampling.batches import Design, PathBlock, PathMeans, estimate
from wcrisk.pricing.sampling.proposal import Proposal, shifted_proposal
from wcrisk.pricing.tranches.contract import Tranche

_METHODS = ("auto", "plain", "joshi-kainth", "chen-glasserman")
_FACTORS = ("auto", "plain", "stratified", "shifted")
FEWEST_HITS = 20
_CHECK_TOLERANCE = 1e-6
# Past this product of ranks and names, a run for each rank takes more than a few seconds.
_MOST_RANK_NAMES = 1000


@runtime_checkable
class PathModel(Protocol):
    """A model that draws its own default times, as a contagion model does."""

    @property
    def basket(self) -> Basket:
        """The names, recoveries and notionals."""

    @property
    def step(self) -> float | None:
        """The longest time step in years, or None if the draws are exact in time."""

    def sample_times(self, paths: int, horizon: float, rng: np.random.Generator) -> Floats:
        """Return default times (paths, names), infinite past `horizon`. Must be thread-safe."""


@task("Simulating")
def simulate(
    contract: Contract | RankOption,
    basket: Basket | PathModel | Assets,
    discount: float | DiscountCurve = 0.0,
    paths: int = 10_000,
    seed: int | None = None,
    *,
    method: str = "auto",
    factor: str = "auto",
    sobol: bool = False,
) -> Price:
    """Price a contract by simulation. Every method is unbiased for the legs and the value.

    Parameters
    ----------
    contract : NthToDefault, Tranche, CreditLinkedNote, DefaultPayoff or RankOption
    basket : Basket, contagion model, or Assets for an option
    discount : float or DiscountCurve
        A number is a flat, continuously compounded rate.
    paths : int
        The plain method shares them between the ranks; the others draw this many for each.
    seed : int, optional
        The same seed gives the same figures on any number of threads.
    method : {"auto", "plain", "joshi-kainth", "chen-glasserman"}
        The last two make the n-th default happen on every path, and weight the paths.
        "auto" is "chen-glasserman" for a Basket, but "plain" if several ranks times the names
        exceed 1,000, and for other models.
    factor : {"auto", "plain", "stratified", "shifted"}
        How to draw the copula's factor. "shifted" also stratifies it, after moving it towards
        the n-th default. "auto" is "shifted" for a Basket, unless `method` is given as "plain" or
        "joshi-kainth".
    sobol : bool
        Use scrambled Sobol points, which are most even when `paths` is a power of two.

    Returns
    -------
    Price
        With the `standard_error` of its `value`, and the time `step` of a model that needs one.

    Warns
    -----
    WcriskWarning
        If so few paths carry the result that the standard error cannot be trusted.
    """
    checks.choice(method, "method", _METHODS)
    checks.choice(factor, "factor", _FACTORS)
    curve = as_discount(discount)
    method, factor = _chosen(contract, basket, method, factor)
    paths = checks.count(paths, "paths", minimum=2)
    design = Design(paths, seed_sequence(seed), checks.flag(sobol, "sobol"), factor != "plain")
    if isinstance(contract, RankOption):
        _refuse(method != "plain" or factor == "shifted", "An option", "importance sampling")
        found = option_estimate(contract, basket, curve, design)
        warn_if_thin(found, contract.n, "end in the money", "Use more paths, or pricing.price.")
        return option_result(contract, basket, found.legs[0], found.error, simulated=True)
    contract = checked_contract(contract)
    remedy = "Use more paths."
    if isinstance(basket, Basket):
        names, step = basket, None
        found = _from_copula(contract, basket, curve, design, method, factor)
        if (method, factor) != ("chen-glasserman", "shifted"):
            remedy = "Use more paths, or chen-glasserman with a shifted factor."
    elif isinstance(basket, PathModel):
        refined = method != "plain" or factor != "plain" or sobol
        _refuse(refined, "A model that draws its own default times", "variance reduction")
        names, step = basket.basket, basket.step
        found = _from_paths(contract, basket, curve, design)
    else:
        raise InputError(f"basket must be a Basket or a contagion model, but it is {basket!r}.")
    event = "reach that default"
    if isinstance(contract, Tranche):
        # A tranche that no loss can reach is priced exactly, whatever the paths.
        event, safe = "reach that tranche", contract.layers(names).first_ranks > names.size
        found = dataclasses.replace(found, hits=np.where(safe, np.inf, found.hits))
    warn_if_thin(found, contract.n, event, remedy)
    result = contract.as_price(found.legs, found.error, names, simulated=True)
    return dataclasses.replace(result, step=step)


def _chosen(contract: Any, model: Any, method: str, factor: str) -> tuple[str, str]:
    """Resolve "auto"."""
    weighted = method == "chen-glasserman"
    if method == "auto":
        weighted = isinstance(model, Basket) and isinstance(contract, Contract)
        ranks = np.size(contract.n) if weighted else 0
        few = weighted and (ranks == 1 or ranks * model.size <= _MOST_RANK_NAMES)
        method = "chen-glasserman" if few else "plain"
    if factor == "auto":
        factor = "shifted" if weighted else "plain"
    return method, factor


def _from_paths(
    contract: Contract, model: PathModel, discount: DiscountCurve, design: Design
) -> PathMeans:
    def draw(block: PathBlock) -> tuple[Floats, Floats]:
        times = model.sample_times(block.paths, contract.maturity, block.rng)
        return _legs(contract, model.basket, discount, times, np.ones(block.paths))

    return estimate(design, model.basket.size, contract.leg_signs(), draw)


def _from_copula(
    contract: Contract,
    basket: Basket,
    discount: DiscountCurve,
    design: Design,
    method: str,
    factor: str,
) -> PathMeans:
    if basket.copula is None:
        raise InputError("The basket has no copula. Give it one, such as pricing.Gaussian(0.5).")
    by_cholesky = method == "joshi-kainth" and isinstance(basket.copula, Elliptical)
    if by_cholesky:
        _refuse(factor != "plain", "Joshi-Kainth", "a factor to stratify or shift")
    ranks = contract.ranks(basket)
    model = basket.copula.factor_model(basket.size)
    hazards = np.array([curve.cumulative_hazard(contract.maturity) for curve in basket.curves])
    thresholds = model.thresholds(-np.expm1(-hazards), np.exp(-hazards))

    def run(sampler: importance.Sampler, contract: Contract, design: Design) -> PathMeans:
        def draw(block: PathBlock) -> tuple[Floats, Floats]:
            u, v, ratio = sampler(block.uniforms())
            times = default_times(basket, hazards, -log_probability(v, u))
            return _legs(contract, basket, discount, times, ratio)

        return estimate(design, sampler.dimension, contract.leg_signs(), draw)

    def proposal(ranks: Ints) -> Proposal:
        if factor != "shifted":
            return Proposal()
        return shifted_proposal(model, thresholds, ranks, forced=method != "plain")

    def run_rank(column: int, rank: int) -> PathMeans:
        alone = np.array([rank])
        sampler: importance.Sampler
        if method == "chen-glasserman":
            sampler = importance.ChenGlasserman(model, proposal(alone), thresholds, rank)
        elif by_cholesky:
            sampler = importance.JoshiKainth(model, thresholds, rank)
        else:
            sampler = importance.FactorJoshiKainth(model, proposal(alone), thresholds, rank)
        # A stream for each rank, so that its figures do not depend on which others are priced.
        stream = np.random.SeedSequence(design.seed.entropy, spawn_key=(rank, 0))
        return run(
            sampler, contract.select(np.array([column])), dataclasses.replace(design, seed=stream)
        )

    if method == "plain":
        return run(importance.Plain(model, proposal(np.unique(ranks))), contract, design)
    parts = [vars(run_rank(*each)).values() for each in enumerate(ranks.tolist())]
    found = PathMeans(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    if not by_cholesky and factor != "shifted" and model.dimension <= 2 and model.integrable:
        # Weights look even when every path has missed the rare states that carry the default.
        exact = default_probability(basket, ranks.tolist(), contract.maturity, _CHECK_TOLERANCE)
        missed = exact - _CHECK_TOLERANCE * np.maximum(exact, 1e-4) > found.most_chance
        return dataclasses.replace(found, hits=np.where(missed, 0.0, found.hits))
    return found


def default_times(basket: Basket, horizon: Floats, levels: Floats) -> Floats:
    """Return when each cumulative hazard reaches `levels`; infinity if not by its `horizon`."""
    times = np.full(levels.shape[::-1], np.inf)
    reached = np.ascontiguousarray(((levels <= horizon) & (horizon > 0)).T)
    for i in np.flatnonzero(reached.any(axis=1)):
        times[i, reached[i]] = basket.curves[i].inverse_cumulative_hazard(levels[reached[i], i])
    return np.ascontiguousarray(times.T)


def _legs(
    contract: Contract,
    basket: Basket,
    discount: DiscountCurve,
    times: Floats,
    ratio: Floats,
) -> tuple[Floats, Floats]:
    """Return the weighted legs (3, paths, ranks), and the weights of the paths with a default."""
    legs, hit = contract.path_legs(times, basket, discount)
    # Only the change that a default makes is weighted, because no other path need be drawn.
    quiet = contract.scaled_legs(np.full((1, 1), np.inf), np.zeros((1, 1)), basket, discount)
    weights = ratio[:, None] * hit
    return quiet + weights * (legs - quiet), weights


def _refuse(bad: bool, subject: str, missing: str) -> None:
    if bad:
        raise InputError(
            f"{subject} cannot be simulated with {missing}. "
            "Leave method, factor and sobol at their defaults."
        )


def warn_if_thin(found: PathMeans, n: Any, event: str, remedy: str) -> None:
    """Warn if too few paths have the `event` for the standard error to be trusted."""
    thin = found.hits < FEWEST_HITS
    if thin.any():
        warn(
            f"For {axis(n).key} = {checks.listing(np.atleast_1d(n)[thin])}, in effect fewer than "
            f"{FEWEST_HITS} paths {event}, so the standard error may be too small. {remedy}"
        )
