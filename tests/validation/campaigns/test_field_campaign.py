"""Trials that draw their source and observer: truths, what is stored, and withheld quantities."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from programs import ROOT, SPECTRAL_TABLE, frbsim, run_json, saved, small_campaign

from frbsim import InputError
from validation import campaign, load_campaign
from validation.campaigns.config import load_plan
from validation.campaigns.trials.injection import Injection, simulate_scenario
from validation.reports.text.conclusion import conclusion

FIELD = tomllib.loads((ROOT / "configs/field.toml").read_text())
SMALL = FIELD | {"trials": 9, "bursts": 40, "methods": ["naive"]}
TOTAL = "total_fluence_jy_ms_mhz"


def run(config, out=None, **options):
    return campaign(config, out, jobs=1, progress=False, **options)


def test_the_truths_are_those_of_the_bursts_that_were_emitted():
    scenario, departures = load_plan(FIELD).scenarios["default"], []
    for seed in range(12):
        trial = Injection.of(scenario, seed)
        truth, (low, high) = trial.simulation.truth, trial.simulation.survey.telescope.band_mhz
        listed = truth.set_index("id").loc[trial.catalogue.rows["id"]]
        assert trial.open_fluences == pytest.approx(listed[TOTAL].to_numpy())
        assert trial.truths[TOTAL] == pytest.approx(listed[TOTAL].sum())
        assert (listed["window_fluence_jy_ms_mhz"] <= listed[TOTAL] * (1 + 1e-9)).all()
        assert "out_of_band_count" not in trial.truths  # the fit counts them by other rules
        least = trial.simulation.population.reference_fluence
        counted = (truth["nu_peak_mhz"].between(low, high) & (truth[TOTAL] > least)).sum()
        expected = trial.counter()(np.log([least]))[0]
        departures.append((counted - expected) / np.sqrt(expected))
    assert abs(np.mean(departures)) < 5 / np.sqrt(12)


def test_stating_the_receiver_changes_the_survey_and_not_the_catalogue():
    plans = [load_plan(FIELD, observer={"stated": x}, split_by=[]) for x in (False, True)]
    for trial in range(6):
        untold, told = (
            simulate_scenario(x.scenarios["default"], x.scenarios["default"].trial_seed(1, trial))
            for x in plans
        )
        assert told.catalogue.equals(untold.catalogue)
        assert untold.survey.telescope.masked_mhz is untold.survey.catalogue.edges is None
        telescope, drawn = told.survey.telescope, told.drawn
        assert telescope.band_mhz == untold.survey.telescope.band_mhz
        assert telescope.masked_mhz == drawn["masked_mhz"]
        assert telescope.sensitivity == drawn["sensitivity"]
        assert told.survey.catalogue.edges == {"box": "box", "eye": None}[drawn["edges"]]


def test_what_was_drawn_is_stored_and_splits_the_scores(tmp_path):
    run(SMALL, tmp_path, trials=4)
    done = run(SMALL, tmp_path)
    scenario = load_plan(SMALL).scenarios["default"]
    drawn = Injection.of(scenario, scenario.trial_seed(SMALL["seed"], 2)).simulation.drawn
    stored = load_campaign(tmp_path).drawn.set_index("trial").loc[2]
    assert (stored["edges"], stored["slope"]) == (drawn["edges"], drawn["slope"])
    assert json.loads(stored["humps"]) == drawn["humps"]

    totals = done.trials.query("quantity == @TOTAL").merge(done.drawn)
    split = done.scores_by("edges").query("quantity == @TOTAL").set_index("value")
    assert split["median_ratio"].to_dict() == totals.groupby("edges")["ratio"].median().to_dict()
    thirds = done.scores_by("slope").query("quantity == @TOTAL")
    assert list(thirds["trials"]) == [3, 3, 3]
    assert thirds["median_ratio"].iloc[0] == totals.nsmallest(3, "slope")["ratio"].median()
    assert list(pd.read_csv(tmp_path / "split.csv")["setting"].unique()) == FIELD["split_by"]
    with pytest.raises(InputError, match="edges"):
        done.scores_by("edge")


@pytest.mark.parametrize("withheld_over", [0, 1400 * 0.4])
def test_withheld_totals_and_their_bounds_are_counted(withheld_over, tmp_path):
    def careful(catalogue, survey, rng):
        seen = catalogue["observed_fluence_jy_ms_mhz"].sum()
        if survey.telescope.band_width_mhz > withheld_over:
            return {f"least_{TOTAL}": 1.6 * seen}
        return {TOTAL: seen * np.exp(np.linspace(0, 1, 199))}

    done = run(SMALL | {"methods": [careful]}, tmp_path)
    frbsim("report", tmp_path)
    assert "withheld" in (tmp_path / "report.html").read_text()
    scores, wide = (
        done.summary.set_index("quantity"),
        done.drawn["band_fraction"] * 1400 > withheld_over,
    )
    assert scores.loc[TOTAL, ["trials", "withheld"]].tolist() == [9 - wide.sum(), wide.sum()]
    bounds = done.trials[done.trials["quantity"] == f"least_{TOTAL}"]
    assert scores.loc[f"least_{TOTAL}", "bound_held"] == (bounds["ratio"] <= 1).mean()
    assert any(f"no total energy in {wide.sum()} " in x for x in conclusion(done.summary))
    if not wide.all():
        assert scores.loc[TOTAL, "ln_width90"] == pytest.approx(0.9, abs=0.02)


def test_the_shell_chooses_the_observer_for_a_users_own_survey_and_population(tmp_path):
    config = small_campaign(population=SPECTRAL_TABLE, methods=["naive"], trials=2)
    options = [saved(config, tmp_path / "c.toml"), "--observer", "channels", "--no-report"]
    frbsim("simulate", *options, "--out", tmp_path / "one")
    assert run_json(tmp_path / "one")["drawn"]["edges"] in ("box", "eye")
    survey = tomllib.loads((tmp_path / "one/survey.toml").read_text())
    assert survey["telescope"]["band_mhz"] == [1150, 1730]
    assert "edges" not in survey["catalogue"]
    frbsim("campaign", *options, "--jobs", 1, "--out", tmp_path / "many")
    assert len(load_campaign(tmp_path / "many").drawn) == 2
    frbsim("campaign", options[0], "--out", tmp_path / "many", code=2)


def test_a_sweep_fixes_what_would_be_drawn():
    sweep = {"observer.edges": ["box", "threshold"], "population.slope": [-1.0]}
    drawn = run(SMALL | {"sweep": sweep}, trials=2).drawn
    assert list(drawn["edges"]) == ["box", "box", "threshold", "threshold"]
    assert set(drawn["slope"]) == {-1}


def test_a_scenario_puts_a_range_in_place_of_a_value_or_a_list():
    ranges = dict.fromkeys(["side_ratio", "snr_cut"], {"min": 8, "max": 9})  # noqa: RUF024
    scenarios = {"wide": {"observer": ranges | {"spectra": "skewed"}}}
    drawn = run(SMALL | {"scenarios": scenarios}, trials=2).drawn
    assert drawn[list(ranges)].stack().between(8, 9, inclusive="neither").all()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"split_by": ["edge"]}, "split_by"),
        ({"mode": "spectra"}, "mode"),
        ({"survey": ["arecibo-2016", "arecibo-2016"], "methods": ["flexible"]}, "repeater"),
        ({"survey": "chime"}, "threshold|edges"),
    ],
)
def test_what_the_field_cannot_simulate_is_refused(changes, named):
    with pytest.raises(InputError, match=named):
        run(SMALL | changes)
