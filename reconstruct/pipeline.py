"""The one way that a catalogue travels, for the command line and for Python alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from itertools import product
from typing import cast

import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.catalogue import DISCARDED
from frbsim.instrument.survey import Survey, SurveyLike, load_surveys
from frbsim.populations import PopulationLike
from frbsim.support.cores import using_cores
from frbsim.support.errors import InputError, about
from frbsim.support.jobs import checked_jobs
from frbsim.support.limits import MAX_BURSTS, MAX_EFFECTIVE_SAMPLES, require_at_most
from frbsim.support.notices import UNEQUAL_DAYS, Notice, collecting
from reconstruct.analyses import analyse
from reconstruct.analyses.rates import with_weibull
from reconstruct.catalogues import Reading, read_catalogue
from reconstruct.catalogues.piled_fits import without_piled_fits
from reconstruct.catalogues.reading import TableLike
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.several import read_several
from reconstruct.checks.guards import guarded
from reconstruct.checks.suite import check_together
from reconstruct.combining import joined
from reconstruct.methods.epochs import spans, split, with_epochs
from reconstruct.methods.flexible.epochs import compare_epochs
from reconstruct.methods.interface import Components, Observation, Observations
from reconstruct.methods.own import MethodLike
from reconstruct.methods.reconstruction import Reconstruction, assembled
from reconstruct.methods.registry import FLEXIBLE, named_generator, require_enough, run_method
from reconstruct.methods.settings import FitSettings, fit_settings, suited_to

_PILED_FITS_KEPT = (
    "Fitted centres pile up at the band's limit, which hides energy beyond it. This folder was "
    "begun with those fits taken as exact, and goes on so. To mend that, choose another --out."
)


class Destination:
    """The steps that need a folder or a screen. This one has neither, and so skips them."""

    def announce(self, step: str) -> None:
        pass

    def was_begun_with(self, reading: Reading) -> bool:
        """Whether it already holds a fit of this table, with its surveys just as they were read."""
        return False

    def claimed(
        self, reading: Reading, settings: FitSettings
    ) -> AbstractContextManager[tuple[Reading, FitSettings]]:
        """Refuse now, before the long steps, if the result would have nowhere to go.

        Yields what to fit, and how: a folder may have been begun under older defaults.
        """
        return nullcontext((reading, settings))

    def stored_fit(
        self, reading: Reading, settings: FitSettings, *, checked: bool
    ) -> Reconstruction | None:
        """An earlier fit of the same catalogue, if the run should go on from it."""
        return None

    def calibrate(self, result: Reconstruction) -> Reconstruction:
        return result

    def stored(self, result: Reconstruction) -> AbstractContextManager[object]:
        """What is drawn inside this context is kept together with the result, or not at all."""
        return nullcontext()

    def draw(self, result: Reconstruction) -> None:
        pass


def process(
    tables: Sequence[TableLike],
    surveys: Sequence[Survey],
    settings: FitSettings,
    destination: Destination,
    *,
    checks: bool,
) -> Reconstruction:
    """Read, classify, fit, check, analyse, guard, calibrate, store, draw."""
    require_at_most(settings.effective_samples, MAX_EFFECTIVE_SAMPLES, "effective samples")
    with collecting() as said:
        reading = _read(tables, surveys, settings)
        reading = _without_piled_fits(reading, keep=destination.was_begun_with(reading))
    parts, notes = reading.parts or {"": reading}, []
    classified = {name: classify(x.table, x.survey) for name, x in parts.items()}
    for name, part in parts.items():
        settings, more = suited_to(settings, part, usable(classified[name], part.survey))
        if more and name:
            raise InputError(f"{name}: {' '.join(more)} A fit to several surveys needs it.")
        notes += more
    if settings.epochs_mjd:
        _epochs(reading, classified, settings)  # a refusal comes before the long steps
    for note in notes:
        destination.announce(note)
    with destination.claimed(reading, settings) as (reading, settings):
        result = destination.stored_fit(reading, settings, checked=checks)
        if not result:
            with collecting() as heard:
                said.pass_on()
                even = all(x.code != UNEQUAL_DAYS for x in said.warnings)
                announce = destination.announce
                result = _fit(reading, classified, notes, settings, announce, checks, even)
            result = replace(
                result,
                warnings=[*result.warnings, *heard.warnings],
                notes=[*result.notes, *heard.notes],
                details=[*heard.details, *result.details],
            )
        result = destination.calibrate(result)
        with destination.stored(result):
            destination.draw(result)
    return result


def _read(tables: Sequence[TableLike], surveys: Sequence[Survey], settings: FitSettings) -> Reading:
    if len(tables) == len(surveys) == 1:
        reading = read_catalogue(tables[0], surveys[0])
        if not (reading.survey.catalogue.kind.has_spectra or settings.given_populations):
            reading = replace(reading, survey=reading.survey.without_spectra())
    elif settings.given_populations:
        raise InputError("--population is for one survey. Drop it, or the others.")
    else:
        reading = read_several(tables, surveys)
    with about(reading.name):
        rows = sum(len(x.table) for x in (reading, *reading.parts.values()))
        require_at_most(rows, MAX_BURSTS, "bursts")
    return reading


def _without_piled_fits(reading: Reading, *, keep: bool) -> Reading:
    """With `keep`, they stay, and get a warning."""
    if reading.parts:
        parts = {k: _without_piled_fits(x, keep=keep) for k, x in reading.parts.items()}
        return replace(reading, parts=parts)
    changed = without_piled_fits(reading)
    if keep and changed is not reading:
        return replace(reading, warnings=[*reading.warnings, _PILED_FITS_KEPT])
    return changed


def _epochs(
    reading: Reading, classified: dict[str, pd.DataFrame], settings: FitSettings
) -> Observations:
    if reading.parts or settings.given_populations or FLEXIBLE.name not in settings.methods:
        raise InputError(
            "--epochs compares flexible fits to one survey. Run that method, on one table and "
            "without --population."
        )
    with about(reading.name):
        return split(classified[""], reading.survey, settings.epochs_mjd or ())


def _with_epochs_compared(
    result: Reconstruction, epochs: Observations, announce: Callable[[str], None]
) -> Reconstruction:
    announce(f"Comparing {len(epochs)} epochs")
    options = replace(result.settings.options(FLEXIBLE.name), announce=announce)
    with threadpool_limits(1), about(result.name):
        found = compare_epochs(epochs, options, named_generator(result.settings.seed, "epochs"))
    return replace(
        result,
        tables=result.tables | {"epochs": found.tables["epochs"], "epoch_spans": spans(epochs)},
        warnings=result.warnings + found.warnings,
        notes=result.notes + found.notes,
    )


def _fit(
    reading: Reading,
    classified: dict[str, pd.DataFrame],
    notes: list[str],
    settings: FitSettings,
    announce: Callable[[str], None],
    checks: bool,
    even: bool,
) -> Reconstruction:
    readings, results = reading.parts or {"": reading}, {}
    observations = {
        name: Observation(usable(classified[name], x.survey), x.survey)
        for name, x in readings.items()
    }
    for (name, own), method in product(observations.items(), settings.methods):
        with about(name or reading.name), _with_discards(classified[name]):
            require_enough(method, *own, settings.options(method))
    size = sum(len(x.catalogue) for x in observations.values())
    forms = checks or settings.min_energy_erg is not None
    # Days of unequal sensitivity can put a break into one power law.
    even &= all(
        Notice.of(x).code != UNEQUAL_DAYS for own in readings.values() for x in own.warnings
    )
    with threadpool_limits(1), about(reading.name), _with_discards(pd.concat(classified)):
        for method in settings.methods:
            announce(f"Running the {method} method on {size} bursts")
            options = replace(
                settings.options(method),
                energy_forms=forms,
                test_sharing=checks,
                claims_features=even,
                announce=announce,
            )
            results[method] = run_method(
                settings.estimator(method), observations, options, settings.seed
            )
    parts = {
        name: assembled(
            x, classified[name], settings, {k: v.part(name) for k, v in results.items()}
        )
        for name, x in readings.items()
    }
    parts = {name: with_weibull(x) for name, x in parts.items()}
    if checks:
        checked = check_together(parts, results[settings.leading_method], announce)
        parts = {name: analyse(x) for name, x in checked.items()}
    result = joined(reading, parts, results[settings.leading_method])
    if settings.epochs_mjd:
        result = _with_epochs_compared(result, _epochs(reading, classified, settings), announce)
    return guarded(replace(result, notes=notes + result.notes))


@contextmanager
def _with_discards(classified: pd.DataFrame) -> Iterator[None]:
    """A refusal may be for want of the rows that were discarded."""
    try:
        yield
    except InputError as error:
        reasons = classified["reason"][classified["type"] == DISCARDED].value_counts()
        discards = "".join(f" {count} discarded: {reason}." for reason, count in reasons.items())
        raise InputError(f"{error}{discards}") from None


def reconstruct(
    catalogue: "TableLike | Sequence[TableLike]",
    survey: SurveyLike | Sequence[SurveyLike],
    *,
    methods: Sequence[MethodLike] | None = None,
    components: Components | None = None,
    population: PopulationLike | None = None,
    effective_samples: int = 1000,
    seed: int = 1,
    checks: bool = True,
    min_energy_erg: float | None = None,
    slope_range_erg: tuple[float, float] | None = None,
    epochs: float | Sequence[float] | None = None,
    jobs: int | None = None,
) -> Reconstruction:
    """Infer the bursts' whole spectra and energies, and their population, from a catalogue.

    Nothing is written to disk. Always read the result's ``warnings``, and run
    `validation.calibrate` before you quote an interval.

    Parameters
    ----------
    catalogue : path, DataFrame or astropy Table, or a list of them
        The detected bursts. Lists of catalogues and surveys pair in order, and are fitted together
        as one source.
    survey : str, path, mapping or Survey, or a list of them
        The telescope and the source, in any form that `frbsim.load_survey` takes.
    methods : sequence of str or callable, optional
        Any of ``"naive"`` (no correction), ``"paper"`` (Hu, Huang et al.), ``"joint"`` (a
        Gaussian mixture) and ``"flexible"`` (the one for real catalogues), or your own
        ``function(catalogue, survey, rng)``. By default all of the four that suit the data. Of
        these, only ``"naive"`` and ``"flexible"`` take several surveys.
    components : {1, 2, 3, "auto"}, optional
        The number of Gaussians in the joint method's mixture. ``"auto"`` chooses it by the
        Bayesian information criterion. The default is 1 if the flexible method is fitted too, and
        otherwise ``"auto"``.
    population : path, mapping or population, optional
        A population to assume, as for a catalogue too small to fit; a result folder gives each
        method its own. With threshold edges it replaces the fit, and otherwise it supplies only
        the spectra. No interval includes its uncertainty. For one survey only.
    effective_samples : int, default 1000
        Sampling aims at draws worth this many independent ones, from 50 to 100,000. Use 50 for a
        first look.
    seed : int, default 1
        Seeds the samplers and the checks.
    checks : bool, default True
        Test the fits against the data, fit named forms such as a power law to the energy function,
        and run the paper's analyses. That takes longer than the fits themselves.
    min_energy_erg : float, optional
        The energy in erg above which the named forms are fitted, even without ``checks``. By
        default it is where half of the bursts are detected. It needs a redshift.
    slope_range_erg : (float, float), optional
        The lower and upper energy in erg between which the slope of N(>E), the number of bursts
        above energy E, is measured. By default they are chosen from the data. It needs a redshift.
    epochs : float or sequence of float, optional
        MJDs at which to split the bursts, to ask what changed. It needs the flexible method, one
        survey, every burst's MJD, and 20 usable bursts in each epoch.
    jobs : int, optional
        The number of cores to use, all by default. No result depends on it.

    Returns
    -------
    Reconstruction
        The estimates in ``summary``, each burst's in ``bursts``, and the ``warnings``.

    Raises
    ------
    InputError
        If the table cannot be read, has too few usable bursts, or does not suit the options.

    Examples
    --------
    A quick fit to a simulated catalogue. For a real one, keep the default options.

    >>> from frbsim import simulate
    >>> from reconstruct import reconstruct
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulation = simulate(population, "arecibo-2016", 100)
    >>> result = reconstruct(
    ...     simulation.catalogue, simulation.survey, methods=["naive", "paper"],
    ...     effective_samples=50, checks=False, jobs=1,
    ... )
    >>> energy = result.summary.query("quantity == 'total_energy_erg'")
    >>> energy["method"].tolist()
    ['naive', 'paper']
    >>> intervals = energy[["estimate", "q05", "q95"]]
    """
    surveys = load_surveys(survey)
    settings = fit_settings(
        surveys,
        methods,
        components,
        population,
        effective_samples,
        seed,
        min_energy_erg,
        slope_range_erg,
    )
    settings = with_epochs(settings, epochs)
    several = isinstance(catalogue, list | tuple) and len(catalogue) > 0
    tables = catalogue if several else [catalogue]
    with using_cores(checked_jobs(jobs)):
        return process(
            cast(list[TableLike], tables), surveys, settings, Destination(), checks=checks
        )
