"""`frbsim inspect`: what was read and how, the counts, and a survey file to start from."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, NO_EDGES, TYPES
from frbsim.instrument.kinds import Kind
from frbsim.instrument.survey import Conventions, Survey
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from reconstruct.catalogues.formats.files import read_file
from reconstruct.catalogues.formats.raw import RawTable
from reconstruct.catalogues.inspection.blinkverse import sample_lines
from reconstruct.catalogues.inspection.survey_file import guessed_telescope, survey_file
from reconstruct.catalogues.logs.reading import is_log, sessions_of
from reconstruct.catalogues.reading import check_sample
from reconstruct.catalogues.rows.classification import classify
from reconstruct.catalogues.rows.selection import blinkverse_samples, is_blinkverse, select_rows
from reconstruct.catalogues.sample import read_sample, sound_edges
from reconstruct.catalogues.screening.pile_ups import unclipped_warnings
from reconstruct.catalogues.survey_files import with_log_read

_VALUES = "Values (lowest, median, highest)"


@dataclass(frozen=True)
class Inspection:
    """`text` is for standard output. `refusal` is why `read_catalogue` would fail, if it would."""

    text: str
    warnings: list[str]
    refusal: str | None = None


def describe_catalogue(
    path: Path, survey: Survey | None, *, conventions: Conventions | None = None
) -> Inspection:
    """Describe a table, even one that would be refused. Only an unreadable file is an error.

    `conventions` stands in for the survey's `[catalogue]` when there is no survey.
    """
    conventions = survey.catalogue if survey else conventions or Conventions()
    raw, _ = read_file(Path(path).expanduser(), conventions)
    if is_log(raw, conventions):
        return _describe_log(raw, conventions)
    notes, warnings, findings = raw.notes, raw.warnings, []
    sample, refusal, implied, selected = None, None, None, raw
    try:
        selected = select_rows(raw, conventions)
        notes, warnings = selected.notes, selected.warnings
        logged = with_log_read(survey) if survey else None
        has_threshold = bool(logged and logged.survey.telescope.threshold_jy_ms)
        sample = read_sample(selected, conventions, has_threshold=has_threshold)
        notes, warnings = sample.notes, sample.warnings
        findings.append(_section(_VALUES, _ranges(sample.measured.table)))
        checked = (
            logged.survey
            if logged
            else Survey(telescope=guessed_telescope(sample), catalogue=conventions)
        )
        table, implied = check_sample(sample, checked)
        implied = logged.then(implied) if logged else implied
        notes, warnings = [*notes, *implied.remarks], implied.warnings
        kind = sample.layout.kind
        if not survey and kind.has_measured_edges:
            warnings += unclipped_warnings(raw.name, *sound_edges(sample))
        low_mhz, high_mhz = checked.telescope.band_mhz
        guessed = "" if survey else ", guessed from the edges, and no threshold"
        title = f"Bursts, with the band {low_mhz:g}–{high_mhz:g} MHz{guessed}"
        title = title if kind.has_spectra else "Bursts"
        findings.append(_section(title, _counts(classify(table, implied.survey), kind)))
    except InputError as error:
        refusal = str(error)
        findings.append(_section("This table would be refused", [refusal]))

    sections = [_section(raw.name, [*notes, f"all columns: {raw.column_list()}"])]
    if is_blinkverse(raw) and (
        refusal or len(selected) == len(raw) or len(blinkverse_samples(selected)) > 1
    ):
        sections.append(_section("Samples", sample_lines(raw, Path(path))))
    starter = survey_file(sample, survey, conventions, implied.survey if implied else None)
    return Inspection("\n\n".join([*sections, *findings, starter]), warnings, refusal)


def _describe_log(raw: RawTable, conventions: Conventions) -> Inspection:
    title, columns = f"{raw.name}: an observing log", f"all columns: {raw.column_list()}"
    try:
        log = sessions_of(select_rows(raw, conventions))
    except InputError as error:
        refused = _section("This log would be refused", [str(error)])
        text = f"{_section(title, [*raw.notes, columns])}\n\n{refused}"
        return Inspection(text, raw.warnings, str(error))
    total = (
        f"{counted(len(log), 'session')}, {log.hours.sum():.2f} h in all, "
        f"from MJD {log.starts_mjd[0]:.5f} to {log.ends_mjd.max():.5f}"
    )
    values = pd.DataFrame(
        {"hours": log.hours, "threshold_jy_ms": log.thresholds_jy_ms}, dtype=float
    )
    sections = {title: [*log.notes, columns], _VALUES: _ranges(values), "Sessions": [total]}
    return Inspection("\n\n".join(_section(*each) for each in sections.items()), log.warnings)


def _section(title: str, lines: list[str]) -> str:
    return "\n".join([title, *(f"  {line}" for line in lines)])


def _ranges(table: pd.DataFrame) -> list[str]:
    values = table.select_dtypes(float).dropna(axis=1, how="all")
    return [
        f"{name:<24}{column.min():>12.6g}{column.median():>12.6g}{column.max():>12.6g}"
        + (f"   {column.isna().sum():,} missing" if column.hasnans else "")
        for name, column in values.items()
    ]


def _counts(classified: pd.DataFrame, kind: Kind) -> list[str]:
    types = classified["type"].value_counts()
    reasons = classified["reason"][classified["type"] == DISCARDED].value_counts()
    shown = TYPES if kind.has_spectra else (NO_EDGES,)
    return [
        *(f"{name:<14}{types.get(name, 0):>7}" for name in (*shown, DISCARDED)),
        *(f"  {reason}: {count}" for reason, count in reasons.items()),
    ]
