import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from programs import SPECTRAL_TABLE, frbsim, saved, small_campaign

from frbsim import InputError
from validation import campaign
from validation.campaigns.config import load_plan
from validation.campaigns.running import execution, runner, store
from validation.campaigns.trials import trial
from validation.storage.folders import locked

pytestmark = pytest.mark.slow


def run(config, out=None, **options):
    return campaign(config, out, **{"jobs": 1, "progress": False} | options)


@pytest.fixture
def trials_run(monkeypatch):
    calls = []

    def counting(label, index, *rest):
        calls.append((label, index))
        return trial.run_trial(label, index, *rest)

    monkeypatch.setattr(execution, "run_trial", counting)
    return calls


def test_only_what_is_new_is_run(tmp_path, trials_run):
    first = run(small_campaign(trials=2), tmp_path).trials
    run(small_campaign(trials=2), tmp_path)
    assert trials_run == [("default", 0), ("default", 1)]
    trials_run.clear()
    more = run(small_campaign(trials=3, sweep={"bursts": [60, 70]}), tmp_path).trials
    assert sorted(trials_run) == [("bursts=60", 2), *(("bursts=70", i) for i in range(3))]
    kept = more.query("scenario == 'bursts=60' and trial < 2")
    pd.testing.assert_frame_equal(kept.drop(columns="scenario"), first.drop(columns="scenario"))


def test_fewer_trials_are_scored_without_losing_the_rest(tmp_path, trials_run):
    run(small_campaign(trials=3), tmp_path)
    assert run(small_campaign(trials=2), tmp_path).summary["trials"].max() == 2
    assert run(small_campaign(trials=3), tmp_path).summary["trials"].max() == 3
    assert len(trials_run) == 3


def test_trials_do_not_depend_on_workers_order_or_methods():
    config = small_campaign(
        trials=2, bursts=300, population=SPECTRAL_TABLE, methods=["paper", "joint"]
    )
    one = run(config | {"sweep": {"bursts": [300, 310]}}).trials
    two = run(config | {"sweep": {"bursts": [310, 300]}, "methods": ["joint"]}, jobs=2).trials
    keys = ["scenario", "trial", "quantity"]
    one, two = (
        x.query("method == 'joint'").sort_values(keys, ignore_index=True) for x in (one, two)
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"bursts": 70}, "bursts was 60 and is now 70"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"methods": ["naive"]}, "methods was"),
        ({"imperfections": {"fluence_noise": 0.1}}, "fluence_noise was 0.0 and is now 0.1"),
        ({"survey": "fast-2019", "sweep": {"bursts": [80]}}, "band_mhz was"),
    ],
)
def test_changed_settings_are_refused_by_name(tmp_path, changes, named):
    run(small_campaign(trials=1), tmp_path)
    before = (tmp_path / "trials.sqlite").read_bytes()
    with pytest.raises(InputError, match=named):
        run(small_campaign(trials=1, **changes), tmp_path)
    assert (tmp_path / "trials.sqlite").read_bytes() == before
    assert len(run(small_campaign(trials=1, **changes), tmp_path, force=True).trials)


def test_a_newer_format_is_refused(tmp_path):
    run(small_campaign(trials=1), tmp_path)
    database = sqlite3.connect(tmp_path / "trials.sqlite")
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(InputError, match="format version 99"):
        run(small_campaign(trials=1), tmp_path)


def test_a_busy_folder_is_refused_even_with_force(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="Another process"):
        run(small_campaign(), tmp_path, force=True)


def test_a_failed_trial_is_counted_and_can_be_rerun_alone(tmp_path, monkeypatch):
    config, out = saved(small_campaign(), tmp_path / "c.toml"), tmp_path / "out"
    unlucky, real = load_plan(config).scenarios["default"].trial_seed(1, 2), trial.run_method

    def failing(method, observations, options, seed):
        if method.name == "paper" and seed == unlucky:
            raise ZeroDivisionError("boom")
        return real(method, observations, options, seed)

    with monkeypatch.context() as patch:
        patch.setattr(trial, "run_method", failing)
        done = run(config, out)
        assert (
            "ZeroDivisionError: boom"
            in frbsim("campaign", config, "--out", out, "--rerun", 2, code=1).stderr
        )
    assert done.failures[["trial", "seed", "method"]].to_numpy().tolist() == [[2, unlucky, "paper"]]
    counts = done.summary.groupby("method")[["trials", "failed"]].max()
    assert counts.to_numpy().tolist() == [[4, 0], [3, 1]]
    assert [x.code for x in done.warnings] == ["trials-failed"]

    assert f"seed {unlucky}" in frbsim("campaign", config, "--out", out, "--rerun", 2).stdout
    pd.testing.assert_frame_equal(run(config, out).trials, run(config).trials)


@pytest.mark.parametrize("force", [False, True])
def test_failed_trials_are_run_again_once_on_resuming(tmp_path, monkeypatch, trials_run, force):
    config, real = small_campaign(), trial.run_method
    unlucky = [load_plan(config).scenarios["default"].trial_seed(1, x) for x in (1, 3)]

    def failing(method, observations, options, seed):
        if method.name == "paper" and seed in unlucky:
            raise OSError("No space left on device")
        return real(method, observations, options, seed)

    monkeypatch.setattr(trial, "run_method", failing)
    assert list(run(config, tmp_path).failures["trial"]) == [1, 3]
    unlucky.pop(0)
    assert list(run(config, tmp_path, force=force).failures["trial"]) == [3]
    unlucky.clear()
    done = run(config, tmp_path)
    assert [index for _, index in trials_run] == [0, 1, 2, 3, 1, 3, 3]
    pd.testing.assert_frame_equal(done.summary, run(config).summary)


def test_a_full_disk_loses_no_finished_trial(tmp_path, monkeypatch, trials_run):
    config, connect = small_campaign(trials=30, methods=["naive"]), sqlite3.connect

    def cramped(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 20")  # SQLite then reports a full disk
        return database

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"disk is full.*resumes"):
        patch.setattr(sqlite3, "connect", cramped)
        run(config, tmp_path)
    assert 1 < len(trials_run) < 30
    resumed = run(config, tmp_path).trials
    assert len(trials_run) == 31  # only the trial that did not fit is repeated
    pd.testing.assert_frame_equal(resumed, run(config).trials)


@pytest.mark.parametrize("lets_go", [True, False])
def test_a_reader_is_waited_for(tmp_path, monkeypatch, lets_go):
    run(small_campaign(trials=1, methods=["naive"]), tmp_path)
    reader, said = sqlite3.connect(tmp_path / "trials.sqlite"), []
    reader.execute("BEGIN").execute("SELECT * FROM trials").fetchall()
    monkeypatch.setattr(store, "_ATTEMPT_S", 0.01)
    monkeypatch.setattr(runner, "announce", lambda text: (said.append(text), reader.rollback()))
    with closing(reader):
        if lets_go:
            done = run(small_campaign(trials=3, methods=["naive"]), tmp_path)
            assert done.summary["trials"].max() == 3
            assert "Another program is holding" in said[0]
        else:
            monkeypatch.setattr(store, "READER_WAIT_S", 0)
            with pytest.raises(OSError, match="close the program that is holding it"):
                run(small_campaign(trials=3, methods=["naive"]), tmp_path)
