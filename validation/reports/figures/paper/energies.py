"""Observed and intrinsic energies (the paper's Figures 6a to 6c and 9a to 9c)."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from frbsim.instrument.catalogue import TYPES
from frbsim.support.arrays import Floats
from reconstruct.analyses.burst_quantities import (
    ALL,
    CHIPPED,
    OBSERVED,
    energies,
    in_sample,
    measured_quantities,
)
from reconstruct.analyses.energy_fits import PARAMETERS, SHIFTED, SOUND, ln_masses
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from validation.reports.figures.scatter import encoded_scatter, evenly_thinned
from validation.reports.figures.style import (
    PAGE_WIDTH_INCHES,
    Plate,
    correlation_text,
    energy_symbol,
    label,
    series_colour,
)

# An estimate this far above the brightest observed burst would flatten the rest of a figure.
_FARTHEST_SHOWN = 1e4


def energy_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    series, unit = energies(reconstruction)
    if not series:
        return
    quantities = measured_quantities(reconstruction)
    ceiling = _FARTHEST_SHOWN * series[OBSERVED].max()
    beyond = "".join(
        f" {count} of the {name} method's estimates are over 10⁴ times the largest observed value, "
        "and are not shown."
        for name, values in series.items()
        if (count := (~(values <= ceiling)).sum())
    )
    series = {name: np.where(values <= ceiling, values, np.nan) for name, values in series.items()}
    word = "energy" if unit == "erg" else "total fluence"
    if not PAPER.takes_edges_of(reconstruction.survey):
        figure = Figure(figsize=(0.7 * PAGE_WIDTH_INCHES, 2.9), layout="constrained")
        axes = figure.subplots()
        draw_distributions(axes, reconstruction, series, unit, ALL)
        axes.legend(loc="upper right", handlelength=1.2)
        caption = (
            f"The {word} of the detected bursts, not corrected for completeness. Curves are "
            f"shifted log-normals; a dotted one is a doubtful fit.{beyond} This corresponds to the "
            "paper's Figure 6c."
        )
        yield Plate("energy_distributions", f"The distribution of {word}", caption, figure)
        return
    if len(series) > 1 and in_sample(quantities, CHIPPED).any():
        yield Plate(
            "chipped_energies",
            f"Intrinsic against observed {word}",
            f"Each chipped burst's estimated {word} against what was observed: a mean for the "
            "paper method, a median for the others. Colour gives the midpoint of the "
            "edges, and size the log of the observed bandwidth. Grey lines mark the share that was "
            f"seen.{beyond} This corresponds to the paper's Figures 6a and 9a.",
            _against_observed(reconstruction, quantities, series, unit),
        )

    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 6.6))
    figure.subplots_adjust(0.08, 0.07, 0.98, 0.96, 0.9, 0.45)
    grid = figure.add_gridspec(3, 6, height_ratios=(1.2, 1, 1))
    for letter, columns, sample in (("a", slice(0, 3), CHIPPED), ("b", slice(3, 6), ALL)):
        rows = in_sample(quantities, sample)
        linear, logarithmic = (figure.add_subplot(grid[row, columns]) for row in (0, 1))
        for axes in (linear, logarithmic):
            draw_distributions(
                axes, reconstruction, {k: v[rows] for k, v in series.items()}, unit, sample
            )
        linear.set_title(f"({letter}) {sample} bursts ({rows.sum()})", loc="left")
        if rows.any():
            linear.legend(loc="upper right", fontsize=7.5, handlelength=1.2)
            logarithmic.set(yscale="log", ylim=(0.5, 1.5 * linear.get_ylim()[1]))
            logarithmic.yaxis.set_minor_locator(NullLocator())
    for i, (letter, kind) in enumerate(zip("cde", TYPES[1:], strict=True)):
        rows = in_sample(quantities, kind)
        axes = figure.add_subplot(grid[2, 2 * i : 2 * i + 2])
        draw_distributions(
            axes, reconstruction, {k: v[rows] for k, v in series.items()}, unit, kind
        )
        axes.set_title(f"({letter}) {kind} ({rows.sum()})", loc="left")
    yield Plate(
        "energy_distributions",
        f"The distribution of {word}",
        f"Observed and intrinsic {word} of (a) the chipped bursts and (b) all bursts, on a linear "
        "and a logarithmic count axis, and (c to e) each chipped type. Curves are shifted "
        "log-normals, where there are enough bursts to fit one; a dotted curve is a doubtful fit, "
        f"and energy_fits.csv says why.{beyond} This corresponds to the paper's Figures 6b, 6c, 9b "
        "and 9c.",
        figure,
    )


def draw_distributions(
    axes: Axes, reconstruction: Reconstruction, series: dict[str, Floats], unit: str, sample: str
) -> None:
    """Histograms on shared bins, each with its shifted log-normal if one was fitted."""
    axes.set(xlabel=f"${energy_symbol(unit)}$ ({unit})", ylabel="Bursts")
    logs = np.log(np.concatenate(list(series.values())))
    if not np.isfinite(logs).any():
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no bursts", ha="center", transform=axes.transAxes)
        return
    bins = min(math.ceil(math.sqrt(len(series[OBSERVED]))) + 2, 60)
    ln_borders = np.linspace(np.nanmin(logs) - 0.05, np.nanmax(logs) + 0.05, bins + 1)
    fits = reconstruction.tables.get("energy_fits")
    for name, values in series.items():
        counts = np.histogram(np.log(values[np.isfinite(values)]), ln_borders)[0]
        colour, text = series_colour(name), name
        if fits is not None:
            own = (fits["method"] == name) & (fits["sample"] == sample) & (fits["model"] == SHIFTED)
            for _, fit in fits[own].iterrows():
                line = "-" if fit["verdict"] == SOUND else ":"
                axes.plot(*_curve(fit, ln_borders), color=colour, linestyle=line)
                text += f": μ = {fit['mu']:.2f}, σ = {fit['sigma']:.2f}"
        filled = name == OBSERVED
        look: dict = {"alpha": 0.35, "linewidth": 0} if filled else {"linewidth": 0.8}
        axes.stairs(counts, np.exp(ln_borders), color=colour, fill=filled, label=text, **look)
    # At least two decades, so that the axis has a scale; and room for a legend.
    headroom = 1.05 if sample in TYPES[1:] else max(1.4, 1 + 0.15 * len(series))
    centre, half = ln_borders.mean(), max(0.53 * np.ptp(ln_borders), 2.35)
    axes.set(xscale="log", xlim=np.exp([centre - half, centre + half]))
    axes.set_ylim(0, headroom * axes.get_ylim()[1])
    axes.xaxis.set_major_locator(LogLocator(numticks=5))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))


def _curve(fit: pd.Series, ln_borders: Floats) -> tuple[Floats, Floats]:
    """The fit's expected count in a bin as wide as the histogram's, over the fitted range."""
    parameters = fit[list(PARAMETERS)].to_numpy(dtype=float)[None]
    ends = np.log([fit["lowest"], fit["highest"]])
    fine = np.linspace(ends[0], min(ends[1], ln_borders[-1]), 200)
    shares = np.exp(ln_masses(fine, parameters) - ln_masses(ends, parameters))[0]
    per_bin = (ln_borders[1] - ln_borders[0]) / (fine[1] - fine[0])
    return np.exp((fine[1:] + fine[:-1]) / 2), fit["bursts"] * shares * per_bin


def _against_observed(
    reconstruction: Reconstruction, quantities: pd.DataFrame, series: dict[str, Floats], unit: str
) -> Figure:
    rows = np.flatnonzero(in_sample(quantities, CHIPPED))
    rows = rows[evenly_thinned(len(rows))]
    chipped, observed = quantities.iloc[rows], series[OBSERVED][rows]
    methods = [name for name in series if name != OBSERVED]
    figure = Figure(figsize=(1.0 + min(3.1 * len(methods), 7.6), 3.9), layout="constrained")
    panels = figure.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)[0]
    table, letter = reconstruction.tables.get("correlations"), energy_symbol(unit)
    across = np.array([observed.min() / 4, observed.max() * 4])
    top = 4 * np.nanmax([values[rows] for values in series.values()])
    for axes, method in zip(panels, methods, strict=True):
        axes.set(xscale="log", yscale="log", xlim=across, ylim=(across[0], top))
        axes.minorticks_off()
        axes.set_xlabel(rf"${letter}_{{\rm obs}}$ ({unit})")
        for share in (1, 0.1, 0.01):
            axes.plot(across, across / share, color="0.6", linewidth=0.6, zorder=0)
            start = (across[0], across[0] / share)
            axes.annotate(
                f"{share:.0%}", start, (12, 3), textcoords="offset points", color="0.4", size=7
            )
        points = encoded_scatter(
            axes,
            observed,
            series[method][rows],
            colours=chipped["nu_peak_mhz"].to_numpy(),
            sizes=chipped["bandwidth_mhz"].to_numpy(),
            size_label=label("bandwidth_mhz"),
            legend_at="lower right",
        )
        axes.set_title(f"{method} method", loc="left", color=series_colour(method))
        if table is not None:
            for _, row in table[(table["figure"] == "6a") & (table["method"] == method)].iterrows():
                axes.set_title(correlation_text(row), loc="right", fontsize=7.5)
    panels[0].set_ylabel(f"${letter}$ ({unit})")
    figure.colorbar(points, ax=panels, label=r"$\nu_{\rm p,obs}$ (MHz)", aspect=30, pad=0.02)
    return figure
