"""From a table of measurements to burst types, discards and a `Catalogue` (eq1, eq2)."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import (
    DISCARDED,
    EXTRA_COLUMNS,
    NO_EDGES,
    THRESHOLD_FACTOR,
    TYPES,
    Catalogue,
    type_index,
)
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import SLACK_MHZ, THRESHOLD_SNR, Telescope
from frbsim.spectrum import ln_normal_mass
from frbsim.support.arrays import Floats

# These are codes, stored in classified.csv as the types are: they cannot be reworded.
OUTSIDE_BAND = "outside the band"
TOO_NARROW = "narrower than the minimum bandwidth"
BELOW_THRESHOLD = "below the threshold"

# Searches cut near this S/N, and about this share of a catalogue lies below it.
_FAINT_SNR, _FAINT_SHARE = 8.0, 0.1


def classify(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Give every row a type, or the reason for its discard.

    `table` has the standard catalogue columns; a row with a non-empty `reason` stays
    discarded. The result adds `type` and `reason`, the edges that the methods use
    (`nu_1_mhz`, `nu_2_mhz`), `threshold_jy_ms` and `observed_fluence_jy_ms_mhz`.
    """
    telescope, kind = survey.telescope, survey.catalogue.kind
    band_low, band_high = telescope.band_mhz
    low, high = (
        np.clip(_numbers(table, name), band_low, band_high)
        for name in ("nu_low_mhz", "nu_high_mhz")
    )
    if not kind.has_spectra:
        low, high = np.full(len(table), band_low), np.full(len(table), band_high)
    measured_mhz = high - low
    # The fluence was averaged over the edges as measured, before any adjustment.
    observed = _observed_fluence(table, low, high, survey)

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
    # A fitted spectrum can be seen in the band by its wing alone.
    has_window = kind.has_measured_edges
    needs_window = has_window or survey.catalogue.fluence_over == "burst"
    # At equality, which rounding produces, eq7 has no finite σ.
    faint = observed <= threshold * (high - low) * (1 + 1e-12)
    for failed, why in (
        (needs_window & ~(measured_mhz > 0), OUTSIDE_BAND),
        (has_window & (high - low < telescope.min_bandwidth_mhz - SLACK_MHZ), TOO_NARROW),
        (kind.crosses_threshold & faint, BELOW_THRESHOLD),
    ):
        reason[failed & (reason == "")] = why

    types = np.array(TYPES, dtype=object)[type_index(low_clipped, high_clipped)]
    if not kind.has_spectra:
        types[:] = NO_EDGES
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
        low_clipped=low == survey.telescope.band_mhz[0],
        high_clipped=high == survey.telescope.band_mhz[1],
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
    if telescope.threshold_jy_ms is not None or survey.catalogue.kind.crosses_threshold:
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
    scale = np.sqrt(share * _widths_ms(used, telescope) / telescope.threshold_width_ms)
    return used["observed_fluence_jy_ms_mhz"] / telescope.band_width_mhz / scale


def _observed_fluence(table: pd.DataFrame, low: Floats, high: Floats, survey: Survey) -> Floats:
    """S in Jy ms MHz: between measured edges, and otherwise in the whole band."""
    fluence_jy_ms, telescope = _numbers(table, "fluence_jy_ms"), survey.telescope
    if survey.catalogue.fluence_over == "band":
        return fluence_jy_ms * telescope.band_width_mhz
    if not survey.catalogue.kind.lists_gaussians:
        return fluence_jy_ms * (high - low)
    centre, sigma = _numbers(table, "nu_centre_mhz"), _numbers(table, "sigma_mhz")
    with np.errstate(invalid="ignore", divide="ignore"):
        in_band, in_window = (
            ln_normal_mass((a - centre) / sigma, (b - centre) / sigma)
            for a, b in (telescope.band_mhz, (low, high))
        )
        return fluence_jy_ms * (high - low) * np.exp(in_band - in_window)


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
