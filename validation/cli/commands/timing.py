"""`frbsim rates`."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frbsim.support.inputs import noting_inputs
from reconstruct.analyses.rates import rates
from validation.cli.output import Output
from validation.cli.survey_options import optional_survey
from validation.reports.text.rates_and_epochs import rates_text
from validation.storage.records import run_record
from validation.storage.result_folder import table_files

KIND = "rates"


def run(file: Path, log: Path, reading: Mapping[str, Any], seed: int, output: Output) -> None:
    """`reading` has the options that say how to read the table."""
    with noting_inputs() as inputs:
        survey = optional_survey(reading)
    inputs |= {file, log}
    found = rates(file, log, survey=survey, seed=seed)
    settings = {"reading": survey.to_dict(), "log": log.name}
    settings["log_sha256"] = hashlib.sha256(log.expanduser().read_bytes()).hexdigest()
    record = run_record(KIND, settings, seed, found.sha256, found.warnings)
    record |= {"input": found.name, "notes": found.notes, "tables": list(found.tables)}
    out = output.folder(f"{file.name.split('.')[0]}-rates")
    files = table_files(found.tables) | {"summary.csv": found.summary}
    text = rates_text(found.summary, found.tables, found.notes)
    output.publish(out, record, files, text, same=["settings", "input_sha256"], inputs=inputs)
