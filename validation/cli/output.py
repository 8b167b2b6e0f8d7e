"""The one way in which a command writes its folder, and speaks.

Results go to standard output; progress and warnings to standard error.
"""

import sys
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from validation.storage.damage import Run
from validation.storage.folders import REPORT_FILE, Files, claimed, locked, staged, write_files
from validation.storage.records import earlier_run, read_run

_RESULTS_FOLDER = Path("results")


@dataclass(frozen=True)
class Output:
    """The options that say where and what a command writes."""

    out: Path | None
    force: bool
    report: bool

    def folder(self, default_name: str) -> Path:
        return self.out or _RESULTS_FOLDER / default_name

    def publish(
        self,
        folder: Path,
        record: Run,
        files: Files,
        text: str,
        *,
        same: Iterable[str],
        inputs: Collection[Path],
        restated: Callable[[Any], Any] = lambda settings: settings,
        **at_hand: Any,
    ) -> None:
        """Claim the folder, write it, and print the results' `text` and the warnings.

        An earlier run is replaced unasked if its record has the `same` keys' values.
        """
        identity = {key: record[key] for key in ("kind", *same)}
        names = [*files, *[REPORT_FILE] * self.report]
        with claimed(folder, identity, names, force=self.force, inputs=inputs, restated=restated):
            write_folder(folder, record, files, inputs, report=self.report, **at_hand)
        self.conclude(folder, text, record["warnings"])

    def conclude(self, folder: Path, text: str, warnings: Iterable[str]) -> None:
        print(text)
        print_warnings(warnings)
        print(f"\nReport: {folder / REPORT_FILE}" if self.report else f"\nResults: {folder}")


def write_folder(
    folder: Path,
    record: Run,
    files: Files,
    inputs: Collection[Path],
    *,
    report: bool,
    **at_hand: Any,
) -> None:
    """All of the files and any report, or nothing. The folder must be claimed."""
    with staged(folder, record, inputs=inputs) as scratch:
        write_files(files, scratch)
        if report:
            _draw(scratch, record, scratch, **at_hand)


def redraw(folder: Path) -> Path:
    """Returns the report's file."""
    if not earlier_run(folder):
        read_run(folder)  # which refuses it, before a lock is left there
    with locked(folder), staged(folder, record := read_run(folder), keep_others=True) as scratch:
        _draw(folder, record, scratch)
    return folder / REPORT_FILE


def _draw(stored: Path, record: Run, target: Path, **at_hand: Any) -> None:
    from validation.reports.pages.folders import write_report  # matplotlib is slow to import

    write_report(stored, record, target, **at_hand)


def progress(text: str) -> None:
    # Threads announce their steps at once, and print would write the newline apart.
    sys.stderr.write(f"{text}\n")
    sys.stderr.flush()


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for text in warnings:
        progress(f"Warning: {text}")
