"""`divseg segment` replaces only its own files, and its results pass for no photos."""

import json
from pathlib import Path

import pytest
from PIL import Image

from divseg_engine import Project
from divseg_engine.cli.main import main
from divseg_engine.jobs.segmenting import result_folder
from tests.cli.scenes import PHOTO, run, save

ONE = "segment p/a.jpg --click 64,48 --model basic --out"
ALL = "segment p --click 64,48 --model basic --jobs 1 --out"


@pytest.fixture(autouse=True)
def photo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(Path("p/a.jpg"), PHOTO)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("command", [f"{ONE} out/a", f"{ALL} out", f"{ALL} out --redo"])
@pytest.mark.parametrize("name", ["gallery.png", "proposal-2.png", "proposals.json"])
def test_a_file_of_the_users_is_not_replaced(command, name, capsys):
    Path("out/a").mkdir(parents=True)
    Path("out/a", name).write_bytes(b'{"proposals": ["mine"]}')
    assert run(command) == 2
    assert name in capsys.readouterr().err
    assert contents("out/a") == {name: b'{"proposals": ["mine"]}'}


def test_a_result_that_was_edited_is_neither_replaced_nor_deleted():
    assert run(f"{ONE} out") == 0
    edited = save(Path("out/proposal-4.png"), PHOTO).read_bytes()
    before = contents("out")
    assert run(f"{ONE} out") == 2
    assert contents("out") == before
    assert run(f"{ONE} out -m 2") == 0
    assert contents("out")["proposal-4.png"] == edited and "proposal-5.png" not in contents("out")


def test_results_of_version_0_1_are_replaced_and_not_listed():
    assert run(f"{ONE} p/a") == 0
    record = json.loads(Path("p/a/proposals.json").read_text())
    record.pop("sha256", None)
    Path("p/a/proposals.json").write_text(json.dumps(record))
    assert Project.open("p").photos() == ["a.jpg"]
    assert run(f"{ONE} p/a -m 2") == 0
    assert len(contents("p/a")) == 4


@pytest.mark.parametrize("written", [0, 1, 3])
def test_a_run_that_was_stopped_while_it_saved_can_be_repeated(monkeypatch, written):
    assert run(f"{ALL} out --spread 3") == 0
    left, write = iter(range(written)), result_folder.write_atomic

    def stopping(path, content):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(result_folder, "write_atomic", stopping)
        assert run(f"{ALL} out") == 130
    assert run(f"{ALL} out") == 0
    assert len(contents("out/a")) == 7


@pytest.mark.parametrize("command", [f"{ONE} p/a", f"{ONE} p", f"{ALL} p/a"])
def test_results_are_not_listed_and_photos_beside_them_are(command):
    assert run(command) == 0
    save(Path("p/a/b.jpg"), PHOTO)
    save(Path("p/other/gallery.png"), PHOTO)
    assert Project.open("p").photos() == ["a.jpg", "a/b.jpg", "other/gallery.png"]


@pytest.mark.parametrize(("source", "out"), [("p/a.jpg", "out/a"), ("p", "out")])
def test_results_hold_no_path_and_no_metadata(tmp_path, source, out):
    exif = Image.Exif()
    exif[0x013B] = "Some Owner"
    exif.get_ifd(0x8825)[2] = (48.0, 8.0, 1.0)
    Image.fromarray(PHOTO).save("p/a.jpg", exif=exif, comment="Some Owner")
    options = f"--click 64,48 --model basic --out {out}".split()
    assert main(["segment", str(tmp_path / source), *options]) == 0
    for name, content in contents("out/a").items():
        assert tmp_path.name.encode() not in content and b"Some Owner" not in content
        if name.endswith(".png"):
            with Image.open(Path("out/a", name)) as image:
                assert not image.getexif() and not image.info
