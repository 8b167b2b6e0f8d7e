import numpy as np
import pandas as pd
import pytest
from programs import BOUNDARY_TABLE

from frbsim import InputError, simulate
from reconstruct import reconstruct
from reconstruct.results import Estimate
from validation import calibrate
from validation.calibration import (
    calibrate_quantity,
    large_corrections,
    matched_plan,
    recalibrate,
    score_at_level,
)
from validation.campaigns.ranks import ScoreScale
from validation.campaigns.trials.rows import score_estimate


def trials_of(count, rng, *, width, shift):
    """A method whose error is N(shift, 1), and which claims N(0, width)."""
    for _ in range(count):
        centre = rng.normal(shift)
        yield Estimate(centre, rng.normal(centre, width, 400))


@pytest.mark.parametrize(("width", "shift"), [(0.3, 0), (0.6, 1.0), (3, 0)])
def test_calibration_restores_coverage_on_fresh_trials(width, shift):
    rng, setting, fresh = np.random.default_rng(1), 600, 400
    estimates = trials_of(setting * 3 // 2, rng, width=width, shift=shift)
    rows = (
        pd.DataFrame([score_estimate("x", x, 0.0, rng) for x in estimates])
        .rename_axis("trial")
        .reset_index()
    )
    covered = []
    for estimate in trials_of(fresh, rng, width=width, shift=shift):
        values, measured = recalibrate(rows, ScoreScale("x", estimate.draws))
        covered.append([values["q16"] <= 0 <= values["q84"], values["q05"] <= 0 <= values["q95"]])
    for level, coverage in zip((0.68, 0.9), np.mean(covered, axis=0), strict=True):
        assert coverage == pytest.approx(
            level, abs=4.5 * np.sqrt(level * (1 - level) * (1 / fresh + 1 / setting))
        )
    # The raw coverages are 0.38, 0.48 and all but 1, with errors under 0.02.
    assert abs(measured["raw_coverage90"] - 0.9) > 0.09
    assert (measured["setting_trials"], measured["held_out_trials"]) == (600, 300)


@pytest.mark.parametrize(
    ("covered", "trials", "warned"), [(0.6, 200, True), (0.85, 200, False), (0.6, 6, False)]
)
def test_a_large_correction_is_warned_of_if_it_is_beyond_chance(covered, trials, warned):
    row = {"method": "flexible", "quantity": "cumulative_slope", "raw_coverage90": covered}
    found = large_corrections([row | {"setting_trials": trials, "held_out_trials": 0}])
    assert ["60% of trials for the slope" in text for text in found] == [True] * warned


def test_coverage_is_measured_on_trials_that_did_not_set_it():
    trial = np.arange(90)
    scores = np.where(trial % 3 == 2, 9.0, np.linspace(-2, 2, 90))
    rows = pd.DataFrame(
        {"trial": trial, "normal_score": scores, "covered68": 1, "covered90": 1, "covered95": 1}
    )
    values, measured = recalibrate(
        rows, ScoreScale("x", np.random.default_rng(1).normal(size=4000))
    )
    assert measured["coverage90"] == 0
    assert values["q95"] < 2.2


def test_a_calibrated_total_is_never_below_what_was_seen():
    covered = {f"covered{level}": 0 for level in (68, 90, 95)}
    rows = pd.DataFrame({"trial": range(90), "normal_score": np.linspace(-30, 2, 90), **covered})
    scale = ScoreScale("total_energy_erg", np.random.default_rng(1).normal(10, 1, 400))
    assert recalibrate(rows, scale)[0]["q05"] < 6
    values = recalibrate(rows, scale, floor=6)[0]
    assert values["q05"] == 6 < values["q95"]


@pytest.mark.parametrize("survey", ["", "first: "])
def test_a_calibrated_loss_is_that_of_the_calibrated_total_even_far_out_in_its_tail(survey):
    total, loss = f"{survey}total_fluence_jy_ms_mhz", f"{survey}energy_loss"
    covered = {f"covered{level}": 0 for level in (68, 90, 95)}
    rows = pd.DataFrame({"trial": range(90), "normal_score": np.linspace(-6, 4, 90), **covered})
    scored = pd.concat([rows.assign(quantity=name) for name in (total, loss)], ignore_index=True)
    totals = 6 + np.random.default_rng(1).lognormal(3, 1, 400)
    draws = pd.DataFrame({total: totals, loss: 1 - 6 / totals})
    whole, lost = (calibrate_quantity(x, scored, draws, {total: 6})[0] for x in (total, loss))
    assert 0 == lost["q025"] < draws[loss].quantile(0.975) < lost["q975"] < 1
    assert {name: 6 / (1 - x) for name, x in lost.items()} == pytest.approx(whole)


def test_a_quantile_needs_enough_trials():
    assert np.isnan(score_at_level(np.arange(18.0), 0.95))
    assert score_at_level(np.arange(19.0), 0.95) == pytest.approx(18)


@pytest.fixture(scope="module")
def fitted():
    rounding = {"edge_grid_mhz": 12.6, "edge_grid_offset_mhz": 4, "fluence_step_jy_ms": 0.01}
    catalogue = simulate(BOUNDARY_TABLE, "arecibo-2016", 300, imperfections=rounding).catalogue
    return reconstruct(
        catalogue,
        "arecibo-2016",
        methods=["naive", "paper", "joint"],
        components=1,
        effective_samples=100,
        checks=False,
    )


def test_the_campaign_matches_the_catalogue(fitted):
    plan = matched_plan(fitted, 5)
    for label, scenario in plan.scenarios.items():
        flaws = scenario.imperfections
        assert (scenario.bursts, scenario.components) == (len(fitted.usable), 1)
        assert (flaws.edge_grid_mhz, flaws.fluence_step_jy_ms, flaws.width_step_ms) == (
            12.6,
            0.01,
            0,
        )
        assert flaws.edge_grid_offset_mhz % 12.6 == pytest.approx(4)
        assert plan.scenario_of(label, 0).population != plan.scenario_of(label, 1).population


def test_calibrated_methods_stand_beside_the_raw_ones(fitted, tmp_path):
    result = calibrate(fitted, 9, tmp_path, jobs=1, progress=False)
    pd.testing.assert_frame_equal(result.summary.iloc[: len(fitted.summary)], fitted.summary)
    quantities = result.summary.groupby("method")["quantity"].agg(set)
    assert {"energy_loss", "total_energy_erg", "out_of_band_count"} <= quantities[
        "joint-calibrated"
    ]
    assert {"rho", "out_of_band_count"} <= quantities["paper-calibrated"]
    assert not {"energy_loss", "total_energy_erg"} & quantities["paper-calibrated"]
    rows = result.summary.query("method == 'joint-calibrated'")
    assert rows["q05"].isna().all()
    assert (rows["q16"] <= rows["q84"]).all()
    assert "9 trials are too few to calibrate q025, q05, q95, q975" in result.warnings[-1]
    again = calibrate(result, 6, tmp_path, jobs=1, progress=False)
    assert "6 trials are too few" in again.warnings[-1]
    assert not any("9 trials" in text for text in again.warnings)


def test_a_given_population_cannot_be_calibrated(fitted):
    given = reconstruct(
        fitted.catalogue.iloc[:, :7], "arecibo-2016", population=BOUNDARY_TABLE, checks=False
    )
    with pytest.raises(InputError, match="without --population"):
        calibrate(given, 5)
