"""A paragraph for the user's paper, with their numbers and failed checks, and what to cite."""

from reconstruct.methods.flexible.several import flux_scale_errors
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.results.energy_scale import EnergyScale
from validation.reports.tables.energy_tables import best_form_sentence
from validation.reports.text import answer, several_answer
from validation.reports.text.formatting import number
from validation.reports.text.words import unit_of

_PAPER = """@misc{hu2025decoding,
  author = {Hu, Chen-Ran and Huang, Yong-Feng and others},
  title = {Decoding {FRB} Energetics and Frequency Features Hidden by Observational Incompleteness},
  year = {2025},
  eprint = {2503.18084},
  archivePrefix = {arXiv}
}"""
_FITS = {
    "naive": "Observed values were taken as they are, with no correction.",
    "paper": (
        "The true edges were modelled as a bivariate Gaussian, and each chipped burst was given "
        "its mean fluence over its hidden edges."
    ),
    "joint": (
        "Total fluence, peak frequency, spectral width and duration were modelled as a Gaussian "
        "mixture, in a likelihood that allows for the band and for a sharp threshold."
    ),
    "flexible": (
        "The energy function was modelled as a spline, and the chance of detection as a logistic "
        "function of ln S/N, in one likelihood that allows for selection."
    ),
}
_SPECTRA = {
    "threshold": "with the tabulated edges where they cross the threshold or the band ends",
    "fitted": "as fitted in the table",
    "fraction": "with the tabulated edges at {:g} of their maximum in band",
    "running": "matched to the tabulated spectral index and running",
    "none": "and drawn from a given population",
}


def methods_paragraph(result: Reconstruction, version: str) -> str:
    if result.surveys:
        return _of_several(result, version)
    method = result.settings.leading_method
    sentences = [
        _sample_sentence(result),
        f"We used the {method} method of frbsim {version}, which builds on Hu et al. (2025).",
        _FITS[method],
        *_assumptions(result, method),
        *_result_sentences(result),
        *answer.cautions(result),
    ]
    if method != "naive":
        sentences += [
            _checks_sentence(result, method),
            _calibration_sentence(result, method),
            *answer.doubt_sentences(result),
        ]
    return " ".join(sentences)


def _of_several(result: Reconstruction, version: str) -> str:
    first, *others = result.surveys
    errors = flux_scale_errors(list(result.surveys.values()))[1:]
    priors = " and ".join(f"{x:g} for {name}" for name, x in zip(others, errors, strict=True))
    sentences = [
        f"We fitted one population to {len(result.surveys)} surveys with the flexible method of "
        f"frbsim {version}, which builds on Hu et al. (2025).",
        _FITS["flexible"],
        f"Each survey had its own selection and rate. Flux scales were relative to that of "
        f"{first}, with log-normal priors of standard deviation {priors}.",
        *_result_sentences(result),
        *several_answer.agreement(result),
    ]
    for name, part in result.parts.items():
        own = [_sample_sentence(part), *_assumptions(part, "flexible"), *_result_sentences(part)]
        own += [*answer.cautions(part), _checks_sentence(part, "flexible")]
        sentences += [f"For {name}:", *own]
    ending = [_calibration_sentence(result, "flexible"), *several_answer.unconverged(result)]
    return " ".join(sentences + ending)


def _checks_sentence(result: Reconstruction, method: str) -> str:
    sentence = answer.checks_sentence(result, method)
    return sentence.replace("FAILS", "fails").replace("treat them as", "they are")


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
    hours = f" in {telescope.hours_observed:g} hours" if telescope.hours_observed else ""
    low, high = telescope.band_mhz
    return f"We analysed {used} bursts{of}, detected at {low:g}–{high:g} MHz{hours}."


def _assumptions(result: Reconstruction, method: str) -> list[str]:
    survey, sentences = result.survey, []
    telescope, source, kind = survey.telescope, survey.source, survey.catalogue.kind
    if method != "naive" and answer.is_band_corrected(result):
        spectra = _SPECTRA[kind].format(survey.catalogue.edge_fraction)
        sentences.append(f"Spectra were taken to be Gaussian, {spectra}.")
    if kind == "threshold" and telescope.threshold_jy_ms is not None:
        sentences.append(
            f"The threshold was {telescope.threshold_jy_ms:g} Jy ms at a width of "
            f"{telescope.threshold_width_ms:g} ms, scaling as the square root of the width."
        )
    if result.settings.given_populations:
        sentences.append("The population was given, and no interval includes its uncertainty.")
    if source.redshift is not None and telescope.threshold_jy_ms is not None:
        distance = f"of {source.distance_mpc:g} Mpc" if source.distance_mpc else "from Planck18"
        sentences.append(
            f"Energies are isotropic, for a redshift of {source.redshift:g} and a luminosity "
            f"distance {distance}."
        )
    return sentences


def _result_sentences(result: Reconstruction) -> list[str]:
    rows, scale = answer.leading_rows(result), EnergyScale.of(result.survey)
    cells, unit = rows["text"], unit_of(scale.unit)
    sentences = []
    if f"total_{scale.name}" in cells:
        text = f"The detected bursts' total {scale.word} is {cells[f'total_{scale.name}']} {unit}"
        if result.settings.leading_method != "naive" and "energy_loss" in cells:
            text += f", of which a share of {cells['energy_loss']} was not seen"
        sentences.append(f"{text}.")
    if f"peak_in_band_{scale.name}" in cells:
        sentences.append(
            f"Those that peak in band total {cells[f'peak_in_band_{scale.name}']} {unit}."
        )
    if "cumulative_slope" in cells:
        sentences.append(
            f"The cumulative slope of the {scale.word} function, {answer.slope_range(result)}, "
            f"is {cells['cumulative_slope']}."
        )
    if f"half_complete_{scale.name}" in cells:
        value = number(rows["estimate"][f"half_complete_{scale.name}"], 2)
        sentences.append(f"The sample is 50% complete at {value} {unit}.")
    if "energy_forms" in result.tables:
        sentences.append(best_form_sentence(result.tables["energy_forms"]))
    return sentences


def _calibration_sentence(result: Reconstruction, method: str) -> str:
    rows = answer.leading_rows(result)
    if (rows["method"] == method).all():
        return "Ranges are 90% posterior intervals, and were not calibrated."
    return (
        f"Ranges are 90% intervals. {answer.calibration_sentence(result, method)} Any other "
        "interval is the posterior's own."
    )
