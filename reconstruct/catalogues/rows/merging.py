"""Count each burst once: one row from its components' rows."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import LOWER_LIMIT, SESSION, THRESHOLD_FACTOR
from frbsim.instrument.kinds import EDGES, FITTED
from frbsim.instrument.survey import Survey
from frbsim.support.arrays import Floats
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import warn
from frbsim.tables.burst_roles import BURST_ROLES
from reconstruct.catalogues.notations import notation_of
from reconstruct.catalogues.rows.classification import classify
from reconstruct.catalogues.rows.components import Group
from reconstruct.catalogues.rows.measurements import BurstRows

_FLUENCES = {"fluence_jy_ms", "fluence_error_jy_ms"}
_ADDITIVE = {"fluence_jy_ms", "width_ms", "snr"}

Columns = dict[str, Floats]


def count_once(read: BurstRows, table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """`table`, which has the rows that were `read`, as `sub_bursts` asks for it."""
    if not (groups := read.groups):
        return table
    name, spectral = read.name, survey.catalogue.kind.columns
    positive = {BURST_ROLES[role].own for role in read.needed} | {*spectral} & {*EDGES}
    columns = {key: table[key].to_numpy(copy=True) for key in table.select_dtypes(float)}
    ids, reasons = (table[key].to_numpy(dtype=object, copy=True) for key in ("id", "reason"))
    repeats = {key: _repeats(columns[key], groups) for key in columns.keys() & _ADDITIVE}
    kept = np.ones(len(table), dtype=bool)
    kept[[group.whole for group in groups if group.whole is not None]] = False
    kept[[row for group in groups for row in group.nested]] = False
    shared = sum(repeats["fluence_jy_ms"])
    count = sum(len(group.parts) + len(group.nested) for group in groups)
    names = listed(group.name or ids[group.parts[0]] for group in groups)
    sizes = f"{counted(count, 'row')} are components of {counted(len(groups), 'burst')} ({names})"

    if survey.catalogue.sub_bursts == "separate":
        for group, repeated in zip(groups, repeats["fluence_jy_ms"], strict=True):
            for key in columns.keys() & _FLUENCES if repeated else ():
                columns[key][group.parts] /= np.isfinite(columns[key][group.parts]).sum() or 1
        warning = f"{name}: {sizes}, and each counts as a burst."
        if shared:
            warning += f" A fluence that they repeat was shared out evenly, in {shared:,}."
        if not kept.all():
            warning += f" {counted(int((~kept).sum()), 'row')} for whole bursts left out."
        warn("components-separate", warning)
        return table.assign(**columns)[kept].reset_index(drop=True)

    seen = _seen_fluences(table, survey)
    no_spectrum = read.verdicts.lacking["spectrum"] & ~(columns.get("sigma_mhz", 0 * seen) > 0)
    lacking = read.verdicts.lacking["width"] | no_spectrum
    summed, wholes, partial = {}, 0, 0
    for position, group in enumerate(groups):
        kept[group.parts] = False
        if group.whole is not None and not (reasons[group.whole] or lacking[group.whole]):
            kept[group.whole], wholes = True, wholes + 1
            continue
        rows, first = np.array(group.parts), group.parts[0]
        kept[first], ids[first] = True, group.name or ids[first]
        # A bandwidth that is only a stand-in is not added to measured ones.
        if survey.catalogue.fluence_over == "burst" and not no_spectrum[rows].all():
            seen[rows] = np.where(no_spectrum[rows], np.nan, seen[rows])
        same = {key for key, flags in repeats.items() if flags[position]}
        merged = _merged({key: x[rows] for key, x in columns.items()}, seen[rows], same, survey)
        if "fluence_jy_ms" not in same and np.nansum(seen[rows]) > 0:
            summed[first] = np.nansum(seen[rows])
            partial += bool(np.isnan(seen[rows]).any())
        for key, value in merged.items():
            columns[key][first] = value
        faults = [reasons[row] for row in rows if reasons[row] and not read.verdicts.has_gap[row]]
        whole = all(columns[key][first] > 0 for key in positive)
        whole &= all(np.isfinite(merged[key]) for key in spectral)
        reasons[first] = faults[0] if faults else "" if whole else max(reasons[rows])

    table = table.assign(**columns, id=ids.tolist(), reason=reasons.tolist())
    table = _with_fluences(read.spectra.notation.with_edges(table, survey), summed, survey)
    warning = f"{name}: {sizes}, and were merged."
    if wholes:
        warning += f" The whole burst's own row was used for {wholes:,}."
    if shared:
        warning += f" A fluence that they repeat counts once, in {shared:,}."
    if partial:
        warning += f" The fluence lacks a component that has no measurement, in {partial:,}."
    warn(
        "components-merged",
        f"{warning} If they are bursts of their own, give --sub-bursts separate.",
    )
    if LOWER_LIMIT in table and not table[LOWER_LIMIT][kept].any():
        table = table.drop(columns=LOWER_LIMIT)
    return table[kept].reset_index(drop=True)


def _repeats(values: Floats, groups: list[Group]) -> list[bool]:
    """For each burst, whether its rows give the whole burst's value rather than their own."""
    given = [values[group.parts][values[group.parts] > 0] for group in groups]
    equal = [len(set(each)) == 1 for each in given]
    # Rounded values can agree by chance, so the table's habit decides.
    votes = [same for same, each in zip(equal, given, strict=True) if len(each) > 1]
    habit = 2 * sum(votes) >= len(votes)
    return [same and (habit or len(each) == 1) for same, each in zip(equal, given, strict=True)]


def _seen_fluences(table: pd.DataFrame, survey: Survey) -> Floats:
    return classify(table, survey)["observed_fluence_jy_ms_mhz"].to_numpy(copy=True)


def _merged(parts: Columns, seen: Floats, same: set[str], survey: Survey) -> dict[str, float]:
    """The burst's values. A summed fluence is left for `_with_fluences`, with a relative error."""
    has_own = "fluence_jy_ms" not in same and np.nansum(seen) > 0
    weights = np.nan_to_num(seen) if has_own else np.ones(len(seen))
    merged = {key: _mean(values, weights) for key, values in parts.items()}
    merged["mjd"] = np.fmin.reduce(parts["mjd"])
    merged["nu_peak_mhz"] = parts["nu_peak_mhz"][weights.argmax()]
    for side, outwards in (("low", -1), ("high", 1)):
        edges = parts[f"nu_{side}_mhz"]
        row = np.argmax(np.where(edges > 0, outwards * edges, -np.inf))
        for key in parts.keys() & {f"nu_{side}_mhz", f"nu_{side}_error_mhz"}:
            merged[key] = parts[key][row]
    for key in same:
        merged[key] = np.fmax.reduce(parts[key])
    for key in parts.keys() & {LOWER_LIMIT, SESSION, THRESHOLD_FACTOR}:
        merged[key] = np.fmax.reduce(parts[key])
    if "snr" in parts and "snr" not in same:
        merged["snr"] = _in_quadrature(parts["snr"])
    widths_ms = parts["width_ms"]
    if "width_ms" not in same and (timed := (widths_ms > 0) & (weights > 0)).any():
        # The boxcar-equivalent width: the area over the highest peak.
        highest = (weights[timed] / widths_ms[timed]).max()
        merged["width_ms"] = weights[timed].sum() / highest if has_own else widths_ms[timed].sum()
        if "width_error_ms" in parts:
            merged["width_error_ms"] = _in_quadrature(parts["width_error_ms"])
    if has_own:
        merged["fluence_jy_ms"] = 1.0
        if "fluence_error_jy_ms" in parts:
            with np.errstate(all="ignore"):
                errors = parts["fluence_error_jy_ms"] / parts["fluence_jy_ms"] * weights
            merged["fluence_error_jy_ms"] = _in_quadrature(errors) / weights.sum()

    notation = notation_of(survey.catalogue.kind)
    if "sigma_mhz" in parts and np.isnan(merged["nu_low_mhz"]):  # fits, in a table of edges
        notation = notation_of(FITTED)
    merged |= notation.narrowed(parts, seen, merged, survey) if has_own else {}
    return merged | notation.merged(parts, weights, survey)


def _mean(values: Floats, weights: Floats) -> float:
    known = np.isfinite(values) & (weights > 0)
    return float(values[known] @ weights[known] / weights[known].sum()) if known.any() else np.nan


def _in_quadrature(values: Floats) -> float:
    return float(np.sqrt(np.nansum(values**2))) or np.nan


def _with_fluences(table: pd.DataFrame, summed: dict[int, float], survey: Survey) -> pd.DataFrame:
    """Scale the rows' fluences of 1, so that each is seen with the sum of its components'."""
    scales, rows = np.ones(len(table)), list(summed)
    if rows:
        with np.errstate(all="ignore"):
            scales[rows] = np.array([*summed.values()]) / _seen_fluences(table, survey)[rows]
    return table.assign(**{key: table[key] * scales for key in _FLUENCES.intersection(table)})
