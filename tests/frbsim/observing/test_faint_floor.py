"""A fitted population with too many faint bursts to list is simulated without its faintest."""

import numpy as np
import pytest
from populations import ARECIBO
from scipy import stats

from frbsim import FlexiblePopulation, InputError, simulate

GRID = np.arange(-6, 12.1, 0.25)


def steep_population(first_ln_fluence, peak_mhz=1450):
    """Under ln F = 2.5 its number grows 50 times with each e-fold. None is found under 1."""
    grid = GRID[first_ln_fluence <= GRID]
    return FlexiblePopulation(
        ln_fluence=tuple(grid),
        ln_density=tuple(np.maximum(-grid, 7.5 - 4 * grid)),
        peak_range_mhz=(0, 20_000),
        nu_peak_mhz={"mean": tuple(peak_mhz + 10 * grid), "sd": 100},
        ln_sigma={"mean": tuple(4 + 0.1 * grid), "slopes": [0], "sd": 0.2},
        ln_width={"mean": tuple(1 + 0 * grid), "slopes": [0, 0], "sd": 0.2},
    )


def found(simulation):
    return simulation.truth.set_index("id").loc[simulation.catalogue["id"]]


@pytest.mark.parametrize("observer", [None, {"spectra": "gaussian", "threshold_factor": 1.0}])
def test_the_found_bursts_are_those_of_the_whole_population(observer):
    floored = simulate(steep_population(-6), ARECIBO, 400, observer=observer)
    assert len(floored.catalogue) == 400
    assert floored.emitted == pytest.approx(len(floored.truth), abs=5 * floored.emitted**0.5)
    floor = floored.population.ln_fluence[0]
    assert -6 < floor < np.log(found(floored)["total_fluence_jy_ms_mhz"].min()) - 0.3
    if observer is None:  # with channels, each simulation has another receiver
        whole = simulate(steep_population(1), ARECIBO, 400, seed=2)
        assert whole.emitted is None
        for name in ("total_fluence_jy_ms_mhz", "nu_peak_mhz", "sigma_mhz"):
            assert stats.ks_2samp(found(floored)[name], found(whole)[name]).pvalue > 1e-6


def test_a_floor_does_not_help_a_population_that_is_out_of_band():
    with pytest.raises(InputError, match="detected 0 of"):
        simulate(steep_population(-6, peak_mhz=15_000), ARECIBO, 10)
