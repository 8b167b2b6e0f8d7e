"""Warnings for the mistakes that leave a table readable but its result wrong."""

import math

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import LOWER_LIMIT, OVER_BAND
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import Telescope
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from reconstruct.catalogues.rows.classification import BELOW_THRESHOLD, TOO_NARROW
from reconstruct.catalogues.rows.flags import FLAGS

_LARGE_SHARE = 0.1
_BRIGHTEST = 10
# The faintest of a sample lies near the threshold; this many times above it, something is off.
_FAR_ABOVE_THRESHOLD = 10
_FAINTEST_AT_MOST_JY_MS = 5
_USUAL_WIDTHS_MS = (0.02, 200)


def survey_warnings(survey: Survey) -> list[str]:
    telescope = survey.telescope
    survey.source.check()
    if telescope.threshold_jy_ms is None or "threshold_width_ms" in telescope.model_fields_set:
        return []
    return [
        f"The threshold of {telescope.threshold_jy_ms:g} Jy ms is taken to hold at a width of "
        "1 ms. State its width with --threshold-width (threshold_width_ms in [telescope]).",
    ]


def check_discards(name: str, classified: pd.DataFrame, survey: Survey) -> list[str]:
    """Warn if a large share is discarded, and refuse if all is."""
    counts = classified["reason"][classified["reason"] != ""].value_counts()
    total, discarded = len(classified), int(counts.sum())
    # Flagged rows have their own warning.
    if (
        discarded < total
        and counts.drop(list(FLAGS), errors="ignore").sum() <= _LARGE_SHARE * total
    ):
        return []
    commonest = classified[classified["reason"] == counts.index[0]][["nu_low_mhz", "nu_high_mhz"]]
    advice = "Check that the right columns were read; frbsim inspect shows them."
    if counts.index[0] == BELOW_THRESHOLD:
        other = "band" if survey.catalogue.fluence_over == "burst" else "burst"
        advice = (
            "Check the units of the fluence and the width, --threshold and --threshold-width, "
            f"and whether the fluence is averaged over the {other} (--fluence-over {other})."
        )
    elif survey.catalogue.kind.has_spectra and commonest.isna().any(axis=1).all():
        advice += " To use every burst's fluence and no edges, give --edges none."
    elif counts.index[0] in FLAGS:
        advice = "--keep-flagged keeps the rows that the table flags."
    elif counts.index[0] == TOO_NARROW:
        advice = "Check --min-bandwidth and the unit of the frequencies."
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())
    problem = f"{name}: {discarded:,} of {counted(total, 'row')} discarded ({reasons}). {advice}"
    if discarded == total:
        raise InputError(problem)
    return [problem]


def brightest_warnings(name: str, classified: pd.DataFrame) -> list[str]:
    """The bright end and the total energy rest on a few rows, so losing one of them matters."""
    ranked = classified[classified["fluence_jy_ms"] > 0].sort_values(
        "fluence_jy_ms", ascending=False, kind="stable"
    )
    lost, count = (ranked["reason"] != "").to_numpy(), min(_BRIGHTEST, math.ceil(len(ranked) / 5))
    gone = ranked[:count][lost[:count]]
    if gone.empty:
        return []
    which = f"{len(gone)} of the {count} brightest bursts"
    if lost[: len(gone)].all():
        which = f"the {len(gone)} brightest bursts" if len(gone) > 1 else "the brightest burst"
    share = gone["fluence_jy_ms"].sum() / ranked["fluence_jy_ms"].sum()
    rows = listed(f"{x}: {why}" for x, why in zip(gone["id"], gone["reason"], strict=True))
    return [
        f"{name}: the discards include {which} ({rows}), with {share:.0%} of the table's fluence. "
        "The bright end of the energy function and the total energy lack them. If they are real "
        "bursts, complete their rows."
    ]


def lower_limit_warnings(name: str, used: pd.DataFrame) -> list[str]:
    ids = used["id"][used[LOWER_LIMIT] > 0] if LOWER_LIMIT in used else []
    if not len(ids):
        return []
    most = " With so many, little in the table bounds the energies from above."
    return [
        f"{name}: the fluence is a lower limit in {len(ids):,} of {counted(len(used), 'burst')} "
        f"(id {listed(ids)}). Only the flexible method allows for that. The others, and the "
        f"observed energies, take a limit at face value.{most if 2 * len(ids) > len(used) else ''}"
    ]


def injection_warnings(name: str, classified: pd.DataFrame, telescope: Telescope) -> list[str]:
    """The fit's checks compare the bursts' S/N with the injections', and this their bandwidths."""
    used = classified[classified["reason"] == ""]
    narrowest_mhz = min(telescope.injected.bandwidth_mhz) if telescope.injected else 0
    share = (used["nu_2_mhz"] - used["nu_1_mhz"] < narrowest_mhz / 2).mean()
    if not (narrowest_mhz and share > _LARGE_SHARE):
        return []
    return [
        f"{name}: {share:.0%} of the bursts have under half the bandwidth of any injection, so the "
        "share that the search finds of such bursts was not measured."
    ]


def scale_warnings(name: str, used: pd.DataFrame, *, width_has_unit: bool) -> list[str]:
    """Wrong units that discard nothing: widths in seconds, fluences in mJy ms."""
    if used["threshold_jy_ms"].isna().all():
        return []
    warnings = []
    width_ms = used["width_ms"].median() if used["width_ms"].notna().any() else 1.0
    if not width_has_unit and not _USUAL_WIDTHS_MS[0] < width_ms < _USUAL_WIDTHS_MS[1]:
        unit = "s" if width_ms < 1 else "us"
        warnings.append(
            f"{name}: the widths state no unit and were taken as ms, which makes their median "
            f"{width_ms:g} ms. State the unit, as in --column width=NAME:{unit}."
        )
    at_threshold = used["threshold_jy_ms"] * (used["nu_2_mhz"] - used["nu_1_mhz"])
    faintest = (used["observed_fluence_jy_ms_mhz"] / at_threshold).min()
    if faintest > _FAR_ABOVE_THRESHOLD:
        warnings.append(
            f"{name}: even the faintest burst is {faintest:,.0f} times the threshold. Check "
            "--threshold, and the units of the fluence (mJy ms?) and the width (s?)."
        )
    return warnings


def nominal_threshold_warnings(name: str, used: pd.DataFrame, *, has_unit: bool) -> list[str]:
    """With no stated threshold to hold them against, fluences can still be plainly in mJy ms."""
    faintest = used["fluence_jy_ms"].min()
    if has_unit or not faintest > _FAINTEST_AT_MOST_JY_MS:
        return []
    return [
        f"{name}: the fluences state no unit and were taken as Jy ms, which makes the faintest "
        f'{faintest:g} Jy ms. State the unit, as in --column "fluence=NAME:mJy ms".'
    ]


def over_band_warnings(name: str, used: pd.DataFrame) -> list[str]:
    edges = used[["nu_low_mhz", "nu_high_mhz"]][:1000].dropna()
    if (used["type"] == OVER_BAND).mean() > 1 - _LARGE_SHARE:
        problem = "nearly every burst fills the whole band"
    elif len(edges) >= 10 and len(edges.drop_duplicates()) <= 3:
        problem = "the edges take only a few values"
    else:
        return []
    return [
        f"{name}: {problem}. Check that the edges are each burst's own. If they are the limits of "
        "the observing band, give --edges none."
    ]


def check_peaks(name: str, used: pd.DataFrame) -> list[str]:
    """Symmetrising about a peak that is not between the edges makes a burst far too wide."""
    peak = used["nu_peak_mhz"].to_numpy()
    astray = (peak < used["nu_low_mhz"].to_numpy()) | (peak > used["nu_high_mhz"].to_numpy())
    if not astray.any():
        return []
    problem = (
        f"{name}: in {counted(int(astray.sum()), 'row')} the peak frequency is outside the edges "
        f"that are symmetrised about it (id {listed(used['id'][astray])}). Check the peak's "
        "column and unit, or use --no-symmetrise."
    )
    if np.mean(astray) > 0.5:
        raise InputError(problem)
    return [problem]
