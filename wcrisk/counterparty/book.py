"""A book as the stress test sees it: losses by scenario and loss event, and a credit model."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wcrisk.book.matching import Matched
from wcrisk.core.arrays import Bools, Floats
from wcrisk.counterparty.credit_models import credit_model
from wcrisk.credit.model import CreditModel


@dataclass(frozen=True, eq=False)
class Book:
    """What one loss depends on. A loss event is a name, or a name and one of D dates.

    Attributes
    ----------
    names : tuple of str
        The K counterparties. Name ``k`` on date ``j`` is the event ``k * D + j``.
    exposure : (M, K * D) array
        The exposure if an event happens in a scenario.
    lgd : (K,) array
        The counterparties' LGDs, or ones if the model has its own.
    weights : (M,) array
        The probability of each scenario, all above zero.
    scenarios : pandas.Index
        Their labels.
    model : CreditModel
    date_chances : (K, D) array
        The law of each name's date, given that it defaults by the horizon.
    protection : (K,) array or None
        The notional of the CDS held on each name. With it a loss may be negative.
    sampled_sizes : (K,) array or None
        Another book's `sizes`, to draw the same credit outcomes as that book.
    """

    names: tuple[str, ...]
    exposure: Floats
    lgd: Floats
    weights: Floats
    scenarios: pd.Index
    model: CreditModel
    date_chances: Floats
    protection: Floats | None = None
    sampled_sizes: Floats | None = None

    @classmethod
    def of(
        cls,
        matched: Matched,
        horizon: float = 1.0,
        model: CreditModel | None = None,
        protection: Floats | None = None,
    ) -> "Book":
        """Average exposures up to `horizon` years. Scenarios of weight zero cannot happen."""
        table, weights = matched.counterparties, matched.exposures.weights
        model, possible = model or credit_model(table, horizon), _possible(matched)
        return cls(
            table.names,
            matched.average(horizon)[possible],
            np.ones(len(table)) if model.includes_lgd else table.lgd,
            weights[possible],
            matched.exposures.scenarios[possible],
            model,
            np.ones((len(table), 1)),
            protection,
        )

    def at_default(self, matched: Matched, values: Floats, horizon: float) -> "Book":
        """Return the book in which a default meets the exposure of its own date.

        `values` come from `values_at_default`, with at least the dates up to the `horizon`.
        """
        ends = period_ends(matched, horizon)
        values = np.atleast_3d(values)[_possible(matched), :, : ends.size]
        exposure = np.zeros((*values.shape[:2], ends.size))
        np.maximum(values, 0.0, out=exposure[:, :, : values.shape[2]])
        chances = _date_chances(matched, ends)
        # A name whose values never move needs no dates.
        moving = (values != values[:, :, :1]).any(axis=(0, 2)) | (values.shape[2] < ends.size)
        chances[~np.isin(np.arange(len(chances)), matched.owner[moving])] = np.eye(ends.size)[0]
        exposure = matched.by_counterparty(exposure.swapaxes(1, 2)).swapaxes(1, 2)
        return replace(self, exposure=exposure.reshape(len(values), -1), date_chances=chances)

    @property
    def dates(self) -> int:
        """How many events each name has."""
        return int(self.date_chances.shape[1])

    @functools.cached_property
    def losses(self) -> Floats:
        """The loss if an event happens in a scenario, (M, K * D)."""
        exposure = self.exposure
        if self.protection is not None:
            exposure = exposure - self.protection.repeat(self.dates)
        return np.asarray(np.multiply(exposure, self.lgd.repeat(self.dates), order="C"))

    @functools.cached_property
    def name_losses(self) -> Floats:
        """The mean over dates of the loss if a name defaults in a scenario, (M, K)."""
        if self.dates == 1:
            return self.losses
        by_date = self.losses.reshape(-1, *self.date_chances.shape)
        return np.asarray(np.einsum("mkd,kd->mk", by_date, self.date_chances))

    @functools.cached_property
    def expected_loss(self) -> float:
        """The expected loss under independence, which for one date is also that at EPE."""
        return float(self.weights @ self.name_losses @ self.model.mean_shares)

    @functools.cached_property
    def largest_loss(self) -> float:
        """The largest loss or gain of any event, or 1 if there is none."""
        return float(max(self.losses.max(), -self.losses.min())) or 1.0

    @functools.cached_property
    def sizes(self) -> Floats:
        """Each name's root-mean-square loss, over the `largest_loss`.

        It lies between the mean, which the figure at EPE needs, and the largest losses.
        """
        shares, other = self.losses / self.largest_loss, self.sampled_sizes
        squares = np.einsum("m,me,me->e", self.weights, shares, shares)
        sizes = np.sqrt(self.by_name(squares * self.date_chances.ravel()))
        return np.asarray(sizes if other is None or sizes[other == 0].any() else other)

    def by_name(self, amounts: Floats) -> Floats:
        """Add up amounts by event into amounts by name."""
        return np.asarray(amounts.reshape(self.date_chances.shape).sum(axis=1))

    def by_event(self, amounts: Floats) -> Floats:
        """Spread each name's amount over its dates, by their chances."""
        return np.asarray((amounts[:, None] * self.date_chances).ravel())

    def at_epe(self) -> "Book":
        """Return the book with one scenario, in which each exposure is its mean."""
        means = (self.weights @ self.exposure)[None]
        return replace(self, exposure=means, weights=np.ones(1), scenarios=pd.Index(["EPE"]))


def period_ends(matched: Matched, horizon: float) -> Floats:
    """Return the end of the period in which a default meets each date's exposure.

    The last period ends at the `horizon`. If every trade has matured well before that, it is a
    period of its own, past the cube's last date.
    """
    if matched.exposures.times is None:
        return np.array([horizon])
    shares = matched.exposures.time_weights(horizon)
    ends = horizon * np.cumsum(shares[shares > 0])
    return ends if np.isclose(ends[-1], horizon) else np.append(ends, horizon)


def _date_chances(matched: Matched, ends: Floats) -> Floats:
    below = matched.counterparties.default_probability(ends)
    # A name that its own curve never lets default may still do so in a bank's default scenarios.
    below = np.where(below[:, -1:] > 0, below, ends)
    return np.asarray(np.diff(below / below[:, -1:], prepend=0.0))


def _possible(matched: Matched) -> slice | Bools:
    possible = matched.exposures.weights > 0
    return slice(None) if possible.all() else possible
