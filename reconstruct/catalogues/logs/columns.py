"""Which of a log's columns give each session's start, end, length and threshold."""

import re
from dataclasses import dataclass

import numpy as np

from frbsim.support.errors import InputError
from frbsim.tables.cells import is_missing
from frbsim.tables.times import clock_seconds, seconds_in
from reconstruct.catalogues.columns.matching import has_values, stated_unit
from reconstruct.catalogues.formats.labels import simplified, split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable

_FILLER = (
    "(?:obs|observation|observing|session|scan|rec|recording|total|time|date|t|mjd|jd|utc?|tdb"
    "|unix|iso|topo|topocentric|bary|barycentric|of)*"
)
_START, _END = "(?:start|begin|beg|from)", "(?:end|stop|finish|until|to)"
_DAY = re.compile(f"{_FILLER}(?:date|mjd|jd|utc?|time|day|epoch){_FILLER}")
_LENGTH = re.compile(
    f"{_FILLER}(?:dur|duration|len|length|exposure|exp|integration|int|onsource|hours|minutes)"
    f"{_FILLER}|(?:obs|observing|observation|rec|recording|total)time|tobs"
)
_THRESHOLD = re.compile(
    r"(?:fluence|f|det|detection)*(?:thr|thresh|threshold|limit|lim)(?:fluence)?"
)
_CALENDAR = ("y(?:ea)?r", "mon(?:th)?", "day", "h(?:ou)?r", "min(?:ute)?", "sec(?:ond)?")


@dataclass(frozen=True)
class Moment:
    """`day` has dates or MJDs, and `clock` times of day to add to them. One may be None."""

    day: RawColumn | None
    clock: RawColumn | None = None

    def __str__(self) -> str:
        return " and ".join(f"'{column.name}'" for column in (self.day, self.clock) if column)


@dataclass(frozen=True)
class LogColumns:
    """`names_start` is False if a plain date or MJD was taken for the start."""

    start: Moment | None
    end: Moment | None
    length: RawColumn | None
    length_unit_s: float | None
    threshold: RawColumn | None
    names_start: bool


def log_columns(raw: RawTable) -> LogColumns:
    columns = [column for column in raw.columns if has_values(column)]
    start, end = (_moment(columns, word) for word in (_START, _END))
    lengths = [(c, unit) for c in columns for name, unit in [_split(c)] if _LENGTH.fullmatch(name)]
    # The first that has a unit, or else the first.
    length, unit = min(lengths, key=lambda pair: not pair[1], default=(None, ""))
    if length and unit and seconds_in(unit) is None and ":" not in unit:
        raise InputError(f"{raw.name}: '{length.name}' is in '{unit}'. Give it in s, min, h or d.")
    plain = [c for c in columns if c is not length and _DAY.fullmatch(split_label(c.name)[0])]
    dated = _from_calendar(columns, "") or _best(plain)
    names_start = start is not None
    if start is None:
        start = dated
    elif start.day is None and dated:
        start = Moment(dated.day, start.clock)
    thresholds = [c for c in columns if _THRESHOLD.fullmatch(split_label(c.name)[0])]
    return LogColumns(
        start, end, length, seconds_in(unit), next(iter(thresholds), None), names_start
    )


def _split(column: RawColumn) -> tuple[str, str]:
    """The name and the unit. A burst table's labels know no minutes or hours."""
    name, unit = split_label(column.name)[0], stated_unit(column)
    *words, last = re.split(r"[\s_/,.-]+(?:in\s+)?", column.name.strip())
    if words and seconds_in(last):
        # Two units that disagree are refused as one that is unknown.
        agree = not unit or seconds_in(unit) == seconds_in(last)
        return split_label(" ".join(words))[0], last if agree else f"{last}' and in '{unit}"
    return name, unit or (last if seconds_in(last) else "")


def _moment(columns: list[RawColumn], word: str) -> Moment | None:
    label = re.compile(f"{_FILLER}{word}{_FILLER}")
    named = [column for column in columns if label.fullmatch(split_label(column.name)[0])]
    return _from_calendar(columns, word) or _best(named)


def _best(columns: list[RawColumn]) -> Moment | None:
    """Sessions are logged at the telescope, so a barycentric time comes last."""
    columns = sorted(columns, key=lambda c: ("bary" in c.name.lower(), "jd" not in c.name.lower()))
    clocks = [column for column in columns if _holds_clock_times(column)]
    days = [column for column in columns if not any(column is clock for clock in clocks)]
    return Moment(next(iter(days), None), next(iter(clocks), None)) if columns else None


def _holds_clock_times(column: RawColumn) -> bool:
    texts = [text for text in column.texts()[:50] if not is_missing(text)]
    return 2 * sum(np.isfinite(clock_seconds(text)) for text in texts) > len(texts)


def _from_calendar(columns: list[RawColumn], word: str) -> Moment | None:
    """A date in three columns or more: year, month, day, hour, minute, second."""
    parts = []
    for unit in _CALENDAR:
        label = re.compile(f"{_FILLER}{word}{_FILLER}{unit}|{unit}{word}")
        if not (found := [c for c in columns if label.fullmatch(simplified(c.name))]):
            break
        parts.append(found[0])
    if len(parts) < 3:
        return None
    dates = []
    for cells in zip(*(part.texts() for part in parts), strict=True):
        year, month, day, hour, minute, second = (x.zfill(2) for x in (*cells, "0", "0", "0")[:6])
        dates.append(f"{year}-{month}-{day}" + f" {hour}:{minute}:{second}" * (len(parts) > 3))
    return Moment(
        RawColumn(f"{parts[0].name}' to '{parts[-1].name}", np.array(dates, dtype=object))
    )
