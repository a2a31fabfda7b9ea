"""An import's work is in step with its objects, and one object's outline has one limit."""

import sys

import pytest
from PIL import ImageDraw
from pycocotools import mask as coco_masks

from benchmarks.project.objects import SOURCES, imports, side_for
from divseg_engine import Project
from tests.faults.importing import CAT, DOG, coco, thing
from tests.transfer.foreign import CAT_CORNERS, Desk, labelme

# It is 4.8 million pixels long, and the limit is 5 million.
LONG = [[0, 0], [2_400_000, 0], [2_400_000, 10]]


def lines_run(work):
    """Return how many lines of divseg's code `work` runs."""
    count, before = 0, sys.gettrace()

    def step(frame, event, _):
        nonlocal count
        count += 1
        return step

    sys.settrace(lambda frame, *_: step if "divseg_engine" in frame.f_code.co_filename else None)
    try:
        work()
    finally:
        sys.settrace(before)
    return count


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("is_repeated", [False, True], ids=["new objects", "the same objects"])
def test_the_work_of_a_second_import_is_in_step_with_the_objects(tmp_path, kind, is_repeated):
    lines = []
    for count in (100, 200, 400):
        first, second = imports(tmp_path / str(count), kind, count, side_for(400))
        first()
        lines.append(lines_run(first if is_repeated else second))
        objects = Project.open(tmp_path / str(count) / "photos").objects("a.png")
        assert len(objects) == (count if is_repeated else 2 * count)
    # The second step is twice the first if the work is linear, and four times if it is quadratic.
    assert lines[2] - lines[1] < 2.2 * (lines[1] - lines[0])


def in_coco():
    return {"x.json": coco(thing("cat", CAT), thing("dog", DOG, segmentation=[LONG] * 200))}


def in_labelme():
    content = labelme(names=["cat"])
    content["shapes"] += [{"label": "dog", "group_id": 1, "points": LONG}] * 200
    return {"a.json": content}


def in_cvat(long=None):
    def polygon(name, points, group):
        text = ";".join(f"{x},{y}" for x, y in points)
        return f'<polygon label="{name}" points="{text}" group_id="{group}"/>'

    shapes = polygon("cat", CAT_CORNERS, 0) + (long or polygon("dog", LONG, 1)) * 200
    return {"x.xml": f'<annotations><image id="0" name="a.jpg">{shapes}</image></annotations>'}


def as_ellipses():
    return in_cvat('<ellipse label="dog" cx="0" cy="0" rx="1200000" ry="9" group_id="1"/>')


@pytest.mark.parametrize("files", [in_coco, in_labelme, in_cvat, as_ellipses])
def test_the_outline_limit_counts_for_the_whole_object(tmp_path, monkeypatch, files):
    drawn = []

    def counting(draw):
        def counted(*arguments, **options):
            drawn.append(None)
            assert len(drawn) <= 2, "polygons past the limit are being drawn"
            return draw(*arguments, **options)

        return counted

    monkeypatch.setattr(coco_masks, "frPyObjects", counting(coco_masks.frPyObjects))
    monkeypatch.setattr(ImageDraw.ImageDraw, "polygon", counting(ImageDraw.ImageDraw.polygon))
    desk = Desk(tmp_path)
    desk.load(files())
    assert "over the limit" in desk.said
    assert [name for name, _ in desk.objects()] == ["cat"] and desk.stored()["lacks_object"]
