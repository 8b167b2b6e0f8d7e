"""A pulse whose arrival time drifts with frequency looks wider than it is.

With a slope s = dt/dν, the profile summed over channels has σ² = σ₀² + s² var(ν).
"""

import numpy as np

from frbsim.support.arrays import Floats
from reconstruct.spectra.pulse import Detections, Pulse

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
