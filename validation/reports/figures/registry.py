"""Every figure of a result, by name, drawn from its stored fields alone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER
from reconstruct.results import labelled
from validation.reports.figures import checks, energy_function, recovery, timing
from validation.reports.figures.paper import (
    cell_counts,
    cutoffs,
    energies,
    pairs,
    planes,
    posteriors,
)
from validation.reports.figures.style import Plate
from validation.reports.text.findings import own_table, rate_energy

# Each function, and the names of the figures that it may draw.
_Families = dict[Callable[[Reconstruction], Iterable[Plate]], tuple[str, ...]]


def _session_plates(result: Reconstruction) -> Iterator[Plate]:
    borders_mjd = tuple(result.settings.epochs_mjd or ())
    return timing.session_plates(own_table(result, "sessions"), rate_energy(result), borders_mjd)


_OURS: _Families = {
    energy_function.cumulative_plates: ("energy_function",),
    energy_function.differential_plates: ("differential_energy_function",),
    energy_function.index_plates: ("index_against_lower_energy",),
    energy_function.frequency_plates: ("frequencies",),
    energy_function.epoch_plates: ("epoch_functions",),
    _session_plates: ("session_rates",),
    lambda result: timing.wait_plates(own_table(result, "wait_counts")): ("waiting_times",),
    checks.check_plates: ("predictive-checks",),
    checks.roll_off_plates: ("roll_off",),
    checks.injection_plates: ("injections",),
    recovery.calibration_plates: ("calibration",),
}
_PAPERS: _Families = {
    cutoffs.cutoff_plates: ("cutoffs",),
    planes.plane_plates: ("edge_plane", "peak_bandwidth_plane"),
    posteriors.population_posterior_plates: ("edge_posterior", "joint_posterior"),
    energies.energy_plates: ("chipped_energies", "energy_distributions"),
    posteriors.energy_posterior_plates: ("energy_posterior",),
    cutoffs.sensitivity_plates: ("sensitivity_cutoff",),
    pairs.pair_plates: ("observed_against_intrinsic", "intrinsic_pairs", "ratios"),
    pairs.null_test_plates: ("null_test",),
    pairs.observed_edge_plates: ("observed_edges",),
    cell_counts.cell_count_plates: ("cell_counts",),
}
# The paper's others show what the threshold does to the edges.
_FOR_ANY_EDGES = (energies.energy_plates, posteriors.energy_posterior_plates)
OUR_FIGURES, PAPER_FIGURES = (sum(x.values(), ()) for x in (_OURS, _PAPERS))
FIGURES = OUR_FIGURES + PAPER_FIGURES


def drawn(view: Reconstruction, *names: str) -> Iterator[Plate]:
    """Those of these figures that its data allow. Use `journal_style`."""
    for family, own in (_OURS | _PAPERS).items():
        suits = family in _FOR_ANY_EDGES or PAPER.takes_edges_of(view.survey)
        if set(names) & set(own) and (family in _OURS or (suits and not view.surveys)):
            shown = view if family in _OURS else view.of_complete_rows
            yield from (plate for plate in family(shown) if plate.name in names)


def plates(result: Reconstruction, file_names: tuple[str, ...] = ()) -> Iterator[Plate]:
    """Of the whole and of each survey: those with these names, or else those of the report."""
    usual = FIGURES if result.settings.paper_analyses else OUR_FIGURES
    for place, (survey, view) in enumerate(result.views.items()):
        names = [x for x in FIGURES if _file_name(x, place) in file_names] if file_names else usual
        yield from (of_survey(plate, place, survey) for plate in drawn(view, *names))


def of_survey(plate: Plate, place: int, survey: str) -> Plate:
    """The whole result has place 0, and the surveys of several follow it."""
    return replace(plate, name=_file_name(plate.name, place), title=labelled(survey, plate.title))


def _file_name(name: str, place: int) -> str:
    return f"survey-{place}-{name}" if place else name
