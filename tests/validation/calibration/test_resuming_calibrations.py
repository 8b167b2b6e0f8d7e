"""A calibration goes on from its stored fit and its stored trials."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pandas as pd
import pytest
from programs import ROOT, frbsim

from frbsim import InputError
from frbsim.support.settings import read_toml
from reconstruct import pipeline, reconstruct
from reconstruct.methods.registry import METHODS
from validation import calibrate, campaign, load_campaign, load_result
from validation.campaigns.running import execution

pytestmark = pytest.mark.slow

STORED = ROOT / "tests/stored/format-1"
CATALOGUE, SURVEY = STORED / "simulation/catalogue.csv", STORED / "simulation/survey.toml"
# The command that made the stored result, but for --calibrate 3.
COMMAND = ["reconstruct", CATALOGUE, "--survey", SURVEY, "--effective-samples", 50]
COMMAND += ["--no-checks", "--no-report", "--jobs", 1]
PAPER = [*COMMAND, "--method", "paper"]


@pytest.fixture
def trials_run(monkeypatch):
    calls, run_trial = [], execution.run_trial

    def counting(label, index, *rest):
        calls.append(index)
        return run_trial(label, index, *rest)

    monkeypatch.setattr(execution, "run_trial", counting)
    return calls


@pytest.fixture
def newer_default(monkeypatch):
    monkeypatch.setitem(METHODS, "newer", METHODS["naive"])


@pytest.fixture(scope="module")
def fresh():
    options = {"methods": ["paper"], "components": "auto", "effective_samples": 50}
    return reconstruct(CATALOGUE, SURVEY, **options, checks=False)


def test_a_stopped_calibration_goes_on_with_no_refit(tmp_path, monkeypatch, trials_run, fresh):
    counting = execution.run_trial

    def stopping(label, index, *rest):
        if index == 2:
            raise KeyboardInterrupt
        return counting(label, index, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(execution, "run_trial", stopping)
        frbsim(*PAPER, "--out", tmp_path, "--calibrate", 4, code=130)
    monkeypatch.delattr(pipeline, "run_method")
    frbsim(*PAPER, "--out", tmp_path, "--calibrate", 4)
    assert trials_run == [0, 1, 2, 3]
    expected = calibrate(fresh, 4, jobs=1, progress=False).summary
    pd.testing.assert_frame_equal(load_result(tmp_path).summary, expected, check_exact=True)


def test_a_calibrations_failed_trials_are_run_again(tmp_path, monkeypatch, trials_run):
    counting = execution.run_trial

    def failing(label, index, *rest):
        done = counting(label, index, *rest)
        return replace(done, rows=[], errors={"paper": "a cut cache"}) if index == 2 else done

    with monkeypatch.context() as patch:
        patch.setattr(execution, "run_trial", failing)
        frbsim(*PAPER, "--out", tmp_path, "--calibrate", 4)
    frbsim(*PAPER, "--out", tmp_path, "--calibrate", 4)
    assert trials_run == [0, 1, 2, 3, 2]
    assert load_campaign(tmp_path / "calibration").failures.empty


def test_a_loaded_result_calibrates_as_a_fresh_one(tmp_path, fresh):
    frbsim(*PAPER, "--out", tmp_path)
    loaded = load_result(tmp_path)
    one, other = (calibrate(x, 3, jobs=1, progress=False) for x in (fresh, loaded))
    pd.testing.assert_frame_equal(one.summary, other.summary, check_exact=True)
    assert one.warnings == other.warnings
    older = calibrate(replace(loaded, numerics="0.1.9+0"), 1, jobs=1, progress=False)
    assert any("fitted by frbsim 0.1.9+0" in text for text in older.warnings)
    with pytest.raises(InputError, match="holds a result"):
        calibrate(loaded, 1, tmp_path, force=True)


def test_a_refit_that_moved_keeps_the_trials(tmp_path, fresh, trials_run):
    calibrate(fresh, 2, tmp_path, jobs=1, progress=False)
    paper = fresh.posteriors["paper"]
    moved = {"paper": replace(paper, best=paper.best.changed({"rho": paper.best.rho + 2e-7}))}
    calibrate(replace(fresh, posteriors=moved), 3, tmp_path, jobs=1, progress=False)
    assert trials_run == [0, 1, 2]
    others = fresh.catalogue.assign(width_ms=fresh.catalogue["width_ms"] * 1.01)
    with pytest.raises(InputError, match=r"catalogue\.bursts was"):
        calibrate(replace(fresh, catalogue=others), 3, tmp_path, jobs=1, progress=False)


@pytest.mark.parametrize("edited", [False, True])
def test_a_rerun_without_the_option_keeps_the_calibrated_rows(tmp_path, trials_run, edited):
    frbsim(*PAPER, "--out", tmp_path, "--calibrate", 2)
    before = (tmp_path / "summary.csv").read_text()
    if edited:
        (tmp_path / "summary.csv").write_text(before.replace(",0.", ",9."))
    printed = frbsim(*PAPER, "--out", tmp_path).stderr
    assert (tmp_path / "summary.csv").read_text() == before
    assert "Keeping the folder's calibration of 2 trials" in printed
    assert trials_run == [0, 1]
    forced = frbsim(*PAPER, "--out", tmp_path, "--seed", 2, "--force").stderr
    assert "replaced, with its calibrated rows" in forced


@pytest.mark.usefixtures("newer_default")
@pytest.mark.parametrize("finished", [True, False])
def test_a_format_1_calibration_runs_its_trials_afresh_and_once(tmp_path, trials_run, finished):
    out = shutil.copytree(STORED / "calibrated", tmp_path / "out")
    if not finished:  # 0.1.0 wrote nothing but the store until the last trial was in
        for path in [x for x in out.rglob("*.*") if x.name != "trials.sqlite"]:
            path.unlink()
        with closing(sqlite3.connect(out / "calibration/trials.sqlite")) as store, store:
            for table in ("trials", "scores"):
                store.execute(f"DELETE FROM {table} WHERE trial = 2")
    three = [word for name in ("naive", "paper", "joint") for word in ("--method", name)]
    frbsim(*COMMAND, "--out", out, *([] if finished else [*three, "--calibrate", 3]))
    assert trials_run == [0, 0, 1, 1, 2, 2]
    result = load_result(out)
    assert result.settings.methods == ("naive", "paper", "joint")
    assert "joint-calibrated" in set(result.summary["method"])
    assert json.loads((out / "run.json").read_text())["format_version"] == 4
    assert "stored fit" in frbsim(*COMMAND, "--out", out).stderr


def test_a_format_1_result_says_how_to_get_its_posterior():
    with pytest.raises(InputError, match="command that made it again"):
        calibrate(load_result(STORED / "calibrated"), 3)


@pytest.mark.usefixtures("newer_default")
def test_a_format_1_campaign_resumes_once_its_methods_are_stated(tmp_path, trials_run):
    out = shutil.copytree(STORED / "campaign", tmp_path / "out")
    config, options = read_toml(STORED / "campaign.toml"), {"jobs": 1, "progress": False}
    with pytest.raises(InputError, match="methods was"):
        campaign(config, out, trials=3, **options)
    assert (out / "trials.sqlite").read_bytes() == (STORED / "campaign/trials.sqlite").read_bytes()
    done = campaign(config | {"methods": ["naive", "paper", "joint"]}, out, trials=3, **options)
    assert trials_run == [2]
    assert done.warnings[0].code == "other-numerics"
    assert (done.numerics.pop("0.1.0"), *done.numerics.values()) == (2, 1)
