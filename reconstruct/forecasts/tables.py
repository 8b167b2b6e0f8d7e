"""A forecast for each of several surveys, ranked, with what it assumes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.selection import stated_roll_off
from frbsim.instrument.survey import Survey, SurveyLike, distinct_names, load_surveys
from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.errors import InputError, about
from frbsim.support.notices import collecting, note, warn
from reconstruct.catalogues import with_files_read
from reconstruct.forecasts.yields import FittedSource, is_same_telescope
from reconstruct.methods.flexible.method import flux_scale_error
from reconstruct.methods.reconstruction import Reconstruction, summary_rows
from reconstruct.methods.registry import FLEXIBLE, named_generator

_MUCH_EXTRAPOLATED = 0.25
_UNSTEADY = 1.5  # a ratio of rates
_MOST_HOURS = 1e7


@dataclass(frozen=True)
class Forecast:
    """What each survey would see of a fitted source, as `forecast` returns it.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each ``survey`` and ``quantity``, with its ``estimate`` and quantiles.
        ``bursts_count`` is the number detected, and the survey with most has ``rank`` 1.
        ``extrapolated_fraction`` is the share of them at frequencies or energies that no fitted
        survey saw.
    hours : float or None
        The observing time that it is for. None if the fitted surveys' hours are not known.
    warnings : list of str
        Why a number may be wrong.
    notes : list of str
        What the forecast assumes.
    """

    summary: pd.DataFrame
    hours: float | None
    warnings: list[str]
    notes: list[str]


def forecast(
    result: Reconstruction,
    survey: SurveyLike | Sequence[SurveyLike],
    hours: float | None = None,
    *,
    seed: int = 1,
) -> Forecast:
    """Predict what other telescopes would see of a fitted source.

    An observing run is simulated for each posterior draw, so the intervals hold both the
    uncertainty of the fit and Poisson noise. The source is taken to be as active as it was.

    Parameters
    ----------
    result : Reconstruction
        A fresh or loaded result with a flexible fit, which must describe the spectra.
    survey : str, path, mapping or Survey, or a list of them
        The surveys to forecast for. Each needs a threshold. Its ``[source]`` is replaced by the
        fitted one.
    hours : float, optional
        The observing time in hours, for which the fitted surveys' hours must be known. By default
        as long as they watched together.
    seed : int, default 1
        Seeds the simulated runs.

    Returns
    -------
    Forecast
        The counts and energies in ``summary``, with ``warnings`` and ``notes``.

    Raises
    ------
    InputError
        If the result has no such fit, a survey has no threshold, or ``hours`` cannot be used.

    Examples
    --------
    From 20 hours at Arecibo to 5 hours at FAST:

    >>> from frbsim import simulate
    >>> from reconstruct import forecast, reconstruct
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulation = simulate(population, "arecibo-2016", 60)
    >>> survey = simulation.survey.changed({"telescope.hours_observed": 20})
    >>> result = reconstruct(
    ...     simulation.catalogue, survey, methods=["flexible"],
    ...     effective_samples=50, checks=False, jobs=1,
    ... )
    >>> expected = forecast(result, "fast-2019", hours=5)
    >>> expected.summary.query("quantity == 'bursts_count'")["survey"].tolist()
    ['fast-2019']
    """
    parts, fitted_hours = result.parts, result.survey.telescope.hours_observed
    posterior = result.posteriors.get(FLEXIBLE.name)
    if posterior is None:
        raise InputError(
            "A forecast needs a flexible fit. Run `frbsim reconstruct` with that method."
        )
    if not posterior.best.has_spectra:
        raise InputError(
            "This result was fitted to fluences alone, so it says nothing of what another "
            "telescope would see. Fit it beside a survey with spectra, or with --population."
        )
    if hours is not None and not 0 < hours <= _MOST_HOURS:
        raise InputError(f"--hours must be above 0 and at most {_MOST_HOURS:g}, not {hours:g}.")
    if hours is not None and fitted_hours is None:
        untimed = [
            k or result.name for k, x in parts.items() if not x.survey.telescope.hours_observed
        ]
        raise InputError(
            f"The hours of {untimed[0]} are not known, so the source has no rate. Reconstruct it "
            "with its hours, or drop --hours to forecast for as long as was observed."
        )
    fitted = [(x.survey, x.usable) for x in parts.values()]
    surveys = load_surveys(survey)
    tables, completed = [], {}
    with threadpool_limits(1), collecting() as said:
        _warn_of_fit(result, cast(FlexiblePopulation, posterior.best))
        source = FittedSource.of(
            posterior, fitted, _seen_range(result), named_generator(seed, "rates")
        )
        for name, given in zip(distinct_names(surveys), surveys, strict=True):
            with about(name):
                ratio = hours / fitted_hours if hours and fitted_hours else 1.0
                completed[name] = _completed(given, source)
                found = source.yields(completed[name], ratio, named_generator(seed, name))
            tables.append(
                summary_rows(FLEXIBLE.name, found).drop(columns=["method", "extrapolated"])
            )
            tables[-1].insert(0, "survey", name)
            if (share := found["extrapolated_fraction"].value) > _MUCH_EXTRAPOLATED:
                warn(
                    "much-extrapolated",
                    f"{name}: {share:.0%} of its bursts peak at frequencies, or have "
                    "energies, that no fitted survey saw. That part rests on the model's form and "
                    "its priors.",
                )
        _warn_if_unsteady(source)
        _note_assumptions(completed, source)
    tables.sort(key=lambda x: -x["estimate"].iloc[0])
    ranked = pd.concat([x.assign(rank=i) for i, x in enumerate(tables, 1)], ignore_index=True)
    return Forecast(ranked, hours or fitted_hours, [*said.warnings], [*said.notes])


def _completed(survey: Survey, source: FittedSource) -> Survey:
    """With the fitted source. A fitted survey may have got its threshold from its table."""
    for place, known in enumerate(source.surveys, 1):
        # A shared fit names the nameless, and numbers namesakes.
        name = distinct_names([survey])[0]
        spellings = (survey.name, name, f"{name} {place}")
        renamed = survey.model_copy(update={"name": known.name})
        if known.name in spellings and is_same_telescope(renamed, known):
            survey = known if survey.telescope.threshold_jy_ms is None else renamed
            break
    else:
        # Longer than any fitted survey's name, so that it is taken for none of them.
        unused = "not " + " or ".join(x.name or "" for x in source.surveys)
        survey = survey.model_copy(update={"name": unused})
    if survey.telescope.threshold_jy_ms is None:
        raise InputError("A forecast needs its sensitivity. Set telescope.threshold_jy_ms.")
    return (
        with_files_read(survey)
        .for_simulated_data()
        .model_copy(update={"source": source.surveys[0].source})
    )


def _seen_range(result: Reconstruction) -> tuple[float, float]:
    table = result.tables.get("energy_function")
    if table is None or table.empty:
        return math.inf, math.inf
    return float(np.log(table["fluence_jy_ms_mhz"].min())), float(
        np.log(table["fluence_jy_ms_mhz"].max())
    )


def _warn_of_fit(result: Reconstruction, population: FlexiblePopulation) -> None:
    checks = result.tables.get("checks", pd.DataFrame(columns=["method", "check", "passed"]))
    own = checks[checks["method"] == FLEXIBLE.name]
    failed = own["check"][~own["passed"].astype(bool)].unique()
    doubts = [f"fails checks against its own data ({'; '.join(failed)})"] * bool(len(failed))
    doubts += ["was not checked against its data"] * own.empty
    converged = (
        result.tables["convergence"].set_index("method").loc[[FLEXIBLE.name]]["converged"].all()
    )
    doubts += ["did not converge"] * (not converged)
    if doubts:
        warn(
            "doubtful-fit", f"The fit {' and '.join(doubts)}. Treat these intervals as too narrow."
        )
    if not population.varies[2]:
        warn(
            "assumed-width",
            "No fitted survey lists widths, so every burst is taken to last "
            f"{np.exp(np.median(population.ln_width.mean)):.3g} ms. Another telescope's threshold, "
            "and so its count, hangs on that: the intervals leave it out.",
        )


def _warn_if_unsteady(source: FittedSource) -> None:
    hours = np.array([x.telescope.hours_observed or np.nan for x in source.surveys])
    rates = np.median(source.scales / source.scales.sum(axis=0), axis=1) * hours.sum() / hours
    if not rates.max() > _UNSTEADY * rates.min():
        return
    each = ", ".join(
        f"{rate:.2g} during {x.name}" for rate, x in zip(rates, source.surveys, strict=True)
    )
    warn(
        "unsteady-rate",
        f"The source's rate varies. Over the mean that is used here, it was {each}.",
    )


def _note_assumptions(surveys: dict[str, Survey], source: FittedSource) -> None:
    first = source.surveys[0].name or "the fitted survey"
    new = {name: x for name, x in surveys.items() if not source.was_fitted_to(x)}
    unstated = [
        name
        for name, x in new.items()
        if not (x.telescope.injected or "snr" in stated_roll_off(x.telescope))
    ]
    errors = ", ".join(f"{flux_scale_error(x):.0%} for {name}" for name, x in new.items())
    scaled = (
        f"The intervals allow for a flux scale unlike that of {first}: by {errors}. "
        "telescope.flux_scale_error sets another."
    )
    borrowed = (
        f"The search of {', '.join(unstated)} is taken to cut at the S/N that was fitted for "
        f"{first}, in units of its own threshold. telescope.detection_snr sets another."
    )
    steady = (
        "The source is taken to be as active as it was, with the same spectra. Repeaters vary "
        "from week to week by more than these intervals."
    )
    note("steady-source", steady)
    if new:
        note("flux-scale", scaled)
    if unstated:
        note("borrowed-roll-off", borrowed)
