"""Probabilities and tranche losses, as `compare` sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.labels import as_labelled, per_name
from wcrisk.credit.copulas.elliptical import Gaussian
from wcrisk.credit.curves.hazard import HazardCurve
from wcrisk.pricing.basket import Basket
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contracts import ranks_within
from wcrisk.pricing.model_free import default_probability_bounds
from wcrisk.pricing.portfolio import portfolio_loss
from wcrisk.pricing.quadrature import default_probability

# The lowest value, that under independence, the model's, and the highest.
Figures = tuple[float, float, float, float]
# Each path's discount factors at the given times, which have the shape (paths, m) and rise.
Discounter = Callable[[Floats], Floats]


class Inequality(NamedTuple):
    """A theorem: independence is this `bound` if the defaults are associated.

    With a random short rate, `rate_sign` times that rate must rise with the hazards too.
    """

    bound: str
    source: str
    rate_sign: float = 0.0


class Evaluation(NamedTuple):
    """How to evaluate a claim on one model."""

    quantity: str
    horizon: float
    width: int  # the bytes that `observe` keeps of a path
    observe: Callable[[Floats, Discounter], Any]  # default times -> one row a path
    figures: Callable[[Any], Figures]  # those rows -> the figures
    inequalities: list[Inequality]
    otherwise: str = ""  # why there is no bound, if there are no inequalities


class Claim(ABC):
    """A figure that depends on the joint law of the defaults."""

    @abstractmethod
    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        """Return how to evaluate it for the names of `basket`, with `rng` for draws of its own."""


def positions(names: Any, basket: Basket, what: str) -> Ints:
    """Return the positions of `names`, or of every name for None."""
    if names is None:
        return np.arange(basket.size)
    index = inputs.name_index(basket)
    found = [inputs.position(name, index, what) for name in inputs.several(names)]
    if not found or len(set(found)) < len(found):
        raise InputError(f"{what} must list one or more distinct names, but it is {names!r}.")
    return np.array(found)


@dataclass(frozen=True)
class _Orthant(Claim):
    horizon: Any
    _survive: ClassVar[bool]

    def __post_init__(self) -> None:
        given = as_labelled(self.horizon)
        dates = checks.finite(given, "horizon")
        checks.refuse(dates <= 0, dates, "horizon", "be above 0")
        names = checks.labels(given)
        if dates.ndim > (names is not None):
            raise InputError(
                f"horizon must be one time, or a dict of times by name, but it is {given!r}."
            )
        if names is not None and names.has_duplicates:
            raise InputError(f"horizon repeats a name: {checks.listing(names)}. Give each once.")
        times = dates.tolist()
        assign(self, horizon=times if names is None else dict(zip(names, times, strict=True)))

    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        survive, by_name = self._survive, isinstance(self.horizon, dict)
        columns = positions(list(self.horizon) if by_name else None, basket, "A key of horizon")
        dates = np.array(list(self.horizon.values()) if by_name else self.horizon)

        def figures(events: Any) -> Figures:
            p = events.mean(axis=0)
            return max(1 - (1 - p).sum(), 0.0), p.prod(), events.all(axis=1).mean(), p.min()

        return Evaluation(
            "Probability that all survive" if survive else "Probability that all default",
            float(dates.max()),
            columns.size,
            lambda times, _: (times[:, columns] > dates) == survive,
            figures,
            [Inequality("lower", "inequality 4.14" if survive else "inequality 4.15")],
        )


@dataclass(frozen=True)
class AllSurvive(_Orthant):
    """The probability that names survive together. Independence is a lower bound.

    Parameters
    ----------
    horizon : float, or dict or Series by name
        One time in years for every name, or a time for each of some names.
    """

    _survive = True


@dataclass(frozen=True)
class AllDefault(_Orthant):
    """The probability that names all default. Independence is a lower bound.

    Parameters
    ----------
    horizon : float, or dict or Series by name
        One time in years for every name, or a time for each of some names.
    """

    _survive = False


@dataclass(frozen=True)
class NthDefaultBy(Claim):
    """The probability of at least `n` defaults by `horizon`.

    Independence is an upper bound for the first default, and a lower bound for the last. For the
    ranks between it is neither.

    Parameters
    ----------
    n : int
    horizon : float
        Years.
    names : sequence, optional
        The names that count: all of them by default.
    """

    n: int
    horizon: float
    names: Any = None

    def __post_init__(self) -> None:
        assign(self, n=checks.count(self.n, "n"), horizon=checks.positive(self.horizon, "horizon"))
        assign(self, names=None if self.names is None else tuple(inputs.several(self.names)))

    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        """Return how `compare` evaluates it on the names of `basket`."""
        columns = positions(self.names, basket, "names")
        ranks_within(self.n, columns.size)

        def figures(events: Any) -> Figures:
            curves = [HazardCurve.from_default_probabilities(1.0, p) for p in events.mean(axis=0)]
            margins = Basket(curves, Gaussian(0.0))
            lower, upper = default_probability_bounds(margins, self.n, 1.0)
            seen = (events.sum(axis=1) >= self.n).mean()
            return lower, default_probability(margins, self.n, 1.0), seen, upper

        return Evaluation(
            f"Probability of at least {self.n} default(s)",
            self.horizon,
            columns.size,
            lambda times, _: np.isfinite(times[:, columns]),
            figures,
            *rank_inequalities(self.n, columns.size),
        )


def rank_inequalities(n: int, size: int) -> tuple[list[Inequality], str]:
    """Return what independence is to a figure that falls as the n-th default comes later."""
    bounds = ["upper"] * (n == 1) + ["lower"] * (n == size)
    inequalities = [Inequality(bound, "inequality 4.16") for bound in bounds]
    return inequalities, "association orders only the first and the last default"


@dataclass(frozen=True)
class TrancheLoss(Claim):
    """The expected loss of a tranche by `horizon`, undiscounted, as a share of its notional.

    Independence is an upper bound for an equity tranche, which attaches at 0, and a lower bound for
    a senior one, which the largest possible loss does not pass. For a mezzanine it is neither.

    Parameters
    ----------
    attachment, detachment : float
        Shares of the portfolio's total notional.
    horizon : float
        Years.
    lgd_deviation : float or array_like, shape (names,)
        The standard deviation of each name's loss given default, which is then beta with the mean
        ``1 - recovery``, and independent of everything else.
    """

    attachment: float
    detachment: float
    horizon: float
    lgd_deviation: Any = 0.0

    def __post_init__(self) -> None:
        low, high = (checks.number(getattr(self, n), n) for n in ("attachment", "detachment"))
        if not 0 <= low < high <= 1:
            raise InputError(
                "A tranche needs 0 <= attachment < detachment <= 1 (0.03 for 3%), "
                f"but they are {low:g} and {high:g}."
            )
        horizon = checks.positive(self.horizon, "horizon")
        assign(self, attachment=low, detachment=high, horizon=horizon)

    def evaluation(self, basket: Basket, rng: np.random.Generator) -> Evaluation:
        """Return how `compare` evaluates it on the names of `basket`."""
        losses = basket.notional * (1 - basket.recovery) / basket.notional.sum()
        low, high = self.attachment, self.detachment
        random = _RandomLosses(basket, self.lgd_deviation, rng)
        equity, senior = low == 0, high >= random.largest * (1 - 1e-14)
        bounds = ["upper"] * equity + ["lower"] * bool(senior)

        def figures(events: Any) -> Figures:
            if random.deviations.any():
                return random.figures(events, low, high)
            p = events.mean(axis=0)
            (least, most), (less, more) = (_stop_loss_range(p, losses, k) for k in (low, high))
            lower, upper = np.clip([least - more, most - less], 0, high - low) / (high - low)
            apart = portfolio_loss(p, Gaussian(0.0), 1 - basket.recovery, basket.notional)
            lost = np.clip(np.einsum("pn,n->p", events, losses) - low, 0, high - low)
            return lower, apart.tranche_loss(low, high), lost.mean() / (high - low), upper

        return Evaluation(
            f"Expected loss of the {100 * low:g}-{100 * high:g}% tranche",
            self.horizon,
            basket.size,
            lambda times, _: np.isfinite(times),
            figures,
            [Inequality(bound, "section 5.2") for bound in bounds],
            "the loss of a mezzanine tranche is neither convex nor concave",
        )


class _RandomLosses:
    """Independent beta losses given default, as shares of the portfolio's notional."""

    def __init__(self, basket: Basket, deviation: Any, rng: np.random.Generator) -> None:
        self.means, self.shares = 1 - basket.recovery, basket.notional / basket.notional.sum()
        self.deviations = per_name(deviation, "lgd_deviation", basket.size, basket.names)
        self.rng, random = rng, self.deviations != 0
        bad = (self.deviations < 0) | random & (self.deviations**2 >= self.means * basket.recovery)
        rule = "be 0, or between 0 and sqrt(recovery * (1 - recovery))"
        checks.refuse(bad, self.deviations, "lgd_deviation", rule)
        self.largest = self.shares @ np.where(random, 1.0, self.means)

    def figures(self, events: Any, low: float, high: float) -> Figures:
        """Put the same drawn losses on the model's paths, on random ones, and on the first ones."""
        paths = len(events)
        model, apart, together = np.zeros((3, paths))
        means = np.zeros(self.shares.size)
        for name in np.flatnonzero(events.any(axis=0)).tolist():
            rows = np.flatnonzero(events[:, name])
            losses = self.shares[name] * self._draw(name, rows.size)
            model[rows] += losses
            apart[self.rng.choice(paths, rows.size, replace=False)] += losses
            together[: rows.size] += losses
            means[name] = losses.mean()
        # By Jensen's inequality, random losses raise a stop-loss figure above that of their means.
        least, less = (_stop_loss_range(events.mean(axis=0), means, k)[0] for k in (low, high))
        most, more = (np.maximum(together - k, 0).mean() for k in (low, high))
        lower, upper = np.clip([least - more, most - less], 0, high - low)
        lost = [np.clip(each - low, 0, high - low).mean() for each in (apart, model)]
        return tuple(np.array([lower, *lost, upper]) / (high - low))

    def _draw(self, name: int, size: int) -> Floats:
        mean, deviation = self.means[name], self.deviations[name]
        if not deviation:
            return np.full(size, mean)
        weight = mean * (1 - mean) / deviation**2 - 1
        return self.rng.beta(weight * mean, weight * (1 - mean), size)


def _stop_loss_range(p: Floats, losses: Floats, strike: float) -> tuple[float, float]:
    """Bound ``E max(L - strike, 0)`` over all dependence; sharply if the losses are equal."""
    order = np.argsort(-p)
    together = -np.diff(p[order], append=0.0) @ np.maximum(losses[order].cumsum() - strike, 0)
    mean = p @ losses
    least = max(mean - strike, p @ np.maximum(losses - strike, 0))
    if np.ptp(losses) == 0:
        # The count is least spread on the two whole numbers around its mean.
        whole, part = divmod(p.sum(), 1.0)
        least = [1 - part, part] @ np.maximum(losses[0] * (whole + np.arange(2)) - strike, 0)
    return float(least), float(together)
