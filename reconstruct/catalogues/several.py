"""Read several surveys' tables of one source, so that no burst counts twice.

Two tables' times for one burst can differ by dispersion, by the light time to the barycentre and
by TDB − UTC. Within a session that is one offset, which drifts slowly, so it is searched for.

Leaving out only the shared bursts would take the brightest from one table. So all of its bursts
go from the time that both were observing: a cut in time biases nothing.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.special import pdtrc

from frbsim.instrument.catalogue import SESSION
from frbsim.instrument.survey import Survey, all_bands, distinct_names, require_one_source
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError, about
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.message_text import counted
from frbsim.support.notices import concerning, warn
from frbsim.tables.units import SECONDS_PER_DAY
from reconstruct.catalogues.reading import Reading, TableLike, read_catalogue
from reconstruct.catalogues.sessions.clock import rounding_step_s

_MOST_SAME_ROWS = 0.5
# 510 s to the barycentre, 69 s for TDB − UTC, and the delay of DM 3000 at 300 MHz.
LARGEST_OFFSET_S = 720.0
_FASTEST_DRIFT = 1.05e-4  # the Earth's speed over that of light
_SESSION_GAP_S, _LONGEST_STRETCH_S = 3600.0, 4 * 3600.0
_TOLERANCE_S = 0.1  # telescopes time a burst by different components
_COARSEST_S = 5.0
_NEARBY_S = 30.0  # the pairs within this of an offset give the rate of chance ones there
_FALSE_ALARM = 0.002  # for two tables


def read_several(tables: Sequence[TableLike], surveys: Sequence[Survey]) -> Reading:
    """One reading whose `parts` are the surveys'. One table serves every survey."""
    if len(tables) not in (1, len(surveys)):
        raise InputError(
            f"There are {counted(len(tables), 'table')} and {counted(len(surveys), 'survey')}. "
            "Give a --survey for each table, in the same order, or one table for them all."
        )
    require_one_source(surveys)
    parts = {}
    for place, (name, survey) in enumerate(zip(distinct_names(surveys), surveys, strict=True)):
        with about(name), concerning(survey=name):
            part = read_catalogue(tables[place % len(tables)], survey)
        named = part.survey.model_copy(update={"name": name, "source": surveys[0].source})
        parts[name] = replace(part, survey=named)
    for pair in combinations(list(parts), 2):
        _refuse_same_rows({name: parts[name] for name in pair})
        parts |= _counted_once({name: parts[name] for name in pair})
    return Reading(
        table=next(iter(parts.values())).table[:0],
        name=" and ".join(dict.fromkeys(x.name for x in parts.values())),
        sha256=hashlib.sha256("".join(x.sha256 for x in parts.values()).encode()).hexdigest(),
        survey=all_bands([x.survey for x in parts.values()]),
        parts=parts,
    )


def _refuse_same_rows(pair: dict[str, Reading]) -> None:
    first, second = (
        x.table[["id", "fluence_jy_ms"]].dropna().drop_duplicates() for x in pair.values()
    )
    if len(first.merge(second)) > _MOST_SAME_ROWS * min(len(first), len(second)):
        raise InputError(
            f"{' and '.join(pair)} were given the same rows, which would count twice. Give each "
            "survey its own file, or its own `select` under [catalogue]."
        )


def _counted_once(pair: dict[str, Reading]) -> dict[str, Reading]:
    """The readings that change."""
    names, both = list(pair), " and ".join(pair)
    times = [x.table["mjd"].where(x.table["reason"] == "").to_numpy(float) for x in pair.values()]
    untimed = [k for k, x in pair.items() if np.isinf(time_step_s(x.table["mjd"].to_numpy(float)))]
    if untimed:
        warn(
            "overlap-unchecked",
            f"{both} are taken to share no burst. That could not be checked, as {untimed[0]} has "
            "no times to a second. If they observed at once, leave that time out of one table.",
        )
        return {}
    found, unsure = overlaps(*times) if all(np.isfinite(x).any() for x in times) else ([], 0)
    if unsure:
        warn(
            "possible-overlap",
            f"{both} have bursts within {LARGEST_OFFSET_S / 60:.0f} minutes of each other in "
            f"{counted(unsure, 'session')}, with no more at one offset than chance gives. They are "
            "taken as different bursts, though one or two in a session could be the same.",
        )
    changed = {}
    for side, (name, reading) in enumerate(pair.items()):
        # The table with fewer bursts in a stretch loses it.
        own = [x for x in found if int(x.second.sum() <= x.first.sum()) == side]
        if not own:
            continue
        gone, other = np.any([(x.first, x.second)[side] for x in own], axis=0), names[1 - side]
        largest_s = max(abs(x.offset_s) for x in own)
        shared = (
            f"{both} saw {counted(sum(x.shared for x in own), 'burst')} at once, going by their "
            f"times (which differ by up to {largest_s:.1f} s)."
        )
        table = reading.table.assign(
            reason=reading.table["reason"].mask(gone, f"{other} was observing too")
        )
        if (table["reason"] == "").sum() < MIN_BURSTS_TO_FIT:
            raise InputError(
                f"{shared} Those are not independent, and {name} has too few bursts from other "
                "times. Fit each survey alone."
            )
        warn(
            "shared-bursts",
            f"{shared} So {name}'s {counted(int(gone.sum()), 'burst')} from the time that both "
            "were observing are left out of the fit and of its totals, and it has no rate.",
        )
        survey = reading.survey.with_telescope(hours_observed=None, sessions=None)
        table = table.drop(columns=SESSION, errors="ignore")
        changed[name] = replace(reading, table=table, survey=survey)
    return changed


@dataclass(frozen=True)
class Overlap:
    """`first` and `second` mark each table's bursts from the time that both were observing."""

    shared: int
    offset_s: float
    first: Mask
    second: Mask


def time_step_s(mjd: Floats) -> float:
    """What the times are rounded to; infinite if they cannot tell bursts apart."""
    step_s = rounding_step_s(mjd)
    return step_s if step_s <= _COARSEST_S and np.isfinite(mjd).mean() >= 0.5 else np.inf


def overlaps(first_mjd: Floats, second_mjd: Floats) -> tuple[list[Overlap], int]:
    """The stretches that share bursts, and how many others are near enough in time to have some."""
    tolerance_s = _TOLERANCE_S + time_step_s(first_mjd) + time_step_s(second_mjd)
    first, second = ((x - np.nanmin(first_mjd)) * SECONDS_PER_DAY for x in (first_mjd, second_mjd))
    ours, theirs = (_events(x, tolerance_s) for x in (first, second))
    candidates = [(x, pairs) for x in _stretches(ours) if len((pairs := _pairs(x, theirs))[0])]
    found = []
    for stretch, (times, lags) in candidates:
        shared, offset_s, chance = _best_offset(times, lags, tolerance_s)
        if chance * len(candidates) < _FALSE_ALARM:
            slack_s = 2 * tolerance_s + _FASTEST_DRIFT * _LONGEST_STRETCH_S
            middle_s = offset_s + stretch[[0, -1]].mean()
            inside = np.abs(second - middle_s) <= np.ptp(stretch) / 2 + slack_s
            both = np.array([np.min(second[inside]), np.max(second[inside])]) - offset_s
            own = np.abs(first - both.mean()) <= np.ptp(both) / 2 + slack_s
            found.append(Overlap(shared, offset_s, own, inside))
    return found, len(candidates) - len(found)


def _events(times_s: Floats, tolerance_s: float) -> Floats:
    """Bursts come in close groups, which would make one chance coincidence look like several."""
    times_s = np.sort(times_s[np.isfinite(times_s)])
    return times_s[np.append(True, np.diff(times_s) > 2 * tolerance_s)]


def _stretches(times_s: Floats) -> Iterator[Floats]:
    """Sessions, cut short enough for the offset to drift in a straight line."""
    for session in np.split(times_s, np.flatnonzero(np.diff(times_s) > _SESSION_GAP_S) + 1):
        pieces = (session - session[0]) // _LONGEST_STRETCH_S
        yield from np.split(session, np.flatnonzero(np.diff(pieces)) + 1)


def _pairs(ours: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """Our time and the lag, for each pair that could be one burst."""
    first, last = np.searchsorted(theirs, [ours - LARGEST_OFFSET_S, ours + LARGEST_OFFSET_S])
    times = np.repeat(ours, last - first)
    return times, np.concatenate([theirs[a:b] for a, b in zip(first, last, strict=True)]) - times


def _best_offset(times: Floats, lags: Floats, tolerance_s: float) -> tuple[int, float, float]:
    """The pairs that share the least likely offset, that offset, and the chance of so many."""
    reach = int(np.ceil(_FASTEST_DRIFT * np.ptp(times) / tolerance_s))
    # Tables on one time scale need no search, so a single pair can be telling.
    same = int((np.abs(lags) <= tolerance_s).sum())
    best = _chance(same, (np.abs(lags) <= _NEARBY_S).sum(), len(lags), tolerance_s), same, 0.0
    searched = (2 * reach + 1) * 2 * LARGEST_OFFSET_S / tolerance_s
    for drift in np.linspace(-1, 1, 2 * reach + 1) * _FASTEST_DRIFT:
        offsets = np.sort(lags - drift * (times - times.mean()))
        counts = np.searchsorted(offsets, offsets + 2 * tolerance_s) - np.arange(len(offsets))
        count, offset_s = int(counts.max()), offsets[counts.argmax()] + tolerance_s
        nearby = (np.abs(offsets - offset_s) <= _NEARBY_S).sum()
        chance = searched * _chance(count, nearby, len(lags), tolerance_s)
        best = min(best, (chance, count, offset_s))
    return best[1], float(best[2]), best[0]


def _chance(count: int, nearby: int, every: int, tolerance_s: float) -> float:
    per_s = max((nearby - count) / _NEARBY_S, every / LARGEST_OFFSET_S) / 2
    return float(pdtrc(count - 1, per_s * 2 * tolerance_s)) if count else 1.0
