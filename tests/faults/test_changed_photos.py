"""A labelled photo that is replaced stays flagged until a person settles it."""

import io
import json

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from divseg_engine import InputError, Project
from divseg_engine.cli.main import main
from tests.project.labelled import LEFT, RIGHT, block, contents, label, new_project, write_noise

ORIENTATION, ARTIST = 0x0112, 0x013B


def labelled(tmp_path, name):
    project = new_project(tmp_path / "photos", name, "other.png")
    label(project, name), label(project, "other.png")
    return project.folder


def exported(folder, out):
    main(["export", str(folder), "--format", "coco", "--out", str(out)])
    trees = [json.loads(path.read_bytes()) for path in out.rglob("instances*.json")]
    return sorted(image["file_name"].rpartition("/")[2] for x in trees for image in x["images"])


def with_exif(path, tags):
    """Put an EXIF segment into a JPEG, and leave its compressed pixels alone."""
    exif = Image.Exif()
    exif.update(tags)
    segment, data = exif.tobytes(), path.read_bytes()
    path.write_bytes(data[:2] + b"\xff\xe1" + (len(segment) + 2).to_bytes(2) + segment + data[2:])


# A BMP's replacement has the same length too.
@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.bmp"])
def test_a_replaced_photo_is_refused_everywhere_and_nothing_erases_that(tmp_path, capsys, name):
    folder = labelled(tmp_path, name)
    write_noise(folder / name, seed=9)
    label_file = folder / "divseg-labels" / f"{name}.json"
    before, project = label_file.read_bytes(), Project.open(folder)
    with pytest.raises(InputError, match="replaced"):
        project.add_drafts(name, block(RIGHT).to_array(), "dog", source="net")
    with pytest.raises(InputError, match="replaced"):
        project.objects(name)
    (tmp_path / "masks").mkdir()
    Image.fromarray(block(RIGHT).to_array()).save(tmp_path / "masks" / "a.png")
    main(["import", str(folder), "--from", str(tmp_path / "masks")])
    assert "replaced" in "".join(capsys.readouterr())
    assert exported(folder, tmp_path / "out") == ["other.png"]
    assert f"{name}: the photo was replaced" in "".join(capsys.readouterr())
    assert label_file.read_bytes() == before


def test_suggest_leaves_a_replaced_photo_alone(tmp_path, capsys):
    folder = labelled(tmp_path, "a.png")
    write_noise(folder / "a.png", seed=9)
    before = (folder / "divseg-labels/a.png.json").read_bytes()
    assert main(["suggest", str(folder), "--model", "basic", "--jobs", "1"]) == 2
    assert "a.png: the photo was replaced" in capsys.readouterr().err
    assert (folder / "divseg-labels/a.png.json").read_bytes() == before


def test_an_edit_of_metadata_alone_is_no_change(tmp_path):
    folder = labelled(tmp_path, "a.jpg")
    with_exif(folder / "a.jpg", {ARTIST: "someone"})
    info, buffer = PngImagePlugin.PngInfo(), io.BytesIO()
    info.add_text("Title", "a cat")
    Image.fromarray(Project.open(folder).image("other.png")).save(buffer, "PNG", pnginfo=info)
    (folder / "other.png").write_bytes(buffer.getvalue())
    assert main(["resolve", str(folder)]) == 0
    assert exported(folder, tmp_path / "out") == ["a.jpg", "other.png"]


def test_turning_a_photo_over_by_its_metadata_is_a_change(tmp_path):
    folder = labelled(tmp_path, "a.jpg")
    with_exif(folder / "a.jpg", {ORIENTATION: 3})
    assert exported(folder, tmp_path / "out") == ["other.png"]


def test_putting_the_photo_back_ends_the_flag(tmp_path):
    folder = labelled(tmp_path, "a.png")
    write_noise(folder / "a.png", seed=9)
    assert main(["resolve", str(folder)]) == 2
    write_noise(folder / "a.png", seed=0)
    assert len(Project.open(folder).objects("a.png")) == 1


def test_one_command_settles_many_photos(tmp_path, capsys):
    project = new_project(tmp_path, "a.png", "b.png", "c.png", "d.png")
    for name in project.photos():
        label(project, name)
    write_noise(tmp_path / "a.png", seed=7), write_noise(tmp_path / "b.png", seed=8)
    write_noise(tmp_path / "c.png", shape=(48, 64))
    before = contents(tmp_path)
    assert main(["resolve", str(tmp_path)]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 3 and contents(tmp_path) == before
    assert main(["resolve", str(tmp_path), "--drop-labels", "--photo", "b.png"]) == 0
    assert main(["resolve", str(tmp_path), "--keep-labels"]) == 0
    project = Project.open(tmp_path)
    boxes = [[item.box for item in project.objects(name)] for name in project.photos()]
    assert boxes == [[LEFT], [], [tuple(2 * np.array(LEFT))], [LEFT]]
    assert len(list(tmp_path.rglob("*.bak"))) == 3
