"""Thresholds that differ, epochs, a ceiling and lower limits, against what was simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from populations import ARECIBO, component
from programs import ROOT
from scipy import stats

from frbsim import InputError, load_population, simulate
from frbsim.instrument.catalogue import LOWER_LIMIT, THRESHOLD_FACTOR
from frbsim.support.cores import using_cores
from reconstruct import reconstruct
from reconstruct.catalogues.rows.classification import classify, usable
from reconstruct.likelihood.burst_nodes import BurstRule
from reconstruct.likelihood.kinds import measurement_of
from reconstruct.likelihood.thresholds import interpolation, levels_of
from reconstruct.methods.flexible.epochs import compare_epochs, excludes_zero
from reconstruct.methods.interface import FitOptions, Observation, only
from reconstruct.methods.registry import run_method

ENERGIES = {"form": "power-law", "min_fluence": 25, "index": 2.2}
SURVEY = ARECIBO.changed({"catalogue.edges": "threshold", "telescope.detection_snr": 7})
QUICK = FitOptions(effective_samples=50, brief=True)
COUNT = "count_above_3e38_erg"


def source(peak_mhz=1440):
    return {
        "kind": "spectral",
        **component((6, 1), (peak_mhz, 70), (4.2, 0.3)),
        "energies": ENERGIES,
    }


def kept(table, survey=SURVEY):
    return usable(classify(table, survey), survey)


def sigmas(estimate, truth):
    return abs(np.log(estimate.value / truth)) / np.log(estimate.draws).std()


def test_a_few_levels_carry_a_smooth_function_to_any_threshold():
    values = np.random.default_rng(1).uniform(-0.7, 0.7, 500)
    levels = levels_of(values)
    assert len(levels) == 4
    carried = np.logaddexp(0, levels) @ interpolation(levels, values)
    np.testing.assert_allclose(carried, np.logaddexp(0, values), atol=3e-4)
    assert levels_of(np.array([0.0, 1, 0, 1])).tolist() == [0, 1]


def test_two_sessions_of_unequal_depth_give_one_power_law_and_their_own_rates():
    factors, sizes = (1, 4, 2), (300, 150)
    runs = [
        simulate(source(), SURVEY.changed({"telescope.threshold_jy_ms": 0.057 * x}), n, seed=n)
        for x, n in zip(factors, sizes, strict=False)
    ]
    parts = [
        x.catalogue.assign(session=k, **{THRESHOLD_FACTOR: factors[k]}) for k, x in enumerate(runs)
    ]
    sessions = {"start_mjd": [1, 2, 3], "end_mjd": [1.25, 2.5, 3.25], "threshold_factor": factors}
    survey = SURVEY.changed({"telescope.sessions": sessions, "telescope.hours_observed": 24})
    result = run_method("flexible", only(kept(pd.concat(parts), survey), survey), QUICK, 1)
    slope, table = result.quantities["cumulative_slope"], result.tables["sessions"]
    assert abs(slope.value + 1.2) < 4.5 * slope.draws.std() < 0.7
    limit_erg = result.quantities["rate_above_energy_erg"].value
    share = (limit_erg / (25 * SURVEY.source.erg_per_jy_ms_mhz)) ** -1.2
    rates = np.array([len(x.truth) * min(share, 1) for x in runs]) / (6, 12)
    sds = np.log(table["rate_per_hour_q95"] / table["rate_per_hour_q05"].clip(1e-9))[:2] / 3.29
    assert (np.abs(np.log(table["rate_per_hour"][:2] / rates)) < 4.5 * sds).all()
    assert (sds < 0.2).all()
    assert table["count"].tolist() == [300, 150, 0]
    assert table["rate_per_hour"][2] == 0 < table["rate_per_hour_q95"][2] < rates.min()
    assert sigmas(result.quantities["rate_per_hour"], rates @ (6, 12) / 24) < 4.5


@pytest.mark.parametrize(("factor", "hours"), [(1.5, 7.2), (25, 6)])
def test_hours_that_could_show_nothing_are_not_taken_for_silence(factor, hours):
    sessions = {"start_mjd": [60001, 60002], "end_mjd": [60001.25, 60002.05]}
    survey = SURVEY.changed({"telescope.sessions": sessions | {"threshold_factor": [1, factor]}})
    table = simulate(source(), SURVEY, 100).catalogue.assign(mjd=60001 + np.arange(100) / 400)
    found = reconstruct(table, survey, effective_samples=50, checks=False).tables["energy_function"]
    np.testing.assert_allclose(found["count"] / found["rate_per_hour"], hours)


def test_a_population_without_spectra_cannot_stand_in_for_the_fit():
    whole = load_population(ROOT / "tests/stored/format-2/result/population-flexible.toml")
    flat = whole.model_copy(update={"ln_sigma": whole.ln_sigma.model_copy(update={"sd": 1e-3})})
    observations = only(kept(simulate(source(), SURVEY, 30).catalogue), SURVEY)
    with pytest.raises(InputError, match="fluences alone"):
        run_method("flexible", observations, replace(QUICK, population=flat), 1)


def test_a_stated_ceiling_divides_the_counts():
    catalogue = kept(simulate(source(), SURVEY, 200).catalogue)
    whole, lossy = (
        run_method("flexible", only(catalogue, x), QUICK, 1).quantities
        for x in (SURVEY, SURVEY.changed({"telescope.detection_ceiling": 0.4}))
    )
    assert lossy[COUNT].value == pytest.approx(whole[COUNT].value / 0.4)
    assert lossy["cumulative_slope"].span[0] == pytest.approx(whole["cumulative_slope"].span[0])


def test_a_lower_limit_is_the_integral_over_every_higher_fluence():
    table = simulate(source(), SURVEY, 1).catalogue
    steps = np.arange(0.005, 12, 0.01)
    higher = table.loc[[0] * len(steps)].assign(
        fluence_jy_ms=lambda x: x["fluence_jy_ms"] * np.exp(steps)
    )

    def mass(table, fineness):
        rule = BurstRule.start(kept(table), measurement_of(SURVEY))
        return sum(np.exp(x.ln_weight - 1.5 * x.ln_fluence).sum() for x in rule.blocks(fineness, 1))

    limit = table.assign(**{LOWER_LIMIT: 1.0})
    assert mass(limit, 100) == pytest.approx(0.01 * mass(higher, 3), rel=0.02)


def test_a_moved_peak_is_found_between_epochs_and_measured():
    timed = SURVEY.changed({"telescope.hours_observed": 5})
    epochs = {
        str(peak): Observation(
            kept(simulate(source(peak), SURVEY, 150, seed=peak).catalogue), timed
        )
        for peak in (1380, 1500)
    }
    table = compare_epochs(epochs, QUICK, np.random.default_rng(1)).tables["epochs"]
    changes = table[table["epoch"] == "2-1"].set_index("quantity")
    sds = (changes["q95"] - changes["q05"]) / 3.29
    truths = pd.Series(0.0, changes.index).mask(changes.index == "typical_peak_mhz", 120)
    assert len(changes) == 5
    assert ((changes["estimate"] - truths).abs() < 4.5 * sds).all()
    assert changes["differs"]["typical_peak_mhz"]  # 14 standard errors of 70 MHz over √75


@pytest.mark.slow
def test_the_number_of_cores_changes_no_result():
    observations = only(kept(simulate(source(), SURVEY, 120).catalogue), SURVEY)
    options = replace(QUICK, brief=False, energy_forms=True)
    one = run_method("flexible", observations, options, 1)
    with using_cores(3):
        three = run_method("flexible", observations, options, 1)
    assert "energy_forms" in one.tables
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, three.tables[name], check_exact=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_difference_with_long_tails_must_have_few_draws_beyond_zero(sign):
    levels = np.arange(0.5, 400) / 400
    assert excludes_zero(sign * stats.norm.ppf(levels, 2.7), 0.005)
    assert not excludes_zero(sign * stats.norm.ppf(levels, 2.5), 0.005)
    # By its 90% interval this is 2.8 sd from 0, yet 2% of it lies beyond.
    assert not excludes_zero(sign * stats.t.ppf(levels, 2, 5), 0.005)
