"""`frbsim forecast`."""

from pathlib import Path

from frbsim.instrument.survey import load_surveys, preset_names
from frbsim.support.errors import InputError
from frbsim.support.inputs import noting_inputs
from reconstruct.forecasts import forecast
from validation.cli.output import Output
from validation.reports.tables.text_tables import FORECAST_KEY, forecast_heading, forecast_table
from validation.reports.text.formatting import aligned
from validation.storage.records import run_record
from validation.storage.result_folder import load_result

KIND = "forecast"


def run(folder: Path, names: list[str], hours: float | None, seed: int, output: Output) -> None:
    if not names:
        raise InputError(
            "Say which telescope to forecast for: --survey with a TOML file or a preset "
            f"({', '.join(preset_names())})."
        )
    with noting_inputs() as inputs:
        surveys = load_surveys(names)
    result = load_result(folder)
    inputs.add(folder)
    found = forecast(result, surveys, hours, seed=seed)
    tables = {str(place): x.to_dict() for place, x in enumerate(surveys, 1)}
    record = run_record(KIND, {"surveys": tables}, seed, result.sha256, found.warnings)
    record |= {"input": result.name, "hours": found.hours, "notes": found.notes}
    table = aligned(forecast_table(found.summary))
    text = "\n".join([forecast_heading(found.hours), "", table, FORECAST_KEY, "", *found.notes])
    out, files = output.folder(f"{folder.resolve().name}-forecast"), {"forecast.csv": found.summary}
    # A forecast takes seconds, so another from the same result may replace it.
    output.publish(out, record, files, text, same=["input_sha256"], inputs=inputs)
