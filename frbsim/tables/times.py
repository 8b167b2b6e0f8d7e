"""Moments and lengths of time as tables give them: MJDs, dates, clock times, hours."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.arrays import Floats
from frbsim.support.message_text import shortened
from frbsim.tables.cells import (
    CLOCK,
    is_date,
    is_missing,
    is_number,
    parse_numbers,
)
from frbsim.tables.units import SECONDS_PER_DAY

MJD_RANGE = (40_000, 100_000)
_UNIX_EPOCH_MJD, _JD_OF_MJD_0 = 40_587, 2_400_000.5
_UNIT_SECONDS = {
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "m|mins?|minutes?": 60.0,
    "ks|ksec": 1e3,
    "h|hrs?|hours?": 3600.0,
    "d|days?": float(SECONDS_PER_DAY),
}
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2\d\d(?:\d\d)?(?!\d)")

Faults = dict[int, str]


def seconds_in(unit: str) -> float | None:
    found = (
        x for words, x in _UNIT_SECONDS.items() if re.fullmatch(words, unit.lower().strip(". "))
    )
    return next(found, None)


def clock_seconds(text: str) -> float:
    """The seconds in h:mm or h:mm:ss; NaN for any other text."""
    if not (clock := CLOCK.fullmatch(text)):
        return np.nan
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))


def parse_moments(cells: NDArray[Any], marks: set[str]) -> tuple[Floats, Faults]:
    """MJDs from MJDs, Julian dates, Unix times or dates, which are UTC unless they name a zone."""
    texts = [str(cell).strip() for cell in cells.tolist()]
    dated = np.array([is_date(text) for text in texts], dtype=bool)
    numbers = parse_numbers(np.where(dated, "", cells.astype(object)), marks, thousands=True)
    mjd, faults = numbers.values, dict.fromkeys(numbers.faults, "is neither an MJD nor a date")
    mjd = np.where((mjd > 2.44e6) & (mjd < 2.5e6), mjd - _JD_OF_MJD_0, mjd)
    mjd = np.where((mjd > 5e8) & (mjd < 5e9), mjd / SECONDS_PER_DAY + _UNIX_EPOCH_MJD, mjd)
    day_first = _is_day_first(texts)
    for index in np.flatnonzero(dated).tolist():
        year_last = _YEAR_LAST.match(texts[index])
        if year_last and day_first is None:
            faults[index] = "may have the day or the month first; write it as 2024-01-31"
            continue
        try:
            with warnings.catch_warnings(action="error"):
                text = re.sub(r"(?<=:\d\d),(?=\d)", ".", texts[index]).replace("_", " ")
                moment = pd.to_datetime(text, dayfirst=bool(year_last and day_first), utc=True)
            mjd[index] = moment.timestamp() / SECONDS_PER_DAY + _UNIX_EPOCH_MJD
        except (ValueError, Warning):
            faults[index] = "is no date; write it as 2024-01-31 13:45:00"
    for index in np.flatnonzero((mjd < MJD_RANGE[0]) | (mjd > MJD_RANGE[1])).tolist():
        faults[index] = "is neither an MJD nor a date"
    mjd[list(faults)] = np.nan
    return mjd, _quoted(faults, texts)


def parse_lengths(
    cells: NDArray[Any], marks: set[str], unit_s: float | None
) -> tuple[Floats, Faults]:
    """Seconds from numbers in the column's unit, from 1:30:00, or from cells such as "1.5 h"."""
    texts = [str(cell).strip() for cell in cells.tolist()]
    numbers = parse_numbers(cells, marks, thousands=unit_s == 1)
    seconds, faults = numbers.values * (unit_s or np.nan), {}
    for index, (cell, text) in enumerate(zip(cells.tolist(), texts, strict=True)):
        if is_missing(cell) or text == "NaT":
            continue
        if is_number(cell):
            if unit_s is None:
                faults[index] = (
                    "has no unit; put one in the column's name, as in duration_s or duration_h"
                )
            elif index in numbers.faults:
                faults[index] = "is ambiguous; write it with a decimal point and no other mark"
        elif np.isfinite(clock := clock_seconds(text)):
            # Under a heading of minutes, 45:30 has no hours.
            seconds[index] = clock / 60 if unit_s == 60 and text.count(":") == 1 else clock
        else:
            try:
                seconds[index] = pd.Timedelta(text.lower().replace(",", ".")).total_seconds()
            except ValueError:
                faults[index] = "is no length of time"
    return seconds, _quoted(faults, texts)


def _is_day_first(texts: list[str]) -> bool | None:
    """None if no date in the column shows it. Dates with dots always have the day first."""
    found = [match for text in texts if (match := _YEAR_LAST.match(text))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
    month_first = any(int(match[3]) > 12 for match in found)
    return None if day_first == month_first else day_first


def _quoted(faults: Faults, texts: list[str]) -> Faults:
    return {index: f"'{shortened(texts[index])}' {fault}" for index, fault in faults.items()}
