import re

from programs import ROOT, SPECTRAL_TABLE, frbsim, run_json, saved, small_campaign

from frbsim import load_survey
from reconstruct.catalogues import read_own_csv
from validation.campaigns.trials import injection


def test_simulate_writes_every_burst_with_its_fate(tmp_path):
    config = saved(small_campaign(population=SPECTRAL_TABLE, bursts=200), tmp_path / "c.toml")
    frbsim("simulate", config, "--out", simulated := tmp_path / "sim")
    catalogue, truth = (read_own_csv(simulated / f"{x}.csv") for x in ("catalogue", "truth"))
    detected = truth[truth["fate"].str.contains("chipped|in-band|over-band")]
    assert list(detected["id"]) == list(catalogue["id"])
    assert len(catalogue) == 200 < len(truth)
    assert load_survey(simulated / "survey.toml").telescope.band_mhz == (1150, 1730)
    assert (simulated / "report.html").exists()


def test_simulate_draws_from_the_named_prior_and_says_if_it_lists_only_what_was_found(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(injection, "_MOSTLY_MISSED", 1)
    run = frbsim(
        "simulate", ROOT / "configs/flexible-sbc.toml", "--no-report", "--out", tmp_path / "out"
    )
    record = run_json(tmp_path / "out")
    assert record["population"]["kind"] == "flexible"
    assert record["notices"]["warnings"] == [{"code": "only-found-listed"}]
    detected, emitted = map(int, re.match(r"(\d+) of (\d+) emitted", run.stdout).groups())
    assert emitted > detected


def test_simulate_refuses_a_distance_that_contradicts_its_redshift(tmp_path):
    survey = load_survey("arecibo-2016").to_dict()
    survey["source"]["distance_mpc"] = 0.972
    config = saved(small_campaign(survey=survey), tmp_path / "c.toml")
    assert "0.972" in frbsim("simulate", config, "--out", tmp_path / "out", code=2).stderr
