"""Logs, rates, epochs and comparisons, from the command line to a stored folder."""

import json

import numpy as np
import pandas as pd
import pytest
from populations import SPECTRAL
from programs import ROOT, frbsim, saved

from frbsim import load_survey, simulate
from reconstruct import pipeline
from validation import load_result

pytestmark = pytest.mark.slow

SURVEY = load_survey("arecibo-2016").changed({"catalogue.edges": "threshold"})
STARTS_MJD, HOURS, EACH = np.array([60000.0, 60010.0]), 2, 40


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("sessions"), np.random.default_rng(1)
    mjd = np.sort(np.repeat(STARTS_MJD, EACH) + rng.uniform(0, HOURS / 24, 2 * EACH))
    table = simulate(SPECTRAL, SURVEY, 2 * EACH, seed=1).catalogue.assign(mjd=mjd)
    table.to_csv(root / "bursts.csv", index=False)
    log = pd.DataFrame({"mjd_start": STARTS_MJD, "duration_s": 3600 * HOURS})
    log.to_csv(root / "log.csv", index=False)
    saved(SURVEY.to_dict(), root / "survey.toml")
    return root


def test_rates_are_stored_redrawn_and_guarded(folder, tmp_path):
    command = ["rates", folder / "bursts.csv", "--log", folder / "log.csv", "--out", tmp_path]
    frbsim(*command, "--no-report")
    rows = pd.read_csv(tmp_path / "summary.csv").set_index("quantity")["estimate"]
    # Poisson arrivals have k = 1, and 80 waits fix it to 0.09 and the rate to 11%: 4.5 sd.
    assert rows["weibull_shape"] == pytest.approx(1, abs=0.4)
    assert rows["weibull_rate_per_hour"] == pytest.approx(EACH / HOURS, rel=0.5)
    frbsim("report", tmp_path)
    assert "<img" in (tmp_path / "report.html").read_text("utf-8")
    assert "not the same settings" in frbsim(*command, "--select", "mjd<60005", code=2).stderr
    (tmp_path / "tables/sessions.csv").write_text("session\n")
    assert "sessions.csv" in frbsim("report", tmp_path, code=2).stderr


def test_epochs_and_the_log_reach_the_folder_and_its_identity(folder, tmp_path):
    command = ["reconstruct", folder / "bursts.csv", "--survey", folder / "survey.toml"]
    command += ["--method", "flexible", "--effective-samples", 50, "--no-checks", "--no-report"]
    command += ["--out", tmp_path, "--log"]
    frbsim(*command, folder / "log.csv", "--epochs", 60005)
    result = load_result(tmp_path)
    assert set(result.tables["epochs"]["epoch"]) == {"1", "2", "2-1"}
    assert list(result.tables["epoch_spans"]["hours"]) == pytest.approx([HOURS, HOURS])
    assert "weibull_shape" in set(result.summary["quantity"])
    other = frbsim(*command, folder / "log.csv", "--epochs", 60006, code=2)
    assert "not the same settings" in other.stderr


def test_compare_takes_a_result_of_several_surveys(tmp_path):
    results = [ROOT / f"tests/stored/format-2{x}/result" for x in ("-disagreeing", "-several")]
    frbsim("compare", *results, "--out", tmp_path)
    table = pd.read_csv(tmp_path / "comparison.csv", keep_default_na=False)
    assert set(table["survey"]) == {"", "low", "high"}
    assert len(pd.read_csv(tmp_path / "slopes.csv")) == 3  # two slopes, and their difference


def test_a_folder_that_took_piled_fits_whole_is_refused_and_left_as_it_is(tmp_path, monkeypatch):
    survey = SURVEY.changed({"catalogue.edges": "fitted", "catalogue.fluence_over": "band"})
    table = simulate(SPECTRAL, survey, 100, seed=1).catalogue
    table.loc[:60, "nu_centre_mhz"] = np.linspace(1700, 1725, 61)
    table.to_csv(tmp_path / "fits.csv", index=False)
    command = ["reconstruct", tmp_path / "fits.csv", "--method", "naive", "--no-checks"]
    command += ["--survey", saved(survey.to_dict(), tmp_path / "s.toml"), "--no-report", "--out"]
    with monkeypatch.context() as older:
        older.setattr(pipeline, "without_piled_fits", lambda reading: reading)
        frbsim(*command, tmp_path / "old")
    assert "not the same settings" in frbsim(*command, tmp_path / "old", code=2).stderr
    for _ in range(2):
        frbsim(*command, tmp_path / "new")
    for name, edges in {"old": "fitted", "new": "fraction"}.items():
        run = json.loads((tmp_path / name / "run.json").read_text("utf-8"))
        assert run["settings"]["survey"]["catalogue"]["edges"] == edges
