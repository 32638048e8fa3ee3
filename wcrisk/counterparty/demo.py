"""A simulated book, shaped like that of Memartoluie, Saunders and Wirjanto."""

import numpy as np
import pandas as pd

from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures
from wcrisk.core import checks
from wcrisk.core.arrays import Floats, read_only
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.numerics.bisection import bisect

_NOTE = "This book is simulated."
_TOTAL_EPE = 1e9
_EFFECTIVE_NUMBER = 31.0
_FACTORS = 5
# One-year PD, and the share of the names that has the rating.
_RATINGS = {
    "AA": (0.0005, 0.12),
    "A": (0.001, 0.28),
    "BBB": (0.003, 0.30),
    "BB": (0.012, 0.20),
    "B": (0.04, 0.08),
    "CCC": (0.15, 0.02),
}
_LGD = {"Banks": 0.55, "Funds": 0.6, "Energy": 0.5, "Industrials": 0.45, "Utilities": 0.35}
_REGIONS = ("Americas", "Europe", "Asia-Pacific")


@task("Simulating a book")
def demo_book(
    *, counterparties: int = 220, scenarios: int = 2000, seed: int = 0
) -> tuple[Exposures, Counterparties]:
    """Return the exposures and counterparties of a simulated book. It is nobody's real one.

    EPEs add up to a billion and fall as a power of their rank, so that the effective number of
    counterparties is 31 (or half of the names, if that is fewer). Values are driven by five
    market factors, which names of one sector share, and by noise of their own. Small names are
    more volatile and have lower ratings. The segments are rating, sector and region.

    Parameters
    ----------
    counterparties, scenarios : int
        The size of the book.
    seed : int
        Each seed gives another book.
    """
    size = checks.count(counterparties, "counterparties")
    count = checks.count(scenarios, "scenarios")
    random = np.random.default_rng(checks.count(seed, "seed", minimum=0))
    require_memory(16.0 * size * count, "This demo book", "Use fewer scenarios.")
    rank = np.log(np.arange(1, size + 1)) / np.log(max(size, 2))
    sector = random.integers(len(_LGD), size=size)
    region = random.integers(len(_REGIONS), size=size)
    standing = pd.Series(rank + 0.3 * random.standard_normal(size)).rank().to_numpy()
    pds, shares = np.array(list(_RATINGS.values())).T
    rating = np.searchsorted(np.cumsum(shares), (standing - 0.5) / size)

    loadings = random.normal(size=(len(_LGD), _FACTORS))[sector] * 0.4
    loadings += random.normal(size=(size, _FACTORS)) * 0.4
    loadings[:, 0] += 0.8
    loadings *= 0.9 / np.linalg.norm(loadings, axis=1, keepdims=True)
    volatility = (0.2 + 0.45 * rank) * random.uniform(0.8, 1.2, size)
    factors = random.standard_normal((count, _FACTORS))
    values = np.empty((count, size))
    for start in range(0, count, 10_000):
        common = factors[start : start + 10_000] @ loadings.T
        move = common + np.sqrt(1 - 0.9**2) * random.standard_normal(common.shape)
        values[start : start + 10_000] = np.maximum(np.exp(0.7 * volatility * move) - 0.45, 0.0)
    means = values.mean(axis=0)
    values *= _sizes(size) / np.where(means > 0, means, 1.0)

    names = [f"CP{number:0{len(str(size))}d}" for number in range(1, size + 1)]
    segments = {
        "rating": np.array(list(_RATINGS))[rating].tolist(),
        "sector": np.array(list(_LGD))[sector].tolist(),
        "region": np.array(_REGIONS)[region].tolist(),
    }
    lgd = np.array(list(_LGD.values()))[sector]
    return (
        Exposures(read_only(np.round(values, out=values)), names, notes=[_NOTE]),
        Counterparties(names, -np.log1p(-pds[rating]), lgd, segments=segments),
    )


def _sizes(size: int) -> Floats:
    """Return EPEs proportional to ``(rank + 5) ** -power``, at the wanted concentration."""

    def shares(power: float) -> Floats:
        sizes = (np.arange(size) + 6.0) ** -power
        return np.asarray(sizes / sizes.sum())

    wanted = min(_EFFECTIVE_NUMBER, size / 2)
    low, high = bisect(lambda power: 1 / np.sum(shares(power) ** 2) > wanted, 0.0, 10.0, 39)
    return _TOTAL_EPE * shares(float(low + high) / 2)
