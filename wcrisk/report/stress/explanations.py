"""What a reader of the stress report needs explained: its inputs, its method and its terms."""

from wcrisk.book.basel import ALPHA_FLOOR, SUPERVISORY_ALPHA
from wcrisk.core.formats import counted, readable
from wcrisk.counterparty.ladder.rungs import LOSSES
from wcrisk.report.document import Blocks, Facts, Heading, Items, kept
from wcrisk.report.record import inputs_of
from wcrisk.report.stress import tables
from wcrisk.report.stress.wording import NET, Wording

_LOSSES = {
    "at_default": "The loss from the names that default, each with its exposure on the date of its "
    "default, and with any jump that comes with the default.",
    "total": "The loss from the names that default, each with its exposure averaged over the "
    "horizon, and with no jump.",
    "systematic": "The mean of total loss given the market and the credit factors, as if each name "
    "were many small ones.",
}
_TERMS = {
    "Wrong-way risk": "Exposure that is high just when counterparties default. It is general if it "
    "comes through the credit cycle, and specific if it comes with one name's own default.",
    "Link": "A way of joining the market scenarios to the defaults that changes neither.",
    "Credit cycle": "The common factors that move the default probabilities of all names.",
    "Scenario": "One simulated path of the market, with the value of every netting set.",
    "EPE": "Expected positive exposure: the mean of exposure over the scenarios and the horizon.",
    "PD": "The probability of default up to the horizon.",
    "LGD": "Loss given default: the share of the exposure that a default loses.",
    "Asset correlation": "How closely a name's credit follows the credit cycle.",
    "Contribution": "A name's mean loss in the tail. Contributions add up to the CVaR.",
    "95% interval": "Where a figure would lie with many more scenarios, with 95% confidence.",
    "Numerical range": "What the computation leaves open, for the scenarios given.",
}
_METHOD = (
    "The test bounds the effect of wrong-way risk on counterparty credit losses, when the exposure "
    "simulation and the credit model are trusted but the link between them is not. It follows "
    "Memartoluie, Saunders and Wirjanto (arXiv:1505.02292).",
    "A link assigns a probability to each pair of a market scenario and a credit outcome, and must "
    "give back the probabilities of both. Finding the link with the largest CVaR in a class is a "
    "linear program. Its solution is a link that attains the figure, and its dual is a limit that "
    "no link of that class can pass. The numerical range holds both. Where defaults or their dates "
    "are simulated, it holds them with 95% confidence.",
)
_ASSUMPTIONS = (
    "Defaults follow the stated credit model under every link. Where no asset correlation is "
    "given, it is the Basel corporate one. There is no migration risk, and LGD is fixed unless the "
    "bank's own default scenarios vary it.",
    "IRB capital uses the Basel corporate correlation, whatever the credit model. Exposures "
    "without dates have no profile, so their effective EPE is taken to be their EPE, which may "
    "understate it.",
)
_LIMITS = (
    "A bound says what cannot be ruled out within its class of links, not what is likely.",
    "No bound sees beyond the scenarios. A move that the default itself causes is missing, unless "
    "it is given as a jump.",
    "A bound tends to rise with the number of scenarios. The intervals allow for that through a "
    "Pareto fit to the most severe ones. They do not allow for a wrong exposure model, default "
    "probability or credit model.",
    "Each measure has its own worst link. Fixing exposures at EPE is not a link, so its VaR can "
    "lie above a bound.",
    "Basel prescribes neither a level nor CVaR for alpha; the US rule takes VaR at 99.9%. This "
    "report makes no claim of compliance.",
)


def terms(words: Wording) -> Facts:
    """Define the losses, the measures and alpha."""
    texts = {LOSSES[loss]: _LOSSES.get(loss, "") for loss in words.losses[::-1]}
    texts["VaR"] = f"Value at risk: the loss that is exceeded in at most {words.tail} of outcomes."
    texts["CVaR"] = f"Expected shortfall: the mean of the worst {words.tail} of outcomes, the tail."
    texts["Alpha"] = (
        f"A figure over that with exposures fixed at EPE and no jump, {NET[words.result.deduction]}"
        f". Basel multiplies exposure by an alpha of {SUPERVISORY_ALPHA}, unless a bank estimates "
        f"its own, which is floored at {ALPHA_FLOOR}."
    )
    return Facts("Terms", texts)


def glossary(words: Wording) -> Blocks:
    """Yield the meaning of each row of the ladder, and of the other terms."""
    yield Heading("Glossary")
    rungs = dict.fromkeys([*words.rows, *words.figures.index.unique(2)])
    yield Facts("The links", {words.label(rung): words.meaning(rung) for rung in rungs})
    texts = {**terms(words).texts, **_TERMS}
    yield Facts("Terms", dict(sorted(texts.items(), key=lambda item: item[0].lower())))


def method(words: Wording) -> Blocks:
    """Yield the method, its assumptions and its limits."""
    exposure = (
        "The scenarios and their weights stand for the market. From a cube, total and systematic "
        "loss take the time average of a scenario's positive values up to the horizon."
    )
    dates = (
        "For the loss at default, each name's date of default is drawn from its own curve. The "
        "default loses LGD times the positive value at the next date of the cube, after any jump "
        "and any initial margin."
    )
    yield Heading("Method")
    yield from _METHOD
    yield Items("Assumptions", [exposure, dates * ("at_default" in words.losses), *_ASSUMPTIONS])
    yield Items("Limits", _LIMITS)


def inputs(words: Wording) -> Blocks:
    """Yield the files, the settings, and the inputs of each name."""
    yield Heading("Inputs")
    sources = words.result.settings.sources
    yield Facts("Files", {readable(role): source.name for role, source in sources.items()})
    yield Facts("Settings", _settings(words))
    yield tables.inputs_by_name(words)


def record(words: Wording) -> Blocks:
    """Yield what is needed to make the result again. An earlier release stored a part of it."""
    hashes = {source.name: source.sha256 for source in words.result.settings.sources.values()}
    if facts := kept(inputs_of(words.result) or [Facts("The SHA-256 of each file", hashes)]):
        yield Heading("Appendix: record of the run")
        yield from facts


def _settings(words: Wording) -> dict[str, str]:
    result, settings = words.result, words.result.settings
    grid = ", evenly spaced on [-5, 5]" if settings.even_grid else ""
    defaults = f"{settings.paths:,} simulated sets" if settings.paths else "every set is counted"
    if words.simulated and not settings.paths:
        defaults += ", but credit states or dates of default are simulated"
    return {
        "Credit model": settings.model,
        "Gaussian link": f"correlation {words.correlation}" if "capped" in words.rows else "none",
        "Specific names": ", ".join(settings.specific) or "none",
        "Jumps at default": words.jumps() or "none given as amounts",
        "Level": words.level,
        "Horizon": f"{result.horizon:g} {'year' if result.horizon == 1 else 'years'}",
        "Unit": result.unit or "that of the exposures, which do not state it",
        "Alpha": NET[result.deduction],
        "Credit states": counted(settings.credit_states, "state", "states") + grid,
        "Who defaults": "left out" if result.total is None else defaults,
        "Overlap of scenarios": "none" if settings.overlap == 1 else str(settings.overlap),
        "Seed": str(settings.seed),
        "PD floor in IRB capital": "0.05%" if settings.pd_floor else "none",
        "Discount factors": "given" if settings.discount_factors else "none",
        "Version": f"wcrisk {settings.version}",
    }
