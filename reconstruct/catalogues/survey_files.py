"""Turn the files that a survey names into data that it holds, so that refits need no file."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions, Survey
from frbsim.support.errors import InputError
from frbsim.support.inputs import note_input
from frbsim.support.message_text import counted
from frbsim.tables.times import parse_moments
from reconstruct.catalogues.columns.matching import find_column
from reconstruct.catalogues.formats.files import TableLike, read_table
from reconstruct.catalogues.formats.raw import RawTable
from reconstruct.catalogues.implied_survey import ImpliedSurvey
from reconstruct.catalogues.injections import injected_from
from reconstruct.catalogues.logs.reading import Log, sessions_of
from reconstruct.catalogues.rows.selection import SIGN, select_rows

_OF_TIME = re.compile("mjd|toa|date|utc", re.IGNORECASE)


def with_files_read(survey: Survey) -> Survey:
    """The survey with data in place of the paths of its log and its injections."""
    return with_injections_read(with_log_read(survey).survey).survey


def with_log_read(survey: Survey) -> ImpliedSurvey:
    """With `sessions` and their hours. What selects the bursts by time or by text selects these."""
    telescope, select = survey.telescope, survey.catalogue.select
    sessions, nominal = telescope.sessions, telescope.threshold_jy_ms
    name, remarks, warnings = "The survey", [], []
    if telescope.log:
        log = selected_log(_noted(telescope.log), select)
        name, warnings, factors = log.name, log.warnings, np.ones(len(log))
        if (own := log.thresholds_jy_ms) is not None and np.isfinite(own).any():
            if nominal is None or np.ptp(own) == 0:
                nominal = float(np.nanmedian(own))
            factors = np.nan_to_num(own / nominal, nan=1.0)
            remarks.append(
                f"The thresholds are those of {name}, {np.nanmin(own):g} to {np.nanmax(own):g} "
                f"Jy ms at a width of {telescope.threshold_width_ms:g} ms."
            )
            if lacking := int(np.isnan(own).sum()):
                warnings.append(
                    f"{name}: {nominal:g} Jy ms is taken for {counted(lacking, 'session')} without "
                    "a threshold."
                )
        sessions = Sessions.of(log.starts_mjd, log.ends_mjd, factors)
    if sessions is None:
        return ImpliedSurvey(survey, [], [])
    sessions = selected_sessions(name, sessions, select)
    hours, given = round(float(sessions.hours.sum()), 6), telescope.hours_observed
    remarks.append(f"{name} gives {counted(len(sessions), 'session')}, and {hours:.4g} hours.")
    if given and not math.isclose(given, hours, rel_tol=0.02):
        remarks[-1] += f" They replace the survey's {given:g}."
    changes = {"log": None, "threshold_jy_ms": nominal, "hours_observed": hours}
    return ImpliedSurvey(survey.with_telescope(sessions=sessions, **changes), remarks, warnings)


def with_injections_read(survey: Survey, *, has_widths: bool = True) -> ImpliedSurvey:
    """With `injected`. It depends on the threshold and the kind of edges, so those come first."""
    path = survey.telescope.injections or survey.telescope.completeness
    if not path:
        return ImpliedSurvey(survey, [], [])
    raw = read_table(_noted(path), Conventions())[0]
    injected, remarks, warnings = injected_from(select_rows(raw, Conventions()), survey, has_widths)
    survey = survey.with_telescope(injected=injected, injections=None, completeness=None)
    return ImpliedSurvey(survey, remarks, warnings)


def selected_log(source: TableLike, select: dict[str, str]) -> Log:
    """The log, with those of the bursts' selections by text for which it has a column."""
    raw, sha256 = read_table(source, Conventions())
    shared = {key: x for key, x in select.items() if not SIGN.search(key) and _has(raw, key)}
    log = sessions_of(select_rows(raw, Conventions(select=shared)))
    return replace(log, sha256=sha256 or log.sha256)


def selected_sessions(name: str, sessions: Sessions, select: dict[str, str]) -> Sessions:
    """Cut to the time that the bursts were selected from, or the rest would count as empty."""
    first, last = -math.inf, math.inf
    for key, bound in select.items():
        if (sign := SIGN.search(key)) and _OF_TIME.search(key):
            mjd = parse_moments(np.array([bound], dtype=object), {"."})[0][0]
            last = np.fmin(last, mjd) if "<" in sign[1] else last
            first = np.fmax(first, mjd) if ">" in sign[1] else first
    if (kept := sessions.between(first, last)) is None:
        raise InputError(f"{name} has no session in the time that --select keeps.")
    return kept


def _noted(path: str) -> Path:
    note_input(file := Path(path).expanduser())
    return file


def _has(raw: RawTable, name: str) -> bool:
    try:
        return bool(find_column(raw, name, ""))
    except InputError:
        return False
