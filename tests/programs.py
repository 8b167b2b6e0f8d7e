"""Run frbsim as a user does, and small configurations to run it on."""

import json
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import tomli_w
from typer.testing import CliRunner

from frbsim.support.settings import read_toml
from validation.cli.application import app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "validation.cli"]
BOUNDARY_TABLE = read_toml(ROOT / "configs/populations/arecibo-boundary.toml")["population"]
SPECTRAL_TABLE = read_toml(ROOT / "configs/populations/arecibo-spectral.toml")["population"]
HOSTILE = "=<script>$\\frac$"


def frbsim(*arguments, code=0):
    """Run a command in this process, and require its exit code."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def started(*arguments, **options):
    """Start a command in a process group of its own."""
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def stored_trials(out, access="mode=rw"):
    address = f"file:{out}/trials.sqlite?{access}"
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(address, uri=True)) as store:
        return store.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


@contextmanager
def paused_midway(process, out, trials):
    """Hold a campaign still once it has stored three trials, so that it cannot finish first."""

    def under_way():
        process.send_signal(signal.SIGSTOP)
        # This takes no lock, since a busy writer can keep one from a reader to the very end.
        # So it may count a trial that is not yet committed.
        if (count := stored_trials(out, "mode=ro&immutable=1")) <= 3:
            process.send_signal(signal.SIGCONT)
        assert count < trials
        return count > 3

    try:
        wait_until(under_way)
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def small_campaign(**changes):
    settings = {"trials": 4, "bursts": 60, "methods": ["naive", "paper"], "effective_samples": 50}
    return settings | {"survey": "arecibo-2016", "population": BOUNDARY_TABLE} | changes


def saved(table, path):
    path.write_text(tomli_w.dumps(table))
    return path


def run_json(folder):
    return json.loads((folder / "run.json").read_text())
