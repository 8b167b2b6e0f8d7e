"""One quantity's bias and coverage across a campaign's scenarios: as lines, a map or dots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from validation.campaigns.scores import MOST_MISSING
from validation.reports.figures.style import (
    COLUMN_WIDTH_INCHES,
    PAGE_WIDTH_INCHES,
    Look,
    Plate,
    add_legend,
    as_label,
    as_text,
    file_stem,
    looks_of,
    plain_log_ticks,
)
from validation.reports.tables.text_tables import share_ends
from validation.reports.text.campaign_paragraph import setting_words, value_text
from validation.reports.text.conclusion import bias_score, quantity_words
from validation.reports.text.formatting import with_error

_HIGHEST_RATIO = 1e3
_MOST_TICKS, _MOST_MAPS = 8, 4
_BARS = (
    "Bars are Monte Carlo standard errors for the bias, and 95% intervals for the coverage. "
    "Black lines mark no bias, and 90%."
)
_OPEN = " An open symbol or a * lacks over a tenth of its trials, which failed or gave no value."

# Each scenario's swept settings. A value that is not a number is its text.
Swept = Mapping[str, Mapping[str, float | str]]


def sweep_plate(name: str, rows: pd.DataFrame, swept: Swept) -> Plate:
    """`rows` are the scores of the quantity `name`, from `with_rivals`."""
    settings = pd.DataFrame([swept.get(x, {}) for x in rows["scenario"]], index=rows.index)
    settings = settings.loc[:, settings.nunique() > 1]
    distinct = len(settings.drop_duplicates()) == rows["scenario"].nunique()
    numeric = len(settings.select_dtypes("number").columns) == 1
    words, caption = quantity_words(name), _BARS
    if distinct and settings.shape[1] == 1 and numeric:
        figure = _lines(name, rows, settings.iloc[:, 0])
    elif distinct and settings.shape[1] == 2 and rows["rival"].nunique() <= _MOST_MAPS:
        figure = _maps(name, rows, settings)
        caption = "Each cell has its value, and beneath that its Monte Carlo standard error."
    else:
        score, ideal, label = bias_score(name)
        figure = dots(rows, "scenario", _with_ends(rows, score), ideal, f"{words},\n{label}")
    caption += _OPEN * bool((rows["missing"] > MOST_MISSING).any())
    if bare := [x for x, own in rows.groupby("rival") if own["coverage90"].isna().all()]:
        caption += f" There is no interval, and so no coverage, for {'; '.join(bare)}."
    if (rows["median_ratio"] > _HIGHEST_RATIO).any():
        caption += f" Ratios above {_HIGHEST_RATIO:g} are drawn at that value."
    return Plate(f"sweep-{file_stem(name)}", f"{words}: bias and coverage", caption, figure)


def _with_ends(rows: pd.DataFrame, score: str) -> pd.DataFrame:
    """A score, and the two ends of its bar."""
    if score == "coverage90":
        return share_ends(rows, score, rows["trials"])
    value, error = rows[score], rows[f"{score}_mcse"]
    ends = pd.concat([value, value - error, value + error], axis=1)
    return ends.clip(1 / _HIGHEST_RATIO, _HIGHEST_RATIO) if score == "median_ratio" else ends


def _lines(name: str, rows: pd.DataFrame, setting: pd.Series) -> Figure:
    score, ideal, label = bias_score(name)
    looks, values = looks_of(rows), np.unique(setting)
    is_log = values[0] > 0 and np.diff(np.log(values)).std() < np.diff(values).std() / values.mean()
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 4 + 0.07 * len(looks)), layout="constrained")
    bias, coverage = figure.subplots(2, sharex=True)
    scaled = np.log(setting) if is_log else setting
    for place, (rival, look) in enumerate(looks.items()):
        own = rows.loc[setting[rows["rival"] == rival].sort_values().index]
        # Side by side, so that one method's bars do not hide another's.
        at = scaled[own.index] + 0.012 * np.ptp(scaled) * (place - (len(looks) - 1) / 2)
        for axes, drawn in ((bias, score), (coverage, "coverage90")):
            _marks(axes, np.exp(at) if is_log else at, _with_ends(own, drawn), own, look)
    bias.axhline(ideal, color="black", linewidth=0.6, zorder=0)
    bias.set_ylabel(as_label(f"{quantity_words(name)},\n{label}", 30))
    if score == "median_ratio" and rows[score].max() > 5 * rows[score].min() > 0:
        bias.set_yscale("log")
        plain_log_ticks(bias.yaxis)
    coverage.axhline(0.9, color="black", linewidth=0.6, zorder=0)
    coverage.set(ylim=(-0.04, 1.04), ylabel="Coverage of the\n90% interval")
    coverage.yaxis.set_major_formatter(PercentFormatter(1))
    coverage.set(xscale="log" if is_log else "linear", xlabel=as_text(setting_words(setting.name)))
    if len(values) <= _MOST_TICKS:
        coverage.set_xticks(values, [as_label(value_text(x), 12) for x in values])
        coverage.minorticks_off()
    figure.align_ylabels()
    add_legend(figure, looks, 2)
    return figure


def _marks(
    axes: Axes, at: Any, ends: pd.DataFrame, rows: pd.DataFrame, look: Look, *, across: bool = False
) -> None:
    values, low, high = ends.to_numpy(dtype=float).T
    values, at = np.where(np.isfinite(values), values, np.nan), np.asarray(at, dtype=float)
    errors = np.nan_to_num(np.abs([values - low, high - values]), posinf=0)
    x, y = (values, at) if across else (at, values)
    bars: dict[str, Any] = {"xerr": errors, "linestyle": ""} if across else {"yerr": errors}
    axes.errorbar(x, y, elinewidth=0.7, **look | bars)
    few = (rows["missing"] > MOST_MISSING).to_numpy()
    hollow: Look = {"linestyle": "", "markerfacecolor": "white", "zorder": 3}
    axes.plot(x[few], y[few], **look | hollow)


def _maps(name: str, rows: pd.DataFrame, settings: pd.DataFrame) -> Figure:
    """A column for each method."""
    score, ideal, label = bias_score(name)
    rivals, (across, up) = rows["rival"].unique(), (settings[x] for x in settings)
    columns, lines = (
        list(np.unique(x) if pd.api.types.is_numeric_dtype(x) else x.unique()) for x in (across, up)
    )
    width = min(1.5 + len(rivals) * max(0.5 * len(columns), 1.6), PAGE_WIDTH_INCHES)
    figure = Figure(
        figsize=(width, 1 + 2 * min(max(0.38 * len(lines), 1.3), 3)), layout="constrained"
    )
    grid = figure.subplots(2, len(rivals), sharex=True, sharey=True, squeeze=False)
    reach = (rows[score] - ideal).abs().replace(np.inf, np.nan).max()
    panels = (
        (score, CenteredNorm(ideal, 2 * (min(reach, 1) if ideal else reach)), "RdBu_r", 1),
        ("coverage90", TwoSlopeNorm(90, -90, 130), "PuOr", 100),
    )
    roomy = width / len(rivals) / len(columns) > 0.4 and len(lines) <= _MOST_TICKS
    for line, (drawn, norm, colours, per) in zip(grid, panels, strict=True):
        for axes, rival in zip(line, rivals, strict=True):
            cells = np.full((len(lines), len(columns)), np.nan)
            for index, row in rows[rows["rival"] == rival].dropna(subset=drawn).iterrows():
                i, j = lines.index(up[index]), columns.index(across[index])
                cells[i, j], error = per * row[drawn], per * row[f"{drawn}_mcse"]
                text = with_error(cells[i, j], error).replace("-", "−").replace(" ± ", "\n±")
                text += "*" * (row["missing"] > MOST_MISSING)
                axes.text(j, i, text * roomy, ha="center", va="center", size=7.5)
            image = axes.imshow(cells, colours, norm, aspect="auto", origin="lower")
            axes.tick_params(length=0)
        title = as_label(f"{quantity_words(name)},\n{label}", 26)
        bar = figure.colorbar(image, ax=line, label=title if per == 1 else "90% coverage (%)")
        if per > 1:
            bar.ax.set(ylim=(0, 100), yticks=(0, 50, 90, 100))
    for axes, rival in zip(grid[0], rivals, strict=True):
        axes.set_title(as_label(rival, 22))
    for axis, values in ((grid[0, 0].xaxis, columns), (grid[0, 0].yaxis, lines)):
        places = range(0, len(values), len(values) // _MOST_TICKS + 1)
        axis.set_ticks(places, [as_label(value_text(values[k]), 8) for k in places])
    figure.supxlabel(as_text(setting_words(across.name)), size=9)
    figure.supylabel(as_text(setting_words(up.name)), size=9)
    return figure


def dots(rows: pd.DataFrame, by: str, biases: pd.DataFrame, ideal: float, title: str) -> Figure:
    """A line for each value of the column `by`. `biases` have the two ends of their bars."""
    labels, looks = list(rows[by].unique()), looks_of(rows)
    height = 1.2 + max(0.09 * len(looks), 0.2) * len(labels)
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, min(height, 60)), layout="constrained")
    bias, coverage = figure.subplots(1, 2, sharey=True)
    for axes, ends, best in (
        (bias, biases, ideal),
        (coverage, _with_ends(rows, "coverage90"), 0.9),
    ):
        for place, (rival, look) in enumerate(looks.items()):
            own = rows[rows["rival"] == rival]
            at = own[by].map(labels.index).to_numpy() + 0.7 * ((place + 0.5) / len(looks) - 0.5)
            _marks(axes, at, ends.loc[own.index], own, look, across=True)
        axes.axvline(best, color="black", linewidth=0.6, zorder=0)
        axes.set_yticks(np.arange(len(labels)) + 0.5, minor=True)
        axes.grid(axis="y", which="minor", color="0.9")
        axes.tick_params(axis="y", which="both", length=0)
    bias.xaxis.set_major_locator(MaxNLocator(5))
    if ideal and biases.iloc[:, 0].max() > 5 * biases.iloc[:, 0].min() > 0:
        bias.set_xscale("log")
        plain_log_ticks(bias.xaxis)
    bias.set_yticks(range(len(labels)), [as_label(x, 40) for x in labels], size=8)
    bias.set(ylim=(len(labels) - 0.5, -0.5), xlabel=as_label(title, 50))
    coverage.set(xlim=(-0.04, 1.04), xlabel="Coverage of the 90% interval")
    coverage.xaxis.set_major_formatter(PercentFormatter(1))
    add_legend(figure, looks, 4)
    return figure


def quantities_plate(name: str, rows: pd.DataFrame) -> Plate:
    """Every quantity of one scenario."""
    biases = _with_ends(rows, "bias").div(rows["rmse"], axis=0)
    figure = dots(
        rows.assign(what=rows["shown"].map(quantity_words)), "what", biases, 0, "Bias / RMSE"
    )
    caption = (
        f"At 0 an estimate only scatters; at ±1 all its error is bias. {_BARS} A small count's "
        "interval includes its ends, so it covers more than stated."
    ) + _OPEN * bool((rows["missing"] > MOST_MISSING).any())
    return Plate(f"{name}-scores", "Bias and coverage", caption, figure)
