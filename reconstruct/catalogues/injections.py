"""Read what a search found of injected bursts: one row for each, or a curve of the share found."""

import re
from dataclasses import replace

import numpy as np

from frbsim.instrument.injected import Injected
from frbsim.instrument.selection import injected_of
from frbsim.instrument.survey import Conventions, Role, Survey
from frbsim.instrument.telescope import THRESHOLD_SNR
from frbsim.spectrum import FWHM_PER_SIGMA, Bursts
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted
from frbsim.tables.cells import decimal_marks, is_missing, parse_numbers
from frbsim.tables.units import factor_to
from reconstruct.catalogues.columns.matching import column_options, match_columns, stated_unit
from reconstruct.catalogues.formats.labels import simplified, split_label
from reconstruct.catalogues.formats.raw import RawColumn, RawTable
from reconstruct.catalogues.rows.flags import truth_values
from reconstruct.catalogues.rows.measurements import summary_rows
from reconstruct.catalogues.rows.spectral_models import share_in_band

_ROLES: tuple[Role, ...] = ("fluence", "snr", "width", "nu_peak", "nu_centre", "sigma", "fwhm")
_PUT_IN = re.compile(r"(?<![a-z])(?:inj|injected|injection|input|true|sim)(?![a-z])[ _]?", re.I)
_CAME_OUT = re.compile(
    r"(?<![a-z])(?:rec|det|meas|found|out|bonsai)(?:[a-z]*ed|ection|put)?(?![a-z])", re.I
)
_COUNT = "(?:n|num|number|is|was)?"
_FOUND = f"{_COUNT}(?:found|detected|det|recovered|rec|success)"
_TRIED = f"{_COUNT}(?:tried|trials|injected|injections|inj|total)|n"
_SHARE = (
    "(?:found|detected|detection|det|recovered|recovery)?"
    "(?:completeness|share|fraction|frac|efficiency|recall|probability|rate|percent)"
    "(?:found|detected|recovered|fraction|percent|pct)?|pdet"
)
_TOTAL, _TOTAL_UNIT = "totalfluence(?:jymsmhz)?", "Jy ms MHz"
# A curve without counts or errors is given the weight of a modest set of injections.
_TRIED_AT_A_POINT, _TRIED_IN_ALL = 100, 1000


def injected_from(
    raw: RawTable, survey: Survey, has_widths: bool
) -> tuple[Injected, list[str], list[str]]:
    """The search's record, remarks on it, and warnings. `has_widths` is of the bursts."""
    raw = raw.take(~summary_rows(raw, ["1"] * len(raw)))
    _refuse(raw, {i: raw.faults[x] for i, x in enumerate(raw.rows.tolist()) if x in raw.faults})
    marks = decimal_marks(column.cells for column in raw.columns)
    found, tried, remarks = _outcomes(raw, marks)
    values, notes = _injected_values(raw, marks)
    telescope, band_mhz, warnings = survey.telescope, survey.telescope.band_width_mhz, []
    width_ms = values.get("width", np.full(len(raw), telescope.threshold_width_ms))
    if "width" in values and not has_widths:
        # The fit gives every burst this width, so it must stand for the injections' too.
        width_ms = np.full(len(raw), telescope.threshold_width_ms)
        warnings.append(
            f"The bursts have no widths, so those of {raw.name} are not used. The completeness is "
            "right only if the injections last as long as the bursts do."
        )
    if "width" not in values and values.keys() & {"total", "fluence"}:
        warnings.append(
            f"{raw.name} has no widths, so its fluences are taken to hold at "
            f"{telescope.threshold_width_ms:g} ms. If they do not, add a column width_ms."
        )
    peak_mhz = values.get("nu_peak", values.get("nu_centre"))
    sigma_mhz = values["fwhm"] / FWHM_PER_SIGMA if "fwhm" in values else values.get("sigma")
    if "fluence" in values:
        seen = values["fluence"] * band_mhz
    elif "snr" in values and "total" not in values:
        seen = values["snr"] * telescope.threshold_at(width_ms) * band_mhz / THRESHOLD_SNR
    elif "total" not in values or peak_mhz is None or sigma_mhz is None:
        raise InputError(
            f"{raw.name} does not say how bright its injections were. Its columns are "
            f"{raw.column_list()}. It needs fluence_jy_ms (averaged over the band), or snr, or "
            "total_fluence_jy_ms_mhz with nu_peak_mhz and sigma_mhz."
        )
    by_fluence = bool(values.keys() & {"total", "fluence"})
    if peak_mhz is not None and sigma_mhz is not None and by_fluence and (tried == 1).all():
        total = values.get("total")
        if total is None:
            total = seen / share_in_band(peak_mhz, sigma_mhz, telescope.band_mhz)
        bursts = Bursts(np.log(total), peak_mhz, sigma_mhz, width_ms)
        injected = injected_of(bursts, found, survey)
    elif "total" in values and "fluence" not in values:
        raise InputError(f"{raw.name}: with total fluences, give each injection a row of its own.")
    else:
        kept = (seen > 0) & (tried > 0)
        if not kept.any():
            raise InputError(f"{raw.name} has no injection with a fluence above 0.")
        columns = seen, np.full(len(raw), band_mhz), width_ms, found, tried
        injected = Injected.of(*(x[kept] for x in columns))
    if not sum(injected.found):
        raise InputError(f"{raw.name}: no injection was found. Check the column that says so.")
    used = sum(injected.tried)
    summary = f"{raw.name} gives {sum(injected.found):,.0f} found of {used:,.0f} injections"
    if (excluded := round(tried.sum() - used)) > 0:
        summary += f", without {excluded:,} that the survey could not have listed"
    return injected, [f"{summary} ({'; '.join(notes)}).", *remarks], warnings


def _outcomes(raw: RawTable, marks: set[str]) -> tuple[Floats, Floats, list[str]]:
    """How many were found and how many tried in each row, and remarks."""
    found, tried, share = (_named(raw, names) for names in (_FOUND, _TRIED, _SHARE))
    flags = truth_values(found) if found else np.full(len(raw), np.nan)
    if found and not share and not (tried and np.isnan(flags).any()):
        unread = np.flatnonzero(np.isnan(flags)).tolist()
        _refuse(raw, dict.fromkeys(unread, f"'{found.name}' is neither true nor false"))
        return flags, np.ones(len(raw)), []
    counts = _numbers(raw, tried, marks) if tried else None
    if found and counts is not None:
        hits = _numbers(raw, found, marks)
        _refuse(raw, dict.fromkeys(np.flatnonzero(hits > counts).tolist(), "more found than tried"))
        return hits, counts, []
    if not share:
        snr = next(
            (c for c in raw.columns if _CAME_OUT.search(c.name) and "snr" in simplified(c.name)),
            None,
        )
        if snr is None:
            raise InputError(
                f"{raw.name} does not say what was found. Its columns are {raw.column_list()}. It "
                "needs found (true or false), found and tried (counts), or completeness (a share)."
            )
        flags = np.array([not is_missing(x) and x.strip("0.,") != "" for x in snr.texts()], float)
        return flags, np.ones(len(raw)), [f"An injection with a '{snr.name}' counts as found."]
    shares = _numbers(raw, share, marks)
    said = re.search("%|percent|pct", f"{share.name} {share.unit} {share.cells[0]}", re.IGNORECASE)
    scale = 100 if said or shares.max() > 2 else 1
    shares /= scale
    _refuse(raw, dict.fromkeys(np.flatnonzero(shares > 1).tolist(), "the share found is over 100%"))
    if counts is not None:
        return shares * counts, counts, []
    each = min(_TRIED_AT_A_POINT, _TRIED_IN_ALL / len(raw))
    counts, how = np.full(len(raw), float(each)), "no counts or errors, so each point"
    if error := _named(raw, f"(?:{_SHARE})?(?:err|error|unc|uncertainty)|e(?:{_SHARE})"):
        errors = _numbers(raw, error, marks) / scale
        # A share of 0 or 1 has no binomial error to go by.
        if (telling := (errors > 0) & (shares > 0) & (shares < 1)).any():
            implied = (shares * (1 - shares))[telling] / errors[telling] ** 2
            counts[:], how = np.median(implied), "errors by which a typical point"
            counts[telling] = implied
    remark = f"{raw.name} has {how} counts as {np.median(counts):.3g} injections."
    return shares * counts, counts, [f"{remark} A column tried would state the number."]


def _injected_values(raw: RawTable, marks: set[str]) -> tuple[dict[str, Floats], list[str]]:
    """By role, or "total", in the standard units; and which column gave each."""
    total = _named(raw, _TOTAL)
    # What the search measured is not what was put in.
    columns = [c for c in raw.columns if c is not total and not _CAME_OUT.search(c.name)]
    columns = [replace(c, name=_PUT_IN.sub("", c.name).strip("_ ") or c.name) for c in columns]
    plain = replace(raw, columns=columns)
    matches = match_columns(plain, Conventions(), column_options(plain, Conventions()), _ROLES)[0]
    if total or "fluence" in matches:
        matches.pop("snr", None)
    values: dict[str, Floats] = {}
    notes = [match.describe(role) for role, match in matches.items()]
    for role, match in matches.items():
        values[role] = match.factor * _numbers(raw, match.column, marks)
        if role not in ("fluence", "snr"):
            zeros = np.flatnonzero(values[role] == 0).tolist()
            _refuse(raw, dict.fromkeys(zeros, f"'{match.column.name}' is 0"))
    if total:
        unit = "" if simplified(total.name).endswith("jymsmhz") else stated_unit(total)
        factor = factor_to(re.sub(r"(?i)[\s._*·]*mhz$", "", unit) or "Jy ms", "Jy ms")
        if factor is None or (unit and not unit.lower().endswith("mhz")):
            raise InputError(
                f"{raw.name}: '{total.name}' is in '{unit}'. Give it in {_TOTAL_UNIT}."
            )
        values["total"] = np.maximum(factor * _numbers(raw, total, marks), np.finfo(float).tiny)
        notes.insert(0, f"total fluence: column '{total.name}'")
    return values, notes


def _named(raw: RawTable, names: str) -> RawColumn | None:
    def fits(label: str) -> bool:
        return any(re.fullmatch(names, x) for x in (split_label(label)[0], simplified(label)))

    return next((column for column in raw.columns if fits(column.name)), None)


def _numbers(raw: RawTable, column: RawColumn, marks: set[str]) -> Floats:
    cells = np.array([x.rstrip("% ") if isinstance(x, str) else x for x in column.cells], object)
    parsed = parse_numbers(cells, marks, thousands="hz" in stated_unit(column).lower())
    lacking = dict.fromkeys(
        np.flatnonzero(~(parsed.values >= 0)).tolist(), "it is missing or negative"
    )
    _refuse(raw, {i: f"in '{column.name}', {x}" for i, x in (lacking | parsed.faults).items()})
    return parsed.values


def _refuse(raw: RawTable, faults: dict[int, str]) -> None:
    """Leaving a row out could bias the share found, since the faulty ones may be those missed."""
    if faults:
        more = f" So it is in {counted(len(faults) - 1, 'more row')}." if len(faults) > 1 else ""
        raise InputError(f"{raw.name}, {raw.place(min(faults))}: {faults[min(faults)]}.{more}")
