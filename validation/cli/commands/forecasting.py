"""`frbsim forecast`."""

from pathlib import Path

from frbsim.instrument.survey import load_surveys, preset_names
from frbsim.support.errors import InputError
from frbsim.support.inputs import noting_inputs
from reconstruct.catalogues import write_csv
from reconstruct.forecasts import forecast
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, warn
from validation.reports.pages.short_pages import (
    FILE,
    FORECAST_KEY,
    forecast_table,
    heading,
    write_forecast_report,
)
from validation.storage.folders import REPORT_FILE, claimed, staged
from validation.storage.records import run_record
from validation.storage.result_folder import load_result

KIND = "forecast"


def run(
    folder: Path,
    names: list[str],
    hours: float | None,
    out: Path | None,
    *,
    seed: int,
    force: bool,
    report: bool,
) -> None:
    if not names:
        raise InputError(
            "Say which telescope to forecast for: --survey with a TOML file or a preset "
            f"({', '.join(preset_names())})."
        )
    with noting_inputs() as inputs:
        surveys = load_surveys(names)
    result = load_result(folder)
    inputs.add(folder)
    out = out or RESULTS_FOLDER / f"{folder.resolve().name}-forecast"
    # A forecast takes seconds, so another from the same result may replace it.
    identity = {"kind": KIND, "input_sha256": result.sha256}
    with claimed(out, identity, [FILE, *[REPORT_FILE] * report], force=force, inputs=inputs):
        found = forecast(result, surveys, hours, seed=seed)
        tables = {str(place): x.to_dict() for place, x in enumerate(surveys, 1)}
        record = run_record(KIND, {"surveys": tables}, seed, result.sha256, found.warnings)
        record |= {"input": result.name, "hours": found.hours, "notes": found.notes}
        with staged(out, record, inputs=inputs) as scratch:
            write_csv(found.summary, scratch / FILE)
            if report:
                write_forecast_report(found.summary, record, scratch)
    print(f"{heading(found.hours)}\n")
    print_table(forecast_table(found.summary))
    print("\n".join([FORECAST_KEY, "", *found.notes]))
    warn(found.warnings)
    print_location(out, report)
