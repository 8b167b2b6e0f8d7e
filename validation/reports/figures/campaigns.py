"""A campaign's figures: ranks, and what hours buy."""

import math
import textwrap
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from reconstruct.results import quantity_of
from validation.campaigns.ranks import LEVELS, ecdf_counts, simultaneous_band
from validation.campaigns.scores import FAMILY_FALSE_ALARM
from validation.reports.figures.style import (
    PAGE_WIDTH_INCHES,
    Plate,
    add_legend,
    as_text,
    looks_of,
    method_colour,
    panels,
    plain_log_ticks,
)

_STROKES = ("o-", "s--", "^:", "D-.", "v-", "P--")
_RANK_COLUMNS, _RANK_ROW_INCHES = 5, 1.0
_RANK_REACH = 2.0  # the vertical scale, in units of the widest band


def rank_plate(name: str, summary: pd.DataFrame, trials: pd.DataFrame, tested: pd.Series) -> Plate:
    """Its panels share one scale and are placed by hand: a layout engine takes seconds for them."""
    ranks_of = trials.groupby(["method", "quantity"], observed=True)["rank"]
    looks, curves = looks_of(summary.assign(rival=summary["method"])), []
    for row in summary.itertuples():
        ranks = ranks_of.get_group((row.method, row.quantity)).dropna().to_numpy()
        band = simultaneous_band(len(ranks), FAMILY_FALSE_ALARM / tested[row.method])
        curves.append(np.array([*band, ecdf_counts(ranks) / len(ranks)]) - LEVELS)
    reach = min(_RANK_REACH * np.abs(np.array(curves)[:, :2]).max(), 1.05)
    tick = float(f"{0.6 * reach:.1g}")
    rows, legend_rows = math.ceil(len(summary) / _RANK_COLUMNS), math.ceil(len(looks) / 4)
    above_inches, below_inches = 0.35 + 0.15 * legend_rows, 0.45
    inches = rows * _RANK_ROW_INCHES + above_inches + below_inches
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, inches))
    grid = figure.add_gridspec(
        rows,
        _RANK_COLUMNS,
        left=0.08,
        right=0.985,
        bottom=below_inches / inches,
        top=1 - above_inches / inches,
        wspace=0.14,
        hspace=0.4,
    )
    for place, (row, (low, high, found)) in enumerate(
        zip(summary.itertuples(), curves, strict=True)
    ):
        axes = figure.add_subplot(grid[place], xlim=(0, 1), ylim=(-reach, reach))
        axes.fill_between(LEVELS, low, high, color="0.85", linewidth=0)
        axes.plot(LEVELS, found, color=looks[row.method]["color"])
        axes.set_title(as_text(str(row.quantity).replace(": ", ":\n")), fontsize=7, pad=3)
        for axis, ticks, is_outer in (
            (axes.xaxis, (0, 0.5, 1), place + _RANK_COLUMNS >= len(summary)),
            (axes.yaxis, (-tick, 0, tick), place % _RANK_COLUMNS == 0),
        ):
            if is_outer:
                axis.set_ticks(ticks, [f"{x:g}".replace("-", "−") for x in ticks], size=7)
            axis.set_visible(is_outer)
    figure.supxlabel("Rank of the truth in the posterior", fontsize=9)
    figure.supylabel("Cumulative share − uniform", fontsize=9, x=0.01)
    add_legend(figure, looks, 4)
    caption = (
        "If a method is calibrated, all its curves stay inside their bands at once, "
        "19 times in 20. "
        "That is guaranteed only for truths drawn from the prior; "
        "for one fixed truth it is a guide."
    )
    return Plate(f"{name}-ranks", "Ranks", caption, figure)


def planning_plates(summary: pd.DataFrame, needed: pd.DataFrame) -> Iterator[Plate]:
    """A panel for each quantity that `hours_needed` found a goal for."""
    if needed.empty:
        return
    asked = needed.groupby("quantity", sort=False)
    columns = 3 if asked.ngroups in (3, 5, 6) else min(asked.ngroups, 2)
    inches = PAGE_WIDTH_INCHES * min(columns, 2) / 2, 2.3, 0.5
    figure, grid = panels(asked.ngroups, columns, inches)
    strokes = dict(zip(needed["series"].unique(), cycle(_STROKES)))
    handles: dict[str, Any] = {}
    for (name, goals), axes in zip(asked, grid, strict=True):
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
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=2)
    caption = (
        "Level black lines are the goals. A width is the median over trials, with its Monte Carlo "
        "standard error, and a share has its 95% interval."
    )
    yield Plate("planning", "What the hours buy", caption, figure)
