"""The report of `frbsim spectra`."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from reconstruct.catalogues import read_own_csv
from reconstruct.spectra import SpectraResult
from validation.reports.figures.spectra import EXAMPLES_FIGURE, rank_plate, spectra_plates
from validation.reports.pages.page import (
    Block,
    Heading,
    Table,
    kept_figure,
    warning_blocks,
    write_page,
)
from validation.reports.tables.text_tables import spectra_table

_NOTE = (
    "From two FWHM and the full band. delta_bic is the best model's lead; "
    "under 6 it decides little."
)


def write_spectra_report(result: SpectraResult, record: dict[str, Any], folder: Path) -> None:
    _write(result.table, lambda: spectra_plates(result), record, folder)


def redraw_spectra_report(stored: Path, record: dict[str, Any], folder: Path) -> None:
    """From a `stored` folder, which has the tables but not the dynamic spectra."""
    table = read_own_csv(stored / "spectra.csv").fillna({"reason": ""})

    def figures() -> list[Block]:
        if (table["reason"] != "").all():
            return []
        examples = kept_figure(stored, *EXAMPLES_FIGURE, "`frbsim spectra` draws it afresh.")
        return [rank_plate(read_own_csv(stored / "fits.csv")), examples]

    _write(table, figures, record, folder)


def _write(
    table: pd.DataFrame,
    figures: Callable[[], Sequence[Block]],
    record: dict[str, Any],
    folder: Path,
) -> None:
    def blocks() -> Iterator[Block]:
        fitted = table["best_model"][table["reason"] == ""]
        best = ", ".join(f"{name} for {count}" for name, count in fitted.value_counts().items())
        yield f"Bursts found: {len(table)}. Fitted: {len(fitted)}. Best model: {best or 'none'}."
        yield from warning_blocks(record["warnings"])
        yield from figures()
        yield Heading("Bursts")
        yield Table(spectra_table(table), _NOTE)

    write_page("Spectral shapes", blocks(), record, folder)
