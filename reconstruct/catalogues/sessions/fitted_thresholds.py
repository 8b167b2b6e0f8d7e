"""The thresholds that a table itself shows, for a fit that must not hang on a stated one.

A day's threshold follows from its faintest bursts (days.py). The survey's own is replaced only if
the bursts' mean fluences end sharply at another level, and their edges close in as they near it. No
roll-off in S/N can imitate that, and in trying, the fit would bend the energy function. Where they
thin out gradually the roll-off is free to follow them, and the threshold hardly matters.
"""

import math

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import FITTED_FACTOR_ERROR, IS_FITTED, SESSION, THRESHOLD_FACTOR
from frbsim.instrument.survey import Survey
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import UNEQUAL_DAYS, note, warn
from reconstruct.catalogues.notations import BELOW_THRESHOLD
from reconstruct.catalogues.rows.classification import as_read, brightness_jy_ms, classify
from reconstruct.catalogues.sessions.days import day_of, day_offsets

# An edge is sharp if the faintest 1.4 √N bursts, and at least 20, lie within this of it in ln.
_SHARP = 0.15
_LEAST_ERROR = 0.02  # a smaller one in the threshold's log is within its rounding
_MOST_STRAYS = 0.01  # as a share of the rows
_NAMED_DAYS = 3
_MOSTLY = 0.4  # of the rows
# Bursts just above crossings are narrow: about half as wide as those that are 1.6 times as bright.
# Above a cut that a user has made in the table, they are 0.65 to 0.85 as wide.
_JUST_ABOVE, _BRIGHTER, _NARROWING = (0, 0.1), (0.3, 0.7), 0.6
_FAINT_SHARE = 0.05  # of the bursts lie under a search's limit
_BLIND = 5  # a session may be blind if it would have found this many times fewer of the bursts
_TELLING = 3  # but not if this many were due in it, for then its silence does say something


def with_fitted_thresholds(classified: pd.DataFrame, survey: Survey) -> tuple[pd.DataFrame, Survey]:
    """Both as they were, unless the table shows other thresholds than those stated."""
    if survey.telescope.threshold_jy_ms is None:
        return classified, survey
    if "mjd" in classified and THRESHOLD_FACTOR not in classified:
        classified = _with_days(classified, survey)
    if survey.catalogue.kind.needs_threshold and (ln_error := _sharp_edge(classified)):
        stated = survey.telescope.threshold_jy_ms
        shown = float(f"{stated * math.exp(ln_error):.3g}")
        warn(
            "threshold-replaced",
            f"The bursts' mean fluences end sharply at a threshold of {shown:g} Jy ms, so that was "
            f"used in place of the stated {stated:g}. If you expected {stated:g}, check the width "
            "at which it holds (--threshold-width) and what the fluences are averaged over.",
        )
        survey = survey.with_telescope(threshold_jy_ms=shown)
        classified = classify(as_read(classified), survey)
    return classified, with_sensitive_hours(classified, survey)


def with_sensitive_hours(classified: pd.DataFrame, survey: Survey) -> Survey:
    """Without the hours of empty sessions that were too insensitive to show what the source did."""
    sessions = survey.telescope.sessions
    if not (sessions and sessions.thresholds_vary and SESSION in classified):
        return survey
    used, factors = classified[classified["reason"] == ""], np.array(sessions.threshold_factor)
    place, levels = used[SESSION].to_numpy(int), brightness_jy_ms(used, survey.telescope)
    faint = (levels / factors[place]).quantile(_FAINT_SHARE)
    found = levels.count() - np.searchsorted(np.sort(levels.dropna()), faint * factors)
    hours, empty = sessions.hours, np.bincount(place, minlength=len(factors)) == 0
    blind = empty & (_BLIND * found < len(used)) & (found * hours < _TELLING * hours[~empty].sum())
    if not blind.any():
        return survey
    note(
        "blind-sessions",
        f"{counted(int(blind.sum()), 'empty session')} had too high a threshold to show what the "
        f"source did. So N(>E) and the rates are of the other {hours[~blind].sum():.3g} of the "
        f"{hours.sum():.3g} hours.",
    )
    return survey.with_telescope(hours_observed=round(float(hours[~blind].sum()), 6))


def _candidates(classified: pd.DataFrame) -> pd.DataFrame:
    """The rows that some threshold would keep."""
    return classified[classified["reason"].isin(("", BELOW_THRESHOLD))]


def _ln_over_threshold(rows: pd.DataFrame) -> pd.Series:
    """Of the mean fluence between the edges, for the rows that have edges and any width."""
    spans_mhz, timed = rows["nu_2_mhz"] - rows["nu_1_mhz"], rows["width_ms"].notna()
    ratios = rows["observed_fluence_jy_ms_mhz"] / spans_mhz / rows["threshold_jy_ms"]
    return np.log(
        ratios.where((ratios > 0) & (timed | ~timed.any()) & (rows.get(IS_FITTED, 0) == 0))
    )


def _with_days(classified: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    rows = _candidates(classified).dropna(subset="mjd")
    brightness = brightness_jy_ms(rows, survey.telescope)
    levels = [np.log(brightness.where(brightness > 0))]
    # A search stops at an S/N, and a list of crossings also at a mean fluence.
    levels += [_ln_over_threshold(rows)] * survey.catalogue.kind.needs_threshold
    # A stand-in for a width or a bandwidth would blur the limit, so whole rows decide if they can.
    whole = np.isfinite(levels).all(axis=0) & (
        rows["width_ms"].notna() | rows["width_ms"].isna().all()
    )
    if whole.sum() < _MOSTLY * len(rows):
        levels, whole = levels[:1], np.isfinite(levels[0])
    day = day_of(mjd := rows["mjd"].to_numpy(float))
    if not (found := day_offsets(day, [x.where(whole).to_numpy(float) for x in levels])):
        return classified
    factors, errors = np.exp(found[0]).round(3), found[1].round(3)
    odd = np.argsort(-np.abs(found[0]) / np.maximum(errors, 0.05))[:_NAMED_DAYS]
    named = listed(f"{factors[x]:.2g} on MJD {int(mjd[day == x].min())}" for x in odd)
    note(
        UNEQUAL_DAYS,
        "The days differ in their faint limit, so each has its own threshold in the fit: "
        f"{factors.min():.2g} to {factors.max():.2g} times the typical day's ({named}). If the "
        "sensitivity was steady and it is the source that changed, give the table a column "
        "threshold_factor of ones, and compare those times with --epochs.",
    )
    fitted = pd.DataFrame(
        {THRESHOLD_FACTOR: factors[day], FITTED_FACTOR_ERROR: errors[day]}, rows.index
    )
    return classify(as_read(classified).join(fitted).fillna({THRESHOLD_FACTOR: 1.0}), survey)


def _sharp_edge(classified: pd.DataFrame) -> float:
    """ln of the level at which the rows end over the threshold; 0 if it fits, or is not sharp."""
    rows = _candidates(classified)
    levels = np.sort((each := _ln_over_threshold(rows)).dropna().to_numpy(float))
    gaps = np.diff(levels[: 2 + int(_MOST_STRAYS * len(levels))], prepend=-np.inf)
    count = max(20, int(1.4 * math.sqrt(len(levels))))
    if len(levels) < 2 * count:
        return 0.0
    levels = levels[np.flatnonzero(gaps > _SHARP)[-1] :]
    # The edge lies a little under the faintest burst, by about the spacing of the next ones.
    spacing = levels[5] - levels[0]
    edge, is_sharp = levels[0] - spacing / 2, levels[count] - levels[0] < _SHARP
    near, brighter = (
        (rows["nu_2_mhz"] - rows["nu_1_mhz"])[(each - levels[0]).between(*x)].median()
        for x in (_JUST_ABOVE, _BRIGHTER)
    )
    is_threshold = is_sharp and (edge < 0 or near < _NARROWING * brighter)
    return float(edge) if is_threshold and abs(edge) > max(_LEAST_ERROR, spacing) else 0.0
