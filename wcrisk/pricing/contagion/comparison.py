"""A model's figure beside independence with the same margins, and the model-free range."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wcrisk.core import charts, checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError, warn
from wcrisk.core.labels import as_labelled
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.credit.curves.discount import DiscountCurve, as_discount
from wcrisk.numerics.random_points import seed_sequence
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.association import establish
from wcrisk.pricing.contagion.base import Model, checked_model
from wcrisk.pricing.contagion.claims import Claim, Evaluation
from wcrisk.pricing.contagion.default_law import map_paths
from wcrisk.pricing.contagion.instruments import Bond, CounterpartySwap, contract_evaluation
from wcrisk.pricing.contagion.step_paths import StepPaths
from wcrisk.pricing.contracts import Contract

_FIGURES = ("lower", "independent", "model", "upper")
# The figures are not means, so their errors come from batches: enough to know an error to 16%, and
# each of at least 50 paths.
_BATCHES = 20
_FEWEST_PATHS = 50 * _BATCHES


class StandardErrors(NamedTuple):
    """Of the four figures of a `Comparison`, and of ``model - independent``."""

    lower: float
    independent: float
    model: float
    upper: float
    difference: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One figure under the model, under independence, and at its extremes, all with one margin set.

    Attributes
    ----------
    quantity : str
        What the figures are.
    lower, upper : float
        No dependence gives a figure outside this range.
    independent, model : float
    standard_error : named tuple
        Of each of those four under its own name, and of the `difference` ``model - independent``.
    bound : {"lower", "upper"} or None
        What `independent` is proved to be for the model's true figure. None if nothing is proved.
    reason : str
        The theorem behind `bound`, or why there is none.
    step : float or None
        The longest time step of the simulation, or None if it is exact in time.
    """

    quantity: str
    lower: float
    independent: float
    model: float
    upper: float
    standard_error: StandardErrors
    bound: str | None
    reason: str
    step: float | None

    def summary(self) -> Any:
        """Return a DataFrame of the four figures and their standard errors."""
        rows = {
            name: (getattr(self, name), getattr(self.standard_error, name)) for name in _FIGURES
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["value", "standard_error"])

    def plot(self) -> Any:
        """Return a plotly figure of the four figures, with bars of two standard errors."""
        table = self.summary()
        title = (
            f"Independence is {'no proved' if self.bound is None else 'the ' + self.bound} bound"
        )
        return charts.figure(title, "", self.quantity).add_bar(
            x=["Lowest possible", "Independent", "Model", "Highest possible"],
            y=table["value"],
            error_y={"array": 2 * table["standard_error"]},
            marker_color=[charts.NEUTRAL, charts.INDEPENDENT, charts.MODEL, charts.NEUTRAL],
        )

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={getattr(self, name):.4g}" for name in _FIGURES)
        return f"Comparison({figures}, bound={self.bound!r})"


@task("Comparing")
def compare(
    claim: Claim | Contract,
    model: Model,
    *,
    discount: float | DiscountCurve = 0.0,
    rate_loadings: Any = None,
    paths: int = 100_000,
    seed: int | None = None,
) -> Comparison:
    """Set a model's figure beside independence, and say whether independence is a proved bound.

    The margins are the model's own, contagion included, and come from the same simulated paths as
    its figure. Standard errors come from 20 equal batches of those paths, and include the bias
    of a figure that is not linear in the margins.

    Parameters
    ----------
    claim : AllSurvive, AllDefault, NthDefaultBy, TrancheLoss, Bond, CounterpartySwap or contract
        A `pricing.NthToDefault` is compared by its fair spread, and other contracts by their value.
    model : HazardModel, CumulativeModel or CustomModel
    discount : float or DiscountCurve
        The deterministic part of the short rate. Probabilities and tranche losses do not use it.
    rate_loadings : array_like, shape (factors,), or dict by factor, optional
        For a `Bond` or a `CounterpartySwap`, adds ``sum_k rate_loadings[k] X_k(t)`` to the short
        rate. For an `Integrated` environment, X is the rate inside it.
    paths : int
        At least 1,000.
    seed : int, optional
    """
    model, curve = checked_model(model), as_discount(discount)
    paths = checks.count(paths, "paths", minimum=_FEWEST_PATHS)
    if isinstance(claim, Contract):
        evaluation = contract_evaluation(claim, model.basket, curve)
    elif isinstance(claim, Claim):
        evaluation = claim.evaluation(model.basket, np.random.default_rng(seed_sequence(seed)))
    else:
        raise InputError(
            "claim must be one of AllSurvive, AllDefault, NthDefaultBy, TrancheLoss, Bond and "
            f"CounterpartySwap, or a contract such as pricing.NthToDefault, but it is {claim!r}."
        )
    if rate_loadings is not None and not isinstance(claim, Bond | CounterpartySwap):
        raise InputError(
            f"rate_loadings is for a Bond or a CounterpartySwap, not for {type(claim).__name__}. "
            "Leave it out."
        )
    loadings = _rate_loadings(rate_loadings, model)
    require_memory(
        3.0 * paths * evaluation.width, f"A comparison on {paths:,} paths", "Use fewer paths."
    )

    def observe(_: int, times: Floats, factor_paths: list[StepPaths]) -> Any:
        return evaluation.observe(
            times, functools.partial(_discount_factors, curve, loadings, factor_paths)
        )

    rows = np.concatenate(map_paths(observe, model, evaluation.horizon, paths, seed))
    lower, independent, value, upper = figures = tuple(map(float, evaluation.figures(rows)))
    batches = np.array([evaluation.figures(batch) for batch in np.array_split(rows, _BATCHES)])
    errors = _errors(np.vstack([figures, batches]))
    if (batches[:, 2] == batches[0, 2]).all() and upper - lower > 1e-12 * abs(upper):
        warn(
            f"The model's figure was {value:g} in every batch of the {paths:,} paths, so its "
            "standard error of 0 understates the error. Use more paths, or solve_chain."
        )
    verdict = _verdict(evaluation, model, loadings)
    return Comparison(
        evaluation.quantity, lower, independent, value, upper, errors, *verdict, model.step
    )


def _errors(figures: Floats) -> StandardErrors:
    """Return the errors of the first row, the whole sample's, from the batches below it."""
    root = math.sqrt(_BATCHES)
    # The fair spread of a certain default is infinite, and then has no error.
    with np.errstate(invalid="ignore", over="ignore"):
        table = np.column_stack([figures, figures[:, 2] - figures[:, 1]])
        # The largest of many noisy margins is too large, and `root` times more so in a batch.
        bias = (table[1:].mean(axis=0) - table[0]) / (root - 1)
        return StandardErrors(*np.hypot(table[1:].std(axis=0, ddof=1) / root, bias).tolist())


def _rate_loadings(given: Any, model: Model) -> Floats:
    factors = sum(member.factors for member in model.environment)
    loadings = np.zeros(factors)
    if given is None:
        return loadings
    given = as_labelled(given)
    values, keys = np.atleast_1d(checks.finite(given, "rate_loadings")), checks.labels(given)
    if keys is None and values.shape == (factors,):
        return values
    if keys is None or values.ndim > 1:
        raise InputError(
            f"rate_loadings must have one entry for each of the model's {factors} factors, or be a "
            f"dict by factor, but its shape is {values.shape}."
        )
    names = list(range(factors) if model.factor_names is None else model.factor_names)
    for key, value in zip(keys, values, strict=True):
        if names.count(key) > 1:
            raise InputError(f"{key!r} has several factors. Give rate_loadings as a sequence.")
        loadings[inputs.position(key, names, "A key of rate_loadings")] += value
    return loadings


def _discount_factors(
    curve: DiscountCurve, loadings: Floats, factor_paths: list[StepPaths], times: Floats
) -> Floats:
    factors = curve.factor(times)
    for k in np.flatnonzero(loadings):
        factors *= np.exp(-loadings[k] * factor_paths[k].read(times)[1])
    return factors


def _verdict(evaluation: Evaluation, model: Model, rate_loadings: Floats) -> tuple[str | None, str]:
    if not evaluation.inequalities:
        return None, f"No bound is known: {evaluation.otherwise}."
    association = establish(model)
    if not association.holds:
        return None, f"Association is not established ({association.reason})."
    for inequality in evaluation.inequalities:
        joint = establish(model, inequality.rate_sign * rate_loadings)
        if joint.holds:
            return (
                inequality.bound,
                f"By {joint.theorem} and {inequality.source} of Bäuerle and Schmock.",
            )
    ways = " or ".join(
        "rises" if inequality.rate_sign > 0 else "falls" for inequality in evaluation.inequalities
    )
    return None, f"It is not established that the short rate {ways} as the hazards rise."
