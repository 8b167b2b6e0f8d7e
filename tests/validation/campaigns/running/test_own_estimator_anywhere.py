"""The example estimator gives the same trials wherever it runs, and after a kill."""

import os
import shutil
import signal

import pytest
from programs import ROOT, frbsim, paused_midway, saved, started, stored_trials

from frbsim.support.settings import read_toml

pytestmark = pytest.mark.slow

TRIALS = 60  # in each of two scenarios


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder, examples = tmp_path_factory.mktemp("own"), ROOT / "configs/examples"
    shutil.copy(examples / "clauset.py", folder)
    table = read_toml(examples / "own-estimator.toml")
    table |= {"methods": table["methods"][:2], "survey": str(examples / table["survey"])}
    table["sweep"] = {"telescope": {"threshold_jy_ms": [0.05, 0.1]}}
    return ["campaign", saved(table, folder / "c.toml"), "--trials", TRIALS, "--no-report", "--out"]


@pytest.fixture(scope="module")
def alone(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("alone")
    frbsim(*command, out, "--jobs", 1)
    text = (out / "trials.csv").read_text()
    assert text.count(",clauset,cumulative_slope,") == 2 * TRIALS
    return text


def test_two_workers_give_the_same_trials(command, alone, tmp_path):
    frbsim(*command, tmp_path, "--jobs", 2)
    assert (tmp_path / "trials.csv").read_text() == alone


def test_a_cluster_that_cannot_import_the_file_gives_the_same_trials(command, alone, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    options |= {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster:
        frbsim(*command, tmp_path, "--scheduler", cluster.scheduler_address)
    assert (tmp_path / "trials.csv").read_text() == alone


def test_it_resumes_after_a_kill(command, alone, tmp_path):
    with (
        started(*command, tmp_path, "--jobs", 2) as process,
        paused_midway(process, tmp_path, 2 * TRIALS),
    ):
        os.killpg(process.pid, signal.SIGKILL)
    assert 3 <= stored_trials(tmp_path) < 2 * TRIALS
    frbsim(*command, tmp_path, "--jobs", 1)
    assert (tmp_path / "trials.csv").read_text() == alone
