"""Finding and fetching the MicroPython image, with a temporary cache and a local server."""

import hashlib
import struct
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from evencell.errors import InputError
from evencell.sim.emulator import image
from evencell.sim.emulator.image import IMAGE_NAME, ImageMissing, download_image, find_image


def uf2(address=0x1000_0000, family=0xE48BFF56, size=256):
    return b"".join(
        struct.pack("<8I", 0x0A324655, 0x9E5D5157, 0x2000, address + 256 * index, size, index, 3, family)
        + bytes(476)
        + struct.pack("<I", 0x0AB16F30)
        for index in range(3)
    )


GOOD = uf2()
GOOD_SHA256 = hashlib.sha256(GOOD).hexdigest()


@pytest.fixture(autouse=True)
def cached(tmp_path, monkeypatch):
    monkeypatch.setattr(image.platformdirs, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(image, "IMAGE_SHA256", GOOD_SHA256)
    monkeypatch.delenv("EVENCELL_MICROPYTHON_UF2", raising=False)
    return tmp_path / "evencell" / IMAGE_NAME


@pytest.fixture
def server(monkeypatch):
    bodies = {"/good": GOOD, "/wrong": GOOD[:512], "/huge": bytes(4 * 1024 * 1024 + 1)}
    finished = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            if self.path == "/silent":
                finished.wait()
                return
            self.send_response(200 if self.path in bodies else 404)
            self.end_headers()
            self.wfile.write(bodies.get(self.path, b""))

        def log_message(self, *args):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = 0, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        finished.set()
        server.shutdown()


def put(path, data):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return path


def test_flag_then_variable_then_cache(tmp_path, monkeypatch, cached):
    with pytest.raises(ImageMissing, match=r"fetch-image.*--micropython-uf2.*EVENCELL_MICROPYTHON_UF2"):
        find_image()
    put(cached, GOOD)
    assert find_image() == cached
    named, flagged = (put(tmp_path / name, uf2(address=0x1000_1000)) for name in ("a.uf2", "b.uf2"))
    monkeypatch.setenv("EVENCELL_MICROPYTHON_UF2", str(named))
    assert find_image() == named
    assert find_image(flagged) == flagged
    named.unlink()
    with pytest.raises(InputError, match=r"EVENCELL_MICROPYTHON_UF2: .* does not exist"):
        find_image()


BAD_FILES = {
    "not a UF2": b"<html>",
    "cut short": GOOD[:700],
    "missing or repeated": GOOD[:1024],
    "damaged at block 2": GOOD[:-4] + bytes(4),
    "damaged at block 0": uf2(size=477),
    "not built for the RP2040": uf2(family=0xE48BFF59),
    "0x10200000, outside": uf2(address=0x101F_FE00),
    "0x00000000, outside": uf2(address=0),
    "larger than": GOOD * 3000,
}


@pytest.mark.parametrize("words", BAD_FILES)
def test_own_file_must_be_a_whole_pico_image(tmp_path, words):
    with pytest.raises(InputError, match=words):
        find_image(put(tmp_path / "own.uf2", BAD_FILES[words]))


def test_download_fills_the_cache_once(server, cached):
    for _ in range(2):
        assert download_image(server.url + "/good", GOOD_SHA256) == cached
    assert server.requests == 1
    assert [path.read_bytes() for path in cached.parent.iterdir()] == [GOOD]


def test_a_damaged_cache_is_refused_and_then_replaced(server, cached):
    put(cached, uf2(address=0x1000_1000))
    with pytest.raises(InputError, match="damaged; run `evencell fetch-image`"):
        find_image()
    download_image(server.url + "/good", GOOD_SHA256)
    assert find_image().read_bytes() == GOOD


@pytest.mark.parametrize(
    ("page", "limits", "words"),
    [
        ("/wrong", {}, "wrong SHA-256"),
        ("/huge", {}, "too large"),
        ("/absent", {}, "Not Found"),
        ("/silent", {"_SILENCE_S": 0.05}, "timed out"),
        ("/good", {"_DOWNLOAD_S": -1}, "timed out"),
    ],
)
def test_a_failed_download_keeps_nothing(server, tmp_path, monkeypatch, page, limits, words):
    for name, value in limits.items():
        monkeypatch.setattr(image, name, value)
    with pytest.raises(InputError, match=words):
        download_image(server.url + page, GOOD_SHA256)
    assert not list(tmp_path.iterdir())


def test_a_cache_that_cannot_be_written(server, cached):
    cached.parent.write_text("a file in the folder's place")
    with pytest.raises(InputError, match="Cannot write"):
        download_image(server.url + "/good", GOOD_SHA256)
