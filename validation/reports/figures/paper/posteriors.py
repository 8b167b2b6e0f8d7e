"""Corner plots of the fits (the paper's Figures 5b, 6d, 7b, 7c, 8b, 8c and 9d)."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from frbsim.populations.boundary import EDGE_PARAMETERS
from frbsim.support.arrays import Floats
from reconstruct.analyses.burst_quantities import ALL
from reconstruct.analyses.energy_fits import SOUND, STANDARD
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import JOINT, PAPER
from validation.reports.figures.scatter import draw_population_density
from validation.reports.figures.style import (
    OTHER_COLOURS,
    Plate,
    energy_symbol,
    label,
    series_colour,
)

_BINS, _BLUR, _SHARES = 25, 0.045, (0.68, 0.95)
_READING = "Contours enclose 68% and 95% of the draws."
_TITLES = "Titles give medians and 68% intervals"
# Refits that are drawn over the main one: the table, its legend, and its sentence.
_REFITS = {
    "unadjusted_edge_draws": (
        "edges as measured",
        "The fit to the edges as measured, before they were made symmetric, is Figure 7c.",
    ),
    "band_cut_draws": (
        "narrower band",
        "The fit to the same bursts clipped to a narrower band is Figure 8c.",
    ),
}
_JOINT_LABELS = {
    "mean_ln_fluence": "mean ln $F$\n(Jy ms MHz)",
    "mean_nu_peak_mhz": "mean $\\nu_{\\rm p}$\n(MHz)",
    "mean_ln_sigma": "mean ln $\\sigma_\\nu$\n(MHz)",
    "sd_nu_peak_mhz": "s.d. of $\\nu_{\\rm p}$\n(MHz)",
    "corr_fluence_sigma": "correlation of\nln $F$ and ln $\\sigma_\\nu$",
}

Layers = dict[str, tuple[Floats, str]]


def population_posterior_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    if PAPER.name in reconstruction.draws:
        columns = list(EDGE_PARAMETERS)
        draws = _columns(reconstruction.draws[PAPER.name], columns)
        layers = {"paper method": (draws, PAPER.colour)}
        caption = (
            "Means, standard deviations and correlation of the Gaussian of the true edges, from "
            f"the paper method. {_READING} {_TITLES}. This corresponds to the paper's Figures 5b, "
            "7b and 8b."
        )
        for (name, (legend, sentence)), colour in zip(
            _REFITS.items(), OTHER_COLOURS[::2], strict=False
        ):
            if name in reconstruction.tables:
                layers[legend] = _columns(reconstruction.tables[name], columns), colour
                caption += f" {sentence}"
        figure = _corner(layers, [label(name) for name in columns], 6.4)
        yield Plate("edge_posterior", "The paper method's fit", caption, figure)

    if JOINT.name in reconstruction.draws:
        draws = _columns(reconstruction.draws[JOINT.name], list(_JOINT_LABELS))
        layers = {"joint method": (draws, JOINT.colour)}
        yield Plate(
            "joint_posterior",
            "The joint method's fit",
            "The chief moments of the spectral population. They describe every emitted burst, so "
            f"they are extrapolated below the threshold. {_READING} {_TITLES}. This is the joint "
            "method's counterpart of the paper's Figure 5b.",
            _corner(layers, list(_JOINT_LABELS.values()), 6.4),
        )


def energy_posterior_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    if "energy_fit_draws" not in reconstruction.tables:
        return
    fits = reconstruction.tables["energy_fits"]
    fits = fits[(fits["sample"] == ALL) & (fits["model"] == STANDARD)]
    unit = fits["unit"].iloc[0]
    layers = {
        str(name): (_columns(draws, ["mu", "sigma"]), series_colour(str(name)))
        for name, draws in reconstruction.tables["energy_fit_draws"].groupby("method", sort=False)
    }
    logarithm = f"ln(${energy_symbol(unit)}$ / {unit})"
    doubts = "".join(
        f" The {row.method} fit is doubtful: {row.verdict}."
        for row in fits.itertuples()
        if row.verdict != SOUND
    )
    yield Plate(
        "energy_posterior",
        "The standard log-normal of all detected bursts",
        "The parameters of a standard log-normal, which extends below the faintest burst. "
        f"{_READING} Each burst's estimate is taken as exact.{doubts} This corresponds to the "
        "paper's Figures 6d and 9d.",
        _corner(layers, [rf"$\mu$ of {logarithm}", rf"$\sigma$ of {logarithm}"], 4.0, titles=False),
    )


def _columns(draws: pd.DataFrame, names: list[str]) -> Floats:
    return draws[names].dropna().to_numpy()


def _corner(layers: Layers, labels: list[str], inches: float, *, titles: bool = True) -> Figure:
    """`titles` summarise the first layer."""
    figure, size = Figure(figsize=(inches, inches)), len(labels)
    ranges = np.array([_ranges(draws) for draws, _ in layers.values()])
    limits = np.column_stack([ranges.min(axis=(0, 2)), ranges.max(axis=(0, 2))])
    for column, row in combinations_with_replacement(range(size), 2):
        axes = figure.add_subplot(size, size, row * size + column + 1)
        # Each layer has its own bins: on shared ones, smoothing would widen a narrow posterior.
        for (draws, colour), own in zip(layers.values(), ranges, strict=True):
            x, y = draws[:, column], draws[:, row]
            if row == column:
                axes.stairs(*np.histogram(x, _BINS, own[row], density=True), color=colour)
            elif np.ptp(x) and np.ptp(y):
                draw_population_density(axes, x, y, colour, shares=_SHARES, blur=_BLUR)
        axes.set(xticks=_ticks(limits[column]), xlim=limits[column])
        axes.tick_params(labelbottom=row == size - 1, labelleft=column == 0, labelrotation=45)
        axes.set_xlabel(labels[column] * (row == size - 1))
        if row == column:
            axes.set_yticks([])
            first = next(iter(layers.values()))[0]
            axes.set_title(_summary(first[:, row]) * titles, pad=7)
        else:
            axes.set(yticks=_ticks(limits[row]), ylim=limits[row])
            axes.set_ylabel(labels[row] * (column == 0))
    edge = 0.85 / inches
    figure.subplots_adjust(edge, edge, 0.98, 0.95, 0.12, 0.12)
    figure.align_labels()
    handles = [Line2D([], [], color=colour, label=name) for name, (_, colour) in layers.items()]
    figure.legend(handles=handles, loc="upper right", bbox_to_anchor=(0.96, 0.92))
    return figure


def _ticks(limits: Floats) -> Floats:
    """One at the very end would run into the next panel's."""
    ticks = np.array(MaxNLocator(4).tick_values(*limits))
    return ticks[np.abs(ticks - limits.mean()) < 0.43 * np.ptp(limits)]


def _ranges(draws: Floats) -> Floats:
    low, high = np.quantile(draws, [0.001, 0.999], axis=0)
    margin = np.where(high > low, 0.1 * (high - low), 1)
    return np.column_stack([low - margin, high + margin])


def _summary(draws: Floats) -> str:
    low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84])
    digits = max(0, 1 - int(np.floor(np.log10((high - low) / 2)))) if high > low else 2
    return f"${middle:.{digits}f}^{{+{high - middle:.{digits}f}}}_{{-{middle - low:.{digits}f}}}$"
