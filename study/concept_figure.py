"""The picture in docs/concepts.md: one spectrum of each type, cut by the band and the threshold.

python -m study.concept_figure
"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from frbsim.spectrum import LN_SQRT_2PI, Bursts
from validation.reports.figures.style import (
    BAND_COLOUR,
    OTHER_COLOURS,
    PAGE_WIDTH_INCHES,
    journal_style,
)

OUT = Path(__file__).parents[1] / "docs/figures/cut-burst.png"
BAND_MHZ = (1150, 1730)
SHOWN_MHZ = (750, 2250)
PEAK_OVER_THRESHOLD = 3.0
# Each burst's peak frequency and σ, in MHz.
SPECTRA = {"In-band": (1440, 105), "Upper-chipped": (1770, 170), "Over-band": (1470, 290)}


def draw_burst(axes: Axes, peak_mhz: float, sigma_mhz: float) -> float:
    """Returns the share of the fluence that is seen. The threshold is the unit of fluence."""
    ln_fluence = np.log(PEAK_OVER_THRESHOLD * sigma_mhz) + LN_SQRT_2PI
    burst = Bursts(*np.array([[ln_fluence], [peak_mhz], [sigma_mhz], [1.0]]))
    true_edges_mhz = np.concatenate(burst.edges_mhz(np.ones(1)))
    edges_mhz = np.clip(true_edges_mhz, *BAND_MHZ)
    mhz = np.union1d(np.linspace(*SHOWN_MHZ, 600), [*BAND_MHZ, *edges_mhz])
    spectrum = PEAK_OVER_THRESHOLD * np.exp(-0.5 * ((mhz - peak_mhz) / sigma_mhz) ** 2)

    def shade(low_mhz: float, high_mhz: float, colour: str, label: str | None = None) -> None:
        inside = (mhz >= low_mhz) & (mhz <= high_mhz)
        axes.fill_between(mhz[inside], spectrum[inside], color=colour, lw=0, label=label)

    shade(*SHOWN_MHZ, "0.85", "hidden: outside the band")
    shade(*BAND_MHZ, "0.5", "hidden: below the threshold")
    shade(*edges_mhz, OTHER_COLOURS[1], "seen")
    axes.plot(mhz, spectrum, color="black", label="true spectrum")
    axes.vlines(BAND_MHZ, 0, 2 * PEAK_OVER_THRESHOLD, BAND_COLOUR, label="limits of the band")
    axes.axhline(1, color="black", linestyle="--", linewidth=0.8, label="threshold")
    axes.plot(edges_mhz, [1, 1], "o", color="black", ms=4, label="listed edge")
    hidden_mhz = true_edges_mhz[true_edges_mhz != edges_mhz]
    ones = np.ones_like(hidden_mhz)
    axes.plot(hidden_mhz, ones, "o", color="black", mfc="white", ms=4, label="hidden edge")
    axes.set(xlim=SHOWN_MHZ, ylim=(0, 1.12 * PEAK_OVER_THRESHOLD), xlabel="Frequency (MHz)")
    axes.set(xticks=[1000, 1500, 2000], yticks=[0, 1, 2, 3])
    return float(burst.fluence_between(*edges_mhz)[0] / np.exp(ln_fluence))


def main() -> None:
    with journal_style():
        figure = Figure(figsize=(PAGE_WIDTH_INCHES, 2.7), layout="constrained")
        panels = figure.subplots(1, len(SPECTRA), sharey=True)
        for axes, (name, spectrum) in zip(panels, SPECTRA.items(), strict=True):
            axes.set_title(f"{name}: {draw_burst(axes, *spectrum):.0%} seen")
        panels[0].set_ylabel("Fluence / threshold")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
        figure.savefig(OUT)


if __name__ == "__main__":
    main()
