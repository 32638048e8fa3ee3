"""A stress test in sentences, for the terminal and the report alike."""

import math
from dataclasses import dataclass
from typing import Any

from wcrisk.book.basel import ALPHA_FLOOR
from wcrisk.core.formats import amount, counted, money, percent, shortened
from wcrisk.counterparty.stress.figures import MODELS
from wcrisk.counterparty.stress.result import StressResult

# The rungs of the ladder, and what each lets exposure depend on.
RUNGS = {
    "epe": "Each exposure is fixed at its mean, the expected positive exposure. Alpha is 1 here.",
    "independent": "Exposures vary as simulated, with no link to defaults.",
    "capped": "The worst link to the credit cycle with a correlation of at most {cap}. That cap is "
    "a setting, not an estimate.",
    "worst": "The worst link of any strength to the factors that drive all defaults: general "
    "wrong-way risk.",
    "specific": "The same, and the worst link to the defaults of {names}: specific wrong-way risk.",
    "any_dependence": "The worst link to every default. Nothing is worse with these scenarios and "
    "this credit model.",
}
_NET = {
    "epe": "net of the expected loss at EPE",
    "own": "each net of its own expected loss",
    "none": "with no expected loss deducted",
}
# Three names of this length, with their figures, fill two lines of a screen.
_NAMES_LISTED, _LONGEST_NAME = 3, 24

Interval = tuple[float, float]


@dataclass(frozen=True)
class Rung:
    """The CVaR of the leading loss under one kind of dependence."""

    key: str
    value: float
    interval: Interval | None
    alpha: float
    alpha_interval: Interval | None


class Wording:
    """The sentences of one result. They speak of one figure: the CVaR of `loss`."""

    def __init__(self, result: StressResult) -> None:
        self.result, self.unit = result, result.unit
        self.figures = result.summary()
        self.losses = list(self.figures.index.unique("loss"))
        self.loss = self.losses[-1]
        self.level = percent(result.level)
        self.cap = f"{result.settings.max_correlation or 0:g}"
        # Without factors, the worst case is already any dependence.
        self.has_factors = result.settings.credit_states > 0
        self.rungs = {
            key: Rung(key, row["value"], ends(row, "interval"), row["alpha"], ends(row, "alpha"))
            for key, row in self.figures.xs((self.loss, "cvar")).iterrows()
            if key in RUNGS and (self.has_factors or key != "any_dependence")
        }
        self.has_alpha = not math.isnan(self.rungs["worst"].alpha)
        self._predates_ladder = result.contributions is None
        shares = result.counterparties[f"{self.loss}_contribution"].nlargest(_NAMES_LISTED)
        self._largest = shares[shares > 0] / self.rungs["worst"].value

    def amount(self, value: float) -> str:
        """Format money for a table whose title has the unit."""
        return amount(value, self.unit)

    def money(self, value: float) -> str:
        """Format money for a sentence."""
        return money(value, self.unit)

    def label(self, model: str) -> str:
        """Name a kind of dependence, with its setting."""
        names = self.result.settings.specific
        if model == "specific":
            return f"Specific: {short(names[0]) if len(names) == 1 else f'{len(names):,} names'}"
        return f"Capped at {self.cap}" if model == "capped" else MODELS[model]

    def meanings(self) -> dict[str, str]:
        """Explain each rung."""
        names = ", ".join(self.result.settings.specific)
        texts = RUNGS if self.has_factors else RUNGS | {"worst": RUNGS["any_dependence"]}
        return {self.label(key): texts[key].format(cap=self.cap, names=names) for key in self.rungs}

    def book(self) -> str:
        """Describe the book."""
        result = self.result
        return (
            f"{counted(len(result.counterparties), 'counterparty', 'counterparties')}, "
            f"{counted(result.settings.scenarios, 'scenario', 'scenarios')}, "
            f"{result.horizon:g}-year horizon, mean exposure {self.money(result.epe)}"
        )

    def measure(self) -> str:
        """Name the figure that the ladder shows."""
        return (
            f"{self.loss.capitalize()} loss{f' in {self.unit}' if self.unit else ''}: CVaR at "
            f"{self.level}, the mean of the worst {percent(1 - self.result.level, 6)} of outcomes"
        )

    def finding(self) -> str:
        """Say what the ladder shows."""
        losses = {key: self.money(rung.value) for key, rung in self.rungs.items()}
        text = (
            f"In the worst {percent(1 - self.result.level, 6)} of outcomes the mean {self.loss} "
            f"loss is {losses['independent']} if exposures have no link to defaults. "
        )
        if "capped" not in losses:
            return f"{text}In the worst case it is {losses['worst']}."
        return (
            f"{text}It can reach {losses['capped']} if their correlation with the credit cycle is "
            f"at most {self.cap}, and {losses['worst']} with no such cap."
        )

    def alpha(self) -> str:
        """Say what alpha is."""
        return f"Alpha is each loss over the first, {_NET[self.result.deduction]}."

    def sampling(self) -> str:
        """Say what the intervals are, or why there are none."""
        if self.rungs["worst"].interval is not None:
            return "The intervals allow for sampling of the scenarios, and rest on a tail fit."
        if self._predates_ladder:
            return "This result was stored without intervals: other scenarios would move it."
        return "There is no interval, as the scenarios are too few to fit a tail."

    def reverse(self) -> str:
        """Say how much dependence it takes to reach the target alpha, if that is known."""
        reverse = self.result.reverse
        if reverse is None or not self.has_alpha:
            return ""
        target = f"{reverse.target_alpha:g}"
        if reverse.correlation is None:
            text = f"Alpha stays below {target} at every correlation, up to the worst case."
        elif reverse.correlation == 0:
            text = f"Alpha is at least {target} even with no link between exposure and default."
        else:
            text = (
                f"Alpha can reach {target} from a correlation of about {reverse.correlation:.2g}."
            )
        pair = self.rungs["worst" if reverse.correlation is None else "independent"].alpha_interval
        if pair is None and reverse.correlation is None:
            return f"{text} That holds for these few scenarios only."
        if pair is not None and pair[0] < reverse.target_alpha <= pair[1]:
            return f"{text} As {target} is in an interval, other scenarios may say otherwise."
        return text

    def top_names(self) -> str:
        """Say who causes the worst case, if anyone does."""
        shares = [f"{short(name)} {share:.0%}" for name, share in self._largest.items()]
        return f"Largest shares of the worst case: {', '.join(shares)}." if shares else ""

    def market(self) -> str:
        """Say which risk factors move most in the worst tail, if any were given."""
        table = self.result.market
        if table is None or self.result.settings.market != "risk factors":
            return ""
        shifts = table["shift_sd"].dropna().head(_NAMES_LISTED - 1)
        moves = [f"{short(name)} {shift:+z.1f}" for name, shift in shifts.items()]
        return f"Its market moves, in standard deviations: {', '.join(moves)}." if moves else ""

    def actions(self) -> list[str]:
        """Say what to do next, the most pressing first."""
        return [text for text in (self._on_alpha(), self._on_names(), self._on_scenarios()) if text]

    def _on_alpha(self) -> str:
        reverse = self.result.reverse
        if not self.has_alpha:
            return ""
        if reverse is None:
            return "Judge how far your exposures depend on defaults, and read alpha off that row."
        target = f"{reverse.target_alpha:g}"
        if reverse.correlation is None:
            return f"See whether {target} holds under other credit models too, with --copula."
        if reverse.correlation == 0:
            return (
                f"Do not rely on {target} for this loss. Review the largest limits and collateral."
            )
        return (
            f"Before relying on {target}, show that exposure's correlation with the credit cycle "
            f"is below {reverse.correlation:.2g}."
        )

    def _on_names(self) -> str:
        ranking = self.result.specific_ranking
        if ranking is not None and len(ranking) and (added := ranking["added"].max()) > 0:
            return (
                f"Look for trades tied to the credit of {short(ranking['added'].idxmax())} itself: "
                f"they could add {self.money(added)} to the worst case."
            )
        parts = self.result.contributions
        if parts is None or "total_any_dependence" not in parts or not self.has_factors:
            return ""
        gains = parts["total_any_dependence"] - parts["total_worst"]
        gains = gains[self.result.counterparties["pd"] < 1]
        if not gains.max() > 1e-6 * parts["total_worst"].sum():
            return ""
        return (
            f"Try --specific {short(gains.idxmax())}, whose loss grows most under any dependence."
        )

    def _on_scenarios(self) -> str:
        needed = self.result.scenarios_needed
        if needed is not None and needed > self.result.settings.scenarios:
            return f"Use about {needed:,} scenarios to bring the intervals within 5%."
        if self.rungs["worst"].interval is None and not self._predates_ladder:
            return "Use more scenarios before quoting these figures."
        return ""

    def information(self) -> str:
        """Say what a Gaussian copula and the tempered path need to reach the target alpha."""
        studies = self.result.studies
        if studies is None or studies.tempered["alpha"].isna().all():
            return ""
        reverse = studies.reverse
        goal = f"an alpha of {reverse.target_alpha:g} on systematic CVaR"
        if reverse.information is None:
            return f"No link to the credit factors gives {goal}."
        if reverse.information == 0:
            return f"Independence already gives at least {goal}."
        return (
            f"The least relative entropy that gives {goal} is {reverse.information:.2g} nats, "
            f"that of a Gaussian copula with correlation {reverse.equivalent_correlation:.2g}."
        )

    def terms(self) -> str:
        """Explain the two losses and the two measures."""
        return (
            "Total loss counts the names that default. Systematic loss is its mean given the "
            "market and the credit factors, as if each name were many small ones. VaR is the loss "
            f"that is exceeded in at most {percent(1 - self.result.level, 6)} of outcomes, and "
            "CVaR is the mean of those outcomes. Alpha is a figure over that with exposures fixed "
            f"at EPE, {_NET[self.result.deduction]}; Basel floors it at {ALPHA_FLOOR}."
        )

    def accuracy(self) -> str:
        """Say how exact the figures are for the scenarios given."""
        result = self.result
        text = "The numerical range is what the computation leaves open, for the scenarios given."
        if self.has_factors:
            gap = max(result.gap, math.ulp(1.0))
            text += f" The worst systematic CVaR is proved to a relative gap of {gap:.0e}."
        if result.settings.paths == 0:
            return text
        return (
            f"{text} Defaults are simulated, with {result.settings.paths:,} importance-sampled "
            "paths, so the ranges hold with 95% confidence."
        )


def short(name: object) -> str:
    """Cut a name to fit in a sentence."""
    return shortened(str(name), _LONGEST_NAME)


def ends(row: Any, name: str) -> Interval | None:
    """Return the "interval" or the "alpha" interval of a row of the summary, if it has one."""
    pair = row[f"{name}_lower"], row[f"{name}_upper"]
    return None if math.isnan(sum(pair)) else pair
