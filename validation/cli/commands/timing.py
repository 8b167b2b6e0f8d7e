"""`frbsim rates`."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frbsim.support.inputs import noting_inputs
from reconstruct.analyses.rates import rates
from reconstruct.catalogues import read_own_csv, write_csv
from validation.cli.console import RESULTS_FOLDER, print_location, warn
from validation.cli.survey_options import optional_survey
from validation.reports.text.rates import rates_text
from validation.storage.folders import REPORT_FILE, Run, claimed, staged
from validation.storage.records import run_record
from validation.storage.result_folder import read_tables, write_tables

KIND = "rates"


def run(
    file: Path,
    log: Path,
    out: Path | None,
    reading: Mapping[str, Any],
    *,
    seed: int,
    force: bool,
    report: bool,
) -> None:
    """`reading` has the options that say how to read the table."""
    with noting_inputs() as inputs:
        survey = optional_survey(defaultdict(lambda: None, reading))
    inputs |= {file, log}
    found = rates(file, log, survey=survey, seed=seed)
    settings = {"reading": survey.to_dict(), "log": log.name}
    settings["log_sha256"] = hashlib.sha256(log.expanduser().read_bytes()).hexdigest()
    record = run_record(KIND, settings, seed, found.sha256, found.warnings)
    record |= {"input": found.name, "notes": found.notes, "tables": list(found.tables)}
    out = out or RESULTS_FOLDER / f"{file.name.split('.')[0]}-rates"
    identity = {key: record[key] for key in ("kind", "settings", "input_sha256")}
    names = ["summary.csv", *[REPORT_FILE] * report]
    with (
        claimed(out, identity, names, force=force, inputs=inputs),
        staged(out, record, inputs=inputs) as scratch,
    ):
        write_csv(found.summary, scratch / "summary.csv")
        write_tables(found.tables, scratch)
        if report:
            draw(scratch, record, scratch)
    print(rates_text(found.summary, found.tables, found.notes))
    warn(found.warnings)
    print_location(out, report)


def draw(folder: Path, record: Run, scratch: Path) -> None:
    from validation.reports.pages.rates import write_rates_report

    tables = read_tables(record["tables"], folder)
    write_rates_report(read_own_csv(folder / "summary.csv"), tables, record, scratch)
