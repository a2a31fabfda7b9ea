"""What exports hold, read without our own importers."""

import numpy as np
import pytest
import yaml
from PIL import Image
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from divseg_engine import InputError, load_image
from divseg_engine.project.project import LabelProject
from tests.imaging.test_photos import cornered, exif
from tests.transfer.projects import (
    SHAPE,
    STYLES,
    USES_PYCOCOTOOLS,
    VOC,
    box,
    contents,
    export,
    label,
    make_project,
    pixels,
    read_json,
    ring,
    save_photo,
    yolo_masks,
)

pytestmark = USES_PYCOCOTOOLS

LEFT, RIGHT = box(2, 2, 12, 12), box(20, 15, 35, 30)
AWKWARD_NAMES = ["<b>x</b>", "../x", "a: b", "no", "1", "café", "고양이", "#1", "CON", 'a "b"']


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def make(tmp_path):
    return lambda photos, shape=SHAPE: make_project(tmp_path / "photos", photos, shape)


def coco_masks(out, subset="train"):
    coco = COCO(out / f"annotations/instances_{subset}.json")
    return [(item, coco.annToMask(item) > 0) for item in coco.dataset["annotations"]]


@pytest.mark.parametrize("style", ["rle", "polygons"])
@pytest.mark.parametrize(
    "mask",
    [
        ring(),
        LEFT | RIGHT,
        box(5, 5, 15, 15) | box(20, 3, 21, 4) | box(30, 10, 31, 15),
        box(0, 0, 10, 10),
        box(0, 0, 40, 32),
    ],
    ids=["ring", "two parts", "blob, pixel and line", "square at the origin", "whole photo"],
)
def test_pycocotools_decodes_the_same_pixels(make, out, style, mask):
    export(make({"a.png": [("x", mask)]}), out, "coco", style)
    [(annotation, decoded)] = coco_masks(out)
    ys, xs = np.nonzero(mask)
    assert (decoded == mask).all()
    assert (annotation["iscrowd"], annotation["area"]) == (0, mask.sum())
    assert annotation["bbox"] == [xs.min(), ys.min(), np.ptp(xs) + 1, np.ptp(ys) + 1]
    if style == "polygons":
        assert min(map(len, annotation["segmentation"])) >= 6


def test_coco_ids_are_unique_from_one_and_evaluate(make, out):
    both = [("a", LEFT), ("b", RIGHT)]
    export(make({"1.jpg": both, "2.jpg": both}), out, "coco")
    coco = COCO(out / "annotations/instances_train.json")
    assert (list(coco.anns), list(coco.imgs), list(coco.cats)) == ([1, 2, 3, 4], [1, 2], [1, 2])
    assert all((out / "images/train" / item["file_name"]).is_file() for item in coco.imgs.values())
    guesses = coco.loadRes([item | {"score": 1} for item in coco.anns.values()])
    evaluation = COCOeval(coco, guesses, "segm")
    evaluation.evaluate()
    evaluation.accumulate()
    evaluation.summarize()
    assert evaluation.stats[0] == pytest.approx(1)


def test_yolo_has_one_line_an_object_and_keeps_holes(make, out):
    parts = box(33, 2, 38, 8) | box(33, 20, 38, 28)
    summary = export(make({"a.png": [("a", ring()), ("b", parts)]}), out, "yolo")
    (first, hollow), (second, joined) = yolo_masks(out / "labels/train/a.txt")
    assert (first, second) == (0, 1)
    assert (hollow == ring()).all()
    assert joined[parts].all() and joined.sum() == parts.sum() + 12
    assert any("one pixel wide" in note and "(1 object)" in note for note in summary.notes)
    data = yaml.safe_load((out / "data.yaml").read_bytes())
    assert data == {"train": "images/train", "names": {0: "a", 1: "b"}}


@pytest.mark.parametrize(
    ("kind", "style", "folder"),
    [("voc", "", f"{VOC}/SegmentationClass"), ("png", "class", "masks"), ("png", "grey", "masks")],
)
def test_a_class_has_one_value_and_colour_in_every_photo(make, out, kind, style, folder):
    export(make({"1.png": [("A", LEFT), ("B", RIGHT)], "2.png": [("B", RIGHT)]}), out, kind, style)
    assert (pixels(out / folder / "1.png") == LEFT + 2 * RIGHT).all()
    assert (pixels(out / folder / "2.png") == 2 * RIGHT).all()
    first, second = (load_image(out / folder / name) for name in ("1.png", "2.png"))
    assert (first[RIGHT] == second[RIGHT]).all() and (first[5, 5] != first[20, 25]).any()


def test_voc_is_laid_out_for_torchvision(make, out):
    export(make({"a.png": [("x", LEFT), ("x", RIGHT)]}), out, "voc")
    root = out / VOC
    assert (root / "ImageSets/Segmentation/trainval.txt").read_text() == "a\n"
    assert (root / "labelmap.txt").read_text().endswith("background:0,0,0::\nx:128,0,0::\n")
    assert (pixels(root / "SegmentationObject/a.png") == LEFT + 2 * RIGHT).all()
    with Image.open(root / "JPEGImages/a.jpg") as photo:
        assert photo.format == "JPEG"
    with Image.open(root / "SegmentationClass/a.png") as mask:
        assert mask.getpalette()[765:] == [224, 224, 192]


def test_an_empty_done_photo_is_exported_and_an_unvisited_one_is_not(make, out):
    project = make({"empty.png": [], "unvisited.png": None, "full.png": [("x", LEFT)]})
    for kind in ("png", "yolo", "coco"):
        export(project, out / kind, kind)
    assert not pixels(out / "png/masks/empty.png").any()
    assert (out / "yolo/labels/train/empty.txt").read_bytes() == b""
    images = read_json(out / "coco/annotations/instances_train.json")["images"]
    assert [image["file_name"] for image in images] == ["empty.png", "full.png"]
    assert not [name for name in contents(out) if "unvisited" in name]


def test_drafts_and_started_photos_are_left_out_and_counted(make, out):
    project = make({"done.png": [], "started.png": [("x", LEFT)], "draft.png": None})
    label(project, "draft.png", [("x", LEFT)], draft=True)
    summary = export(project, out, "png", only_done=True)
    assert [path.name for path in (out / "masks").iterdir()] == ["done.png"]
    assert summary.left_out == [
        "draft.png: it has only drafts",
        "started.png: it is not marked done",
    ]


def test_the_smaller_object_lies_on_top_and_the_loss_is_told(make, out):
    whole = box(0, 0, 30, 30)
    summary = export(make({"a.png": [("part", LEFT), ("whole", whole)]}), out, "png")
    assert (pixels(out / "masks/a.png") == np.where(LEFT, 1, 2 * whole)).all()
    assert any("overlap" in note and "(1 object)" in note for note in summary.notes)


@pytest.mark.parametrize(
    ("kind", "style"), [each for each in STYLES if each[1] != "davis" and each[0] != "csv"]
)
def test_only_names_that_clash_are_changed(make, out, kind, style):
    names = ["a.jpg", "a.png", "foo/0.jpg", "bar/0.jpg", "B.png", "x/b.png", "药品/图 1.jpg"]
    summary = export(make({name: [("x", LEFT)] for name in names}), out, kind, style)
    files = [name.casefold() for name in contents(out)]
    assert len(set(files)) == len(files)
    for stem in ("a_jpg", "a_png", "foo_0", "bar_0", "b", "x_b", "图 1"):
        assert any(name.split("/")[-1].startswith((f"{stem}.", f"{stem}_1.")) for name in files)
    assert sorted(line.split(" -> ")[0] for line in summary.renamed) == sorted(
        set(names) - {"B.png", "药品/图 1.jpg"}
    )


def test_class_names_stay_text(make, out, tmp_path):
    objects = [(name, box(4 * n, 0, 4 * n + 3, 20)) for n, name in enumerate(AWKWARD_NAMES)]
    project = make({"a.png": objects})
    for kind in ("yolo", "coco", "voc", "cutout"):
        export(project, out / kind, kind)
    names = yaml.safe_load((out / "yolo/data.yaml").read_text("ascii"))["names"]
    assert list(names.values()) == AWKWARD_NAMES
    categories = read_json(out / "coco/annotations/instances_train.json")["categories"]
    assert [item["name"] for item in categories] == AWKWARD_NAMES
    lines = (out / "voc" / VOC / "labelmap.txt").read_text("utf-8").splitlines()[2:]
    assert [(line.count(":"), line[0] == "#") for line in lines] == [(3, False)] * len(objects)
    assert len(list((out / "cutout").glob("*/*.png"))) == len(objects)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "photos"]


@pytest.mark.parametrize("orientation", range(2, 9))
def test_photo_mask_and_size_share_one_upright_orientation(tmp_path, out, orientation):
    path = tmp_path / "photos" / "a.jpg"
    path.parent.mkdir()
    cornered().save(path, exif=exif(orientation))
    original, corner = path.read_bytes(), load_image(path)[..., 0] > 140
    project = LabelProject.open(path.parent)
    label(project, "a.jpg", [("x", corner)])
    export(project, out, "coco")
    [(_, mask)] = coco_masks(out)
    with Image.open(out / "images/train/a.jpg") as copy:
        assert not copy.getexif() and "xmp" not in copy.info
        assert ((np.array(copy)[..., 0] > 140) == mask).all()
    assert path.read_bytes() == original


def test_ordinary_photos_are_copied_and_others_converted(make, out):
    project = make({name: [] for name in ("a.jpg", "b.png", "c.webp", "d.tif")})
    [note] = export(project, out, "labelme", "polygons").notes
    assert note.endswith("as PNG (2 photos).")
    assert sorted(x.name for x in out.glob("*.*g")) == ["a.jpg", "b.png", "c.png", "d.png"]
    assert (out / "a.jpg").read_bytes() == project.photo_path("a.jpg").read_bytes()
    assert (pixels(out / "d.png") == load_image(project.photo_path("d.tif"))).all()


def test_cutouts_keep_holes_and_know_their_place(make, out):
    project = make({"a.png": [("x", ring())]})
    export(project, out / "full", "cutout", "full")
    export(project, out / "cropped", "cutout")
    full, cropped = (pixels(out / style / "x/a_1.png") for style in ("full", "cropped"))
    assert (full[15, 15, 3], full[15, 5, 3]) == (0, 255)
    assert len(np.unique(full[..., 3])) > 10
    [facts] = read_json(out / "cropped/cutouts.json")
    assert (full[facts["y"] :, facts["x"] :][: len(cropped), : cropped.shape[1]] == cropped).all()


def test_the_split_is_seeded_and_stays_as_photos_are_added(make, out):
    def val(project, seed):
        export(project, out, "yolo", val_share=0.3, seed=seed)
        return {int(path.stem) for path in (out / "labels/val").iterdir()}

    before = val(make({f"{n}.png": [] for n in range(0, 60, 2)}), seed=1)
    project = make({f"{n}.png": [] for n in range(1, 60, 2)})
    after = val(project, seed=1)
    assert before == {n for n in after if n % 2 == 0}
    assert 10 <= len(after) <= 26 and after != val(project, seed=2)


def test_an_existing_split_can_be_kept(make, out):
    project = make({"train2017/a.png": [], "valid/b.png": [], "test/c.png": []})
    export(project, out, "yolo", keep_split=True)
    assert sorted(contents(out / "labels")) == ["test/c.txt", "train/a.txt", "val/b.txt"]


def test_bad_photos_and_label_files_are_listed_and_the_rest_is_exported(make, out):
    bad = "cut.jpg", "grown.jpg", "torn.jpg", "gone.jpg"
    project = make({name: [("x", LEFT)] for name in ("a.jpg", *bad)})
    cut = project.photo_path("cut.jpg")
    cut.write_bytes(cut.read_bytes()[:-300])
    save_photo(project.photo_path("grown.jpg"), (50, 50))
    project.labels_path("torn.jpg").write_text("{")
    project.photo_path("gone.jpg").unlink()
    summary = export(project, out, "coco")
    assert list(contents(out / "images")) == ["train/a.jpg"]
    for name in bad:
        assert sum(name in line for line in summary.skipped) == 1


def test_more_values_than_a_palette_holds(make, out):
    dots = [(f"c{n}", box(n % 40, n // 40, n % 40 + 1, n // 40 + 1)) for n in range(300)]
    project = make({"a.png": dots})
    export(project, out, "png", "instance")
    assert pixels(out / "masks/a.png").ravel()[:300].tolist() == list(range(1, 301))
    with pytest.raises(InputError, match="254 classes at most"):
        export(project, out, "voc")


def test_every_labelled_photo_that_is_left_out_is_named(tmp_path):
    names = [f"{name}.png" for name in ("done", "open", "draft", "classless", "gone", "damaged")]
    project = make_project(tmp_path / "photos", dict.fromkeys(names))
    for name in names:
        objects = [("y" if name == "classless.png" else "x", ring())]
        label(project, name, objects, done=name in names[::4], draft=name == "draft.png")
    project.class_store.change(lambda classes: classes.without(classes.named("y").id))
    project.photo_path("gone.png").unlink()
    project.labels_path("damaged.png").write_text("{")
    report = export(project, tmp_path / "out", "coco", only_done=True)
    said = "\n".join(report.left_out + report.skipped)
    assert [name for name in names if name in said] == names[1:]


@pytest.mark.parametrize("style", ["masks", "polygons"])
def test_labelme_says_which_style_labelme2coco_needs(tmp_path, style):
    project = make_project(tmp_path / "photos", {"a.png": [("x", ring())]})
    notes = export(project, tmp_path / "out", "labelme", style).notes
    assert any("labelme2coco" in note and "polygons" in note for note in notes) == (
        style == "masks"
    )
