"""A fit against the data: the predictive checks, the roll-off in S/N, and any injections."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.special import expit, logit

from frbsim.instrument.catalogue import TYPES
from frbsim.instrument.selection import ln_snr, snr_terms
from frbsim.support.arrays import Floats
from reconstruct.checks.predictive import catalogue_snr
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE, NAIVE, PAPER
from validation.reports.figures.scatter import draw_points
from validation.reports.figures.style import (
    COLUMN_WIDTH_INCHES,
    PAGE_WIDTH_INCHES,
    Plate,
    mark_limits,
    method_colour,
    panels,
    plain_log_ticks,
)
from validation.reports.text.findings import EDGES, own_table

_COLOUR = FLEXIBLE.colour
_CEILING = "detection_ceiling"
_LEVELS = {0.9: "--", 0.5: "-", 0.1: ":"}


def check_plates(result: Reconstruction) -> Iterator[Plate]:
    if (table := own_table(result, "predictive")).empty:
        return
    checks = table.groupby("check", sort=False)
    columns = min(checks.ngroups, 3)
    inches = PAGE_WIDTH_INCHES * max(columns, 2) / 3, 2.15, 0.25
    figure, grid = panels(checks.ngroups, columns, inches)
    for (name, rows), axes in zip(checks, grid, strict=True):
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
        if name.endswith("edges"):
            mark_limits(axes, result.survey.telescope.band)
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


def roll_off_plates(result: Reconstruction) -> Iterator[Plate]:
    fitted = result.summary[result.summary["method"] == FLEXIBLE.name]
    fitted = fitted.set_index("quantity")["estimate"]
    names = ["detection_snr", "detection_softness", "detection_bandwidth_index"]
    if result.surveys or not set(names) <= set(fitted.index):
        return
    half, softness, index = fitted[names]
    snr, bandwidth_mhz = _snr_and_bandwidth(result, index)
    listed, whole_mhz = result.survey.catalogue.kind.columns, result.survey.telescope.band.width_mhz
    columns = 2 if listed else 1
    figure = Figure(figsize=(PAGE_WIDTH_INCHES * columns / 2, 2.9), layout="constrained")
    counts, *planes = figure.subplots(1, columns, squeeze=False)[0]

    ends = min(snr.min(), half * np.exp(-3 * softness)) / 1.2, max(snr.max(), 2 * half) * 1.2
    borders = np.geomspace(*ends, int(np.clip(1.5 * np.sqrt(len(snr)), 10, 50)))
    heights = np.histogram(snr, borders)[0]
    counts.stairs(heights, borders, fill=True, color=NAIVE.colour, alpha=0.6)
    counts.set(xscale="log", xlim=ends, xlabel="S/N, $q$", ylabel="Bursts")
    counts.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    chance, q = counts.twinx(), np.geomspace(*ends, 300)
    ceiling = fitted.get(_CEILING, result.survey.telescope.detection_ceiling or 1.0)
    best = {names[0]: half, names[1]: softness, _CEILING: ceiling}
    draws = result.draws[FLEXIBLE.name].reindex(columns=list(best)).dropna(how="all")
    halves, softnesses, ceilings = draws.fillna(best).to_numpy(dtype=float).T[..., None]
    if len(draws):
        band = np.quantile(ceilings * expit(np.log(q / halves) / softnesses), [0.05, 0.95], axis=0)
        chance.fill_between(q, *band, color=_COLOUR, alpha=0.35, linewidth=0)
    chance.plot(q, ceiling * expit(np.log(q / half) / softness), color=_COLOUR)
    chance.set(ylim=(0, 1.05), ylabel="Chance of being found, $P(q)$")
    plain_log_ticks(counts.xaxis)
    caption = (
        "The bursts' S/N (bars), and the chance that the search finds a burst (curve, with its 90% "
        "interval). S/N is scaled to the survey's threshold, so it need not be the search's own."
    )

    for axes in planes:
        draw_points(axes, bandwidth_mhz, snr * (bandwidth_mhz / whole_mhz) ** index)
        across = np.array([bandwidth_mhz.min() / 1.15, bandwidth_mhz.max() * 1.15])
        for level, line in _LEVELS.items():
            height = half * np.exp(softness * logit(level)) * (across / whole_mhz) ** index
            axes.plot(across, height, line, color=_COLOUR, label=f"{level * ceiling:.0%} found")
        axes.set(xscale="log", yscale="log", xlim=across, xlabel="Bandwidth in band (MHz)")
        axes.set_ylabel("S/N over the whole band")
        axes.legend(loc="upper left")
        plain_log_ticks(axes.xaxis)
        plain_log_ticks(axes.yaxis)
        caption += " Right: the faintest bursts should follow the lines of equal chance."
    crossings = PAPER.takes_edges_of(result.survey) and EDGES not in fitted.index
    if not result.usable.has_spectrum.all():
        caption += " Rows without a spectrum are not shown."
    if not (crossings or "sigma_mhz" in listed) and (listed or index):
        caption += " The table lacks the bandwidth that a search sees, so each S/N is approximate."
    yield Plate("roll_off", "The bursts against the fitted roll-off", caption, figure)


def injection_plates(result: Reconstruction) -> Iterator[Plate]:
    if (table := own_table(result, "injections")).empty:
        return
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 2.8), layout="constrained")
    axes, snr = figure.subplots(), table["snr"]
    axes.fill_between(snr, table["q05"], table["q95"], color=_COLOUR, alpha=0.35, linewidth=0)
    axes.plot(snr, table["expected"], color=_COLOUR, label="fitted")
    axes.plot(snr, table["found"], "o", markersize=3, color="black", label="measured")
    axes.set(
        xscale="log", ylim=(-0.03, 1.05), xlabel="S/N, $q$", ylabel="Share of injections found"
    )
    axes.legend(loc="lower right")
    plain_log_ticks(axes.xaxis)
    caption = (
        "The share of the injected bursts that the search found, in bins of S/N, beside what the "
        "fitted roll-off expects of the same injections, with its 90% range."
    )
    yield Plate("injections", "The measured completeness beside the fitted", caption, figure)


def _snr_and_bandwidth(result: Reconstruction, index: float) -> tuple[Floats, Floats]:
    """Of the bursts that have a spectrum."""
    catalogue, telescope = result.usable[result.usable.has_spectrum], result.survey.telescope
    if "sigma_mhz" not in result.survey.catalogue.kind.columns:
        snr = catalogue_snr(catalogue, telescope, index)
        return snr, np.maximum(catalogue.bandwidth_mhz, 0.02 * telescope.band.width_mhz)
    spectra = catalogue.extras["nu_centre_mhz"], catalogue.extras["sigma_mhz"]
    bandwidth_mhz = telescope.band.searched(*spectra)[1]
    terms = snr_terms(catalogue.window_fluence, bandwidth_mhz, catalogue.threshold_jy_ms, telescope)
    return np.exp(ln_snr(terms, index)), bandwidth_mhz
