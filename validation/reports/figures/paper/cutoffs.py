"""The two cutoffs, shown on a typical burst of each type (the paper's Figure 1)."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbsim.instrument.catalogue import (
    ABOVE_BAND,
    BELOW_BAND,
    IN_BAND,
    LOWER_CHIPPED,
    OVER_BAND,
    UPPER_CHIPPED,
)
from reconstruct.analyses.quantities import OBSERVED, method_rows
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of
from validation.reports.figures.labels import series_colour
from validation.reports.figures.style import BAND_COLOUR, PAGE_WIDTH_INCHES, Plate, as_text

# The edges of each sketch, with the band running from 0 to 1.
_SKETCHES = {
    UPPER_CHIPPED: (0.35, 1.3),
    IN_BAND: (0.2, 0.8),
    LOWER_CHIPPED: (-0.3, 0.65),
    OVER_BAND: (-0.25, 1.25),
    BELOW_BAND: (-0.65, -0.1),
    ABOVE_BAND: (1.1, 1.65),
}
_SKETCH_LN_PEAK = 1.3
_LONGEST_ID = 16


def cutoff_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 4.3), layout="constrained")
    band_mhz = reconstruction.survey.telescope.band_mhz
    panels = figure.subplots(2, 3).ravel()
    for letter, axes, (kind, places) in zip("abcdef", panels, _SKETCHES.items(), strict=True):
        low_mhz, high_mhz = band_mhz[0] + np.array(places) * np.ptp(band_mhz)
        sketch = ("sketch", low_mhz, high_mhz, _SKETCH_LN_PEAK)
        name, *spectrum = _typical_burst(reconstruction, kind) or sketch
        _draw_spectrum(axes, band_mhz, *spectrum)
        axes.set_title(f"({letter}) {kind}: {name}", loc="left")
    figure.supxlabel("Frequency (MHz)", fontsize="medium")
    figure.supylabel(r"$F_\nu$ / threshold", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    yield Plate(
        "cutoffs",
        "What the band and the threshold cut off",
        "In the paper's model, "
        "a Gaussian spectrum crosses the threshold at its true edges, ν_l and ν_h, and the band "
        "clips these to the observed ν_1 and ν_2. Only the shaded part of the fluence is seen. A "
        "panel that names a burst shows the one of median observed fluence in its type, with any "
        "hidden edge at its posterior median; the others are sketches on this survey's band. "
        "This corresponds to the paper's Figure 1.",
        figure,
    )


def _typical_burst(
    reconstruction: Reconstruction, kind: str
) -> tuple[str, float, float, float] | None:
    """Its name, its true edges in MHz, and ln(peak / threshold)."""
    catalogue, telescope = reconstruction.usable, reconstruction.survey.telescope
    method = reconstruction.settings.leading_method
    has_edges = estimator_of(method).models_fluence and kind != IN_BAND
    if telescope.threshold_jy_ms is None or not (has_edges or kind == IN_BAND):
        return None
    bursts = method_rows(reconstruction, method)
    rows = np.flatnonzero(bursts["type"] == kind)
    if not rows.size:
        return None
    row = rows[np.argsort(catalogue.window_fluence[rows])[[rows.size // 2]]]
    low, high = catalogue.nu_low_mhz[row], catalogue.nu_high_mhz[row]
    if has_edges:
        hidden = [bursts[f"nu_{end}_true_mhz"].to_numpy()[row] for end in ("low", "high")]
        low = np.where(catalogue.low_clipped[row], np.fmin(hidden[0], low), low)
        high = np.where(catalogue.high_clipped[row], np.fmax(hidden[1], high), high)
    spectrum = invert(
        low, high, telescope.band_mhz, catalogue.threshold_jy_ms[row], catalogue.window_fluence[row]
    )
    name = as_text(" ".join(str(bursts["id"].iloc[row[0]]).split()), _LONGEST_ID)
    return f"burst {name}", low[0], high[0], spectrum.ln_peak_over_threshold[0]


def _draw_spectrum(
    axes: Axes, band_mhz: tuple[float, float], low_mhz: float, high_mhz: float, ln_peak: float
) -> None:
    peak_mhz, half_mhz = (low_mhz + high_mhz) / 2, (high_mhz - low_mhz) / 2
    margin_mhz = 0.25 * np.ptp(band_mhz)
    ends = max(min(low_mhz, band_mhz[0]) - margin_mhz, 0), max(high_mhz, band_mhz[1]) + margin_mhz
    mhz = np.union1d(np.linspace(*ends, 400), [*band_mhz, low_mhz, high_mhz])
    spectrum = np.exp(ln_peak * (1 - ((mhz - peak_mhz) / half_mhz) ** 2))
    seen = (mhz >= max(low_mhz, band_mhz[0])) & (mhz <= min(high_mhz, band_mhz[1]))

    axes.plot(mhz, spectrum, color="black", label="intrinsic spectrum")
    axes.fill_between(mhz[seen], spectrum[seen], color=series_colour(OBSERVED), lw=0, label="seen")
    axes.axhline(1, color="grey", linestyle="-.", linewidth=0.8, label="threshold")
    axes.axvspan(*band_mhz, color=BAND_COLOUR, alpha=0.12, lw=0, zorder=0, label="band")
    axes.plot([low_mhz, high_mhz], [1, 1], "o", color="black", markersize=3)
    for name, edge_mhz, side in ((r"$\nu_{\rm l}$", low_mhz, -1), (r"$\nu_{\rm h}$", high_mhz, 1)):
        axes.annotate(name, (edge_mhz, 1), (8 * side, 4), textcoords="offset points", ha="center")
    axes.set(xlim=ends, ylim=(0, 1.1 * np.exp(ln_peak)))
    axes.locator_params(nbins=5)
