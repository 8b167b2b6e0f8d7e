"""`frbsim compare`."""

import os
from pathlib import Path

import pandas as pd

from frbsim.support.errors import InputError
from frbsim.support.notices import Notice
from reconstruct.analyses.common_slopes import slope_differences
from validation.cli.output import Output
from validation.reports.tables.text_tables import comparison_table, side_by_side_key, slopes_text
from validation.reports.text.formatting import aligned
from validation.storage.folders import Files
from validation.storage.records import run_record
from validation.storage.result_folder import load_result, result_digest

KIND = "compare"


def run(folders: list[Path], output: Output) -> None:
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
    warnings = [
        Notice.of(text, text=f"{label}: {text}", survey="")
        for label, result in results.items()
        for text in result.warnings
    ]
    hashes = {label: result.sha256 for label, result in results.items()}
    record = run_record(KIND, {"results": labels}, None, hashes, warnings)

    out = output.folder("comparison")
    record["compared"] = {
        label: {"folder": _relative(path, out), "sha256": result_digest(path)}
        for label, path in zip(labels, paths, strict=True)
    }
    files: Files = {"comparison.csv": summary} | ({"slopes.csv": slopes} if len(slopes) else {})
    cells = comparison_table(summary)
    lines = [aligned(cells), side_by_side_key(summary, cells), "", slopes_text(slopes)]
    text = "\n".join(lines)
    output.publish(out, record, files, text, same=["input_sha256"], inputs=paths, results=results)


def _relative(path: Path, out: Path) -> str:
    """So that the folders can move together."""
    return os.path.relpath(path, out.resolve()) if path.drive == out.resolve().drive else str(path)
