"""Results go to standard output; progress and warnings to standard error."""

import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from validation.reports.text.formatting import aligned

RESULTS_FOLDER = Path("results")


def progress(text: str) -> None:
    # Threads announce their steps at once, and print would write the newline apart.
    sys.stderr.write(f"{text}\n")
    sys.stderr.flush()


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for text in warnings:
        progress(f"Warning: {text}")


def print_table(table: pd.DataFrame) -> None:
    print(aligned(table))


def print_location(folder: Path, report: bool) -> None:
    print(f"\nReport: {folder / 'report.html'}" if report else f"\nResults: {folder}")
