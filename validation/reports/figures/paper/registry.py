"""The registry of the paper's figures, drawn from a reconstruction's stored fields alone."""

from collections.abc import Iterator, Sequence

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

# Each family, and the names of the figures that it may draw.
_FAMILIES = {
    cutoff_plates: ("cutoffs",),
    plane_plates: ("edge_plane", "peak_bandwidth_plane"),
    population_posterior_plates: ("edge_posterior", "joint_posterior"),
    energy_plates: ("chipped_energies", "energy_distributions"),
    energy_posterior_plates: ("energy_posterior",),
    sensitivity_plates: ("sensitivity_cutoff",),
    pair_plates: ("observed_against_intrinsic", "intrinsic_pairs", "ratios"),
    null_test_plates: ("null_test",),
    observed_edge_plates: ("observed_edges",),
    cell_count_plates: ("cell_counts",),
}
NAMES = tuple(name for names in _FAMILIES.values() for name in names)
# The rest show what the threshold does to the edges.
_FOR_ANY_EDGES = (energy_plates, energy_posterior_plates)


def paper_plates(reconstruction: Reconstruction, names: Sequence[str] = NAMES) -> Iterator[Plate]:
    """Those for which an analysed reconstruction has data. Use `journal_style`."""
    if reconstruction.surveys:
        return
    at_threshold = reconstruction.survey.catalogue.kind.crosses_threshold
    for family in _FAMILIES if at_threshold else _FOR_ANY_EDGES:
        if set(names) & set(_FAMILIES[family]):
            yield from (plate for plate in family(reconstruction) if plate.name in names)
