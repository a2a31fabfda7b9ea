"""`divseg suggest` with a person's own network, and with a small network as the detector."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from divseg_engine import Project
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models import registry
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import DISC, PHOTO, run, save
from tests.measures import iou
from tests.models.exported_networks import rfdetr, ultralytics

COMMAND = "suggest photos --model basic --jobs 1"


@pytest.fixture(autouse=True)
def project():
    for name in "a.png", "b.png":
        save(Path("photos", name), PHOTO)
    save(Path("photos", "empty.png"), np.zeros_like(PHOTO))
    return LabelProject.open(Path("photos"))


@pytest.fixture
def detector(monkeypatch):
    network = registry.detector(ultralytics(Path("built-in.onnx")))
    monkeypatch.setattr(registry, "has_detector", lambda: True)
    monkeypatch.setattr(registry, "detector", lambda own_network=None: network)


def drafted(name="b.png"):
    return [each.class_name for each in Project.open("photos").objects(name, drafts=True)]


def classes():
    return Project.open("photos").classes()


def accept_disc(project, class_name):
    item = LabelObject(1, project.ensure_classes([class_name])[class_name], Mask.from_array(DISC))
    project.update("a.png", lambda labels: replace(labels, objects=(item,), done=True))


@pytest.mark.parametrize(
    ("write", "masks"), [(ultralytics, False), (ultralytics, True), (rfdetr, True)]
)
def test_boxes_and_coarse_masks_become_exact_drafts(write, masks, capsys):
    write(Path("net.onnx"), masks=masks, size=(48, 48))
    assert run(f"{COMMAND} --detector net.onnx") == 0
    assert "made 2 drafts in 2 photos" in capsys.readouterr().out
    (draft,) = Project.open("photos").objects("a.png", drafts=True)
    assert (draft.class_name, draft.draft, draft.score) == ("disc", True, 0.9)
    assert iou(draft.mask, DISC) > 0.97
    assert classes() == ["square", "disc"]
    assert run("undo photos") == 0
    assert (drafted(), classes()) == ([], [])


def test_a_run_resumes_until_the_network_changes_and_then_replaces_its_drafts(capsys):
    ultralytics(Path("net.onnx"))
    for looked_at in 3, 0:
        assert run(f"{COMMAND} --detector net.onnx") == 0
        assert f"Looked at {looked_at} photos" in capsys.readouterr().out
    ultralytics(Path("net.onnx"), names=["disc", "square"])
    assert run(f"{COMMAND} --detector net.onnx") == 0
    assert drafted() == ["square"]


def test_the_names_of_merged_and_deleted_classes_do_not_return(project):
    ids = project.ensure_classes(["square", "disc", "ball"])
    project.class_store.change(lambda x: x.without(ids["square"]).merged(ids["disc"], ids["ball"]))
    project.save_classes()
    assert run(f"{COMMAND} --detector {ultralytics(Path('net.onnx'))}") == 0
    assert (drafted(), classes()) == (["ball"], ["ball"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--detector photos/a.png", "expected an ONNX file"),
        ("--detector bad-names.onnx", "bad-names.onnx: a class needs a name"),
        ("--detector net.onnx --class disc disk", "It knows “disc”"),
        ("--class dog", "run `divseg model download detector`"),
        ("--class nucleus", "Label a few objects first"),
    ],
)
def test_a_refusal_changes_nothing(options, message, capsys):
    ultralytics(Path("net.onnx"))
    ultralytics(Path("bad-names.onnx"), names=["a", " "])
    assert run(f"{COMMAND} {options}") == 2
    assert message in capsys.readouterr().err
    assert (drafted(), classes()) == ([], [])


def test_a_known_name_needs_no_example(detector, project, capsys):
    assert run(f"{COMMAND} --class square") == 0
    assert (drafted(), classes()) == ([], ["square"])
    project.ensure_classes(["Discs", "nucleus"])
    assert run(COMMAND) == 0
    assert drafted() == ["Discs"]
    assert "There is no example yet of “nucleus”" in capsys.readouterr().out
    assert run(f"{COMMAND} --class square") == 0
    assert drafted() == ["Discs"]


def test_a_class_whose_examples_are_detected_is_served_under_any_name(detector, project, capsys):
    accept_disc(project, "円盤")
    assert run(COMMAND) == 0
    assert "The detector finds “円盤” as “disc”" in capsys.readouterr().out
    (draft,) = Project.open("photos").objects("b.png", drafts=True)
    assert (draft.class_name, draft.score, classes()) == ("円盤", 0.9, ["円盤"])
