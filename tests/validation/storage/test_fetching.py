"""Downloads, against a server on loopback only."""

import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from frbsim.support.errors import InputError
from validation.storage import fetching
from validation.storage.fetching import fetch

CONTENT = b"nu_low,nu_high\n1200,1500\n"
PINNED = fetching.DATASETS["blinkverse"]
NAME = PINNED.file_name


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    (tmp_path / "served").mkdir()
    (tmp_path / "served" / NAME).write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/{NAME}"
        dataset = replace(PINNED, url=url, sha256=hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(fetching, "DATASETS", {"blinkverse": dataset})
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("FRBSIM_DATA", raising=False)
        yield server
        server.shutdown()


def go_offline(server):
    server.shutdown()
    server.server_close()


def test_downloads_once(tmp_path, server):
    assert fetch("blinkverse").read_bytes() == CONTENT
    go_offline(server)
    assert fetch("blinkverse") == tmp_path / "cache" / NAME


def test_the_data_folder_comes_first(tmp_path, server, monkeypatch):
    go_offline(server)
    monkeypatch.setenv("FRBSIM_DATA", str(tmp_path / "served"))
    assert fetch("blinkverse") == tmp_path / "served" / NAME
    assert fetch("blinkverse", tmp_path / "mine") == tmp_path / "mine" / NAME
    assert (tmp_path / "mine" / NAME).read_bytes() == CONTENT


def test_offline_says_how_to_get_it_by_hand(server):
    go_offline(server)
    with pytest.raises(InputError, match=r"no connection.*by hand, save http://127.*FRBSIM_DATA"):
        fetch("blinkverse")


def test_a_changed_or_vanished_download_is_not_kept(tmp_path):
    (tmp_path / "served" / NAME).write_bytes(b"other")
    with pytest.raises(InputError, match="another SHA-256"):
        fetch("blinkverse")
    (tmp_path / "served" / NAME).unlink()
    with pytest.raises(InputError, match="answered 404"):
        fetch("blinkverse")
    assert list((tmp_path / "cache").iterdir()) == []


def test_a_users_own_file_is_not_replaced(tmp_path):
    (tmp_path / NAME).write_bytes(b"edited")
    with pytest.raises(InputError, match="not the pinned file"):
        fetch("blinkverse", tmp_path)
    assert (tmp_path / NAME).read_bytes() == b"edited"


def test_an_unknown_name():
    with pytest.raises(InputError, match="Choose from: blinkverse"):
        fetch("chime")


@pytest.mark.parametrize("pinned", fetching.DATASETS.values(), ids=fetching.DATASETS)
def test_the_pin_is_the_real_file(data_folder, pinned):
    content = (data_folder / pinned.file_name).read_bytes()
    assert hashlib.sha256(content).hexdigest() == pinned.sha256


def test_a_failed_copy_does_not_block_the_retry(tmp_path, monkeypatch):
    def half(source, target):
        target.write_bytes(CONTENT[:5])
        raise OSError(28, "No space left on device")

    monkeypatch.setenv("FRBSIM_DATA", str(tmp_path / "served"))
    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space"):
        patch.setattr(fetching.shutil, "copyfile", half)
        fetch("blinkverse", tmp_path / "mine")
    assert list((tmp_path / "mine").iterdir()) == []
    assert fetch("blinkverse", tmp_path / "mine").read_bytes() == CONTENT
