"""What to do after a stress test: with commands for the screen, and without for the report."""

import shlex

from wcrisk.core.formats import shortened
from wcrisk.report.stress.wording import Wording

# A longer name would be broken over two lines, and the command could not be copied.
_LONGEST_ARGUMENT = 50


def for_screen(words: Wording) -> list[str]:
    """Return the next steps, the most pressing first. Some may be empty."""
    plans = "Test a change with `wcrisk what-if`, or find a hedge with `wcrisk mitigate`."
    return [
        _on_alpha(words, ", with --copula"),
        plans if words.top.value > 0 else "",
        _on_ranking(words) or _specific_to_try(words),
        _on_scenarios(words),
    ]


def for_report(words: Wording) -> list[str]:
    """Return the decisions that follow, the most pressing first. Some may be empty."""
    names = ", ".join(map(shortened, words.largest().index))
    review = f"Review the limits and collateral of {names}, and price hedges on the largest."
    return [_on_alpha(words, ""), names and review, _on_ranking(words), _on_scenarios(words)]


def _on_alpha(words: Wording, how: str) -> str:
    reverse = words.leading("reverse")
    if not words.has_alpha:
        return ""
    if reverse is None:
        return "Judge which links you cannot rule out, and read alpha off that row."
    target = f"{reverse.target_alpha:g}"
    if reverse.correlation == 0:
        return f"Do not rely on an alpha of {target} for this loss."
    if reverse.correlation is not None:
        return f"Do not rely on an alpha of {target} just because a measured correlation is low."
    if words.top.alpha >= reverse.target_alpha:
        return f"Before relying on {target}, rule out exposures tied to a name's own default."
    return f"See whether {target} holds under other credit models too{how}."


def _on_ranking(words: Wording) -> str:
    ranking = words.leading("specific_ranking")
    if ranking is None or not (added := ranking["added"].max()) > 0:
        return ""
    return (
        f"Look for trades tied to the credit of {shortened(ranking['added'].idxmax())} itself: "
        f"within these scenarios they could add {words.money(added)} to the loss "
        f"{words.under()}, and a jump at default could add more."
    )


def _specific_to_try(words: Wording) -> str:
    free, bound = words.contributions("any_dependence"), words.contributions()
    if free is None or bound is None or not words.has_factors:
        return ""
    names = words.result.counterparties
    gains = (free - bound)[names["pd"] < 1].drop(
        list(words.result.settings.specific), errors="ignore"
    )
    if not gains.max() > 1e-6 * bound.sum():
        return ""
    name = str(gains.idxmax())
    fits = len(shlex.quote(name)) <= _LONGEST_ARGUMENT and name.isprintable()
    argument = shlex.quote(name) if fits else f"for {shortened(name)}"
    return f"Try --specific {argument} (its loss grows most under a link to the defaults)."


def _on_scenarios(words: Wording) -> str:
    needed = words.leading("scenarios_needed")
    if words.top.value == 0:
        return ""
    if needed is not None and needed > words.result.settings.scenarios:
        return f"Use about {needed:,} scenarios to bring the intervals within 5%."
    if words.worst.interval is None and not words.predates_intervals:
        return "Use more scenarios before quoting these figures."
    return ""
