import threading

from PySide6.QtWidgets import QMessageBox

from divseg_engine.imaging.masks.mask import Mask
from divseg_gui.document import photo_cache as loader
from tests.gui.driver import RIGHT
from tests.gui.features.review.drafts import DISC_MASK, current_after, hint, on_disk, put
from tests.gui.labelling import answer, choose, disk_equals_screen, paint_object, titles
from tests.gui.scenes import ON_DISC, SHAPE


def test_one_key_gives_a_decision_and_moves_on_through_the_folder(reviewer):
    assert "Enter begins the review of the 2 drafts" in hint(reviewer)
    assert current_after(reviewer, "Return") == ("a.png", "disc")
    assert on_disk(reviewer, "a.png") == (0, 2, 0)
    assert current_after(reviewer, "Return") == ("a.png", "square")
    assert current_after(reviewer, "Del") == ("a.png", None)
    assert current_after(reviewer, "Return") == ("b.png", None)
    assert current_after(reviewer, "Return") == ("c.png", "disc")
    assert current_after(reviewer, "Backspace", "Return") == ("c.png", None)
    assert on_disk(reviewer, "a.png") == on_disk(reviewer, "c.png") == (1, 0, 1)
    assert current_after(reviewer, "Return") == ("c.png", None)
    assert "visited every listed photo. Ctrl+E exports. Shift+D marks" in hint(reviewer)


def test_the_review_stays_for_a_missed_object_and_skips_photos_that_are_done(reviewer):
    assert current_after(reviewer, "D", "Ctrl+D", "A", "Return", "Y") == ("a.png", None)
    reviewer.settle()
    paint_object(reviewer)
    assert on_disk(reviewer, "a.png") == (3, 0, 0) and reviewer.document.name == "a.png"
    assert current_after(reviewer, "Return") == ("c.png", "disc")


def test_enter_leaves_no_photo_that_was_opened_by_hand(reviewer):
    assert current_after(reviewer, "Return", "D", "Return") == ("b.png", None)


def test_a_photo_whose_only_draft_was_rejected_is_not_new(user, folder):
    put(folder, "a.png", ("disc", DISC_MASK, 0.5))
    user.open(folder)
    user.press("Return", "Del")
    user.settle()
    photos = user.window.panels.photos
    assert titles(photos.list)[0] == "a.png, Started"
    choose(photos.filter.menu(), "New")
    assert titles(photos.list) == ["b.png, New", "c.png, New"]


def test_undo_leads_back_through_the_photos_and_redo_goes_on(reviewer):
    assert current_after(reviewer, "Return", "Return", "Del", *["Return"] * 3) == (
        "c.png",
        "square",
    )
    assert current_after(reviewer, "Ctrl+Z") == ("c.png", "disc")
    assert current_after(reviewer, "Ctrl+Z") == ("a.png", "square")
    assert on_disk(reviewer, "a.png") == (1, 1, 0)
    assert current_after(reviewer, "Ctrl+Shift+Z") == ("a.png", None)
    assert current_after(reviewer, "Ctrl+Z", "Ctrl+Z", "Ctrl+Z") == ("a.png", "disc")
    assert on_disk(reviewer, "a.png") == on_disk(reviewer, "c.png") == (0, 2, 0)


def test_undo_stays_in_a_photo_that_was_opened_by_hand(reviewer):
    current_after(reviewer, *["Return"] * 5, "A")
    assert current_after(reviewer, "Ctrl+Z") == ("b.png", None)
    assert on_disk(reviewer, "a.png") == (2, 0, 0)


def test_keys_given_while_the_next_photo_loads_judge_nothing_unseen(reviewer, monkeypatch):
    choose(reviewer.window.panels.photos.filter.menu(), "With drafts")
    may_load, load = threading.Event(), loader.load_photo
    monkeypatch.setattr(loader, "load_photo", lambda *a: may_load.wait() and load(*a))
    try:
        reviewer.press(*["Return"] * 5, "Del", "Y")
        assert reviewer.session.navigator.target == "c.png"
        assert current_after(reviewer, "Ctrl+Z") == ("a.png", "square")
        reviewer.press("Return", "Return", "Return")
    finally:
        may_load.set()
    assert on_disk(reviewer, "c.png") == (0, 2, 0)
    assert current_after(reviewer) == ("c.png", "disc")


def test_the_arrows_pass_over_drafts_and_go_round(reviewer):
    seen = [current_after(reviewer, key) for key in ("Down", "Up", "Up", "Up", "Down", "Down")]
    assert [f"{name[0]} {kind}" for name, kind in seen] == [
        *("a disc", "c square", "c disc", "b None", "c disc", "c square")
    ]


def test_a_small_draft_is_brought_into_view(user, folder):
    put(folder, "a.png", ("dot", Mask.from_box((200, 20, 206, 26), SHAPE), 0.5))
    user.open(folder)
    fitted = user.canvas.view.scale
    user.press("Return")
    assert user.canvas.view.scale > 2 * fitted
    assert user.canvas.rect().contains(user.canvas.to_widget((203, 23)).toPoint())
    user.press("Return")
    assert user.canvas.view.scale == fitted


def test_the_gallery_shows_the_current_draft_and_picks_nothing(reviewer):
    reviewer.press("Return")
    reviewer.settle()
    answered = reviewer.features.proposer.answer
    assert len(answered.masks) == 5 and reviewer.features.picker.masks
    reviewer.press("F")
    assert reviewer.document.mask == DISC_MASK and reviewer.features.proposer.answer is answered
    reviewer.press("Esc", ".")
    reviewer.settle()
    assert len(reviewer.features.proposer.answer.masks) == 6
    assert current_after(reviewer) == ("a.png", "disc") and not reviewer.document.unfinished


def test_a_card_takes_the_drafts_place(reviewer):
    reviewer.press("Return", "2")
    reviewer.settle()
    second = reviewer.features.picker.masks[1]
    assert current_after(reviewer, "Return") == ("a.png", "square")
    assert [item.mask for item in reviewer.document.labels.accepted] == [second]
    reviewer.settle()
    reviewer.click(reviewer.window.gallery.card_row.cards[0])
    assert reviewer.document.unfinished.reopened == 2
    assert current_after(reviewer, "Del") == ("a.png", None)
    assert on_disk(reviewer, "a.png") == (1, 0, 1)


def test_a_stroke_refines_the_current_draft_and_one_beside_it_begins_an_object(reviewer):
    reviewer.press("Return")
    reviewer.dab((120, 145))
    reviewer.settle()
    assert reviewer.document.unfinished and reviewer.document.unfinished.reopened is None
    reviewer.press("Esc", "Return")
    reviewer.dab((40, 80), RIGHT)
    reviewer.press("Return")
    assert on_disk(reviewer, "a.png") == (1, 1, 0)
    (disc,) = reviewer.document.labels.accepted
    assert disc.id == 1 and not disc.mask.contains(40, 80)


def test_one_key_finishes_a_photo_under_review_and_one_takes_that_back(reviewer):
    assert current_after(reviewer, "Return", "Del", "Shift+D") == ("b.png", None)
    assert on_disk(reviewer, "a.png") == (1, 0, 1) and reviewer.session.overview.done == 1
    assert current_after(reviewer, "Shift+D") == ("c.png", "disc")
    assert current_after(reviewer, "Ctrl+Z", "Ctrl+Z") == ("a.png", "square")
    assert reviewer.session.overview.done == 0


def test_done_asks_about_drafts_that_are_not_under_review(reviewer):
    reviewer.press("Ctrl+D")
    assert "2 drafts" in reviewer.dialog(QMessageBox).text()
    answer(reviewer, "Cancel")
    assert not (reviewer.document.labels.done or reviewer.session.actions["mark_done"].isChecked())
    reviewer.press("Shift+D")
    answer(reviewer, "Reject")
    assert on_disk(reviewer, "a.png") == (0, 0, 2) and reviewer.session.overview.done == 1
    assert reviewer.document.name == "b.png"


def test_the_most_doubtful_can_come_first(reviewer):
    photos = reviewer.window.panels.photos
    choose(photos.filter.menu(), "Most uncertain first")
    assert [title[0] for title in titles(photos.list)] == ["c", "a", "b"]
    assert current_after(reviewer, "A", "Return") == ("c.png", "square")
    assert current_after(reviewer, "Y", "Return") == ("a.png", "square")


def test_a_filter_by_class_limits_the_list_and_the_queue(reviewer, drafted):
    put(drafted, "b.png", ("disc", DISC_MASK, 0.5))
    reviewer.press("F5")
    reviewer.settle()
    photos = reviewer.window.panels.photos
    choose(photos.filter.menu(), "With the class", "square")
    assert titles(photos.list) == ["a.png, 2 drafts", "c.png, 2 drafts"]
    assert current_after(reviewer, "Return", "Return", "Return") == ("c.png", "square")
    choose(photos.filter.menu(), "With drafts")
    assert titles(photos.list) == ["c.png, 2 drafts"]


def test_the_list_gives_source_and_score_and_a_saved_mask_has_no_draft(reviewer):
    reviewer.press("Return", "Return", "Esc")
    rows = reviewer.window.panels.object_panel.list
    assert titles(rows)[1] == "square, Draft · suggested, 60%"
    assert [rows.describe(number).dashed for number in (0, 1)] == [False, True]
    assert reviewer.session.selection.subject() == DISC_MASK


def test_another_programs_drafts_appear_and_disturb_nothing(labeller, folder):
    said = []
    labeller.session.messages.informed.connect(said.append)
    labeller.drag(ON_DISC)
    labeller.settle()
    pick = labeller.document.mask
    dot = Mask.from_box((200, 20, 220, 40), SHAPE)
    for name in ("a.png", "b.png"):
        put(folder, name, ("dot", dot, 0.5))
    labeller.wait_until(lambda: labeller.session.overview.draft_count == 2)
    assert labeller.document.mask == pick and not said
    labeller.press("Ctrl+Z")
    assert not labeller.document.unfinished and disk_equals_screen(labeller)
    # The next photo was read ahead, before it had its draft.
    assert current_after(labeller, "Return", "Return", "Return") == ("b.png", "dot")
