"""Real processes and real signals. Each ends with the trials of an unbroken run."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest
from programs import (
    frbsim,
    paused_midway,
    saved,
    small_campaign,
    started,
    stored_trials,
    wait_until,
)

from validation import campaign
from validation.campaigns.running import execution

pytestmark = pytest.mark.slow

TRIALS = 40
CONFIG = small_campaign(trials=TRIALS, bursts=200)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    campaign(CONFIG, folder, jobs=1, progress=False)
    return (folder / "trials.csv").read_text()


@pytest.fixture
def command(tmp_path):
    return [
        "campaign",
        saved(CONFIG, tmp_path / "c.toml"),
        "--out",
        tmp_path / "out",
        "--no-report",
    ]


@pytest.fixture
def processes():
    running = []
    yield running
    for process in running:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate(timeout=60)


@contextmanager
def under_way(processes, tmp_path, *arguments):
    # A shell that runs tests in the background has them ignore SIGINT, and children inherit that.
    # A handler is not inherited. Not preexec_fn, which can deadlock in a process with threads.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = started(*arguments)
    finally:
        signal.signal(signal.SIGINT, before)
    processes.append(process)
    with paused_midway(process, tmp_path / "out", TRIALS):
        yield process


def workers_of(process):
    children = psutil.Process(process.pid).children()
    return [x for x in children if "LokyProcess" in " ".join(x.cmdline())]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_campaign_resumes(tmp_path, command, unbroken, processes, stop):
    with under_way(processes, tmp_path, *command, "--jobs", 2) as process:
        os.killpg(process.pid, stop)
    errors = process.communicate(timeout=60)[1]
    assert 3 <= stored_trials(tmp_path / "out") < TRIALS
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "same command to resume" in errors
        assert "Traceback" not in errors
    frbsim(*command, "--jobs", 1)
    assert (tmp_path / "out/trials.csv").read_text() == unbroken


def test_sigterm_acts_as_ctrl_c(tmp_path, command, processes):
    with under_way(processes, tmp_path, *command, "--jobs", 2) as process:
        workers = workers_of(process)
        process.terminate()
    assert process.wait(timeout=60) == 130
    assert len(workers) == 2
    assert not any(x.is_running() for x in workers)
    assert "same command to resume" in process.communicate(timeout=60)[1]


def test_a_killed_worker_is_replaced(tmp_path, command, unbroken, processes):
    with under_way(processes, tmp_path, *command, "--jobs", 2) as process:
        workers_of(process)[0].kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert (tmp_path / "out/trials.csv").read_text() == unbroken


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "processes": False,
        "protocol": "tcp",
    }
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        yield cluster


def test_a_cluster_survives_the_loss_of_a_worker(tmp_path, command, unbroken, processes, scheduler):
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address]
    worker += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    for _ in range(2):
        processes.append(
            subprocess.Popen(
                worker, cwd=elsewhere, stderr=subprocess.DEVNULL, start_new_session=True
            )
        )
    wait_until(lambda: len(scheduler.scheduler.workers) == 2)
    command += ["--scheduler", scheduler.scheduler_address]
    with under_way(processes, tmp_path, *command) as process:
        processes[0].kill()
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 0, errors
    assert (tmp_path / "out/trials.csv").read_text() == unbroken


def test_a_scheduler_without_workers_gets_a_message(command, scheduler, monkeypatch):
    monkeypatch.setattr(execution, "SCHEDULER_WAIT_S", 2)
    assert (
        "has no workers"
        in frbsim(*command, "--scheduler", scheduler.scheduler_address, code=2).stderr
    )


def test_an_unreachable_scheduler_gets_a_message(command, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(execution, "SCHEDULER_WAIT_S", 1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert (
            "No dask scheduler answers" in frbsim(*command, "--scheduler", address, code=2).stderr
        )
