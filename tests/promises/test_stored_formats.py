"""Folders from every released format version still open, redraw and resume."""

import json
import shutil
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from programs import ROOT, frbsim

from frbsim import InputError, load_population
from frbsim.support import notices
from frbsim.support.settings import read_toml
from validation import calibrate, campaign, load_campaign, load_result, report
from validation.storage.records import FORMAT_VERSION

pytestmark = pytest.mark.slow


def stored_scores(folder):
    with closing(sqlite3.connect(folder / "trials.sqlite")) as store:
        return set(store.execute("SELECT * FROM scores"))


def formats_of(folder):
    """Of a campaign's record, and of its store."""
    with closing(sqlite3.connect(folder / "trials.sqlite")) as store:
        (version,) = store.execute("PRAGMA user_version").fetchone()
    return json.loads((folder / "run.json").read_text("utf-8"))["format_version"], version


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")


@pytest.fixture
def format_2(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format-2", tmp_path / "stored")


def as_begun(stored):
    return read_toml(stored / "campaign.toml") | {"methods": ["naive", "paper", "joint"]}


def test_a_result_opens_whole(stored):
    result = load_result(stored / "result")
    pd.testing.assert_frame_equal(result.summary, pd.read_csv(stored / "result/summary.csv"))
    assert (len(result.usable), len(result.bursts)) == (60, 180)
    assert set(result.draws) == set(result.populations) == {"paper", "joint"}
    assert {"checks", "correlations", "calibrated_coverage"} <= set(result.tables)
    assert load_population(stored / "result") == result.populations["joint"]
    frbsim("report", stored / "result")
    assert "joint-calibrated" in (stored / "result/report.html").read_text()


def test_a_campaign_opens_and_resumes(stored):
    before = load_campaign(stored / "campaign").trials
    with pytest.raises(InputError, match="other settings"):  # the default had three methods then
        campaign(stored / "campaign.toml", stored / "campaign", trials=3, jobs=1, progress=False)
    after = campaign(as_begun(stored), stored / "campaign", trials=3, jobs=1, progress=False)
    assert set(after.summary["trials"][after.summary["quantity"].isin(before["quantity"])]) == {3}
    pd.testing.assert_frame_equal(
        after.trials.query("trial < 2").reset_index(drop=True), before, check_exact=True
    )


def test_stored_trials_are_recognised(stored, monkeypatch):
    monkeypatch.delattr("validation.campaigns.running.execution.run_trial")
    done = campaign(as_begun(stored), stored / "campaign", jobs=1, progress=False)
    assert set(done.summary["trials"]) == {2}


def test_a_newer_format_is_refused(stored):
    path = stored / "result/run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade frbsim"):
        load_result(stored / "result")


def test_a_calibrated_result_opens_whole(stored):
    result = load_result(stored / "calibrated")
    pd.testing.assert_frame_equal(result.summary, pd.read_csv(stored / "calibrated/summary.csv"))
    assert {"paper-calibrated", "joint-calibrated"} <= set(result.summary["method"])
    assert set(load_campaign(stored / "calibrated/calibration").trials["trial"]) == {0, 1, 2}


@pytest.mark.usefixtures("unshifted_seeds")
def test_a_simulation_redraws_and_is_made_again(stored):
    out = stored / "simulation"
    before = pd.read_csv(out / "catalogue.csv")
    frbsim("report", out)
    assert (out / "figures/fates.png").exists()
    options = ["--bursts", 50, "--seed", 4, "--no-report"]
    frbsim("simulate", stored / "campaign.toml", *options, "--out", out)
    pd.testing.assert_frame_equal(pd.read_csv(out / "catalogue.csv"), before, rtol=1e-9)


def test_a_format_2_result_opens_redraws_and_calibrates_further(format_2):
    out = format_2 / "result"
    result = load_result(out)
    pd.testing.assert_frame_equal(result.summary, pd.read_csv(out / "summary.csv"))
    assert set(result.draws) == set(result.populations) == {"paper", "joint", "flexible"}
    assert {"energy_function", "energy_forms", "peak_models", "checks"} <= set(result.tables)
    assert load_population(out) == result.populations["flexible"]
    frbsim("report", out)
    assert "flexible-calibrated" in (out / "report.html").read_text()
    before = stored_scores(out / "calibration")
    calibrate(result, 2, out / "calibration", jobs=1, progress=False)
    assert not len(load_campaign(out / "calibration").failures)
    # The old trials had another observer, so they stay in the store beside the new.
    assert stored_scores(out / "calibration") > before


def test_a_format_2_campaign_keeps_its_trials(format_2, monkeypatch):
    monkeypatch.delattr("validation.campaigns.running.execution.run_trial")
    done = campaign(format_2 / "campaign.toml", format_2 / "campaign", jobs=1, progress=False)
    assert set(done.summary["method"]) == {"naive", "paper", "joint", "flexible"}
    assert done.summary["trials"].max() == 2


def test_old_warnings_get_their_codes_and_methods():
    warnings = load_result(ROOT / "tests/stored/format-2/result").warnings
    failed = [(notices.CHECK_FAILED, x) for x in ("paper", "joint", "flexible")]
    assert [(x.code, x.method) for x in warnings] == [*failed, (notices.CALIBRATION, "")]
    assert load_result(ROOT / "tests/stored/format-1/calibrated").warnings[0].code == "calibration"


def test_an_old_disagreement_of_models_still_stands_in_the_answer():
    result = load_result(ROOT / "tests/stored/format-2-disagreeing/result")
    codes = [notices.TOTAL_DEPENDS_ON_MODEL, notices.SLOPE_DEPENDS_ON_MODEL]
    assert [x.code for x in result.warnings] == codes
    assert str(report(result)).startswith(result.warnings[0])
    bound = result.summary.query("quantity == 'least_total_energy_erg'")["estimate"].item()
    assert bound == pytest.approx(6.74e39, rel=1e-3)  # as 0.2.0 gave it


def test_an_old_result_of_several_surveys_opens_redraws_and_resumes(tmp_path):
    out = shutil.copytree(ROOT / "tests/stored/format-2-several/result", tmp_path / "out")
    result, before = load_result(out), json.loads((out / "run.json").read_text("utf-8"))
    assert result.warnings == before["warnings"]
    assert [x.survey for x in result.warnings] == ["", "low", "low", "high", "high", ""]
    assert (result.warnings[3].code, result.warnings[3].method) == ("check-failed", "flexible")
    assert {x.survey for x in result.details} == {"low", "high"}
    assert set(result.tables["checks"].query("of_sharing")["check"]) == {
        "offset from the rest",
        "predicted by low",
        "predicted by high",
    }
    frbsim("report", out)
    assert "high has narrower spectra" in (out / "report.html").read_text("utf-8")
    after = json.loads((out / "run.json").read_text("utf-8"))
    assert after | {"files": before["files"]} == before  # so 0.2.0 can still open it

    again = calibrate(result, 1, out / "calibration", jobs=1, progress=False)
    assert "calibration_scores" in again.tables
    assert not len(load_campaign(out / "calibration").failures)


def test_a_fit_that_took_unstated_edges_for_crossings_is_refused_and_loses_nothing(tmp_path):
    old = shutil.copytree(ROOT / "tests/stored/format-2-disagreeing", tmp_path / "old")
    before = {x: x.read_bytes() for x in old.rglob("*.*")}
    command = ["reconstruct", old / "bursts.csv", "--survey", old / "survey.toml", "--no-checks"]
    command += ["--no-report", "--out", old / "result"]
    assert "not the same settings" in frbsim(*command, code=2).stderr
    assert {x: x.read_bytes() for x in old.rglob("*.*")} == before
    frbsim(*command, "--edges", "threshold")  # which says what it assumed
    assert load_result(old / "result").settings.methods == ("flexible",)


def test_a_format_3_result_and_campaign_open_whole_and_resume(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-3", tmp_path / "stored")
    result = load_result(folder / "result")
    pd.testing.assert_frame_equal(result.summary, pd.read_csv(folder / "result/summary.csv"))
    assert result.populations["flexible"].edges_follow_threshold is not None
    assert len(result.survey.telescope.sessions) == len(result.tables["sessions"]) == 3
    assert notices.CALIBRATION in {x.code for x in result.warnings}
    calibrate(result, 3, folder / "result/calibration", jobs=1, progress=False)
    further = load_campaign(folder / "result/calibration")
    assert (set(further.trials["trial"]), len(further.failures)) == ({0, 1, 2}, 0)
    before = load_campaign(folder / "campaign").trials
    assert formats_of(folder / "campaign") == (3, 2)
    after = campaign(
        folder / "campaign.toml", folder / "campaign", trials=3, jobs=1, progress=False
    )
    pd.testing.assert_frame_equal(after.trials.query("trial < 2").reset_index(drop=True), before)
    assert formats_of(folder / "campaign") == (FORMAT_VERSION, FORMAT_VERSION)


def test_a_format_4_result_and_campaign_open_whole_and_resume(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-4", tmp_path / "stored")
    result = load_result(folder / "result")
    pd.testing.assert_frame_equal(result.summary, pd.read_csv(folder / "result/summary.csv"))
    assert result.survey.catalogue.edges == "box"
    assert result.survey.telescope.masked_mhz[0][:2] == (1300, 1330)
    assert "no-spectrum" in set(result.bursts["type"])
    assert {"energy_forms", "sessions", "calibrated_coverage"} <= set(result.tables)
    assert "Schechter" in str(report(result))
    calibrate(result, 3, folder / "result/calibration", jobs=1, progress=False)
    further = load_campaign(folder / "result/calibration")
    assert (set(further.trials["trial"]), len(further.failures)) == ({0, 1, 2}, 0)
    before = load_campaign(folder / "campaign")
    trials, drawn = before.trials, before.drawn
    after = campaign(
        folder / "campaign.toml", folder / "campaign", trials=3, jobs=1, progress=False
    )
    pd.testing.assert_frame_equal(after.trials.query("trial < 2").reset_index(drop=True), trials)
    assert after.drawn["edges"][:2].tolist() == drawn["edges"].tolist()
