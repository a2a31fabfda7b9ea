"""The download, against a server of the test's own on the loopback address."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import huggingface_hub
import pytest

from divseg_engine import Cancelled, CancelToken, InputError, Segmenter
from divseg_engine.models import download
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.weights import FILE_NAME
from tests.segment.scenes import ACROSS_BALL, BALL, first, iou, photo_of

CONTENT = bytes(range(256)) * 2000


class Hub(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def hub(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Hub) as server:
        server.status, server.body, server.requests = 200, CONTENT, 0
        server.handle_error = lambda *_: None  # A client that gives up breaks the pipe.
        url = f"http://127.0.0.1:{server.server_port}/weights"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(huggingface_hub, "hf_hub_url", lambda *_, **__: url)
        monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setitem(vars(DINOV2), "size", len(CONTENT))
        monkeypatch.setitem(vars(DINOV2), "sha256", hashlib.sha256(CONTENT).hexdigest())
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()
        huggingface_hub.close_session()


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_download_reports_progress_and_auto_then_uses_it(hub):
    assert Segmenter(photo_of(BALL)).model == "basic"
    assert hub.requests == 0
    seen = []
    folder = download.download(DINOV2, lambda done, total: seen.append(done / total))
    assert (folder / FILE_NAME).read_bytes() == CONTENT
    assert 0 < seen[0] < seen[-1] == 1
    assert Segmenter(photo_of(BALL)).model == "deep"
    assert download.download(DINOV2) == folder
    assert hub.requests == 1


@pytest.mark.parametrize("fault", ["cut off", "damaged", "refused", "offline", "offline mode"])
def test_a_failed_download_says_so_leaves_nothing_and_basic_carries_on(
    hub, user_folders, monkeypatch, fault
):
    hub.body = {"cut off": CONTENT[:300_000], "damaged": CONTENT[::-1]}.get(fault, CONTENT)
    hub.status = 403 if fault == "refused" else 200
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", fault == "offline mode")
    if fault == "offline":
        hub.shutdown()
        hub.server_close()
    with pytest.raises(InputError, match=r"Could not download .*The basic model still works"):
        download.download(DINOV2)
    assert files_in(user_folders) == []
    assert iou(first(Segmenter(photo_of(BALL)).propose(ACROSS_BALL)), BALL) > 0.95


def test_a_cancelled_download_leaves_nothing(hub, user_folders):
    cancel = CancelToken()
    with pytest.raises(Cancelled):
        download.download(DINOV2, lambda *_: cancel.cancel(), cancel)
    assert files_in(user_folders) == []


def test_a_damaged_copy_is_named_and_fetched_again(hub):
    weights = download.download(DINOV2) / FILE_NAME
    weights.write_bytes(CONTENT[::-1])
    with pytest.raises(InputError, match="damaged"):
        Segmenter(photo_of(BALL), "deep").prepare()
    download.download(DINOV2)
    assert weights.read_bytes() == CONTENT


def test_what_a_killed_download_left_is_cleared_by_the_next(hub, user_folders):
    left = user_folders / "models" / "dinov2-small" / ".partial-killed" / FILE_NAME
    left.parent.mkdir(parents=True)
    left.write_bytes(CONTENT[:100])
    os.utime(left, (0, 0))
    assert DINOV2.find() is None
    folder = download.download(DINOV2)
    assert files_in(user_folders) == [folder / FILE_NAME]


def test_a_named_folder_takes_the_place_of_the_download(hub, tmp_path):
    folder = tmp_path / "模型"
    folder.mkdir()
    (folder / FILE_NAME).write_bytes(CONTENT[::-1])
    with pytest.raises(InputError, match="not the weights of"):
        DINOV2.use_folder(folder)
    assert DINOV2.find() is None
    (folder / FILE_NAME).write_bytes(CONTENT)
    DINOV2.use_folder(folder)
    assert DINOV2.find() == download.download(DINOV2) == folder
    assert hub.requests == 0
