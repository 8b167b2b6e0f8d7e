"""The reports of `campaign`, `simulate`, `compare`, `forecast` and `spectra`."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from frbsim.instrument.catalogue import FATES, TYPES
from reconstruct.analyses.common_slopes import slope_differences
from reconstruct.catalogues import read_own_csv
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.spectra import SpectraResult
from validation.campaigns.running.runner import Campaign
from validation.campaigns.scores import hours_needed
from validation.reports.figures.campaigns import overview_plate, planning_plates, scenario_plates
from validation.reports.figures.energy_function import overlay_plates
from validation.reports.figures.paper.planes import comparison_plate
from validation.reports.figures.spectra import EXAMPLES_FIGURE, rank_plate, spectra_plates
from validation.reports.figures.style import BAND_COLOUR, OTHER_COLOURS, PAGE_WIDTH_INCHES, Plate
from validation.reports.pages.page import (
    Block,
    Bullets,
    Heading,
    Table,
    kept_figure,
    warning_blocks,
    write_page,
)
from validation.reports.tables.text_tables import (
    SCORE_KEY,
    comparison_table,
    fate_table,
    of_users,
    score_table,
    side_by_side_key,
    slopes_key,
    slopes_table,
    spectra_table,
    survey_table,
    with_worded_rows,
)
from validation.reports.text.answer import answer_of
from validation.reports.text.conclusion import (
    KEY,
    conclusion,
    conclusion_table,
    has_conclusion,
    own_names,
    planning,
)

_FIRST_SHOWN = (
    *("total_energy_erg", "energy_loss", "burst_energy", "out_of_band_count"),
    *("cumulative_slope", "slope_maximum_likelihood", "slope_least_squares"),
)
_MOST_FAILURES = 50
_MOST_POINTS = 5000
_TITLE = "Results side by side"
FILE = "forecast.csv"
FORECAST_KEY = "Intervals are 90%, for one observing run. The survey with the most bursts is first."
_SPECTRA_KEY = (
    "From two FWHM and the full band. delta_bic is the best model's lead; "
    "under 6 it decides little."
)


def write_campaign_report(campaign: Campaign, record: dict[str, Any], folder: Path) -> None:
    write_page(f"Campaign {campaign.folder.resolve().name}", _blocks(campaign), record, folder)


def _blocks(campaign: Campaign) -> Iterator[Block]:
    summary = campaign.summary
    yield from warning_blocks(campaign.warnings)
    if plans := planning(summary):
        yield from (Heading("How many hours?"), Bullets(plans))
        yield from planning_plates(summary, hours_needed(summary))
    energies = summary["rmse"][summary["quantity"] == "burst_energy"]
    if summary["scenario"].nunique() > 1 and energies.notna().any():
        yield overview_plate(summary)
    for position, (label, rows) in enumerate(summary.groupby("scenario", sort=False), 1):
        yield Heading(f"Scenario: {label}")
        if has_conclusion(rows):
            yield from conclusion(rows)
            yield Table(conclusion_table(rows), KEY)
        first = own_names(rows).isin(_FIRST_SHOWN) | rows.index.isin(of_users(rows).index)
        first |= rows.reindex(columns=["share_yes"])["share_yes"].notna()
        yield Table(score_table(rows[first]), SCORE_KEY, unfolded=True)
        yield from scenario_plates(f"scenario-{position}", rows, campaign.rank_table(label))
        yield Heading("Every score", 3)
        yield Table(score_table(rows))
    if len(campaign.failures):
        failures = campaign.failures.head(_MOST_FAILURES)
        yield Heading("Failed trials")
        last_lines = failures["error"].map(lambda text: text.strip().rpartition("\n")[2])
        yield Table(failures.assign(error=last_lines), "In full: failures.csv")


def write_simulation_report(truth: pd.DataFrame, record: dict[str, Any], folder: Path) -> None:
    def blocks() -> Iterator[Block]:
        yield from warning_blocks(record["warnings"])
        yield Table(fate_table(truth), prominent=True)
        band_mhz = record["settings"]["survey"]["telescope"]["band_mhz"]
        yield _fate_plate(truth.head(_MOST_POINTS), band_mhz)

    write_page("A simulated catalogue", blocks(), record, folder)


def _fate_plate(truth: pd.DataFrame, band_mhz: list[float]) -> Plate:
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 3.6), layout="constrained")
    axes = figure.subplots()
    height, label = truth["total_fluence_jy_ms_mhz"], "Total fluence (Jy ms MHz)"
    if not np.isfinite(height).any():
        height, label = truth["nu_high_true_mhz"] - truth["nu_low_true_mhz"], "Bandwidth (MHz)"
    for i, fate in enumerate(FATES):
        if (own := truth["fate"] == fate).any():
            marker, colour = "." if fate in TYPES else "x", OTHER_COLOURS[i % len(TYPES)]
            points = truth["nu_peak_mhz"][own], height[own]
            axes.plot(*points, marker, markersize=3.5, color=colour, label=fate)
    for limit in band_mhz:
        axes.axvline(limit, color=BAND_COLOUR, linestyle="--", linewidth=0.8)
    axes.set(xlabel="Peak frequency (MHz)", ylabel=label, yscale="log")
    figure.legend(loc="outside right center")
    caption = (
        f"The first {len(truth)} emitted bursts. Dots were detected and crosses missed; "
        "dashed lines are the band's limits."
    )
    return Plate("fates", "Fates", caption, figure)


def write_comparison_report(
    results: dict[str, Reconstruction], summary: pd.DataFrame, record: dict[str, Any], folder: Path
) -> None:
    answers = {label: answer_of(result) for label, result in results.items()}

    def blocks() -> Iterator[Block]:
        if texts := [f"{label}: {x}" for label, own in answers.items() for x in own.cautions]:
            yield Bullets(texts, alarming=True)
        yield from overlay_plates(results)
        slopes = slope_differences(results)
        key = slopes_key(slopes)
        yield Table(slopes_table(slopes), key, prominent=True) if len(slopes) else key
        yield _table(summary)
        if plate := comparison_plate(results):
            yield plate
        for label, answer in answers.items():
            yield Heading(label, 3)
            yield Bullets(answer.samples + answer.trust + answer.of_other_methods)
        yield from warning_blocks(record["warnings"])

    write_page(_TITLE, blocks(), record, folder)


def write_report_without_results(
    summary: pd.DataFrame, record: dict[str, Any], stored: Path, folder: Path
) -> None:
    """From the `stored` comparison alone, once its results have moved or changed."""
    remedy = "The results are no longer as they were compared; run `frbsim compare` again."
    kept = [kept_figure(stored, "populations", "The populations compared", remedy)]
    if (stored / "figures/energy_functions.png").is_file():
        kept.insert(0, kept_figure(stored, "energy_functions", "The functions compared", remedy))
    blocks = [_table(summary), *kept, *warning_blocks(record["warnings"])]
    write_page(_TITLE, blocks, record, folder)


def _table(summary: pd.DataFrame) -> Table:
    table = with_worded_rows(comparison_table(summary))
    return Table(table, side_by_side_key(summary), unfolded=True)


def forecast_table(summary: pd.DataFrame) -> pd.DataFrame:
    return survey_table(summary.assign(extrapolated=False), None)


def heading(hours: float | None) -> str:
    return f"Forecast for {f'{hours:g} hours' if hours else 'as long as the source was observed'}"


def write_forecast_report(summary: pd.DataFrame, record: dict[str, Any], folder: Path) -> None:
    table = Table(forecast_table(summary), FORECAST_KEY, unfolded=True)
    blocks = [f"From the fit to {record['input']}.", table, *warning_blocks(record["warnings"])]
    blocks += [Heading("What it assumes"), Bullets(record["notes"])]
    write_page(heading(record["hours"]), blocks, record, folder)


def redraw_forecast_report(folder: Path, record: dict[str, Any], scratch: Path) -> None:
    write_forecast_report(read_own_csv(folder / FILE), record, scratch)


def write_spectra_report(result: SpectraResult, record: dict[str, Any], folder: Path) -> None:
    _write_spectra(result.table, lambda: spectra_plates(result), record, folder)


def redraw_spectra_report(stored: Path, record: dict[str, Any], folder: Path) -> None:
    """From a `stored` folder, which has the tables but not the dynamic spectra."""
    table = read_own_csv(stored / "spectra.csv").fillna({"reason": ""})

    def figures() -> list[Block]:
        if (table["reason"] != "").all():
            return []
        examples = kept_figure(stored, *EXAMPLES_FIGURE, "`frbsim spectra` draws it afresh.")
        return [rank_plate(read_own_csv(stored / "fits.csv")), examples]

    _write_spectra(table, figures, record, folder)


def _write_spectra(
    table: pd.DataFrame,
    figures: Callable[[], Sequence[Block]],
    record: dict[str, Any],
    folder: Path,
) -> None:
    def blocks() -> Iterator[Block]:
        fitted = table["best_model"][table["reason"] == ""]
        best = ", ".join(f"{name} for {count}" for name, count in fitted.value_counts().items())
        yield f"Bursts found: {len(table)}. Fitted: {len(fitted)}. Best model: {best or 'none'}."
        yield from warning_blocks(record["warnings"])
        yield from figures()
        yield Heading("Bursts")
        yield Table(spectra_table(table), _SPECTRA_KEY)

    write_page("Spectral shapes", blocks(), record, folder)
