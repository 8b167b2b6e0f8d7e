"""A table shows its days' thresholds, and a sharp survey threshold, whatever was stated."""

import numpy as np
import pandas as pd
import pytest
from tables import SURVEY, awkward

from frbsim import load_survey, simulate
from frbsim.instrument.sessions import Sessions
from frbsim.support.notices import UNEQUAL_DAYS, collecting
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify
from reconstruct.catalogues.sessions.days import day_of, day_offsets
from reconstruct.catalogues.sessions.fitted_thresholds import with_fitted_thresholds
from reconstruct.pipeline import prepare
from validation.calibration import matched_plan
from validation.campaigns.trials.injection import Injection

POWER_LAW = {
    "kind": "spectral",
    "nu_peak_mhz": {"mean": 1450, "sd": 200},
    "ln_sigma": {"mean": 4.7, "sd": 0.5},
    "energies": {"form": "power-law", "min_fluence": 10, "index": 2.3},
}
ARECIBO = load_survey("arecibo-2016")
SOFT = ARECIBO.with_telescope(detection_snr=7)
STARTS_MJD = 60000.1 + np.arange(6)


def found_on_days(rng, limits, slopes, count=60):
    """ln S/N of power laws, behind a cut with Gaussian noise: no formula is shared with the fit."""
    levels = []
    for limit, slope in zip(limits, slopes, strict=True):
        snr = 2 * (1 + rng.pareto(slope, 100 * count))
        levels.append(np.log(limit * snr[snr + rng.normal(size=len(snr)) > 7][:count]))
    return np.repeat(np.arange(len(levels)), count), [np.concatenate(levels)]


def fitted(table, survey):
    with collecting() as said:
        classified, survey = with_fitted_thresholds(classify(table, survey), survey)
    return classified, survey, {x.code for x in said.warnings + said.notes}


def in_sessions(survey, factors):
    sessions = Sessions.of(STARTS_MJD, STARTS_MJD + 1 / 24, np.array(factors))
    return survey.with_telescope(sessions=sessions, hours_observed=6)


def test_a_night_parts_two_days_in_any_order():
    assert day_of(np.array([3.0, 1.9, 2.05, 3.1, 1.9, 7.0])).tolist() == [1, 0, 0, 1, 0, 2]


def test_each_days_limit_is_recovered_within_its_error():
    limits = np.array([1, 4, 1, 1, 2, 1, 1, 0.6, 1, 1])
    offsets, errors = day_offsets(*found_on_days(np.random.default_rng(1), limits, [1.2] * 10))
    assert (np.abs(offsets - np.log(limits)) < 4 * np.hypot(errors, 0.03)).all()
    assert errors.max() < 0.15


@pytest.mark.parametrize("slopes", [[1.2] * 8, [0.5, 1.6] * 4])
def test_equal_days_are_left_alone_however_the_source_varies(slopes):
    rng = np.random.default_rng(2)
    # At 1 false alarm in 100, 3 in 10 have a chance of 10⁻⁴.
    assert sum(bool(day_offsets(*found_on_days(rng, [1] * 8, slopes))) for _ in range(10)) < 3


def test_one_misread_row_does_not_hide_a_shallow_day():
    day, (levels,) = found_on_days(np.random.default_rng(3), [1, 1, 1, 4], [1.2] * 4, 100)
    levels[-1] = levels.min()
    assert day_offsets(day, [levels])[0][3] == pytest.approx(np.log(4), abs=0.25)


@pytest.fixture(scope="module")
def unlogged():
    survey = in_sessions(SOFT, [1, 4, 1, 1, 4, 1])
    return simulate(POWER_LAW, survey, 900, imperfections={"log_unknown": True})


def test_only_the_methods_that_can_use_them_get_the_days_thresholds(unlogged):
    inputs = prepare([unlogged.catalogue], [unlogged.survey], methods=["all"])
    assert {"paper", "joint", "flexible"} <= set(inputs.settings.methods)
    assert UNEQUAL_DAYS in [x.code for x in inputs.notices.notes]
    rows = inputs.catalogues[""]
    factors = rows.groupby(rows["mjd"] // 1)["threshold_factor"].first()
    np.testing.assert_allclose(np.log(factors), np.log([1, 4, 1, 1, 4, 1]), atol=0.3)
    alone = prepare([unlogged.catalogue], [unlogged.survey], methods=["paper"])
    pd.testing.assert_frame_equal(inputs.of_method("paper").catalogues[""], alone.catalogues[""])


def test_stated_factors_are_kept(unlogged):
    table, _, codes = fitted(unlogged.catalogue.assign(threshold_factor=1.0), unlogged.survey)
    assert set(table["threshold_factor"]) == {1} and not codes


def test_the_slope_holds_and_a_calibration_finds_the_days_again(unlogged):
    result = reconstruct(unlogged.catalogue, unlogged.survey, effective_samples=50, checks=False)
    slope = result.summary.query("method == 'flexible' and quantity == 'cumulative_slope'")
    assert slope["estimate"].item() == pytest.approx(-1.3, abs=0.27)  # its sd is 0.07
    plan = matched_plan(result, 1)
    rows = Injection.of(plan.scenario_of(next(iter(plan.scenarios)), 0), 1).catalogue.rows
    assert rows["ln_threshold_factor_error"].min() > 0 and rows["threshold_factor"].max() > 2.5


@pytest.mark.parametrize("stated", [0.04, 0.054, 0.057, 0.074])
def test_a_sharp_threshold_is_read_off_the_table(stated):
    simulation = simulate(POWER_LAW, ARECIBO, 3000, seed=4)
    table = simulation.catalogue.copy()
    table.loc[0, "fluence_jy_ms"] /= 1000
    table, survey, codes = fitted(table, simulation.survey.with_telescope(threshold_jy_ms=stated))
    assert survey.telescope.threshold_jy_ms == pytest.approx(0.057, rel=0.015)
    assert codes == (set() if stated == 0.057 else {"threshold-replaced"})
    assert (table["reason"] != "").sum() == 1
    assert fitted(table, survey)[1] == survey


@pytest.mark.parametrize(
    ("survey", "flaws"),
    [(ARECIBO.with_telescope(detection_snr=12), {}), (ARECIBO, {"fluence_noise": 0.2})],
)
def test_a_gradual_end_leaves_the_threshold_as_stated(survey, flaws):
    runs = [simulate(POWER_LAW, survey, 400, seed=k, imperfections=flaws) for k in range(10)]
    assert sum(fitted(x.catalogue, x.survey)[1] != x.survey for x in runs) < 3


def test_an_empty_session_counts_as_silent_only_if_it_could_have_shown_bursts():
    simulation = simulate(POWER_LAW, in_sessions(SOFT, [1] * 6), 300)
    table = simulation.catalogue.query("session < 4")
    _, survey, codes = fitted(table, in_sessions(SOFT, [1, 1, 1, 1, 3, 300]))
    assert survey.telescope.hours_observed == 5 and codes == {"blind-sessions"}


def test_a_table_of_two_unequal_days():
    survey = SURVEY.changed({"telescope.threshold_jy_ms": 0.05})
    rows = prepare([awkward("unequal_sessions.csv")], [survey]).catalogues[""]
    first, later = rows.groupby(rows["mjd"] > 59010)["threshold_factor"].first()
    assert later / first == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("cut", [1.3, 2])
def test_a_users_cut_in_brightness_is_not_taken_for_the_threshold(cut):
    simulation = simulate(POWER_LAW, ARECIBO, 3000, seed=5)
    table = simulation.catalogue
    table = table[table["fluence_jy_ms"] > cut * ARECIBO.telescope.threshold_at(table["width_ms"])]
    assert fitted(table, simulation.survey)[1] == simulation.survey


def test_the_paper_keeps_a_misstated_threshold_and_recovered_rows_are_not_warned_of():
    table, high = (
        simulate(POWER_LAW, ARECIBO, 1000).catalogue,
        ARECIBO.with_telescope(threshold_jy_ms=0.074),
    )
    both, alone = (prepare([table], [high], methods=[x]) for x in ("all", "paper"))
    assert both.of_method("paper").surveys == alone.surveys != both.surveys
    pd.testing.assert_frame_equal(both.of_method("paper").catalogues[""], alone.catalogues[""])
    assert ["many-discards" in [y.code for y in x.notices.warnings] for x in (both, alone)] == [
        0,
        1,
    ]


def test_rows_without_a_width_take_their_days_threshold_and_do_not_blur_it():
    sharp = in_sessions(ARECIBO, [1, 4, 1, 1, 4, 1])
    simulation = simulate(POWER_LAW, sharp, 1500, imperfections={"log_unknown": True})
    table = simulation.catalogue.assign(width_ms=lambda x: x["width_ms"].mask(x.index % 3 == 0))
    rows = fitted(table, simulation.survey)[0]
    true = np.array([1, 4, 1, 1, 4, 1])[(rows["mjd"] - 60000).astype(int)]
    np.testing.assert_allclose(rows["threshold_factor"], true, rtol=0.12)


def test_a_second_peak_in_energy_on_some_days_is_not_taken_for_their_threshold():
    rng = np.random.default_rng(6)
    day, (levels,) = found_on_days(rng, [1] * 12, [2.5] * 12, 150)
    bright = (day < 4) & (rng.random(len(day)) < 0.8)
    levels[bright] = rng.normal(4.7, 0.5, bright.sum())
    assert day_offsets(day, [levels]) is None


def test_the_bright_early_days_of_fast_2019_keep_the_one_threshold(data_folder):
    inputs = prepare([data_folder / "fastbursts.csv"], [load_survey("fast-2019")])
    assert "threshold_factor" not in inputs.catalogues[""]
    assert UNEQUAL_DAYS in [x.code for x in inputs.notices.warnings]
