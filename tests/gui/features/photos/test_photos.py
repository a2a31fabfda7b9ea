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


def test_the_list_shows_each_photos_state_and_the_progress(drawer):
    photos = drawer.window.panels.photos
    paint_object(drawer)
    assert name_after(drawer, "Shift+D") == "b.png"
    drawer.drag(ON_DISC)
    drawer.settle()
    assert titles(photos.list) == ["a.png, 1 object", "b.png, Started", "c.png, New"]
    assert photos.progress.text() == "1 of 3 done"
    assert photos.list.describe(2).picture.width() == 128
    assert [name_after(drawer, "N") for _ in range(2)] == ["c.png", "b.png"]


def test_filters_narrow_the_list_and_the_steps(drawer):
    photos = drawer.window.panels.photos
    assert name_after(drawer, "D", "Ctrl+D", "A") == "a.png"
    choose(photos.filter.menu(), "Not done")
    assert name_after(drawer, "D") == "c.png"
    choose(photos.filter.menu(), "All photos")
    drawer.press("/")
    type_text(drawer, "B.p")
    assert titles(photos.list) == ["b.png, Done"]
    assert name_after(drawer, "Return") == "b.png"
    assert drawer.canvas.hasFocus()


def test_a_click_opens_a_photo_and_leaves_the_keys_with_the_canvas(drawer):
    click_row(drawer, drawer.window.panels.photos.list, 2)
    assert name_after(drawer) == "c.png"
    assert drawer.canvas.hasFocus()


def test_the_next_photo_is_ready_before_it_is_asked_for(drawer):
    drawer.press("D")
    assert drawer.document.name == "b.png"


def test_edit_undo_and_a_walk_leave_the_disk_as_the_screen(drawer):
    paint_object(drawer)
    drawer.drag(ON_DISC)
    drawer.settle()
    assert name_after(drawer, "Ctrl+Z", "D", "A") == "a.png"
    assert len(drawer.document.objects) == 1 and not drawer.document.unfinished
    assert disk_equals_screen(drawer)
    drawer.press("Ctrl+Shift+Z")
    assert drawer.document.unfinished and disk_equals_screen(drawer)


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


def test_a_folder_without_photos_leaves_the_open_one(drawer, tmp_path):
    (tmp_path / "empty").mkdir()
    said = []
    drawer.session.messages.warned.connect(said.append)
    drawer.open(tmp_path / "empty")
    assert "holds no photos" in said[0] and drawer.document.name == "a.png"


def test_a_single_photo_is_saved_like_a_folders(user, folder):
    user.open(folder / "b.png")
    paint_object(user)
    assert disk_equals_screen(user)
    assert (folder / "divseg-labels" / "b.png.json").is_file()


def test_labels_follow_a_photo_that_is_moved_while_it_is_open(drawer, folder):
    paint_object(drawer)
    drawer.settle()
    (folder / "sub").mkdir()
    (folder / "a.png").rename(folder / "sub" / "z.png")
    assert name_after(drawer, "F5") == "sub/z.png"
    assert len(drawer.document.objects) == 1 and disk_equals_screen(drawer)


def test_a_renamed_first_photo_opens_with_its_labels(drawer, folder):
    paint_object(drawer)
    drawer.settle()
    drawer.session.opener.close_project()
    (folder / "a.png").rename(folder / "0.png")
    drawer.open(folder)
    assert (drawer.document.name, len(drawer.document.objects)) == ("0.png", 1)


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
