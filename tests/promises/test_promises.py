"""Whatever a release offered is still there. Never edit a release's record to pass."""

import pkgutil
import runpy
import sys
from pathlib import Path

import pytest
import surface
from matplotlib.figure import Figure

HERE = Path(__file__).parent
PROMISED = {line for path in HERE.glob("*.txt") for line in path.read_text().splitlines()}


def promised(*kinds):
    lines = {line for line in PROMISED if line.split()[0] in kinds}
    assert lines
    return lines


def test_no_name_or_argument_has_gone():
    kinds = ("name", "argument", "position", "optional", "key")
    assert sorted(promised(*kinds) - set(surface.python_names())) == []


@pytest.mark.parametrize(
    "name", ["frbsim.rendering.render", "reconstruct.spectra.observe_through_spectra"]
)
def test_what_an_old_manual_named_is_where_it_said(name):
    assert callable(pkgutil.resolve_name(name))


def test_no_old_call_lacks_an_argument():
    required = {x for x in surface.python_names() if x.startswith("required")} - PROMISED
    assert [x for x in required if f"name {x.split()[1].split('(')[0]}" in PROMISED] == []


def test_no_command_or_option_has_gone():
    assert sorted(promised("command", "option") - set(surface.command_line())) == []


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [surface.outputs, surface.flexible_outputs])
@pytest.mark.usefixtures("unshifted_seeds")  # the counts that a summary has follow the catalogue
def test_no_file_or_column_has_gone(outputs, tmp_path, monkeypatch):
    # Only the figures' names are promised, and rendering them would take most of the time.
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())
    due = {
        line
        for line in promised("file", "holds")
        if (line.split()[1].split("/")[0] in surface.FLEXIBLE_FOLDERS)
        == (outputs is surface.flexible_outputs)
    }
    assert due
    assert sorted(due - set(outputs(tmp_path))) == []


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(HERE.glob("script_for_*.py")), ids=lambda x: x.stem)
@pytest.mark.usefixtures("unshifted_seeds")  # a script is frozen, and asserts things of its tables
def test_a_users_script_still_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script.name, str(tmp_path)])
    runpy.run_path(str(script), run_name="__main__")
    assert "Finished" in capsys.readouterr().out
