"""From a table of measurements to burst types, discards and a `Catalogue` (eq1, eq2)."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import (
    DISCARDED,
    EXTRA_COLUMNS,
    THRESHOLD_FACTOR,
    Catalogue,
    type_index,
)
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.support.arrays import Floats
from reconstruct.catalogues.notations import BELOW_THRESHOLD, OUTSIDE_BAND, TOO_NARROW, notation_of

# Searches cut near this S/N, and about this share of a catalogue lies below it.
_FAINT_SNR, _FAINT_SHARE = 8.0, 0.1


def classify(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Give every row a type, or the reason for its discard.

    `table` has the standard catalogue columns; a row with a non-empty `reason` stays
    discarded. The result adds `type` and `reason`, the edges that the methods use
    (`nu_1_mhz`, `nu_2_mhz`), `threshold_jy_ms` and `observed_fluence_jy_ms_mhz`.
    """
    telescope, notation = survey.telescope, notation_of(survey.catalogue.kind)
    band_low, band_high = telescope.band.limits_mhz
    low, high = window = notation.window_mhz(table, telescope)
    measured_mhz = high - low
    # S in Jy ms MHz. The fluence was averaged over the edges as measured, before any adjustment.
    observed = _numbers(table, "fluence_jy_ms")
    if survey.catalogue.fluence_over == "band":
        observed = observed * telescope.band.width_mhz
    else:
        with np.errstate(invalid="ignore", divide="ignore"):  # a fit that misses the band
            observed = observed * measured_mhz * notation.band_over_window(table, window, survey)

    if survey.catalogue.symmetrise_edges:
        low, high = _symmetrised(low, high, _numbers(table, "nu_peak_mhz"))
    low_clipped, high_clipped = telescope.clipped(low, high)
    low, high = np.where(low_clipped, band_low, low), np.where(high_clipped, band_high, high)

    threshold = np.full(len(table), np.nan)
    if telescope.threshold_jy_ms is not None:
        with np.errstate(invalid="ignore"):
            threshold = telescope.threshold_at(_widths_ms(table, telescope))
        if THRESHOLD_FACTOR in table:
            threshold *= _numbers(table, THRESHOLD_FACTOR)
    reason = np.full(len(table), "", dtype=object)
    if "reason" in table:
        reason[:] = table["reason"].to_numpy()
    # At equality, which rounding produces, eq7 has no finite σ.
    faint = observed <= threshold * (high - low) * (1 + 1e-12)
    for why, failed in notation.discards(measured_mhz, high - low, faint, survey).items():
        reason[failed & (reason == "")] = why

    # A notation with one type gives it to every row.
    types = np.array(notation.types, object).take(
        type_index(low_clipped, high_clipped), mode="clip"
    )
    return table.assign(
        type=np.where(reason == "", types, DISCARDED),
        reason=reason,
        nu_1_mhz=low,
        nu_2_mhz=high,
        threshold_jy_ms=threshold,
        observed_fluence_jy_ms_mhz=observed,
    )


def as_read(classified: pd.DataFrame) -> pd.DataFrame:
    """Without the discards that follow from the telescope, to be classified for another."""
    unseen = classified["reason"].isin((OUTSIDE_BAND, TOO_NARROW, BELOW_THRESHOLD))
    return classified.assign(reason=classified["reason"].mask(unseen, ""))


def usable(classified: pd.DataFrame, survey: Survey) -> Catalogue:
    """The rows that were not discarded, in order."""
    rows = classified[classified["type"] != DISCARDED]
    low, high = _numbers(rows, "nu_1_mhz"), _numbers(rows, "nu_2_mhz")
    return Catalogue(
        nu_low_mhz=low,
        nu_high_mhz=high,
        low_clipped=low == survey.telescope.band.limits_mhz[0],
        high_clipped=high == survey.telescope.band.limits_mhz[1],
        width_ms=_numbers(rows, "width_ms"),
        window_fluence=_numbers(rows, "observed_fluence_jy_ms_mhz"),
        threshold_jy_ms=_numbers(rows, "threshold_jy_ms"),
        extras={name: _numbers(rows, name) for name in EXTRA_COLUMNS if name in rows},
        rows=rows,
    )


def with_nominal_threshold(survey: Survey, table: pd.DataFrame) -> Survey:
    """The survey, with a threshold from its faintest bursts if it lacks one that it can do without.

    Unless it sets the edges, the threshold is only the unit of the fitted roll-off's S/N.
    """
    telescope = survey.telescope
    if telescope.threshold_jy_ms is not None or survey.catalogue.kind.needs_threshold:
        return survey
    classified = classify(table, survey)
    used = classified[classified["type"] != DISCARDED]
    levels = brightness_jy_ms(used, telescope).dropna()
    if levels.empty:
        return survey
    faint_jy_ms = float(np.quantile(levels, _FAINT_SHARE)) * THRESHOLD_SNR / _FAINT_SNR
    return survey.changed({"telescope.threshold_jy_ms": float(f"{faint_jy_ms:.2g}")})


def brightness_jy_ms(used: pd.DataFrame, telescope: Telescope) -> pd.Series:
    """The fluence that would give each burst's S/N at the threshold's width, filling the band."""
    # A narrow burst has more S/N than its average over the band suggests.
    share = np.maximum((used["nu_2_mhz"] - used["nu_1_mhz"]) / telescope.band_width_mhz, 0.1)
    widths_ms = _widths_ms(used, telescope)
    scale = np.sqrt(
        share * np.where(widths_ms > 0, widths_ms, np.nan) / telescope.threshold_width_ms
    )
    return used["observed_fluence_jy_ms_mhz"] / telescope.band_width_mhz / scale


def _widths_ms(table: pd.DataFrame, telescope: Telescope) -> Floats:
    """A table with no widths at all has one threshold for every burst."""
    widths_ms = _numbers(table, "width_ms")
    if np.isnan(widths_ms).all():
        return np.full(len(table), telescope.threshold_width_ms)
    return widths_ms


def _symmetrised(low: Floats, high: Floats, peak: Floats) -> tuple[Floats, Floats]:
    """Move the edge nearer the peak out to match the farther one (Table 2, note c)."""
    half = np.maximum(peak - low, high - peak)
    return np.fmin(low, peak - half), np.fmax(high, peak + half)


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    return np.array(table.get(name, np.full(len(table), np.nan)), dtype=float)
