"""Arrival times, thresholds that vary, epochs and injections, in the simulator."""

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, BOUNDARY, SPECTRAL, assert_mean, assert_share
from scipy import stats
from scipy.special import gamma

from frbsim import Imperfections, InputError, simulate
from frbsim.instrument.catalogue import TYPES
from frbsim.instrument.selection import Injections, RollOff
from frbsim.observing.observation import observe, observe_at
from frbsim.observing.watching import weibull_times

LOG = {"start_mjd": [60000, 60002], "end_mjd": [60000.1, 60002.3], "threshold_factor": [1, 4]}
LOGGED = ARECIBO.changed({"telescope.sessions": LOG})
LOSSY = ARECIBO.changed({"telescope.detection_snr": 9, "telescope.detection_ceiling": 0.7})


def test_weibull_waits_are_stationary_and_have_their_shape():
    rng = np.random.default_rng(1)
    # Starting each session with a burst's own wait would give twice as many.
    assert_mean([len(weibull_times(0.5, 1, 0.4, rng)) for _ in range(5000)], 0.5)
    waits = np.diff(weibull_times(10, 500, 0.4, rng))
    expected = stats.weibull_min(0.4, scale=1 / (10 * gamma(3.5)))
    assert stats.kstest(waits, expected.cdf).pvalue > 1e-5


@pytest.mark.parametrize("edges", ["threshold", "fraction"])
def test_a_factor_on_the_threshold_is_that_higher_threshold(edges):
    survey = LOSSY.changed({"catalogue.edges": edges})
    higher = survey.changed({"telescope.threshold_jy_ms": 3 * survey.telescope.threshold_jy_ms})
    bursts = SPECTRAL.draw(500, survey.telescope, np.random.default_rng(1))
    flaws, search = Imperfections(fluence_noise=0.1, fluence_step_jy_ms=0.01), RollOff(snr=9)
    scaled = observe_at(3, bursts, survey, flaws, np.random.default_rng(2), None, search)
    direct = observe(bursts, higher, flaws, np.random.default_rng(2), None, search)
    pd.testing.assert_frame_equal(pd.DataFrame(scaled), pd.DataFrame(direct))


def test_the_source_emits_at_one_rate_and_each_session_finds_what_its_threshold_allows():
    simulation = simulate(SPECTRAL, LOGGED, 600)
    table, truth = simulation.catalogue, simulation.truth
    assert len(table) == 600
    assert table["mjd"].is_monotonic_increasing
    session = table["session"]
    assert table["mjd"].between(*(np.take(LOG[x], session) for x in ("start_mjd", "end_mjd"))).all()
    assert (table["threshold_factor"] == np.take([1, 4], session)).all()
    nominal = ARECIBO.telescope.threshold_at(truth["width_ms"])
    assert np.allclose(truth["threshold_jy_ms"] / nominal, np.take([1, 4], truth["session"]))
    assert simulation.survey.telescope.hours_observed == pytest.approx(9.6)
    # Each session's emitted count is as uncertain as its found one: 6% of the ratio in all.
    assert np.log(np.divide(*np.bincount(truth["session"]))) == pytest.approx(-np.log(3), abs=0.4)
    found = truth["fate"].isin(TYPES).groupby(truth["session"]).mean()
    assert found[1] < 0.7 * found[0]


def test_a_hidden_log_leaves_only_the_times():
    hidden = simulate(SPECTRAL, LOGGED, 50, imperfections={"log_unknown": True})
    told = simulate(SPECTRAL, LOGGED, 50).catalogue
    pd.testing.assert_frame_equal(
        hidden.catalogue, told.drop(columns=["session", "threshold_factor"])
    )
    assert hidden.survey.telescope.sessions is None


def test_each_epoch_has_its_population():
    later = SPECTRAL.changed({"components.0.ln_width": {"mean": 0, "sd": 0.01}})
    truth = simulate(SPECTRAL, LOGGED, 100, epochs={60001: later}).truth
    narrow = truth["width_ms"].between(0.9, 1.1).groupby(truth["session"]).mean()
    assert narrow[0] < 0.5 < narrow[1] == 1


def test_a_real_tables_sessions_and_thresholds_are_copied():
    listed = {"session": [1, 0, 1, 1], "threshold_factor": [4, 1, 2, 4]}
    table = simulate(SPECTRAL, LOGGED, 4, imperfections={"listed": listed}).catalogue
    assert table[list(listed)].to_dict("list") == listed


@pytest.mark.parametrize(
    ("population", "survey", "options", "message"),
    [
        (SPECTRAL, ARECIBO, {"imperfections": {"weibull_shape": 0.5}}, "need a survey with"),
        (SPECTRAL, LOGGED, {"epochs": {60002.1: SPECTRAL}}, "begins inside the session"),
        (BOUNDARY, LOGGED, {}, "defined by one threshold"),
    ],
)
def test_what_cannot_be_simulated_is_refused(population, survey, options, message):
    with pytest.raises(InputError, match=message):
        simulate(population, survey, 10, **options)


def bright_share(telescope):
    """Which of the injections far above the roll-off were found."""
    cells = Injections.of(telescope)
    bright = RollOff(snr=9).chance(cells.terms) > 0.999
    return np.arange(cells.tried[bright].sum()) < round(cells.found[bright].sum())


def test_injections_show_the_ceiling_that_the_observer_is_not_told():
    flaws = {"injections": 4000, "detection_unknown": True}
    told = simulate(SPECTRAL, LOSSY, 20, imperfections=flaws).survey
    assert told.telescope.detection_ceiling is None
    assert_share(bright_share(told.telescope), 0.7)
    # A survey's own injections are tried again on the search that is simulated.
    worse = told.changed({"telescope.detection_snr": 9, "telescope.detection_ceiling": 0.4})
    assert_share(bright_share(simulate(SPECTRAL, worse, 20).survey.telescope), 0.4)
