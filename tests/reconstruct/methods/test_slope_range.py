import numpy as np
import pytest
from populations import assert_mean

from reconstruct.methods.naive import observed_slopes
from reconstruct.results import EnergyScale

SCALE = EnergyScale("energy", "erg", 1e36)


def test_the_recipes_measure_the_range_and_not_what_lies_beyond_a_break():
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        x = rng.exponential(1 / 0.8, 4000)
        ln_fluences = np.minimum(x, np.log(10) + (x - np.log(10)) / 4)
        found.append(observed_slopes(ln_fluences, SCALE, None, (2e36, 1e37)))
    for name in ("slope_maximum_likelihood", "slope_least_squares"):
        assert_mean([x[name].value for x in found], -0.8)
    pulls = [
        (x["slope_maximum_likelihood"].value + 0.8) / x["slope_maximum_likelihood"].draws.std()
        for x in found
    ]
    assert_mean(np.square(pulls), 1)
    assert found[0]["slope_to_energy_erg"].value == pytest.approx(1e37)


def test_a_range_with_too_few_bursts_has_no_slope():
    assert observed_slopes(np.linspace(0, 1, 100), SCALE, None, (2.6e36, 1e37)) == {}
