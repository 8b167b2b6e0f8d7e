"""Cut bursts as a telescope would (eq1, eq2, eq6), and give each its fate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import (
    ABOVE_BAND,
    BELOW_BAND,
    BELOW_THRESHOLD,
    FATES,
    TOO_NARROW,
    TYPES,
)
from frbsim.instrument.catalogue import type_index as type_of
from frbsim.instrument.kinds import EDGES, THRESHOLD, Listing, Window
from frbsim.instrument.selection import RollOff, ln_snr, search_terms, window_of
from frbsim.instrument.survey import Survey
from frbsim.instrument.telescope import THRESHOLD_SNR, Telescope
from frbsim.observing.imperfections import Imperfections, ShapedSpectra
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats, Integers, Mask
from frbsim.support.errors import InputError

MEASURED_COLUMNS = ("nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms")
MEASURED = "measured "  # marks any further column of the catalogue, whose name a truth may share
_IN_FLUENCE = (
    "total_fluence_jy_ms_mhz",
    "threshold_jy_ms",
    "window_fluence_jy_ms_mhz",
    "fluence_jy_ms",
)

# Takes the spectra (frequencies → Jy ms) and widths of n bursts. Returns n rows of
# `MEASURED_COLUMNS`, NaN where it found no burst.
Pipeline = Callable[[Callable[[Floats], Floats], Floats, Survey, np.random.Generator], pd.DataFrame]


def fate_index(low_mhz: Floats, high_mhz: Floats, bright: Mask, telescope: Telescope) -> Integers:
    """Each burst's position in `FATES`, from its true edges and whether it tops the threshold."""
    band_low, band_high = telescope.band_mhz
    fate = type_of(*telescope.clipped(low_mhz, high_mhz))
    visible_mhz = np.minimum(high_mhz, band_high) - np.maximum(low_mhz, band_low)
    fate[visible_mhz < telescope.min_bandwidth_mhz] = FATES.index(TOO_NARROW)
    fate[high_mhz <= band_low] = FATES.index(BELOW_BAND)
    fate[low_mhz >= band_high] = FATES.index(ABOVE_BAND)
    fate[~bright] = FATES.index(BELOW_THRESHOLD)
    return fate


def is_detected(fate: Integers) -> Mask:
    return fate < len(TYPES)


def observe(
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    pipeline: Pipeline | None = None,
    roll_off: RollOff | None = None,
) -> dict[str, np.ndarray]:
    """The truth, the fate and the measurements of every burst, as columns."""
    kind = survey.catalogue.kind
    if not bursts.are_gaussian and (flaws.marks_by_eye or not kind.cuts_sharply):
        raise InputError(
            "Bursts of several components can only be observed with threshold edges. Set "
            'catalogue.edges = "threshold", or drop the population\'s column `burst`.'
        )
    if not kind.needs_threshold:
        return _observe_other_edges(bursts, survey, flaws, rng, roll_off)
    telescope = survey.telescope
    threshold = telescope.threshold_at(bursts.width_ms)
    spectra: Bursts | ShapedSpectra = bursts
    if flaws.gaussian_spectra and bursts.are_gaussian:
        true_low, true_high = low, high = bursts.edges_mhz(threshold)
        bright = high > low
    else:
        spectra = ShapedSpectra(bursts, flaws, telescope, rng)
        low, high, bright = spectra.edges_mhz(threshold)
        true_low = true_high = np.full_like(low, np.nan)
    fate = fate_index(low, high, bright, telescope)
    low, high = np.clip(low, *telescope.band_mhz), np.clip(high, *telescope.band_mhz)
    window_fluence = spectra.fluence_between(low, high)

    window = Window(low, high, window_fluence, high - low, is_detected(fate))
    if not telescope.band.is_even:
        window = replace(THRESHOLD.window(bursts, survey), eligible=window.eligible)
    if flaws.marks_by_eye:
        low, high = telescope.band.clip(flaws.edges_by_eye(bursts, telescope, rng))
        window_fluence = bursts.fluence_between(low, high)
    marked = Listing(low, high, window_fluence, high - low)
    window = kind.window_once_marked(bursts, window, marked, survey)
    found = window.eligible & _noticed(
        search_terms(bursts, window, telescope), flaws, roll_off, rng
    )
    if flaws.marks_by_eye:
        fate[found] = type_of(*telescope.clipped(low, high))[found]
    if pipeline is None:
        measured = _measure(bursts, spectra, low, high, survey, flaws, rng)
    else:
        shaped = spectra if isinstance(spectra, ShapedSpectra) else None
        at = (shaped or ShapedSpectra(bursts, flaws, telescope, rng)).at
        table = pipeline(lambda mhz: at(mhz)[found], bursts.width_ms[found], survey, rng)
        measured = np.full((len(MEASURED_COLUMNS), len(fate)), np.nan)
        measured[:, found] = table[list(MEASURED_COLUMNS)].to_numpy(dtype=float).T
        found &= np.isfinite(measured).all(axis=0)
    fate[is_detected(fate) & ~found] = FATES.index(BELOW_THRESHOLD)
    # An observer cannot list a burst whose edges fall in one channel.
    fate[found & (measured[1] <= measured[0])] = FATES.index(TOO_NARROW)

    true_edges = (np.where(bright, x, np.nan) for x in (true_low, true_high))
    truth = _truth(bursts, fate, threshold, *true_edges, window_fluence=window_fluence)
    return truth | dict(zip(MEASURED_COLUMNS, measured, strict=True))


def observe_at(
    threshold_factor: Floats | float,
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    pipeline: Pipeline | None = None,
    roll_off: RollOff | None = None,
) -> dict[str, np.ndarray]:
    """A threshold r times higher sees a burst as the nominal one sees it r times fainter."""
    if np.all(threshold_factor == 1):
        return observe(bursts, survey, flaws, rng, pipeline, roll_off)
    fainter = replace(bursts, ln_fluence=bursts.ln_fluence - np.log(threshold_factor))
    unrounded = flaws.model_copy(update={"fluence_step_jy_ms": 0})
    columns = observe(fainter, survey, unrounded, rng, pipeline, roll_off)
    columns |= {name: columns[name] * threshold_factor for name in _IN_FLUENCE}
    rounding = Imperfections(fluence_step_jy_ms=flaws.fluence_step_jy_ms)
    return columns | {"fluence_jy_ms": rounding.measured_fluence(columns["fluence_jy_ms"], rng)}


def _observe_other_edges(
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    roll_off: RollOff | None,
) -> dict[str, np.ndarray]:
    """With no threshold to cross, a missed burst is out of band if its peak is."""
    telescope, window = survey.telescope, window_of(bursts, survey)
    threshold = telescope.threshold_at(bursts.width_ms)
    terms = search_terms(bursts, window, telescope)
    found = np.flatnonzero(window.eligible & _noticed(terms, flaws, roll_off, rng))
    columns, listed = listed_columns(bursts[found], survey, flaws, rng)
    fate = np.where(window.eligible, FATES.index(BELOW_THRESHOLD), FATES.index(TOO_NARROW))
    fate[bursts.nu_peak_mhz < telescope.band_mhz[0]] = FATES.index(BELOW_BAND)
    fate[bursts.nu_peak_mhz > telescope.band_mhz[1]] = FATES.index(ABOVE_BAND)
    types = type_of(*telescope.clipped(window.low_mhz, window.high_mhz))
    fate[found[listed]] = types[found[listed]]
    truth = _truth(
        bursts, fate, threshold, window.low_mhz, window.high_mhz, window_fluence=window.fluence
    )
    for name, values in columns.items():
        truth[name if name in MEASURED_COLUMNS else MEASURED + name] = column = np.full(
            len(fate), np.nan
        )
        column[found] = values
    return truth


def listed_columns(
    bursts: Bursts, survey: Survey, flaws: Imperfections, rng: np.random.Generator
) -> tuple[dict[str, Floats], Mask]:
    """The table's columns for bursts that were found, and which of them can be listed."""
    kind, telescope = survey.catalogue.kind, survey.telescope
    row = kind.listing(bursts, survey, lambda x: flaws.measured_edge(x, telescope, rng), rng)
    summed, bandwidth_mhz, listed = row.summed, row.bandwidth_mhz, row.bandwidth_mhz > 0
    if survey.catalogue.fluence_over == "band":
        ln_share = telescope.band.ln_share(bursts.nu_peak_mhz, bursts.sigma_mhz)
        summed = np.exp(bursts.ln_fluence + ln_share)
        bandwidth_mhz = np.full_like(summed, telescope.band_width_mhz)
        listed |= kind.columns != EDGES
    with np.errstate(invalid="ignore", divide="ignore"):
        factor = kind.fluence_factor(
            summed, row.bandwidth_mhz, bursts.width_ms, survey, listed=False
        )
    summed, width_ms = summed * factor, flaws.measured_width(bursts.width_ms, rng)
    fluence_jy_ms = flaws.measured_fluence(summed / np.where(listed, bandwidth_mhz, np.nan), rng)
    measured = row.low_mhz, row.high_mhz, width_ms, fluence_jy_ms
    more = {k: x for k, x in row.columns.items() if flaws.lists_fit_errors or "error" not in k}
    return dict(zip(MEASURED_COLUMNS, measured, strict=True)) | more, listed


def _noticed(
    terms: Floats, flaws: Imperfections, roll_off: RollOff | None, rng: np.random.Generator
) -> Mask:
    found = np.ones(terms.shape[1], dtype=bool)
    with np.errstate(invalid="ignore"):
        if flaws.detection_snr:
            mean_over_threshold = np.exp(ln_snr(terms, 1)) / THRESHOLD_SNR
            found &= flaws.noticed(mean_over_threshold, np.exp(terms[2]), rng)
        if roll_off:
            found &= rng.random(len(found)) < roll_off.chance(terms)
    return found


def true_columns(bursts: Bursts, fate: Integers, threshold: Floats) -> dict[str, np.ndarray]:
    """What every observer lists of the truth."""
    return {
        "fate": fate,
        "total_fluence_jy_ms_mhz": np.exp(bursts.ln_fluence),
        "nu_peak_mhz": bursts.nu_peak_mhz,
        "sigma_mhz": bursts.sigma_mhz,
        "true_width_ms": bursts.width_ms,
        "threshold_jy_ms": threshold,
    }


def _truth(
    bursts: Bursts, fate: Integers, threshold: Floats, *edges_mhz: Floats, window_fluence: Floats
) -> dict[str, np.ndarray]:
    return true_columns(bursts, fate, threshold) | {
        "nu_low_true_mhz": edges_mhz[0],
        "nu_high_true_mhz": edges_mhz[1],
        "window_fluence_jy_ms_mhz": window_fluence,
    }


def _measure(
    bursts: Bursts,
    spectra: Bursts | ShapedSpectra,
    low_mhz: Floats,
    high_mhz: Floats,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> Floats:
    """An observer marks two edges, then averages the spectrum between them; shape (4, n)."""
    telescope = survey.telescope
    edges = np.sort([flaws.measured_edge(x, telescope, rng) for x in (low_mhz, high_mhz)], 0)
    low, high = telescope.band.unmasked_span(*edges)
    over_band = survey.catalogue.fluence_over == "band"
    averaged_mhz = (
        telescope.band_width_mhz if over_band else np.where(high > low, high - low, np.nan)
    )
    whole = (
        over_band and flaws.marks_by_eye
    )  # nothing is summed between edges that are only a guide
    summed = [np.full_like(low, x) for x in telescope.band_mhz] if whole else (low, high)
    ln_masking = telescope.band.ln_masking(bursts.nu_peak_mhz, bursts.sigma_mhz, summed)
    fluence_jy_ms = spectra.fluence_between(*summed) * np.exp(ln_masking) / averaged_mhz
    return np.array(
        [
            low,
            high,
            flaws.measured_width(bursts.width_ms, rng),
            flaws.measured_fluence(fluence_jy_ms, rng),
        ]
    )
