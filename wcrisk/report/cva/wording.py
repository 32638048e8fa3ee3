"""The sentences and tables about a CVA result, which the screen and the report share."""

import datetime
from collections.abc import Callable, Iterator, Mapping

from wcrisk.core.formats import amount, counted, headed, money, percent, span
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.counterparty.cva.result import CASES, CvaBounds, CvaRange
from wcrisk.counterparty.estimate import FEWEST_SCENARIOS
from wcrisk.report.document import TextTable

# The heading of each column, and its text for one range.
Columns = list[tuple[str, Callable[[CvaRange], str]]]
WHOLE_BOOK, ANY_LINK = "Whole book", "Any link to the defaults"


class Wording:
    """Words for one result. One stored by an older release has fewer figures, and no settings."""

    def __init__(self, result: CvaBounds) -> None:
        self.result, self.settings, self.unit = result, result.settings, result.unit
        self.slopes = () if self.settings is None else self.settings.hull_white
        self.own = None if self.settings is None else self.settings.own
        self.r = "" if self.settings is None else f"correlation {self.settings.max_correlation:g}"
        self.gaussian_link = f"Gaussian link, {self.r}"
        self.shared = len(result.counterparties) < len(result.netting_sets)

    def amount(self, value: float | None) -> str:
        """Format an amount for a table."""
        return amount(value, self.unit)

    def date(self, time: float) -> str:
        """Format a time as a date, or in years where today's date is not known."""
        if self.result.as_of is None:
            return f"{time:.2f} years"
        return str(self.result.as_of + datetime.timedelta(round(time * DAYS_A_YEAR)))

    def labels(self) -> dict[str, str]:
        """Return the name of each figure that the result has: the range, and then the models."""
        labels = {
            "best": f"{ANY_LINK}: best",
            "capped_best": f"{self.gaussian_link}: best",
            "independent": "Independent",
            "capped_worst": f"{self.gaussian_link}: worst",
            "worst": f"{ANY_LINK}: worst",
            "gaussian": f"Gaussian copula, {self.r}",
            **{f"hull_white_{n}": f"Hull-White, b = {b}" for n, b in enumerate(self.slopes, 1)},
            "bilateral_best": "Less DVA, any link: best",
            "bilateral_independent": "Less DVA, independent",
            "bilateral_worst": "Less DVA, any link: worst",
        }
        return {key: label for key, label in labels.items() if key in self.result.total.figures()}

    def book(self) -> str:
        """Say what was run."""
        result = self.result
        text = counted(len(result.netting_sets), "netting set", "netting sets")
        if self.shared:
            text += f" of {counted(len(result.counterparties), 'counterparty', 'counterparties')}"
        if self.settings is not None:
            text += f", {counted(self.settings.paths, 'path', 'paths')}"
            text += f", {counted(len(result.times), 'date', 'dates')}"
            text += f" up to {self.date(result.times[-1])}"
            text += f", as of {result.as_of}" if result.as_of else ""
        if self.settings is not None and (jumps := self.settings.jumps):
            text += f". Each figure has the jumps of {counted(len(jumps), 'set', 'sets')}: they "
            text += f"add {money(_jump(result.total), self.unit)} to the independent CVA"
        return f"{text}."

    def finding(self) -> str:
        """Give the book's independent CVA, and its add-ons."""
        plain = money(self.result.total.independent, self.unit)
        return f"The book's CVA is {plain} if default is independent of exposure. {self.add_ons()}"

    def add_ons(self) -> str:
        """Say what wrong-way risk can add to the book's independent CVA."""
        total, text = self.result.total, "Wrong-way risk can add "
        if total.capped is not None:
            added = money(total.capped.worst - total.independent, self.unit)
            text += f"{added} under a Gaussian link of {self.r}, and "
        added = money(total.worst - total.independent, self.unit)
        return f"{text}{added} under any link to the defaults."

    def key(self) -> str:
        """Explain the rows of `book_table`, briefly."""
        text = "A link joins the same paths to the same default curves."
        if self.settings is not None:
            text += " A link that is not Gaussian can cost more, even at a lower correlation."
        if self.slopes:
            text += " Least r: where a Gaussian link reaches the figure."
        if self.result.correlation:
            text += " Tempered: any link with no more relative entropy than a Gaussian copula."
        if self.own is not None:
            text += f" DVA: {self.own_credit()}."
        if any(self.interval(key)(self.result.total) == "n/a" for key in self.labels()):
            text += f" n/a: under {FEWEST_SCENARIOS} paths carry the figure, or much of it."
        return text

    def own_credit(self) -> str:
        """Give the bank's own credit."""
        assert self.own is not None
        hazard = "infinite" if self.own.hazard is None else percent(self.own.hazard, 4)
        text = f"own hazard {hazard}, recovery {percent(self.own.recovery, 4)}"
        return text + (f", correlation {self.own.correlation:g}" if self.own.correlation else "")

    def remarks(self) -> Iterator[str]:
        """Yield what the tables need said."""
        total = self.result.total
        gap = max(part.gap for part in (total, *self.result.netting_sets.values()))
        text = "The best and worst of any link to the defaults are stress figures, proved on these "
        yield f"{text}paths to a gap of {max(gap, 1e-15):.0e}."
        if total.capped is not None:
            ends = (money(end, self.unit, 5) for end in (total.capped.lower, total.capped.upper))
            yield (
                "Under a Gaussian link the paths see each default time only through a signal of "
                f"{self.r} with it. That is a setting, not an estimate. The range is found on a "
                f"grid: with none, the book's would lie within {' and '.join(ends)}."
            )
        if total.interval:
            text = "An interval allows for that grid and for the sampling of paths, taken as "
            text += (
                f"independent draws. There is none (n/a) where fewer than {FEWEST_SCENARIOS} paths "
            )
            text += "carry a figure, or the counterparties that make up over a tenth of it."
            yield text + " Hull-White's rests on a Pareto fit to the tail." * bool(self.slopes)
        yield "An add-on is a worst CVA less the independent CVA."
        if self.shared:
            yield "A counterparty defaults once, so its range can be narrower than its sets' sum."
        if self.own is not None and len(self.result.counterparties) > 1:
            yield (
                "The bank too defaults once. So the book's best and worst CVA less DVA, which add "
                "up counterparties, are limits that no one link may reach."
            )

    def book_table(self, most_models: int | None = None) -> TextTable:
        """Return the book's figures, with at most so many of Hull-White's and of the tempered."""
        total = self.result.total
        values = total.figures()
        least = {f"hull_white_{n}": r for n, r in enumerate(total.hull_white_correlation or (), 1)}
        hidden = list(least)[len(least) if most_models is None else most_models :]
        rows = [
            [
                label,
                self.amount(values[key]),
                self.interval(key)(total),
                f"{least[key]:.3f}" if key in least else "",
            ]
            for key, label in self.labels().items()
            if key not in hidden
        ]
        tempered = list(zip(self.result.correlation, total.tempered, strict=True))[:most_models]
        rows += [[f"Tempered, r = {r:g}", self.amount(value), "", ""] for r, value in tempered]
        header = ["Link of exposure and default", "CVA", "95% interval", "Least r"]
        width = len(header) - (not least)
        return TextTable(headed(WHOLE_BOOK, self.unit), header[:width], [r[:width] for r in rows])

    def add_on_columns(self, ranges: bool = True) -> Columns:
        """Return the columns of each link's range, or of its worst CVA alone, and of its add-on."""

        def link(heading: str, best: str, worst: str) -> Columns:
            def ends(cva: CvaRange) -> str:
                return span((cva.figures()[best], cva.figures()[worst]), self.unit)

            def added(cva: CvaRange) -> str:
                return self.amount(cva.figures()[worst] - cva.independent)

            return [(heading, ends if ranges else self.figure(worst)), ("Add-on", added)]

        gaussian = link("Gaussian link", "capped_best", "capped_worst") if self.settings else []
        return [
            ("Indep.", self.figure("independent")),
            *gaussian,
            *link("Any link", "best", "worst"),
        ]

    def figure(self, key: str) -> Callable[[CvaRange], str]:
        """Return the column of one figure."""
        return lambda cva: self.amount(cva.figures()[key])

    def interval(self, key: str) -> Callable[[CvaRange], str]:
        """Return the column of one figure's interval. A figure of 0 has no paths to give one."""

        def text(cva: CvaRange) -> str:
            return span(cva.interval[key], self.unit) if cva.interval and cva.figures()[key] else ""

        return text

    def table(
        self, title: str, columns: Columns, most: int | None = None, by: str = "Netting set"
    ) -> TextTable:
        """Return a row for each netting set or "Counterparty", or for the `most` largest."""
        ranges = self.result.netting_sets if by == "Netting set" else self.result.counterparties
        shown = largest(ranges, most)
        title = headed(title, self.unit)
        if len(shown) < len(ranges):
            title += f": the {len(shown)} largest of {len(ranges):,}"
        rows = [[name, *(text(cva) for _, text in columns)] for name, cva in shown.items()]
        return TextTable(title, [by, *(heading for heading, _ in columns)], rows)

    def tables(self, most: int | None = None) -> dict[str, list[TextTable]]:
        """Return the tables by netting set and by counterparty, by their subject."""
        ranges = {"CVA and its wrong-way add-on": self.add_on_columns()}
        if self.settings is not None:
            ranges["95% intervals"] = [
                ("Independent", self.interval("independent")),
                ("Gaussian link: worst", self.interval("capped_worst")),
                ("Any link: worst", self.interval("worst")),
            ]
            jumps = [("Of which jumps", lambda cva: self.amount(_jump(cva)))]
            ranges["The usual models"] = [
                ("Independent", self.figure("independent")),
                *(jumps if self.settings.jumps else ()),
                ("Gaussian copula", self.figure("gaussian")),
            ]
        if self.result.correlation:
            points = enumerate(self.result.correlation)
            ranges["Tempered CVA"] = [(f"r = {r:g}", self._tempered(n)) for n, r in points]
        subjects = {"ranges": ranges}
        subjects["hull_white"] = {
            f"Hull-White CVA at b = {b}": self._hull_white(n) for n, b in enumerate(self.slopes)
        }
        if self.own is not None:
            subjects["bilateral"] = {"CVA less DVA": self._bilateral()}
        return {
            subject: [
                self.table(f"{title}, by {by.lower()}", columns, most, by)
                for title, columns in tables.items()
                for by in ("Netting set", "Counterparty")[: 1 + self.shared]
            ]
            for subject, tables in subjects.items()
        }

    def _tempered(self, place: int) -> Callable[[CvaRange], str]:
        return lambda cva: self.amount(cva.tempered[place])

    def _hull_white(self, place: int) -> Columns:
        key = f"hull_white_{place + 1}"
        columns = [("CVA", self.figure(key)), ("95% interval", self.interval(key))]
        columns.append(("Least r", lambda cva: f"{(cva.hull_white_correlation or ())[place]:.3f}"))
        if self.slopes[place].per_deviation:
            columns.append(("b per unit", lambda cva: f"{(cva.hull_white_b or ())[place]:.3g}"))
        return columns

    def _bilateral(self) -> Columns:
        best, plain, worst = (self.figure(f"bilateral_{case}") for case in CASES)
        return [
            ("Indep.", plain),
            ("95% interval", self.interval("bilateral_independent")),
            ("Its DVA", lambda cva: self.amount(cva.bilateral and cva.bilateral.dva)),
            ("Any link", lambda cva: f"{best(cva)} to {worst(cva)}"),
        ]


def _jump(cva: CvaRange) -> float:
    return cva.add_on.jump if cva.add_on else 0.0


def largest(ranges: Mapping[str, CvaRange], most: int | None = None) -> dict[str, CvaRange]:
    """Return the ranges with the largest worst CVA first, and no more than `most`."""
    return dict(sorted(ranges.items(), key=lambda item: -item[1].worst)[:most])
