"""Points and contours on a plane: a sample, its kernel density, and a population's own density."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from scipy.ndimage import gaussian_filter

from frbsim.support.arrays import Floats

POINT_COLOUR = "#444444"
POPULATION_SHARES = (0.5, 0.9)
_SAMPLE_SHARES = (0.25, 0.5, 0.75, 0.9)
_MOST_FOR_KDE = 1500
_MOST_POINTS = 5000
_FEWEST_FOR_KDE = 10
_AREAS = (4, 42)
_CELLS_IN_A_BLUR = 3


def evenly_thinned(size: int, most: int = _MOST_POINTS) -> slice:
    return slice(None, None, size // (most + 1) + 1)


def draw_points(axes: Axes, x: Floats, y: Floats) -> None:
    shown = evenly_thinned(len(x))
    dense = len(x) > 500
    axes.plot(
        x[shown],
        y[shown],
        "o",
        color=POINT_COLOUR,
        markersize=1.6 if dense else 2.4,
        markeredgewidth=0,
        alpha=0.45 if dense else 0.6,
        rasterized=len(x) > 2000,
    )


def draw_sample_density(axes: Axes, x: Floats, y: Floats, colour: str) -> None:
    """Kernel density contours. Too few points, or points on one line, get none."""
    from scipy.stats import gaussian_kde  # slow to import

    points = np.array([x, y])[:, evenly_thinned(len(x), _MOST_FOR_KDE)]
    spans = np.ptp(points, axis=1) if len(x) >= _FEWEST_FOR_KDE else np.zeros(2)
    if not spans.all() or abs(np.corrcoef(points)[0, 1]) > 0.9999:
        return
    kde = gaussian_kde(points)
    across, up = (
        np.linspace(values.min() - reach, values.max() + reach, 64)
        for values, reach in zip(points, 2.5 * np.sqrt(np.diag(kde.covariance)), strict=True)
    )
    grid = np.array(np.meshgrid(across, up))
    density = kde(grid.reshape(2, -1)).reshape(grid.shape[1:])
    limits = axes.get_xlim(), axes.get_ylim()
    levels = _enclosing(density / density.sum(), _SAMPLE_SHARES) * density.sum()
    axes.contour(across, up, density, levels, colors=colour, linewidths=0.6)
    axes.set(xlim=limits[0], ylim=limits[1])


def draw_population_density(
    axes: Axes,
    x: Floats,
    y: Floats,
    colour: str,
    linestyle: str = "-",
    *,
    shares: tuple[float, ...] = POPULATION_SHARES,
    blur: float = 0.02,
) -> None:
    """Contours that enclose these `shares` of many draws. `blur` is a share of their range."""
    ranges = [np.quantile(values, [0.001, 0.999]) for values in (x, y)]
    ranges = [ends + np.array([-2.5, 2.5]) * blur * np.ptp(ends) for ends in ranges]
    counts, across, up = np.histogram2d(x, y, round(_CELLS_IN_A_BLUR / blur), ranges)
    cells = gaussian_filter(counts.T, _CELLS_IN_A_BLUR) / len(x)
    centres = [(borders[1:] + borders[:-1]) / 2 for borders in (across, up)]
    levels = _enclosing(cells, shares)
    axes.contour(*centres, cells, levels, colors=colour, linewidths=1.2, linestyles=linestyle)


def _enclosing(cell_shares: Floats, shares: tuple[float, ...]) -> Floats:
    ranked = np.sort(cell_shares, axis=None)[::-1]
    positions = np.searchsorted(np.cumsum(ranked), shares).clip(max=ranked.size - 1)
    return np.unique(ranked[positions])


def encoded_scatter(
    axes: Axes,
    x: Floats,
    y: Floats,
    *,
    colours: Floats,
    sizes: Floats,
    size_label: str,
    legend_at: Literal["best", "lower right"],
) -> PathCollection:
    """With one more quantity in colour, and the log of one in size. The caller adds the bar."""
    ends = np.log([sizes.min(), sizes.max()])

    def area(values: Floats) -> Floats:
        return np.interp(np.log(values), ends, _AREAS)

    # Small points go on top, where the large ones cannot hide them.
    order = np.argsort(-sizes)
    points = axes.scatter(
        x[order],
        y[order],
        area(sizes[order]),
        colours[order],
        cmap="viridis",
        linewidths=0,
        alpha=0.85,
        rasterized=len(x) > 2000,
    )
    keys = np.unique([float(f"{value:.2g}") for value in np.exp(np.linspace(ends[0], ends[1], 3))])
    handles = [
        Line2D([], [], ls="", marker="o", mew=0, color="0.4", ms=np.sqrt(size), label=f"{key:g}")
        for key, size in zip(keys, area(keys), strict=True)
    ]
    axes.legend(
        handles=handles, title=size_label, loc=legend_at, title_fontsize=8, labelspacing=0.3
    )
    return points
