"""Archives are read within their limits, and write nowhere else."""

import io
import stat
import struct
import subprocess
import sys
import tempfile
import zipfile

import pytest
from hypothesis import given, settings

from divseg_engine.transfer.importing import archive
from tests.project.malformed import damaged_bytes
from tests.transfer.foreign import CAT, PETS, coco, labelme, scene, zipped
from tests.transfer.projects import contents

MEGABYTE = 2**20


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "deep/temporary").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield
    assert not list(folder.iterdir())


def declaring(data, size):
    """The archive, with every entry's size changed in its index."""
    head, *entries = data.split(b"PK\1\2")
    return b"PK\1\2".join([head, *(x[:20] + struct.pack("<I", size) + x[24:] for x in entries)])


def test_no_entry_leaves_its_place(desk, tmp_path):
    names = [
        "../b.json",
        "x/../../../c.json",
        "..\\..\\..\\d.json",
        f"{tmp_path}/e.json",
        "C:/f.json",
    ]
    stream = io.BytesIO(zipped(dict.fromkeys(["a.json", *names], labelme())))
    with zipfile.ZipFile(stream, "a") as packed:
        link = zipfile.ZipInfo("link")
        link.external_attr = (stat.S_IFLNK | 0o777) << 16
        packed.writestr(link, str(tmp_path))
        packed.writestr("link/g.json", "{}")
    desk.load({"x.zip": stream.getvalue()}, at="x.zip")
    assert desk.holds(PETS) and desk.said.count("would lie outside") == len(names)
    assert [name for name in contents(tmp_path) if "divseg-labels" not in name] in (
        ["photos/a.jpg", "source/x.zip"],
        ["source/x.zip", "photos/a.jpg"],
    )


def test_a_yaml_inside_names_nothing_outside(desk):
    yaml = f"path: {desk.source}\ntrain: images\nnames: [cat]"
    files = {"labels/a.txt": "0 .1 .1 .5 .1 .5 .5", "x.zip": zipped({"data.yaml": yaml})}
    desk.load(files, at="x.zip", status=2)
    assert "no label files" in desk.said


def test_an_empty_folder_gets_the_photos_too_and_loses_them_again(desk):
    desk.put({"x.zip": zipped({"train/a.jpg": scene(), "train/x.json": coco()})})
    assert desk.command("--from", desk.source / "x.zip", "--dry-run") == 0
    assert not contents(desk.photos)
    for _ in range(2):
        assert desk.command("--from", desk.source / "x.zip") == 0
        assert desk.holds(PETS, "train/a.jpg")
    assert desk.command("--undo") == 0 and not list(desk.photos.rglob("*.jpg"))


def test_a_folder_with_photos_gets_more_only_when_asked(desk):
    files = {"x.zip": zipped({"images/b.jpg": scene(4), "masks/b.png": CAT})}
    desk.load(files, at="x.zip", status=2)
    assert "--with-photos" in desk.said
    desk.load({}, "--with-photos", at="x.zip")
    (desk.source / "x.zip").unlink()
    assert desk.holds([("object", CAT)], "images/b.jpg") and desk.command("--undo") == 0
    assert (desk.photos / "images/b.jpg").exists()  # it may be the only copy now


@pytest.mark.parametrize(("encoding", "options"), [("utf-8", ()), ("gbk", ("--encoding", "gbk"))])
def test_names_whose_encoding_the_archive_does_not_state(desk, encoding, options):
    desk.add_photos("小狗.jpg")
    name = "小狗".encode(encoding)
    data = zipped({f"masks\\{'Q' * len(name)}.png": CAT}, zipfile.ZIP_STORED)
    desk.load({"x.zip": data.replace(b"Q" * len(name), name)}, *options, at="x.zip")
    assert desk.holds([("object", CAT)], "小狗.jpg")


SMALL = zipped({"a.json": labelme()})
FLAGS = SMALL.index(b"PK\1\2") + 8


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("x.zip", SMALL[:-30], "damaged or cut off"),
        ("x.zip", declaring(SMALL, 50), "damaged or cut off"),
        ("x.zip", declaring(SMALL, 1025 * MEGABYTE), "the limit is 1,024 MB"),
        ("x.zip", declaring(SMALL, 33 * MEGABYTE), "100 times its packed size"),
        (
            "x.zip",
            declaring(zipped({f"{n}.png": b"" for n in range(9)}), 30 * MEGABYTE),
            "it unpacks to 270 MB",
        ),
        ("x.zip", zipped({f"{n}.png": b"" for n in range(11)}), "11 entries"),
        ("x.zip", SMALL[:FLAGS] + b"\1" + SMALL[FLAGS + 1 :], "password"),
        ("x.zip", zipped({"a.json": "{}"}, zipfile.ZIP_BZIP2), "packed in a way"),
        ("x.zip", zipped({"a.json": "{}", "./a.json": "{}"}), "two of its entries"),
        ("x.zip", zipped({"inner.zip": SMALL}), "unpack it first"),
        ("x.tar.gz", b"\x1f\x8b", "only zip archives"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(desk, monkeypatch, name, data, cause):
    monkeypatch.setattr(archive, "MAX_ENTRIES", 10)
    desk.load({name: data}, at=name, status=2)
    assert cause in desk.said and name in desk.said


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux obeys a cap on memory")
def test_a_real_bomb_is_refused_under_a_cap_of_2_gb(desk):
    desk.add_photos("a.jpg")
    bomb = desk.photos.parent / "x.zip"
    with (
        zipfile.ZipFile(bomb, "w", zipfile.ZIP_DEFLATED) as packed,
        packed.open("a.json", "w") as entry,
    ):
        entry.write(b'{"shapes": [' + b"[]," * (32 * MEGABYTE) + b"[]]}")  # 2.4 GB of lists
    script = (
        "import resource, runpy; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); "
        "runpy.run_module('divseg_engine.cli', run_name='__main__')"
    )
    command = sys.executable, "-c", script, "import", desk.photos, "--from", bomb
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2 and "100 times its packed size" in result.stderr


def test_a_damaged_archive_is_read_or_refused(desk):
    desk.add_photos("a.jpg")

    @settings(max_examples=100)
    @given(damaged_bytes(SMALL))
    def check(data):
        desk.put({"x.zip": data})
        status = desk.command("--from", desk.source / "x.zip", "--dry-run")
        assert "Would import 2 objects" in desk.said if status == 0 else "x.zip" in desk.said

    check()
