"""Ready-made models from the literature, as cases of `HazardModel`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.core.labels import as_labelled, per_name
from wcrisk.pricing.contagion import inputs
from wcrisk.pricing.contagion.models import HazardModel
from wcrisk.pricing.contagion.step_paths import Environment


def conditionally_independent(
    hazards: Any,
    environment: Any,
    loadings: ArrayLike | None = None,
    *,
    idiosyncratic: Any = None,
    recovery: ArrayLike = 0.4,
    notional: ArrayLike = 1.0,
) -> HazardModel:
    """Return names that are independent given the environment.

    ``hazard_i(t) = hazards_i(t) + sum_k loadings[i, k] X_k(t) + Z_i(t)``.

    Parameters
    ----------
    idiosyncratic : environment, or one a name, optional
        The law of ``Z_i``. Each name gets an independent copy, which follows the common factors in
        the model's `environment`.
    hazards, environment, loadings, recovery, notional
        As in `HazardModel`.
    """
    terms: dict[str, Any] = {"recovery": recovery, "notional": notional}
    common = HazardModel(hazards, environment=environment, loadings=loadings, **terms)
    if idiosyncratic is None:
        return common
    basket = common.basket
    if isinstance(idiosyncratic, Environment):
        idiosyncratic = [idiosyncratic] * basket.size
    given = checks.align(as_labelled(idiosyncratic), basket.names, "idiosyncratic", "hazards")
    copies, _ = inputs.environments(given)
    if [member.factors for member in copies] != [1] * basket.size:
        raise InputError(
            f"idiosyncratic must be an environment of one factor, or {basket.size} of them, but it "
            f"has {len(copies)} with {sum(member.factors for member in copies)} factors in all."
        )
    curves = inputs.named_curves(basket)
    table = np.hstack([common.loadings, np.eye(basket.size)])
    model = HazardModel(curves, environment=common.environment + copies, loadings=table, **terms)
    assign(model, factor_names=common.factor_names)
    return model


def jarrow_yu(
    hazards: Any,
    contagion: ArrayLike,
    primary: Any = (),
    *,
    environment: Any = None,
    loadings: ArrayLike | None = None,
    thresholds: Any = None,
    recovery: ArrayLike = 0.4,
    notional: ArrayLike = 1.0,
) -> HazardModel:
    """Return the model of Jarrow and Yu, in which primary names infect secondary ones.

    Parameters
    ----------
    contagion : float or array_like, shape (names,)
        The rise in each name's hazard at every default that infects it.
    primary : name or sequence of names
        These infect all the other names, and are infected by none. If there are none, every name
        infects every other: the symmetric, or looping, model.
    hazards, environment, loadings, thresholds, recovery, notional
        As in `HazardModel`.
    """
    basket = inputs.named_basket(hazards, [contagion, loadings], thresholds, recovery, notional)
    rises = per_name(contagion, "contagion", basket.size, basket.names)
    chosen = np.zeros(basket.size, dtype=bool)
    for name in inputs.several(primary):
        chosen[inputs.position(name, inputs.name_index(basket), "primary")] = True
    links = np.outer(rises * ~chosen, chosen | ~chosen.any())
    terms = {"thresholds": thresholds, "recovery": recovery, "notional": notional}
    curves = inputs.named_curves(basket)
    return HazardModel(curves, links, environment=environment, loadings=loadings, **terms)


def frey_backhaus(
    sizes: Any,
    hazards: ArrayLike,
    interaction: ArrayLike,
    *,
    expected: ArrayLike | None = None,
    environment: Any = None,
    loadings: ArrayLike | None = None,
    thresholds: Any = None,
    recovery: ArrayLike = 0.4,
    notional: ArrayLike = 1.0,
) -> HazardModel:
    """Return the mean-field model of Frey and Backhaus, with groups of like names.

    A name of group r has the hazard
    ``max(hazards[r] + sum_k loadings[r, k] X_k(t) + interaction[r] * (m(t) - e(t)), 0)``. Here
    ``m(t)`` is the share of all names that have defaulted, and ``e(t)`` is the share expected: the
    mean over names of ``1 - exp(-expected * t)``. Names are numbered from 0, group after group.

    Parameters
    ----------
    sizes : int, or a sequence, dict or Series of them
        The number of names in each group.
    hazards, interaction, expected : float or array_like, shape (groups,)
        At least 0. `expected` is `hazards` by default.
    loadings : float or array_like, shape (groups, factors), optional
    recovery, notional : float or array_like, shape (groups,)
    environment, thresholds
        As in `HazardModel`.
    """
    given = [sizes, hazards, interaction, expected, loadings, recovery, notional]
    groups = inputs.first_labels(given)
    sizes = checks.align(as_labelled(sizes), groups, "sizes", "the groups")
    counts = [checks.count(size, "sizes") for size in inputs.several(sizes)]
    if not counts:
        raise InputError("sizes is empty. Give the number of names in each group.")

    def spread(values: Any, name: str) -> Floats:
        if np.ndim(as_labelled(values)) and len(values) != len(counts):
            raise InputError(
                f"{name} must be one number, or one for each of the {len(counts)} groups in "
                f"sizes, but it has {len(values)}."
            )
        each = per_name(values, name, len(counts), groups)
        checks.refuse(each < 0, each, name, "not be negative")
        return np.repeat(each, counts)

    members, factor_names = inputs.environments(environment)
    factors = sum(member.factors for member in members)
    table = inputs.loading_table(loadings, len(counts), groups, factors, factor_names)
    strength, size = spread(interaction, "interaction"), sum(counts)
    model = HazardModel(
        spread(hazards, "hazards"),
        np.broadcast_to(strength[:, None] / size, (size, size)),
        environment=environment,
        loadings=np.repeat(table, counts, axis=0) if factors else None,
        thresholds=thresholds,
        recovery=spread(recovery, "recovery"),
        notional=spread(notional, "notional"),
    )
    # -e(t) is -1, which joins the base hazard, plus a mixture of exponentials that falls from 1.
    rates = spread(hazards if expected is None else expected, "expected")
    decays, names = np.unique(rates, return_counts=True)
    linear = model.dynamics
    trend = linear._replace(
        base=linear.base - strength, excess=strength, weights=names / size, decays=decays
    )
    assign(model, dynamics=trend)
    return model
