"""`frbsim compare`."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from frbsim.support.errors import InputError
from reconstruct.analyses.common_slopes import slope_differences
from reconstruct.catalogues import write_csv
from reconstruct.methods.reconstruction import Reconstruction
from validation.cli.console import RESULTS_FOLDER, print_location, print_table, warn
from validation.reports.tables.text_tables import comparison_table, side_by_side_key, slopes_text
from validation.storage.damage import digest_of_result
from validation.storage.folders import REPORT_FILE, claimed, staged
from validation.storage.records import read_run, run_record
from validation.storage.result_folder import KIND as RESULT_KIND
from validation.storage.result_folder import load_result

KIND = "compare"


def run(folders: list[Path], out: Path | None, *, force: bool, report: bool) -> None:
    paths = list(dict.fromkeys(folder.resolve() for folder in folders))
    if len(paths) < 2:
        raise InputError("Give two or more different result folders to compare.")
    names = [path.name for path in paths]
    alike = len(set(names)) < len(names)
    labels = [f"{i}: {x}" for i, x in enumerate(names, 1)] if alike else names
    results = {label: load_result(path) for label, path in zip(labels, paths, strict=True)}
    summaries = {label: result.summary for label, result in results.items()}
    summary = pd.concat(summaries, names=["result"]).reset_index(level=0)
    if "survey" in summary:  # some are of several surveys
        summary["survey"] = summary["survey"].fillna("")
    slopes = slope_differences(results)
    warnings = [f"{label}: {text}" for label, result in results.items() for text in result.warnings]
    hashes = {label: result.sha256 for label, result in results.items()}
    record = run_record(KIND, {"results": labels}, None, hashes, warnings)

    out = out or RESULTS_FOLDER / "comparison"
    record["compared"] = {
        label: {"folder": _relative(path, out), "sha256": _digest(path)}
        for label, path in zip(labels, paths, strict=True)
    }
    identity = {key: record[key] for key in ("kind", "input_sha256")}
    files = ["comparison.csv", *[REPORT_FILE] * report]
    with (
        claimed(out, identity, files, force=force, inputs=paths),
        staged(out, record, inputs=paths) as scratch,
    ):
        write_csv(summary, scratch / "comparison.csv")
        if len(slopes):
            write_csv(slopes, scratch / "slopes.csv")
        if report:
            from validation.reports.pages.short_pages import write_comparison_report

            write_comparison_report(results, summary, record, scratch)
    print_table(comparison_table(summary))
    print(side_by_side_key(summary))
    print(f"\n{slopes_text(slopes)}")
    warn(warnings)
    print_location(out, report)


def compared_results(folder: Path, record: dict[str, Any]) -> dict[str, Reconstruction]:
    """The results behind a stored comparison; none unless all are as they were."""
    results = {}
    for label, entry in record.get("compared", {}).items():
        path = folder / entry["folder"]
        try:
            if _digest(path) != entry["sha256"]:
                return {}
        except InputError:
            return {}
        results[label] = load_result(path)
    return results


def _digest(result: Path) -> str:
    return digest_of_result(result, read_run(result, RESULT_KIND))


def _relative(path: Path, out: Path) -> str:
    """So that the folders can move together."""
    return os.path.relpath(path, out.resolve()) if path.drive == out.resolve().drive else str(path)
