import numpy as np
import pytest
from programs import BOUNDARY_TABLE, ROOT, SPECTRAL_TABLE, frbsim, saved, small_campaign

from frbsim import load_population
from reconstruct.methods.interface import Result
from reconstruct.results import Estimate
from validation import campaign
from validation.campaigns.config import load_plan
from validation.campaigns.trials import trial
from validation.campaigns.trials.injection import simulate_scenario

# Those two start from a result folder, and have tests of their own.
SHIPPED = [*(ROOT / "configs").glob("*.toml"), *(ROOT / "configs/examples").glob("*.toml")]
SHIPPED = sorted(x for x in SHIPPED if x.stem not in ("proposal", "real-bursts"))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda x: x.stem)
def test_every_shipped_scenario_simulates(path):
    for scenario in load_plan(path).scenarios.values():
        found = len(simulate_scenario(scenario.model_copy(update={"bursts": 15}), 1).catalogue)
        assert found > 0 if scenario.imperfections.weibull_shape else found == 15


def test_sweeps_reach_into_presets_and_populations():
    sweep = {"telescope": {"min_bandwidth_mhz": [0, 30]}, "population.nu_peak_mhz.mean": [1500]}
    named = {"a": {"bursts": 99}, "b": {"survey": "fast-2019"}}
    plan = load_plan(small_campaign(population=SPECTRAL_TABLE, sweep=sweep, scenarios=named))
    found = [
        (x.bursts, x.survey.telescope.band_mhz[0], x.survey.telescope.min_bandwidth_mhz)
        for x in plan.scenarios.values()
    ]
    assert found == [(99, 1150, 0), (99, 1150, 30), (60, 1000, 0), (60, 1000, 30)]
    assert {x.population.components[0].nu_peak_mhz.mean for x in plan.scenarios.values()} == {1500}


def test_a_scenario_can_replace_the_kind_of_population():
    plan = load_plan(small_campaign(scenarios={"old": {}, "new": {"population": SPECTRAL_TABLE}}))
    assert [x.population.kind for x in plan.scenarios.values()] == ["boundary", "spectral"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trails": 3}, "unknown key 'trails'"),
        ({"trials": 0}, "trials"),
        ({"bursts": 5}, "too few"),
        ({"methods": ["magic"]}, "no method 'magic'"),
        ({"methods": "joint"}, "must be a list"),
        ({"survey": "nowhere"}, "neither a file nor a preset"),
        ({"survey": "gbt-2017", "methods": ["joint"]}, "needs a fluence threshold"),
        ({"sweep": {"bursts": 5}}, "sweep.bursts must be a list"),
        ({"sweep": {"population.roh": [0.1]}}, "did you mean 'rho'"),
        ({"sweep": {"bursts.x": [1]}}, "no setting 'bursts.x'"),
        ({"mode": "sbc"}, "remove [population]"),
        ({"population": BOUNDARY_TABLE | {"rho": 2}}, "rho"),
        (
            {"population": BOUNDARY_TABLE | {"mu_low_mhz": 9e3, "mu_high_mhz": 9.5e3}},
            "detected 0 of",
        ),
    ],
)
def test_a_mistake_is_one_message_and_writes_nothing(tmp_path, changes, message):
    config = saved(small_campaign(**changes), tmp_path / "mine.toml")
    errors = frbsim("campaign", config, "--out", tmp_path / "out", code=2).stderr
    assert message in errors
    assert "mine.toml" in errors
    assert len(errors.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_a_quantity_that_the_population_lacks_is_left_out():
    config = small_campaign(
        trials=1, methods=["naive"], scenarios={"b": {}, "s": {"population": SPECTRAL_TABLE}}
    )
    quantities = (
        campaign(config, jobs=1, progress=False).summary.groupby("scenario")["quantity"].agg(set)
    )
    assert "rho" in quantities["b"] - quantities["s"]
    assert "below_threshold_count" in quantities["s"] - quantities["b"]


def test_a_campaign_through_the_data_scores_all_three_methods():
    config = small_campaign(
        trials=1, bursts=150, mode="spectra", methods=["naive", "paper", "joint"]
    )
    done = campaign(config, jobs=1, progress=False)
    bursts = done.trials.query("quantity == 'burst_energy'").set_index("method")
    assert done.failures.empty
    # With the truth mismatched to the measured rows, the error would be 0.6 dex.
    assert bursts["rms_error"]["joint"] < min(0.3, bursts["rms_error"]["naive"])
    assert np.isfinite(bursts["rms_error"]["paper"])


def test_a_campaign_serves_as_a_population():
    assert load_population(ROOT / "configs/boundary.toml") == load_population(BOUNDARY_TABLE)


def test_rank_calibration_gives_each_quantity_a_verdict(monkeypatch):
    config = {"mode": "sbc", "survey": "arecibo-2016", "bursts": 20, "trials": 40}
    (scenario,) = load_plan(config).scenarios.values()
    ranks = iter((np.arange(40) + 0.5) / 40)

    def guessing(method, observations, options, seed):
        truths, even = (
            simulate_scenario(scenario, seed).population.quantities(),
            np.linspace(0, 1, 2000),
        )
        # The first is always too high. The second gives the truth evenly spaced ranks.
        shifts = {"mean_ln_sigma": 1, "mean_ln_width": -next(ranks)}
        return Result({k: Estimate.median_of(truths[k] + x + even) for k, x in shifts.items()})

    monkeypatch.setattr(trial, "run_method", guessing)
    done = campaign(config, jobs=1)
    assert list(done.summary["rank_test"]) == ["fail", "pass"]
    assert [x.code for x in done.warnings] == ["ranks-not-uniform"]
    assert list(done.summary.query("rank_test == 'fail'")["quantity"]) == ["mean_ln_sigma"]


def test_a_swept_redshift_drops_the_presets_distance():
    plan = load_plan(small_campaign(sweep={"source.redshift": [0.193, 0.5]}))
    assert [x.survey.source.distance_mpc for x in plan.scenarios.values()] == [972, None]


def test_a_number_of_components_may_be_quoted():
    quoted, plain = (load_plan(small_campaign(components=x)) for x in ("2", 2))
    assert quoted.scenarios == plain.scenarios


@pytest.mark.parametrize("mostly_missed", [0, 1])
def test_a_population_fitted_by_eye_is_simulated_by_eye(mostly_missed, monkeypatch):
    monkeypatch.setattr("validation.campaigns.trials.injection._MOSTLY_MISSED", mostly_missed)
    fitted = load_population(ROOT / "tests/stored/format-2/result/population-flexible.toml")
    population = fitted.to_dict() | {"edges_follow_threshold": 0.2}
    config = {"bursts": 400, "survey": "arecibo-2016", "population": population}
    (scenario,) = load_plan(config).scenarios.values()
    simulation = simulate_scenario(scenario, 1)
    assert simulation.survey.catalogue.edges is None
    assert (simulation.emitted is not None) == mostly_missed
    assert len(simulation.catalogue) == pytest.approx(400, abs=60)  # five binomial errors at most
