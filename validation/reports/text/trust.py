"""Sentences on how far to trust a result: its checks, its calibration and its convergence."""

from typing import Any

import pandas as pd

from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, JOINT, PAPER, estimator_of
from reconstruct.results import quantity_of
from validation.campaigns.inversion import TOO_FEW
from validation.campaigns.scores import wilson_interval
from validation.reports.text.findings import EDGES, own_table
from validation.reports.text.formatting import number, with_error

_HEADLINES = {
    FLUENCE: "the total",
    "peak_in_band_fluence_jy_ms_mhz": "the total in band",
    "cumulative_slope": "the slope",
    "rate_per_hour": "the rate",
}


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
        f"({'; '.join(failed)}). Its intervals, calibrated or not, leave that out, so they may "
        "be too narrow."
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


def edge_sentences(rows: pd.DataFrame) -> list[str]:
    """Which meaning of a listed edge the data favour, if the fit was left to find it."""
    if EDGES not in rows.index or pd.isna(rows["q05"][EDGES]):
        return []
    a, low, high = (rows[name][EDGES] for name in ("estimate", "q05", "q95"))
    fraction, crossing = (
        "at a fixed fraction of the peak",
        "where the spectrum crosses the threshold",
    )
    leaning = low - (1 - high)  # how much nearer the interval comes to 1 than to 0
    if high < 0.5 or leaning < -0.3:
        verdict = f"favour edges {fraction} (a = 0) over edges {crossing} (a = 1)"
    elif low > 0.5 or leaning > 0.3:
        verdict = f"favour edges {crossing} (a = 1) over edges {fraction} (a = 0)"
    else:
        # The prior's own 90% interval is 0.9 wide.
        start = "put the edges between those" if high - low < 0.5 else "cannot tell edges"
        link = "and those" if high - low < 0.5 else "from edges"
        verdict = f"{start} {fraction} (a = 0) {link} {crossing} (a = 1)"
    return [f"The data {verdict}: a = {a:.2f} ({low:.2f} to {high:.2f})."]


def convergence_sentences(result: Reconstruction, *, leading: bool, converged: bool) -> list[str]:
    """Of the leading fit or of the others, if they ended in this way."""
    return [
        absurd_sentence(row.method) if result.is_absurd(row.method) else _convergence(row)
        for row in own_table(result, "convergence").itertuples()
        if (row.method == result.settings.leading_method) == leading
        and (row.converged and not result.is_absurd(row.method)) == converged
    ]


def absurd_sentence(method: str) -> str:
    return f"The {method} fit gave an absurd result: do not quote it."


def _convergence(row: Any) -> str:
    """A stored folder may lack the tails and the divergences."""
    tails, divergences = (getattr(row, x, None) for x in ("tail_effective_samples", "divergences"))
    text = f"effective sample size {row.effective_samples:.0f}"
    text += "" if pd.isna(tails) else f" ({tails:.0f} in the tails)"
    text += f", R̂ {row.r_hat:.3f}"
    text += (
        ""
        if pd.isna(divergences)
        else f", {divergences:.0f} divergence{'' if divergences == 1 else 's'}"
    )
    return f"The {row.method} fit {'converged' if row.converged else 'did NOT converge'}: {text}."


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
    given = result.summary["q05"][result.summary["method"] == method + CALIBRATED].notna()
    trials = (rows["setting_trials"] + rows["held_out_trials"]).max()
    few = not rows.get("reason", pd.Series()).fillna(TOO_FEW).ne(TOO_FEW).any()
    if few and not given.any():
        return "The 90% intervals are uncalibrated, because there were too few trials."
    sentences = [f"The {method} method was calibrated on {trials} matched trials."]
    if len(tested := rows.dropna(subset="coverage90")):
        # The quantities share their trials, so their mean is given the interval of just one.
        covered, held_out = tested["coverage90"].mean(), tested["held_out_trials"].max()
        low, high = wilson_interval(covered, held_out)
        sentences.append(
            f"With {held_out} of them held out, 90% intervals covered {covered:.0%} "
            f"({low:.0%} to {high:.0%}), averaged over {len(tested)} quantities."
        )
    return " ".join(sentences + _shares_fixed(rows))


def _shares_fixed(coverage: pd.DataFrame) -> list[str]:
    """β of each headline, or why it is not calibrated. A stored folder may have neither."""
    shares, left_out = [], []
    for row in coverage.itertuples() if "beta" in coverage else ():
        quantity = quantity_of(row.quantity)
        if words := _HEADLINES.get(quantity.name):
            words += f" of {quantity.survey}" * bool(quantity.survey)
            if row.reason and not pd.isna(row.reason):
                left_out.append(f"T{words[1:]} is left uncalibrated: {row.reason}.")
            else:
                shares.append(f"{min(row.beta, 1):.0%} of {words}")
    text = f"The data fix {', '.join(shares)}; any rest is the prior's."
    return [text] * bool(shares) + left_out


def model_sentences(result: Reconstruction, *, leading: bool) -> list[str]:
    """What its model does to the numbers of the leading method, or of the others."""
    said: list[tuple[str, str]] = []
    if len(models := own_table(result, "models")) > 1:
        low, high = models["energy_loss"].min(), models["energy_loss"].max()
        text = (
            f"With 1 to {len(models)} components the joint method's energy loss runs from "
            f"{low:.2f} to {high:.2f}."
        )
        said.append((JOINT.name, text))
    said += [(PAPER.name, text) for text in _paper_bias(result)]
    method = result.settings.leading_method
    return [text for about, text in said if (about == method) == leading]


def _paper_bias(result: Reconstruction) -> list[str]:
    if (scores := result.tables.get("calibration_scores")) is not None:
        rows = scores[(scores["quantity"] == FLUENCE) & (scores["method"] == PAPER.name)]
        return [
            f"With {row.scenario}, the paper method's total energy is "
            f"{with_error(row.median_ratio, row.median_ratio_mcse)} "
            f"times the truth (median of {number(row.trials)} trials)."
            for row in rows.itertuples()
        ]
    with_losses = set(result.summary["method"][result.summary["quantity"] == "energy_loss"])
    text = "In simulations the paper method's total energy is usually too high."
    return [text] * (PAPER.name in with_losses)
