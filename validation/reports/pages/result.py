"""A reconstruction's report: the answer first, then what supports it, then the paper's analyses."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from reconstruct.analyses.energy_fits import doubts
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import estimator_of
from reconstruct.results import labelled
from validation.reports.figures.registry import PAPER_FIGURES, drawn, of_survey
from validation.reports.figures.style import Plate
from validation.reports.pages import page
from validation.reports.pages.page import Block, Bullets, Heading, Table
from validation.reports.pages.rates_report import sessions_table, waiting_blocks
from validation.reports.tables import text_tables as tables
from validation.reports.tables.latex import results_table
from validation.reports.text import rates_and_epochs
from validation.reports.text.answer import Answer, answer_of
from validation.reports.text.findings import own_table
from validation.reports.text.formatting import in_words
from validation.reports.text.methods_paragraph import bibtex, methods_paragraph

_ASSUMPTIONS = (
    "Every correction for the band assumes Gaussian spectra. "
    "σ is a standard deviation, not a FWHM. Energies are isotropic."
)
_PAPER_ASSUMES = (
    "The paper and joint methods also assume a sharp threshold, edges where the spectrum crosses "
    "it, and exact measurements."
)
_PAPER_LEFT_OUT = (
    "For the method of Hu, Huang et al., with their statistics, tables and figures, run with "
    "--method all and another --out."
)


def report_title(result: Reconstruction) -> str:
    survey = f" ({result.survey.name})" if result.survey.name else ""
    return f"Reconstruction of {result.name}{survey}"


def answer_blocks(answer: Answer) -> Iterator[Block]:
    yield from (Heading("The answer"), Bullets(answer.cautions, alarming=True))
    lead: list[Block] = [*answer.samples]
    for place, table in enumerate(shown := answer.tables, 1):
        lead.append(Table(table, answer.key * (place == len(shown)), prominent=True))
    lead += [Bullets(answer.remarks), Bullets(answer.warnings, alarming=True)]
    plate = next(drawn(answer.parts[""].result, "energy_function"), None)
    yield from [page.Beside(lead, plate)] if plate else lead
    yield from (Heading("How far to trust it", 3), Bullets(answer.trust))


def report_blocks(result: Reconstruction, record: dict[str, Any]) -> Iterator[Block]:
    answer, version = answer_of(result), record["versions"]["frbsim"]
    yield from answer_blocks(answer)
    yield page.Fold("For your paper", list(_citation_blocks(answer, version)))
    for place, (name, part) in enumerate(answer.parts.items()):
        sections = {
            "The energy function": _energy_blocks(part.result, with_figure=bool(name)),
            "Rates, waiting times and epochs": _time_blocks(part.result),
            "Checks on the data": _check_blocks(part.result),
            "Calibration": _calibration_blocks(result) if not name else (),
            "The methods side by side": _side_by_side_blocks(
                part.result, [] if name else answer.of_other_methods
            ),
            "The analyses of Hu, Huang et al.": _paper_blocks(part.result),
        }
        for title, blocks in sections.items():
            if own := [of_survey(x, place, name) if isinstance(x, Plate) else x for x in blocks]:
                yield page.Fold(labelled(name, title), own)
    methods = Bullets([estimator_of(name).description for name in result.settings.methods])
    reading = Heading("How the table was read and analysed", 3), Bullets(result.details)
    paper = _PAPER_ASSUMES if result.settings.paper_analyses else _PAPER_LEFT_OUT
    yield page.Fold("Method", [methods, f"{_ASSUMPTIONS} {paper}", *reading])


def _citation_blocks(answer: Answer, version: str) -> Iterator[Block]:
    yield "A draft to check and edit, in LaTeX. It names a preset's own source and table."
    yield page.Verbatim(methods_paragraph(answer, version), prose=True)
    yield from ("The answer as a table:", page.Verbatim(results_table(answer)))
    yield from ("Cite the authors of your catalogue, and:", page.Verbatim(bibtex(version)))


def _calibration_blocks(result: Reconstruction) -> Iterator[Block]:
    if (coverage := result.tables.get("calibrated_coverage")) is not None:
        yield from drawn(result, "calibration")
        note = (
            "Coverage in percent, with 95% intervals. The calibrated coverage is measured on "
            "trials that did not set it."
        )
        yield Table(_worded(tables.coverage_table(coverage)), note, unfolded=True)


def _energy_blocks(result: Reconstruction, *, with_figure: bool) -> Iterator[Block]:
    if with_figure:
        yield from drawn(result, "energy_function")
    yield from drawn(result, "differential_energy_function", "frequencies")
    if len(forms := own_table(result, "energy_forms")):
        yield Heading(f"Named forms, above {tables.lower_energy_text(forms)}", 3)
        yield Table(tables.forms_table(forms), tables.FORMS_KEY)
    yield from drawn(result, "index_against_lower_energy")
    if len(recipes := own_table(result, "energy_recipes")):
        yield Heading("The usual recipes", 3)
        yield Table(tables.recipes_table(recipes), tables.RECIPES_KEY)


def _time_blocks(result: Reconstruction) -> Iterator[Block]:
    if len(epochs := own_table(result, "epochs")):
        yield Heading("Epochs", 3)
        yield from drawn(result, "epoch_functions")
        yield Table(
            rates_and_epochs.epochs_table(epochs), rates_and_epochs.EPOCHS_KEY, prominent=True
        )
        yield from (
            "Epoch {epoch}: MJD {start_mjd:.2f} to {end_mjd:.2f}, {count} bursts.".format_map(x)
            for x in own_table(result, "epoch_spans").to_dict("records")
        )
    if len(sessions := own_table(result, "sessions")):
        yield from (Heading("Sessions", 3), rates_and_epochs.sessions_sentence(sessions))
        yield from drawn(result, "session_rates")
        yield sessions_table(sessions)
    if len(variants := own_table(result, "weibull")):
        yield from waiting_blocks(variants, own_table(result, "wait_counts"))
    columns = "method counted bursts hours rate_per_hour q05 q95 extrapolated"
    yield from _stored(result, "burst_rate", "Rates with missed bursts put back", columns)


def _side_by_side_blocks(result: Reconstruction, remarks: list[str]) -> Iterator[Block]:
    yield Bullets(remarks)
    summary = result.own_rows(result.summary)
    if len(headlines := tables.with_worded_rows(tables.headline_table(summary))):
        yield Table(headlines, tables.side_by_side_key(summary, headlines), unfolded=True)
    if result.surveys and (alone := result.tables.get("alone")) is not None:
        yield Heading("Together and alone", 3)
        together = result.summary.query("method in @alone.method and survey in @alone.survey")
        both = pd.concat([together, alone.assign(survey=alone["survey"] + " alone")])
        note = "Uncalibrated. Every fit has the same priors, and each slope has its own range."
        yield Table(tables.survey_table(both, list(alone["quantity"].unique())), note)
    if len(models := own_table(result, "peak_models")):
        yield Heading("The flexible method with each model of the peak frequency", 3)
        yield Table(_worded(tables.model_table(models)))
    if len(models := own_table(result, "models")) > 1:
        yield Heading("The joint method with each number of components", 3)
        note = "The simplest within 2 of the lowest BIC is chosen. Their spread is an error too."
        yield Table(_worded(tables.model_table(models)), note)
    yield Heading("Every quantity", 3)
    every = tables.headline_table(summary, every=True)
    named = tables.with_worded_rows(every).assign(**{"In summary.csv": every.iloc[:, 0]})
    yield Table(named, tables.interval_key(named))


def _check_blocks(result: Reconstruction) -> Iterator[Block]:
    if len(checks := own_table(result, "checks")):
        checks = tables.most_trusted_first(checks)
        outcome = checks["passed"].map({True: "pass", False: "fail"})
        shown = checks[["method", "check"]].assign(
            outcome=outcome, p=checks["p_value"], verdict=checks["verdict"]
        )
        note = "P is from simulated catalogues, so it cannot go below one over their number."
        yield Table(_worded(tables.plain_table(shown)), note, unfolded=True)
    yield from drawn(result, "predictive-checks", "roll_off", "injections")
    yield from _stored(result, "sensitivity", "Other thresholds and minimum bandwidths")
    yield from _stored(result, "dominant_bursts", "The bursts that dominate the total")


def _paper_blocks(result: Reconstruction) -> Iterator[Block]:
    if not result.settings.paper_analyses:
        return
    yield from drawn(result, *PAPER_FIGURES)
    columns = "sample method x y tau_b null_q05 null_q95 verdict"
    yield from _stored(result, "correlations", "Correlations, beside selection alone", columns)
    columns = "bursts cell_mhz tolerance_q05 tolerance_median tolerance_q95 share_within_tolerance"
    yield from _stored(result, "threshold_tolerance", "Threshold tolerance (eq34)", columns)
    columns = "method sample model unit mu mu_q05 mu_q95 sigma sigma_q05 sigma_q95 shift verdict"
    yield from _stored(result, "energy_fits", "Log-normal fits to the energies", columns)
    if "energy_fits" in result.tables and (texts := doubts(result.tables["energy_fits"])):
        yield Bullets(texts, alarming=True)


def _stored(result: Reconstruction, name: str, title: str, columns: str = "") -> Iterator[Block]:
    """`columns` are those that fit on a page, unless all do."""
    if len(table := own_table(result, name)):
        shown = tables.plain_table(table[columns.split()] if columns else table)
        yield from (Heading(title, 3), Table(_worded(shown), f"In full: tables/{name}.csv"))


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    """With words for the names in its heads, and in the columns that list quantities."""
    listing = [name for name in ("quantity", "x", "y") if name in table]
    return table.assign(**{x: table[x].map(in_words) for x in listing}).rename(columns=in_words)
