"""`divseg model download` behind a busy hub, a token and a proxy."""

import select
import socket
from socketserver import BaseRequestHandler

import pytest

from divseg_engine.cli.main import main
from tests.models.hub import CONTENT, serving

COMMAND = ["model", "download", "deep"]


@pytest.fixture
def model_file(user_folders):
    return user_folders / "models" / "dinov2-small" / "model.safetensors"


@pytest.mark.parametrize("stage", ["lookup", "content"])
@pytest.mark.parametrize("status", [429, 500, 502, 503, 504, 0])
def test_a_busy_hub_is_asked_again(hub, model_file, stage, status):
    hub.errors[stage] += [status] * 3
    assert main(COMMAND) == 0
    assert model_file.read_bytes() == CONTENT


@pytest.mark.parametrize("stage", ["lookup", "content"])
@pytest.mark.parametrize("status", [401, 403, 404, 429, 503])
def test_a_hub_that_keeps_refusing_is_named(hub, model_file, capsys, stage, status):
    hub.errors[stage] += [status] * 50
    assert main(COMMAND) == 2
    assert f"the server answered {status}" in capsys.readouterr().err
    assert not model_file.exists()


def test_the_token_goes_to_the_hub_and_not_to_its_storage(hub, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", "hf_made_up")
    assert main(COMMAND) == 0
    assert [each["Authorization"] for each in hub.headers] == ["Bearer hf_made_up", None]


class Socks5(BaseRequestHandler):
    """Relays to a port of the loopback address, whatever host is asked for."""

    def handle(self):
        client = self.request
        client.recv(3, socket.MSG_WAITALL)
        client.sendall(b"\5\0")
        port = int.from_bytes(client.recv(10, socket.MSG_WAITALL)[-2:])
        self.server.ports.append(port)
        with socket.create_connection(("127.0.0.1", port)) as target:
            client.sendall(b"\5\0\0\1" + bytes(6))
            while True:
                source = select.select([client, target], [], [])[0][0]
                if not (data := source.recv(1 << 16)):
                    return
                (target if source is client else client).sendall(data)


@pytest.mark.parametrize("scheme", ["socks5", "socks5h"])
def test_a_socks_proxy_is_used(hub, model_file, monkeypatch, scheme):
    with serving(Socks5) as proxy:
        proxy.ports = []
        monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http", scheme))
        assert main(COMMAND) == 0
    assert model_file.read_bytes() == CONTENT
    assert len(proxy.ports) == len(hub.headers) > 0


def test_a_model_that_the_first_release_downloaded_is_kept(hub, model_file, capsys):
    model_file.parent.mkdir(parents=True)
    model_file.write_bytes(CONTENT)
    assert main(COMMAND) == 0
    assert "`auto` uses `deep`" in capsys.readouterr().out
    assert hub.headers == []


def test_a_folder_that_cannot_be_written_is_named(hub, user_folders, capsys):
    (user_folders / "models").write_text("A file is in the way.")
    assert main(COMMAND) == 2
    assert "cannot save the model" in capsys.readouterr().err
