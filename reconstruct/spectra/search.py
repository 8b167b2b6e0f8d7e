"""Take off each channel's baseline and noise, and find the bursts.

By the bridge rule of Appendix A, peaks joined by flux above 5σ are one burst.
The rule is applied at the data's own resolution and then through ever wider boxcars, so that
a burst too faint to show in single samples is found too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.ndimage import median_filter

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


BRIDGE_SNR = 5.0
# Eighths of the live channels: the full band, then overlapping halves and quarters.
_BANDS = np.array([(0, 8), *((i, i + 4) for i in (0, 2, 4)), *((i, i + 2) for i in range(7))])
# At 5.5σ the ten sub-bands together raise about as many false alarms as the full band at 5σ.
_HANDICAP = np.where(np.arange(len(_BANDS)) == 0, 0.0, 0.5)
# Noise alone chops a pulse's wings into pieces, so a gap must be this deep to part two peaks.
_DIP_SNR = 4.0
# Above this the full band, which shows all of a drifting burst, gives the pulse profile.
_BRIGHT_SNR = 20.0


@dataclass
class Candidate:
    """A burst's best boxcar, and the stretch where it first passed 5σ. Times are in samples."""

    first: float
    last: float
    snr: float = 0.0
    centre: float = 0.0
    width: int = 1
    channels: tuple[int, int] = (0, 0)
    noise_excess: float = 1.0


def find_candidates(
    data: Whitened, *, quiet: Mask | None = None, flatten: bool = False
) -> tuple[list[Candidate], float]:
    """The bursts in order of time, and the most by which the scatter exceeded white noise.

    The scatter is taken from the `quiet` samples (samples,), if they are known.
    `flatten` removes a running median first, which removes part of a wide burst too.
    """
    channels, samples = data.snr.shape
    limits = _BANDS * channels // 8
    rows = np.arange(channels)
    member = (rows >= limits[:, :1]) & (rows < limits[:, 1:])
    sums = (member / np.sqrt(member.sum(axis=1))[:, None]) @ data.snr
    observed = data.present.sum(axis=0) > 0
    sums -= _median(sums[:, observed])[:, None] * observed
    if flatten:
        for series in sums:
            series[observed] -= median_filter(series[observed], samples // 16 + 1, mode="nearest")
    running = np.zeros((len(sums), samples + 1))
    np.cumsum(sums, axis=1, out=running[:, 1:])

    usable = observed if quiet is None else observed & quiet
    found: list[Candidate] = []
    excess = 1.0
    for width in (2**power for power in range(int(math.log2(samples / 4)) + 1)):
        boxcars = running[:, width:] - running[:, :-width]
        independent = boxcars[0, ::width][_whole_blocks(usable, width)]
        excess = max(excess, _noise_excess(independent / math.sqrt(width)))
        boxcars /= math.sqrt(width) * excess
        score = (boxcars - _HANDICAP[:, None]).max(axis=0)
        for start, stop in _runs(score):
            peak = start + int(score[start:stop].argmax())
            band = int((boxcars[:, peak] - _HANDICAP).argmax())
            # Boxcar i covers samples i to i + width − 1.
            owners = [c for c in found if c.last >= start and c.first <= stop + width - 2]
            middle = (width - 1) / 2
            if not owners and _stands_apart(boxcars[band], peak, width, found):
                owners = [Candidate(first=start + middle, last=stop - 1 + middle)]
                found += owners
            if len(owners) == 1 and boxcars[band, peak] > owners[0].snr:
                best = owners[0]
                best.snr, best.centre, best.width = boxcars[band, peak], peak + middle, width
                low, high = limits[0 if boxcars[0, peak] > _BRIGHT_SNR else band]
                best.channels, best.noise_excess = (low, high), excess
    return sorted(found, key=lambda candidate: candidate.first), excess


def _runs(score: Floats) -> list[tuple[int, int]]:
    """The stretches above 5σ as (start, stop), highest first."""
    above = np.zeros(len(score) + 2, dtype=bool)
    above[1:-1] = score > BRIDGE_SNR
    changes = np.flatnonzero(above[1:] != above[:-1]).tolist()
    runs = zip(changes[::2], changes[1::2], strict=True)
    return sorted(runs, key=lambda run: -score[run[0] : run[1]].max())


def _stands_apart(series: Floats, peak: int, width: int, found: list[Candidate]) -> bool:
    """Whether a significant dip lies between this peak and the nearest burst on each side."""
    middle = (width - 1) / 2
    before = [c.last - middle for c in found if c.last - middle < peak]
    after = [c.first - middle for c in found if c.first - middle > peak]
    stretches = [series[max(int(max(before)), 0) : peak]] if before else []
    stretches += [series[peak : int(min(after)) + 1]] if after else []
    for stretch in stretches:
        gap = stretch[stretch < BRIDGE_SNR]
        if not len(gap):
            return False
        # A short gap is as noisy as the peak, and was picked for being low: it must be deeper.
        if series[peak] - gap.mean() < _DIP_SNR * (1 + min(width / len(gap), 1)):
            return False
    return True


def _whole_blocks(usable: Mask, width: int) -> Mask:
    """Which of the consecutive blocks of this width hold usable samples only."""
    return np.asarray(usable[: len(usable) // width * width].reshape(-1, width).all(axis=1))


def _noise_excess(snr: Floats) -> float:
    """The scatter of values that should have unit variance, if it is clearly larger.

    Interference and gain drifts do not average down over channels or time as noise does.
    """
    if len(snr) < 16:
        return 1.0
    scatter = 1.4826 * float(_median(np.abs(snr - _median(snr))))
    standard_error = 1.17 / math.sqrt(len(snr))
    return scatter if scatter > 1 + 4 * standard_error else 1.0


def _median(values: Floats) -> Floats:
    """Along the last axis; on short rows `np.median` spends ten times as long."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2
