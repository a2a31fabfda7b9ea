import numpy as np
import pytest
from PIL import Image

from divseg_engine import InputError, Project
from divseg_engine.project.document import Document
from tests.project.labelled import LEFT, MIDDLE, RIGHT, SHAPE, block, contents, label, new_project

A, B, C = (block(box).to_array() for box in (LEFT, MIDDLE, RIGHT))


@pytest.fixture
def window(tmp_path):
    project = new_project(tmp_path, "a.png", "more/b.png")
    label(project, "a.png", LEFT, "cat")
    return project


@pytest.fixture
def project(window):
    return Project.open(str(window.folder))


def drafts(project, photo="a.png"):
    return [(o.class_name, o.box, o.score) for o in project.objects(photo, drafts=True) if o.draft]


def test_reading_changes_nothing(window, tmp_path):
    before = contents(tmp_path)
    project = Project.open(tmp_path)
    assert (project.photos(), project.classes()) == (["a.png", "more/b.png"], ["cat"])
    (cat,) = project.objects(tmp_path / "a.png")
    assert (cat.class_name, cat.draft, cat.source, cat.track) == ("cat", False, "", None)
    assert np.array_equal(cat.mask, A)
    assert project.objects("more/b.png") == []
    assert project.image("a.png").shape == (*SHAPE, 3)
    assert contents(tmp_path) == before


def test_a_script_that_runs_twice_doubles_nothing(project):
    for _ in range(2):
        masks, scores = np.stack([A, B, C])[:, None], np.float32([1, 0.25, 0.5])
        added = project.add_drafts("a.png", masks, ["cat", "cat", "dog"], source="n", scores=scores)
        assert added == 2
    assert drafts(project) == [("dog", RIGHT, 0.5), ("cat", MIDDLE, 0.25)]
    assert len(project.objects("a.png")) == 1


def test_masks_can_come_one_by_one_and_can_replace_a_run(project):
    for mask in (B, Image.fromarray(C), np.roll(C, 1, axis=0) * np.uint8(255)):
        assert project.add_drafts("a.png", mask, "cat", source="net") == 1
    assert [box for _, box, _ in drafts(project)] == [MIDDLE, (22, 3, 30, 13)]
    assert project.add_drafts("a.png", [], [], source="net", replace=True) == 0
    assert drafts(project) == []


def test_it_sees_and_respects_what_the_window_does(project, window):
    project.add_drafts("a.png", [B, C], "cat", source="net")
    document = Document.open(window, "a.png")
    document.reject_drafts([2])
    document.save()
    assert project.add_drafts("a.png", [B, C], "cat", source="net") == 1
    document.accept_drafts([item.id for item in document.objects])
    document.set_done(True)
    document.save()
    assert [item.source for item in project.objects("a.png")] == ["", "net"]
    assert (project.photos(done=True), project.photos(done=False)) == (["a.png"], ["more/b.png"])
    assert project.add_drafts("a.png", B, "bird", source="net") == 0
    assert project.classes() == ["cat"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"photo": "c.png"}, "no such photo"),
        ({"photo": "../a.png"}, "no such photo"),
        ({"photo": 0}, "must be a path"),
        ({"photo": "more"}, "more"),
        ({"masks": [B, B.T]}, "mask 1 has the shape"),
        ({"masks": B * 0.7}, "threshold"),
        ({"masks": B + 2 * C}, "label map"),
        ({"masks": B * np.nan}, "threshold"),
        ({"masks": None}, "masks must be"),
        ({"masks": [[[1], [1, 2]]]}, "no array"),
        ({"classes": 3}, "by its name"),
        ({"classes": ["a", "b"]}, "2 entries for 1 mask"),
        ({"classes": " "}, "needs a name"),
        ({"scores": 87}, "from 0 to 1"),
        ({"scores": [float("nan")]}, "from 0 to 1"),
        ({"source": ""}, "source must be"),
        ({"source": None}, "source must be"),
        ({"source": "suggest"}, "divseg itself"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(project, tmp_path, changes, cause):
    before = contents(tmp_path)
    arguments = {"photo": "a.png", "masks": B, "classes": "dog", "source": "net"} | changes
    with pytest.raises(InputError, match=cause):
        project.add_drafts(**arguments)
    assert contents(tmp_path) == before


def test_only_a_folder_opens(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        Project.open(tmp_path / "absent")
    with pytest.raises(InputError, match=r"Project\.open"):
        Project(tmp_path)
