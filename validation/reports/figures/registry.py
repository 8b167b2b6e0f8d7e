"""Every figure of a result, by name, drawn from its stored fields alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from reconstruct.results import labelled
from validation.reports.figures.checks import check_plates, injection_plates, roll_off_plates
from validation.reports.figures.energy_function import (
    differential_plates,
    energy_function_plate,
    frequency_plates,
    index_plates,
)
from validation.reports.figures.paper.cell_counts import cell_count_plates
from validation.reports.figures.paper.cutoffs import cutoff_plates, sensitivity_plates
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
from validation.reports.figures.style import Plate
from validation.reports.figures.timing import session_plates, wait_plates
from validation.reports.text.findings import own_table, rate_energy, views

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
PAPER_FIGURES = tuple(name for names in _FAMILIES.values() for name in names)
# The rest show what the threshold does to the edges.
_FOR_ANY_EDGES = (energy_plates, energy_posterior_plates)


def session_rate_plates(result: Reconstruction) -> Iterator[Plate]:
    borders_mjd = tuple(result.settings.epochs_mjd or ())
    return session_plates(own_table(result, "sessions"), rate_energy(result), borders_mjd)


_DRAWN_BY: dict[str, Callable[[Reconstruction], Iterable[Plate | None]]] = {
    "energy_function": lambda result: [energy_function_plate(result)],
    "differential_energy_function": differential_plates,
    "index_against_lower_energy": index_plates,
    "frequencies": frequency_plates,
    "roll_off": roll_off_plates,
    "injections": injection_plates,
    "session_rates": session_rate_plates,
    "waiting_times": lambda result: wait_plates(own_table(result, "wait_counts")),
    "predictive-checks": check_plates,
}
FIGURES = (*_DRAWN_BY, *PAPER_FIGURES)


def plates(result: Reconstruction, names: tuple[str, ...] = ()) -> Iterator[Plate]:
    """Those with these file names, or else those of its report. Use `journal_style`."""
    for place, (survey, view) in enumerate(views(result).items()):
        wanted = [x for x in FIGURES if not names or _file_name(x, place) in names]
        drawn = [plate for x in wanted if x in _DRAWN_BY for plate in _DRAWN_BY[x](view)]
        if names or result.settings.paper_analyses:
            drawn += paper_plates(view, wanted)
        yield from (of_survey(plate, place, survey) for plate in drawn if plate)


def of_survey(plate: Plate, place: int, survey: str) -> Plate:
    """The whole result has place 0, and the surveys of several follow it."""
    return replace(plate, name=_file_name(plate.name, place), title=labelled(survey, plate.title))


def _file_name(name: str, place: int) -> str:
    return f"survey-{place}-{name}" if place else name


def paper_plates(
    reconstruction: Reconstruction, names: Sequence[str] = PAPER_FIGURES
) -> Iterator[Plate]:
    """Those for which an analysed reconstruction has data. Use `journal_style`."""
    if reconstruction.surveys:
        return
    at_threshold = PAPER.takes_edges_of(reconstruction.survey)
    for family in _FAMILIES if at_threshold else _FOR_ANY_EDGES:
        if set(names) & set(_FAMILIES[family]):
            yield from (plate for plate in family(reconstruction) if plate.name in names)
