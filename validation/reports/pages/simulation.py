"""A simulation's report: what became of every burst."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from frbsim.instrument.catalogue import FATES, TYPES
from validation.reports.figures.style import BAND_COLOUR, OTHER_COLOURS, PAGE_WIDTH_INCHES, Plate
from validation.reports.pages.page import Block, Table, warning_blocks, write_page
from validation.reports.tables.text_tables import fate_table

_MOST_POINTS = 5000


def write_simulation_report(truth: pd.DataFrame, record: dict[str, Any], folder: Path) -> None:
    def blocks() -> Iterator[Block]:
        yield from warning_blocks(record["warnings"])
        yield Table(fate_table(truth), prominent=True)
        band_mhz = record["settings"]["survey"]["telescope"]["band_mhz"]
        yield _fate_plate(truth.head(_MOST_POINTS), band_mhz)

    write_page("A simulated catalogue", blocks(), record, folder)


def _fate_plate(truth: pd.DataFrame, band_mhz: list[float]) -> Plate:
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 3.6), layout="constrained")
    axes = figure.subplots()
    height, label = truth["total_fluence_jy_ms_mhz"], "Total fluence (Jy ms MHz)"
    if not np.isfinite(height).any():
        height, label = truth["nu_high_true_mhz"] - truth["nu_low_true_mhz"], "Bandwidth (MHz)"
    for i, fate in enumerate(FATES):
        if (own := truth["fate"] == fate).any():
            marker, colour = "." if fate in TYPES else "x", OTHER_COLOURS[i % len(TYPES)]
            points = truth["nu_peak_mhz"][own], height[own]
            axes.plot(*points, marker, markersize=3.5, color=colour, label=fate)
    for limit in band_mhz:
        axes.axvline(limit, color=BAND_COLOUR, linestyle="--", linewidth=0.8)
    axes.set(xlabel="Peak frequency (MHz)", ylabel=label, yscale="log")
    figure.legend(loc="outside right center")
    caption = (
        f"The first {len(truth)} emitted bursts. Dots were detected and crosses missed; "
        "dashed lines are the band's limits."
    )
    return Plate("fates", "Fates", caption, figure)
