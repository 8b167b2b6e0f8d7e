import numpy as np
import pandas as pd
import pytest
from analysed import ARECIBO, correlated, fitted, simulated, spectral
from scipy.stats import gamma

from frbsim import simulate
from frbsim.spectrum import Bursts
from reconstruct.analyses.burst_rate import burst_rate
from reconstruct.analyses.edge_fit import tolerance
from reconstruct.analyses.waiting_times import FIRST, MEASURED, NO_TIME, SAME_TIME, intervals


def timed(seconds):
    return intervals(pd.DataFrame({"id": "x", "mjd": 60000 + np.array(seconds) / 86400}))


def test_waiting_times_follow_the_clock_and_not_the_rows():
    table = timed([90_010, 30, np.nan, 0, 90_000, 30])
    assert list(table["status"]) == [MEASURED, MEASURED, NO_TIME, FIRST, FIRST, SAME_TIME]
    np.testing.assert_allclose(table["waiting_time_s"], [10, 30, *[np.nan] * 4], atol=1e-5)


def test_a_short_pause_in_a_storm_is_a_gap_and_a_steady_rate_has_none():
    # A wait of over 100 s is cut short, since one in a million would rightly count as a gap.
    seconds = np.random.default_rng(1).exponential(20, 6000).clip(max=100).cumsum()
    assert timed(seconds)["observation"].max() == 1
    seconds[5000:] += 1200
    assert list(np.flatnonzero(timed(seconds)["status"] == FIRST)) == [0, 5000]


def test_the_tolerance_moves_an_edge_by_one_cell():
    burst = Bursts(*np.array([[5.0], [1400.0], [80.0], [4.0]]))
    low, high = burst.edges_mhz(np.array([0.057]))
    allowed = tolerance(0.01, high - low, burst.sigma_mhz)
    assert burst.edges_mhz(0.057 * (1 + allowed))[0] - low == pytest.approx(0.01, rel=1e-3)


def test_the_corrected_rate_is_the_emitted_one():
    simulation = simulate(spectral(), ARECIBO, 2000)
    found = fitted(simulation.catalogue, population=spectral())
    rates = burst_rate(found, np.random.default_rng(1))["burst_rate"]
    observed, everything = rates.iloc[0], rates.iloc[-1]
    # A 5% quantile of 40,000 draws has an error of 0.0106 sd, which is 2.4e-4 of the rate.
    np.testing.assert_allclose(
        observed[["q05", "q95"]].astype(float), gamma.ppf([0.05, 0.95], 2000) / 59, rtol=1.2e-3
    )
    emitted = len(simulation.truth)
    error = np.sqrt((emitted - 2000) * emitted / 2000)  # of a negative binomial
    assert everything["rate_per_hour"] * 59 == pytest.approx(emitted, abs=4.5 * error)
    assert list(rates["extrapolated"]) == [False, False, False, True]


def test_a_fitted_population_widens_the_rate():
    rates = correlated().tables["burst_rate"]
    relative = (rates["q95"] - rates["q05"]) / rates["rate_per_hour"]
    assert relative.iloc[-1] > relative.iloc[0]
    assert ((rates["q16"] < rates["rate_per_hour"]) & (rates["rate_per_hour"] < rates["q84"])).all()


@pytest.mark.parametrize(("hours", "warned"), [(2, True), (5, False)])
def test_too_few_hours_are_noticed_in_any_run(hours, warned):
    survey = ARECIBO.changed({"telescope.hours_observed": hours})
    result = fitted(simulated(spectral(), 300), survey, methods="naive")  # a burst a minute
    assert ("hours-too-few" in [x.code for x in result.warnings]) == warned
