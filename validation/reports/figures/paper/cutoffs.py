"""What the band and the threshold do to a burst (the paper's Figures 1 and 3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import (
    ABOVE_BAND,
    BELOW_BAND,
    IN_BAND,
    LOWER_CHIPPED,
    OVER_BAND,
    UPPER_CHIPPED,
)
from frbsim.spectrum import LN_SQRT_2PI
from reconstruct.analyses.burst_quantities import (
    OBSERVED,
    energies,
    in_sample,
    measured_quantities,
    method_rows,
)
from reconstruct.analyses.correlations import MIN_BURSTS
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of
from validation.reports.figures.paper.energies import draw_distributions
from validation.reports.figures.paper.planes import EDGE_PLANE, fit_limits, mark_band
from validation.reports.figures.scatter import draw_points, encoded_scatter, evenly_thinned
from validation.reports.figures.style import (
    BAND_COLOUR,
    PAGE_WIDTH_INCHES,
    Plate,
    as_text,
    label,
    plain_log_ticks,
    series_colour,
    shade_band,
)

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
    band = reconstruction.survey.telescope.band
    panels = figure.subplots(2, 3).ravel()
    for letter, axes, (kind, places) in zip("abcdef", panels, _SKETCHES.items(), strict=True):
        low_mhz, high_mhz = band.centre_mhz + (np.array(places) - 0.5) * band.width_mhz
        sketch = ("sketch", low_mhz, high_mhz, _SKETCH_LN_PEAK)
        name, *spectrum = _typical_burst(reconstruction, kind) or sketch
        _draw_spectrum(axes, band, *spectrum)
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


def _draw_spectrum(axes: Axes, band: Band, low_mhz: float, high_mhz: float, ln_peak: float) -> None:
    peak_mhz, half_mhz = (low_mhz + high_mhz) / 2, (high_mhz - low_mhz) / 2
    borders_mhz, margin_mhz = np.array([*band.limits_mhz, low_mhz, high_mhz]), band.width_mhz / 4
    ends = max(borders_mhz.min() - margin_mhz, 0), borders_mhz.max() + margin_mhz
    mhz = np.union1d(np.linspace(*ends, 400), borders_mhz)
    spectrum = np.exp(ln_peak * (1 - ((mhz - peak_mhz) / half_mhz) ** 2))
    seen = band.contains(mhz) & (mhz >= low_mhz) & (mhz <= high_mhz)

    axes.plot(mhz, spectrum, color="black", label="intrinsic spectrum")
    axes.fill_between(mhz[seen], spectrum[seen], color=series_colour(OBSERVED), lw=0, label="seen")
    axes.axhline(1, color="grey", linestyle="-.", linewidth=0.8, label="threshold")
    shade_band(axes, band, BAND_COLOUR, 0.12)
    axes.plot([low_mhz, high_mhz], [1, 1], "o", color="black", markersize=3)
    for name, edge_mhz, side in ((r"$\nu_{\rm l}$", low_mhz, -1), (r"$\nu_{\rm h}$", high_mhz, 1)):
        axes.annotate(name, (edge_mhz, 1), (8 * side, 4), textcoords="offset points", ha="center")
    axes.set(xlim=ends, ylim=(0, 1.1 * np.exp(ln_peak)))
    axes.locator_params(nbins=5)


def sensitivity_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    quantities = measured_quantities(reconstruction)
    rows = in_sample(quantities, IN_BAND)
    series, unit = energies(reconstruction)
    if not series or rows.sum() < MIN_BURSTS:
        return
    shown = quantities[rows].iloc[evenly_thinned(int(rows.sum()))]
    column = {name: shown[name].to_numpy() for name in shown}
    telescope = reconstruction.survey.telescope
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 6.3))
    figure.subplots_adjust(0.09, 0.07, 0.98, 0.96, 0.3, 0.25)
    (spectra, curves), (edges, histograms) = panels = figure.subplots(2, 2)

    spectra.set(xscale="log", yscale="log", xlabel=label("sigma_mhz"), ylabel=label(FLUENCE))
    spectra.margins(0.08, 0.2)
    points = encoded_scatter(
        spectra,
        column["sigma_mhz"],
        column[FLUENCE],
        colours=column["bandwidth_ratio"],
        sizes=column["fluence_jy_ms"],
        size_label=label("fluence_jy_ms"),
        legend_at="best",
    )
    plain_log_ticks(spectra.xaxis)
    spectra.minorticks_off()
    threshold_jy_ms = float(quantities["threshold_jy_ms"].median())
    _draw_equation_10(curves, shown, threshold_jy_ms)

    fit_limits(edges, EDGE_PLANE, [telescope.band], [])
    mark_band(edges, EDGE_PLANE, telescope.band)
    (low, high), centre = telescope.band.limits_mhz, telescope.band.centre_mhz
    edges.plot([low, centre], [high, centre], color="0.3", linestyle="-.", linewidth=0.6)
    for bandwidth in np.array([0.25, 0.5, 0.75]) * telescope.band.width_mhz:
        edges.plot([low, high - bandwidth], [low + bandwidth, high], ":", color="0.3", lw=0.6)
    encoded_scatter(
        edges,
        column["nu_1_mhz"],
        column["nu_2_mhz"],
        colours=column["bandwidth_ratio"],
        sizes=column["sigma_mhz"],
        size_label=label("sigma_mhz"),
        legend_at="lower right",
    )
    for axes in (spectra, edges):
        bar = figure.colorbar(points, ax=axes, pad=0.02, fraction=0.05, aspect=25)
        bar.ax.set_title(label("bandwidth_ratio"), fontsize=8)

    # Every method that takes the edges as crossings agrees here, so the first stands for all.
    drawn = {name: series[name][rows] for name in list(series)[:2]}
    draw_distributions(histograms, reconstruction, drawn, unit, IN_BAND)
    histograms.legend(loc="upper right", handlelength=1.2)
    for letter, axes in zip("abcd", panels.ravel(), strict=True):
        axes.set_title(f"({letter})", loc="left")
    yield Plate(
        "sensitivity_cutoff",
        "The threshold's effect on in-band bursts",
        f"The {rows.sum()} in-band bursts, with edges taken to cross the threshold. (a) Total "
        "fluence against spectral standard deviation. (b) Total fluence against the bandwidth "
        f"ratio, with equation 10 at the median threshold, {threshold_jy_ms:.3g} Jy ms. (c) The "
        "edges. Dashed lines are the band's limits, dotted lines bandwidths of a quarter, a half "
        "and three quarters of the band, and the dash-dotted line a peak at its centre. (d) The "
        "observed and intrinsic distributions, with any shifted log-normal fits (dotted if "
        "doubtful). This corresponds to the paper's Figure 3.",
        figure,
    )


def _draw_equation_10(axes: Axes, shown: pd.DataFrame, threshold_jy_ms: float) -> None:
    ratios, fluences = shown["bandwidth_ratio"].to_numpy(), shown[FLUENCE].to_numpy()
    draw_points(axes, ratios, fluences)
    ratio = np.linspace(0, 1.1 * ratios.max(), 100)
    narrow, broad = shown["sigma_mhz"].quantile([0.02, 0.98])
    sigmas_mhz = sorted(
        {float(f"{sigma:.1g}") for sigma in np.geomspace(narrow, broad, 3)}, reverse=True
    )
    for sigma_mhz, style in zip(sigmas_mhz, ("-", "--", "-."), strict=False):
        fluence = sigma_mhz * threshold_jy_ms * np.exp(LN_SQRT_2PI + ratio**2 / 8)
        axes.plot(ratio, fluence, style, color="0.3", linewidth=0.7, label=f"{sigma_mhz:g}")
    axes.axvline(1, color="0.6", linestyle=":", linewidth=0.8)
    axes.set(yscale="log", xlim=(0, ratio[-1]), ylim=(fluences.min() / 3, fluences.max() * 3))
    axes.set(xlabel=label("bandwidth_ratio"), ylabel=label(FLUENCE))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.legend(title=label("sigma_mhz"), title_fontsize=8, loc="lower right")
