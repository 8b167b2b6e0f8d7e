"""Read a catalogue for a survey: the steps in order, so that a refusal gives the first cause."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from frbsim.instrument.survey import Role, Survey
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from reconstruct.catalogues.columns.matching import lookalike_hint
from reconstruct.catalogues.formats.files import TableLike as TableLike
from reconstruct.catalogues.formats.files import read_table
from reconstruct.catalogues.formats.labels import OWN_NAMES
from reconstruct.catalogues.implied_survey import ImpliedSurvey, implied_survey
from reconstruct.catalogues.rows.burstfit import from_burstfit
from reconstruct.catalogues.rows.classification import (
    OUTSIDE_BAND,
    classify,
    with_nominal_threshold,
)
from reconstruct.catalogues.rows.measurements import refuse_bad_rows, with_model_edges
from reconstruct.catalogues.rows.merging import count_once
from reconstruct.catalogues.rows.selection import select_rows
from reconstruct.catalogues.rows.thresholds import with_thresholds
from reconstruct.catalogues.sample import Sample, read_sample, sound_edges
from reconstruct.catalogues.screening import band_checks, pile_ups, table_checks
from reconstruct.catalogues.screening.mixed_telescopes import refuse_receiver_edges
from reconstruct.catalogues.screening.repeats import repeat_warnings
from reconstruct.catalogues.screening.unequal_days import unequal_days
from reconstruct.catalogues.survey_files import with_injections_read, with_log_read

_FOR_THRESHOLD = "which the threshold needs; without a threshold, only the edges are fitted"
_WHY_NEEDED: dict[Role, str] = {
    "width": _FOR_THRESHOLD,
    "fluence": _FOR_THRESHOLD,
    "nu_peak": "which symmetrising the edges needs; --no-symmetrise turns that off",
}
_FOR_OTHER_KINDS = "without which only edges at a threshold can be fitted"


@dataclass(frozen=True)
class Reading:
    """A catalogue in the standard columns, with how it was read and what looks wrong.

    `table` has a row for every selected burst: `id`, `mjd`, `nu_low_mhz`, `nu_high_mhz`,
    `nu_peak_mhz`, `width_ms`, `fluence_jy_ms`, `reason`, which is "" unless the row's own cells
    rule it out, and those of `EXTRA_COLUMNS` that the source gives. `classify` adds the discards
    that follow from the telescope. `remarks` are the `notes` on changes to the survey.
    A reading of several surveys has no rows of its own, but `parts` by name.
    """

    table: pd.DataFrame
    name: str
    sha256: str
    warnings: list[str]
    notes: list[str]
    survey: Survey  # as given, with what only the table can tell, such as its kind of edges
    remarks: list[str] = field(default_factory=list)
    parts: dict[str, "Reading"] = field(default_factory=dict)


def read_catalogue(source: TableLike, survey: Survey) -> Reading:
    """Read a file, a DataFrame or an astropy Table, or raise `InputError` with the cause."""
    raw, sha256 = read_table(source, survey.catalogue)
    selected = select_rows(raw, survey.catalogue)
    logged = with_log_read(survey)
    has_threshold = logged.survey.telescope.threshold_jy_ms is not None
    sample = read_sample(selected, survey.catalogue, has_threshold=has_threshold)
    table, implied = check_sample(sample, logged.survey)
    implied = logged.then(implied)
    notes = [*sample.notes, *implied.remarks]
    sha256 = sha256 or _content_hash(table)
    survey, remarks = implied.survey, implied.remarks
    return Reading(table, raw.name, sha256, implied.warnings, notes, survey, remarks)


def check_sample(sample: Sample, survey: Survey) -> tuple[pd.DataFrame, ImpliedSurvey]:
    """The standard table, and the survey that it implies with every warning; or a refusal."""
    raw, measured, name = sample.raw, sample.measured, sample.raw.name
    implied = implied_survey(name, survey, sample.layout, measured.table)
    survey, kind = implied.survey, sample.layout.kind
    telescope, has_edges = survey.telescope, kind.has_measured_edges
    warnings = table_checks.survey_warnings(survey) + sample.warnings + implied.warnings
    if has_edges:
        low, high = sound_edges(sample)
        refuse_receiver_edges(name, measured.table, sample.mixture)
        warnings += band_checks.check_inside_band(name, low, high, telescope)
    _require_columns(sample)
    if not survey.catalogue.discard_bad_rows:
        refuse_bad_rows(raw, measured)
    elif measured.bad_rows:
        places = listed(raw.place(index) for index in sorted(measured.bad_rows))
        warnings.append(f"{name}: {counted(len(measured.bad_rows), 'bad row')} left out: {places}.")

    table, found = _in_band(sample, survey)
    table, timed = with_thresholds(name, table, sample.groups, survey)
    survey, warnings = timed.survey, warnings + found + timed.warnings
    needed = [OWN_NAMES[role] for role in sample.needed]
    needed += ["nu_low_mhz", "nu_high_mhz"] if has_edges else []
    needed += ["width_ms"] if not kind.crosses_threshold and table["width_ms"].count() else []
    table, found = count_once(name, table, sample.groups, survey, needed, measured.has_gap)
    warnings += found
    if not (sample.groups and survey.catalogue.sub_bursts == "separate"):
        warnings += repeat_warnings(name, table, has_ids="id" in sample.matches)

    remarks, final = implied.remarks + timed.remarks, with_nominal_threshold(survey, table)
    if final != survey:
        remarks.append(
            f"The survey has no threshold, so a nominal {final.telescope.threshold_jy_ms:g} Jy ms "
            "was taken from the faintest bursts. It only sets the unit of the roll-off's S/N."
        )
    classified, measured_search = (
        classify(table, final),
        with_injections_read(final, has_widths=bool(table["width_ms"].notna().any())),
    )
    warnings += _checked_bursts(sample, classified, survey)
    warnings += table_checks.injection_warnings(name, classified, measured_search.survey.telescope)
    implied = ImpliedSurvey(final, remarks + sample.mixture.remarks, warnings)
    return table, implied.then(measured_search)


def _in_band(sample: Sample, survey: Survey) -> tuple[pd.DataFrame, list[str]]:
    """The table with all that follows from the band, and warnings."""
    name, telescope, kind = sample.raw.name, survey.telescope, sample.layout.kind
    if kind.lists_running or not kind.has_spectra:
        return with_model_edges(sample.measured.table, survey), []
    if kind.lists_gaussians:
        table = sample.measured.table.copy()
        unseen, warnings = band_checks.check_fits(name, table, telescope)
        table.loc[unseen & (table["reason"] == ""), "reason"] = OUTSIDE_BAND
        table, found = from_burstfit(name, table, sample.layout.dialect, survey)
        return table, warnings + found
    table, warnings = _without_inner_limits(sample, survey)
    edges = []
    for key, limit_mhz, sound in zip(
        ("nu_low_mhz", "nu_high_mhz"), telescope.band_mhz, sound_edges(sample), strict=True
    ):
        moved = pile_ups.at_limits(table[key].to_numpy(), limit_mhz, telescope)
        edges.append(np.where(np.isin(sound, table[key][moved].unique()), limit_mhz, sound))
        table.loc[moved, key] = limit_mhz
    low, high = edges
    gaps = pile_ups.gap_warnings(name, low, high, telescope)
    return table, warnings + gaps + pile_ups.pile_up_warnings(name, low, high, telescope)


def _checked_bursts(sample: Sample, classified: pd.DataFrame, survey: Survey) -> list[str]:
    name, matches = sample.raw.name, sample.matches
    warnings = table_checks.check_discards(name, classified, survey)
    used = classified[classified["reason"] == ""]
    warnings += table_checks.brightest_warnings(name, classified)
    warnings += table_checks.lower_limit_warnings(name, used)
    warnings += filter(None, [unequal_days(classified, survey, name)])
    warnings += table_checks.over_band_warnings(name, used)
    width_has_unit = "width" in matches and bool(matches["width"].unit)
    warnings += table_checks.scale_warnings(name, used, width_has_unit=width_has_unit)
    if not sample.layout.kind.crosses_threshold and survey.telescope.threshold_jy_ms is None:
        has_unit = bool(matches["fluence"].unit or sample.layout.dialect.name)
        warnings += table_checks.nominal_threshold_warnings(name, used, has_unit=has_unit)
    if "nu_peak" in sample.needed:
        warnings += table_checks.check_peaks(name, used)
    return warnings


def _require_columns(sample: Sample) -> None:
    raw = sample.raw
    for role, why in _WHY_NEEDED.items():
        if role not in sample.needed:
            continue
        if role == "fluence" and not sample.layout.kind.crosses_threshold:
            why = _FOR_OTHER_KINDS
        if role not in sample.matches:
            raise InputError(
                f"{raw.name} has no column for {role} ({OWN_NAMES[role]}), {why}. Its columns are "
                f"{raw.column_list()}. If it is among them, name it with --column {role}=NAME."
                + lookalike_hint(raw, role)
            )
        if sample.measured.table[OWN_NAMES[role]].isna().all() and not sample.measured.bad_rows:
            raise InputError(
                f"{raw.name}: '{sample.matches[role].column.name}' holds no measured {role}, "
                f"{why}. If another column does, name it with --column {role}=NAME."
            )


def _without_inner_limits(sample: Sample, survey: Survey) -> tuple[pd.DataFrame, list[str]]:
    """Discard rows like "<1200" in a band from 1150 MHz: neither measured nor clipped there."""
    measured, table = sample.measured, sample.measured.table.copy()
    low, high = table["nu_low_mhz"].to_numpy(), table["nu_high_mhz"].to_numpy()
    low_clipped, high_clipped = survey.telescope.clipped(low, high)
    warnings = []
    for side, values, inner in (
        ("lower", low, measured.low_is_limit & ~low_clipped),
        ("upper", high, measured.high_is_limit & ~high_clipped),
    ):
        if inner.any():
            reason = f"the {side} edge is a limit inside the band"
            table.loc[inner & (table["reason"] == ""), "reason"] = reason
            warnings.append(
                f"{sample.raw.name}: {counted(int(inner.sum()), 'row')} discarded because the "
                f"{side} edge is a limit at {listed(f'{v:g}' for v in np.unique(values[inner]))} "
                "MHz, which is not the band's limit. Losing clipped bursts biases the result: "
                "set --band or --edge-tolerance to match."
            )
    return table, warnings


def _content_hash(table: pd.DataFrame) -> str:
    """For a table that has no file: a hash of the values that were read."""
    digest = hashlib.sha256("\n".join(table["id"].tolist()).encode(errors="replace"))
    digest.update(table.select_dtypes(float).to_numpy(dtype="<f8").tobytes())
    return digest.hexdigest()
