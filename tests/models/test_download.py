"""The download, against a server of the test's own on the loopback address."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import huggingface_hub
import pytest

from divseg_engine import Cancelled, CancelToken, InputError, Segmenter
from divseg_engine.cli.main import main
from divseg_engine.models import download, registry
from divseg_engine.models.dinov2.model import DINOV2, Deep
from divseg_engine.models.weights import FILE_NAME
from tests.measures import iou
from tests.models.hub import CONTENT, OTHER, OTHER_CONTENT
from tests.segment.scenes import ACROSS_BALL, BALL, first, photo_of


@pytest.fixture
def both(monkeypatch):
    """The best model needs two files."""
    best = type("Both", (Deep,), {"name": "both", "needs": (DINOV2, OTHER)})()
    monkeypatch.setattr(registry, "MODELS", [*registry.MODELS[:2], best])


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]


def test_a_download_reports_progress_and_auto_then_uses_it(hub):
    assert Segmenter(photo_of(BALL)).model == "basic"
    assert hub.starts == []
    seen = []
    folder = download.download(DINOV2, lambda done, total: seen.append(done / total))
    assert (folder / FILE_NAME).read_bytes() == CONTENT
    assert 0 < seen[0] < seen[-1] == 1
    assert Segmenter(photo_of(BALL)).model == "deep"
    assert download.download(DINOV2) == folder
    assert hub.starts == [0]


@pytest.mark.parametrize("fault", ["cut off", "damaged", "refused", "offline", "offline mode"])
def test_a_failed_download_says_so_leaves_nothing_and_basic_carries_on(
    hub, user_folders, monkeypatch, fault
):
    hub.body = {"cut off": CONTENT[:300_000], "damaged": CONTENT[::-1]}.get(fault, CONTENT)
    hub.errors["lookup"] += {"refused": [403], "offline": [0] * 50}.get(fault, [])
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", fault == "offline mode")
    with pytest.raises(InputError, match=r"Could not download .*The basic model still works"):
        download.download(DINOV2)
    assert files_in(user_folders) == []
    assert iou(first(Segmenter(photo_of(BALL)).propose(ACROSS_BALL)), BALL) > 0.95


def test_a_connection_that_breaks_is_taken_up_at_once(hub):
    hub.cuts += [100_000, 50_000]
    assert (download.download(DINOV2) / FILE_NAME).read_bytes() == CONTENT
    assert 0 == hub.starts[0] < hub.starts[1] <= hub.starts[2]


def test_a_cancelled_download_keeps_the_files_that_are_whole(hub, user_folders):
    cancel = CancelToken()
    with pytest.raises(Cancelled):
        download.download_all(
            [DINOV2, OTHER], lambda done, _: done > DINOV2.size and cancel.cancel(), cancel
        )
    assert files_in(user_folders) == [DINOV2.download_folder / FILE_NAME]
    download.download_all([DINOV2, OTHER])
    assert len(hub.starts) == 3


def test_a_download_waits_for_another_process_and_takes_over_when_that_is_killed(hub, user_folders):
    script = (
        "from divseg_engine.models.download import Weights, download;"
        f"download({OTHER}, lambda *_: input('halted'))"
    )
    environment = os.environ | {"HF_ENDPOINT": hub.url, "HF_HUB_OFFLINE": "0"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], env=environment, **pipes) as other:
        assert other.stdout.read(6) == b"halted"
        folder = download.download(OTHER, lambda *_: other.kill())
    assert (folder / FILE_NAME).read_bytes() == OTHER_CONTENT
    assert files_in(user_folders) == [folder / FILE_NAME]


def test_downloads_at_once_fetch_the_file_once(hub):
    with ThreadPoolExecutor(3) as pool:
        (folder,) = set(pool.map(download.download, [DINOV2] * 3))
    assert (folder / FILE_NAME).read_bytes() == CONTENT
    assert hub.starts == [0]


def test_several_files_have_one_count(hub):
    seen, total = [], len(CONTENT) + len(OTHER_CONTENT)
    download.download_all([DINOV2, OTHER], lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert {of for _, of in seen} == {total} == {seen[-1][0]}
    assert download.remaining([DINOV2, OTHER]) == 0


def test_the_command_fetches_a_named_model_and_then_the_rest(hub, both, capsys):
    assert main(["model", "download", "deep"]) == 0
    assert "both model is absent" in capsys.readouterr().out
    assert main(["model", "download"]) == 0
    assert "`auto` uses `both`" in capsys.readouterr().out
    assert hub.starts == [0, 0]
    (OTHER.download_folder / FILE_NAME).write_bytes(OTHER_CONTENT[::-1])
    assert main(["model", "status"]) == 0
    said = capsys.readouterr().out
    assert all(part in said for part in ("both model is damaged", "0.00 of 5 GB", "Device: "))


@pytest.mark.parametrize(
    "names",
    [
        (f"a/{FILE_NAME}", f"b/{FILE_NAME}"),
        ("a.safetensors", FILE_NAME),
        (f"models--a/snapshots/0/{FILE_NAME}", f"maker/b/{FILE_NAME}"),
    ],
)
def test_one_folder_may_hold_both_files(hub, both, tmp_path, names, capsys):
    for name, content, status in zip(names, (CONTENT, OTHER_CONTENT), (2, 0), strict=True):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
        assert main(["model", "download", "both", "--from", str(tmp_path)]) == status
    assert "also needs maker/other" in capsys.readouterr().err
    assert OTHER.checked(OTHER.find()) == tmp_path / names[1]
    assert Segmenter(photo_of(BALL)).model == "both"
    assert hub.starts == []


def test_a_damaged_copy_is_named_and_fetched_again(hub):
    weights = download.download(DINOV2) / FILE_NAME
    weights.write_bytes(CONTENT[::-1])
    with pytest.raises(InputError, match="damaged"):
        Segmenter(photo_of(BALL), "deep").prepare()
    download.download(DINOV2)
    assert weights.read_bytes() == CONTENT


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
    assert hub.starts == []
