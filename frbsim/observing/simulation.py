"""A simulated catalogue, with its truth and the survey as its observer knows it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import FATES
from frbsim.instrument.survey import Survey, SurveyLike, load_survey
from frbsim.instrument.telescope import FILES
from frbsim.observing.channels.observer import ChannelObserver
from frbsim.observing.channels.settings import Channels
from frbsim.observing.gaps import with_gaps
from frbsim.observing.imperfections import Imperfections
from frbsim.observing.matched import MatchedObserver
from frbsim.observing.observation import MEASURED, MEASURED_COLUMNS, Pipeline, is_detected
from frbsim.observing.observers import Columns, ModelObserver, Observer
from frbsim.observing.watching import HardlySeenError, Watch
from frbsim.populations import Population, PopulationLike, load_population
from frbsim.spectrum import Bursts
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_BURSTS, require_at_most

_OF_A_BURST = ("total_fluence_jy_ms_mhz", "nu_peak_mhz", "sigma_mhz", "true_width_ms")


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
        Usually None. A fitted population can have too many faint bursts to list. ``truth`` then
        leaves out some or all of the missed ones, and this is the expected number that
        ``population`` emitted, found or not.
    population : population
        The source. Where its settings are ranges, this is the one that was drawn from them.
        A fitted one with too many faint bursts may lack the fluences at which none is found.
    observer : Observer
        Whoever made the catalogue, with the true settings of the receiver and the search.
    """

    catalogue: pd.DataFrame
    truth: pd.DataFrame
    survey: Survey
    emitted: float | None = None
    population: Population = field(kw_only=True, repr=False)
    observer: Observer = field(kw_only=True, repr=False)

    @property
    def drawn(self) -> dict[str, Any]:
        """The settings of the source and the observer that each simulation draws afresh."""
        return self.population.drawn_settings() | self.observer.drawn_settings()


def simulate(
    population: PopulationLike,
    survey: SurveyLike,
    bursts: int,
    *,
    seed: int | np.random.Generator = 1,
    imperfections: Imperfections | Mapping[str, Any] | None = None,
    observer: Channels | Mapping[str, Any] | str | None = None,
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
    observer : "channels", mapping or Channels, optional
        Searches and measures the bursts on noisy channels, with masks and spectra that the fits
        do not assume. A mapping has the settings of `Channels`. By default spectra are read
        exactly, as the fits assume.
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
    rng = np.random.default_rng(seed)
    watcher = _observer_for(population, survey, flaws, observer, pipeline, rng)
    later = {
        x: load_population(p, survey.telescope).seen_by(survey.name)
        for x, p in sorted((epochs or {}).items())
    }
    populations = [
        x.chosen_for(watcher.survey.telescope, rng) for x in (population, *later.values())
    ]
    for each in populations:
        watcher.require_suited(each)
    _require_compatible(populations, survey, flaws)
    watch = Watch(populations, watcher, rng)
    try:
        return _tabulated(watch.until(bursts, list(later)), populations[0], watcher, rng)
    except HardlySeenError:
        if not (found := watch.above_a_floor(bursts)):
            raise
    population, columns = found
    simulation = _tabulated(columns, population, watcher, rng)
    return replace(simulation, emitted=float(rng.gamma(len(simulation.truth))))


def _observer_for(
    population: Population,
    survey: Survey,
    flaws: Imperfections,
    channels: Channels | Mapping[str, Any] | str | None,
    pipeline: Pipeline | None,
    rng: np.random.Generator,
) -> Observer:
    if channels is None:
        return ModelObserver.of(survey, flaws, population, pipeline)
    if pipeline:
        raise InputError("Give an observer or a pipeline, not both.")
    if (ranges := Channels.parse(channels, "observer")).faintest_snr:
        return MatchedObserver.to_fit(ranges, survey, flaws, population, rng)
    return ChannelObserver.of(ranges, survey, flaws, rng)


def simulate_found(
    bursts: Bursts,
    survey: Survey,
    flaws: Imperfections,
    rng: np.random.Generator,
    population: Population,
    schedule: pd.DataFrame | None = None,
    matched: Channels | None = None,
) -> Simulation:
    """Measure bursts of a population that the telescope's search is known to have found.

    `schedule` has a row for each, with any of `mjd`, `session` and `threshold_factor`.
    """
    listed = {} if schedule is None else {k: x.to_numpy() for k, x in schedule.items()}
    factors = listed.get("threshold_factor", 1)
    observer: Observer
    if matched:
        observer = replace(
            MatchedObserver.to_fit(matched, survey, flaws, population, rng), search=None
        )
        columns = observer.observe(bursts, population, factors, rng)
    else:
        observer = ModelObserver.of(survey, flaws, population)
        columns = observer.measure(bursts, factors, rng)
    columns |= {MEASURED + name: x for name, x in listed.items()}
    return _tabulated(columns, population, observer, rng)


def _tabulated(
    columns: Columns, population: Population, observer: Observer, rng: np.random.Generator
) -> Simulation:
    survey, flaws = observer.told(population, rng), observer.flaws
    if sessions := survey.telescope.sessions:
        known = None if flaws.log_unknown else sessions
        survey = survey.with_telescope(hours_observed=float(sessions.hours.sum()), sessions=known)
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
    if flaws.no_spectrum_share or flaws.no_width_share or flaws.fitted_share:
        fluence, *rest = (columns[name][detected] for name in _OF_A_BURST)
        measured = with_gaps(measured, Bursts(np.log(fluence), *rest), survey, flaws, rng)
    truth = {
        "id": ids,
        "fate": pd.Categorical.from_codes(columns.pop("fate"), FATES),
        "energy_erg": columns["total_fluence_jy_ms_mhz"] * survey.source.erg_per_jy_ms_mhz,
        "width_ms": columns.pop("true_width_ms"),
        **columns,
    }
    tables = pd.DataFrame({"id": ids[detected], **measured}), pd.DataFrame(truth)
    return Simulation(*tables, survey, population=population, observer=observer)


def _require_compatible(
    populations: list[Population], survey: Survey, flaws: Imperfections
) -> None:
    reshaped = flaws.energy_distribution != "log-normal"
    if reshaped and not all(x.log_normal_fluence for x in populations):
        raise InputError(
            "This population has an energy function of its own. "
            "Remove imperfections.energy_distribution."
        )
    if unread := [name for name in FILES if getattr(survey.telescope, name)]:
        raise InputError(
            f"simulate reads no files, and telescope.{unread[0]} names one. Pass it "
            "reconstruct.catalogues.with_files_read(survey), or use a config."
        )
    sessions = survey.telescope.sessions
    timed = populations[1:] or flaws.weibull_shape or flaws.rate_scatter
    if (timed or (flaws.log_unknown and not flaws.listed)) and not sessions:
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
