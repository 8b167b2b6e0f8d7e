"""The hours in which the selected bursts could have been seen, and each burst's session.

A rate is bursts over hours, so whatever takes sessions from a table must take them from its log
too. Where the hours that are left cannot be known, there is no rate.
"""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import bdtr

from frbsim.instrument.band import Band
from frbsim.instrument.survey import Column, Conventions, Source, Survey, load_survey
from frbsim.support.arrays import Floats, Integers, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import collecting, note, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.files import TableLike, beside_the_bursts, read_table
from frbsim.tables.raw import RawTable
from frbsim.tables.roles import Schema, TypedTable
from frbsim.tables.times import parse_moments
from frbsim.tables.units import simplified
from reconstruct.catalogues.rows.measurements import BurstRows
from reconstruct.catalogues.rows.selection import (
    SIGN,
    SOURCE_LABELS,
    Condition,
    RowSelection,
    categories,
    column_of,
    select_rows,
)
from reconstruct.catalogues.screening.mixed_telescopes import hardware_noun
from reconstruct.catalogues.sessions.clock import aligned, holds_arrival_times
from reconstruct.catalogues.sessions.logs import LOG, Log, each_hour_once, log_from

OUTSIDE_SESSIONS, NO_TIME = "outside every session of the log", "no time to place it in the log"
HOURS_UNKNOWN = "hours-unknown"
# The log has nothing to do with deselected bursts of which it holds less than this share.
_COVERED = 0.25
# A selection is one of sessions if it parts their bursts less than this share as often as chance.
_RARELY = 0.2
_LEAST_FILLED = 0.05  # of a session, up to its last burst
_MOST_UNSURE = 0.05  # of the hours
_SURELY_SOME = 20  # bursts expected, where even a source that varies would have given one
_OF_SAMPLE = re.compile("ref(erence)?|paper|(tns|frb)?name|frb|tns")
# The rows of each preset's published sample, and its highest fluence in Jy ms.
_SAMPLES = {
    "arecibo-2016": (478, 15.66),
    "gbt-2017": (93, 0.606),
    "fast-2019": (1652, 6.6),
    "fast-2021": (1863, 67.3),
    "fast-2022": (1076, 37.7),
    "fast-2024": (978, 18.4),
    "nancay-2022": (696, 970),
}


@dataclass(frozen=True)
class Exposure:
    """`log` is on the bursts' clock. `session` is each row's position in it, and NaN outside.

    `doubt` says why the log's hours may not be the selected bursts', if they may not.
    """

    log: Log
    session: Floats
    doubt: str = ""


def log_for(
    source: TableLike, bursts: RawTable | None, conventions: Conventions, band: Band | None = None
) -> tuple[Log, Conventions]:
    """The log with the selections for which it has a column, and those left for the bursts."""
    with beside_the_bursts(source):
        raw, sha256 = read_table(source, LOG)
        shared, own = {}, {}
        for key, text in conventions.select.items():
            theirs = bursts.matching(column_of(key)) if bursts else []
            # A time cuts sessions short, and a burst's id or duration is not a session's.
            is_apart = any(x.is_plainly(y.name) for x in BURST_ROLES.values() for y in theirs)
            is_apart |= bool(SIGN.search(key)) and any(map(holds_arrival_times, theirs))
            if raw.matching(column_of(key)) and not is_apart:
                shared[key] = text
            if theirs or key not in shared or not bursts:
                own[key] = text
        log = each_hour_once(log_from(select_rows(raw, shared).chosen, sha256, band))
    columns = [x.name for key in shared if bursts for x in bursts.matching(column_of(key))]
    log = replace(log, selected_by=columns)
    if own == conventions.select:
        return log, conventions
    return replace(log, is_part=True), conventions.model_copy(update={"select": own})


def cut_in_time(log: Log, sign: str, bound: str, label: str) -> Log:
    """By a bound such as <59880 on the column with this label, if the bound is a moment."""
    mjd = parse_moments(np.array([bound], dtype=object), {"."}, label).values[0]
    if not mjd > 10_000:
        return log
    return log.between(-math.inf, mjd) if "<" in sign else log.between(mjd, math.inf)


def exposure_of(log: Log, rows: BurstRows, selection: RowSelection, source: Source) -> Exposure:
    """The one way in which times meet sessions, for `rates` and `reconstruct` alike."""
    mjd, columns = rows.burst_times(), rows.columns
    log, slack_s = aligned(log, mjd, columns.label("mjd"), source)
    every = mjd
    if selection.conditions and len(selection.sample) > len(mjd):
        roles = {x: BURST_ROLES[x] for x in ("mjd", "time_of_day")}
        named = {x: Column(name=columns.matches[x].column.name) for x in roles if x in columns}
        with collecting():
            whole = TypedTable(selection.sample, Schema(roles, named=named))
            whole.use("mjd")
            every = whole.moments("mjd", "time_of_day").values
    _require_placed(log, rows, mjd, slack_s)
    _require_filled(log, every, slack_s)
    log, doubt = _tabulated(log, every, slack_s, rows.name), ""
    for condition in selection.conditions if every is not mjd else ():
        others = [x.passed for x in selection.conditions if x is not condition]
        among = np.all([np.isfinite(every), *others], axis=0)
        if condition.sign and holds_arrival_times(condition.column):
            log = cut_in_time(log, condition.sign, condition.text, condition.column.name)
        elif not (condition.is_of_bursts or condition.column.name in log.selected_by):
            cut = _selected(log, every[among], condition.passed[among], slack_s)
            log, doubt = cut or log, doubt if cut else _which_hours(condition, log.name)
    session = log.sessions.index_of(mjd, slack_s)
    _require_one_receiver(log, _counts(log, session))
    return Exposure(log, session, doubt)


def placed(exposure: Exposure, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """With `session`. The log's hours do not cover a burst outside it, so that one is discarded."""
    stray = (table["reason"] == "").to_numpy() & np.isnan(exposure.session)
    if stray.any():
        warn(
            "outside-sessions",
            f"{name}: {_strays(table[stray], len(table))} They are discarded. If sessions are "
            "missing, add them to the log.",
        )
    reasons = np.where(table["mjd"].isna(), NO_TIME, OUTSIDE_SESSIONS)
    return table.assign(session=exposure.session, reason=table["reason"].mask(stray, reasons))


def _strays(strays: pd.DataFrame, total: int) -> str:
    bursts = zip(strays["id"], strays["mjd"], strict=True)
    named = listed(f"{x} at MJD {mjd:.5f}" if mjd > 0 else f"{x} has no time" for x, mjd in bursts)
    return f"{len(strays):,} of {counted(total, 'burst')} lie in no session of the log ({named})."


def _require_placed(log: Log, rows: BurstRows, mjd: Floats, slack_s: float) -> None:
    stray = np.isnan(log.sessions.index_of(mjd, slack_s))
    if stray.all() or (stray.mean() > 0.5 and not log.is_part):
        raise InputError(
            f"{rows.name}: {_strays(rows.table[stray], len(mjd))} Check that it is this table's "
            "log, that both are in UTC, and that the bursts' MJDs have their decimals (--column "
            "mjd=NAME)."
        )


def _require_filled(log: Log, mjd: Floats, slack_s: float) -> None:
    """Many bursts that all come in a session's first minutes show a slip in its length."""
    times = pd.Series(mjd).groupby(log.sessions.index_of(mjd, slack_s)).agg(["count", "max"])
    times = times.reindex(np.arange(len(log), dtype=float))
    shares = 24 * (times["max"] - log.starts_mjd).to_numpy() / log.hours
    slips = (times["count"] >= _SURELY_SOME).to_numpy() & (shares < _LEAST_FILLED)
    if slips.any() and log.table["row"].count():  # sessions that a survey holds may be simulated
        first = int(slips.argmax())
        raise InputError(
            f"{log.name}, row {log.table['row'][first]}: the session lasts {log.hours[first]:.3g} "
            f"h, but its {times['count'][first]:.0f} bursts all lie in the first "
            f"{shares[first]:.0%} of it. Check its duration and that column's unit. If they are "
            "right, list the quiet part as a session of its own."
        )


def _counts(log: Log, session: Floats) -> Integers:
    return np.bincount(session[np.isfinite(session)].astype(np.intp), minlength=len(log))


def _like_neighbours(kept: Mask, known: Mask) -> tuple[Mask, Mask]:
    """A session with no bursts goes with those around it. Returns the kept ones, and the unsure."""
    verdicts = pd.Series(np.where(known, kept, np.nan))
    before, after = verdicts.ffill().bfill().to_numpy(), verdicts.bfill().ffill().to_numpy()
    # Where kept and dropped sessions alternate, neighbours say nothing.
    alternate = np.count_nonzero(np.diff(before)) > 2
    unsure = (before != after) | (alternate & ~known)
    return (before == 1) | unsure, unsure


def _selected(log: Log, mjd: Floats, passed: Mask, slack_s: float) -> Log | None:
    """The sessions of the bursts that `passed`; None if their hours cannot be known."""
    session = log.sessions.index_of(mjd, slack_s)
    if passed.all() or np.isfinite(session[~passed]).mean() < _COVERED:
        return log
    order = np.argsort(mjd)
    order = order[np.isfinite(session[order])]
    mjd, passed, session = mjd[order], passed[order], session[order]
    together, changes = np.diff(session) == 0, np.diff(passed)
    splits = np.flatnonzero(together & changes)
    if len(splits) > _RARELY * 2 * passed.mean() * (1 - passed.mean()) * together.sum():
        return log  # it keeps some bursts of each session, all of which was watched
    if len(splits) and np.count_nonzero(np.diff(np.r_[False, passed, False])) > 2:
        return None
    kept, unsure = _like_neighbours(_counts(log, session[passed]) > 0, _counts(log, session) > 0)
    if log.hours[unsure].sum() > _MOST_UNSURE * log.hours[kept].sum():
        return None
    log = log.changed(kept)
    for split in splits:  # one stretch of time, such as the first hundred bursts
        border = mjd[split : split + 2].mean()
        log = log.between(-math.inf, border) if passed[split] else log.between(border, math.inf)
    return log


def _which_hours(condition: Condition, of: str) -> str:
    return (
        f"--select {condition.option} leaves out bursts, and {of} does not show which hours go "
        f"with them. Give a log with the column '{condition.column.name}', or with only the "
        "selected sessions."
    )


def _tabulated(log: Log, mjd: Floats, slack_s: float, name: str) -> Log:
    """Without the time whose bursts the table lacks, going by the log's own counts."""
    session = log.sessions.index_of(mjd, slack_s)
    counts, logged = _counts(log, session), log.table["count"].to_numpy()
    if not (both := (counts > 0) & (logged > 0)).any():
        _check_ends(log, counts, name)
        return log
    # A table may hold a steady share of each session's bursts, such as those that were measured.
    share = min(1.0, np.median(counts[both] / logged[both]))
    logged = np.nan_to_num(logged).clip(0).astype(int)
    missing = (counts == 0) & ((1 - share) ** logged < 0.01)
    chance = bdtr(counts.clip(max=logged), logged, min(share, 0.95))
    short = both & (counts < 0.8 * share * logged) & (chance < 1e-3)
    kept = _like_neighbours(~missing, (logged > 0) | (counts > 0))[0]
    # The table may begin or end in the middle of a session.
    (first, last), inside = np.flatnonzero(counts)[[0, -1]], mjd[np.isfinite(session)]
    begins = short[first] and (inside.min() - log.starts_mjd[first]) * 24 > 0.2 * log.hours[first]
    ends = short[last] and (log.ends_mjd[last] - inside.max()) * 24 > 0.2 * log.hours[last]
    cut = log.changed(kept).between(
        inside.min() if begins else -math.inf, inside.max() if ends else math.inf
    )
    if missing.any() or begins or ends:
        rows, hours = log.table["row"][missing | short], log.hours.sum()
        warn(
            "sessions-not-tabulated",
            f"{log.name} counts bursts that {name} lacks, in {counted(len(rows), 'session')} (row "
            f"{listed(rows)}). So {hours - cut.hours.sum():.3g} of its {hours:.3g} h are left out.",
        )
    short[[first, last]] &= [
        not (begins or (ends and first == last)),
        not (ends or (begins and first == last)),
    ]
    if share < 0.8 or short.any():
        warn(
            "fewer-bursts-than-logged",
            f"{name} has {counts[both].sum():,} bursts in sessions for which {log.name} counts "
            f"{logged[both].sum():,}. The rates are of those in the table.",
        )
    return cut


def _check_ends(log: Log, counts: Integers, name: str) -> None:
    """A source fades over days. One that stops in full flow is likelier a table that stops."""
    mean_rate = counts.sum() / log.hours.sum()
    for side, order in (
        ("after the last", slice(None, None, -1)),
        ("before the first", slice(None)),
    ):
        hours, idle = log.hours[order], int(np.argmax(counts[order] > 0))
        rate = counts[order][idle] / hours[idle]
        if idle > 1 and rate >= mean_rate and rate * hours[:idle].sum() > 3 * _SURELY_SOME:
            warn(
                "log-outlasts-table",
                f"{log.name} has {counted(idle, 'session')} ({hours[:idle].sum():.3g} h) {side} "
                f"burst of {name}, and they count as empty. If the table does not cover them, "
                "remove them, or give the log a column n_bursts.",
            )


def _require_one_receiver(log: Log, counts: Integers) -> None:
    """A receiver that saw nothing, where another saw much, is not the table's."""
    sessions = pd.DataFrame({"bursts": counts, "hours": log.hours})
    groups = sessions.groupby(log.table["receiver"]).sum()
    seeing = groups[groups["bursts"] > 0]
    blind_hours = groups["hours"].sum() - seeing["hours"].sum()
    if len(seeing) and blind_hours * seeing["bursts"].sum() / seeing["hours"].sum() > _SURELY_SOME:
        choices = "; ".join(
            f"{option} ({x['bursts']:,.0f} bursts in {x['hours']:.3g} h)"
            for option, x in groups.iterrows()
        )
        raise InputError(
            f"{log.name} has sessions of several receivers or sources, and the bursts are not from "
            f"all of them, so the hours are not known. Choose with one of: {choices}."
        )


def has_preset_hours(survey: Survey) -> bool:
    if survey.name not in _SAMPLES:
        return False
    return survey.telescope.hours_observed == load_survey(survey.name).telescope.hours_observed


def with_own_hours(
    survey: Survey, selection: RowSelection, fluences_jy_ms: Floats, log: Log | None
) -> Survey:
    """For bursts that cannot be placed in a `log`: without the hours, if they are other bursts'."""
    hours, doubt = survey.telescope.hours_observed, ""
    if hours is None or survey.catalogue.keep_hours:
        return survey
    if has_preset_hours(survey) and not log:
        rows, brightest_jy_ms = _SAMPLES[survey.name or ""]
        whose = (
            f"The {hours:g} hours of {survey.name} are those of its {rows:,} bursts, and this table"
        )
        # Copies of a sample differ by a repeated row or two, and in their rounding.
        if abs(len(fluences_jy_ms) - rows) > 0.01 * rows:
            doubt = f"{whose} has {len(fluences_jy_ms):,}. Give its own with --hours."
        elif abs(np.fmax.reduce(fluences_jy_ms) / brightest_jy_ms - 1) > 0.02:
            doubt = f"{whose} has other fluences. Give its own with --hours."
    elif log or survey.name not in _SAMPLES:  # hours that replace a preset's are for this selection
        for condition in selection.conditions:
            is_logged = log and condition.column.name in log.selected_by
            keeps_sessions = condition.passed.all() or condition.is_of_bursts
            if not (is_logged or keeps_sessions or _names_sample(condition)):
                doubt = _which_hours(condition, f"a total of {hours:g} hours")
                doubt += " If these are the selection's own hours, give --keep-hours."
    return without_hours(survey, doubt) if doubt else survey


def without_hours(survey: Survey, doubt: str) -> Survey:
    note(HOURS_UNKNOWN, f"There is no burst rate. {doubt}")
    return survey.with_telescope(hours_observed=None, sessions=None)


def _names_sample(condition: Condition) -> bool:
    """Whether it picks a source, a paper or a telescope, of which alone a survey's hours are."""
    column, name = condition.column, simplified(condition.column.name)
    groups = categories(RawTable("", [column], np.arange(len(column.cells))))
    is_telescope = any(hardware_noun(*x) == "telescope" for x in groups) or name == "telescope"
    return bool(is_telescope or SOURCE_LABELS.fullmatch(name) or _OF_SAMPLE.fullmatch(name))
