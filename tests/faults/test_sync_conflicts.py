"""The two versions that a sync service or git leaves are named as such, and can be merged."""

import shutil
import subprocess

import pytest

from divseg_engine import InputError, Project
from divseg_engine.cli.main import main
from divseg_engine.project import project as internal
from divseg_engine.project.document import Document
from tests.faults.test_changed_photos import exported
from tests.project.labelled import (
    LEFT,
    MIDDLE,
    RIGHT,
    block,
    contents,
    label,
    new_project,
    polygon,
    write_noise,
)

COPY_NAMES = [
    "{} (Ann's conflicted copy 2026-01-02).json",  # Dropbox
    "{} (Copie en conflit de PC-2 2026-01-02).json",
    "{}-DESKTOP-4F2A.json",  # OneDrive
    "{}.sync-conflict-20260102-101112-ABCDEFG.json",  # Syncthing
    "{} (conflicted copy 2026-01-02 101112).json",  # Nextcloud
    "{}_conflict-20260102-101112.json",  # ownCloud
    "{} 2.json",  # iCloud
    "{} (1).json",  # Google Drive
    "{}[Conflict].json",
    "{}.json.conflict1",  # rclone
]


@pytest.fixture
def copies(tmp_path):
    """Two copies of one project, each with a cat in both photos."""
    here = new_project(tmp_path / "here", "a.png", "b.png")
    label(here, "a.png", LEFT, "cat"), label(here, "b.png", LEFT, "cat")
    shutil.copytree(here.folder, tmp_path / "there")
    return here, internal.LabelProject.open(tmp_path / "there")


def sync(here, there, pattern="{} (1).json"):
    """Bring over each file that differs as a conflict copy."""
    for source in there.labels_folder.glob("*.json"):
        target = here.labels_folder / source.name
        if not target.exists():
            shutil.copy(source, target)
        elif target.read_bytes() != source.read_bytes():
            shutil.copy(source, target.with_name(pattern.format(source.stem)))


def found(folder, photo="a.png"):
    objects = Project.open(folder).objects(photo, drafts=True)
    return sorted(
        (x.class_name, x.box, "draft") if x.draft else (x.class_name, x.box) for x in objects
    )


def merge(project):
    return main(["resolve", str(project.folder), "--merge"])


@pytest.mark.parametrize("pattern", [*COPY_NAMES, "a (conflicted copy 2026-01-02).png.json"])
def test_a_copy_of_a_label_file_is_named_and_can_be_merged(copies, tmp_path, capsys, pattern):
    here, there = copies
    label(here, "a.png", MIDDLE, "cat"), label(there, "a.png", RIGHT, "cat")
    sync(here, there, pattern)
    before = contents(here.labels_folder)
    assert exported(here.folder, tmp_path / "out") == ["b.png"]
    said = "".join(capsys.readouterr())
    assert f"conflict copy “{pattern.format('a.png')}”" in said and "is gone" not in said
    with pytest.raises(InputError, match="conflict copy"):
        Project.open(here.folder).add_drafts("a.png", block(LEFT).to_array(), "dog", source="net")
    assert before.items() <= contents(here.labels_folder).items()
    assert merge(here) == 0
    assert found(here.folder) == [("cat", LEFT), ("cat", MIDDLE), ("cat", RIGHT)]
    assert len(list(here.labels_folder.glob("*.bak"))) == 2


@pytest.mark.parametrize("pattern", COPY_NAMES)
def test_two_classes_with_one_id_stay_apart(copies, tmp_path, capsys, pattern):
    here, there = copies
    for project in copies:
        write_noise(project.folder / "c.png", 5)
    label(here, "a.png", MIDDLE, "dog")
    label(there, "a.png", RIGHT, "bird"), label(there, "c.png", RIGHT, "bird")
    sync(here, there, pattern)
    assert main(["export", str(here.folder), "--format", "coco", "--out", str(tmp_path / "x")]) == 2
    assert f"conflict copy “{pattern.format('project')}”" in capsys.readouterr().err
    assert merge(here) == 0
    assert found(here.folder) == [("bird", RIGHT), ("cat", LEFT), ("dog", MIDDLE)]
    assert found(here.folder, "c.png") == [("bird", RIGHT)]


def test_a_merge_holds_verdicts_and_takes_the_later_form_of_an_object(copies):
    here, there = copies
    masks = [block(box).to_array() for box in (MIDDLE, RIGHT)]
    for project in copies:
        Project.open(project.folder).add_drafts("a.png", masks, "cat", source="net")
    mine, theirs = (Document.open(project, "a.png") for project in copies)
    mine.accept_drafts([2]), mine.save()
    theirs.reject_drafts([3]), theirs.touch_up(1, polygon((2, 12, 10, 20))), theirs.save()
    sync(here, there)
    assert merge(here) == 0
    assert found(here.folder) == [("cat", (2, 2, 10, 20)), ("cat", MIDDLE)]
    assert Project.open(here.folder).add_drafts("a.png", masks, "cat", source="net") == 0


def test_a_copy_follows_its_renamed_photo(copies):
    here, there = copies
    label(there, "a.png", RIGHT, "cat")
    sync(here, there)
    (here.folder / "a.png").rename(here.folder / "z.png")
    Project.open(here.folder).add_drafts("b.png", block(RIGHT).to_array(), "cat", source="net")
    assert merge(here) == 0
    assert found(here.folder, "z.png") == [("cat", LEFT), ("cat", RIGHT)]


def test_the_labels_of_photos_with_such_names_are_no_copies(tmp_path):
    names = ["a.png", "a (1).png", "a.png 2.png", "a (conflicted copy).png", "project 2.png"]
    project = new_project(tmp_path, *names, f"project {'x' * 220}.png")
    for name in project.photos():
        label(project, name)
    (tmp_path / "a (1).png").unlink()
    assert main(["resolve", str(tmp_path)]) == 0


def test_a_damaged_copy_is_named_and_nothing_changes(copies, capsys):
    here, _ = copies
    (here.labels_folder / "a.png 2.json").write_text("{ half")
    before = contents(here.folder)
    assert merge(here) == 2
    assert "a.png 2.json" in capsys.readouterr().err and contents(here.folder) == before


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.parametrize("style", [[], ["--diff3"]])
def test_gits_conflict_markers_are_named_and_can_be_merged(copies, tmp_path, capsys, style):
    here, there = copies
    base = shutil.copytree(here.labels_folder, tmp_path / "base")
    label(here, "a.png", MIDDLE, "dog"), label(there, "a.png", RIGHT, "bird")
    label(there, "b.png", RIGHT, "bird")
    for name in ("a.png.json", "b.png.json", "project.json"):
        files = [folder / name for folder in (here.labels_folder, base, there.labels_folder)]
        subprocess.run(["git", "merge-file", *style, *files], check=False)
    assert main(["resolve", str(here.folder)]) == 2
    assert "git's conflict markers" in capsys.readouterr().err
    assert merge(here) == 0
    assert found(here.folder) == [("bird", RIGHT), ("cat", LEFT), ("dog", MIDDLE)]
    assert found(here.folder, "b.png") == [("bird", RIGHT), ("cat", LEFT)]
