"""Lognormal assets joined by a copula, and the European option on the n-th lowest of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.core import checks
from wcrisk.core.arrays import Floats, Ints
from wcrisk.core.errors import InputError
from wcrisk.core.frozen import assign
from wcrisk.credit.copulas.base import Copula, named_columns
from wcrisk.credit.curves.schedule import checked_maturity
from wcrisk.pricing.contracts import checked_ranks, ranks_within


@dataclass(frozen=True, eq=False, init=False)
class Assets:
    """Assets whose prices at any one maturity are lognormal and joined by a copula.

    With a Gaussian copula this is the Black-Scholes model. A small copula variable is a low price.

    Parameters
    ----------
    spots, volatilities : float or array_like, shape (assets,)
        Volatilities are decimals a year. Labelled values are matched by name.
    copula : copula
    dividends : float or array_like, shape (assets,)
        Continuous yields.

    Attributes
    ----------
    names : pandas.Index or None
        The labels, if any input had them.
    """

    spots: Floats
    volatilities: Floats
    copula: Copula
    dividends: Floats
    names: Any

    def __init__(
        self, spots: ArrayLike, volatilities: ArrayLike, copula: Copula, dividends: ArrayLike = 0.0
    ) -> None:
        (prices, sigmas, yields), copula, names = named_columns(
            copula, spots=spots, volatilities=volatilities, dividends=dividends
        )
        checks.refuse(prices <= 0, prices, "spots", "be above 0")
        rule = "lie from 0 to 5 (0.2 for 20%)"
        checks.refuse((sigmas < 0) | (sigmas > 5), sigmas, "volatilities", rule)
        checks.refuse(np.abs(yields) > 1, yields, "dividends", "lie from -1 to 1 (0.02 for 2%)")
        assign(
            self, spots=prices, volatilities=sigmas, copula=copula, dividends=yields, names=names
        )

    @property
    def size(self) -> int:
        """The number of assets."""
        return self.spots.size

    def __repr__(self) -> str:
        return f"Assets({self.size} assets, {self.copula!r})"


@dataclass(frozen=True)
class RankOption:
    """A European call or put on the n-th lowest of several prices at maturity.

    Parameters
    ----------
    kind : {"call", "put"}
    n : int, sequence of int, "min" or "max"
        1 is the lowest price. A sequence prices several ranks in one pass.
    strike : float
        At least 0. For an option on returns, give every asset the spot 1.
    maturity : float
        Years.
    """

    kind: str
    n: Any
    strike: float
    maturity: float

    def __post_init__(self) -> None:
        checks.choice(self.kind, "kind", ("call", "put"))
        strike = checks.not_negative(self.strike, "strike")
        if isinstance(self.n, str) and self.n not in ("min", "max"):
            raise InputError(f"n must be a rank, 'min' or 'max', but it is {self.n!r}.")
        n = self.n if isinstance(self.n, str) else checked_ranks(self.n)
        assign(self, n=n, strike=strike, maturity=checked_maturity(self.maturity))

    def ranks(self, size: int) -> Ints:
        """Return `n` as an array of ranks among `size` assets."""
        return ranks_within({"min": 1, "max": size}.get(self.n, self.n), size)
