"""`frbsim inspect`: how a table of any kind was read, and a survey file to start from."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from frbsim.instrument.catalogue import DISCARDED, NO_SPECTRUM
from frbsim.instrument.survey import Conventions, Survey
from frbsim.populations.burst_tables import POPULATION, BurstTable, emitted_bursts
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.support.notices import Notice, collecting
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.files import read_table
from frbsim.tables.raw import RawTable
from reconstruct.catalogues.blinkverse import sample_lines
from reconstruct.catalogues.columns.layout import burst_schema
from reconstruct.catalogues.injections import INJECTIONS, injections_from, lists_injections
from reconstruct.catalogues.notations import SPANS
from reconstruct.catalogues.reading import for_survey, read_rows, selected, with_log_read
from reconstruct.catalogues.rows.classification import classify
from reconstruct.catalogues.rows.measurements import BurstRows
from reconstruct.catalogues.rows.selection import blinkverse_samples, is_blinkverse, select_rows
from reconstruct.catalogues.sessions.logs import is_log, log_from

Section = tuple[str, list[str]]
_VALUES = "Values (lowest, median, highest)"
_HELD = {"injected": "injections", "sessions": "log"}
_UNKNOWN_TELESCOPE = [
    "# band_mhz = [LOW, HIGH]",
    "# threshold_jy_ms =   # needed for energies from edges at a threshold",
]
_UNKNOWN_EDGES = '# edges =   # the table does not say; if known: "threshold", "fraction", "fitted"'


@dataclass(frozen=True)
class Inspection:
    """`text` is for standard output. `refusal` is why reading the table would fail, if it would."""

    text: str
    warnings: list[Notice]
    refusal: str | None = None


@dataclass
class _Progress:
    """How far the reading of a catalogue came. `implied` is the survey as the table left it."""

    chosen: RawTable
    rows: BurstRows | None = None
    implied: Survey | None = None


def describe_catalogue(
    path: Path, survey: Survey | None, *, conventions: Conventions | None = None
) -> Inspection:
    """Describe a table, even one that would be refused. Only an unreadable file is an error.

    `conventions` stands in for the survey's `[catalogue]` when there is no survey.
    """
    conventions = survey.catalogue if survey else conventions or Conventions()
    sections, refusal = list[Section](), None
    with collecting() as said:
        raw, _ = read_table(path, burst_schema(conventions))
        (kind, describe), progress = _other_kind(raw, conventions), _Progress(raw)
        try:
            if describe:
                sections += describe(select_rows(raw, conventions.select).chosen)
            else:
                sections.extend(_of_bursts(raw, survey, conventions, progress))
        except InputError as error:
            refusal = str(error)
            sections.append(("This table would be refused", [refusal]))

    chosen = progress.chosen
    if is_blinkverse(raw) and (
        refusal or len(chosen) == len(raw) or len(blinkverse_samples(chosen)) > 1
    ):
        sections.insert(0, ("Samples", sample_lines(raw, Path(path))))
    how = [*said.details, *said.notes, f"all columns: {raw.column_list()}"]
    sections.insert(0, (f"{raw.name}: {kind}" if describe else raw.name, how))
    texts = ["\n".join([title, *(f"  {line}" for line in lines)]) for title, lines in sections]
    texts += [] if describe else [_survey_file(progress, survey, conventions)]
    return Inspection("\n\n".join(texts), said.warnings, refusal)


def _other_kind(
    raw: RawTable, conventions: Conventions
) -> tuple[str, Callable[[RawTable], list[Section]] | None]:
    """What a table is if it is no catalogue, and what describes it."""
    bursts = burst_schema(conventions)
    if is_log(raw, bursts):
        return "an observing log", _of_log
    if conventions.columns or any(bursts.finds(raw, pair) for pair in SPANS):
        return "", None
    if lists_injections(raw):
        return "injections", _of_injections
    if POPULATION.finds(raw, ["total_fluence"]) and not bursts.finds(raw, ["fluence"]):
        return "a population", _of_population
    return "", None


def _of_log(raw: RawTable) -> list[Section]:
    log = log_from(raw)
    total = (
        f"{counted(len(log), 'session')}, {log.hours.sum():.2f} h in all, "
        f"from MJD {log.starts_mjd[0]:.5f} to {log.ends_mjd.max():.5f}"
    )
    values = {
        "hours": log.hours,
        "threshold_jy_ms": log.thresholds_jy_ms,
        "n_bursts": log.table["count"],
    }
    return [(_VALUES, _ranges(pd.DataFrame(values, dtype=float))), ("Sessions", [total])]


def _of_injections(raw: RawTable) -> list[Section]:
    values = pd.DataFrame(injections_from(raw)).rename(columns=lambda x: INJECTIONS.roles[x].own)
    total = f"{values['found'].sum():,.0f} found of {values['tried'].sum():,.0f}"
    return [(_VALUES, _ranges(values)), ("Injections", [total])]


def _of_population(raw: RawTable) -> list[Section]:
    bursts, table = emitted_bursts(raw)
    table.report()
    total = counted(len(BurstTable.of(bursts, raw.name)), "burst")
    return [(_VALUES, _ranges(bursts)), ("Population", [total])]


def _of_bursts(
    raw: RawTable, survey: Survey | None, conventions: Conventions, progress: _Progress
) -> Iterator[Section]:
    """The steps of `read_catalogue`, with a section as soon as there is one."""
    log, guessed = None, "" if survey else ", guessed from the edges, and no threshold"
    if survey:
        survey, log = with_log_read(survey, raw)
        conventions = survey.catalogue
    selection = selected(raw, conventions)
    progress.chosen = selection.chosen
    threshold = survey.telescope.threshold_jy_ms if survey else None
    progress.rows = rows = read_rows(selection.chosen, conventions, log, threshold)
    yield _VALUES, _ranges(rows.table)
    notation = rows.spectra.notation
    survey = survey or Survey(telescope=notation.guessed_telescope(rows), catalogue=conventions)
    table, progress.implied = for_survey(rows, selection, survey, log)
    classified = classify(table, progress.implied)
    types, reasons = (classified[x].value_counts() for x in ("type", "reason"))
    if masks := survey.telescope.band.masks:
        yield "Masked", [f"{low:g}–{high:g} MHz ({share:.0%})" for low, high, share in masks]
    names = [*notation.types, *[NO_SPECTRUM] * (NO_SPECTRUM in types), DISCARDED]
    counts = [f"{name:<14}{types.get(name, 0):>7}" for name in names]
    counts += [f"  {reason}: {count}" for reason, count in reasons.items() if reason]
    band = f", with the band {survey.telescope.band}{guessed}" if rows.spectra.pair else ""
    yield f"Bursts{band}", counts


def _ranges(table: pd.DataFrame) -> list[str]:
    values = table.select_dtypes(float).dropna(axis=1, how="all")
    return [
        f"{name:<24}{column.min():>12.6g}{column.median():>12.6g}{column.max():>12.6g}"
        + (f"   {column.isna().sum():,} missing" if column.hasnans else "")
        for name, column in values.items()
    ]


def _survey_file(progress: _Progress, survey: Survey | None, conventions: Conventions) -> str:
    """Valid TOML from its first line on. Guesses are comments, lest they be saved as facts."""
    rows, implied, lines, source = progress.rows, progress.implied, _UNKNOWN_TELESCOPE, []
    if survey:
        telescope = survey.telescope.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        # In a file of the user's own, a preset's hours would pass for this table's.
        if not (implied and implied.telescope.hours_observed):
            telescope.pop("hours_observed", None)
        held = [key for key in _HELD if telescope.pop(key, None)]
        lines, source = _pairs(telescope), _pairs(survey.source.to_dict())
        lines += [f"# {_HELD[key]} =   # name the file; its data are not printed" for key in held]
    elif rows:
        with suppress(InputError), collecting():
            lines = rows.spectra.notation.guessed_settings(rows)
    catalogue = conventions.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    catalogue = {key: x for key, x in catalogue.items() if key not in ("columns", "keep_hours")}
    guesses = []
    if "fluence_over" not in catalogue:
        over = (implied.catalogue if implied else conventions).fluence_over
        guesses.append(f'# fluence_over = "{over}"   # assumed; "burst" or "band"')
    if rows and conventions.edges is None:
        kind = rows.spectra.stated_kind
        guesses.append(f'# edges = "{kind}"   # going by the columns' if kind else _UNKNOWN_EDGES)
    return "\n".join(
        [
            "# A survey file to start from. Save it, check it, use it with --survey.",
            *("[telescope]", *lines, ""),
            *("[source]", *(source or ["# redshift =   # needed for energies"]), ""),
            *("[catalogue]", *_pairs(catalogue), *guesses, ""),
            *("[catalogue.columns]", *_column_lines(rows, conventions)),
        ]
    )


def _column_lines(rows: BurstRows | None, conventions: Conventions) -> list[str]:
    lines = _pairs({role: column.to_dict() for role, column in conventions.columns.items()})
    dialect = rows.spectra.dialect if rows else None
    for role, match in rows.columns.matches.items() if rows else ():
        # Naming a program's columns would switch off its conventions, or the doubt about them.
        if role in conventions.columns or (dialect and (dialect.name or dialect.warning)):
            continue
        if role == "time_of_day":
            continue
        has_unit = BURST_ROLES[role].unit and role != "mjd"
        unit = {"unit": match.unit} if has_unit and match.unit else {}
        line = f"{role} = {_value({'name': match.column.name, **unit})}"
        if has_unit and not unit:
            line += f"   # no unit stated; {BURST_ROLES[role].unit} is assumed"
        lines.append(f"# {line}" if match.doubtful else line)
    return lines or ([] if rows else ['# nu_low = "NAME"', '# nu_high = "NAME"'])


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {_value(value)}" for key, value in table.items()]


def _value(value: Any) -> str:
    """TOML on one line, where tomli_w would spread lists and tables over several."""
    if isinstance(value, dict):
        pairs = (tomli_w.dumps({key: item}).strip() for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    whole = isinstance(value, float) and value.is_integer()
    return tomli_w.dumps({"x": int(value) if whole else value}).removeprefix("x = ").strip()
