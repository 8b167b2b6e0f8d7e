"""What the threshold does to bursts in band (the paper's Figure 3)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from frbsim.instrument.catalogue import IN_BAND
from frbsim.spectrum import LN_SQRT_2PI
from reconstruct.analyses.correlations import MIN_BURSTS
from reconstruct.analyses.quantities import energies, in_sample, measured_quantities
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.density import draw_points, evenly_thinned
from validation.reports.figures.labels import label
from validation.reports.figures.paper.encoding import encoded_scatter
from validation.reports.figures.paper.energies import draw_distributions
from validation.reports.figures.paper.planes import EDGE_PLANE, fit_limits, mark_band
from validation.reports.figures.style import PAGE_WIDTH_INCHES, Plate, plain_log_ticks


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

    fit_limits(edges, EDGE_PLANE, [telescope.band_mhz], [])
    mark_band(edges, EDGE_PLANE, telescope.band_mhz)
    low, high = telescope.band_mhz
    centre = telescope.band_centre_mhz
    edges.plot([low, centre], [high, centre], color="0.3", linestyle="-.", linewidth=0.6)
    for bandwidth in np.array([0.25, 0.5, 0.75]) * telescope.band_width_mhz:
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
        bar.ax.set_title(label("bandwidth_ratio"), fontsize=7)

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
    axes.legend(title=label("sigma_mhz"), title_fontsize=7, loc="lower right")
