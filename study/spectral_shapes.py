"""How well `frbsim spectra` measures injected bursts. It takes about a minute.

python -m study.spectral_shapes results/study
"""

import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from frbsim.instrument.survey import load_survey
from frbsim.observing.rendering import THRESHOLD_SNR, DynamicSpectrum, channel_centres_mhz, render
from frbsim.spectrum import Bursts
from frbsim.support.arrays import Floats
from reconstruct.spectra import measure_spectra, observe_through_spectra
from reconstruct.spectra.pulse import detect
from study.stored import store
from validation.reports.text.formatting import with_error

SEED = 1
SHAPE_TRIALS = 100
CATALOGUE_TRIALS = 500
NOISE_TRIALS = 3000
WIDTH_MS = 4.0
SURVEY = load_survey("fast-2019")
TELESCOPE = SURVEY.telescope
FREQ_MHZ = channel_centres_mhz(TELESCOPE)
THRESHOLD_JY_MS = float(TELESCOPE.threshold_at(np.asarray(WIDTH_MS)))


def bell(peak_mhz: float, sigma_mhz: float) -> Floats:
    return np.exp(-0.5 * ((FREQ_MHZ - peak_mhz) / sigma_mhz) ** 2)


def gaussians(height: float, peak_mhz: Floats, sigma_mhz: Floats, freq_mhz: Floats) -> Floats:
    return height * np.exp(-0.5 * ((freq_mhz - peak_mhz[:, None]) / sigma_mhz[:, None]) ** 2)


def burst(shape: Floats, snr: float, rng: np.random.Generator) -> DynamicSpectrum:
    """Scaled to this radiometer S/N, with the channels weighted by the shape."""
    scale = THRESHOLD_JY_MS * snr / THRESHOLD_SNR / math.sqrt(np.mean(shape**2))
    return render(scale * shape, WIDTH_MS, TELESCOPE, rng)


def rate(hits: int, trials: int) -> str:
    share = hits / trials
    error = max(math.sqrt(share * (1 - share) / trials), 1 / trials)
    return with_error(100 * share, 100 * error)


def median(values: pd.Series, digits: int) -> str:
    """The median ± its standard error (half the central 68% range)."""
    low, middle, high = values.quantile([0.16, 0.5, 0.84])
    spread = (high - low) / 2
    error = 1.253 * spread / math.sqrt(values.count())
    return f"{middle:.{digits}f} ± {error:.{digits}f} ({spread:.{digits}f})"


def shape_recovery(rng: np.random.Generator) -> Iterator[dict]:
    shapes: dict[str, Callable[[], Floats]] = {
        "gaussian": lambda: bell(rng.uniform(1100, 1400), rng.uniform(50, 150)),
        "power-law": lambda: (FREQ_MHZ / 1250) ** (rng.choice([-1, 1]) * rng.uniform(1, 8)),
        "cutoff-power-law": lambda: (
            (FREQ_MHZ * np.exp(-FREQ_MHZ / rng.uniform(1100, 1400))) ** rng.uniform(5, 30)
        ),
    }
    titles = {
        "gaussian": "Gaussian, σ of 50–150 MHz",
        "power-law": "Power law, α of ±1 to ±8",
        "cutoff-power-law": "Cut-off power law, α of 5–30, peak in the band",
    }
    for model, draw in shapes.items():
        row = {"Injected": titles[model]}
        for snr in (20, 100, 300, 1000):
            table = measure_spectra([burst(draw(), snr, rng) for _ in range(SHAPE_TRIALS)]).table
            row[f"S/N {snr}"] = rate((table["best_model"] == model).sum(), SHAPE_TRIALS)
        yield row


def narrowing(rng: np.random.Generator) -> Iterator[dict]:
    shapes = [bell(rng.uniform(1500, 1600), rng.uniform(100, 200)) for _ in range(SHAPE_TRIALS)]
    data = [burst(shape, 100, rng) for shape in shapes]
    for band_mhz in ((1000, 1500), (1050, 1450), (1100, 1400), (1150, 1350)):
        fits = measure_spectra(data, narrow_band_mhz=band_mhz).fits
        best = fits.query("band == 'narrow' and window_fwhm == 2 and rank == 1")["model"]
        yield {
            "Band (MHz)": "{}–{}".format(*band_mhz),
            "Bursts with a shape": len(best),
            "Power law first (%)": rate((best == "power-law").sum(), len(best)),
        }


def catalogue_accuracy(rng: np.random.Generator) -> Iterator[dict]:
    count = CATALOGUE_TRIALS
    for contrast in (1.5, 3, 10, 100):
        peak_mhz, sigma_mhz = rng.uniform(1000, 1500, count), rng.uniform(50, 150, count)
        height, width_ms = contrast * THRESHOLD_JY_MS, np.full(count, WIDTH_MS)
        ln_fluence = np.log(height * sigma_mhz * math.sqrt(2 * math.pi))
        truth = Bursts(ln_fluence, peak_mhz, sigma_mhz, width_ms)
        low, high = np.clip(truth.edges_mhz(np.asarray(THRESHOLD_JY_MS)), *TELESCOPE.band_mhz)
        spectra = partial(gaussians, height, peak_mhz, sigma_mhz)
        table = observe_through_spectra(spectra, width_ms, SURVEY, rng)
        seen = table["fluence_jy_ms"] * TELESCOPE.band_width_mhz
        bandwidth_mhz = table["nu_high_mhz"] - table["nu_low_mhz"]
        yield {
            "Peak over threshold": f"{contrast:g}",
            "Measured (%)": rate(seen.count(), count),
            "Bandwidth error (MHz)": median(bandwidth_mhz - (high - low), 1),
            "Width ratio": median(table["width_ms"] / WIDTH_MS, 3),
            "Ratio of fluence between the edges": median(
                seen / truth.fluence_between(low, high), 3
            ),
        }


def detection(rng: np.random.Generator) -> Iterator[dict]:
    flat = np.ones(len(FREQ_MHZ))
    for snr in (6, 8, 10):
        hits = sum(bool(detect(burst(flat, snr, rng)).pulses) for _ in range(CATALOGUE_TRIALS))
        yield {"Given": f"Flat bursts of S/N {snr}", "Found": f"{hits} of {CATALOGUE_TRIALS}"}
    noise = (render(0 * flat, WIDTH_MS, TELESCOPE, rng, samples=1024) for _ in range(NOISE_TRIALS))
    alarms = sum(len(detect(data).pulses) for data in noise)
    yield {"Given": "Noise alone", "Found": f"{alarms} in {NOISE_TRIALS:,} files"}


TABLES = {
    "shapes": (shape_recovery, f"{SHAPE_TRIALS} bursts in each cell"),
    "narrowing": (narrowing, f"{SHAPE_TRIALS} bursts"),
    "measured-spectra": (catalogue_accuracy, f"{CATALOGUE_TRIALS} bursts in each row"),
    "search": (detection, ""),
}

if __name__ == "__main__":
    streams = np.random.default_rng(SEED).spawn(len(TABLES))
    with threadpool_limits(1):
        for (name, (rows, size)), stream in zip(TABLES.items(), streams, strict=True):
            store(Path(sys.argv[1]), name, pd.DataFrame(rows(stream)), size)
