"""Recovered against true values: in a campaign, and in a calibration, with the real estimate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import CALIBRATED, estimator_of
from reconstruct.results import EnergyScale, Support, labelled, quantity_of
from validation.campaigns.inversion import scale_of
from validation.reports.figures.style import (
    COLUMN_WIDTH_INCHES,
    PAGE_WIDTH_INCHES,
    Look,
    Plate,
    add_legend,
    as_label,
    as_text,
    looks_of,
    method_colour,
    panels,
)
from validation.reports.text.conclusion import quantity_words

_HIGHEST_RATIO = 1e3
_MOST_POINTS, _MOST_PANELS = 1000, 9
_ONE_TRUTH = 0.1  # truths that spread less than this, over the estimates' spread, are drawn as one


def recovered_plate(name: str, trials: pd.DataFrame, quantities: Sequence[str]) -> Plate:
    """A panel for each quantity. `trials` are one scenario's, from `with_rivals`."""
    trials = trials[trials["shown"].isin(quantities) & (trials["trial"] < _MOST_POINTS)]
    one, looks = len(quantities) == 1, looks_of(trials)
    inches = (COLUMN_WIDTH_INCHES, 3, 0.4) if one else (PAGE_WIDTH_INCHES, 2.3, 0.3)
    figure, grid = panels(len(quantities), 1 if one else 3, inches)
    for axes, quantity in zip(grid, quantities, strict=True):
        rows = trials[trials["shown"] == quantity]
        truths = rows["truth"]
        estimates = rows["estimate"].clip(upper=_HIGHEST_RATIO * max(truths.abs().max(), 1))
        axes.set_title(as_label(quantity_words(quantity), 34), loc="left")
        if truths.std() <= _ONE_TRUTH * estimates.quantile([0.16, 0.84]).diff().iloc[1] / 2:
            borders = np.histogram_bin_edges(estimates, min(int(len(rows) ** 0.5) + 4, 30)).tolist()
            for rival, own in estimates.groupby(rows["rival"], sort=False, observed=True):
                line = {key: looks[str(rival)][key] for key in ("color", "linestyle")}
                axes.hist(own, borders, histtype="step", **line)
            axes.axvline(truths.median(), color="black", linewidth=0.8)
            axes.set(xlabel="Recovered", ylabel="Catalogues")
            continue
        for rival, own in estimates.groupby(rows["rival"], sort=False, observed=True):
            dots: Look = {"linestyle": "", "markersize": 3.2, "alpha": 0.8, "markeredgewidth": 0}
            axes.plot(truths[own.index], own, **looks[str(rival)] | dots)
        axes.plot(*[truths.agg(["min", "max"])] * 2, color="black", linewidth=0.8)
        axes.set(xlabel="True", ylabel="Recovered")
        _scaled(axes, quantity, min(truths.min(), estimates.min()))
    add_legend(figure, looks, 2 if one else 4)
    caption = (
        "A point is a catalogue, and the black line is equality. Where every catalogue has nearly "
        "one truth, that is the black line, across histograms of the estimates."
    )
    if (trials["estimate"] > _HIGHEST_RATIO * trials["truth"].abs().clip(lower=1)).any():
        caption += f" Estimates over {_HIGHEST_RATIO:g} times the truth are drawn at that height."
    title = f"{quantity_words(quantities[0])}: recovered" if one else "Recovered"
    return Plate(name, f"{title} against true", caption, figure)


def _scaled(axes: Axes, quantity: str, lowest: float) -> None:
    """Log axes for what spans decades, with few enough labels for a small panel."""
    is_log = quantity_of(quantity).support in (Support.AMOUNT, Support.POSITIVE) and lowest > 0
    if is_log:
        axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        steps = (1,) if not is_log or high > 100 * low else (1, 2, 5) if high < 15 * low else (1, 3)
        wide = is_log and high > 4 * low
        axis.set(major_locator=LogLocator(subs=steps) if wide else MaxNLocator(3 if is_log else 5))
        axis.set(major_formatter=FuncFormatter(_tick), minor_locator=NullLocator())


def _tick(value: float, _: int) -> str:
    return as_label(f"{value:.5g}".replace("e+", "e"), 20).replace("-", "−")


def calibration_plates(result: Reconstruction) -> Iterator[Plate]:
    """Of the leading method's headline numbers, and of a user's."""
    if (points := result.tables.get("calibration_points")) is None or "method" not in points:
        return
    lines = result.tables["calibrated_coverage"].set_index(["method", "quantity"])
    rows = {
        (x["method"], labelled(x.get("survey", ""), x["quantity"])): x
        for x in result.summary.to_dict("records")
    }
    other = "jy_ms_mhz" if EnergyScale.of(result.survey).unit == "erg" else "erg"
    groups = [
        (method, name, own)
        for (method, name), own in points.groupby(["method", "quantity"], sort=False)
        if estimator_of(method).is_users
        or (method == result.settings.leading_method and not name.endswith(other))
    ][:_MOST_PANELS]
    if not groups:
        return
    columns = 2 if len(groups) in (1, 2, 4) else 3
    figure, grid = panels(len(groups), columns, (PAGE_WIDTH_INCHES, 6.6 / columns, 0.1))
    for axes, (method, name, own) in zip(grid, groups, strict=True):
        line, real = lines.loc[method, name], rows[method, name]["estimate"]
        calibrated, (there, back) = rows[method + CALIBRATED, name], scale_of(name)
        axes.plot(own["truth"], own["estimate"], ".", color=method_colour(method), markersize=3)
        value, low, high = (calibrated[x] for x in ("estimate", "q05", "q95"))
        with np.errstate(all="ignore"):
            reach = pd.Series(there(np.append(own["truth"], [low, high]))).replace(-np.inf, np.nan)
            x = np.linspace(reach.min(), reach.max())
            axes.plot(back(x), back(x), ":", color="0.5", linewidth=0.8)
            axes.plot(back(x), back(line["alpha"] + line["beta"] * x), "k", linewidth=0.9)
        axes.axhline(real, color="#0072B2", linewidth=0.9, linestyle="--")
        if np.isfinite(value):
            axes.axvline(value, color="#0072B2", linewidth=0.9)
        if np.isfinite(low):
            axes.axvspan(low, high, color="#0072B2", alpha=0.12, linewidth=0)
        text = f"{method}\nβ = {line['beta']:.2f} ± {line['beta_mcse']:.2f}"
        text += "" if np.isfinite(value) else "\nnot calibrated"
        axes.text(0.04, 0.96, as_text(text), transform=axes.transAxes, va="top", size=8)
        axes.set(xlabel="Injected", ylabel="Recovered")
        axes.set_title(as_label(quantity_words(name), 36), loc="left")
        _scaled(axes, name, min(own["truth"].min(), own["estimate"].min()))
    caption = (
        "A point is a simulated catalogue like the real one. The black line is fitted to them, and "
        "its slope β is the share of the answer that the data fix; the dotted line is equality. "
        "The real estimate (dashed) meets the black line at the calibrated value (upright), whose "
        "90% interval is shaded."
    )
    yield Plate("calibration", "Recovered against injected", caption, figure)
