"""Warnings for the mistakes that leave a table readable but its result wrong."""

import math

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import LOWER_LIMIT, NO_SPECTRUM, OVER_BAND
from frbsim.instrument.survey import Survey
from frbsim.support.errors import InputError
from frbsim.support.message_text import counted, listed
from frbsim.support.notices import note, warn
from reconstruct.catalogues.notations import BELOW_THRESHOLD, TOO_NARROW
from reconstruct.catalogues.rows.measurements import FLAGS

MANY_DISCARDS = "many-discards"
_LARGE_SHARE = 0.1
_BRIGHTEST = 10
_FAR_BRIGHTER = 3


def check_bursts(name: str, classified: pd.DataFrame, survey: Survey) -> None:
    check_discards(name, classified, survey)
    _check_brightest(name, classified)
    used = classified[classified["reason"] == ""]
    _check_gaps(name, used)
    _check_lower_limits(name, used)
    _check_over_band(name, used)
    if survey.catalogue.symmetrise_edges:
        _check_peaks(name, used)


def check_discards(name: str, classified: pd.DataFrame, survey: Survey) -> None:
    """Warn if a large share is discarded, and refuse if all is."""
    counts = classified["reason"][classified["reason"] != ""].value_counts()
    total, discarded = len(classified), int(counts.sum())
    unflagged = counts.drop(list(FLAGS), errors="ignore").sum()  # flags have their own warning
    if discarded < total and unflagged <= _LARGE_SHARE * total:
        return
    commonest = classified[classified["reason"] == counts.index[0]][["nu_low_mhz", "nu_high_mhz"]]
    advice = "Check that the right columns were read; frbsim inspect shows them."
    if counts.index[0] == BELOW_THRESHOLD:
        other = "band" if survey.catalogue.fluence_over == "burst" else "burst"
        advice = (
            "Check the units of the fluence and the width, --threshold and --threshold-width, "
            f"and whether the fluence is averaged over the {other} (--fluence-over {other})."
        )
    elif survey.catalogue.kind.columns and commonest.isna().any(axis=1).all():
        advice += " To use every burst's fluence and no edges, give --edges none."
    elif counts.index[0] in FLAGS:
        advice = "--keep-flagged keeps the rows that the table flags."
    elif counts.index[0] == TOO_NARROW:
        advice = "Check --min-bandwidth and the unit of the frequencies."
    reasons = "; ".join(f"{reason}: {count:,}" for reason, count in counts.items())
    problem = f"{name}: {discarded:,} of {counted(total, 'row')} discarded ({reasons}). {advice}"
    if discarded == total:
        raise InputError(problem)
    warn(MANY_DISCARDS, problem)


def _check_brightest(name: str, classified: pd.DataFrame) -> None:
    """The bright end and the total energy rest on a few rows, so losing one of them matters."""
    ranked = classified[classified["fluence_jy_ms"] > 0].sort_values(
        "fluence_jy_ms", ascending=False, kind="stable"
    )
    lost, count = (ranked["reason"] != "").to_numpy(), min(_BRIGHTEST, math.ceil(len(ranked) / 5))
    gone = ranked[:count][lost[:count]]
    if gone.empty:
        return
    which = f"{len(gone)} of the {count} brightest bursts"
    if lost[: len(gone)].all():
        which = f"the {len(gone)} brightest bursts" if len(gone) > 1 else "the brightest burst"
    share = gone["fluence_jy_ms"].sum() / ranked["fluence_jy_ms"].sum()
    rows = listed(f"{x}: {why}" for x, why in zip(gone["id"], gone["reason"], strict=True))
    warn(
        "brightest-discarded",
        f"{name}: the discards include {which} ({rows}), with {share:.0%} of the table's fluence. "
        "The bright end of the energy function and the total energy lack them. If they are real "
        "bursts, complete their rows.",
    )


def _check_gaps(name: str, used: pd.DataFrame) -> None:
    """Say which rows do without a spectrum or a width, and if the others are no guide to them."""
    bare = used["type"] == NO_SPECTRUM
    if bare.all():
        raise InputError(f"{name}: no row has a spectrum. To use the fluences, give --edges none.")
    gaps = {"spectrum": bare, "width": used["width_ms"].isna() & used["threshold_jy_ms"].notna()}
    for what, rows in gaps.items():
        if rows.all() or not rows.any():
            continue
        problem = f"{name}: {rows.sum():,} of {counted(len(used), 'burst')} have no {what}"
        note(f"no-{what}", f"{problem}. The flexible method infers it from the other bursts.")
        brightest = used["fluence_jy_ms"][~rows].max()
        if (far := used["fluence_jy_ms"][rows] / brightest).max() > _FAR_BRIGHTER:
            warn(
                f"bright-without-{what}",
                f"{problem}, and {(far > 1).sum():,} of them are brighter than any with one, by up "
                f"to {far.max():.3g} times. Their energies assume that the fainter bursts' trends "
                "go on. If you can, complete those rows.",
            )


def _check_lower_limits(name: str, used: pd.DataFrame) -> None:
    ids = used["id"][used[LOWER_LIMIT] > 0] if LOWER_LIMIT in used else []
    if not len(ids):
        return
    most = " With so many, little in the table bounds the energies from above."
    warn(
        "lower-limits",
        f"{name}: the fluence is a lower limit in {len(ids):,} of {counted(len(used), 'burst')} "
        f"(id {listed(ids)}). Only the flexible method allows for that. The others, and the "
        f"observed energies, take a limit at face value.{most if 2 * len(ids) > len(used) else ''}",
    )


def _check_over_band(name: str, used: pd.DataFrame) -> None:
    edges = used[["nu_low_mhz", "nu_high_mhz"]][:1000].dropna()
    if (used["type"][used["type"] != NO_SPECTRUM] == OVER_BAND).mean() > 1 - _LARGE_SHARE:
        problem = "nearly every burst fills the whole band"
    elif len(edges) >= 10 and len(edges.drop_duplicates()) <= 3:
        problem = "the edges take only a few values"
    else:
        return
    warn(
        "edges-of-the-band",
        f"{name}: {problem}. Check that the edges are each burst's own. If they are the limits of "
        "the observing band, give --edges none.",
    )


def _check_peaks(name: str, used: pd.DataFrame) -> None:
    """Symmetrising about a peak that is not between the edges makes a burst far too wide."""
    peak = used["nu_peak_mhz"].to_numpy()
    astray = (peak < used["nu_low_mhz"].to_numpy()) | (peak > used["nu_high_mhz"].to_numpy())
    if not astray.any():
        return
    problem = (
        f"{name}: in {counted(int(astray.sum()), 'row')} the peak frequency is outside the edges "
        f"that are symmetrised about it (id {listed(used['id'][astray])}). Check the peak's "
        "column and unit, or use --no-symmetrise."
    )
    if np.mean(astray) > 0.5:
        raise InputError(problem)
    warn("peaks-outside-edges", problem)
