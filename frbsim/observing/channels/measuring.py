"""What a pipeline, or a person, reads off n spectra of c channels.

A span is its first channel and the one after its last, as an array of shape (2, n).
"""

import numpy as np
from scipy.special import ndtr

from frbsim.support.arrays import Floats, Integers, Mask

# A Gaussian pulse in 48 samples. Its width, the area over the peak, is √(2π) of its sd.
_SAMPLE_SD = 1 / 6
_PULSE = np.diff(ndtr(np.arange(-24, 25) * _SAMPLE_SD))
_WIDTHS_PER_SAMPLE = _SAMPLE_SD / np.sqrt(2 * np.pi)


def best_boxes(snr: Floats, live: Mask) -> tuple[Integers, Floats]:
    """The span whose k live channels have the greatest Σ S/N / √k, and that value."""
    sums, counts = (
        np.pad(x.T.cumsum(axis=0, dtype=np.float32), [(1, 0), (0, 0)]) for x in (snr * live, live)
    )
    # Only the best of each length is kept, and its place is found afterwards.
    best = np.array(
        [
            _box_snr(sums[length:] - sums[:-length], counts[length:] - counts[:-length]).max(axis=0)
            for length in range(1, len(sums))
        ]
    )
    length = best.argmax(axis=0) + 1  # the shortest of equals, which ends in no masked channel
    ends = np.minimum(np.arange(len(sums))[:, None] + length, len(sums) - 1)
    inside = (np.take_along_axis(x, ends, axis=0) - x for x in (sums, counts))
    first = _box_snr(*inside).argmax(axis=0)
    return np.array([first, first + length]), best.max(axis=0)


def _box_snr(sums: Floats, counts: Floats) -> Floats:
    return sums / np.sqrt(np.maximum(counts, 1))


def crossings(spectra: Floats, lower_level: Floats, upper_level: Floats) -> Integers:
    """From the first channel above one level to the last above the other; empty if none is."""
    low, high = (spectra >= level[:, None] for level in (lower_level, upper_level))
    span = np.array([low.argmax(axis=1), spectra.shape[1] - high[:, ::-1].argmax(axis=1)])
    return span * (low.any(axis=1) & high.any(axis=1))


def marks(
    envelopes: Floats, threshold: Floats, follows_threshold: float, reach: float, slips: Floats
) -> Integers:
    """Where a person sees each burst end.

    One who does not follow the threshold marks where it has fallen as far as a Gaussian does at
    `reach` σ. `slips`, of shape (2, n), move each mark by as much as that many σ would.
    """
    highest = envelopes.max(axis=1)
    with np.errstate(divide="ignore"):
        to_threshold = np.maximum(np.log(highest / threshold), 0)
    e_folds = (1 - follows_threshold) * reach**2 / 2 + follows_threshold * to_threshold
    return crossings(envelopes, *highest * np.exp(-((np.sqrt(2 * e_folds) + slips) ** 2) / 2))


def within_span(span: Integers, channels: int) -> Mask:
    return (np.arange(channels) >= span[0, :, None]) & (np.arange(channels) < span[1, :, None])


def boxed_in_time(snr: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The shares of the fluence and of the width that the best box in time holds.

    The noise along the pulse's own shape is already in `snr`, so only the rest is new.
    """
    shape = _PULSE / np.linalg.norm(_PULSE)
    noise = rng.standard_normal((len(snr), len(shape)))
    samples = noise + np.outer(snr - noise @ shape, shape)
    span, _ = best_boxes(samples, np.ones(samples.shape, dtype=bool))
    summed = (samples * within_span(span, len(shape))).sum(axis=1)
    return summed / (snr * shape.sum()), (span[1] - span[0]) * _WIDTHS_PER_SAMPLE
