import shutil

from divseg_engine.imaging.photo import Photo
from tests.gui.labelling import (
    choose,
    click_row,
    disk_equals_screen,
    paint_object,
    titles,
    type_text,
)
from tests.gui.scenes import ON_DISC, write_photo


def name_after(user, *keys):
    user.press(*keys)
    user.settle()
    return user.document.name


def test_the_list_shows_each_photos_state_and_the_progress(labeller):
    photos = labeller.window.panels.photos
    paint_object(labeller)
    assert name_after(labeller, "Shift+D") == "b.png"
    labeller.drag(ON_DISC)
    labeller.settle()
    assert titles(photos.list) == ["a.png, 1 object", "b.png, Started", "c.png, New"]
    assert photos.progress.text() == "1 of 3 done"
    assert photos.list.describe(2).picture.width() == 128
    assert [name_after(labeller, "N") for _ in range(2)] == ["c.png", "b.png"]


def test_filters_narrow_the_list_and_the_steps(labeller):
    photos = labeller.window.panels.photos
    assert name_after(labeller, "D", "Ctrl+D", "A") == "a.png"
    choose(photos.filter.menu(), "Not done")
    assert name_after(labeller, "D") == "c.png"
    choose(photos.filter.menu(), "All photos")
    labeller.press("/")
    type_text(labeller, "B.p")
    assert titles(photos.list) == ["b.png, Done"]
    assert name_after(labeller, "Return") == "b.png"
    assert labeller.canvas.hasFocus()


def test_a_click_opens_a_photo_and_leaves_the_keys_with_the_canvas(labeller):
    click_row(labeller, labeller.window.panels.photos.list, 2)
    assert name_after(labeller) == "c.png"
    assert labeller.canvas.hasFocus()


def test_the_next_photo_is_ready_before_it_is_asked_for(labeller):
    labeller.press("D")
    assert labeller.document.name == "b.png"


def test_edit_undo_and_a_walk_leave_the_disk_as_the_screen(labeller):
    paint_object(labeller)
    labeller.drag(ON_DISC)
    labeller.settle()
    assert name_after(labeller, "Ctrl+Z", "D", "A") == "a.png"
    assert len(labeller.document.objects) == 1 and not labeller.document.unfinished
    assert disk_equals_screen(labeller)
    labeller.press("Ctrl+Shift+Z")
    assert labeller.document.unfinished and disk_equals_screen(labeller)


def test_a_bad_file_is_named_and_passed_over(user, folder):
    (folder / "0.jpg").touch()
    (folder / "a2.png").write_bytes((folder / "a.png").read_bytes()[:500])
    said = []
    user.session.messages.warned.connect(said.append)
    user.open(folder)
    assert (user.document.name, name_after(user, "D")) == ("a.png", "b.png")
    assert "0.jpg" in said[0] and "a2.png" in said[1]
    assert titles(user.window.panels.photos.list)[2] == "a2.png, Unreadable"
    write_photo(folder / "a2.png", 7)
    name_after(user, "F5")
    assert titles(user.window.panels.photos.list)[2] == "a2.png, New"


def test_a_folder_without_photos_leaves_the_open_one(labeller, tmp_path):
    (tmp_path / "empty").mkdir()
    said = []
    labeller.session.messages.warned.connect(said.append)
    labeller.open(tmp_path / "empty")
    assert "holds no photos" in said[0] and labeller.document.name == "a.png"


def test_a_single_photo_is_saved_like_a_folders(user, folder):
    user.open(folder / "b.png")
    paint_object(user)
    assert disk_equals_screen(user)
    assert (folder / "divseg-labels" / "b.png.json").is_file()


def test_labels_follow_a_photo_that_is_moved_while_it_is_open(labeller, folder):
    paint_object(labeller)
    labeller.settle()
    (folder / "sub").mkdir()
    (folder / "a.png").rename(folder / "sub" / "z.png")
    assert name_after(labeller, "F5") == "sub/z.png"
    assert len(labeller.document.objects) == 1 and disk_equals_screen(labeller)


def test_a_renamed_first_photo_opens_with_its_labels(labeller, folder):
    paint_object(labeller)
    labeller.settle()
    labeller.session.opener.close_project()
    (folder / "a.png").rename(folder / "0.png")
    labeller.open(folder)
    assert (labeller.document.name, len(labeller.document.objects)) == ("0.png", 1)


def test_only_the_rows_in_view_are_read(user, folder, monkeypatch):
    for number in range(200):
        shutil.copy(folder / "a.png", folder / f"{number}.png")
    read, load = [], Photo.thumbnail
    monkeypatch.setattr(Photo, "thumbnail", lambda *a: read.append(a) or load(*a))
    user.open(folder)
    assert user.window.panels.photos.list.count == 203
    assert 0 < len(read) < 20


def test_a_long_folder_name_cannot_cut_the_count_short(user, tmp_path):
    (tmp_path / "photos/train2017").mkdir(parents=True)
    write_photo(tmp_path / "photos/train2017/a.png")
    user.open(tmp_path / "photos")
    paint_object(user)
    user.settle()
    assert titles(user.window.panels.photos.list) == ["a.png, 1 object · train2017"]
