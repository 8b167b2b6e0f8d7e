import numpy as np
import pandas as pd
import pytest
from programs import BOUNDARY_TABLE, ROOT

from frbsim import InputError, load_survey, simulate
from frbsim.instrument.eye import listed_snr
from reconstruct import reconstruct
from validation import calibrate, load_result
from validation.calibration import matched_plan
from validation.campaigns.inversion import Line, invert
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.trial import run_trial


def rows_of(truths, estimates):
    covered = {f"covered{level}": np.nan for level in (68, 90, 95)}
    return pd.DataFrame(
        {"trial": range(len(truths)), "truth": truths, "estimate": estimates, **covered}
    )


@pytest.mark.parametrize("beta", [0.4, 0.6, 0.9])
@pytest.mark.parametrize(
    ("bias", "width"),
    [(0, 1), (1, 1), (0, 0.5), (0, None)],
    ids=["exact", "biased", "narrow", "bare"],
)
def test_calibrated_intervals_hold_in_the_normal_model(beta, bias, width):
    """The prior is N(0, 1). A bare number takes its truths from the exact posterior."""
    rng, noise, sd = np.random.default_rng(1), np.sqrt(1 / beta - 1), np.sqrt(1 - beta)

    def estimate(truth):
        data = truth + noise * rng.standard_normal(np.shape(truth))
        return (data if width is None else beta * data + bias * sd), beta * data + bias * sd

    held = []
    for truth in rng.standard_normal(3000):  # so the coverage has an error of 0.55%
        real, centre = estimate(truth)
        truths = rng.normal(centre, sd * (width or 1), 200)
        line = Line.through(truths, estimate(truths)[0])
        held.append(line.inverted(real, 0.05) <= truth <= line.inverted(real, 0.95))
    assert 0.87 < np.mean(held) < 0.94


def test_a_total_that_is_a_fifth_too_low_is_put_right():
    rng = np.random.default_rng(1)
    truths = rng.lognormal(90, 0.3, 600)
    rows = rows_of(truths, 0.8 * truths * rng.lognormal(0, 0.1, 600))
    values, measured = invert("total_energy_erg", 0.8 * np.exp(90), rows, 600)
    found = np.log([values[x] for x in ("q05", "estimate", "q95")]) - 90
    assert found == pytest.approx([-0.1645, 0, 0.1645], abs=0.045)  # a quantile's error is 0.009
    assert measured["beta"] == pytest.approx(1, abs=4.5 * measured["beta_mcse"])
    assert measured["beta_mcse"] == pytest.approx(0.1 / 0.3 / np.sqrt(600), rel=0.2)


def test_coverage_is_measured_on_trials_that_did_not_set_the_line():
    truths = np.linspace(-20, 20, 90)
    errors = np.where(np.arange(90) % 3 == 2, 9.0, np.sin(np.arange(90)))
    measured = invert("x", 0.0, rows_of(truths, truths + errors), 90)[1]
    assert (measured["setting_trials"], measured["held_out_trials"]) == (60, 30)
    assert measured["coverage90"] == 0


@pytest.mark.parametrize(
    ("beta", "noise", "given", "calibrated"),
    [(1, 1, 95, True), (0.2, 0.01, 100, False), (0.5, 100, 100, False), (1, 1, 85, False)],
)
def test_there_is_no_value_from_a_flat_line_or_from_the_lucky_trials(
    beta, noise, given, calibrated
):
    truths = np.linspace(-3, 3, given)
    rows = rows_of(truths, beta * truths + noise * np.cos(np.pi * np.arange(given)))
    values, measured = invert("x", 0.0, rows, 100)
    assert np.isfinite(list(values.values())).tolist() == [calibrated] * 7
    assert (bool(measured["reason"]), measured["missing_trials"]) == (not calibrated, 100 - given)


def test_a_quantile_needs_enough_trials():
    for count in (18, 19):
        truths = np.arange(count, dtype=float)
        line = Line.through(truths, truths + np.sin(truths))
        assert np.isnan(line.inverted(5.0, 0.95)) == (count == 18)


def test_trials_look_like_the_catalogue_whatever_their_edges():
    result = load_result(ROOT / "tests/stored/format-3/result")
    plan = matched_plan(result, 1)
    label = list(plan.scenarios)[-1]
    best = plan.scenarios[label]
    best = best.model_copy(
        update={"bursts": 1500, "survey": best.survey.with_telescope(sessions=None)}
    )
    best = best.changed({"imperfections.listed": None})
    population = best.population.model_copy(update={"edges_follow_threshold": 0.0})

    def listed(observer):
        x = Injection.of(
            best.model_copy(update={"observer": observer, "population": population}), 1
        )
        rows, survey = x.catalogue, x.simulation.survey
        assert survey.catalogue.edges is None
        widths = rows.nu_high_mhz - rows.nu_low_mhz
        snr = listed_snr(rows.window_fluence, widths, rows.width_ms, survey.telescope)
        return np.median([widths, snr], axis=1), x.truths["energy_loss"]

    plain = best.observer.changed({"spectra": "gaussian", "masked_mhz": [], "edge_scatter": 0.4})
    fitted, boxed, wide = map(
        listed,
        [None, plain.changed({"edges": "box"}), plain.changed({"edges": "eye", "reach": 2.2})],
    )
    # Without the change of σ, boxes would be a quarter narrower and the marks a fifth wider.
    assert [*boxed[0], *wide[0]] == pytest.approx([*fitted[0]] * 2, rel=0.12)
    assert boxed[1] > wide[1] + 0.04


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
    for method in ("naive", "paper", "joint"):
        assert {"energy_loss", "total_energy_erg"} <= quantities[f"{method}-calibrated"]
    assert {"rho", "out_of_band_count"} <= quantities["paper-calibrated"]
    rows = result.summary.query("method == 'naive-calibrated'").set_index("quantity")
    assert rows["q05"].isna().all()
    totals, losses = (
        rows.loc[x, ["q16", "estimate", "q84"]].to_numpy(dtype=float)
        for x in ("total_fluence_jy_ms_mhz", "energy_loss")
    )
    seen = fitted.usable.window_fluence.sum()
    assert np.isnan(totals).all() or seen <= totals[0] <= totals[2]
    assert losses == pytest.approx(1 - seen / totals, nan_ok=True)
    assert "9 trials are too few to calibrate q025, q05, q95, q975" in result.warnings[-1]
    again = calibrate(result, 6, tmp_path, jobs=1, progress=False)
    assert "6 trials are too few" in again.warnings[-1]
    assert not any("9 trials" in text for text in again.warnings)


def test_a_trial_answers_for_the_real_results_slope_rate_and_counts():
    population = {"kind": "spectral", "nu_peak_mhz": {"mean": 1450, "sd": 100}}
    table = simulate(
        population | {"ln_sigma": {"mean": 4.3, "sd": 0.3}}, "arecibo-2016", 150
    ).catalogue
    options = {"methods": ["flexible"], "effective_samples": 50, "checks": False, "jobs": 1}
    survey = load_survey("arecibo-2016").with_telescope(hours_observed=10)
    result = reconstruct(table, survey, **options)
    plan = matched_plan(result, 1)
    (label,) = plan.scenarios
    rows = pd.DataFrame(run_trial(label, 0, plan.scenario_of(label, 0), 1).rows).set_index(
        "quantity"
    )
    real = result.summary.set_index("quantity")["estimate"]
    counts = [x for x in real.index if x.startswith("count_above")]
    assert [x for x in rows.index if x.startswith("count_above")] == counts
    assert rows.loc[["cumulative_slope", *counts], "truth"].notna().all()
    at_rate = rows.loc[f"count_above_{real['rate_above_energy_erg']:.0e}_erg".replace("+", "")]
    rate = rows.loc["rate_per_hour", ["truth", "estimate"]] * result.survey.telescope.hours_observed
    assert rate.tolist() == pytest.approx(at_rate[["truth", "estimate"]].tolist())


def test_a_given_population_cannot_be_calibrated(fitted):
    given = reconstruct(
        fitted.catalogue.iloc[:, :7], "arecibo-2016", population=BOUNDARY_TABLE, checks=False
    )
    with pytest.raises(InputError, match="without --population"):
        calibrate(given, 5)
