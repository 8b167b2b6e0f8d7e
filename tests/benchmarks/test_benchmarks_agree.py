"""The benchmark's yardsticks compute what the product computes."""

import gradient_descent
import numpy as np
import pytest

from benchmarks import baseline
from benchmarks.other_samplers import catalogue_of, scenario_of
from reconstruct.likelihood.inversion import invert
from reconstruct.methods.paper.binned_fit import BinnedEdges
from reconstruct.methods.paper.expectation import expected_fluence

SCENARIO = scenario_of("boundary", bursts=60)
TELESCOPE, PARAMETERS = SCENARIO.survey.telescope, SCENARIO.population.edge_parameters
BURSTS, BAND = catalogue_of(SCENARIO, 1), TELESCOPE.band_mhz


def test_gradient_descent_and_newton_find_the_same_sigma():
    low, high = (
        BURSTS.nu_low_mhz - 80 * BURSTS.low_clipped,
        BURSTS.nu_high_mhz + 150 * BURSTS.high_clipped,
    )
    measured = (BURSTS.threshold_jy_ms, BURSTS.window_fluence)
    slow = [
        gradient_descent.solve_sigma(a, b, BAND, t, s)
        for a, b, t, s in zip(low, high, *measured, strict=True)
    ]
    assert invert(low, high, BAND, *measured).sigma_mhz == pytest.approx(slow, rel=1e-6)


def test_the_baseline_has_the_same_likelihood_and_energies():
    plain = baseline.ln_likelihood(PARAMETERS, baseline.observed_counts(BURSTS, BAND), BAND)
    assert BinnedEdges(BURSTS, TELESCOPE).ln_likelihood(PARAMETERS[None])[0] == pytest.approx(
        plain, abs=0.02
    )
    ours = expected_fluence(BURSTS, TELESCOPE, PARAMETERS)[0]
    np.testing.assert_allclose(baseline.fluences(BURSTS, PARAMETERS, BAND), ours, rtol=1e-3)
