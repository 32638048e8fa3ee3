"""The wrong-way stress test."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wcrisk.book import basel
from wcrisk.book.exposures import Exposures
from wcrisk.book.matching import match
from wcrisk.core import checks
from wcrisk.core.arrays import Floats
from wcrisk.core.errors import InputError
from wcrisk.core.progress import task
from wcrisk.core.record import recorded
from wcrisk.core.threads import single_threaded_blas
from wcrisk.counterparty.book import Book
from wcrisk.counterparty.credit_models import credit_model, disagreement, model_notes
from wcrisk.counterparty.settings import StressSettings
from wcrisk.counterparty.stress.analysis import Analysis
from wcrisk.counterparty.stress.assembly import Context, Scope, assemble
from wcrisk.counterparty.stress.largest_defaults import affiliates
from wcrisk.counterparty.stress.market_moves import Drivers
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.counterparty.stress.stressed_book import StressedBook
from wcrisk.credit.capped import DEFAULT_MAX_CORRELATION
from wcrisk.credit.copulas.base import Copula
from wcrisk.credit.default_scenarios import DefaultScenarios
from wcrisk.credit.model import CreditModel
from wcrisk.io.arguments import CounterpartiesLike, ExposuresLike, MarketLike, read_inputs


@recorded
def stress_test(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    level: float = 0.999,
    horizon: float = 1.0,
    model: Copula | DefaultScenarios | CreditModel | None = None,
    max_correlation: float = DEFAULT_MAX_CORRELATION,
    specific: Sequence[str] = (),
    market: MarketLike = None,
    *,
    at_default: bool = True,
    jumps: Mapping[str, float] | None = None,
    values_at_default: ExposuresLike | None = None,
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
    the two are joined. Each rung of the ladder is the worst of one class of links: none
    (`independent`), a Gaussian link to the credit cycle (`capped`), and any link to the cycle
    (`worst`), to it and some names' defaults (`specific`), or to all defaults (`any_dependence`).

    Parameters
    ----------
    exposures, counterparties
        From `read_exposures` and `read_counterparties`, DataFrames laid out like their files, or
        paths. An ORE output folder needs no counterparties.
    level : float
        The confidence level of CVaR and VaR.
    horizon : float
        Years over which a cube is averaged and defaults are counted.
    model : copula or DefaultScenarios, optional
        The credit model. By default it is one Gaussian factor with the counterparties' rho. A
        copula of `wcrisk.pricing` joins the counterparties' PDs; labelled loadings, such as those
        of `sector_loadings`, are matched by name.
    max_correlation : float
        The correlation of the Gaussian link. It is a setting to choose. A link that acts only in
        crises can pass that rung with a lower measured correlation.
    specific : sequence of str
        The counterparties of the specific rung, which is left out if there are none.
    market : Market or DataFrame, optional
        Risk factors by scenario, from `read_market` or laid out like its file. They explain the
        tail, and change no figure.
    at_default : bool
        False leaves out loss at default, in which a default meets the exposure of its own date.
    jumps : mapping, optional
        By netting set, the change in value that comes with its counterparty's default. It replaces
        the set's entry in the column ``jump_at_default``.
    values_at_default : optional
        Another cube of the same dates and scenarios: the values at default of the sets it holds.
    deduction : {"epe", "own", "none"}
        The expected loss that alpha deducts. ``"epe"`` takes that at EPE off both numerator and
        denominator, so that alpha rises up the ladder. ``"own"`` takes each model's.
    total : bool
        False leaves out total loss and loss at default, which take most of the time.
    studies : bool or "brief"
        Add the capped curve, the two benchmarks, the tempered path and the specific ranking.
        ``"brief"`` gives only what the report draws: the ranking, and three curves.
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
        If fewer than ten scenarios carry the leading loss's tail on `worst`, unless its interval
        is within 5%. Also if loss at default does not fit in memory, and is left out.

    References
    ----------
    Memartoluie, Saunders and Wirjanto, Wrong-way bounds in counterparty credit risk management,
    arXiv:1505.02292.
    """
    return solve_stress(**locals())[0]


# BLAS adds in an order that depends on its number of threads.
@single_threaded_blas()
@task("Stress test")
def solve_stress(
    exposures: ExposuresLike,
    counterparties: CounterpartiesLike = None,
    *,
    scope: Scope = "all",
    market: MarketLike = None,
    discount_factors: ArrayLike | None = None,
    model: Any = None,
    jumps: Any = None,
    values_at_default: ExposuresLike | None = None,
    **options: Any,
) -> tuple[StressResult, Analysis]:
    """Take the arguments of `stress_test`, and solve only the figures of a `scope`.

    The analysis behind the result holds every outcome and coupling, and so is large.
    """
    settings = StressSettings(**options)
    cube, listed, risk_factors = read_inputs(exposures, counterparties, market, settings.horizon)
    matched = match(cube, listed)
    names, horizon = matched.counterparties, settings.horizon
    stressed = StressedBook.of(matched, settings, jumps, values_at_default)
    analysis = stressed.analysis(settings, credit_model(names, horizon, model, listed.names))
    book = analysis.book
    drivers = Drivers.of(risk_factors, matched, book, horizon)
    sources = {
        "exposures": cube.source,
        "counterparties": names.source,
        "default_scenarios": getattr(model, "source", None),
        "market": drivers.source,
        "values_at_default": stressed.shocked.source if stressed.shocked else None,
    }
    context = Context(
        matched,
        stressed.jumps,
        drivers,
        affiliates(names),
        basel.basel_table(matched, discount_factors, settings.pd_floor),
        basel.known_factors(matched.exposures, discount_factors) is not None,
        _scores(settings.order, book, matched.exposures),
        sources,
        [
            *basel.basel_notes(matched, discount_factors),
            *model_notes(book.model, names, model, 1 - settings.level),
            *matched.notes,
            *stressed.notes,
            *drivers.notes,
        ],
    )
    if warning := disagreement(book.model, names, horizon):
        analysis.warn(warning)
    return analysis.within_memory(lambda analysis: assemble(analysis, context, scope)), analysis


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
