"""The posterior predictive checks as a figure."""

import math
from collections.abc import Iterator

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from frbsim.instrument.catalogue import TYPES
from reconstruct.methods.reconstruction import Reconstruction
from validation.reports.figures.style import (
    BAND_COLOUR,
    PAGE_WIDTH_INCHES,
    Plate,
    method_colour,
    plain_log_ticks,
)
from validation.reports.text.findings import own_table


def check_plates(result: Reconstruction) -> Iterator[Plate]:
    if (table := own_table(result, "predictive")).empty:
        return
    checks = table.groupby("check", sort=False)
    columns = min(checks.ngroups, 3)
    lines = math.ceil(checks.ngroups / columns)
    size = PAGE_WIDTH_INCHES * max(columns, 2) / 3, 0.25 + 2.15 * lines
    figure = Figure(figsize=size, layout="constrained")
    panels = iter(figure.subplots(lines, columns, squeeze=False).flat)
    for (name, rows), axes in zip(checks, panels, strict=False):
        if name == "type counts":
            _draw_counts(axes, rows)
            continue
        _draw_residuals(axes, rows)
        axes.set(
            xlabel=name if name == "S/N" else f"{name.capitalize()} ({rows['unit'].iloc[0]})",
            ylabel="Cumulative share − data's",
        )
        if name in ("fluences", "S/N"):
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, steps=(1, 3))
        for limit in result.survey.telescope.band_mhz if name.endswith("edges") else ():
            axes.axvline(limit, color=BAND_COLOUR, linestyle="--", linewidth=0.8)
    for unused in panels:
        unused.set_axis_off()
    colours = {f"{x} model": method_colour(x) for x in table["method"].unique()} | {"data": "black"}
    handles = [Line2D([], [], color=colour, label=name) for name, colour in colours.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))
    caption = (
        "Catalogues simulated from each fit, against the real one. "
        "Bars and bands hold 90% of them. "
        "A model that fits keeps the black line inside its band. "
        "Any dashed lines are the band's limits."
    )
    yield Plate("predictive-checks", "Posterior predictive checks", caption, figure)


def _draw_counts(axes: Axes, rows: pd.DataFrame) -> None:
    methods = rows.groupby("method", sort=False)
    for i, (method, own) in enumerate(methods):
        at, colour = own["at"] + 0.25 * (i - (methods.ngroups - 1) / 2), method_colour(method)
        axes.vlines(at, own["q05"], own["q95"], color=colour)
        axes.plot(at, own["expected"], "o", markersize=2.5, color=colour)
    axes.hlines(own["observed"], own["at"] - 0.4, own["at"] + 0.4, color="black", linewidth=0.8)
    axes.set_xticks(
        range(len(TYPES)), [name.removesuffix("-chipped") for name in TYPES], rotation=30
    )
    axes.set_yscale("symlog", linthresh=10)
    axes.set(ylabel="Bursts", ylim=(0, 1.5 * max(rows["q95"].max(), rows["observed"].max())))


def _draw_residuals(axes: Axes, rows: pd.DataFrame) -> None:
    for method, own in rows.groupby("method", sort=False):
        low, middle, high = (own[name] - own["observed"] for name in ("q05", "expected", "q95"))
        axes.fill_between(
            own["at"], low, high, color=method_colour(method), alpha=0.25, linewidth=0
        )
        axes.plot(own["at"], middle, color=method_colour(method))
    axes.axhline(0, color="black", linewidth=0.8)
