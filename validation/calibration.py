"""Calibrate a real catalogue's intervals with a campaign that is matched to it.

Truths come from each method's own posterior. If a share α of them falls below normal score
z, the calibrated α quantile is the real posterior's value at z. Two trials in three set
these scores, and the third measures the coverage that they give.
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from frbsim.instrument.catalogue import DISCARDED
from frbsim.instrument.eye import EYE_SCATTER
from frbsim.observing.imperfections import Listed
from frbsim.populations import Population
from frbsim.support.arrays import Floats
from frbsim.support.errors import InputError
from frbsim.support.limits import MAX_TRIALS, require_at_most
from frbsim.support.notices import CALIBRATION, Notice
from frbsim.support.settings import dotted_items
from reconstruct.checks.replicates import matched_observer
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import TOTALS, Posterior
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, estimator_of, is_calibrated
from reconstruct.methods.settings import FitSettings
from reconstruct.results import QUANTILES, labelled, unlabelled
from validation.campaigns.config import OtherSurvey, Plan, Scenario
from validation.campaigns.ranks import ScoreScale
from validation.campaigns.running.runner import Campaign, run_plan
from validation.campaigns.scores import share_columns
from validation.campaigns.trials.rows import INTERVALS
from validation.storage.numerics import numerics
from validation.storage.records import earlier_run
from validation.storage.result_folder import KIND as RESULT_KIND

_LEVELS = {"estimate": 0.5, **QUANTILES}
# The ranks of a few hundred trials are far noisier than those from this many samples.
_TRIAL_EFFECTIVE_SAMPLES = {False: 100, True: 50}  # by whether the method is slow to refit
# A few rare bursts drive the ratio of E(F) to the truth, so it is shown and not divided out.
_ENERGIES = (*TOTALS, "energy_loss")
_HEADLINE_WORDS = {"total_fluence_jy_ms_mhz": "the total", "cumulative_slope": "the slope"}
_POOR = 0.75  # coverage of 90% intervals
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

    Each trial draws a population from the fit's posterior, simulates a catalogue like yours, and
    refits it. Two trials in three set the correction, and the third measures its coverage. The
    correction is only as good as the model, so read the warnings of the checks too.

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
        gain ``calibrated_coverage`` and ``calibration_scores``.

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
    summary, coverage = [], []
    seen = {
        labelled(name, quantity): part.usable.window_fluence.sum() * unit
        for name, part in reconstruction.parts.items()
        for quantity, unit in zip(TOTALS, (part.survey.source.erg_per_jy_ms_mhz, 1), strict=True)
    }
    for method in reconstruction.draws:
        # A user's estimator fits no population, and is tried on the most trusted one.
        label = list(plan.scenarios)[-1] if estimator_of(method).is_users else _label(method)
        own = done.trials[(done.trials["scenario"] == label) & (done.trials["method"] == method)]
        raw = {
            labelled(row.get("survey", ""), row["quantity"]): row
            for row in reconstruction.summary.query("method == @method").to_dict("records")
        }
        scored, draws = own.dropna(subset="normal_score"), reconstruction.draws[method]
        for quantity in scored["quantity"].unique():
            if quantity not in draws:
                continue  # a count at an energy that only the trial reached
            if quantity in _ENERGIES and estimator_of(method).gives_burst_means:
                continue
            values, measured = calibrate_quantity(quantity, scored, draws, seen)
            summary.append(raw[quantity] | {"method": method + CALIBRATED, **values})
            coverage.append({"method": method, "quantity": quantity, **measured})

    calibrated = pd.DataFrame(summary, columns=reconstruction.summary.columns)
    uncalibrated = reconstruction.summary[~reconstruction.summary["method"].map(is_calibrated)]
    new = {"calibrated_coverage": pd.DataFrame(coverage), "calibration_scores": done.summary}
    kept = [x for x in reconstruction.warnings if Notice.of(x).code != CALIBRATION]
    fitted_by = reconstruction.numerics or numerics()
    doubts = large_corrections(coverage) + _warnings(done, calibrated, trials, fitted_by)
    doubts += _own_left_out(reconstruction.settings, {*calibrated["method"]})
    return replace(
        reconstruction,
        summary=pd.concat([uncalibrated, calibrated], ignore_index=True)
        if summary
        else uncalibrated,
        tables={k: x for k, x in (reconstruction.tables | new).items() if len(x) or k not in new},
        warnings=kept + [Notice(CALIBRATION, f"Calibration: {text}") for text in doubts],
    )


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
    ours = tuple(name for name in settings.methods if name not in settings.own_methods)
    for method, posterior in posteriors.items():
        first, *others = (_matched(x, posterior.best) for x in reconstruction.parts.values())
        own = at_hand if method == list(posteriors)[-1] else {}
        scenarios[_label(method)] = Scenario(
            survey=first.survey,
            population=posterior.best,
            bursts=first.bursts,
            imperfections=first.imperfections,
            others=tuple(others) or None,
            methods=(*own, *_tried_on(method, ours)),
            estimators=own or None,
            slope_range_erg=settings.slope_range_erg,
            components=settings.components,
            effective_samples=_TRIAL_EFFECTIVE_SAMPLES[estimator_of(method).slow_to_refit],
        )
        truths[_label(method)] = _truths(posterior)
    # The store remembers the fit that it serves, without what changes none of its trials.
    fitted_with = {k: x for k, x in settings.to_dict().items() if k not in _AFTER_THE_FIT}
    shared = dict(dotted_items({"catalogue": {"sha256": reconstruction.sha256}, **fitted_with}))
    shared["catalogue.bursts"] = _digest_of_bursts(reconstruction.catalogue)
    return Plan(settings.seed, trials, scenarios, shared, truths, reconstruction.sha256)


def _matched(part: Reconstruction, population: Population) -> OtherSurvey:
    survey, flaws = matched_observer(part.usable, part.survey)
    if population.seen_by(survey.name).fitted_edges is not None:
        # Each truth has its own a. This tells the stored trials from those of threshold edges.
        flaws = flaws.changed({"edge_scatter": EYE_SCATTER})
    flaws = flaws.model_copy(update={"listed": Listed.of(part.usable.extras)})
    return OtherSurvey(survey=survey, bursts=len(part.usable), imperfections=flaws)


def calibrate_quantity(
    quantity: str, scored: pd.DataFrame, draws: pd.DataFrame, seen: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    """`seen` has the observed part of each total, below which no calibration can take it."""
    survey, name = unlabelled(quantity)
    if (
        name == "energy_loss" and labelled(survey, FLUENCE) in draws
    ):  # it follows the total: its own tail would run on to 1
        total = labelled(survey, FLUENCE)
        values, measured = calibrate_quantity(total, scored, draws, seen)
        return {level: 1 - seen[total] / x for level, x in values.items()}, measured
    scale = ScoreScale(quantity, draws[quantity].dropna().to_numpy())
    return recalibrate(scored[scored["quantity"] == quantity], scale, seen.get(quantity, -np.inf))


def recalibrate(
    rows: pd.DataFrame, scale: ScoreScale, floor: float = -np.inf
) -> tuple[dict[str, float], dict[str, float]]:
    """Calibrated quantiles, and their coverage on held-out trials, from one quantity's rows."""
    held_out = rows[rows["trial"] % 3 == 2]
    setting = rows["normal_score"].drop(held_out.index).to_numpy()
    scores = {name: score_at_level(setting, level) for name, level in _LEVELS.items()}
    measured: dict[str, float] = {"setting_trials": len(setting), "held_out_trials": len(held_out)}
    for level, (low, high) in INTERVALS.items():
        known = len(held_out) and np.isfinite([scores[low], scores[high]]).all()
        coverage = (
            held_out["normal_score"].between(scores[low], scores[high]).mean() if known else np.nan
        )
        measured[f"raw_coverage{level}"] = rows[f"covered{level}"].mean()
        measured |= share_columns(f"coverage{level}", coverage, len(held_out))
    return {k: float(np.maximum(scale.value(x), floor)) for k, x in scores.items()}, measured


def score_at_level(scores: Floats, level: float) -> float:
    """The score that a fresh trial falls below with chance `level`; NaN if there are too few."""
    if (len(scores) + 1) * min(level, 1 - level) < 1 - 1e-9:
        return np.nan
    return float(np.quantile(scores, level, method="weibull"))


def _tried_on(method: str, methods: tuple[str, ...]) -> tuple[str, ...]:
    """The best model of the fluences is also the truth for the methods that have no such model."""
    modelling = [name for name in methods if estimator_of(name).models_fluence]
    if modelling[-1:] != [method]:
        return (method,)
    return tuple(name for name in methods if name not in modelling[:-1])


def _label(method: str) -> str:
    return f"truths from the {method} fit"


def _truths(posterior: Posterior) -> Callable[[int], Population]:
    return lambda trial: posterior.draw(trial % posterior.size)


def _digest_of_bursts(classified: pd.DataFrame) -> str:
    """Tells apart two selections, or two readings, of one file."""
    used = classified[classified["type"] != DISCARDED].reindex(columns=_MEASURED)
    text = " ".join(f"{x:.6g}" for x in used.to_numpy(dtype=float).ravel())
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def large_corrections(coverage: list[dict[str, Any]]) -> list[str]:
    """Truths come from the fit, so if the prior pulls against it, calibration undoes the prior."""
    poor = []
    for row in coverage:
        error = np.sqrt(0.09 / (row["setting_trials"] + row["held_out_trials"]))
        survey, name = unlabelled(row["quantity"])
        judged = name in _HEADLINE_WORDS and estimator_of(row["method"]).gives_energy_function
        if judged and row["raw_coverage90"] < min(_POOR, 0.9 - 3 * error):
            words = labelled(survey, _HEADLINE_WORDS[name])
            poor.append(f"{row['raw_coverage90']:.0%} of trials for {words}")
    text = (
        "the flexible method's own 90% intervals held the truth in only "
        f"{' and '.join(poor)}. So the calibrated numbers move far, and rest on the fitted "
        "population being right. Quote the uncalibrated intervals beside them."
    )
    return [text] if poor else []


def _own_left_out(settings: FitSettings, calibrated: set[str]) -> list[str]:
    return [
        f"{name} is not calibrated. "
        + (
            "That needs draws of a quantity whose truth is known."
            if code.is_at_hand
            else "A stored result never runs your code: reconstruct it again with --calibrate."
        )
        for name, code in (settings.estimators or {}).items()
        if name + CALIBRATED not in calibrated
    ]


def _warnings(done: Campaign, calibrated: pd.DataFrame, trials: int, fitted_by: str) -> list[str]:
    warnings = list(done.warnings)
    if fitted_by != numerics() and set(done.numerics) != {fitted_by}:
        warnings.append(
            f"the catalogue was fitted by frbsim {fitted_by}, so the trials test other "
            "numerics than the fit's. Reconstruct it again."
        )
    blank = [name for name in QUANTILES if len(calibrated) and calibrated[name].isna().mean() > 0.5]
    if blank:
        needed = int(np.ceil(1.5 * (1 / min(QUANTILES.values()) - 1)))
        warnings.append(
            f"{trials} trials are too few to calibrate {', '.join(blank)}, which are "
            f"left empty. All the quantiles need --calibrate {needed} or more."
        )
    elif trials < 150:
        error = np.sqrt(0.09 / (2 * trials / 3))
        warnings.append(
            f"with {trials} trials a 90% interval's true coverage is uncertain by "
            f"±{error:.0%}. Use --calibrate 200 or more for published numbers."
        )
    return warnings
