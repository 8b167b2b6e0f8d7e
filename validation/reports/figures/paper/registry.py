"""The registry of the paper's figures, drawn from a reconstruction's stored fields alone."""

from collections.abc import Iterator

from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.paper.cell_counts import cell_count_plates
from validation.reports.figures.paper.cutoffs import cutoff_plates
from validation.reports.figures.paper.energies import energy_plates
from validation.reports.figures.paper.pairs import (
    null_test_plates,
    observed_edge_plates,
    pair_plates,
)
from validation.reports.figures.paper.planes import plane_plates
from validation.reports.figures.paper.posteriors import (
    energy_posterior_plates,
    population_posterior_plates,
)
from validation.reports.figures.paper.sensitivity import sensitivity_plates
from validation.reports.figures.style import Plate

FAMILIES = (
    cutoff_plates,
    plane_plates,
    population_posterior_plates,
    energy_plates,
    energy_posterior_plates,
    sensitivity_plates,
    pair_plates,
    null_test_plates,
    observed_edge_plates,
    cell_count_plates,
)
# The rest show what the threshold does to the edges.
_FOR_ANY_EDGES = (energy_plates, energy_posterior_plates)


def paper_plates(reconstruction: Reconstruction) -> Iterator[Plate]:
    """Every figure for which an analysed reconstruction has data. Use `journal_style`."""
    if reconstruction.surveys:
        return
    at_threshold = reconstruction.survey.catalogue.kind.crosses_threshold
    for family in FAMILIES if at_threshold else _FOR_ANY_EDGES:
        yield from family(reconstruction)
