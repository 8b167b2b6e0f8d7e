"""The report of `frbsim compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from reconstruct.analyses.common_slopes import slope_differences
from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.comparison import comparison_plate
from validation.reports.figures.energy_function import overlay_plates
from validation.reports.pages.page import (
    Block,
    Bullets,
    Heading,
    Table,
    kept_figure,
    warning_blocks,
    write_page,
)
from validation.reports.tables.text_tables import (
    comparison_table,
    side_by_side_key,
    with_worded_rows,
)
from validation.reports.text.answer import answer_of
from validation.reports.text.comparison import slopes_key, slopes_table

_TITLE = "Results side by side"


def write_comparison_report(
    results: dict[str, Reconstruction], summary: pd.DataFrame, record: dict[str, Any], folder: Path
) -> None:
    answers = {label: answer_of(result) for label, result in results.items()}

    def blocks() -> Iterator[Block]:
        if texts := [f"{label}: {x}" for label, own in answers.items() for x in own.cautions]:
            yield Bullets(texts, alarming=True)
        yield from overlay_plates(results)
        slopes = slope_differences(results)
        key = slopes_key(slopes)
        yield Table(slopes_table(slopes), key, prominent=True) if len(slopes) else key
        yield _table(summary)
        if plate := comparison_plate(results):
            yield plate
        for label, answer in answers.items():
            yield Heading(label, 3)
            yield Bullets(answer.samples + answer.trust + answer.of_other_methods)
        yield from warning_blocks(record["warnings"])

    write_page(_TITLE, blocks(), record, folder)


def write_report_without_results(
    summary: pd.DataFrame, record: dict[str, Any], stored: Path, folder: Path
) -> None:
    """From the `stored` comparison alone, once its results have moved or changed."""
    remedy = "The results are no longer as they were compared; run `frbsim compare` again."
    kept = [kept_figure(stored, "populations", "The populations compared", remedy)]
    if (stored / "figures/energy_functions.png").is_file():
        kept.insert(0, kept_figure(stored, "energy_functions", "The functions compared", remedy))
    blocks = [_table(summary), *kept, *warning_blocks(record["warnings"])]
    write_page(_TITLE, blocks, record, folder)


def _table(summary: pd.DataFrame) -> Table:
    table = with_worded_rows(comparison_table(summary))
    return Table(table, side_by_side_key(summary), unfolded=True)
