"""Calibrate a real catalogue's answer: inject, recover, invert.

Truths are drawn from the fit's posterior, observed on channels in whatever the survey leaves
unstated, and fitted as the real catalogue was. campaigns/inversion.py has the last step.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED, FITTED_FACTOR_ERROR
from frbsim.instrument.eye import listed_snr
from frbsim.instrument.kinds import EDGES
from frbsim.observing.channels.settings import Channels
from frbsim.observing.imperfections import Listed
from frbsim.populations import Population
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_TRIALS, require_at_most
from frbsim.support.notices import CALIBRATION, Notice
from frbsim.support.settings import dotted_items
from reconstruct.checks.replicates import matched_observer
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.flexible.derived.energy_function import SLOPE
from reconstruct.methods.flexible.derived.rates import RATE
from reconstruct.methods.interface import TOTALS, Posterior
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, estimator_of, is_calibrated, named_generator
from reconstruct.methods.settings import FitSettings
from reconstruct.results import QUANTILES, EnergyScale, Support, labelled, quantity_of
from validation.campaigns.config import OtherSurvey, Plan, Scenario
from validation.campaigns.inversion import FEWEST_TRIALS, invert
from validation.campaigns.running.runner import Campaign, run_plan
from validation.campaigns.trials.rows import LOWER_BOUND
from validation.storage.numerics import numerics
from validation.storage.records import earlier_run
from validation.storage.result_folder import KIND as RESULT_KIND

# The scatter of the trials is far larger than the error from this many samples.
_TRIAL_EFFECTIVE_SAMPLES = {False: 100, True: 50}  # by whether the method is slow to refit
# Each truth's fluences are scaled, by a factor whose log has this mean and sd. A fitted population
# leaves out what may lie beyond the edges, and a line is known only over the truths that span it.
_BRIGHTENING = (0.05, 0.15)
_FAINTEST = 0.02  # the share of a table's bursts that are fainter than what sets the trials' noise
_DRAWN_STEMS = ("total", "peak_in_band", SLOPE, RATE)
_AFTER_THE_FIT = ("epochs_mjd", "paper_analyses")
_MEASURED = ("nu_low_mhz", "nu_high_mhz", "width_ms", "fluence_jy_ms")


def calibrate(
    reconstruction: Reconstruction,
    trials: int,
    out: str | Path | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = True,
) -> Reconstruction:
    """Correct a result's estimates and intervals with simulations matched to its catalogue.

    Each trial draws a population from the fit's posterior, observes a catalogue like yours with
    edges, masks and spectral shapes that your survey leaves open, and refits it. A line through
    the recovered against the injected values then carries your estimate back to a truth.

    Parameters
    ----------
    reconstruction : Reconstruction
        A fresh or loaded result with a population fitted by the paper, joint or flexible method.
        One stored by frbsim 0.1.0 will not do, because it kept no posterior.
    trials : int
        The number of catalogues to simulate from each fitted population. Use 200 or more for
        numbers that you publish. Quantiles that need more trials than there are come out as NaN.
    out : str or path, optional
        A folder of the trials' own, such as ``result/calibration``. The same call then resumes, if
        the fit's methods and settings are the same. By default nothing is kept on disk.
    jobs : int, optional
        The number of trials to run at once, by default one for each core. No result depends on it.
    scheduler : str, optional
        The address of a dask scheduler, whose workers then run the trials in place of this machine.
    force : bool, default False
        Use ``out`` although it holds something else, as for `campaign`.
    progress : bool, default True
        Show a progress bar on standard error.

    Returns
    -------
    Reconstruction
        A copy whose ``summary`` also has methods such as ``flexible-calibrated``. Its ``tables``
        gain ``calibrated_coverage``, ``calibration_scores`` and ``calibration_points``. A value
        that cannot be calibrated is NaN, and the first of these tables has the ``reason``.

    Raises
    ------
    InputError
        If the result has no fitted population, or ``out`` holds a result or another run.

    Examples
    --------
    >>> from frbsim import simulate
    >>> from reconstruct import reconstruct
    >>> from validation import calibrate
    >>> population = {
    ...     "kind": "spectral",
    ...     "nu_peak_mhz": {"mean": 1500, "sd": 150},
    ...     "ln_sigma": {"mean": 4.7, "sd": 0.5},
    ... }
    >>> simulation = simulate(population, "arecibo-2016", 100)
    >>> result = reconstruct(
    ...     simulation.catalogue, simulation.survey, methods=["paper"],
    ...     effective_samples=50, checks=False, jobs=1,
    ... )
    >>> calibrated = calibrate(result, trials=3, jobs=1, progress=False)  # 200 for real work
    >>> calibrated.summary["method"].unique().tolist()
    ['paper', 'paper-calibrated']
    """
    plan = matched_plan(reconstruction, trials)
    if out is not None and (run := earlier_run(Path(out))) and run["kind"] == RESULT_KIND:
        raise InputError(f"{out} holds a result. Give the trials {Path(out) / 'calibration'}.")
    done = run_plan(plan, out, jobs=jobs, scheduler=scheduler, force=force, progress=progress)
    raw = reconstruction.summary[~reconstruction.summary["method"].map(is_calibrated)]
    seen = {
        labelled(name, quantity): part.usable.window_fluence.sum() * unit
        for name, part in reconstruction.parts.items()
        for quantity, unit in zip(TOTALS, (part.survey.source.erg_per_jy_ms_mhz, 1), strict=True)
    }
    real = {
        (row["method"], labelled(row.get("survey", ""), row["quantity"])): row
        for row in raw.to_dict("records")
    }
    tried, rows, coverage, points = _tried(done.trials), [], [], []
    for (method, name), row in real.items():
        quantity, source = quantity_of(name), name
        if quantity.name == "energy_loss":  # it follows from the total
            source = labelled(quantity.survey, FLUENCE)
        if (own := tried.get((method, source))) is None or (method, source) not in real:
            continue
        values, measured = invert(source, real[method, source]["estimate"], own, trials)
        values = {k: np.maximum(x, seen.get(source, -np.inf)) for k, x in values.items()}
        if source != name:
            values = {k: 1 - seen[source] / x for k, x in values.items()}
        rows.append(row | {"method": method + CALIBRATED, **values})
        coverage.append({"method": method, "quantity": name, **measured})
        if quantity.stem in _DRAWN_STEMS or estimator_of(method).is_users:
            points += own[["method", "quantity", "trial", "truth", "estimate"]].to_dict("records")

    calibrated = pd.DataFrame(rows, columns=raw.columns)
    new = {
        "calibrated_coverage": pd.DataFrame(coverage),
        "calibration_scores": done.summary,
        "calibration_points": pd.DataFrame(points),
    }
    kept = [x for x in reconstruction.warnings if Notice.of(x).code != CALIBRATION]
    doubts = _warnings(done, reconstruction, {*calibrated["method"]}, trials)
    return replace(
        reconstruction,
        summary=pd.concat([raw, calibrated], ignore_index=True) if rows else raw,
        tables={k: x for k, x in (reconstruction.tables | new).items() if len(x) or k not in new},
        warnings=kept + [Notice(CALIBRATION, f"Calibration: {text}") for text in doubts],
    )


def _tried(trials: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """The rows of each method and quantity, from the most trusted truths that define it.

    There is no line through a bound, a yes or no, or what never varies.
    """
    groups = trials.dropna(subset="truth").groupby(["scenario", "method", "quantity"], sort=False)
    return {
        (method, name): rows
        for (_, method, name), rows in groups
        if rows[["truth", "estimate"]].nunique().min() > 1
        and quantity_of(name).support is not Support.YES_OR_NO
        and not quantity_of(name).name.startswith(LOWER_BOUND)
    }


def require_a_fit(settings: FitSettings, trials: int) -> None:
    """Refuse, before any work is done, settings that leave nothing to calibrate."""
    fitting = [x for x in settings.methods if estimator_of(x).fits_population]
    if settings.given_populations or not fitting:
        raise InputError(
            "Calibration needs a fitted population. Run the paper, joint or flexible method, "
            "without --population. Beside your own estimator, it supplies the truths."
        )
    if trials < 1:
        raise InputError(f"--calibrate needs a number of trials of 1 or more, not {trials}.")
    require_at_most(trials * len(fitting), MAX_TRIALS, "calibration trials in all")


def matched_plan(reconstruction: Reconstruction, trials: int) -> Plan:
    """The same survey, size, edge grid and rounding, fitted with the same settings."""
    settings = reconstruction.settings
    require_a_fit(settings, trials)
    posteriors = reconstruction.posteriors
    if not posteriors:
        raise InputError(
            "This result has no posterior to draw truths from; frbsim 0.1.0 stored none. "
            "Run the `frbsim reconstruct` command that made it again, which keeps its trials."
        )
    scenarios, truths = {}, {}
    at_hand = {name: x for name, x in (settings.estimators or {}).items() if x.is_at_hand}
    every = tuple(x for x in settings.methods if x in at_hand or x not in settings.own_methods)
    for method, posterior in posteriors.items():
        seen = reconstruction
        seen = seen if estimator_of(method).takes_any_row else seen.of_complete_rows
        first, *others = map(_matched, seen.parts.values())
        # All are tried on the most trusted fit. The others define only their own parameters.
        leads, label = method == list(posteriors)[-1], f"injections from the {method} fit"
        scenarios[label] = Scenario(
            survey=first.survey,
            population=posterior.best,
            bursts=first.bursts,
            imperfections=first.imperfections,
            observer=_observer(reconstruction, posterior.best) if leads else None,
            others=tuple(others) or None,
            methods=every if leads else (method,),
            estimators=(at_hand or None) if leads else None,
            slope_range_erg=settings.slope_range_erg,
            min_energy_erg=settings.min_energy_erg,
            asked=_questions(reconstruction),
            components=settings.components,
            effective_samples=_TRIAL_EFFECTIVE_SAMPLES[estimator_of(method).slow_to_refit],
        )
        truths[label] = _truths(posterior, settings.seed)
    # The store remembers the fit that it serves, without what changes none of its trials.
    fitted_with = {k: x for k, x in settings.to_dict().items() if k not in _AFTER_THE_FIT}
    shared = dict(dotted_items({"catalogue": {"sha256": reconstruction.sha256}, **fitted_with}))
    shared["catalogue.bursts"] = _digest_of_bursts(reconstruction.catalogue)
    return Plan(settings.seed, trials, scenarios, shared, truths, reconstruction.sha256)


def _matched(part: Reconstruction) -> OtherSurvey:
    survey, flaws = matched_observer(part.usable, part.survey)
    survey = survey.with_telescope(hours_observed=part.survey.telescope.hours_observed)
    listed = Listed.of(part.usable.extras)
    flaws = flaws.model_copy(update={"listed": listed})
    if listed and part.usable.rows is not None and FITTED_FACTOR_ERROR in part.usable.extras:
        # Each trial must find the days' thresholds for itself, as the real fit did.
        times = tuple(part.usable.rows["mjd"].fillna(0).round(1))
        listed = listed.model_copy(update={"mjd": times})
        flaws = flaws.model_copy(update={"listed": listed, "log_unknown": True})
    return OtherSurvey(survey=survey, bursts=len(part.usable), imperfections=flaws)


def _observer(result: Reconstruction, population: Population) -> Channels | None:
    """None unless there are edges to read off the channels, and spectra to put on them."""
    faintest = []
    for part in result.parts.values():
        telescope = part.survey.telescope
        if part.survey.catalogue.kind.columns == EDGES and not population.describes_edges:
            rows = part.usable
            width_mhz = rows.nu_high_mhz - rows.nu_low_mhz
            snr = listed_snr(rows.window_fluence, width_mhz, rows.width_ms, telescope)
            snr *= telescope.threshold_at(rows.width_ms) / rows.threshold_jy_ms
            faintest.append(float(f"{np.nanquantile(snr, _FAINTEST):.2g}"))
    return Channels(faintest_snr=min(faintest)) if faintest else None


def _questions(result: Reconstruction) -> dict[str, tuple[float, ...]]:
    """Every count that was given, and the leading method's slope and rate, with their ln F."""
    scale, asked = EnergyScale.of(result.survey), {}
    spans = {SLOPE: ("slope_from", "slope_to"), RATE: ("rate_above",)}
    for row in (rows := result.summary.to_dict("records")):
        if above := quantity_of(row["quantity"]).above:
            asked[labelled(row.get("survey", ""), row["quantity"])] = [above]
    leading = {
        labelled(row.get("survey", ""), row["quantity"]): row["estimate"]
        for row in rows
        if row["method"] == result.settings.leading_method
    }
    for name, quantity in zip(leading, map(quantity_of, leading), strict=True):
        ends = [
            labelled(quantity.survey, f"{x}_{scale.name}") for x in spans.get(quantity.name, ())
        ]
        if ends and set(ends) <= set(leading):
            asked[name] = [leading[x] for x in ends]
    return {k: tuple(np.log(np.divide(x, scale.per_fluence)).round(4)) for k, x in asked.items()}


def _truths(posterior: Posterior, seed: int) -> Callable[[int], Population]:
    def truth(trial: int) -> Population:
        ln_factor = named_generator(seed, f"brightening {trial}").normal(*_BRIGHTENING)
        return posterior.draw(trial % posterior.size).brightened(ln_factor)

    return truth


def _digest_of_bursts(classified: pd.DataFrame) -> str:
    """Tells apart two selections, or two readings, of one file."""
    used = classified[classified["type"] != DISCARDED].reindex(columns=_MEASURED)
    text = " ".join(f"{x:.6g}" for x in used.to_numpy(dtype=float).ravel())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _warnings(
    done: Campaign, result: Reconstruction, calibrated: set[str], trials: int
) -> list[str]:
    warnings, fitted_by = list(done.warnings), result.numerics or numerics()
    if fitted_by != numerics() and set(done.numerics) != {fitted_by}:
        warnings.append(
            f"the catalogue was fitted by frbsim {fitted_by}, so the trials test other "
            "numerics than the fit's. Reconstruct it again."
        )
    needed = {name: round(1 / min(x, 1 - x)) - 1 for name, x in QUANTILES.items()}
    if blank := [name for name, fewest in needed.items() if trials < max(fewest, FEWEST_TRIALS)]:
        warnings.append(
            f"{trials} trials are too few to calibrate {', '.join(blank)}, which are "
            f"left empty. All the quantiles need --calibrate {max(needed.values())} or more."
        )
    elif trials < 150:
        warnings.append(
            f"with {trials} trials a 90% interval's true coverage is uncertain by "
            f"±{np.sqrt(0.09 / trials):.0%}. Use --calibrate 200 or more for published numbers."
        )
    for name, code in (result.settings.estimators or {}).items():
        if name + CALIBRATED not in calibrated:
            why = "none of its quantities has a truth that varies; a slope needs --slope-range"
            why = why if code.is_at_hand else "its code is not stored with results; give it again"
            warnings.append(f"{name} was not calibrated: {why}.")
    return warnings
