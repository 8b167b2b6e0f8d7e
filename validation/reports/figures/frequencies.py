"""The population across frequency, with each survey's band and what it saw."""

from collections.abc import Iterator
from itertools import cycle
from typing import cast

import numpy as np
from matplotlib.figure import Figure

from frbsim.populations.flexible import FlexiblePopulation
from frbsim.support.arrays import Floats
from reconstruct.methods.reconstruction import Reconstruction
from reconstruct.methods.registry import FLEXIBLE
from reconstruct.results.energy_scale import EnergyScale
from validation.reports.figures.labels import energy_symbol
from validation.reports.figures.style import PAGE_WIDTH_INCHES, Plate, as_text
from validation.reports.text.findings import leading_rows

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#56B4E9", "#D55E00", "#555555")
_MOST_DRAWS, _MOST_POINTS = 200, 3000
_MARGIN = 0.3  # of the bands' span, at each side


def frequency_plates(result: Reconstruction) -> Iterator[Plate]:
    if not result.surveys:
        return
    scale, telescope = EnergyScale.of(result.survey), result.survey.telescope
    margin_mhz, unit = _MARGIN * telescope.band_width_mhz, scale.unit_text
    limits = max(telescope.band_mhz[0] - margin_mhz, 0), telescope.band_mhz[1] + margin_mhz
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, 4.6), layout="constrained")
    density, plane = figure.subplots(2, sharex=True, height_ratios=(1, 1.3))

    bursts = result.bursts[result.bursts["method"] == FLEXIBLE.name]
    bursts = bursts.dropna(subset="total_fluence_jy_ms_mhz")
    typical = bursts["total_fluence_jy_ms_mhz"].median() * scale.per_fluence
    half = leading_rows(result)["estimate"].get(f"half_complete_{scale.name}", typical)
    above = np.log(half / scale.per_fluence)
    peak_mhz, posterior = np.linspace(*limits, 161), result.posterior_of(FLEXIBLE.name)
    assert posterior is not None
    chosen = np.linspace(0, posterior.size - 1, min(posterior.size, _MOST_DRAWS)).astype(int)
    curves = np.array(
        [_peaks(cast(FlexiblePopulation, posterior.draw(i)), peak_mhz, above) for i in chosen]
    )
    spanned = (peak_mhz >= telescope.band_mhz[0]) & (peak_mhz <= telescope.band_mhz[1])
    low, middle, high = np.quantile(
        curves / curves[:, spanned].mean(axis=1)[:, None], [0.05, 0.5, 0.95], axis=0
    )
    colour = FLEXIBLE.colour
    density.fill_between(peak_mhz, low, high, color=colour, alpha=0.35, linewidth=0)
    density.plot(peak_mhz, middle, color=colour)
    top = 1.25 * max(high[spanned].max(), middle.max())
    density.set(ylim=(0, top), ylabel="Bursts emitted per MHz\n(1 on average across the bands)")

    handles, parts = [], result.parts
    for (name, survey), colour in zip(result.surveys.items(), cycle(_COLOURS)):
        for axes in (density, plane):
            axes.axvspan(*survey.telescope.band_mhz, color=colour, alpha=0.1, linewidth=0)
            for limit in survey.telescope.band_mhz:
                axes.axvline(limit, color=colour, linewidth=0.7)
        own = bursts[bursts["survey"] == name]
        own = own.iloc[:: len(own) // _MOST_POINTS + 1]
        energies = own["total_fluence_jy_ms_mhz"] * scale.per_fluence / parts[name].flux_scale
        style = "." if survey.catalogue.kind.has_spectra else "+"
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
