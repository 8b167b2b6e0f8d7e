"""The answer in sentences: what was found, and how far to trust it."""

from typing import Any

import pandas as pd

from reconstruct.catalogues.screening.validity import validity_warnings
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.flexible.derived.peak_models import DISAGREEMENT, SLOPE_DISAGREEMENT
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import METHODS
from reconstruct.results.energy_scale import EnergyScale
from validation.calibration.matched import SUFFIX
from validation.reports.tables.energy_tables import best_form_sentence, question_sentences
from validation.reports.tables.text_tables import estimate_cells
from validation.reports.text.formatting import number, with_error, with_interval
from validation.reports.text.words import unit_of

_NOT_BAND_CORRECTED = (
    "These results are NOT corrected for the band, because the table has no spectra. "
    "An energy is the fluence times the band's width."
)
_NO_LOSS = (
    "The fluences are averaged over bandwidths that the table does not give, so the observed "
    "energies are upper limits, and no energy loss can be given."
)


def is_band_corrected(result: Reconstruction) -> bool:
    """Whether there were spectra, in the table or given, for a method to correct with."""
    # A table of fluences alone has a total if another survey's spectra were fitted with it.
    has_total = (
        (result.summary["method"] != "naive") & (result.summary["quantity"] == FLUENCE)
    ).any()
    return result.survey.catalogue.kind.has_spectra or bool(
        result.settings.given_populations or has_total
    )


def leading_rows(result: Reconstruction) -> pd.DataFrame:
    """The leading method's summary by quantity, calibrated where that gave a 90% interval."""
    method, summary = result.settings.leading_method, result.summary
    calibrated = summary[(summary["method"] == method + SUFFIX) & summary["q05"].notna()]
    if result.surveys:
        calibrated, summary = (x[x["survey"] == ""] for x in (calibrated, summary))
    rows = pd.concat([calibrated, summary[summary["method"] == method]]).drop_duplicates("quantity")
    if _observed_energy_is_unknown(result):
        rows = rows[~rows["quantity"].str.endswith("energy_loss")]
    return rows.assign(text=estimate_cells(rows)).set_index("quantity")


def findings(result: Reconstruction) -> pd.DataFrame:
    """The leading method's headline numbers."""
    rows = leading_rows(result)
    found = [
        (meaning, rows["text"][quantity], rows["method"][quantity])
        for quantity, meaning in _meanings(result).items()
        if quantity in rows.index
    ]
    return pd.DataFrame(found, columns=["What", "Estimate", "Method"])


def _meanings(result: Reconstruction) -> dict[str, str]:
    scale = EnergyScale.of(result.survey)
    name, word, unit = scale.name, scale.word, unit_of(scale.unit)
    meanings = {
        "energy_loss": f"Share of the detected bursts' {word} that was not seen",
        f"total_{name}": f"Total {word} of the detected bursts ({unit})",
    }
    if result.settings.leading_method == "naive":
        meanings = {f"total_{name}": f"Total observed {word} ({unit})"}
        for recipe in ("maximum likelihood", "least squares"):
            meaning = f"Cumulative slope {slope_range(result)}, by {recipe}"
            meanings[f"slope_{recipe.replace(' ', '_')}"] = meaning
        return meanings
    if _peak_models_disagree(result):
        meanings |= {
            "least_energy_loss": "Lower bound on that share, in both models",
            f"least_total_{name}": f"Lower bound on that total ({unit})",
        }
    return meanings | {
        f"peak_in_band_{name}": f"Total of those that peak in band ({unit})",
        "cumulative_slope": f"Cumulative slope {slope_range(result)}",
        f"half_complete_{name}": f"50% complete at ({unit})",
        f"ninety_percent_complete_{name}": f"90% complete at ({unit})",
        "out_of_band_count": "Bursts missed outside the band",
        "too_narrow_count": "Bursts missed as too narrow",
    }


def slope_range(result: Reconstruction) -> str:
    """Where the leading method's slope was measured; empty if it has none."""
    scale, values = EnergyScale.of(result.survey), leading_rows(result)["estimate"]
    low, high = (values.get(f"slope_{end}_{scale.name}") for end in ("from", "to"))
    if low is None:
        return ""
    if high is None:
        return f"above {number(low, 2)} {unit_of(scale.unit)}"
    return f"from {number(low, 2)} to {number(high, 2)} {unit_of(scale.unit)}"


def cautions(result: Reconstruction) -> list[str]:
    """What changes the meaning of the findings, and so must stand with them."""
    if not is_band_corrected(result):
        return [_NOT_BAND_CORRECTED]
    doubts = [x for x in result.warnings if x.startswith(SLOPE_DISAGREEMENT)]
    if _observed_energy_is_unknown(result):
        return [_NO_LOSS, *(x for x in result.warnings if x.startswith(DISAGREEMENT)), *doubts]
    if not _peak_models_disagree(result):
        return doubts
    scale, cells = EnergyScale.of(result.survey), leading_rows(result)["text"]
    follows, independent = (
        with_interval(row.energy_loss, row.energy_loss_q05, row.energy_loss_q95)
        for row in result.tables["peak_models"].itertuples()
    )
    return [
        f"{DISAGREEMENT}: the share not seen is {follows} if the peak frequency may depend on the "
        f"fluence, and {independent} if it may not. Both models support a total of at least "
        f"{cells[f'least_total_{scale.name}']} {unit_of(scale.unit)}.",
        *doubts,
    ]


def shape(result: Reconstruction) -> list[str]:
    """The best named form, and the answers on a break, a cut-off and two peaks."""
    if "energy_forms" not in result.tables:
        return []
    forms, questions = result.tables["energy_forms"], result.tables["energy_questions"]
    return [best_form_sentence(forms), *question_sentences(questions)]


def sorted_warnings(result: Reconstruction) -> tuple[list[str], list[str]]:
    """Those that may bear on the answer, and the checks that other methods fail."""
    starts = tuple(f"Check failed ({x}," for x in METHODS if x != result.settings.leading_method)
    others = [text for text in result.warnings if text.startswith(starts)]
    return [text for text in result.warnings if text not in others], others


def _observed_energy_is_unknown(result: Reconstruction) -> bool:
    conventions = result.survey.catalogue
    return not conventions.kind.has_spectra and conventions.fluence_over == "burst"


def _peak_models_disagree(result: Reconstruction) -> bool:
    return any(text.startswith(DISAGREEMENT) for text in result.warnings)


def trust(result: Reconstruction) -> list[str]:
    method = result.settings.leading_method
    if METHODS[method].population_kind is None:
        return [
            "These are the observed values, uncalibrated and uncorrected. "
            "They understate the energy."
        ]
    sentences = [checks_sentence(result, method), calibration_sentence(result, method)]
    sentences += [
        convergence_sentence(row)
        for row in result.tables.get("convergence", pd.DataFrame()).itertuples()
        # The leader's failure is among the doubts, and the others' success is no news.
        if (row.method == method) == row.converged
    ]
    models = result.tables.get("models")
    if models is not None and len(models) > 1:
        low, high = models["energy_loss"].min(), models["energy_loss"].max()
        sentences.append(
            f"With 1 to {len(models)} components the joint method's energy loss runs from "
            f"{low:.2f} to {high:.2f}."
        )
    return sentences + doubt_sentences(result) + _ratio_sentences(result)


def doubt_sentences(result: Reconstruction) -> list[str]:
    """A leading fit that did not converge, and a catalogue unlike those that were tested."""
    sentences = [
        convergence_sentence(row)
        for row in result.tables.get("convergence", pd.DataFrame()).itertuples()
        if row.method == result.settings.leading_method and not row.converged
    ]
    if not result.settings.given_populations and validity_warnings(
        result.usable, result.survey.catalogue.kind
    ):
        sentences.append("This catalogue is outside the range in which the methods were validated.")
    return sentences


def convergence_sentence(row: Any) -> str:
    return (
        f"The {row.method} fit {'converged' if row.converged else 'did NOT converge'}: "
        f"effective sample size {row.effective_samples:.0f}, R̂ {row.r_hat:.2f}."
    )


def checks_sentence(result: Reconstruction, method: str) -> str:
    if "checks" not in result.tables:
        return "The fits were not checked against the data."
    checks = result.tables["checks"].query("method == @method")
    failed = checks["check"][~checks["passed"]]
    if checks.empty:
        return f"The {method} model was not checked against the data."
    if failed.empty:
        return f"The {method} model passes all {len(checks)} checks against the data."
    return (
        f"The {method} model FAILS {len(failed)} of {len(checks)} checks against the data "
        f"({'; '.join(failed)}). "
        "Its intervals, calibrated or not, leave that out, so treat them as too narrow."
    )


def calibration_sentence(result: Reconstruction, method: str) -> str:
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


def _ratio_sentences(result: Reconstruction) -> list[str]:
    scores = result.tables.get("calibration_scores")
    if scores is None:
        has_energies = len(result.summary.query("method == 'paper' and quantity == 'energy_loss'"))
        return (
            ["In simulations the paper method's total energy is usually too high."]
            if has_energies
            else []
        )
    rows = scores[(scores["quantity"] == "total_fluence_jy_ms_mhz") & (scores["method"] == "paper")]
    return [
        f"With {row.scenario}, the paper method's total energy is "
        f"{with_error(row.median_ratio, row.median_ratio_mcse)} "
        f"times the truth (median of {number(row.trials)} trials). It is not divided by that: "
        "a few rare bursts drive it."
        for row in rows.itertuples()
    ]
