"""Reading the ONNX files of Ultralytics and RF-DETR."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine import InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import box_iou, iou
from divseg_engine.models import registry
from divseg_engine.models.boxes import duplicate_groups
from divseg_engine.models.own_network import exported
from tests.models.exported_networks import NAMES, final_rows, greedy, rfdetr, ultralytics

WRITERS = {
    **{x: partial(ultralytics, layout=x) for x in ("raw", "end2end", "nms", "rtdetr")},
    "dynamic": partial(ultralytics, shape=["batch", 3, "height", "width"]),
    "batch of 2": partial(ultralytics, shape=[2, 3, 96, 128]),
    "float16": partial(ultralytics, half=True),
    "old end2end": partial(ultralytics, layout="end2end", end2end=None, args=None, task=None),
    "rfdetr": rfdetr,
}


def disc_photo(shape):
    y, x = np.indices(shape)
    disc = np.hypot(x - 0.6 * shape[1], y - 0.35 * shape[0]) < 0.3 * min(shape)
    return np.where(disc[..., None], (220, 40, 40), (60, 90, 60)).astype(np.uint8), disc


@pytest.mark.parametrize("masks", [False, True])
@pytest.mark.parametrize("writer", WRITERS)
def test_each_layout_finds_the_disc_in_wide_and_tall_photos(writer, masks, tmp_path):
    detector = registry.detector(WRITERS[writer](tmp_path / "net.onnx", masks=masks))
    assert detector.names == NAMES
    for shape in (201, 450), (330, 187):
        photo, disc = disc_photo(shape)
        (found,) = detector.detect(photo, detector.min_score)
        assert (found.name, found.score) == ("disc", pytest.approx(0.9))
        assert box_iou(found.box, Mask.from_array(disc).box) > 0.9
        assert iou(found.mask, Mask.from_array(disc)) > 0.9 if masks else found.mask is None
    assert detector.detect(np.zeros((50, 50, 3), np.uint8), detector.min_score) == []


def test_files_without_names_get_numbers_or_those_of_coco(tmp_path):
    numbered = {0: "class 0", 1: "class 1"}
    assert registry.detector(ultralytics(tmp_path / "a.onnx", names=None)).names == numbered
    assert registry.detector(rfdetr(tmp_path / "b.onnx", slots=2, stored="")).names == numbered
    coco = registry.detector(rfdetr(tmp_path / "c.onnx", slots=91, stored=""))
    found = coco.detect(disc_photo((99, 99))[0], 0.5)
    assert [each.name for each in found] == ["toothbrush", "person"]


def test_a_file_that_is_written_again_is_read_again(tmp_path):
    first = registry.detector(ultralytics(tmp_path / "net.onnx"))
    second = registry.detector(ultralytics(tmp_path / "net.onnx", names=["cat", "puppy"]))
    assert (second.names[1], second.stamp != first.stamp) == ("puppy", True)


def test_final_detections_all_stay_and_have_scores_that_can_be_stored(tmp_path):
    rows = [[10, 10, 90, 90, 1.004, 1], [14, 10, 94, 90, 0.5, 1]]
    detector = registry.detector(final_rows(tmp_path / "net.onnx", rows))
    found = detector.detect(np.zeros((96, 128, 3), np.uint8), detector.min_score)
    assert [(x.box, x.score) for x in found] == [((10, 10, 90, 90), 1), ((14, 10, 94, 90), 0.5)]


def test_a_network_that_never_ends_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(exported, "MAX_RUN_SECONDS", 0.05)
    with pytest.raises(InputError, match=r"took over 0\.05 seconds"):
        registry.detector(final_rows(tmp_path / "net.onnx", [[0] * 6], loops=2**62))


_ON_A_SMALL_MACHINE = """
import pathlib, sys, types, psutil
psutil.virtual_memory = lambda: types.SimpleNamespace(total=400 * 10**6)
from divseg_engine import InputError
from divseg_engine.models import registry
for path in sys.argv[1:]:
    try:
        registry.detector(pathlib.Path(path))
        print("ran")
    except InputError as error:
        print("refused" if "memory" in str(error) else error)
    registry.release_detector()
"""


def test_a_network_that_needs_over_half_the_memory_is_refused(tmp_path, pytestconfig):
    paths = [greedy(tmp_path / f"{size}.onnx", size * 10**6) for size in (90, 250, 150)]
    command = [sys.executable, "-c", _ON_A_SMALL_MACHINE, *paths]
    printed = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert printed.split() == ["ran", "refused", "ran"]


def written(content):
    return lambda path: path.write_bytes(content)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "expected an ONNX file"),
        (written(b""), "expected an ONNX file that Ultralytics or RF-DETR"),
        (written(b"PK\3\4 a checkpoint"), "expected an ONNX file that Ultralytics or RF-DETR"),
        (partial(rfdetr, outputs=("boxes", "scores")), "its outputs are boxes, scores"),
        (partial(ultralytics, task="pose"), "expected the task detect or segment, not 'pose'"),
        (partial(ultralytics, names=list("abc")), r"4 \+ classes.*output0 \[1, 6, 3\]"),
        (partial(ultralytics, layout="end2end", names=None), "expected the class names"),
        (partial(ultralytics, names={0: ["a"], 1: "b"}), "expected class names by number"),
        (partial(ultralytics, names="[" * 5000), "expected plain values"),
        (partial(ultralytics, shape=[1, 4, 96, 128]), r"\[batch, 3, height, width\]"),
        (partial(ultralytics, shape=[1, 3, "h", "w"], imgsz=[9000] * 2), "81 megapixels"),
        (partial(ultralytics, shape=[1, 3, "h", "w"], imgsz=[32, 32]), "failed to run"),
        (partial(rfdetr, stored="[1]"), "expected a JSON object"),
        (partial(rfdetr, stored=json.dumps({"stds": [0, 1, 1]})), "above 0"),
        (partial(rfdetr, stored=json.dumps({"means": "abc"})), "a number per channel"),
        (partial(rfdetr, stored=json.dumps({"class_id_to_name": {7: "a"}})), "3 slots"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_what_was_expected(write, message, tmp_path):
    write(tmp_path / "net.onnx")
    with pytest.raises(InputError, match=message) as refusal:
        registry.detector(tmp_path / "net.onnx")
    assert str(refusal.value).startswith(str(tmp_path / "net.onnx"))


@pytest.mark.parametrize("key", ["names", "imgsz", "args"])
def test_metadata_is_never_evaluated(key, tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w').close()"
    with pytest.raises(InputError, match=f"plain values in its metadata `{key}`"):
        registry.detector(ultralytics(tmp_path / "net.onnx", **{key: code}))
    assert not (tmp_path / "made").exists()


@given(st.integers(0, 10**6))
def test_suppression_keeps_distinct_boxes_and_assigns_every_other_to_a_stronger_one(seed):
    rng = np.random.default_rng(seed)
    origins = rng.uniform(0, 0.4, (30, 2))
    boxes = np.hstack([origins, origins + rng.uniform(0.2, 0.7, (30, 2))])
    scores, classes = rng.random(30), rng.integers(0, 2, 30)
    groups = list(duplicate_groups(boxes, scores, classes, (80, 120), min_score=0.2, max_iou=0.5))
    assert sorted(row for _, rows in groups for row in rows) == list(np.flatnonzero(scores >= 0.2))
    for index, (region, rows) in enumerate(groups):
        assert (scores[rows[0]], len(set(classes[rows]))) == (scores[rows].max(), 1)
        for other, others in groups[:index]:
            assert classes[others[0]] != classes[rows[0]] or box_iou(region, other) <= 0.5
