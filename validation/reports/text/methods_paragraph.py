"""A paragraph for the user's paper, with their numbers and failed checks, and what to cite."""

import re

import pandas as pd

from frbsim.instrument.catalogue import FITTED_FACTOR_ERROR, THRESHOLD_FACTOR
from frbsim.instrument.kinds import by_eye
from frbsim.instrument.survey import load_survey
from frbsim.support.notices import CALIBRATION, CHECK_FAILED, UNCONVERGED, Notice
from reconstruct.methods.flexible.method import flux_scale_errors
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of, is_calibrated
from reconstruct.results import EnergyScale, labelled
from validation.reports.tables.latex import typeset
from validation.reports.text.answer import Answer, Part
from validation.reports.text.findings import is_band_corrected, rate_energy
from validation.reports.text.formatting import number

_PAPER = """@misc{hu2025decoding,
  author = {Hu, Chen-Ran and Huang, Yong-Feng and others},
  title = {Decoding {FRB} Energetics and Frequency Features Hidden by Observational Incompleteness},
  year = {2025},
  eprint = {2503.18084},
  archivePrefix = {arXiv}
}"""
_PUBLISHED = {
    "arecibo-2016": ("FRB 20121102A", "Arecibo", "Hewitt et al. (2022)"),
    "fast-2019": ("FRB 20121102A", "FAST", "Li et al. (2021)"),
    "fast-2021": ("FRB 20201124A", "FAST", "Xu et al. (2022)"),
    "fast-2022": ("FRB 20220912A", "FAST", "Zhang et al. (2023)"),
    "fast-2024": ("FRB 20240114A", "FAST", "Zhang et al. (2025)"),
    "gbt-2017": ("FRB 20121102A", "the Green Bank Telescope", "Zhang et al. (2018)"),
    "nancay-2022": ("FRB 20220912A", "the Nançay Radio Telescope", "Konijn et al. (2024)"),
}
_SAID_ALREADY = (CHECK_FAILED, UNCONVERGED, CALIBRATION)
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z`-])")


def methods_paragraph(answer: Answer, version: str) -> str:
    """As LaTeX."""
    if answer.absurd:
        return typeset(" ".join(answer.cautions))
    whole = answer.parts[""]
    method = estimator_of(whole.result.settings.leading_method)
    sentences = [
        f"We used the {method.name} method of frbsim {version}, which builds on Hu et al. (2025).",
        method.model,
    ]
    for name, part in answer.parts.items():
        sentences += [f"For {name}:"] * bool(name)
        sentences += _pooling(part.result) if part.result.surveys else _assumptions(part)
        sentences += [*part.edges, *_result_sentences(part), *part.best_form]
        sentences += part.timing + part.checks
    sentences += dict.fromkeys(answer.cautions + answer.agreement)
    if any(is_calibrated(x) for part in answer.parts.values() for x in part.rows["method"]):
        sentences.append(
            f"Ranges are 90% intervals. {answer.calibration} Any other interval is the "
            "posterior's own."
        )
    elif not method.takes_as_observed:
        sentences.append("Ranges are 90% posterior intervals, and were not calibrated.")
    # A warning opens with its finding, and goes on to advice that is not for a paper.
    doubts = [
        labelled(x.survey, _SENTENCE_END.split(x.removeprefix(labelled(x.survey, "")))[0])
        for x in map(Notice.of, answer.warnings)
        if x.code not in _SAID_ALREADY
    ]
    sentences += answer.unconverged + ["The analysis also gave these warnings."] * bool(doubts)
    return typeset(" ".join(sentences + doubts))


def _pooling(result: Reconstruction) -> list[str]:
    first, *others = result.surveys
    errors = flux_scale_errors(list(result.surveys.values()))[1:]
    priors = " and ".join(f"{x:g} for {name}" for name, x in zip(others, errors, strict=True))
    return [
        f"We fitted one population to {len(result.surveys)} surveys, each with its own selection "
        f"and rate. Flux scales were relative to that of {first}, with log-normal priors of "
        f"standard deviation {priors}."
    ]


def bibtex(version: str) -> str:
    return f"""{_PAPER}

@misc{{frbsim,
  author = {{{{The frbsim developers}}}},
  title = {{frbsim: simulate and reconstruct band-limited fast radio bursts}},
  note = {{Version {version}}}
}}"""


def _sample_sentence(result: Reconstruction) -> str:
    telescope, used, listed = result.survey.telescope, len(result.usable), len(result.catalogue)
    of = f" (of {listed} listed)" if listed > used else ""
    hours = f" in {telescope.hours_observed:.4g} hours" if telescope.hours_observed else ""
    hours += f" ({len(telescope.sessions)} sessions)" if telescope.sessions else ""
    source = instrument = ""
    # With another redshift, the preset stood for another source.
    name, redshift = result.survey.name, result.survey.source.redshift
    if name in _PUBLISHED and load_survey(name).source.redshift == redshift:
        source, instrument, paper = _PUBLISHED[name]
        source, instrument = f" of {source}", f" with {instrument}"
        hours += f", from the table of {paper}"
    return (
        f"We analysed {used} bursts{source}{of}, detected{instrument} at {telescope.band}{hours}."
    )


def _spectra(part: Part) -> str:
    """If the answer says what the edges mean, then the fit took them as marked by eye."""
    survey = by_eye(part.result.survey) if part.edges else part.result.survey
    meaning = survey.catalogue.kind.meaning(survey)
    text, rows = (
        f"Spectra were taken to be Gaussian, and the table to give {meaning}.",
        part.result.usable,
    )
    if estimator_of(part.result.settings.leading_method).takes_any_row:
        gaps = {
            "had a fitted Gaussian instead": rows.is_fitted,
            "had no spectrum, and were marginalised over it": ~rows.has_spectrum,
            "had no width, and were marginalised over it": rows.lacks_width,
        }
    else:
        gaps = {"were left out for lack of such edges, or of a width": ~rows.is_complete}
    return text + "".join(f" Of the bursts, {x.sum()} {k}." for k, x in gaps.items() if x.any())


def _assumptions(part: Part) -> list[str]:
    result = part.result
    survey, sentences = result.survey, [_sample_sentence(result)]
    if estimator_of(result.settings.leading_method).fits_population and is_band_corrected(result):
        sentences.append(_spectra(part))
    if result.settings.given_populations:
        sentences.append("The population was given, and no interval includes its uncertainty.")
    if "detection_ceiling" in part.rows.index and survey.telescope.injected is not None:
        sentences.append("The chance of detection was also fitted to the search's injections.")
    elif "detection_ceiling" in part.rows.index and (ceiling := survey.telescope.detection_ceiling):
        sentences.append(f"The search was taken to find {ceiling:.0%} of the brightest bursts.")
    return sentences + scale_sentences(result)


def scale_sentences(result: Reconstruction) -> list[str]:
    """The threshold and the distance, where they were used."""
    survey, factors = result.survey, result.catalogue.get(THRESHOLD_FACTOR, pd.Series())
    telescope, source, sentences = survey.telescope, survey.source, []
    if telescope.threshold_jy_ms is not None and survey.catalogue.kind.needs_threshold:
        sentences.append(
            f"The threshold is {telescope.threshold_jy_ms:g} Jy ms at a width of "
            f"{telescope.threshold_width_ms:g} ms, and scales as the square root of the width."
        )
    if factors.nunique() > 1:
        sentences.append(
            f"The bursts were found with thresholds of {factors.min():.2g} to {factors.max():.2g} "
            "times the nominal one, and each has its own in the fit."
        )
    if FITTED_FACTOR_ERROR in result.catalogue:
        sentences.append("Those thresholds were estimated from each day's faintest bursts.")
    if telescope.threshold_jy_ms is not None and source.redshift is not None:
        distance = f"{source.distance_mpc:g} Mpc" if source.distance_mpc else "that of Planck18"
        sentences.append(
            f"Energies are isotropic; the redshift is {source.redshift:g} and the luminosity "
            f"distance {distance}."
        )
    return sentences


def _result_sentences(part: Part) -> list[str]:
    rows, scale = part.rows, EnergyScale.of(part.result.survey)
    cells, unit = rows["text"], scale.unit_text
    corrects = not estimator_of(part.result.settings.leading_method).takes_as_observed
    sentences = []
    if f"total_{scale.name}" in cells:
        text = f"The detected bursts' total {scale.word} is {cells[f'total_{scale.name}']} {unit}"
        if corrects and "energy_loss" in cells:
            text += f", of which a share of {cells['energy_loss']} was not seen"
        sentences.append(f"{text}.")
        if part.share_of_brightest is not None:
            share = f"{part.share_of_brightest:.0%}"
            sentences.append(f"The five most energetic bursts carry {share} of the {scale.word}.")
    elif (bound := cells.get(f"least_total_{scale.name}")) is not None:
        sentences.append(
            f"Too few bursts lie wholly in band for their total {scale.word} to be inferred; it is "
            f"at least {bound} {unit}."
        )
    if f"peak_in_band_{scale.name}" in cells:
        sentences.append(
            f"The bursts that peak in band total {cells[f'peak_in_band_{scale.name}']} {unit}."
        )
    if "cumulative_slope" in cells:
        span = f", {part.slope_range}," if part.slope_range else ""
        sentences.append(
            f"The cumulative slope of the {scale.word} function{span} is "
            f"{cells['cumulative_slope']}."
        )
    if "rate_per_hour" in cells:
        sentences.append(
            f"Above {rate_energy(part.result)}, the corrected rate is "
            f"{cells['rate_per_hour']} an hour."
        )
    if f"half_complete_{scale.name}" in cells:
        value = number(rows["estimate"][f"half_complete_{scale.name}"], 2)
        sentences.append(f"The sample is 50% complete at {value} {unit}.")
    return sentences
