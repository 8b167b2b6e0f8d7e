"""A reconstruction's report: the answer first, then what supports it, then the paper's analyses."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from reconstruct.analyses.energy_fits import doubts
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import METHODS
from validation.calibration.matched import SUFFIX
from validation.reports.figures.checks import check_plates
from validation.reports.figures.energy_function import energy_function_plate, index_plates
from validation.reports.figures.paper.registry import paper_plates
from validation.reports.figures.roll_off import roll_off_plates
from validation.reports.figures.style import Plate
from validation.reports.pages import several
from validation.reports.pages.page import (
    Beside,
    Block,
    Bullets,
    Contents,
    Heading,
    Table,
    Verbatim,
    warning_blocks,
    write_page,
)
from validation.reports.tables import energy_tables
from validation.reports.tables import text_tables as tables
from validation.reports.text import answer
from validation.reports.text.methods_paragraph import bibtex, methods_paragraph
from validation.reports.text.words import in_words

_METHOD_TEXTS = {
    "naive": "naive takes the observed values as they are, and applies the usual recipes to them.",
    "paper": (
        "paper follows Hu, Huang et al. (arXiv:2503.18084). "
        "It fits a Gaussian to the bursts' edges "
        "by binned Poisson counts, "
        "and gives a chipped burst the mean fluence over its hidden edges. "
        "That mean tends to overestimate the total energy, sometimes by a large factor."
    ),
    "joint": (
        "joint fits a Gaussian mixture in (ln F, peak, ln σ, ln width) by its exact, "
        "selection-corrected likelihood, and reports posterior medians."
    ),
    "flexible": (
        "flexible fits a spline energy function, the spectra and the search's roll-off in S/N in "
        "one likelihood, with any measurement errors, and reports posterior medians."
    ),
}
_ASSUMPTIONS = (
    "Every correction for the band assumes Gaussian spectra. The paper and joint methods also "
    "assume a sharp threshold and exact measurements. "
    "σ is a standard deviation, not a FWHM. Energies are isotropic. A calibrated method has its "
    "quantiles moved to where the truths of matched simulations fell."
)
# From configs/flexible-stress.toml; docs/validation.md has the table.
_ALLOWANCE = (
    "No interval allows for spectra that are not Gaussian. In Arecibo-like simulations those moved "
    "the total by up to 12% and the slope by up to 0.04, and raised N(>E) by under 10%, or by 40% "
    "if bursts had two components."
)
# Each stored table's title, and the columns that fit on a page; None is all of them.
_Shown = dict[str, tuple[str, str | None]]
_RATE_TABLES: _Shown = {
    "burst_rate": ("Burst rate", "method counted bursts hours rate_per_hour q05 q95 extrapolated")
}
_CHECK_TABLES: _Shown = {
    "sensitivity": ("Other thresholds and minimum bandwidths", None),
    "dominant_bursts": ("The bursts that dominate the total", None),
}
_ANALYSIS_TABLES: _Shown = {
    "correlations": (
        "Correlations, and what selection alone would give",
        "sample method x y tau_b null_q05 null_q95 verdict",
    ),
    "threshold_tolerance": (
        "Threshold tolerance of the grid (eq34)",
        "bursts cell_mhz tolerance_q05 tolerance_median tolerance_q95 share_within_tolerance",
    ),
    "energy_fits": (
        "Log-normal fits to the energies",
        "method sample model unit mu mu_q05 mu_q95 sigma sigma_q05 sigma_q95 shift verdict",
    ),
}


def write_result_report(result: Reconstruction, record: dict[str, Any], folder: Path) -> None:
    write_page(report_title(result), report_blocks(result, record), record, folder)


def report_title(result: Reconstruction) -> str:
    survey = f" ({result.survey.name})" if result.survey.name else ""
    return f"Reconstruction of {result.name}{survey}"


def plates(result: Reconstruction) -> Iterator[Plate]:
    """Every figure of the report. Use `journal_style`."""
    if result.surveys:
        yield from several.plates(result)
        return
    if first := energy_function_plate(result):
        yield first
    for family in (index_plates, roll_off_plates, check_plates, paper_plates):
        yield from family(result)


def answer_blocks(result: Reconstruction) -> Iterator[Block]:
    yield Heading("The answer")
    if result.surveys:
        yield from several.answer_blocks(result)
        return
    lead: list[Block] = [tables.type_counts_sentence(result)]
    if cautions := answer.cautions(result):
        lead.append(Bullets(cautions, alarming=True))
    if len(findings := answer.findings(result)):
        lead.append(Table(findings, tables.INTERVAL_KEY, prominent=True))
    if shape := answer.shape(result):
        lead.append(Bullets(shape))
    plate = energy_function_plate(result)
    yield from [Beside(lead, plate)] if plate else lead
    own, others = answer.sorted_warnings(result)
    yield from warning_blocks(own)
    yield Heading("How far to trust it", 3)
    elsewhere = f"The other methods fail {len(others)} of their checks on the data."
    corrected = result.settings.leading_method == "flexible" and answer.is_band_corrected(result)
    yield Bullets(
        answer.trust(result) + [_ALLOWANCE] * corrected + [elsewhere] * bool(others) + result.notes
    )


def report_blocks(result: Reconstruction, record: dict[str, Any]) -> Iterator[Block]:
    yield from answer_blocks(result)
    yield Contents()
    if result.surveys:
        yield from several.survey_blocks(result, _check_blocks)
    else:
        yield from _section("The energy function", _energy_blocks(result))
        yield from _side_by_side_blocks(result)
        yield from _section("Checks on the data", _check_blocks(result))
    if "calibrated_coverage" in result.tables:
        yield Heading("Calibration")
        note = (
            "Coverage in percent. The calibrated coverage is measured on trials "
            "that did not set it."
        )
        yield Table(_worded(tables.coverage_table(result.tables["calibrated_coverage"])), note)
    if not result.surveys:
        yield from _section("The analyses of Hu, Huang et al.", _paper_blocks(result))

    version = record["versions"]["frbsim"]
    yield Heading("For your paper")
    yield "A draft to check and edit. It does not repeat every warning: read those above."
    yield Verbatim(methods_paragraph(result, version), prose=True)
    yield "Cite the authors of your catalogue, and:"
    yield Verbatim(bibtex(version))
    yield Heading("Method")
    yield Bullets([_METHOD_TEXTS.get(name, name) for name in result.settings.methods])
    yield _ASSUMPTIONS
    yield Heading("How the table was read and analysed", 3)
    yield Bullets(result.details)


def _section(title: str, blocks: Iterator[Block]) -> list[Block]:
    """Nothing, not even the heading, if it would be empty."""
    body = list(blocks)
    return [Heading(title), *body] if body else []


def _energy_blocks(result: Reconstruction) -> Iterator[Block]:
    if (forms := result.tables.get("energy_forms")) is not None:
        yield Heading(f"Named forms, above {energy_tables.lower_energy_text(forms)}", 3)
        yield Table(energy_tables.forms_table(forms), energy_tables.FORMS_KEY)
    yield from index_plates(result)
    if (recipes := result.tables.get("energy_recipes")) is not None:
        yield Heading("The usual recipes", 3)
        yield Table(energy_tables.recipes_table(recipes), energy_tables.RECIPES_KEY)
    yield from _stored_tables(result, _RATE_TABLES)


def _side_by_side_blocks(result: Reconstruction) -> Iterator[Block]:
    yield Heading("The methods side by side")
    if len(headlines := tables.headline_table(result.summary)):
        yield Table(_worded(headlines), tables.side_by_side_key(result.summary), unfolded=True)
    if "peak_models" in result.tables:
        yield Heading("The flexible method with each model of the peak frequency", 3)
        yield Table(_worded(tables.peak_model_table(result.tables["peak_models"])))
    if len(result.tables.get("models", ())) > 1:
        yield Heading("The joint method with each number of components", 3)
        note = (
            "The simplest model within 2 of the lowest BIC is chosen. "
            "The spread between models is part of the answer."
        )
        yield Table(_worded(tables.model_table(result.tables["models"])), note)
    yield Heading("Every quantity", 3)
    every = tables.headline_table(result.summary, None)
    named = _worded(every).assign(**{"In summary.csv": every["quantity"]})
    yield Table(named, tables.INTERVAL_KEY)


def _check_blocks(result: Reconstruction) -> Iterator[Block]:
    if (checks := result.tables.get("checks")) is not None:
        checks = checks.sort_values(
            "method", key=lambda x: x != result.settings.leading_method, kind="stable"
        )
        outcome = checks["passed"].map({True: "pass", False: "fail"})
        shown = checks[["method", "check"]].assign(
            outcome=outcome, p=checks["p_value"], verdict=checks["verdict"]
        )
        note = "P is from simulated catalogues, so it cannot go below one over their number."
        yield Table(_worded(tables.plain_table(shown)), note, unfolded=True)
    yield from check_plates(result)
    yield from roll_off_plates(result)
    yield from _stored_tables(result, _CHECK_TABLES)


def _paper_blocks(result: Reconstruction) -> Iterator[Block]:
    yield from paper_plates(result)
    yield from _stored_tables(result, _ANALYSIS_TABLES)
    if "energy_fits" in result.tables and (texts := doubts(result.tables["energy_fits"])):
        yield Bullets(texts, alarming=True)


def _stored_tables(result: Reconstruction, shown: _Shown) -> Iterator[Block]:
    for name, (title, columns) in shown.items():
        if name in result.tables:
            table = result.tables[name][columns.split()] if columns else result.tables[name]
            yield Heading(title, 3)
            yield Table(_worded(tables.plain_table(table)), f"In full: tables/{name}.csv")


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    """With words for the names in its heads, and in the columns that list quantities."""
    listing = [name for name in ("quantity", "x", "y") if name in table]
    heads = {x: in_words(x) for x in table if x.removesuffix(SUFFIX) not in METHODS}
    return table.assign(**{x: table[x].map(in_words) for x in listing}).rename(columns=heads)
