"""What more hours would buy: the slope's precision, and the chance of a yes to each question."""

import textwrap
from collections.abc import Iterator
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from reconstruct.results.quantities import quantity_of
from validation.reports.figures.style import (
    PAGE_WIDTH_INCHES,
    Plate,
    as_text,
    method_colour,
    plain_log_ticks,
)

_STROKES = ("o-", "s--", "^:", "D-.", "v-", "P--")


def planning_plates(summary: pd.DataFrame, needed: pd.DataFrame) -> Iterator[Plate]:
    """A panel for each quantity that `hours_needed` found a goal for."""
    if needed.empty:
        return
    panels = needed.groupby("quantity", sort=False)
    columns = 3 if panels.ngroups in (3, 5, 6) else min(panels.ngroups, 2)
    lines = -(-panels.ngroups // columns)
    size = PAGE_WIDTH_INCHES * min(columns, 2) / 2, 0.5 + 2.3 * lines
    figure = Figure(figsize=size, layout="constrained")
    grid = iter(figure.subplots(lines, columns, squeeze=False).flat)
    strokes, handles = dict(zip(needed["series"].unique(), cycle(_STROKES))), {}
    for (name, goals), axes in zip(panels, grid, strict=False):
        rows = summary[summary["quantity"] == name].dropna(subset="hours").sort_values("hours")
        asks = rows["share_yes"].notna().any()
        for (series, method), own in rows.groupby(["series", "method"], sort=False):
            if asks:
                y = own["share_yes"]
                errors = (y - own["share_yes_low"]).abs(), (own["share_yes_high"] - y).abs()
            else:
                y, errors = own["width90"] / 2, (own["width90_mcse"].fillna(0) / 2,) * 2
            look: dict = {"fmt": strokes.get(series, "x"), "color": method_colour(str(method))}
            label = f"{method}, {series}" if len(strokes) > 1 else str(method)
            handles[as_text(label)] = axes.errorbar(own["hours"], y, errors, ms=3, lw=0.9, **look)
        axes.axhline(goals["goal"].iloc[0], color="black", linewidth=0.6)
        axes.set(xscale="log", xlabel="Hours observed")
        axes.set_title(as_text(textwrap.fill(quantity_of(str(name)).heading, 26)), loc="left")
        if asks:
            axes.set(ylim=(-0.03, 1.03), ylabel="Share of trials that answer yes")
        else:
            axes.set(yscale="log", ylabel="Half of the 90% interval")
            plain_log_ticks(axes.yaxis, steps=(1, 1.5, 2, 3, 5, 7))
        plain_log_ticks(axes.xaxis)
    for unused in grid:
        unused.set_axis_off()
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=2)
    caption = (
        "Level black lines are the goals. A width is the median over trials, with its Monte Carlo "
        "standard error, and a share has its 95% interval."
    )
    yield Plate("planning", "What the hours buy", caption, figure)
