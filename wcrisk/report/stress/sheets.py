"""The workbook of a stress test: what each sheet holds, and what each column means."""

from dataclasses import replace

from wcrisk.core.formats import readable
from wcrisk.counterparty.ladder.rungs import LOSSES
from wcrisk.report.document import Blocks, Column, Paragraph, Sheet, sentences
from wcrisk.report.record import sheets_of
from wcrisk.report.stress import tables
from wcrisk.report.stress.wording import Wording, within_sentence


def _money(heading: str, meaning: str) -> Column:
    return Column(heading, meaning, money=True)


# The sheet "figures" has these trees, a column each.
_TREES = (
    *("alpha", "alpha_floored", "lower", "upper", "interval", "alpha_interval"),
    *("standard_error", "grid_error", "scenario_error"),
)
_ABOUT = {
    "figures": "Every loss and measure under every link, with its alpha and its ranges.",
    "counterparties": "Each name's inputs, contributions and Basel figures.",
    "segments": "The same amounts, added up by segment.",
    "contributions": "Each name's mean loss in the tail, under each link.",
    "given_default": "Each name's exposure given that it defaults.",
    "specific_ranking": "What a link to each name's own default adds to total loss.",
    "largest_defaults": "The loss if the largest counterparties default outright.",
    "market": "How each risk factor, or each exposure, moves in the averaged tail.",
    "specific_ranking_at_default": "What a link to each name's default adds to loss at default.",
    "market_at_default": "The same moves, in the tail of the loss at default.",
    "tail_scenarios": "The scenarios that fill the systematic tail.",
    "credit_states": "The exposure that the worst systematic link puts in each credit state.",
    "exposure_histogram": "The distribution of total exposure.",
    "studies.capped": "The bound over Gaussian links, at each correlation.",
    "studies.benchmark": "The figures under a Gaussian copula, at each correlation.",
    "studies.tail_benchmark": "The figures under a Student t link, at each correlation.",
    "studies.tempered": "The bound on systematic CVaR for a limit on relative entropy.",
}
_COLUMNS = {
    "loss": Column("Kind of loss", "Systematic, total (averaged exposure) or at default."),
    "measure": Column("Measure", "CVaR (expected shortfall) or VaR, at the level of the run."),
    "model": Column("Rung", "The key of the class of links, as in the JSON."),
    "link": Column("Link", "The class of links between exposure and default that is covered."),
    "value": _money("Loss", "The figure, before any deduction."),
    "lower": _money("Numerical range, from", "For the scenarios given."),
    "upper": _money("Numerical range, to", "For the scenarios given."),
    "standard_error": _money("Standard error", "From simulating defaults or credit states."),
    "grid_error": _money("Grid error", "From having finitely many credit states."),
    "scenario_error": _money("Scenario error", "From having finitely many scenarios."),
    "alpha": Column("Alpha", "The figure over that at EPE, after the deduction."),
    "alpha_floored": Column("Alpha, floored", "Alpha, or Basel's floor of 1.2 if that is more."),
    "interval_lower": _money("95% interval, from", "Allows for sampling of the scenarios too."),
    "interval_upper": _money("95% interval, to", "Allows for sampling of the scenarios too."),
    "alpha_lower": Column("Alpha's interval, from", "The 95% interval of alpha."),
    "alpha_upper": Column("Alpha's interval, to", "The 95% interval of alpha."),
    "counterparty": Column("Counterparty", "Its name in the inputs."),
    "pd": Column("PD", "The probability of default up to the horizon, as a share."),
    "lgd": Column("LGD", "Loss given default, as a share of exposure."),
    "rho": Column("Asset correlation", "How closely the name's credit follows the credit cycle."),
    "epe": _money("EPE", "Expected positive exposure, over the scenarios and the horizon."),
    "exposure_5": _money("Exposure, 5% quantile", "Of the exposure averaged over the horizon."),
    "exposure_95": _money("Exposure, 95% quantile", "Of the exposure averaged over the horizon."),
    "expected_loss": _money("Expected loss", "With exposures fixed at EPE."),
    "effective_number": Column("Effective number", "Of equal names, for this name and the larger."),
    "effective_epe": _money("Effective EPE", "The mean of expected exposure's running maximum."),
    "ead": _money("Exposure at default", "Basel's: 1.4 times effective EPE."),
    "maturity": Column("Maturity (years)", "Basel's effective maturity."),
    "capital": _money("IRB capital", "By the Basel formula for corporates."),
    "risk_weighted_assets": _money("Risk-weighted assets", "12.5 times IRB capital."),
    "grouping": Column("Grouping", "A column of the counterparty table."),
    "segment": Column("Segment", "A label in that column."),
    "counterparties": Column("Counterparties", "How many names the segment has."),
    "added": _money("Added", "The figure less that under any link to the credit cycle."),
    "limit": _money("Limit", "What the figure, or what is added to it, is proved not to pass."),
    "defaults": Column("Defaults", "How many counterparties default, each with its affiliates."),
    "mean": _money("Mean loss", "Its mean over the scenarios."),
    "quantile": _money("Loss at the level", "Its quantile over the scenarios."),
    "maximum": _money("Largest loss", "Its maximum over the scenarios."),
    "most_often": Column("Most often", "The names that are most often the largest."),
    "at_maximum": Column("At the maximum", "The names that give the largest loss."),
    "scenario": Column("Scenario", "Its label in the exposures."),
    "share": Column("Share of the tail", "The scenario's part of the tail's probability."),
    "contribution": _money("Contribution", "The scenario's part of the CVaR."),
    "exposure": _money("Total exposure", "The sum over names, averaged over the horizon."),
    "exposure_rank": Column("Rank by exposure", "1 is the scenario with the most exposure."),
    "time": Column("Date (years)", "The common date of default that gives the largest loss."),
    "mean_independent": _money("Mean exposure", "Given default, with no link."),
    "mean_worst": _money("Mean exposure, linked", "Under any link to the name's own default."),
    "quantile_independent": _money("99% exposure", "Given default, with no link."),
    "quantile_worst": _money("99% exposure, linked", "Under any link to the name's own default."),
    "added_expected_loss": _money("Added expected loss", "PD x LGD x the rise in mean exposure."),
    "peak_scenario": Column("Scenario of the peak", "Where the name's exposure is largest."),
    "peak_time": Column("Date of the peak (years)", "When the name's exposure is largest."),
    "factor": Column("Largest move", "The risk factor that moves most under that link."),
    "shift_sd": Column("Move (standard deviations)", "Of the factor, over all scenarios."),
    "state": Column("Credit state", "The credit factor, in standard deviations. Low is bad."),
    "probability": Column("Probability", "Of this row, as a share."),
    "correlation": Column(
        "Correlation", "Of the link with the credit cycle. Above 0 is wrong-way."
    ),
    "ratio_to_worst": Column("Share of the bound", "Of that under any link to the credit cycle."),
    "information": Column("Relative entropy (nats)", "Of a Gaussian copula of that correlation."),
    "gap": Column("Solver's gap", "Relative, for the worst systematic CVaR."),
    "effective_counterparties": Column("Effective number of names", "By Herfindahl index of EPE."),
    "effective_tail_scenarios": Column("Effective scenarios", "Of those in the systematic tail."),
    "reverse": Column("Reverse test", "The correlation at which a Gaussian link gives the target."),
    "studies": Column("Studies", "The weakest link of each kind that gives the target alpha."),
    "scenarios_needed": Column("Scenarios needed", "To bring every CVaR's interval within 5%."),
}
# Where a key has another meaning than in `_COLUMNS`.
_BY_SHEET = {
    "credit_states": {"loss": _money("Mean loss", "The mean systematic loss in that state.")},
    "market": {
        "factor": Column("Factor", "A risk factor or, if none were given, a name's exposure."),
        "mean": Column("Mean", "Over all scenarios, in the factor's own unit."),
        "tail_mean": Column("Mean in the tail", "Under any link to the credit cycle."),
        "shift": Column("Move", "The mean in the tail less the mean."),
    },
}


def workbook(words: Wording) -> Blocks:
    """Yield the ladder for the cover, and every table. The trees of figures make one table."""
    yield tables.ladder(words)
    yield Paragraph(
        [sentences(words.first_row(), words.alpha(), words.sampling()), words.reverse()]
    )
    basel = ("effective_epe", "ead", "capital", "risk_weighted_assets")
    columns = _COLUMNS | _contributions(words) | {f"basel.{key}": _COLUMNS[key] for key in basel}
    for key, column in _COLUMNS.items():
        dated = replace(column, heading=f"At default: {within_sentence(column.heading)}")
        columns.setdefault(f"at_default_{key}", dated)
        columns.setdefault(f"{key}_at_default", dated)
    figures = words.figures.copy()
    figures.insert(0, "link", [words.label(rung) for rung in figures.index.get_level_values(2)])
    yield Sheet("figures", figures, _ABOUT["figures"], columns)
    for sheet in sheets_of(words.result, (*LOSSES, *_TREES), _ABOUT, columns):
        yield replace(
            sheet,
            columns={**sheet.columns, **_BY_SHEET.get(sheet.name.removesuffix("_at_default"), {})},
        )


def _contributions(words: Wording) -> dict[str, Column]:
    columns = {}
    for loss, _, rung in words.figures.index:
        meaning = f"The mean {within_sentence(LOSSES[loss])} from it in the tail"
        heading = f"{LOSSES[loss]}: {words.label(rung) if words.has_factors else readable(rung)}"
        columns[f"{loss}_{rung}"] = _money(heading, f"{meaning}.")
        columns[f"{loss}_contribution"] = _money(
            f"Contribution to {within_sentence(LOSSES[loss])}", f"{meaning}, {words.under()}."
        )
    return columns
