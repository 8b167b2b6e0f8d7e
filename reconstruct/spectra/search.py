"""Find bursts by the bridge rule of Appendix A: peaks joined by flux above 5σ are one burst.

The rule is applied at the data's own resolution and then through ever wider boxcars, so that
a burst too faint to show in single samples is found too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from frbsim.support.arrays import Floats, Mask
from reconstruct.spectra.baseline import Whitened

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
