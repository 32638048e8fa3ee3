"""ORE's dated reports, as it wrote them or as a spreadsheet saved them again."""

import csv
import datetime
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from wcrisk.core.arrays import Floats
from wcrisk.core.tenors import DAYS_A_YEAR
from wcrisk.tables import dates, headers
from wcrisk.tables.table import Table

_FIGURES = ("EPE", "ENE", "BaselEE")
_PERIODS = {"Y": "years", "M": "months", "W": "weeks", "D": "days"}
# A date of curves.csv is its tenor from today, rolled forward over holidays by up to a week.
_ROLL = 7
# Of so many dates, some are no holidays.
_MANY_DATES = 12


class Profile(NamedTuple):
    """A netting set's discounted expected exposures, on `days` that start with today."""

    days: list[datetime.date]
    positive: Floats
    negative: Floats
    undiscounted: Floats


def written_profiles(text: str) -> dict[str, Profile] | None:
    """Parse an exposure report if it is as ORE wrote it: thousands are too many for `profiles`."""
    if not text.startswith("#NettingSet,Date,") or '"' in text or not text.endswith("\n"):
        return None
    by_set: dict[str, list[dict[str, str]]] = {}
    with suppress(ValueError, LookupError, csv.Error):
        header, *rows = csv.reader(text[1:].splitlines())
        for row in rows:
            by_set.setdefault(headers.tidy(row[0]), []).append(dict(zip(header, row, strict=True)))
        return {
            name: Profile(
                [datetime.date.fromisoformat(row["Date"]) for row in own],
                *(np.array([float(row[key]) for row in own]) for key in _FIGURES),
            )
            for name, own in by_set.items()
        }
    return None


def profiles(table: Table) -> dict[str, Profile]:
    """Return each netting set's profile in an exposure report of any form."""
    years = table.numbers(table.named("Time")) if "time" in table.keys else None
    days = np.array(_days(table, years))
    figures = [
        table.amounts(table.named(key))
        if key.casefold() in table.keys
        else np.full(len(table), np.nan)
        for key in _FIGURES
    ]
    codes, names = table.codes(table.named("NettingSet"))
    return {
        name: Profile(days[codes == n].tolist(), *(column[codes == n] for column in figures))
        for n, name in enumerate(names)
    }


def curve_times(curves: Table, today: datetime.date) -> Floats:
    """Return the dates of curves.csv in years."""
    tenors = curves.texts(curves.named("Tenor")) if "tenor" in curves.keys else []
    due = years_from(today, [_after(today, tenor) for tenor in tenors]) if tenors else None
    times = years_from(today, _days(curves, due))
    roll = 0 if due is None else round((times - due).min() * DAYS_A_YEAR)
    if (
        (np.diff(times, prepend=0.0) <= 0).any()
        or not 0 <= roll < _ROLL
        or (roll and len(times) > _MANY_DATES)
    ):
        raise curves.origin.error(
            f"its dates do not count from {today}, the day of the cube. Keep the files of one run "
            "in the folder."
        )
    return times


def years_from(today: datetime.date, days: list[datetime.date]) -> Floats:
    """Return dates as years, Act/365F."""
    return np.array([(day - today).days / DAYS_A_YEAR for day in days])


def _after(today: datetime.date, tenor: str) -> datetime.date:
    parts = {
        _PERIODS[unit]: int(count) for count, unit in re.findall(r"(\d+)([YMWD])", tenor.upper())
    }
    day: datetime.date = today + pd.DateOffset(**parts) if parts else pd.Timestamp(today)
    return datetime.date(day.year, day.month, day.day)


def _days(table: Table, years: Floats | None) -> list[datetime.date]:
    """Read the Date column. Where 05/02/2016 has two readings, the rows' `years` tell which."""
    texts = table.texts(column := table.named("Date"))
    parsed = ([dates.parse_date(text, order) for text in texts] for order in dates.ORDERS)
    readings = [[day for day in days if day] for days in parsed if None not in days]
    if years is None or not readings:
        return table.dates(column, texts, table.rows)
    return min(readings, key=lambda days: np.ptp(years_from(days[0], days) - years))
