"""Moments and lengths of time as tables give them: MJDs, dates, clock times, hours."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from frbsim.support.arrays import Floats
from frbsim.support.message_text import shortened
from frbsim.tables.cells import (
    CLOCK,
    Numbers,
    decimal_marks,
    is_date,
    is_missing,
    is_number,
    parse_numbers,
)
from frbsim.tables.raw import RawColumn, RawTable
from frbsim.tables.units import SECONDS_PER_DAY, simplified

MJD_RANGE = (40_000, 99_000)
_UNIX_EPOCH_MJD, _JD_OF_MJD_0 = 40_587, 2_400_000.5
# A spreadsheet's count of days stays below this until 2036, and an MJD passed it in 1995.
_SPREADSHEET_DAYS = 50_000
_YEAR_LAST = re.compile(r"(\d\d?)([/.-])(\d\d?)\2\d\d(?:\d\d)?(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:\.0|[_ -]?(\d{6}(?:\.\d+)?|\d{4}))?")
_OFFSET = re.compile(r"(?:utc?|gmt)[ _]?([+−-]) ?(\d\d?)(?::?(\d\d)|(\.\d+))?", re.IGNORECASE)
_OTHER_ZONE = re.compile(
    r"local|beijing|sidereal|(?:utc?|gmt)_?0?[2-9]|(?<![a-z])(?:l[sm]?t|bjt|[abcehijkmp][sd]t|ces?t"
    r"|a[ecw][sd]t|sast|mes?z)(?![a-z])",
    re.IGNORECASE,
)
_UNFIXED_ZONE = "is in a time zone that the label does not fix; write it as in start (UTC+8)"
_HAS_ZONE = re.compile(r":\d\d[\d.,]* ?(?:z|utc?|gmt|[+-][\d:]+)$", re.IGNORECASE)
_CALENDAR = ["y|yr|year|yyyy", "m|mm|mo|mon|month", "d|dd|day"]
_CALENDAR += ["h|hh|hr|hour", "m|mm|mi|min|minute", "s|ss|sec|second"]
# How a label may say that lengths are written, as in "duration (mm:ss)".
CLOCK_FORMAT = re.compile(
    r"(?<![a-z])(?:(?P<hours>hh?|hr)[:_]?(?:mm?|min)(?P<both>[:_]?(?:ss?|sec))?"
    r"|(?:mm|min|m(?=:))[:_]?(?:ss?|sec))(?![a-z])",
    re.IGNORECASE,
)


def parse_moments(cells: NDArray[Any], marks: set[str], label: str = "MJD") -> Numbers:
    """MJDs from MJDs, Julian dates, Unix times or dates: UTC, unless cell or label names a zone."""
    numbers = parse_numbers(cells, marks, thousands=True)
    mjd, faults = numbers.values, dict.fromkeys(numbers.faults, "is neither an MJD nor a date")
    if "jd" not in label.lower():
        early = np.flatnonzero((mjd > MJD_RANGE[0]) & (mjd < _SPREADSHEET_DAYS)).tolist()
        doubt = "may be a spreadsheet's day number; save it as a date, or call it MJD"
        faults |= dict.fromkeys(early, doubt)
    mjd = np.where((mjd > 2.44e6) & (mjd < 2.5e6), mjd - _JD_OF_MJD_0, mjd)
    mjd = np.where((mjd > 5e8) & (mjd < 5e9), mjd / SECONDS_PER_DAY + _UNIX_EPOCH_MJD, mjd)
    others = {*numbers.faults, *np.flatnonzero(mjd > 1e7).tolist()}
    texts = {index: _spelled_out(str(cells[index]).strip()) for index in others}
    dates = {index: text for index, text in texts.items() if is_date(text)}
    day_first = _is_day_first(list(dates.values()), label)
    for index, value in _mjds_of(dates, day_first).items() if dates else ():
        mjd[index] = value
        faults[index] = "is no date; write it as 2024-01-31 13:45:00"
        if day_first is None and _YEAR_LAST.match(dates[index]):
            faults[index] = "may have the day or the month first; write it as 2024-01-31"
        elif np.isfinite(value):
            del faults[index]

    unzoned = np.isfinite(mjd)
    unzoned[[index for index, text in dates.items() if _HAS_ZONE.search(text)]] = False
    if (ahead_h := hours_ahead(label)) is None:
        faults |= dict.fromkeys(np.flatnonzero(unzoned).tolist(), _UNFIXED_ZONE)
    mjd[unzoned] -= (ahead_h or 0) / 24
    # Days from any origin serve for waits, but among MJDs such a number is a placeholder.
    if (is_mjd := (mjd > MJD_RANGE[0]) & (mjd < MJD_RANGE[1])).any():
        odd = np.flatnonzero(np.isfinite(mjd) & ~is_mjd).tolist()
        faults |= dict.fromkeys(odd, "is neither an MJD nor a date")
    mjd[list(faults)] = np.nan
    return Numbers(mjd, numbers.limits, _quoted(faults, cells))


def hours_ahead(label: str) -> float | None:
    """Of UTC, by a label such as "start (UTC+8)". None for a zone's name: CST is one of three."""
    if not (offset := _OFFSET.search(label)):
        return None if _OTHER_ZONE.search(label) else 0.0
    hours = float(offset[2] + (offset[4] or "")) + int(offset[3] or 0) / 60
    return hours if offset[1] == "+" else -hours


def parse_times_of_day(cells: NDArray[Any], label: str) -> Numbers:
    """In days from 0 h UTC."""
    days = np.array([_clock_seconds(cell) for cell in cells.tolist()]) / SECONDS_PER_DAY
    ahead_h, faults = hours_ahead(label), dict.fromkeys(range(len(cells)), _UNFIXED_ZONE)
    if ahead_h is not None:
        faults = {
            i: "is no time of day" for i in faults if not (days[i] <= 1 or is_missing(cells[i]))
        }
    days[list(faults)] = np.nan
    return Numbers(
        days - (ahead_h or 0) / 24, np.zeros(len(cells), np.intp), _quoted(faults, cells)
    )


def parse_lengths(
    cells: NDArray[Any], marks: set[str], unit_s: float | None, label: str
) -> Numbers:
    """Seconds from numbers in the column's unit, from 1:30:00, or from cells such as "1.5 h"."""
    numbers = parse_numbers(cells, marks, thousands=unit_s == 1)
    seconds, faults = numbers.values * (unit_s or np.nan), {}
    # What the first of two numbers counts: 45:30 may be of minutes or of hours.
    first_s = unit_s if unit_s in (60, 3600) else None
    if (form := CLOCK_FORMAT.search(label)) and not form["both"]:
        first_s = 3600 if form["hours"] else 60
    for index, cell in enumerate(cells.tolist()):
        if is_missing(cell) or (text := str(cell).strip().lower()) == "nat":
            continue
        if is_number(cell):
            if unit_s is None:
                faults[index] = "has no unit; put one in the label, as in duration_s or duration_h"
            elif index in numbers.faults:
                faults[index] = "is ambiguous; write it with a decimal point and no other mark"
        elif np.isfinite(clock_s := _clock_seconds(text)) and text.count(":") == 1:
            seconds[index] = clock_s * (first_s or np.nan) / 3600
            if first_s is None:
                faults[index] = "may be hh:mm or mm:ss; say which, as in duration (mm:ss)"
        elif np.isfinite(clock_s):
            seconds[index] = clock_s
            if form and not form["hours"]:
                faults[index] = "is not mm:ss, as the label says"
        else:
            try:
                seconds[index] = pd.Timedelta(text.replace(",", ".")).total_seconds()
            except ValueError:
                faults[index] = "is no length of time"
    seconds[list(faults)] = np.nan
    return Numbers(seconds, numbers.limits, _quoted(faults, cells))


def holds_times_of_day(column: RawColumn) -> bool:
    cells = [cell for cell in column.cells[:50].tolist() if not is_missing(cell)]
    return 2 * sum(np.isfinite(_clock_seconds(cell)) for cell in cells) > len(cells)


def some_mjds(column: RawColumn) -> Floats:
    """Evenly spread cells as MJDs, enough to judge a column by; none unless most are moments."""
    cells = column.cells[:: max(1, len(column.cells) // 50)]
    mjd = parse_moments(cells, decimal_marks([cells])).values
    mjd = mjd[(mjd > _SPREADSHEET_DAYS) & (mjd < MJD_RANGE[1])]
    return mjd if 2 * len(mjd) > len(cells) else mjd[:0]


def with_dates_joined(raw: RawTable) -> RawTable:
    """With one more column for each date that is spread over year, month, day and so on."""
    joined, used = [], []
    for year in raw.columns:
        name = simplified(year.name)
        stem = re.fullmatch(f"(.*?)(?:{_CALENDAR[0]})|(?:year|yr)(.*)", name)
        if not stem or not re.fullmatch(r"(19|20)\d\d(\.0)?", str(year.cells[0]).strip()):
            continue
        parts = [year]
        for unit in _CALENDAR[1:]:
            label = re.compile(f"{stem[1] or ''}(?:{unit}){stem[2] or ''}")
            free = (x for x in raw.columns if x not in parts)
            if not (part := next((x for x in free if label.fullmatch(simplified(x.name))), None)):
                break
            parts.append(part)
        if len(parts) >= 3:
            dates = np.array(list(map(_date_of, *(part.texts() for part in parts))), dtype=object)
            used += parts
            joined.append(RawColumn(f"{stem[1] or stem[2] or ''} date".strip(), dates))
    columns = [replace(x, is_part_of_date=True) if x in used else x for x in raw.columns]
    return replace(raw, columns=[*columns, *joined])


def _date_of(*parts: str) -> str:
    year, month, day, hour, minute, second = (*parts, "0", "0", "0")[:6]
    whole, point, fraction = second.partition(".")
    clock = f" {hour:0>2}:{minute:0>2}:{whole:0>2}{point}{fraction}" * (len(parts) > 3)
    return f"{year}-{month:0>2}-{day:0>2}{clock}"


def _spelled_out(text: str) -> str:
    """20251121 and 20251121_061219 as dates that no one takes for numbers."""
    compact = _COMPACT.fullmatch(text)
    return f"{compact[1]}T{compact[2] or '0000'}" if compact else text


def _mjds_of(dates: dict[int, str], day_first: bool | None) -> dict[int, float]:
    """NaN for a date that does not exist, or whose zone is not known."""
    texts = pd.Series(dates, dtype=object).str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    is_iso = texts.str.match(r"\d{4}-\d\d-\d\d(?:[T ][\d:.]+)?$").astype(bool)
    moments = pd.to_datetime(texts[is_iso], format="ISO8601", utc=True, errors="coerce")
    days = ((moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)).to_dict()
    for index, text in texts[~is_iso].items():  # slowly, since each may have another form
        days[index], first = np.nan, bool(day_first and _YEAR_LAST.match(text))
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            moment = pd.to_datetime(text.replace("_", " "), dayfirst=first, utc=True)
            days[index] = moment.timestamp() / SECONDS_PER_DAY
    return {index: day + _UNIX_EPOCH_MJD for index, day in days.items()}


def _clock_seconds(cell: Any) -> float:
    """The seconds in h:mm or h:mm:ss; NaN for any other cell."""
    if not (clock := CLOCK.fullmatch(str(cell).strip())):
        return np.nan
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))


def _is_day_first(texts: list[str], label: str) -> bool | None:
    """None if neither a date nor the label shows it. Dates with dots have the day first."""
    found = [match for text in texts if (match := _YEAR_LAST.match(text))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
    month_first = any(int(match[3]) > 12 for match in found)
    day_first |= "ddmmyy" in simplified(label)
    month_first |= "mmddyy" in simplified(label)
    return None if day_first == month_first else day_first


def _quoted(faults: dict[int, str], cells: NDArray[Any]) -> dict[int, str]:
    return {i: f"'{shortened(str(cells[i]).strip())}' {fault}" for i, fault in faults.items()}
