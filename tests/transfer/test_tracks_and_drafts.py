"""Drafts and tracks on their way out, and back in."""

import shutil
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.clips import ClipRecord
from divseg_engine.imaging.label_map import VOC_PALETTE
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.transfer.projects import (
    SHAPE,
    STYLES,
    box,
    contents,
    export,
    load,
    make_project,
    pixels,
    read_json,
    write_json,
)

KEEPING_TRACKS = [("coco", "rle"), ("labelme", "masks"), ("png", "instance"), ("png", "davis")]


def item(corners, track=None, class_id=1, **fields):
    return LabelObject(0, class_id, Mask.from_box(corners, SHAPE), track=track, **fields)


def project_with(folder, photos):
    project = make_project(folder, dict.fromkeys(photos))
    project.ensure_classes(["cat", "dog"])
    for name, objects in photos.items():
        numbered = tuple(replace(each, id=n) for n, each in enumerate(objects, 1))
        project.update(name, lambda labels, numbered=numbered: replace(labels, objects=numbered))
    return project


def stored(project):
    return {
        name: sorted(
            (x.mask.box, x.track or 0, project.classes[x.class_id].name, x.draft)
            for x in labels.objects
        )
        for name in project.photos()
        if (labels := project.read(name))
    }


def afresh(project):
    shutil.rmtree(project.labels_folder)
    return LabelProject.open(project.folder)


@pytest.fixture
def clips(tmp_path):
    """Track 3 is hidden in the second frame, where the objects are listed in another order."""
    return project_with(
        tmp_path / "photos",
        {
            "one/images/00000.png": [item((0, 0, 5, 5), 3), item((10, 0, 15, 5), 8, 2)],
            "one/images/00001.png": [item((30, 20, 35, 25)), item((11, 0, 16, 5), 8, 2)],
            "one/images/00002.png": [item((12, 0, 17, 5), 8, 2), item((2, 0, 7, 5), 3)],
            "two/images/00000.png": [item((0, 9, 5, 15), 9)],
            "two/images/00001.png": [item((1, 9, 6, 15), 9)],
            "still.png": [item((5, 5, 9, 9))],
        },
    )


@pytest.fixture
def drafted(tmp_path):
    project = project_with(
        tmp_path / "photos", {"a.png": [item((0, 0, 5, 5))], "b.png": [], "c.png": []}
    )
    project.put_drafts("a.png", "net", [item((9, 9, 15, 15), score=0.25), item((20, 0, 30, 9))])
    project.put_drafts("b.png", "net", [item((9, 9, 15, 15))])
    project.put_drafts("c.png", "suggest", [], job_notes={"suggest": "1"})
    project.update("a.png", lambda labels: labels.rejecting([3]))
    return project


def annotations(out, subset="train"):
    return read_json(out / f"annotations/instances_{subset}.json")["annotations"]


@pytest.mark.parametrize("kind", STYLES, ids="-".join)
def test_drafts_leave_no_trace_unless_they_are_asked_for(drafted, tmp_path, kind):
    plain = project_with(tmp_path / "plain", {"a.png": [item((0, 0, 5, 5))]})
    export(plain, tmp_path / "out", *kind)
    wanted = contents(tmp_path / "out")
    report = export(drafted, tmp_path / "out", *kind, with_incomplete=True)
    assert report.left_out == ["b.png: it has only drafts"]
    assert contents(tmp_path / "out") == wanted
    report = export(drafted, tmp_path / "out", *kind, with_drafts=True)
    assert "3 objects in 2 photos" in report.headline


def test_in_coco_each_draft_has_a_score(drafted, tmp_path):
    export(drafted, tmp_path / "out", "coco", with_drafts=True)
    assert [each.get("score") for each in annotations(tmp_path / "out")] == [None, 0.25, 0.5]


@pytest.mark.parametrize("kind", ["coco", "labelme"])
def test_exported_drafts_come_back_as_drafts(drafted, tmp_path, kind):
    before = stored(drafted)
    export(drafted, tmp_path / "out", kind, with_drafts=True)
    assert "Imported 0 objects" in load(drafted, kind, tmp_path / "out").headline
    fresh = afresh(drafted)
    load(fresh, kind, tmp_path / "out", mark_done=True)
    assert stored(fresh) == {name: objects for name, objects in before.items() if objects}
    assert fresh.read("a.png").drafts[0].score == 0.25
    assert not fresh.read("a.png").done


def test_a_folder_of_drafts_says_how_to_export_them(drafted, tmp_path):
    drafted.update("a.png", lambda labels: labels.without([1]))
    with pytest.raises(InputError, match="--with-drafts"):
        export(drafted, tmp_path / "out", "coco")


@pytest.mark.parametrize("kind", KEEPING_TRACKS, ids="-".join)
@pytest.mark.parametrize("share", [0, 0.5])
def test_tracks_come_back(clips, tmp_path, kind, share):
    before = stored(clips)
    export(clips, tmp_path / "out", *kind, val_share=share)
    fresh = afresh(clips)
    for _ in range(2):
        assert not load(fresh, "", tmp_path / "out").skipped
        assert stored(fresh) == before
    assert list(fresh.new_tracks(1)) == [10]


def test_a_track_that_is_partly_there_is_completed(clips, tmp_path):
    before = stored(clips)
    export(clips, tmp_path / "out", "coco")
    clips.update("one/images/00002.png", lambda labels: labels.blank)
    load(clips, "", tmp_path / "out")
    assert stored(clips) == before


def test_coco_gives_every_annotation_of_a_track_its_id(clips, tmp_path):
    export(clips, tmp_path / "out", "coco")
    found = [each.get("track_id") for each in annotations(tmp_path / "out")]
    assert found == [None, 3, 8, None, 8, 8, 3, 9, 9]
    content = read_json(tmp_path / "out/annotations/instances_train.json")
    assert content["videos"] == [{"id": 1, "name": "one"}, {"id": 2, "name": "two"}]
    assert [each.get("frame_id") for each in content["images"]] == [None, 0, 1, 2, 0, 1]


def test_davis_keeps_one_value_for_an_object(clips, tmp_path):
    export(clips, out := tmp_path / "out", "png", "davis")
    masks = [out / f"Annotations/Full-Resolution/one/0000{n}.png" for n in range(3)]
    assert [pixels(mask)[[2, 2, 22], [3, 13, 32]].tolist() for mask in masks] == [
        [1, 2, 0],
        [0, 2, 3],
        [1, 2, 0],
    ]
    with Image.open(masks[0]) as image:
        assert (image.mode, image.getpalette()[3:9]) == ("P", [128, 0, 0, 0, 128, 0])
    assert (out / "JPEGImages/Full-Resolution/two/00001.jpg").is_file()
    assert (out / "ImageSets/2017/train.txt").read_text() == "photo_still\none\ntwo\n"


def test_a_davis_export_opens_by_itself(clips, tmp_path):
    before = sorted(stored(clips).values())
    export(clips, out := tmp_path / "out", "png", "davis")
    (tmp_path / "empty").mkdir()
    project = LabelProject.open(tmp_path / "empty")
    assert not load(project, "", out, with_photos=True).skipped
    assert sorted(stored(project).values()) == before


def test_more_tracks_than_a_palette_holds(tmp_path):
    specks = [item((n % 40, n // 40, n % 40 + 1, n // 40 + 1), n + 1) for n in range(300)]
    project = project_with(tmp_path / "photos", {"0.png": specks, "1.png": specks[:1]})
    before = stored(project)
    export(project, tmp_path / "out", "png", "instance")
    assert pixels(tmp_path / "out/masks/1.png").dtype == np.uint16
    fresh = afresh(project)
    load(fresh, "", tmp_path / "out")
    assert stored(fresh) == before


def subsets(out):
    found = defaultdict(set)
    for file in (out / "images").rglob("*.png"):
        found[file.name[0]].add(file.parent.name)
    return found


@pytest.mark.parametrize("seed", range(4))
def test_a_clip_lies_in_one_subset_unless_asked(tmp_path, seed):
    """`a` is a video's, and a track joins some of `b`, and some of `c`."""
    photos = {
        f"{name}_{n:06}.png": [item((0, 0, 5, 5), track if n in (2, 3) else None)]
        for name, track in (("a", None), ("b", 1), ("c", 2))
        for n in range(10)
    }
    project = project_with(tmp_path / "photos", photos)
    ClipRecord("a.mp4", "").write(project.folder / "a.clip.json")
    export(project, out := tmp_path / "out", "coco", val_share=0.4, seed=seed)
    assert [len(each) for each in subsets(out).values()] == [1, 1, 1]
    assert set.union(*subsets(out).values()) == {"train", "val"}
    export(project, out, "coco", val_share=0.4, seed=seed, split_clips=True)
    assert {"train", "val"} in subsets(out).values()


def test_a_single_clip_is_all_for_training(tmp_path):
    photos = {f"{name}.png": [item((0, 0, 5, 5), 1)] for name in "abcdef"}
    report = export(
        project_with(tmp_path / "photos", photos), tmp_path / "out", "coco", val_share=0.5
    )
    assert len(annotations(tmp_path / "out")) == 6
    assert any("--split-clips" in note for note in report.notes)


def test_other_tools_count_tracks_afresh_in_each_video(tmp_path):
    project = make_project(tmp_path / "photos", dict.fromkeys(f"{n}.png" for n in range(5)))
    images = [{"id": n, "file_name": f"{n}.png", "video_id": n // 2} for n in range(5)]
    triangle = {"category_id": 1, "segmentation": [[0, 0, 9, 0, 9, 9]]}
    found = [triangle | {"image_id": n, "track_id": 0 if n < 4 else -1} for n in range(5)]
    load(project, "", write_json(tmp_path / "a.json", {"images": images, "annotations": found}))
    assert [objects[0][1] for objects in stored(project).values()] == [1, 1, 2, 2, 0]


def test_a_clips_record_is_not_taken_for_labels(clips, tmp_path):
    export(clips, tmp_path / "out", "labelme")
    ClipRecord("a.mp4", "").write(tmp_path / "out/a.clip.json")
    assert not load(clips, "", tmp_path / "out").skipped


def save_frames(folder, places):
    folder.mkdir(parents=True)
    for number, x in enumerate(places):
        values = box(x, 0, x + 12, 10) + 2 * box(28 - x, 20, 40 - x, 30)
        image = Image.fromarray(values.astype(np.uint8))
        image.putpalette(VOC_PALETTE.tobytes())
        image.save(folder / f"{number:05}.png")


MOVING, JUMPING = range(0, 20, 2), [0, 14, 28, 3, 17, 27, 1, 15, 28, 5]


@pytest.mark.parametrize(
    ("photos", "masks", "places", "choices", "tracks"),
    [
        ("JPEGImages/480p/{}", "Annotations/480p/{}", JUMPING, {}, 4),
        ("JPEGImages/{}", "Annotations/{}", JUMPING, {}, 4),
        ("{}/images", "{}/truth", MOVING, {}, 4),
        ("{}/images", "{}/truth", MOVING, {"as_is": True}, 0),
        ("{}/images", "{}/truth", JUMPING, {}, 0),
        ("{}/images", "{}/truth", [9] * 10, {}, 0),
        ("{}/images", "{}/truth", JUMPING, {"tracks": True}, 4),
    ],
)
def test_other_masks_are_tracks_only_on_evidence(tmp_path, photos, masks, places, choices, tracks):
    names = [f"{photos.format(x)}/{n:05}.jpg" for x in ("swan", "camel") for n in range(10)]
    project = make_project(tmp_path, dict.fromkeys(names))
    for sequence in ("swan", "camel"):
        save_frames(tmp_path / masks.format(sequence), places)
    assert "40 objects" in load(project, "", tmp_path, **choices).headline
    rows = defaultdict(set)
    for name, objects in stored(project).items():
        for corners, track, *_ in objects:
            rows[track].add(("swan" in name, corners[1]))
    assert [len(each) for track, each in rows.items() if track] == [1] * tracks
