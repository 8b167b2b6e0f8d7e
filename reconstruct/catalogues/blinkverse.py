"""For each sample of a Blinkverse export: what can be done with it, and the command that does it.

Every command is tried on the sample's rows first, so none is offered that would be refused.
"""

import re
import shlex
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from frbsim.instrument.survey import Survey, load_survey, preset_names
from frbsim.support.arrays import Mask
from frbsim.support.errors import InputError
from frbsim.support.limits import MIN_BURSTS_TO_FIT
from frbsim.support.message_text import counted, shortened
from frbsim.support.notices import collecting
from frbsim.tables.cells import is_missing
from frbsim.tables.raw import RawTable
from reconstruct.catalogues.reading import for_survey, read_rows
from reconstruct.catalogues.rows.classification import classify
from reconstruct.catalogues.rows.selection import (
    RowSelection,
    blinkverse_samples,
    options_selecting,
)

# Smaller samples are summed up in one line, unless the export has few: they are too small to fit.
_LISTED_ROWS, _LISTED_AT_LEAST = 20, 10
# Host redshifts: the presets' own, and those of public_hosts.csv in the FRBs/FRB repository.
_REDSHIFTS = {
    "FRB20121102A": 0.193,
    "FRB20180301A": 0.3305,
    "FRB20180916B": 0.0337,
    "FRB20190520B": 0.241,
    "FRB20201124A": 0.098,
    "FRB20220912A": 0.0771,
    "FRB20240114A": 0.1306,
}
_BAND = re.compile(r"(\d+(?:\.\d+)?)\s*-\s*(\d+(?:\.\d+)?)")
_OVER_BAND = "its fluences are averaged over the band"
_EDGES = ("Freq_low", "Freq_high")
_OF_RECEIVER = ("Reference", "Source", "Telescope", "Receiver", "Observing_band")


@dataclass
class _Plan:
    """`options` and `survey` say the same thing. `guesses` are what the user should check."""

    options: list[str]
    survey: Survey
    guesses: list[str] = field(default_factory=list)

    def changed(self, option: str, changes: dict[str, Any]) -> "_Plan":
        return _Plan([*self.options, option], self.survey.changed(changes), self.guesses)

    def guessing(self, guess: str) -> "_Plan":
        return replace(self, guesses=[*self.guesses, guess])

    def without_edges(self) -> "_Plan":
        return self.changed("--edges none", {"catalogue.edges": "none"}).guessing(_OVER_BAND)


def sample_lines(raw: RawTable, path: Path) -> list[str]:
    samples = blinkverse_samples(raw)
    shown = samples[: max(_LISTED_AT_LEAST, sum(rows.sum() >= _LISTED_ROWS for rows in samples))]
    lines = [f"{'rows':>5} {'with edges':>10}  {'source':<14}{'telescope':<12}reference"]
    for rows in shown:
        sample = raw.take(rows)
        edges = len(sample) - max(sum(map(is_missing, _texts(sample, name))) for name in _EDGES)
        reference, source, telescope = (shortened(_cell(sample, key)) for key in _OF_RECEIVER[:3])
        lines.append(f"{len(sample):>5} {edges:>10}  {source:<13} {telescope:<11} {reference}")
        lines += [f"        {line}" for line in _advice(raw, rows, path)]
    if rest := len(samples) - len(shown):
        lines.append(f"and {counted(rest, 'sample')} of under {_LISTED_ROWS} rows: too few to fit")
    return lines


def _advice(raw: RawTable, rows: Mask, path: Path) -> list[str]:
    sample, remarks = raw.take(rows), []
    if preset := _preset_for(sample):
        return _with_preset(sample, preset, options_selecting(raw, rows), path)
    names = [name for name in _OF_RECEIVER if raw.get(name)]
    receivers = list(zip(*(_texts(raw, name) for name in names[3:]), strict=True))
    counts = Counter(key for key, kept in zip(receivers, rows, strict=False) if kept)
    if len(counts) > 1:
        largest = counts.most_common(1)[0][0]
        rows = rows & np.array([key == largest for key in receivers])
        sample = raw.take(rows)
        remarks = [f"It mixes {len(counts)} receivers or bands; this is the one with most bursts."]
    selecting = options_selecting(raw, rows, names)
    if not _has(sample, "Fluence") and not _has(sample, "Freq_low"):
        return [f"Nothing to fit: it has neither fluences nor edges. ({' '.join(selecting)})"]
    plan = _with_band(raw, sample, selecting)
    if plan is None:
        advice = "The export does not give its band. Take LOW and HIGH, in MHz, from the paper"
        options = [*selecting, "--band LOW HIGH", *_redshift(sample)]
        if _has(sample, "Freq_low"):
            advice += ", and add its --threshold or its kind of --edges"
        return [*remarks, f"{advice}:", _command(path, options)]
    if option := _redshift(sample):
        plan = plan.changed(option[0], {"source.redshift": _REDSHIFTS[_cell(sample, "Source")]})
    return remarks + _tried(sample, _readings(sample, plan), path)


def _with_preset(sample: RawTable, preset: str, selecting: list[str], path: Path) -> list[str]:
    # The preset selects its own reference, which is enough unless other samples share it.
    options = [f"--survey {preset}", *(selecting if len(selecting) > 1 else [])]
    plan = _Plan(options, load_survey(preset))
    lines = _tried(sample, [plan], path)
    crossings = plan.survey.catalogue.kind.needs_threshold and _has(sample, "Freq_low")
    if crossings and plan.survey.telescope.threshold_jy_ms is None:
        lines += _tried(sample, [plan.without_edges()], path)
    return lines


def _readings(sample: RawTable, plan: _Plan) -> list[_Plan]:
    """The ways to read a sample that has no preset, the one that uses most of it first."""
    if not _has(sample, "Fluence"):
        plans = [plan.guessing("its edges are threshold crossings")]
    elif not _has(sample, "Freq_low"):
        plans = [plan.guessing(_OVER_BAND)]
    else:
        # The export has no thresholds, without which crossings give no energies.
        edged = plan.changed("--edges fraction", {"catalogue.edges": "fraction"})
        edged = edged.guessing("its edges are at a tenth of each burst's maximum")
        over = "band" if _cell(sample, "Telescope") == "CHIME" else "burst"
        plans = [edged.guessing(f"its fluences are averaged over the {over}"), plan.without_edges()]
    lenient = "--discard-bad-rows", {"catalogue.discard_bad_rows": True}
    return [each for strict in plans for each in (strict, strict.changed(*lenient))]


def _tried(sample: RawTable, plans: list[_Plan], path: Path) -> list[str]:
    """The first plan that reads the sample, or why the last does not."""
    sample = replace(sample, name="It")
    for plan in plans:
        survey = plan.survey
        try:
            with collecting():
                rows = read_rows(sample, survey.catalogue, None, survey.telescope.threshold_jy_ms)
                table, survey = for_survey(rows, RowSelection(sample, [], sample), survey, None)
        except InputError as error:
            problem = [f"It cannot be read as it is. {error}", f"({' '.join(plan.options)})"]
            continue
        used = int((classify(table, survey)["reason"] == "").sum())
        guesses = [f"Guessed, so check the paper: {'; '.join(plan.guesses)}."] * bool(plan.guesses)
        return [_outcome(survey, used), _command(path, plan.options), *guesses]
    return problem


def _outcome(survey: Survey, used: int) -> str:
    bursts = counted(used, "burst")
    if used < MIN_BURSTS_TO_FIT:
        return f"Only {bursts} can be used, and a fit needs {MIN_BURSTS_TO_FIT}. This says why:"
    if survey.telescope.threshold_jy_ms is None:
        return f"The spectra of {bursts}, but no energies, which need fluences and a threshold:"
    what = "An energy" if survey.source.redshift else "Without --redshift, a fluence"
    corrected = "corrected" if survey.catalogue.kind.columns else "not corrected"
    return f"{what} function from {bursts}, {corrected} for the band:"


def _preset_for(sample: RawTable) -> str | None:
    reference = _cell(sample, "Reference")
    for name in preset_names():
        own = load_survey(name).catalogue.blinkverse_reference
        if own and own in reference:
            return name
    return None


def _with_band(raw: RawTable, sample: RawTable, selecting: list[str]) -> _Plan | None:
    """The band that the export gives for these rows, or for their receiver in other rows."""
    band, guess = _BAND.fullmatch(_cell(sample, "Observing_band")), "the band is the export's"
    if not _cell(sample, "Observing_band") and (receiver := _cell(sample, "Receiver")):
        keys = zip(*(_texts(raw, name) for name in _OF_RECEIVER[2:]), strict=False)
        own = (_cell(sample, "Telescope"), receiver)
        others = Counter(key[2] for key in keys if key[:2] == own and _BAND.fullmatch(key[2]))
        band = _BAND.fullmatch(others.most_common(1)[0][0]) if others else None
        guess = "the band is that of this receiver in other samples"
    if band is None or not 0 < float(band[1]) < float(band[2]):
        return None
    survey = load_survey({"telescope": {"band_mhz": [float(band[1]), float(band[2])]}})
    return _Plan([*selecting, f"--band {band[1]} {band[2]}"], survey, [guess])


def _redshift(sample: RawTable) -> list[str]:
    redshift = _REDSHIFTS.get(_cell(sample, "Source"))
    return [f"--redshift {redshift:g}"] if redshift else []


def _command(path: Path, options: list[str]) -> str:
    return f"frbsim reconstruct {shlex.quote(str(path))} {' '.join(options)}"


def _texts(table: RawTable, name: str) -> list[str]:
    column = table.get(name)
    return column.texts() if column else []


def _cell(sample: RawTable, name: str) -> str:
    return next(iter(_texts(sample.take(np.arange(1)), name)), "")


def _has(sample: RawTable, name: str) -> bool:
    column = sample.get(name)
    return column is not None and column.has_values()
