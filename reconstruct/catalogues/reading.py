"""Read a catalogue for a survey: the steps in order, so that a refusal gives the first cause."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.kinds import NONE
from frbsim.instrument.sessions import Sessions
from frbsim.instrument.survey import Conventions, Source, Survey
from frbsim.support.arrays import Floats, Integers
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import Notices, collecting, detail, note, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.files import TableLike as TableLike
from frbsim.tables.files import read_table
from frbsim.tables.raw import RawTable
from reconstruct.catalogues.columns.dialects import Dialect, from_burstfit, recognise_dialect
from reconstruct.catalogues.columns.layout import (
    SpectralColumns,
    burst_columns,
    burst_schema,
    lay_out,
)
from reconstruct.catalogues.injections import with_injections_read
from reconstruct.catalogues.notations import SPANS
from reconstruct.catalogues.rows.classification import classify, with_nominal_threshold
from reconstruct.catalogues.rows.components import check_repeats
from reconstruct.catalogues.rows.measurements import (
    EXCLUDED,
    SIDE_LOBE,
    SUMMARY,
    UNREAD_TIMES,
    BurstRows,
    measure,
)
from reconstruct.catalogues.rows.merging import count_once
from reconstruct.catalogues.rows.selection import SIGN, RowSelection, check_one_source, select_rows
from reconstruct.catalogues.screening import plausibility
from reconstruct.catalogues.screening.mixed_telescopes import MIXED_TELESCOPES
from reconstruct.catalogues.screening.table_checks import check_bursts
from reconstruct.catalogues.sessions import exposure, thresholds
from reconstruct.catalogues.sessions.clock import choose_times
from reconstruct.catalogues.sessions.logs import Log, is_log

_FOR_THRESHOLD = "which the threshold needs; without a threshold, only the edges are fitted"
_FOR_OTHER_KINDS = "without which only edges at a threshold can be fitted"
_FOR_SYMMETRY = "which symmetrising the edges needs; --no-symmetrise turns that off"
_HOURS_AGREE = 0.05


@dataclass(frozen=True)
class Reading:
    """A catalogue in the standard columns. How it was read, and what looks wrong, are notices.

    `table` has a row for every selected burst: `id`, `mjd`, `nu_low_mhz`, `nu_high_mhz`,
    `nu_peak_mhz`, `width_ms`, `fluence_jy_ms`, `reason`, which is "" unless the row's own cells
    rule it out, those of `EXTRA_COLUMNS` that the source gives, and its `row` there.
    `classify` adds the discards
    that follow from the telescope.
    A reading of several surveys has no rows of its own, but `parts` by name.
    """

    table: pd.DataFrame
    name: str
    sha256: str
    survey: Survey  # as given, with what only the table can tell, such as its kind of edges
    parts: dict[str, "Reading"] = field(default_factory=dict)


@dataclass(frozen=True)
class Timed:
    """`mjd` and `session`, a position in `sessions`, have shape (bursts,) and are in time order."""

    name: str
    sha256: str  # of both tables
    mjd: Floats
    session: Integers
    sessions: Sessions


def read_catalogue(source: TableLike, survey: Survey) -> Reading:
    """Read a file, a DataFrame or an astropy Table, or raise `InputError` with the cause."""
    raw, sha256 = read_table(source, burst_schema(survey.catalogue))
    survey, log = with_log_read(survey, raw)
    selection = selected(raw, survey.catalogue)
    rows = read_rows(selection.chosen, survey.catalogue, log, survey.telescope.threshold_jy_ms)
    table, survey = for_survey(rows, selection, survey, log)
    return Reading(table, raw.name, sha256 or _content_hash(table), survey)


def read_timed(
    source: TableLike, log_source: TableLike, conventions: Conventions, sky: Source
) -> Timed:
    """Every selected burst that has a time, once, whatever else its row lacks."""
    raw, sha256 = read_table(source, burst_schema(conventions))
    log, conventions = exposure.log_for(log_source, raw, conventions)
    selection = selected(raw, conventions)
    rows = _timed_rows(selection.chosen, conventions, log)
    watched = exposure.exposure_of(log, rows, selection, sky)
    if watched.doubt:
        raise InputError(f"There is no rate. {watched.doubt}")
    kept = ~rows.table["reason"].isin((EXCLUDED, SIDE_LOBE, SUMMARY)).to_numpy()
    if flagged := int((~kept).sum()):
        detail("flagged-rows", f"{counted(flagged, 'row')} left out as flagged, or as no burst")
    merged = conventions.sub_bursts == "merged"
    for group in rows.groups:
        kept[[row for row in group.rows if row not in group.parts[: 1 if merged else None]]] = False
    if rows.groups and merged:
        detail("components-merged", f"{counted(len(rows.groups), 'burst')} merged from components")
    mjd = rows.burst_times() if merged else rows.table["mjd"]
    bursts = exposure.placed(
        watched, raw.name, rows.table.assign(mjd=mjd, reason=np.where(kept, "", SUMMARY))
    )
    bursts = bursts.query("reason == ''").dropna(subset="mjd").sort_values("mjd", kind="stable")
    mjd, session = bursts["mjd"].to_numpy(), bursts["session"].to_numpy(np.intp)
    digest = hashlib.sha256(f"{sha256 or mjd.tolist()}{log.sha256}".encode()).hexdigest()
    return Timed(raw.name, digest, mjd, session, watched.log.sessions)


def with_files_read(survey: Survey) -> Survey:
    """The survey with data in place of the paths of its log and its injections."""
    survey, log = with_log_read(survey, None)
    for key, bound in survey.catalogue.select.items():
        if log and (sign := SIGN.search(key)) and BURST_ROLES["mjd"].rank(key) is not None:
            log = exposure.cut_in_time(log, sign[1], bound, key)
    return with_injections_read(_with_sessions(survey, log.name, log.sessions) if log else survey)


def with_log_read(survey: Survey, bursts: RawTable | None) -> tuple[Survey, Log | None]:
    """The survey with the threshold that its log implies, and the log."""
    telescope = survey.telescope
    if not telescope.log:
        return survey, Log.of(telescope.sessions) if telescope.sessions else None
    log, conventions = exposure.log_for(telescope.log, bursts, survey.catalogue, telescope.band)
    given, hours = telescope.hours_observed, log.hours.sum()
    # Hours that were stated for a whole log, or for a selection, need not be those of this part.
    is_comparable = not (
        survey.catalogue.select or log.is_part or exposure.has_preset_hours(survey)
    )
    if given and is_comparable and not math.isclose(given, hours, rel_tol=_HOURS_AGREE):
        raise InputError(
            f"The survey has {given:g} hours, but the sessions of {log.name} add up to "
            f"{hours:.4g}. Correct the log, or leave out --hours (hours_observed)."
        )
    survey = survey.model_copy(update={"catalogue": conventions}).with_telescope(log=None)
    log, survey = thresholds.with_logged_thresholds(log, survey)
    return survey, log


def selected(raw: RawTable, conventions: Conventions) -> RowSelection:
    if is_log(raw, burst_schema(conventions)):
        raise InputError(
            f"{raw.name} is an observing log, with a row for each session, not a table of bursts. "
            "frbsim inspect shows its sessions. If they are bursts, name a column with --column."
        )
    selection = select_rows(raw, conventions.select, conventions.blinkverse_reference)
    check_one_source(selection.chosen, conventions.columns.get("id"))
    return selection


def read_rows(
    raw: RawTable, conventions: Conventions, log: Log | None, threshold_jy_ms: float | None
) -> BurstRows:
    raw, dialect = recognise_dialect(raw)
    columns = burst_columns(raw, conventions)
    choose_times(columns, log)
    spectra = lay_out(columns, dialect, conventions)
    return measure(columns, spectra, conventions, has_threshold=threshold_jy_ms is not None)


def for_survey(
    rows: BurstRows, selection: RowSelection, survey: Survey, log: Log | None
) -> tuple[pd.DataFrame, Survey]:
    """The standard table, and the survey that it implies; or a refusal."""
    name, notation = rows.name, rows.spectra.notation
    plausibility.check_survey(survey)
    notation.check_band(rows, survey)
    survey = _implied_survey(rows, survey)
    _require_columns(rows, survey)
    if not survey.catalogue.discard_bad_rows:
        rows.refuse_bad_rows()
    elif bad_rows := sorted(rows.verdicts.bad_rows):
        places = listed(map(rows.columns.raw.place, bad_rows))
        warn("bad-rows", f"{name}: {counted(len(bad_rows), 'bad row')} left out: {places}.")

    table = from_burstfit(name, notation.in_band(rows, survey), rows.spectra.dialect, survey)
    table, survey = thresholds.with_listed_thresholds(name, table, survey)
    table, survey = _with_exposure(table, rows, selection, survey, log)
    table = count_once(rows, table, survey)
    if not (rows.groups and survey.catalogue.sub_bursts == "separate"):
        check_repeats(name, table, has_ids="id" in rows.columns)
    stated, survey = survey, with_nominal_threshold(survey, table)
    if survey != stated:
        note(
            "nominal-threshold",
            f"The survey has no threshold, so a nominal {survey.telescope.threshold_jy_ms:g} Jy ms "
            "was taken from the faintest bursts. It only sets the unit of the roll-off's S/N.",
        )
    survey = with_injections_read(survey, has_widths=bool(table["width_ms"].notna().any()))

    classified = classify(table, survey)
    used = classified[classified["reason"] == ""]
    plausibility.require_like_thresholds(name, classified, survey.telescope)
    check_bursts(name, classified, survey)
    plausibility.check_units(rows.columns, used, are_known=bool(rows.spectra.dialect.name))
    plausibility.check_threshold(rows.columns, used)
    plausibility.check_injections(name, used, survey.telescope)
    return table, survey


def _with_exposure(
    table: pd.DataFrame, rows: BurstRows, selection: RowSelection, survey: Survey, log: Log | None
) -> tuple[pd.DataFrame, Survey]:
    """The table with `session` if there is a log, and the survey with the hours of these bursts."""
    if log and (table["mjd"] % 1 > 0).any():
        watched = exposure.exposure_of(log, rows, selection, survey.source)
        table = exposure.placed(watched, rows.name, table)
        table, sessions = thresholds.with_session_factors(table, watched.log.sessions)
        if watched.doubt:
            return table.drop(columns="session"), exposure.without_hours(survey, watched.doubt)
        return table, _with_sessions(survey, log.name, sessions)
    if log:
        problem = f"{rows.name} has no arrival times, so its bursts cannot be placed in the log"
        if log.sessions.thresholds_vary:
            raise InputError(f"{problem}, whose thresholds vary. Give --column mjd=NAME.")
        warn("no-times", f"{problem}, which gives only the hours observed.")
        survey = _with_sessions(survey, log.name, log.sessions).with_telescope(sessions=None)
    return table, exposure.with_own_hours(survey, selection, table["fluence_jy_ms"].to_numpy(), log)


def _with_sessions(survey: Survey, name: str, sessions: Sessions) -> Survey:
    hours, given = round(float(sessions.hours.sum()), 6), survey.telescope.hours_observed
    text = f"{name} gives {counted(len(sessions), 'session')}, and {hours:.4g} hours."
    if given and not math.isclose(given, hours, rel_tol=0.02):
        text += f" They replace the survey's {given:g}."
    note("sessions", text)
    return survey.with_telescope(sessions=sessions, hours_observed=hours)


def _timed_rows(raw: RawTable, conventions: Conventions, log: Log) -> BurstRows:
    """Only what is said of times and telescopes bears on a rate."""
    try:
        with collecting() as said:
            rows = read_rows(raw, conventions, log, None)
    except InputError:  # whatever is wrong, the times and the ids may be right
        with collecting() as said:
            choose_times(columns := burst_columns(raw, conventions), log)
            columns.use("mjd", "id", "component")
            spectra = SpectralColumns(NONE, (), Dialect())
            rows = measure(columns, spectra, conventions, has_threshold=False)
    if "mjd" not in rows.columns or not (rows.table["mjd"] % 1 > 0).any():
        raise InputError(
            f"{raw.name} has no arrival times: MJDs with decimals, or dates with times of day. Its "
            f"columns are {raw.column_list()}. If they are among them, give --column mjd=NAME."
        )
    Notices([x for x in said.warnings if x.code in (MIXED_TELESCOPES, UNREAD_TIMES)]).pass_on()
    detail("column", f"times: column '{rows.columns.label('mjd')}'")
    return rows


def _implied_survey(rows: BurstRows, survey: Survey) -> Survey:
    """`catalogue.edges` stays None if neither the user nor the table says what the edges mean."""
    given, spectra, notation = survey.catalogue, rows.spectra, rows.spectra.notation
    stated, changes = given.model_fields_set, dict[str, Any]()
    if given.edges is None and spectra.stated_kind:
        changes["catalogue.edges"] = str(spectra.stated_kind)
    if spectra.edge_fraction and "edge_fraction" not in stated:
        changes["catalogue.edge_fraction"] = spectra.edge_fraction
    if given.symmetrise_edges and notation.pairs != SPANS:
        changes["catalogue.symmetrise_edges"] = False
        note("not-symmetrised", "The table has no measured edges to symmetrise.")
    if given.fluence_over == "burst" and (spectra.over_band or not spectra.pair):
        if "fluence_over" not in stated or spectra.dialect.whole_gaussian:
            changes["catalogue.fluence_over"] = "band"
            note("fluence-over", "The table's fluences were taken as averaged over the band.")
        elif not spectra.pair:
            warn(
                "no-bandwidths",
                f"{rows.name}: the fluences are averaged over each burst, but no bandwidths are "
                "read. The band's width stands in for them, so the energies are upper limits.",
            )
        else:
            warn(
                "fluence-over",
                f"{rows.name}: {spectra.dialect.name or 'the table'}'s fluences are averaged over "
                "the band, but the survey says over the burst. Unless converted, they need "
                "--fluence-over band.",
            )
    elif "fluence_over" not in stated and notation.states_fluence_over:
        note(
            "fluence-over",
            "The table's fluences were taken as averaged between each burst's edges. If they are "
            "averaged over the band, give --fluence-over band.",
        )
    survey = survey.changed(changes) if changes else survey
    if "catalogue.edges" in changes:
        how = f"--edges {spectra.stated_kind} ({survey.catalogue.kind.meaning(survey)})"
        note("kind-from-columns", f"The table was read as {how}, going by its columns.")
    if not survey.catalogue.kind.needs_threshold and "width" not in rows.columns:
        note(
            "no-widths",
            "No widths were found, so every burst has the same threshold. If the table has them, "
            "give --column width=NAME.",
        )
    return survey


def _require_columns(rows: BurstRows, survey: Survey) -> None:
    columns, raw = rows.columns, rows.columns.raw
    for role in sorted(rows.needed, key=("width", "fluence", "nu_peak").index):
        why = _FOR_THRESHOLD if survey.catalogue.kind.needs_threshold else _FOR_OTHER_KINDS
        why, own = _FOR_SYMMETRY if role == "nu_peak" else why, BURST_ROLES[role].own
        empty = [x.name for _, x in BURST_ROLES[role].candidates(raw.columns) if not x.has_values()]
        if role not in columns and not empty:
            raise InputError(
                f"{raw.name} has no column for {role} ({own}), {why}. Its columns are "
                f"{raw.column_list()}. If it is among them, name it with --column {role}=NAME."
                + columns.hint(role)
            )
        if role not in columns or (rows.table[own].isna().all() and not rows.verdicts.bad_rows):
            raise InputError(
                f"{raw.name}: '{columns.label(role) if role in columns else empty[0]}' holds no "
                f"measured {role}, {why}. If another column does, give --column {role}=NAME."
            )


def _content_hash(table: pd.DataFrame) -> str:
    """For a table that has no file: a hash of the values that were read."""
    digest = hashlib.sha256("\n".join(table["id"].tolist()).encode(errors="replace"))
    digest.update(table.select_dtypes(float).to_numpy(dtype="<f8").tobytes())
    return digest.hexdigest()
