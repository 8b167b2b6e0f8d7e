"""`frbsim report`."""

from collections.abc import Callable
from pathlib import Path

from frbsim.support.errors import InputError
from reconstruct.catalogues import read_own_csv
from validation.campaigns.running import runner
from validation.cli.commands import comparing, forecasting, measuring, simulating, timing
from validation.cli.console import print_location
from validation.reports.pages.result import write_result_report
from validation.reports.pages.short_pages import (
    redraw_forecast_report,
    redraw_spectra_report,
    write_campaign_report,
    write_comparison_report,
    write_report_without_results,
    write_simulation_report,
)
from validation.storage import result_folder
from validation.storage.damage import TRIALS_FILE, damaged
from validation.storage.folders import Run, locked, staged
from validation.storage.records import earlier_run, read_run


def _result(folder: Path, record: Run, scratch: Path) -> None:
    write_result_report(result_folder.load_result(folder), record, scratch)


def _campaign(folder: Path, record: Run, scratch: Path) -> None:
    if not (folder / TRIALS_FILE).exists():
        raise damaged(folder / TRIALS_FILE, "is missing", record)
    write_campaign_report(runner.load_campaign(folder), record, scratch)


def _simulation(folder: Path, record: Run, scratch: Path) -> None:
    write_simulation_report(read_own_csv(folder / "truth.csv"), record, scratch)


def _comparison(folder: Path, record: Run, scratch: Path) -> None:
    summary = read_own_csv(folder / "comparison.csv")
    if results := comparing.compared_results(folder, record):
        write_comparison_report(results, summary, record, scratch)
    else:
        write_report_without_results(summary, record, folder, scratch)


_WRITERS: dict[str, Callable[[Path, Run, Path], None]] = {
    result_folder.KIND: _result,
    runner.KIND: _campaign,
    simulating.KIND: _simulation,
    comparing.KIND: _comparison,
    forecasting.KIND: redraw_forecast_report,
    timing.KIND: timing.draw,
    measuring.KIND: redraw_spectra_report,
}


def run(folder: Path) -> None:
    redraw(folder)
    print_location(folder, report=True)


def redraw(folder: Path) -> None:
    kind = (earlier_run(folder) or read_run(folder))["kind"]
    if kind not in _WRITERS:
        raise InputError(f"{folder} was made by `frbsim {kind}`, which this version does not know.")
    with locked(folder), staged(folder, record := read_run(folder), keep_others=True) as scratch:
        _WRITERS[kind](folder, record, scratch)
