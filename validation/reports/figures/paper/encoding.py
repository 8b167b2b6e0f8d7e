"""A scatter that carries two more quantities: one in colour, and the log of one in size."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D

from frbsim.support.arrays import Floats

_AREAS = (4, 42)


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
    """Draws the key to the sizes; the caller adds the colour bar."""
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
        handles=handles, title=size_label, loc=legend_at, title_fontsize=7, labelspacing=0.3
    )
    return points
