"""One clock for the bursts and their sessions.

A log is kept at the telescope, and bursts are often timed at the solar system's barycentre:

    t_bary − t_site = r · n / c  (+ 69.184 s, if t_bary is in TDB),

with r the Earth's position and n the direction of the source. If n is known, that is computed.
If not, the offsets are those that put most bursts inside their sessions, while changing from one
session to the next no faster than the Earth's motion allows. A session is moved, never stretched.
"""

import re

import numpy as np

from frbsim.instrument.sessions import SLACK_S
from frbsim.instrument.survey import Source
from frbsim.support.arrays import Floats, Integers
from frbsim.support.message_text import counted
from frbsim.support.notices import note, warn
from frbsim.tables.cells import some_numbers
from frbsim.tables.raw import RawColumn
from frbsim.tables.roles import COMMON, VAGUE, TypedTable
from frbsim.tables.times import parse_moments, some_mjds
from frbsim.tables.units import SECONDS_PER_DAY
from reconstruct.catalogues.sessions.logs import BARYCENTRIC, Log

# Dispersion and the authors' own conversions leave times this far from the exact ones.
_CLOSE_S = 30.0
_TDB_MINUS_UTC_S = 69.184  # since 2017; each earlier leap second is well within the slack
_FASTEST_DRIFT_S_PER_DAY = 8.7  # the Earth's speed over that of light
_OFFSETS_S = np.arange(-SLACK_S, SLACK_S + 1)
# What times are rounded to: decimals of a day, parts of an hour, or an MJD in single precision.
_STEPS_S = (86_400, 8640, 3600, 864, 600, 337.5, 86.4, 60, 10, 8.64, 1, 0.864, 0.1, 0.0864)
# A move must bring in all but this share of the bursts that lay just outside.
_LEFT_OUTSIDE = 0.25
_FEW_OUTSIDE = 0.02  # of all the bursts
_OF_A_SESSION = re.compile("start|end|stop|session|err|unc", re.IGNORECASE)


def rounding_step_s(mjd: Floats) -> float:
    """What nearly all these times are rounded to; 0 if they are finer than any such step."""
    seconds = mjd[np.isfinite(mjd)][:2000] % 1 * SECONDS_PER_DAY
    for step_s in _STEPS_S if len(seconds) else ():
        if np.mean(np.abs((seconds + step_s / 2) % step_s - step_s / 2) < 1e-3) > 0.9:
            return step_s
    return 0.0


def holds_arrival_times(column: RawColumn) -> bool:
    """Whole days do not, nor do the starts of the bursts' sessions."""
    mjd = some_mjds(column)
    return bool((mjd % 1).any()) and len(np.unique(mjd)) > 0.6 * len(mjd)


def choose_times(table: TypedTable, log: Log | None) -> None:
    """Leave one option for the arrival times. Of several clocks, it is the log's."""
    role, raw = table.schema.roles["mjd"], table.raw
    if "mjd" in table.named:
        return

    def tells_bursts_apart(column: RawColumn) -> bool:
        is_date = (mjd := some_mjds(column)).size and not (mjd % 1).any()
        return bool(is_date and table.options["time_of_day"]) or holds_arrival_times(column)

    ranked = [x for x in role.candidates(raw.columns) if x[1].has_values()]
    ranked = [(rank, x) for rank, x in ranked if rank <= COMMON or tells_bursts_apart(x)]
    if not ranked:  # any free column of dates or of MJDs
        taken = [x for columns in table.options.values() for x in columns]
        free = (x for x in raw.columns[:100] if x not in taken and not role.unit_of(x))
        # Other numbers than an MJD, such as a frequency in Hz, could pass for a Unix time.
        free = (
            x
            for x in free
            if not _OF_A_SESSION.search(x.name) and not (some_numbers(x.cells, 20) > 1e5).any()
        )
        ranked = [(VAGUE, x) for x in free if tells_bursts_apart(x)]
    if log and len(ranked) > 1:
        ranked = [(-_agreement(x, table.marks, log), x) for _, x in ranked]
    best = min((rank for rank, _ in ranked), default=None)
    table.options["mjd"] = [column for rank, column in ranked if rank == best]


def _agreement(column: RawColumn, marks: set[str], log: Log) -> int:
    """Twice the bursts that it puts inside the sessions, and one if the labels agree."""
    mjd = parse_moments(column.cells, marks, column.name).values
    inside = int(np.isfinite(log.sessions.index_of(mjd, _CLOSE_S)).sum())
    return 2 * inside + (bool(BARYCENTRIC.search(column.name)) == bool(log.is_barycentric))


def aligned(log: Log, mjd: Floats, label: str, source: Source) -> tuple[Log, float]:
    """The log on the clock of these times, and how many seconds a burst may lie outside a session.

    `label` is that of the times' column.
    """
    mjd = np.sort(mjd[np.isfinite(mjd)])
    rounding_s = rounding_step_s(mjd) / 2
    close_s = _CLOSE_S + rounding_s

    def outside(offsets_s: Floats, slack_s: float = close_s) -> int:
        """The bursts that lie near a session, but in none."""
        return near - int(np.isfinite(_moved(log, offsets_s).sessions.index_of(mjd, slack_s)).sum())

    near = int(np.isfinite(log.sessions.index_of(mjd, SLACK_S + rounding_s)).sum())
    offsets_s: Floats = np.zeros(len(log))
    how = "as the bursts' times show"
    if strays := outside(offsets_s):
        fitted_s = _fitted_offsets_s(log, mjd, rounding_s)
        if outside(fitted_s) <= _LEFT_OUTSIDE * strays:
            offsets_s, strays = fitted_s, outside(fitted_s)
    is_exact = False
    if source.ra_deg is not None:
        conversions = _conversions_s(log, label, source)
        exact_s = min(conversions, key=lambda x: (outside(x), outside(x, rounding_s + 1)))
        if is_exact := outside(exact_s) <= strays + _FEW_OUTSIDE * near:
            offsets_s, how = exact_s, "from the source's position"
        else:
            warn(
                "position-disagrees",
                f"No conversion for ra_deg {source.ra_deg:g} and dec_deg {source.dec_deg:g} puts "
                f"the bursts in the sessions of {log.name}, so it is not used. Check the position.",
            )
    if offsets_s.any():
        (note if is_exact else warn)(
            "clocks-differ",
            f"The clocks of '{label}' and {log.name} differ, as barycentric times and a "
            f"telescope's do. {counted(int(np.count_nonzero(offsets_s)), 'session')} moved by "
            f"{offsets_s.min():.0f} to {offsets_s.max():.0f} s, {how}."
            + " For the exact offsets, give ra_deg and dec_deg under [source]."
            * (source.ra_deg is None),
        )
    # A lone burst just outside shows a slip in the log. Many show time that it does not cover.
    is_loose = not is_exact and strays <= _FEW_OUTSIDE * near
    return _moved(log, offsets_s), SLACK_S + rounding_s if is_loose else close_s


def _moved(log: Log, offsets_s: Floats) -> Log:
    days = offsets_s / SECONDS_PER_DAY
    return log.changed(start=log.starts_mjd + days, end=log.ends_mjd + days)


def _fitted_offsets_s(log: Log, mjd: Floats, rounding_s: float) -> Floats:
    """For each session, the middle of the offsets that are part of some best path through all."""
    from scipy.ndimage import maximum_filter1d  # slow to import

    def before(limits_mjd: Floats, margin_s: float) -> Integers:
        return np.searchsorted(mjd, limits_mjd[:, None] + (_OFFSETS_S + margin_s) / SECONDS_PER_DAY)

    def best_until(counts: Integers, reaches: Integers) -> Integers:
        """The most bursts that the sessions up to each can hold, given its own offset."""
        totals = counts.copy()
        for place, reach in enumerate(reaches.clip(max=len(_OFFSETS_S)), 1):
            totals[place] += maximum_filter1d(totals[place - 1], 2 * reach + 1, mode="nearest")
        return totals

    def middles_s(scores: Integers) -> Floats:
        best = np.cumsum(scores == scores.max(axis=1, keepdims=True), axis=1)
        return _OFFSETS_S[np.argmax(2 * best >= best[:, -1:], axis=1)]

    held = before(log.ends_mjd, rounding_s) - before(log.starts_mjd, -rounding_s)
    reaches = np.diff(np.floor(_FASTEST_DRIFT_S_PER_DAY * log.starts_mjd)).astype(np.intp)
    shared_s = middles_s(
        best_until(held, reaches) + best_until(held[::-1], reaches[::-1])[::-1] - held
    )
    # A session whose own start was misstated moves alone, if it can then hold all its bursts.
    sessions = _moved(log, shared_s).sessions
    nearest, close = (sessions.index_of(mjd, x + rounding_s) for x in (SLACK_S, _CLOSE_S))
    own, inside = (np.bincount(x[x >= 0].astype(int), minlength=len(log)) for x in (nearest, close))
    return np.where((inside < own) & (held.max(axis=1) == own), middles_s(held), shared_s)


def _conversions_s(log: Log, label: str, source: Source) -> list[Floats]:
    """Each offset that the two clocks could have, the likeliest by their labels first."""
    from astropy.coordinates import get_body_barycentric  # slow to import
    from astropy.time import Time

    ra, dec = np.radians(np.array([source.ra_deg, source.dec_deg], dtype=float))
    direction = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    times = Time((log.starts_mjd + log.ends_mjd) / 2, format="mjd", scale="tdb")
    earth = get_body_barycentric("earth", times, ephemeris="builtin")
    light_s = direction @ earth.xyz.to_value("lsec")
    later = [light_s + _TDB_MINUS_UTC_S, light_s][:: -1 if "utc" in label.lower() else 1]
    same, earlier = [np.zeros(len(log))], [-x for x in later]
    if BARYCENTRIC.search(label) and log.is_barycentric is False:
        return later + same + earlier
    return same + later + earlier
