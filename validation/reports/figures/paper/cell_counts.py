"""The paper's grid, and the observed and expected counts in its cells (the paper's Figure D2)."""

from collections.abc import Iterator
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from frbsim.observing.simulation import simulate
from frbsim.populations import BoundaryPopulation, Population
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.methods.paper.binned_fit import BinnedEdges
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import named_generator
from validation.reports.figures.paper.planes import EDGE_PLANE, mark_band, outline_band
from validation.reports.figures.style import (
    BAND_COLOUR,
    PAGE_WIDTH_INCHES,
    Plate,
    around,
    label,
    method_colour,
)

_SIMULATED = 100_000
_FEWEST_SIMULATED = 2000
_FLEXIBLE_SIMULATED = 20_000
_MOST_EMITTED = 1_000_000
_MOST_LINES = 40


def cell_count_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    telescope = reconstruction.survey.telescope
    binned = BinnedEdges(reconstruction.usable, telescope)
    expected = {
        method: counts
        for method, population in reconstruction.populations.items()
        if (counts := _expected(reconstruction, binned, population)) is not None
    }
    if not expected:
        return
    observed = binned.observed_counts().astype(float)
    norm = PowerNorm(0.5, 0, max(counts.max() for counts in (observed, *expected.values())))
    lines, columns = (2, 2) if len(expected) == 3 else (1, 1 + len(expected))
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 0.5 + 5.6 * lines / columns), layout="constrained")
    panels = list(figure.subplots(lines, columns, squeeze=False).flat)
    _draw_grid(panels[0], binned)
    counted = panels[1:]
    for letter, axes, (method, counts) in zip("bcd", counted, expected.items(), strict=False):
        for values, corners in (
            (observed, ((0, 0), (0, 1), (1, 1))),
            (counts, ((0, 0), (1, 0), (1, 1))),
        ):
            cells = _triangles(binned.borders_mhz, values, corners, norm)
            axes.add_collection(cells)
        outline_band(axes, EDGE_PLANE, telescope.band, BAND_COLOUR)
        limits = around(telescope.band, 0.02)
        axes.set(xlim=limits, ylim=limits, xlabel=label("nu_1_mhz"), ylabel=label("nu_2_mhz"))
        axes.set_title(f"({letter}) {method} method", loc="left", color=method_colour(method))
    for axes in panels:
        axes.locator_params(nbins=4)
    figure.colorbar(cells, ax=counted, label="Bursts in the cell", aspect=30, pad=0.02)
    yield Plate(
        "cell_counts",
        "Observed and expected counts of edges",
        f"(a) The paper method counts bursts on a {binned.bins} × {binned.bins} grid. Its first "
        "column and top row reach beyond the band (dashed), since the band squeezes those bursts "
        "onto its limits (arrows). In the other panels each cell's upper left half is the observed "
        "count, and its lower right half the count that the population expects, on a square-root "
        "scale. This corresponds to the paper's Figure D2.",
        figure,
    )


def _expected(
    reconstruction: Reconstruction, binned: BinnedEdges, population: Population
) -> Floats | None:
    if population.describes_edges:
        return binned.expected_counts(cast(BoundaryPopulation, population).edge_parameters)
    shares = reconstruction.summary.query("quantity == 'detected_fraction'")["estimate"]
    bursts = int(np.clip(_MOST_EMITTED * min(shares, default=1), _FEWEST_SIMULATED, _SIMULATED))
    if population.has_tabulated_density:  # most of its draws are too faint to be seen
        bursts = _FLEXIBLE_SIMULATED
    rng = named_generator(reconstruction.settings.seed, "cell counts")
    try:
        simulation = simulate(population, reconstruction.survey, bursts, seed=rng)
    except InputError:  # hardly any are detected, which the method has already warned of
        return None
    seen = usable(classify(simulation.catalogue, simulation.survey), simulation.survey)
    counts = np.histogram2d(seen.nu_low_mhz, seen.nu_high_mhz, [binned.borders_mhz] * 2)[0]
    return counts * binned.total / len(seen)


def _triangles(
    borders_mhz: Floats, counts: Floats, corners: tuple[tuple[int, int], ...], norm: PowerNorm
) -> PolyCollection:
    columns, rows = np.nonzero(counts > 0)
    cells = np.column_stack([columns, rows])[:, None] + np.array(corners)
    return PolyCollection(
        list(borders_mhz[cells]),
        array=counts[columns, rows],
        cmap="Purples",
        norm=norm,
        linewidths=0,
        rasterized=len(columns) > 2000,
    )


def _draw_grid(axes: Axes, binned: BinnedEdges) -> None:
    band, (low, high) = binned.telescope.band, binned.borders_mhz[[0, -1]]
    limits = around(band, 0.3)
    axes.set(xlim=limits, ylim=limits, xlabel=EDGE_PLANE.x_label, ylabel=EDGE_PLANE.y_label)
    step = binned.bins // (_MOST_LINES + 1) + 1
    axes.vlines(binned.borders_mhz[:0:-step], low, limits[1], color="0.5", linewidth=0.3)
    axes.hlines(binned.borders_mhz[:-1:step], limits[0], high, color="0.5", linewidth=0.3)
    mark_band(axes, EDGE_PLANE, band)
    centre, far = band.centre_mhz, 0.24 * band.width_mhz
    for tip, tail in (
        ((low, centre), (low - far, centre)),
        ((centre, high), (centre, high + far)),
        ((low, high), (low - far, high + far)),
    ):
        axes.annotate("", tip, tail, arrowprops={"arrowstyle": "-|>", "color": "black"})
    axes.set_title("(a) the grid" + (f" (1 line in {step})" if step > 1 else ""), loc="left")
