import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication

from tests.gui.features.video.gestures import click_at, drag_along, hint, menu_at, settle, shown
from tests.gui.labelling import add_class, answer, choose, paint_object
from tests.project.tracks.drawn import make_clip, on_disk

ROWS = {1: "Addd?dd-", 2: "..dddddA"}
SHIFT = Qt.KeyboardModifier.ShiftModifier


@pytest.fixture
def editor(user, tmp_path):
    make_clip(tmp_path / "clip", *ROWS.values())
    user.open(tmp_path / "clip")
    user.session.messages.warned.connect(pytest.fail)
    return user


def test_a_range_stops_at_an_uncertain_draft_and_is_undone_and_redone(editor):
    click_at(editor, 2, 1)
    editor.click(editor.window.timeline.accept)
    assert shown(editor) == ROWS | {1: "AAAA?dd-"} and "Accepted 3 drafts" in hint(editor)
    editor.press("Ctrl+Z")
    assert shown(editor) == ROWS
    editor.press("Ctrl+Shift+Z")
    assert shown(editor)[1] == "AAAA?dd-"
    editor.press("D")
    assert shown(editor) and "elsewhere" not in hint(editor)


def test_a_marked_range_is_one_tracks_or_from_the_ruler_all_tracks(editor):
    drag_along(editor, 3, 5, 1, SHIFT)
    editor.press("Shift+A")
    assert shown(editor) == ROWS | {1: "AddAAAd-"}
    click_at(editor, 2, None, SHIFT)
    editor.press("Shift+A")
    assert shown(editor) == {1: "AdAAAAd-", 2: "..AAAAdA"}


def test_split_and_join_by_keys_and_quick_undos_keep_their_order(editor):
    click_at(editor, 4, 1)
    editor.press("Ctrl+K")
    split = ROWS | {1: "Addd....", 3: "....?dd-"}
    assert shown(editor) == split
    editor.press("Ctrl+J")
    assert QApplication.activePopupWidget().activeAction().text() == "Track 1 · cat"
    editor.press("Return")
    editor.activate()
    assert shown(editor) == ROWS
    editor.press("Ctrl+Z")
    assert shown(editor) == split
    editor.press("Ctrl+Shift+Z", "Ctrl+Z", "Ctrl+Z")
    assert shown(editor) == ROWS
    editor.press("Ctrl+Shift+Z", "Ctrl+Shift+Z", "Ctrl+Z")
    assert shown(editor) == split


def test_tracks_of_a_locked_class_are_not_joined(editor):
    click_at(editor, 4, 1)
    editor.press("Ctrl+K")
    split, classes = shown(editor), editor.session.classes
    classes.change(lambda each: each.flagged(each.named("cat").id, locked=True))
    editor.press("Ctrl+J", "Return")
    editor.activate()
    assert shown(editor) == split


def test_the_menu_ends_a_track_where_it_was_clicked_and_asks_about_accepted_masks(editor):
    for track in (1, 2):
        menu = menu_at(editor, 3, track)
        choose(menu, "End the track here")
        menu.close()
        settle(editor)
    assert shown(editor) == ROWS | {1: "Addd...."}
    answer(editor, "End it here")
    assert shown(editor) == {1: "Addd....", 2: "..dd...."}


def test_a_track_takes_a_class_that_was_just_added(editor):
    add_class(editor, "fox")
    editor.press("Shift+G")
    shown(editor)
    project = editor.session.folder.project
    objects = [item for name in project.photos() for item in project.read(name).objects]
    assert {(o.track, project.classes[o.class_id].name) for o in objects} == {
        (1, "fox"),
        (2, "dog"),
    }


def test_gestures_and_edits_are_undone_in_the_order_they_were_made(editor):
    def state():
        return len(shown(editor)), len(editor.document.objects)

    click_at(editor, 4)
    paint_object(editor, (60, 45))
    editor.press("Ctrl+K")
    assert state() == (3, 3)
    editor.press("J", "Shift+V")
    for key, expected in [("Ctrl+Z", (3, 3)), ("Ctrl+Z", (2, 3)), ("Ctrl+Z", (2, 2))]:
        editor.press(key)
        assert state() == expected
    for expected in [(2, 3), (3, 3), (3, 3)]:
        editor.press("Ctrl+Shift+Z")
        assert state() == expected
    assert any(item.hidden for item in editor.document.objects)


def test_a_stroke_made_while_an_edit_is_written_is_kept(editor):
    click_at(editor, 2)
    editor.press("B", "Shift+A")
    editor.dab((60, 45))
    assert shown(editor)[1] == "AAAA?dd-" and editor.document.unfinished
    assert not editor.window.panels.banner.isVisible()


def test_undo_takes_a_later_batch_edit_back_before_an_edit_of_a_track(editor):
    def accept_all(labels):
        return labels.accepting({item.id for item in labels.drafts})

    click_at(editor, 4, 1)
    editor.press("Ctrl+K")
    split = shown(editor)
    editor.session.batch_edits.do({editor.session.overview.shown[1]: accept_all})
    editor.wait_until(lambda: editor.session.saver.all_saved)
    settle(editor)
    editor.press("Ctrl+Z")
    editor.wait_until(lambda: editor.session.saver.all_saved)
    settle(editor)
    assert on_disk(editor.session.folder.project.folder) == split != ROWS
    editor.press("Ctrl+Z")
    assert shown(editor) == ROWS
