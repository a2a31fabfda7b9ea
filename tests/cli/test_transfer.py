from pathlib import Path

import pytest

from divseg_engine.project.project import LabelProject
from tests.cli.scenes import run
from tests.transfer.projects import expected, make_project, objects_of, ring

OBJECTS = [("tyre", ring())]


@pytest.fixture(autouse=True)
def project(in_empty_folder):
    return make_project(Path("photos"), {"a.png": OBJECTS})


@pytest.mark.parametrize("kind", ["coco", "voc", "yolo", "labelme", "png"])
def test_out_and_in_again(capsys, kind):
    assert run(f"export photos --format {kind} --out set --val 0") == 0
    assert run(f"import photos --format {kind} --from set --labels elsewhere --done") == 0
    said = capsys.readouterr().out
    assert "Exported 1 object in 1 photo" in said and "Imported 1 object for 1 photo" in said
    other = LabelProject.open(Path("photos"), Path("elsewhere"))
    assert objects_of(other, "a.png") == expected(OBJECTS) and other.read("a.png").done


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("export gone --format coco --out set", "gone: no such folder"),
        ("export photos --format coco --style grey --out set", "choose from polygons, rle"),
        ("export photos --format coco --val 20 --out set", "from 0 to 0.9"),
        ("export photos --format coco --only-done --out set", "no photo is marked done"),
        ("export photos --format tar --out set", "invalid choice"),
        ("import photos --format coco --from gone.json", "gone.json: no such file"),
        ("import photos --format coco --from photos/a.png", "a.png: "),
        ("import photos --format yolo --from photos", "no YOLO labels"),
        ("import photos --format voc --from photos", "no folder named SegmentationClass"),
        ("model download --from photos", "model.safetensors"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(capsys, command, cause):
    assert run(command) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line and not Path("set").exists()


def test_a_download_that_is_not_allowed_says_so_and_leaves_only_its_lock(
    capsys, monkeypatch, user_folders
):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    monkeypatch.setattr("huggingface_hub.hf_hub_url", lambda *_, **__: "offline:")
    assert run("model download") == 2
    assert "basic model still works" in capsys.readouterr().err
    files = [path for path in user_folders.rglob("*") if path.is_file()]
    assert [(path.name, path.stat().st_size) for path in files] == [(".lock", 0)]
    assert run("model status") == 0
    assert "`auto` uses `basic`" in capsys.readouterr().out
