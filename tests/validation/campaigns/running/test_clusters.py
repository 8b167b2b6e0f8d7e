"""A scheduler on loopback. Its workers are threads of this process, unless they must differ."""

import os
import subprocess
import sys
import threading

import pytest
from programs import ROOT, frbsim, saved, small_campaign, wait_until

from validation import load_campaign
from validation.campaigns.running import execution, store
from validation.campaigns.trials import trial

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    options |= {"processes": False, "n_workers": 1, "threads_per_worker": 1}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(**options) as local:
        yield local


@pytest.fixture
def run(tmp_path, cluster, monkeypatch):
    monkeypatch.setattr(execution, "_RECOUNT_S", 0.05)
    config = saved(small_campaign(trials=8, methods=["naive"]), tmp_path / "c.toml")
    command = ["campaign", config, "--out", tmp_path / "out", "--no-report"]
    return lambda code: frbsim(*command, "--scheduler", cluster.scheduler_address, code=code).stderr


def after_the_first_trial(monkeypatch, act):
    add, done = store.Store.add, []

    def adding(self, finished):
        add(self, finished)
        if not done:
            done.append(act())

    monkeypatch.setattr(store.Store, "add", adding)


def test_one_worker_and_one_that_joins_later_run_every_trial(cluster, run, monkeypatch):
    workers, second, run_trial = [], threading.Event(), trial.run_trial

    def noting(*task):
        workers.append(distributed.get_worker().address)
        if len(set(workers)) == 2:
            second.set()
        if len(workers) > 1:  # the first worker may not finish the campaign alone
            second.wait(60)
        return run_trial(*task)

    monkeypatch.setattr(trial, "run_trial", noting)
    monkeypatch.delattr(execution, "run_trial")
    after_the_first_trial(monkeypatch, lambda: cluster.scale(2))
    run(0)
    assert len(workers) >= 8
    assert len(set(workers)) == 2


def test_a_task_that_fails_for_good_is_reported(run, monkeypatch):
    def exhausted(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(trial, "run_trial", exhausted)
    assert "could not be run on the cluster (MemoryError: no room)" in run(1)


@pytest.mark.slow
def test_lost_workers_are_awaited_for_a_stated_time(cluster, run, monkeypatch, tmp_path):
    def lose_all():
        cluster.scale(0)
        wait_until(lambda: not cluster.scheduler.workers)

    with monkeypatch.context() as patch:
        patch.setattr(execution, "WORKER_WAIT_S", 0.3)
        after_the_first_trial(patch, lose_all)
        errors = run(1)
    assert "Waiting 0.3 s for new ones" in errors
    assert "none joined in 0.3 s" in errors
    cluster.scale(1)
    run(0)
    assert load_campaign(tmp_path / "out").summary["trials"].max() == 8


def test_a_lost_scheduler_is_reported(cluster, run, monkeypatch):
    after_the_first_trial(monkeypatch, cluster.close)
    assert "The scheduler" in run(1)


def test_a_worker_with_another_version_is_refused(run, monkeypatch):
    monkeypatch.setattr(execution, "numerics", lambda: "9.9+0")
    assert "and this machine has frbsim 9.9+0" in run(1)


@pytest.mark.parametrize(
    ("name", "cause", "reinstall"),
    [("frbsim", "No module named frbsim", True), ("validation", "validation.py", False)],
)
def test_a_worker_without_frbsim_is_named(cluster, run, tmp_path, name, cause, reinstall):
    cluster.scale(0)
    wait_until(lambda: not cluster.scheduler.workers)
    (tmp_path / f"{name}.py").write_text(f"raise ImportError('No module named {name}')")
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as worker:
        try:
            wait_until(lambda: cluster.scheduler.workers)
            errors = run(1)
        finally:
            worker.kill()
    assert "The worker at tcp://127.0.0.1" in errors
    assert cause in errors
    assert ("Install the same" in errors) == reinstall


def test_a_trial_that_kills_its_workers_is_reported(cluster, run, monkeypatch):
    scheduler, run_trial = cluster.scheduler, trial.run_trial

    def fatal(*task):
        address = distributed.get_worker().address
        cluster.sync(scheduler.remove_worker, address, stimulus_id="died", asynchronous=False)
        return run_trial(*task)

    monkeypatch.setattr(scheduler, "allowed_failures", 0)
    monkeypatch.setattr(trial, "run_trial", fatal)
    assert "dask gave it up" in run(1)
