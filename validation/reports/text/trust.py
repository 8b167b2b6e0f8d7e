"""Sentences on how far to trust a result: its checks, its calibration and its convergence."""

import pandas as pd

from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import PAPER, estimator_of
from validation.reports.text.findings import is_band_corrected, own_table
from validation.reports.text.formatting import number, with_error

# From configs/flexible-stress.toml; docs/validation.md has the table.
_ALLOWANCE = (
    "No interval allows for spectra that are not Gaussian. In Arecibo-like simulations those moved "
    "the total by up to 12% and the slope by up to 0.04, and raised N(>E) by under 10%, or by 40% "
    "if bursts had two components."
)


def checks_sentences(result: Reconstruction) -> list[str]:
    method, checks = result.settings.leading_method, own_table(result, "checks")
    checks = checks[checks["method"] == method] if len(checks) else checks
    if checks.empty:
        untested = estimator_of(method).fits_population and not result.surveys
        return [f"The {method} model was not checked against the data."] * untested
    failed = checks["check"][~checks["passed"]]
    if failed.empty:
        return [f"The {method} model passes all {len(checks)} checks against the data."]
    return [
        f"The {method} model fails {len(failed)} of {len(checks)} checks against the data "
        f"({'; '.join(failed)}). Its intervals, calibrated or not, leave that out, so they are "
        "too narrow."
    ]


def agreement(result: Reconstruction) -> tuple[bool, list[str]]:
    """Whether several surveys may see one population, and that in words."""
    checks = result.tables.get("checks", pd.DataFrame())
    checks = checks[checks["of_sharing"]] if "of_sharing" in checks else pd.DataFrame()
    if checks.empty:
        untested = "Whether the surveys see one population was not tested."
        return True, [untested] * bool(result.surveys)
    if checks["passed"].all():
        verdicts = " ".join(checks["verdict"])
        return True, [f"The surveys agree, as far as the test can tell. {verdicts}"]
    return False, [
        "The surveys DISAGREE, so one population does not describe them. The source may have "
        "changed, or their tables may mean different things. Quote each survey's own fit instead.",
        *checks["verdict"][~checks["passed"]],
    ]


def validity_sentences(result: Reconstruction) -> list[str]:
    fitted = estimator_of(result.settings.leading_method).fits_population
    if result.surveys or result.settings.given_populations or not fitted:
        return []
    outside = validity_warnings(result.usable, result.survey.catalogue.kind)
    text = "This catalogue is outside the range in which the methods were validated."
    return [text] * bool(outside)


def convergence_sentences(result: Reconstruction, *, leading: bool, converged: bool) -> list[str]:
    """Of the leading fit or of the others, if they ended in this way."""
    return [
        f"The {row.method} fit {'converged' if converged else 'did NOT converge'}: "
        f"effective sample size {row.effective_samples:.0f}, R̂ {row.r_hat:.2f}."
        for row in own_table(result, "convergence").itertuples()
        if (row.method == result.settings.leading_method, row.converged) == (leading, converged)
    ]


def calibration_sentence(result: Reconstruction) -> str:
    method = result.settings.leading_method
    if estimator_of(method).takes_as_observed:
        return (
            "These are the observed values, uncalibrated and uncorrected. "
            "They understate the energy."
        )
    if result.settings.given_populations:
        return "This result is uncalibrated, because only a fitted population can be calibrated."
    if "calibrated_coverage" not in result.tables:
        return (
            "This result is uncalibrated: "
            "add --calibrate 200 to test its intervals on simulated catalogues."
        )
    rows = result.tables["calibrated_coverage"].query("method == @method")
    setting, held_out = (rows[f"{name}_trials"].max() for name in ("setting", "held_out"))
    if rows["coverage90"].isna().all():
        return "The 90% intervals are uncalibrated, because there were too few trials."
    return (
        f"The {method} intervals were calibrated on {setting} matched trials. "
        f"On {held_out} others, 90% intervals "
        f"covered {rows['coverage90'].mean():.0%}, averaged over {len(rows)} quantities."
    )


def model_sentences(result: Reconstruction) -> list[str]:
    """What the choice of a model does to the numbers."""
    sentences = []
    if len(models := own_table(result, "models")) > 1:
        low, high = models["energy_loss"].min(), models["energy_loss"].max()
        sentences.append(
            f"With 1 to {len(models)} components the joint method's energy loss runs from "
            f"{low:.2f} to {high:.2f}."
        )
    if (scores := result.tables.get("calibration_scores")) is not None:
        rows = scores[(scores["quantity"] == FLUENCE) & (scores["method"] == PAPER.name)]
        sentences += [
            f"With {row.scenario}, the paper method's total energy is "
            f"{with_error(row.median_ratio, row.median_ratio_mcse)} "
            f"times the truth (median of {number(row.trials)} trials). It is not divided by that: "
            "a few rare bursts drive it."
            for row in rows.itertuples()
        ]
    elif PAPER.name in set(result.summary["method"][result.summary["quantity"] == "energy_loss"]):
        sentences.append("In simulations the paper method's total energy is usually too high.")
    allows = estimator_of(result.settings.leading_method).gives_energy_function
    return sentences + [_ALLOWANCE] * (allows and is_band_corrected(result))
