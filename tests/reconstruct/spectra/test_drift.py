import numpy as np
import pytest
from injection import FREQ_MHZ, bell, wrap

from reconstruct.spectra import measure_spectra


def drifting(seed, samples_per_100_mhz, snr):
    """A pulse of σ = 4 samples, whose spectrum has σ = 100 MHz."""
    centres = 200 - samples_per_100_mhz * (FREQ_MHZ - 1400) / 100
    burst = bell()[:, None] * np.exp(-0.5 * ((np.arange(400) - centres[:, None]) / 4) ** 2)
    noise = np.random.default_rng(seed).standard_normal(burst.shape)
    return wrap(noise + snr * burst / np.linalg.norm(burst))


@pytest.mark.parametrize(
    ("slope", "snr", "warns"),
    [
        (4, 30, True),
        (-4, 30, True),
        (2, 100, True),
        (0, 10, False),
        (0, 300, False),
        (0.5, 300, False),
    ],
)
def test_a_drift_that_widens_the_pulse_is_named(slope, snr, warns):
    for seed in range(3):
        result = measure_spectra([drifting(seed, slope, snr)])
        assert any(x.code == "pulse-drifts" for x in result.warnings) == warns
