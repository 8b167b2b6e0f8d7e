"""Thresholds that vary, as a log or a table states them."""

import math

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import SESSION, THRESHOLD_FACTOR
from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.support.notices import note, warn
from reconstruct.catalogues.rows.measurements import LISTED_THRESHOLD
from reconstruct.catalogues.sessions.logs import Log

# One threshold, printed to a figure or two and divided by a rounded width, scatters this much.
_ROUNDING = 0.15


def with_logged_thresholds(log: Log, survey: Survey) -> tuple[Log, Survey]:
    """The log with each session's `factor`, and the survey with the threshold for those."""
    if (own := log.thresholds_jy_ms) is None:
        return log, survey
    stated, typical = survey.telescope.threshold_jy_ms, float(np.nanmedian(own))
    if stated and np.ptp(own) == 0 and not math.isclose(stated, typical, rel_tol=0.02):
        raise InputError(
            f"The survey's threshold is {stated:g} Jy ms, but {log.name} gives {typical:g} Jy ms "
            f"for every session. Give --threshold {typical:g}, or take that column from the log."
        )
    nominal = stated if stated and np.ptp(own) != 0 else typical
    note(
        "logged-thresholds",
        f"The thresholds are those of {log.name}, {np.nanmin(own):g} to {np.nanmax(own):g} Jy ms "
        f"at a width of {survey.telescope.threshold_width_ms:g} ms.",
    )
    _warn_of_lacking(log.name, nominal, int(np.isnan(own).sum()), "session")
    factors = np.nan_to_num(own / nominal, nan=1.0)
    return log.changed(factor=factors), survey.with_telescope(threshold_jy_ms=nominal)


def with_session_factors(table: pd.DataFrame, sessions: Sessions) -> tuple[pd.DataFrame, Sessions]:
    """Each takes its threshold factors from the other, if it has none of its own."""
    if THRESHOLD_FACTOR in table and not sessions.thresholds_vary:
        own = table.groupby(SESSION)[THRESHOLD_FACTOR].median().reindex(range(len(sessions)))
        starts, ends = np.array([sessions.start_mjd, sessions.end_mjd])
        return table, Sessions.of(starts, ends, own.fillna(own.median()).to_numpy())
    if THRESHOLD_FACTOR in table or set(sessions.threshold_factor) == {1}:
        return table, sessions
    factors = np.append(sessions.threshold_factor, 1.0)[table[SESSION].fillna(-1).to_numpy(int)]
    return table.assign(**{THRESHOLD_FACTOR: factors}), sessions


def with_listed_thresholds(
    name: str, table: pd.DataFrame, survey: Survey
) -> tuple[pd.DataFrame, Survey]:
    """The table with `threshold_factor` in place of a column of thresholds, if those vary."""
    if LISTED_THRESHOLD not in table:
        return table, survey
    telescope = survey.telescope
    own = table[LISTED_THRESHOLD].where(table[LISTED_THRESHOLD] > 0)
    table = table.drop(columns=LISTED_THRESHOLD)
    if not own.count() or THRESHOLD_FACTOR in table:
        return table, survey
    # A column may hold the threshold at each burst's own width. Without that it is steadier.
    scaled = own / np.sqrt(
        table["width_ms"].where(table["width_ms"] > 0) / telescope.threshold_width_ms
    )
    order = np.argsort(table["mjd"].to_numpy(), kind="stable")
    jitters = [np.log(x.iloc[order].dropna()).diff().abs().mean() for x in (scaled, own)]
    at_own_width = bool(jitters[0] < jitters[1])
    own = scaled if at_own_width else own
    typical, nominal = float(f"{own.median():.3g}"), telescope.threshold_jy_ms
    varies = np.log(own.quantile(0.98) / own.quantile(0.02)) > 2 * _ROUNDING
    if nominal is None or varies:
        width = "each burst's own width" if at_own_width else f"{telescope.threshold_width_ms:g} ms"
        span = f"{own.min():.3g} to {own.max():.3g}" if varies else f"{typical:g}"
        note(
            "listed-thresholds",
            f"The table's thresholds were taken to hold at {width}: {span} Jy ms at "
            f"{telescope.threshold_width_ms:g} ms.",
        )
        survey = survey.with_telescope(threshold_jy_ms=nominal or typical)
    elif abs(np.log(typical / nominal)) > _ROUNDING:
        warn(
            "thresholds-disagree",
            f"{name} has a threshold of {typical:g} Jy ms at {telescope.threshold_width_ms:g} ms, "
            f"but the survey's {nominal:g} was used. If the table is right, give --threshold.",
        )
    if varies:
        table[THRESHOLD_FACTOR] = (own / (nominal or typical)).round(9).fillna(1.0)
        lacking = int((own.isna() & (table["reason"] == "")).sum())
        _warn_of_lacking(name, nominal or typical, lacking, "row")
    return table, survey


def _warn_of_lacking(name: str, threshold_jy_ms: float, count: int, noun: str) -> None:
    if count:
        lacking = f"{counted(count, noun)} without a threshold"
        warn("thresholds-lacking", f"{name}: {threshold_jy_ms:g} Jy ms is taken for {lacking}.")
