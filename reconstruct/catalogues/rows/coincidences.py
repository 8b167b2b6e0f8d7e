"""Bursts that two telescopes saw at once, found by their times.

Two tables' times for one burst can differ by dispersion, by the light time to the barycentre and
by TDB − UTC. Within a session that is one offset, which drifts slowly, so it is searched for.

Leaving out only the shared bursts would take the brightest from one table. So all of its bursts
go from the time that both were observing: a cut in time biases nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from frbsim.support.arrays import Floats, Mask
from frbsim.tables.units import SECONDS_PER_DAY

# 510 s to the barycentre, 69 s for TDB − UTC, and the delay of DM 3000 at 300 MHz.
LARGEST_OFFSET_S = 720.0
_FASTEST_DRIFT = 1.05e-4  # the Earth's speed over that of light
_SESSION_GAP_S, _LONGEST_STRETCH_S = 3600.0, 4 * 3600.0
_TOLERANCE_S = 0.1  # telescopes time a burst by different components
_COARSEST_S = 5.0
_NEARBY_S = 30.0  # the pairs within this of an offset give the rate of chance ones there
_FALSE_ALARM = 0.002  # for two tables


@dataclass(frozen=True)
class Overlap:
    """`first` and `second` mark each table's bursts from the time that both were observing."""

    shared: int
    offset_s: float
    first: Mask
    second: Mask


def time_step_s(mjd: Floats) -> float:
    """What the times are rounded to; infinite if they cannot tell bursts apart."""
    known = mjd[np.isfinite(mjd)]
    if len(known) < len(mjd) / 2:
        return np.inf
    scaled = known * 10.0 ** np.arange(7)[:, None]
    whole = np.flatnonzero((np.abs(scaled - scaled.round()) < 1e-3).mean(axis=1) > 0.9)
    step_s = SECONDS_PER_DAY / 10.0 ** whole[0] if len(whole) else 0.0
    return step_s if step_s <= _COARSEST_S else np.inf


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
