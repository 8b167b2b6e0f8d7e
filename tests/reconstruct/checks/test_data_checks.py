"""Each check stays quiet on a right model and fires on a wrong one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from programs import BOUNDARY_TABLE, SPECTRAL_TABLE

from frbsim import Imperfections, load_population, load_survey, simulate
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.rows.rounding import rounding_of
from reconstruct.checks.band_cut import band_cut_checks
from reconstruct.checks.dominance import dominance_check
from reconstruct.checks.predictive import predictive_checks, summarise_replicates
from reconstruct.checks.replicates import replicate
from reconstruct.checks.suite import check
from reconstruct.methods.interface import Posterior

ARECIBO = load_survey("arecibo-2016")


def observed(population, seed, size=400, **flaws):
    table = simulate(population, ARECIBO, size, seed=seed, imperfections=flaws).catalogue
    return usable(classify(table, ARECIBO), ARECIBO)


def checked(catalogue, survey=ARECIBO, method="joint"):
    return check(
        reconstruct(
            catalogue, survey, methods=method, components=1, effective_samples=200, checks=False
        )
    )


def failures(result):
    return set(result.tables["checks"].query("not passed")["check"])


@pytest.fixture(scope="module")
def replicates():
    truth = load_population(SPECTRAL_TABLE)
    posterior = Posterior(truth, 1, lambda _: truth)
    return list(replicate(posterior, ARECIBO, Imperfections(), 400, np.random.default_rng(1)))


def fired(catalogue, replicates):
    summaries = summarise_replicates(catalogue, replicates, survey=ARECIBO, with_fluence=True)
    verdicts = predictive_checks("joint", summaries).verdicts
    return {x.check for x in verdicts if not x.passed}


def test_predictive_checks_rarely_fire_on_the_right_model(replicates):
    alarms = sum(len(fired(observed(SPECTRAL_TABLE, seed), replicates)) for seed in range(40))
    assert alarms <= 8  # 240 tests at 1% give 2.4, and more than 8 one time in 1000


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"nu_peak_mhz": {"mean": 1400, "sd": 199}}, {"type counts", "lower edges"}),
        ({"nu_peak_mhz": {"mean": 1200, "sd": 199}}, {"upper edges"}),
        ({"ln_sigma": {"mean": 4.2, "sd": 0.58}}, {"bandwidths"}),
        ({"ln_fluence": {"mean": 4.57, "sd": 2}}, {"fluences"}),
    ],
)
def test_predictive_checks_fire_on_a_wrong_model(replicates, changes, expected):
    assert expected <= fired(observed(SPECTRAL_TABLE | changes, 1), replicates)


def test_the_check_of_the_snr_fires_on_a_search_that_cuts_above_the_threshold(replicates):
    assert "S/N" in fired(observed(SPECTRAL_TABLE, 1, detection_snr=7), replicates)


def test_every_check_is_quiet_on_a_fit_of_the_right_model():
    result = checked(simulate(SPECTRAL_TABLE, ARECIBO, 400).catalogue)
    assert len(result.tables["checks"]) == 11
    assert not failures(result)
    assert not result.warnings


def test_the_paper_model_passes_on_its_own_population():
    survey = {"telescope": {"band_mhz": [1150, 1730]}}
    result = checked(simulate(BOUNDARY_TABLE, survey, 400).catalogue, survey, "paper")
    assert len(result.tables["checks"]) == 6
    assert not failures(result)


def test_the_band_cut_fires_when_edges_stop_short_of_the_limit():
    survey = {"telescope": {"band_mhz": [1150, 1730]}}
    catalogue = simulate(BOUNDARY_TABLE, survey, 400).catalogue
    # A receiver that is deaf in its top 40 MHz: inside the cut band nothing is amiss.
    catalogue["nu_high_mhz"] = catalogue["nu_high_mhz"].clip(upper=1690)
    result = checked(catalogue.query("nu_low_mhz < 1680"), survey, "paper")
    assert "band cut, upper" in failures(result)
    assert "band cut, lower" not in failures(result)
    assert result.warnings[0].startswith("Check failed (paper")


def test_the_band_cut_does_not_pass_a_model_that_never_reaches_the_strip(replicates):
    short = [x[x.nu_low_mhz > 1300] for x in replicates]
    lower, upper = band_cut_checks("joint", observed(SPECTRAL_TABLE, 1), ARECIBO, short).verdicts
    assert not lower.passed
    assert "expects 0.0 bursts clipped at the lower end" in lower.verdict
    assert np.isfinite(upper.p_value)


def test_sensitivity_fires_when_the_bursts_barely_top_the_threshold():
    faint = {
        "kind": "spectral",
        "nu_peak_mhz": {"mean": 1440, "sd": 60},
        "ln_sigma": {"mean": 4.2, "sd": 0.15},
    }
    faint |= {"ln_fluence": {"mean": 3.1, "sd": 0.15}, "ln_width": {"mean": 1.34, "sd": 0.1}}
    catalogue = simulate(faint, ARECIBO, 200).catalogue
    assert "threshold" in failures(checked(catalogue, method="paper"))


def test_sensitivity_fires_when_narrow_bursts_set_the_papers_total():
    survey = ARECIBO.changed({"telescope.min_bandwidth_mhz": 0})
    catalogue = simulate(BOUNDARY_TABLE, survey, 200).catalogue.query(
        "nu_high_mhz - nu_low_mhz > 150"
    )
    sliver = {"id": 0, "nu_low_mhz": 1710, "nu_high_mhz": 1730, "width_ms": 4, "fluence_jy_ms": 0.5}
    result = checked(pd.concat([catalogue, pd.DataFrame([sliver])]), survey, "paper")
    assert {"minimum bandwidth", "dominant bursts"} <= failures(result)


def test_a_bright_burst_that_was_seen_whole_is_no_alarm():
    catalogue = observed(SPECTRAL_TABLE, 1)
    fluences = catalogue.window_fluence.copy()
    fluences[7] = fluences.sum()
    ids = np.arange(len(catalogue))
    (seen,) = dominance_check(
        "joint", replace(catalogue, window_fluence=fluences), ids, fluences
    ).verdicts
    (unseen,) = dominance_check("joint", catalogue, ids, fluences).verdicts
    assert (seen.passed, unseen.passed) == (True, False)
    assert "burst 7" in unseen.verdict


@pytest.mark.parametrize("grid_mhz", [0, 2, 12.65, 40])
def test_the_edge_grid_is_found(grid_mhz):
    table = simulate(
        SPECTRAL_TABLE, ARECIBO, 400, imperfections={"edge_grid_mhz": grid_mhz}
    ).catalogue
    found = rounding_of(usable(classify(table, ARECIBO), ARECIBO), ARECIBO)
    assert found.edge_grid_mhz == pytest.approx(grid_mhz, abs=1e-3)
    assert found.fluence_step_jy_ms == 0


def test_arecibo_has_more_over_band_bursts_than_the_paper_model_allows(blinkverse):
    result = checked(blinkverse, method="paper")
    over_band = result.tables["predictive"].query("check == 'type counts'").iloc[3]
    assert over_band["observed"] == 25
    assert over_band["expected"] == pytest.approx(4, abs=1)
    assert any("over-band bursts where 25 are seen" in text for text in result.warnings)
    assert rounding_of(result.usable, ARECIBO).edge_grid_mhz == pytest.approx(12.67, abs=0.03)
