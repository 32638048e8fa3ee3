"""The wrong-way stress test."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcrisk.book import basel
from wcrisk.book.counterparties import Counterparties
from wcrisk.book.exposures import Exposures
from wcrisk.book.market import Market
from wcrisk.book.matching import as_counterparties, match
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.limits import require_memory
from wcrisk.core.progress import task
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.credit_models import (
    credit_model,
    specific_positions,
)
from wcrisk.counterparty.stress.alpha import Analysis, Options, refuse_meaningless
from wcrisk.counterparty.stress.assembly import Request, assemble
from wcrisk.counterparty.stress.largest_defaults import affiliates
from wcrisk.counterparty.stress.market_moves import Drivers
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.credit import states
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.default_scenarios import DefaultScenarios

# Fewer points leave cells too wide for the benchmark's quadrature to keep the margins.
_LEAST_EVEN_POINTS = 10


# BLAS adds in an order that depends on its number of threads.
@single_threaded_blas()
@task("Stress test")
def stress_test(
    exposures: Exposures | pd.DataFrame,
    counterparties: Counterparties | pd.DataFrame,
    level: float = 0.999,
    horizon: float = 1.0,
    model: Copula | DefaultScenarios | None = None,
    max_correlation: float = DEFAULT_MAX_CORRELATION,
    specific: Sequence[str] = (),
    market: Market | pd.DataFrame | None = None,
    *,
    deduction: str = "epe",
    total: bool = True,
    studies: bool | Literal["brief"] = False,
    order: str | ArrayLike = "exposure",
    target_alpha: float = basel.SUPERVISORY_ALPHA,
    discount_factors: ArrayLike | None = None,
    pd_floor: bool = False,
    even_grid: int | None = None,
    paths: int | None = None,
    seed: int = 0,
    overlap: int = 1,
) -> StressResult:
    """Find how large the tail loss gets if exposure and default move together in the worst way.

    The exposure scenarios and the joint law of defaults are kept as they are. What varies is how
    the two are joined. Each rung of the ladder lets the market see more of what causes defaults:
    nothing (`independent`), a noisy signal of the credit factors (`capped`), the factors (`worst`),
    those and some names' defaults (`specific`), or every default (`any_dependence`).

    Parameters
    ----------
    exposures, counterparties
        From `read_exposures` and `read_counterparties`, or DataFrames laid out like their files.
    level : float
        The confidence level of CVaR and VaR.
    horizon : float
        Years over which a cube is averaged and defaults are counted.
    model : copula or DefaultScenarios, optional
        The credit model. By default it is one Gaussian factor with the counterparties' rho. A
        copula of `wcrisk.pricing` joins the counterparties' PDs; labelled loadings, such as those
        of `sector_loadings`, are matched by name.
    max_correlation : float
        The correlation of the capped rung's signal with the factors. It is a setting to choose.
    specific : sequence of str
        The counterparties of the specific rung, which is left out if there are none.
    market : Market or DataFrame, optional
        Risk factors by scenario, from `read_market` or laid out like its file. They explain the
        tail, and change no figure.
    deduction : {"epe", "own", "none"}
        The expected loss that alpha deducts. ``"epe"`` takes that at EPE off both numerator and
        denominator, so that the worst case bounds the other alphas. ``"own"`` takes each model's.
    total : bool
        False leaves total loss out, which takes most of the time.
    studies : bool or "brief"
        Add the capped curve, the Gaussian benchmark, the tempered path and the specific ranking.
        ``"brief"`` gives only what the report draws: the ranking, and two curves of one loss.
    order : {"exposure", "expected_loss"} or array
        What ranks the scenarios in the benchmark; or a score for each, high for bad ones.
    target_alpha : float
        The alpha that the reverse stress test looks for.
    discount_factors : array, optional
        One for each future date of a discounted cube. They undo the discounting for the Basel
        figures only. An ORE folder brings its own.
    pd_floor : bool
        Floor PDs at 0.05% in IRB capital.
    even_grid : int, optional
        For systematic loss, use the paper's grid of this many points on [-5, 5], at least 10.
    paths : int, optional
        Simulate this many default sets. By default a small book is enumerated exactly, and a
        larger one gets 10,000 to 50,000.
    seed : int
        Seeds the simulation, and the resampling of scenarios.
    overlap : int
        For historical scenarios from windows that overlap, how many windows share each day: 10
        for ten-day moves taken daily. The intervals count so many as one independent draw.

    Warns
    -----
    WcriskWarning
        If fewer than ten scenarios carry the worst tail, unless its interval is within 5%.

    References
    ----------
    Memartoluie, Saunders and Wirjanto, Wrong-way bounds in counterparty credit risk management,
    arXiv:1505.02292.
    """
    level, horizon = checks.level(level), checks.positive(horizon, "horizon")
    options = Options.of(total, deduction, paths, seed, max_correlation)
    target_alpha = checks.positive(target_alpha, "target_alpha")
    brief = isinstance(studies, str) and studies == "brief"
    studies, pd_floor = brief or checks.flag(studies, "studies"), checks.flag(pd_floor, "pd_floor")
    overlap = checks.count(overlap, "overlap")
    listed = as_counterparties(counterparties)
    matched = match(exposures, listed)
    names = matched.counterparties
    book = Book.of(matched, horizon, credit_model(names, horizon, model, listed.names))
    chosen = specific_positions(specific, names)
    asked = {"specific": chosen is not None, "even_grid": even_grid is not None, "studies": studies}
    refuse_meaningless(
        book, options, **asked, order=not isinstance(order, str) or order != "exposure"
    )
    scores = _scores(order, book, matched.exposures)
    drivers, groups = Drivers.of(market, matched, book, horizon), affiliates(names)
    regulatory = basel.basel_table(matched, discount_factors, pd_floor)
    grid = None
    if even_grid is not None:
        points = checks.count(even_grid, "even_grid", _LEAST_EVEN_POINTS)
        size = 32.0 * points * sum(book.losses.shape)
        require_memory(size, f"An even grid of {even_grid:,} points", "Use fewer points.")
        grid = states.even_grid(even_grid)

    ranking = order if isinstance(order, str) else "score"
    request = Request(
        matched,
        horizon,
        options,
        model,
        chosen,
        drivers,
        groups,
        regulatory,
        discount_factors,
        pd_floor,
        grid is not None,
        target_alpha,
        overlap,
        (ranking, scores, brief) if studies else None,
    )
    return assemble(Analysis.of(book, level, options, grid, chosen), request)


def _scores(order: Any, book: Book, exposures: Exposures) -> Floats:
    if isinstance(order, str):
        if checks.choice(order, "order", ("exposure", "expected_loss")) == "exposure":
            return np.asarray(book.exposure.sum(axis=1))
        return book.losses @ book.model.pd
    aligned = checks.align(order, exposures.scenarios, "order", "the scenarios")
    scores = checks.finite(aligned, "order", ndim=1)
    if scores.size != exposures.weights.size:
        raise InputError(
            f"order must have {exposures.weights.size} scores, one a scenario, "
            f"but it has {scores.size}."
        )
    return scores[exposures.weights > 0]
