import shutil

import pytest
from programs import ROOT

from validation.storage.numerics import imported_code, numerics

NAIVE = "reconstruct/methods/naive.py"


@pytest.fixture
def copy(tmp_path):
    for package in ("frbsim", "reconstruct", "validation"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("*.pyc"))
    return tmp_path


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.parametrize(
    "name", ["frbsim/spectrum.py", NAIVE, "validation/campaigns/trials/trial.py"]
)
def test_a_change_to_the_code_changes_the_name(copy, name):
    append(copy / name, "SCALE = 2\n")
    assert numerics.__wrapped__(copy) != numerics()


def test_comments_docstrings_line_ends_and_the_command_line_do_not(copy):
    text = (copy / NAIVE).read_text().replace('"""', '"""Reworded. ', 1) + "\n\n# A comment.\n"
    (copy / NAIVE).write_bytes(text.replace("\n", "\r\n").encode())
    append(copy / "validation/cli/application.py", "SCALE = 2\n")
    assert numerics.__wrapped__(copy) == numerics()


@pytest.mark.slow
def test_libraries_that_are_installed_beside_it_do_not(copy):
    (copy / "numpy").mkdir()
    append(copy / "numpy/__init__.py", "SCALE = 2\n")
    assert numerics.__wrapped__(copy) == numerics()


@pytest.mark.slow
def test_a_moved_module_keeps_the_name_and_stays_in_it(copy):
    moved = copy / "validation/elsewhere.py"
    (copy / "frbsim/spectrum.py").rename(moved)
    for path in copy.rglob("*.py"):
        path.write_text(path.read_text().replace("frbsim.spectrum ", "validation.elsewhere "))
    assert numerics.__wrapped__(copy) == numerics()
    append(moved, "SCALE = 2\n")
    assert numerics.__wrapped__(copy) != numerics()


def test_a_lost_entry_module_is_an_error(copy):
    shutil.rmtree(copy / "validation/campaigns")
    with pytest.raises(FileNotFoundError):
        numerics.__wrapped__(copy)


def test_every_module_of_the_methods_is_reached():
    paths = (x for x in (ROOT / "reconstruct/methods").rglob("*.py") if x.stem != "__init__")
    names = {".".join(x.relative_to(ROOT).with_suffix("").parts) for x in paths}
    assert names - set(imported_code(ROOT)) == set()
