"""Dead channels, missing samples, and each channel's baseline and noise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from frbsim.observing.rendering import DynamicSpectrum
from frbsim.support.arrays import Floats, Mask
from frbsim.support.errors import InputError

MIN_CHANNELS = 8
MIN_QUIET_SAMPLES = 16
# A channel this much quieter than the median has no gain, and would dominate any weighted fit.
_DEAD_NOISE_RATIO = 0.05
_MAX_SAMPLE_SNR = 1e5
_MAX_DRIFT_DEGREE = 12
_DRIFT_BIC = 10.0
_NO_NOISE = "no noise to set the 5σ level by; add noise to a simulated burst"


@dataclass(frozen=True)
class Whitened:
    """Live channels, less their baseline and over their noise.

    `snr` and `present` have shape (channels, samples); both are 0 where a sample is missing.
    `noise` (channels,) is in the unit of the original flux.
    """

    snr: Floats
    present: Floats
    noise: Floats
    freq_mhz: Floats
    channel_mhz: Floats


def whiten_roughly(data: DynamicSpectrum) -> Whitened:
    """A first pass, with the bursts still in. Frequencies must ascend."""
    finite = np.isfinite(data.flux)
    flux = np.where(finite, data.flux, 0)
    steps = np.diff(flux, axis=1) * (finite[:, 1:] & finite[:, :-1])
    # Padding and blanked stretches repeat in every channel at once; noise never does.
    repeated = ~steps.any(axis=0) & (finite[:, 1:] & finite[:, :-1]).any(axis=0)
    finite[:, 1:] &= ~repeated
    finite[:, :-1] &= ~repeated
    present = finite.astype(float)

    count = present.sum(axis=1)
    pairs = finite[:, 1:] & finite[:, :-1]
    steps *= pairs
    # Steps between samples see the noise, but little of a burst or of a drifting baseline.
    noise = np.sqrt(np.einsum("ct,ct->c", steps, steps) / np.maximum(2 * pairs.sum(axis=1), 1))
    live = (noise > 0) & (count >= max(count.max() / 2, MIN_QUIET_SAMPLES))
    flux -= (np.einsum("ct,ct->c", flux, present) / np.maximum(count, 1))[:, None]
    gaps_mhz = np.diff(data.freq_mhz)
    # The nearer neighbour gives a channel's width even where others were deleted.
    channel_mhz = np.minimum(np.append(gaps_mhz, np.inf), np.append(np.inf, gaps_mhz))
    return _scaled(
        Whitened(flux, present, np.ones(len(flux)), data.freq_mhz, channel_mhz), noise, live
    )


def whiten(rough: Whitened, quiet: Mask) -> Whitened:
    """The baseline and noise again, from the `quiet` samples (samples,) alone."""
    if quiet.sum() < MIN_QUIET_SAMPLES:
        raise InputError(
            f"fewer than {MIN_QUIET_SAMPLES} samples lie off the pulse, too few for a baseline; "
            "cut a longer stretch"
        )
    weight = quiet.astype(float)
    count = rough.present @ weight
    snr = (rough.snr - (rough.snr @ weight / np.maximum(count, 1))[:, None]) * rough.present
    scatter = np.sqrt(snr**2 @ weight / np.maximum(count - 1, 1))
    live = (count >= MIN_QUIET_SAMPLES) & (scatter * _MAX_SAMPLE_SNR > 1)
    if not live.any():
        raise InputError(_NO_NOISE)
    noise = rough.noise * scatter
    live &= noise > _DEAD_NOISE_RATIO * np.median(noise[live])
    white = _scaled(replace(rough, snr=snr), scatter, live)
    if white.snr.max() > _MAX_SAMPLE_SNR:
        raise InputError(_NO_NOISE)
    return white


def without_drift(rough: Whitened, quiet: Mask) -> Whitened | None:
    """Take a polynomial off each channel; None if BIC finds no drift in the band's mean."""
    count = rough.present.sum(axis=0)
    index = np.flatnonzero(quiet & (count > 0))
    if len(index) < 4 * MIN_QUIET_SAMPLES:
        return None
    profile = rough.snr[:, index].sum(axis=0) / count[index]
    # The polynomial must not be able to bend within the stretch that it bridges.
    longest_gap = np.diff(index, prepend=-1, append=len(quiet)).max()
    most = int(np.clip(len(quiet) // (2 * longest_gap), 1, _MAX_DRIFT_DEGREE))
    basis = legvander(np.linspace(-1, 1, len(quiet)), most)
    orthogonal, triangle = np.linalg.qr(basis[index])
    residual = profile @ profile - np.cumsum((profile @ orthogonal) ** 2)
    if not residual[-1] > 0:
        return None
    bic = len(index) * np.log(residual) + np.arange(most + 1) * np.log(len(index))
    terms = int(bic.argmin()) + 1
    if bic[0] - bic.min() < _DRIFT_BIC:
        return None
    orthogonal = orthogonal[:, :terms]
    mean_drift = orthogonal @ (profile @ orthogonal)
    filled = np.where(rough.present[:, index] > 0, rough.snr[:, index], mean_drift)
    weights = np.linalg.solve(triangle[:terms, :terms], (filled @ orthogonal).T)
    return replace(rough, snr=(rough.snr - (basis[:, :terms] @ weights).T) * rough.present)


def _scaled(data: Whitened, scatter: Floats, live: Mask) -> Whitened:
    if live.sum() < MIN_CHANNELS:
        raise InputError(
            f"only {live.sum()} channels hold noise, and {MIN_CHANNELS} are needed; "
            "the others are constant or missing"
        )
    rows = slice(None) if live.all() else live
    return Whitened(
        snr=data.snr[rows] * data.present[rows] / scatter[rows, None],
        present=data.present[rows],
        noise=data.noise[rows] * scatter[rows],
        freq_mhz=data.freq_mhz[rows],
        channel_mhz=data.channel_mhz[rows],
    )
