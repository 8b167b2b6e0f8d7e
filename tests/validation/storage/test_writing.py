"""Full disks, file systems without flock, and a user's module that has one of our names."""

import errno
import os
import socket
import subprocess
import sys

import pytest
from programs import ROOT, frbsim

from frbsim import InputError
from frbsim.support.shadowing import shadowing
from validation.storage.folders import locked, staged
from validation.storage.records import run_record

fcntl = pytest.importorskip("fcntl")


def test_a_failed_write_names_its_file(tmp_path):
    def fill_the_disk():
        with staged(tmp_path, run_record("other", {}, 1, "", [])) as scratch:
            (scratch / "bursts.csv").write_text("half")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))  # as write() does: no name

    with pytest.raises(OSError, match="No space") as caught:
        fill_the_disk()
    assert str(caught.value).startswith(f"{tmp_path / 'bursts.csv'}: ")
    assert not list(tmp_path.iterdir())


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def without_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.usefixtures("without_flock")
def test_without_flock_a_killed_run_is_resumed_and_a_live_one_is_not(tmp_path):
    (tmp_path / ".lock").touch()  # as a run on another file system leaves it
    with locked(tmp_path):
        left = (tmp_path / ".lock").read_text()
        with pytest.raises(InputError, match="Another process"), locked(tmp_path):
            pass
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    (tmp_path / ".lock").write_text(left.replace(str(os.getpid()), str(ended.pid), 1))
    with locked(tmp_path):
        assert (tmp_path / ".lock").read_text() == left


def test_a_lock_from_another_host_says_whose_it_is_and_how_to_free_it(tmp_path):
    (tmp_path / ".lock").write_text(f"4711\nnot-{socket.gethostname()}\n")
    with pytest.raises(InputError, match=r"process 4711 on not-.*delete"), locked(tmp_path):
        pass


@pytest.mark.parametrize("file", ["validation.py", "reconstruct.py", "reconstruct/__init__.py"])
def test_a_users_module_of_our_name_is_named(file, tmp_path, monkeypatch):
    assert shadowing() is None
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("raise SystemExit('a user\\'s file must not be run')")
    hider = tmp_path / file.split("/")[0]
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, hider.stem)
    assert f"{hider} hides" in frbsim("report", ROOT, code=2).stderr
