"""Whatever is wrong in these files, an import reads them or ends with status 2."""

import json
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.faults import test_drawn_labels as drawn
from tests.faults import test_label_studio as studio
from tests.project.malformed import damaged_tree
from tests.transfer.foreign import CAT_CORNERS, painted

EXAMPLES = settings(max_examples=40)
HANDLES = {"isBezier": True, "controlPoint1": studio.point(9, 9)}
RESULTS = [
    studio.vector([x | HANDLES for x in studio.vertices(CAT_CORNERS)[:3]]) | {"item_index": 0},
    studio.result(studio.DOG_POINTS | {"taxonomy": [["a", "b"]]}, id="x", item_index=1),
    studio.result({"imageDataURL": "base64,AAAA", "text": ["a"]}, item_index=1, meta={"text": []}),
]
DATA = {"images": ["frame_1.jpg", "frame_2.jpg"]}
TREES = {
    "full.json": [{"data": DATA, "predictions": [{"score": 0.5, "result": RESULTS}]}],
    "single.json": {"task": {"id": 1, "data": DATA}, "result": RESULTS},
    "min.json": [{"image": "frame_1.jpg", "id": 1, "a": [studio.A_CAT["value"] | studio.SIZE]}],
    "meta.json": {"videos": {"v": {"objects": {"1": {"category": "cat"}}}}},
    "frame_1.json": drawn.shapes(
        {"group_id": 1, "flags": {"a": True}, "attributes": {"score": 0.5}, "z_order": 1},
        drawn.RECTANGLE | {"group_id": 1, "track_id": 2},
    ),
}


def survives(desk, files):
    desk.put(files)
    assert desk.command("--from", desk.source) in (0, 2)
    shutil.rmtree(desk.photos / "divseg-labels", ignore_errors=True)


@pytest.fixture
def desk(desk):
    desk.add_photos(*DATA["images"])
    return desk


@pytest.mark.parametrize("name", TREES)
def test_odd_values_in_json(desk, name):
    desk.put({"Annotations/v/frame_1.png": painted(1, 2)} if name == "meta.json" else {})

    @EXAMPLES
    @given(damaged_tree(TREES[name]))
    def check(damaged):
        survives(desk, {name: json.dumps(damaged)})

    check()


def test_odd_numbers_in_cvat(desk):
    meta = f"<meta>{drawn.task(2, 2, 2, '<id>1</id>')}</meta>"
    image = drawn.image(drawn.polygon(facts='z_order="1"', score=0.5), name="frame_000004")
    [text] = drawn.cvat(meta, drawn.track(2, 'task_id="1"'), image).values()
    odd = st.sampled_from(["", "0", "-1", "x", "1e999", "nan", "999999999", "9" * 5000])

    @EXAMPLES
    @given(st.sampled_from([x.span() for x in re.finditer("[0-9]+", text)]), odd)
    def check(span, value):
        survives(desk, {"annotations.xml": text[: span[0]] + value + text[span[1] :]})

    check()
