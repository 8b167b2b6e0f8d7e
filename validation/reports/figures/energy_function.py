"""The fitted population: its energy function, that function's index, and its peak frequencies."""

from collections.abc import Iterator
from itertools import cycle
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.analyses.rates import poisson_interval
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE, NAIVE
from reconstruct.results import EnergyScale
from validation.reports.figures.style import (
    BAND_COLOUR,
    COLUMN_WIDTH_INCHES,
    OTHER_COLOURS,
    PAGE_WIDTH_INCHES,
    Plate,
    around,
    as_text,
    energy_symbol,
    mark_limits,
    shade_band,
)
from validation.reports.text.findings import is_band_corrected, leading_rows, own_table

_COLOUR = FLEXIBLE.colour
_INCOMPLETE = "0.93"
_MARGIN = 1.25
_LN_BIN = 0.2 * np.log(10)
_SURVEY_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#555555")
_MOST_DRAWS, _MOST_POINTS = 200, 3000
_BAND_MARGIN = 0.3  # of the bands' span, at each side


def cumulative_plates(result: Reconstruction) -> Iterator[Plate]:
    table = own_table(result, "energy_function")
    if len(table) < 2:
        return
    scale, hours = EnergyScale.of(result.survey), result.survey.telescope.hours_observed
    unit, per, corrected = scale.unit_text, hours or 1.0, is_band_corrected(result)
    letter, x = energy_symbol(unit), table[scale.name].to_numpy()
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 4.1), layout="constrained")
    counts, shares = figure.subplots(2, sharex=True, height_ratios=(3.4, 1))

    seen = _observed(result, scale)
    above = np.arange(len(seen), 0, -1)
    limits = min(x[0], np.quantile(seen, 0.02)) / _MARGIN, max(x[-1], seen[-1]) * _MARGIN
    steps = np.append(seen[0] / 1e3, seen), np.append(above[0], above) / per
    counts.step(*steps, where="pre", color=NAIVE.colour, label="observed, all bursts")
    where = "in any band" if result.surveys else "in band"
    legend = f"corrected, peak {where},\n" if corrected else "corrected for completeness,\n"
    _draw_band(counts, x, table, "count", per, f"{legend}90% interval")
    form = _draw_best_form(counts, result, scale, per)
    top = max(table["count_q95"].max(), len(seen))
    counts.set(xscale="log", yscale="log", xlim=limits, ylim=(0.5 / per, 2 * top / per))
    if hours:
        counts.set_ylabel(rf"Rate $R(\!>\!{letter})$ (h$^{{-1}}$)")
        side = counts.secondary_yaxis("right", (lambda y: y * per, lambda y: y / per))
        side.set_ylabel(rf"$N(\!>\!{letter})$ in {hours:.4g} h")
    else:
        counts.set_ylabel(rf"Bursts $N(\!>\!{letter})$")
    counts.legend(loc="best", handlelength=1.6)
    _title_with_caution(counts, result)

    _draw_band(shares, x, table, "completeness", 1.0, "")
    shares.set(ylim=(0, 1.08), yticks=(0, 0.5, 1), ylabel="Completeness")
    shares.set_xlabel(f"{scale.word.capitalize()} ${letter}$ ({unit})")
    shares.axhline(0.5, color="0.6", linewidth=0.5, linestyle=":")
    for axes in (counts, shares):
        _shade_incomplete(axes, result, scale)
    _readable_decades(shares)
    figure.align_ylabels()

    meaning = (
        f"the bursts that peak {where}, with the {scale.word} of their whole spectra, and with "
        "those that the search missed put back"
        if corrected
        else "the same with the bursts that the search missed put back. The table has no spectra, "
        "so nothing is corrected for the band"
    )
    caption = (
        f"Steps: every detected burst, at its observed "
        f"{scale.word}. Curve and band: {meaning}. {form}Beneath is the share of them that is "
        "found; in any grey region it is under a half. The bands are uncalibrated."
    )
    yield Plate("energy_function", f"The cumulative {scale.word} function", caption, figure)


def differential_plates(result: Reconstruction) -> Iterator[Plate]:
    table = own_table(result, "energy_function")
    if len(table) < 2:
        return
    scale = EnergyScale.of(result.survey)
    letter, x = energy_symbol(scale.unit_text), table[scale.name].to_numpy()
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 3.1), layout="constrained")
    axes = figure.subplots()
    _draw_band(axes, x, table, "count_per_dex", np.log(10), "corrected, 90% interval")

    seen = np.log(_observed(result, scale))
    borders = np.arange(seen[0], seen[-1] + 1.001 * _LN_BIN, _LN_BIN)
    counts = np.histogram(seen, borders)[0]
    centres, counts = np.exp(borders[:-1] + _LN_BIN / 2)[counts > 0], counts[counts > 0]
    errors = np.abs(poisson_interval(counts) - counts)
    look: dict = {"fmt": "o", "markersize": 2.5, "linewidth": 0.7, "color": NAIVE.colour}
    axes.errorbar(centres, counts / _LN_BIN, errors / _LN_BIN, label="observed", **look)
    top = max(table["count_per_dex_q95"].max() / np.log(10), counts.max() / _LN_BIN)
    limits = min(x[0], centres[0]) / _MARGIN, max(x[-1], centres[-1]) * _MARGIN
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=(0.1, 4 * top))
    axes.set_xlabel(f"{scale.word.capitalize()} ${letter}$ ({scale.unit_text})")
    axes.set_ylabel(rf"Bursts ${{\rm d}}N/{{\rm d}}\,\ln {letter}$")
    axes.legend(loc="upper right", handlelength=1.6)
    _shade_incomplete(axes, result, scale)
    _title_with_caution(axes, result)
    _readable_decades(axes)
    caption = (
        f"Curve and band: the corrected number of bursts for each unit of ln {letter}, for the "
        "same bursts as the cumulative function, uncalibrated. Points: every detected burst, at "
        f"its observed {scale.word}, in bins of 0.2 dex with 90% Poisson intervals; an empty "
        "bin has none. In any grey region under half of the bursts are found."
    )
    title = f"The differential {scale.word} function"
    yield Plate("differential_energy_function", title, caption, figure)


def overlay_plates(results: dict[str, Reconstruction]) -> Iterator[Plate]:
    """Several results' cumulative functions, in the unit of the first that has one."""
    drawn = {k: x for k, x in results.items() if len(own_table(x, "energy_function")) > 1}
    if not drawn:
        return
    scale = EnergyScale.of(next(iter(drawn.values())).survey)
    drawn = {
        name: x
        for name, x in drawn.items()
        if EnergyScale.of(x.survey).name == scale.name and not x.is_absurd()
    }
    labels = [
        as_text(name, 40) + " (no band correction)" * (not is_band_corrected(x))
        for name, x in drawn.items()
    ]
    curves = [
        (own_table(x, "energy_function"), x.survey.telescope.hours_observed) for x in drawn.values()
    ]
    caption = "Each is of the bursts that peak in its own band, so a wider band lies higher."
    if absent := [name for name in results if name not in drawn]:
        caption += f" Left out, having no sound function in this unit: {', '.join(absent)}."
    if curves:
        title = f"The {scale.word} functions compared"
        yield _overlaid("energy_functions", title, caption, labels, curves, scale)


def epoch_plates(result: Reconstruction) -> Iterator[Plate]:
    if (functions := own_table(result, "epoch_functions")).empty:
        return
    spans, scale = own_table(result, "epoch_spans"), EnergyScale.of(result.survey)
    names, curves = [], []
    for x in spans.itertuples():
        names.append(f"Epoch {x.epoch}: MJD {x.start_mjd:.1f} to {x.end_mjd:.1f}")
        own = functions[functions["epoch"].astype(str) == str(x.epoch)]
        curves.append((own, None if pd.isna(x.hours) else x.hours))
    caption = "Each runs from where a tenth of its bursts are found up to its brightest."
    yield _overlaid(
        "epoch_functions", f"Each epoch's {scale.word} function", caption, names, curves, scale
    )


def _overlaid(
    name: str,
    title: str,
    remark: str,
    labels: list[str],
    curves: list[tuple[pd.DataFrame, float | None]],
    scale: EnergyScale,
) -> Plate:
    """Each curve is a table of an energy function, with its hours."""
    as_rates = all(hours for _, hours in curves)
    figure = Figure(figsize=(0.7 * PAGE_WIDTH_INCHES, 3.6), layout="constrained")
    axes, letter, lines = figure.subplots(), energy_symbol(scale.unit_text), []
    for (table, hours), colour in zip(curves, cycle(OTHER_COLOURS)):
        per = (hours if as_rates else None) or 1.0
        lines += _draw_band(axes, table[scale.name].to_numpy(), table, "count", per, "", colour)
    axes.set(xscale="log", yscale="log")
    axes.set_xlabel(f"{scale.word.capitalize()} ${letter}$ ({scale.unit_text})")
    axes.set_ylabel(
        rf"Rate $R(\!>\!{letter})$ (h$^{{-1}}$)" if as_rates else rf"Bursts $N(\!>\!{letter})$"
    )
    legend = axes.legend(lines, ["-"] * len(lines), loc="lower left")
    # Set afterwards, since matplotlib drops a label that starts with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    _readable_decades(axes)
    caption = f"The corrected cumulative functions, with uncalibrated 90% intervals. {remark}"
    caption += "" if as_rates else " They are counts, because not every one has its hours."
    return Plate(name, title, caption, figure)


def index_plates(result: Reconstruction) -> Iterator[Plate]:
    table = own_table(result, "index_against_lower_energy")
    if table.empty:
        return
    scale = EnergyScale.of(result.survey)
    lower, index = f"lower_{scale.name}", table["differential_index"]
    figure = Figure(figsize=(COLUMN_WIDTH_INCHES, 2.6), layout="constrained")
    axes = figure.subplots()
    errors = index - table["q05"], table["q95"] - index
    axes.errorbar(table[lower], index, errors, fmt="o", markersize=3.5, color=_COLOUR)
    start = own_table(result, "energy_forms")[lower].iloc[0]
    axes.axvline(start, color="0.4", ls=":", linewidth=0.8)
    axes.set(xscale="log", xlabel=f"Lower {scale.word} ({scale.unit_text})")
    axes.set_xlim(table[lower].min() / 1.5, table[lower].max() * 1.5)
    axes.set_ylabel("Differential index")
    side = axes.secondary_yaxis("right", (lambda y: 1 - np.asarray(y),) * 2)
    side.set_ylabel("Cumulative slope")
    _title_with_caution(axes, result)
    _readable_decades(axes)
    caption = (
        f"A single power law, fitted above each lower {scale.word}, with 90% intervals. A drift "
        "tells against one power law. Level points do not prove one: they share bursts. "
        "The dotted line is where the named forms start."
    )
    title = f"The index against the lower {scale.word}"
    yield Plate("index_against_lower_energy", title, caption, figure)


def _observed(result: Reconstruction, scale: EnergyScale) -> np.ndarray:
    """Every survey's bursts, faintest first, on the first survey's flux scale."""
    fluences = [x.usable.window_fluence / x.flux_scale for x in result.parts.values()]
    seen = np.sort(np.concatenate(fluences)) * scale.per_fluence
    return seen[seen > 0]


def _title_with_caution(axes: Axes, result: Reconstruction) -> None:
    """A figure travels without its report."""
    if result.is_absurd():
        axes.set_title("Absurd fit: do not quote", color=BAND_COLOUR, weight="bold")
    elif not is_band_corrected(result):
        axes.set_title("Not corrected for the band", color=BAND_COLOUR, weight="bold")


def _shade_incomplete(axes: Axes, result: Reconstruction, scale: EnergyScale) -> None:
    if half := leading_rows(result)["estimate"].get(f"half_complete_{scale.name}"):
        axes.axvspan(axes.get_xlim()[0] / 10, half, color=_INCOMPLETE, linewidth=0, zorder=0)


def _draw_band(
    axes: Axes,
    x: np.ndarray,
    table: pd.DataFrame,
    name: str,
    per: float,
    legend: str,
    colour: str = _COLOUR,
) -> list[Line2D]:
    low, high = table[f"{name}_q05"] / per, table[f"{name}_q95"] / per
    axes.fill_between(x, low, high, color=colour, alpha=0.35, linewidth=0)
    return axes.plot(x, table[name] / per, color=colour, linewidth=1.5, label=legend)


def _draw_best_form(axes: Axes, result: Reconstruction, scale: EnergyScale, per: float) -> str:
    """Returns the caption's sentence on it."""
    if (curves := own_table(result, "energy_form_curves")).empty:
        return ""
    best = own_table(result, "energy_forms").iloc[0]
    curve, clear = curves[curves["form"] == best["form"]], best["ranking"] == "best"
    remark = "\n(ruled out)" if best["ranking"] == "ruled out" else "\n(others fit too)"
    legend = as_text(best["form"]) + ("" if clear else remark)
    axes.plot(curve[scale.name], curve["count"] / per, "k--", linewidth=0.9, label=legend)
    if best["delta_aic"]:
        return "Dashed: the named form that was chosen. "
    return f"Dashed: the best named form{'' if clear else ', though not by a clear margin'}. "


def _readable_decades(axes: Axes) -> None:
    """Under two decades, powers of ten alone may leave the axis without a scale."""
    axes.xaxis.set_minor_formatter(NullFormatter())
    decades = np.ptp(np.log10(axes.get_xlim()))
    if decades < 2:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if decades > 1 else (1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(_with_power))


def _with_power(value: float, _: int) -> str:
    digit, power = f"{value:.0e}".split("e")
    if abs(int(power)) < 5:
        return f"{value:g}"
    factor = "" if digit == "1" else rf"{digit}{{\times}}"
    return f"${factor}10^{{{int(power)}}}$"


def frequency_plates(result: Reconstruction) -> Iterator[Plate]:
    if not result.surveys:
        return
    scale, telescope = EnergyScale.of(result.survey), result.survey.telescope
    limits, unit = np.maximum(around(telescope.band, _BAND_MARGIN), 0), scale.unit_text
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 4.6), layout="constrained")
    density, plane = figure.subplots(2, sharex=True, height_ratios=(1, 1.3))

    bursts = result.bursts[result.bursts["method"] == FLEXIBLE.name]
    bursts = bursts.dropna(subset="total_fluence_jy_ms_mhz")
    typical = bursts["total_fluence_jy_ms_mhz"].median() * scale.per_fluence
    half = leading_rows(result)["estimate"].get(f"half_complete_{scale.name}", typical)
    above = np.log(half / scale.per_fluence)
    peak_mhz, posterior = np.linspace(limits[0], limits[1], 161), result.posteriors[FLEXIBLE.name]
    chosen = np.linspace(0, posterior.size - 1, min(posterior.size, _MOST_DRAWS)).astype(int)
    curves = np.array(
        [_peaks(cast(FlexiblePopulation, posterior.draw(i)), peak_mhz, above) for i in chosen]
    )
    spanned = telescope.band.contains(peak_mhz)
    low, middle, high = np.quantile(
        curves / curves[:, spanned].mean(axis=1)[:, None], [0.05, 0.5, 0.95], axis=0
    )
    colour = FLEXIBLE.colour
    density.fill_between(peak_mhz, low, high, color=colour, alpha=0.35, linewidth=0)
    density.plot(peak_mhz, middle, color=colour)
    top = 1.25 * max(high[spanned].max(), middle.max())
    density.set(ylim=(0, top), ylabel="Bursts emitted per MHz\n(1 on average across the bands)")

    handles, parts = [], result.parts
    for (name, survey), colour in zip(result.surveys.items(), cycle(_SURVEY_COLOURS)):
        for axes in (density, plane):
            shade_band(axes, survey.telescope.band, colour, 0.1)
            mark_limits(axes, survey.telescope.band, colour, "-")
        own = bursts[bursts["survey"] == name]
        own = own.iloc[:: len(own) // _MOST_POINTS + 1]
        energies = own["total_fluence_jy_ms_mhz"] * scale.per_fluence / parts[name].flux_scale
        style = "." if survey.catalogue.kind.columns else "+"
        (points,) = plane.plot(
            own["nu_peak_mhz"], energies, style, ms=2.5, mew=0.4, color=colour, alpha=0.7
        )
        handles.append(points)
    names = list(map(as_text, result.surveys))
    figure.legend(handles, names, loc="outside upper center", ncols=4, markerscale=3)
    plane.axhline(scale.value(above), color="0.3", linestyle=":", linewidth=0.8)
    plane.set(yscale="log", xlim=limits, xlabel=r"Peak frequency $\nu_p$ (MHz)")
    plane.set_ylabel(f"{scale.word.capitalize()} ${energy_symbol(unit)}$ ({unit})")
    figure.align_ylabels()
    caption = (
        f"Top: where the source's bursts above {scale.text(above)} (dotted below) peak, detected "
        "or not, with a 90% interval. Outside the shaded bands that is an extrapolation. Bottom: "
        "the bursts that each survey detected, at their posterior medians and on the first "
        "survey's flux scale. Those with no spectra "
        "are crosses, and only the population places them."
    )
    yield Plate("frequencies", "The population across frequency", caption, figure)


def _peaks(population: FlexiblePopulation, peak_mhz: Floats, above: float) -> Floats:
    """The density of ν_p among bursts above this ln F, in any scale."""
    x = np.linspace(above, population.ln_fluence[-1], 60)[:, None, None]
    scores, weights = np.polynomial.hermite_e.hermegauss(9)
    ln_density = np.interp(x, population.ln_fluence, population.ln_density)
    density = np.exp(ln_density + population.ln_shape(x, [peak_mhz[:, None]]))
    sigma, width = population.ln_sigma, population.ln_width
    # The tilts in σ and W are not normalised, and their means move with the peak.
    ln_sigma = np.interp(x, population.ln_fluence, sigma.mean) + sigma.slopes[0] * peak_mhz[:, None]
    ln_width = np.interp(x, population.ln_fluence, width.mean) + width.slopes[0] * peak_mhz[:, None]
    ln_width = ln_width + width.slopes[1] * ln_sigma + width.sd * scores
    tilts = np.exp(sigma.ln_tilt(ln_sigma + sigma.sd * scores)) @ weights
    return (density[..., 0] * tilts * (np.exp(width.ln_tilt(ln_width)) @ weights)).sum(axis=0)
