"""A stack is a clip of its planes, in the project, in tracking, and in imports and exports."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import tifffile

from divseg_engine import Project, load_image
from divseg_engine.cli.main import main
from divseg_engine.imaging.clips import clips_of
from divseg_engine.imaging.display import Display
from divseg_engine.jobs.workers import _run_remotely
from divseg_engine.project.project import LabelProject
from tests.faults.exported_sets import export, sides
from tests.faults.test_geojson_in import feature, tumour
from tests.transfer.foreign import Desk, disc
from tests.transfer.projects import label

SHAPE, DEPTH = (60, 80), 5
PLANES = [f"cells.tif/cells_{n:04}.tif" for n in range(1, DEPTH + 1)]
LEFT = np.array([disc(20 + z, 30, 10, SHAPE) for z in range(DEPTH)])
RIGHT = np.array([disc(60, 20, 8 * (z in (1, 2)), SHAPE) for z in range(DEPTH)])
VOLUME = (LEFT + 2 * RIGHT).astype(np.uint16)
PIXELS = (np.random.default_rng(0).normal(300, 20, VOLUME.shape) + 900 * (VOLUME > 0)).astype("u2")


def save(path, values, axes="ZYX", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, values, photometric="minisblack", metadata={"axes": axes}, **options)


@pytest.fixture
def desk(desk):
    save(desk.photos / "cells.tif", PIXELS)
    return desk


def label_planes(folder, planes=range(DEPTH)):
    project = LabelProject.open(folder)
    for z in planes:
        label(project, PLANES[z], [("cell", LEFT[z])])
    return project


def test_the_planes_are_photos_in_their_stacks_place_and_form_a_clip(desk):
    desk.add_photos("a.jpg", "z.jpg")
    save(desk.photos / "t.ome.tif", np.stack([PIXELS[:2]] * 2), "TZYX")
    names = Project.open(desk.photos).photos()
    series = [[f"t.ome.tif/t_000{t}_000{z}.tif" for z in (1, 2)] for t in (1, 2)]
    assert names == ["a.jpg", *PLANES, *series[0], *series[1], "z.jpg"]
    assert [list(x.names) for x in clips_of(desk.photos, names) if x.stack] == [PLANES, *series]
    assert not (desk.photos / "divseg-labels").exists()


def test_every_labelled_plane_is_exported_and_all_share_a_subset(desk, tmp_path):
    label_planes(desk.photos)
    assert export(desk.photos, tmp_path / "out", "--val", "0.4") == 0
    files = sorted((tmp_path / "out/images").rglob("*.tif"))
    assert np.array_equal([tifffile.imread(file) for file in files], PIXELS)
    assert len({file.parent for file in files}) == 1
    assert export(desk.photos, tmp_path / "yolo", "--val", "0", kind="yolo") == 0
    assert len(sides(tmp_path / "yolo")) == DEPTH


def test_labels_follow_a_renamed_stack_and_survive_new_metadata(desk):
    label_planes(desk.photos, [1, 3])
    (desk.photos / "cells.tif").rename(desk.photos / "b.tif")
    project = LabelProject.open(desk.photos)
    assert list(project.scan().summaries) == ["b.tif/b_0002.tif", "b.tif/b_0004.tif"]
    project.move_label_files()
    changed = PIXELS.copy()
    changed[3] += 1
    save(desk.photos / "b.tif", changed, resolution=(3, 3), software="another program")
    assert list(LabelProject.open(desk.photos).scan().problems) == ["b.tif/b_0004.tif"]


def test_a_display_holds_for_all_planes(desk):
    project = LabelProject.open(desk.photos)
    project.set_display(PLANES[1], Display(brightness=0.5))
    assert {project.photo(name).display for name in PLANES} == {Display(brightness=0.5)}


def test_a_stack_that_was_labelled_as_one_photo_stays_one(desk, tmp_path):
    stored = LabelProject.open(desk.photos)
    label(stored, "cells.tif", [("cell", LEFT[0])])
    file = stored.labels_path("cells.tif")
    assert json.loads(file.read_bytes())["format"] == 1
    (desk.photos / "cells.tif").rename(desk.photos / "b.tif")
    project = Project.open(desk.photos)
    assert project.photos() == ["b.tif"]
    assert np.array_equal(project.objects("b.tif")[0].mask, LEFT[0])
    assert export(desk.photos, tmp_path / "out", "--val", "0") == 0
    assert np.array_equal(tifffile.imread(tmp_path / "out/images/train/b.tif"), PIXELS)


def test_a_script_may_name_a_stack_for_its_first_plane(desk):
    project = Project.open(desk.photos)
    project.add_drafts("cells.tif", [LEFT[0]], "cell", source="script")
    assert project.photos() == PLANES
    assert len(project.objects(desk.photos / PLANES[0], drafts=True)) == 1


def test_an_object_is_tracked_through_the_volume(desk):
    label_planes(desk.photos, [2])
    assert main(["track", str(desk.photos), "--model", "basic"]) == 0
    project = Project.open(desk.photos)
    for name, truth in zip(PLANES, LEFT, strict=True):
        [item] = project.objects(name) or project.objects(name, drafts=True)
        assert (item.mask & truth).sum() > 0.8 * (item.mask | truth).sum()


def tracked(folder, names=PLANES):
    """Return the project's objects as a volume of track numbers."""
    project, volume = Project.open(folder), np.zeros((len(names), *SHAPE), int)
    for plane, name in zip(volume, names, strict=True):
        for item in project.objects(name):
            plane[item.mask] = item.track
    return volume


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("cells.tif", save),
        ("cells_masks.tif", lambda path, values: save(path, values.astype("i4"), compression=8)),
        ("cells_labels.ome.tif", lambda path, values: save(path, values, ome=True)),
        ("cells.tif", lambda path, values: tifffile.imwrite(path, values, imagej=True)),
        ("cells.npy", np.save),
    ],
)
def test_each_value_of_a_label_volume_is_a_track(desk, name, write):
    desk.source.mkdir()
    write(desk.source / name, VOLUME * 7)
    desk.load({})
    assert np.array_equal(tracked(desk.photos), VOLUME * 7)
    desk.load({})
    assert "Imported 0 objects" in desk.said


def test_a_label_volume_beside_its_stack_is_no_photo_and_may_hold_classes(desk):
    save(desk.photos / "cells_mask.tif", VOLUME)
    desk.put({"classes.txt": "cell\nspeck"}, desk.photos)
    assert desk.command("--from", desk.photos) == 0
    project = Project.open(desk.photos)
    assert project.photos() == PLANES
    assert [item.class_name for item in project.objects(PLANES[1])] == ["cell", "speck"]


def test_a_label_volume_of_another_depth_is_refused(desk):
    save(desk.source / "cells.tif", VOLUME[:4])
    desk.load({}, status=2)
    assert "4 planes, and its stack has 5" in desk.said


@pytest.mark.parametrize("first", [0, 1])
def test_masks_of_single_planes_count_from_one(desk, first):
    masks = {f"cells{n:04}.png": mask for n, mask in enumerate(LEFT, first)}
    desk.load(masks, "--tracks", status=0 if first else 2)
    assert np.array_equal(tracked(desk.photos) > 0, LEFT & bool(first))


def export_volume(desk, *options, style="tiff"):
    out = desk.photos.parent / "out"
    return export(desk.photos, out, "--style", style, *options, kind="png"), out


@pytest.mark.parametrize(("sides", "axes"), [((), "Z"), ((), "T"), ((2,), "TZ")])
def test_a_label_volume_goes_out_as_it_came_beside_its_stack(desk, tmp_path, sides, axes):
    labels = np.broadcast_to(VOLUME * 150, (*sides, *VOLUME.shape)).copy()
    labels[..., -1, :, :] = 0
    pixels = np.stack([labels + PIXELS, labels], -3)
    save(desk.photos / "cells.tif", pixels, f"{axes}CYX")
    save(desk.source / "cells.tif", labels, f"{axes}YX")
    desk.load({})
    status, out = export_volume(desk)
    assert status == 0 and len(list(out.glob("*.tif"))) == 2
    with tifffile.TiffFile(out / "cells_masks.tif") as file:
        assert file.series[0].axes == f"{axes}YX" and file.asarray().dtype == np.uint16
        assert np.array_equal(file.asarray(), labels)
    assert np.array_equal(tifffile.imread(out / "cells.tif"), pixels)
    other = Desk(tmp_path / "other")
    save(other.photos / "cells.tif", pixels, f"{axes}CYX")
    assert other.command("--from", out) == 0, other.said
    names = Project.open(other.photos).photos()
    assert np.array_equal(tracked(other.photos, names).ravel(), labels.ravel())


def test_objects_with_no_track_have_a_value_each_and_stardist_ignores_unlabelled_planes(desk):
    label_planes(desk.photos, [0, 1])
    _, out = export_volume(desk, style="stardist")
    labels = tifffile.imread(out / "masks/cells.tif")
    assert np.array_equal(labels[:2], LEFT[:2] * [[[1]], [[2]]]) and (labels[2:] == -1).all()


def test_a_volume_with_waiting_drafts_is_not_exported_half_labelled(desk):
    label_planes(desk.photos, [2])
    assert main(["track", str(desk.photos), "--model", "basic"]) == 0
    assert export_volume(desk)[0] == 2
    status, out = export_volume(desk, "--with-drafts")
    labels = tifffile.imread(out / "cells_masks.tif")
    assert status == 0 and labels.max() == 1 and labels.any(axis=(1, 2)).all()


def test_pages_of_another_size_are_named_in_an_export(desk, tmp_path, capsys):
    for page in PIXELS[0], PIXELS[1, :9]:
        tifffile.imwrite(desk.photos / "scan.tif", page, append=True)
    label(label_planes(desk.photos), "scan.tif", [("cell", LEFT[0])])
    assert export(desk.photos, tmp_path / "out") == 0
    assert "further images, which cannot be labelled and are left out (1 photo)" in "".join(
        capsys.readouterr()
    )


def test_a_remote_worker_reads_the_plane_that_it_is_sent(desk):
    @dataclass
    class Reading:
        files: dict

        def run(self, cancel=None):
            return load_image(self.files["photo"])

    plane, sent = desk.photos / PLANES[3], {"photo": (desk.photos / "cells.tif").read_bytes()}
    found = _run_remotely(Reading({}), {"photo": str(plane)}, sent)
    assert np.array_equal(found, load_image(plane))


@pytest.mark.parametrize(("axes", "jumps"), [("ZYX", False), ("QYX", False), ("TYX", True)])
def test_a_track_through_depth_does_not_jump_to_another_object(desk, axes, jumps):
    cells = np.array([disc(20 if z < 2 else 55, 30, 10, SHAPE) for z in range(DEPTH)])
    save(desk.photos / "cells.tif", cells.astype(np.uint8) * 200 + 20, axes)
    label(LabelProject.open(desk.photos), PLANES[0], [("cell", cells[0])])
    assert main(["track", str(desk.photos), "--model", "basic"]) == 0
    drafted = [bool(Project.open(desk.photos).objects(name, drafts=True)) for name in PLANES]
    assert drafted[1] and any(drafted[2:]) == jumps


@pytest.mark.parametrize("axes", ["ZYX", "QYX"])
def test_a_fast_object_is_followed_though_the_planes_are_not_called_times(desk, axes):
    cells = np.array([disc(10 + 15 * z, 30, 6, SHAPE) for z in range(DEPTH)])
    save(desk.photos / "cells.tif", cells.astype(np.uint8) * 200 + 20, axes)
    label(LabelProject.open(desk.photos), PLANES[0], [("cell", cells[0])])
    assert main(["track", str(desk.photos), "--model", "basic"]) == 0
    for name, cell in zip(PLANES, cells, strict=True):
        [found] = Project.open(desk.photos).objects(name, drafts=True)
        assert (found.mask & cell).sum() > 0.7 * (found.mask | cell).sum()


@pytest.mark.parametrize(
    "options",
    [
        {
            "imagej": True,
            "resolution": (4, 2),
            "metadata": {"axes": "ZYX", "unit": "um", "spacing": 1.5},
        },
        {
            "ome": True,
            "metadata": {
                "axes": "ZYX",
                "PhysicalSizeX": 0.25,
                "PhysicalSizeY": 0.5,
                "PhysicalSizeZ": 1500,
                "PhysicalSizeZUnit": "nm",
            },
        },
    ],
)
def test_a_label_volume_and_its_stack_keep_the_voxel_size(desk, tmp_path, capsys, options):
    tifffile.imwrite(desk.photos / "cells.tif", PIXELS, **options)
    label_planes(desk.photos)
    assert export(desk.photos, tmp_path / "out", "--style", "tiff", kind="png") == 0
    said = capsys.readouterr().out
    assert "as Mask images" in said and "PNG" not in said and "--8-bit" not in said
    for name in "cells.tif", "cells_masks.tif":
        with tifffile.TiffFile(tmp_path / "out" / name) as file:
            assert file.pages[0].resolution == (4, 2)
            assert file.imagej_metadata["unit"] == "micron"
            assert file.imagej_metadata["spacing"] == pytest.approx(1.5)


@pytest.mark.parametrize("kind", ["own", "foreign", "qupath"])
def test_a_stack_that_comes_with_its_labels_is_copied_and_keeps_its_planes(desk, tmp_path, kind):
    save(desk.source / "cells_masks.tif", VOLUME)
    desk.load({})
    source = export_volume(desk)[1] if kind == "own" else desk.source
    if kind == "qupath":
        (source / "cells_masks.tif").unlink()
        desk.put({"cells.geojson": [feature(tumour(), plane={"z": z}) for z in (0, 3)]})
    save(desk.source / "cells.tif", PIXELS)
    other = Desk(tmp_path / "other")
    assert other.command("--from", source, "--with-photos") == 0 and "Skipped" not in other.said
    project = Project.open(other.photos)
    assert project.photos() == PLANES
    counts = [len(project.objects(name)) for name in PLANES]
    assert counts == ([1, 0, 0, 1, 0] if kind == "qupath" else [1, 2, 2, 1, 1])
    assert other.command("--undo") == 0
    assert not Project.open(other.photos).objects(PLANES[0])
    assert np.array_equal(tifffile.imread(other.photos / "cells.tif"), PIXELS)
