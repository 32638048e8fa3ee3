"""The sentences and tables about a CVA result, which the screen and the report share."""

import datetime
from collections.abc import Callable, Iterator, Mapping

from wcrisk.core.formats import amount, counted, headed, money, percent, span
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.counterparty.cva.result import CASES, CvaBounds, CvaRange
from wcrisk.counterparty.estimate import HANDFUL
from wcrisk.report.document import TextTable

# The text of each column, by its heading, for one range.
Columns = dict[str, Callable[[CvaRange], str]]
WHOLE_BOOK = "Whole book"


class Wording:
    """Words for one result. One stored by an older release has fewer figures, and no settings."""

    def __init__(self, result: CvaBounds) -> None:
        self.result, self.settings, self.unit = result, result.settings, result.unit
        self.slopes = () if self.settings is None else self.settings.hull_white
        self.own = None if self.settings is None else self.settings.own
        self.cap = "" if self.settings is None else f"r = {self.settings.max_correlation:g}"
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
            "best": "Best of any link",
            "capped_best": f"Best, capped at {self.cap}",
            "independent": "Independent",
            "capped_worst": f"Worst, capped at {self.cap}",
            "worst": "Worst of any link",
            "gaussian": f"Gaussian copula, {self.cap}",
            **{f"hull_white_{n}": f"Hull-White, b = {b}" for n, b in enumerate(self.slopes, 1)},
            **{f"bilateral_{case}": f"Less DVA: {case}" for case in CASES},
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
        return f"{text}."

    def finding(self) -> str:
        """Give the book's main figures."""
        total = self.result.total
        best, plain, worst = (money(getattr(total, case), self.unit) for case in CASES)
        text = f"The book's CVA is {plain} if default is independent of exposure."
        if total.capped is not None:
            low, high = (money(end, self.unit) for end in (total.capped.best, total.capped.worst))
            text += f" With their correlation capped at {self.cap}, it is from {low} to {high}."
        return f"{text} With any link between them, it is from {best} to {worst}."

    def key(self) -> str:
        """Explain the rows of `book_table`, briefly."""
        text = "A link joins the same paths to the same default curves."
        if self.settings is not None:
            text += " Capped: nothing in the paths correlates more than r with default; r is a "
            text += "setting, not an estimate."
        if self.slopes:
            text += " Least r: the least cap that holds the figure."
        if self.own is not None:
            text += f" DVA: {self.own_credit()}."
        if any(self.interval(key)(self.result.total) == "n/a" for key in self.labels()):
            text += f" n/a: under {HANDFUL} paths carry the figure, or much of it."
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
        text = f"Best and worst are stress figures, proved to a gap of {max(gap, 1e-15):.0e}."
        if total.capped is not None:
            ends = (money(end, self.unit, 5) for end in (total.capped.lower, total.capped.upper))
            text += " The capped range is found on a grid: with none, the book's would lie within "
            text += f"{' and '.join(ends)}."
        yield text
        if total.interval:
            text = "An interval allows for that grid and for the sampling of paths, taken as "
            text += f"independent draws. There is none (n/a) where fewer than {HANDFUL} paths "
            text += "carry a figure, or the counterparties that make up over a tenth of it."
            yield text + " Hull-White's rests on a Pareto fit to the tail." * bool(self.slopes)
        if self.result.correlation:
            yield "Tempered at r, a link has no more entropy than a Gaussian copula of that r."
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

    def range_columns(self) -> Columns:
        """Return the columns that give a range."""
        columns: Columns = {"Best": self.figure("best"), "Indep.": self.figure("independent")}
        if self.settings is not None:
            columns[f"Capped, {self.cap}"] = lambda cva: span(
                (cva.figures()["capped_best"], cva.figures()["capped_worst"]), self.unit
            )
        return columns | {"Worst": self.figure("worst")}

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
        rows = [[name, *(text(cva) for text in columns.values())] for name, cva in shown.items()]
        return TextTable(title, [by, *columns], rows)

    def tables(self, most: int | None = None) -> dict[str, list[TextTable]]:
        """Return the tables by netting set and by counterparty, by their subject."""
        subjects: dict[str, dict[str, Columns]] = {"ranges": {"CVA": self.range_columns()}}
        if self.settings is not None:
            subjects["ranges"]["CVA"]["Gaussian"] = self.figure("gaussian")
            kinds = {"Independent": "independent", "Capped worst": "capped_worst", "Worst": "worst"}
            subjects["ranges"]["95% intervals"] = {h: self.interval(k) for h, k in kinds.items()}
        if self.result.correlation:
            points = enumerate(self.result.correlation)
            subjects["ranges"]["Tempered CVA"] = {
                f"r = {r:g}": self._tempered(n) for n, r in points
            }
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
        columns: Columns = {"CVA": self.figure(key), "95% interval": self.interval(key)}
        columns["Least r"] = lambda cva: f"{(cva.hull_white_correlation or ())[place]:.3f}"
        if self.slopes[place].per_deviation:
            columns["b per unit"] = lambda cva: f"{(cva.hull_white_b or ())[place]:.3g}"
        return columns

    def _bilateral(self) -> Columns:
        best, plain, worst = (self.figure(f"bilateral_{case}") for case in CASES)
        return {
            "Best": best,
            "Indep.": plain,
            "95% interval": self.interval("bilateral_independent"),
            "Its DVA": lambda cva: self.amount(cva.bilateral and cva.bilateral.dva),
            "Worst": worst,
        }


def largest(ranges: Mapping[str, CvaRange], most: int | None = None) -> dict[str, CvaRange]:
    """Return the ranges with the largest worst CVA first, and no more than `most`."""
    return dict(sorted(ranges.items(), key=lambda item: -item[1].worst)[:most])
