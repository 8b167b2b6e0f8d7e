"""In-band bursts compared in pairs, and the null test (the paper's Figures 2, 4 and D1)."""

from collections.abc import Iterator
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbsim.instrument.catalogue import IN_BAND
from frbsim.spectrum import in_band_ratios
from frbsim.support.arrays import Floats
from reconstruct.analyses.burst_quantities import (
    ALL,
    LOGARITHMIC,
    OBSERVED,
    in_sample,
    measured_quantities,
)
from reconstruct.analyses.correlations import INTRINSIC, MEASURED, RATIOS
from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.paper.planes import EDGE_PLANE, mark_band
from validation.reports.figures.scatter import draw_points, draw_sample_density
from validation.reports.figures.style import (
    PAGE_WIDTH_INCHES,
    Plate,
    around,
    correlation_text,
    method_colour,
    scaled_label,
    series_colour,
    symbol,
)

_COLOUR = series_colour(OBSERVED)
_READING = (
    "Contours are a kernel density estimate. Above each panel are Kendall's τ_b and its P, and, "
    "where it could be tested, the 90% range of τ_b that selection alone gives."
)
_Turn = Literal["vertical", "horizontal"]
_TREND = "A dash-dotted line is a least-squares trend, drawn where |τ_b| > 0.5 and P < 0.05."


def pair_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    table = reconstruction.tables.get("correlations")
    if table is None:
        return
    quantities = measured_quantities(reconstruction)
    in_band = quantities[in_sample(quantities, IN_BAND)]
    figures = set(table["figure"])
    bursts = f"the {len(in_band)} in-band bursts"
    if "2a" in figures:
        yield Plate(
            "observed_against_intrinsic",
            "Observed against intrinsic quantities",
            f"The observed quantities of {bursts} against their total fluence F, peak frequency "
            f"and spectral standard deviation, with the edges taken to cross the threshold. "
            f"{_READING} {_TREND} This corresponds to the paper's Figure 2a.",
            _observed_against_intrinsic(in_band, table[table["figure"] == "2a"]),
        )
    if "2b" in figures:
        yield Plate(
            "intrinsic_pairs",
            "Intrinsic quantities in pairs",
            f"Total fluence, peak frequency and spectral standard deviation of {bursts}. "
            f"{_READING} {_TREND} This corresponds to the paper's Figure 2b.",
            _triangle(in_band, INTRINSIC, table[table["figure"] == "2b"]),
        )
    if "4" in figures:
        yield Plate(
            "ratios",
            "Ratios of observed to intrinsic",
            f"The bandwidth, fluence and energy ratios of {bursts}. Equations 12 and 14 (lines) "
            "fix each ratio from any other, so these correlations say nothing about the source. "
            "This corresponds to the paper's Figure 4.",
            _triangle(in_band, RATIOS, table[table["figure"] == "4"]),
        )


def observed_edge_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    quantities = measured_quantities(reconstruction)
    table = reconstruction.tables.get("correlations")
    band = reconstruction.survey.telescope.band
    limits = around(band, 0.06)
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 4.0))
    for left, letter, sample in ((0.085, "a", ALL), (0.585, "b", IN_BAND)):
        chosen = quantities[in_sample(quantities, sample)]
        x, y = chosen["nu_1_mhz"].to_numpy(), chosen["nu_2_mhz"].to_numpy()
        (top, unused), (axes, side) = figure.subplots(
            2,
            2,
            width_ratios=(4, 1),
            height_ratios=(1, 4),
            gridspec_kw={"left": left, "right": left + 0.4, "bottom": 0.11, "top": 0.83}
            | {"wspace": 0.04, "hspace": 0.04},
        )
        unused.remove()
        axes.set(xlim=limits, ylim=limits)
        axes.set(xlabel=scaled_label("nu_1_mhz"), ylabel=scaled_label("nu_2_mhz"))
        draw_points(axes, x, y)
        draw_sample_density(axes, x, y, _COLOUR)
        mark_band(axes, EDGE_PLANE, band)
        _margin(top, x, band.limits_mhz, "vertical")
        top.set_xlim(limits)
        _margin(side, y, band.limits_mhz, "horizontal")
        side.set_ylim(limits)
        title = f"({letter}) {sample} bursts ({len(x)})"
        if table is not None and len(rows := table[table["figure"] == f"D1{letter}"]):
            title += "\n" + correlation_text(rows.iloc[0])
        top.set_title(title, loc="left", fontsize=8.5)
    yield Plate(
        "observed_edges",
        "The observed edges",
        "Upper against lower edge, as observed. Chipped bursts pile up on the band's limits "
        f"(dashed), and no burst can lie in the grey region. {_READING} That range is for "
        "independent true edges if the paper method was run. This corresponds to the paper's "
        "Figure D1.",
        figure,
    )


def null_test_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    table = reconstruction.tables.get("correlations")
    if table is None or (tested := table.dropna(subset="null_q05")).empty:
        return
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 1.1 + 0.2 * len(tested)), layout="constrained")
    axes = figure.subplots()
    tested = tested.assign(place=-np.arange(len(tested)))
    for method, rows in tested.groupby("null_population", sort=False):
        axes.hlines(
            *rows[["place", "null_q05", "null_q95"]].to_numpy().T,
            color=method_colour(str(method)),
            linewidth=5,
            alpha=0.6,
            label=f"selection alone ({method} population)",
        )
    for beyond, rows in tested.groupby("beyond_selection"):
        face, where = ("black", "outside") if beyond else ("white", "inside")
        axes.plot(rows["tau_b"], rows["place"], "ko", mfc=face, ms=4, label=f"measured, {where}")
    names = [
        f"{symbol(row.y)} against {symbol(row.x)}"
        + (f" ({row.method})" if row.method in reconstruction.settings.methods else "")
        + f", {row.sample}"
        for row in tested.itertuples()
    ]
    axes.set_yticks(tested["place"], names)
    axes.axvline(0, color="grey", linewidth=0.5, zorder=0)
    axes.grid(axis="y", color="0.92", linewidth=0.5)
    axes.set(xlim=(-1, 1), ylim=(0.3 - len(tested), 0.7), xlabel=r"Kendall's $\tau_b$")
    axes.set_axisbelow(True)
    figure.legend(loc="outside upper center", ncols=4, columnspacing=1.2)
    yield Plate(
        "null_test",
        "Each correlation beside selection alone",
        "The measured τ_b of the pairs in the paper's Figures 2, 6a and D1, and the 90% range for "
        "a population with the fitted marginals and no dependence, seen through this survey. One "
        "pair in ten falls outside by chance. A pair can also fall outside because another pair is "
        "correlated, or because the population fits badly. The paper has no such figure.",
        figure,
    )


def _observed_against_intrinsic(in_band: pd.DataFrame, table: pd.DataFrame) -> Figure:
    shown = [name for name in MEASURED if name in set(table["y"])]
    height = 1.75 * len(shown) + 1.1
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, height))
    figure.subplots_adjust(0.09, 0.45 / height, 0.99, 1 - 0.05 / height, 0.07, 0.36)
    grid = figure.subplots(
        len(shown) + 1, 4, width_ratios=(3, 3, 3, 1), height_ratios=(1.2, *[3] * len(shown))
    )
    grid[0, -1].remove()
    for top, x in zip(grid[0], INTRINSIC, strict=False):
        _margin(top, _scaled(in_band, x), _limits(in_band, x), "vertical")
    for row, y in zip(grid[1:], shown, strict=True):
        _margin(row[-1], _scaled(in_band, y), _limits(in_band, y), "horizontal")
        for axes, x in zip(row, INTRINSIC, strict=False):
            _draw_pair(axes, in_band, x, y, table)
            _label(axes, x if y == shown[-1] else None, y if x == INTRINSIC[0] else None)
    return figure


def _triangle(in_band: pd.DataFrame, names: tuple[str, ...], table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(5.8, 5.8))
    figure.subplots_adjust(0.11, 0.08, 0.98, 0.98, 0.08, 0.26)
    grid = figure.subplots(len(names), len(names))
    last = len(names) - 1
    for i, j in combinations(range(len(names)), 2):
        grid[i, j].remove()
        _draw_pair(grid[j, i], in_band, names[i], names[j], table)
        _label(grid[j, i], names[i] if j == last else None, names[j] if i == 0 else None)
    for i, name in enumerate(names):
        _margin(grid[i, i], _scaled(in_band, name), _limits(in_band, name), "vertical")
    grid[last, last].tick_params(labelbottom=True)
    grid[last, last].set_xlabel(scaled_label(names[last]))
    return figure


def _draw_pair(axes: Axes, in_band: pd.DataFrame, x: str, y: str, table: pd.DataFrame) -> None:
    both = in_band.dropna(subset=[x, y])
    across, up = _scaled(both, x), _scaled(both, y)
    axes.set(xlim=_limits(in_band, x), ylim=_limits(in_band, y))
    axes.locator_params(nbins=4)
    draw_points(axes, across, up)
    if x in RATIOS:
        bandwidth_ratio = np.linspace(0.01, 1.2 * both["bandwidth_ratio"].max(), 200)
        curves = dict(
            zip(RATIOS, (bandwidth_ratio, *in_band_ratios(bandwidth_ratio)[::-1]), strict=True)
        )
        axes.plot(curves[x], curves[y], color=_COLOUR, zorder=1)
    else:
        draw_sample_density(axes, across, up, _COLOUR)
    for _, row in table[(table["x"] == x) & (table["y"] == y)].iterrows():
        axes.set_title(correlation_text(row), fontsize=7.5, pad=3)
        if row["trend"]:
            ends = np.array([across.min(), across.max()])
            axes.plot(ends, row["trend_intercept"] + row["trend_slope"] * ends, "k-.", lw=1)


def _label(axes: Axes, x: str | None, y: str | None) -> None:
    axes.set(xlabel=scaled_label(x) if x else "", ylabel=scaled_label(y) if y else "")
    axes.tick_params(labelbottom=x is not None, labelleft=y is not None)


def _margin(axes: Axes, values: Floats, limits: tuple[float, float], orientation: _Turn) -> None:
    bins = int(np.clip(2 * np.sqrt(len(values)), 8, 40))
    counts, borders = np.histogram(values, bins, limits)
    upright = orientation == "vertical"
    along, across = (axes.xaxis, axes.yaxis) if upright else (axes.yaxis, axes.xaxis)
    axes.stairs(counts, borders, fill=True, color=_COLOUR, alpha=0.7, orientation=orientation)
    axes.set(**{"xlim" if upright else "ylim": limits})
    axes.locator_params(nbins=4)
    across.set_ticks([])
    along.set_tick_params(label1On=False)


def _scaled(quantities: pd.DataFrame, name: str) -> Floats:
    values = quantities[name].dropna().to_numpy()
    return np.log10(values) if name in LOGARITHMIC else values


def _limits(quantities: pd.DataFrame, name: str) -> tuple[float, float]:
    values = _scaled(quantities, name)
    margin = 0.1 * np.ptp(values) or 0.5
    return values.min() - margin, values.max() + margin
