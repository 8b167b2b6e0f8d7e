"""Populations on the (ν_l, ν_h) and (ν_p, δν) planes (the paper's Figures 5, 7 and 8)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import DISCARDED
from frbsim.instrument.selection import snr_terms
from frbsim.instrument.telescope import Telescope
from frbsim.populations import BoundaryPopulation, Population
from frbsim.support.arrays import Floats
from reconstruct.analyses.burst_quantities import OBSERVED
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE, PAPER, named_generator
from reconstruct.results import labelled
from validation.reports.figures.scatter import (
    draw_points,
    draw_population_density,
    draw_sample_density,
)
from validation.reports.figures.style import (
    BAND_COLOUR,
    OTHER_COLOURS,
    PAGE_WIDTH_INCHES,
    Plate,
    as_text,
    method_colour,
    series_colour,
)

NON_PHYSICAL_COLOUR, UNSEEN_COLOUR = "0.88", "#F9E3EE"
_DRAWS = 300_000
_FEWEST_DRAWS = 1000
_TALLEST_BAR = 3
_LONGEST_LABEL = 48


@dataclass(frozen=True)
class Plane:
    """`matrix` takes (ν_l, ν_h) to this plane's coordinates."""

    matrix: tuple[tuple[float, float], tuple[float, float]]
    x_label: str
    y_label: str

    def of(self, edges_mhz: Floats) -> Floats:
        return np.array(self.matrix) @ edges_mhz


EDGE_PLANE = Plane(
    ((1, 0), (0, 1)), r"Lower edge $\nu_{\rm l}$ (MHz)", r"Upper edge $\nu_{\rm h}$ (MHz)"
)
PEAK_PLANE = Plane(
    ((0.5, 0.5), (-1, 1)), r"Peak frequency $\nu_{\rm p}$ (MHz)", r"Bandwidth $\delta\nu$ (MHz)"
)


def population_edges(reconstruction: Reconstruction) -> dict[str, Floats]:
    """For each method, true edges (2, n) of its population's bursts that top the threshold."""
    if not PAPER.takes_edges_of(reconstruction.survey):
        return {}
    telescope, seed = reconstruction.survey.telescope, reconstruction.settings.seed
    edges = {
        method: _draw_edges(population, telescope, named_generator(seed, f"{method} contours"))
        for method, population in reconstruction.populations.items()
    }
    return {method: drawn for method, drawn in edges.items() if drawn.shape[1] >= _FEWEST_DRAWS}


def fit_limits(axes: Axes, plane: Plane, bands: list[Band], edges: list[Floats]) -> None:
    """Show every band, and nearly all of every population."""
    ends = [plane.of(_band_corners(band)) for band in bands]
    ends += [np.quantile(plane.of(drawn), [0.008, 0.992], axis=1).T for drawn in edges]
    points = np.hstack(ends)
    margins = 0.06 * np.ptp(points, axis=1)
    low, high = points.min(axis=1) - margins, points.max(axis=1) + margins
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set(xlabel=plane.x_label, ylabel=plane.y_label)


def outline_band(axes: Axes, plane: Plane, band: Band, colour: str) -> None:
    """The two sides of the triangle in which a burst is in band."""
    axes.plot(*plane.of(_band_corners(band)), color=colour, linestyle="--", linewidth=0.8)


def mark_band(axes: Axes, plane: Plane, band: Band) -> None:
    """Outline the band, and shade what it cannot see and what cannot exist. Limits are kept."""
    limits = axes.get_xlim(), axes.get_ylim()
    (low, high), far = band.limits_mhz, 10 * np.abs(limits).max()
    for colour, corners in (
        (NON_PHYSICAL_COLOUR, [(-far, -far), (far, far), (far, -far)]),
        (UNSEEN_COLOUR, [(low, low), (-far, low), (-far, -far)]),
        (UNSEEN_COLOUR, [(high, high), (high, far), (far, far)]),
    ):
        axes.fill(*plane.of(np.array(corners).T), color=colour, linewidth=0, zorder=0)
    outline_band(axes, plane, band, BAND_COLOUR)
    axes.set(xlim=limits[0], ylim=limits[1])


def plane_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    edges = population_edges(reconstruction)
    if not edges:
        return
    reading = (
        "Points, thin contours and histograms are the bursts as observed. Thick contours enclose "
        "50% and 90% of each method's population above the threshold, and the curves are its "
        "marginals, each of unit area like the histograms, whose tallest bars may be cut off. A "
        "burst inside the dashed lines is in band; the band squeezes the others onto them."
    )
    if FLEXIBLE.name in edges:
        reading += (
            " The flexible contours hold only bursts that this search could find in band, and show"
            " where they cross the threshold, which need not be where their edges were marked."
        )
    if reconstruction.survey.catalogue.symmetrise_edges:
        reading += " Dashed histograms are the catalogue's values before the edges were adjusted."
    yield Plate(
        "edge_plane",
        "The population of edges",
        f"Upper against lower edge. {reading} This corresponds to the paper's Figures 5a, 7a "
        "and 8a.",
        _plane_figure(reconstruction, EDGE_PLANE, edges),
    )
    yield Plate(
        "peak_bandwidth_plane",
        "The population of peaks and bandwidths",
        f"Bandwidth against peak frequency; an observed peak is the midpoint of the edges. "
        f"{reading} This corresponds to the paper's Figures 5c, 7d and 8d.",
        _plane_figure(reconstruction, PEAK_PLANE, edges),
    )


def _plane_figure(reconstruction: Reconstruction, plane: Plane, edges: dict[str, Floats]) -> Figure:
    catalogue, band = reconstruction.usable, reconstruction.survey.telescope.band
    figure = Figure(figsize=(5.8, 5.6))
    figure.subplots_adjust(0.11, 0.08, 0.98, 0.98, 0.03, 0.03)
    (top, key), (axes, side) = figure.subplots(2, 2, width_ratios=(3.4, 1), height_ratios=(1, 3.4))
    fit_limits(axes, plane, [band], list(edges.values()))
    limits = axes.get_xlim(), axes.get_ylim()
    observed = plane.of(np.array([catalogue.nu_low_mhz, catalogue.nu_high_mhz]))
    colour = series_colour(OBSERVED)
    draw_points(axes, *observed)
    draw_sample_density(axes, observed[0], observed[1], colour)
    for method, drawn in edges.items():
        x, y = plane.of(drawn)
        draw_population_density(axes, x, y, method_colour(method))
    axes.set(xlim=limits[0], ylim=limits[1])
    mark_band(axes, plane, band)

    before = _unadjusted(reconstruction, plane)
    bins = int(np.clip(np.sqrt(len(catalogue)), 8, 25))
    for i, (margin, turn) in enumerate(((top, "vertical"), (side, "horizontal"))):
        # The bins end at the band's limits, so that clipped edges do not spill outside it.
        corners = plane.of(_band_corners(band))[i]
        borders = np.linspace(corners.min(), corners.max(), bins + 1)
        heights = _density(observed[i], borders)
        margin.stairs(heights, borders, orientation=turn, fill=True, color=colour, alpha=0.6)
        if before is not None:
            margin.stairs(
                _density(before[i], borders), borders, orientation=turn, color="k", ls="--"
            )
        fine = np.linspace(limits[i][0], limits[i][1], 70)
        tallest = 0.0
        for method, drawn in edges.items():
            curve = (fine[1:] + fine[:-1]) / 2, _density(plane.of(drawn)[i], fine)
            margin.plot(*(curve[::-1] if i else curve), color=method_colour(method))
            tallest = max(tallest, curve[1].max())
        # Clipped edges pile into one bin, which would flatten everything else.
        if heights.max() > _TALLEST_BAR * tallest:
            margin.set(**{"xlim" if i else "ylim": (0, _TALLEST_BAR * tallest)})
    top.set(xlim=limits[0], xticklabels=[], yticks=[], ylabel="Density")
    side.set(ylim=limits[1], yticklabels=[], xticks=[], xlabel="Density")

    handles = [
        Patch(color=colour, alpha=0.6, label="observed"),
        *(Line2D([], [], color=method_colour(method), label=method) for method in edges),
        Line2D([], [], color=BAND_COLOUR, linestyle="--", linewidth=0.8, label="band limits"),
        Patch(color=UNSEEN_COLOUR, label="out of band"),
        Patch(color=NON_PHYSICAL_COLOUR, label="non-physical"),
    ]
    key.set_axis_off()
    key.legend(handles=handles, loc="center")
    return figure


def _draw_edges(population: Population, telescope: Telescope, rng: np.random.Generator) -> Floats:
    if population.describes_edges:
        # Its own `draw` needs a threshold, which the edges do not.
        mu_low, mu_high, sd_low, sd_high, rho = cast(BoundaryPopulation, population).edge_parameters
        first, second = rng.standard_normal((2, _DRAWS))
        low = mu_low + sd_low * first
        high = mu_high + sd_high * (rho * first + np.sqrt(1 - rho**2) * second)
    else:
        bursts = population.draw(_DRAWS, telescope, rng)
        threshold_jy_ms = telescope.threshold_at(bursts.width_ms)
        low, high = bursts.edges_mhz(threshold_jy_ms)
        if roll_off := population.fitted_roll_off:
            # Its faint end means something only together with the roll-off.
            fluence = bursts.fluence_between(low, high)
            terms = snr_terms(fluence, high - low, threshold_jy_ms, telescope)
            with np.errstate(invalid="ignore"):
                high = np.where(rng.random(_DRAWS) < roll_off.chance(terms), high, low)
    return np.array([low, high])[:, high > low]


def _unadjusted(reconstruction: Reconstruction, plane: Plane) -> Floats | None:
    survey = reconstruction.survey
    if not survey.catalogue.symmetrise_edges:
        return None
    kept = reconstruction.catalogue[reconstruction.catalogue["type"] != DISCARDED]
    edges = kept[["nu_low_mhz", "nu_high_mhz"]].to_numpy().T
    values = plane.of(survey.telescope.band.clip(edges))
    if plane is PEAK_PLANE and "nu_peak_mhz" in kept:
        values[0] = np.where(kept["nu_peak_mhz"].isna(), values[0], kept["nu_peak_mhz"])
    return values


def _band_corners(band: Band) -> Floats:
    low, high = band.limits_mhz
    return np.array([[low, low, high], [low, high, high]])


def _density(values: Floats, borders: Floats) -> Floats:
    """Normalised by all the values, those beyond the borders too."""
    return np.histogram(values, borders)[0] / (len(values) * np.diff(borders))


def comparison_plate(reconstructions: dict[str, Reconstruction]) -> Plate | None:
    """Several results overlaid, with a row for each method; None if none has a population."""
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
    bands = {name: reconstructions[name].survey.telescope.band for name in edges}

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
