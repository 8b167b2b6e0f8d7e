import numpy as np
import pytest
from populations import ARECIBO, SPECTRAL, observed

from reconstruct.checks.robustness import influence_check
from reconstruct.likelihood.burst_posteriors import FLUENCE
from reconstruct.methods.interface import Result
from reconstruct.results import BurstEstimates, Estimate

CATALOGUE = observed(SPECTRAL, ARECIBO, 200)[0]
SPAN = tuple(np.log(np.sort(CATALOGUE.window_fluence)[-10]) + np.array([-2, 1e-9]))
SPREAD = np.linspace(-0.05, 0.05, 99)


def result_of(catalogue, correction, slope):
    fluences = correction * catalogue.window_fluence
    quantities = {
        FLUENCE: Estimate.median_of(fluences.sum() * (1 + SPREAD)),
        "cumulative_slope": Estimate(slope, slope + SPREAD, span=SPAN),
    }
    return Result(quantities, {FLUENCE: BurstEstimates(fluences)})


# Three of the last ten bursts steepen a slope over two e-folds by ln(0.7) / 2 = −0.18.
@pytest.mark.parametrize(
    ("correction", "slope", "passed"),
    [(2, -1, True), (1.9, -1.2, True), (1.6, -1, False), (2, -1.32, False), (2, -0.85, False)],
)
def test_only_a_change_beyond_the_bursts_own_share_fails(correction, slope, passed):
    def refit(rest, span):
        assert span == SPAN
        assert rest.window_fluence.max() == np.sort(CATALOGUE.window_fluence)[-4]
        return result_of(rest, correction, slope)

    ids = np.arange(len(CATALOGUE))
    (found,) = influence_check("x", CATALOGUE, ids, result_of(CATALOGUE, 2, -1), refit).verdicts
    assert found.passed == passed
    assert f"({CATALOGUE.window_fluence.argmax()}, " in found.verdict
