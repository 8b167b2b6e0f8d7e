"""Read an observing log, and tell one from a table of bursts."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from frbsim.instrument.band import Band
from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import Notice, collecting, note, warn
from frbsim.tables.burst_roles import BURST_ROLES, NU
from frbsim.tables.files import TableLike, read_table
from frbsim.tables.raw import RawTable
from frbsim.tables.roles import Role, Schema, TypedTable
from frbsim.tables.times import MJD_RANGE, hours_ahead, some_mjds
from frbsim.tables.units import SECONDS_PER_DAY, simplified
from reconstruct.catalogues.rows.selection import SOURCE_LABELS, categories, select_rows, selecting
from reconstruct.catalogues.screening.mixed_telescopes import MIXED_TELESCOPES, hardware_noun

BARYCENTRIC = re.compile("bary|tdb|bm?jd|ssb", re.IGNORECASE)
# Sessions that follow each other overlap by this much when their times are rounded.
_ROUNDING_S = 1.0
_SHORTEST_SESSION_S = 10.0  # rows that typically last less are bursts
_LONGEST_H = 240
_SAME_RECEIVER = 1.15  # tunings differ by less than this factor

_TIME_LOST = re.compile("effective|eff_|live|usable|lost|dead|downtime", re.IGNORECASE)

_FILLER = (
    r"(?:obs|observation|observing|session|scan|rec|recording|total|time|date|t|mjd|jd|utc?\d*|tdb"
    "|unix|iso|topo|topocentric|bary|barycentric|local|of)*"
)
_WHEN = "(?:jd|utc|date|time)"
_START = f"{_FILLER}(?:start|begin|beg|from){_FILLER}|(?=.*{_WHEN}).*(?:start|begin).*"
_END = f"{_FILLER}(?:end|stop|finish|until|to){_FILLER}"
_END += f"|(?=.*{_WHEN}).*(?:(?<!back)(?<!front)end(?!ar)|stop).*"
_DAY = f"{_FILLER}(?:date|mjd|jd|utc?|time|day|epoch){_FILLER}"
_SPENT = r"^(obs(erving|ervation)?|rec(ording)?|total)[ _.]?time"
# Sessions are logged at the telescope, so a barycentric time comes last.
_AT_SITE = ("^(?!.*(?:bary|tdb))", "jd")
_ENDS = Role("end", "mjd_end", _END, "d", "moment", MJD_RANGE, preferred=_AT_SITE)
_STARTS = replace(_ENDS, noun="start", own="mjd_start", names=_START, vague=_DAY, unless=_SPENT)
_ROLES = {
    "start": _STARTS,
    "start_time": replace(_STARTS, own="start_time", unit="", cells="time of day"),
    "end": _ENDS,
    "end_time": replace(_ENDS, own="end_time", unit="", cells="time of day"),
    "duration": Role(
        "duration",
        "duration_s",
        f"{_FILLER}(?:dur|duration|len|length|exposure|exp|integration|int|onsource|hours|minutes)"
        f"{_FILLER}|(?:obs|observing|observation|rec|recording|total)time|tobs",
        "s",
        "length",
        vague=f"{_FILLER}|.*(?:duration|exposure|length|onsource).*",
        typical=(0, 0),
        unless="samp|resol",
        preferred=(r"[(\[_ ]",),
    ),
    "threshold": replace(
        BURST_ROLES["threshold"],
        names="(?:fluence|f|det|detection)*(?:thr|thresh|threshold|limit|lim)(?:fluence)?",
        vague=".*(?:thresh|sensitiv|complete|limit|minfluence|fluencemin).*",
        resembles="thresh|sensitiv|complete|limit|sefd|fluence",
        preferred=None,
    ),
    "count": Role(
        "number of bursts",
        "n_bursts",
        "(?:n|no|num|number|total)?(?:of)?(?:bursts|frbs|detections|events|pulses)(?:detected|found)?"
        "|(?:n|num)(?:burst|frb|det|detected)|burst(?:count|num|number)",
        cells="count",
        preferred=(),
    ),
    "frequency": Role(
        "frequency",
        "frequency_mhz",
        f"(?:c|cent(?:er|re|ral)?|obs|observing|sky|tuning)?{NU}(?:c|cent(?:er|re|ral)?|obs)?",
        "MHz",
        vague=f"{BURST_ROLES['nu_low'].names}|{BURST_ROLES['nu_high'].names}",
        typical=(10, 1e6),
        preferred=(),
    ),
}
LOG = Schema(_ROLES, sought=(("start", "duration"), ("start", "end"), ("start",)))


@dataclass(frozen=True)
class Log:
    """Sessions in order of their start, none overlapping another of its receiver.

    `table` has `start` and `end` in MJD; the log's own `row`, `threshold`, `count` of bursts and
    `receiver` (the option that selects it), which may be missing; and the threshold's `factor`.
    It `is_part` of a log if some of the bursts may belong to sessions that were left out.
    """

    table: pd.DataFrame
    name: str
    sha256: str = ""
    is_barycentric: bool | None = None  # None for sessions that a survey holds
    is_part: bool = False
    selected_by: list[str] = field(default_factory=list)  # the bursts' columns that it shares
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, sessions: Sessions) -> Self:
        table = pd.DataFrame({"start": sessions.start_mjd, "end": sessions.end_mjd, "receiver": ""})
        table[["row", "threshold", "count"]] = np.nan
        return cls(table.assign(factor=sessions.threshold_factor), "The survey")

    def __len__(self) -> int:
        return len(self.table)

    @property
    def starts_mjd(self) -> Floats:
        return self.table["start"].to_numpy()

    @property
    def ends_mjd(self) -> Floats:
        return self.table["end"].to_numpy()

    @property
    def hours(self) -> Floats:
        return 24 * (self.ends_mjd - self.starts_mjd)

    @property
    def thresholds_jy_ms(self) -> Floats | None:
        """None if the log has none, and NaN for a session without its own."""
        return self.table["threshold"].to_numpy() if self.table["threshold"].count() else None

    @property
    def sessions(self) -> Sessions:
        return Sessions.of(self.starts_mjd, self.ends_mjd, self.table["factor"].to_numpy())

    def changed(self, kept: Mask | bool = True, **columns: Floats) -> Self:
        """With these columns replaced, and only those of the `kept` sessions that still last."""
        table = self.table.assign(**columns)
        table = table[kept & (table["end"] > table["start"])].sort_values("start", kind="stable")
        if table.empty:
            raise InputError(f"{self.name} has no session of the bursts that were selected.")
        return replace(self, table=table.reset_index(drop=True))

    def between(self, first_mjd: float, last_mjd: float) -> Self:
        start, end = np.clip([self.starts_mjd, self.ends_mjd], first_mjd, last_mjd)
        return self.changed(start=start, end=end)


def read_log(source: TableLike, select: Mapping[str, str] | None = None) -> Log:
    """Read a file, a DataFrame or an astropy Table. `select` keeps rows, as for a catalogue."""
    select = Conventions.parse({"select": dict(select or {})}, "select").select
    with collecting() as said:
        raw, sha256 = read_table(source, LOG)
        log = log_from(select_rows(raw, select).chosen, sha256)
    said.pass_on()
    return replace(log, warnings=said.warnings)


def is_log(raw: RawTable, bursts: Schema) -> bool:
    """Whether the rows are sessions: stretches of time, each with its own start, and no fluence."""
    if bursts.named or bursts.finds(raw, ["fluence"]):
        return False
    head = raw.take(np.arange(min(len(raw), 200)))
    if _lacking(table := TypedTable(head, LOG)):
        return False
    try:
        with collecting():
            starts, ends = _spans(TypedTable.strict(head, LOG))
    except InputError:
        # A log with a faulty row is still a log.
        start, lengths = table.options["start"][0], table.options["duration"]
        in_ms = any(_ROLES["duration"].unit_of(x).lower() in ("ms", "us") for x in lengths)
        is_start = _ROLES["start"].is_plainly(start.name) or table.options["start_time"]
        return bool(is_start and some_mjds(start).size and not in_ms)
    lasting = np.median(ends - starts) * SECONDS_PER_DAY > _SHORTEST_SESSION_S
    return bool(lasting and 3 * len(np.unique(starts)) > len(starts))


def log_from(raw: RawTable, sha256: str = "", band: Band | None = None) -> Log:
    """If a `band` is given, sessions that the log puts at other frequencies are left out."""
    table = TypedTable.strict(raw, LOG)
    if lacking := _lacking(table):
        raise InputError(
            f"{raw.name} is no observing log: it has no {lacking} for its sessions. Its columns "
            f"are {raw.column_list()}. Name them start, and end or duration_s."
        )
    starts, ends = _spans(table)
    table.use("threshold", "count", "frequency")
    count, mhz = (
        table.numbers(x).values if x in table else starts * np.nan for x in ("count", "frequency")
    )
    threshold = table.values("threshold", gaps=True) if "threshold" in table else np.nan
    sessions = pd.DataFrame({"start": starts, "end": ends, "threshold": threshold})
    digest = hashlib.sha256(sessions.to_numpy("<f8").tobytes()).hexdigest()
    sessions = sessions.assign(row=table.raw.rows, count=count, factor=1.0)
    table.report()
    if len(starts) > 1 and not (starts % 1).any():
        warn(
            "log-without-times",
            f"{raw.name}: the starts have no time of day, so every session was taken to begin at "
            "0 h UTC. The hours are right, but bursts cannot be matched to their sessions.",
        )
    for column in filter(_TIME_LOST.search, (x.name for x in raw.columns)):
        if "duration" not in table or column != table.label("duration"):
            warn("unused-column", f"{raw.name}: '{column}' is not used: whole sessions count.")
    far = band.outside_mhz(mhz) > (_SAME_RECEIVER - 1) * mhz if band else np.zeros(len(mhz), bool)
    if not (kept := ~far | far[np.isfinite(mhz)].all()).all():
        tunings = listed(f"{x:g}" for x in np.unique(mhz[~kept]))
        others = f"{counted(int((~kept).sum()), 'session')} at {tunings} MHz"
        note("other-band", f"{raw.name}: {others} left out, as the band is {band}.")
    sessions = sessions[kept].assign(receiver=_receivers(table, kept, mhz))
    is_barycentric = bool(BARYCENTRIC.search(table.label("start")))
    log = Log(sessions, raw.name, sha256 or digest, is_barycentric, not kept.all())
    return each_hour_once(log.changed(), by_receiver=True)


def _lacking(table: TypedTable) -> str:
    has_end = any(table.options[x] for x in ("end", "end_time", "duration"))
    return "start" if not table.options["start"] else "" if has_end else "end or duration"


def _spans(table: TypedTable) -> tuple[Floats, Floats]:
    """Starts and ends in MJD. The ends come from the durations only where the log has none."""
    raw = table.raw
    table.use("start", "end", "duration")
    starts = table.values("start", table.moments("start", "start_time"))
    ends, ahead = np.full(len(raw), np.nan), 0.0
    # A zone that only the start's labels give holds for the end too.
    labels = [x.name for key in ("end", "end_time") for x in table.options[key]]
    if not re.search("ut|gmt|jd", " ".join(labels).lower()):
        labels = [table.label(key) for key in ("start", "start_time") if key in table]
        ahead = (hours_ahead(" ".join(labels)) or 0) / 24
    if "end" in table:
        ends = table.values("end", table.moments("end", "end_time"), gaps=True) - ahead
    elif table.options["end_time"]:  # the first such time of day after the start
        table.use("end_time")
        raw.refuse((clock := table.numbers("end_time")).faults)
        ends = starts + (clock.values - ahead - starts + 1e-9) % 1 - 1e-9
    if "duration" in table:
        lengths = table.numbers("duration")
        faults = {i: x for i, x in lengths.faults.items() if np.isnan(ends[i])}
        seconds = table.values("duration", replace(lengths, faults=faults), gaps=True)
        spans_s = (ends - starts) * SECONDS_PER_DAY
        if (differ := np.abs(spans_s - seconds) > np.maximum(0.02 * spans_s, 60)).any():
            warn(
                "durations-differ",
                f"{raw.name}: '{table.label('duration')}' is not the time from start to end in "
                f"{counted(int(differ.sum()), 'session')} (row {listed(raw.rows[differ])}): "
                f"{seconds[differ].sum() / 3600:.4g} h against {spans_s[differ].sum() / 3600:.4g} "
                "h. The ends were used. To use the lengths, remove the column of ends.",
            )
        ends = np.where(np.isnan(ends), starts + seconds / SECONDS_PER_DAY, ends)
    hours = 24 * (ends - starts)
    raw.refuse_where(np.isnan(hours), "it has no end or duration")
    raw.refuse_where(hours <= 1e-7, "it does not end after it starts")
    raw.refuse_where(hours > _LONGEST_H, f"it lasts over {_LONGEST_H} h; check the unit")
    return starts, ends


def _receivers(table: TypedTable, kept: Mask, mhz: Floats) -> list[str]:
    """For each kept session, the options that select those of its receiver and its source."""
    raw, options = table.raw.take(kept), [""] * int(kept.sum())
    for column, counts in categories(raw):
        noun = "source" if SOURCE_LABELS.fullmatch(simplified(column.name)) else ""
        noun = noun or hardware_noun(column, counts)
        if "frequency" in table and column.name == table.matches["frequency"].column.name:
            tunings = mhz[kept][mhz[kept] > 0]
            noun = "band" if len(tunings) and tunings.max() > _SAME_RECEIVER * tunings.min() else ""
        if len(counts) < 2 or noun in ("", "threshold"):
            continue
        choices = {text: selecting(column.name, text, counts) for text in counts}
        pairs = zip(options, column.texts(), strict=True)
        options = [f"{earlier} {choices.get(text, '')}".strip() for earlier, text in pairs]
        warn(
            MIXED_TELESCOPES,
            f"{raw.name} mixes {len(counts)} {noun}s, going by '{column.name}' ({listed(counts)}). "
            f"Keep the sessions that the table covers, as in {choices[next(iter(counts))]}.",
        )
    return options


def each_hour_once(log: Log, *, by_receiver: bool = False) -> Log:
    """A session begins no sooner than all before it have ended, so a repeated one goes."""
    groups = log.table["receiver"] if by_receiver else np.zeros(len(log))
    latest = log.table["end"].groupby(groups).cummax()
    watched_until = latest.groupby(groups).shift(fill_value=-np.inf).to_numpy()
    twice_s = (np.minimum(watched_until, log.ends_mjd) - log.starts_mjd) * SECONDS_PER_DAY
    if (repeated := twice_s > _ROUNDING_S).any():
        rows = log.table["row"][repeated]
        warn(
            "sessions-overlap",
            f"{log.name}: {twice_s[repeated].sum() / 3600:.3g} h are in an earlier session too "
            f"(row {listed(rows)}), and count once. If they are another telescope's, "
            "keep one's sessions with --select.",
        )
    starts = np.maximum(log.starts_mjd, watched_until)
    is_sliver = repeated & ((log.ends_mjd - starts) * SECONDS_PER_DAY <= _ROUNDING_S)
    return log.changed(~is_sliver, start=starts, count=log.table["count"].mask(repeated))
