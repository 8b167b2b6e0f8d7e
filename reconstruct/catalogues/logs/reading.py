"""Read an observing log, and tell one from a table of bursts."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from frbsim.instrument.survey import Conventions
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.tables.cells import decimal_marks, is_missing, parse_numbers
from frbsim.tables.times import Faults, clock_seconds, parse_lengths, parse_moments
from frbsim.tables.units import SECONDS_PER_DAY, converted, factor_to
from reconstruct.catalogues.columns.categories import categories, selecting
from reconstruct.catalogues.columns.matching import has_role, stated_unit
from reconstruct.catalogues.formats.files import TableLike, read_table
from reconstruct.catalogues.formats.raw import RawColumn, RawTable
from reconstruct.catalogues.logs.columns import LogColumns, Moment, log_columns
from reconstruct.catalogues.rows.measurements import SUMMARY_ID
from reconstruct.catalogues.rows.selection import select_rows
from reconstruct.catalogues.screening.mixed_telescopes import hardware_noun

# Sessions that follow each other overlap by this much when their times are rounded.
_ROUNDING_S = 1.0
_SHORTEST_SESSION_S = 10.0  # rows that typically last less are bursts
_LONGEST_SESSION_H = 240
# A spreadsheet's count of days stays below this until 2036, and an MJD passed it in 1995.
_SPREADSHEET_DAYS = 50_000


@dataclass(frozen=True)
class Log:
    """Sessions in order of their start; arrays of shape (sessions,).

    `thresholds_jy_ms` is None if the log has none, and NaN for a session without its own. `rows`
    are the sessions' row numbers in the table. Overlapping sessions are kept, with a warning.
    """

    starts_mjd: Floats
    ends_mjd: Floats
    thresholds_jy_ms: Floats | None
    rows: Integers
    name: str
    sha256: str
    notes: list[str]
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.starts_mjd)

    @property
    def hours(self) -> Floats:
        return 24 * (self.ends_mjd - self.starts_mjd)

    @property
    def overlaps(self) -> list[tuple[int, int]]:
        """Pairs of positions, of which the second session starts before the first has ended."""
        pairs, latest = [], 0
        for place in range(1, len(self)):
            if (self.ends_mjd[latest] - self.starts_mjd[place]) * SECONDS_PER_DAY > _ROUNDING_S:
                pairs.append((latest, place))
            latest = max(latest, place, key=lambda each: self.ends_mjd[each])
        return pairs


def read_log(source: TableLike, select: Mapping[str, str] | None = None) -> Log:
    """Read a file, a DataFrame or an astropy Table. `select` keeps rows, as for a catalogue."""
    conventions = Conventions.parse({"select": dict(select or {})}, "select")
    raw, sha256 = read_table(source, conventions)
    log = sessions_of(select_rows(raw, conventions))
    return replace(log, sha256=sha256 or log.sha256)


def is_log(raw: RawTable, conventions: Conventions) -> bool:
    """Whether the rows are sessions: stretches of time, each with its own start, and no fluence."""
    if has_role(raw, conventions, "fluence") or conventions.columns:
        return False
    head = raw.take(np.arange(min(len(raw), 200)))
    try:
        columns = log_columns(head)
    except InputError:
        return False
    if not (columns.start and columns.start.day and (columns.end or columns.length)):
        return False
    try:
        log = sessions_of(head)
    except InputError:
        # A log with a faulty row is still a log.
        cells = columns.start.day.cells
        dated = np.isfinite(parse_moments(cells, decimal_marks([cells]))[0]).any()
        return bool(dated and columns.names_start and (columns.length_unit_s or 1) >= 1)
    lasting = np.median(log.hours) * 3600 > _SHORTEST_SESSION_S
    return bool(lasting and 2 * len(np.unique(log.starts_mjd)) > len(log))


def sessions_of(raw: RawTable) -> Log:
    raw = _without_other_rows(raw)
    columns = log_columns(raw)
    if not (columns.start and columns.start.day and (columns.end or columns.length)):
        lacking = "end or duration" if columns.start and columns.start.day else "start"
        raise InputError(
            f"{raw.name} is no observing log: it has no {lacking} for its sessions. Its columns "
            f"are {raw.column_list()}. Name them start, and end or duration_s."
        )
    _refuse(
        raw, None, {i: raw.faults[x] for i, x in enumerate(raw.rows.tolist()) if x in raw.faults}
    )
    marks = decimal_marks(column.cells for column in raw.columns)
    notes, warnings = [*raw.notes, f"start: {columns.start}"], list(raw.warnings)
    starts = _moments(raw, columns.start, marks, None)
    _refuse(raw, None, dict.fromkeys(np.flatnonzero(np.isnan(starts)).tolist(), "it has no start"))
    ends = _ends(raw, columns, starts, marks, notes, warnings)
    thresholds = _thresholds(raw, columns.threshold, marks, notes) if columns.threshold else None
    if len(raw) > 1 and not (starts % 1).any():
        warnings.append(
            f"{raw.name}: the starts have no time of day, so every session was taken to begin at "
            "0 h UTC. The hours are right, but bursts cannot be matched to their sessions."
        )
    order = np.argsort(starts, kind="stable")
    times = np.array([starts, ends, *([] if thresholds is None else [thresholds])])[:, order]
    digest = hashlib.sha256(times.astype("<f8").tobytes()).hexdigest()
    thresholds = None if thresholds is None else times[2]
    log = Log(times[0], times[1], thresholds, raw.rows[order], raw.name, digest, notes, warnings)
    return replace(log, warnings=warnings + _overlap_warnings(log) + _mixture_warnings(raw))


def _without_other_rows(raw: RawTable) -> RawTable:
    """Without a row of totals. A first row with no digit gives the units."""
    rows = list(zip(*(column.texts() for column in raw.columns), strict=True))
    kept = np.array([not any(map(SUMMARY_ID.fullmatch, row[:2])) for row in rows], dtype=bool)
    if len(rows) > 1 and not re.search(r"\d", "".join(rows[0])):
        units = ["" if is_missing(text) else text.strip("()[]") for text in rows[0]]
        columns = [replace(c, unit=x or c.unit) for c, x in zip(raw.columns, units, strict=True)]
        raw, kept[0] = replace(raw, columns=columns), False
    return raw.take(kept)


def _moments(raw: RawTable, moment: Moment, marks: set[str], starts: Floats | None) -> Floats:
    """MJDs. A time of day alone is the first such after the session's start."""
    mjd = np.full(len(raw), np.nan) if starts is None else np.floor(starts)
    if day := moment.day:
        mjd, faults = parse_moments(day.cells, marks)
        if "jd" not in f"{day.name} {day.unit}".lower():
            doubt = "may be a spreadsheet's day number; save it as a date, or call it MJD"
            early = np.flatnonzero(mjd < _SPREADSHEET_DAYS).tolist()
            faults |= {
                i: f"'{day.cells[i]}' {doubt}" for i in early if "-" not in str(day.cells[i])
            }
        _refuse(raw, day, faults)
    if not moment.clock or (day and (mjd % 1 > 0).any()):
        return mjd
    texts = moment.clock.texts()
    seconds = np.array([clock_seconds(text) for text in texts])
    unread = [
        i for i, x in enumerate(texts) if not (seconds[i] <= SECONDS_PER_DAY or is_missing(x))
    ]
    _refuse(raw, moment.clock, {i: f"'{texts[i]}' is no time of day" for i in unread})
    mjd = mjd + seconds / SECONDS_PER_DAY
    return mjd if day or starts is None else mjd + (mjd < starts)


def _ends(
    raw: RawTable,
    columns: LogColumns,
    starts: Floats,
    marks: set[str],
    notes: list[str],
    warnings: list[str],
) -> Floats:
    """From the column of ends, and from the lengths where that has none."""
    ends = np.full(len(raw), np.nan)
    if columns.end:
        ends = _moments(raw, columns.end, marks, starts)
        notes.append(f"end: {columns.end}")
    if length := columns.length:
        seconds, faults = parse_lengths(length.cells, marks, columns.length_unit_s)
        _refuse(raw, length, {i: fault for i, fault in faults.items() if np.isnan(ends[i])})
        spans_s = (ends - starts) * SECONDS_PER_DAY
        if (differ := np.abs(spans_s - seconds) > np.maximum(0.02 * spans_s, 60)).any():
            warnings.append(
                f"{raw.name}: '{length.name}' is not the time from start to end in "
                f"{counted(int(differ.sum()), 'session')} (row {listed(raw.rows[differ])}): "
                f"{seconds[differ].sum() / 3600:.4g} h against {spans_s[differ].sum() / 3600:.4g} "
                "h. The ends were used. To use the lengths, remove the column of ends."
            )
        notes += [f"duration: '{length.name}'"] if np.isnan(ends).any() else []
        ends = np.where(np.isnan(ends), starts + seconds / SECONDS_PER_DAY, ends)
    hours = 24 * (ends - starts)
    for rows, fault in (
        (np.isnan(hours), "it has no end or duration"),
        (hours <= 0, "it does not end after it starts"),
        (hours > _LONGEST_SESSION_H, f"it lasts over {_LONGEST_SESSION_H} h; check the unit"),
    ):
        _refuse(raw, None, dict.fromkeys(np.flatnonzero(rows).tolist(), fault))
    return ends


def _thresholds(raw: RawTable, column: RawColumn, marks: set[str], notes: list[str]) -> Floats:
    unit = stated_unit(column)
    if (factor := factor_to(unit or "Jy ms", "Jy ms")) is None:
        raise InputError(f"{raw.name}: '{column.name}' is in '{unit}'. Give thresholds in Jy ms.")
    numbers = parse_numbers(column.cells, marks, thousands=False)
    unphysical = np.flatnonzero(numbers.values <= 0).tolist()
    _refuse(raw, column, numbers.faults | dict.fromkeys(unphysical, "the threshold is not above 0"))
    how = f"in {unit}" if unit else "no unit stated, taken as Jy ms"
    notes.append(f"threshold: '{column.name}', {how}")
    return converted(numbers.values, factor)


def _refuse(raw: RawTable, column: RawColumn | None, faults: Faults) -> None:
    """A session cannot be left out as a burst can: its hours would be lost in silence."""
    if faults:
        where = f"in '{column.name}', " if column else ""
        more = f" So it is in {counted(len(faults) - 1, 'more row')}." if len(faults) > 1 else ""
        raise InputError(
            f"{raw.name}, {raw.place(min(faults))}: {where}{faults[min(faults)]}.{more}"
        )


def _overlap_warnings(log: Log) -> list[str]:
    if not (pairs := log.overlaps):
        return []
    twice_h = 24 * sum(min(log.ends_mjd[[a, b]]) - log.starts_mjd[b] for a, b in pairs)
    rows = listed(
        f"{log.rows[a]} and {log.rows[b]} at MJD {log.starts_mjd[b]:.3f}" for a, b in pairs
    )
    return [
        f"{log.name}: sessions overlap (rows {rows}), so {twice_h:.3g} h count twice. Correct "
        "their times, join them, or keep one telescope's with --select."
    ]


def _mixture_warnings(raw: RawTable) -> list[str]:
    for column, counts in categories(raw):
        if len(counts) > 1 and (noun := hardware_noun(column, counts)) not in ("", "threshold"):
            choice = selecting(column.name, next(iter(counts)), counts)
            return [
                f"{raw.name} mixes {len(counts)} {noun}s, going by '{column.name}'. Keep the "
                f"sessions that the table of bursts covers, as in {choice}."
            ]
    return []
