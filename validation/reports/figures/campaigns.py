"""A campaign's figures: recovered against true, bias, coverage, ranks, and what hours buy."""

import textwrap
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from reconstruct.results import Support, quantity_of
from validation.campaigns.ranks import LEVELS, ecdf_counts, simultaneous_band
from validation.campaigns.scores import FAMILY_FALSE_ALARM
from validation.campaigns.trials.rows import BURST_ENERGY, INTERVALS
from validation.reports.figures.style import (
    PAGE_WIDTH_INCHES,
    Plate,
    as_text,
    method_colour,
    panels,
    plain_log_ticks,
)
from validation.reports.tables.text_tables import of_users, share_ends
from validation.reports.text.conclusion import own_names

_RECOVERED = {
    "total_energy_erg": "total energy (erg)",
    "energy_loss": "energy loss",
    "out_of_band_count": "bursts out of band",
}
_ACROSS_SCENARIOS = (
    ("total_fluence_jy_ms_mhz", "median_ratio", "Total energy,\nestimate / truth (median)", 1),
    ("total_fluence_jy_ms_mhz", "coverage90", "Total energy,\n90% coverage", 0.9),
    (BURST_ENERGY, "rmse", "Chipped burst's energy,\nRMSE (dex)", 0),
)
# The fluences repeat the energies, and the in-band loss is exact.
_NOT_DRAWN = ("total_fluence_jy_ms_mhz", "peak_in_band_fluence_jy_ms_mhz", "in_band_energy_loss")
_HIGHEST_RATIO = 1e3
_MOST_POINTS = 1000
_MOST_PANELS = 9
_STROKES = ("o-", "s--", "^:", "D-.", "v-", "P--")


def overview_plate(summary: pd.DataFrame) -> Plate:
    labels = list(summary["scenario"].unique())
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 1.2 + 0.3 * len(labels)), layout="constrained")
    for axes, (quantity, score, title, ideal) in zip(
        figure.subplots(1, 3, sharey=True), _ACROSS_SCENARIOS, strict=True
    ):
        rows = summary[summary["quantity"] == quantity]
        if score == "median_ratio":
            rows = rows.assign(
                median_ratio=rows[score].clip(upper=_HIGHEST_RATIO),
                median_ratio_mcse=rows["median_ratio_mcse"].where(rows[score] < _HIGHEST_RATIO),
            )
        _draw_dots(axes, rows, "scenario", labels, _with_ends(rows, score), ideal)
        axes.set_xlabel(title)
        if score == "median_ratio" and len(rows):
            axes.set(xscale="log", xlim=(rows[score].min() / 1.3, rows[score].max() * 1.3))
            few_decades = rows[score].max() / rows[score].min() < 100
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5) if few_decades else (1,)),
                major_formatter=StrMethodFormatter("{x:g}"),
                minor_formatter=NullFormatter(),
            )
    _add_legend(figure, summary)
    caption = (
        "Bars are Monte Carlo standard errors, and for coverage 95% intervals. "
        f"Ratios above {_HIGHEST_RATIO:g} are drawn at that value."
    )
    return Plate("scenarios", "The scenarios side by side", caption, figure)


def scenario_plates(name: str, summary: pd.DataFrame, trials: pd.DataFrame) -> Iterator[Plate]:
    """`name` begins each figure's file name; both tables hold one scenario."""
    trials = trials.dropna(subset="truth")
    if trials.empty:
        return
    yield from _recovered_plates(name, trials.assign(quantity=own_names(trials)))
    drawn = summary[~own_names(summary).isin(_NOT_DRAWN) & summary["rmse"].notna()]
    if len(drawn):
        yield _bias_plate(name, drawn)
    ranked = drawn.dropna(subset="rank_p")
    if len(ranked):
        yield _coverage_plate(name, ranked)
        yield _rank_plate(name, ranked, trials, tested=summary.groupby("method")["rank_p"].count())


def _recovered_plates(name: str, trials: pd.DataFrame) -> Iterator[Plate]:
    words = {x: text for x, text in _RECOVERED.items() if (trials["quantity"] == x).any()}
    words = {x: as_text(x) for x in of_users(trials)["quantity"].unique()[:_MOST_PANELS]} | words
    if not words:
        return
    figure, grid = panels(len(words), 3, (PAGE_WIDTH_INCHES, 2.4, 0.3))
    for axes, quantity in zip(grid, words, strict=True):
        rows = trials[(trials["quantity"] == quantity) & (trials["trial"] < _MOST_POINTS)]
        ceiling = _HIGHEST_RATIO * max(rows["truth"].max(), 1)
        for method, own in rows.groupby("method", sort=False):
            axes.plot(
                own["truth"],
                own["estimate"].clip(upper=ceiling),
                ".",
                markersize=2.5,
                alpha=0.6,
                color=method_colour(method),
            )
        ends = rows["truth"].agg(["min", "max"])
        axes.plot(ends, ends, color="black", linewidth=0.8)
        axes.set(xlabel=f"True {words[quantity]}", ylabel=f"Recovered {words[quantity]}")
        if quantity_of(quantity).support is Support.AMOUNT and ends["min"] > 0:
            axes.set(xscale="log", yscale="log")
            if ends["max"] < 30 * ends["min"]:
                ticks = np.geomspace(ends["min"], ends["max"], 7)[1::2]
                axes.set_xticks(ticks, [f"{x:.2e}".replace("e+", "e") for x in ticks])
                axes.set_xticks([], minor=True)
    _add_legend(figure, trials)
    caption = (
        "A point is a catalogue, and the line is equality. "
        f"Estimates over {_HIGHEST_RATIO:g} times the largest truth are drawn at that height."
    )
    yield Plate(f"{name}-recovered", "Recovered against true", caption, figure)


def _bias_plate(name: str, summary: pd.DataFrame) -> Plate:
    labels = list(summary["quantity"].unique())
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 1 + 0.16 * len(labels)), layout="constrained")
    axes = figure.subplots()
    _draw_dots(axes, summary, "quantity", labels, _with_ends(summary, "bias", summary["rmse"]), 0)
    axes.set(xlabel="Bias / RMSE", xlim=(-1.1, 1.1))
    _add_legend(figure, summary)
    caption = (
        "At 0 an estimate only scatters; at ±1 all its error is bias. "
        "Bars are Monte Carlo standard errors."
    )
    return Plate(f"{name}-bias", "Bias", caption, figure)


def _coverage_plate(name: str, summary: pd.DataFrame) -> Plate:
    labels = list(summary["quantity"].unique())
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 1 + 0.16 * len(labels)), layout="constrained")
    for axes, level in zip(figure.subplots(1, len(INTERVALS), sharey=True), INTERVALS, strict=True):
        covered = _with_ends(summary, f"coverage{level}")
        _draw_dots(axes, summary, "quantity", labels, covered, level / 100)
        axes.set_xlabel(f"Coverage of the {level}% interval")
        axes.xaxis.set_major_locator(MaxNLocator(4))
    _add_legend(figure, summary)
    caption = (
        "Bars are 95% intervals. A small count's interval includes its ends, "
        "so it covers more than stated."
    )
    return Plate(f"{name}-coverage", "Coverage", caption, figure)


def _rank_plate(name: str, summary: pd.DataFrame, trials: pd.DataFrame, tested: pd.Series) -> Plate:
    figure, grid = panels(len(summary), 5, (PAGE_WIDTH_INCHES, 1.05, 0.8), sharex=True)
    ranks_of = trials.groupby(["method", "quantity"])["rank"]
    for axes, row in zip(grid, summary.itertuples(), strict=True):
        ranks = ranks_of.get_group((row.method, row.quantity)).dropna().to_numpy()
        low, high = simultaneous_band(len(ranks), FAMILY_FALSE_ALARM / tested[row.method])
        axes.fill_between(LEVELS, low - LEVELS, high - LEVELS, color="0.85", linewidth=0)
        axes.plot(LEVELS, ecdf_counts(ranks) / len(ranks) - LEVELS, color=method_colour(row.method))
        axes.set_title(as_text(str(row.quantity).replace(": ", ":\n")), fontsize=6)
        axes.tick_params(labelsize=6)
    figure.supxlabel("Rank of the truth in the posterior", fontsize=8)
    figure.supylabel("Cumulative share − uniform", fontsize=8)
    _add_legend(figure, summary)
    caption = (
        "If a method is calibrated, all its curves stay inside their bands at once, "
        "19 times in 20. "
        "That is guaranteed only for truths drawn from the prior; "
        "for one fixed truth it is a guide."
    )
    return Plate(f"{name}-ranks", "Ranks", caption, figure)


def _with_ends(rows: pd.DataFrame, score: str, per: pd.Series | float = 1) -> pd.DataFrame:
    """A score, and the two ends of its bar."""
    if score in {f"coverage{level}" for level in INTERVALS}:
        return share_ends(rows, score, rows["trials"])
    value, error = rows[score], rows[f"{score}_mcse"]
    return pd.concat([value, value - error, value + error], axis=1).div(per, axis=0)


def _draw_dots(
    axes: Axes, rows: pd.DataFrame, by: str, labels: list[str], scores: pd.DataFrame, ideal: float
) -> None:
    values, low, high = scores.to_numpy(dtype=float).T
    errors = np.nan_to_num(np.abs([values - low, high - values]), posinf=0)
    methods = list(rows["method"].unique())
    for i, method in enumerate(methods):
        own = (rows["method"] == method).to_numpy() & np.isfinite(values)
        at = rows[by][own].map(labels.index).to_numpy(dtype=float) + 0.22 * (
            i - (len(methods) - 1) / 2
        )
        axes.errorbar(
            values[own],
            at,
            xerr=errors[:, own],
            fmt="o",
            markersize=2.5,
            linewidth=0.8,
            color=method_colour(method),
        )
    axes.axvline(ideal, color="black", linewidth=0.6)
    axes.set_yticks(
        range(len(labels)), [as_text(textwrap.fill(label, 34)) for label in labels], fontsize=7
    )
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", color="0.92")


def _add_legend(figure: Figure, rows: pd.DataFrame) -> None:
    handles = [
        Line2D([], [], marker="o", linestyle="", color=method_colour(x), label=as_text(x))
        for x in rows["method"].unique()
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles))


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
