"""The report of each kind of folder, drawn from what it holds."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from frbsim.instrument.band import Band
from frbsim.instrument.catalogue import FATES, TYPES
from frbsim.support.errors import InputError
from reconstruct.analyses.common_slopes import slope_differences
from reconstruct.catalogues import read_own_csv
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.spectra import SpectraResult
from validation.campaigns.running.runner import load_campaign
from validation.reports.figures.energy_function import overlay_plates
from validation.reports.figures.paper.planes import comparison_plate
from validation.reports.figures.spectra import EXAMPLES_FIGURE, example_plate, rank_plate
from validation.reports.figures.style import (
    OTHER_COLOURS,
    PAGE_WIDTH_INCHES,
    Plate,
    mark_limits,
)
from validation.reports.pages.campaign import campaign_blocks
from validation.reports.pages.page import (
    Block,
    Bullets,
    Heading,
    Table,
    kept_figure,
    warning_blocks,
    write_page,
)
from validation.reports.pages.rates_report import write_rates_report
from validation.reports.pages.result import report_blocks, report_title
from validation.reports.tables.text_tables import (
    FORECAST_KEY,
    comparison_table,
    fate_table,
    forecast_heading,
    forecast_table,
    side_by_side_key,
    slopes_key,
    slopes_table,
    spectra_table,
    with_worded_rows,
)
from validation.reports.text.answer import answer_of
from validation.reports.text.campaign_paragraph import scores_table
from validation.storage.damage import TRIALS_FILE, Run, damaged
from validation.storage.result_folder import load_result, read_tables, result_digest

_MOST_POINTS = 5000
_SPECTRA_KEY = (
    "From two FWHM and the full band. delta_bic is the best model's lead; "
    "under 6 it decides little."
)


def write_report(stored: Path, record: Run, target: Path, **at_hand: Any) -> None:
    """Write into `target` the report of the folder `stored`, whose run.json is `record`.

    A command gives what it has `at_hand`, which then need not be read back.
    """
    if record["kind"] not in _WRITERS:
        raise InputError(
            f"{stored} was made by `frbsim {record['kind']}`, which this version does not know."
        )
    _WRITERS[record["kind"]](stored, record, target, **at_hand)


def _result(stored: Path, record: Run, target: Path, result: Reconstruction | None = None) -> None:
    result = result or load_result(stored)
    write_page(report_title(result), report_blocks(result, record), record, target)


def _rates(stored: Path, record: Run, target: Path) -> None:
    tables = read_tables(record["tables"], stored)
    write_rates_report(read_own_csv(stored / "summary.csv"), tables, record, target)


def _campaign(stored: Path, record: Run, target: Path) -> None:
    if not (stored / TRIALS_FILE).exists():
        raise damaged(stored / TRIALS_FILE, "is missing", record)
    done = load_campaign(stored)
    write_page(f"Campaign {stored.resolve().name}", campaign_blocks(done), record, target)
    (target / "scores.tex").write_text(scores_table(done), encoding="utf-8")


def _simulation(stored: Path, record: Run, target: Path, truth: pd.DataFrame | None = None) -> None:
    bursts = read_own_csv(stored / "truth.csv") if truth is None else truth

    def blocks() -> Iterator[Block]:
        yield from warning_blocks(record["warnings"])
        yield Table(fate_table(bursts), prominent=True)
        band = Band(tuple(record["settings"]["survey"]["telescope"]["band_mhz"]))
        yield _fate_plate(bursts.head(_MOST_POINTS), band)

    write_page("A simulated catalogue", blocks(), record, target)


def _fate_plate(truth: pd.DataFrame, band: Band) -> Plate:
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
    mark_limits(axes, band)
    axes.set(xlabel="Peak frequency (MHz)", ylabel=label, yscale="log")
    figure.legend(loc="outside right center")
    caption = (
        f"The first {len(truth)} emitted bursts. Dots were detected and crosses missed; "
        "dashed lines are the band's limits."
    )
    return Plate("fates", "Fates", caption, figure)


def _comparison(
    stored: Path, record: Run, target: Path, results: dict[str, Reconstruction] | None = None
) -> None:
    summary = read_own_csv(stored / "comparison.csv")
    cells = with_worded_rows(comparison_table(summary))
    table = Table(cells, side_by_side_key(summary, cells), unfolded=True)
    compared = results or _compared_results(stored, record)

    def blocks() -> Iterator[Block]:
        if compared:
            yield from _comparison_blocks(compared, table)
        else:
            remedy = "The results are no longer as they were compared; run `frbsim compare` again."
            yield table
            if (stored / "figures/energy_functions.png").is_file():
                yield kept_figure(stored, "energy_functions", "The functions compared", remedy)
            yield kept_figure(stored, "populations", "The populations compared", remedy)
        yield from warning_blocks(record["warnings"])

    write_page("Results side by side", blocks(), record, target)


def _compared_results(stored: Path, record: Run) -> dict[str, Reconstruction]:
    """The results behind a stored comparison; none unless all are as they were."""
    entries = record.get("compared", {})
    try:
        if any(result_digest(stored / x["folder"]) != x["sha256"] for x in entries.values()):
            return {}
    except InputError:
        return {}
    return {label: load_result(stored / x["folder"]) for label, x in entries.items()}


def _comparison_blocks(results: dict[str, Reconstruction], table: Table) -> Iterator[Block]:
    answers = {label: answer_of(result) for label, result in results.items()}
    if texts := [f"{label}: {x}" for label, own in answers.items() for x in own.cautions]:
        yield Bullets(texts, alarming=True)
    yield from overlay_plates(results)
    slopes = slope_differences(results)
    key = slopes_key(slopes)
    yield Table(slopes_table(slopes), key, prominent=True) if len(slopes) else key
    yield table
    if plate := comparison_plate(results):
        yield plate
    for label, answer in answers.items():
        yield Heading(label, 3)
        yield Bullets(answer.samples + answer.trust + answer.of_other_methods)


def _forecast(stored: Path, record: Run, target: Path) -> None:
    cells = forecast_table(read_own_csv(stored / "forecast.csv"))
    blocks: list[Block] = [f"From the fit to {record['input']}."]
    blocks += [Table(cells, FORECAST_KEY, unfolded=True), *warning_blocks(record["warnings"])]
    blocks += [Heading("What it assumes"), Bullets(record["notes"])]
    write_page(forecast_heading(record["hours"]), blocks, record, target)


def _spectra(stored: Path, record: Run, target: Path, result: SpectraResult | None = None) -> None:
    """The folder has the tables, but only a fresh `result` has the dynamic spectra."""
    table = read_own_csv(stored / "spectra.csv").fillna({"reason": ""})

    def blocks() -> Iterator[Block]:
        fitted = table["best_model"][table["reason"] == ""]
        best = ", ".join(f"{name} for {count}" for name, count in fitted.value_counts().items())
        yield f"Bursts found: {len(table)}. Fitted: {len(fitted)}. Best model: {best or 'none'}."
        yield from warning_blocks(record["warnings"])
        if len(fitted):
            yield rank_plate(read_own_csv(stored / "fits.csv"))
            remedy = "`frbsim spectra` draws it afresh."
            yield example_plate(result) if result else kept_figure(stored, *EXAMPLES_FIGURE, remedy)
        yield from (Heading("Bursts"), Table(spectra_table(table), _SPECTRA_KEY))

    write_page("Spectral shapes", blocks(), record, target)


_WRITERS: dict[str, Callable[..., None]] = {
    "reconstruct": _result,
    "rates": _rates,
    "campaign": _campaign,
    "simulate": _simulation,
    "compare": _comparison,
    "forecast": _forecast,
    "spectra": _spectra,
}
