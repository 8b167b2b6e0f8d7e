"""A program that follows the manual of release 0.3.0 still works."""

import runpy
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.usefixtures("unshifted_seeds")  # the script is frozen, and asserts on its own tables
def test_a_users_script_still_runs(tmp_path, monkeypatch, capsys):
    script = Path(__file__).with_name("users_script.py")
    monkeypatch.setattr(sys, "argv", [script.name, str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert "Finished" in capsys.readouterr().out
