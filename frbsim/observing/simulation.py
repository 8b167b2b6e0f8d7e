"""Draw bursts from a population until the telescope has detected enough of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import FATES
from frbsim.instrument.eye import by_eye
from frbsim.instrument.selection import RollOff, roll_off_of
from frbsim.instrument.survey import Survey, SurveyLike, load_survey
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.observation import MEASURED, MEASURED_COLUMNS, Pipeline, is_detected, observe
from frbsim.populations import Population, PopulationLike, load_population
from frbsim.spectrum import Bursts
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_BURSTS, require_at_most

_CHUNK = 100_000
_TABULATED_CHUNK = 2_000  # each of these bursts holds a whole spectrum
_HOPELESS_FRACTION = 5e-4
_JUDGE_AFTER = 200_000
_MAX_EMITTED = 20_000_000
# Without a threshold only the edges are kept, and a boundary population's do not depend on it.
_STAND_IN_THRESHOLD_JY_MS = 1e-3
_NEEDS_THRESHOLD = [
    "total_fluence_jy_ms_mhz",
    "sigma_mhz",
    "threshold_jy_ms",
    "window_fluence_jy_ms_mhz",
    "fluence_jy_ms",
]


@dataclass(frozen=True)
class Simulation:
    """`catalogue` and `survey` are what an observer has; `truth` has every emitted burst.

    Only in a campaign's trial of a population that is mostly missed does `truth` leave the missed
    bursts out. Then `emitted` is their expected number, found or not.
    """

    catalogue: pd.DataFrame
    truth: pd.DataFrame
    survey: Survey
    emitted: float | None = None


def simulate(
    population: PopulationLike,
    survey: SurveyLike,
    bursts: int,
    *,
    seed: int | np.random.Generator = 1,
    imperfections: Imperfections | Mapping[str, Any] | None = None,
    pipeline: Pipeline | None = None,
) -> Simulation:
    """Simulate a catalogue of `bursts` detected bursts.

    `pipeline`, if given, measures the bursts from their spectra in place of exact readings.
    """
    survey = load_survey(survey).for_simulated_data()
    population = load_population(population, survey.telescope).seen_by(survey.name)
    flaws = Imperfections.parse(imperfections or {}, "imperfections")
    if bursts < 1:
        raise InputError(f"bursts must be at least 1, not {bursts}.")
    require_at_most(bursts, MAX_BURSTS, "bursts")
    threshold = survey.telescope.threshold_jy_ms
    if threshold is None and not (
        population.describes_edges and flaws.keeps_population and pipeline is None
    ):
        raise InputError(
            f"The survey {survey.name or 'given'} has no threshold, so only the edges of a plain "
            "boundary population can be simulated. Set telescope.threshold_jy_ms."
        )
    _require_compatible(population, survey, marking(survey, flaws, population)[1], pipeline)
    acting = survey.changed({"telescope.threshold_jy_ms": threshold or _STAND_IN_THRESHOLD_JY_MS})
    acting, flaws = marking(acting, flaws, population)
    columns = _emit(population, acting, bursts, flaws, np.random.default_rng(seed), pipeline)
    if threshold is None:
        columns |= dict.fromkeys(_NEEDS_THRESHOLD, np.full(len(columns["fate"]), np.nan))
    return _tabulated(columns, survey, flaws)


def simulate_found(
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    population: Population,
) -> Simulation:
    """Measure bursts of a population that the telescope's search is known to have found."""
    acting, flaws = marking(survey, flaws, population)
    return _tabulated(observe(bursts, acting, flaws, rng), survey, flaws)


def marking(
    survey: Survey, flaws: Imperfections, population: Population
) -> tuple[Survey, Imperfections]:
    """A population that was fitted to edges by eye gets such edges, unless the survey says."""
    follows = population.fitted_edges if survey.catalogue.edges is None else None
    return survey if follows is None else by_eye(survey), flaws.with_fitted_edges(follows)


def _tabulated(columns: dict[str, np.ndarray], survey: Survey, flaws: Imperfections) -> Simulation:
    if threshold := survey.telescope.threshold_jy_ms:
        survey = survey.changed({"telescope.threshold_jy_ms": threshold * flaws.threshold_factor})
    if survey.catalogue.edges is None and not flaws.marks_by_eye:
        survey = survey.changed({"catalogue.edges": survey.catalogue.kind.value})
    if flaws.detection_unknown:
        survey = survey.changed({f"telescope.detection_{x}": None for x in RollOff.model_fields})

    ids = np.arange(1, len(columns["fate"]) + 1)
    detected = is_detected(columns["fate"])
    names = [*MEASURED_COLUMNS, *(name for name in columns if name.startswith(MEASURED))]
    measured = {name.removeprefix(MEASURED): columns.pop(name)[detected] for name in names}
    truth = {
        "id": ids,
        "fate": pd.Categorical.from_codes(columns.pop("fate"), FATES),
        "energy_erg": columns["total_fluence_jy_ms_mhz"] * survey.source.erg_per_jy_ms_mhz,
        "width_ms": columns.pop("true_width_ms"),
        **columns,
    }
    return Simulation(pd.DataFrame({"id": ids[detected], **measured}), pd.DataFrame(truth), survey)


def _require_compatible(
    population: Population, survey: Survey, flaws: Imperfections, pipeline: Pipeline | None
) -> None:
    if not survey.catalogue.kind.crosses_threshold and (pipeline or not flaws.gaussian_spectra):
        raise InputError(
            f'edges = "{survey.catalogue.kind}" is simulated from Gaussian spectra only. Remove '
            'the skew, second component, scintillation or mode "spectra", or use threshold edges.'
        )
    if flaws.marks_by_eye and not (
        survey.catalogue.kind.crosses_threshold and survey.telescope.threshold_jy_ms
    ):
        raise InputError(
            "Edges marked by eye need a survey with a threshold, and with no other kind of edges. "
            "Remove imperfections.edges_follow_threshold and edge_scatter, or change the survey."
        )
    if flaws.marks_by_eye and (pipeline or not flaws.gaussian_spectra):
        raise InputError(
            "Edges marked by eye are simulated from Gaussian spectra only. Remove the skew, second "
            'component, scintillation or mode "spectra", or set catalogue.edges = "threshold".'
        )
    lacks_spectra = survey.catalogue.kind.has_spectra and not population.has_spectra
    if lacks_spectra or not population.suits_band_of(survey.telescope):
        raise InputError(
            "This population was fitted to fluences alone, so it says nothing of spectra. "
            'It can only be simulated in its own band, with edges = "none".'
        )
    if flaws.energy_distribution != "log-normal" and not population.log_normal_fluence:
        raise InputError(
            "This population has an energy function of its own. "
            "Remove imperfections.energy_distribution."
        )


def _emit(
    population: Population,
    survey: Survey,
    wanted: int,
    flaws: Imperfections,
    rng: np.random.Generator,
    pipeline: Pipeline | None,
) -> dict[str, np.ndarray]:
    """Every burst up to and including the last detection that is wanted."""
    largest = _CHUNK if flaws.gaussian_spectra and pipeline is None else _TABULATED_CHUNK
    roll_off = roll_off_of(survey, population.fitted_roll_off)
    chunks = []
    emitted = detected = 0
    while detected < wanted:
        fraction = (detected + 1) / (emitted + 1)
        hardly_seen = fraction < _HOPELESS_FRACTION or wanted / fraction > _MAX_EMITTED
        if emitted >= _JUDGE_AFTER and hardly_seen:
            raise InputError(
                f"The telescope detected {detected} of {emitted} bursts, "
                f"too few to reach {wanted}. "
                "Bring the population nearer the band or above the threshold (frequencies are "
                "in MHz, F in Jy ms MHz), or ask for fewer bursts."
            )
        count = min(largest, int((wanted - detected) / fraction * 1.1) + 8)
        drawn = draw_bursts(population, count, survey, flaws, rng)
        if not drawn.are_gaussian:
            largest, count = _TABULATED_CHUNK, min(count, _TABULATED_CHUNK)
            drawn = drawn[:count]
        chunk = observe(drawn, survey, flaws, rng, pipeline, roll_off)
        running = detected + np.cumsum(is_detected(chunk["fate"]))
        kept = min(count, int(np.searchsorted(running, wanted)) + 1)
        chunks.append({name: column[:kept] for name, column in chunk.items()})
        emitted, detected = emitted + kept, int(running[kept - 1])
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def draw_bursts(
    population: Population,
    count: int,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
) -> Bursts:
    bursts = population.draw(count, survey.telescope, rng)
    if flaws.energy_distribution != "log-normal" and (normal := population.log_normal_fluence):
        bursts = flaws.reshape_energies(bursts, normal.mean, normal.sd, rng)
    return replace(bursts, ln_fluence=bursts.ln_fluence + np.log(flaws.flux_scale))
