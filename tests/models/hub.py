"""A stand-in for Hugging Face on the loopback address, with two small files."""

import hashlib
import os
import random
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import huggingface_hub
import pytest
from huggingface_hub import constants

from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.models.weights import Weights

CONTENT = random.Random(0).randbytes(512_000)
OTHER_CONTENT = CONTENT[5:200_000]
OTHER = Weights("maker/other", "0", hashlib.sha256(OTHER_CONTENT).hexdigest(), len(OTHER_CONTENT))


class Handler(BaseHTTPRequestHandler):
    """Like the real hub, it describes a file and redirects to where its content is stored.

    `server.errors` has the statuses of the next answers, for "lookup" and for "content". With 0 it
    hangs up. `server.cuts` has the bytes after which each next transfer breaks off.
    """

    def do_GET(self):
        server = self.server
        body = OTHER_CONTENT if OTHER.repository in self.path else server.body
        stage = "content" if self.path.startswith("/stored") else "lookup"
        server.headers.append(self.headers)
        if server.errors[stage]:
            if status := server.errors[stage].pop(0):
                self.answer(status, {"Content-Length": 0})
        elif stage == "lookup":
            facts = {"X-Linked-Etag": hashlib.sha256(body).hexdigest(), "X-Linked-Size": len(body)}
            place = f"{server.storage}/stored{self.path}"
            self.answer(302, facts | {"X-Repo-Commit": DINOV2.revision, "Location": place})
        else:
            start = int(self.headers.get("Range", "bytes=0-")[6:-1])
            server.starts.append(start)
            span = {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"} if start else {}
            self.answer(206 if start else 200, span | {"Content-Length": len(body) - start})
            self.wfile.write(body[start:][: server.cuts.pop(0) if server.cuts else None])

    do_HEAD = do_GET

    def answer(self, status, headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.handle_error = lambda *_: None  # A client that gives up breaks the pipe.
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def hub(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.delenv("HF_TOKEN", raising=False)
    monkeypatch.setattr(constants, "HF_TOKEN_PATH", str(tmp_path / "no-token"))
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
    sleep = time.sleep
    monkeypatch.setattr(time, "sleep", lambda seconds: sleep(min(seconds, 0.01)))  # between tries
    monkeypatch.setitem(vars(DINOV2), "size", len(CONTENT))
    monkeypatch.setitem(vars(DINOV2), "sha256", hashlib.sha256(CONTENT).hexdigest())
    with serving(Handler) as server, serving(Handler) as storage:
        state = {"starts": [], "cuts": [], "headers": [], "errors": {"lookup": [], "content": []}}
        vars(server).update(state, body=CONTENT, storage=storage.url)
        storage.RequestHandlerClass = lambda request, address, _: Handler(request, address, server)
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, server.url)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", server.url)
        huggingface_hub.close_session()
        yield server
        huggingface_hub.close_session()
