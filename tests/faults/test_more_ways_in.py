"""Sound files of well-known tools are read, or their format is named."""

import gzip
import io
import json
import struct
import zipfile
import zlib
from unicodedata import normalize

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import InputError, load_image
from divseg_engine.cli.main import main
from divseg_engine.imaging.clips import ClipRecord
from tests.faults.test_drawn_labels import cvat, image, labelled, polygon, task, track
from tests.transfer.foreign import (
    CAT,
    CAT_CORNERS,
    DOG,
    DOG_CORNERS,
    HEIGHT,
    PETS,
    SHAPE,
    WIDTH,
    Desk,
    coco,
    disc,
    labelme,
    painted,
    run_lengths,
    scene,
    yolo,
    zipped,
)

REST = ~(CAT | DOG)
NAMES = {"classes.txt": "cat\ndog\n"}


def npy(values):
    np.save(stream := io.BytesIO(), values)
    return stream.getvalue()


def tiff(values, **options):
    tifffile.imwrite(stream := io.BytesIO(), np.asarray(values), **options)
    return stream.getvalue()


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4", ">u2", "u4"])
@pytest.mark.parametrize("shape", [SHAPE, (1, *SHAPE), (*SHAPE, 1)])
def test_a_numpy_mask_is_read_as_an_image_is(desk, dtype, shape):
    desk.load({"a.npy": npy(painted(1, 2).astype(dtype).reshape(shape))} | NAMES)
    assert desk.holds(PETS, iou=1)


def test_numpy_masks_may_lie_among_the_photos(desk):
    desk.add_photos("a.png")
    desk.put({"a_mask.npy": npy(CAT), "a_features.npy": npy(np.ones(7))}, desk.photos)
    assert desk.command("--from", desk.photos) == 0
    assert desk.holds([("object", CAT)], "a.png", iou=1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("channels", [(CAT, DOG), (REST, CAT, DOG), (CAT, DOG, REST)])
@pytest.mark.parametrize(("dtype", "top"), [("u1", 1), ("u1", 255), ("f4", 1)])
@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("write", [tiff, npy])
def test_each_channel_is_a_class(desk, channels, dtype, top, axis, write):
    name = "a.npy" if write is npy else "a.tif"
    desk.load({name: write(np.stack(channels, axis).astype(dtype) * top)} | NAMES)
    assert desk.holds(PETS, iou=1)


def test_channels_may_overlap_and_the_fourth_is_no_alpha(desk):
    collar, empty = CAT & disc(40, 40, 15), CAT & DOG
    desk.load({"a.tif": tiff(np.dstack([CAT, empty, collar, DOG]).astype("u1") * 255)})
    found = dict(desk.objects())
    assert found.keys() == {"class 1", "class 3", "class 4"}
    assert (found["class 1"] == CAT).all() and (found["class 4"] == DOG).all()


def test_channels_have_their_own_names_and_may_number_their_objects(desk):
    names = {"axes": "CYX", "Channel": {"Name": ["pet", "toy"]}}
    values = [painted(4, 9), disc(150, 110, 6).astype("u1")]
    desk.load({"a.ome.tif": tiff(values, ome=True, metadata=names)})
    assert desk.holds([("pet", CAT), ("pet", DOG), ("toy", values[1] > 0)], iou=1)


def test_channels_that_differ_in_number_are_objects(desk):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load({"a.npy": npy(np.dstack([CAT, DOG])), "b.npy": npy(np.dstack([CAT] + [DOG] * 4))})
    assert desk.holds([("object", CAT), ("object", DOG)], iou=1)


def test_a_colour_tiff_stays_a_picture(desk):
    desk.load({"a.tif": tiff(painted((255, 0, 0), (255, 255, 0), (0, 0, 0)))})
    assert desk.holds([("#ff0000", CAT), ("#ffff00", DOG)], iou=1)


def isat(*objects):
    info = {"description": "ISAT", "name": "a.jpg", "width": WIDTH, "height": HEIGHT}
    keys = "category", "group", "layer", "segmentation"
    return {"info": info, "objects": [dict(zip(keys, x, strict=True)) for x in objects]}


def test_isat_has_groups_layers_and_holes(desk):
    hole = [[30, 40], [40, 40], [40, 50], [30, 50]]
    content = isat(
        ("__background__", 1, 2.0, hole),
        ("cat", 1, 1.0, CAT_CORNERS),
        ("cat", 1, 3.0, DOG_CORNERS),
    )
    desk.load({"a.json": content})
    wanted = CAT | DOG
    wanted[40:51, 30:41] = False
    assert desk.holds([("cat", wanted)], iou=0.98)


def test_youtube_vis_gives_tracks(desk):
    frames = [f"{video}/0000{n}.jpg" for video in ("x", "y") for n in (0, 5)]
    desk.add_photos(*frames)
    cat, dog = ({"size": SHAPE, "counts": run_lengths(mask)} for mask in (CAT, DOG))
    content = {
        "videos": [
            {"id": n, "width": WIDTH, "height": HEIGHT, "file_names": frames[2 * n : 2 * n + 2]}
            for n in (0, 1)
        ],
        "categories": coco()["categories"],
        "annotations": [
            {"id": 1, "video_id": 0, "category_id": 1, "segmentations": [cat, cat]},
            {"id": 2, "video_id": 1, "category_id": 2, "segmentations": [None, dog]},
        ],
    }
    desk.load({"train.json": content})
    tracks = [[x["track"] for x in desk.stored(frame)["objects"]] for frame in frames]
    assert tracks == [[1], [1], [], [2]]
    assert desk.holds(PETS[1:], frames[3], iou=1)


def test_an_xml_file_is_read_in_the_encoding_that_it_declares(desk):
    for label, codec, name in ("GB2312", "gbk", "貓"), ("Shift_JIS", "cp932", "表"):
        body = f"<annotations>{image(polygon(name))}</annotations>"
        text = f'<?xml version="1.0" encoding="{label}"?>{body}'
        desk.load({"x.xml": text.encode(codec)}, "--on-conflict", "replace")
        assert [found for found, _ in desk.objects()] == [name]


def test_unused_classes_are_named(desk):
    content = coco()
    content["categories"].append({"id": 3, "name": "bird"})
    desk.load({"x.json": content})
    assert "no object has, are added too: “bird”" in desk.said


def legacy_zip(name, codec, content, *, with_field=False):
    """Return an archive as Windows writes it, with the name in a code page."""
    stored = name.encode(codec)
    entry = zipfile.ZipInfo("Q" * len(stored))
    if with_field:
        field = struct.pack("<BI", 1, zlib.crc32(stored)) + name.encode()
        entry.extra = struct.pack("<HH", 0x7075, len(field)) + field
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(entry, zipfile.ZipFile(io.BytesIO(zipped({name: content}))).read(name))
    return stream.getvalue().replace(b"Q" * len(stored), stored)


@pytest.mark.parametrize(
    ("stem", "codec"), [("表示ソ", "cp932"), ("許功蓋", "big5"), ("昞", "gbk")]
)
@pytest.mark.parametrize("with_field", [False, True])
def test_names_in_a_zip_may_hold_the_byte_of_a_backslash(desk, stem, codec, with_field):
    assert b"\\" in stem.encode(codec)
    desk.add_photos(f"{stem}.jpg")
    content = labelme(f"{stem}.jpg", names=["cat"])
    content["shapes"][0]["label"] = stem
    data = legacy_zip(f"labels/{stem}.json", codec, content, with_field=with_field)
    desk.load({"x.zip": data}, at="x.zip", status=0 if with_field else 2)
    if not with_field:
        assert "--encoding" in desk.said
        desk.load({}, "--encoding", codec, at="x.zip")
    assert desk.holds([(stem, CAT)], f"{stem}.jpg")


@pytest.mark.parametrize(
    "files",
    [
        {"a.png": painted(1, 2)} | NAMES,
        {"a.ome.png": painted(1, 2)} | NAMES,
        {"a_mask.png": painted(1, 2)} | NAMES,
        {"a.ome_mask.tif": painted(1, 2)} | NAMES,
        {"a_labels.ome.tiff": painted(1, 2)} | NAMES,
        {"a.txt": yolo()} | NAMES,
        {"a.json": labelme("a.png")},
        {"x.json": coco("a.tif")},
    ],
)
def test_a_photos_extension_may_have_two_parts(desk, files):
    desk.put({"a.ome.tif": scene(), "b.ome.tif": scene(1)}, desk.photos)
    desk.load(files)
    assert desk.holds(PETS, "a.ome.tif")


def take_frames(desk, video, title, numbers):
    names = [f"{title}_{n:06}.jpg" for n in numbers]
    desk.add_photos(*names)
    ClipRecord(video, "", dict.fromkeys(names, 0.0)).write(desk.photos / f"{title}.clip.json")
    return names


@pytest.mark.parametrize(
    "meta",
    [
        task(size=30, more="<name>my task</name><source>walk?.mp4</source>"),
        task(size=30) + "<source>walk?.mp4</source>",
        task(size=30).replace("task>", "job>"),
    ],
)
def test_cvat_finds_the_frames_that_divseg_took(desk, meta):
    desk.add_photos("still_1.jpg")
    names = take_frames(desk, "walk?.mp4", "walk_", range(3, 12, 3))
    desk.load(cvat(f"<meta>{meta}</meta>", track(5), track(6)))
    assert labelled(desk, names) == ["walk__000006.jpg"]


def test_a_cvat_project_finds_each_videos_frames_and_a_job_does_not_guess(desk):
    names = take_frames(desk, "a:1.mp4", "a_1", range(0, 6, 2))
    names += take_frames(desk, "b.mov", "b_2", range(6))
    desk.load(cvat(f"<meta>{task().replace('task>', 'job>')}</meta>", track(2)), status=2)
    assert "a_1 or for b_2" in desk.said
    videos = enumerate(["a:1.mp4", "b.mov"])
    tasks = "".join(task(more=f"<id>{n}</id><source>{x}</source>") for n, x in videos)
    meta = f"<meta><project><tasks>{tasks}</tasks></project></meta>"
    desk.load(cvat(meta, track(2, 'task_id="0"'), track(9, 'task_id="1"')))
    assert labelled(desk, names) == ["a_1_000002.jpg", "b_2_000003.jpg"]


NIFTI = struct.pack("<i", 348).ljust(344, b"\0") + b"n+1\0" + bytes(900)
DICOM = bytes(128) + b"DICM\2\0\0\0UL" + bytes(900)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("IM0001", DICOM, "DICOM"),
        ("a.dcm", DICOM, "DICOM"),
        ("a.nii", NIFTI, "NIfTI"),
        ("a.nii.gz", gzip.compress(NIFTI), "NIfTI"),
        ("a.czi", b"ZISRAWFILE" + bytes(99), "Zeiss CZI"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_medical_or_microscope_file_is_named_with_a_way_out(desk, capsys, name, content, kind):
    desk.put({name: content})
    with pytest.raises(InputError, match=f"{kind}.*Fiji"):
        load_image(desk.source / name)
    assert main(["track", str(desk.source)]) == 2 and kind in capsys.readouterr().err
    for at in "", name:
        desk.load({}, at=at, status=2)
        assert kind in desk.said


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a_seg.npy": npy(np.array({"masks": CAT}))}, "Cellpose"),
        ({"a.npy": npy(np.dstack([CAT * 0.7, DOG * 0.2]))}, "--probability"),
        ({"a.npy": npy(np.zeros((2, 3, 4, 5)))}, "is not one mask"),
        ({"a.npz": zipped({"arr_0.npy": npy(CAT)})}, "NumPy archive"),
        ({"RoiSet.zip": zipped({"0001-0002.roi": b"Iout"})}, "ImageJ"),
        ({"a.shp": b"\0\0'\n"}, "shapefile"),
        ({"a.xml": '<Annotations><Vertex X="1" Y="2"/></Annotations>'}, "Aperio"),
        ({"a.json": {"item": {"file_name": "a"}, "annotations": [{"slot_names": []}]}}, "Darwin"),
        ({"a.json": [{"name": "a.jpg", "labels": [{"poly2d": []}]}]}, "BDD100K"),
    ],
)
def test_a_format_that_is_not_read_is_named(desk, files, cause):
    desk.load(files, at=next(iter(files)), status=2)
    assert cause in desk.said


@pytest.mark.parametrize(("codec", "form"), [("cp850", "NFC"), ("utf-8", "NFD")])
@pytest.mark.parametrize(
    "name", ["Données/a", "x/Öl", "été à Nîmes/a", "Größe für 10 m/a", "Été/a"]
)
def test_a_zip_from_western_windows_or_a_mac_needs_no_option(desk, name, codec, form):
    photo = f"{name.rpartition('/')[2]}.jpg"
    desk.add_photos(photo)
    data = legacy_zip(normalize(form, f"{name}.json"), codec, labelme(photo))
    desk.load({"x.zip": data}, at="x.zip")
    assert desk.holds(PETS, photo)


@pytest.mark.parametrize(
    ("folder", "codec"),
    [*((x, "cp932") for x in ("猫", "人", "a_犬", "データ")), ("中文", "big5"), ("кот", "cp866")],
)
def test_a_folder_in_another_script_does_not_become_a_garbled_class(desk, folder, codec):
    desk.load({"x.zip": legacy_zip(f"{folder}/a.png", codec, CAT)}, at="x.zip", status=2)
    assert "--encoding" in desk.said


def places(tree):
    """Yield each (container, key) of a JSON tree."""
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


TRACK = {"video_id": 1, "category_id": 1, "segmentations": [{"size": SHAPE, "counts": "0Ph"}]}
VIDEOS = {"videos": [{"id": 1, "file_names": ["a.jpg"]}], "annotations": [TRACK]}
RING = {"type": "MultiPolygon", "coordinates": [[CAT_CORNERS]], "plane": {"z": 0}}
QUPATH = {"classification": {"name": "cat", "color": [1, 2, 3]}, "childObjects": []}
SOUND = [
    isat(("cat", 1, 1.0, CAT_CORNERS)),
    {"crs": None, "features": [{"type": "Feature", "geometry": RING, "properties": QUPATH}]},
    VIDEOS,
    [TRACK],
    [coco()["annotations"][0] | {"score": 1, "file_name": "a.jpg"}],
    coco(license=1) | {"licenses": [{"id": 1}]},
]


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.sampled_from(SOUND), st.sampled_from([None, -1, 1e99, "", "x", [], [[]], {}]), st.data())
def test_a_file_with_any_wrong_value_is_read_or_refused(tmp_path_factory, sound, junk, data):
    desk, content = Desk(tmp_path_factory.mktemp("junk")), json.loads(json.dumps(sound))
    container, key = data.draw(st.sampled_from(list(places(content))))
    container[key] = junk
    desk.add_photos("a.jpg")
    desk.put({"a.json": content, "set.json": VIDEOS})
    assert desk.command("--from", desk.source / "a.json", "--dry-run") in (0, 2)
