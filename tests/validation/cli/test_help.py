"""Under `make test-floors` this catches a Typer that cannot lay out its help."""

import subprocess
import sys
from importlib import metadata

import pytest
from programs import frbsim
from typer.main import get_command

from validation.cli import app


@pytest.mark.parametrize("command", get_command(app).commands)
def test_every_command_has_its_help(command):
    assert command in frbsim("--help").stdout
    assert f" {command} [OPTIONS]" in frbsim(command, "--help").stdout


def test_the_version_to_cite_is_printed():
    assert frbsim("--version").stdout.startswith(f"frbsim {metadata.version('frbsim')}+")


def test_help_imports_no_numerical_library():
    probe = "import sys, validation.cli; print(*{'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == ""
