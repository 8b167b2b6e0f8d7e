"""Several catalogues' populations overlaid on both planes (the paper's Figure 8a and 8d)."""

from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.results.quantities import labelled
from validation.reports.figures.density import draw_population_density
from validation.reports.figures.paper.planes import (
    EDGE_PLANE,
    PEAK_PLANE,
    fit_limits,
    outline_band,
    population_edges,
)
from validation.reports.figures.style import OTHER_COLOURS, PAGE_WIDTH_INCHES, Plate, as_text

_LONGEST_LABEL = 48


def comparison_plate(reconstructions: dict[str, Reconstruction]) -> Plate | None:
    """A row for each method and a colour for each label; None if none has a population."""
    reconstructions = {
        labelled(label, name) if name else label: part
        for label, result in reconstructions.items()
        for name, part in result.parts.items()
    }
    edges = {name: population_edges(x) for name, x in reconstructions.items()}
    edges = {name: by_method for name, by_method in edges.items() if by_method}
    if not edges:
        return None
    methods = list(dict.fromkeys(method for by_method in edges.values() for method in by_method))
    strokes = [(colour, style) for style in ("-", "-.", ":") for colour in OTHER_COLOURS]
    stroke_of: dict[str, tuple[str, Any]] = dict(zip(edges, cycle(strokes)))
    bands = {name: reconstructions[name].survey.telescope.band_mhz for name in edges}

    height = 3.1 * len(methods) + 0.1 * len(edges) + 0.2
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, height), layout="constrained")
    for row, method in zip(figure.subplots(len(methods), 2, squeeze=False), methods, strict=True):
        own = {name: by_method[method] for name, by_method in edges.items() if method in by_method}
        for axes, plane in zip(row, (EDGE_PLANE, PEAK_PLANE), strict=True):
            for name, drawn in own.items():
                x, y = plane.of(drawn)
                draw_population_density(axes, x, y, *stroke_of[name])
                outline_band(axes, plane, bands[name], stroke_of[name][0])
            fit_limits(axes, plane, [bands[name] for name in own], list(own.values()))
            axes.set_title(f"{method} method", loc="left")

    handles = [
        Line2D([], [], color=colour, linestyle=style) for colour, style in stroke_of.values()
    ]
    legend = figure.legend(handles, ["-"] * len(handles), loc="outside upper center", ncols=2)
    # Set afterwards, since matplotlib drops a label that starts with an underscore.
    for text, name in zip(legend.get_texts(), edges, strict=True):
        text.set_text(as_text(name, _LONGEST_LABEL))
    caption = (
        "Contours enclose 50% and 90% of each population, on the plane of the true edges (left) "
        "and of peak frequency and bandwidth (right). Dashed lines of the same colour mark each "
        "survey's band. An edge is where a spectrum crosses that survey's own threshold, so the "
        "same bursts look broader to a more sensitive telescope. This corresponds to the paper's "
        "Figures 8a and 8d."
    )
    if absent := [name for name in reconstructions if name not in edges]:
        caption += f" Left out, having no population of edges at a threshold: {', '.join(absent)}."
    return Plate("populations", "The populations compared", caption, figure)
