"""Each burst's session, and its threshold where that varies: from a log, or from its own row."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import SESSION, THRESHOLD_FACTOR
from frbsim.instrument.sessions import SLACK_S, Sessions
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from reconstruct.catalogues.implied_survey import ImpliedSurvey
from reconstruct.catalogues.rows.components import Group
from reconstruct.catalogues.rows.measurements import LISTED_THRESHOLD

OUTSIDE_SESSIONS, NO_TIME = "outside every session of the log", "no time to place it in the log"
# One threshold, printed to a figure or two and divided by a rounded width, scatters this much.
_ROUNDING = 0.15


def with_thresholds(
    name: str, table: pd.DataFrame, groups: list[Group], survey: Survey
) -> tuple[pd.DataFrame, ImpliedSurvey]:
    """The table with `session` if there is a log, and `threshold_factor` if thresholds vary."""
    implied = ImpliedSurvey(survey, [], [])
    if LISTED_THRESHOLD in table:
        table, implied = _from_column(name, table, survey)
    sessions = implied.survey.telescope.sessions
    if sessions is None:
        return table, implied
    mjd = table["mjd"].to_numpy(copy=True)
    for group in groups:
        # Journals print a burst's time on its first row only.
        rows = [*group.parts, *([] if group.whole is None else [group.whole])]
        mjd[rows] = np.fmin.reduce(mjd[rows])
    if np.isnan(mjd).all() and not sessions.thresholds_vary:
        implied.warnings.append(f"{name} has no times, so the log gives only the hours observed.")
        return table, _changed(implied, sessions=None)
    table = placed_in(sessions, name, table, mjd, implied.warnings)
    if THRESHOLD_FACTOR in table and not sessions.thresholds_vary:
        own = table.groupby(SESSION)[THRESHOLD_FACTOR].median().reindex(range(len(sessions)))
        factors = own.fillna(own.median()).to_numpy()
        times = np.array([sessions.start_mjd, sessions.end_mjd])
        implied = _changed(implied, sessions=Sessions.of(times[0], times[1], factors))
    elif THRESHOLD_FACTOR not in table and set(sessions.threshold_factor) != {1}:
        factors = np.append(sessions.threshold_factor, 1.0)
        table[THRESHOLD_FACTOR] = factors[table[SESSION].fillna(-1).to_numpy(dtype=int)]
    return table, implied


def placed_in(
    sessions: Sessions, name: str, table: pd.DataFrame, mjd: Floats, warnings: list[str]
) -> pd.DataFrame:
    """With `session`. The log's hours do not cover a burst outside it, so that one is discarded."""
    table = table.assign(**{SESSION: sessions.index_of(mjd)})
    used = (table["reason"] == "").to_numpy()
    stray = used & table[SESSION].isna().to_numpy()
    if not stray.any():
        return table
    bursts = zip(table["id"][stray], mjd[stray], strict=True)
    named = listed(
        f"{x} at MJD {time:.5f}" if time > 0 else f"{x} has no time" for x, time in bursts
    )
    problem = (
        f"{name}: {stray.sum():,} of {counted(int(used.sum()), 'burst')} cannot be placed within "
        f"{SLACK_S:g} s of a session of the log ({named})."
    )
    if 2 * stray.sum() > used.sum():
        raise InputError(
            f"{problem} Check that it is this table's log, that its times are UTC, and that the "
            "bursts' MJDs have their decimals (--column mjd=NAME)."
        )
    warnings.append(f"{problem} They are discarded. If sessions are missing, add them to the log.")
    reasons = np.where(np.isnan(mjd), NO_TIME, OUTSIDE_SESSIONS)
    return table.assign(reason=np.where(stray, reasons, table["reason"]).tolist())


def _from_column(
    name: str, table: pd.DataFrame, survey: Survey
) -> tuple[pd.DataFrame, ImpliedSurvey]:
    telescope, implied = survey.telescope, ImpliedSurvey(survey, [], [])
    own = table[LISTED_THRESHOLD].where(table[LISTED_THRESHOLD] > 0)
    table = table.drop(columns=LISTED_THRESHOLD)
    if not own.count() or THRESHOLD_FACTOR in table:
        return table, implied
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
        implied.remarks.append(
            f"The table's thresholds were taken to hold at {width}: {span} Jy ms at "
            f"{telescope.threshold_width_ms:g} ms."
        )
        implied = _changed(implied, threshold_jy_ms=nominal or typical)
    elif abs(np.log(typical / nominal)) > _ROUNDING:
        implied.warnings.append(
            f"{name} has a threshold of {typical:g} Jy ms at {telescope.threshold_width_ms:g} ms, "
            f"but the survey's {nominal:g} was used. If the table is right, give --threshold."
        )
    if varies:
        table[THRESHOLD_FACTOR] = (own / (nominal or typical)).round(9).fillna(1.0)
        if lacking := int((own.isna() & (table["reason"] == "")).sum()):
            implied.warnings.append(
                f"{name}: {nominal or typical:g} Jy ms is taken for {counted(lacking, 'row')} "
                "without a threshold."
            )
    return table, implied


def _changed(implied: ImpliedSurvey, **changes: object) -> ImpliedSurvey:
    return ImpliedSurvey(
        implied.survey.with_telescope(**changes), implied.remarks, implied.warnings
    )
