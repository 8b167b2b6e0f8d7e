"""From a table of measurements to burst types, discards and a `Catalogue` (eq1, eq2)."""

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import (
    DISCARDED,
    EXTRA_COLUMNS,
    FITTED_FACTOR_ERROR,
    IS_FITTED,
    NO_SPECTRUM,
    THRESHOLD_FACTOR,
    Catalogue,
    type_index,
)
from frbsim.instrument.kinds import EDGES, FITTED
from frbsim.instrument.selection import window_of
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Mask
from reconstruct.catalogues.notations import (
    BELOW_THRESHOLD,
    OUTSIDE_BAND,
    TOO_NARROW,
    Notation,
    notation_of,
)

INCOMPLETE = "incomplete for this method"
# Searches cut near this S/N, and about this share of a catalogue lies below it.
_FAINT_SNR, _FAINT_SHARE = 8.0, 0.1


def classify(table: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Give every row a type, or the reason for its discard.

    `table` has the standard catalogue columns; a row with a non-empty `reason` stays
    discarded. The result adds `type` and `reason`, the edges that the methods use
    (`nu_1_mhz`, `nu_2_mhz`), `threshold_jy_ms` and `observed_fluence_jy_ms_mhz`. In a table of
    edges, a row with a fitted Gaussian in their place `is_fitted`.
    """
    telescope, notation = survey.telescope, notation_of(survey.catalogue.kind)
    reason = np.array(table.get("reason", [""] * len(table)), dtype=object)
    (low, high), observed = _seen(table, notation, survey)
    is_fitted = np.isnan(low) & (_numbers(table, "sigma_mhz") > 0)
    is_fitted &= survey.catalogue.kind.columns == EDGES
    if is_fitted.any():
        fits = notation_of(FITTED)
        own = _seen(fits.with_edges(table[is_fitted], survey), fits, survey)
        (low[is_fitted], high[is_fitted]), observed[is_fitted] = own
        table = table.assign(**{IS_FITTED: 1.0 * is_fitted})
    measured_mhz, listed_jy_ms = high - low, _numbers(table, "fluence_jy_ms")
    first, last = telescope.band.unmasked_span(low, high)
    lacks_spectrum = np.isnan(measured_mhz) & (listed_jy_ms > 0)
    least_mhz: Floats | float = telescope.min_bandwidth_mhz  # over which such a row's S may lie
    if lacks_spectrum.any() and survey.catalogue.fluence_over == "burst":
        least_mhz = filled(np.where(reason == "", measured_mhz, np.nan))
        observed = np.where(lacks_spectrum, listed_jy_ms * least_mhz, observed)

    if survey.catalogue.symmetrise_edges:
        adjusted = _symmetrised(low, high, _numbers(table, "nu_peak_mhz"))
        low, high = np.where(is_fitted, [low, high], adjusted)
    clipped = telescope.clipped(low, high)
    low, high = map(np.where, clipped, telescope.band.limits_mhz, (low, high))

    threshold = np.full(len(table), np.nan)
    if telescope.threshold_jy_ms is not None:
        with np.errstate(invalid="ignore"):
            threshold = telescope.threshold_at(_widths_ms(table, telescope))
        if THRESHOLD_FACTOR in table:
            threshold *= _numbers(table, THRESHOLD_FACTOR)
    # At equality, which rounding produces, eq7 has no finite σ. Without a width it is not known.
    least = threshold * np.where(lacks_spectrum, least_mhz, high - low) * (1 + 1e-12)
    lacks_width = np.isnan(_numbers(table, "width_ms"))
    faint = (observed <= least) & (~lacks_width | lacks_width.all())
    for why, failed in notation.discards(last - first, high - low, faint, survey).items():
        exempt = is_fitted | (lacks_spectrum & (why != BELOW_THRESHOLD))
        reason[failed & ~exempt & (reason == "")] = why
    if is_fitted.any() and telescope.threshold_jy_ms is not None:
        unlisted = _has_no_room(table, observed / threshold, survey)
        reason[is_fitted & unlisted & (reason == "")] = TOO_NARROW

    # A notation with one type gives it to every row.
    types = np.array(notation.types, object).take(type_index(*clipped), mode="clip")
    return table.assign(
        type=np.select([reason != "", lacks_spectrum], [DISCARDED, NO_SPECTRUM], types),
        reason=reason,
        nu_1_mhz=low,
        nu_2_mhz=high,
        threshold_jy_ms=threshold,
        observed_fluence_jy_ms_mhz=observed,
    )


def _seen(table: pd.DataFrame, notation: Notation, survey: Survey) -> tuple[Floats, Floats]:
    """The window, and S. The fluence was averaged over the edges before any adjustment."""
    window, listed = notation.window_mhz(table, survey.telescope), _numbers(table, "fluence_jy_ms")
    if survey.catalogue.fluence_over == "band":
        return window, listed * survey.telescope.band.width_mhz
    with np.errstate(invalid="ignore", divide="ignore"):  # a fit that misses the band
        beyond = notation.band_over_window(table, window, survey)
        return window, listed * (window[1] - window[0]) * beyond


def _has_no_room(table: pd.DataFrame, over_threshold_mhz: Floats, survey: Survey) -> Mask:
    """The fitted Gaussians whose edges, of the table's kind, would have been too close to list."""
    telescope, (centre, sigma) = survey.telescope, (_numbers(table, x) for x in FITTED.columns)
    widths_ms = _widths_ms(table, telescope)
    with np.errstate(all="ignore"):
        ln_seen = np.log(over_threshold_mhz * telescope.threshold_at(widths_ms))
        bursts = Bursts(ln_seen - telescope.band.ln_share(centre, sigma), centre, sigma, widths_ms)
        return ~(window_of(bursts, survey).eligible & np.isfinite(ln_seen))


def only_complete(classified: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """For a method that needs a width and the table's kind of spectrum, and fits no threshold."""
    if FITTED_FACTOR_ERROR in classified:
        stated = as_read(classified).drop(columns=[THRESHOLD_FACTOR, FITTED_FACTOR_ERROR])
        classified = classify(stated, survey)
    lacking = (classified["type"] != DISCARDED).to_numpy(copy=True)
    lacking[lacking] = ~usable(classified, survey).is_complete
    types, reasons = classified["type"], classified["reason"]
    return classified.assign(
        type=types.mask(lacking, DISCARDED), reason=reasons.mask(lacking, INCOMPLETE)
    )


def filled(values: Floats, otherwise: float = np.nan) -> Floats:
    """With the median in place of NaN, or with `otherwise` if no value is known."""
    if not (lacking := np.isnan(values)).any():
        return values
    return np.where(lacking, otherwise if lacking.all() else np.nanmedian(values), values)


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
    spans_mhz = filled(_numbers(used, "nu_2_mhz") - _numbers(used, "nu_1_mhz"))
    share = np.maximum(spans_mhz / telescope.band_width_mhz, 0.1)
    widths_ms = _widths_ms(used, telescope)
    stretch = np.where(widths_ms > 0, widths_ms, np.nan) / telescope.threshold_width_ms
    scale = np.sqrt(share * stretch)
    return used["observed_fluence_jy_ms_mhz"] / telescope.band_width_mhz / scale


def _widths_ms(table: pd.DataFrame, telescope: Telescope) -> Floats:
    """A table with no widths at all has one threshold for every burst."""
    return filled(_numbers(table, "width_ms"), telescope.threshold_width_ms)


def _symmetrised(low: Floats, high: Floats, peak: Floats) -> tuple[Floats, Floats]:
    """Move the edge nearer the peak out to match the farther one (Table 2, note c)."""
    half = np.maximum(peak - low, high - peak)
    return np.fmin(low, peak - half), np.fmax(high, peak + half)


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    return np.array(table.get(name, np.full(len(table), np.nan)), dtype=float)
