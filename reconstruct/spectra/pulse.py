"""Fit a Gaussian to each burst's pulse profile, and set the irregular ones aside.

A pulse whose arrival time drifts with frequency looks wider than it is.
With a slope s = dt/dν, the profile summed over channels has σ² = σ₀² + s² var(ν).
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from frbsim.observing.rendering import DynamicSpectrum
from frbsim.spectrum import FWHM_PER_SIGMA
from frbsim.support.arrays import Floats, Mask
from reconstruct.spectra.gaussian import SIGMAS_PER_BOXCAR, fit_gaussian
from reconstruct.spectra.search import (
    MIN_QUIET_SAMPLES,
    Candidate,
    Whitened,
    find_candidates,
    whiten,
    whiten_roughly,
    without_drift,
)

NO_FIT = "irregular: no Gaussian fits the pulse"
NOT_GAUSSIAN = "irregular: the pulse is not one Gaussian peak"
UNRESOLVED = "the pulse is narrower than one sample"
CUT_OFF = "the pulse runs off the end of the data"
GAP = "samples are missing during the pulse"
BLENDED = "irregular: the pulse overlaps another burst"

# No bright pulse is exactly Gaussian, so a misfit must be both significant and large.
_MISFIT_P_VALUE = 1e-3
_MISFIT_POWER_SHARE = 0.05
_TAIL_SNR = 3.5
# The variance that integrating over a sample adds to a pulse.
_SAMPLE_VARIANCE = 1 / 12
_MAX_MISSING_SHARE = 0.1
# A shorter file cannot tell a drifting baseline from a burst that fills it.
_MIN_SAMPLES_TO_FLATTEN = 128


@dataclass(frozen=True)
class Pulse:
    """Times are in samples, 0 being the middle of the first. `reason` is empty if regular.

    `tail_share` is any significant flux beyond two FWHM that the fit lacks, over the fit's.
    """

    snr: float
    centre: float
    sigma: float
    reason: str = ""
    tail_share: float = 0.0

    @property
    def fwhm(self) -> float:
        return FWHM_PER_SIGMA * self.sigma

    @property
    def boxcar_width(self) -> float:
        """Area over peak: the width that sets the threshold."""
        return math.sqrt(2 * math.pi) * self.sigma


@dataclass(frozen=True)
class Detections:
    """Whitened data, its pulses in order of time, and the samples (samples,) free of them."""

    data: Whitened
    pulses: list[Pulse]
    quiet: Mask
    drift_removed: bool
    noise_excess: float


def detect(spectrum: DynamicSpectrum) -> Detections:
    """Search twice: first to learn where the baseline is, then in earnest."""
    rough = whiten_roughly(spectrum)
    samples = rough.snr.shape[1]
    candidates, excess = find_candidates(rough)
    if excess > 1 and not candidates and samples >= _MIN_SAMPLES_TO_FLATTEN:
        candidates, _ = find_candidates(rough, flatten=True)
    quiet = _away_from(candidates, samples)
    level = without_drift(rough, quiet) if excess > 1 else None
    data = whiten(level or rough, quiet)
    # What is left of a drift can pass for a burst, so there it must count as scatter too.
    candidates, excess = find_candidates(data, quiet=None if level else quiet)
    cuts = [math.ceil((one.last + other.first) / 2) for one, other in pairwise(candidates)]
    stretches = pairwise([0, *cuts, samples])
    quiet = _away_from(candidates, samples)
    pulses = [
        _fit_pulse(data, candidate, stretch, quiet)
        for candidate, stretch in zip(candidates, stretches, strict=False)
    ]
    blended = set()
    for index, (one, other) in enumerate(pairwise(pulses)):
        if other.centre - one.centre < np.nansum([one.fwhm, other.fwhm]):
            blended |= {index, index + 1}
    for index in blended:
        pulses[index] = replace(pulses[index], reason=pulses[index].reason or BLENDED)
    return Detections(data, pulses, quiet, level is not None, excess)


def nearest_quiet(quiet: Mask, centre: float, window: float) -> Floats:
    """Weights (samples,) that pick a local baseline, long enough to add little noise."""
    index = np.flatnonzero(quiet)
    wanted = max(round(16 * window), 4 * MIN_QUIET_SAMPLES)
    weight = np.zeros(len(quiet))
    weight[index[np.argsort(np.abs(index - centre), kind="stable")[:wanted]]] = 1
    return weight


def _away_from(candidates: list[Candidate], samples: int) -> Mask:
    time = np.arange(samples)
    # The best boxcar is about 1.2 FWHM long. A tightly cut file has to make do with less room.
    for boxcars in (2.0, 1.25):
        quiet = np.ones(samples, dtype=bool)
        for burst in candidates:
            quiet &= np.abs(time - burst.centre) > boxcars * burst.width + 1
            quiet &= (time < burst.first - 1) | (time > burst.last + 1)
        if quiet.sum() >= max(samples / 4, MIN_QUIET_SAMPLES):
            break
    return quiet


def _fit_pulse(data: Whitened, found: Candidate, stretch: tuple[int, int], quiet: Mask) -> Pulse:
    rows = slice(*found.channels)
    count = data.present[rows].sum(axis=0)
    profile = data.snr[rows].sum(axis=0) / np.maximum(count, 1)
    baseline = nearest_quiet(quiet & (count > 0), found.centre, 2 * found.width)
    profile -= profile @ baseline / max(baseline.sum(), 1)

    reach = 3 * found.width + 4
    first = max(stretch[0], math.floor(min(found.centre - reach, found.first)))
    stop = min(stretch[1], math.ceil(max(found.centre + reach, found.last)) + 1)
    index = first + np.flatnonzero(count[first:stop])
    time, profile = index.astype(float), profile[index]
    error = found.noise_excess / np.sqrt(count[index])
    fit = None
    if len(time) > 3:
        start = (found.centre, max(found.width / SIGMAS_PER_BOXCAR, 0.5))
        fit = fit_gaussian(time, profile, error, start=start, sigma_range=(0.3, len(quiet)))
    if fit is None or fit.limit == "wide" or not first - 0.5 <= fit.centre <= stop - 0.5:
        at_end = min(found.centre, len(quiet) - found.centre) <= found.width
        return Pulse(found.snr, found.centre, math.nan, CUT_OFF if at_end else NO_FIT)

    pulse = Pulse(found.snr, fit.centre, math.sqrt(fit.sigma**2 - _SAMPLE_VARIANCE))
    if pulse.fwhm < 1:
        return replace(pulse, sigma=math.nan, reason=UNRESOLVED)
    if pulse.centre - pulse.fwhm < -0.5 or pulse.centre + pulse.fwhm > len(quiet) - 0.5:
        return replace(pulse, reason=CUT_OFF)
    near = np.abs(np.arange(len(count)) - pulse.centre) < 2 * pulse.fwhm
    if (count[near] == 0).mean() > _MAX_MISSING_SHARE:
        return replace(pulse, reason=GAP)
    model = fit(time)
    if _misfits(profile / error, model / error, pulse.fwhm):
        return replace(pulse, reason=NOT_GAUSSIAN)
    outside = np.abs(time - pulse.centre) > pulse.fwhm
    tail = (profile - model)[outside].sum()
    if tail > _TAIL_SNR * math.sqrt((error[outside] ** 2).sum()):
        return replace(pulse, tail_share=float(tail / model.sum()))
    return pulse


def _misfits(profile: Floats, model: Floats, fwhm: float) -> bool:
    """Judge the residuals in bins of a quarter FWHM, so that fine sampling cannot hide them."""
    starts = np.arange(0, len(profile), max(int(fwhm / 4), 1))
    sizes = np.diff(starts, append=len(profile))
    chi2 = float((np.add.reduceat(profile - model, starts) ** 2 / sizes).sum())
    freedom = max(len(starts) - 3, 1)
    large = chi2 - freedom > _MISFIT_POWER_SHARE * (model @ model)
    return bool(large and chdtrc(freedom, chi2) < _MISFIT_P_VALUE)


_LEAST_SIGNIFICANCE = 4.0
# Noise can make the drift seem to explain more than the whole of σ².
_MOST_SHARE = 0.95


def drift_widening(found: Detections, pulse: Pulse, brightness: Floats) -> float:
    """Roughly σ / σ₀, or 1 if no drift is significant. `brightness` is the fitted spectrum."""
    data = found.data
    time = (np.arange(data.snr.shape[1]) - pulse.centre) / pulse.sigma
    near = np.abs(time) < 3
    time, snr, weights = time[near], data.snr[:, near], brightness / data.noise
    weights = weights / weights.max()
    offsets_mhz = data.freq_mhz - np.average(data.freq_mhz, weights=weights**2)
    lever = weights * offsets_mhz
    # A small shift adds the pulse's derivative to a channel, in proportion to its offset.
    template = np.outer(lever, time * np.exp(-0.5 * time**2)) * data.present[:, near]
    significant = abs((template * snr).sum()) > _LEAST_SIGNIFICANCE * np.linalg.norm(template)
    spread = (lever * offsets_mhz) @ snr.sum(axis=1)
    if not (significant and spread > 0):
        return 1.0
    slope = lever @ snr @ time / spread
    share = slope**2 * np.cov(data.freq_mhz, aweights=weights, ddof=0)
    return float((1 - min(share, _MOST_SHARE)) ** -0.5)
