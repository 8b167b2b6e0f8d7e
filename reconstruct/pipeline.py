"""The one way that a catalogue travels, for the command line and for Python alike."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, cast

import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.catalogue import DISCARDED
from frbsim.instrument.survey import Survey, SurveyLike, load_surveys
from frbsim.populations import PopulationLike
from frbsim.support import notices
from frbsim.support.cores import checked_jobs, using_cores
from frbsim.support.errors import InputError, about
from frbsim.support.limits import MAX_BURSTS, require_at_most
from frbsim.support.notices import Notices, collecting, concerning, note, warn
from reconstruct.analyses import analyse
from reconstruct.analyses.burst_rate import warn_of_few_hours
from reconstruct.analyses.rates import with_weibull
from reconstruct.catalogues import Reading, read_catalogue
from reconstruct.catalogues.piled_fits import without_piled_fits
from reconstruct.catalogues.reading import TableLike
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.screening.table_checks import MANY_DISCARDS, check_discards
from reconstruct.catalogues.screening.validity import find_outliers, validity_warnings
from reconstruct.catalogues.sessions.fitted_thresholds import with_fitted_thresholds
from reconstruct.catalogues.several import read_several
from reconstruct.checks.guards import guarded
from reconstruct.checks.suite import check
from reconstruct.combining import Results, Tables, combined, part_of
from reconstruct.methods.epochs import spans, split
from reconstruct.methods.flexible.epochs import compare_epochs
from reconstruct.methods.interface import Components, Observation, Observations, without_spread
from reconstruct.methods.own import MethodLike
from reconstruct.methods.reconstruction import Inputs, Reconstruction
from reconstruct.methods.registry import (
    FLEXIBLE,
    PAPER,
    named_generator,
    require_enough,
    run_method,
)
from reconstruct.methods.settings import NOT_RUN, FitSettings, fit_settings

Announce = Callable[[str], None]
_MOST_SIDE_BY_SIDE = 5000  # bursts; with more, each refit at once would take hundreds of MB


def prepare(
    tables: Sequence[TableLike],
    surveys: Sequence[Survey],
    earlier: FitSettings | None = None,
    **options: Any,
) -> Inputs:
    """Read and classify the tables, and choose the methods. It is quick, and refuses what it can.

    `options` are those of `fit_settings`, and `earlier` are the settings of a run to go on with.
    """
    given = options.get("population") is not None or bool(earlier and earlier.given_populations)
    with collecting() as said, threadpool_limits(1):
        whole, parts = _read(tables, surveys, given=given)
        stated = {name: (classify(x.table, x.survey), x.survey) for name, x in parts.items()}
        settings, read = fit_settings(_observations(stated), whole.name, earlier, **options), {}
        for name, (table, survey) in stated.items():
            fits = FLEXIBLE.name in settings.methods
            with concerning(survey=name):
                read[name] = with_fitted_thresholds(table, survey) if fits else (table, survey)
                if read[name][0] is not table:  # other rows are now under the threshold
                    said.withdraw(MANY_DISCARDS, name)
                    check_discards(parts[name].name, *read[name])
        classified, seen = {k: table for k, (table, _) in read.items()}, _observations(read)
        inputs = Inputs(whole.name, whole.sha256, classified, seen, settings, said, stated)
        _epochs(inputs)
        for name in inputs.surveys:
            with concerning(survey=name):
                _screen(inputs, name)
    return inputs


def fit(inputs: Inputs, *, checks: bool, announce: Announce = lambda _: None) -> Reconstruction:
    """Run the methods, check them, analyse each survey's part, combine the parts, and guard."""
    for text in inputs.notices.notes:
        if text.code == NOT_RUN:
            announce(text)
    with collecting() as said, threadpool_limits(1):
        inputs.notices.pass_on()
        results, parts = _run_methods(inputs, checks, announce), {}
        size = sum(len(x.catalogue) for x in inputs.observations.values())
        with using_cores(1) if size > _MOST_SIDE_BY_SIDE else nullcontext():
            checked = check(inputs, results, announce) if checks else {}
        for name in inputs.surveys:
            with concerning(survey=name):
                tables = checked.get(name, {}) | _epoch_tables(inputs, announce)
                part = with_weibull(part_of(inputs, name, results, tables))
                parts[name] = analyse(part) if checks and inputs.settings.paper_analyses else part
    said.warnings.sort(key=lambda x: x.code != notices.CHECK_FAILED)
    return guarded(combined(inputs, results, parts, said))


def _read(
    tables: Sequence[TableLike], surveys: Sequence[Survey], *, given: bool
) -> tuple[Reading, dict[str, Reading]]:
    """The whole, and each survey's part of it. `given` says that there is a population."""
    if len(tables) == len(surveys) == 1:
        whole = read_catalogue(tables[0], surveys[0])
        if not (whole.survey.catalogue.kind.columns or given):
            whole = replace(whole, survey=whole.survey.without_spectra())
    elif given:
        raise InputError("--population is for one survey. Drop it, or the others.")
    else:
        whole = read_several(tables, surveys)
    parts = {}
    for name, part in (whole.parts or {"": whole}).items():
        with concerning(survey=name):
            parts[name] = without_piled_fits(part)
    with about(whole.name):
        require_at_most(sum(len(x.table) for x in parts.values()), MAX_BURSTS, "bursts")
    return whole, parts


def _observations(read: dict[str, tuple[pd.DataFrame, Survey]]) -> Observations:
    return {name: Observation(usable(table, x), x) for name, (table, x) in read.items()}


def _screen(inputs: Inputs, name: str) -> None:
    """Refuse a survey that has too few bursts, and say what is odd about the others."""
    (catalogue, survey), settings = inputs.observations[name], inputs.settings
    for method in settings.methods:
        own = inputs.of_method(method)
        rows = own.observations[name].catalogue
        with about(name or inputs.name), _with_discards(own.catalogues[name]):
            require_enough(method, rows, survey, settings.options(method))
        if len(rows) < len(catalogue):
            warn(
                "rows-left-out",
                f"The {method} method uses only {len(rows):,} of the {len(catalogue):,} bursts: "
                "the others lack a width or a spectrum of the table's kind, or lie under the "
                "stated threshold. So its totals are of fewer bursts, and may be biased.",
                method,
            )
    for column in without_spread(catalogue) if len(catalogue) > 2 else ():
        warn(
            "no-spread",
            f"Every burst has the same {column.removesuffix('s') if column != 'edges' else column}."
            " If that column is a placeholder, or the wrong one, so is all that follows from it.",
        )
    for outlier in find_outliers(catalogue):
        warn("outlier", f"{outlier.described(inputs.ids(name))}. Check it in the table.")
    if hours := survey.telescope.hours_observed:
        warn_of_few_hours(inputs.catalogues[name], hours)
    if settings.given_populations:
        what = "population was" if PAPER.takes_edges_of(survey) else "spectra were"
        note("given", f"The {what} given, not fitted: no interval includes that uncertainty.")
    else:
        for text in validity_warnings(catalogue, survey.catalogue.kind):
            warn("outside-validated-range", text)
    if survey.telescope.threshold_jy_ms is not None and survey.source.redshift is None:
        warn(
            "no-redshift",
            "There are fluences but no energies, because the source has no redshift (--redshift).",
        )


def _run_methods(inputs: Inputs, checks: bool, announce: Announce) -> Results:
    settings, results = inputs.settings, {}
    with about(inputs.name), _with_discards(pd.concat(inputs.catalogues)):
        for method in settings.methods:
            observations = inputs.of_method(method).observations
            size = sum(len(x.catalogue) for x in observations.values())
            announce(f"Running the {method} method on {size} bursts")
            options = replace(
                settings.options(method),
                energy_forms=checks or bool(settings.min_energy_erg or settings.forms),
                test_sharing=checks,
                announce=announce,
            )
            result = run_method(settings.estimator(method), observations, options, settings.seed)
            Notices(result.warnings, result.notes).pass_on()
            results[method] = result
    return results


def _epochs(inputs: Inputs) -> Observations:
    """Empty unless they are asked for."""
    settings = inputs.settings
    if not settings.epochs_mjd:
        return {}
    one_fit = len(inputs.surveys) == 1 and not settings.given_populations
    if not (one_fit and FLEXIBLE.name in settings.methods):
        raise InputError(
            "--epochs compares flexible fits to one survey. Run that method, on one table and "
            "without --population."
        )
    with about(inputs.name):
        return split(inputs.catalogues[""], inputs.surveys[""], settings.epochs_mjd)


def _epoch_tables(inputs: Inputs, announce: Announce) -> Tables:
    if not (epochs := _epochs(inputs)):
        return {}
    announce(f"Comparing {len(epochs)} epochs")
    options = replace(inputs.settings.options(FLEXIBLE.name), announce=announce)
    with about(inputs.name):
        found = compare_epochs(epochs, options, named_generator(inputs.settings.seed, "epochs"))
    return found.tables | {"epoch_spans": spans(epochs)}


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
    forms: Sequence[MethodLike] | None = None,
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
        ``function(catalogue, survey, rng)``. ``"all"`` stands for those of the four that suit the
        data. The default is ``"naive"`` and ``"flexible"``, or all if the flexible method does not
        suit. Only those two take several surveys. ``"paper"``, ``"joint"`` and ``"all"`` bring
        the paper's analyses and figures.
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
        and run the analyses. That takes longer than the fits themselves.
    min_energy_erg : float, optional
        The energy in erg above which the named forms are fitted, even without ``checks``. By
        default it is where half of the bursts are detected. It needs a redshift.
    forms : sequence of str or callable, optional
        Named forms of the energy function, of which the first is drawn and quoted in place of the
        best. Each is one of ours, such as ``"Schechter"``, or your own dN/dE, written as
        ``function(energy, index=(1, 4), ...)`` with each parameter's range as its default.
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
    several = isinstance(catalogue, list | tuple) and len(catalogue) > 0
    with using_cores(checked_jobs(jobs)):
        inputs = prepare(
            cast(list[TableLike], catalogue if several else [catalogue]),
            load_surveys(survey),
            methods=methods,
            components=components,
            population=population,
            effective_samples=effective_samples,
            seed=seed,
            min_energy_erg=min_energy_erg,
            forms=forms,
            slope_range_erg=slope_range_erg,
            epochs=epochs,
        )
        return fit(inputs, checks=checks)
