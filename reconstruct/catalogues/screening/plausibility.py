"""What cannot be true is refused: a placeholder taken for a value, or inputs that disagree.

The range that physics allows for one value belongs to its role (frbsim/tables/burst_roles.py).
"""

import re

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import SESSION, THRESHOLD_FACTOR
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.notices import note, warn
from frbsim.tables.burst_roles import BURST_ROLES
from frbsim.tables.roles import TypedTable
from reconstruct.catalogues.rows.classification import brightness_jy_ms

_RADIO_MHZ = (10, 500_000)  # between the ionosphere's cut-off and the atmosphere's
_NINES = re.compile(r"9{2,}(?:\.9+)?|9\.9{2,}|32767|65535|2147483647")  # or an integer's limit
_ROUND = re.compile(r"[0.]*\d0*(?:e.*)?|(\d)\1{2,}|255")
_FEWEST_TO_COMPARE = 8  # distinct values
# How many times beyond all others a placeholder lies, if it is all nines, or only round.
_NINES_GAP, _ROUND_GAP = 3, 10
_MANY_INJECTIONS = 20
_MOST_ERROR = 1.5  # the median error over its value
_USUAL_WIDTHS_MS = (0.02, 200)
_FAINTEST_AT_MOST_JY_MS = 5
# The faintest of a sample lies near the threshold. These factors earn a warning, and a refusal.
_FAR_FROM_THRESHOLD, _WRONG_UNIT = 10, 100
# A threshold may differ this much from the others, unless its bursts do too: of few, and of many.
_ODD_THRESHOLD, _ODD_WITH_BURSTS, _MANY_BURSTS = 70, 7, 8


def placeholders(values: Floats) -> dict[int, str]:
    """The rows whose value stands for "unknown", as 999 does, with the reason.

    Being far from the rest is not enough, for a real burst can be a hundred times brighter than
    any other. A placeholder is also a number that a person would type: all nines, or a round one
    that several rows share. Nines that pile up give themselves away even among the other values.
    """
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    if len(distinct) < _FEWEST_TO_COMPARE:
        return {}
    found = []
    for order in (slice(None, None, -1), slice(None)):
        ends, repeats = distinct[order][:4], counts[order][:3]
        for place, (value, count) in enumerate(zip(ends, repeats, strict=False)):
            is_nines = value > ends[-1] and _is_nines(value)
            if not (is_nines or (count > 1 and _ROUND.fullmatch(f"{value:.9g}"))):
                break
            least_gap = _NINES_GAP if is_nines else _ROUND_GAP
            if abs(np.log(value / ends[place + 1])) > np.log(least_gap):
                found += ends[: place + 1].tolist()
    for value, count in zip(distinct[counts > 2], counts[counts > 2], strict=True):
        if _is_nines(value):
            near = (distinct > value / 3) & (distinct < 3 * value) & (distinct != value)
            found += [value] if count >= 3 * counts[near].max(initial=1) else []
    why = "looks like a placeholder. If it is unknown, leave the cell empty; if real, add a digit"
    return {i: f"{values[i]:g} {why}" for i in np.flatnonzero(np.isin(values, found)).tolist()}


def _is_nines(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.10g}"))


def require_errors_below_values(
    name: str, role: str, where: str, errors: Floats, values: Floats
) -> None:
    """A typical burst is measured to better than its own size. An index may well be near 0."""
    known = np.isfinite(errors) & (values > 0) & bool(BURST_ROLES[role].unit)
    if known.any() and (ratio := np.median(errors[known] / values[known])) > _MOST_ERROR:
        raise InputError(
            f"{name}: the errors {where} are typically {ratio:,.0f} times the "
            f"{BURST_ROLES[role].noun}, which cannot be. State their unit, as in --column "
            f"{role}_error=NAME:% for percentages."
        )


def check_survey(survey: Survey) -> None:
    telescope = survey.telescope
    survey.source.check()
    if not _RADIO_MHZ[0] < telescope.band.centre_mhz < _RADIO_MHZ[1]:
        raise InputError(
            f"A band of {telescope.band} does not reach the ground. Give --band in MHz, and state "
            "any other unit of the table's frequencies, as in --column nu_low=NAME:GHz."
        )
    if telescope.threshold_jy_ms and "threshold_width_ms" not in telescope.model_fields_set:
        warn(
            "threshold-width-assumed",
            f"The threshold of {telescope.threshold_jy_ms:g} Jy ms is taken to hold at a width of "
            "1 ms. State its width with --threshold-width (threshold_width_ms in [telescope]).",
        )


def check_units(columns: TypedTable, used: pd.DataFrame, *, are_known: bool) -> None:
    """Say what a unit that was assumed makes of the values. A program's own units `are_known`."""
    name = columns.raw.name
    widths_ms, fluences = used["width_ms"].dropna(), used["fluence_jy_ms"].dropna()
    is_odd = len(widths_ms) and not _USUAL_WIDTHS_MS[0] < widths_ms.median() < _USUAL_WIDTHS_MS[1]
    if is_odd and not columns.matches["width"].unit:
        unit = "s" if widths_ms.median() < 1 else "us"
        warn(
            "unit-assumed",
            f"{name}: the widths state no unit and were taken as ms, which makes their median "
            f"{widths_ms.median():g} ms. State the unit, as in --column width=NAME:{unit}.",
        )
    if len(fluences) and not (are_known or columns.matches["fluence"].unit):
        (warn if fluences.min() > _FAINTEST_AT_MOST_JY_MS else note)(
            "unit-assumed",
            f"{name}: the fluences state no unit and were taken as Jy ms, which makes the faintest "
            f"{fluences.min():,.4g} and the brightest {fluences.max():,.4g} Jy ms. If that is "
            'wrong, state the unit, as in --column "fluence=NAME:mJy ms".',
        )


def check_threshold(columns: TypedTable, used: pd.DataFrame) -> None:
    """The bursts must reach down to the threshold, and not lie far below it."""
    at_threshold = used["threshold_jy_ms"] * (used["nu_2_mhz"] - used["nu_1_mhz"])
    ratios = (used["observed_fluence_jy_ms_mhz"] / at_threshold).dropna()
    if ratios.empty:
        return
    if ratios.min() > _FAR_FROM_THRESHOLD:
        factor, problem = ratios.min(), f"even the faintest burst is {ratios.min():,.0f} times"
    elif (factor := 1 / ratios.median()) > _FAR_FROM_THRESHOLD:
        problem = f"the typical burst is {factor:,.0f} times fainter than"
    else:
        return
    problem = (
        f"{columns.raw.name}: {problem} the threshold. Check --threshold, and state the units of "
        'the fluence and the width, as in --column "fluence=NAME:mJy ms".'
    )
    # A simulation may have a threshold far too low to matter, and its units are certain.
    is_certain = columns.matches["fluence"].unit and ratios.min() > 1
    if factor > _WRONG_UNIT and not is_certain:
        raise InputError(problem)
    warn("far-from-threshold", problem)


def require_like_thresholds(name: str, classified: pd.DataFrame, telescope: Telescope) -> None:
    """A threshold far from the others is a slip, unless its bursts' brightness is as far off."""
    sessions = telescope.sessions
    if THRESHOLD_FACTOR not in classified or not telescope.threshold_jy_ms:
        return
    by_session = sessions and sessions.thresholds_vary and SESSION in classified
    keys = classified[SESSION if by_session else THRESHOLD_FACTOR]
    levels = brightness_jy_ms(classified, telescope)
    groups = levels.where(levels > 0).groupby(keys).agg(["min", "count"])
    factors = groups.index.to_numpy(float)
    if sessions and by_session:
        groups, factors = groups.reindex(range(len(sessions))), np.array(sessions.threshold_factor)
    usual = np.nanquantile(classified[THRESHOLD_FACTOR], 0.5, method="lower")
    odd = np.log(factors / usual)
    alike = groups["min"][np.abs(odd) < np.log(2)]
    followed = np.nan_to_num(np.log(groups["min"] / alike[alike > 0].median()))
    limits = np.where(groups["count"] >= _MANY_BURSTS, _ODD_WITH_BURSTS, _ODD_THRESHOLD)
    if not (slips := np.flatnonzero(np.fmin(abs(odd), abs(odd - followed)) > np.log(limits))).size:
        return
    slip = slips[0]
    if sessions and by_session:
        where = f"session {slip} of the log, from MJD {sessions.start_mjd[slip]:.3f},"
    else:
        where = f"burst {classified['id'][keys == factors[slip]].iloc[0]}"
    raise InputError(
        f"{name}: {where} has a threshold of {factors[slip] * telescope.threshold_jy_ms:.3g} "
        f"Jy ms, where {usual * telescope.threshold_jy_ms:.3g} is usual, and no bursts bear that "
        "out. Check its unit and its decimal point."
    )


def check_injections(name: str, used: pd.DataFrame, telescope: Telescope) -> None:
    """The search must have found injections like the bursts, and missed those far fainter."""
    if not (injected := telescope.injected):
        return
    widths_ms = used["width_ms"].fillna(telescope.threshold_width_ms)
    faint, bright = (used["observed_fluence_jy_ms_mhz"] / np.sqrt(widths_ms)).quantile([0.05, 0.95])
    levels, tried, found = np.array([injected.fluence_jy_ms_mhz, injected.tried, injected.found])
    alike = (levels > faint / 10) & (levels < 10 * bright)
    far_fainter = (levels > faint / 300) & (levels < faint / 30)
    as_faint = levels < 3 * bright
    is_blind = (
        tried[as_faint & alike].sum() >= _MANY_INJECTIONS
        and found[as_faint].sum() < 0.02 * tried[as_faint & alike].sum()
    )
    is_too_keen = found[far_fainter].sum() > max(5, tried[far_fainter].sum() / 2)
    if not alike.any() or is_blind or is_too_keen:
        ratio = np.exp(np.average(np.log(levels), weights=tried)) / np.sqrt(faint * bright)
        how = f"{ratio:,.0f} times brighter" if ratio > 1 else f"{1 / ratio:,.0f} times fainter"
        raise InputError(
            f"The injections do not overlap the bursts of {name}: they are "
            f"typically {how}, and not found as the bursts were. Put "
            "the unit in each column's label, as in fluence (mJy ms)."
        )
    share = (used["nu_2_mhz"] - used["nu_1_mhz"] < min(injected.bandwidth_mhz) / 2).mean()
    if share > 0.1:
        warn(
            "injections-too-broad",
            f"{name}: {share:.0%} of the bursts have under half the bandwidth of any injection, so "
            "the share that the search finds of such bursts was not measured.",
        )
