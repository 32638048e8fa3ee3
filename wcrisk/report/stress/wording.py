"""A stress test in sentences, for the terminal and the report alike."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wcrisk.core.formats import amount, counted, money, percent, shortened, span
from wcrisk.counterparty.ladder.rungs import LOSSES, MEASURES, RUNGS, RungSpec
from wcrisk.counterparty.stress.result import StressResult
from wcrisk.report.document import sentences

NET = {
    "epe": "net of the expected loss at EPE",
    "own": "each net of its own expected loss",
    "none": "with no expected loss deducted",
}
_NAMES_LISTED = 3
# A numerical bracket that is wider than this share of its figure is shown with it.
_WIDE = 0.05

Interval = tuple[float, float]


@dataclass(frozen=True)
class LadderRow:
    """The CVaR of the leading loss on one rung."""

    key: str
    value: float
    bracket: Interval
    interval: Interval | None
    alpha: float
    alpha_interval: Interval | None


class Wording:
    """The sentences of one result. They speak of one figure: the CVaR of the leading `loss`.

    What the first screen uses reads only that ladder, its contributions, the reverse test, the
    market and the book's totals, so that no other figure has to be solved for it.
    """

    def __init__(self, result: StressResult) -> None:
        self.result, self.unit = result, result.unit
        self.figures = result.summary()
        self.losses = [loss for loss in LOSSES if loss in self.figures.index.unique("loss")]
        self.loss = result.leading_loss
        self.level, self.tail = percent(result.level), percent(1 - result.level, 6)
        self.correlation = f"{result.settings.max_correlation or 0:g}"
        self.has_factors = result.settings.credit_states > 0
        self.rows = {
            key: LadderRow(
                key,
                row["value"],
                (row["lower"], row["upper"]),
                ends(row, "interval"),
                row["alpha"],
                ends(row, "alpha"),
            )
            for key, row in self.by_rung(self.loss, "cvar").iterrows()
            if RUNGS[key].shown
        }
        self.worst = self.rows["worst"]
        self.top = [row for key, row in self.rows.items() if RUNGS[key].is_bound][-1]
        self.has_alpha = not math.isnan(self.worst.alpha)
        self.simulated = result.settings.paths > 0 or (self.figures["standard_error"] > 0).any()
        self.predates_intervals = result.contributions is None

    def by_rung(self, loss: str, measure: str) -> pd.DataFrame:
        """Return the figures of one measure. Without factors, `worst` is already the top rung."""
        table = self.figures.xs((loss, measure))
        return table if self.has_factors else table.drop("any_dependence", errors="ignore")

    def leading(self, field: str) -> Any:
        """Return the result's "reverse", "market" or the like, for the leading loss."""
        return getattr(self.result, f"{field}_at_default" if self.loss == "at_default" else field)

    def contributions(self, rung: str = "worst") -> "pd.Series | None":
        """Return each name's mean loss in the tail of a rung, if the result has it."""
        by_rung = self.result.contributions
        if by_rung is not None and f"{self.loss}_{rung}" in by_rung:
            return by_rung[f"{self.loss}_{rung}"]
        column = f"{self.loss}_contribution"
        return self.result.counterparties.get(column) if rung == "worst" else None

    def largest(self, most: int = _NAMES_LISTED) -> pd.Series:
        """Return the largest contributions on the rung `worst`, none of them 0."""
        parts = self.contributions()
        return pd.Series(dtype=float) if parts is None else parts[parts > 0].nlargest(most)

    def amount(self, value: float) -> str:
        """Format money for a table whose title has the unit."""
        return amount(value, self.unit)

    def money(self, value: float | None) -> str:
        """Format money for a sentence."""
        return money(value, self.unit)

    def spec(self, rung: str) -> RungSpec:
        """Return how a rung is shown. Without factors, `worst` is any link to the defaults."""
        return RUNGS["any_dependence" if rung == "worst" and not self.has_factors else rung]

    def label(self, rung: str) -> str:
        """Name the class of links that a rung covers."""
        names = self.result.settings.specific
        who = shortened(names[0]) if len(names) == 1 else f"{len(names):,} names"
        label = self.spec(rung).label.format(correlation=self.correlation, names=who)
        return label.replace("names's default", "names' defaults")

    def meaning(self, rung: str) -> str:
        """Explain a rung."""
        names = ", ".join(self.result.settings.specific)
        return self.spec(rung).meaning.format(correlation=self.correlation, names=names)

    def under(self, rung: str = "worst") -> str:
        """Name a rung's class of links within a sentence."""
        return f"under {within_sentence(self.label(rung))}"

    def figure(self, loss: str | None = None, measure: str = "cvar") -> str:
        """Name a measure of a loss, by default of the leading one."""
        return f"{MEASURES[measure]} of {within_sentence(LOSSES[loss or self.loss])}"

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
            f"{LOSSES[self.loss]}{f' in {self.unit}' if self.unit else ''}: CVaR at {self.level}, "
            f"the mean of the worst {self.tail} of outcomes"
        )

    def finding(self) -> str:
        """Say what the ladder shows."""
        reached = [
            f"{self.money(row.value)} {self.under(row.key)}"
            for row in {row.key: row for row in (self.worst, self.top)}.values()
        ]
        return (
            f"In the worst {self.tail} of outcomes, the mean {within_sentence(LOSSES[self.loss])} "
            f"is {self.money(self.rows['independent'].value)} if exposures have no link to "
            f"defaults. It can reach {', and '.join(reached)}."
        )

    def averaging(self) -> str:
        """Give the averaged figure beside the loss at default, or say that there is only that."""
        settings, total = self.result.settings, self.result.total
        if self.loss == "at_default" and total is not None:
            jumps = (
                settings.jumps or "values_at_default" in settings.sources or not settings.averaged
            )
            terms = ["exposure averaged" if settings.averaged else "", "no jump" if jumps else ""]
            how = " and ".join(filter(None, terms))
            link = within_sentence(self.label("worst"))
            return f"With {how}, {link} gives {self.money(total.cvar.worst)}."
        if settings.averaged:
            return "Exposure was averaged over the horizon; on a default's date it can be larger."
        # An earlier release did not store whether the exposures had dates.
        return "Any exposure with dates was averaged over the horizon." * (
            settings.averaged is None
        )

    def first_row(self) -> str:
        """Say that the row at EPE is no loss at default, where the other rows are."""
        if self.loss != "at_default":
            return ""
        averaged = "is the averaged loss, with" if self.result.settings.averaged else "has"
        return f"The first row {averaged} no jump."

    def jumps(self) -> str:
        """List the jumps at default."""
        jumps = self.result.settings.jumps.items()
        return ", ".join(f"{shortened(name)} by {self.money(size)}" for name, size in jumps)

    def model(self) -> str:
        """Name the credit model, and any jumps."""
        settings = self.result.settings
        jumps = self.jumps() if len(settings.jumps) < 2 else f"{len(settings.jumps):,} netting sets"
        shocked = "; values at default from a second cube" * (
            "values_at_default" in settings.sources
        )
        return f"Credit model: {settings.model}{jumps and f'; jump of {jumps}'}{shocked}"

    def alpha(self) -> str:
        """Say what alpha is."""
        return f"Alpha is each loss over the first, {NET[self.result.deduction]}."

    def sampling(self) -> str:
        """Say what the intervals are, or why there are none."""
        if self.top.value == 0:
            names = self.result.counterparties
            causes = [
                f", as every {k.upper()} is 0" for k in ("pd", "lgd") if (names[k] == 0).all()
            ]
            return f"No scenario gives a loss{causes[0] if causes else ''}."
        if self.worst.interval is not None:
            return "The intervals allow for sampling of the scenarios, and rest on a tail fit."
        if self.predates_intervals:
            return "This result was stored without intervals: other scenarios would move it."
        return "There is no interval, as the scenarios are too few to fit a tail."

    def wide_brackets(self) -> dict[str, str]:
        """Return each numerical bracket that is wide beside its figure, by rung."""
        return {
            key: span(row.bracket, self.unit)
            for key, row in self.rows.items()
            if row.bracket[1] - row.bracket[0] > _WIDE * abs(row.value) and self.top.value != 0
        }

    def reverse(self) -> str:
        """Say how much dependence it takes to reach the target alpha, if that is known."""
        reverse = self.leading("reverse")
        if reverse is None or not self.has_alpha:
            return ""
        target, row = f"{reverse.target_alpha:g}", self.rows["independent"]
        if reverse.correlation is None:
            row = self.worst
            text = f"Alpha is {row.alpha:.2f} {self.under()}, which is below {target}"
            passes = self.top.alpha >= reverse.target_alpha
            text += f", but {self.top.alpha:.2f} {self.under(self.top.key)}." if passes else "."
        elif reverse.correlation == 0:
            text = f"Alpha is {row.alpha:.2f} with no link at all, so {target} is already reached."
        else:
            low, high = (f"{end:.2g}" for end in reverse.bracket or (0, 0))
            where = f"{reverse.correlation:.2g} for these scenarios"
            where += f" (numerical range {low} to {high})" * (low != high)
            text = sentences(
                f"Under a Gaussian link, alpha reaches {target} at a correlation of {where}.",
                "" if reverse.finished else "The search ran out of steps, so that is too low.",
                "A link that acts only in crises can pass it with no measured correlation.",
            )
        pair = row.alpha_interval
        if pair is None and reverse.correlation is None:
            return f"{text} That holds for these few scenarios only."
        if pair is not None and pair[0] < reverse.target_alpha <= pair[1]:
            return f"{text} As {target} is in an interval, other scenarios may say otherwise."
        return text

    def top_names(self) -> str:
        """Say who is in the tail, if anyone is."""
        shares = [f"{shortened(n)} {v / self.worst.value:.0%}" for n, v in self.largest().items()]
        if not shares or self.worst.value <= 0:
            return ""
        return (
            f"Largest shares of the tail {self.under()}: {', '.join(shares)}. A share is not what "
            "removing that name would save."
        )

    def market(self) -> str:
        """Say which risk factors move most in the tail, if any were given."""
        table = self.leading("market")
        if table is None or self.result.settings.market != "risk factors":
            return ""
        shifts = table["shift_sd"].dropna().head(_NAMES_LISTED - 1)
        moves = ", ".join(f"{shortened(name)} {shift:+z.1f}" for name, shift in shifts.items())
        return moves and f"Market moves in that tail, in standard deviations: {moves}."

    def most_dangerous(self) -> str:
        """Say whose exposure a link to its own default would raise most, and in which move."""
        table = self.result.given_default
        if table is None or not table["added_expected_loss"].max() > 0:
            return ""
        row = table.iloc[0]
        move = row.get("factor") and (
            f"The risk factor that then moves most is {row['factor']}, by {row['shift_sd']:+z.1f} "
            "standard deviations."
        )
        return sentences(
            f"By expected loss, such a link would cost most for {row.name}: its mean exposure at "
            f"default would go from {self.money(row['mean_independent'])} to "
            f"{self.money(row['mean_worst'])}.",
            move,
        )

    def information(self) -> str:
        """Say what the tempered path needs to reach the target alpha."""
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

    def accuracy(self) -> str:
        """Say how exact the figures are for the scenarios given."""
        gap, paths = max(self.result.gap, math.ulp(1.0)), self.result.settings.paths
        proved = f"Systematic CVaR {self.under()} is proved to a relative gap of {gap:.0e}."
        simulated = f"Defaults are simulated, with {paths:,} importance-sampled paths"
        if not paths:
            simulated = "Credit states or dates of default are simulated"
        return sentences(
            "The numerical range is what the computation leaves open, for the scenarios given.",
            proved if self.has_factors else "",
            f"{simulated}, so the ranges hold with 95% confidence." if self.simulated else "",
        )


def within_sentence(label: str) -> str:
    """Lower the first letter of a label, unless it starts with a proper name."""
    return label if label.startswith("Gaussian") else label[:1].lower() + label[1:]


def ends(row: Any, name: str) -> Interval | None:
    """Return the "interval" or the "alpha" interval of a row of the summary, if it has one."""
    pair = row[f"{name}_lower"], row[f"{name}_upper"]
    return None if math.isnan(sum(pair)) else pair
