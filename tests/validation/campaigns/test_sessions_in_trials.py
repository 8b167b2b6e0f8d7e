"""Trials through an observing log: their truths, and calibration with a real table's sessions."""

import numpy as np
import pytest
from populations import assert_mean
from programs import ROOT

from frbsim import InputError, load_population, load_survey
from frbsim.observing.simulation import simulate
from reconstruct import reconstruct
from validation.campaigns.config import load_plan
from validation.campaigns.trials import injection
from validation.campaigns.trials.injection import Injection
from validation.campaigns.trials.trial import run_trial

RESULT = ROOT / "tests/stored/format-2/result"


@pytest.fixture(scope="module")
def scenarios():
    return load_plan(ROOT / "configs/sessions.toml").scenarios


def rows_of(scenario, seed=1, **changes):
    trial = run_trial("", 0, scenario.model_copy(update=changes), seed)
    assert not trial.errors
    return {x["quantity"]: x for x in trial.rows}


def test_a_fit_with_the_log_is_scored_on_rates(scenarios):
    rows = rows_of(scenarios["with the log"], bursts=200)
    # 200 bursts give a rate to about 15%, and the median of the sessions' errors to 0.08 dex.
    assert rows["rate_per_hour"]["ratio"] == pytest.approx(1, abs=0.7)
    assert abs(np.log10(rows["session_rate"]["ratio"])) < 0.4
    assert 0 <= rows["session_rate"]["covered90"] <= 1 < rows["session_rate"]["count"] <= 10
    assert rows["weibull_shape_with_own_rates"]["truth"] == 0.6
    assert rows["weibull_shape_with_own_rates"]["estimate"] == pytest.approx(0.6, abs=0.2)


def test_the_warning_of_unequal_days_is_scored_against_the_log(scenarios):
    unequal, equal = (
        rows_of(scenarios[f"{x}without the log"], methods=("naive",))["has_unequal_days"]
        for x in ("", "equal sessions, ")
    )
    assert (unequal["truth"], equal["truth"]) == (1, 0)


def test_the_sessions_true_counts_add_up_to_what_was_emitted(scenarios):
    one = Injection.of(scenarios["with the log"], 1)
    truth, ln_fluence = one.simulation.truth, np.log([30.0])
    counted = truth.query("total_fluence_jy_ms_mhz > 30 and 1150 < nu_peak_mhz < 1730")
    counts = np.bincount(counted["session"], minlength=10)
    assert (abs(one.session_counter(ln_fluence)[:, 0] - counts) < 5 * np.sqrt(counts + 1)).all()
    assert one.counter()(ln_fluence) == pytest.approx(one.session_counter(ln_fluence).sum())


def test_methods_of_one_threshold_step_aside(scenarios):
    scenario = scenarios["with the log"]
    config = {"survey": scenario.survey, "population": scenario.population, "bursts": 50}
    assert load_plan(config).scenarios["default"].methods == ("naive", "flexible")
    table = simulate(scenario.population, scenario.survey, 50).catalogue.drop(columns=["session"])
    unlogged = scenario.survey.with_telescope(sessions=None)
    result = reconstruct(table, unlogged, methods=["naive", "joint"], checks=False)
    assert any("joint method was not run: it needs one threshold" in x for x in result.notes)


def test_found_bursts_alone_follow_their_thresholds_as_a_whole_simulation_does(monkeypatch):
    listed = {"threshold_factor": [1, 3] * 300}
    config = {"survey": load_survey(RESULT / "survey.toml"), "population": load_population(RESULT)}
    config |= {"bursts": 600, "imperfections": {"listed": listed}, "methods": ["naive"]}
    (scenario,) = load_plan(config).scenarios.values()
    runs = []
    for limit in (0, 1):
        monkeypatch.setattr(injection, "_MOSTLY_MISSED", limit)
        runs.append(injection.simulate_scenario(scenario, limit))
    whole, alone = runs
    assert whole.emitted is None
    # Each count is known to 5%.
    assert alone.emitted == pytest.approx(len(whole.truth), rel=0.35)
    assert len(alone.catalogue) == 600
    differences = np.log(
        alone.catalogue["fluence_jy_ms"] / whole.catalogue["fluence_jy_ms"].to_numpy()
    )
    assert_mean(differences.to_numpy().reshape(-1, 2), 0)


@pytest.mark.slow
def test_epochs_are_scored_on_whether_they_are_said_to_differ():
    scenario = load_plan(ROOT / "configs/changed-epochs.toml").scenarios["a peak higher by 100 MHz"]
    rows = rows_of(scenario, bursts=150)
    assert rows["has_change"]["truth"] == 1
    said = [x["estimate"] for name, x in rows.items() if name.startswith("has_change_in_")]
    assert len(said) >= 3
    assert "has_change_in_typical_peak" in rows  # with a unit it would be no question
    assert rows["has_change"]["estimate"] == max(said)
    assert "mean_nu_peak_mhz" not in rows


def test_a_log_that_was_not_read_is_not_ignored():
    with pytest.raises(InputError, match="reads no files"):
        simulate(
            ROOT / "configs/populations/power-law.toml",
            ROOT / "configs/surveys/equal-sessions.toml",
            9,
        )
