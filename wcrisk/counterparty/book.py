"""A book as the stress test sees it: losses by scenario and name, and a credit model."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.counterparty.credit_models import credit_model
from wcrisk.credit.copula_model import CopulaModel
from wcrisk.credit.default_scenarios import ScenarioModel
from wcrisk.credit.model import CreditModel


@dataclass(frozen=True, eq=False)
class Book:
    """What the loss depends on.

    Attributes
    ----------
    losses : (M, K) array
        The loss if name ``k`` defaults in scenario ``m``: exposure times LGD, or the exposure
        alone if the model has LGDs of its own.
    weights : (M,) array
        The probability of each scenario, all above zero.
    exposure : (M, K) array
        The exposures themselves.
    scenarios : pandas.Index
        The labels of the M scenarios.
    model : CreditModel
    """

    losses: Floats
    weights: Floats
    exposure: Floats
    scenarios: pd.Index
    model: CreditModel

    @classmethod
    def of(cls, matched: Matched, horizon: float = 1.0, model: CreditModel | None = None) -> "Book":
        """Average exposures up to `horizon` years. Scenarios of weight zero cannot happen."""
        exposure, weights = matched.average(horizon), matched.exposures.weights
        scenarios, possible = matched.exposures.scenarios, weights > 0
        if not possible.all():
            exposure, scenarios = exposure[possible], scenarios[possible]
        model = model or credit_model(matched.counterparties, horizon)
        own_lgd = isinstance(model, ScenarioModel) and not model.flags
        losses = np.multiply(exposure, 1.0 if own_lgd else matched.counterparties.lgd, order="C")
        return cls(losses, weights[possible], exposure, scenarios, model)

    def at_epe(self) -> "Book":
        """Return the book with one scenario, in which each exposure is its mean."""
        return Book(
            self._means[0][None], np.ones(1), self._means[1][None], pd.Index(["EPE"]), self.model
        )

    @property
    def expected_loss(self) -> float:
        """The expected loss with exposures at EPE, which is also that under independence."""
        return float(self._means[0] @ self.model.mean_shares)

    @property
    def copula_model(self) -> CopulaModel:
        """The model, for work that needs its factors."""
        if not isinstance(self.model, CopulaModel):
            raise InputError(
                "Default scenarios have no credit factors. Give a copula as the model."
            )
        return self.model

    def pooled(self) -> "Book":
        """Return a book of the same systematic loss, in which like names are added up."""
        model, kind = self.copula_model.kinds
        if 2 * model.pd.size > kind.size:
            return self
        members = csr_array((np.ones(kind.size), (kind, np.arange(kind.size))))
        losses = np.vstack(
            [
                (members @ rows.T).T
                for rows in np.array_split(self.losses, 1 + len(self.losses) // 64)
            ]
        )
        return Book(losses, self.weights, losses, self.scenarios, model)

    @functools.cached_property
    def risky(self) -> Ints:
        """The names that can cause a loss."""
        return np.flatnonzero((self.model.pd > 0) & self.losses.any(axis=0))

    @functools.cached_property
    def sizes(self) -> Floats:
        """Each name's root-mean-square loss, in some unit.

        It lies between the mean, which the figure at EPE needs, and the largest losses.
        """
        unit = self.losses / (self.losses.max() or 1.0)
        return np.asarray(np.sqrt(np.einsum("m,mk,mk->k", self.weights, unit, unit)))

    @functools.cached_property
    def _means(self) -> tuple[Floats, Floats]:
        return self.weights @ self.losses, self.weights @ self.exposure
