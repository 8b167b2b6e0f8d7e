"""Figures A1 and A2: how the spectral shapes rank, and the brightest bursts."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from reconstruct.spectra import SpectraResult
from reconstruct.spectra.bursts import BANDS, MAIN, WINDOWS_FWHM, Burst
from reconstruct.spectra.entries import Entry
from reconstruct.spectra.shapes import CUTOFF_POWER_LAW, GAUSSIAN, MODELS, POWER_LAW
from validation.reports.figures.style import (
    BAND_COLOUR,
    OTHER_COLOURS,
    PAGE_WIDTH_INCHES,
    Plate,
    as_text,
)

_LABELS = {GAUSSIAN: "Gaussian", POWER_LAW: "Power law", CUTOFF_POWER_LAW: "Cut-off power law"}
_COLOURS = dict(zip(MODELS, (OTHER_COLOURS[3], OTHER_COLOURS[1], OTHER_COLOURS[0]), strict=True))
_LINES = dict(zip(MODELS, ("-", ":", "--"), strict=True))
EXAMPLES_FIGURE = "figure_a2_bright_bursts", "The brightest bursts"
_EXAMPLES = 6
_NAME_LENGTH = 28
_MAX_POINTS = 128


def rank_plate(fits: pd.DataFrame) -> Plate:
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 4.8), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    ranks = np.arange(1, len(MODELS) + 1)
    for row, band in zip(panels, BANDS, strict=True):
        for axes, fwhms in zip(row, WINDOWS_FWHM, strict=True):
            part = fits[(fits["band"] == band) & (fits["window_fwhm"] == fwhms)]
            for shift, model in enumerate(MODELS, start=-1):
                counts = [((part["model"] == model) & (part["rank"] == r)).sum() for r in ranks]
                bars = axes.bar(
                    ranks + 0.27 * shift, counts, 0.25, color=_COLOURS[model], label=_LABELS[model]
                )
                axes.bar_label(bars, padding=1, fontsize=8)
            axes.set_title(f"{band.capitalize()} band{_span(part)}, {fwhms} × FWHM")
            axes.margins(y=0.12)
            axes.tick_params(bottom=False)
        row[0].set_ylabel("Number of bursts")
    for axes in panels[-1]:
        axes.set_xticks(ranks)
        axes.set_xlabel("Rank by BIC (1 is best)")
    panels[0, 0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    caption = (
        "How often each model ranks first, second and third by BIC, in the full band (top) and a "
        "narrower one (bottom), over one and two FWHM of the pulse. A burst is left out of a "
        "panel whose band holds too little of it. A cut-off power law can be bell-shaped, so "
        "faint Gaussian bursts divide between those two models."
    )
    return Plate("figure_a1_shape_ranks", "Ranks of the spectral shapes", caption, figure)


def _span(fits: pd.DataFrame) -> str:
    if fits.empty:
        return " (nothing to rank)"
    return f" ({fits['band_low_mhz'].min():.0f}–{fits['band_high_mhz'].max():.0f} MHz)"


def example_plate(result: SpectraResult) -> Plate:
    """At least one burst must have a spectrum."""
    bursts = sorted((x for x in result.bursts if not x.reason), key=lambda x: -x.snr)[:_EXAMPLES]
    columns = min(len(bursts), 2)
    rows = math.ceil(len(bursts) / columns)
    height_inches = 3.4 if columns == 1 else 2.3 * rows + 0.3
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, height_inches), layout="constrained")
    grid = figure.add_gridspec(rows, 2 * columns)
    legend: dict[str, Artist] = {}
    for index, burst in enumerate(bursts):
        row, column = divmod(index, columns)
        left = figure.add_subplot(grid[row, 2 * column])
        right = figure.add_subplot(grid[row, 2 * column + 1], sharey=left)
        _draw_spectrum(right, burst)
        _draw_cutout(left, burst)
        handles, labels = right.get_legend_handles_labels()
        legend.update(zip(labels, handles, strict=True))
    figure.legend([*legend.values()], [*legend], loc="outside upper center", ncols=len(legend))
    caption = (
        "The brightest regular bursts. Left: the dynamic spectrum in units of the noise (yellow is "
        "brightest, grey is masked), with the window of two FWHM between dashed lines. Right: the "
        "spectrum in that window with 1σ errors and the three fits, headed by the best."
    )
    return Plate(*EXAMPLES_FIGURE, caption, figure)


def _draw_cutout(axes: Axes, burst: Burst) -> None:
    cutout = burst.cutout
    assert cutout is not None
    axes.pcolormesh(
        cutout.time_edges_ms,
        cutout.freq_edges_mhz,
        cutout.snr,
        cmap=colormaps["viridis"].with_extremes(bad="0.8"),
        vmin=-2,
        vmax=max(4, float(np.nanpercentile(cutout.snr, 99.8))),
        rasterized=True,
    )
    for side in (-1, 1):
        axes.axvline(side * burst.fwhm_ms, color="white", linestyle="--", linewidth=0.7)
    axes.set_title(f"{as_text(burst.id, _NAME_LENGTH)}\nS/N {burst.snr:.0f}", fontsize=8.5)
    axes.set(xlabel="Time from peak (ms)", ylabel="Frequency (MHz)")
    axes.set_ylim(*cutout.freq_edges_mhz[[0, -1]])


def _draw_spectrum(axes: Axes, burst: Burst) -> None:
    extraction = burst.extractions[MAIN]
    spectrum, scale = extraction.spectrum, burst.flux_scale_jy or 1.0
    # Thousands of channels would hide the curves, so neighbours are averaged for display.
    starts = np.arange(0, len(spectrum), math.ceil(len(spectrum) / _MAX_POINTS))
    weight = spectrum.error**-2
    total = np.add.reduceat(weight, starts)
    axes.errorbar(
        scale * np.add.reduceat(weight * spectrum.fluence, starts) / total,
        np.add.reduceat(weight * spectrum.freq_mhz, starts) / total,
        xerr=scale / np.sqrt(total),
        fmt=".",
        color=OTHER_COLOURS[4],
        markersize=2.5,
        elinewidth=0.5,
        zorder=1,
    )
    for fit in sorted(extraction.ranking, key=lambda fit: MODELS.index(fit.model)):
        colour, line, label = _COLOURS[fit.model], _LINES[fit.model], _LABELS[fit.model]
        axes.plot(scale * fit.curve, spectrum.freq_mhz, line, color=colour, label=label)
    if isinstance(burst.entry, Entry):
        for edge_mhz in (burst.entry.nu_low_mhz, burst.entry.nu_high_mhz):
            axes.axhline(edge_mhz, color=BAND_COLOUR, linewidth=0.7, label="Catalogue edges")
    best, second = extraction.ranking[:2]
    axes.set_title(f"{_LABELS[best.model]}\nby ΔBIC = {second.bic - best.bic:.1f}", fontsize=8.5)
    axes.set_xlabel(f"Fluence ({'Jy ms' if burst.flux_scale_jy else 'data unit × ms'})")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelleft=False)
