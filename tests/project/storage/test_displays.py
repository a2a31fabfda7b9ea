import json

import pytest
from hypothesis import given

from divseg_engine.imaging.display import Display
from divseg_engine.project.project import LabelProject
from divseg_engine.project.storage.store import SaveError
from tests.project.labelled import contents, label, new_project, read_only
from tests.project.malformed import damaged_tree

BRIGHT, FALSE_COLOUR = Display(brightness=0.5), Display((2, None, 0), True, -0.25, 1)


def displays(folder):
    project = LabelProject.open(folder)
    return [project.photo(name).display for name in project.photos()]


def test_a_photos_own_display_overrides_the_folders(tmp_path):
    project = new_project(tmp_path, "a.png", "b.png", "c.png")
    project.set_display("c.png", BRIGHT)
    project.set_display(None, FALSE_COLOUR)
    project.set_display("a.png", BRIGHT)
    project.set_display("b.png", Display())
    assert displays(tmp_path) == [BRIGHT, Display(), FALSE_COLOUR]
    project.set_display(None, Display())
    assert displays(tmp_path) == [Display()] * 3


def test_it_follows_the_photo_and_changes_no_other_file(tmp_path):
    project = new_project(tmp_path, "a.png", "b.png")
    label(project, "a.png")
    before = contents(tmp_path)
    project.set_display("a.png", BRIGHT)
    assert [path.name for path, _ in contents(tmp_path).items() - before.items()] == [
        "display.settings"
    ]
    (tmp_path / "a.png").rename(tmp_path / "z.png")
    assert displays(tmp_path) == [Display(), BRIGHT]


def test_two_windows_keep_each_others_choices(tmp_path):
    first, second = new_project(tmp_path, "a.png", "b.png"), LabelProject.open(tmp_path)
    assert not second.photo("a.png").display
    first.set_display("a.png", BRIGHT)
    second.set_display("b.png", FALSE_COLOUR)
    assert (second.photo("a.png").display, first.photo("b.png").display) == (BRIGHT, FALSE_COLOUR)


def test_it_moves_with_the_labels_of_a_read_only_folder(tmp_path):
    project = new_project(tmp_path / "photos")
    project.set_display("a.png", BRIGHT)
    with read_only(tmp_path / "photos"), pytest.raises(SaveError):
        project.set_display("a.png", FALSE_COLOUR)
    project.keep_labels_in(tmp_path)
    assert displays(tmp_path / "photos") == [BRIGHT]


def test_a_damaged_file_stops_nothing(tmp_path):
    project = new_project(tmp_path)
    project.set_display("a.png", FALSE_COLOUR)
    file = project.labels_folder / "display.settings"

    @given(damaged_tree(json.loads(file.read_bytes())))
    def check(tree):
        file.write_text(json.dumps(tree))
        assert LabelProject.open(tmp_path).photo("a.png").pixels().shape == (24, 32, 3)
        project.set_display("a.png", BRIGHT)
        assert displays(tmp_path) == [BRIGHT]

    check()
