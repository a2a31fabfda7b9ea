import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from divseg_engine import Segmenter
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import DISC, PHOTO, RADIUS, SCRIBBLES, run, save
from tests.measures import iou
from tests.transfer.projects import pixels, read_json

SOFT_DISC = (1 / (1 + np.exp((RADIUS - 28) / 4))).astype(np.float32)


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    save(Path("a.png"), PHOTO)
    save(Path("s.png"), SCRIBBLES)


def proposals(folder="out"):
    record = read_json(Path(folder, "proposals.json"))
    images = [pixels(Path(folder, item["file"])) for item in record["proposals"]]
    assert all(np.isin(image, (0, 255)).all() for image in images)
    masks = [image > 0 for image in images]
    assert [mask.sum() for mask in masks] == [item["area"] for item in record["proposals"]]
    assert all((smaller <= larger).all() for smaller, larger in pairwise(masks))
    return masks


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("", {}),
        ("-m 1", {"m": 1}),
        ("-m 3 --lambda 0.5 --measure linear", {"m": 3, "lam": 0.5, "measure": "linear"}),
        ("--measure power --power 2 --spread 3", {"measure": "power", "power": 2, "spread": 3}),
    ],
)
def test_the_files_hold_what_the_library_proposes(options, arguments):
    assert run(f"segment a.png --scribbles s.png {options} --out out") == 0
    expected = Segmenter(PHOTO).propose(SCRIBBLES, **arguments)
    assert np.array_equal(proposals(), list(expected.masks))
    assert read_json(Path("out/proposals.json"))["default"] == expected.default
    assert pixels(Path("out/gallery.png")).ndim == 3


@pytest.mark.parametrize(
    "options",
    [
        "--box 32,16,96,80",
        "--box 32 16 96 80",
        "--click 60,48 --click 70,40",
        "--probability p.png",
        "--probability p.tif --scribbles s.png",
        "--probability classes.npy --class-index 1",
        "--previous mask.png",
        "--scribbles s.png --model superpixel",
    ],
)
def test_every_way_of_marking_finds_the_object(options):
    save(Path("p.png"), (SOFT_DISC * 65535).astype(np.uint16))
    save(Path("p.tif"), SOFT_DISC)
    save(Path("mask.png"), DISC)
    np.save("classes.npy", [1 - SOFT_DISC, SOFT_DISC])
    assert run(f"segment a.png {options} --out out") == 0
    assert max(iou(mask, DISC) for mask in proposals()) > 0.85


def test_fewer_proposals_leave_none_of_the_last_run():
    for m in (4, 2):
        run(f"segment a.png --scribbles s.png -m {m} --out out")
    assert sorted(path.name for path in Path("out").iterdir()) == [
        *("gallery.png", "proposal-1.png", "proposal-2.png", "proposals.json")
    ]


def test_a_draft_goes_to_the_project_that_holds_the_photo():
    for name in ("b.png", "c.png"):
        save(Path("set/inner", name), PHOTO)
    assert run("segment set/inner/b.png --scribbles s.png --drafts --class disc") == 0
    project = LabelProject.open(Path("set/inner"))
    [draft] = project.read("b.png").objects
    assert draft.draft and project.classes[draft.class_id].name == "disc"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("gone.jpg --scribbles s.png", "gone.jpg: no such file"),
        ("text.jpg --scribbles s.png", "text.jpg: not an image"),
        (f"{'n' * 300}.jpg --scribbles s.png", "nnn.jpg: "),
        ("a.png --scribbles gone.png", "gone.png: no such file"),
        ("a.png --scribbles small.png", "small.png: its size is 128x50, but the photo's is 128x96"),
        ("a.png --scribbles red.png", "red.png: it has no object stroke"),
        ("a.png", "nothing marks the object"),
        ("a.png --scribbles s.png -m 0", "from 1 to 16"),
        ("a.png --scribbles s.png -m 17", "from 1 to 16"),
        ("a.png --scribbles s.png --lambda -1", "--lambda: '-1'"),
        ("a.png --scribbles s.png --lambda nan", "--lambda: 'nan'"),
        ("a.png --scribbles s.png --power 2", "--measure power"),
        ("a.png --scribbles s.png --model deep", "divseg model download"),
        ("a.png --box 1,2,3", "not 4 numbers"),
        ("a.png --box 500,500,600,600", "box"),
        ("a.png --click -1,5", "outside"),
        ("a.png --probability two.npy", "from 0 to 1 with --class-index"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(capfd, options, cause):
    Path("text.jpg").write_text("no photo")
    save(Path("small.png"), SCRIBBLES[:50])
    save(Path("red.png"), SCRIBBLES & 2)
    np.save("two.npy", [SOFT_DISC] * 2)
    assert run(f"segment {options} --out out") == 2
    [line] = capfd.readouterr().err.splitlines()
    assert cause in line and not Path("out").exists()


def test_help_and_version(capsys):
    for command in ("", "segment", "prepare", "model", "model download", "import", "export"):
        assert run(f"{command} --help") == 0
        assert capsys.readouterr().out.startswith(f"usage: divseg {command}")
    assert run("--version") == 0
    assert capsys.readouterr().out.startswith("divseg 0.")


def test_the_command_needs_no_display_and_loads_no_qt():
    script = (
        "import sys; from divseg_gui.launch import main; status = main();"
        "sys.exit(status or [name for name in sys.modules if 'PySide' in name] or 0)"
    )
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    environment |= {"PYTHONIOENCODING": "ascii"}
    words = ["segment", "a.png", "--scribbles", "s.png", "--out", "药品"]
    subprocess.run([sys.executable, "-c", script, *words], env=environment, check=True)
    assert len(proposals("药品")) == 5
