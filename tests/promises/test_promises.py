"""A program that follows the manual of release 0.3.0 or 0.4.0 still works."""

import runpy
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.usefixtures("unshifted_seeds")  # the script is frozen, and asserts on its own tables
@pytest.mark.parametrize("name", ["users_script.py", "users_script_0_4.py"])
def test_a_users_script_still_runs(name, tmp_path, monkeypatch, capsys):
    script = Path(__file__).with_name(name)
    monkeypatch.setattr(sys, "argv", [script.name, str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert "Finished" in capsys.readouterr().out
