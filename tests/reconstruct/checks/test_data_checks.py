"""Each check stays quiet on a right model and fires on a wrong one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from programs import BOUNDARY_TABLE, SPECTRAL_TABLE

from frbsim import Imperfections, load_population, load_survey, simulate
from frbsim.instrument.catalogue import Catalogue
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.catalogues.rows.rounding import rounding_of
from reconstruct.checks.band_cut import band_cut_checks
from reconstruct.checks.predictive import predictive_checks, summarise_replicates
from reconstruct.checks.replicates import replicate
from reconstruct.checks.robustness import dominance_check
from reconstruct.methods.interface import Posterior
from reconstruct.pipeline import fit, prepare

ARECIBO = load_survey("arecibo-2016")
BAND = {"telescope": {"band_mhz": [1150, 1730]}}


def observed(population, seed, size=400, **flaws):
    table = simulate(population, ARECIBO, size, seed=seed, imperfections=flaws).catalogue
    return usable(classify(table, ARECIBO), ARECIBO)


def checked(catalogue, survey=ARECIBO, method="joint"):
    inputs = prepare(
        [catalogue], [load_survey(survey)], methods=method, components=1, effective_samples=200
    )
    return fit(
        replace(inputs, settings=inputs.settings.changed({"paper_analyses": False})), checks=True
    )


def failures(result):
    return set(result.tables["checks"].query("not passed")["check"])


def lasting(alarms_at, expected=frozenset()):
    """The alarms that three independent catalogues all raise.

    A check fires on 1% of right catalogues and its p-value cannot go much lower, so one alarm
    proves nothing. The same alarm three times running has a chance of one in a million.
    """
    alarms = alarms_at(1)
    for seed in (2, 3):
        if alarms - expected:
            alarms &= alarms_at(seed)
    return alarms


@pytest.fixture(scope="module")
def replicates():
    truth = load_population(SPECTRAL_TABLE)
    posterior = Posterior(truth, 1, lambda _: truth)
    like = Catalogue(*np.ones((7, 400)))  # only its size matters
    return list(replicate(like, posterior, ARECIBO, Imperfections(), np.random.default_rng(1)))


def fired(catalogue, replicates):
    summaries = summarise_replicates(catalogue, replicates, survey=ARECIBO, with_fluence=True)
    verdicts = predictive_checks("joint", summaries).verdicts
    return {x.check for x in verdicts if not x.passed}


def test_predictive_checks_rarely_fire_on_the_right_model(replicates):
    alarms = sum(len(fired(observed(SPECTRAL_TABLE, seed), replicates)) for seed in range(40))
    # 240 tests at 1% give 2.4. Alarms come in pairs and share the replicates, which doubles the
    # Poisson variance: more than 18 is then one time in 50,000. A rate of 10% would give 24.
    assert alarms <= 18


# Each of these, and the search below, opens a gap of 8 sd or more. One of about 3.5 fires.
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
    def alarms_at(seed):
        result = checked(simulate(SPECTRAL_TABLE, ARECIBO, 400, seed=seed).catalogue)
        assert len(result.tables["checks"].query("check != 'outliers'")) == 11
        failed = failures(result)
        return failed | ({"another warning"} if len(result.warnings) > len(failed) else set())

    assert not lasting(alarms_at)


def test_the_paper_model_passes_on_its_own_population():
    def alarms_at(seed):
        result = checked(simulate(BOUNDARY_TABLE, BAND, 400, seed=seed).catalogue, BAND, "paper")
        assert len(result.tables["checks"]) == 6
        return failures(result)

    assert not lasting(alarms_at)


def test_the_band_cut_fires_when_edges_stop_short_of_the_limit():
    def alarms_at(seed):
        catalogue = simulate(BOUNDARY_TABLE, BAND, 400, seed=seed).catalogue
        # A receiver that is deaf in its top 40 MHz: inside the cut band nothing is amiss.
        catalogue["nu_high_mhz"] = catalogue["nu_high_mhz"].clip(upper=1690)
        result = checked(catalogue.query("nu_low_mhz < 1680"), BAND, "paper")
        assert (result.warnings[0].code, result.warnings[0].method) == ("check-failed", "paper")
        return failures(result) & {"band cut, upper", "band cut, lower"}

    assert lasting(alarms_at, {"band cut, upper"}) == {"band cut, upper"}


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
    sliver = {"nu_low_mhz": 1710, "nu_high_mhz": 1730, "width_ms": 4, "fluence_jy_ms": 0.5}
    # One sliver is modest in a few percent of draws, which would put the interval's end in doubt.
    slivers = pd.DataFrame([sliver | {"id": -k} for k in range(3)])
    result = checked(pd.concat([catalogue, slivers]), survey, "paper")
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
    # "About 4", and the mean of 400 replicates from 200 effective samples errs by 0.15.
    assert over_band["expected"] == pytest.approx(4, abs=1 + 4.5 * 0.15)
    assert any("over-band bursts where 25 are seen" in text for text in result.warnings)
    assert rounding_of(result.usable, ARECIBO).edge_grid_mhz == pytest.approx(12.67, abs=0.03)
