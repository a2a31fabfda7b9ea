import re
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.core.files import listing
from divseg_engine.core.files.listing import EXPORT_MARKER, first_photo, list_photos, natural_key
from divseg_engine.formats.common.source import files_under
from divseg_engine.project.document import Document
from divseg_engine.project.labels.photo_labels import Status
from divseg_engine.project.project import LabelProject, locate_photo
from tests.project.labelled import (
    LEFT,
    RIGHT,
    contents,
    label,
    new_project,
    on_disk,
    read_only,
    write_noise,
)


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def labelled(folder, *names):
    """Each photo has one object, whose class is the photo's name."""
    project = new_project(folder, *names)
    for name in names:
        label(project, name, LEFT, name)
    return project


def owners(folder):
    scan = LabelProject.open(folder).scan()
    return {name: on_disk(folder, name)[0][0] for name in scan.summaries}


@given(st.lists(st.text("0019aA_ .é", max_size=6), unique=True))
def test_names_sort_by_their_words_and_numbers(stems):
    def words(name):
        parts = re.split("([0-9]+)", name.removesuffix(".jpg").casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], name

    names = [f"{stem}.jpg" for stem in stems]
    assert sorted(names, key=natural_key) == sorted(names, key=words)


def test_photos_are_listed_in_natural_order_with_subfolders(tmp_path):
    names = ["2.png", "10.JPG", "a.jpg", "a-1.jpg", "B.heic", "s2/1.png", "s2/t/1.png", "s10/1.png"]
    touch(tmp_path, *names, "notes.txt", "._a.jpg", ".git/x.png", "__MACOSX/a.jpg")
    touch(tmp_path, "out/1.png", f"out/{EXPORT_MARKER}", "divseg-labels/x.png")
    assert list_photos(tmp_path) == names == sorted({*names}, key=natural_key)
    assert first_photo(tmp_path) == names[0]


def test_an_import_skips_the_same_litter_as_the_photo_list(tmp_path):
    touch(tmp_path, "a.png", "._a.png", "@eaDir/a.png/thumb.png", "$RECYCLE.BIN/b.png")
    assert files_under(tmp_path, {".png"}) == [tmp_path / "a.png"]


@given(st.lists(st.text("0129aAb-_. é²", max_size=5), min_size=1, unique=True))
def test_the_first_photo_is_the_first_of_the_list(tmp_path_factory, stems):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(listing, "_entries", lambda _: ([f"{stem}.png" for stem in stems], []))
        folder = tmp_path_factory.getbasetemp()
        assert first_photo(folder) == list_photos(folder)[0]


def test_links_in_a_circle_list_each_photo_once(tmp_path):
    touch(tmp_path, "p/s/a.png", "outside/b.png")
    try:
        for link, target in (("s/up", "p"), ("again", "p/s"), ("me", "p/me"), ("t", "outside")):
            (tmp_path / "p" / link).symlink_to(tmp_path / target, target_is_directory=True)
            (tmp_path / "p" / link).readlink()  # Wine reports a link that it has not made
    except OSError:
        pytest.skip("this user may not make links")
    assert list_photos(tmp_path / "p") == ["s/a.png", "t/b.png"]


def test_a_scan_gives_each_status(tmp_path):
    project = new_project(tmp_path, "a.png", "b.png", "c.png")
    label(project, "a.png")
    empty = Document.open(project, "b.png")
    empty.set_done(True)
    empty.save()
    states = {name: s.status(project.classes) for name, s in project.scan().summaries.items()}
    assert states == {"a.png": Status.STARTED, "b.png": Status.DONE}


def test_labels_follow_a_renamed_and_a_moved_photo(tmp_path):
    labelled(tmp_path, "a.png", "s/b.png", "c.png")
    (tmp_path / "a.png").rename(tmp_path / "s" / "z.png")
    (tmp_path / "s").rename(tmp_path / "t")
    assert owners(tmp_path) == {"t/z.png": "a.png", "t/b.png": "s/b.png", "c.png": "c.png"}


@pytest.mark.parametrize("suffix", ["png", "bmp"])
def test_labels_follow_photos_that_trade_names(tmp_path, suffix):
    a, b, c, d = (f"{stem}.{suffix}" for stem in "abcd")
    labelled(tmp_path, a, b, c)
    for old, new in ((c, d), (b, c), (a, b), (d, a)):
        (tmp_path / old).rename(tmp_path / new)
    assert owners(tmp_path) == {b: a, c: b, a: c}


def test_a_new_photo_under_an_old_name_does_not_get_its_labels(tmp_path):
    labelled(tmp_path, "a.png")
    (tmp_path / "a.png").rename(tmp_path / "b.png")
    write_noise(tmp_path / "a.png", seed=7)
    assert owners(tmp_path) == {"b.png": "a.png"}


def test_a_copy_does_not_take_the_originals_labels(tmp_path):
    labelled(tmp_path, "b.png")
    shutil.copy(tmp_path / "b.png", tmp_path / "a.png")
    assert owners(tmp_path) == {"b.png": "b.png"}


def test_labels_wait_for_a_photo_that_is_gone(tmp_path):
    folder = tmp_path / "photos"
    project = labelled(folder, "a.png", "b.png")
    (folder / "a.png").rename(tmp_path / "away.png")
    assert project.scan().orphans == ["a.png"]
    (tmp_path / "away.png").rename(folder / "back.png")
    assert owners(folder) == {"b.png": "b.png", "back.png": "a.png"}


def test_labels_follow_in_a_read_only_folder(tmp_path):
    project = labelled(tmp_path, "a.png")
    (tmp_path / "a.png").rename(tmp_path / "b.png")
    with read_only(tmp_path):
        assert project.scan().followed == {"a.png": "b.png"}
        assert project.read("b.png").objects[0].mask.box == LEFT


def trade_names(folder):
    for old, new in (("a", "t"), ("b", "a"), ("t", "b")):
        (folder / f"{old}.png").rename(folder / f"{new}.png")


def class_names(project, name):
    return [project.classes[item.class_id].name for item in project.read(name).objects]


def test_listing_and_reading_move_no_file(tmp_path):
    labelled(tmp_path, "a.png", "b.png", "c.png")
    trade_names(tmp_path)
    (tmp_path / "c.png").rename(tmp_path / "d.png")
    before, project = contents(tmp_path), LabelProject.open(tmp_path)
    found = {name: class_names(project, name) for name in project.photos()}
    assert found == {"a.png": ["b.png"], "b.png": ["a.png"], "d.png": ["c.png"]}
    assert contents(tmp_path) == before


def test_the_first_write_moves_the_files_and_other_readers_keep_up(tmp_path):
    labelled(tmp_path, "a.png", "b.png")
    trade_names(tmp_path)
    first, second, reader = (LabelProject.open(tmp_path) for _ in range(3))
    assert first.photos() == second.photos() == reader.photos()
    label(first, "a.png", RIGHT, "one")
    label(second, "b.png", RIGHT, "two")
    assert not LabelProject.open(tmp_path).scan().followed
    assert class_names(reader, "a.png") == ["b.png", "one"]
    assert class_names(reader, "b.png") == ["a.png", "two"]


def test_a_single_photo_finds_the_project_that_holds_its_labels(tmp_path):
    labelled(tmp_path, "s/a.png")
    write_noise(tmp_path / "new" / "b.png")
    assert locate_photo(tmp_path / "s" / "a.png") == (tmp_path, "s/a.png")
    assert locate_photo(tmp_path / "new" / "b.png") == (tmp_path / "new", "b.png")
