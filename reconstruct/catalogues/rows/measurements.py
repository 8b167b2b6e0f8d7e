"""From matched columns to the standard table, with a reason for each row that cannot be used."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import LOWER_LIMIT, THRESHOLD_FACTOR
from frbsim.instrument.survey import Conventions, Role, Survey
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, shortened
from frbsim.tables.cells import Numbers, decimal_marks, limit_sign, parse_numbers
from frbsim.tables.units import converted, factor_to, is_common_unit
from reconstruct.catalogues.columns.layout import RUNNING, Layout
from reconstruct.catalogues.columns.matching import EDGES, UNITS, Match
from reconstruct.catalogues.columns.uncertainties import read_errors
from reconstruct.catalogues.formats.labels import EXTRA_NAMES, OWN_NAMES
from reconstruct.catalogues.formats.raw import RawTable
from reconstruct.catalogues.rows.flags import UNUSABLE_FLUENCE, raised_flags, truth_values
from reconstruct.catalogues.rows.spectral_models import running_edges_mhz

_NOUNS: dict[Role, str] = {
    "mjd": "MJD",
    "nu_low": "lower edge",
    "nu_high": "upper edge",
    "nu_centre": "centre frequency",
    "bandwidth": "bandwidth",
    "nu_peak": "peak frequency",
    "width": "width",
    "fluence": "fluence",
    "sigma": "σ",
    "fwhm": "FWHM",
    "spectral_index": "spectral index",
    "spectral_running": "spectral running",
    "snr": "S/N",
    "threshold": "threshold",
}
_ERROR_NAMES: dict[Role, str] = {
    "fluence": "fluence_error_jy_ms",
    "width": "width_error_ms",
    "nu_low": "nu_low_error_mhz",
    "nu_high": "nu_high_error_mhz",
    "nu_centre": "nu_centre_error_mhz",
    "sigma": "sigma_error_mhz",
    "spectral_index": "spectral_index_error",
    "spectral_running": "spectral_running_error",
}
# Where widths are optional, losing more rows than this for them does more harm than ignoring them.
_MOST_WITHOUT_WIDTH = 0.1
LISTED_THRESHOLD = "listed_threshold_jy_ms"  # until rows/thresholds.py has made a factor of it
_MOST_SUMMARY_ROWS = 5
_TRAILING_UNIT = re.compile(r"(.{0,60}[\d)])\s*(\D{1,20})")
SUMMARY_ID = re.compile(r"(total|sum|mean|median|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Measurements:
    """`table` is the standard table. `low_is_limit` marks "<x", and `high_is_limit` ">x".

    `bad_rows` explains, by position, the rows that are wrong rather than merely incomplete.
    A row that `has_gap` is discarded for lack of a value, which other components may supply.
    """

    table: pd.DataFrame
    low_is_limit: Mask
    high_is_limit: Mask
    has_gap: Mask
    is_summary: Mask
    bad_rows: dict[int, str]
    notes: list[str]
    warnings: list[str]


class _Verdicts:
    """Each row's first reason for a discard; a bad row's reason replaces a milder one."""

    def __init__(self, count: int) -> None:
        self.reasons = np.full(count, "", dtype=object)
        self.has_gap = np.zeros(count, dtype=bool)
        self.bad_rows: dict[int, str] = {}

    def discard(self, rows: Mask, reason: str, *, gap: bool = False) -> None:
        rows = rows & (self.reasons == "")
        self.reasons[rows], self.has_gap[rows] = reason, gap

    def condemn(self, index: int, reason: str, detail: str, *, gap: bool = False) -> None:
        if index not in self.bad_rows:
            self.reasons[index], self.bad_rows[index], self.has_gap[index] = reason, detail, gap


Values = dict[Role, Floats]


def measure(
    raw: RawTable, layout: Layout, conventions: Conventions, needed: set[Role]
) -> Measurements:
    """`needed` are the roles, besides the spectrum's, without which a row is of no use."""
    matches, kind, fitted = layout.matches, layout.kind, layout.kind.lists_gaussians
    numeric = {role: match for role, match in matches.items() if role in _NOUNS}
    marks = decimal_marks(match.column.cells for match in numeric.values())
    numbers = {role: _numbers(raw, role, match, marks) for role, match in numeric.items()}
    verdicts, warnings = _Verdicts(len(raw)), []
    needed = needed | set(layout.pair)
    if not kind.crosses_threshold and "width" in numbers:
        lacking = int((~(numbers["width"].values > 0) | (numbers["width"].limits != 0)).sum())
        if lacking <= max(_MOST_WITHOUT_WIDTH * len(raw), min(2, len(raw) - 1)):
            needed.add("width")
        elif not np.isnan(numbers.pop("width").values).all():
            warnings.append(
                f"{raw.name}: {lacking:,} of {counted(len(raw), 'row')} have no measured width, so "
                "no width is used, and every burst is taken to have the same threshold."
            )
    ids = _ids(raw, matches.get("id"))

    for index in np.flatnonzero(np.isin(raw.rows, list(raw.faults))).tolist():
        verdicts.condemn(index, "its cells do not match the columns", raw.faults[raw.rows[index]])
    summary = summary_rows(raw, ids)
    verdicts.discard(summary, "a summary row")
    flags, doubts = raised_flags(raw, layout.dialect, ~summary, keep=bool(conventions.keep_flagged))
    warnings += doubts
    for reason, rows in flags.items():
        verdicts.discard(rows, reason, gap=reason == UNUSABLE_FLUENCE)
    at_least = np.zeros(len(raw), dtype=bool)
    if fluences := numbers.get("fluence"):
        at_least = (fluences.limits > 0) & (fluences.values > 0)
        numbers["fluence"] = replace(fluences, limits=np.where(at_least, 0, fluences.limits))
    for role, parsed in numbers.items():
        noun, label = _NOUNS[role], shortened(matches[role].column.name)
        if role in needed:
            for index, fault in parsed.faults.items():
                detail = f"in '{label}', {fault}"
                verdicts.condemn(index, f"the {noun} is unreadable", detail, gap=role == "width")
        else:
            warnings += raw.unread_warning(label, parsed.faults)
        if role in needed or role in ("width", "fluence"):
            _judge(verdicts, role, parsed, label, needed=role in needed, fitted=fitted)

    values: Values = {
        role: parsed.values if role in EDGES else np.where(parsed.limits, np.nan, parsed.values)
        for role, parsed in numbers.items()
    }
    wanted = [role for role in (*layout.pair, "width", "fluence") if role in numbers]
    found = read_errors(raw, conventions, matches, {role: numbers[role] for role in wanted}, marks)
    errors = found.values
    low_is_limit = high_is_limit = np.zeros(len(raw), dtype=bool)
    if "nu_low" in numbers:
        low_is_limit, high_is_limit = numbers["nu_low"].limits < 0, numbers["nu_high"].limits > 0
    if fitted:
        _as_gaussians(values, errors, layout.pair)
    elif "bandwidth" in layout.pair:
        _as_edges(values, errors)
    if "nu_low" in values:
        _judge_edges(verdicts, values["nu_low"], values["nu_high"], fitted=fitted)
    if "snr" in values:
        values["snr"] = np.where(values["snr"] > 0, values["snr"], np.nan)
    if "fluence" in values:
        no_bursts = (
            summary | np.isin(raw.rows, list(raw.faults)) | flags.get(UNUSABLE_FLUENCE, False)
        )
        values["fluence"][no_bursts] = np.nan

    missing = np.full(len(raw), np.nan)
    columns = {name: values.get(role, missing) for role, name in OWN_NAMES.items()}
    extras = {name: values[role] for role, name in EXTRA_NAMES.items() if role in values}
    extras |= {name: errors[role] for role, name in _ERROR_NAMES.items() if role in errors}
    extras |= {LOWER_LIMIT: at_least.astype(float)} if at_least.any() else {}
    extras |= {LISTED_THRESHOLD: values["threshold"]} if "threshold" in values else {}
    if own := raw.get(THRESHOLD_FACTOR):
        factors = parse_numbers(own.cells, marks, thousands=False).values
        extras[THRESHOLD_FACTOR] = np.where(factors > 0, factors, 1.0)
    table = pd.DataFrame({**columns, "id": ids, "reason": verdicts.reasons.tolist(), **extras})
    notes = [*(["decimal commas"] if "," in marks else []), *found.notes]
    warnings += found.warnings
    marked = low_is_limit, high_is_limit, verdicts.has_gap, summary
    return Measurements(table, *marked, verdicts.bad_rows, notes, warnings)


def summary_rows(raw: RawTable, ids: list[str]) -> Mask:
    summary = np.array([not i[-1].isdigit() and bool(SUMMARY_ID.fullmatch(i)) for i in ids])
    # Without ids, the word stands in the first column, below the bursts.
    for index in range(max(0, len(raw) - _MOST_SUMMARY_ROWS), len(raw)):
        summary[index] |= bool(SUMMARY_ID.fullmatch(str(raw.columns[0].cells[index]).strip()))
    return summary


def with_model_edges(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """The table with the edges that follow from its spectra's parameters, if it has any."""
    if survey.catalogue.kind.lists_gaussians:
        centre_mhz, half_mhz = table["nu_centre_mhz"], table["sigma_mhz"] * FWHM_PER_SIGMA / 2
        low, high = (centre_mhz - half_mhz).round(9), (centre_mhz + half_mhz).round(9)
    elif survey.catalogue.kind.lists_running:
        index, running = (table[key].to_numpy() for key in ("spectral_index", "spectral_running"))
        low, high = running_edges_mhz(
            index, running, survey.telescope.band_mhz, survey.catalogue.edge_fraction
        )
    else:
        return table
    return table.assign(nu_low_mhz=low, nu_high_mhz=high)


def _as_gaussians(values: Values, errors: Values, pair: tuple[Role, ...]) -> None:
    """Whichever pair gave the fit, leave its centre, its σ and its edges at half the maximum."""
    if pair == EDGES:
        values["nu_centre"] = (values["nu_low"] + values["nu_high"]) / 2
        values["sigma"] = (values["nu_high"] - values["nu_low"]) / FWHM_PER_SIGMA
        if errors.keys() >= set(EDGES):
            of_span = np.hypot(errors["nu_low"], errors["nu_high"])
            errors["nu_centre"], errors["sigma"] = of_span / 2, of_span / FWHM_PER_SIGMA
        return
    centre, spread = pair
    for each in (values, errors):
        if centre in each:
            each["nu_centre"] = each[centre]
        if spread in each:
            each["sigma"] = each[spread] / (1 if spread == "sigma" else FWHM_PER_SIGMA)
    half_mhz = values["sigma"] * FWHM_PER_SIGMA / 2
    values["nu_low"], values["nu_high"] = (values["nu_centre"] + s * half_mhz for s in (-1, 1))


def _as_edges(values: Values, errors: Values) -> None:
    centre_mhz, half_mhz = values.pop("nu_centre"), values["bandwidth"] / 2
    values["nu_low"], values["nu_high"] = centre_mhz - half_mhz, centre_mhz + half_mhz
    of_centre = errors.pop("nu_centre", None)
    if "bandwidth" in errors:
        # Two independent edges give the span √2 times, and the centre 1/√2 times, their error.
        errors["nu_low"] = errors["nu_high"] = errors["bandwidth"] / np.sqrt(2)
    elif of_centre is not None:
        errors["nu_low"] = errors["nu_high"] = of_centre * np.sqrt(2)


def _judge_edges(verdicts: _Verdicts, low: Floats, high: Floats, *, fitted: bool) -> None:
    for index in np.flatnonzero(low > high).tolist():
        detail = f"the edges are in the wrong order ({low[index]:g} above {high[index]:g} MHz)"
        verdicts.condemn(index, "the edges are in the wrong order", detail)
    # A broad Gaussian's half maximum can lie below zero; a measured edge cannot.
    for index in np.flatnonzero(low + high < 0 if fitted else low < 0).tolist():
        detail = f"it spans {low[index]:g} to {high[index]:g} MHz, as only a failed fit does"
        verdicts.condemn(index, "a frequency is negative", detail)
    verdicts.discard(low == high, "the edges are equal")


def refuse_bad_rows(raw: RawTable, measured: Measurements) -> None:
    if not measured.bad_rows:
        return
    index, others = min(measured.bad_rows), len(measured.bad_rows) - 1
    burst = measured.table["id"].iloc[index]
    named = "" if burst == str(raw.rows[index]) else f", id {shortened(burst)}"
    more = f" There {'is' if others == 1 else 'are'} {counted(others, 'more bad row')}."
    raise InputError(
        f"{raw.name}, {raw.place(index)}{named}: {measured.bad_rows[index]}."
        f"{more if others else ''} Correct the table, or leave such rows out with "
        "--discard-bad-rows (discard_bad_rows = true in [catalogue])."
    )


def _ids(raw: RawTable, match: Match | None) -> list[str]:
    if match is None:
        return [str(row) for row in raw.rows.tolist()]
    texts = match.column.texts()
    if all(texts):
        return texts
    return [text or f"row {row}" for text, row in zip(texts, raw.rows.tolist(), strict=True)]


def _numbers(raw: RawTable, role: Role, match: Match, marks: set[str]) -> Numbers:
    # A frequency that is misread by a factor of 1000 leaves the band; a fluence would not show.
    thousands = role == "mjd" or UNITS.get(role) == "MHz"
    signed = role in RUNNING
    parsed = parse_numbers(match.column.cells, marks, thousands=thousands, signed=signed)
    if parsed.faults and role in UNITS:
        cells, conflicts = _without_units(role, match, parsed.faults)
        parsed = parse_numbers(cells, marks, thousands=thousands)
        parsed.faults.update(conflicts)
    limits = parsed.limits
    if (flags := raw.get(f"l_{match.column.name}")) is not None:
        limits = np.where(limits, limits, [limit_sign(flag) for flag in flags.texts()])
    if role == "fluence" and (flags := raw.get(LOWER_LIMIT)) is not None:
        limits = np.where(truth_values(flags) == 1, 1, limits)
    errors = None if parsed.errors is None else parsed.errors * match.factor
    values = converted(parsed.values, match.factor)
    return replace(parsed, values=values, limits=limits, errors=errors)


def _without_units(
    role: Role, match: Match, unread: Iterable[int]
) -> tuple[np.ndarray, dict[int, str]]:
    """Cut the unit from cells like "0.68 ms" if it is the column's, and explain it if not."""
    cells, conflicts = match.column.cells.copy(), {}
    for index in unread:
        split = _TRAILING_UNIT.fullmatch(str(cells[index]).strip())
        if not split or not is_common_unit(split[2]):
            continue
        if factor_to(split[2], UNITS[role]) == match.factor:
            cells[index] = split[1]
        else:
            conflicts[index] = (
                f"'{split[0]}' is not in {match.unit or UNITS[role]} (if the whole column is in "
                f"{split[2]}, say so with --column {role}=NAME:UNIT)"
            )
    return cells, conflicts


def _judge(
    verdicts: _Verdicts, role: Role, parsed: Numbers, label: str, *, needed: bool, fitted: bool
) -> None:
    noun, values = _NOUNS[role], parsed.values
    signed = role in RUNNING or (fitted and role == "nu_low")
    for index in np.flatnonzero((values < 0) & (not signed)).tolist():
        detail = f"the {noun} is negative ({values[index]:g} in '{label}')"
        verdicts.condemn(index, f"the {noun} is negative", detail, gap=role == "width")
    if needed:
        verdicts.discard(np.isnan(values), f"no {noun}", gap=True)
        # Tables write 0 for "not measured"; as a lower edge it would pass for a clipped one.
        zero = (values == 0) & (role not in RUNNING)
        verdicts.discard(zero, f"the {noun} is zero", gap=role in ("width", "fluence"))
        outwards = 0 if fitted else {"nu_low": -1, "nu_high": 1}.get(role, 0)
        is_limit = ~np.isin(parsed.limits, (0, outwards))
        verdicts.discard(is_limit, f"the {noun} is a limit", gap=role == "width")
