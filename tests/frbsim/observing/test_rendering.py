import numpy as np
import pytest
from injection import ARECIBO, FREQ_MHZ, assert_mean, bell

from frbsim.instrument.survey import load_survey
from frbsim.observing.rendering import render
from frbsim.support.errors import InputError


def test_fluence_and_boxcar_width_are_those_asked_for():
    data = render(1e6 * bell(), 3.0, ARECIBO.telescope, np.random.default_rng(0), sample_ms=0.1)
    np.testing.assert_allclose(data.freq_mhz, FREQ_MHZ)
    np.testing.assert_allclose(data.flux.sum(axis=1) * 0.1, 1e6 * bell(), atol=3)
    profile = data.flux.sum(axis=0)
    assert profile.sum() * 0.1 / profile.max() == pytest.approx(3.0, rel=2e-3)


@pytest.mark.parametrize(("width_ms", "channels"), [(1.0, 16), (16.0, 128)])
def test_a_burst_at_the_threshold_has_a_radiometer_snr_of_six(width_ms, channels):
    rng = np.random.default_rng(1)
    threshold = 0.057 * np.sqrt(width_ms / 4)
    noise = [render(np.zeros(channels), width_ms, ARECIBO.telescope, rng) for _ in range(40)]
    # Eight samples make one boxcar of the burst's width.
    fluences = [d.flux.mean(axis=0).reshape(-1, 8).sum(axis=1) * d.sample_ms for d in noise]
    assert_mean((6 * np.ravel(fluences) / threshold) ** 2, 1)


@pytest.mark.parametrize(
    ("spectrum", "width_ms", "survey"),
    [(bell(), 0, "fast-2019"), (bell() * np.nan, 1, "fast-2019"), (bell(), 1, "gbt-2017")],
)
def test_what_cannot_be_rendered_is_refused(spectrum, width_ms, survey):
    with pytest.raises(InputError):
        render(spectrum, width_ms, load_survey(survey).telescope, np.random.default_rng(0))
