"""Downloads are tested against a server on loopback, with files generated here."""

import hashlib
import socket
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from support.driving import write_port
from support.generated import random_market

from foliobench.errors import DataUnavailableError, InputError
from foliobench.markets import orlib
from foliobench.markets.orlib import ORLIB


@pytest.fixture
def served(tmp_path):
    folder = tmp_path / "served"
    folder.mkdir()
    write_port(folder / "port1.txt", random_market(0, 4))
    (folder / "portef1.txt").write_text(" .02 .003\n .01 .001\n")
    return folder


@pytest.fixture
def requests():
    return []


@pytest.fixture
def library(served, requests, tmp_path, monkeypatch):
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def log_request(self, *_):
            requests.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("FOLIOBENCH_OFFLINE")
    contents = {path.name: path.read_bytes() for path in served.iterdir()}
    yield replace(
        ORLIB,
        url=f"http://127.0.0.1:{server.server_port}/",
        checksums={name: hashlib.sha256(raw).hexdigest() for name, raw in contents.items()},
        number_checksums={
            name: hashlib.sha256(np.array(raw.split(), dtype="<f8").data).hexdigest()
            for name, raw in contents.items()
        },
    )
    server.shutdown()
    server.server_close()


def test_downloads_once_and_then_works_offline(library, requests, monkeypatch):
    market, frontier = library.load("port1", None)
    monkeypatch.setenv("FOLIOBENCH_OFFLINE", "1")
    assert library.load("port1", None)[0].digest == market.digest
    assert list(frontier.variances) == [0.003, 0.001]
    assert requests == ["/port1.txt", "/portef1.txt"]


def test_a_damaged_cache_is_downloaded_again(library, requests, tmp_path):
    library.load("port1", None)
    (tmp_path / "cache/orlib/port1.txt").write_text("junk")
    assert library.load("port1", None)[0].size == 4
    assert requests.count("/port1.txt") == 2


def test_a_mirror_replaces_the_source(library, requests, served, monkeypatch):
    (served / "mirror").symlink_to(served)
    monkeypatch.setenv("FOLIOBENCH_MIRROR", library.url + "mirror")
    library.load("port1", None)
    assert requests == ["/mirror/port1.txt", "/mirror/portef1.txt"]


def test_a_wrong_download_is_not_kept(library, served, tmp_path):
    (served / "port1.txt").write_text("<html>log in</html>")
    with pytest.raises(DataUnavailableError, match="wrong checksum"):
        library.load("port1", None)
    assert not list((tmp_path / "cache/orlib").iterdir())


def test_a_missing_download_says_how_to_supply_it(library, served):
    (served / "port1.txt").unlink()
    with pytest.raises(DataUnavailableError, match=r"404.*--data-dir"):
        library.load("port1", None)


def test_a_silent_server_is_given_up_on(library, monkeypatch):
    monkeypatch.setattr(orlib, "CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        monkeypatch.setenv("FOLIOBENCH_MIRROR", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(DataUnavailableError, match=r"no answer|Timeout"):
            library.load("port1", None)


def test_offline_asks_nobody(library, requests, monkeypatch):
    monkeypatch.setenv("FOLIOBENCH_OFFLINE", "1")
    with pytest.raises(DataUnavailableError, match="FOLIOBENCH_OFFLINE"):
        library.load("port1", None)
    assert requests == []


def test_a_folder_may_differ_in_blanks_but_not_in_numbers(library, requests, served):
    file = served / "port1.txt"
    file.write_bytes(file.read_bytes().replace(b"\n", b"  \r\n") + b"\r\n")
    assert library.load("port1", served)[0].size == 4
    assert requests == []
    file.write_bytes(file.read_bytes().replace(b"0.0", b"0.1", 1))
    with pytest.raises(InputError, match="changed or cut short"):
        library.load("port1", served)


def test_the_shipped_checksums_accept_the_real_files(orlib_dir):
    assert [ORLIB.load(name, orlib_dir)[0].size for name in ORLIB.titles] == [31, 85, 89, 98, 225]


def test_an_index_file_is_downloaded_and_known_by_its_numbers(library, served, requests):
    text = "1 2\n100 110 121\n5 6 3\n"
    digest = hashlib.sha256(np.array(text.split(), dtype="<f8").data).hexdigest()
    library = replace(library, number_checksums={"indtrack1.txt": digest})
    (served / "indtrack1.txt").write_text(text.replace("6", "7"))
    with pytest.raises(DataUnavailableError, match="other numbers"):
        library.prices("indtrack1", None)
    (served / "indtrack1.txt").write_text(text.replace("\n", "  \r\n"))
    for _ in range(2):
        assert library.prices("indtrack1", None)[0].tolist() == [[100, 5], [110, 6], [121, 3]]
    assert len(requests) == 2
