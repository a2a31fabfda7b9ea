"""Which subset a photo is exported to."""

import json
import shutil
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageEnhance

from divseg_engine.cli.main import main
from divseg_engine.project.project import LabelProject
from divseg_engine.transfer.exporting import inventory
from divseg_engine.transfer.exporting.split import assign_subsets
from tests.faults.exported_sets import (
    HEIGHT,
    WIDTH,
    add_photos,
    export,
    held_out,
    numbered,
    scene,
    sides,
)
from tests.transfer.projects import contents, label

KINDS = ["coco", "voc", "yolo", "labelme", "png", "cutout"]


@pytest.fixture
def photos(tmp_path):
    return tmp_path / "photos"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("kind", KINDS)
def test_folders_are_obeyed(photos, out, kind):
    add_photos(photos, ["train/a.png", "train/b.png", "set/Valid/c.png", "test_set/x/d.png"])
    assert export(photos, out, kind=kind) == 0
    assert sides(out) == {"a": "train", "b": "train", "c": "val", "d": "test"}


@pytest.mark.parametrize("kind", ["coco", "png"])
def test_an_imported_split_is_kept_unless_a_new_one_is_asked_for(photos, out, tmp_path, kind):
    names = numbered(10)
    add_photos(tmp_path / "source", [f"{'val' if x < 'p05' else 'train'}/{x}" for x in names])
    assert export(tmp_path / "source", tmp_path / "set", "--keep-split") == 0
    photos.mkdir()
    for seed, name in enumerate(names):
        scene(seed).save(photos / name)
    assert main(["import", str(photos), "--from", str(tmp_path / "set/annotations")]) == 0
    assert export(photos, out, kind=kind) == 0
    assert held_out(out) == {"p00", "p01", "p02", "p03", "p04"}
    assert export(photos, out, "--no-keep-split", "--val", 0.2, kind=kind) == 0
    assert len(held_out(out)) == 2


def test_without_a_val_folder_validation_comes_from_training_and_never_from_test(photos, out):
    add_photos(photos, [*(f"train/{name}" for name in numbered(10)), "test/t.png"])
    assert export(photos, out, kind="yolo") == 0
    assert Counter((before := sides(out)).values()) == {"train": 8, "val": 2, "test": 1}
    add_photos(photos, ["loose.png"], 50)
    assert export(photos, out, kind="yolo") == 0
    assert sides(out).items() > before.items() and before["t"] == "test"


COPIES = {
    "same.png": lambda picture: picture,
    "encoded.jpg": lambda picture: picture,
    "small.jpg": lambda picture: picture.resize((80, 60)),
    "bright.png": lambda picture: ImageEnhance.Brightness(picture).enhance(1.3),
    "cropped.png": lambda picture: picture.crop((10, 4, 154, 112)),
    "turned.png": lambda picture: picture.rotate(3, Image.Resampling.BILINEAR),
}


@pytest.mark.parametrize("ending", COPIES)
def test_copies_share_a_side(photos, out, ending):
    pictures = {f"a{n}.png": scene(n) for n in range(10)}
    add_photos(photos, pictures | {f"z{n}-{ending}": COPIES[ending](scene(n)) for n in range(10)})
    assert export(photos, out, "--val", 0.5) == 0
    found, tag = sides(out), ending.partition(".")[0]
    assert [found[f"a{n}"] for n in range(10)] == [found[f"z{n}-{tag}"] for n in range(10)]
    assert len(held_out(out)) == 10


@pytest.mark.parametrize("step", [2, 16])
@pytest.mark.parametrize("in_order", [True, False])
def test_a_slow_pan_shares_a_side(photos, out, step, in_order):
    wide = scene(99, WIDTH + 20 * step)
    places = range(20) if in_order else np.random.default_rng(0).permutation(20).tolist()
    frames = [wide.crop((n * step, 0, n * step + WIDTH, HEIGHT)) for n in places]
    add_photos(photos, {f"f{n:02}.png": frame for n, frame in enumerate(frames)})
    add_photos(photos, numbered(10))
    assert export(photos, out) == 0
    assert len(held_out(out)) == 6 and all(stem.startswith("p") for stem in held_out(out))


def plain(seed, kind):
    random = np.random.default_rng(seed)
    ground = {"colour": random.integers(0, 256, 3), "noise": random.normal(0, 6, (120, 160, 3))}
    pixels = np.full((HEIGHT, WIDTH, 3), 90) + ground.get(kind, 0)
    picture = Image.fromarray((pixels % 256).astype(np.uint8))
    x = 20 + 3 * seed * (kind == "place")
    ImageDraw.Draw(picture).rectangle((x, 20, x + 40, 80), fill=(220, 60, 40))
    ImageDraw.Draw(picture).ellipse((100, 40, 150, 100), fill=(30, 40, 200))
    return picture


@pytest.mark.parametrize("kind", ["colour", "noise", "place"])
def test_plain_photos_that_merely_look_alike_are_split(photos, out, kind, capsys):
    add_photos(photos, {name: plain(n, kind) for n, name in enumerate(numbered(10))})
    assert export(photos, out, kind="yolo") == 0
    assert len(held_out(out)) == 2 and "copies" not in capsys.readouterr().out


def test_each_photo_is_compared_with_only_a_few_others(photos, out, monkeypatch):
    compared = []
    monkeypatch.setattr(inventory, "similarity", lambda *pair: compared.append(pair) or 0)
    add_photos(photos, numbered(60))
    assert export(photos, out, "--dry-run") == 0
    assert 60 <= len(compared) <= 7 * 60


def test_a_training_photo_whose_copy_is_held_out_joins_it_and_is_named(photos, out, capsys):
    add_photos(photos, {"train/a.png": scene(0), "train/b.png": scene(1), "val/c.jpg": scene(1)})
    assert export(photos, out) == 0
    assert sides(out) == {"a": "train", "b": "val", "c": "val"}
    assert "train/b.png (like val/c.jpg)" in capsys.readouterr().out


def smooth(seed):
    colours = np.random.default_rng(seed).integers(0, 256, (3, 4, 3), np.uint8)
    return Image.fromarray(colours).resize((WIDTH, HEIGHT))


def before_a_still_camera(seed):
    picture = scene(0)
    x, y = 10 + 25 * (seed % 5), 10 + 50 * (seed // 5)
    ImageDraw.Draw(picture).rectangle((x, y, x + 30, y + 30), fill=(255, 0, 0))
    return picture


@pytest.mark.parametrize("draw", [smooth, before_a_still_camera])
def test_smooth_photos_and_those_of_a_still_camera_are_split(photos, out, draw, capsys):
    add_photos(photos, {name: draw(n) for n, name in enumerate(numbered(10))})
    assert export(photos, out, kind="yolo") == 0
    assert len(held_out(out)) == 2 and "copies" not in capsys.readouterr().out


@pytest.mark.parametrize("step", [0, 3])
def test_filing_outweighs_near_copies_and_copies_that_would_empty_training(photos, out, step):
    wide = scene(99, WIDTH + 30)
    frames = [wide.crop((n * step, 0, n * step + WIDTH, HEIGHT)) for n in range(10)]
    add_photos(photos, {f"{'val' if n > 7 else 'train'}/f{n}.png": x for n, x in enumerate(frames)})
    assert export(photos, out, kind="yolo") == 0
    assert held_out(out) == {"f8", "f9"}


def test_a_class_folder_named_train_is_no_subset(photos, out):
    add_photos(photos, [f"{x}/{x}{n}.png" for x in ("bus", "car", "train") for n in range(4)])
    assert export(photos, out, "--val", 0.75) == 0
    assert len(held_out(out)) == 9
    assert export(photos, out.with_name("masks"), kind="png") == 0
    assert (out.with_name("masks") / "masks/train0.png").exists()


@pytest.mark.parametrize("pattern", ["{kind}/{stem}.png", "{stem}_{kind}.png"])
def test_masks_of_the_class_train_keep_it(photos, tmp_path, pattern, capsys):
    photos.mkdir()
    for seed, stem in enumerate("ab"):
        scene(seed).save(photos / f"{stem}.jpg")
        for x, kind in ((10, "bus"), (80, "train")):
            file = tmp_path / "masks" / pattern.format(kind=kind, stem=stem)
            file.parent.mkdir(parents=True, exist_ok=True)
            mask = Image.new("L", (WIDTH, HEIGHT))
            mask.paste(255, (x, 20, x + 40, 70))
            mask.save(file)
    assert main(["import", str(photos), "--from", str(tmp_path / "masks")]) == 0
    assert {item.name for item in LabelProject.open(photos).classes} == {"bus", "train"}
    assert "split" not in capsys.readouterr().out


def test_a_second_export_that_loses_more_than_a_few_photos_is_refused(photos, out):
    add_photos(photos, numbered(10))
    assert export(photos, out) == 0
    before = contents(out)
    for name in numbered(4):
        (photos / name).unlink()
    assert export(photos, out) == 2 and contents(out) == before
    assert export(photos, out, "--allow-fewer") == 0


@pytest.mark.parametrize(("count", "wanted"), [(2, 1), (3, 1), (10, 2), (12, 2), (50, 10)])
def test_the_share_is_met_and_shown_first(photos, out, count, wanted, capsys):
    add_photos(photos, numbered(count))
    assert export(photos, out) == 0
    assert len(held_out(out)) == wanted
    first = capsys.readouterr().out.splitlines()[0]
    assert first.startswith("Will export") and f"({count - wanted} train, {wanted} val)" in first


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 12), min_size=2, max_size=8), st.floats(0.01, 0.9), st.integers())
def test_no_split_of_the_groups_is_nearer_to_the_share(sizes, share, seed):
    groups = [tuple(f"{g}/{n}" for n in range(size)) for g, size in enumerate(sizes)]
    subsets = assign_subsets(groups, {}, {}, share, seed, rebalance=False)
    held, wanted = Counter(subsets.values())["val"], share * sum(sizes)
    sums = [sum(some) for n in range(1, len(sizes)) for some in combinations(sizes, n)]
    assert held in sums and abs(held - wanted) == min(abs(each - wanted) for each in sums)
    assert all(len({subsets[name] for name in group}) == 1 for group in groups)


def test_photos_keep_their_side_in_other_folders_and_formats(photos, tmp_path):
    add_photos(photos, numbered(10))
    assert export(photos, tmp_path / "first", "--val", 0.3, "--seed", 4) == 0
    before = sides(tmp_path / "first")
    for step, kind in enumerate(["yolo", "voc", "coco"], 1):
        add_photos(photos, numbered(10, 10 * step), 10 * step)
        assert export(photos, tmp_path / kind, kind=kind) == 0
        after = sides(tmp_path / kind)
        assert after.items() > before.items()
        assert len(held_out(tmp_path / kind)) == 3 * (step + 1)
        before = after


def test_a_renamed_photo_and_a_new_copy_keep_the_side(photos, out):
    add_photos(photos, numbered(10))
    export(photos, out)
    one, other = sorted(held_out(out))
    (photos / f"{one}.png").rename(photos / "renamed.png")
    add_photos(photos, {"copy.jpg": scene(int(other[1:]))})
    assert export(photos, out) == 0
    assert held_out(out) == {"renamed", other, "copy"}


def test_another_share_moves_few_photos_and_another_seed_draws_anew(photos, out, capsys):
    add_photos(photos, numbered(20))
    found = []
    for options in ([], ["--val", 0.5], ["--val", 0.1], ["--seed", 1], []):
        assert export(photos, out, *options) == 0
        found.append(held_out(out))
    usual, more, fewer, drawn, again = found
    assert [len(each) for each in found] == [4, 10, 2, 2, 2]
    assert usual < more > fewer != drawn == again
    assert "6 photos changed subset" in capsys.readouterr().out


def test_the_export_folder_remembers_the_split_of_a_read_only_project(photos, out, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr("divseg_engine.transfer.exporting.record.write_atomic", refuse)
    add_photos(photos, numbered(10))
    assert export(photos, out, "--seed", 3) == 0
    before = sides(out)
    add_photos(photos, numbered(20, 10), 10)
    assert export(photos, out) == 0
    assert sides(out).items() > before.items()


@pytest.mark.parametrize("kind", KINDS)
def test_the_split_of_an_export_by_the_first_release_is_kept(photos, out, kind):
    project = add_photos(photos, numbered(10))
    assert export(photos, out, "--val", 0.6, "--seed", 9, kind=kind) == 0
    before, marker = sides(out), out / ".divseg-export"
    marker.write_text(json.dumps({"files": json.loads(marker.read_text())["files"]}))
    (project.labels_folder / "export.record").unlink()
    add_photos(photos, numbered(5, 10), 10)
    assert export(photos, out) == 0
    assert sides(out).items() > before.items() and len(held_out(out)) == 6


def test_an_export_changes_no_label_file_and_a_dry_run_nothing(photos, out, tmp_path, capsys):
    add_photos(photos, numbered(5))
    before = contents(tmp_path)
    assert export(photos, out, "--dry-run") == 0
    assert contents(tmp_path) == before and not out.exists()
    told = capsys.readouterr().out
    assert export(photos, out) == 0
    assert capsys.readouterr().out.startswith(told) and contents(tmp_path).items() > before.items()


def test_a_damaged_record_of_the_split_is_named(photos, out, capsys):
    project = add_photos(photos, numbered(5))
    export(photos, out)
    (project.labels_folder / "export.record").write_text("<<<<<<< HEAD")
    assert export(photos, out) == 2
    assert "export.record" in capsys.readouterr().err


@pytest.mark.parametrize("copies", [0, 3])
def test_yolo_never_validates_on_its_training_photos(photos, out, copies, capsys):
    add_photos(photos, dict.fromkeys(numbered(1 + copies), scene(0)))
    assert export(photos, out, kind="yolo") == 2
    assert "--val 0" in capsys.readouterr().err and not out.exists()
    assert export(photos, out, "--val", 0, kind="yolo") == 0
    assert "val" not in yaml.safe_load((out / "data.yaml").read_text())


def test_yolo_is_refused_if_its_validation_photos_fail_while_it_is_written(photos, out):
    add_photos(photos, ["train/a.png", "train/b.png"])
    (photos / "val").mkdir()
    scene(5).resize((8, 60)).save(photos / "val/tiny.png")
    label(LabelProject.open(photos), "val/tiny.png", [], done=True)
    assert export(photos, out, kind="yolo") == 2
    shutil.rmtree(photos / "val")
    assert export(photos, out, kind="yolo") == 0
