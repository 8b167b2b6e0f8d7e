"""Campaign scores against closed forms, and trials against the simulator's own tables."""

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, SPECTRAL, assert_mean
from scipy import stats

from frbsim.instrument.catalogue import TYPES
from reconstruct.methods.interface import Result
from reconstruct.results import BURST_LEVELS, BurstEstimates, Estimate
from validation.campaigns.config import load_plan
from validation.campaigns.scores import median_with_error, score_rows
from validation.campaigns.trials.injection import Injection, simulate_scenario
from validation.campaigns.trials.rows import ROW_NUMBERS, score_estimate, score_result
from validation.campaigns.trials.trial import run_trial

F = "total_fluence_jy_ms_mhz"
UNIT_DRAWS = stats.norm.ppf(np.arange(1, 200) / 200)


def scores_of(rows):
    table = pd.DataFrame(rows, columns=ROW_NUMBERS, dtype=float)
    return score_rows(table.fillna({"converged": 1, "discarded": 0}))


def scalar_scores(estimates, truth, claimed_sd=None):
    rng = np.random.default_rng(1)
    found = [Estimate(x, x + claimed_sd * UNIT_DRAWS if claimed_sd else None) for x in estimates]
    return scores_of([score_estimate("x", estimate, truth, rng) for estimate in found])


def test_scores_of_a_normal_estimator():
    size, bias, sd = 2000, 0.5, 2.0
    scores = scalar_scores(np.random.default_rng(1).normal(10 + bias, sd, size), 10, 1.5)
    rmse = np.hypot(bias, sd)
    expected = {
        "bias": (bias, sd),
        "rmse": (rmse, np.sqrt(2 * sd**4 + 4 * bias**2 * sd**2) / (2 * rmse)),
        "median_ratio": (1.05, np.sqrt(np.pi / 2) * sd / 10),
    }
    for level in (68, 90, 95):
        half = 1.5 * stats.norm.ppf(0.5 + level / 200)
        coverage = np.diff(stats.norm.cdf([-half, half], bias, sd))[0]
        expected[f"coverage{level}"] = coverage, np.sqrt(coverage * (1 - coverage))
        found = scores[f"coverage{level}"]
        assert scores[f"coverage{level}_mcse"] == pytest.approx(np.sqrt(found * (1 - found) / size))
    for name, (value, spread) in expected.items():
        error = spread / np.sqrt(size)
        assert scores[name] == pytest.approx(value, abs=4.75 * error), name
        # An estimated error is itself uncertain: the median's by 11%, the others by under 3%.
        precision = 0.44 if name == "median_ratio" else 0.12
        assert scores[f"{name}_mcse"] == pytest.approx(error, rel=precision), name


def test_the_error_of_a_median_is_right_on_average_without_moments():
    samples = np.random.default_rng(1).standard_cauchy((400, 2500))
    assert_mean([median_with_error(x)[1] for x in samples], np.pi / (2 * 50))


def test_scores_by_hand():
    scores = scalar_scores([1, 2, 6], 2)
    assert [scores[x] for x in ("trials", "bias", "rmse", "median_ratio")] == pytest.approx(
        [3, 1, np.sqrt(17 / 3), 1]
    )
    assert "coverage90" not in scores


def burst_row(errors_dex, rng):
    """One trial's bursts, each with a claimed scatter of 0.1 dex, and one more in band."""
    values = 50 * 10 ** np.append(errors_dex, 3)
    estimates = BurstEstimates(values, np.outer(values, 10 ** stats.norm.ppf(BURST_LEVELS, 0, 0.1)))
    true = np.append(np.full(len(errors_dex), 50.0), np.nan)
    return score_result(Result({}, {F: estimates}), {}, rng, true)[0]


def test_bursts_are_pooled_with_equal_weight():
    rng = np.random.default_rng(1)
    scores = scores_of([burst_row([0.3], rng), burst_row([-0.1, 0.05, 0.15], rng)])
    assert scores["bias"] == pytest.approx(0.1)
    assert scores["rmse"] == pytest.approx(np.sqrt(0.125 / 4))
    assert scores["coverage90"] == pytest.approx(0.75)


def test_pooled_errors_count_trials_not_bursts():
    rng = np.random.default_rng(1)
    # The bursts of a trial share one error, so there are 400 cases and not 20 000.
    scores = scores_of([burst_row(np.full(50, x), rng) for x in rng.normal(0, 0.1, 400)])
    assert scores["bias_mcse"] == pytest.approx(0.1 / 20, rel=4 / np.sqrt(800))
    coverage = scores["coverage90"]
    assert coverage == pytest.approx(0.9, abs=4 * 0.3 / 20)
    assert scores["coverage90_mcse"] == pytest.approx(np.sqrt(coverage * (1 - coverage) / 400))


@pytest.mark.parametrize("error_dex", [-0.25, -0.11, 0.03, 0.15])
def test_the_rank_of_a_burst_is_its_posterior_probability(error_dex):
    rank = burst_row([error_dex], np.random.default_rng(1))["rank"]
    assert rank == pytest.approx(stats.norm.cdf(-error_dex / 0.1), abs=0.005)


def test_huge_and_infinite_estimates_stay_in_the_scores():
    huge = scalar_scores([1e40, 2e40, 3e40, 4e200], 1e40)
    assert (huge["bias"], huge["rmse"]) == pytest.approx((1e200, 2e200))
    infinite = scalar_scores([1, 2, 3, 4, np.inf], 1)
    assert (infinite["trials"], infinite["median_ratio"]) == (5, 3)
    assert infinite["bias"] == infinite["rmse"] == np.inf


def scenario(**settings):
    table = {"survey": "arecibo-2016", "bursts": 60, "population": SPECTRAL.to_dict()} | settings
    return next(iter(load_plan({"effective_samples": 50} | table).scenarios.values()))


def test_a_trial_seed_depends_on_the_catalogue_and_not_on_the_fit():
    seed = scenario().trial_seed(1, 0)
    assert scenario(methods=["naive"], components=2, effective_samples=99).trial_seed(1, 0) == seed
    others = [
        scenario().trial_seed(1, 1),
        scenario().trial_seed(2, 0),
        scenario(bursts=61).trial_seed(1, 0),
        scenario(imperfections={"skew": 1}).trial_seed(1, 0),
    ]
    assert len({seed, *others}) == 5


@pytest.fixture(scope="module")
def trial():
    return run_trial("x", 0, scenario(), 7)


@pytest.mark.parametrize("method", ["paper", "joint"])
def test_a_method_gives_the_same_rows_whatever_else_runs(trial, method):
    alone = run_trial("x", 0, scenario(methods=[method]), 7)
    assert not trial.errors
    assert alone.rows == [row for row in trial.rows if row["method"] == method]


def test_truths_are_those_of_the_simulated_bursts(trial):
    truth = simulate_scenario(scenario(), 7).truth
    seen, fates = truth[truth["fate"].isin(TYPES)], truth["fate"].value_counts()
    truths = {row["quantity"]: row["truth"] for row in trial.rows}
    expected = {
        "total_energy_erg": seen["energy_erg"].sum(),
        "energy_loss": 1 - seen["window_fluence_jy_ms_mhz"].sum() / seen[F].sum(),
        "out_of_band_count": fates["below-band"] + fates["above-band"],
        "below_threshold_count": fates["below-threshold"],
        "mean_nu_peak_mhz": 1643,
    }
    assert {name: truths[name] for name in expected} == pytest.approx(expected)
    # A spectral population does not define the edges' Gaussian.
    assert "rho" not in truths


@pytest.mark.parametrize(("covered", "trials"), [(4, 4), (0, 4), (1, 1), (3, 4), (90, 100)])
def test_a_coverage_has_wilsons_interval_and_an_error_even_at_its_ends(covered, trials):
    scores = scalar_scores([0] * covered + [9] * (trials - covered), 0, 1)
    expected = stats.binomtest(covered, trials).proportion_ci(method="wilson")
    assert (scores["coverage90_low"], scores["coverage90_high"]) == pytest.approx(tuple(expected))
    assert scores["coverage90_mcse"] >= 1 / (trials + 1)


def test_the_width_and_the_scatter_of_a_normal_estimator():
    scores = scalar_scores(5 + 2 * UNIT_DRAWS, 1, 2)
    assert scores["width90"] == pytest.approx(2 * 2 * stats.norm.ppf(0.95))
    assert scores["scatter"] == pytest.approx(2 * UNIT_DRAWS.std(ddof=1))


def test_edges_by_eye_have_a_truth_and_leave_no_burst_exactly_known():
    searching = {"survey": ARECIBO.changed({"telescope.detection_snr": 7})}
    flaws = {"edges_follow_threshold": 0.25}
    marked, plain = (Injection.of(scenario(**searching, imperfections=x), 1) for x in (flaws, {}))
    assert marked.truths["edges_follow_threshold"] == 0.25
    assert plain.truths.keys() - marked.truths.keys() >= {"detection_snr"}
    assert "edges_follow_threshold" not in plain.truths
    assert np.isfinite(marked.open_fluences).all()
    assert np.isnan(plain.open_fluences).any()
