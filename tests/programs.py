"""Run frbsim as a user does, and small configurations to run it on."""

import subprocess
import sys
import time
from pathlib import Path

import tomli_w
from typer.testing import CliRunner

from frbsim.support.settings import read_toml
from validation.cli.application import app

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "validation.cli"]
BOUNDARY_TABLE = read_toml(ROOT / "configs/populations/arecibo-boundary.toml")["population"]
SPECTRAL_TABLE = read_toml(ROOT / "configs/populations/arecibo-spectral.toml")["population"]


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


def small_campaign(**changes):
    settings = {"trials": 4, "bursts": 60, "methods": ["naive", "paper"], "effective_samples": 50}
    return settings | {"survey": "arecibo-2016", "population": BOUNDARY_TABLE} | changes


def saved(table, path):
    path.write_text(tomli_w.dumps(table))
    return path
