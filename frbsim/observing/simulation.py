"""A simulated catalogue, with its truth and the survey as its observer knows it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import FATES
from frbsim.instrument.kinds import by_eye
from frbsim.instrument.selection import RollOff, roll_off_of
from frbsim.instrument.survey import Survey, SurveyLike, load_survey
from frbsim.instrument.telescope import FILES
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.injections import fresh_injections, repeated_injections
from frbsim.observing.observation import (
    MEASURED,
    MEASURED_COLUMNS,
    Pipeline,
    is_detected,
    observe_at,
)
from frbsim.observing.watching import Watch
from frbsim.populations import Population, PopulationLike, load_population
from frbsim.spectrum import Bursts
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_BURSTS, require_at_most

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
    """A simulated catalogue and the truth behind it, as `simulate` returns them.

    Attributes
    ----------
    catalogue : pandas.DataFrame
        What an observer has: a row for each detected burst. By default the columns are ``id``,
        the edges ``nu_low_mhz`` and ``nu_high_mhz``, ``width_ms`` and ``fluence_jy_ms``. They
        differ for other kinds of catalogue, and a survey with sessions adds ``mjd``.
    truth : pandas.DataFrame
        A row for each emitted burst, detected or not, under the same ``id``. It has the true
        spectrum, ``energy_erg`` (NaN without a redshift), and ``fate``: how the band cut the
        burst, or why it was missed.
    survey : Survey
        The survey as its observer knows it, which imperfections can make differ from the true
        one. Reconstruct the catalogue with this.
    emitted : float or None
        None from `simulate`. In a campaign's trial of a population that is mostly missed, ``truth``
        leaves the missed bursts out, and this is the expected number emitted, found or not.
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
    epochs: Mapping[float, PopulationLike] | None = None,
) -> Simulation:
    """Draw bursts from a population, and observe them until enough are detected.

    Parameters
    ----------
    population : path, mapping, DataFrame or population
        What the source emits, in any form that `load_population` takes.
    survey : str, path, mapping or Survey
        The telescope and the source's distance, in any form that `load_survey` takes. It needs
        a threshold, unless only the edges of a `BoundaryPopulation` are wanted.
    bursts : int
        The number of detected bursts, from 1 to 1,000,000. With the imperfection
        ``weibull_shape`` it is only their mean number.
    seed : int or numpy.random.Generator, default 1
        The source of all random numbers.
    imperfections : Imperfections or mapping, optional
        Noise, rounding and other departures from the model. By default there are none.
    pipeline : callable, optional
        Measures the bursts from their spectra, in place of exact readings. For n bursts it is
        called as ``pipeline(spectra, width_ms, survey, rng)``, where ``spectra`` is a function
        from c frequencies in MHz to fluences in Jy ms, of shape (n, c). It returns a DataFrame of
        n rows with ``nu_low_mhz``, ``nu_high_mhz``, ``width_ms`` and ``fluence_jy_ms``, which are
        NaN where it found no burst.
    epochs : mapping of float to population, optional
        For a source that changes: the population that takes over at each MJD. The survey needs
        sessions, and no epoch may begin inside one.

    Returns
    -------
    Simulation
        The ``catalogue``, the ``truth`` of every emitted burst, and the observer's ``survey``.

    Raises
    ------
    InputError
        If the population, the survey and the imperfections do not suit each other, or if hardly
        any burst is detected.

    Examples
    --------
    Spectra that peak near 1500 MHz, with σ near exp(4.7) = 110 MHz, and 20% noise on the fluences:

    >>> from frbsim import simulate
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulation = simulate(population, "arecibo-2016", 100, imperfections={"fluence_noise": 0.2})
    >>> len(simulation.catalogue)
    100
    >>> list(simulation.catalogue.columns)
    ['id', 'nu_low_mhz', 'nu_high_mhz', 'width_ms', 'fluence_jy_ms']
    >>> fates = simulation.truth["fate"].value_counts()  # the missed bursts too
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
    later = {
        x: load_population(p, survey.telescope).seen_by(survey.name)
        for x, p in sorted((epochs or {}).items())
    }
    populations, rng = [population, *later.values()], np.random.default_rng(seed)
    for each in populations:
        _require_compatible(each, survey, marking(survey, flaws, population)[1], pipeline)
    _require_sessions(populations, survey, flaws)
    acting = survey.changed({"telescope.threshold_jy_ms": threshold or _STAND_IN_THRESHOLD_JY_MS})
    acting, flaws = marking(acting, flaws, population)
    columns = Watch(populations, acting, flaws, rng, pipeline).until(bursts, list(later))
    if threshold is None:
        columns |= dict.fromkeys(_NEEDS_THRESHOLD, np.full(len(columns["fate"]), np.nan))
    return _tabulated(columns, _as_told(survey, acting, flaws, population, rng), flaws)


def simulate_found(
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    population: Population,
    schedule: pd.DataFrame | None = None,
) -> Simulation:
    """Measure bursts of a population that the telescope's search is known to have found.

    `schedule` has a row for each, with any of `mjd`, `session` and `threshold_factor`.
    """
    acting, flaws = marking(survey, flaws, population)
    listed = {} if schedule is None else {k: x.to_numpy() for k, x in schedule.items()}
    columns = observe_at(listed.get("threshold_factor", 1), bursts, acting, flaws, rng)
    columns |= {MEASURED + name: x for name, x in listed.items()}
    return _tabulated(columns, _as_told(survey, acting, flaws, population, rng), flaws)


def marking(
    survey: Survey, flaws: Imperfections, population: Population
) -> tuple[Survey, Imperfections]:
    """A population that was fitted to edges by eye gets such edges, unless the survey says."""
    follows = population.fitted_edges if survey.catalogue.edges is None else None
    return survey if follows is None else by_eye(survey), flaws.with_fitted_edges(follows)


def _as_told(
    survey: Survey,
    acting: Survey,
    flaws: Imperfections,
    population: Population,
    rng: np.random.Generator,
) -> Survey:
    """The survey as its observer knows it."""
    roll_off = roll_off_of(acting, population.fitted_roll_off)
    if threshold := survey.telescope.threshold_jy_ms:
        survey = survey.changed({"telescope.threshold_jy_ms": threshold * flaws.threshold_factor})
    if survey.catalogue.edges is None and not flaws.marks_by_eye:
        survey = survey.changed({"catalogue.edges": survey.catalogue.kind.value})
    if flaws.detection_unknown:
        survey = survey.changed({f"telescope.detection_{x}": None for x in RollOff.model_fields})
    known: dict[str, Any] = {}
    if flaws.injections:
        like = population.draw(flaws.injections, acting.telescope, rng)
        known["injected"] = fresh_injections(like, acting, survey, flaws, roll_off, rng)
    elif acting.telescope.injected:
        known["injected"] = repeated_injections(acting.telescope, flaws, roll_off, rng)
    if sessions := survey.telescope.sessions:
        known["hours_observed"] = float(sessions.hours.sum())
        known["sessions"] = None if flaws.log_unknown else sessions
    return survey.with_telescope(**known)


def _tabulated(columns: dict[str, np.ndarray], survey: Survey, flaws: Imperfections) -> Simulation:
    if (session := columns.get(MEASURED + "session")) is not None:
        columns["session"] = session
    nominal = np.all(columns.get(MEASURED + "threshold_factor", 1) == 1)
    for name in ["session"] * flaws.log_unknown + ["threshold_factor"] * (
        flaws.log_unknown or bool(nominal)
    ):
        columns.pop(MEASURED + name, None)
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


def _require_sessions(populations: list[Population], survey: Survey, flaws: Imperfections) -> None:
    if unread := [name for name in FILES if getattr(survey.telescope, name)]:
        raise InputError(
            f"simulate reads no files, and telescope.{unread[0]} names one. Pass it "
            "reconstruct.catalogues.with_files_read(survey), or use a config."
        )
    sessions = survey.telescope.sessions
    timed = populations[1:] or flaws.weibull_shape or flaws.rate_scatter or flaws.log_unknown
    if timed and not sessions:
        raise InputError(
            "Epochs, weibull_shape, rate_scatter and log_unknown need a survey with an observing "
            "log. Set telescope.log."
        )
    varied = (sessions and set(sessions.threshold_factor) != {1}) or (
        flaws.listed and flaws.listed.threshold_factor
    )
    if (varied or flaws.injections) and any(x.describes_edges for x in populations):
        raise InputError(
            "A boundary population is defined by one threshold, so it suits neither injections nor "
            "sessions of several thresholds. Use a spectral one."
        )
