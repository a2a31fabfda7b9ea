"""YOLO's, labelme's, CVAT's and VOC's shapes: scores, boxes, tracks, order and frame numbers."""

import numpy as np
import pytest
from PIL import Image

from divseg_engine.cli.main import main
from tests.faults.label_files import BAND, BAND_CORNERS, column, subsets, void
from tests.transfer.foreign import (
    CAT,
    CAT_CORNERS,
    DOG_CORNERS,
    PETS,
    Desk,
    labelme,
    painted,
    scene,
    yolo,
)


def shapes(*given, name="a.jpg"):
    cat = {"label": "cat", "points": CAT_CORNERS, "shape_type": "polygon"}
    return labelme(name) | {"shapes": [cat | shape for shape in given]}


def polygon(label="cat", corners=CAT_CORNERS, facts="", **attributes):
    points = ";".join(f"{x},{y}" for x, y in corners)
    inner = "".join(f'<attribute name="{k}">{x}</attribute>' for k, x in attributes.items())
    return f'<polygon label="{label}" points="{points}" {facts}>{inner}</polygon>'


def image(*figures, name="a.jpg", facts=""):
    return f'<image name="{name}" width="160" height="120" {facts}>{"".join(figures)}</image>'


def cvat(*parts):
    return {"annotations.xml": f"<annotations>{''.join(parts)}</annotations>"}


def voc_object(name, inner):
    return f"<object><name>{name}</name>{inner}</object>"


DOG_SHAPE = {"label": "dog", "points": DOG_CORNERS}
SCORED = {
    "yolo": {"a.txt": yolo("0.9", "0.004"), "classes.txt": "cat\ndog"},
    "yolo-tracked": {"a.txt": yolo("0.9 1", "0.004 2"), "classes.txt": "cat\ndog"},
    "labelme": {"a.json": shapes({"score": 0.9}, DOG_SHAPE | {"score": 0.004})},
    "cvat": cvat(image(polygon(score=0.9), polygon("dog", DOG_CORNERS, confidence=0.004))),
    "voc": {
        "SegmentationObject/a.png": painted(1, 2),
        "Annotations/a.xml": "<annotation>"
        + voc_object("cat", "<score>0.9</score>")
        + voc_object("dog", "<confidence>0.004</confidence>")
        + "</annotation>",
    },
}


@pytest.mark.parametrize("kind", SCORED)
def test_scores_make_drafts(desk, kind):
    desk.load(SCORED[kind])
    assert desk.holds(PETS)
    assert column(desk, "draft") == [True, True]
    assert column(desk, "score") == [0.9, 0.004]


def test_cvat_shapes_that_no_person_touched_are_drafts(desk):
    sources = "auto", "file", "manual", "semi-auto"
    desk.load(cvat(image(*(polygon(x, facts=f'source="{x}"', score=4) for x in sources))))
    assert [bool(x) for x in column(desk, "draft")] == [True, False, False, False]


@pytest.mark.parametrize("endings", [("0.9 1", "0.5 7"), ("1", "7")])
def test_yolo_track_ids_are_tracks_within_each_video(desk, endings):
    stems = "left_1", "left_2", "right_1"
    desk.add_photos(*(f"{x}.jpg" for x in stems))
    desk.load({f"{x}.txt": yolo(*endings) for x in stems})
    tracks = [column(desk, "track", f"{x}.jpg") for x in stems]
    assert tracks[0] == tracks[1]
    assert len({*tracks[0], *tracks[2]} - {None}) == 4
    assert column(desk, "draft", "left_1.jpg") == [True, True]


def test_yolo_oriented_boxes_are_no_masks(desk):
    corners = np.array([[40, 20], [80, 50], [65, 70], [25, 40]]) / [160, 120]
    desk.load({"a.txt": "0 " + " ".join(map(str, corners.flat))}, status=2)
    assert "--boxes" in desk.said
    desk.load({}, "--as-is")


RECTANGLE = {"shape_type": "rectangle", "points": [[20, 30], [60, 80]]}


@pytest.mark.parametrize(
    "shape", [RECTANGLE, {"shape_type": "rectangle"}, {"shape_type": "rotation"}]
)
def test_labelme_files_of_rectangles_hold_boxes(desk, shape):
    desk.load({"a.json": shapes(shape)}, status=2)
    assert "--boxes" in desk.said
    assert not desk.objects()
    desk.load({}, "--as-is")
    assert desk.holds([("cat", CAT)])


def test_labelme_keeps_void_and_attributes(desk):
    described = {"flags": {"occluded": True}, "description": "asleep", "attributes": {"age": 3}}
    desk.load({"a.json": shapes(described, {"label": "__ignore__", "points": BAND_CORNERS})})
    assert np.array_equal(void(desk), BAND)
    assert column(desk, "attributes") == [{"occluded": True, "description": "asleep", "age": 3}]


def grouped(desk, pattern, *, alike, step=2):
    """Add ten photos, and return their names and labelme files with the same group in each."""
    names = [pattern.format(n) + ".jpg" for n in range(10)]
    photos = {x: np.roll(scene(), n, 1) if alike else scene(n) for n, x in enumerate(names)}
    desk.put(photos, desk.photos)
    moved = (np.add(CAT_CORNERS, [n * step % 100, 0]).tolist() for n in range(10))
    return names, {
        f"{x[:-4]}.json": shapes({"group_id": 4, "points": points}, name=x)
        for x, points in zip(names, moved, strict=True)
    }


@pytest.mark.parametrize(
    ("pattern", "alike", "track"),
    [
        ("frame_{:03}", False, 4),
        ("{:05}", True, 4),
        ("walk_{}", True, 4),
        ("IMG_{:04}", False, None),
        ("{}th photo", True, None),
    ],
)
def test_a_labelme_group_through_frames_is_a_track(desk, pattern, alike, track):
    names, files = grouped(desk, pattern, alike=alike)
    desk.load(files)
    assert [column(desk, "track", x) for x in names] == [[track]] * 10


@pytest.mark.parametrize(("alike", "step"), [(False, 2), (True, 50)])
@pytest.mark.parametrize(("option", "track"), [("--tracks", 4), ("--as-is", None)])
def test_groups_that_may_be_tracks_are_refused(desk, alike, step, option, track):
    names, files = grouped(desk, "{:05}", alike=alike, step=step)
    desk.load(files, status=2)
    assert option in desk.said
    desk.load({}, option)
    assert [column(desk, "track", x) for x in names] == [[track]] * 10


def test_untracked_objects_in_frames_come_back_untracked(desk, tmp_path):
    names, files = grouped(desk, "frame_{}", alike=True)
    desk.load(files, "--as-is")
    other = Desk(tmp_path / "other")
    grouped(other, "frame_{}", alike=True)
    assert (
        main(["export", str(desk.photos), "--format", "labelme", "--out", str(other.source)]) == 0
    )
    (other.source / ".divseg-export").unlink()
    other.load({})
    assert [column(other, "track", x) for x in names] == [[None]] * 10


def test_subset_folders_of_labelme_files_are_kept(desk):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load({"train/a.json": labelme("a.jpg"), "val/b.json": labelme("b.jpg")})
    assert subsets(desk, "a.jpg", "b.jpg") == ["train", "val"]


@pytest.mark.parametrize("kind", ["labelme", "cvat"])
def test_the_outline_limit_counts_for_the_whole_object(desk, kind):
    zigzag = [[159 * (n % 2), n % 120] for n in range(20_000)]
    if kind == "cvat":
        files = cvat(image(*[polygon("cat", zigzag, 'group_id="1"')] * 3, polygon("dog")))
    else:
        files = {"a.json": shapes(*[{"points": zigzag, "group_id": 1}] * 3, DOG_SHAPE)}
    desk.load(files)
    assert column(desk, "class_name") == ["dog"]
    assert "limit" in desk.said


@pytest.mark.parametrize("through_labelme", [False, True])
def test_cvat_z_order_holds_in_an_export(desk, tmp_path, through_labelme):
    dog = polygon("dog", [[30, 40], [70, 40], [70, 50], [30, 50]], 'z_order="0"')
    desk.load(cvat(image(polygon(facts='z_order="1"'), dog)))
    if through_labelme:
        first, desk = desk, Desk(tmp_path / "other")
        main(["export", str(first.photos), "--format", "labelme", "--out", str(desk.source)])
        desk.load({})
    assert (
        main(["export", str(desk.photos), "--format", "png", "--out", str(tmp_path / "out")]) == 0
    )
    mask = np.array(Image.open(tmp_path / "out/masks/a.png"))
    assert [desk.classes()[mask[45, x]] for x in (40, 65)] == ["cat", "dog"]


def test_cvat_keeps_attributes_subsets_and_regions_to_ignore(desk):
    cat = polygon(facts='occluded="1"', asleep="false", age="3", tag="007", is_crowd="true")
    figures = cat, polygon("ignore", BAND_CORNERS), '<tag label="indoors"/>'
    desk.load(cvat(image(*figures, facts='subset="Validation"')))
    assert column(desk, "attributes") == [
        {"occluded": True, "asleep": False, "age": 3, "tag": "007"}
    ]
    assert column(desk, "crowd") == [True]
    assert subsets(desk, "a.jpg") == ["val"]
    assert void(desk)[110, 80]
    assert "tags: 1" in desk.said


def task(start=0, size=6, step=1, more=""):
    return (
        f"<task><size>{size}</size><start_frame>{start}</start_frame>"
        f"<stop_frame>{start + (size - 1) * step}</stop_frame>"
        f"<frame_filter>{f'step={step}' if step > 1 else ''}</frame_filter>{more}</task>"
    )


def track(frame, facts=""):
    figure = polygon(facts=f'frame="{frame}" outside="0"')
    return f'<track id="{frame}" label="cat" {facts}>{figure}</track>'


def labelled(desk, names):
    return [name for name in names if desk.stored(name)["objects"]]


@pytest.mark.parametrize("as_images", [False, True])
@pytest.mark.parametrize(
    ("pattern", "numbers", "meta", "frame", "wanted"),
    [
        ("frame_{:06}", range(6), task(), 2, 2),
        ("frame_{:06}", range(1, 7), task(), 2, 3),
        ("out{:03}", range(1, 7), task(), 0, 1),
        ("frame_{:06}", range(4, 10, 2), task(4, 3, 2), 6, 6),
        ("frame_{:06}", range(1, 10), task(4, 3, 2), 6, 7),
        ("frame_{:06}", range(1, 4), task(4, 3, 2), 6, 2),
        ("frame_{:06}", range(3), task(0, 3, 2), 2, 1),
        ("frame_{:06}", range(12), task(4, 3, 2), 6, 6),
    ],
)
def test_cvat_frames_land_on_the_right_photo(
    desk, pattern, numbers, meta, frame, wanted, as_images
):
    names = [pattern.format(n) + ".jpg" for n in numbers]
    desk.add_photos(*names)
    labels = image(polygon(), name=f"frame_{frame:06}") if as_images else track(frame)
    desk.load(cvat(f"<meta>{meta}</meta>", labels))
    assert labelled(desk, names) == [pattern.format(wanted) + ".jpg"]


@pytest.mark.parametrize("meta", ["", task(size=7), task(size=3)])
@pytest.mark.parametrize("first", [0, 1])
def test_cvat_frames_of_unknown_numbering_are_refused(desk, meta, first):
    names = [f"frame_{n:06}.jpg" for n in range(1, 7)]
    desk.add_photos(*names)
    desk.load(cvat(f"<meta>{meta}</meta>", track(2)), status=2)
    assert "--first-frame" in desk.said
    desk.load({}, "--first-frame", first)
    assert labelled(desk, names) == [names[1 + first]]


def test_each_task_of_a_cvat_project_finds_its_own_video(desk):
    names = [f"{video}_{n:06}.jpg" for video in ("left", "right") for n in range(6)]
    desk.add_photos(*names)
    tasks = (
        task(more=f"<id>{n}</id><source>{x}.mp4</source>") for n, x in enumerate(["left", "right"])
    )
    meta = f"<meta><project><tasks>{''.join(tasks)}</tasks></project></meta>"
    desk.load(cvat(meta, track(1, 'task_id="0"'), track(8, 'task_id="1"')))
    assert labelled(desk, names) == ["left_000001.jpg", "right_000002.jpg"]


def test_a_track_id_attribute_in_cvat_is_a_track(desk):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load(cvat(*(image(polygon(track_id=5), name=x) for x in ("a.jpg", "b.jpg"))))
    assert column(desk, "track") == column(desk, "track", "b.jpg") == [5]
