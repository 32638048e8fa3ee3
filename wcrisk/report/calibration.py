"""Correlations from history as a document."""

from wcrisk.core import charts
from wcrisk.counterparty.calibration import Calibration
from wcrisk.report.document import (
    REPORT,
    SCREEN,
    WORKBOOK,
    Blocks,
    Column,
    Document,
    Heading,
    Items,
    Paragraph,
    Sheet,
    TextTable,
    part,
)
from wcrisk.report.record import inputs_of, notes_of, sheets_of

_BEST = "Best combination"
_METHOD = (
    "Each series is replaced by its normal scores, so only its order counts. Neighbouring periods "
    "are alike, so the history is worth fewer independent periods than it has: the effective "
    "periods. The best combination of several series correlates even by chance, and its interval "
    "allows for that. The periods needed to rule out a correlation are those after which four in "
    "five such histories would do so."
)
_COLUMNS = {
    "series": Column("Series", "A column of the history, or multiple: their best combination."),
    "suggested_max_correlation": Column("Suggested correlation", "The upper end for multiple."),
    "periods_to_rule_out": Column("Periods to rule out", "Needed even with no link at all."),
    "correlation": Column("Correlation", "Of the normal scores, with those of the default rate."),
    "low": Column("Low", "The lower end of the 95% interval."),
    "high": Column("High", "The upper end of the 95% interval."),
    "effective_periods": Column("Effective periods", "Independent periods that tell as much."),
    "autocorrelation": Column("Autocorrelation", "Of the series' scores, one period apart."),
}


def document(result: Calibration) -> Document:
    """Lay out a calibration."""
    parts = [
        part(SCREEN | REPORT | WORKBOOK, _findings, result),
        part(SCREEN, _advice, result),
        part(REPORT, notes_of, result),
        part(REPORT, _method, result),
        part(WORKBOOK, _sheets, result),
    ]
    return Document("Correlation with the credit cycle, from history", parts)


def _findings(result: Calibration) -> Blocks:
    most = f"{result.suggested_max_correlation:.2f}"
    finding = (
        f"{result.periods:,} periods leave open a correlation of up to {most} between these series "
        "and the default rate. They support no lower correlation for a Gaussian link."
    )
    yield Paragraph([finding], "finding")
    rows = [
        [name, f"{r:z.2f}", f"{low:z.2f} to {high:z.2f}", f"{periods:,.0f}", f"{lagged:z.2f}"]
        for name, (r, low, high, periods, lagged) in zip(
            [*result.series, _BEST], result.summary().to_numpy(), strict=True
        )
    ]
    yield TextTable(
        f"Correlation with the default rate, whose autocorrelation is "
        f"{result.default_rate_autocorrelation:z.2f}",
        ["Series", "Correlation", "95% interval", "Eff. periods", "Autocorr."],
        rows,
    )
    yield TextTable(
        "Periods needed to rule out a correlation, even if there is no link at all",
        ["Correlation", "Periods"],
        [[r, f"{periods:,}"] for r, periods in result.periods_to_rule_out.items()],
    )
    limits = (
        "A link that acts only in crises, which can have no measured correlation. A 99.9% figure "
        "is about one year in 1,000, so no measured correlation makes it safe. Read it beside the "
        "figure for any link.",
        "A link through other series, or to one name's own default.",
        "A future that is unlike these periods.",
    )
    yield Items("What this history cannot rule out", limits)


def _advice(result: Calibration) -> Blocks:
    yield f"Next: wcrisk stress ... --max-correlation {result.suggested_max_correlation:.2f}"


def _method(result: Calibration) -> Blocks:
    table = result.summary()
    rows = list(range(len(table)))
    traces = [
        charts.bars(list(table.high), charts.ACCENT, starts=list(table.low), name="95% interval"),
        charts.points("Measured", list(table.correlation), rows, charts.INDEPENDENT),
    ]
    title, axis = "The correlations that history leaves open", "Correlation with the default rate"
    yield charts.by_row(title, [*result.series, _BEST], traces, axis, xaxis={"range": [-1, 1]})
    yield Heading("Method and inputs")
    yield _METHOD
    yield from inputs_of(result)


def _sheets(result: Calibration) -> Blocks:
    about = "Each series, and last their best combination, against the default rate."
    yield Sheet("correlations", result.summary(), about, _COLUMNS)
    yield from sheets_of(result, skip=("series", "multiple"), columns=_COLUMNS)
